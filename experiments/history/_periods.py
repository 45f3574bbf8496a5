"""A history's rows, checked, with their times counted in periods."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.history._cells import MAX_CELLS, text_of
from experiments.history._read import read_history
from experiments.history._reader import item_order
from sim.model import Floats, ModelError

History = pd.DataFrame | str | os.PathLike[str]
Ints = NDArray[np.int64]

MAX_ITEMS = 500_000
MAX_PERIODS = 50_000
DAYS = {"day": 1.0, "week": 7.0, "month": 30.5, "quarter": 91.5, "year": 366.0}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_ZONE = r"(:\d\d) ?[Z+-].*"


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
    clock: "Clock"
    cut_short: bool  # whether rows from some day on were left out


@dataclass(frozen=True)
class Clock:
    """Counts dates, or numbers, in periods."""

    period: str
    own: str  # the history's own period, which may be shorter
    origin: float

    @property
    def grain(self) -> float:
        """The length of the history's own period."""
        if self.own in _MONTHS and self.period in _MONTHS:
            return _MONTHS[self.own] / _MONTHS[self.period]
        return DAYS.get(self.own, 1.0) / DAYS.get(self.period, 1.0)

    def count(self, moments: NDArray[Any]) -> Floats:
        if (moments.dtype.kind == "M") == (self.period == "period"):
            kind = "numbers" if self.period == "period" else "dates"
            raise ModelError(f"times should be {kind}, as in the history")
        if self.period == "period":
            return np.asarray(moments - self.origin)
        if self.period not in _MONTHS:
            days = (moments - np.datetime64(int(self.origin), "D")) / np.timedelta64(1, "D")
            return np.asarray(days / DAYS[self.period])
        months = moments.astype("datetime64[M]")
        counted = months.astype(np.int64) - float(self.origin)
        if self.own not in _MONTHS:
            counted += (moments - months) / ((months + 1).astype("datetime64[us]") - months)
        return np.asarray(counted / _MONTHS[self.period])

    def later(self, periods: int) -> "Clock":
        """The clock that starts so many periods after this one."""
        length = _MONTHS.get(self.period) or DAYS.get(self.period, 1.0)
        return Clock(self.period, self.own, self.origin + periods * length)

    def start_of(self, period: int) -> Any:
        """The date, or number, at which a period starts."""
        origin = self.later(period).origin
        if self.period == "period":
            return int(origin)
        return pd.Timestamp(np.datetime64(int(origin), "M" if self.period in _MONTHS else "D"))


def rows_of(history: History, period: str | None, notes: list[str], as_of: object = None) -> Rows:
    """Check a history, reading it first if it is a path, and find its periods up to `as_of`."""
    frame = history if isinstance(history, pd.DataFrame) else read_history(history)
    notes += frame.attrs.get("notes", [])
    for name in ("item", "time", "quantity"):
        if list(frame.columns).count(name) != 1:
            raise ModelError(f"history: needs one column {name!r}, and has {list(frame.columns)}")
    if not 0 < len(frame) <= MAX_CELLS:
        raise ModelError(f"history: has {len(frame):,} rows; it needs from 1 to {MAX_CELLS:,}")
    for name in ("item", "time"):
        _refuse(frame, name, frame[name].isna().to_numpy(), "is missing")
    moments = moments_of(frame, "time")
    clock = _clock(moments, period)
    count = len(frame)
    if as_of is not None:
        today = _period_of(as_of, clock)
        past = clock.count(moments) < today
        frame, moments = frame[past], moments[past]
    codes, distinct = pd.factorize(frame["item"])
    if len(distinct) > MAX_ITEMS:
        raise ModelError(f"history: {len(distinct):,} items is past the limit of {MAX_ITEMS:,}")
    names = list(map(code_text, distinct))
    items = sorted(set(names), key=item_order)
    quantity = pd.to_numeric(frame["quantity"], errors="coerce").to_numpy(float, na_value=np.nan)
    spoilt = ~(np.abs(quantity) < 1e15) & frame["quantity"].notna().to_numpy()
    _refuse(frame, "quantity", spoilt, "is not a number below 1e15")
    quantity = np.where(np.abs(quantity) < 1e-12, 0.0, quantity)  # what rounding leaves of a zero
    time, period, grain = clock.count(moments), clock.period, clock.grain
    if not time.max() < MAX_PERIODS:
        raise ModelError(
            f"history: from {frame['time'].min()} to {frame['time'].max()} is past the limit of "
            f"{MAX_PERIODS:,} periods; look for a mistyped time, or choose a longer --period"
        )
    _check_gaps(frame, time, period, notes)
    # Where periods are longer than the history's own, the two at the ends may be cut short.
    start = int(grain < 1 and time.min() > 0.2)
    periods = int(time.max()) + 1 - start - int(grain < 1 and time.max() % 1 + grain < 0.8)
    if as_of is not None:
        if (empty := today - 1 - int(time.max())) > 0:
            notes.append(
                f"The last {empty:,} {period}s have no rows, and count as having no demand."
            )
        periods = today - start
    if periods < 1:
        raise ModelError(f"the history does not cover one whole {period}", "period")
    if periods <= int(time.max()) or start:
        notes.append(f"A {period} at either end that is only partly covered is left out.")
    time = time - start
    notes.append(
        f"The history covers {periods:,} {period}s. Stock is reviewed once a {period}, and lead "
        f"times, rates and costs are counted in {period}s."
    )
    item = pd.Index(items).get_indexer(pd.Index(names))[codes].astype(np.int64)
    return Rows(
        frame, items, item, time, quantity, period, periods, clock.later(start), len(frame) < count
    )


