"""A system's own time scales: the first guess at its warm-up, and its shortest honest run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sim.model import Distribution, System, common_step
from sim.paths._clock import event_rate, timers
from sim.paths._plan import Arrivals, Layer, Periods, Regimes
from sim.paths._streams import Sampler
from sim.policies import Bound
from sim.stats._beats import slowest_beat

_FEWEST_EVENTS = 1000  # in a replication, below which its set-up costs more than its run
_PERIODS_TO_SETTLE = 32  # a slow start may hide a cycle this many times shorter, which needs jitter
_RELAXATIONS = 10  # relaxation times in a warm-up, which leave 5e-5 of the start
_WARM_PERIODS, _JITTER_PERIODS = 5, 4  # of the slowest cycle: to wait, and then to wait at random
# The least that a replication measures, so that its two ends are a small part of it.
_MEASURED_PERIODS, _MEASURED_MEMORIES = 40, 20
_FEWEST_ECHOES, _MORE_ECHOES = 5, 30  # lead times to wait: so many, and one for each open order
_SELDOM_PASSED = 0.999  # the quantile that stands for a law's longest value
HEAVIEST = 1e4  # the variance, in squared means, that stands for an infinite one
_HEAVY = 100  # means, or squared means: stands in for a time scale whose moment is infinite
_TAIL_DRAWS = 4  # times the kurtosis about zero, at which the second moment is good to a half
_MEAN_DRAWS = 10  # times the second moment in squared means, at which the mean is good to a third
_MOST_TAIL_DRAWS = 2e5


@dataclass(frozen=True)
class Scales:
    """Times, apart from ``action_rate`` (of orders or reviews) and ``queued`` (a count)."""

    period: float  # of the slowest thing that recurs
    settle: float  # until the start is forgotten
    horizon: float  # the least that a replication measures
    rare: float  # in which the rare values of each law turn up a few times
    action_rate: float
    queued: float
    guessed: bool = True  # false where the description proves that ``settle`` is enough
    calendar: float = 0.0  # after which all reviews and seasons recur together, if they do

    def settling(self, settle: float, horizon: float) -> "Scales":
        """These, for a system that a run has shown to take ``settle`` to forget its start."""
        period = max(self.period, settle / _PERIODS_TO_SETTLE)
        horizon = max(self.horizon, horizon)
        return replace(self, period=period, settle=settle, horizon=horizon, guessed=True)

    @property
    def jitter(self) -> float:
        """The mean random delay before measuring, which spreads the start over the cycle."""
        return _JITTER_PERIODS * self.period


def forgets_its_start(bound: Bound) -> bool:
    """Whether the inventory position follows a classic rule, whatever the stock on hand does.

    It is then a renewal process or a rotation, whose time scales the description gives.
    """
    system = bound.system
    hindered = any(each.capacity or each.delivered.mean < 1 for each in system.suppliers)
    feedback = system.shortage == "lost" or system.shelf_life or system.processes
    return bool(bound.classic) and not (hindered or feedback)


def calendar_of(plan: Layer, bounds: Iterable[Bound]) -> float:
    """The least common multiple of the reviews, seasons and regular arrivals, or 0."""
    times = {time for bound in bounds for time in (bound.review_period, bound.time_scale) if time}
    for source in plan.sources:
        if isinstance(source, Periods):
            times.add(len(source.turns) * source.gaps.mean)
        elif isinstance(source, Arrivals | Regimes):
            laws = [source.gaps] if isinstance(source, Arrivals) else source.durations
            regular = not any(law.variance for law in laws)
            times.add(sum(law.mean for law in laws) if regular else laws[0].step or 0.0)
    step = common_step(times := times - {0.0})
    return step * math.lcm(*(round(time / step) for time in times)) if step else 0.0


def _supply_laws(system: System) -> list[Distribution]:
    return [law for each in system.sources for law in (each.lead_time, each.delivered)]


def is_deterministic(system: System, plan: Layer) -> bool:
    for source, _ in plan.walk():
        if isinstance(source, Arrivals):
            if not isinstance(source.sizes, Distribution) or source.sizes.variance:
                return False
        elif isinstance(source, Regimes) and np.any(source.model._matrix.max(axis=1) < 1):
            return False
    laws = [*_supply_laws(system), *timers(plan)]
    return not system.processes and not any(law.variance for law in laws)


def _reach(law: Distribution) -> float:
    """A value that the law seldom passes, or a rarer one if that carries its variance."""
    if not law.variance:
        return law.mean
    return max(float(law.quantile(_SELDOM_PASSED)), telling_value(law))


def telling_value(law: Distribution) -> float:
    """The size of the values that make up the law's second moment."""
    if not law.variance:
        return law.mean
    third = law.moment(3)
    return third / law.moment(2) if third < math.inf else _HEAVY * law.mean


