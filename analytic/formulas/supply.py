"""Closed forms for a supplier with discounts, random yield, disruptions or a capacity.

Each model has no lead time, and comes as two functions: the cost of any decision, and the best
one. Arguments are named after the fields of `sim.Supplier`, and each docstring says which
`sim.System` has the same cost. Symbols: d is the demand rate, K the order cost, h the holding cost,
b the backorder cost and p the cost of a lost sale. Equation numbers are those of Snyder and Shen
(2019), Fundamentals of Supply Chain Theory, second edition, as stockpyl's manual quotes them.
"""

import math
from collections.abc import Iterable
from functools import partial

from scipy.optimize import brentq, minimize_scalar
from scipy.special import exprel

from analytic.formulas._arguments import finite, in_range, not_negative, positive
from analytic.formulas.eoq import Levels
from sim.model import DistributionLike, ModelError, Supplier

__all__ = [
    "capacitated_base_stock",
    "capacitated_base_stock_cost",
    "discount_eoq",
    "discount_eoq_cost",
    "disruption_base_stock",
    "disruption_base_stock_cost",
    "disruption_eoq",
    "disruption_eoq_cost",
    "yield_eoq",
    "yield_eoq_cost",
]


def discount_eoq_cost(
    quantity: float,
    *,
    demand_rate: float,
    order_cost: float,
    unit_cost: float,
    discounts: Iterable[Iterable[float]],
    holding_cost: float = 0.0,
    carrying_rate: float = 0.0,
) -> float:
    """The cost of an order quantity Q under all-units discounts, purchases included.

    g(Q) = c d + K d/Q + (h + i c) Q/2, where c is the unit cost that Q earns. The system has
    constant demand, ``FixedQuantity(0, Q)`` and a holding cost of h + i c.

    Parameters
    ----------
    quantity, demand_rate, order_cost : float
        Q, d and K.
    unit_cost : float
        That of an order below the first break.
    discounts : sequence of (quantity, unit cost)
        An order of at least that quantity pays that cost on all its units.
    holding_cost, carrying_rate : float, default 0
        h for each unit, and i for each unit of money in stock, per unit time.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Hadley and Whitin (1963), Analysis of Inventory Systems, chapter 2.

    Examples
    --------
    >>> prices = dict(unit_cost=0.75, discounts=[(400, 0.72), (800, 0.68)], carrying_rate=0.3)
    >>> round(discount_eoq_cost(400, demand_rate=1300, order_cost=8, **prices), 2)
    1005.2
    """
    quantity, rate = positive("quantity", quantity), positive("demand_rate", demand_rate)
    price = Supplier(unit_cost=unit_cost, discounts=discounts).price(quantity)
    ordering = not_negative("order_cost", order_cost) * rate / quantity
    holding = _holding(price, holding_cost, carrying_rate)
    return in_range(price * rate + ordering + holding * quantity / 2)


def discount_eoq(
    *,
    demand_rate: float,
    order_cost: float,
    unit_cost: float,
    discounts: Iterable[Iterable[float]],
    holding_cost: float = 0.0,
    carrying_rate: float = 0.0,
) -> Levels:
    """The EOQ with all-units discounts.

    Each unit cost c offers max(sqrt(2 K d/(h + i c)), its break), and the cheapest of those wins.

    Parameters
    ----------
    demand_rate, order_cost, unit_cost, discounts, holding_cost, carrying_rate
        As in `discount_eoq_cost`. No break may raise the unit cost.

    Returns
    -------
    Levels
        A reorder point of 0, the quantity, and its cost.

    References
    ----------
    Hadley and Whitin (1963), Analysis of Inventory Systems, chapter 2.

    Examples
    --------
    >>> prices = dict(unit_cost=0.75, discounts=[(400, 0.72), (800, 0.68)], carrying_rate=0.3)
    >>> best = discount_eoq(demand_rate=1300, order_cost=8, **prices)
    >>> print(f"{best.quantity:.0f} {best.cost:.1f}")
    800 978.6
    """
    terms = Supplier(unit_cost=unit_cost, discounts=discounts)
    cost = partial(
        discount_eoq_cost,
        demand_rate=demand_rate,
        order_cost=order_cost,
        unit_cost=unit_cost,
        discounts=terms.discounts,
        holding_cost=holding_cost,
        carrying_rate=carrying_rate,
    )
    setup = positive("order_cost", order_cost) * positive("demand_rate", demand_rate)
    offers, before = [], math.inf
    for least, price in ((0.0, terms.unit_cost), *terms.discounts):
        if price > before:
            raise ModelError(f"raises the unit cost at {least:g}, so is no discount", "discounts")
        if not (holding := _holding(price, holding_cost, carrying_rate)):
            raise ModelError("is needed, or else a carrying_rate and a unit cost", "holding_cost")
        offers.append(max(in_range(math.sqrt(2 * setup / holding)), least))
        before = price
    best = min(offers, key=cost)
    return Levels(0.0, best, cost(best))


