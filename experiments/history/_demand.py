"""From a history's rows to demand by period, with returns, cancellations and blanks dealt with."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from experiments.history._cells import Mask
from experiments.history._periods import DAYS, Ints, Rows
from sim.model import Floats

_CANCELLED_WITHIN_DAYS = 31


@dataclass(frozen=True)
class Demand:
    """Demand over some periods, a row an item."""

    totals: sparse.csr_array
    unknown: sparse.csr_array  # periods left blank
    first: Ints  # each item's record runs from this period ...
    last: Ints  # ... up to this one
    timed: bool  # whether sales have times within their period
    sale_times: Floats  # item by item, in order of time
    sale_sizes: Floats
    sale_starts: Ints

    def record(self, item: int) -> Floats:
        """An item's totals, with NaN for each period that is not on record."""
        totals = np.full(self.totals.shape[1], np.nan)
        totals[self.first[item] : self.last[item] + 1] = 0.0
        sold, blank = (
            slice(*table.indptr[item : item + 2]) for table in (self.totals, self.unknown)
        )
        totals[self.unknown.indices[blank]] = np.nan
        totals[self.totals.indices[sold]] = self.totals.data[sold]
        return totals

    def dense(self, items: Ints) -> Floats:
        """Some items' records, a row each."""
        return np.array([self.record(item) for item in items.tolist()])

    def blocks(self, count: int) -> list[slice]:
        """So many items in parts, each small enough to be held dense."""
        size = max(1, min(250, 1_000_000 // self.totals.shape[1]))
        return [slice(start, start + size) for start in range(0, count, size)]

    def sales(self, item: int) -> tuple[Floats, Floats]:
        """The times and sizes of one item's sales."""
        part = slice(self.sale_starts[item], self.sale_starts[item + 1])
        return self.sale_times[part], self.sale_sizes[part]


def in_order(rows: Rows, start: int, stop: int) -> tuple[Ints, Floats, Floats]:
    """The items, times from `start` and quantities of some periods' rows, item by item."""
    inside = np.flatnonzero((rows.time >= start) & (rows.time < stop))
    inside = inside[np.lexsort((-rows.quantity[inside], rows.time[inside], rows.item[inside]))]
    return rows.item[inside], rows.time[inside] - start, rows.quantity[inside]


def demand_of(rows: Rows, start: int, stop: int, notes: list[str]) -> Demand:
    """Demand in the periods from `start` up to `stop`. No row outside them is looked at."""
    item, time, quantity = in_order(rows, start, stop)
    shape = len(rows.items), stop - start
    period = time.astype(np.int64)
    sold = _sales(item, time, quantity, rows.period, notes)
    timed = len(np.unique(np.round(time[sold] % 1, 9))) > 1

    def by_period(which: Mask, values: Floats) -> sparse.csr_array:
        return sparse.csr_array((values[which], (item[which], period[which])), shape=shape)

    blank, ones = np.isnan(quantity), np.ones(len(item))
    first, last = np.full(shape[0], shape[1]), np.full(shape[0], -1)
    np.minimum.at(first, item, period)
    np.maximum.at(last, item, period)
    bounded, blanks_unknown = (flags[-1] for flags in conventions(item, period, quantity, shape[1]))
    if not bounded:
        first, last = np.zeros_like(first), np.full_like(last, shape[1] - 1)
    unknown = by_period(blank & blanks_unknown, ones)
    unknown = sparse.csr_array(unknown - unknown.multiply(by_period(~blank, ones) > 0))
    unknown.eliminate_zeros()
    if unknown.nnz:
        notes.append(
            f"Blank quantities, left out as unknown and not taken as 0: {blank.sum():,}. "
            "If they mean no demand, give --blanks zero."
        )
    elif blank.any():
        notes.append(f"Blank quantities, taken as no sale: {blank.sum():,}.")
    # Rows of one item at one instant are one sale.
    heads = np.flatnonzero(
        (np.diff(item[sold], prepend=-1) != 0) | (np.diff(time[sold], prepend=-1) != 0)
    )
    sizes = np.add.reduceat(quantity[sold], heads)
    starts = np.searchsorted(item[sold][heads], np.arange(shape[0] + 1))
    totals = by_period(sold, quantity)
    return Demand(totals, unknown, first, last, timed, time[sold][heads], sizes, starts)


def conventions(item: Ints, period: Ints, quantity: Floats, periods: int) -> tuple[Mask, Mask]:
    """How the history writes, as far as its rows up to the end of each period show.

    First, whether it writes its zeros out, and so shows when each item's record starts and ends.
    Second, whether its blanks are unknown, and do not stand for zeros as in a pivot table.
    """

    def so_far(counts: NDArray[Any], at: Ints = period) -> Floats:
        return np.asarray(np.cumsum(np.bincount(at, counts, periods)), dtype=float)

    new = np.diff(item, prepend=-1) != 0
    steps = np.where(new, 1, np.diff(period, prepend=0))
    complete = so_far(steps > 0) >= np.maximum(0.95 * so_far(steps), 3 * so_far(new))
    zeros, filled = so_far(quantity == 0), np.flatnonzero(~np.isnan(quantity))
    among = so_far((np.diff(filled) - 1) * (np.diff(item[filled]) == 0), period[filled[1:]])
    pivot = among > np.maximum(0.02 * so_far(~np.isnan(quantity)), np.maximum(3 * zeros, 2))
    return complete & (zeros > 0.01 * so_far(np.ones(len(item)))), complete & ~pivot


def cancellations(item: Ints, time: Floats, quantity: Floats, period: str) -> tuple[Ints, Ints]:
    """The sales that an equal negative row soon follows, and those rows."""
    negative = quantity < 0
    window = max(1.0, _CANCELLED_WITHIN_DAYS / DAYS.get(period, _CANCELLED_WITHIN_DAYS))
    open_sales: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    pairs = []
    suspect = np.isin(item, item[negative]) & np.isin(np.abs(quantity), -quantity[negative])
    for row in np.flatnonzero(suspect).tolist():
        earlier = open_sales[item[row], abs(quantity[row])]
        if quantity[row] > 0:
            earlier.append(row)
        elif earlier and time[row] - time[earlier[-1]] <= window:
            pairs.append((earlier.pop(), row))
    sales, reversals = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return sales, reversals


def _sales(item: Ints, time: Floats, quantity: Floats, period: str, notes: list[str]) -> Mask:
    """Which rows are demand: the positive ones, less those that a later row cancels."""
    sold, negative = quantity > 0, quantity < 0
    cancelled = cancellations(item, time, quantity, period)[0]
    sold[cancelled] = False
    units = quantity[cancelled].sum()
    within = f"{_CANCELLED_WITHIN_DAYS} days" if period in ("day", "week") else f"one {period}"
    if len(cancelled):
        notes.append(
            f"Sales left out as cancelled, as an equal negative row follows within {within}: "
            f"{len(cancelled):,} ({units:,.10g} units)."
        )
    if returns := negative.sum() - len(cancelled):
        notes.append(
            "Negative rows left out as returns, which neither lower demand nor add to stock: "
            f"{returns:,} ({-quantity[negative].sum() - units:,.10g} units)."
        )
    return sold
