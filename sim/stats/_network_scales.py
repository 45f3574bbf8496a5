"""A network's time scales, from those of its nodes as lone sites."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from sim.model import CompoundPoisson, Exponential, Network
from sim.paths._clock import event_rate
from sim.paths._plan import Arrivals, Layer, Periods, plan_demand
from sim.policies import Bound
from sim.stats._scales import _FEWEST_EVENTS, Scales, _cycle, calendar_of, slower, time_scales

_MEMORIES = 10  # the least horizon, in the times that stock takes from a root to the farthest node
_FADINGS = 4  # e-folds of each phase, and so eight of the difference between two
_ROUNDING = 1e-9


def waits_above(network: Network) -> dict[str, float]:
    """For each node, the mean lead times and review periods of all the nodes above it."""
    waits: dict[str, float] = {}
    for name in network.downwards:
        waits[name] = 0.0
        if (source := network.nodes[name].source) is not None:
            system = network.systems[source]
            lead_time = max(each.lead_time.mean for each in system.sources)
            waits[name] = waits[source] + lead_time + (system.review_period or 0.0)
    return waits


@lru_cache(maxsize=256)
def _with_orders(own: Layer, rate: float, flow: float) -> Layer:
    orders = plan_demand(CompoundPoisson(rate, Exponential(flow / rate)))
    return Layer(own.drift, own.sources + orders.sources, own.yields + orders.yields)


def felt_plans(
    network: Network, bound_of: Callable[[str], Bound], plans: Mapping[str, Layer]
) -> dict[str, Layer]:
    """Each node's plan, with Poisson orders of the right rate and mean for the nodes below."""
    felt: dict[str, Layer] = {}
    rates: dict[tuple[Layer, Bound], float] = {}
    for name in reversed(network.downwards):
        keys = [(felt[each], bound_of(each)) for each in network.below[name]]
        rates |= {key: _cycle(*key)[1] for key in set(keys)}
        flow = sum(bound.system.demand.mean_rate for _, bound in keys)
        rate = sum(rates[key] for key in keys)
        felt[name] = _with_orders(plans[name], rate, flow) if rate and flow else plans[name]
    return felt


def _variance_rate(plan: Layer) -> float:
    """Of cumulative demand, in the long run, less what regimes add."""
    rate = 0.0
    for source, share in plan.walk():
        if isinstance(source, Periods):
            rate += (
                share * source.rate * float((source.squares - source.means**2)[source.turns].mean())
            )
        elif isinstance(source, Arrivals):
            _, mean, square, *_ = source.size_moments
            spread = square + mean**2 * (source.gaps.variance * source.rate**2 - 1)
            rate += share * source.rate * spread * (spread > _ROUNDING * square)
    return rate


def _phase_times(
    network: Network, bounds: Mapping[str, Bound], plans: Mapping[str, Layer]
) -> tuple[float, float]:
    """The slowest beat between order cycles that meet at a node, and the time to lose step.

    All nodes start full, and so in step. A lone site's phase is averaged out by a random delay,
    but a source feels the phases of its nodes against each other. Demand with the variance σ² a
    unit of time spreads the phase of a cycle of Q units as exp(-2π²σ²t / Q²).
    """
    own = {plan: _variance_rate(plan) for plan in set(plans.values())}
    variances: dict[str, float] = {}
    beat = settle = 0.0
    for name in reversed(network.downwards):
        below, review = network.below[name], bounds[name].review_period
        variances[name] = own[plans[name]] + sum(variances[each] for each in below)
        if len(below) + bool(network.nodes[name].demand) + bool(review) < 2 or not below:
            continue
        frequencies = {1 / review} if review else set()
        for each in below:
            bound = bounds[each]
            span = bound.levels.span if bound.levels else 0.0
            if span and variances[each]:
                settle = max(settle, _FADINGS * span**2 / (2 * math.pi**2 * variances[each]))
            if bound.review_period:
                frequencies.add(1 / bound.review_period)
            elif span and not variances[each]:
                frequencies.add(bound.system.demand.mean_rate / span)
        gaps = (b - a for a, b in pairwise(sorted(frequencies)) if b - a > _ROUNDING * b)
        beat = max(beat, 1 / min(gaps, default=math.inf))
    return beat, settle


def _surplus_time(network: Network, bounds: Mapping[str, Bound]) -> float:
    """The time that demand takes to use up what any echelon starts with beyond its levels."""
    stocks, surpluses, longest = dict[str, float](), dict[str, float](), 0.0
    for name in reversed(network.downwards):
        bound, below = bounds[name], network.below[name]
        stocks[name] = bound.initial_stock + sum(stocks[each] for each in below)
        seen = stocks[name] if network.nodes[name].echelon else bound.initial_stock
        surplus = max(seen - bound.levels.top, 0.0) if bound.levels else 0.0
        surpluses[name] = surplus + sum(surpluses[each] for each in below)
        if below and (flow := bound.system.demand.mean_rate):
            longest = max(longest, surpluses[name] / flow)
    return longest


def network_scales(
    networks: list[Network], variants: list[dict[str, Bound]], plans: Mapping[str, Layer]
) -> Scales:
    """The slowest scales over all nodes and variants, and the rates of the busiest variant."""
    known: dict[tuple[Layer, Bound], Scales] = {}
    period = settle = rare = farthest = action_rate = queued = beat = 0.0
    guessed = False
    for network, bounds in zip(networks, variants, strict=True):
        felt, above, own = felt_plans(network, bounds.__getitem__, plans), waits_above(network), []
        surplus, (slowest, in_step) = (
            _surplus_time(network, bounds),
            _phase_times(network, bounds, plans),
        )
        beat, settle = max(beat, slowest), max(settle, in_step)
        for name, bound in bounds.items():
            if (key := (felt[name], bound)) not in known:
                known[key] = time_scales(felt[name], [bound])
            own.append(each := known[key])
            period, rare = max(period, each.period), max(rare, each.rare)
            settle = max(settle, each.settle + 2 * (above[name] + surplus))
            lead_time = max(source.lead_time.mean for source in bound.system.sources)
            farthest = max(farthest, above[name] + 2 * lead_time)
            # Only under base stock is the start gone for certain once the lead times have passed.
            node, batches = network.nodes[name], bound.levels is None or bound.levels.span > 0
            guessed |= each.guessed or node.shortage == "lost" or surplus > 0
            guessed |= batches and node.source is not None
        action_rate = max(action_rate, sum(each.action_rate for each in own))
        queued = max(queued, sum(each.queued for each in own))
    rate = max(sum(map(event_rate, plans.values())), action_rate)
    set_up = _FEWEST_EVENTS * len(plans) / rate if rate else 0.0
    horizon = max(rare, _MEMORIES * farthest, set_up)
    scales = slower(Scales(period, settle, horizon, rare, action_rate, queued, guessed), beat)
    calendar = calendar_of(joint_plan(plans), [bound for _, bound in known])
    return replace(scales, calendar=calendar if calendar <= scales.horizon else 0.0)


def joint_plan(plans: Mapping[str, Layer]) -> Layer:
    """One of each of the nodes' sources, for the clock and the calendar that they share."""
    sources = tuple(source for plan in dict.fromkeys(plans.values()) for source in plan.sources)
    return Layer(0.0, sources, (1.0,) * len(sources))
