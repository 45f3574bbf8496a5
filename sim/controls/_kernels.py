"""Kernels that add up, over a block's draws, a table's value where each landed less its mean.

A start is snapped to the grid, which the past alone decides, and a landing is interpolated. Each
kernel takes ``nothing``, a tuple of zeros as wide as its tables, and returns its sums like that.
Tables are padded, so that a capped draw needs no further check of bounds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim._jit import fused_kernel, inlined, kernel
from sim._lanes import add, add_row, from_tuple, to_tuple
from sim.controls._cost_to_go import CostToGo
from sim.controls._cycle import Cycle
from sim.engines._rules import AT, BEHIND, FOUND, FRESH, LEAD, NEXT, QUANTITY, WAIT
from sim.model import Floats

Regimes = NDArray[np.uint8]
Sums = tuple[float, ...]
_NUDGE = 0.0123  # keeps values on a lattice clear of the edges of cells
_index = np.uint64  # spares each access the check for a negative index


@kernel
def plain_gaps(times: Floats, following: float) -> Floats:
    """The gap after each demand."""
    gaps = np.empty(len(times))
    for k in range(len(times) - 1):
        gaps[k] = times[k + 1] - times[k]
    if len(times):
        gaps[-1] = following - times[-1]
    return gaps


@kernel
def rescaled_gaps(
    times: Floats, switches: Floats, speeds: Floats, regime: int, span: float, regimes: Regimes
) -> Floats:
    """As ``plain_gaps``, up to ``span`` and on a clock that runs at each regime's speed."""
    starts, gaps = switches[0], np.empty(len(times))
    since = passed = last = 0.0
    change = 0
    for k in range(len(times) + 1):
        time = times[k] if k < len(times) else span
        while change < len(starts) and starts[change] < time:
            passed += (starts[change] - since) * speeds[regime]
            since, regime = starts[change], int(switches[3, change])
            change += 1
        clock = passed + (time - since) * speeds[regime]
        if k:
            gaps[k - 1] = max(clock - last, 0.0)
        if k < len(times):
            regimes[k], last = regime, clock
    return gaps


@inlined
def _split(cells: float, most: float) -> tuple[int, float]:
    """Whole cells, up to ``most``, and the rest. A least of integers would compile to a branch."""
    whole = int(min(cells, most))
    return whole, cells - whole


@inlined
def _between(sums: Any, table: Floats, first: int, second: int, share: float, weight: float) -> Any:
    part = weight * share
    return add_row(add_row(sums, table, first, weight - part), table, second, part)


@fused_kernel
def follow_cycle(
    cycle: Cycle, deficits: Floats, sizes: Floats, gaps: Floats, regimes: Regimes, nothing: Sums
) -> Sums:
    """Follow the position under continuous review, from the deficit that each demand found."""
    due, last = cycle.size_means.shape[1], len(cycle.after) - 1.0
    per_size, per_time = 1 / cycle.cell, 1 / cycle.tick
    sums = from_tuple(nothing)
    for k in range(len(sizes)):
        deficit, size = max(deficits[k] * per_size + _NUDGE, 0.0), sizes[k] * per_size
        start, (whole, rest) = int(min(deficit, due - 1.0)), _split(size, last)
        step = add_row(from_tuple(nothing), cycle.size_means, regimes[k] * due + start, -1.0)
        step = _between(step, cycle.landed, start + whole, start + whole + 1, rest, 1.0)
        start = cycle.after[_index(int(min(deficit + size, last)))]
        whole, rest = _split(gaps[k] * per_time, last)
        pause = add_row(from_tuple(nothing), cycle.gap_means, start, -1.0)
        pause = _between(pause, cycle.waited, start + whole, start + whole + 1, rest, 1.0)
        sums = add(sums, add(step, pause))
    return to_tuple(sums)  # type: ignore[no-any-return]


@inlined
def _size(
    to_go: CostToGo, row: int, start: int, regime: int, size: float, sums: Any, weight: float
) -> Any:
    _, rows, cells, _ = to_go.size_means.shape
    whole, rest = _split(size, cells - 1.0)
    end = 2 * cells * row + start + whole
    sums = add_row(sums, to_go.size_means, (regime * rows + row) * cells + start, -weight)
    return _between(sums, to_go.landed, end, end + 1, rest, weight)


