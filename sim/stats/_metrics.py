"""Every metric, as a weighted sum of totals over another total."""

import math
from functools import lru_cache

from sim.engines import _rules as column
from sim.model import METRICS, Costs, Supplier
from sim.policies import Bound
from sim.stats._layout import Ratio

# The total of which each kind of failure is a share.
WHOLES = {column.SHORT: column.DEMAND, column.EMPTY: column.TIME, column.FAILED: column.DELIVERIES}


def supplier_column(supplier: int, part: int) -> int:
    return column.COLUMNS + column.PER_SUPPLIER * supplier + part


def metrics_of(bound: Bound) -> dict[str, Ratio]:
    """The metrics of a system, in their order. A rule with no reorder point has no undershoot."""
    found = ratios(bound.system.costs, bound.system.suppliers)
    if bound.reorder_point is None and bound.decision:
        return {name: ratio for name, ratio in found.items() if name != "undershoot"}
    return found


@lru_cache(maxsize=16)
def ratios(costs: Costs, suppliers: tuple[Supplier, ...] = ()) -> dict[str, Ratio]:
    fixed = {supplier_column(i, column.PLACED): s.order_cost for i, s in enumerate(suppliers)}
    spent = {supplier_column(i, column.SPENT): 1.0 for i in range(len(suppliers))}
    parts = {
        "ordering_cost": {column.ORDERS: costs.order} | fixed,
        "holding_cost": {column.ON_HAND: costs.holding},
        "backorder_cost": {column.BACKLOG: costs.backorder},
        "shortage_cost": {column.SHORT: costs.shortage},
        "waste_cost": {column.WASTE: costs.waste},
        "purchase_cost": {column.ORDERED: costs.unit} | spent,
    }
    cost = {index: weight for part in parts.values() for index, weight in part.items()}
    profit = {column.SOLD: costs.price} | {index: -weight for index, weight in cost.items()}
    profit[column.WASTE] += costs.salvage

    def share(failures: int) -> Ratio:
        return Ratio({WHOLES[failures]: 1.0, failures: -1.0}, WHOLES[failures], most=1.0)

    found = {name: Ratio(weights) for name, weights in parts.items()} | {
        "cost": Ratio(cost),
        "profit": Ratio(profit, least=-math.inf),
        "on_hand": Ratio({column.ON_HAND: 1.0}),
        "backlog": Ratio({column.BACKLOG: 1.0}),
        "position": Ratio({column.POSITION: 1.0}, least=-math.inf),
        "order_rate": Ratio({column.ORDERS: 1.0}),
        "demand_rate": Ratio({column.DEMAND: 1.0}),
        "shortage_rate": Ratio({column.SHORT: 1.0}),
        "waste_rate": Ratio({column.WASTE: 1.0}),
        "fill_rate": share(column.SHORT),
        "ready_rate": share(column.EMPTY),
        "cycle_service": share(column.FAILED),
        "cycle_time": Ratio({column.TIME: 1.0}, column.ORDERS),
        "order_size": Ratio({column.ORDERED: 1.0}, column.ORDERS),
        "undershoot": Ratio({column.UNDERSHOOT: 1.0}, column.ORDERS, least=-math.inf),
        "shortage_per_cycle": Ratio({column.SHORT: 1.0}, column.ORDERS),
        "waste_per_cycle": Ratio({column.WASTE: 1.0}, column.ORDERS),
        "held_per_cycle": Ratio({column.ON_HAND: 1.0}, column.ORDERS),
        "stockout_per_cycle": Ratio({column.EMPTY: 1.0}, column.ORDERS),
    }
    found = {name: found[name] for name in METRICS}
    for index in range(len(suppliers)) if len(suppliers) > 1 else ():
        placed, bought = (supplier_column(index, part) for part in (column.PLACED, column.BOUGHT))
        found[f"suppliers[{index}].order_rate"] = Ratio({placed: 1.0})
        found[f"suppliers[{index}].share"] = Ratio({bought: 1.0}, column.ORDERED, most=1.0)
    return found
