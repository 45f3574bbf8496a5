"""From the bytes of a text file or workbook to a grid of cells.

A cell is trimmed text, or a float where a workbook holds a number. Nothing is interpreted here.
"""

import codecs
import csv
import datetime
import io
import itertools
import re
import sys
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sim.model import ModelError

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_CELLS = 100_000_000

Cell = str | float
Cells = NDArray[np.object_]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256"]
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")


@dataclass(frozen=True)
class Grid:
    """The cells of a file, less its empty rows and columns."""

    cells: Cells
    rows: NDArray[np.int64]  # each row's number in the file, for messages
    separator: str | None  # None for a workbook


def text_of(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: the number 12 is "12"."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if float(cell).is_integer() else repr(float(cell))


def read_grid(path: Path, encoding: str | None, sheet: str | int | None, notes: list[str]) -> Grid:
    """Read a file, telling workbooks from text by content, as extensions often lie."""
    try:
        if not path.is_file():
            raise ModelError(f"history: there is no file {str(path)!r}")
        _check_size(path.stat().st_size, MAX_BYTES, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"history: cannot read {str(path)!r}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _grid(_workbook_rows(data, sheet, notes), None)
    rows, separator = _text_rows(_decode(data, encoding, notes))
    return _grid(rows, separator)


def _check_size(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise ModelError(
            f"history: {count:,} {unit} is past the limit of {limit:,}; split the file by item"
        )


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"{encoding!r} is not a known encoding", "encoding") from None
    except UnicodeError:
        if encoding not in (None, "utf-8-sig"):
            raise ModelError(
                f"history: the file is not {encoding} text; name its encoding with --encoding"
            ) from None
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", data[:4000])) > len(data[:4000]) / 25:
        raise ModelError("history: the file is not CSV, TSV, xls or xlsx")
    text, name = _legacy_text(data)
    notes.append(
        f"The file is not plain UTF-8 and was read as {name}; "
        "if names look wrong, give its encoding with --encoding."
    )
    return text


def _legacy_text(data: bytes) -> tuple[str, str]:
    mixed = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\x80-\udc7f\udd00-\uffff]", mixed)) > 2 * len(stray.findall(mixed)):
        text = stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed)
        return text, "UTF-8 with stray cp1252 letters"
    # Western accents stand among plain letters; other scripts fill whole words with high bytes.
    runs = re.findall(rb"[\x80-\xff]+", data)
    if sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 3:
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[\x80-\xff][^,;\t\r\n]*", data[:2_000_000]))
        best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
        if best is not None:
            return data.decode(best.encoding, "replace"), best.encoding
    return data.decode("cp1252", "replace"), "cp1252"


def _text_rows(text: str) -> tuple[list[list[str]], str]:
    _check_size(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    text = text.replace("\x00", "").lstrip("\ufeff")
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max("\t;|,", key=lambda each: _regularity(text[:500_000], each))
    _check_size(text.count(separator), MAX_CELLS, "cells")

    def split(**style: Any) -> Any:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, **style)

    reader = split(strict=True)
    try:
        return [list(map(sys.intern, row)) for row in reader], separator
    except csv.Error as error:
        message = f"history: line {reader.line_num} is not valid CSV ({error}); check its quotes"
    # Some exports quote nothing, and leave inch marks where they fall.
    try:
        rows = list(split(quoting=csv.QUOTE_NONE))
    except csv.Error:
        raise ModelError(message) from None
    if len({len(row) for row in rows if len(row) > 1}) != 1:
        raise ModelError(message)
    return rows, separator


def _regularity(sample: str, separator: str) -> float:
    """The share of lines that the separator cuts into the commonest number of fields."""
    reader = csv.reader(io.StringIO(sample, newline=None), delimiter=separator)
    try:
        widths = [len(row) for row in itertools.islice(reader, 200) if any(map(str.strip, row))]
    except csv.Error:
        return 0.0
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return 0.0
    # Ragged rows count for a little, and a comma must win clearly: it may be a decimal mark.
    share = (max(counts.values()) + counts.total()) / (2 * len(widths))
    return share * (0.8 if separator == "," else 1.0)


def _workbook_rows(data: bytes, sheet: str | int | None, notes: list[str]) -> list[list[Cell]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            _check_size(unpacked, 2 * MAX_BYTES, "unpacked bytes")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is None:
            sheets = [book.get_sheet_by_name(name) for name in names]
            chosen = max(sheets, key=lambda each: each.height * each.width)
            if sum(each.height > 0 for each in sheets) > 1:
                notes.append(
                    f"Read the largest of the sheets {names}, {chosen.name!r}; "
                    "choose another with --sheet."
                )
        elif str(sheet) in names:
            chosen = book.get_sheet_by_name(str(sheet))
        elif str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            chosen = book.get_sheet_by_index(int(sheet) - 1)
        else:
            raise ModelError(f"there is no sheet {sheet!r}; the sheets are {names}", "sheet")
        _check_size(chosen.height * chosen.width, MAX_CELLS, "cells")
        rows = chosen.to_python()
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise ModelError(f"history: the file is not a readable workbook ({error})") from None
    above: list[list[Cell]] = [[]] * (chosen.start[0] if chosen.start else 0)
    return above + [[_workbook_cell(value) for value in row] for row in rows]


def _workbook_cell(value: object) -> Cell:
    if type(value) in (float, int):
        return float(value)  # type: ignore[arg-type]
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _tidy(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if not (cell.isascii() and cell.isprintable()):
        cell = re.sub(r"\s", " ", unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)))
    cell = cell.strip()
    # ="00123" is how exports stop a spreadsheet from dropping the zeros.
    return cell[2:-1] if cell.startswith('="') and re.fullmatch(r'="[\w-]*"', cell) else cell


def objects(values: Iterable[object]) -> Cells:
    """A one-dimensional array of Python objects."""
    return np.fromiter(values, dtype=object)


def _grid(rows: Sequence[Sequence[Cell]], separator: str | None) -> Grid:
    width = max(map(len, rows), default=0)
    _check_size(width * len(rows), MAX_CELLS, "cells")
    padded = (row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows)
    codes, distinct = pd.factorize(objects(itertools.chain.from_iterable(padded)))
    tidy = objects(map(_tidy, distinct))
    table = codes.reshape(len(rows), width)
    filled = (tidy != "")[table]
    kept = np.flatnonzero(filled.any(axis=1))
    if not len(kept):
        raise ModelError("history: the file is empty")
    return Grid(tidy[table[kept][:, filled.any(axis=0)]], kept + 1, separator)
