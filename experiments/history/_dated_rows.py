"""Tables with a time in each row: a row a transaction, or a row a period and a column an item."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.history import _columns, _ledger, _names
from experiments.history._cells import Column, Mask, objects, text_of
from experiments.history._numbers import is_blank, is_number
from experiments.history._reader import Described, Reader, long_table, varies_within
from sim.model import Floats, ModelError

# Words for the stages of one item's sales, which tell "Qty ordered" from "Bolts qty".
_STAGES = r"|ordered|shipped|delivered|invoiced|billed|issued|requested|picked|out|volume|y|orders"


def row_a_time(reader: Reader) -> tuple[pd.DataFrame, list[int]]:
    """The history, and the columns that name its items."""
    table = reader.table
    key, time, quantity = map(reader.named, ("item", "time", "quantity"))
    taken = [k for given in (key, time, quantity) for k in given or []]
    if len(set(taken)) < len(taken):
        raise ModelError("history: --item, --time and --quantity must name different columns")
    column = time[0] if time else _columns.time_column(table, taken)
    times, used = _columns.read_times(table, column, reader.day_first, reader.decimal, reader.notes)
    rows = _DatedRows(reader, times, column, taken + used)
    if key is None:
        key = rows.item_column()
        if not key and quantity is None:
            columns = rows.figures()
            named = [k for k in columns if _names.rank(table.names[k], "quantity")]
            stages = [k for k in named if _names.fits(_names.subject(table.names[k]), _STAGES)]
            if columns and not stages and (len(named) != 1 or len(columns) > 1):
                return rows.row_a_period(columns), []
            quantity = columns if len(columns) == 1 else None
    rows.taken += key
    if quantity is None:
        found = _columns.quantity_column(table, rows.taken)
        quantity = [] if found is None else [found]
    rows.taken += quantity
    return rows.row_a_transaction(key, quantity), key


@dataclass
class _DatedRows:
    reader: Reader
    times: NDArray[Any]
    time: int
    taken: list[int]

    def __post_init__(self) -> None:
        self.table, self.notes = self.reader.table, self.reader.notes

    @property
    def free(self) -> list[int]:
        return [k for k in range(len(self.table.names)) if k not in self.taken]

    def item_column(self) -> list[int]:
        """The column of items, or none where the rows name no item."""
        table, names = self.table, self.table.names
        if (found := _columns.by_name(table, "item", self.free)) is not None:
            return [found]
        markers = _ledger.marker_columns(table, self.free)
        markers += [
            k
            for k in self.free
            if any(_names.matches([names[k]], name) for name in self.reader.where)
        ]
        free = [k for k in self.free if k not in markers and not _names.is_party(names[k])]
        measures = _columns.measures(table, self.taken + markers)
        labels = [k for k in _columns.labels(table, self.taken) if k in free]
        named = [k for k in measures if _names.rank(names[k], "quantity")]
        counted = "quantity" in self.reader.given or bool(named)
        serials = [k for k in free if _names.is_serial(names[k]) and k not in named]
        serials = [k for k in serials if table.sample(k)]
        dated = self.times[~pd.isna(self.times)]
        if len(pd.unique(dated)) == len(dated) and not (labels and (counted or len(measures) < 2)):
            if counted and serials:
                raise _columns.unclear(table, "item", serials)
            return []
        if len(labels) == 1 and len(free) <= 2:
            return labels
        unnamed = [k for k in measures if k not in named]
        if labels or serials or (unnamed and counted):
            raise _columns.unclear(table, "item", sorted({*labels, *serials, *unnamed}))
        return []

    def figures(self) -> list[int]:
        """The columns that may each be an item's demand."""
        columns = _columns.item_columns(self.table, self.taken)
        if len(columns) < 2:
            return columns
        balances = [columns[k] for k in _columns.running_balances(self.reader.numbers(columns))]
        if not 0 < len(balances) < len(columns):
            return columns
        self.notes.append(
            f"Taken as a running balance: {_names.listed(self.table.names, balances)}."
        )
        return [k for k in columns if k not in balances]

    def dated(self, quantities: list[int]) -> Mask:
        """The rows with a time. The rest must be totals or text, or the file is refused."""
        table, time, count = self.table, self.time, len(self.times)
        undated = np.asarray(pd.isna(self.times))
        if undated.all():
            self.reader.refuse(undated, [time], "is not a date or a period's number")
        rest, lost = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        for row in np.flatnonzero(undated).tolist():
            cells = table.row(row)
            words = [cell for cell in cells if cell != "" and not is_number(cell)]
            last = row == count - 1 and not words and cells[time] == ""
            if quantities:
                data = table.has_figures(row, quantities)
            else:  # each row is a unit: only a lone remark, the header or units are no data
                heading = (cells == table.grid.top[table.header]).all()
                unit = row == 0 and not any(map(str.isdigit, text_of(cells[time])))
                data = (cells != "").sum() > 1 and not (heading or unit)
            rest[row] = last or not data or any(map(_names.mentions_total, words))
            lost[row] = not rest[row] and is_blank(cells[time])
            if not (rest[row] or lost[row]):
                break
        # A few rows may have lost their date. More would mean that it was not filled down.
        excused = rest | (lost & (lost.mean() <= 0.01))
        self.reader.refuse(undated & ~excused, [time], "is not a date like those in the other rows")
        self.reader.skip(rest, "totals, headings and remarks")
        self.reader.skip(lost, "rows with no date")
        return ~undated

    def row_a_period(self, columns: list[int]) -> pd.DataFrame:
        table, reader = self.table, self.reader
        values = reader.numbers(columns)
        kept = self.dated(columns)
        reader.refuse(np.isinf(values) & kept[:, None], columns, "is not a number")
        names = [table.names[k] for k in columns]
        self.notes.append(
            f"The file has a row a period, dated by {table.names[self.time]!r}, and a column an "
            f"item: {_names.listed(names)}."
        )
        if ignored := [k for k in self.free if k not in columns]:
            self.notes.append(f"Not taken as items: {_names.listed(table.names, ignored)}.")
        described: Described = {}
        if len(columns) == 1:
            described = self.descriptions(
                Column.of(objects(names)[[0] * len(kept)]), kept, kept, []
            )
            described.pop(names[0], None)
        values, chosen = reader.demand(values, kept, ignored, "")
        if (chosen != kept).any():
            described, kept = {}, chosen
        if len(set(names)) < len(names) or len(pd.unique(self.times[kept])) < kept.sum():
            self.notes.append("Some periods or items appear more than once, and are added up.")
        items = Column.of(objects(names)).take(np.tile(np.arange(len(names)), kept.sum()))
        times = np.repeat(self.times[kept], len(columns))
        return long_table(items, times, values[kept].ravel(), described)

    def row_a_transaction(self, key: list[int], quantity: list[int]) -> pd.DataFrame:
        table, reader = self.table, self.reader
        values = reader.numbers(quantity) if quantity else np.ones((len(table), 1))
        name = table.names[quantity[0] if quantity else self.time]
        self.note_choice(key, quantity)
        kept = self.dated(quantity)
        if key:
            items = reader.key(key)
            kept = reader.skip_unnamed(items, kept, key[-1])
            kept &= ~self.totals(items, values[:, 0], kept)
            items = self.one_spelling(items, kept)
        else:
            items = Column(np.zeros(len(table), dtype=np.int32), objects([name]))
        reader.refuse(np.isinf(values[:, 0]) & kept, quantity, "is not a number")
        if not kept.any():
            raise ModelError("history: the file holds no quantities")
        values, sold = reader.demand(values, kept, self.free, name if quantity else "")
        sites = self.sites(items, sold)
        reader.note_sites(key, sites)
        described = self.descriptions(items, sold, kept, sites)
        rows = slice(None) if sold.all() else sold
        items = items.take(sold)
        table.release()
        return long_table(items, self.times[rows], values[rows, 0], described)

    def note_choice(self, key: list[int], quantity: list[int]) -> None:
        table, reader = self.table, self.reader
        chosen = f"item is {reader.key_name(key)}" if key else "there is one item"
        source = "each row is one unit, with no quantity column"
        source = f"quantity is {reader.key_name(quantity)}" if quantity else source
        self.notes.append(
            f"The file has a row a transaction: {chosen}, time is {table.names[self.time]!r}, "
            f"{source}."
        )
        if "quantity" not in reader.given:
            numeric = [k for k in self.free if table.holds(k, is_number)]
            rivals = _columns.measures(table, self.taken) if quantity else numeric
            if rivals:
                self.notes.append(
                    f"Numbers that were not taken as demand: {_names.listed(table.names, rivals)}. "
                    "If one of them is, name it with --quantity."
                )

    def totals(self, items: Column, values: Floats, kept: Mask) -> Mask:
        rows = kept & items.where(lambda code: not code[-1:].isdigit() and _names.is_total(code))
        if not rows.any() or not np.isclose(
            np.nansum(values[rows]), np.nansum(values[kept & ~rows])
        ):
            return np.zeros(len(kept), dtype=bool)
        self.reader.skip(rows, "totals")
        return rows

    def one_spelling(self, items: Column, kept: Mask) -> Column:
        """Join a rare spelling of a code to the usual one, where only letter case differs."""
        distinct = items.values.copy()
        folded = [unicodedata.normalize("NFKC", code).casefold() for code in distinct]
        if len(set(folded)) == len(folded):
            return items
        counts = np.bincount(items.codes[kept], minlength=len(distinct))
        usual: dict[str, int] = {}
        joined, apart = [], []
        for k in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
            first = usual.setdefault(folded[k], k)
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
        return items.renamed(distinct) if joined else items

    def sites(self, items: Column, kept: Mask) -> list[int]:
        """The columns that split an item's demand by place."""
        table, codes = self.table, items.take(kept).codes
        named = [k for k in self.free if _names.is_site(table.names[k])]
        if found := [k for k in named if varies_within(codes, table.column(k).take(kept))]:
            return found
        # Under any name, a place has one row in a period where the item has several.
        rows = np.flatnonzero(kept & (items.codes == items.codes[kept.argmax()]))[:2000]
        moments, distinct = pd.factorize(self.times[rows])
        if 2 * len(distinct) > len(rows):
            return []
        for k in _columns.labels(table, self.taken):
            places = pd.factorize(table.column(k).cells(rows))[0]
            once = len(np.unique(places * len(distinct) + moments)) == len(rows)
            if once and 2 * places.max() < len(rows) and not _names.is_party(table.names[k]):
                return [k]
        return []

    def descriptions(self, items: Column, sold: Mask, kept: Mask, sites: list[int]) -> Described:
        """Prices and lead times, each item's latest stock, and whatever is the same in its rows."""
        table, codes = self.table, items.take(sold).codes
        found: dict[int, Column | Floats | None] = {}
        for k in self.free:
            name = table.names[k]
            if _names.is_stock(name) and table.holds(k, is_number):
                rows = kept & _ledger.chosen_sites(table, self.reader.where)
                if isinstance(stocks := self.reader.description(k, rows), np.ndarray):
                    found[k] = self.latest(stocks, items, rows, sites)[items.codes[sold]]
                    continue
            if _names.is_term(name) or not varies_within(codes, table.column(k).take(sold)):
                found[k] = self.reader.description(k, sold)
        return self.reader.named_apart(found)

    def latest(self, stocks: Floats, items: Column, rows: Mask, sites: list[int]) -> Floats:
        """Each item's last balance, added up over its sites. Receipts move it too."""
        times = self.times[rows]
        step = -1 if times[0] > times[-1] else 1  # the file's order settles rows of one day
        order = np.arange(len(times))[::step][np.argsort(times[::step], kind="stable")]
        keys = [
            each.merged().codes[rows][order] for each in (items, *map(self.table.column, sites))
        ]
        last = pd.Series(stocks[order]).groupby(keys).last().groupby(level=0).sum(min_count=1)
        return np.asarray(last.reindex(range(len(items.distinct))), dtype=float)