def _draws_for_the_tail(law: Sampler) -> float:
    """How many draws it takes for the rare, large values to turn up a few times."""
    square, fourth = law.moment(2), law.moment(4)
    if not 0 < fourth < math.inf:
        return HEAVIEST if square else 0.0
    # An endless tail always has more to show, so there the demand on it is capped.
    bounded = isinstance(law, Distribution) and law.support[1] < math.inf
    draws = min(_TAIL_DRAWS * fourth / square**2, math.inf if bounded else _MOST_TAIL_DRAWS)
    return max(draws, _MEAN_DRAWS * square / law.mean**2)


def _residual(law: Distribution) -> float:
    """The mean wait for the next event from an arbitrary time."""
    variance = law.variance if math.isfinite(law.variance) else _HEAVY * law.mean**2
    return (variance + law.mean**2) / (2 * law.mean)


def _regime_times(source: Regimes) -> tuple[float, float]:
    """The mean time between visits to the rarest regime, and the time to forget the first."""
    visits, means = source.model._visits, np.array([law.mean for law in source.durations])
    generator = (source.model._matrix - np.eye(len(means))) / means[:, None]
    decays = -np.linalg.eigvals(generator).real
    decays = decays[decays > 1e-12 / means.min()]
    slowest = max(_residual(law) for law in source.durations)
    between = 1 / (source.rate * visits[visits > 0].min())
    return between, _RELAXATIONS * max(slowest, 1 / decays.min() if len(decays) else 0.0)


def _path_times(plan: Layer, flow: float) -> tuple[float, float, float]:
    """The period, settling time and time for rare values that the demand alone calls for."""
    period = settle = rare = 0.0
    for source, share in plan.walk():
        if not share:
            continue
        if isinstance(source, Regimes):
            between, forget = _regime_times(source)
            period, settle = max(period, between / share), max(settle, forget / share)
            draws = max(_draws_for_the_tail(law) for law in source.durations)
            rare = max(rare, draws * between / share)
        elif isinstance(source, Periods):
            season = len(source.turns) * source.gaps.mean / share
            counts = np.bincount(source.turns).tolist()
            seasons = (
                _draws_for_the_tail(law) / n for law, n in zip(source.laws, counts, strict=True)
            )
            period, rare = max(period, season), max(rare, season * max(seasons))
        elif isinstance(source, Arrivals):
            gap = 1 / (source.rate * share)
            if source.size_moments[1] / gap > 1e-9 * flow:
                period, settle = (
                    max(period, gap),
                    max(settle, _RELAXATIONS * _residual(source.gaps)),
                )
                draws = max(_draws_for_the_tail(law) for law in (source.sizes, source.gaps))
                rare = max(rare, draws * gap)
        elif source in plan.sources:
            period = max(period, 1 / (source.rate or math.inf))
    return period, settle, rare


def _modulus(plan: Layer, bound: Bound) -> float:
    """The quantity modulo which the position moves, or 0 if an undershoot resets it."""
    policy = bound.classic
    if policy and (policy._batched or not (plan.jump_rate or bound.review_period)):
        return policy.span
    return bound.system.sources[0].multiple or 0.0


