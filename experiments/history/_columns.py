"""Choosing the item, time and quantity columns, or saying why they cannot be told."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.history import _names
from experiments.history._cells import Cell, Column, text_of
from experiments.history._dates import (
    as_weeks,
    is_date,
    lack_years,
    month_number,
    parse_dates,
    period_number,
    spelled_out,
    time_of_day,
)
from experiments.history._numbers import is_dash, is_number, parse_numbers
from experiments.history._table import Table, unlabelled_periods
from sim.model import ModelError

_MOST_LABELS = 10_000  # a column with more distinct times holds plain numbers, not "week 7"
_FEWEST_MOVES = 3  # that show a column to be a running balance


def unclear(table: Table, role: str, candidates: list[int]) -> ModelError:
    """The error for a column that the user must name."""
    among = _names.listed(table.names, candidates or None)
    other = {
        "item": ", or give --item 1 if all rows are of one item",
        "quantity": ", or give --quantity 1 for a unit a row",
        "time": ", or give --oldest-first or --newest-first if each column is a period"
        * (not candidates and len(unlabelled_periods(table)) >= 3),
    }
    return ModelError(
        f"history: cannot tell the {role} column among {among}; "
        f"name it with --{role} ({role}= in Python){other[role]}"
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
    words = {"year": "year|jahr|yr", "month": "month|monat", "week": "week|woche|week no"}
    form = words.get(part, part)
    return next((k for k, name in enumerate(table.names) if _names.fits(name, form)), None)


def read_times(
    table: Table, column: int, day_first: bool | None, mark: str | None, notes: list[str]
) -> tuple[NDArray[Any], list[int]]:
    """Each row's time, missing where it has none, and the columns that gave it."""
    cells, name = table.column(column), table.names[column]
    used = [column]
    short = table.holds(column, lambda cell: len(text_of(cell)) in (6, 7))
    if short and (weeks := as_weeks(cells.values)) is not cells.values:
        cells = cells.renamed(weeks)
    elif not table.holds(column, is_date):
        if table.holds(column, lambda cell: is_date(spelled_out(cell))):
            cells = cells.map(spelled_out)
        elif joined := _joined_dates(table, column):
            cells, used = joined
        else:
            return _numeric_times(table, column, mark, notes), used
    if lack_years(cells.cells(slice(2000))):
        raise ModelError(f"history: the dates in {name!r} seem to have no year; write it in full")
    times = parse_dates(cells, day_first, table.grid.sampled, notes)
    clocks = [
        k
        for k in range(len(table.names))
        if table.holds(k, lambda cell: time_of_day(cell) is not None)
    ]
    if len(clocks) == 1 and np.all(np.isnat(times) | (times == times.astype("datetime64[D]"))):
        clock = table.column(clocks[0]).merged()
        seconds = np.array([time_of_day(cell) or 0 for cell in clock.values])[clock.codes]
        notes.append(f"Joined the time of day in {table.names[clocks[0]]!r} to {name!r}.")
        return times + (1e6 * seconds).astype("timedelta64[us]"), used + clocks
    return times, used


def _count(cell: Cell) -> Cell:
    number = month_number(cell) or period_number(cell)
    return cell if number is None else str(number)


def _joined_dates(table: Table, column: int) -> tuple[Column, list[int]] | None:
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
            pieces = [table.column(k).map(lambda cell: text_of(_count(cell))) for k in used]
            return Column.joined(pieces, form.format), used
    return None


