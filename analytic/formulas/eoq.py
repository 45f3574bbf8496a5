"""The economic order quantity, with and without backorders.

Demand flows at a constant rate and deliveries are instant. Equation numbers are those of Azoury,
Miyaoka and Udayabhanu (2012) and of Azoury and Miyaoka (2018), who hold these formulas against
lumpy demand: see `analytic.formulas.level_crossing`. Throughout, ``backorder_cost=None`` means
that stock may not fall below zero.
"""

import math
from dataclasses import dataclass

from analytic.formulas._arguments import in_range, not_negative, positive, span_between
from sim.model import MinMax, ModelError

__all__ = ["Levels", "cost", "optimal_policy", "order_quantity"]


@dataclass(frozen=True)
class Levels:
    """The two levels that a formula chooses, and their cost.

    Attributes
    ----------
    reorder_point, order_up_to : float
        s and S. They are equal for base stock.
    cost : float
        Per unit time.
    """

    reorder_point: float
    order_up_to: float
    cost: float

    @property
    def quantity(self) -> float:
        """S - s, which is the size of each order under constant demand."""
        return self.order_up_to - self.reorder_point

    @property
    def policy(self) -> MinMax:
        """The levels as a policy for a `sim.System`."""
        return MinMax(reorder_point=self.reorder_point, order_up_to=self.order_up_to)


def order_quantity(
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> float:
    """The economic order quantity: Q = sqrt(2KD/h · (h + b)/b).

    Parameters
    ----------
    demand_rate, order_cost, holding_cost : float
        D, K, and h for each unit on hand per unit time.
    backorder_cost : float, optional
        b, for each unit owed per unit time. Without it, stock may not go below zero.

    Returns
    -------
    float

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (15). Azoury and Miyaoka (2018), (22).

    Examples
    --------
    >>> order_quantity(demand_rate=500, order_cost=50, holding_cost=5)
    100.0
    >>> order_quantity(demand_rate=500, order_cost=50, holding_cost=5, backorder_cost=4)
    150.0
    """
    holding = positive("holding_cost", holding_cost)
    square = 2 * positive("order_cost", order_cost) * positive("demand_rate", demand_rate) / holding
    if backorder_cost is not None:
        square *= 1 + holding / positive("backorder_cost", backorder_cost)
    return in_range(math.sqrt(square))


def optimal_policy(
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> Levels:
    """The best levels under constant demand: s = -Qh/(h + b) and S = Q + s, at the cost hS.

    Parameters
    ----------
    demand_rate, order_cost, holding_cost, backorder_cost : float
        As in `order_quantity`.

    Returns
    -------
    Levels

    References
    ----------
    Azoury and Miyaoka (2018), (22).

    Examples
    --------
    >>> best = optimal_policy(demand_rate=1300, order_cost=8, holding_cost=0.225, backorder_cost=5)
    >>> print(f"{best.reorder_point:.2f} {best.order_up_to:.2f} {best.cost:.2f}")
    -13.38 297.43 66.92
    """
    quantity = order_quantity(
        demand_rate=demand_rate,
        order_cost=order_cost,
        holding_cost=holding_cost,
        backorder_cost=backorder_cost,
    )
    if backorder_cost is None:
        return Levels(0.0, quantity, holding_cost * quantity)
    unit = quantity / (holding_cost + backorder_cost)
    top = backorder_cost * unit
    return Levels(-holding_cost * unit, top, holding_cost * top)


def cost(
    reorder_point: float,
    order_up_to: float,
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> float:
    """The cost of any two levels under constant demand.

    For s <= 0 <= S it is (KD + hS²/2 + bs²/2)/(S - s).

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    demand_rate, order_cost, holding_cost, backorder_cost : float
        As in `order_quantity`.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (14). Azoury and Miyaoka (2018), (21).

    Examples
    --------
    >>> cost(0, 100, demand_rate=500, order_cost=50, holding_cost=5)
    500.0
    """
    quantity = span_between(reorder_point, order_up_to)
    if quantity == 0:
        raise ModelError("must be above reorder_point when demand is constant", "order_up_to")
    top, depth = max(order_up_to, 0.0), max(-reorder_point, 0.0)
    low, shallow = max(reorder_point, 0.0), max(-order_up_to, 0.0)
    per_cycle = not_negative("order_cost", order_cost) * positive("demand_rate", demand_rate)
    per_cycle += not_negative("holding_cost", holding_cost) * (top - low) * (top + low) / 2
    if backorder_cost is not None:
        owed = (depth - shallow) * (depth + shallow) / 2
        per_cycle += not_negative("backorder_cost", backorder_cost) * owed
    elif reorder_point < 0:
        raise ModelError("is needed when reorder_point is below 0", "backorder_cost")
    return in_range(per_cycle / quantity)
