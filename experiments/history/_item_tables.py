"""Figures about items, from the history's own columns or from tables beside it."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from experiments.history import _names
from experiments.history._cells import objects, text_of
from experiments.history._files import read_grid
from experiments.history._numbers import parse_numbers
from experiments.history._periods import History, Ints, Rows, code_text
from experiments.history._reader import KEY_JOINT
from experiments.history._table import NoRows, Table, plain_table
from sim.model import Floats, ModelError, NonNegative, checked

_T = TypeVar("_T")
ItemTables = History | Sequence[History] | None
Balance = float | str | History

# The names of each balance's column, in a table of its own.
_BALANCES = {
    "stock": r"(?!.*(?:order|transit|safety|min|max|value|opening|beginning|\bpo\b|code))"
    r".*(?:stock|hand|soh|qoh|inventory|balance|bestand|voorraad).*",
    "on_order": r".*(?:on ?order|open|outstanding|transit|remaining|offen).*",
    "backorders": r".*(?:back ?order|backlog|owed|ruckstand).*",
}
_NUMBER = r"\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*"
_TABLE_FILE = r"(.+\.(?:csv|tsv|txt|xlsx?|xlsm|ods|parquet|zip|gz))(?::(.+))?"


@contextmanager
def blamed_on(option: str) -> Iterator[None]:
    """Make the reader's refusals name the option that gave the file, and not the history."""
    try:
        yield
    except ModelError as error:
        raise (NoRows if isinstance(error, NoRows) else ModelError)(
            str(error).removeprefix("history: "), option
        ) from None


@dataclass(frozen=True)
class Source:
    """A table whose rows belong to the history's items."""

    frame: pd.DataFrame
    item: Ints  # positions among the history's items, or -1
    table: Table | None = None  # for a file, whose cells are still text
    spelling: Mapping[str, Any] | None = None  # the options that the history was read with

    def parsed(self, option: str, parse: Callable[[Any], _T]) -> _T:
        """What the file itself settles, and failing that, what the history's option does."""
        try:
            return parse(None)
        except ModelError:
            return parse((self.spelling or {}).get(option))

    @property
    def names(self) -> list[str]:
        return list(map(str, self.frame.columns))

    def numbers(self, column: int, notes: list[str]) -> Floats:
        """A column, with NaN for a blank and infinity for any other cell that is no number."""
        if self.table is not None:
            texts, grid = [self.table.column(column)], self.table.grid
            values = self.parsed("decimal", lambda mark: parse_numbers(texts, grid, mark, notes))
            return values[:, 0]
        cells = self.frame.iloc[:, column]
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(numbers) & cells.notna().to_numpy(), np.inf, numbers)


def source_of(given: History, rows: Rows, option: str, notes: list[str]) -> Source:
    """Open a table, and match its rows to the history's items."""
    table = None
    if isinstance(given, pd.DataFrame):
        if (frame := given).empty:
            raise NoRows("the table has no rows", option)
    elif isinstance(given, str | os.PathLike):
        with blamed_on(option):
            table = plain_table(read_grid(Path(given), None, None, notes))
        cells = (table.column(k).map(text_of).cells(slice(None)) for k in range(len(table.names)))
        frame = pd.DataFrame(dict(enumerate(cells))).set_axis(table.names, axis=1)
    else:
        raise ModelError(f"expected a path or a DataFrame, not a {type(given).__name__}", option)
    codes = _codes(frame, rows, option)
    item = pd.Index(rows.items).get_indexer(codes).astype(np.int64)
    strangers = [code for code in codes[item < 0].unique() if code and not _names.is_total(code)]
    if not np.any(item >= 0):
        raise ModelError(
            f"none of its items ({_names.listed(strangers[:3])}) is in the history, whose items "
            f"are named like {_names.listed(rows.items[:3])}",
            option,
        )
    if strangers:
        notes.append(f"Left out of {option}, as not in the history: {_names.listed(strangers)}.")
    return Source(frame, item, table, rows.frame.attrs.get("spelling"))


