"""The rule that a plan is held against: a mean plus z standard deviations of demand.

Both are over the lead time and one period (Silver, Pyke and Thomas 2017, chapters 3 and 6).
"""

from dataclasses import dataclass

import numpy as np

from experiments.history._cells import Mask
from experiments.history._demand import Demand
from experiments.history._past import Past
from experiments.history._periods import Ints, Rows
from sim.model import Floats

_SMOOTHING = 0.1  # the usual constant


@dataclass(frozen=True)
class Textbook:
    """Figures of one period's demand, with a row a plan and a column an item."""

    mean: Floats
    variance: Floats
    whole: Mask

    def levels(self, z: float, items: Ints, lead_time: Floats) -> Floats:
        cover = lead_time[items] + 1
        safety_stock = z * np.sqrt(cover * self.variance[:, items])
        levels = np.maximum(cover * self.mean[:, items] + safety_stock, 0)
        return np.where(self.whole[:, items], np.ceil(levels - 1e-9), levels)


def made_once(demand: Demand) -> Textbook:
    """The mean and the variance of each item's record."""
    figures = np.zeros((3, 1, demand.totals.shape[0]))
    for item in np.flatnonzero(np.diff(demand.sale_starts)).tolist():
        totals = demand.record(item)
        totals = totals[~np.isnan(totals)]
        variance = totals.var(ddof=1) if len(totals) > 1 else 0.0
        figures[:, 0, item] = totals.mean(), variance, np.all(totals % 1 == 0)
    return Textbook(figures[0], figures[1], figures[2] > 0)


def made_again(rows: Rows, days: range, lead_time: Floats) -> Textbook:
    """An exponentially smoothed mean and its errors, as known on each of some days.

    The first periods are averaged plainly. The errors are all those so far of the forecast over the
    lead time and one period: a short memory would forget rare orders, and flatter the plan.
    """
    past, items = Past(rows), np.arange(len(rows.items))
    delay = np.ceil(np.nan_to_num(lead_time)).astype(int)
    mean, demanded, squares = np.zeros((3, rows.periods + 1, len(items)))
    seen = np.zeros(mean.shape, dtype=np.int32)
    figures, whole = np.zeros((2, len(days), len(items))), np.ones((len(days), len(items)), bool)
    for row, today in enumerate(days):
        for now in range(past.move_to(today), today):
            known = ~np.isnan(past.totals[now])
            sold = np.where(known, past.totals[now], mean[now])
            seen[now + 1], demanded[now + 1] = seen[now] + known, demanded[now] + sold
            weight = np.maximum(1 / (seen[now] + 1), _SMOOTHING)
            mean[now + 1] = mean[now] + weight * (sold - mean[now])
            review = np.maximum(now - delay, 0), items
            error = demanded[now + 1] - demanded[review] - (delay + 1) * mean[review]
            squares[now + 1] = squares[now] + known * (seen[now] > delay) * error**2 / (delay + 1)
            whole[row] &= ~(past.totals[now] % 1 > 0)
        figures[:, row] = mean[today], squares[today] / np.maximum(seen[today] - delay - 1, 1)
        if (short := seen[today] <= delay + 1).any():  # no forecast has had its outcome yet
            gaps = np.nan_to_num(past.totals[:today, short] - mean[today, short])
            figures[1, row, short] = (gaps**2).sum(axis=0) / np.maximum(seen[today, short] - 1, 1)
    return Textbook(figures[0], figures[1], np.logical_and.accumulate(whole))
