"""Min-max policies under Lévy demand: Roundy and Samorodnitsky (2001), sections 2 and 3.

"Optimal and near-optimal (s, S) inventory policies for Levy demand processes". Equation and lemma
numbers are theirs, and their policies are in `analytic.formulas.levy_policies`. Review is
continuous, the lead time is constant and shortages are backordered.

``demand`` is any sum of `sim.ConstantDemand`, `sim.CompoundPoisson`, `sim.GammaProcess` and
`sim.LevyDemand`. The paper scales demand to a mean rate of 1. Here the units are your own: θ is a
time, and is near x/λ where λ is the mean rate.

For one gamma process, and for sizes on a lattice, the figures are good to about 1e-9; the gamma
process's fill rate, and all figures of other demand, come from a grid and are good to about 1e-6,
or 1e-4 with as many as 100,000 jumps in a lead time.
Where sizes with a probability of their own are mixed with other demand, θ has steps or kinks at
their sums, and within 0.2% of one it is blurred.
"""

from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from analytic._errors import NoFormula
from analytic.formulas._arguments import finite, not_negative, positive, span_between
from analytic.formulas._levy_jumps import ROUNDING, LevyMeasure
from analytic.formulas._levy_lead import GridLeadDemand, LeadDemand, lead_demand_of
from analytic.formulas._levy_passage import Quadrature
from analytic.formulas._levy_problem import Problem, fixed_time, process
from sim.model import Demand, Distribution, Floats, ModelError

__all__ = [
    "cost",
    "cost_rate",
    "excess_moment",
    "fill_rate",
    "mean_overshoot",
    "overshoot_cdf",
    "passage_slope",
    "passage_time",
    "ready_rate",
    "tail",
    "weighted_jump_cdf",
]


@overload
def tail(size: float, *, demand: Demand) -> float: ...
@overload
def tail(size: ArrayLike, *, demand: Demand) -> float | Floats: ...
def tail(size: ArrayLike, *, demand: Demand) -> float | Floats:
    """ψ⁺(y), the rate of jumps above a positive size.

    For the gamma process whose mean and variance are 1, it is the exponential integral E₁(y).

    Parameters
    ----------
    size : float or array_like
        y.
    demand : Demand

    Returns
    -------
    float or ndarray

    References
    ----------
    Roundy and Samorodnitsky (2001), (1) and (10).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> round(tail(1, demand=GammaProcess(mean=1, variance=1)), 6)
    0.219384
    """
    jumps, _ = process(demand)
    return _each(lambda y: float(jumps.tail(np.array([y]))[0]), "size", size, positive)


@overload
def passage_time(level: float, *, demand: Demand) -> float: ...
@overload
def passage_time(level: ArrayLike, *, demand: Demand) -> float | Floats: ...
def passage_time(level: ArrayLike, *, demand: Demand) -> float | Floats:
    """θ(x), the mean time for demand to reach a level.

    dθ has the Laplace transform 1/Φ(z), where exp(-Φ(z)) is that of the demand of unit time. The
    mean time between orders is θ(S - s).

    Parameters
    ----------
    level : float or array_like
        x.
    demand : Demand

    Returns
    -------
    float or ndarray

    References
    ----------
    Roundy and Samorodnitsky (2001), (8).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> passage_time([0, 0.1, 1, 10], demand=GammaProcess(mean=1, variance=1)).round(4)
    array([ 0.    ,  0.446 ,  1.4812, 10.5   ])
    """
    _, passage = process(demand)
    return _each(lambda x: passage.time(x) if x else 0.0, "level", level, not_negative)


@overload
def passage_slope(level: float, *, demand: Demand) -> float: ...
@overload
def passage_slope(level: ArrayLike, *, demand: Demand) -> float | Floats: ...
def passage_slope(level: ArrayLike, *, demand: Demand) -> float | Floats:
    """θ'(x), at a positive level.

    θ'(x)/θ(S - s) is the density of the inventory position at S - x.

    Parameters
    ----------
    level : float or array_like
        x.
    demand : Demand

    Returns
    -------
    float or ndarray

    Raises
    ------
    analytic.NoFormula
        For demand on a lattice, where θ is a staircase.

    References
    ----------
    Roundy and Samorodnitsky (2001), (11).

    Examples
    --------
    An entry of the paper's Table 1:

    >>> from sim import GammaProcess
    >>> unit = GammaProcess(mean=1, variance=1)
    >>> round(passage_slope(1e-4, demand=unit) / passage_time(1, demand=unit), 1)
    85.9
    """
    _, passage = process(demand)
    if passage.whole:
        raise NoFormula("demand comes in whole steps, so θ is a staircase and has no slope")
    return _each(passage.slope, "level", level, positive)


