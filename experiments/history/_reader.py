"""What reading any shape of table needs: the options, the refusals, and the table that results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.history import _ledger, _names
from experiments.history._cells import Column, Mask, objects, text_of
from experiments.history._numbers import is_number, parse_numbers
from experiments.history._table import Given, Table
from sim.model import Floats, ModelError

KEY_JOINT = " / "  # between the parts of a key, as in "North / A"
_GLANCE = 20_000  # rows
_DIGITS = re.compile(r"(\d+)")

Described = dict[str, Column | Floats]


@dataclass
class Reader:
    """A table with the user's options, which notes what is chosen and left out."""

    table: Table
    given: Given
    day_first: bool | None
    decimal: str | None
    newest_first: bool | None
    sign: str | None
    where: _ledger.Where
    notes: list[str]

    def named(self, role: str) -> list[int] | None:
        """The columns given for a role: none at all for "1", and None if it was left open."""
        if role not in self.given:
            return None
        names, wanted = self.table.names, self.given[role]
        if wanted == ["1"] and role != "time":
            return []
        if role == "item" and len(wanted) == 1 and not _names.matches(names, wanted[0]):
            wanted = wanted[0].split(",")
        return [_names.find(names, name, role) for name in wanted]

    def key(self, columns: list[int]) -> Column:
        """Each row's item, from one column or several; "" where the last of them is empty."""
        parts = [self.table.column(k).merged() for k in columns]
        parts = [part if part.in_arrow else part.map(text_of) for part in parts]
        if len(parts) == 1:
            return parts[0]
        return Column.joined(parts, lambda *cells: KEY_JOINT.join(cells) if cells[-1] else "")

    def key_name(self, columns: list[int]) -> str:
        return " and ".join(repr(self.table.names[k]) for k in columns)

    def numbers(self, columns: list[int]) -> Floats:
        cells = [self.table.column(k) for k in columns]
        return parse_numbers(cells, self.table.grid, self.decimal, self.notes)

    def refuse(self, bad: Mask, columns: list[int], problem: str) -> None:
        """Name the first bad cell, if there is one."""
        if bad.any():
            row, k = np.argwhere(bad.reshape(len(bad), -1))[0]
            raise ModelError(
                f"history: row {self.table.row_number(row)}, column "
                f"{self.table.names[columns[k]]!r}: "
                f"{text_of(self.table.row(row)[columns[k]])[:60]!r} {problem}"
            )

    def skip(self, rows: Mask, what: str) -> None:
        if rows.any():
            numbers = [str(self.table.row_number(row)) for row in np.flatnonzero(rows)[:5]]
            more = f" and {rows.sum() - 5:,} more" if rows.sum() > 5 else ""
            self.notes.append(f"Left out {what}: row {', '.join(numbers)}{more}.")

    def skip_unnamed(self, items: Column, kept: Mask, column: int) -> Mask:
        unnamed = kept & ~items.filled
        if unnamed.sum() > max(2, kept.sum() / 5):
            self.refuse(unnamed, [column], "names no item, like many rows; fill the column down")
        self.skip(unnamed, "rows that name no item")
        return kept & ~unnamed

    def demand(self, values: Floats, kept: Mask, free: list[int], name: str) -> tuple[Floats, Mask]:
        """The quantities with demand positive, and the rows that are asked for and are demand."""
        chosen, asked = _ledger.chosen_rows(self.table, self.where, self.notes)
        free = [k for k in free if k not in asked]
        return _ledger.demand_rows(
            self.table, free, values, kept & chosen, self.sign, name, self.notes
        )

    def note_sites(self, key: list[int], sites: list[int]) -> None:
        if sites:
            names = ",".join(self.table.names[k] for k in [*sites, *key])
            self.notes.append(
                f"Each item's demand is added up over {self.key_name(sites)}. To plan them apart, "
                f'give --item "{names}".'
            )

    def description(self, column: int, kept: Mask) -> Column | Floats | None:
        """Another column: as numbers where that is what it clearly holds, else as text."""
        name, cells = self.table.names[column], self.table.column(column).take(kept)
        if not cells.filled.any():
            return None
        coded = _names.is_serial(name) or _names.rank(name, "item")
        if self.table.holds(column, is_number) and not coded:
            try:
                values = parse_numbers([cells], self.table.grid, self.decimal, self.notes)[:, 0]
            except ModelError as doubt:  # it matters only if the column is used
                self.notes.append(f"Kept {name!r} as text ({doubt}).")
            else:
                if not np.isinf(values).any():
                    return values
        return cells

    def named_apart(self, columns: Mapping[int, Column | Floats | None]) -> Described:
        """Descriptions by name, none of which hides another or the history's own columns."""
        found: Described = {}
        for k, cells in columns.items():
            name = self.table.names[k]
            while name in found or name in ("item", "time", "quantity"):
                name += " (file)"
            if cells is not None:
                found[name] = cells
        return found


def varies_within(groups: NDArray[Any], cells: Column) -> bool:
    """Whether any group holds two different cells, leaving out those that are empty."""
    for rows in (slice(_GLANCE), slice(None)):  # most columns that vary show it at once
        part = cells.take(rows).merged()
        filled = part.filled
        members, codes = (
            each if filled.all() else each[filled] for each in (groups[rows], part.codes)
        )
        one = np.zeros(groups.max(initial=0) + 1, dtype=codes.dtype)
        one[members] = codes
        if np.any(one.take(members) != codes):
            return True
    return False


def item_order(code: str) -> tuple[list[str], str]:
    """A sort key under which part 9 comes before part 10."""
    parts = _DIGITS.split(code)
    parts[1::2] = [digits.rjust(30, "0") for digits in parts[1::2]]
    return parts, code


def long_table(
    items: Column, times: NDArray[Any], quantities: Floats, described: Described, repeat: int = 1
) -> pd.DataFrame:
    """The history, sorted. Each row of `items` and `described` stands for `repeat` quantities."""
    if times.dtype.kind == "f" and np.all((times % 1 == 0) & (np.abs(times) < 2**53)):
        times = times.astype(np.int64)
    codes = items.values.tolist()
    places = np.argsort(sorted(range(len(codes)), key=lambda k: item_order(codes[k])))
    places = items.spread(places.astype(np.min_scalar_type(len(places))))
    order = _sorted_by(np.repeat(places, repeat) if repeat > 1 else places, times)
    rows = order // repeat if repeat > 1 else order

    def laid_out(cells: Column | Floats) -> Any:
        if not isinstance(cells, Column):
            return cells.take(rows)
        cells = cells.merged()
        texts = pd.Series(objects(text_of(cell) or None for cell in cells.values)).infer_objects()
        return texts.array.take(cells.codes.take(rows))

    columns = {
        "item": laid_out(items),
        "time": times.take(order),
        "quantity": quantities.take(order),
    }
    columns |= {name: laid_out(cells) for name, cells in described.items()}
    return pd.DataFrame(columns, copy=False)


def _sorted_by(places: NDArray[Any], times: NDArray[Any]) -> NDArray[np.intp]:
    """As `np.lexsort` would order them, but several times as fast: small integers sort by radix."""
    if np.all(times[1:] >= times[:-1]):
        return np.argsort(places, kind="stable")
    # A stable sort of the times is slow. So sort them anyhow, and then by rank and row at once.
    keys = times.view(np.int64) if times.dtype.kind == "M" else times
    order = np.argsort(keys)
    ranks = np.cumsum(np.diff(keys[order], prepend=0) != 0, dtype=np.int64)
    order = np.sort(ranks << 32 | order) & 0xFFFFFFFF
    return order[np.argsort(places[order], kind="stable")]
