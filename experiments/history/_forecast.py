"""Forecasts of all items at once, brought up to date one period at a time.

Several exponential smoothers run side by side: fast and slow, with and without a damped trend
(Gardner and McKenzie 1985) and a yearly season. One more is the chance of a sale times its size
(Croston 1972). Each weighs by the Poisson deviance of its forecasts so far, on the item itself and
on all items (Cesa-Bianchi and Lugosi 2006, chapter 2), so a trend or a season counts only as far
as it has helped.

Arrays end in an axis of items. Those of smoothers start with two rows: without the yearly season,
and with it.
"""

from dataclasses import dataclass

import numpy as np

from experiments.history._cells import Mask
from experiments.history._pooling import shrunk
from experiments.history._seasons import WEEK, YEARS, Season, season_of
from sim.model import Floats

_ALPHAS = np.array([0.5, 0.25, 0.12, 0.05, 0.02, 0.006, 0.0])[:, None]  # the last is the plain mean
_FAST, _SLOW = slice(1, 4), slice(2, 5)  # pairs of smoothers whose gap gives a slope
_TRENDS = 3
_DAMPING = 0.9  # of a slope, each period
_LOWEST = 0.02  # of the plain mean: a forecast of nothing could never be scored

# These were chosen together, on real histories: see docs/histories.md.
_LEARNING_RATE = 0.5  # below 1, as the forecasts that are scored overlap
_WORST_SCORE = 6.0  # in one period, so that one order cannot choose the smoother
_POOL_ITEMS = 40.0  # the items that all items' scores are worth, at most

_MEMORY = 250.0  # sales, for sizes and forecast errors
_POOL_SALES = 20.0  # that the spread among items of like size is worth, at most
_THIN_SALES = 15.0  # that an intermittent item needs before its errors say as much as its sizes
_GEOMETRIC = 0.7  # the weight of the mean size that comes from logarithms, which outliers move less
_FEW_SALES = 0.7  # off the log-variance over the root of the sales: thin records were overstocked
_TAYLOR = 0.7  # the variance grows as the mean to at most 1 plus this power (Taylor 1961)
_FARTHEST = 4.0  # times the level at which errors were seen, beyond which that power is not trusted
_UNLIKE = 3.0  # standard deviations from the usual size, past which two sales stand alone
_USUAL_SPREAD = 0.5  # the squared cv of sizes, where nothing else is known


def fading(period: int) -> float:
    """What the past keeps of its weight. The last third of any record then holds 70% of it."""
    return (period / (period + 1)) ** 2


@dataclass(frozen=True)
class Record:
    """All that is kept of the periods before `period`."""

    period: int
    sums: Floats  # of demand, discounted by each smoother
    weights: Floats  # the same sums of seasonal indices, and ...
    ages: Floats  # ... of those times their age
    earlier: Floats  # recent forecasts and their logarithms, averaged over about a lead time
    scores: Floats
    pooled_scores: Floats
    periods: Floats  # on record
    sales: Floats  # periods with demand
    quiet: Floats  # periods since the last of them
    sizes: Floats  # discounted sums of 1, log, log squared, size and size squared
    errors: Floats  # discounted sums of squared errors, the demand they are about, and its level
    whole: Mask
    week: Season | None
    years: tuple[Season | None, ...]

    @classmethod
    def empty(cls, items: int, period: str) -> "Record":
        smoothers, candidates = np.zeros((2, len(_ALPHAS), items)), len(_ALPHAS) + 1 + _TRENDS
        scores, counts = np.zeros((2, candidates, items)), np.zeros(items)
        return cls(
            *(0, smoothers, smoothers, smoothers, np.array([scores, scores]), scores),
            *(np.zeros((2, candidates, 1)), counts, counts, counts),
            *(np.zeros((5, items)), np.zeros((3, items)), np.ones(items, dtype=bool)),
            *(None, (None,) * len(YEARS[period])),
        )


