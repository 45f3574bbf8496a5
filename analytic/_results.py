"""What `evaluate` and `optimize` return."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from analytic._bounded import Bounded, Figures
from analytic._digits import known_digits
from sim.model import ModelError, Network, StandardPolicy, System, reading_order

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Mapping[str, float]):
    """Exact long-run figures: a mapping from metrics to numbers.

    Attributes
    ----------
    error : mapping
        The numerical error of each figure.
    method : str
        How they were found.

    Examples
    --------
    >>> import analytic, sim
    >>> exact = analytic.evaluate(sim.System(sim.ConstantDemand(5), sim.MinMax(0, 20)))
    >>> exact["on_hand"], exact.method
    (10.0, 'closed form: EOQ with planned backorders')
    """

    _values: Mapping[str, float]
    error: Mapping[str, float]
    method: str

    def __getitem__(self, metric: str) -> float:
        return self._values[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        names = reading_order(self)
        rows = (f"{name:<20}{self[name]:>17.10g} ± {self.error[name]:.1g}" for name in names)
        return "\n".join([self.method, *rows])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{known_digits(self[name], error)}</td>"
            f"<td>{error:.1g}</td></tr>"
            for name in reading_order(self)
            if (error := self.error[name]) or self[name]
        )
        head = "<tr><th>metric</th><th>value</th><th>numerical error</th></tr>"
        table = f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"
        return f"{table}<p>Exact, by: {escape(self.method)}.</p>"

    def to_frame(self) -> "pd.DataFrame":
        """A row a metric, with the columns value and error."""
        import pandas as pd

        frame = pd.DataFrame({"value": dict(self), "error": dict(self.error)})
        return frame.rename_axis("metric")

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        metrics = {name: {"value": self[name], "error": self.error[name]} for name in self}
        return {"format": 1, "method": self.method, "metrics": metrics}


def evaluation_of(figures: Figures, method: str) -> Evaluation:
    values = {name: float(figure.value) for name, figure in figures.items()}
    return Evaluation(values, {name: float(each.error) for name, each in figures.items()}, method)


def figures_of(evaluation: Evaluation) -> Figures:
    return {name: Bounded(value, evaluation.error[name]) for name, value in evaluation.items()}


@dataclass(frozen=True)
class Optimum:
    """The best policy, and its exact figures.

    Attributes
    ----------
    policy : Policy
        None for a network, whose policies are in its nodes.
    metrics : Evaluation
    system : System or Network
        The one that was given, with the best policy in it.
    notes : tuple of str
        Any limit on the sense in which it is the best.

    Examples
    --------
    >>> import analytic, sim
    >>> system = sim.System(sim.ConstantDemand(500), costs=sim.Costs(50, holding=5, backorder=4))
    >>> round(analytic.optimize(system).system.policy.span, 6)
    150.0
    """

    policy: Any
    metrics: Evaluation
    system: System | Network | None = None
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<p><b>{escape(self._finding())}</b></p>{self.metrics._repr_html_()}{notes}"

    def _finding(self) -> str:
        if isinstance(self.system, Network):
            policies = (f"{name}: {node.policy}" for name, node in self.system.nodes.items())
            return f"Policies: {'; '.join(policies)}."
        if not isinstance(self.policy, StandardPolicy):
            return f"Policy: {self.policy}."
        fields = (item for item in self.policy.to_dict().items() if item[0] != "kind")
        scale = self.policy.span or abs(self.policy.top) or 1.0
        levels = (f"{k} = {_shown(v, v if k == 'review_period' else scale)}" for k, v in fields)
        return f"Policy: {self.policy.kind} with {', '.join(levels)}."

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON. A system that holds Python code is left out."""
        record = self.metrics.to_dict() | {"policy": self.policy and self.policy.to_dict()}
        if self.system is not None:
            with suppress(ModelError):
                record["system"] = self.system.to_dict()
        return record | {"notes": list(self.notes)}


def _shown(value: float, scale: float) -> str:
    """A level to five digits of `scale`, which is what a scan resolves. A round one stays whole."""
    if float(f"{value:.9g}") != value:
        value = round(value, max(4 - math.floor(math.log10(scale)), 0)) + 0.0
    return f"{value:.15g}"
