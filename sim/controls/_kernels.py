"""Kernels that add up, over a block's draws, a table's value where each landed less its mean.

A start is snapped to the grid, which the past alone decides, and a landing is interpolated. Each
kernel takes ``nothing``, a tuple of zeros as wide as its tables, and returns its sums like that.
Tables are padded, so that a capped draw needs no further check of bounds.
"""

from typing import Any

import numpy as np

from sim._jit import inlined, lean_kernel
from sim._lanes import add, add_row, from_tuple, to_tuple
from sim.controls._cost_to_go import CostToGo
from sim.controls._cycle import Cycle
from sim.engines._rules import AT, BEHIND, FOUND, FRESH, LEAD, NEXT, PRIOR, QUANTITY, WAIT
from sim.model import Floats

Sums = tuple[float, ...]
NUDGE = 0.0123  # keeps values on a lattice clear of the edges of cells
CARRIED = -1.0  # in place of FRESH: the gap that is under way has been counted
_index = np.uint64  # spares each access the check for a negative index


@lean_kernel
def list_races(races: Floats, earlier: int, span: float, beyond: float, carried: Floats) -> int:
    """Complete a block's ``races``, of which so many are from ``earlier`` blocks.

    Those that the next block must follow too go to ``carried``, and their count is returned. The
    last deadline of each lies ``beyond`` its delivery.
    """
    ordered, count = 0.0, 0
    for row in range(earlier, len(races)):
        races[_index(row), PRIOR] = ordered
        ordered += races[_index(row), QUANTITY]
    for row in range(len(races)):
        if races[row, AT] + races[row, WAIT] + beyond > span:
            for column in range(PRIOR):
                carried[count, column] = races[row, column]
            carried[count, AT] -= span
            carried[count, PRIOR] = races[row, PRIOR] - ordered
            carried[count, NEXT], carried[count, FRESH] = 0.0, CARRIED
            count += 1
    return count


@lean_kernel
def describe_demands(
    journal: Floats, deficits: Floats, times: Floats, following: float, drift: float, found: Floats
) -> None:
    """Fill two rows of zeros in ``found``: the gap after each demand, and its depletion.

    That is the deficit which it would have found with no order in its block, and no ``drift``.
    Unlike a sum of sizes, it leaves out the sales that were lost and counts the stock that expired.
    """
    for entry in range(len(journal)):
        found[1, _index(int(journal[entry, NEXT]))] += journal[entry, QUANTITY]
    ordered = 0.0
    for k in range(len(times)):
        ordered += found[1, k]
        found[0, k] = (times[k + 1] if k + 1 < len(times) else following) - times[k]
        found[1, k] = deficits[k] + ordered - drift * times[k]


@inlined
def split(cells: float, most: float) -> tuple[int, float]:
    """Whole cells, up to ``most``, and the rest. A least of integers would compile to a branch."""
    whole = int(min(cells, most))
    return whole, cells - whole


@inlined
def between(sums: Any, table: Floats, first: int, second: int, share: float, weight: float) -> Any:
    part = weight * share
    return add_row(add_row(sums, table, first, weight - part), table, second, part)


@lean_kernel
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


@lean_kernel
def follow_deadlines(
    to_go: CostToGo,
    races: Floats,
    path: tuple[Floats, Floats, Floats, Floats, Floats, float],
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
    times, sizes, gaps, depleted, absorbed, following = path
    last_row, last = to_go.gap_means.shape[0] - 1.0, to_go.gap_means.shape[1] - 2.0
    sums, per_size, per_time = from_tuple(nothing), 1 / to_go.cell, 1 / to_go.tick
    for k in range(len(times) if absorbing else 0):
        absorbed[k] = 0.0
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


@lean_kernel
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
