"""Every metric and its error, from a few physical figures and the costs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from analytic.exact._digits import known_digits
from sim.model import SERVICE_LEVELS, BaseStock, MinMax, System, metric_names, reading_order

if TYPE_CHECKING:
    import pandas as pd

_SIGNED = ("position", "profit")
_PER_CYCLE = {
    "shortage_per_cycle": "shortage_rate",
    "waste_per_cycle": "waste_rate",
    "held_per_cycle": "on_hand",
}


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


@dataclass(frozen=True)
class _Figure:
    """A number with a bound on its error, carried through arithmetic."""

    value: float
    error: float = 0.0

    def __add__(self, other: "_Figure") -> "_Figure":
        rounding = 4e-16 * (abs(self.value) + abs(other.value))
        return _Figure(self.value + other.value, self.error + other.error + rounding)

    def __sub__(self, other: "_Figure") -> "_Figure":
        return self + other * -1

    def __mul__(self, factor: float) -> "_Figure":
        value = self.value * factor
        return _Figure(value, self.error * abs(factor) + 2e-16 * abs(value))

    def __truediv__(self, other: "_Figure") -> "_Figure":
        value = self.value / other.value
        error = (self.error + abs(value) * other.error) / (other.value - other.error)
        return _Figure(value, error + 2e-16 * abs(value))


def complete(
    system: System, values: Mapping[str, float], errors: Mapping[str, float], method: str
) -> Evaluation:
    """Add what follows from order_rate, position, on_hand, backlog, ready_rate and fill_rate.

    Figures that are given stay, such as a purchase cost that depends on the supplier.
    """
    policy, costs, one = system.policy, system.costs, _Figure(1.0)
    known = {name: _possible(name, _Figure(values[name], errors[name])) for name in values}
    rate = system.demand.mean_rate
    demand = known.setdefault("demand_rate", _Figure(rate, 1e-15 * rate))
    short = known.setdefault("shortage_rate", (one - known["fill_rate"]) * demand.value)
    waste = known.setdefault("waste_rate", _Figure(0.0))
    sold = demand - short if system.shortage == "lost" else demand
    orders = known["order_rate"]
    parts = {
        "ordering_cost": orders * costs.order,
        "holding_cost": known["on_hand"] * costs.holding,
        "backorder_cost": known["backlog"] * costs.backorder,
        "shortage_cost": short * costs.shortage,
        "waste_cost": waste * costs.waste,
        "purchase_cost": (sold + waste) * costs.unit,
    }
    known = parts | known
    known["cost"] = sum((known[name] for name in parts), _Figure(0.0))
    known["profit"] = sold * costs.price + waste * costs.salvage - known["cost"]
    if orders.value > orders.error:
        known.setdefault("cycle_time", one / orders)
        known.setdefault("order_size", (sold + waste) / orders)
        if isinstance(policy, MinMax | BaseStock) and not system.suppliers:
            known.setdefault("undershoot", known["order_size"] - _Figure(policy.span))
        for name, flow in _PER_CYCLE.items():
            known.setdefault(name, known[flow] / orders)
        known.setdefault("stockout_per_cycle", (one - known["ready_rate"]) / orders)
    ordered = {name: _possible(name, known[name]) for name in metric_names(system) if name in known}
    return Evaluation(
        {name: float(figure.value) for name, figure in ordered.items()},
        {name: float(figure.error) for name, figure in ordered.items()},
        method,
    )


def _possible(name: str, figure: _Figure) -> _Figure:
    """Keep rounding from pushing a figure out of its range."""
    value = figure.value if name in _SIGNED else max(figure.value, 0.0)
    return _Figure((min(value, 1.0) if name in SERVICE_LEVELS else value) + 0.0, figure.error)
