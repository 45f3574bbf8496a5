"""Kernels that add up, over a block's draws, a table's value where each landed less its mean.

A start is snapped to the grid, which the past alone decides, and a landing is interpolated. Each
kernel takes ``nothing``, a tuple of zeros as wide as its tables, and returns its sums like that.
Tables are padded, so that a capped draw needs no further check of bounds.
"""

from typing import Any

import numpy as np

from sim._jit import fused_kernel, inlined, kernel
from sim._lanes import add, add_row, from_tuple, to_tuple
from sim.controls._cost_to_go import CostToGo
from sim.controls._cycle import Cycle
from sim.engines._rules import AT, BEHIND, FOUND, FRESH, LEAD, NEXT, QUANTITY, WAIT
from sim.model import Floats

Sums = tuple[float, ...]
NUDGE = 0.0123  # keeps values on a lattice clear of the edges of cells
PRIOR = WAIT + 1  # a race is a row of the journal, with the units ordered before it in its block
CARRIED = -1.0  # in place of FRESH: the gap that is under way has been counted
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
def list_races(
    earlier: Floats, journal: Floats, span: float, beyond: float
) -> tuple[Floats, Floats]:
    """The orders and reviews that a block must follow, and those of them that the next one must.

    The last deadline of each lies ``beyond`` its delivery.
    """
    races, ordered = np.empty((len(earlier) + len(journal), PRIOR + 1)), 0.0
    for row in range(len(earlier)):
        for column in range(PRIOR + 1):
            races[row, column] = earlier[row, column]
    for entry in range(len(journal)):
        place = _index(len(earlier) + entry)
        for column in range(PRIOR):
            races[place, column] = journal[entry, column]
        races[place, PRIOR] = ordered
        ordered += journal[entry, QUANTITY]
    carried, count = np.empty((len(races), PRIOR + 1)), 0
    for row in range(len(races)):
        if races[row, AT] + races[row, WAIT] + beyond > span:
            for column in range(PRIOR + 1):
                carried[count, column] = races[row, column]
            carried[count, AT] -= span
            carried[count, PRIOR] -= ordered
            carried[count, NEXT], carried[count, FRESH] = 0.0, CARRIED
            count += 1
    return races, carried[:count]


@kernel
def depletion(journal: Floats, deficits: Floats, times: Floats, drift: float) -> Floats:
    """The deficit that each demand would have found with no order in its block, and no ``drift``.

    Unlike a sum of sizes, it leaves out the sales that were lost and counts the stock that expired.
    """
    found, ordered = np.zeros(len(times) + 1), 0.0
    for entry in range(len(journal)):
        found[_index(int(journal[entry, NEXT]))] += journal[entry, QUANTITY]
    for k in range(len(times)):
        ordered += found[k]
        found[k] = deficits[k] + ordered - drift * times[k]
    return found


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
    races: Floats,
    path: tuple[Floats, Floats, Floats, Floats, float],
    top: float,
    wait: tuple[float, float],
    weights: tuple[float, float],
    absorbing: int,
    nothing: Sums,
) -> Sums:
    """Follow the position before and after each order, with ``weights``, up to a deadline.

    That lies wait[0] times the order's own wait ahead, plus wait[1]. With no own wait, reviews
    that order nothing are followed too. An order between demands counts the rest of its gap only
    where ``following``, the time of the next block's first demand, is not negative.

    A unit that is lost, or that would have expired, does nothing to a later race. So each step is
    discounted by the chance of that in an earlier one: the channel ``absorbing``, unless that is 0.
    """
    times, sizes, gaps, depleted, following = path
    last_row, last = to_go.gap_means.shape[0] - 1.0, to_go.gap_means.shape[1] - 2.0
    sums, per_size, per_time = from_tuple(nothing), 1 / to_go.cell, 1 / to_go.tick
    absorbed = np.zeros(len(times) if absorbing else 0)
    for entry in range(len(races)):
        k, now = int(races[entry, NEXT]), races[entry, AT]
        ahead = wait[0] * races[entry, WAIT] + wait[1]
        if (wait[0] and not races[entry, QUANTITY]) or now + ahead < 0:
            continue
        deadline, apart = now + ahead + NUDGE * to_go.tick, races[entry, QUANTITY] * per_size
        base = (to_go.top - top + to_go.drift * ahead) * per_size + 0.5 + NUDGE
        level = base + races[entry, FOUND] * per_size
        base += (to_go.drift * now - races[entry, PRIOR]) * per_size
        first, second = weights[0] * (level >= 0), weights[1] * (level >= apart)
        if not first:
            first, second, level, base = second, 0.0, level - apart, base - apart
        if not first:
            continue
        gap, share = -1.0, 1.0
        if races[entry, FRESH] > 0:
            gap, share = gaps[_index(k - 1)], 1 - absorbed[_index(k - 1)] if absorbing else 1.0
        elif following >= 0 and races[entry, FRESH] != CARRIED:
            gap = max((times[k] if k < len(times) else following) - now, 0.0)
        row = int(min((deadline - now) * per_time + 1, last_row))
        step = other = from_tuple(nothing)
        while True:
            if gap >= 0:
                step = _gap(to_go, row, int(min(level, last)), gap * per_time, step, first * share)
                if second:
                    twin = int(min(max(level - apart, 0.0), last))
                    other = _gap(to_go, row, twin, gap * per_time, other, second)
            sums, at = add(sums, add(step, other)), _index(k)
            if k == len(times) or times[at] > deadline:
                break
            row = int(min((deadline - times[at]) * per_time + 1, last_row))
            level = max(base + depleted[at] * per_size, 0.0)
            if level > to_go.useful[_index(row)]:
                break
            start, size, gap = int(min(level, last)), sizes[at] * per_size, gaps[at]
            if absorbing:
                share = 1 - absorbed[at]
                chance = to_go.size_means[_index(row), _index(start), _index(absorbing)]
                absorbed[at] = max(absorbed[at], chance)
            other = from_tuple(nothing)
            step = _size(to_go, row, start, size, other, first * share)
            if second:
                twin = int(min(max(level - apart, 0.0), last))
                other = _size(to_go, row, twin, size, other, second)
            level, k = level + size, k + 1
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
