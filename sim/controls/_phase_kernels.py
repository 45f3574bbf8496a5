"""Kernels that follow the stock through regimes.

Three kinds of surprise are added up, each times what the tables say it is worth: that a demand or
the end of a visit came when it did, the size of a demand, and which regime came next.
"""

import math
from typing import Any

import numpy as np

from sim._jit import inlined, kernel, lean_kernel
from sim._lanes import add, add_row, from_tuple, subtract, to_tuple
from sim.controls._kernels import CARRIED, NUDGE, Sums, between, split
from sim.controls._phases import Indices, Phases, PhaseTable
from sim.engines._rules import AT, FOUND, FRESH, PRIOR, QUANTITY, WAIT
from sim.model import Floats

# Columns of the events: the time, 1 for a demand, 1 for a new visit, the phase from then on, the
# size, the deficit found, its depletion, and the surprise of a new phase that has memory.
_TIME, _DEMAND, _VISIT, _PHASE, _SIZE, _DEFICIT, _DEPLETED, _SURPRISE = range(8)
_index = np.uint64  # spares each access the check for a negative index


@kernel
def list_events(
    phases: Phases,
    demands: tuple[Floats, Floats, Floats, Floats],
    starts: Floats,
    regimes: Floats,
    span: float,
) -> Floats:
    """The block's start, its demands and changes of phase, and its end.

    The visits to ``regimes`` run from each of ``starts`` to the next. The first is under way.
    """
    times, sizes, deficits, depleted = demands
    most = 0
    for regime in range(len(phases.widths)):
        most = max(most, phases.first[regime + 1] - phases.first[regime])
    events = np.zeros((len(times) + most * len(regimes) + 1, _SURPRISE + 1))
    count = k = 0
    for visit in range(len(regimes)):
        regime, entry, end = int(regimes[visit]), starts[visit], starts[visit + 1]
        first, last = phases.first[regime], phases.first[regime + 1] - 1
        for phase in range(first, last + 1):
            leave = entry + phases.widths[regime] if phase < last else math.inf
            if leave > 0 or visit:
                events[count, _TIME], events[count, _PHASE] = max(entry, 0.0), phase
                events[count, _VISIT] = visit > 0 and phase == first
                if (entry >= 0 or visit) and not phases.memoryless[phase]:
                    expected = phases.hazards[phase] * (min(end, leave) - entry)
                    events[count, _SURPRISE] = (end <= leave) - expected
                count += 1
            while k < len(times) and times[_index(k)] < min(end, leave):
                at, row = _index(k), _index(count)
                events[row, _TIME], events[row, _DEMAND], events[row, _PHASE] = times[at], 1, phase
                events[row, _SIZE], events[row, _DEFICIT] = sizes[at], deficits[at]
                events[row, _DEPLETED] = depleted[at]
                count, k = count + 1, k + 1
            if end <= leave or leave >= span:
                break
            entry = leave
    events[count, _TIME], events[count, _PHASE] = span, events[count - 1, _PHASE]
    return events[: count + 1]


@inlined
def _wait(
    table: PhaseTable,
    phases: Phases,
    phase: int,
    place: int,
    elapsed: float,
    ends: tuple[float, float, float],
    sums: Any,
) -> Any:
    """A wait in one state, and whether a demand or a new visit ended it; then a set surprise."""
    demand = ends[0] - phases.rates[_index(phase)] * elapsed
    visit = phases.memoryless[_index(phase)] * (ends[1] - phases.hazards[_index(phase)] * elapsed)
    sums = add_row(add_row(sums, table.size_means, place, demand), table.values, place, -demand)
    return add_row(sums, table.changes, place, visit + ends[2])


@inlined
def _event(
    table: PhaseTable, events: Floats, k: int, phase: int, row: int, start: int, sums: Any
) -> Any:
    """The size of event ``k``, or the regime that it brings."""
    _, rows, cells, _ = table.values.shape
    line = (phase * rows + row) * cells
    if events[_index(k), _DEMAND]:
        left, share = split(start + events[_index(k), _SIZE] / table.cell, cells - 2.0)
        sums = add_row(sums, table.size_means, line + start, -1.0)
        return between(sums, table.values, line + left, line + left + 1, share, 1.0)
    weight, other = events[_index(k), _VISIT], (int(events[_index(k), _PHASE]) * rows + row) * cells
    sums = add_row(sums, table.values, other + start, weight)
    sums = add_row(sums, table.values, line + start, -weight)
    return add_row(sums, table.changes, line + start, -weight)


