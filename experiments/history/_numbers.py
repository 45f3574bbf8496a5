"""Numbers as people spell them: decimal commas, thousands separators, brackets for minus."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from experiments.history._cells import Cell, Cells, Column, Grid
from sim.model import ModelError

_BLANK = re.compile(r"|na|n/a|n\.a\.|nan|null|none|\.|\?|#[\w/]+[!?]?", re.IGNORECASE)
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}"  # pairs of digits: 1,23,456 in India
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(f'[{other} ]')})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_EVIDENCE = 10_000  # numbers that are searched for one whose decimal mark is plain
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "'": " ", "’": " "})


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip("$€£¥ ")
    if text == "-":  # the accounting format's zero
        return "0"
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        return "-" + (negative[1] or negative[2])
    return text


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return isinstance(cell, str) and _BLANK.fullmatch(cell) is not None


def is_dash(cell: Cell) -> bool:
    """Whether a cell is a lone dash: zero among numbers, and nothing among words."""
    return cell in ("-", "−", "–", "—")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(_marks(cell))


def _marks(cell: str) -> str:
    """The decimal marks under which a cell is a number."""
    text = _plain(cell)
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text))


def _value(cell: Cell, mark: str) -> float:
    if not isinstance(cell, str):
        return cell
    text = _plain(cell)
    if not _FORMS[mark].fullmatch(text):
        return math.nan if is_blank(cell) else math.inf
    return float(re.sub("[, ]" if mark == "." else "[. ]", "", text).replace(",", "."))


def _evidence(cells: Iterable[Cell]) -> set[str]:
    marked = (cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
    return set(map(_marks, marked)) - {""}


def parse_numbers(
    columns: Sequence[Column], grid: Grid, mark: str | None, notes: list[str]
) -> NDArray[np.float64]:
    """The cells' values, a column each: NaN for a blank, and infinity for what is no number."""
    if len(columns) == 1 and (plain := _plain_numbers(columns[0], mark)) is not None:
        return np.require(columns[0].spread(plain), requirements="W")[:, None]  # Arrow's is not
    columns = [column.merged() for column in columns]
    merged = Column.of(np.concatenate([column.values for column in columns]))
    counts = [np.bincount(column.codes, minlength=len(column.values)) for column in columns]
    uses = np.bincount(merged.codes, np.concatenate(counts)).astype(np.intp)
    mark = mark or _decimal_mark(merged.values, uses, grid, notes)
    values = np.array([_value(cell, mark) for cell in merged.values], dtype=float)[merged.codes]
    parts = np.split(values, np.cumsum([len(each) for each in counts]))
    return np.column_stack([part[each.codes] for part, each in zip(parts, columns, strict=False)])


def _plain_numbers(column: Column, given: str | None) -> NDArray[np.float64] | None:
    """The distinct values, all at once, if they are bare numbers whose decimal mark is plain."""
    if not column.in_arrow:
        return None
    text = column.distinct
    mark = given or ("," if _holding(text[:_EVIDENCE], ",") else ".")
    if mark == ",":
        if _holding(text, "."):
            return None
        text = pc.replace_substring(text, ",", ".")
    text = text if column.filled.all() else pc.if_else(pc.equal(text, ""), "nan", text)
    try:
        text[:_EVIDENCE].cast(pa.float64())  # failing is slow, so try a few cells first
        values = np.asarray(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    # Every number with a mark may be like 1,234, and leave it in doubt.
    marked = [] if given else _holding(text[:_EVIDENCE], ".") or _holding(text, ".")
    doubtful = r"^[+-]?[1-9]\d?\d?\.\d\d\d$"
    if marked and pc.all(pc.match_substring_regex(marked[:_EVIDENCE], doubtful)).as_py():
        return None
    return values


def _holding(text: Any, mark: str) -> Any:
    return text.filter(pc.match_substring(text, mark))


def _decimal_mark(distinct: Cells, counts: NDArray[np.intp], grid: Grid, notes: list[str]) -> str:
    found = _evidence(distinct)
    if found != {".,"}:
        sure = [_marks(cell) if isinstance(cell, str) else "" for cell in distinct] if found else []
        return "," if sure.count(",") > sure.count(".") else "."
    # Only values such as 1,234 hold a mark. The file's other columns may settle it.
    elsewhere = _evidence(grid.sampled()) - {".,"}
    if len(elsewhere) == 1 and (grid.separator != "," or elsewhere == {"."}):
        return elsewhere.pop()
    marked = np.array([bool(_evidence([cell])) for cell in distinct])
    example = str(distinct[marked][0])
    # Thousands are likely where all else is a whole number too small to need a separator.
    small = all(abs(_value(cell, ".")) < 1000 for cell in distinct[~marked] if is_number(cell))
    grouped = small and counts[~marked].sum() >= max(3, counts[marked].sum())
    # No format for decimals writes both 1.250 and 7, or always needs exactly three places.
    mixed = small and any(is_number(cell) and _value(cell, ".") for cell in distinct[~marked])
    padded = mixed and (marked.sum() >= 50 or any(cell[-1] == "0" for cell in distinct[marked]))
    if grid.separator == "," and ("," not in example or small):
        mark = "."
    elif padded or (grouped and ("." in example) == (grid.separator == ";")):
        mark = "," if "." in example else "."
    else:
        raise ModelError(
            f"history: cannot tell whether {example!r} has a decimal mark or a thousands "
            "separator; give the decimal mark with --decimal ',' or --decimal '.'"
        )
    notes.append(
        f"Read {example!r} as {_value(example, mark):g}; if that is wrong, "
        "give the decimal mark with --decimal."
    )
    return mark
