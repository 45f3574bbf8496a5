"""Per-period demand: one draw at the start of each period, from that period's law."""

from functools import cached_property

import numpy as np

from sim.model import Floats
from sim.paths._alias import draw_in_turn
from sim.paths._controls import PER_SOURCE, tally_periods, tally_plain
from sim.paths._draft import Draft, Windows
from sim.paths._plan import Periods
from sim.paths._streams import Draws, Streams

_ONLY = np.zeros(0, np.int64)  # in place of the turns, where there is one law


class PeriodSource:
    """Periods are numbered from time 0, also inside a regime, so a weekday stays that weekday."""

    def __init__(self, plan: Periods, streams: Streams, nested: bool) -> None:
        self.plan, self.streams, self.nested = plan, streams, nested
        self.recent = 0.0
        self.sums = np.zeros(PER_SOURCE)

    def controls(self) -> list[Floats]:
        return [self.sums]

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.streams.child(1).generator()

    @cached_property
    def _draws(self) -> list[Draws]:
        return [Draws(law, self.streams.child(1, i)) for i, law in enumerate(self.plan.laws)]

    def fill(self, windows: Windows, draft: Draft) -> None:
        plan = self.plan
        first, times = draft.calendars[plan.gaps.mean]
        numbers = None
        if self.nested:  # a regime change comes before the demand of its instant
            after = times + 2 * draft.tolerance
            window = np.searchsorted(windows.starts, after, side="right") - 1
            numbers = np.flatnonzero((window >= 0) & (windows.ends[window] > after))
            times = times[numbers]
        turns = _ONLY
        if len(plan.laws) > 1:
            numbers = np.arange(len(times)) if numbers is None else numbers
            turns = plan.turns[(first + numbers) % len(plan.turns)]
        sizes = self._sizes(len(times), turns)
        draft.late.append((times, sizes))
        if draft.tallying:
            self._tally(sizes, turns, draft.fading)

    def _sizes(self, count: int, turns: np.ndarray) -> Floats:
        if self.plan.alias is not None:
            return draw_in_turn(self._rng.random(count), turns, *self.plan.alias)
        if len(self._draws) == 1:
            return self._draws[0].take(count)
        sizes, order = np.empty(count), np.argsort(turns, kind="stable")
        counts = np.bincount(turns, minlength=len(self._draws)).tolist()
        sizes[order] = np.concatenate([d.take(n) for d, n in zip(self._draws, counts, strict=True)])
        return sizes

    def _tally(self, sizes: Floats, turns: np.ndarray, fading: float) -> None:
        plan = self.plan
        if len(plan.laws) > 1:
            self.sums[1] += (sizes - plan.means[turns]).sum()
            self.sums[2] += (sizes * sizes - plan.squares[turns]).sum()
        elif fading and not self.nested:
            kept = max(0.0, 1 - plan.gaps.mean * fading)
            self.recent = tally_periods(sizes, plan.size_moments, kept, self.recent, self.sums)
        else:
            self.sums[1:3] += tally_plain(sizes, plan.size_moments)
