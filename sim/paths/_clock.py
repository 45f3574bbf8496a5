"""How time is cut into blocks, and when two times are one instant."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sim.model import Distribution, common_step
from sim.paths._plan import Arrivals, Layer, Regimes

BLOCK_EVENTS = 32_768  # large against the cost of a call, small enough for the cache
INSTANT = 1e-12  # of a block: times so close differ by rounding alone


@dataclass(frozen=True)
class Clock:
    """``span`` is a block's length, and ``tick`` the step of all recurring times, or 0."""

    span: float
    tolerance: float
    tick: float


def timers(plan: Layer) -> list[Distribution]:
    """The laws of all gaps and durations."""
    laws: list[Distribution] = []
    for source, _ in plan.walk():
        if isinstance(source, Arrivals):
            laws.append(source.gaps)
        elif isinstance(source, Regimes):
            laws += source.durations
    return laws


def event_rate(plan: Layer) -> float:
    return sum(source.rate * share for source, share in plan.walk())


def choose_clock(
    plan: Layer,
    *,
    other_rate: float = 0.0,
    queued: float = 0.0,
    length: float = math.inf,
    periods: Iterable[float] = (),
    delays: Iterable[float] = (),
) -> Clock:
    """A clock for a run of ``length``, with ``other_rate`` of events besides the path's.

    ``queued`` orders and batches are moved to each new block's clock, so blocks grow with them.
    """
    rate = max(event_rate(plan), other_rate)
    span = min(max(BLOCK_EVENTS, min(queued / 4, 4e6)) / rate if rate else math.inf, 2 * length)
    for source, _ in plan.walk():
        if isinstance(source, Regimes):
            for layer, duration in zip(source.layers, source.durations, strict=True):
                if (busy := event_rate(layer)) * duration.mean > 16 * BLOCK_EVENTS:
                    span = min(span, 16 * BLOCK_EVENTS / busy)
    # Few bits, so that taking it off a time is exact.
    fraction, exponent = math.frexp(span if math.isfinite(span) else 1.0)
    span = math.ldexp(round(fraction * 16), exponent - 4)

    steps = [*periods, *(law.step or 0.0 for law in timers(plan))]
    constants = [each for each in (*steps, *delays, length) if 0 < each < math.inf]
    tolerance = min(INSTANT * span, 1e-6 * min(constants, default=math.inf))
    rounding = 4e-15 * min(max([span, *constants]), 1e4 * span)
    return Clock(span, max(tolerance, rounding), common_step(steps) or 0.0)
