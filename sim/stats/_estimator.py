"""The one estimator above all engines: every metric is a ratio of totals.

Its interval is Student's, by the delta method (Law, Simulation Modeling and Analysis, chapter 9),
on means that control variates have adjusted. Rare events then widen it. So does a plain skew, on
its long side, by the first term of the t statistic's Cornish-Fisher expansion: Johnson (1978),
Modified t tests and confidence intervals for asymmetrical populations, JASA 73, 536-544.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.engines import _rules as column
from sim.model import Floats
from sim.stats._estimate import Estimate
from sim.stats._layout import Layout, Rarity, Ratio, Ratios
from sim.stats._metrics import WHOLES
from sim.stats._rare import FEW, upper_bound
from sim.stats._regression import Regression

_ROUNDING = 1e-10  # no interval is narrower than this share of its value
_WHOLLY = 1e-9  # of a whole: a part that falls short of it by less is all of it
_USUAL = 0.95  # the confidence of the half-widths against which a drift is judged
_SKEWED = 2 * math.sqrt(6)  # over the count of rows: two standard errors of their mean's skewness


def _skew_reach(errors: Floats, quantile: float) -> Floats:
    """How much further each mean's interval must reach: upwards if positive, else downwards."""
    stderrs = np.linalg.norm(errors, axis=0)
    scaled = errors / np.where(stderrs > 0, stderrs, 1.0)
    skews = (scaled * scaled * scaled).sum(axis=0)
    skews *= np.abs(skews) > _SKEWED / len(errors)
    return np.asarray(stderrs * np.clip(skews * (2 * quantile**2 + 1) / 6, -quantile, quantile))


class _Seldom(NamedTuple):
    """A total seldom seen (``side`` 1), or seldom short of its whole (``side`` -1)."""

    total: int
    side: int
    mean: float
    variance: float
    episode: float


