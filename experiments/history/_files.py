"""Opening a file by its content, as extensions often lie: archives, workbooks, parquet, text."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.history._cells import MAX_CELLS, Cell, Column, Grid, check_size, objects
from experiments.history._text import text_grid
from sim.model import ModelError

MAX_BYTES = 500_000_000

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh[1-9]": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)


def read_grid(path: Path, encoding: str | None, sheet: str | int | None, notes: list[str]) -> Grid:
    """The cells of a file. `sheet` chooses among a workbook's sheets or an archive's files."""
    try:
        if not path.is_file():
            raise ModelError(f"history: there is no file {str(path)!r}")
        check_size(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as packed:
            file, sheet = _unpacked(packed, sheet)
            start = _start(file)
            if start.startswith(_PARQUET):
                return _parquet_grid(file)
            if start.startswith(_OLD_WORKBOOK) or _is_workbook(file):
                return Grid.of_rows(_workbook_rows(file.read(), sheet, notes), None)
            if start.startswith(_ZIP) or any(re.match(mark, start) for mark in _STREAMS):
                raise ModelError("history: the archive holds another archive; unpack it first")
            return text_grid(file, encoding, notes)
    except _DAMAGED as error:
        raise ModelError(f"history: the archive or workbook is damaged ({error})") from None
    except OSError as error:
        raise ModelError(f"history: cannot read {str(path)!r}: {error.strerror or error}") from None


def _start(file: BinaryIO) -> bytes:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    return start


def _is_workbook(file: BinaryIO) -> bool:
    if not _start(file).startswith(_ZIP):
        return False
    with zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
    file.seek(0)
    if not any(e.filename.startswith("xl/") or e.filename == "content.xml" for e in entries):
        return False
    check_size(sum(entry.file_size for entry in entries), 2 * MAX_BYTES, "unpacked bytes")
    return True


def _unpacked(file: BinaryIO, sheet: str | int | None) -> tuple[BinaryIO, str | int | None]:
    """The file inside an archive, and `sheet` unless it served to choose that file."""
    start = _start(file)
    for mark, opener in _STREAMS.items():
        if re.match(mark, start):
            with opener(file) as stream:
                return _bounded(stream), sheet
    if not start.startswith(_ZIP) or _is_workbook(file):
        return file, sheet
    with zipfile.ZipFile(file) as archive:
        hidden = re.compile(r"/$|(^|/)(\.|__MACOSX|readme|licen[sc]e)", re.IGNORECASE)
        names = [name for name in archive.namelist() if not hidden.search(name)]
        if sheet in names:
            names, sheet = [str(sheet)], None
        if len(names) != 1:
            advice = f"the files {names[:12]}; name one with --sheet" if names else "no table"
            raise ModelError(f"history: the archive holds {advice}")
        try:
            with archive.open(names[0]) as stream:
                return _bounded(stream), sheet
        except RuntimeError as error:  # a password, or a rare method of compression
            raise ModelError(f"history: cannot unpack {names[0]!r} ({error})") from None


def _bounded(stream: Any) -> BinaryIO:
    """Count what comes out, as the size that an archive declares may be false."""
    unpacked = io.BytesIO()
    while block := stream.read(1 << 20):
        unpacked.write(block)
        check_size(unpacked.tell(), MAX_BYTES, "unpacked bytes")
    return unpacked


def _parquet_grid(file: BinaryIO) -> Grid:
    import pyarrow.parquet

    try:
        layout = pyarrow.parquet.read_metadata(file)
        check_size(layout.num_rows * layout.num_columns, MAX_CELLS, "cells")
        groups = map(layout.row_group, range(layout.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), 2 * MAX_BYTES, "unpacked bytes")
        fields = [f for f in layout.schema.to_arrow_schema() if not pa.types.is_nested(f.type)]
        # Text stays coded, as one long value may stand in every row.
        source = pyarrow.parquet.ParquetFile(file, read_dictionary=[f.name for f in fields])
        columns = (
            _parquet_column(field.name, source.read([field.name], use_threads=False).column(0))
            for field in fields
            # pandas stores its row numbers, and any unnamed index of dates, under this name.
            if not (field.name.startswith("__index_level_") and pa.types.is_integer(field.type))
        )
        return Grid.of(columns, None)
    except pa.ArrowException as error:
        raise ModelError(f"history: the file is not readable parquet ({error})") from None


def _parquet_column(name: str, values: Any) -> Column:
    coded = values if pa.types.is_dictionary(values.type) else pc.dictionary_encode(values)
    coded = coded.combine_chunks()
    distinct = coded.dictionary
    if pa.types.is_timestamp(distinct.type) and distinct.type.tz:
        distinct = pc.local_timestamp(distinct)
    if pa.types.is_floating(distinct.type) or pa.types.is_decimal(distinct.type):
        # By way of text, so that a 32-bit 0.1 stays 0.1.
        numbers = distinct.cast(pa.string()).cast(pa.float64()).to_numpy(False)
        cells = np.where(np.isnan(numbers), objects([""]), numbers.astype(object))
    else:
        cells = distinct.cast(pa.string()).to_numpy(False)
    codes = np.append(0, coded.indices.cast(pa.int32()).fill_null(-1).to_numpy() + 2)
    return Column(codes.astype(np.int32), None).renamed(np.append(objects([name, ""]), cells))


def _workbook_rows(data: bytes, sheet: str | int | None, notes: list[str]) -> list[list[Cell]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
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
        check_size(chosen.height * chosen.width, MAX_CELLS, "cells")
        rows = chosen.to_python()
    except (CalamineError, OSError) as error:
        raise ModelError(f"history: the file is not a readable workbook ({error})") from None
    above: list[list[Cell]] = [[]] * (chosen.start[0] if chosen.start else 0)
    return above + [[_workbook_cell(value) for value in row] for row in rows]


def _workbook_cell(value: object) -> Cell:
    if type(value) in (float, int):
        return float(value)  # type: ignore[arg-type]
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