class Forecast:
    """What a record says of the coming periods. `dispersion` is their variance over their mean."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.chance = record.sales / np.maximum(record.periods, 1)
        size, spread = _sizes(record)
        weights = np.maximum(record.weights, 1e-9)
        levels, ages = record.sums / weights, record.ages / weights
        self.mean, fast = levels[0, -1], levels[:, _FAST]
        slopes = (fast - levels[:, _SLOW]) / np.maximum(ages[:, _SLOW] - ages[:, _FAST], 1)
        trended = _within_twice(fast + slopes * ages[:, _FAST], fast)
        by_size = np.broadcast_to(self.chance * size, (2, 1, len(size)))
        self._levels = np.concatenate([levels, by_size, trended], axis=1)
        np.maximum(self._levels, _LOWEST * self.mean, out=self._levels)
        scores = _LEARNING_RATE * (record.scores + record.pooled_scores)
        shares = np.exp(scores.min(axis=(0, 1)) - scores)
        self._shares = shares / shares.sum(axis=(0, 1))
        self._level = np.einsum("sci,sci->si", self._shares, self._levels)[:, None]
        self._slope = np.einsum("sci,sci->si", self._shares[:, -_TRENDS:], slopes)[:, None]

        from_sizes = np.maximum(size * (1 + spread - self.chance), 1e-9 * size)
        from_sizes *= np.exp(-_FEW_SALES * (1 - self.chance) / np.sqrt(np.maximum(record.sales, 1)))
        from_errors = record.errors[0] / np.maximum(record.errors[1], 1e-100)
        count = record.sizes[0]
        needed = (2 + _THIN_SALES * (1 - self.chance)) * np.minimum(
            (count * from_errors / from_sizes + 1) / (count + 1), 1
        )
        trust = np.sqrt(self.chance) * np.maximum(count - 1, 0) / (count + needed)
        self.dispersion = np.maximum(trust * from_errors + (1 - trust) * from_sizes, 1e-9 * size)

    def path(self, count: int) -> Floats:
        """Mean demand in the next periods, a row each."""
        steps = np.cumsum(_DAMPING ** np.arange(count))[:, None]
        levels = _within_twice(self._level + self._slope * steps, self._level)
        return np.asarray((levels * self._indices(count)).sum(axis=0))

    def variance(self, means: Floats) -> Floats:
        """Of periods with these means. Steady sellers' errors grow faster than Poisson's do."""
        _, volume, levels = self.record.errors
        growth = np.divide(means * volume, levels, out=np.ones_like(means), where=levels > 0)
        power = _TAYLOR * self.chance**2 * (1 - self.record.whole / np.maximum(self.dispersion, 1))
        return np.asarray(
            means * self.dispersion * np.clip(growth, 1 / _FARTHEST, _FARTHEST) ** power
        )

    def _indices(self, count: int) -> Floats:
        periods = self.record.period + np.arange(count)
        indices = np.ones((2, count, len(self.mean)))
        if self.record.week:
            indices *= self.record.week.at(periods)
        for season in filter(None, self.record.years):
            indices[1] *= season.at(periods)
        return indices

    def after(self, totals: Floats, expected: Floats, lead_time: Floats, unit: str) -> Record:
        """The record one period on. `expected` is the forecast of that period which was used."""
        old, today = self.record, self.record.period + 1
        known = ~np.isnan(totals[old.period])
        demand = np.where(known, totals[old.period], 0.0)
        sold, scored, indices = demand > 0, known & (old.sales > 0), self._indices(1)

        # Stock rests on forecasts that are up to a lead time old, so those are the ones to score.
        levels = self._levels + 1e-6 * self.dispersion
        step = np.where(old.earlier[0, 0, 0] > 0, 1 / (1 + lead_time), old.sales > 0)
        earlier = old.earlier + step * (np.array([levels, np.log(levels)]) - old.earlier)
        scores = earlier[0] * indices - demand * (earlier[1] + np.log(indices + 1e-6))
        scores -= np.einsum("sci,sci->i", self._shares, scores)
        scores = np.clip(scores * (scored / self.dispersion), -_WORST_SCORE, _WORST_SCORE)
        count = int(scored.sum())
        pooled = _POOL_ITEMS * max(count - 1, 0) / (count + _POOL_ITEMS) / max(count, 1)

        kept, remembered, log = 1 - _ALPHAS * known, 1 - sold / _MEMORY, np.log(demand + ~sold)
        volume = (demand + expected) / 2
        errors = np.array([(demand - expected) ** 2, volume, volume * expected])
        weekly = unit == "day" and today % WEEK.refreshed == 0
        return Record(
            period=today,
            sums=kept * old.sums + demand,
            weights=kept * old.weights + indices * known,
            ages=kept * (old.ages + old.weights * known),
            earlier=earlier,
            scores=fading(old.period) * old.scores + scores,
            pooled_scores=fading(old.period) * old.pooled_scores
            + pooled * scores.sum(axis=2, keepdims=True),
            periods=old.periods + known,
            sales=old.sales + sold,
            quiet=(old.quiet + known) * ~sold,
            sizes=remembered * old.sizes + np.array([sold, log, log**2, demand, demand**2]),
            errors=remembered * old.errors + scored * errors,
            whole=old.whole & (demand % 1 == 0),
            week=season_of(totals[:today], WEEK) if weekly else old.week,
            years=tuple(
                season if today % cycle.refreshed else season_of(totals[:today], cycle)
                for cycle, season in zip(YEARS[unit], old.years, strict=True)
            ),
        )


def _within_twice(values: Floats, level: Floats) -> Floats:
    """No trend more than halves or doubles a level."""
    return np.asarray(np.minimum(np.maximum(values, level / 2), level * 2))


def _sizes(record: Record) -> tuple[Floats, Floats]:
    """Each item's mean demand in a period that has any, and its squared cv."""
    count, logs, log_squares, sums, squares = record.sizes
    count, freedom, active = np.maximum(count, 1), np.maximum(count - 1, 0), record.sales > 0
    log_size, size = logs / count, np.where(active, sums / count, 1.0)
    # Spreads are borrowed only from items whose sizes are within a factor of e squared.
    group = np.clip(log_size / 2 + 20, 0, 40).astype(np.intp)
    say = freedom / (freedom + 5)  # a long record must not speak for all
    others = np.maximum(np.bincount(group, say)[group] - say, 0)

    def pooled(deviations: Floats) -> Floats:
        own = np.maximum(deviations, 0) / np.maximum(freedom, 1e-9) * (freedom > 0)
        usual = (np.bincount(group, say * own)[group] - say * own + _USUAL_SPREAD) / (others + 1)
        return shrunk(own, freedom, usual, 2 + _POOL_SALES * others / (others + 5))

    log_spread, spread = pooled(log_squares - logs * log_size), pooled(squares / size**2 - count)
    # One or two sales say little of a size, so it leans on the others'. With more it stands alone.
    noise, items = log_spread / count, max(int(active.sum()), 1)
    gap = log_size @ active / items - log_size
    between = (max(float((gap**2 - noise) @ active), 0) + 4) / (items + 2)
    most = np.sqrt(noise) / count
    alike = np.exp(-freedom * (gap**2 / (noise + between) / _UNLIKE**2) ** 2)
    pull = np.clip(noise / (noise + between) * gap, -2 * most, most) * alike
    lognormal = np.clip(log_size + (log_spread - noise) / 2 - np.log(size), -1, np.sqrt(noise))
    return size * np.exp(_GEOMETRIC * lognormal + pull), spread