@overload
def excess_moment(level: float, *, demand: Demand) -> float: ...
@overload
def excess_moment(level: ArrayLike, *, demand: Demand) -> float | Floats: ...
def excess_moment(level: ArrayLike, *, demand: Demand) -> float | Floats:
    """η(x), the integral of z (θ'(z) - 1/λ) from 0 to a level.

    Parameters
    ----------
    level : float or array_like
        x.
    demand : Demand

    Returns
    -------
    float or ndarray

    References
    ----------
    Roundy and Samorodnitsky (2001), (12).

    Examples
    --------
    Its limit, by Lemma 6:

    >>> from sim import GammaProcess
    >>> round(1 / excess_moment(50, demand=GammaProcess(mean=1, variance=1)), 6)
    12.0
    """
    _, passage = process(demand)
    return _each(lambda x: passage.eta(x) if x else 0.0, "level", level, not_negative)


def mean_overshoot(level: float | None = None, *, demand: Demand) -> float:
    """How far demand passes a level on average: λθ(x) - x.

    At S - s it is the mean undershoot of the reorder point. Its limit E[V] is the variance rate of
    demand over 2λ, which may be infinite. On a lattice that is for a level placed at random.

    Parameters
    ----------
    level : float, optional
        x. Leave it out for the limit.
    demand : Demand

    Returns
    -------
    float

    References
    ----------
    Roundy and Samorodnitsky (2001), Lemma 2.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> demand = GammaProcess(mean=40, variance=900)
    >>> print(f"{mean_overshoot(5, demand=demand):.3f} {mean_overshoot(demand=demand):.3f}")
    9.002 11.250
    """
    jumps, passage = process(demand)
    if level is None:
        return jumps.variance / (2 * jumps.mean)
    return max(jumps.mean * passage.time(positive("level", level)) - level, 0.0)


@overload
def overshoot_cdf(size: float, *, demand: Demand, level: float | None = None) -> float: ...
@overload
def overshoot_cdf(
    size: ArrayLike, *, demand: Demand, level: float | None = None
) -> float | Floats: ...
def overshoot_cdf(size: ArrayLike, *, demand: Demand, level: float | None = None) -> float | Floats:
    """The probability that demand passes a level by at most y.

    Its limit is P(V <= y) = 1 - (1/λ) ∫ ψ⁺(z) dz, over z > y. A drift gives V an atom at 0.

    Parameters
    ----------
    size : float or array_like
        y.
    demand : Demand
    level : float, optional
        Leave it out for the limit.

    Returns
    -------
    float or ndarray

    References
    ----------
    Roundy and Samorodnitsky (2001), (3) and Lemma 3.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> unit = GammaProcess(mean=1, variance=1)
    >>> print(f"{overshoot_cdf(1, demand=unit):.4f} {overshoot_cdf(1, demand=unit, level=0.1):.4f}")
    0.8515 0.9136
    """
    jumps, passage = process(demand)
    if level is None:
        return _each(lambda y: _share(jumps.served(np.array([y]))[0] / jumps.mean), "size", size)
    rule = passage.rule(positive("level", level))

    def chance(y: float) -> float:
        if y == 0 and not passage.whole:  # only a drift lands on the level
            return _share(jumps.drift * passage.slope(level))
        return _share(1 - _crossings(jumps, rule, level + y))

    return _each(chance, "size", size)


def _crossings(jumps: LevyMeasure, rule: Quadrature, target: float) -> float:
    """The integral of ψ(target - x) against dθ(x): the chance of a jump to beyond ``target``."""
    gaps = target - rule.points
    rates = jumps.tail(gaps + ROUNDING * (jumps.step or 0.0))
    if rule.width:
        rates[1:] = -np.diff(jumps.served(np.maximum(gaps - rule.width / 2, 0.0))) / rule.width
    near, far = jumps.served(np.array([target - rule.span, target]))
    return float(rule.slope * (far - near) + rates @ rule.masses)


@overload
def weighted_jump_cdf(size: float, *, demand: Demand) -> float: ...
@overload
def weighted_jump_cdf(size: ArrayLike, *, demand: Demand) -> float | Floats: ...
def weighted_jump_cdf(size: ArrayLike, *, demand: Demand) -> float | Floats:
    """The share of demand that comes in jumps of at most y.

    It is P(J <= y) = P(V <= y) - y ψ⁺(y)/λ. A drift counts as jumps of size 0.

    Parameters
    ----------
    size : float or array_like
        y.
    demand : Demand

    Returns
    -------
    float or ndarray

    References
    ----------
    Roundy and Samorodnitsky (2001), (3) and Lemma 1.

    Examples
    --------
    The example under Lemma 1:

    >>> from sim import CompoundPoisson, Discrete
    >>> weighted_jump_cdf([1, 2], demand=CompoundPoisson(2 / 3, Discrete([1, 2]))).round(4)
    array([0.3333, 1.    ])
    """
    jumps, _ = process(demand)

    def share(y: float) -> float:
        at = np.array([y * (1 + ROUNDING) if jumps.step else y])
        return _share((jumps.served(at)[0] - (y and at[0] * jumps.tail(at)[0])) / jumps.mean)

    return _each(share, "size", size)


