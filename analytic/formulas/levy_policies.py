"""The policies of Roundy and Samorodnitsky (2001), sections 3 and 4, and bounds on their cost.

`analytic.formulas.levy` describes the model and the demand that it takes. Whatever a policy's own
model believes, the ``cost`` returned with its levels is the true one, (16).
"""

from dataclasses import dataclass

from analytic._errors import NoFormula
from analytic.formulas import _hadley_whitin, levy
from analytic.formulas._arguments import distribution, finite, not_negative, positive, span_between
from analytic.formulas._levy_passage import Passage
from analytic.formulas._levy_problem import Problem, mass_uniform_rule, process
from analytic.formulas.eoq import Levels
from sim.model import Demand, Distribution, DistributionLike, ModelError

__all__ = [
    "HadleyWhitinLevels",
    "hadley_whitin_cost_policy",
    "hadley_whitin_eoq_policy",
    "hadley_whitin_limit",
    "hadley_whitin_minimum",
    "mass_uniform_bound",
    "mass_uniform_policy",
    "optimal_policy",
    "zheng_bound",
    "zheng_policy",
]


@dataclass(frozen=True)
class HadleyWhitinLevels(Levels):
    """Levels for a service target.

    Attributes
    ----------
    reorder_point, order_up_to, cost : float
        As in `analytic.formulas.eoq.Levels`.
    fails : bool
        The paper's flag, that no shortage cost would lead to them: the Hadley-Whitin cost (27) has
        no local minimum at so low a service level. The levels meet (28) all the same.
    """

    fails: bool


def optimal_policy(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
    start: tuple[float, float] | None = None,
) -> Levels:
    """The levels of least cost, by the Cost Minimization Algorithm.

    At the optimum G(s) = c(S, Q), and stock is on hand for the share p/(p + h) of the time. Where
    Newton's steps stall, these are solved within brackets. Where θ' rises somewhere, against
    Property 2, the cost can have several minima, and the best that a scan of 48 spans finds is
    returned.

    Parameters
    ----------
    demand : Demand
    lead_time : float, default 0
    order_cost, holding_cost, backorder_cost : float
        K, and h and p for each unit on hand and each unit owed, per unit time.
    start : (float, float), optional
        A first guess at (s, S). Any will do.

    Returns
    -------
    Levels

    Raises
    ------
    analytic.NoFormula
        For demand on a lattice, which `analytic.optimize` solves.

    References
    ----------
    Roundy and Samorodnitsky (2001), section 3, (20) and (21).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> best = optimal_policy(
    ...     demand=GammaProcess(mean=1, variance=1),
    ...     order_cost=0.125, holding_cost=1, backorder_cost=10,
    ... )
    >>> print(f"{best.reorder_point:.4f} {best.order_up_to:.4f} {best.cost:.4f}")
    -0.0334 0.1283 0.3339
    """
    problem = Problem.of(demand, lead_time, order_cost, holding_cost, backorder_cost)
    if start is not None:
        if not isinstance(start, tuple | list) or len(start) != 2:
            raise ModelError(f"must be a pair (s, S), not {start!r}", "start")
        span_between(*start)
    return _priced(problem, *problem.optimum(start))