def _holding(price: float, holding_cost: float, carrying_rate: float) -> float:
    interest = not_negative("carrying_rate", carrying_rate) * price
    return not_negative("holding_cost", holding_cost) + interest


def yield_eoq_cost(
    quantity: float,
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    delivered: DistributionLike,
) -> float:
    """The cost of an order quantity Q when a random share Z of each order arrives.

    g(Q) = K d/(Q E[Z]) + h Q E[Z²]/(2 E[Z]). The system has constant demand and
    ``FixedQuantity(0, Q)``. A unit cost c would add c d/E[Z], whatever Q is.

    Parameters
    ----------
    quantity, demand_rate, order_cost, holding_cost : float
        Q, d, K and h.
    delivered : float or distribution
        The law of Z, from 0 to 1.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Snyder and Shen (2019), equation (9.24).

    Examples
    --------
    >>> round(yield_eoq_cost(200, demand_rate=500, order_cost=50, holding_cost=5, delivered=0.5))
    500
    """
    quantity, share = positive("quantity", quantity), Supplier(delivered=delivered).delivered
    setup = not_negative("order_cost", order_cost) * positive("demand_rate", demand_rate)
    held = not_negative("holding_cost", holding_cost) * quantity * share.moment(2) / 2
    return in_range((setup / quantity + held) / share.mean)


def yield_eoq(
    *, demand_rate: float, order_cost: float, holding_cost: float, delivered: DistributionLike
) -> Levels:
    """The EOQ with random yield: Q = sqrt(2 K d/(h E[Z²])).

    Parameters
    ----------
    demand_rate, order_cost, holding_cost, delivered
        As in `yield_eoq_cost`.

    Returns
    -------
    Levels
        A reorder point of 0, the quantity to order, and its cost.

    References
    ----------
    Snyder and Shen (2019), equation (9.25).

    Examples
    --------
    >>> from scipy.stats import beta
    >>> costs = dict(order_cost=18500, holding_cost=0.06)
    >>> best = yield_eoq(demand_rate=75000, delivered=beta(5, 1), **costs)
    >>> print(f"{best.quantity:.0f} {best.cost:.2f}")
    254460 13086.53
    """
    share = Supplier(delivered=delivered).delivered
    setup = positive("order_cost", order_cost) * positive("demand_rate", demand_rate)
    holding = positive("holding_cost", holding_cost) * share.moment(2)
    quantity = in_range(math.sqrt(2 * setup / holding))
    return Levels(0.0, quantity, in_range(holding * quantity / share.mean))


def disruption_eoq_cost(
    quantity: float,
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    shortage_cost: float,
    mean_up: float,
    mean_down: float,
) -> float:
    """The cost of an order quantity Q from a supplier who is up and down for exponential spells.

    With the rates λ of disruption and μ of recovery, the supplier is down when stock runs out with
    probability ψ = λ/(λ + μ) · (1 - exp(-(λ + μ) Q/d)), and
    g(Q) = (K + h Q²/(2d) + p d ψ/μ)/(Q/d + ψ/μ). The system has constant demand, lost sales and
    ``MinMax(0, Q)``.

    Parameters
    ----------
    quantity, demand_rate, order_cost, holding_cost, shortage_cost : float
        Q, d, K, h and p.
    mean_up, mean_down : float
        The mean lengths of the spells, 1/λ and 1/μ.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Parlar and Berkin (1991), Naval Research Logistics 38(1), as corrected by Berk and Arreola-Risa
    (1994), 41(1). Snyder and Shen (2019), equation (9.5).

    Examples
    --------
    >>> costs = dict(order_cost=8, holding_cost=0.225, shortage_cost=5)
    >>> spells = dict(mean_up=1 / 1.5, mean_down=1 / 14)
    >>> round(disruption_eoq_cost(700, demand_rate=1300, **costs, **spells), 4)
    174.7871
    """
    quantity, rate = positive("quantity", quantity), positive("demand_rate", demand_rate)
    up, down = positive("mean_up", mean_up), positive("mean_down", mean_down)
    stocked = quantity / rate
    wait = -math.expm1(-stocked / up - stocked / down) * down * (down / (up + down))
    per_cycle = (
        not_negative("order_cost", order_cost)
        + not_negative("holding_cost", holding_cost) * quantity * stocked / 2
        + not_negative("shortage_cost", shortage_cost) * rate * wait
    )
    return in_range(per_cycle / (stocked + wait))


