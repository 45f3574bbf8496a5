"""Every metric and its error, from a few physical figures and the costs."""

from analytic._bounded import Bounded, Figures, weighted
from analytic._results import Evaluation as Evaluation  # where stored pickles look for it
from sim.model import SERVICE_LEVELS, BaseStock, MinMax, System, metric_names

_SIGNED = ("position", "profit")
_PER_CYCLE = {
    "shortage_per_cycle": "shortage_rate",
    "waste_per_cycle": "waste_rate",
    "held_per_cycle": "on_hand",
}


def completed(system: System, figures: Figures) -> Figures:
    """With what follows from order_rate, position, on_hand, backlog, ready_rate and fill_rate."""
    policy, costs, one = system.policy, system.costs, Bounded(1.0)
    known = {name: _possible(name, figure) for name, figure in figures.items()}
    rate = system.demand.mean_rate
    demand = known.setdefault("demand_rate", Bounded(rate, 1e-15 * rate))
    short = known.setdefault("shortage_rate", (one - known["fill_rate"]) * demand.value)
    waste = known.setdefault("waste_rate", Bounded(0.0))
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
    known |= parts
    known["cost"] = weighted(*((1, part) for part in parts.values()))
    known["profit"] = sold * costs.price + waste * costs.salvage - known["cost"]
    if orders.value > orders.error:
        known.setdefault("cycle_time", one / orders)
        known.setdefault("order_size", (sold + waste) / orders)
        if isinstance(policy, MinMax | BaseStock):
            known.setdefault("undershoot", known["order_size"] - Bounded(policy.span))
        for name, total in _PER_CYCLE.items():
            known.setdefault(name, known[total] / orders)
        known.setdefault("stockout_per_cycle", (one - known["ready_rate"]) / orders)
    return {name: _possible(name, known[name]) for name in metric_names(system) if name in known}


def _possible(name: str, figure: Bounded) -> Bounded:
    """Keep rounding from pushing a figure out of its range."""
    value = figure.value if name in _SIGNED else max(figure.value, 0.0)
    return Bounded((min(value, 1.0) if name in SERVICE_LEVELS else value) + 0.0, figure.error)
