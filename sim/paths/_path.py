"""One replication's demand, as a sequence of blocks."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sim.model import Floats
from sim.paths._clock import Clock
from sim.paths._draft import Calendar, Draft, Visits, Windows
from sim.paths._kernels import coalesce, evenly, merge
from sim.paths._plan import Layer
from sim.paths._sources import open_sources
from sim.paths._streams import DEMAND, Streams

_LONGEST = 1.25  # of a block, so that no short one is left over
_NOTHING = np.empty(0)
_NO_SWITCHES = np.empty((5, 0))
_FROM_START, _ENDLESS = np.zeros(1), np.full(1, math.inf)


class Block(NamedTuple):
    """The events in [start, start + span), with times counted from ``start``.

    Events before ``limit`` belong to it; those at its last instant belong to the next. The rows
    of ``switches`` are the times of regime changes and outages, and from then on the drift,
    whether ordering is barred, the regime, and a bit for each supplier that is down. ``demands``
    counts before those at one instant became one. ``following`` is the time of the next demand,
    where there are no regimes or records, and ``next_switch`` that of the first modulated process.
    The late demands are those of periods, which come after their instant's review and delivery.
    """

    start: float
    span: float
    limit: float
    times: Floats
    sizes: Floats
    switches: Floats
    demands: int
    following: float
    next_switch: float
    tallied: bool
    rebase: Callable[[float], float]
    late_times: Floats
    late_sizes: Floats


class Path:
    """``length`` is the time that will be asked for: a short path makes its draws at once."""

    def __init__(
        self, plan: Layer, clock: Clock, streams: Streams, fading: float = 0.0, length: float = 0.0
    ) -> None:
        self._plan, self._clock, self._fading = plan, clock, fading
        ahead = length if length <= _LONGEST * clock.span else 0.0
        self._sources = open_sources(plan, streams.child(DEMAND), ahead)
        self._phase = self._start = 0.0
        self._resumed = False
        self._next_periods = dict.fromkeys(plan.periods, (0, 0.0))  # by length: its number and time

    def controls(self) -> Floats:
        """The control variates of the blocks tallied since the last call."""
        parts = [sums for source in self._sources for sums in source.controls()]
        controls = np.concatenate([_NOTHING, *parts])
        for sums in parts:
            sums.fill(0.0)
        return controls

    def blocks(
        self, length: float, *, tallying: bool = False, closed: bool = False
    ) -> Iterator[Block]:
        """The next ``length`` of time, with its last instant if ``closed``."""
        span, tolerance = self._clock.span, self._clock.tolerance
        while length > 0:
            last = length <= _LONGEST * span
            this = length if last else span
            yield self._block(this, this + (6 if closed and last else -1) * tolerance, tallying)
            length -= this

    def _block(self, span: float, limit: float, tallying: bool) -> Block:
        tolerance, tick = self._clock.tolerance, self._clock.tick
        if tick:
            self._phase = math.fmod(self._phase + math.fmod(span, tick), tick)
        draft = Draft(span, limit, tolerance, tick, self._phase, self._fading, tallying)
        for length, (number, time) in self._next_periods.items():
            count = max(math.ceil((span - tolerance - time) / length), 0)
            draft.calendars[length] = Calendar(number, evenly(time, length, count))
            self._next_periods[length] = number + count, draft.rebase(time + count * length)
        for source in self._sources:
            source.fill(Windows(_FROM_START, _ENDLESS, self._resumed), draft)
        demands = sum(len(times) for times, _ in draft.atomic + draft.continuous + draft.late)
        if draft.atomic:
            draft.continuous.append(coalesce(*_merged(draft.atomic), tolerance))
        times, sizes = _merged(draft.continuous)
        switches = self._switches(draft.visits) if draft.visits else _NO_SWITCHES
        next_switch = float(draft.visits[0].windows.ends[-1]) if draft.visits else math.inf
        events = times, sizes, switches, demands, draft.following, next_switch
        late = _merged(draft.late)
        if len(draft.late) > 1:
            late = coalesce(*late, tolerance)
        block = Block(self._start, span, limit, *events, tallying, draft.rebase, *late)
        self._start += span
        self._resumed = True
        return block

    def _switches(self, timelines: list[Visits]) -> Floats:
        if len(timelines) == 1:
            (starts, _, resumed), drifts, barred, regimes, supplier = timelines[0]
            none = np.zeros(len(starts))
            states = (regimes, none) if supplier is None else (none, regimes * 2**supplier)
            rows = starts, drifts + self._plan.drift, barred, *states
            return np.array([row[1:] for row in rows] if resumed else rows)
        changes = [each.windows.starts[int(each.windows.resumed) :] for each in timelines]
        times = np.unique(np.concatenate(changes))
        switches = np.zeros((5, len(times)))
        switches[0], switches[1] = times, self._plan.drift
        just_after = times + self._clock.tolerance / 2
        for (starts, ends, _), drifts, barred, regimes, supplier in reversed(timelines):
            visit = np.searchsorted(starts, just_after, side="right") - 1
            active = (visit >= 0) & (ends[visit] > just_after)
            switches[1] += active * drifts[visit]
            switches[2] += active * barred[visit]
            if supplier is None:
                switches[3] = regimes[visit]  # the first modulated process names the regime
            else:
                switches[4] += regimes[visit] * 2**supplier
        return switches


def _merged(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    if len(parts) <= 1:
        return parts[0] if parts else (_NOTHING, _NOTHING)
    half = len(parts) // 2
    return merge(*_merged(parts[:half]), *_merged(parts[half:]))
