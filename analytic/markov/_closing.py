"""The expected closing figures of a period, from the stock that meets its demand.

With backorders and no expiry, what arrives within the shortest lead time can be folded into net
stock y. Then the closing stock ``lag`` periods on is y less the demand of lag + 1 periods (Karlin
and Scarf 1958), and no order of those periods need be followed. Quantities are in lattice units.
"""

from typing import NamedTuple

import numpy as np

from analytic.markov._environment import TAIL, Environment
from analytic.markov._model import Model, Whole
from sim.model import Floats


class Losses:
    """The loss functions of a law on 0, 1, 2, ... for each state, at any real level."""

    def __init__(self, masses: Floats) -> None:
        masses = np.pad(masses, ((0, 0), (0, 1)))
        self.top = masses.shape[1] - 1
        self.at_least: Floats = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
        self._at_most: Floats = np.cumsum(masses, axis=1)
        # Each is summed from its own small end, so that it keeps its digits there.
        self._left: Floats = np.cumsum(self._at_most, axis=1) - self._at_most
        self._unmet: Floats = np.cumsum(self.at_least[:, ::-1], axis=1)[:, ::-1] - self.at_least

    def _place(self, level: Floats) -> Whole:
        return np.clip(level, 0, self.top).astype(np.int64)

    def left(self, state: Whole | int, level: Floats) -> Floats:
        """E[max(level - D, 0)]."""
        at = self._place(np.floor(level))
        beyond = np.maximum(level - at, 0.0)
        return np.asarray(self._left[state, at] + beyond * self._at_most[state, at], float)

    def unmet(self, state: Whole | int, level: Floats) -> Floats:
        """E[max(D - level, 0)]."""
        at = self._place(np.ceil(level))
        within = np.maximum(at - level, 0.0)
        return np.asarray(self._unmet[state, at] + within * self.at_least[state, at], float)

    def reached(self, state: Whole | int, level: Floats) -> Floats:
        """P(D >= level)."""
        return np.asarray(self.at_least[state, self._place(np.ceil(level))], float)


class ClosingFigures(NamedTuple):
    demand: Floats
    short: Floats
    on_hand: Floats
    backlog: Floats
    empty: Floats


class Closing:
    def __init__(self, model: Model, environment: Environment, lag: int) -> None:
        self.model, self.environment, self.lag = model, environment, lag
        self._sums = list(environment.sums(lag + 1))
        self._losses = [Losses(masses) for masses in self._sums]
        self.one_period = self._losses[1]

    def figures(
        self, state: Whole | int, stock: Floats, later: int | None = None
    ) -> ClosingFigures:
        """Those of the period that comes ``later`` periods on; by default, after the lag."""
        later = self.lag if later is None else later
        before, after = self._losses[later : later + 2]
        none, owed = np.zeros_like(stock), after.unmet(state, stock)
        return ClosingFigures(
            demand=after.unmet(state, none) - before.unmet(state, none),
            short=np.maximum(owed - before.unmet(state, stock), 0.0),
            on_hand=after.left(state, stock),
            backlog=none if self.model.lost else owed,
            empty=after.reached(state, stock),
        )

    def opening(self, stock: float) -> ClosingFigures:
        """The figures of each period before the lag has passed, which no order can change."""
        rows = [self.figures(0, np.array([stock]), later) for later in range(self.lag)]
        return ClosingFigures(*np.reshape(rows, (self.lag, len(ClosingFigures._fields))).T)

    def waste(self, state: Whole | int, stock: Floats, oldest: Floats) -> Floats:
        """What expires before the next review, where ``oldest`` is the stock in its last period."""
        oldest, left = np.maximum(oldest, 0.0), self.one_period.left
        if self.model.lifo:
            return left(state, stock) - left(state, stock - oldest)
        return left(state, oldest)

    def sales(self, figures: ClosingFigures, now: Floats, then: Floats) -> Floats:
        """The weighted sales of a period whose weight is ``now``, and the next one's ``then``.

        A backordered unit is sold when it is served, so each period that it waits moves its sale.
        """
        if self.model.lost:
            return now * (figures.demand - figures.short)
        return now * figures.demand - (now - then) * figures.backlog

    def failures(self) -> Floats:
        """The chance that a delivery follows a shortage, by state, code and 1 + folded net stock.

        Codes up to the lag count the periods since the last order was folded in. The last code
        says that there has been demand since that order really arrived; with no lag, a shortage.
        A backlog before a delivery is a shortage of its cycle, unless that cycle had no demand.
        """
        environment, lag = self.environment, self.lag
        if not lag:
            return np.tile([[0.0], [1.0]], (len(environment), 1, 1))
        owing = self._losses[lag].at_least
        table = np.repeat(owing[:, np.newaxis], lag + 2, axis=1)
        for periods in range(1, lag + 1):
            quiet = self._sums[periods][:, :1]
            if quiet.max() < TAIL:
                break
            for _ in range(lag - periods):
                quiet = environment.one_more(quiet)
            old = Losses(quiet).at_least[:, : owing.shape[1]]
            table[:, periods, : old.shape[1]] -= old
        return np.maximum(table, 0.0)