def _codes(frame: pd.DataFrame, rows: Rows, option: str) -> "pd.Index[str]":
    names, key = list(map(str, frame.columns)), rows.frame.attrs.get("key", [])
    columns = [found[0] for name in key if (found := _names.matches(names, name))]
    if not key or len(columns) < len(key):
        ranks = [_names.rank(name, "item") for name in names]
        columns = [k for k, rank in enumerate(ranks) if rank == max(ranks) > 0]
        if not columns and len(rows.items) == 1:
            return pd.Index(rows.items * len(frame))
        if len(columns) != 1:
            wanted = " and ".join(map(repr, key or ["item"]))
            problem = f"cannot tell its item column among {_names.listed(names)}; call it {wanted}"
            raise ModelError(problem, option)
    parts = (frame.iloc[:, k].map(code_text) for k in columns)
    return pd.Index(list(map(KEY_JOINT.join, zip(*parts, strict=True))))


def file_of(term: object) -> tuple[Path, str | None] | None:
    """The file and the column, if a term is written as FILE or FILE:COLUMN."""
    found = isinstance(term, str) and re.fullmatch(_TABLE_FILE, term, re.IGNORECASE)
    return (Path(found[1]), found[2]) if found else None


def _balance_in(source: Source, field: str) -> int:
    """The column of a table that is given for one balance."""
    names = source.names
    plain = [
        k for k, name in enumerate(names) if not _names.fits(name, r".*(?:date|value|price).*")
    ]
    named = [k for k in plain if _names.fits(names[k], _BALANCES[field])]
    found = named or [k for k in plain if _names.rank(names[k], "quantity")]
    # What was ordered is not what is still to come.
    received = any(_names.fits(name, r".*(?:received|delivered|status).*") for name in names)
    if len(found) != 1 or (received and not named):
        raise ModelError(
            f"cannot tell which of {_names.listed(names)} holds today's figure; name it, as in "
            "FILE:COLUMN. All rows of an item are added up, so leave out those that are closed",
            field,
        )
    return found[0]


