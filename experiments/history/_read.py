"""Reading an export of past demand, in any of its three shapes, into one long table."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from experiments.history._dated_rows import row_a_time
from experiments.history._files import read_grid
from experiments.history._item_rows import row_an_item
from experiments.history._reader import Reader
from experiments.history._table import find_table
from sim.model import ModelError


def read_history(
    path: str | os.PathLike[str],
    *,
    item: str | Sequence[str] | None = None,
    time: str | None = None,
    quantity: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    where: Mapping[str, str | float | Sequence[str | float]] | None = None,
    sign: str | None = None,
    blanks: str | None = None,
    newest_first: bool | None = None,
) -> pd.DataFrame:
    """Read an export of demand, with a row a transaction, an item or a period.

    Every option is found from the file where it can be. Where two readings are plausible, the
    `ModelError` names the option that settles it.

    Parameters
    ----------
    path : str or path
        Delimited or space-separated text, a workbook or parquet, which may be in a zip, gzip,
        bzip2 or xz archive.
    item : str or sequence of str, optional
        The column of item codes, or several that make the key, such as ``["store", "item"]``.
        ``"1"`` says that all rows are of one item.
    time, quantity : str, optional
        The columns of times and of units. ``quantity="1"`` counts a unit a row.
    day_first : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that is not Unicode, such as ``"cp1252"``.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1, or a file in a zip archive.
    where : mapping, optional
        Keep only the rows with these values, such as ``{"Movement": ["Issue", "Sale"]}``.
    sign : {"positive", "negative"}, optional
        The sign that demand is written with. It is negative in a ledger of stock movements.
    blanks : {"zero"}, optional
        Say that a blank quantity means no demand, and not that demand is unknown.
    newest_first : bool, optional
        The order of columns that are periods and have no dates.

    Returns
    -------
    pandas.DataFrame
        The columns `item` (text), `time` (dates, or the periods' numbers) and `quantity`, then the
        file's columns that describe an item, sorted by item and time. Returns are negative and
        blanks are NaN. ``.attrs["notes"]`` says what was chosen and what was left out.

    Examples
    --------
    >>> history = read_history("examples/generated_history.csv")
    >>> list(history.columns[:3])
    ['item', 'time', 'quantity']
    """
    for option, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("sign", sign, ("positive", "negative")),
        ("blanks", blanks, ("zero",)),
    ):
        if value is not None and value not in choices:
            raise ModelError(f"should be {' or '.join(map(repr, choices))}, not {value!r}", option)
    if not isinstance(where, Mapping | None):
        raise ModelError("should map columns to values, like {'Status': 'Shipped'}", "where")
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"history: expected a file's path, not a {type(path).__name__}")
    notes: list[str] = []
    given = {
        role: list(map(str, names)) if isinstance(names, list | tuple) else [str(names)]
        for role, names in (("item", item), ("time", time), ("quantity", quantity))
        if names not in (None, [], ())
    }
    for role in ("time", "quantity"):
        if len(given.get(role, [])) > 1:
            raise ModelError("should name one column", role)
    grid = read_grid(Path(path), encoding, sheet, notes)
    table = find_table(grid, given, undated=newest_first is not None)
    if newest_first is not None and not table.periods:
        raise ModelError("is for a file with a column a period", "newest_first")
    reader = Reader(table, given, day_first, decimal, newest_first, sign, where or {}, notes)
    frame, key = row_an_item(reader) if table.periods else row_a_time(reader)
    if frame["quantity"].isna().all():
        raise ModelError("history: the file holds no quantities")
    if blanks and (count := frame["quantity"].isna().sum()):
        frame["quantity"] = frame["quantity"].fillna(0.0)
        notes.append(f"Blank quantities, taken as 0: {count:,}.")
    notes.append(f"Read {frame['item'].nunique():,} items, {frame['quantity'].sum():,.10g} units.")
    frame.attrs |= {"notes": list(dict.fromkeys(notes)), "key": [table.names[k] for k in key]}
    frame.attrs["spelling"] = {"day_first": day_first, "decimal": decimal}  # for tables beside it
    return frame
