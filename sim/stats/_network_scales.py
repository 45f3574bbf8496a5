"""A network's time scales, from those of its nodes as lone sites."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from sim.model import CompoundPoisson, Exponential, Network
from sim.paths._clock import event_rate
from sim.paths._plan import Layer, plan_demand
from sim.policies import Bound
from sim.stats._scales import _FEWEST_EVENTS, Scales, _cycle, time_scales

_MEMORIES = 10  # the least horizon, in the times that stock takes from a root to the farthest node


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


def network_scales(
    networks: list[Network], variants: list[dict[str, Bound]], plans: Mapping[str, Layer]
) -> Scales:
    """The slowest scales over all nodes and variants, and the rates of the busiest variant."""
    known: dict[tuple[Layer, Bound], Scales] = {}
    period = settle = rare = farthest = action_rate = queued = 0.0
    for network, bounds in zip(networks, variants, strict=True):
        felt, above, own = felt_plans(network, bounds.__getitem__, plans), waits_above(network), []
        for name, bound in bounds.items():
            if (key := (felt[name], bound)) not in known:
                known[key] = time_scales(felt[name], [bound])
            own.append(each := known[key])
            period, rare = max(period, each.period), max(rare, each.rare)
            settle = max(settle, each.settle + 2 * above[name])
            lead_time = max(source.lead_time.mean for source in bound.system.sources)
            farthest = max(farthest, above[name] + 2 * lead_time)
        action_rate = max(action_rate, sum(each.action_rate for each in own))
        queued = max(queued, sum(each.queued for each in own))
    rate = max(sum(map(event_rate, plans.values())), action_rate)
    set_up = _FEWEST_EVENTS * len(plans) / rate if rate else 0.0
    horizon = max(40 * period, settle, rare, _MEMORIES * farthest, set_up)
    return Scales(period, settle, horizon, rare, action_rate, queued)
