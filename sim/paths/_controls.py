"""Control variates: sums over a path whose means are zero by the input laws alone.

Each is a sum of w (f(X) - E f(X)) over the draws X made while the run is measured, with a weight
w that is settled before X is drawn. That is a martingale, so no stationarity is needed. The
weights are powers of the recent demand, which is what a shortage depends on.
"""

import math

import numpy as np

from sim._jit import fused_kernel, summing_kernel
from sim.model import Floats, System, period_of
from sim.paths._plan import Arrivals, Layer, Periods, Regimes

PER_SOURCE = 9
_AT_A_TIME = 1024  # draws, which stay in the nearest cache from one pass to the next


@fused_kernel
def _fade(gaps: Floats, sizes: Floats, fading: float, recent: float, found: Floats) -> float:
    """Write the recent demand that each demand finds. Returns what the next one will."""
    for i in range(len(sizes)):
        kept = max(0.0, 1.0 - gaps[i] * fading)
        found[i], recent = recent, recent * kept + sizes[i] * kept  # one step to wait for, not two
    return recent


@summing_kernel
def tally(
    gaps: Floats,
    sizes: Floats,
    gap_moments: tuple[float, ...],
    size_moments: tuple[float, ...],
    fading: float,
    recent: float,
    sums: Floats,
) -> float:
    """Add a block to ``sums``, where gaps[i] follows sizes[i]. Returns the recent demand."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
    found = np.empty(_AT_A_TIME)
    for first in range(0, len(sizes), _AT_A_TIME):
        some_gaps, some_sizes = gaps[first : first + _AT_A_TIME], sizes[first : first + _AT_A_TIME]
        recent = _fade(some_gaps, some_sizes, fading, recent, found)
        for i in range(len(some_sizes)):
            size, gap, before = some_sizes[i], some_gaps[i], found[i]
            size_miss, gap_miss = size - size_moments[1], gap - gap_moments[1]
            square_miss, after = size * size - size_moments[2], before + size
            s0 += gap_miss
            s1 += size_miss
            s2 += square_miss
            s3 += gap * gap - gap_moments[2]
            s4 += before * size_miss
            s5 += after * gap_miss
            s6 += before * before * size_miss
            s7 += after * after * gap_miss
            s8 += before * square_miss
    for slot, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8)):
        sums[slot] += value
    return recent


@fused_kernel
def _fade_evenly(sizes: Floats, kept: float, recent: float, found: Floats) -> float:
    """As ``_fade``, two draws at a time, which halves the steps that wait for each other."""
    for pair in range(np.uint64(len(sizes) // 2)):
        i, j = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        found[i], found[j] = recent, (recent + sizes[i]) * kept
        recent = recent * (kept * kept) + (sizes[i] * kept + sizes[j]) * kept
    if len(sizes) % 2:
        found[len(sizes) - 1], recent = recent, (recent + sizes[-1]) * kept
    return recent


@summing_kernel
def tally_periods(
    sizes: Floats, moments: tuple[float, ...], kept: float, recent: float, sums: Floats
) -> float:
    """As ``tally``, where every gap is the same and leaves ``kept`` of the recent demand."""
    s1 = s2 = s4 = s6 = s8 = 0.0
    found = np.empty(_AT_A_TIME)
    for first in range(0, len(sizes), _AT_A_TIME):
        some = sizes[first : first + _AT_A_TIME]
        recent = _fade_evenly(some, kept, recent, found)
        for i in range(len(some)):
            miss, square_miss = some[i] - moments[1], some[i] * some[i] - moments[2]
            s1 += miss
            s2 += square_miss
            s4 += found[i] * miss
            s6 += found[i] * found[i] * miss
            s8 += found[i] * square_miss
    for slot, value in ((1, s1), (2, s2), (4, s4), (6, s6), (8, s8)):
        sums[slot] += value
    return recent


@summing_kernel
def tally_plain(draws: Floats, moments: tuple[float, ...]) -> tuple[float, float]:
    """The sums of the draws and of their squares, each less its mean."""
    first = second = 0.0
    for i in range(len(draws)):
        first += draws[i] - moments[1]
        second += draws[i] * draws[i] - moments[2]
    return first, second


def fading_rate(system: System, delay: float = 0.0) -> float:
    """The rate at which past demand stops mattering to the stock, or 0 if it never matters."""
    exposure = system.sources[0].lead_time.mean + delay + (system.review_period or 0.0) / 2
    # The demand of a period comes at once, so the last of a review's is a whole period away.
    exposure += period_of(system.demand) or 0.0
    return 1 / exposure if exposure else 0.0


def _linear_need(moments: tuple[float, ...]) -> float:
    """The draws before a control that is linear in this law is safe to regress on."""
    if not math.isfinite(moments[2]) or moments[2] <= moments[1] ** 2 * (1 + 1e-13):
        return math.inf
    return 200 * moments[2] / moments[1] ** 2


def _higher_need(moments: tuple[float, ...]) -> float:
    """The same for squares and products, which a heavy tail lets a few draws dominate.

    It goes by the kurtosis of the square, with the higher moments extrapolated as a lognormal's.
    """
    if not 0 < moments[4] < math.inf:
        return math.inf
    heaviness = (moments[4] / moments[3]) * (moments[2] / moments[3])
    return max(2000, 20 * moments[4] / moments[2] ** 2 * min(heaviness, 1e9) ** 12)


def control_order(plan: Layer, measured: float, fading: float) -> list[int]:
    """The controls that ``measured`` time makes safe to use, the most useful kinds first."""
    ranked: list[tuple[int, int]] = []
    slot = 0
    for source, share in plan.walk():
        if isinstance(source, Regimes):
            for law, visits in zip(source.durations, source.model._visits, strict=True):
                needed = _linear_need((1.0, law.mean, law.variance + law.mean**2))
                if measured * share * source.rate * visits >= needed:
                    ranked.append((0, slot))
                slot += 1
        elif isinstance(source, Arrivals):
            gap, size = _linear_need(source.gap_moments), _linear_need(source.size_moments)
            higher = _higher_need(source.size_moments)
            in_turn = isinstance(source, Periods) and len(source.laws) > 1
            if isinstance(source, Periods) and not any(law.variance for law in source.laws):
                size = math.inf
            needs = [gap, size, max(size, higher)]
            if source in plan.sources:
                needs.append(max(gap, _higher_need(source.gap_moments)))
                if fading and not in_turn:
                    needs += [max(need, higher) for need in (size, gap, size, gap, size)]
            draws = measured * share * source.rate
            ranked += [(kind, slot + kind) for kind, need in enumerate(needs) if draws >= need]
            slot += PER_SOURCE
    return [slot for _, slot in sorted(ranked)]
