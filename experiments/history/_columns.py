"""Choosing the item, time and quantity columns, or saying why they cannot be told."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.history import _names
from experiments.history._cells import Cell, objects, text_of
from experiments.history._dates import (
    is_date,
    lack_years,
    month_number,
    parse_dates,
    period_number,
    spelled_out,
    time_of_day,
)
from experiments.history._numbers import is_dash, is_number, parse_numbers
from experiments.history._table import Table
from sim.model import ModelError


def unclear(table: Table, role: str, candidates: list[int]) -> ModelError:
    """The error for a column that the user must name."""
    among = _names.listed(table.names, candidates or None)
    return ModelError(
        f"history: cannot tell the {role} column among {among}; "
        f"name it with --{role} ({role}= in Python)"
    )


def by_name(table: Table, role: str, candidates: list[int]) -> int | None:
    """The candidate whose name fits a role best, or None if no name fits."""
    ranks = [_names.rank(table.names[k], role) for k in candidates]
    best = [k for k, rank in zip(candidates, ranks, strict=True) if rank == max(ranks) > 0]
    if len(best) > 1:
        raise unclear(table, role, best)
    return best[0] if best else None


def time_column(table: Table, taken: list[int]) -> int:
    """The column of dates, or failing that, one that is named as periods."""
    free = [k for k in range(len(table.names)) if k not in taken and table.sample(k)[:1]]
    dated = [k for k in free if table.holds(k, is_date) and not _names.rank(table.names[k], "item")]
    if not dated:
        dated = [k for k in free if table.holds(k, lambda cell: time_of_day(cell) is None)]
        named = [k for k in dated if _names.rank(table.names[k], "time")]
        if _calendar(table, "year") is not None:  # the finest part; the others are joined to it
            for part in ("day", "week", "month", "quarter"):
                if (found := _calendar(table, part)) is not None:
                    return found
        if (found := by_name(table, "time", named)) is None:
            raise unclear(table, "time", [])
        return found
    if len(dated) > 1:
        if (found := by_name(table, "time", dated)) is None:
            raise unclear(table, "time", dated)
        return found
    return dated[0]


def _calendar(table: Table, part: str) -> int | None:
    words = {"year": ("jahr", "yr"), "month": ("monat",), "week": ("woche", "week no")}
    named = (_names.is_named(name, part, *words.get(part, ())) for name in table.names)
    return next((k for k, found in enumerate(named) if found), None)


def read_times(
    table: Table, column: int, day_first: bool | None, mark: str | None, notes: list[str]
) -> tuple[NDArray[Any], list[int]]:
    """Each row's time, missing where it has none, and the columns that gave it."""
    cells, name = table.body[:, column], table.names[column]
    used = [column]
    if not table.holds(column, is_date):
        if table.holds(column, lambda cell: is_date(spelled_out(cell))):
            cells = _mapped(cells, spelled_out)
        elif joined := _joined_dates(table, column):
            cells, used = joined
        else:
            return _numeric_times(table, column, mark, notes), used
    if lack_years(cells[:5000]):
        raise ModelError(f"history: the dates in {name!r} seem to have no year; write it in full")
    times = parse_dates(cells, day_first, table.body[:2000], notes)
    clocks = [
        k
        for k in range(len(table.names))
        if table.holds(k, lambda cell: time_of_day(cell) is not None)
    ]
    if len(clocks) == 1 and np.all(np.isnat(times) | (times == times.astype("datetime64[D]"))):
        seconds = _mapped(table.body[:, clocks[0]], lambda cell: time_of_day(cell) or 0)
        notes.append(f"Joined the time of day in {table.names[clocks[0]]!r} to {name!r}.")
        return times + (1e6 * seconds.astype(float)).astype("timedelta64[us]"), used + clocks
    return times, used


def _mapped(cells: NDArray[np.object_], function: Any) -> NDArray[np.object_]:
    codes, distinct = pd.factorize(cells)
    return objects(map(function, distinct))[codes]


def _count(cell: Cell) -> Cell:
    number = month_number(cell) or period_number(cell)
    return cell if number is None else str(number)


def _joined_dates(table: Table, column: int) -> tuple[NDArray[np.object_], list[int]] | None:
    """Dates from a column of years beside one of months, weeks or quarters."""
    forms = {
        ("year", "month", "day"): "{}-{}-{}",
        ("year", "month"): "{}-{}",
        ("year", "week"): "{}-W{}",
        ("year", "quarter"): "{}-Q{}",
    }
    for parts, form in forms.items():
        used = [k for part in parts if (k := _calendar(table, part)) is not None]
        if len(used) == len(parts) and used[-1] == column:
            pieces = [_mapped(table.body[:, k], lambda cell: text_of(_count(cell))) for k in used]
            return objects(map(form.format, *pieces)), used
    return None


def _numeric_times(table: Table, column: int, mark: str | None, notes: list[str]) -> NDArray[Any]:
    name = table.names[column]
    if table.holds(column, lambda cell: month_number(cell) is not None):
        raise ModelError(f"history: the months in {name!r} have no year; add a column 'Year'")
    cells = _mapped(table.body[:, column], lambda cell: "" if is_dash(cell) else _count(cell))
    times = parse_numbers(cells, table.grid, mark, notes)
    times[np.isinf(times)] = np.nan
    if np.isnan(times).all():
        return times
    low, high = np.nanmin(times), np.nanmax(times)
    if re.search("dat|time", name, re.IGNORECASE) and 20_000 < low <= high < 70_000:
        notes.append(f"Read the numbers in {name!r} as a spreadsheet's dates.")
        seconds = np.round((times - 25_569) * 86_400)
    elif 3e8 < low <= high < 4e9 or 3e11 < low <= high < 4e12:
        notes.append(f"Read the numbers in {name!r} as Unix times.")
        seconds = times / (1000 if low > 3e11 else 1)
    else:
        return times
    return np.asarray((1e6 * seconds).astype("datetime64[us]"))


def measures(table: Table, taken: list[int]) -> list[int]:
    """Columns of numbers that could be demand: no dates, serial numbers, prices or totals."""
    excluded = (_names.is_calendar, _names.is_serial, _names.is_term)
    return [
        k
        for k, name in enumerate(table.names)
        if k not in taken and not any(test(name) for test in excluded) and table.holds(k, is_number)
    ]


def labels(table: Table, taken: list[int]) -> list[int]:
    """Columns of text that could name an item."""
    return [
        k
        for k, name in enumerate(table.names)
        if k not in taken
        and not _names.is_calendar(name)
        and table.holds(k, lambda cell: not is_number(cell) and not is_date(cell))
    ]


def quantity_column(table: Table, taken: list[int]) -> int | None:
    """The column of quantities, or None where each row is one unit."""
    free = [k for k in range(len(table.names)) if k not in taken]
    numeric = measures(table, taken)
    # A column named as the quantity is one even if its cells are spoilt: they are refused by row.
    sure = [k for k in free if _names.rank(table.names[k], "quantity") == 2]
    if found := [k for k in sure if k in numeric] or sure:
        return by_name(table, "quantity", found)
    if len(numeric) > 1:  # "Sales" may be money when there is another column to choose
        raise unclear(table, "quantity", numeric)
    if numeric and (len(free) == 1 or _names.rank(table.names[numeric[0]], "quantity")):
        return numeric[0]
    if numeric:
        raise ModelError(
            f"history: cannot tell whether {table.names[numeric[0]]!r} is the quantity; name the "
            "column with --quantity (quantity= in Python), or give --quantity 1 for a unit a row"
        )
    return None
