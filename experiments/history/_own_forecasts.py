"""Forecasts that the user brings, which take the place of ours where they reach."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from experiments.history import _columns, _names
from experiments.history._item_tables import Source, blamed_on, source_of
from experiments.history._periods import History, Ints, Rows, moments_of, own_period
from sim.model import Floats, ModelError

_MEAN = r"(?:\w+ )?(?:forecasts?|fcst|yhat|y hat|prediction|mean)(?: \w+)?"
_DEVIATION = r"(?:forecast )?(?:sd|std|stdev|std dev|sigma|standard deviation)"
_CUTOFF = "cutoff"


@dataclass(frozen=True)
class OwnForecasts:
    """A row a forecast, in order of the period that it is for, then of when it was made."""

    items: int
    item: Ints
    period: Ints
    available: Floats  # the first period at whose start it is known
    figures: Floats  # the mean and the standard deviation, as two rows

    def path(self, today: int, count: int) -> Floats:
        """The latest means and deviations for the next periods, with NaN where there are none."""
        rows = np.arange(*np.searchsorted(self.period, [today, today + count]))
        rows = rows[self.available[rows] <= today][::-1]
        cells, latest = np.unique(
            (self.period[rows] - today) * self.items + self.item[rows], return_index=True
        )
        path = np.full((2, count * self.items), np.nan)
        path[:, cells] = self.figures[:, rows[latest]]
        return path.reshape(2, count, self.items)


def forecasts_of(given: History, rows: Rows, notes: list[str]) -> OwnForecasts:
    """Check a table with a row for each item and period."""
    source = source_of(given, rows, "forecasts", notes)
    with blamed_on("forecasts"):
        return _forecasts(source, rows, notes)


def _forecasts(source: Source, rows: Rows, notes: list[str]) -> OwnForecasts:
    names = source.names

    def named(pattern: str) -> list[int]:
        return [k for k, name in enumerate(names) if _names.fits(name, pattern)]

    def periods(column: int) -> Floats:
        frame = source.frame.iloc[:, [column]].set_axis(["time"], axis=1)
        if source.table is not None:
            read = partial(_columns.read_times, source.table, column)
            times = source.parsed("day_first", lambda first: read(first, None, []))[0]
            frame = frame.assign(time=times)
        moments = moments_of(frame[source.item >= 0], "time")
        counted = np.floor(rows.clock.count(moments))
        distinct = np.unique(moments)
        told = column not in cutoff and rows.period != "period" and len(distinct) > 2
        if told and (unit := own_period(distinct)) != rows.period:
            raise ModelError(
                f"they are by the {unit}, and the plan is by the {rows.period}; give a "
                f"forecast for each {rows.period}, or choose --period {unit}"
            )
        return counted

    deviation, cutoff = named(_DEVIATION), named(_CUTOFF)
    time = [k for k, name in enumerate(names) if _names.rank(name, "time") and k not in deviation]
    key = rows.frame.attrs.get("key", [])
    # The forecasting libraries name the column after the model, and call the outcome y.
    rest = [
        k
        for k, name in enumerate(names)
        if k not in time + deviation + cutoff
        and not (_names.rank(name, "item") or name in key or name == "y")
    ]
    mean = [k for k in named(_MEAN) if k in rest] or rest
    for name, found in (("time", time), ("forecast", mean)):
        if len(found) != 1:
            raise ModelError(
                f"cannot tell the {name} column among {_names.listed(names)}; give a row for each "
                "item and period, with the columns item, time and forecast"
            )
    figures = np.full((2, len(source.item)), np.nan)
    for values, column in zip(figures, [*mean, *deviation[:1]], strict=False):
        values[:] = source.numbers(column, notes)
        if (bad := np.abs(values) >= 1e15).any() or (
            bad := (values < 0) & (column != mean[0])
        ).any():
            cell = source.frame.iloc[int(bad.argmax()), column]
            raise ModelError(f"column {names[column]!r} has {str(cell)!r}, which is no quantity")
    if negative := int(np.sum(figures[0] < 0)):
        notes.append(f"Forecasts below zero, taken as 0: {negative:,}.")
    item, figures = source.item[source.item >= 0], np.maximum(figures[:, source.item >= 0], 0)
    period = periods(time[0]).astype(np.int64)
    available = periods(cutoff[0]) + 1 if cutoff else np.zeros(len(item))
    if (twice := pd.DataFrame({0: item, 1: period, 2: available}).duplicated()).any():
        code = rows.items[item[int(twice.argmax())]]
        raise ModelError(f"item {code!r} has several for one {rows.period}; give one for each")
    order = np.lexsort((available, period))
    order = order[~np.isnan(figures[0, order])]
    ahead = len(np.unique(item[order][period[order] >= rows.periods]))
    past = int(np.sum(period[order] < rows.periods))
    notes.append(
        f"Forecasts are from the column {names[mean[0]]!r}. Items with one beyond the history: "
        f"{ahead:,} of {len(rows.items):,}. Forecasts of the past, whose errors set the safety "
        f"stock: {past:,}. Periods without one are forecast from the history."
        + " With no column 'cutoff', each is taken to have been made a lead time ahead."
        * bool(past and not cutoff)
    )
    return OwnForecasts(
        len(rows.items), item[order], period[order], available[order], figures[:, order]
    )
