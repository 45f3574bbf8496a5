"""Every metric and its error, as a ratio of expected totals."""

from collections.abc import Mapping

from analytic._bounded import Bounded, Figures, weighted
from analytic._results import Evaluation, evaluation_of
from analytic.markov._model import Model
from sim.model import SERVICE_LEVELS, metric_names
from sim.policies import Bound

_Sum = Mapping[str, float]  # totals by name, and their weights
_SIGNED = ("position", "profit", "undershoot")


def sum_of(totals: Figures, weights: _Sum) -> Bounded:
    return weighted(*((weight, totals[name]) for name, weight in weights.items()))


def money(model: Model) -> dict[str, _Sum]:
    """Each cost, and the profit."""
    costs, sources = model.system.costs, dict(enumerate(model.system.sources))
    parts: dict[str, _Sum] = {
        "ordering_cost": {f"placed {i}": costs.order + s.order_cost for i, s in sources.items()},
        "holding_cost": {"on_hand": costs.holding * model.period},
        "backorder_cost": {"backlog": costs.backorder * model.period},
        "shortage_cost": {"short": costs.shortage},
        "waste_cost": {"waste": costs.waste},
        "purchase_cost": {f"bought {i}": costs.unit for i in sources}
        | {f"spent {i}": 1.0 for i in sources},
    }
    cost = {name: weight for part in parts.values() for name, weight in part.items()}
    profit = {name: -weight for name, weight in cost.items()}
    profit |= {"sold": costs.price, "waste": costs.salvage - costs.waste}
    return parts | {"cost": cost, "profit": profit}


def _ratios(model: Model) -> dict[str, tuple[_Sum, _Sum]]:
    suppliers, periods, time = range(len(model.leads)), {"periods": 1.0}, {"periods": model.period}
    orders, ordered = ({f"{name} {i}": 1.0 for i in suppliers} for name in ("placed", "bought"))
    ratios: dict[str, tuple[_Sum, _Sum]] = {
        **{name: (weights, time) for name, weights in money(model).items()},
        **{name: ({name: 1.0}, periods) for name in ("on_hand", "backlog", "position")},
        "order_rate": (orders, time),
        "demand_rate": ({"demand": 1.0}, time),
        "shortage_rate": ({"short": 1.0}, time),
        "waste_rate": ({"waste": 1.0}, time),
        # Of these three it is the failures that are counted.
        "fill_rate": ({"short": 1.0}, {"demand": 1.0}),
        "ready_rate": ({"empty": 1.0}, periods),
        "cycle_service": ({"failed": 1.0}, {"deliveries": 1.0}),
        "cycle_time": (time, orders),
        "order_size": (ordered, orders),
        "shortage_per_cycle": ({"short": 1.0}, orders),
        "waste_per_cycle": ({"waste": 1.0}, orders),
        "held_per_cycle": ({"on_hand": model.period}, orders),
        "stockout_per_cycle": ({"empty": model.period}, orders),
    }
    if Bound(model.system).reorder_point is not None:
        ratios["undershoot"] = {"undershoot": 1.0}, orders
    for index in suppliers:
        ratios[f"suppliers[{index}].order_rate"] = {f"placed {index}": 1.0}, time
        ratios[f"suppliers[{index}].share"] = {f"bought {index}": 1.0}, ordered
    return ratios


def evaluation(model: Model, totals: Figures, method: str) -> Evaluation:
    """A ratio to something that never happens, such as an order, is left out."""
    ratios, figures = _ratios(model), {}
    for name in filter(ratios.__contains__, metric_names(model.system)):
        part, whole = (sum_of(totals, weights) for weights in ratios[name])
        if whole.value > whole.error:
            ratio = part / whole
            value, error = ratio.value if name in _SIGNED else max(ratio.value, 0.0), ratio.error
            if name in SERVICE_LEVELS:
                value, error = max(1 - value, 0.0), error + 1e-12
            figures[name] = Bounded(value + 0.0, error)
    return evaluation_of(figures, method)
