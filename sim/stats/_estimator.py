"""The one estimator above both engines: every metric is a ratio of totals."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.engines import _rules as column
from sim.model import Floats
from sim.stats._estimate import Estimate
from sim.stats._metrics import WHOLES, Ratio
from sim.stats._rare import FEW, upper_bound
from sim.stats._regression import Regression

_ROUNDING = 1e-10  # no interval is narrower than this share of its value
_LEVELS = (column.ON_HAND, column.BACKLOG, column.POSITION)


class _Seldom(NamedTuple):
    """A total seldom seen (``side`` 1), or seldom short of its whole (``side`` -1)."""

    total: int
    side: int
    mean: float
    variance: float
    episode: float


class Estimator:
    """One policy's estimates, from ``totals`` with a row a replication.

    ``episodes`` sizes one episode of each total that chance could make rare. The totals from
    ``first_level`` on are times spent between levels.
    """

    def __init__(
        self,
        totals: Floats,
        regression: Regression,
        ratios: dict[str, Ratio],
        episodes: dict[int, float],
        tolerance: float,
        first_level: int,
    ) -> None:
        totals, rows = totals.copy(), len(totals)
        for index in (column.ON_HAND, column.BACKLOG):
            totals[totals[:, index] <= tolerance * totals[:, column.TIME], index] = 0.0
        exact_hits = np.abs(totals[:, column.UNDERSHOOT]) <= tolerance * totals[:, column.ORDERS]
        totals[exact_hits, column.UNDERSHOOT] = 0.0
        totals[:, first_level:] = np.cumsum(totals[:, first_level:], axis=1)
        self._levels = range(first_level, totals.shape[1])
        self._ratios, self._degrees = ratios, regression.degrees
        self._means, self._errors = regression.fit(totals)
        self._by_chance, self._blur = bool(episodes), tolerance * float(self._means[column.TIME])
        self._seldom: list[_Seldom] = []
        wholes = WHOLES if column.ON_HAND in episodes else {}
        if episodes:
            levels = self._levels
            spell = episodes.get(column.EMPTY, episodes[column.SHORT] * self._time_per_unit)
            episodes = episodes | dict.fromkeys(levels, spell)
            wholes = wholes | dict.fromkeys(levels, column.TIME)
        for index, episode in episodes.items():
            sides = {1: totals[:, index]}
            if index in wholes:
                whole = totals[:, wholes[index]]
                sides[-1] = np.where(whole - sides[1] > 1e-9 * whole, whole - sides[1], 0.0)
            for side, values in sides.items():
                mean = float(values.sum()) / rows
                variance = float(np.square(values - mean).sum()) / (rows * max(rows - 1, 1))
                if mean**2 <= FEW * variance:
                    self._seldom.append(_Seldom(index, side, mean, variance, episode / rows))
                    if side == 1:  # slopes cannot be fitted to a few episodes
                        self._means[index] = mean
                        self._errors[:, index] = (values - mean) / math.sqrt(rows * (rows - 1) or 1)

    @cached_property
    def _time_per_unit(self) -> float:
        return float(self._means[column.TIME] / (self._means[column.DEMAND] or 1.0))

    def seen(self, total: int) -> str:
        """Whether a total that can occur was seen "never", "seldom" or "often"."""
        for seldom in self._seldom:
            if (seldom.total, seldom.side) == (total, 1):
                return "seldom" if seldom.mean else "never"
        return "often"

    def linearised(self, metric: str) -> tuple[float, Floats]:
        values, errors = self._linearised([self._ratios[metric]])
        return float(values[0]), errors[:, 0]

    def _linearised(self, ratios: list[Ratio]) -> tuple[Floats, Floats]:
        """The ratios, and a column of errors for each by the delta method."""
        weights = np.zeros((len(self._means), len(ratios)))
        for place, ratio in enumerate(ratios):
            for index, weight in ratio.weights.items():
                weights[index, place] = weight
        wholes = [ratio.per for ratio in ratios]
        seen = self._means[wholes] > 0
        per = np.where(seen, self._means[wholes], math.inf)
        values = self._means @ weights / per
        errors = (self._errors @ weights - values * self._errors[:, wholes]) / per
        return np.where(seen, values, 1.0), errors

    def estimates(self, confidence: float) -> dict[str, Estimate]:
        """All metrics, less those per order where there was none."""
        ordered = self._means[column.ORDERS] > 0
        per_order = column.ORDERS, column.ORDERED
        names = [
            name for name, ratio in self._ratios.items() if ordered or ratio.per not in per_order
        ]
        estimates = self._estimates([self._ratios[name] for name in names], confidence)
        return dict(zip(names, estimates, strict=True))

    def stock_cdf(self, confidence: float) -> list[Estimate]:
        levels = self._levels
        return self._estimates([Ratio({index: 1.0}, most=1.0) for index in levels], confidence)

    def _estimates(self, ratios: list[Ratio], confidence: float) -> list[Estimate]:
        tail = (1 - confidence) / 2
        quantile = float(-special.stdtrit(self._degrees, tail))
        beyond: dict[int, list[float]] = {}  # how far past the normal interval a total may lie
        for total, side, mean, variance, episode in self._seldom:
            normal = mean + quantile * math.sqrt(variance)
            extra = max(upper_bound(mean, variance, episode, tail) - normal, 0.0)
            beyond.setdefault(total, []).append(side * extra)
        values, errors = self._linearised(ratios)
        found = zip(ratios, values.tolist(), np.linalg.norm(errors, axis=0).tolist(), strict=True)
        return [self._estimate(*each, quantile, beyond) for each in found]

    def _estimate(
        self,
        ratio: Ratio,
        value: float,
        stderr: float,
        quantile: float,
        beyond: dict[int, list[float]],
    ) -> Estimate:
        per = float(self._means[ratio.per])
        if per <= 0:  # a share of nothing: none of it failed, and it could be anything
            return Estimate(value, 0.5, 0.0, 1.0)
        down, up, rounding = 0.0, 0.0, _ROUNDING * abs(value)
        for index, weight in ratio.weights.items():
            for extra in beyond.get(index, ()) if index != ratio.per else ():
                shift = weight * extra / per
                down, up = down + max(-shift, 0.0), up + max(shift, 0.0)
            if index in _LEVELS and self._means[index]:
                rounding += abs(weight) * self._blur / per
        width = max(quantile * stderr, rounding)
        if self._by_chance:  # controls can explain a metric wholly
            stderr = width / quantile
        low, mean, high = (
            min(max(end, ratio.least), ratio.most) + 0.0
            for end in (value - width - down, value, value + width + up)
        )
        return Estimate(mean, stderr + max(down, up) / quantile, low, high)
