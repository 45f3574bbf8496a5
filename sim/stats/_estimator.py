"""The one estimator above both engines: every metric is a ratio of totals."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.engines import _rules as column
from sim.engines._rules import COLUMNS
from sim.model import METRICS, Costs, Floats
from sim.stats._estimate import Estimate
from sim.stats._rare import FEW, upper_bound
from sim.stats._regression import Regression

_ROUNDING = 1e-10  # no interval is narrower than this share of its value
_LEVELS = (column.ON_HAND, column.BACKLOG, column.POSITION)
_WHOLES = {column.SHORT: column.DEMAND, column.EMPTY: column.TIME, column.FAILED: column.DELIVERIES}


class _Ratio(NamedTuple):
    weights: dict[int, float]
    per: int = column.TIME
    least: float = 0.0
    most: float = math.inf


@lru_cache(maxsize=16)
def _ratios(costs: Costs) -> dict[str, _Ratio]:
    parts = {
        "ordering_cost": {column.ORDERS: costs.order},
        "holding_cost": {column.ON_HAND: costs.holding},
        "backorder_cost": {column.BACKLOG: costs.backorder},
        "shortage_cost": {column.SHORT: costs.shortage},
        "waste_cost": {column.WASTE: costs.waste},
        "purchase_cost": {column.ORDERED: costs.unit},
    }
    cost = {index: weight for part in parts.values() for index, weight in part.items()}
    profit = {column.SOLD: costs.price} | {index: -weight for index, weight in cost.items()}

    def share(failures: int) -> _Ratio:
        return _Ratio({_WHOLES[failures]: 1.0, failures: -1.0}, _WHOLES[failures], most=1.0)

    return {name: _Ratio(weights) for name, weights in parts.items()} | {
        "cost": _Ratio(cost),
        "profit": _Ratio(profit, least=-math.inf),
        "on_hand": _Ratio({column.ON_HAND: 1.0}),
        "backlog": _Ratio({column.BACKLOG: 1.0}),
        "position": _Ratio({column.POSITION: 1.0}, least=-math.inf),
        "order_rate": _Ratio({column.ORDERS: 1.0}),
        "demand_rate": _Ratio({column.DEMAND: 1.0}),
        "shortage_rate": _Ratio({column.SHORT: 1.0}),
        "waste_rate": _Ratio({column.WASTE: 1.0}),
        "fill_rate": share(column.SHORT),
        "ready_rate": share(column.EMPTY),
        "cycle_service": share(column.FAILED),
        "cycle_time": _Ratio({column.TIME: 1.0}, column.ORDERS),
        "order_size": _Ratio({column.ORDERED: 1.0}, column.ORDERS),
        "undershoot": _Ratio({column.UNDERSHOOT: 1.0}, column.ORDERS, least=-math.inf),
        "shortage_per_cycle": _Ratio({column.SHORT: 1.0}, column.ORDERS),
        "waste_per_cycle": _Ratio({column.WASTE: 1.0}, column.ORDERS),
        "held_per_cycle": _Ratio({column.ON_HAND: 1.0}, column.ORDERS),
        "stockout_per_cycle": _Ratio({column.EMPTY: 1.0}, column.ORDERS),
    }


class _Seldom(NamedTuple):
    """A total seldom seen (``side`` 1), or seldom short of its whole (``side`` -1)."""

    total: int
    side: int
    mean: float
    variance: float
    episode: float


class Estimator:
    """One policy's estimates, from ``totals`` with a row a replication.

    ``episodes`` sizes one episode of each total that chance could make rare.
    """

    def __init__(
        self,
        totals: Floats,
        regression: Regression,
        costs: Costs,
        episodes: dict[int, float],
        tolerance: float,
    ) -> None:
        totals, rows = totals.copy(), len(totals)
        for index in (column.ON_HAND, column.BACKLOG):
            totals[totals[:, index] <= tolerance * totals[:, column.TIME], index] = 0.0
        exact_hits = np.abs(totals[:, column.UNDERSHOOT]) <= tolerance * totals[:, column.ORDERS]
        totals[exact_hits, column.UNDERSHOOT] = 0.0
        totals[:, COLUMNS:] = np.cumsum(totals[:, COLUMNS:], axis=1)
        self._ratios, self._degrees = _ratios(costs), regression.degrees
        self._means, self._errors = regression.fit(totals)
        self._by_chance, self._blur = bool(episodes), tolerance * float(self._means[column.TIME])
        self._seldom: list[_Seldom] = []
        wholes = _WHOLES if column.ON_HAND in episodes else {}
        if episodes:
            levels = range(COLUMNS, totals.shape[1])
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

    def _linearised(self, ratios: list[_Ratio]) -> tuple[Floats, Floats]:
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
        names = [name for name in METRICS if ordered or self._ratios[name].per != column.ORDERS]
        estimates = self._estimates([self._ratios[name] for name in names], confidence)
        return dict(zip(names, estimates, strict=True))

    def stock_cdf(self, confidence: float) -> list[Estimate]:
        levels = range(COLUMNS, len(self._means))
        return self._estimates([_Ratio({index: 1.0}, most=1.0) for index in levels], confidence)

    def _estimates(self, ratios: list[_Ratio], confidence: float) -> list[Estimate]:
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
        ratio: _Ratio,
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