def disruption_eoq(
    *,
    demand_rate: float,
    order_cost: float,
    holding_cost: float,
    shortage_cost: float,
    mean_up: float,
    mean_down: float,
    approximate: bool = False,
) -> Levels:
    """The EOQ with disruptions: the Q of least `disruption_eoq_cost`.

    The reorder point is held at 0. Safety stock may do better, and `experiments.search` finds it.

    Parameters
    ----------
    demand_rate, order_cost, holding_cost, shortage_cost, mean_up, mean_down : float
        As in `disruption_eoq_cost`.
    approximate : bool, default False
        Take ψ as λ/(λ + μ), which gives Q = sqrt(w² + 2 d (K + p w)/h) - w for w = d ψ/μ.

    Returns
    -------
    Levels
        A reorder point of 0, the quantity, and its exact cost.

    Raises
    ------
    sim.ModelError
        Where it is cheaper to lose every sale, which is so unless p² d > 2 K h.

    References
    ----------
    Berk and Arreola-Risa (1994), Naval Research Logistics 41(1). The approximation is that of
    Snyder (2014), International Journal of Production Economics 155.

    Examples
    --------
    >>> costs = dict(order_cost=8, holding_cost=0.225, shortage_cost=5)
    >>> best = disruption_eoq(demand_rate=1300, mean_up=1 / 1.5, mean_down=1 / 14, **costs)
    >>> print(f"{best.quantity:.2f} {best.cost:.2f}")
    772.81 173.95
    """
    rate, order = positive("demand_rate", demand_rate), positive("order_cost", order_cost)
    holding = positive("holding_cost", holding_cost)
    shortage = positive("shortage_cost", shortage_cost)
    up, down = positive("mean_up", mean_up), positive("mean_down", mean_down)
    cost = partial(
        disruption_eoq_cost,
        demand_rate=rate,
        order_cost=order,
        holding_cost=holding,
        shortage_cost=shortage,
        mean_up=up,
        mean_down=down,
    )
    if in_range(shortage * shortage * rate) <= 2 * order * holding:
        raise ModelError("is so low that it pays best never to order", "shortage_cost")
    if approximate:
        lost = rate * down * (down / (up + down))
        square = in_range(2 * rate * (order + shortage * lost) / holding)
        best = square / (math.hypot(lost, math.sqrt(square)) + lost)
    else:
        # Only between these can a batch cost less than to lose its sales.
        ends = (
            math.log(order) - math.log(shortage),
            math.log(in_range(2 * shortage * rate / holding)),
        )
        found = minimize_scalar(lambda x: cost(math.exp(x)), bounds=ends, options={"xatol": 1e-10})
        best = math.exp(found.x)
    return Levels(0.0, best, cost(best))


def disruption_base_stock_cost(
    order_up_to: float,
    *,
    demand: float,
    holding_cost: float,
    backorder_cost: float,
    mean_up: float,
    mean_down: float,
) -> float:
    """The cost of a base-stock level S from a supplier who is up and down for geometric spells.

    With the probabilities α of disruption and β of recovery, the number N of periods for which it
    has been down has P(N > n) = α/(α + β) · (1 - β)ⁿ, and
    g(S) = h E(S - (N + 1) d)⁺ + b E((N + 1) d - S)⁺. The system has ``PerPeriod(d)``, backorders,
    and `sim.Geometric` spells.

    Parameters
    ----------
    order_up_to, demand, holding_cost, backorder_cost : float
        S, the constant demand d of a period, h and b.
    mean_up, mean_down : float
        The mean lengths of the spells, 1/α and 1/β, each at least one period.

    Returns
    -------
    float
        Per period.

    References
    ----------
    Snyder and Shen (2019), equation (9.14) and Lemma 9.2.

    Examples
    --------
    >>> problem = dict(demand=2000, holding_cost=0.25, backorder_cost=3, mean_up=25, mean_down=4)
    >>> round(disruption_base_stock_cost(1200, **problem), 2)
    5710.34
    """
    demand, (share, down) = positive("demand", demand), _outages(mean_up, mean_down)
    spare = in_range(finite("order_up_to", order_up_to) / demand) - 1  # in periods of demand
    whole, part = divmod(spare, 1)
    owed = share * (1 - 1 / down) ** whole * (down - part) if spare >= 0 else share * down - spare
    held = max(spare - share * down + owed, 0.0)
    cost = not_negative("holding_cost", holding_cost) * held
    return in_range(demand * (cost + not_negative("backorder_cost", backorder_cost) * owed))