class ItemFigures:
    """Looks up terms that name a column: first in the item tables, then in the history."""

    def __init__(self, rows: Rows, stop: int, tables: ItemTables, notes: list[str]) -> None:
        self.rows, self.notes, self.count = rows, notes, len(rows.items)
        listed: Any = (
            tables if isinstance(tables, list | tuple) else [tables] * (tables is not None)
        )
        self.tables = [source_of(each, rows, "item_table", notes) for each in listed]
        # Rows from `stop` on speak only for the items that have no earlier ones.
        early = rows.time < stop
        late = np.bincount(rows.item[early], minlength=self.count)[rows.item] == 0
        self.history = Source(rows.frame, np.where(early | late, rows.item, -1))
        self.unused = set(range(len(self.tables)))

    def note_unused(self) -> None:
        for place in sorted(self.unused):
            names = _names.listed(self.tables[place].names)
            self.notes.append(f"No option names a column of the item table with {names}.")

    def balance(self, field: str, term: Balance) -> Floats:
        """As `values`, but the term may also be a table, or "FILE:COLUMN"."""
        wanted = None
        if field not in _BALANCES:
            return self.values(field, cast(float, term))
        if file := file_of(term):
            term, wanted = file
        if not isinstance(term, pd.DataFrame | os.PathLike):
            return self.values(field, term)
        try:
            source = source_of(term, self.rows, field, self.notes)
        except NoRows:
            if field == "stock":
                raise
            self.notes.append(f"The table for {field} has no rows, so there are none.")
            return np.zeros(self.count)
        self.tables.append(source)
        column = _names.find(source.names, wanted, field) if wanted else _balance_in(source, field)
        return self._column(source, column, field, 1.0)

    def values(self, field: str, term: float | str) -> Floats:
        """A number, a column's name or "0.02 * column", as a value for each item; NaN if blank."""
        if not isinstance(term, str) or re.fullmatch(_NUMBER, term):
            return np.full(self.count, checked(field, term, NonNegative))
        sources, factor = [*self.tables, self.history], 1.0
        names = list(dict.fromkeys(name for each in sources for name in each.names))
        if "*" in term and term not in names:
            number, term = term.split("*", 1)
            if re.fullmatch(_NUMBER, term) and not re.fullmatch(_NUMBER, number):
                number, term = term, number
            factor = checked(field, number.strip(), NonNegative)
        places = [k for k, source in enumerate(sources) if _names.matches(source.names, term)]
        if not places:
            raise _names.no_column(names, term, field)
        self.unused -= set(places)
        found = [
            self._column(source, _names.find(source.names, term, field), field, factor)
            for source in (sources[k] for k in places if k < len(self.tables) or k == places[0])
        ]
        values = np.fmax.reduce(found)
        if np.any(differs := values > np.fmin.reduce(found)):
            code = self.rows.items[int(differs.argmax())]
            problem = (
                f"several tables have a column {term!r}, and differ on item {code!r}; rename one"
            )
            raise ModelError(problem, field)
        return np.asarray(values)

    def _column(self, source: Source, column: int, field: str, factor: float) -> Floats:
        name, period = source.names[column], self.rows.period
        unit = re.search(r"(day|week|month|year)s\b", name.lower())
        if field == "lead_time" and factor == 1 and unit and period not in (unit[1], "period"):
            raise ModelError(
                f"column {name!r} is in {unit[0]}, and the history is in {period}s; "
                f"convert it, as in 'NUMBER * {name}', or choose --period {unit[1]}",
                field,
            )
        values, how = self._by_item(source, column, field)
        self.notes.append(
            f"{field} is from the column {name!r}"
            + (f", times {factor:g}" if factor != 1 else "")
            + (f", taken to be in {period}s." if field == "lead_time" else ".")
            + how
        )
        return factor * values

    def _by_item(self, source: Source, column: int, field: str) -> tuple[Floats, str]:
        with blamed_on(field):
            name, numbers = source.names[column], source.numbers(column, self.notes)
        latest = field in _BALANCES and source is self.history
        if latest and self.rows.cut_short:
            problem = f"leaves out later rows, so {name!r} may not be that day's; give it in a file"
            raise ModelError(problem, "as_of")
        item = self.rows.item if latest else source.item
        known = (item >= 0) & ~np.isnan(numbers)
        signed = field == "stock"  # a balance below zero is owed to customers
        if (bad := known & ~((np.abs(numbers) < 1e15) & (signed | (numbers >= 0)))).any():
            row = int(bad.argmax())
            raise ModelError(
                f"column {name!r} has {str(source.frame.iloc[row, column])!r} for item "
                f"{self.rows.items[item[row]]!r}; it should be a number"
                + ("" if signed else ", 0 or more"),
                field,
            )
        if not known.any() and field not in ("on_order", "backorders"):
            raise ModelError(f"column {name!r} holds no numbers", field)
        used = np.flatnonzero(known)
        if latest:
            used = used[np.argsort(self.rows.time[used], kind="stable")]
        by_item = pd.Series(numbers[used]).groupby(item[used])
        if field not in _BALANCES:
            values, how = by_item.median(), " Where an item's rows differ, their median is used."
        elif latest:
            self._check_latest(used, numbers, name, field)
            values, how = by_item.last(), " Where an item's rows differ, the latest is used."
        else:
            values, how = by_item.sum(), " An item's rows are added up."
        several = (by_item.size() if "added" in how else by_item.nunique()).max() > 1
        return np.asarray(values.reindex(range(self.count)), np.float64), how * int(several)

    def _check_latest(self, used: Ints, numbers: Floats, name: str, field: str) -> None:
        """Rows of one time may be several stores' balances, or one's before and after a sale."""
        rows = pd.DataFrame({"time": self.rows.time[used], "value": numbers[used]})
        item = self.rows.item[used]
        latest = (rows["time"] == rows.groupby(item)["time"].transform("max")).to_numpy()
        counts = rows["value"][latest].groupby(item[latest]).nunique()
        if counts.max() > 1:
            code = self.rows.items[counts.index[int(counts.argmax())]]
            raise ModelError(
                f"the latest rows of item {code!r} differ in "
                f"{name!r}; give a file with today's figures in place of the column",
                field,
            )

    def words(self, pattern: str) -> list[str] | None:
        """Each item's text in the first column whose name fits, if there is one."""
        for source in (*self.tables, self.history):
            for column, name in enumerate(source.names):
                if _names.fits(name, pattern):
                    cells, texts = source.frame.iloc[:, column], objects([""] * self.count)
                    known = (source.item >= 0) & cells.notna().to_numpy()
                    texts[source.item[known]] = cells.to_numpy(object)[known]
                    return list(map(code_text, texts))
        return None