def cost_rate(
    position: float,
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    holding_cost: float,
    backorder_cost: float,
) -> float:
    """G(y) = h E(y - D)⁺ + p E(D - y)⁺, where D is lead-time demand.

    Parameters
    ----------
    position : float
        The inventory position y.
    demand : Demand
    lead_time : float, default 0
    holding_cost, backorder_cost : float
        h and p, for each unit on hand and each unit owed, per unit time.

    Returns
    -------
    float
        The mean cost per unit time, one lead time later.

    References
    ----------
    Roundy and Samorodnitsky (2001), (13).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> unit = GammaProcess(mean=1, variance=1)
    >>> round(cost_rate(2, demand=unit, lead_time=1, holding_cost=1, backorder_cost=4), 4)
    1.6767
    """
    problem = Problem.of(demand, lead_time, 0.0, holding_cost, backorder_cost, not_negative)
    return problem.rate(finite("position", position))


def cost(
    reorder_point: float,
    order_up_to: float,
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> float:
    """The cost of two levels: c(S, Q) = (K + ∫ G(S - x) dθ(x))/θ(Q), over 0 <= x < Q = S - s.

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    demand : Demand
    lead_time : float, default 0
    order_cost, holding_cost, backorder_cost : float
        K, and h and p for each unit on hand and each unit owed, per unit time.

    Returns
    -------
    float
        Per unit time, for ordering, holding and backorders.

    References
    ----------
    Roundy and Samorodnitsky (2001), (16).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> costs = dict(order_cost=150, holding_cost=1, backorder_cost=16)
    >>> round(cost(150, 280, demand=GammaProcess(mean=40, variance=900), lead_time=3, **costs), 4)
    187.8038
    """
    problem = Problem.of(demand, lead_time, order_cost, holding_cost, backorder_cost, not_negative)
    _span(reorder_point, order_up_to, demand)
    return problem.cost(reorder_point, order_up_to)


def ready_rate(
    reorder_point: float,
    order_up_to: float,
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
) -> float:
    """The share of time with stock on hand, or Type 1 service.

    It is ∫ P(D < S - x) dθ(x)/θ(Q), over 0 <= x < Q. The lemma counts a net stock of exactly 0 as
    well. That matters only for compound Poisson demand, and is left out here, as it is in the
    metric ``ready_rate``.

    Parameters
    ----------
    reorder_point, order_up_to, demand, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    Roundy and Samorodnitsky (2001), Lemma 10.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> round(ready_rate(-0.0334, 0.1283, demand=GammaProcess(mean=1, variance=1)), 3)
    0.909
    """
    span = _span(reorder_point, order_up_to, demand)
    lead = lead_demand_of(process(demand)[0], fixed_time(lead_time))
    return _covered(lead, span, order_up_to, demand)


def fill_rate(
    reorder_point: float,
    order_up_to: float,
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
) -> float:
    """The share of demand served at once, or Type 2 service: P(V < net stock).

    The lemma's double integral comes to this, since J times a uniform variable has the law of V.

    Parameters
    ----------
    reorder_point, order_up_to, demand, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    Roundy and Samorodnitsky (2001), Lemma 11.

    Examples
    --------
    This thin "veneer" of stock is on hand 91% of the time, yet serves a quarter of demand:

    >>> from sim import GammaProcess
    >>> round(fill_rate(-0.0334, 0.1283, demand=GammaProcess(mean=1, variance=1)), 3)
    0.237
    """
    span, time = _span(reorder_point, order_up_to, demand), fixed_time(lead_time)
    jumps, _ = process(demand)
    steady = jumps.drift / jumps.mean
    filled = steady and steady * _covered(lead_demand_of(jumps, time), span, order_up_to, demand)
    if jumps.scale:
        lead = GridLeadDemand(jumps, time, overshoot=True)
        filled += (1 - steady) * _covered(lead, span, order_up_to, demand)
    return _share(filled)


def _covered(lead: LeadDemand, span: float, top: float, demand: Demand) -> float:
    """The chance that the position is above a variable of the law ``lead``."""
    rule = process(demand)[1].rule(span, top - lead.floor)
    return _share(1 - lead.against(rule, top, 0) / rule.total)


def _span(reorder_point: float, order_up_to: float, demand: Demand) -> float:
    span = span_between(reorder_point, order_up_to)
    if span == 0 and not process(demand)[0].pauses:
        raise ModelError("must be above reorder_point when demand never pauses", "order_up_to")
    return span


def _share(value: float) -> float:
    return min(max(float(value), 0.0), 1.0)


def _each(
    function: Callable[[float], float],
    name: str,
    values: ArrayLike,
    check: Callable[[str, object], float] = not_negative,
) -> float | Floats:
    """Apply ``function`` to a number or to each entry of an array."""
    given = np.asarray(values, dtype=object)
    found = np.array([function(check(name, value)) for value in given.flat], dtype=np.float64)
    return found.reshape(given.shape) if given.ndim else float(found[0])
