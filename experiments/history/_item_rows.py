"""Tables with a row an item and a column a period."""

import numpy as np
import pandas as pd

from experiments.history import _columns, _ledger, _names
from experiments.history._cells import Cells, Column, Mask, objects
from experiments.history._numbers import is_number
from experiments.history._reader import Reader, long_table, varies_within
from experiments.history._table import Table, period_times
from sim.model import Floats, ModelError


def row_an_item(reader: Reader) -> tuple[pd.DataFrame, list[int]]:
    """The history, and the columns that name its items."""
    table, periods, notes = reader.table, reader.table.periods, reader.notes
    if "quantity" in reader.given:
        notes.append("Ignored --quantity, as the file has a column for each period.")
    others = sorted(set(range(len(table.names))) - set(periods))
    key = reader.named("item")
    if key is None:
        found = _columns.by_name(table, "item", others)
        key = [_sole_key(table, others) if found is None else found]
    items = reader.key(key) if key else Column.of(objects(["all"] * len(table)))
    values = reader.numbers(periods)
    times = period_times(table, reader.day_first, reader.newest_first, notes)
    notes.append(
        f"The file has a row an item, named in {reader.key_name(key) or 'no column'}, and "
        f"{len(periods)} periods from {table.names[periods[0]]!r} to {table.names[periods[-1]]!r}."
    )
    codes = items.cells(slice(None))
    text = _text_rows(table, codes, values, key)
    reader.skip(text, "headings and remarks")
    totals = _total_rows(table, codes, values, others, ~text)
    reader.skip(totals, "totals")
    kept = reader.skip_unnamed(items, ~text & ~totals, key[-1]) if key else ~text & ~totals
    reader.refuse(np.isinf(values) & kept[:, None], periods, "is not a number")
    if not kept.any():
        raise ModelError("history: the file holds no quantities")
    others = [k for k in others if k not in key and not _names.mentions_total(table.names[k])]
    values, kept = reader.demand(values, kept, others, "")
    items = items.take(kept)
    if twice := list(items.values[np.bincount(items.codes) > 1]):
        notes.append(f"Items with several rows are added up: {_names.listed(twice)}.")
        sites = [k for k in others if _names.is_site(table.names[k])]
        reader.note_sites(
            key, [k for k in sites if varies_within(items.codes, table.column(k).take(kept))]
        )
    if others:
        notes.append(f"Taken to describe the items: {_names.listed(table.names, others)}.")
    described = {k: reader.description(k, kept) for k in others}
    for k, cells in described.items():
        if twice and isinstance(cells, np.ndarray) and _names.is_stock(table.names[k]):
            stocks = pd.Series(cells).groupby(items.codes).sum(min_count=1)
            described[k] = np.asarray(stocks, np.float64)[items.codes]
    times = np.tile(times, kept.sum())
    named = reader.named_apart(described)
    return long_table(items, times, values[kept].ravel(), named, len(periods)), key


def _text_rows(table: Table, items: Cells, values: Floats, key: list[int]) -> Mask:
    """Units rows, repeated headers and footnotes, which hold no quantity.

    A row of blanks with a code is an item, unless it is a lone remark at the foot.
    """
    empty = np.asarray(~np.isfinite(values).any(axis=1))
    unnamed = np.asarray(items == "")
    if not table.has_figures(0, table.periods) and not any(map(str.isalnum, items[0])):
        empty[0] = unnamed[0] = True
    repeated = np.ones(len(table), dtype=bool)
    for k in [*key, *table.periods]:
        heading = table.grid.top[table.header, k] if k in table.periods else table.names[k]
        repeated &= (table.column(k).values == heading)[table.column(k).codes]
    places = np.arange(len(items))
    filled = places[~empty] if (~empty).any() else places
    prose = np.array([" " in code or not any(map(str.isalnum, code)) for code in items])
    alone = sum(table.column(k).filled.astype(int) for k in range(len(table.names))) == 1
    remark = (places < filled[0]) & np.isinf(values).any(axis=1)
    remark |= (places > filled[-1]) & prose & alone
    return np.asarray(repeated | (empty & (unnamed | remark)))


def _sole_key(table: Table, candidates: list[int]) -> int:
    """The column that names the items, where no name says so."""
    markers = _ledger.marker_columns(table, candidates)
    candidates = [
        k
        for k in candidates
        if k not in markers
        and not _names.mentions_total(table.names[k])
        and not (_names.mentions_other_figure(table.names[k]) and table.holds(k, is_number))
    ]
    keys = [k for k in candidates if len(set(table.sample(k))) > 0.9 * len(table.sample(k))]
    keys = [k for k in keys if not _names.is_term(table.names[k])] or candidates
    if not keys:
        raise ModelError(
            "history: the file has a column a period, and none for the item; name one with --item, "
            "or give --item 1 if all rows are of one item"
        )
    if len(keys) > 1 and not (keys[0] == 0 and _names.is_serial(table.names[0])):
        worded = [k for k in keys if not table.holds(k, is_number)]
        if worded != keys[:1]:
            raise _columns.unclear(table, "item", keys)
    return keys[0]


def _total_rows(table: Table, items: Cells, values: Floats, others: list[int], kept: Mask) -> Mask:
    """Rows called a total that also add up like one: an item may be called Total Care."""
    suspect = np.zeros(len(items), dtype=bool)
    for k in others:
        suspect |= table.column(k).where(lambda c: isinstance(c, str) and _names.mentions_total(c))
    amounts = np.where(np.isfinite(values) & kept[:, None], values, 0.0)
    totals, start = np.zeros(len(items), dtype=bool), 0
    for row in np.flatnonzero(suspect & kept).tolist():
        sums = amounts[start:row].sum(axis=0), amounts.sum(axis=0) - amounts[row]
        adds_up = amounts[row].any() and any(np.allclose(amounts[row], s, 1e-3) for s in sums)
        if adds_up or items[row] == "" or _names.is_total(items[row]):
            totals[row], amounts[row], start = True, 0.0, row + 1
    return totals
