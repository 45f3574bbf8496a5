"""A file's cells, held by column with each distinct value once.

A cell is trimmed text, or a float where the file holds a number. Nothing is interpreted here. Work
is done once for each distinct value, which is what makes a long log quick to read.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sim.model import ModelError

MAX_CELLS = 100_000_000

Cell = str | float
Cells = NDArray[np.object_]
Mask = NDArray[np.bool_]

_TOP_ROWS = 44  # enough to find a header under titles, and to see what lies below it
_SAMPLE = 200  # cells by which a column's kind is judged
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")


def text_of(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: the number 12 is "12"."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if float(cell).is_integer() else repr(float(cell))


def objects(values: Iterable[object]) -> Cells:
    """A one-dimensional array of Python objects."""
    return np.fromiter(values, dtype=object)


def check_size(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise ModelError(
            f"history: {count:,} {unit} is past the limit of {limit:,}; split the file by item"
        )


@dataclass(frozen=True)
class Column:
    """Row k holds `distinct[codes[k]]`. Text may stay in Arrow, which is far smaller.

    Where most cells differ, as moments and invoice numbers do, finding the equal ones would cost
    more than it saves. Such a column is `plain`: its values are its cells, and may repeat.
    """

    coded: NDArray[np.int32] | None
    distinct: Any  # an Arrow array of text, or an array of cells

    @property
    def plain(self) -> bool:
        return self.coded is None

    @property
    def codes(self) -> NDArray[np.int32]:
        return np.arange(len(self.distinct), dtype=np.int32) if self.coded is None else self.coded

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each row, from one for each distinct cell."""
        return values if self.coded is None else values.take(self.coded)

    def merged(self) -> "Column":
        """The column with one code for equal cells."""
        return Column.of_arrow(self.distinct) if self.plain else self

    @classmethod
    def of(cls, cells: Cells) -> "Column":
        codes, distinct = pd.factorize(cells)
        return cls(codes.astype(np.int32), distinct)

    @classmethod
    def of_arrow(cls, text: Any) -> "Column":
        coded = text if pa.types.is_dictionary(text.type) else pc.dictionary_encode(text)
        coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
        return cls(coded.indices.to_numpy(), coded.dictionary)

    @classmethod
    def joined(cls, columns: Sequence["Column"], join: Callable[..., Cell]) -> "Column":
        """A function of each row's cells in several columns."""
        codes = np.zeros(len(columns[0].codes), dtype=np.int64)
        for column in columns:
            codes = pd.factorize(codes * len(column.distinct) + column.codes)[0]
        rows = np.zeros(codes.max(initial=-1) + 1, dtype=np.intp)
        rows[codes] = np.arange(len(codes))
        merged = cls.of(objects(map(join, *(column.cells(rows) for column in columns))))
        return cls(merged.codes[codes], merged.distinct)

    @property
    def in_arrow(self) -> bool:
        return not isinstance(self.distinct, np.ndarray)

    @cached_property
    def values(self) -> Cells:
        """The distinct cells."""
        found: Cells = np.asarray(self.distinct)
        return found

    @cached_property
    def _empty_code(self) -> int:
        if self.in_arrow:
            return int(pc.index(self.distinct, "").as_py())
        return int(np.append(np.flatnonzero(self.distinct == ""), -1)[0])

    @property
    def filled(self) -> Mask:
        if self.plain:
            return np.asarray(pc.not_equal(self.distinct, ""))
        return np.asarray(self.codes != self._empty_code)

    @cached_property
    def sample(self) -> list[tuple[int, Cell]]:
        """Filled cells from all the way down, with their rows."""
        filled = self.filled
        step = max(1, int(np.count_nonzero(filled)) // _SAMPLE)
        rows = np.arange(0, len(filled), step) if filled.all() else np.flatnonzero(filled)[::step]
        return list(zip(rows.tolist(), self.cells(rows), strict=True))

    def cells(self, rows: Any) -> Cells:
        codes = self.codes[rows]
        if self.plain:  # a cell at a time, as Arrow would first join all of its blocks
            return objects(self.distinct[code].as_py() for code in codes.tolist())
        if self.in_arrow and len(codes) < len(self.distinct):
            return np.asarray(self.distinct.take(codes))
        return np.asarray(self.values[codes])

    def cell(self, row: int) -> Cell:
        found: Cell = self.distinct[row if self.coded is None else self.coded[row]]
        return found.as_py() if self.in_arrow else found  # type: ignore[union-attr]

    def take(self, rows: Any) -> "Column":
        """Some rows, without the values that they do not hold."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        if self.plain:
            kept = self.distinct[rows] if isinstance(rows, slice) else self.distinct.filter(rows)
            return Column(None, kept)
        codes = self.codes[rows]
        used = np.zeros(len(self.distinct), dtype=bool)
        used[codes] = True
        if used.all():
            return Column(codes, self.distinct)
        distinct = self.distinct.filter(used) if self.in_arrow else self.distinct[used]
        first = int(used.argmax())
        if used[first:].all():  # only a header's names are gone, so no table of codes is needed
            return Column(codes - np.int32(first), distinct)
        return Column((np.cumsum(used, dtype=np.int32) - 1).take(codes), distinct)

    def map(self, function: Callable[[Any], Cell]) -> "Column":
        merged = self.merged()
        return merged.renamed(objects(map(function, merged.values)))

    def renamed(self, values: Cells) -> "Column":
        """The column with these in place of its distinct values; equal ones are merged."""
        merged = Column.of(values)
        return Column(self.spread(merged.codes), merged.distinct)

    def where(self, test: Callable[[Any], object]) -> Mask:
        return self.spread(np.array([bool(test(cell)) for cell in self.values], dtype=bool))

    @cached_property
    def is_tidy(self) -> bool:
        """Whether no cell has padding, marks or letters that may have another form."""
        return self.in_arrow and all(
            map(_is_tidy, getattr(self.distinct, "chunks", [self.distinct]))
        )

    def tidied(self) -> "Column":
        return self if self.is_tidy else self.map(_tidy)


def _is_tidy(text: Any) -> bool:
    """Looks at Arrow's bytes, which is many times as fast as looking at each cell."""
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    if ends[0] == ends[-1]:
        return True
    letters = np.frombuffer(data, np.uint8)[: ends[-1]]
    first, last = letters.take(ends[:-1], mode="clip"), letters.take(ends[1:] - 1, mode="clip")
    edges = np.any((first == ord(" ")) | (first == ord("=")) | (last == ord(" ")))
    return bool(ord(" ") <= letters.min() and letters.max() <= ord("~") and not edges)


@dataclass(frozen=True)
class Grid:
    """The cells of a file, less its empty rows and columns."""

    columns: list[Column]
    rows: NDArray[np.int32]  # each row's number in the file, for messages
    separator: str | None  # None where the file is not text

    @classmethod
    def of(cls, columns: Iterable[Column], separator: str | None) -> "Grid":
        kept, filled = [], np.zeros(1, dtype=bool)
        for column in map(Column.tidied, columns):
            if (own := column.filled).any():
                kept.append(column)
                filled = filled | own
        if not kept:
            raise ModelError("history: the file is empty")
        if not filled.all():
            kept = [column.take(filled) for column in kept]
        return cls(kept, np.flatnonzero(filled).astype(np.int32) + 1, separator)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Cell]], separator: str | None) -> "Grid":
        check_size(max(map(len, rows), default=0) * len(rows), MAX_CELLS, "cells")
        columns = itertools.zip_longest(*rows, fillvalue="")
        return cls.of((Column.of(objects(cells)) for cells in columns), separator)

    @cached_property
    def top(self) -> Cells:
        """The first rows."""
        return np.column_stack([column.cells(slice(_TOP_ROWS)) for column in self.columns])

    def sampled(self) -> Cells:
        """The distinct cells of the first few thousand rows, as evidence of how the file writes."""
        rows = slice(max(_TOP_ROWS, min(2000, 200_000 // len(self.columns))))
        return np.asarray(pd.unique(np.concatenate([each.cells(rows) for each in self.columns])))


def _tidy(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if not (cell.isascii() and cell.isprintable()):
        cell = re.sub(r"\s", " ", unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)))
    cell = cell.strip()
    # ="00123" is how exports stop a spreadsheet from dropping the zeros.
    return cell[2:-1] if cell.startswith('="') and re.fullmatch(r'="[\w-]*"', cell) else cell
