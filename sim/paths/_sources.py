"""The sources of a plan, each drawing its part of one block after another."""

from itertools import accumulate

import numpy as np

from sim.model import Constant, Exponential, Floats, Uniform
from sim.paths._controls import PER_SOURCE, tally, tally_plain
from sim.paths._draft import Draft, Visits, Windows
from sim.paths._kernels import place_arrivals, place_visits
from sim.paths._periods import PeriodSource
from sim.paths._plan import Arrivals, Layer, Periods, Regimes, Replay
from sim.paths._streams import Draws, Streams, with_margin

_UNIT, _IN_TURN = Uniform(0.0, 1.0), Constant(0.0)
_OUTAGES = 2**20  # the first supplier's stream, clear of those of the demand


class _ArrivalSource:
    def __init__(self, plan: Arrivals, streams: Streams, time: float, visits: float) -> None:
        self.plan, self.nested = plan, visits > 0
        self.gaps = Draws(plan.gaps, streams.child(0), time * plan.rate + visits)
        self.sizes = Draws(plan.sizes, streams.child(1), time * plan.rate)
        self.pending = self.recent = 0.0
        self.sums = np.zeros(PER_SOURCE)

    def controls(self) -> list[Floats]:
        return [self.sums]

    def fill(self, windows: Windows, draft: Draft) -> None:
        expected = draft.active(windows) * self.plan.rate
        wanted, count = with_margin(expected + len(windows.starts)), -1
        while count < 0:
            gaps = self.gaps.peek(wanted)
            times = np.empty(len(gaps))
            count, used, pending = place_arrivals(
                gaps, *windows, self.pending, self.plan.atomic, draft.limit, draft.tolerance, times
            )
            wanted = len(gaps) * 5 // 4 + 16
        self.pending, draft.following = draft.rebase(pending), min(draft.following, pending)
        gaps, sizes = self.gaps.take(used), self.sizes.take(count)
        (draft.atomic if self.plan.atomic else draft.continuous).append((times[:count], sizes))
        if draft.tallying:
            self._tally(gaps, sizes, expected, draft.fading)

    def _tally(self, gaps: Floats, sizes: Floats, expected: float, fading: float) -> None:
        plan, count = self.plan, len(sizes)
        moments = plan.gap_moments, plan.size_moments
        following = gaps if self.nested else gaps[len(gaps) - count :]
        if fading and not self.nested:
            self.recent = tally(following, sizes, *moments, fading, self.recent, self.sums)
            return
        if self.nested and type(plan.gaps) is Exponential:
            gap, square = count - expected, 0.0  # gaps that a regime cut short would be noise
        else:
            gap, square = tally_plain(following, plan.gap_moments)
        for slot, value in enumerate((gap, *tally_plain(sizes, plan.size_moments), square)):
            self.sums[slot] += value


class _ReplaySource:
    def __init__(self, plan: Replay) -> None:
        self.plan = plan
        self.origin, self.played = 0.0, 0

    def controls(self) -> list[Floats]:
        return []

    def fill(self, windows: Windows, draft: Draft) -> None:
        origins, first = windows.starts.copy(), np.zeros(len(windows.starts), np.int64)
        if windows.resumed:
            origins[0], first[0] = self.origin, self.played
        stops = np.minimum(windows.ends + draft.tolerance / 2, draft.limit)
        last = np.maximum(np.searchsorted(self.plan.times, stops - origins), first)
        counts = last - first
        index = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        times = self.plan.times[index] + np.repeat(origins, counts)
        draft.atomic.append((times, self.plan.sizes[index]))
        self.origin, self.played = draft.rebase(float(origins[-1])), int(last[-1])


class _RegimeSource:
    def __init__(self, plan: Regimes, streams: Streams, time: float) -> None:
        self.plan, self.durations, self.inner = plan, list[Draws](), list[list[OpenSource]]()
        for r, (law, rate) in enumerate(zip(plan.durations, plan.visit_rates, strict=True)):
            self.durations.append(Draws(law, streams.child(0, r), time * rate))
            spent, visits = time * rate * law.mean, 1 + time * rate
            self.inner.append(open_sources(plan.layers[r], streams.child(2, r), spent, visits))
        choices = _UNIT if plan.model.transitions else _IN_TURN
        self.uniforms = Draws(choices, streams.child(1), time * plan.rate)
        self.regime, self.until = 0, 0.0
        self.sums = np.zeros(len(plan.layers))

    def controls(self) -> list[Floats]:
        inner = (source for sources in self.inner for source in sources)
        return [self.sums, *(sums for source in inner for sums in source.controls())]

    def fill(self, windows: Windows, draft: Draft) -> None:
        starts, ends, regimes = self._visit(windows, draft)
        index = regimes.astype(np.int64)
        visits = Windows(starts, ends, windows.resumed)
        states = self.plan.drifts[index], self.plan.barred[index], regimes
        draft.visits.append(Visits(visits, *states, self.plan.supplier))
        for regime, sources in enumerate(self.inner):
            if sources and len(own := (index == regime).nonzero()[0]):
                inner = Windows(starts[own], ends[own], windows.resumed and bool(own[0] == 0))
                for source in sources:
                    source.fill(inner, draft)

    def _visit(self, windows: Windows, draft: Draft) -> Floats:
        active, restarts, count = draft.active(windows), len(windows.starts), -1
        wanted = [with_margin(active * rate + restarts) for rate in self.plan.visit_rates]
        while count < 0:
            ready = [draws.peek(n) for draws, n in zip(self.durations, wanted, strict=True)]
            edges = [0, *accumulate(wanted)]
            cursors, visits = np.array(edges[:-1]), np.empty((3, edges[-1] + 1))
            count, used, regime, until = place_visits(
                np.concatenate(ready),
                cursors,
                np.array(edges[1:]),
                self.uniforms.peek(edges[-1] + 1),
                self.plan.cumulative,
                *windows,
                self.regime,
                self.until,
                draft.limit,
                draft.tolerance,
                visits,
            )
            wanted[regime] = 2 * len(ready[regime])
        self.regime, self.until = regime, draft.rebase(until)
        self.uniforms.take(used)
        for r, (draws, law) in enumerate(zip(self.durations, self.plan.durations, strict=True)):
            taken = draws.take(int(cursors[r]) - edges[r])
            if draft.tallying:
                self.sums[r] += taken.sum() - len(taken) * law.mean
        return visits[:, :count]


OpenSource = _ArrivalSource | PeriodSource | _ReplaySource | _RegimeSource


def open_sources(
    layer: Layer, streams: Streams, time: float, visits: float = 0
) -> list[OpenSource]:
    """The sources, with draws for about ``time``, in so many ``visits`` to their regime."""
    opened: list[OpenSource] = []
    for index, source in enumerate(layer.sources):
        if isinstance(source, Periods):
            opened.append(PeriodSource(source, streams.child(index), visits > 0))
        elif isinstance(source, Arrivals):
            opened.append(_ArrivalSource(source, streams.child(index), time, visits))
        elif isinstance(source, Replay):
            opened.append(_ReplaySource(source))
        else:
            key = index if source.supplier is None else _OUTAGES + source.supplier
            opened.append(_RegimeSource(source, streams.child(key), time))
    return opened