def disruption_base_stock(
    *, demand: float, holding_cost: float, backorder_cost: float, mean_up: float, mean_down: float
) -> Levels:
    """Base stock under disruptions: S = (n + 1) d, for the least n with P(N > n) <= h/(h + b).

    Parameters
    ----------
    demand, holding_cost, backorder_cost, mean_up, mean_down : float
        As in `disruption_base_stock_cost`.

    Returns
    -------
    Levels
        Both levels at S, and its cost.

    References
    ----------
    Snyder and Shen (2019), equation (9.18).

    Examples
    --------
    >>> best = disruption_base_stock(
    ...     demand=2000, holding_cost=0.25, backorder_cost=3, mean_up=25, mean_down=4
    ... )
    >>> print(f"{best.order_up_to:.0f} {best.cost:.2f}")
    8000 2737.07
    """
    share, down = _outages(mean_up, mean_down)
    odds = positive("backorder_cost", backorder_cost) / positive("holding_cost", holding_cost)
    excess = math.log(share) + math.log1p(odds)  # of P(N > 0) over h/(h + b), in logarithms
    if excess <= 0 or down == 1:
        periods = int(excess > 0)
    else:
        periods = math.ceil(in_range(excess / -math.log1p(-1 / down)))
    level = positive("demand", demand) * (periods + 1)
    cost = disruption_base_stock_cost(
        level,
        demand=demand,
        holding_cost=holding_cost,
        backorder_cost=backorder_cost,
        mean_up=mean_up,
        mean_down=mean_down,
    )
    return Levels(level, level, cost)


def _outages(mean_up: float, mean_down: float) -> tuple[float, float]:
    """The share of periods in which the supplier is down, and the mean length of an outage."""
    for name, mean in (("mean_up", mean_up), ("mean_down", mean_down)):
        if finite(name, mean) < 1:
            raise ModelError(f"should be at least 1 period, not {mean:g}", name)
    return mean_down / in_range(mean_up + mean_down), float(mean_down)


def capacitated_base_stock_cost(
    order_up_to: float,
    *,
    mean_demand: float,
    capacity: float,
    holding_cost: float,
    backorder_cost: float,
) -> float:
    """The cost of a base-stock level S under exponential demand, when no order may pass a capacity.

    The shortfall of closing stock from S is the time in a D/M/1 queue. It is exponential, with the
    mean v that solves v (1 - exp(-C/v)) = m. So g(S) = h (S - v) + (h + b) v exp(-S/v) for S >= 0.
    The system has ``PerPeriod(Exponential(m))`` and backorders.

    Parameters
    ----------
    order_up_to, mean_demand, capacity, holding_cost, backorder_cost : float
        S, the mean demand m of a period, the capacity C above m, h and b.

    Returns
    -------
    float
        Per period.

    References
    ----------
    Derived by the shortfall analysis of Glasserman (1997), Operations Research 45(2).

    Examples
    --------
    >>> costs = dict(holding_cost=1, backorder_cost=9)
    >>> round(capacitated_base_stock_cost(0, mean_demand=1, capacity=100, **costs), 6)
    9.0
    """
    level, shortfall = finite("order_up_to", order_up_to), _mean_shortfall(mean_demand, capacity)
    owed = shortfall * math.exp(-max(level, 0.0) / shortfall) - min(level, 0.0)
    cost = not_negative("holding_cost", holding_cost) * max(level - shortfall + owed, 0.0)
    return in_range(cost + not_negative("backorder_cost", backorder_cost) * owed)


def capacitated_base_stock(
    *, mean_demand: float, capacity: float, holding_cost: float, backorder_cost: float
) -> Levels:
    """Base stock under a capacity and exponential demand: S = v ln(1 + b/h), at the cost h S.

    Parameters
    ----------
    mean_demand, capacity, holding_cost, backorder_cost : float
        As in `capacitated_base_stock_cost`, which defines v.

    Returns
    -------
    Levels
        Both levels at S, and its cost.

    References
    ----------
    Derived by the shortfall analysis of Glasserman (1997), Operations Research 45(2).

    Examples
    --------
    >>> costs = dict(holding_cost=1, backorder_cost=9)
    >>> best = capacitated_base_stock(mean_demand=1, capacity=1.25, **costs)
    >>> round(best.order_up_to, 4)
    6.2002
    """
    odds = positive("backorder_cost", backorder_cost) / positive("holding_cost", holding_cost)
    level = in_range(_mean_shortfall(mean_demand, capacity) * math.log1p(odds))
    return Levels(level, level, in_range(holding_cost * level))


def _mean_shortfall(mean_demand: float, capacity: float) -> float:
    load = positive("mean_demand", mean_demand) / positive("capacity", capacity)
    if load >= 1:
        raise ModelError("should be above mean_demand, or the backlog has no end", "capacity")
    return capacity / brentq(lambda x: exprel(-x) - load, 0, in_range(2 / load), xtol=1e-300)