def _cycle(plan: Layer, bound: Bound) -> tuple[float, float]:
    """Roughly the time between orders, and a rate that orders and reviews do not pass."""
    system, review = bound.system, bound.review_period or 0.0
    flow, jumps, source = system.demand.mean_rate, plan.jump_rate, system.sources[0]
    if bound.levels is None:
        return review, 1 / review if review else jumps
    top, span = bound.levels
    span = max(span, source.minimum or 0.0, source.multiple or 0.0)
    cycle = review + (span / flow if flow else 0.0)
    rate = min(flow / span, jumps + plan.peak_drift / span) if span else jumps
    if system.shelf_life:
        life = system.shelf_life + source.lead_time.mean
        batch = span or (flow / jumps if flow and jumps else math.inf)
        cycle = min(cycle, life + review)
        rate += (1 + max(top, 0.0) / batch) / life
    return cycle, 1 / review if review else rate / source.delivered.mean


def cycle_time(plan: Layer, bound: Bound) -> float:
    """Roughly the time between orders, or 0 if the policy does not tell."""
    return _cycle(plan, bound)[0]


def time_scales(plan: Layer, bounds: list[Bound]) -> Scales:
    """The slowest scales over the policies in ``bounds``, which share the rest of a system."""
    system = bounds[0].system
    flow, lead = system.demand.mean_rate, max(_reach(each.lead_time) for each in system.sources)
    mean_lead = max(each.lead_time.mean for each in system.sources)
    horizon = action_rate = queued = 0.0
    period, settle, rare = _path_times(plan, flow)
    for clocks in {(bound.review_period, _modulus(plan, bound)) for bound in bounds}:
        beat = slowest_beat(plan, *clocks)
        period, settle = max(period, beat.period), max(settle, beat.settle)
    varying = (law for law in _supply_laws(system) if law.variance)
    orders = max(map(_draws_for_the_tail, varying), default=0.0)
    for bound in bounds:
        cycle, rate = _cycle(plan, bound)
        top = bound.levels.top if bound.levels else 0.0
        life = system.shelf_life or math.inf
        kept = min(life, max(top, 0.0) / flow) if system.shelf_life and flow else 0.0
        surplus = max((system.initial_stock or 0.0) - top, 0.0)
        memory = lead + (bound.review_period or 0.0) + kept
        forget = 2 * memory + (min(2 * surplus / flow, life) if flow else 0.0)
        if system.shortage == "lost" or system.shelf_life:
            # Orders then echo one another from one lead time to the next, and fade slowly.
            forget += memory * (_FEWEST_ECHOES + min(rate * memory, _MORE_ECHOES))
            cycle = max(cycle, min(memory, life + lead))
        period, settle = max(period, cycle, bound.time_scale or 0.0), max(settle, forget)
        horizon = max(horizon, _MEASURED_MEMORIES * memory)
        rare = max(rare, orders * max(cycle, 1 / rate if rate else 0.0))
        action_rate = max(action_rate, rate)
        queued = max(queued, rate * (mean_lead + (life if life < math.inf else 0.0)))
    rate = max(event_rate(plan), action_rate)
    horizon = max(horizon, rare, _FEWEST_EVENTS / rate if rate else 0.0)
    guessed = not all(map(forgets_its_start, bounds))
    scales = slower(Scales(0.0, settle, horizon, rare, action_rate, queued, guessed), period)
    calendar = calendar_of(plan, bounds)
    return replace(scales, calendar=calendar if calendar <= scales.horizon else 0.0)


def slower(scales: Scales, period: float, settle: float = 0.0, action_rate: float = 0.0) -> Scales:
    """``scales``, allowing for something else that recurs."""
    period = max(period, scales.period)
    settle = max(scales.settle, settle) + _WARM_PERIODS * (period - scales.period)
    horizon = max(scales.horizon, _MEASURED_PERIODS * period, settle)
    action_rate = max(action_rate, scales.action_rate)
    return replace(scales, period=period, settle=settle, horizon=horizon, action_rate=action_rate)
