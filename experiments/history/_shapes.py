"""The three shapes of table: a row an item, a row a period, and a row a transaction."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.history import _columns, _names
from experiments.history._cells import Cells, objects, text_of
from experiments.history._numbers import is_blank, is_number, parse_numbers
from experiments.history._table import Table, period_times
from sim.model import ModelError

Mask = NDArray[np.bool_]


def _texts(cells: Cells) -> Cells:
    codes, distinct = pd.factorize(cells)
    return objects(map(text_of, distinct))[codes]


@dataclass
class Reader:
    """Turns a table into rows of item, time and quantity, noting what it chose and left out."""

    table: Table
    given: dict[str, str]
    day_first: bool | None
    decimal: str | None
    notes: list[str]

    def named(self, role: str) -> int | None:
        if role not in self.given or (role, self.given[role]) == ("quantity", "1"):
            return None
        return _names.find(self.table.names, self.given[role], role)

    def numbers(self, columns: list[int]) -> NDArray[np.float64]:
        return parse_numbers(self.table.body[:, columns], self.table.grid, self.decimal, self.notes)

    def refuse(self, bad: Mask, columns: list[int], problem: str) -> None:
        """Name the first bad cell, if there is one."""
        if bad.any():
            row, k = np.argwhere(bad.reshape(len(bad), -1))[0]
            raise ModelError(
                f"history: row {self.table.row_number(row)}, column "
                f"{self.table.names[columns[k]]!r}: "
                f"{text_of(self.table.body[row, columns[k]])[:60]!r} {problem}"
            )

    def skip(self, rows: Mask, what: str) -> None:
        if rows.any():
            numbers = [str(self.table.row_number(row)) for row in np.flatnonzero(rows)[:5]]
            more = f" and {rows.sum() - 5:,} more" if rows.sum() > 5 else ""
            self.notes.append(f"Left out {what}: row {', '.join(numbers)}{more}.")

    def skip_unnamed(self, items: Cells, kept: Mask, column: int) -> Mask:
        unnamed: Mask = kept & (items == "")
        if unnamed.sum() > max(2, kept.sum() / 5):
            self.refuse(unnamed, [column], "names no item, like many rows; fill the column down")
        self.skip(unnamed, "rows that name no item")
        return kept & ~unnamed

    def row_an_item(self) -> pd.DataFrame:
        table, periods = self.table, self.table.periods
        if "quantity" in self.given:
            self.notes.append("Ignored --quantity, as the file has a column for each period.")
        others = sorted(set(range(len(table.names))) - set(periods))
        column = self.named("item")
        if column is None:
            column = _columns.by_name(table, "item", others)
        if column is None:
            column = self.sole_key(others)
        items, values = _texts(table.body[:, column]), self.numbers(periods)
        times = period_times(table, self.day_first, self.notes)
        self.notes.append(
            f"The file has a row an item, named in {table.names[column]!r}, and {len(periods)} "
            f"periods from {table.names[periods[0]]!r} to {table.names[periods[-1]]!r}."
        )
        # Units rows, repeated headers and footnotes hold no quantity. A row of blanks with a code
        # is an item, unless it is a lone remark at the foot.
        empty = np.asarray(~np.isfinite(values).any(axis=1))
        if not table.has_figures(0, periods) and not any(map(str.isalnum, items[0])):
            empty[0], items[0] = True, ""
        header = table.grid.cells[table.header, periods]
        repeated = (table.body[:, periods] == header).all(axis=1) & (items == table.names[column])
        places = np.arange(len(items))
        filled = places[~empty] if (~empty).any() else places
        prose = np.array([" " in code or not any(map(str.isalnum, code)) for code in items])
        alone = (table.body != "").sum(axis=1) == 1
        remark = (places < filled[0]) & np.isinf(values).any(axis=1)
        remark |= (places > filled[-1]) & prose & alone
        text = repeated | (empty & ((items == "") | remark))
        self.skip(text, "headings and remarks")
        totals = self.total_rows(items, values, others, ~text)
        self.skip(totals, "totals")
        kept = self.skip_unnamed(items, ~text & ~totals, column)
        self.refuse(np.isinf(values) & kept[:, None], periods, "is not a number")
        if twice := list(pd.unique(items[kept][pd.Series(items[kept]).duplicated()])):
            self.notes.append(f"Items with several rows are added up: {_names.listed(twice)}.")
        frame = pd.DataFrame(
            {
                "item": np.repeat(items[kept], len(periods)),
                "time": np.tile(times, kept.sum()),
                "quantity": values[kept].ravel(),
            }
        )
        others = [k for k in others if k != column and not _names.mentions_total(table.names[k])]
        if others:
            self.notes.append(f"Taken to describe the items: {_names.listed(table.names, others)}.")
        for name, cells in self.descriptions(others, kept).items():
            frame[name] = np.repeat(cells, len(periods))
        return frame

    def sole_key(self, candidates: list[int]) -> int:
        """The column that names the items, where no name says so."""
        table = self.table
        keys = [k for k in candidates if len(set(table.sample(k))) > 0.9 * len(table.sample(k))]
        keys = [k for k in keys if not _names.is_term(table.names[k])] or candidates
        keys = [k for k in keys if not _names.mentions_total(table.names[k])]
        if not keys:
            raise ModelError("history: the file has a column a period, and none for the item")
        if len(keys) > 1 and not (keys[0] == 0 and _names.is_serial(table.names[0])):
            worded = [k for k in keys if not table.holds(k, is_number)]
            if worded != keys[:1]:
                raise _columns.unclear(table, "item", keys)
        return keys[0]

    def total_rows(self, items: Cells, values: NDArray[Any], others: list[int], kept: Mask) -> Mask:
        """Rows called a total that also add up like one: an item may be called Total Care."""
        codes, distinct = pd.factorize(self.table.body[:, others].ravel())
        says = np.array(
            [isinstance(cell, str) and _names.mentions_total(cell) for cell in distinct]
        )
        suspect = says[codes].reshape(len(items), -1).any(axis=1) & kept
        amounts = np.where(np.isfinite(values) & kept[:, None], values, 0.0)
        totals, start = np.zeros(len(items), dtype=bool), 0
        for row in np.flatnonzero(suspect).tolist():
            sums = amounts[start:row].sum(axis=0), amounts.sum(axis=0) - amounts[row]
            adds_up = amounts[row].any() and any(np.allclose(amounts[row], s, 1e-3) for s in sums)
            if adds_up or items[row] == "" or _names.is_total(items[row]):
                totals[row], amounts[row], start = True, 0.0, row + 1
        return totals

    def row_a_time(self) -> pd.DataFrame:
        table = self.table
        item, time, quantity = map(self.named, ("item", "time", "quantity"))
        taken = [k for k in (item, time, quantity) if k is not None]
        if len(set(taken)) < len(taken):
            raise ModelError("history: --item, --time and --quantity must name different columns")
        time = _columns.time_column(table, taken) if time is None else time
        times, used = _columns.read_times(table, time, self.day_first, self.decimal, self.notes)
        dated = ~pd.isna(times)
        taken += used
        free = [k for k in range(len(table.names)) if k not in taken]
        if item is None:
            item = self.item_column(free, taken, len(pd.unique(times[dated])) == dated.sum())
        if item is None and "quantity" not in self.given:
            columns = _columns.measures(table, taken)
            logged = [k for k in columns if _names.rank(table.names[k], "quantity") == 2]
            if len(logged) != 1:
                return self.row_a_period(times, time, taken)
            quantity = logged[0]
        taken += [] if item is None else [item]
        if quantity is None and "quantity" not in self.given:
            quantity = _columns.quantity_column(table, taken)
        return self.row_a_transaction(times, time, item, quantity, taken)

    def item_column(self, free: list[int], taken: list[int], times_differ: bool) -> int | None:
        table = self.table
        measures = _columns.measures(table, taken)
        if (found := _columns.by_name(table, "item", free)) is not None:
            return found
        labels = _columns.labels(table, taken)
        counted = "quantity" in self.given or any(
            _names.rank(table.names[k], "quantity") for k in measures
        )
        serials = [k for k in free if _names.is_serial(table.names[k]) and table.sample(k)]
        if times_differ and not (labels and (counted or len(measures) < 2)):
            if counted and serials:
                raise _columns.unclear(table, "item", serials)
            return None
        if len(labels) == 1 and len(free) <= 2:
            return labels[0]
        if labels or serials or (len(measures) > 1 and counted):
            raise _columns.unclear(table, "item", free)
        return None

    def dated_rows(self, times: NDArray[Any], time: int, quantities: list[int]) -> Mask:
        """The rows with a time. The rest must be totals or text, or the file is refused."""
        undated = np.asarray(pd.isna(times))
        if undated.all():
            self.refuse(undated, [time], "is not a date or a period's number")
        rest = np.zeros(len(times), dtype=bool)
        lost = np.zeros(len(times), dtype=bool)
        for row in np.flatnonzero(undated).tolist():
            words = [c for c in self.table.body[row] if c != "" and not is_number(c)]
            last = row == len(times) - 1 and not words and self.table.body[row, time] == ""
            if quantities:
                data = self.table.has_figures(row, quantities)
            else:  # each row is a unit: only a lone remark, the header or units are no data
                heading = (self.table.body[row] == self.table.grid.cells[self.table.header]).all()
                unit = row == 0 and not any(map(str.isdigit, text_of(self.table.body[row, time])))
                data = (self.table.body[row] != "").sum() > 1 and not (heading or unit)
            rest[row] = last or not data or any(map(_names.mentions_total, words))
            lost[row] = not rest[row] and is_blank(self.table.body[row, time])
            if not (rest[row] or lost[row]):
                break
        # A few rows may have lost their date. More would mean that it was not filled down.
        excused = rest | (lost & (lost.mean() <= 0.01))
        self.refuse(undated & ~excused, [time], "is not a date like those in the other rows")
        self.skip(rest, "totals, headings and remarks")
        self.skip(lost, "rows with no date")
        return ~undated

    def row_a_period(self, times: NDArray[Any], time: int, taken: list[int]) -> pd.DataFrame:
        table = self.table
        columns = [
            k
            for k, name in enumerate(table.names)
            if k not in taken
            and table.grid.cells[table.header, k] != ""
            and not (_names.is_calendar(name) or _names.is_total(name) or _names.is_serial(name))
            and not _names.is_named(name, "price", "unit price", "lead time")
            and (table.holds(k, is_number) or not table.sample(k))
        ]
        if not columns:
            raise _columns.unclear(table, "quantity", [])
        values = self.numbers(columns)
        kept = self.dated_rows(times, time, columns)
        self.refuse(np.isinf(values) & kept[:, None], columns, "is not a number")
        names = [table.names[k] for k in columns]
        self.notes.append(
            f"The file has a row a period, dated by {table.names[time]!r}, and a column an item: "
            f"{_names.listed(names)}."
        )
        if ignored := sorted(set(range(len(table.names))) - {*columns, *taken}):
            self.notes.append(f"Not taken as items: {_names.listed(table.names, ignored)}.")
        if len(set(names)) < len(names) or len(pd.unique(times[kept])) < kept.sum():
            self.notes.append("Some periods or items appear more than once, and are added up.")
        return pd.DataFrame(
            {
                "item": np.tile(objects(names), kept.sum()),
                "time": np.repeat(_whole(times[kept]), len(columns)),
                "quantity": values[kept].ravel(),
            }
        )

    def row_a_transaction(
        self,
        times: NDArray[Any],
        time: int,
        item: int | None,
        quantity: int | None,
        taken: list[int],
    ) -> pd.DataFrame:
        table = self.table
        if quantity is None:
            values, source = np.ones(len(times)), "each row is one unit, with no quantity column"

        else:
            values, source = (
                self.numbers([quantity])[:, 0],
                f"quantity is {table.names[quantity]!r}",
            )
        sole = table.names[time if quantity is None else quantity]
        chosen = "there is one item" if item is None else f"item is {table.names[item]!r}"
        self.notes.append(
            f"The file has a row a transaction: {chosen}, time is {table.names[time]!r}, {source}."
        )
        kept = self.dated_rows(times, time, [] if quantity is None else [quantity])
        if item is None:
            items = np.full(len(times), sole, dtype=object)
        else:
            items = _texts(table.body[:, item])
            kept = self.skip_unnamed(items, kept, item)
            kept &= ~self.dated_totals(items, values, kept)
            items[kept] = self.one_spelling(items[kept])
        if quantity is not None:
            self.refuse(np.isinf(values) & kept, [quantity], "is not a number")
        frame = pd.DataFrame(
            {"item": items[kept], "time": _whole(times[kept]), "quantity": values[kept]}
        )
        others = [k for k in range(len(table.names)) if k not in taken and k != quantity]
        codes = pd.factorize(items[kept])[0]
        for name, cells in self.descriptions(others, kept).items():
            if _names.is_term(name) or pd.Series(cells).groupby(codes).nunique().max() == 1:
                frame[name] = cells
        return frame

    def dated_totals(self, items: Cells, values: NDArray[np.float64], kept: Mask) -> Mask:
        called = [code for code in pd.unique(items) if _names.is_total(code)]
        rows = kept & pd.Series(items).isin(called).to_numpy()
        if not rows.any() or not np.isclose(
            np.nansum(values[rows]), np.nansum(values[kept & ~rows])
        ):
            return np.zeros(len(items), dtype=bool)
        self.skip(rows, "totals")
        return rows

    def one_spelling(self, items: Cells) -> Cells:
        """Join a rare spelling of a code to the usual one, where only letter case differs."""
        codes, distinct = pd.factorize(items)
        counts = np.bincount(codes)
        usual: dict[str, int] = {}
        joined, apart = [], []
        for k in np.argsort(-counts, kind="stable"):
            first = usual.setdefault(unicodedata.normalize("NFKC", distinct[k]).casefold(), int(k))
            if first != k and counts[first] >= 3 * counts[k]:
                joined.append(distinct[k])
                distinct[k] = distinct[first]
            elif first != k:
                apart.append(distinct[k])
        for found, what in ((joined, "Joined to"), (apart, "Kept apart from")):
            if found:
                self.notes.append(
                    f"{what} a code that differs only in letter case: {_names.listed(found)}."
                )
        return np.asarray(distinct[codes])

    def descriptions(self, columns: list[int], kept: Mask) -> dict[str, NDArray[Any]]:
        """Other columns by name: as numbers where that is what they clearly hold, else as text."""
        found: dict[str, NDArray[Any]] = {}
        for k in columns:
            name, cells = self.table.names[k], self.table.body[kept, k]
            if not (cells != "").any():
                continue
            while name in found or name in ("item", "time", "quantity"):
                name += " (file)"
            found[name] = np.where(cells == "", None, _texts(cells))  # type: ignore[call-overload]
            coded = _names.is_serial(name) or _names.rank(name, "item")
            if self.table.holds(k, is_number) and not coded:
                try:
                    values = parse_numbers(cells, self.table.grid, self.decimal, self.notes)
                except ModelError as doubt:  # it matters only if the column is used
                    self.notes.append(f"Kept {name!r} as text ({doubt}).")
                    continue
                if not np.isinf(values).any():
                    found[name] = values
        return found


def _whole(times: NDArray[Any]) -> NDArray[Any]:
    whole = times.dtype.kind == "f" and np.all((times % 1 == 0) & (np.abs(times) < 2**53))
    return times.astype(np.int64) if whole else times
