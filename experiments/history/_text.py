"""From the bytes of a text file to its cells: the encoding, the separator and the quotes."""

import codecs
import csv
import io
import itertools
import re
import sys
from collections import Counter
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from experiments.history._cells import MAX_CELLS, Column, Grid, check_size
from sim.model import ModelError

MAX_ROWS = 10_000_000

_HEAD = 500_000  # bytes from which the separator is told
_TRIAL = 2_000_000  # bytes that show which columns repeat their values
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256"]


def text_grid(file: BinaryIO, encoding: str | None, notes: list[str]) -> Grid:
    """Read delimited text. A regular table in UTF-8 is never held in memory as text."""
    head = file.read(_HEAD)
    if encoding is None and b"\x00" not in head:
        separator = _separator(head.decode("utf-8-sig", "replace"))
        if separator != " " and (grid := _regular_grid(file, separator)):
            return grid
    file.seek(0)
    text = _decode(file.read(), encoding, notes).replace("\x00", "").lstrip("\ufeff")
    check_size(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    elif (separator := _separator(text[:_HEAD])) == " ":
        text, separator = _without_padding(text)
    grid = _regular_grid(io.BytesIO(text.encode("utf-8", "replace")), separator)
    return grid or Grid.of_rows(_rows(text, separator), separator)


def _regular_grid(file: BinaryIO, separator: str) -> Grid | None:
    """The cells, read by Arrow, if all rows are equally long and plainly quoted."""
    file.seek(0)
    lines = sum(
        int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        for block in iter(lambda: file.read(1 << 18), b"")
    )
    check_size(lines, MAX_ROWS, "rows")
    file.seek(0)
    first = re.split(rb"[\r\n]", file.readline(_HEAD))[0].decode("utf-8-sig", "replace")
    if not (separator.isascii() and separator in first) or first.lower().startswith("sep="):
        return None
    try:
        names = [str(k) for k in range(len(next(csv.reader([first], delimiter=separator))))]
        check_size(lines * len(names), MAX_CELLS, "cells")
        file.seek(0)
        head = file.read(_TRIAL)
        varied = []
        if len(head) == _TRIAL:
            trial = _arrow_table(pa.BufferReader(head.rpartition(b"\n")[0]), separator, names, [])
            counts = {name: len(Column.of_arrow(trial[name]).distinct) for name in names}
            varied = [name for name in names if counts[name] > max(len(trial) / 2, 1000)]
        # Arrow reads ahead in a thread of its own, so it must not share the open file.
        own = (
            pa.BufferReader(file.getvalue())
            if isinstance(file, io.BytesIO)
            else pa.OSFile(file.name)
        )
        parts = dict(zip(names, _arrow_table(own, separator, names, varied).columns, strict=True))
    except (pa.ArrowInvalid, csv.Error):
        return None
    columns = [
        Column(None, parts.pop(name)) if name in varied else Column.of_arrow(parts.pop(name))
        for name in names
    ]
    pa.default_memory_pool().release_unused()
    # Arrow lets an open quote swallow rows, and does not see a quote that follows a space.
    untidy = (each.distinct for each in columns if not each.is_tidy)
    if any(pc.any(pc.match_substring_regex(text, r'[\r\n]|^ +"')).as_py() for text in untidy):
        return None
    return Grid.of(columns, separator)


def _arrow_table(source: Any, separator: str, names: list[str], varied: list[str]) -> Any:
    coded = pa.dictionary(pa.int32(), pa.string())
    kinds = {name: pa.string() if name in varied else coded for name in names}
    return pyarrow.csv.read_csv(
        source,
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=kinds),
    )


def _rows(text: str, separator: str) -> list[list[str]]:
    check_size(text.count(separator), MAX_CELLS, "cells")

    def split(**style: Any) -> Any:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, **style)

    reader = split(strict=True)
    try:
        return [list(map(sys.intern, row)) for row in reader]
    except csv.Error as error:
        message = f"history: line {reader.line_num} is not valid CSV ({error}); check its quotes"
    # Some exports quote nothing, and leave inch marks where they fall.
    try:
        rows = list(split(quoting=csv.QUOTE_NONE))
    except csv.Error:
        raise ModelError(message) from None
    if len({len(row) for row in rows if len(row) > 1}) != 1:
        raise ModelError(message)
    return rows


def _separator(sample: str) -> str:
    shares = {each: _regularity(sample, each) for each in "\t;|,"}
    # A comma must win clearly: it may be a decimal mark.
    best = max(shares, key=lambda each: shares[each] * (0.8 if each == "," else 1.0))
    if shares[best] == 1:
        return best
    spaced = _regularity(*_without_padding(sample[:50_000].rpartition("\n")[0] or sample))
    header = sample.lstrip().partition("\n")[0]
    clear = spaced == 1 and best not in header and sample.count(best) < 2 * sample.count(" ")
    return " " if clear or spaced > max(0.5, 2 * shares[best]) else best


def _without_padding(text: str) -> tuple[str, str]:
    """Text in aligned columns with one separator between cells, and that separator."""
    lines = [line.strip() for line in text.splitlines()]
    # Where wide gaps alone make a regular table, single spaces belong to the names.
    gaps = re.compile(r"[ \t]{2,}")
    wide, narrow = (
        _regularity("\n".join(each.sub("\t", line) for line in lines[:200]), "\t")
        for each in (gaps, re.compile(r"[ \t]+"))
    )
    if wide > narrow and wide > 0.9:
        return gaps.sub("\t", "\n".join(lines)), "\t"
    return "\n".join(" ".join(line.split()) for line in lines), " "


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
    return (max(counts.values()) + counts.total()) / (2 * len(widths))  # ragged rows count half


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
        raise ModelError("history: the file is not text, a workbook or parquet")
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
