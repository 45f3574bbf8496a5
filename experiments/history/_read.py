"""Reading an export of past demand, in any of its three shapes, into one long table."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.history._cells import read_grid
from experiments.history._shapes import Reader
from experiments.history._table import find_table
from sim.model import ModelError


def read_history(
    path: str | os.PathLike[str],
    *,
    item: str | None = None,
    time: str | None = None,
    quantity: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xls or xlsx file with a row a transaction, an item or a period.

    Returns the columns `item` (text), `time` (dates, or the periods' numbers) and `quantity`, then
    the file's columns that describe an item, sorted by item and time. Quantities are as the file
    has them: returns are negative and blanks are NaN. `.attrs["notes"]` says what was chosen.

    `item`, `time` and `quantity` name columns (`quantity="1"` counts a unit a row). `day_first`
    settles dates such as 01/02/2024, and `decimal` ("." or ",") numbers such as 1,234. `sheet` is
    a name, or a position counted from 1. Where one is needed, the `ModelError` names it.

    >>> history = read_history("examples/generated_history.csv")
    >>> list(history.columns[:3])
    ['item', 'time', 'quantity']
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f"the decimal mark is '.' or ',', not {decimal!r}", "decimal")
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"history: expected a file's path, not a {type(path).__name__}")
    notes: list[str] = []
    options = {"item": item, "time": time, "quantity": quantity}
    given = {role: str(name) for role, name in options.items() if name is not None}
    table = find_table(read_grid(Path(path), encoding, sheet, notes), given)
    reader = Reader(table, given, day_first, decimal, notes)
    frame = _in_order(reader.row_an_item() if table.periods else reader.row_a_time())
    if frame["quantity"].isna().all():
        raise ModelError("history: the file holds no quantities")
    notes.append(f"Read {frame['item'].nunique():,} items, {frame['quantity'].sum():,.10g} units.")
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame


def item_order(code: str) -> tuple[list[str], str]:
    """A sort key under which part 9 comes before part 10."""
    return [
        part.rjust(30, "0") if part.isdecimal() else part for part in re.split(r"(\d+)", code)
    ], code


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    codes, items = pd.factorize(frame["item"])
    places = np.argsort(sorted(range(len(items)), key=lambda k: item_order(items[k])))
    order = np.lexsort((frame["quantity"], frame["time"], places[codes]))
    return frame.iloc[order].reset_index(drop=True).astype({"item": str})