def code_text(code: object) -> str:
    """An item's code as text, in which the number 12.0 is "12"."""
    return text_of(code) if isinstance(code, float) else str(code)


def _period_of(as_of: object, clock: Clock) -> int:
    try:
        time = clock.count(moments_of(pd.DataFrame({"time": [as_of]}), "time"))[0]
    except ModelError:
        kind = "a period's number" if clock.period == "period" else "a date like 2024-01-31"
        raise ModelError(f"should be {kind}, not {as_of!r}", "as_of") from None
    if not 1 <= time < MAX_PERIODS:
        problem = (
            f"should come after the history's first {clock.period}, by at most {MAX_PERIODS:,}"
        )
        raise ModelError(problem, "as_of")
    return int(time)


def _refuse(frame: pd.DataFrame, column: str, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        value = frame[column].iloc[row]
        raise ModelError(f"history: row {frame.index[row]}: the {column}, {value}, {problem}")


def moments_of(frame: pd.DataFrame, column: str) -> NDArray[Any]:
    """A column of times, as dates or as numbers."""
    time: Any = frame[column]
    if time.dtype.kind == "O" and pd.to_numeric(time.head(100).astype(str), "coerce").notna().all():
        time = pd.to_numeric(time.astype(str), "coerce")
    if pd.api.types.is_numeric_dtype(time):
        numbers = np.asarray(time.to_numpy(float))
        _refuse(frame, column, ~np.isfinite(numbers), "is not a finite number")
        return numbers
    if isinstance(time.dtype, pd.PeriodDtype):
        time = time.dt.start_time
    elif not pd.api.types.is_datetime64_any_dtype(time):
        clock = time.astype(str).str[:19].str.replace(_ZONE, r"\1", regex=True)
        time = pd.to_datetime(clock, format="ISO8601", errors="coerce")
    _refuse(frame, column, time.isna().to_numpy(), "is not a number or a date like 2024-01-31")
    return np.asarray(time.dt.tz_localize(None).to_numpy("datetime64[us]"))


def _clock(moments: NDArray[Any], period: str | None) -> Clock:
    if period is not None and period not in DAYS:
        raise ModelError(f"choose from {', '.join(DAYS)}, not {period!r}", "period")
    if moments.dtype.kind != "M":
        if period is not None:
            raise ModelError("applies to dates, and this history's times are numbers", "period")
        _refuse_packed_dates(np.unique(moments))
        return Clock("period", "period", float(np.floor(moments.min())))
    own = own_period(np.unique(moments))
    period = period or own
    first = int(
        moments.min().astype(f"datetime64[{'M' if period in _MONTHS else 'D'}]").astype(int)
    )
    # Quarters and years of a daily log are the calendar's.
    return Clock(period, own, first - (0 if own in _MONTHS else first % _MONTHS.get(period, 1)))


def _refuse_packed_dates(times: Floats) -> None:
    """As numbers, 20240131 and 20240201 have 69 periods without demand between them."""
    years = np.where(times < 1e6, times // 100, times // 10_000)
    dated = (years >= 1900) & (years < 2100) & np.isin(times % 100, range(1, 54))
    if dated.all() and times[0] // 100 < times[-1] // 100:
        raise ModelError(
            f"history: times such as {times[-1]:.0f} look like dates, and would be counted as "
            "periods' numbers; convert them with pandas.to_datetime and its format"
        )


def own_period(moments: NDArray[Any]) -> str:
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
