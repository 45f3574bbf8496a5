"""A system's own time scales, which set its warm-up and its shortest honest run."""

import math
from dataclasses import dataclass

import numpy as np

from sim.model import CustomPolicy, Distribution, FixedQuantity, Policy, System
from sim.paths._clock import event_rate, timers
from sim.paths._plan import Arrivals, Layer, Regimes, Replay

_FEWEST_EVENTS = 1000  # in a replication, below which its set-up costs more than its run


@dataclass(frozen=True)
class Scales:
    """Times, apart from ``action_rate`` (of orders or reviews) and ``queued`` (a count)."""

    period: float  # of the slowest thing that recurs
    settle: float  # until the start is forgotten
    horizon: float  # the least that a replication measures
    action_rate: float
    queued: float

    @property
    def jitter(self) -> float:
        """The mean random delay before measuring, which spreads the start over the cycle."""
        return 4 * self.period


def is_deterministic(system: System, plan: Layer) -> bool:
    for source, _ in plan.walk():
        if isinstance(source, Arrivals):
            if not isinstance(source.sizes, Distribution) or source.sizes.variance:
                return False
        elif isinstance(source, Regimes) and np.any(source.model._matrix.max(axis=1) < 1):
            return False
    laws = [system.lead_time, *timers(plan)]
    return not system.processes and not any(law.variance for law in laws)


def _reach(law: Distribution) -> float:
    """A value that the law seldom passes, and that its past takes to fade."""
    return max(float(law.quantile(0.999)), law.mean) if law.variance else law.mean


def _residual(law: Distribution) -> float:
    """The mean wait for the next event from an arbitrary time."""
    variance = law.variance if math.isfinite(law.variance) else 100 * law.mean**2
    return (variance + law.mean**2) / (2 * law.mean)


def _blur(mean: float, variance: float) -> float:
    """How many nearly equal draws it takes for their sum to lose its phase."""
    return mean**2 / (2 * variance) if variance > 1e-14 * mean**2 else 0.0


def _regime_times(source: Regimes) -> tuple[float, float]:
    """The mean time between visits to the rarest regime, and the time to forget the first."""
    visits, means = source.model._visits, np.array([law.mean for law in source.durations])
    generator = (source.model._matrix - np.eye(len(means))) / means[:, None]
    decays = -np.linalg.eigvals(generator).real
    decays = decays[decays > 1e-12 / means.min()]
    slowest = max(_residual(law) for law in source.durations)
    between = 1 / (source.rate * visits[visits > 0].min())
    return between, 10 * max(slowest, 1 / decays.min() if len(decays) else 0.0)


def _path_times(plan: Layer, policy: Policy, flow: float) -> tuple[float, float, float]:
    """The period, settling time and least horizon that the demand alone calls for."""
    period = settle = horizon = 0.0
    # Nearly regular timers drift slowly against one another, and against the reviews.
    beats = len(timers(plan)) > 1 or policy.review_period is not None
    for source, share in plan.walk():
        if not share:
            continue
        if isinstance(source, Regimes):
            between, forget = _regime_times(source)
            period, settle = max(period, between / share), max(settle, forget / share)
            mean = sum(law.mean for law in source.durations)
            blur = _blur(mean, sum(law.variance for law in source.durations))
            settle = max(settle, beats * blur * between)
        elif isinstance(source, Arrivals):
            _, mean, square, _, fourth = source.size_moments
            gap = 1 / (source.rate * share)
            if mean / gap < 1e-9 * flow:
                continue
            period = max(period, gap)
            blur = beats * _blur(source.gaps.mean, source.gaps.variance)
            if isinstance(policy, FixedQuantity | CustomPolicy):  # whose position never resets
                blur = max(blur, _blur(mean, square - mean**2))
            settle = max(settle, blur * gap, 10 * _residual(source.gaps))
            # Sizes that are rare but large must turn up.
            if 0 < fourth < math.inf:
                draws = max(min(4 * fourth / square**2, 2e5), 10 * square / mean**2)
            else:
                draws = 1e4 if mean else 0.0
            horizon = max(horizon, draws * gap)
    return period, settle, horizon


def _cycle(system: System, plan: Layer, policy: Policy) -> tuple[float, float]:
    """Roughly the time between orders, and a rate that orders and reviews do not pass."""
    flow, jumps, review = system.demand.mean_rate, plan.jump_rate, policy.review_period or 0.0
    if isinstance(policy, CustomPolicy):
        return review, 1 / review if review else jumps
    cycle = review + (policy.span / flow if flow else 0.0)
    rate = min(flow / policy.span, jumps + plan.peak_drift / policy.span) if policy.span else jumps
    if system.shelf_life:
        life = system.shelf_life + system.lead_time.mean
        batch = policy.span or (flow / jumps if flow and jumps else math.inf)
        cycle = min(cycle, life + review)
        rate += (1 + max(policy.top, 0.0) / batch) / life
    return cycle, 1 / review if review else rate


def time_scales(system: System, plan: Layer, policies: list[Policy]) -> Scales:
    """The slowest scales over all ``policies``."""
    flow, lead = system.demand.mean_rate, _reach(system.lead_time)
    period = settle = horizon = action_rate = queued = 0.0
    kinds = {(type(policy), policy.review_period is None): policy for policy in policies}
    for policy in kinds.values():
        period, settle, horizon = map(
            max, (period, settle, horizon), _path_times(plan, policy, flow)
        )
    for source, _ in plan.walk():
        if isinstance(source, Replay) and source in plan.sources:
            period = max(period, 1 / (source.rate or math.inf))
    for policy in policies:
        cycle, rate = _cycle(system, plan, policy)
        top = 0.0 if isinstance(policy, CustomPolicy) else policy.top
        life = system.shelf_life or math.inf
        kept = min(life, max(top, 0.0) / flow) if system.shelf_life and flow else 0.0
        surplus = max((system.initial_stock or 0.0) - top, 0.0)
        memory = lead + (policy.review_period or 0.0) + kept
        forget = 2 * memory + (min(2 * surplus / flow, life) if flow else 0.0)
        if system.shortage == "lost" or system.shelf_life:
            # Orders then echo one another from one lead time to the next, and fade slowly.
            forget += memory * (5 + min(rate * memory, 30))
            cycle = max(cycle, min(memory, life + lead))
        period, settle = max(period, cycle), max(settle, forget)
        horizon = max(horizon, 20 * memory)
        action_rate = max(action_rate, rate)
        queued = max(queued, rate * (system.lead_time.mean + (life if life < math.inf else 0.0)))
    rate = max(event_rate(plan), action_rate)
    horizon = max(horizon, _FEWEST_EVENTS / rate if rate else 0.0)
    return slower(Scales(0.0, settle, horizon, action_rate, queued), period)


def slower(scales: Scales, period: float, settle: float = 0.0, action_rate: float = 0.0) -> Scales:
    """``scales``, allowing for something else that recurs."""
    period = max(period, scales.period)
    settle = max(scales.settle, settle) + 5 * (period - scales.period)
    horizon = max(scales.horizon, 40 * period, settle)
    return Scales(period, settle, horizon, max(action_rate, scales.action_rate), scales.queued)
