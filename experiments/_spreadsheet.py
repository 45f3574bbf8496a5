"""Tables as CSV in which text stays text."""

import re

import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NEGATIVE = re.compile(r"-\d+(\.\d+)?%?")


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NEGATIVE.fullmatch(cell)
    return f"'{cell}" if risky else cell


def as_written(cell: str) -> str:
    """A cell of `csv_text` without the apostrophe that guarded it."""
    return cell[1:] if _as_text(cell[1:]) == cell else cell


def csv_text(frame: pd.DataFrame) -> str:
    """The table, with an apostrophe before any text that a spreadsheet would run as a formula.

    >>> csv_text(pd.DataFrame({"item": ["=1+1", "A"], "level": [-2, 3]})).split()
    ['item,level', "'=1+1,-2", 'A,3']
    """
    frame = frame.reset_index() if frame.index.name else frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_as_text)
    # With both in the line ending, a cell that holds either one is quoted.
    return frame.rename(columns=lambda name: _as_text(name)).to_csv(
        index=False, lineterminator="\r\n"
    )
