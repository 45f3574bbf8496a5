"""From a history's rows to demand by period, with returns, cancellations and blanks dealt with."""

import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from experiments.history._cells import MAX_CELLS, text_of
from experiments.history._read import read_history
from experiments.history._reader import item_order
from sim.model import Floats, ModelError

History = pd.DataFrame | str | os.PathLike[str]
Ints = NDArray[np.int64]

MAX_ITEMS = 500_000
MAX_PERIODS = 50_000
_DAYS = {"day": 1.0, "week": 7.0, "month": 30.5, "quarter": 91.5, "year": 366.0}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_CANCELLED_WITHIN_DAYS = 31


@dataclass(frozen=True)
class Rows:
    """A history's rows, with time counted in periods from the start of the first."""

    frame: pd.DataFrame
    items: list[str]
    item: Ints  # positions in `items`
    time: Floats
    quantity: Floats
    period: str  # "day", "week", ..., or "period" where time is a plain number
    periods: int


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

    def sales(self, item: int) -> tuple[Floats, Floats]:
        """The times and sizes of one item's sales."""
        part = slice(self.sale_starts[item], self.sale_starts[item + 1])
        return self.sale_times[part], self.sale_sizes[part]


def rows_of(history: History, period: str | None, notes: list[str]) -> Rows:
    """Check a history, reading it first if it is a path, and find its periods."""
    frame = history if isinstance(history, pd.DataFrame) else read_history(history)
    notes += frame.attrs.get("notes", [])
    for name in ("item", "time", "quantity"):
        if list(frame.columns).count(name) != 1:
            raise ModelError(f"history: needs one column {name!r}, and has {list(frame.columns)}")
    if not 0 < len(frame) <= MAX_CELLS:
        raise ModelError(f"history: has {len(frame):,} rows; it needs from 1 to {MAX_CELLS:,}")
    for name in ("item", "time"):
        _refuse(frame, name, frame[name].isna().to_numpy(), "is missing")
    codes, distinct = pd.factorize(frame["item"])
    if len(distinct) > MAX_ITEMS:
        raise ModelError(f"history: {len(distinct):,} items is past the limit of {MAX_ITEMS:,}")
    names = [text_of(code) if isinstance(code, float) else str(code) for code in distinct]
    items = sorted(set(names), key=item_order)
    quantity = pd.to_numeric(frame["quantity"], errors="coerce").to_numpy(float, na_value=np.nan)
    spoilt = ~(np.abs(quantity) < 1e15) & frame["quantity"].notna().to_numpy()
    _refuse(frame, "quantity", spoilt, "is not a number below 1e15")
    quantity = np.where(np.abs(quantity) < 1e-12, 0.0, quantity)  # what rounding leaves of a zero
    time, period, grain = _clock(frame, period)
    if not time.max() < MAX_PERIODS:
        raise ModelError(
            f"history: from {frame['time'].min()} to {frame['time'].max()} is past the limit of "
            f"{MAX_PERIODS:,} periods; look for a mistyped time, or choose a longer --period"
        )
    _check_gaps(frame, time, period, notes)
    # Where periods are longer than the history's own, the two at the ends may be cut short.
    start = int(grain < 1 and time.min() > 0.2)
    periods = int(time.max()) + 1 - start - int(grain < 1 and time.max() % 1 + grain < 0.8)
    if periods < 1:
        raise ModelError(f"the history does not cover one whole {period}", "period")
    if periods <= int(time.max()):
        notes.append(f"A {period} at either end that is only partly covered is left out.")
    time = time - start
    notes.append(
        f"The history covers {periods:,} {period}s. Stock is reviewed once a {period}, and lead "
        f"times, rates and costs are counted in {period}s."
    )
    item = pd.Index(items).get_indexer(pd.Index(names))[codes].astype(np.int64)
    return Rows(frame, items, item, time, quantity, period, periods)


