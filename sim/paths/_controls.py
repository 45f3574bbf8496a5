"""Control variates: sums over a path whose means are zero by the input laws alone.

Each is a sum of w (f(X) - E f(X)) over the draws X made while the run is measured, with a weight
w that is settled before X is drawn. That is a martingale, so no stationarity is needed. The
weights are powers of the recent demand, which is what a shortage depends on.
"""

import math

from sim._jit import fused_kernel
from sim.model import Floats
from sim.paths._plan import Arrivals, Layer, Regimes

PER_SOURCE = 9
_DRAWS_NEEDED = 200  # times the kurtosis, before a sum is normal enough to regress on


@fused_kernel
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
    for i in range(len(sizes)):
        size, gap = sizes[i], gaps[i]
        size_miss, gap_miss = size - size_moments[1], gap - gap_moments[1]
        square_miss = size * size - size_moments[2]
        after = recent + size
        s0 += gap_miss
        s1 += size_miss
        s2 += square_miss
        s3 += gap * gap - gap_moments[2]
        s4 += recent * size_miss
        s5 += after * gap_miss
        s6 += recent * recent * size_miss
        s7 += after * after * gap_miss
        s8 += recent * square_miss
        recent = after * max(0.0, 1.0 - gap * fading)
    for slot, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8)):
        sums[slot] += value
    return recent


def _draws_needed(moments: tuple[float, ...], power: int) -> float:
    if not math.isfinite(moments[2 * power]) or moments[2] <= moments[1] ** 2 * (1 + 1e-13):
        return math.inf
    return _DRAWS_NEEDED * moments[2 * power] / moments[power] ** 2


def control_order(plan: Layer, measured: float, fading: float) -> list[int]:
    """The controls that ``measured`` time makes safe to use, the most useful kinds first."""
    ranked: list[tuple[int, int]] = []
    slot = 0
    for source, share in plan.walk():
        if isinstance(source, Regimes):
            for law, visits in zip(source.durations, source.model._visits, strict=True):
                needed = _draws_needed((1.0, law.mean, law.variance + law.mean**2), 1)
                if measured * share * source.rate * visits >= needed:
                    ranked.append((0, slot))
                slot += 1
        elif isinstance(source, Arrivals):
            gap, gap_square = (_draws_needed(source.gap_moments, power) for power in (1, 2))
            size, square = (_draws_needed(source.size_moments, power) for power in (1, 2))
            needs = [gap, size, square]
            if source in plan.sources:
                needs.append(gap_square)
                if fading:
                    tail = square if math.isfinite(size) else _DRAWS_NEEDED
                    weighted = [size, gap, size, gap, square]
                    needs += [10 * max(need, tail) for need in weighted]
            draws = measured * share * source.rate
            ranked += [(kind, slot + kind) for kind, need in enumerate(needs) if draws >= need]
            slot += PER_SOURCE
    return [slot for _, slot in sorted(ranked)]
