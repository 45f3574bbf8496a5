"""Kernels that add up, over a block's draws, a table's value where each landed less its mean.

A start is snapped to the grid, which the past alone decides, and a landing is interpolated. Each
kernel takes ``nothing``, a tuple of zeros as wide as its tables, and returns its sums like that.
Tables are padded, so that a capped draw needs no further check of bounds.
"""

from typing import Any

import numpy as np

from sim._jit import brief_kernel, fused_kernel, inlined, kernel
from sim._lanes import add, add_row, from_tuple, to_tuple
from sim.controls._cost_to_go import CostToGo
from sim.controls._cycle import Cycle
from sim.engines._rules import AT, BEHIND, FOUND, FRESH, LEAD, NEXT, QUANTITY, WAIT
from sim.model import Floats

Sums = tuple[float, ...]
NUDGE = 0.0123  # keeps values on a lattice clear of the edges of cells
_CARRIED = -1.0  # in place of FRESH: the gap that is under way has been counted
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


@brief_kernel
def carry_over(
    earlier: Floats, fresh: Floats, sizes: Floats, span: float, beyond: float
) -> tuple[Floats, Floats]:
    """All of a block's journal, and its rows that the next block must follow too.

    Those have a deadline past ``span``, where the last lies ``beyond`` their delivery. They move to
    the next clock, with the demand since then added to the deficit that they found.
    """
    journal = np.empty((len(earlier) + len(fresh), fresh.shape[1]))
    cells, before, after = journal.reshape(-1), earlier.reshape(-1), fresh.reshape(-1)
    for index in range(len(before)):
        cells[index] = before[index]
    for index in range(len(after)):
        cells[_index(len(before) + index)] = after[index]
    count = 0
    for row in range(len(journal)):
        count += journal[row, AT] + journal[row, WAIT] + beyond > span
    carried, k, since, row = np.empty((count, fresh.shape[1])), len(sizes), 0.0, len(journal)
    while count:
        row -= 1
        if journal[row, AT] + journal[row, WAIT] + beyond > span:
            count -= 1
            while k > journal[row, NEXT]:
                k -= 1
                since += sizes[k]
            for column in range(fresh.shape[1]):
                carried[count, column] = journal[row, column]
            carried[count, AT] -= span
            carried[count, FOUND] += since
            carried[count, NEXT], carried[count, FRESH] = 0.0, _CARRIED
    return journal, carried


@inlined
def split(cells: float, most: float) -> tuple[int, float]:
    """Whole cells, up to ``most``, and the rest. A least of integers would compile to a branch."""
    whole = int(min(cells, most))
    return whole, cells - whole


@inlined
def between(sums: Any, table: Floats, first: int, second: int, share: float, weight: float) -> Any:
    part = weight * share
    return add_row(add_row(sums, table, first, weight - part), table, second, part)


@fused_kernel
def follow_cycle(
    cycle: Cycle, deficits: Floats, sizes: Floats, gaps: Floats, nothing: Sums
) -> Sums:
    """Follow the position under continuous review, from the deficit that each demand found."""
    due, last = len(cycle.size_means), len(cycle.after) - 1.0
    per_size, per_time = 1 / cycle.cell, 1 / cycle.tick
    sums = from_tuple(nothing)
    for k in range(len(sizes)):
        deficit, size = max(deficits[k] * per_size + NUDGE, 0.0), sizes[k] * per_size
        start, (whole, rest) = int(min(deficit, due - 1.0)), split(size, last)
        step = add_row(from_tuple(nothing), cycle.size_means, start, -1.0)
        step = between(step, cycle.landed, start + whole, start + whole + 1, rest, 1.0)
        start = cycle.after[_index(int(min(deficit + size, last)))]
        whole, rest = split(gaps[k] * per_time, last)
        pause = add_row(from_tuple(nothing), cycle.gap_means, start, -1.0)
        pause = between(pause, cycle.waited, start + whole, start + whole + 1, rest, 1.0)
        sums = add(sums, add(step, pause))
    return to_tuple(sums)  # type: ignore[no-any-return]


@inlined
def _size(to_go: CostToGo, row: int, start: int, size: float, sums: Any, weight: float) -> Any:
    cells = to_go.size_means.shape[1]
    whole, rest = split(size, cells - 1.0)
    end = 2 * cells * row + start + whole
    sums = add_row(sums, to_go.size_means, row * cells + start, -weight)
    return between(sums, to_go.landed, end, end + 1, rest, weight)


@inlined
def _gap(to_go: CostToGo, row: int, start: int, gap: float, sums: Any, weight: float) -> Any:
    rows, cells, _ = to_go.gap_means.shape
    whole, rest = split(gap, rows - 1.0)
    end = (rows + row - whole) * cells + start
    sums = add_row(sums, to_go.gap_means, row * cells + start, -weight)
    return between(sums, to_go.waited, end, end - cells, rest, weight)


@fused_kernel
def follow_deadlines(
    to_go: CostToGo,
    journal: Floats,
    path: tuple[Floats, Floats, Floats, float],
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
    times, sizes, gaps, following = path
    last_row, last = to_go.gap_means.shape[0] - 1.0, to_go.gap_means.shape[1] - 2.0
    sums, per_size, per_time = from_tuple(nothing), 1 / to_go.cell, 1 / to_go.tick
    for entry in range(len(journal)):
        k, now = int(journal[entry, NEXT]), journal[entry, AT]
        ahead = wait[0] * journal[entry, WAIT] + wait[1]
        if (wait[0] and not journal[entry, QUANTITY]) or now + ahead < 0:
            continue
        deadline = now + ahead + NUDGE * to_go.tick
        below = to_go.top - top + journal[entry, FOUND] + to_go.drift * ahead
        one = below * per_size + 0.5 + NUDGE
        two = one - journal[entry, QUANTITY] * per_size
        first, second = weights[0] * (one >= 0), weights[1] * (two >= 0)
        if not first:
            first, second, one = second, 0.0, two
        if not first:
            continue
        gap = -1.0
        if journal[entry, FRESH] > 0:
            gap = gaps[_index(k - 1)]
        elif following >= 0 and journal[entry, FRESH] != _CARRIED:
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
            if one > to_go.useful[_index(row)]:
                break
            size, gap = sizes[_index(k)] * per_size, gaps[_index(k)]
            other = from_tuple(nothing)
            step = _size(to_go, row, start, size, other, first)
            if second:
                other = _size(to_go, row, twin, size, other, second)
            one, two, k = one + size, two + size, k + 1
    return to_tuple(sums)  # type: ignore[no-any-return]


@fused_kernel
def follow_leads(
    to_go: CostToGo, excesses: Floats, table: Floats, journal: Floats, top: float, nothing: Sums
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
        least = int(min(journal[entry, BEHIND] / to_go.tick + 0.5 + NUDGE, rows - 1.0))
        place = max(journal[entry, LEAD] / to_go.tick, 1.0 * least)
        waited += quantity * (place - least - excesses[least])
        row, later = split(min(place, rows - 1.0), rows - 2.0)
        level, weight = (to_go.top - top + journal[entry, FOUND]) / to_go.cell, 1.0
        for _ in range(2):
            if level >= 0:
                left, share = split(level, cells - 2.0)
                end, start = row * cells + left, (rows + least) * cells + left
                sums = between(sums, table, end, end + 1, share, weight * (1 - later))
                sums = between(sums, table, end + cells, end + cells + 1, share, weight * later)
                sums = between(sums, table, start, start + 1, share, -weight)
            level, weight = level - quantity / to_go.cell, -1.0
    return to_tuple(sums), waited