@lean_kernel
def follow_phased_cycle(
    table: PhaseTable, phases: Phases, after: Indices, events: Floats, nothing: Sums
) -> Sums:
    """Follow the position under continuous review, from the block's first demand on."""
    cells, sums, start = table.values.shape[2], from_tuple(nothing), -1
    for k in range(1, len(events)):
        phase, step = int(events[k - 1, _PHASE]), from_tuple(nothing)
        if start >= 0:
            ends = events[k, _DEMAND], events[k, _VISIT], events[k - 1, _SURPRISE]
            elapsed = events[k, _TIME] - events[k - 1, _TIME]
            step = _wait(table, phases, phase, phase * cells + start, elapsed, ends, step)
        level = 1.0 * start
        if events[k, _DEMAND]:
            level = max(events[k, _DEFICIT] / table.cell + NUDGE, 0.0)
        if level >= 0:
            step = _event(table, events, k, phase, 0, int(min(level, cells - 2.0)), step)
            level = min(level + events[k, _SIZE] / table.cell, cells - 2.0)
            start = after[_index(int(events[k, _PHASE])), _index(int(level))]
        sums = add(sums, step)
    return to_tuple(sums)  # type: ignore[no-any-return]


@lean_kernel
def follow_phased_deadlines(
    table: PhaseTable,
    races: Floats,
    path: tuple[Phases, Floats, float],
    top: float,
    wait: tuple[float, float],
    weights: tuple[float, float],
    absorbing: int,
    nothing: Sums,
) -> Sums:
    """As `follow_deadlines`, with no discount for ``absorbing``.

    Each race starts an ``instant`` after its order, clear of the event that caused it.
    """
    phases, events, instant = path
    _, rows, cells, _ = table.values.shape
    sums, first, per_time, per_size = from_tuple(nothing), 0, 1 / table.tick, 1 / table.cell
    for entry in range(len(races)):
        ahead = wait[0] * races[entry, WAIT] + wait[1]
        begin, deadline = max(races[entry, AT], 0.0) + instant, races[entry, AT] + ahead
        if (wait[0] and not races[entry, QUANTITY]) or begin >= min(deadline, events[-1, _TIME]):
            continue
        while events[first + 1, _TIME] <= begin:
            first += 1
        for side in range(2):
            base = table.top - top + table.drift * ahead - side * races[entry, QUANTITY]
            level = (base + races[entry, FOUND]) * per_size + 0.5 + NUDGE
            base = (base + table.drift * races[entry, AT] - races[entry, PRIOR]) * per_size
            if level < 0 or not weights[side]:
                continue
            k, now, surprise, found = first, begin, 0.0, from_tuple(nothing)
            known = races[entry, FRESH] != CARRIED  # or else not until the next demand
            row = int(min((deadline - now) * per_time + 0.5, rows - 1.0))
            while level < table.useful[_index(row)]:
                phase, start = int(events[_index(k), _PHASE]), int(min(level, cells - 2.0))
                k += 1
                time = min(events[_index(k), _TIME], deadline)
                came = 1.0 if time < deadline else 0.0
                ends = came * events[_index(k), _DEMAND], came * events[_index(k), _VISIT], surprise
                place = (phase * rows + row) * cells + start
                step = from_tuple(nothing)
                if known:
                    step = _wait(table, phases, phase, place, time - now, ends, step)
                if not came or k == len(events) - 1:
                    found = add(found, step)
                    break
                now, row = time, int(min((deadline - time) * per_time + 0.5, rows - 1.0))
                if ends[0]:
                    level = base + events[_index(k), _DEPLETED] * per_size + 0.5 + NUDGE
                    level, known = max(level, 0.0), True
                if known:
                    step = _event(table, events, k, phase, row, int(min(level, cells - 2.0)), step)
                found, level = add(found, step), level + events[_index(k), _SIZE] * per_size
                surprise = events[_index(k), _SURPRISE]
            sums = add(sums, found) if weights[side] > 0 else subtract(sums, found)
    return to_tuple(sums)  # type: ignore[no-any-return]