class Estimator:
    """One variant's estimates, from ``totals`` with a row a replication.

    ``rarities`` are those that the run has seldom met, each with the count to expect in it.
    """

    def __init__(
        self,
        totals: Floats,
        regression: Regression,
        layout: Layout,
        rarities: Sequence[tuple[Rarity, float]] = (),
    ) -> None:
        self.layout, self.degrees, self._rarities = layout, regression.degrees, rarities
        totals = self.cleaned(totals)
        self._rows, self._estimated = len(totals), dict[tuple[float, bool], dict[str, Estimate]]()
        self._means, self._errors = regression.fit(totals)
        self._seldom = self._find_seldom(totals)
        self.values = layout.matrix.values(self._means)

    def cleaned(self, totals: Floats) -> Floats:
        """A copy without the rounding errors of stock, and with times below levels summed up."""
        layout, totals = self.layout, totals.copy()
        stocks, hits = (
            layout.columns(column.ON_HAND, column.BACKLOG),
            layout.columns(column.UNDERSHOOT),
        )
        totals[..., stocks] *= totals[..., stocks] > layout.tolerance * totals[..., :1]
        orders = totals[..., layout.columns(column.ORDERS)]
        totals[..., hits] *= np.abs(totals[..., hits]) > layout.tolerance * orders
        if layout.levels:
            totals[..., layout.levels] = np.cumsum(totals[..., layout.levels], axis=-1)
        return totals

    def _find_seldom(self, totals: Floats) -> list[_Seldom]:
        layout, rows = self.layout, self._rows
        episodes = dict(layout.episodes)
        wholes = {
            first + part: first + whole
            for first in layout.sites.values()
            for part, whole in WHOLES.items()
            if first + column.ON_HAND in episodes and first + part in episodes
        }
        if episodes and layout.levels:
            time_per_unit = self._means[column.TIME] / (self._means[column.DEMAND] or 1.0)
            spell = episodes.get(column.EMPTY, episodes[column.SHORT] * float(time_per_unit))
            episodes |= dict.fromkeys(layout.levels, spell)
            wholes |= dict.fromkeys(layout.levels, column.TIME)
        whole = totals[:, list(wholes.values())]
        rest = whole - totals[:, list(wholes)]
        values = np.hstack((totals[:, list(episodes)], rest * (rest > _WHOLLY * whole)))
        means = values.mean(axis=0)
        errors = (values - means) / math.sqrt(rows * (rows - 1) or 1)
        variances, indices = np.square(errors).sum(axis=0), [*episodes, *wholes]
        found = []
        for place in np.flatnonzero(means**2 <= FEW * variances).tolist():
            index, side = indices[place], 1 if place < len(episodes) else -1
            mean, variance = float(means[place]), float(variances[place])
            found.append(_Seldom(index, side, mean, variance, episodes[index] / rows))
            if side == 1:  # slopes cannot be fitted to a few episodes
                self._means[index], self._errors[:, index] = mean, errors[:, place]
        return found

    @cached_property
    def seldom(self) -> dict[int, bool]:
        """The totals that can occur and were seldom seen, and whether they were seen at all."""
        return {each.total: each.mean > 0 for each in self._seldom if each.side == 1}

    def linearised(self, metric: str) -> tuple[float, Floats]:
        """The metric, and its error in each replication."""
        ratios = Ratios([self.layout.ratios[metric]])
        value = np.nan_to_num(ratios.values(self._means), nan=1.0)
        return float(value[0]), self._deviations(ratios, self._errors)[:, 0]

    def _deviations(self, ratios: Ratios, changes: Floats) -> Floats:
        """What small ``changes`` in the mean totals do to the ratios: the delta method."""
        per = self._means[ratios.per]
        per = np.where(per > 0, per, math.inf)
        return (
            ratios.sums(changes) - ratios.sums(self._means) / per * changes[..., ratios.per]
        ) / per

    def differences(self, gaps: Floats, length: float) -> Floats:
        """What ``gaps`` between the totals of two stretches of that length are in each metric."""
        return self._deviations(self.layout.matrix, gaps * (self._means[column.TIME] / length))

    @cached_property
    def half_widths(self) -> Floats:
        mean, _, low, high = self._intervals(self.layout.matrix, _USUAL)
        return np.asarray(np.maximum(high - mean, mean - low))

    def estimates(self, confidence: float, skew: bool = True) -> dict[str, Estimate]:
        """All metrics, less those per order where there was none.

        Paired differences want no allowance for ``skew``, most of which cancels from them.
        """
        if (key := (confidence, skew)) not in self._estimated:
            found = self._intervals(self.layout.matrix, confidence, skew).T.tolist()
            each = zip(self.layout.ratios, found, np.isnan(self.values).tolist(), strict=True)
            self._estimated[key] = {name: Estimate(*row) for name, row, no in each if not no}
        return dict(self._estimated[key])

    def stock_cdf(self, confidence: float) -> list[Estimate]:
        ratios = Ratios(Ratio({index: 1.0}, most=1.0) for index in self.layout.levels)
        return [Estimate(*row) for row in self._intervals(ratios, confidence).T.tolist()]

    def _beyond(self, quantile: float, tail: float) -> Floats:
        """How far each total may lie past its normal interval: above it, and below."""
        extras = np.zeros((2, len(self._means)))
        for total, side, mean, variance, episode in self._seldom:
            normal = mean + quantile * math.sqrt(variance)
            extras[int(side < 0), total] = max(
                upper_bound(mean, variance, episode, tail) - normal, 0
            )
        return extras

    def _least_errors(self, ratios: Ratios, values: Floats) -> Floats:
        """The error that the Poisson counts of rarities give each numerator, seen or not."""
        weights = ratios.weights.copy()
        weights[ratios.starts] -= values
        variances = np.zeros(len(values))
        for rarity, count in self._rarities:
            effects = np.zeros(len(self._means))
            effects[list(rarity.effects)] = list(rarity.effects.values())
            variances += count * np.square(ratios.sums(effects, np.abs(weights)) / self._rows)
        return np.sqrt(variances)

    def _intervals(self, ratios: Ratios, confidence: float, skew: bool = True) -> Floats:
        """Rows of means, standard errors, lower ends and upper ends."""
        layout, tail = self.layout, (1 - confidence) / 2
        quantile = float(-special.stdtrit(self.degrees, tail))
        values, seen = np.nan_to_num(ratios.values(self._means)), self._means[ratios.per] > 0
        per = np.where(seen, self._means[ratios.per], math.inf)
        errors = self._deviations(ratios, self._errors)
        stderrs, reach = np.linalg.norm(errors, axis=0), skew * _skew_reach(errors, quantile)
        if self._rarities:
            stderrs = np.maximum(stderrs, self._least_errors(ratios, values) / per)
        weights = ratios.weights.copy()
        weights[ratios.starts] = 0.0
        extras = self._beyond(quantile, tail)
        up, down = ratios.sums(extras, np.maximum(weights, 0)) / per
        up, down = (up, down) + ratios.sums(extras[::-1], np.maximum(-weights, 0)) / per
        blur = np.zeros(len(self._means))
        stocks = layout.columns(column.ON_HAND, column.BACKLOG, column.POSITION)
        blur[stocks] = layout.tolerance * self._means[column.TIME] * (self._means[stocks] != 0)
        rounding = _ROUNDING * np.abs(values) + ratios.sums(blur, np.abs(weights)) / per
        widths = np.maximum(quantile * stderrs, rounding)
        if layout.episodes:  # controls can explain a metric wholly
            stderrs = widths / quantile
        below, above = widths + np.maximum(down, -reach), widths + np.maximum(up, reach)
        ends = np.array([values, values - below, values + above])
        means, lows, highs = np.clip(ends, ratios.least, ratios.most) + 0.0
        found = np.array([means, stderrs + np.maximum(down, up) / quantile, lows, highs])
        found[1:, ~seen] = [[0.5], [0.0], [1.0]]  # a share of nothing could be anything
        return found
