"""Finding the table in a grid of cells: its header, and any periods that run along it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from experiments.history import _names
from experiments.history._cells import Cell, Cells, Column, Grid, objects, text_of
from experiments.history._dates import (
    as_weeks,
    is_date,
    lack_years,
    month_number,
    parse_dates,
    period_number,
    periods_ago,
    spelled_out,
)
from experiments.history._numbers import is_blank, is_dash, is_number
from sim.model import ModelError

Given = dict[str, list[str]]  # the names that the user gave for each role

_ROLES = ("item", "time", "quantity")
_HEADER_ROWS = 40  # how far down a header is looked for


@dataclass(frozen=True)
class Table:
    """The rows under the header. `periods` are the columns that are headed by a period."""

    grid: Grid
    header: int
    names: list[str]
    periods: list[int]
    _columns: dict[int, Column] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.grid.rows) - self.header - 1

    def column(self, k: int) -> Column:
        """A column of the body."""
        if k not in self._columns:
            self._columns[k] = self.grid.columns[k].take(slice(self.header + 1, None))
        return self._columns[k]

    def release(self) -> None:
        """Free the cells, once all that is wanted of them has been taken."""
        self._columns.clear()
        self.grid.columns.clear()
        pa.default_memory_pool().release_unused()

    def row(self, row: int) -> Cells:
        """A row of the body."""
        return objects(column.cell(self.header + 1 + row) for column in self.grid.columns)

    def row_number(self, row: int) -> int:
        """The number in the file of a row of the body."""
        return int(self.grid.rows[self.header + 1 + row])

    def has_figures(self, row: int, columns: list[int]) -> bool:
        """Whether a row of the body has a number in any of these columns."""
        return any(is_number(cell) and not is_dash(cell) for cell in self.row(row)[columns])

    def sample(self, column: int) -> list[Cell]:
        """Filled cells from all the way down a column."""
        cells = self.grid.columns[column].sample
        return [cell for row, cell in cells if row > self.header and not is_blank(cell)]

    def holds(self, column: int, test: Any) -> bool:
        """Whether most of a column passes a test: a units row or a total need not."""
        sample = self.sample(column)
        return 2 * sum(map(test, sample)) >= max(1, len(sample))


class NoRows(ModelError):
    """The file has a header alone."""


def find_table(grid: Grid, given: Given, undated: bool = False) -> Table:
    """Locate the header, helped by the names given. With `undated`, any numbers are periods."""
    top = grid.top[:_HEADER_ROWS]
    scores = [_header_score(row, given) for row in top]
    header = int(np.argmax(scores))
    if "time" not in given:
        # Under a header that names the item, the time and the quantity, all is data.
        roles = [any(_names.rank(text_of(c), role) for c in top[header]) for role in _ROLES]
        for row in range(header + 3 if all(roles) else len(top))[: len(top)]:
            if periods := _period_columns(grid, row, header if scores[header] else row):
                return _wide_table(grid, row, periods, given)
    table = plain_table(grid, given)
    if undated and "time" not in given:
        return Table(grid, header, table.names, unlabelled_periods(table))
    return table


def plain_table(grid: Grid, given: Given | None = None) -> Table:
    """The rows under the header, where no column is a period."""
    top = grid.top[:_HEADER_ROWS]
    scores = [_header_score(row, given or {}) for row in top]
    header = int(np.argmax(scores))
    if not scores[header]:
        raise ModelError(
            "history: found no header row; the table needs at least two columns, separated by "
            "commas, semicolons, tabs or spaces, with a row of names above them"
        )
    table = Table(grid, header, _column_names(top[header]), [])
    _check_body(table)
    return table


def unlabelled_periods(table: Table) -> list[int]:
    """The columns of numbers, after the first, that are not named as other things."""
    tests = (_names.mentions_other_figure, _names.mentions_total, _names.is_term)
    return [
        k
        for k, name in enumerate(table.names)
        if k and not any(test(name) for test in tests) and not _names.rank(name, "item")
        if table.holds(k, is_number)
    ]


def _header_score(row: Cells, given: Given) -> int:
    filled = [text_of(cell) for cell in row if cell != ""]
    if len(filled) < 2 or any(map(is_date, filled[:50])):
        return 0
    if all(map(is_number, filled)) and row[0] != "":
        return 0
    return len(set(filled)) + _roles(filled, given)


def _roles(names: list[str], given: Given) -> int:
    ends = names[:30] + names[-30:]
    known = sum(any(_names.rank(n, role) for n in ends) for role in _ROLES)
    return 2 * known + 4 * sum(bool(_names.matches(names, name[0])) for name in given.values())


def _column_names(row: Cells) -> list[str]:
    return [text_of(cell) or f"column {k + 1}" for k, cell in enumerate(row)]


def _check_body(table: Table) -> None:
    if not len(table):
        raise NoRows("history: the file has a header and no rows of data")
    if table.grid.separator is None:
        return
    # A separator left unquoted inside a value shifts all that follows it in the row.
    last = np.flatnonzero((table.grid.top[: table.header + 1] != "").any(axis=0))[-1]
    beyond = np.zeros(len(table), dtype=bool)
    for k in range(last + 1, len(table.names)):
        beyond |= table.column(k).filled
    if beyond.any() and not (beyond.mean() > 0.9 and _is_trailing_label(table, last + 1)):
        raise ModelError(
            f"history: row {table.row_number(int(beyond.argmax()))} has more fields than the "
            f"header; put quotes round any value that holds {table.grid.separator!r}"
        )


def _is_trailing_label(table: Table, column: int) -> bool:
    return column == len(table.names) - 1 and table.holds(column, is_date)


def _period_columns(grid: Grid, row: int, best_header: int) -> list[int]:
    """The columns of a row that are labelled as periods and have numbers below them."""
    cells = grid.top[row]
    below = Table(grid, row, [], [])
    others = [k for k, cell in enumerate(cells) if not is_number(cell)]
    labels = as_weeks(cells)
    dated = [k for k in others if is_date(labels[k])]
    if len(dated) < 2:
        # Numbers and labels such as P1 may as well be item codes, if dates run down the side.
        side = others[:10] + others[-10:]
        named = [k for k in side if _names.rank(text_of(cells[k]), "item")]
        timed = [k for k in side if _names.rank(text_of(cells[k]), "time")]
        if not named and (timed or any(below.holds(k, is_date) for k in side)):
            return []
        dated = [k for k in others if month_number(cells[k]) or period_number(cells[k]) is not None]
        if row <= best_header or named:
            dated = max(_counted_back(cells), dated, key=len)
            dated = dated if len(dated) >= 3 else _numbered(cells) or _stemmed(cells)
        if len(dated) < 3:
            return []
    spread = dated[:: max(1, len(dated) // 8)]
    numeric = [below.holds(k, is_number) for k in spread if below.sample(k)]
    if (len(below) or row > best_header) and 2 * sum(numeric) <= len(numeric):
        return []
    # Two dates above a wider table are the range of an export.
    if len(dated) < 3 and np.any(grid.top[row + 1 : row + 4, cells == ""] != ""):
        return []
    return dated


def _whole_number(cell: Cell) -> int | None:
    try:
        number = float(cell)
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number < 1e9 else None


def _as_dates(labels: Cells) -> Cells:
    """Labels with 202401, and a spreadsheet's evenly spaced day numbers, spelled as dates."""
    days = np.array([_whole_number(label) or 0 for label in labels])
    if len(days) > 2 and days.min() > 20_000 and days.max() < 70_000 and np.ptp(np.diff(days)) < 4:
        return objects(map(str, np.datetime64("1899-12-30") + days))
    return objects(map(spelled_out, as_weeks(labels)))


