"""Printed figures beside ours, and the marks that follow from the printed digits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd

    from sim import Estimate

Mark = Literal["matching", "differing", "unsettled"]
MARKS: tuple[Mark, ...] = ("matching", "differing", "unsettled")

CONFIDENCE = 0.999
# Among a thousand intervals one misses by chance. Half as far out again, none should.
_CONTRADICTION = 1.5

_HEADINGS = ("case", "quantity", "printed", "theory", "simulated", "mark", "note")
_NUMBERS = ("theory", "simulated", "low", "high")


@dataclass(frozen=True)
class Row:
    """One figure of a source.

    ``printed`` is text, such as "59.2", "9.2e-5" or "0.4%", so that its digits are kept; it is
    None for a figure that the source does not give. ``theory`` and ``simulated`` are in the same
    units, so per cent stays per cent. ``error`` bounds the numerical error of ``theory``.
    ``within`` replaces half a unit of the last printed digit as the distance that counts as a
    match. ``ambiguous`` says that the source leaves open what it computed.
    """

    case: str
    quantity: str
    printed: str | None
    theory: float | None
    simulated: Estimate | None = None
    note: str = ""
    error: float = 0.0
    within: float | None = None
    ambiguous: bool = False

    def __post_init__(self) -> None:
        if self.theory is not None and not math.isfinite(self.theory):
            raise ValueError(f"{self.case}, {self.quantity}: theory gives {self.theory}")

    @property
    def mark(self) -> Mark | None:
        """Whether our figure rounds to the printed one; None where nothing is printed.

        Ours is the theory, or the simulated interval where there is no theory. A figure is
        unsettled when our own error reaches across the edge of the rounding, when simulation
        contradicts our theory, or when it fails to match and the source is ambiguous.
        """
        if self.printed is None:
            return None
        if self.theory is not None and not self._contradicted:
            mark = self._judge(self.theory - self.error, self.theory + self.error)
        elif self.theory is None and self.simulated is not None:
            mark = self._judge(self.simulated.low, self.simulated.high)
        else:
            return "unsettled"
        return "unsettled" if self.ambiguous and mark == "differing" else mark

    @property
    def backed(self) -> bool:
        """Whether the figure differs by theory, and the simulated interval excludes it too."""
        if self.theory is None or self.simulated is None or self.mark != "differing":
            return False
        return self._judge(self.simulated.low, self.simulated.high) == "differing"

    @property
    def _contradicted(self) -> bool:
        if self.theory is None or self.simulated is None:
            return False
        mean, slack = self.simulated.mean, self.error + 1e-9 * abs(self.theory)
        below = _CONTRADICTION * (mean - self.simulated.low) + slack
        above = _CONTRADICTION * (self.simulated.high - mean) + slack
        return not mean - below <= self.theory <= mean + above

    def _judge(self, low: float, high: float) -> Mark:
        value, decimals = self._digits()
        # A tie may have been rounded either way.
        reach = (10.0**-decimals / 2 if self.within is None else self.within) * (1 + 1e-9)
        if value - reach <= low and high <= value + reach:
            return "matching"
        return "differing" if high < value - reach or low > value + reach else "unsettled"

    def _digits(self) -> tuple[float, int]:
        number = Decimal((self.printed or "0").removesuffix("%"))
        return float(number), -int(number.as_tuple().exponent)

    def cells(self) -> tuple[str, ...]:
        """The row as text, under `Table.headings`. Ours show two digits more than the source."""
        style = ".6g" if self.printed is None else f".{max(self._digits()[1] + 2, 0)}f"
        unit = "%" if (self.printed or "").endswith("%") else ""
        theory = "" if self.theory is None else f"{self.theory:z{style}}{unit}"
        found = self.simulated
        interval = "" if found is None else f"{found.low:z{style}} to {found.high:z{style}}{unit}"
        printed, mark = self.printed or "", self.mark or ""
        return self.case, self.quantity, printed, theory, interval, mark, self._full_note()

    def to_dict(self) -> dict[str, Any]:
        found = self.simulated
        interval = (None,) * 3 if found is None else (found.mean, found.low, found.high)
        numbers = zip(_NUMBERS, (self.theory, *interval), strict=True)
        return {
            "case": self.case,
            "quantity": self.quantity,
            "printed": self.printed,
            **{key: None if x is None or not math.isfinite(x) else float(x) for key, x in numbers},
            "mark": self.mark,
            "backed": self.backed,
            "note": self._full_note(),
        }

    def _full_note(self) -> str:
        warning = "Simulation contradicts the theory here. " if self._contradicted else ""
        return (warning + self.note).strip()


@dataclass(frozen=True)
class Table:
    """A table or worked example of a source. ``paper`` is filled in by `reproduce`."""

    title: str
    rows: Sequence[Row]
    note: str = ""
    paper: str = ""

    headings = _HEADINGS

    @property
    def counts(self) -> dict[Mark, int]:
        """How many figures bear each mark."""
        marks = [row.mark for row in self.rows]
        return {mark: marks.count(mark) for mark in MARKS}

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row.cells()) for row in self.rows)
        return (
            f"<details><summary>{escape(_caption(self))}</summary><p>{escape(self.note)}</p>"
            f"<table><thead>{line('th', _HEADINGS)}</thead><tbody>{body}</tbody></table></details>"
        )


@dataclass(frozen=True, repr=False)
class Reproduction:
    """What `reproduce` returns.

    Attributes
    ----------
    name : str
        The source that was asked for.
    tables : tuple
        Each has a ``title``, a ``note``, ``counts`` of its marks, and ``rows``.
    seed : int or None
        None where nothing was simulated.
    confidence : float
        That of each simulated interval.

    Examples
    --------
    >>> import experiments
    >>> experiments.reproduce("azoury2018", simulate=False).counts
    {'matching': 163, 'differing': 6, 'unsettled': 0}
    """

    name: str
    tables: tuple[Table, ...]
    seed: int | None
    confidence: float = CONFIDENCE

    @property
    def counts(self) -> dict[Mark, int]:
        """How many figures bear each mark, over all tables."""
        each = [table.counts for table in self.tables]
        return {mark: sum(counts[mark] for counts in each) for mark in MARKS}

    def to_frame(self) -> pd.DataFrame:
        """One tidy table, a row a figure."""
        import pandas as pd

        rows = [
            {"paper": table.paper, "table": table.title, **row.to_dict()}
            for table in self.tables
            for row in table.rows
        ]
        return pd.DataFrame(rows).astype(dict.fromkeys(_NUMBERS, "float64"))

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid as strict JSON."""
        return {
            "format": 1,
            "name": self.name,
            "seed": self.seed,
            "confidence": self.confidence,
            "counts": self.counts,
            "tables": [
                {
                    "paper": table.paper,
                    "title": table.title,
                    "note": table.note,
                    "counts": table.counts,
                    "rows": [row.to_dict() for row in table.rows],
                }
                for table in self.tables
            ],
        }

    def __repr__(self) -> str:
        return "\n".join(_caption(table) for table in self.tables)

    def _repr_html_(self) -> str:
        return "\n".join(table._repr_html_() for table in self.tables)


def _caption(table: Table) -> str:
    tally = ", ".join(f"{count} {mark}" for mark, count in table.counts.items() if count)
    return f"{table.paper}, {table.title}" + (f" ({tally})" if tally else "")
