"""What a simulation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from sim.model import METRICS, System
from sim.model._errors import suggestion
from sim.stats._estimate import Estimate, rounded

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Estimate]):
    """An ``Estimate`` for each metric, and how they were made.

    ``demands`` counts every demand event simulated, warm-up and pilot included. ``horizon`` and
    ``warmup`` are those of the mean replication. ``precise`` says that the precision was reached,
    and ``timed_out`` that ``max_seconds`` cut the run short. ``trusted`` is False where the budget
    was too small for the system's time scales. ``jump_cuts`` holds, for each gamma or Lévy
    process, the size below which its jumps were replaced by their mean.
    """

    _estimates: dict[str, Estimate]
    system: System
    seed: int
    engine: str
    confidence: float
    demands: int
    replications: int
    horizon: float
    warmup: float
    precise: bool
    timed_out: bool
    trusted: bool
    jump_cuts: tuple[float, ...]
    warnings: tuple[str, ...]

    def __getitem__(self, metric: str) -> Estimate:
        if metric in self._estimates:
            return self._estimates[metric]
        if metric in METRICS:
            raise KeyError(f"{metric}: no order was placed, so there is no figure per order")
        raise KeyError(f"{metric}: unknown metric; {suggestion(metric, METRICS)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def to_frame(self) -> "pd.DataFrame":
        """A row a metric, with columns mean, stderr, low and high."""
        import pandas as pd

        rows = [asdict(estimate) for estimate in self.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="metric"))

    def to_dict(self) -> dict[str, Any]:
        """The figures and the run's particulars, fit for strict JSON."""
        return {
            "format": 1,
            "seed": self.seed,
            "engine": self.engine,
            "confidence": self.confidence,
            "demands": self.demands,
            "replications": self.replications,
            "horizon": self.horizon,
            "warmup": self.warmup,
            "precise": self.precise,
            "timed_out": self.timed_out,
            "trusted": self.trusted,
            "jump_cuts": list(self.jump_cuts),
            "warnings": list(self.warnings),
            "metrics": {metric: asdict(estimate) for metric, estimate in self.items()},
        }

    def _caption(self) -> str:
        return (
            f"{self.confidence * 100:g}% intervals from {self.demands:,} demands, "
            f"{self.engine} engine, seed {self.seed}"
        )

    def _rows(self) -> list[tuple[str, ...]]:
        """The table, less the metrics that cannot be other than zero."""
        shown = [(name, *rounded(each)) for name, each in self.items() if each.low or each.high]
        return [("metric", "mean", "low", "high"), *shown]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(cell) for row in rows for cell in row[1:]) + 2
        lines = [f"{name:<18}" + "".join(c.rjust(width) for c in cells) for name, *cells in rows]
        return "\n".join([self._caption(), *lines, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        head, *body = self._rows()
        rows = "".join(
            f"<tr><th>{name}</th><td>{'</td><td>'.join(cells)}</td></tr>" for name, *cells in body
        )
        notes = "".join(f"<p><b>Warning:</b> {escape(note)}</p>" for note in self.warnings)
        return (
            f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>"
            f"<tbody>{rows}</tbody></table><p>{self._caption()}</p>{notes}"
        )