def _numbered(cells: Cells) -> list[int]:
    """Columns headed 1, 2, 3 or 202401, 202402."""
    columns = [k for k, cell in enumerate(cells) if _whole_number(cell) is not None]
    if all(map(is_date, _as_dates(cells[columns]))):
        return columns
    steps = np.diff([_whole_number(cells[k]) or 0 for k in columns])
    return columns if len(steps) and max((steps == 1).mean(), (steps == -1).mean()) > 0.8 else []


def _counted_back(cells: Cells) -> list[int]:
    """Columns headed "latest", "last -1", "last -2", or "t-2", "t-1", "t"."""
    ago = {k: back for k, cell in enumerate(cells) if (back := periods_ago(cell)) is not None}
    # In "week-1", "week-2" the dash is a hyphen, and "M-1", "M-2" alone could be either.
    hyphens = all(period_number(cells[k]) is not None for k in ago)
    ago = {k: n for k, n in ago.items() if n or ago.get(k - 1) == 1 or ago.get(k + 1) == 1}
    return [] if hyphens or set(np.diff(list(ago.values()))) not in ({1}, {-1}) else list(ago)


def _stem(cell: Cell) -> tuple[str, int]:
    found = re.fullmatch(r"(\D+?)[ ._]*(\d{1,4})", text_of(cell))
    return (found[1].lower(), int(found[2])) if found else ("", 0)


def _stemmed(cells: Cells) -> list[int]:
    """Columns headed "Sales 1", "Sales 2" or "V1", "V2"."""
    stems = list(map(_stem, cells))
    usual = Counter(stem for stem, _ in stems if stem and not _names.mentions_other_figure(stem))
    columns = [k for k, (stem, _) in enumerate(stems) if [stem] == list(dict(usual.most_common(1)))]
    return columns if set(np.diff([stems[k][1] for k in columns])) in ({1}, {-1}) else []


