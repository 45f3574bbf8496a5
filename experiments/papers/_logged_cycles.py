"""Cycles of the perishable model, cut from a simulated event log. They are independent."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

import sim
from experiments.papers._tables import CONFIDENCE
from sim.model import Floats

_TAIL = (1 - CONFIDENCE) / 2


class LoggedCycles:
    """Each attribute has an entry for every complete cycle. The high regime must be the first."""

    def __init__(self, system: sim.System, *, horizon: float, seed: int) -> None:
        log = sim.trace(system, horizon=horizon, seed=seed)
        self._time, self._stock = log["time"].to_numpy(), log["on_hand"].to_numpy()
        starts = np.flatnonzero(log["event"].isin(["start", "delivery"]))
        empty = np.flatnonzero(self._stock == 0)
        self._first, self._stop = starts[:-1], empty[np.searchsorted(empty, starts[:-1])]

        def per_cycle(amounts: Floats) -> Floats:
            return np.add.reduceat(amounts, starts)[:-1]

        self.stocked_time: Floats = self._time[self._stop] - self._time[self._first]
        self.expired: NDArray[np.bool_] = (log["event"] == "expiry").to_numpy()[self._stop]
        self.ends_low: NDArray[np.bool_] = log["regime"].to_numpy()[self._stop] == 1
        self.last_stock: Floats = self._stock[self._stop - 1]
        self.waste = self.last_stock * self.expired
        self.shortage = per_cycle(log["short"].to_numpy())
        self.held = per_cycle(self._stock * np.diff(self._time, append=self._time[-1]))

    def used_by(self, share: float) -> Floats:
        """The demand up to, and not including, that share of the time with stock."""
        moments = self._time[self._first] + share * self.stocked_time
        rows = np.clip(np.searchsorted(self._time, moments) - 1, self._first, self._stop - 1)
        return np.asarray(self._stock[self._first] - self._stock[rows])


def mean_of(values: Floats) -> sim.Estimate | None:
    """Student's interval; None where too few values are not 0 for it to be trusted."""
    if np.count_nonzero(values) < 30:
        return None
    mean, stderr = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
    reach = stderr * float(special.stdtrit(len(values) - 1, 1 - _TAIL))
    return sim.Estimate(mean, stderr, mean - reach, mean + reach)


def share_of(events: NDArray[np.bool_]) -> sim.Estimate:
    """Clopper and Pearson's interval, which holds for rare events too."""
    count, hits = len(events), int(events.sum())
    low = float(special.betaincinv(hits, count - hits + 1, _TAIL)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, count - hits, 1 - _TAIL)) if hits < count else 1.0
    share = hits / count
    return sim.Estimate(share, math.sqrt(share * (1 - share) / count), low, high)


def median_of(values: Floats) -> sim.Estimate:
    """The interval between two order statistics."""
    score = float(special.ndtri(1 - _TAIL))
    reach = min(score / 2 / math.sqrt(len(values)), 0.5)
    low, middle, high = map(float, np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach]))
    return sim.Estimate(middle, (high - low) / 2 / score, low, high)
