"""A result as text that is ready to be laid out. Nothing here is markup."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

_TONES = {
    **dict.fromkeys(("confirmed", "matching"), "good"),
    **dict.fromkeys(("refuted", "differing", "failed", "unstable"), "bad"),
    **dict.fromkeys(("inconclusive", "unsettled", "timed_out", "untrusted"), "open"),
}


@dataclass(frozen=True)
class Table:
    """Rows of text under headings.

    The first ``keys`` columns tell the rows apart. The first column and those named in ``words``
    hold words, which may be wrapped. The rest hold figures, which never are.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    words: Collection[str] = ()
    keys: int = 1

    def holds_words(self, column: int) -> bool:
        return column == 0 or self.headings[column] in self.words

    def tone(self, column: int, cell: str) -> str:
        """Whether a cell is good, bad or open news; empty for all but verdicts."""
        judges = self.headings[column] in ("verdict", "mark", "status", "rank")
        return _TONES.get(cell.partition("[")[0], "") if judges else ""

    def without_blank_columns(self) -> "Table":
        kept = [k for k in range(len(self.headings)) if not k or any(row[k] for row in self.rows)]
        headings, *rows = ([row[k] for k in kept] for row in (self.headings, *self.rows))
        return Table(headings, rows, self.title, self.notes, self.words, self.keys)


@dataclass(frozen=True)
class Summary:
    """``lead`` says how the figures were made, and ``finding`` what they come to."""

    lead: Sequence[str]
    tables: Sequence[Table]
    finding: str = ""
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