def _numeric_times(table: Table, column: int, mark: str | None, notes: list[str]) -> NDArray[Any]:
    name = table.names[column]
    if table.holds(column, lambda cell: month_number(cell) is not None):
        raise ModelError(f"history: the months in {name!r} have no year; add a column 'Year'")
    cells = table.column(column)
    if len(cells.distinct) < _MOST_LABELS:
        cells = cells.map(lambda cell: "" if is_dash(cell) else _count(cell))
    times = parse_numbers([cells], table.grid, mark, notes)[:, 0]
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
    """Columns of numbers that could be demand: no dates, serial numbers, stock or money."""
    excluded = (_names.is_calendar, _names.is_term, _names.mentions_other_figure, _names.is_site)
    return [
        k
        for k, name in enumerate(table.names)
        if k not in taken
        and not any(test(name) for test in (*excluded, _names.is_condition, _names.is_party))
        and (_names.rank(name, "quantity") or not _names.is_serial(name))
        and table.holds(k, is_number)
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


def item_columns(table: Table, taken: list[int]) -> list[int]:
    """The columns that are items, in a table with a row a period."""
    tests = (_names.is_calendar, _names.is_total, _names.is_serial, _names.is_condition)
    found = [
        k
        for k, name in enumerate(table.names)
        if k not in taken
        and table.grid.top[table.header, k] != ""
        and not any(test(name) for test in tests)
        and (table.holds(k, is_number) or not table.sample(k))
    ]
    # "Chicken stock" is an item, but "Closing stock" is not, nor "Bolts stock" beside "Bolts".
    other = {k for k in found if _names.mentions_other_figure(table.names[k])}
    subjects = {_names.subject(table.names[k]) for k in found if k not in other} | {""}
    return [k for k in found if k not in other or _names.subject(table.names[k]) not in subjects]


def running_balances(values: NDArray[np.float64]) -> list[int]:
    """The columns that, in most rows, fall or rise by just what another column holds."""
    found = []
    values = np.where(np.isfinite(values[:500]), values[:500], np.nan)
    for k in range(values.shape[1] if values.shape[1] <= 10 else 0):
        moves = np.abs(np.diff(values[:, k]))[:, None]
        for flows in (values[1:], values[:-1]):  # a closing or an opening balance
            flows = np.abs(np.delete(flows, k, axis=1))
            agree = (np.isclose(moves, flows) & (flows > 0)).sum(axis=0)
            # Items that sell one unit or none agree by chance, so the balance must range further.
            ranges = len(np.unique(values[:, k])) > _FEWEST_MOVES
            if ranges and np.any(
                agree >= np.maximum(0.75 * (flows > 0).sum(axis=0), _FEWEST_MOVES)
            ):
                found.append(k)
                break
    return found


def quantity_column(table: Table, taken: list[int]) -> int | None:
    """The column of quantities, or None where each row is one unit."""
    free = [k for k in range(len(table.names)) if k not in taken]
    numeric = measures(table, taken)
    # A column named as the quantity is one even if its cells are spoilt: they are refused by row.
    sure = [k for k in free if _names.rank(table.names[k], "quantity") == 2]
    if found := [k for k in sure if k in numeric] or sure:
        return by_name(table, "quantity", found)
    if any(_names.rank(table.names[k], "quantity") for k in numeric):
        named = {k for k in numeric if _names.rank(table.names[k], "quantity")}
        numeric = [k for k in numeric if k in named or not _is_flag(table, k)]
    if len(numeric) > 1:  # "Sales" may be money when there is another column to choose
        raise unclear(table, "quantity", numeric)
    if not numeric:
        # Rows that state a stock or an amount of money need not be a unit each.
        figures = [k for k in free if table.holds(k, is_number)]
        names = {k: table.names[k] for k in figures if not _names.is_term(table.names[k])}
        if other := [k for k, name in names.items() if _names.mentions_other_figure(name)]:
            raise ModelError(
                f"history: found no column of demand, as {_names.listed(table.names, other)} is "
                "stock, money or supply; name one with --quantity (quantity= in Python), or give "
                "--quantity 1 for a unit a row"
            )
        return None
    name = table.names[numeric[0]]
    if (len(free) == 1 or _names.rank(name, "quantity")) and not _counts_rows(table, numeric[0]):
        return numeric[0]
    raise ModelError(
        f"history: cannot tell whether {name!r} is the quantity; name the "
        "column with --quantity (quantity= in Python), or give --quantity 1 for a unit a row"
    )


def _is_flag(table: Table, column: int) -> bool:
    return set(map(text_of, table.sample(column))) == {"0", "1"}


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column such as "Number" only ever rises, as the numbers of documents do."""
    if not _names.is_serial(table.names[column]) and _names.rank(table.names[column], "quantity"):
        return False
    cells = [text_of(cell) for cell in table.sample(column)]
    if len(cells) <= _FEWEST_MOVES or not all(map(str.isdecimal, cells)):
        return False
    steps = np.diff(list(map(float, cells)))
    return bool(np.all(steps >= 0) and np.mean(steps > 0) > 0.5)