@inlined
def _gap(to_go: CostToGo, row: int, start: int, gap: float, sums: Any, weight: float) -> Any:
    rows, cells, _ = to_go.gap_means.shape
    whole, rest = _split(gap, rows - 1.0)
    end = (rows + row - whole) * cells + start
    sums = add_row(sums, to_go.gap_means, row * cells + start, -weight)
    return _between(sums, to_go.waited, end, end - cells, rest, weight)


@fused_kernel
def follow_deadlines(
    to_go: CostToGo,
    journal: Floats,
    path: tuple[Floats, Floats, Floats, Regimes, float],
    top: float,
    wait: tuple[float, float],
    weights: tuple[float, float],
    nothing: Sums,
) -> Sums:
    """Follow the position before and after each order, with ``weights``, up to a deadline.

    That lies wait[0] times the order's own wait ahead, plus wait[1]. With no own wait, reviews
    that order nothing are followed too. An order between demands counts the rest of its gap only
    where ``following``, the time of the next block's first demand, is not negative.
    """
    times, sizes, gaps, regimes, following = path
    last_row, last = to_go.gap_means.shape[0] - 1.0, to_go.gap_means.shape[1] - 2.0
    sums, per_size, per_time = from_tuple(nothing), 1 / to_go.cell, 1 / to_go.tick
    for entry in range(len(journal)):
        if wait[0] and not journal[entry, QUANTITY]:
            continue
        k, now = int(journal[entry, NEXT]), journal[entry, AT]
        ahead = wait[0] * journal[entry, WAIT] + wait[1]
        deadline = now + ahead + _NUDGE * to_go.tick
        below = to_go.top - top + journal[entry, FOUND] + to_go.drift * ahead
        one = below * per_size + 0.5 + _NUDGE
        two = one - journal[entry, QUANTITY] * per_size
        first, second = weights[0] * (one >= 0), weights[1] * (two >= 0)
        if not first:
            first, second, one = second, 0.0, two
        if not first:
            continue
        gap = -1.0
        if journal[entry, FRESH]:
            gap = gaps[_index(k - 1)]
        elif following >= 0:
            gap = max((times[k] if k < len(times) else following) - now, 0.0)
        row = int(min((deadline - now) * per_time + 1, last_row))
        step = other = from_tuple(nothing)
        while True:
            start, twin = int(min(one, last)), int(min(two, last))
            if gap >= 0:
                step = _gap(to_go, row, start, gap * per_time, step, first)
                if second:
                    other = _gap(to_go, row, twin, gap * per_time, other, second)
            sums = add(sums, add(step, other))
            if k == len(times) or times[_index(k)] > deadline:
                break
            row = int(min((deadline - times[_index(k)]) * per_time + 1, last_row))
            size, gap, regime = sizes[_index(k)] * per_size, gaps[_index(k)], regimes[_index(k)]
            other = from_tuple(nothing)
            step = _size(to_go, row, start, regime, size, other, first)
            if second:
                other = _size(to_go, row, twin, regime, size, other, second)
            one, two, k = one + size, two + size, k + 1
    return to_tuple(sums)  # type: ignore[no-any-return]


@fused_kernel
def follow_leads(
    to_go: CostToGo, journal: Floats, top: float, excesses: Floats, table: Floats, nothing: Sums
) -> tuple[Sums, float]:
    """Add up each order's lead time. Also returns the units times their waits, less the mean.

    Rows are whole ticks. Plane 0 holds the values, and plane 1 their means behind an earlier
    order that is due in that row, and which this one cannot pass.
    """
    _, rows, cells, _ = table.shape
    sums, waited = from_tuple(nothing), 0.0
    for entry in range(len(journal)):
        quantity = journal[entry, QUANTITY]
        if not quantity:
            continue
        least = int(min(journal[entry, BEHIND] / to_go.tick + 0.5 + _NUDGE, rows - 1.0))
        place = max(journal[entry, LEAD] / to_go.tick, 1.0 * least)
        waited += quantity * (place - least - excesses[least])
        row, later = _split(min(place, rows - 1.0), rows - 2.0)
        level, weight = (to_go.top - top + journal[entry, FOUND]) / to_go.cell, 1.0
        for _ in range(2):
            if level >= 0:
                left, share = _split(level, cells - 2.0)
                end, start = row * cells + left, (rows + least) * cells + left
                sums = _between(sums, table, end, end + 1, share, weight * (1 - later))
                sums = _between(sums, table, end + cells, end + cells + 1, share, weight * later)
                sums = _between(sums, table, start, start + 1, share, -weight)
            level, weight = level - quantity / to_go.cell, -1.0
    return to_tuple(sums), waited
