"""Demand by period as it was known on each day: a cancellation changes the past when it comes."""

import numpy as np

from experiments.history._demand import cancellations, conventions, in_order
from experiments.history._periods import Rows
from sim.model import ModelError

MAX_FORECAST_CELLS = 60_000_000  # items times periods: each takes about 40 bytes


class Past:
    """`totals` has a row a period and a column an item, with NaN where demand is unknown."""

    def __init__(self, rows: Rows) -> None:
        shape = rows.periods, len(rows.items)
        if shape[0] * shape[1] > MAX_FORECAST_CELLS:
            raise ModelError(
                f"{shape[1]:,} items over {shape[0]:,} {rows.period}s is past the limit of "
                f"{MAX_FORECAST_CELLS:,} in all; split the file, or choose a longer --period",
                "replan",
            )
        item, time, quantity = in_order(rows, 0, rows.periods)
        period, sold, blank = time.astype(np.int64), quantity > 0, np.isnan(quantity)
        cell = period * shape[1] + item
        self.totals = np.zeros(shape)
        np.add.at(self.totals.ravel(), cell[sold], quantity[sold])
        self._blanks = np.setdiff1d(cell[blank], cell[~blank]) if blank.any() else cell[:0]
        self._blanks_unknown = conventions(item, period, quantity, rows.periods)[1]
        sales, reversals = cancellations(item, time, quantity, rows.period)
        order = np.argsort(period[reversals], kind="stable")
        self._cancelled = cell[sales][order], quantity[sales][order], period[reversals][order]
        self._today, self._unknown = 0, False
        # The most periods by which a cancellation reaches back.
        self.reach = int((period[reversals] - period[sales]).max(initial=0))

    def move_to(self, today: int) -> int:
        """Learn from the rows before period `today`, and return the first period that changes."""
        changed, cells = self._today, self.totals.ravel()
        news = slice(*np.searchsorted(self._cancelled[2], [self._today, today]))
        for cell, size in zip(self._cancelled[0][news], self._cancelled[1][news], strict=True):
            cells[cell] = np.round(cells[cell] - size, 9)
            changed = min(changed, int(cell) // self.totals.shape[1])
        if len(self._blanks) and self._unknown != self._blanks_unknown[today - 1]:
            self._unknown = not self._unknown
            cells[self._blanks] = np.nan if self._unknown else 0.0
            changed = min(changed, int(self._blanks[0]) // self.totals.shape[1])
        self._today = today
        return changed