def _wide_table(grid: Grid, row: int, periods: list[int], given: Given) -> Table:
    # The other columns may be named in a row above the periods' labels.
    others = np.setdiff1d(np.arange(grid.top.shape[1]), periods)

    def score(candidate: int) -> int:
        filled = [text_of(cell) for cell in grid.top[candidate, others] if cell != ""]
        return len(set(filled)) + (_roles(filled, given) if filled else 0)

    level = [k for k in range(row, max(row - 3, -1), -1) if any(grid.top[k, periods] != "")]
    labels = grid.top[max(level, key=score)].copy()
    labels[periods] = grid.top[row, periods]
    table = Table(grid, row, _column_names(labels), periods)
    _check_body(table)
    for k in others[(others > periods[0]) & (others < periods[-1])]:
        name = text_of(grid.top[row, k])
        if name and table.holds(k, is_number) and not _is_summary(name):
            raise ModelError(
                f"history: the column {name!r} stands among the periods, and is not one; "
                "correct its name or remove it"
            )
    return table


def _is_summary(name: str) -> bool:
    yearly = name.upper().lstrip("FYTDQH ")[:4].isdecimal() and len(name) < 8
    return _names.mentions_total(name) or _names.is_term(name) or yearly or is_date(name)


def period_times(
    table: Table, day_first: bool | None, newest_first: bool | None, notes: list[str]
) -> NDArray[Any]:
    """The time of each period column: a date where the labels give one, else a number."""
    labels = _as_dates(table.grid.top[table.header, table.periods])
    dated = all(map(is_date, labels))
    if newest_first is not None:
        if dated and not lack_years(labels):
            raise ModelError("is for undated columns, and these have dates", "newest_first")
        return np.arange(1, len(labels) + 1)[:: -1 if newest_first else 1]
    if len(_counted_back(labels)) == len(labels):
        ago = np.array([periods_ago(label) for label in labels])
        notes.append(f"The periods count back from {text_of(labels[ago.argmin()])!r}, the newest.")
        return np.asarray(ago.max() + 1 - ago)
    if not dated:
        return _counted_times(table, labels, notes)
    if lack_years(labels):
        notes.append("The columns are dated without a year, and were numbered from the left.")
        return np.arange(1, len(labels) + 1)
    times = parse_dates(Column.of(labels), day_first, lambda: labels, notes)
    if np.isnat(times).any():
        raise ModelError(f"history: the column {labels[np.isnat(times)][0]!r} is not a valid date")
    if len(np.unique(times)) < len(times):
        twice = next(label for label, at in zip(labels, times, strict=True) if sum(times == at) > 1)
        raise ModelError(f"history: two columns stand for the period {twice!r}; remove one")
    return times


def _counted_times(table: Table, labels: Cells, notes: list[str]) -> NDArray[Any]:
    named = month_number(labels[0]) is not None
    numbers = np.array(
        [
            _whole_number(cell) or month_number(cell) or period_number(cell) or _stem(cell)[1]
            for cell in labels
        ]
    )
    if all(re.fullmatch(r"[a-zA-Z] ?- ?\d+", text_of(cell)) for cell in labels):
        raise ModelError(
            f"history: cannot tell whether labels such as {labels[0]!r} count back or forward; "
            "give --newest-first or --oldest-first (newest_first= in Python)"
        )
    steps = np.diff(numbers)
    backwards = np.sum(steps == -1) > np.sum(steps == 1)
    restarts = np.sum(steps > 0 if backwards else steps < 0)
    in_turn = np.sum(np.abs(steps) != 1) == restarts <= 1
    if len(set(numbers)) == len(numbers) and not (in_turn and (named or restarts)):
        if numbers.min() <= 1:
            notes.append(
                f"Took {text_of(labels[numbers.argmax()])!r} as the newest period; if it is the "
                f"oldest, give --{'oldest' if backwards else 'newest'}-first."
            )
        return numbers
    # The numbers start again each year, so the columns' order is the order of time.
    order = np.arange(1, len(numbers) + 1)[:: -1 if backwards else 1]
    above = table.grid.top[max(table.header - 1, 0), table.periods]
    years = [(k, text_of(cell)) for k, cell in enumerate(above) if cell != ""]
    if named and years and all(len(year) == 4 and year.isdecimal() for _, year in years):
        column, year = years[0]
        first = np.datetime64(f"{year}-{numbers[column]:02}", "M")
        if np.all((order - order[column] + numbers[column] - numbers) % 12 == 0):
            return np.asarray((first + (order - order[column])).astype("datetime64[us]"))
    notes.append(f"Numbered the periods from the {'right' if backwards else 'left'}, from 1.")
    return order