def _refuse(frame: pd.DataFrame, column: str, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        value = frame[column].iloc[row]
        raise ModelError(f"history: row {frame.index[row]}: the {column}, {value}, {problem}")


def _clock(frame: pd.DataFrame, period: str | None) -> tuple[Floats, str, float]:
    """Times in periods, the period's name, and the length in periods of the history's own."""
    if period is not None and period not in _DAYS:
        raise ModelError(f"choose from {', '.join(_DAYS)}, not {period!r}", "period")
    time: Any = frame["time"]
    if time.dtype.kind == "O" and pd.to_numeric(time.head(100).astype(str), "coerce").notna().all():
        time = pd.to_numeric(time.astype(str), "coerce")
    if pd.api.types.is_numeric_dtype(time):
        if period is not None:
            raise ModelError("applies to dates, and this history's times are numbers", "period")
        numbers = time.to_numpy(float)
        _refuse(frame, "time", ~np.isfinite(numbers), "is not a finite number")
        return numbers - np.floor(numbers.min()), "period", 1.0
    if isinstance(time.dtype, pd.PeriodDtype):
        time = time.dt.start_time
    elif not pd.api.types.is_datetime64_any_dtype(time):
        time = pd.to_datetime(time.astype(str).str[:19], format="ISO8601", errors="coerce")
        _refuse(frame, "time", time.isna().to_numpy(), "is not a number or a date like 2024-01-31")
    moments = time.dt.tz_localize(None).to_numpy("datetime64[us]")
    own = _own_period(np.unique(moments))
    period = period or own
    if period in _MONTHS:
        months = moments.astype("datetime64[M]")
        start = months.astype(np.int64)
        if own in _MONTHS:
            return (start - start.min()) / _MONTHS[period], period, _MONTHS[own] / _MONTHS[period]
        length = (months + 1).astype("datetime64[us]") - months
        time = (start + (moments - months) / length) / _MONTHS[period]
        return time - np.floor(time.min()), period, _DAYS[own] / _DAYS[period]
    days = (moments - moments.min().astype("datetime64[D]")) / np.timedelta64(1, "D")
    return days / _DAYS[period], period, _DAYS[own] / _DAYS[period]


def _own_period(moments: NDArray[Any]) -> str:
    """Days, unless the dates all fall on one day of the month or week."""
    days, months = moments.astype("datetime64[D]"), moments.astype("datetime64[M]")
    if len(days) > 1 and np.all(moments == days):
        if np.ptp(days - months) == 0 or np.all((days + 1).astype(months.dtype) > months):
            step = np.gcd.reduce(np.diff(months.astype(np.int64)))
            return next(name for name, count in _MONTHS.items() if step % count == 0)
        gaps = np.diff(days).astype(np.int64)
        if len(gaps) > 5 and gaps.max() < 36 and np.all(np.diff(months).astype(np.int64) == 1):
            return "month"  # such as each month's last working day
        if np.all(gaps % 7 == 0):
            return "week"
    return "day"


def _check_gaps(frame: pd.DataFrame, time: Floats, period: str, notes: list[str]) -> None:
    """One mistyped year would add years without demand, and lower every level."""
    used = np.unique(time.astype(np.int64))
    gaps = np.diff(used) - 1
    if len(used) < 10 or gaps.max() <= max(0.1 * used[-1], 20 * np.median(gaps)):
        return
    early = time < used[gaps.argmax() + 1]
    span = f"{frame['time'][early].max()} and {frame['time'][~early].min()}"
    if gaps.max() > used[-1] / 2 and min(early.mean(), 1 - early.mean()) < 0.05:
        raise ModelError(
            f"history: there are no rows between {span}, most of its length; "
            "correct or remove the few rows on the far side of the gap"
        )
    notes.append(f"There are no rows between {span}: those {period}s count as having no demand.")


def demand_of(rows: Rows, start: int, stop: int, notes: list[str]) -> Demand:
    """Demand in the periods from `start` up to `stop`. No row outside them is looked at."""
    inside = np.flatnonzero((rows.time >= start) & (rows.time < stop))
    inside = inside[np.lexsort((-rows.quantity[inside], rows.time[inside], rows.item[inside]))]
    item, time, quantity = rows.item[inside], rows.time[inside] - start, rows.quantity[inside]
    shape = len(rows.items), stop - start
    period = time.astype(np.int64)
    sold = _sales(item, time, quantity, rows.period, notes)
    timed = len(np.unique(np.round(time[sold] % 1, 9))) > 1

    def by_period(which: NDArray[np.bool_], values: Floats) -> sparse.csr_array:
        return sparse.csr_array((values[which], (item[which], period[which])), shape=shape)

    blank, ones = np.isnan(quantity), np.ones(len(item))
    first, last = np.full(shape[0], shape[1]), np.full(shape[0], -1)
    np.minimum.at(first, item, period)
    np.maximum.at(last, item, period)
    # A history that writes its zeros out also shows when each item's record starts and ends.
    zeros, spans = int(np.sum(quantity == 0)), np.maximum(last - first + 1, 0)
    complete = by_period(ones > 0, ones).nnz >= max(0.95 * spans.sum(), 3 * np.sum(spans > 0))
    if not (complete and zeros > 0.01 * len(item)):
        first, last = np.zeros_like(first), np.full_like(last, shape[1] - 1)
    unknown = by_period(blank & (complete and not _stand_for_zeros(item, blank, zeros)), ones)
    unknown = sparse.csr_array(unknown - unknown.multiply(by_period(~blank, ones) > 0))
    unknown.eliminate_zeros()
    if unknown.nnz:
        notes.append(f"Blank quantities, left out as unknown and not taken as 0: {blank.sum():,}.")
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


def _stand_for_zeros(item: Ints, blank: NDArray[np.bool_], zeros: int) -> bool:
    """Whether blanks lie all among the sales and zeros are rare, as in a pivot table."""
    filled = np.flatnonzero(~blank)
    among = np.sum((np.diff(filled) - 1) * (np.diff(item[filled]) == 0))
    return bool(among > max(0.02 * len(filled), 3 * zeros, 2))


def _sales(
    item: Ints, time: Floats, quantity: Floats, period: str, notes: list[str]
) -> NDArray[np.bool_]:
    """Which rows are demand: the positive ones, less those that a later row cancels."""
    sold, negative = quantity > 0, quantity < 0
    if not negative.any():
        return sold
    window = max(1.0, _CANCELLED_WITHIN_DAYS / _DAYS.get(period, _CANCELLED_WITHIN_DAYS))
    open_sales: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    cancelled = []
    suspect = np.isin(item, item[negative]) & np.isin(np.abs(quantity), -quantity[negative])
    for row in np.flatnonzero(suspect).tolist():
        earlier = open_sales[item[row], abs(quantity[row])]
        if quantity[row] > 0:
            earlier.append(row)
        elif earlier and time[row] - time[earlier[-1]] <= window:
            cancelled.append(earlier.pop())
    sold[cancelled] = False
    units = quantity[cancelled].sum()
    within = f"{_CANCELLED_WITHIN_DAYS} days" if period in ("day", "week") else f"one {period}"
    if cancelled:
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