def mass_uniform_policy(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> Levels:
    """MASS-U: the optimum if the inventory position were uniform but for one mass.

    In place of dθ on [0, Q) stand θ'(Q) dx and the mass q(Q) = θ(Q) - Qθ'(Q), at the point a(Q)
    that keeps the mean.

    Parameters
    ----------
    demand, lead_time, order_cost, holding_cost, backorder_cost
        As in `optimal_policy`.

    Returns
    -------
    Levels
        With their true cost.

    Raises
    ------
    analytic.NoFormula
        For demand on a lattice, or so near one that the mass has no meaning.

    References
    ----------
    Roundy and Samorodnitsky (2001), (32), and (34) at Q̄ = Q.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> near = mass_uniform_policy(
    ...     demand=GammaProcess(mean=40, variance=900), lead_time=3,
    ...     order_cost=150, holding_cost=1, backorder_cost=16,
    ... )
    >>> print(f"{near.reorder_point:.1f} {near.order_up_to:.1f} {near.cost:.2f}")
    155.6 293.9 186.83
    """
    problem = Problem.of(demand, lead_time, order_cost, holding_cost, backorder_cost)
    return _priced(problem, *problem.mass_uniform())


def zheng_policy(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> Levels:
    """ZHENG: the optimum if demand never overshot, so that θ(x) = x/λ.

    It minimises (Kλ + ∫ G(y) dy)/Q, over s < y < S.

    Parameters
    ----------
    demand, lead_time, order_cost, holding_cost, backorder_cost
        As in `optimal_policy`.

    Returns
    -------
    Levels
        With their true cost.

    References
    ----------
    Roundy and Samorodnitsky (2001), section 4.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> blind = zheng_policy(
    ...     demand=GammaProcess(mean=1, variance=1),
    ...     order_cost=0.125, holding_cost=1, backorder_cost=10,
    ... )
    >>> print(f"{blind.reorder_point:.4f} {blind.order_up_to:.4f} {blind.cost:.4f}")
    -0.0477 0.4767 0.4451
    """
    problem = Problem.of(demand, lead_time, order_cost, holding_cost, backorder_cost)
    return _priced(problem, *problem.zheng())


def hadley_whitin_cost_policy(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float = 0.0,
    fill_rate: float | None = None,
) -> HadleyWhitinLevels:
    """HW-COST: Hadley and Whitin's levels, at the shortage cost that gives a fill rate β.

    They solve E(D - s)⁺ = (1 - β) Q and Q² (1 - 2 (1 - β)/P(D >= s)) = 2Kλ/h, where D is lead-time
    demand.

    Parameters
    ----------
    demand, lead_time, order_cost, holding_cost, backorder_cost
        As in `optimal_policy`.
    fill_rate : float, optional
        The target β; by default p/(p + h).

    Returns
    -------
    HadleyWhitinLevels

    Raises
    ------
    analytic.NoFormula
        Unless β is above one half.

    References
    ----------
    Roundy and Samorodnitsky (2001), (28) to (30).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> found = hadley_whitin_cost_policy(
    ...     demand=GammaProcess(mean=1, variance=1), lead_time=1,
    ...     order_cost=4, holding_cost=1, backorder_cost=16,
    ... )
    >>> print(f"{found.reorder_point:.3f} {found.order_up_to:.3f} {found.fails}")
    1.447 5.447 False
    """
    problem = _unpriced(demand, lead_time, order_cost, holding_cost, backorder_cost)
    unfilled = _unfilled(problem, fill_rate)
    low, span = _hadley_whitin.service_levels(problem.lead, problem.economic_quantity, unfilled)
    fails = not _hadley_whitin.curves_up(problem.lead, low, span)
    return HadleyWhitinLevels(low, low + span, problem.cost(low, low + span), fails)


def hadley_whitin_eoq_policy(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float = 0.0,
    fill_rate: float | None = None,
) -> HadleyWhitinLevels:
    """HW-EOQ: Q = sqrt(2Kλ/h), and the s that solves E(D - s)⁺ = (1 - β) Q.

    It fails where s is below the least that lead-time demand D can be, as no shortage cost then
    leads to it.

    Parameters
    ----------
    demand, lead_time, order_cost, holding_cost, backorder_cost
        As in `optimal_policy`.
    fill_rate : float, optional
        The target β; by default p/(p + h).

    Returns
    -------
    HadleyWhitinLevels

    References
    ----------
    Roundy and Samorodnitsky (2001), (28) and (29).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> found = hadley_whitin_eoq_policy(
    ...     demand=GammaProcess(mean=1, variance=1), order_cost=2, holding_cost=1, fill_rate=0.9
    ... )
    >>> print(f"{found.reorder_point:.3f} {found.order_up_to:.3f} {found.fails}")
    -0.200 1.800 True
    """
    problem = _unpriced(demand, lead_time, order_cost, holding_cost, backorder_cost)
    span = problem.economic_quantity
    low = _hadley_whitin.reorder_point(problem.lead, _unfilled(problem, fill_rate) * span)
    fails = low < problem.lead.floor
    return HadleyWhitinLevels(low, low + span, problem.cost(low, low + span), fails)


def hadley_whitin_minimum(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    shortage_cost: float,
) -> Levels:
    """The local minimum of Hadley and Whitin's cost.

    That cost is Kλ/Q + h (Q/2 + s - E[D]) + p̂λ E(D - s)⁺/Q, where D is lead-time demand.

    Parameters
    ----------
    demand : Demand
    lead_time : float, default 0
    order_cost, holding_cost, shortage_cost : float
        K, h, and p̂ for each unit that is not served at once.

    Returns
    -------
    Levels
        With their true cost, which includes the shortages.

    Raises
    ------
    analytic.NoFormula
        Where there is none.

    References
    ----------
    Roundy and Samorodnitsky (2001), (27), and (29) to (31).

    Examples
    --------
    >>> from sim import GammaProcess
    >>> found = hadley_whitin_minimum(
    ...     demand=GammaProcess(mean=1, variance=1), lead_time=1,
    ...     order_cost=4, holding_cost=1, shortage_cost=20,
    ... )
    >>> print(f"{found.reorder_point:.3f} {found.order_up_to:.3f}")
    1.609 5.609
    """
    problem = _unpriced(demand, lead_time, order_cost, holding_cost, 0.0)
    all_short = positive("shortage_cost", shortage_cost) * problem.passage.mean
    reach = all_short / problem.holding
    low, span = _hadley_whitin.local_minimum(problem.lead, problem.economic_quantity, reach)
    short = 1 - levy.fill_rate(low, low + span, demand=demand, lead_time=lead_time)
    return Levels(low, low + span, problem.cost(low, low + span) + all_short * short)


def hadley_whitin_limit(
    lead_time_demand: DistributionLike,
    *,
    demand_rate: float,
    holding_cost: float,
    shortage_cost: float,
) -> float:
    """The order cost from which Hadley and Whitin's cost has no local minimum.

    It is the most that p̂²λ P(D >= s)²/(2h) - p̂ E(D - s)⁺ can be, over all s.

    Parameters
    ----------
    lead_time_demand : distribution
        The law of D, which must have a density.
    demand_rate, holding_cost, shortage_cost : float
        λ, h, and p̂ for each unit that is not served at once.

    Returns
    -------
    float

    References
    ----------
    Roundy and Samorodnitsky (2001), (27) and (31).

    Examples
    --------
    >>> from sim import Uniform
    >>> limit = hadley_whitin_limit(Uniform(0, 2), demand_rate=1, holding_cost=1, shortage_cost=10)
    >>> round(limit, 6)
    40.0
    """
    law = distribution("lead_time_demand", lead_time_demand)
    if law.atoms is not None:
        raise ModelError("should have a density", "lead_time_demand")
    ratio = positive("demand_rate", demand_rate) / positive("holding_cost", holding_cost)
    reach = positive("shortage_cost", shortage_cost) * ratio
    square, _ = _hadley_whitin.steepest(_hadley_whitin.GivenLeadDemand(law), reach)
    return max(square, 0.0) / (2 * ratio)


def zheng_bound(
    *,
    demand: Demand,
    lead_time: float | Distribution = 0.0,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> float:
    """The most by which Zheng's policy can pass the least cost, as a share of it.

    With the optimal Q and its mean overshoot v = λθ(Q) - Q, it is the lesser of v/(Q + min G/p) and
    (1 + h/p) (v² + λη(Q))/Q².

    Parameters
    ----------
    demand, lead_time, order_cost, holding_cost, backorder_cost
        As in `optimal_policy`.

    Returns
    -------
    float

    Raises
    ------
    analytic.NoFormula
        Where θ' rises somewhere, against Property 2.

    References
    ----------
    Roundy and Samorodnitsky (2001), Lemma 13.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> unit = GammaProcess(mean=1, variance=1)
    >>> round(zheng_bound(demand=unit, order_cost=16, holding_cost=1, backorder_cost=8), 4)
    0.0126
    """
    problem = Problem.of(demand, lead_time, order_cost, holding_cost, backorder_cost)
    passage = _concave(problem.passage)
    low, top = problem.optimum()
    span, backorder = top - low, problem.backorder
    overshoot = max(passage.mean * passage.time(span) - span, 0.0)
    spread = (overshoot**2 + passage.mean * passage.eta(span)) / span**2
    return min(
        overshoot / (span + problem.rate(problem.newsvendor) / backorder),
        (1 + problem.holding / backorder) * max(spread, 0.0),
    )


def mass_uniform_bound(
    span: float, *, demand: Demand, holding_cost: float, backorder_cost: float
) -> float:
    """The most by which a Mass Uniform policy can pass the least cost, as a share of it.

    It is (1 + h/p) B(Q), where B(Q) = q(Q) a(Q)/(Q θ(Q)).

    Parameters
    ----------
    span : float
        The policy's Q = S - s.
    demand : Demand
    holding_cost, backorder_cost : float
        h and p, for each unit on hand and each unit owed, per unit time.

    Returns
    -------
    float

    Raises
    ------
    analytic.NoFormula
        Where θ' rises somewhere, against Property 2.

    References
    ----------
    Roundy and Samorodnitsky (2001), Lemma 14.

    Examples
    --------
    >>> from sim import GammaProcess
    >>> unit = GammaProcess(mean=1, variance=1)
    >>> round(mass_uniform_bound(1, demand=unit, holding_cost=1, backorder_cost=2), 4)
    0.0364
    """
    rule = mass_uniform_rule(_concave(process(demand)[1]), positive("span", span))
    ratio = not_negative("holding_cost", holding_cost) / positive("backorder_cost", backorder_cost)
    return (1 + ratio) * max(rule.moment, 0.0) / (span * rule.total)


def _concave(passage: Passage) -> Passage:
    if not passage.concave:
        raise NoFormula("the bounds need a θ' that never rises (Property 2), and this one does")
    return passage


def _priced(problem: Problem, low: float, top: float) -> Levels:
    return Levels(low, top, problem.cost(low, top))


def _unpriced(
    demand: Demand, lead_time: float | Distribution, order: float, holding: float, backorder: float
) -> Problem:
    """A problem whose backorders may cost nothing."""
    order, holding = positive("order_cost", order), positive("holding_cost", holding)
    return Problem.of(demand, lead_time, order, holding, backorder, not_negative)


def _unfilled(problem: Problem, fill_rate: float | None) -> float:
    if fill_rate is None:
        if problem.backorder == 0:
            raise ModelError("is needed where backorder_cost is 0", "fill_rate")
        return problem.holding / (problem.holding + problem.backorder)
    if not 0 < finite("fill_rate", fill_rate) < 1:
        raise ModelError(f"must lie between 0 and 1, and is {fill_rate:g}", "fill_rate")
    return 1 - fill_rate
