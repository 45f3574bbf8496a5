"""What a simulation returns."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from sim.model import MAIN_METRICS, Floats, Network, System, metric_names, reading_order, suggestion
from sim.stats._estimate import Estimate, rounded

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Estimate]):
    """An `Estimate` for each metric, by name, and how they were made.

    Attributes
    ----------
    system : System or Network
    seed : int
    engine : {"compiled", "simpy"}
    confidence : float
    demands : int
        Every demand event simulated, those of the warm-up, the pilot and the check included.
    replications : int
    horizon, warmup : float
        Those of the mean replication.
    warmup_reason : str
        Why the warm-up is that long.
    precise : bool
        Whether the precision was reached.
    timed_out : bool
        Whether ``max_seconds`` cut the run short.
    trusted : bool
        False where the intervals may miss the truth: the start still showed, or the budget was too
        small for the system's time scales. A warning then says which.
    unstable : bool
        Whether stock or backlog seemed to grow without end. Such a result is not trusted.
    jump_cuts : tuple of float
        For each gamma or Lévy process, the size below which its jumps were replaced by their mean.
    warnings : tuple of str

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.PerPeriod(sim.Poisson(5)), sim.BaseStock(8))
    >>> result = sim.simulate(system, horizon=12, warmup=0, replications=200, seed=1)
    >>> 5 in result["demand_rate"], result.trusted, result.runs["fill_rate"].shape
    (True, True, (200,))
    """

    _estimates: dict[str, Estimate]
    system: System | Network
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
    unstable: bool = False
    warmup_reason: str = ""
    _runs: Floats | None = None

    def __getitem__(self, metric: str) -> Estimate:
        if metric in self._estimates:
            return self._estimates[metric]
        system = self.system
        names = system.metrics if isinstance(system, Network) else metric_names(system)
        if metric in names:
            reason = "no order was placed, so there is no figure per order"
            if metric.endswith("undershoot") and metric.replace("undershoot", "order_size") in self:
                reason = "the policy has no reorder point to fall below"
            raise KeyError(f"{metric}: {reason}")
        raise KeyError(f"{metric}: unknown metric; {suggestion(metric, names)}")

    def __contains__(self, metric: object) -> bool:
        return metric in self._estimates

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def runs(self) -> "pd.DataFrame":
        """A row a replication and a column a metric, for percentiles.

        The figures are raw: no control variate adjusts them, so their mean is not quite the
        estimate. One per order is NaN in a replication that placed none. A stored result keeps no
        replications, and gives no rows.
        """
        import pandas as pd

        return pd.DataFrame(self._runs, columns=list(self), dtype=float).rename_axis("replication")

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
            "warmup_reason": self.warmup_reason,
            "precise": self.precise,
            "timed_out": self.timed_out,
            "trusted": self.trusted,
            "unstable": self.unstable,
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
        names = reading_order({name: each.mean for name, each in self.items()})
        shown = [
            (name, *rounded(self[name])) for name in names if self[name].low or self[name].high
        ]
        return [("metric", "mean", "low", "high"), *shown]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(cell) for row in rows for cell in row[1:]) + 2
        first = max(18, *(len(row[0]) for row in rows))
        lines = [
            name.ljust(first) + "".join(c.rjust(width) for c in cells) for name, *cells in rows
        ]
        lines.insert(1 + sum(row[0] in MAIN_METRICS for row in rows), "")  # the details stand apart
        return "\n".join([self._caption(), *lines, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        head, *body = self._rows()
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{'</td><td>'.join(cells)}</td></tr>"
            for name, *cells in body
        )
        notes = "".join(f"<p><b>Warning:</b> {escape(note)}</p>" for note in self.warnings)
        return (
            f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>"
            f"<tbody>{rows}</tbody></table><p>{self._caption()}</p>{notes}"
        )
