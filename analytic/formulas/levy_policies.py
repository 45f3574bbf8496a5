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
    """Levels for a service target. ``fails`` is the paper's flag.

    It says that no shortage cost would lead to them: the Hadley-Whitin cost (27) has no local
    minimum at so low a service level. The levels meet (28) all the same.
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
    """The levels of least cost, by the Cost Minimization Algorithm of section 3.

    ``start`` is a first guess at (s, S), and any will do: where Newton's steps stall, (20) and (21)
    are solved within brackets. Where θ' rises somewhere, against Property 2, the cost can have
    several minima, and the best that a scan of 48 spans finds is returned. Demand on a lattice
    raises `analytic.NoFormula`: `analytic.optimize` solves that.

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
    """MASS-U: the least of (34), which takes the position as uniform but for one mass, at Q̄ = Q.

    Raises `analytic.NoFormula` for demand on a lattice, or so near one that (32) has no meaning.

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
    """ZHENG: the least of (16) with θ(x) taken as x/λ, so with no overshoot. See section 4.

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
    """HW-COST: the levels that meet (28), (29) and (30) together.

    The target of (28) is ``fill_rate``, or else p/(p + h). It must be above one half.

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
    """HW-EOQ: Q is the EOQ, and s meets (28) for ``fill_rate``, or else for p/(p + h).

    It fails where s is below the least that lead-time demand can be, as (29) then gives no p̂.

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
    """The local minimum of (27), for a cost p̂ on each unit short, by (29) to (31).

    Raises `analytic.NoFormula` where there is none. The cost returned includes the shortages.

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
    """The order cost from which the Hadley-Whitin cost (27) has no local minimum.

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
    """Lemma 13: the most by which Zheng's policy can pass the least cost, as a share of it.

    Both bounds rest on Property 2, and raise `analytic.NoFormula` for demand that lacks it.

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
    """Lemma 14: (h + p)/p · B(Q), the same bound for a Mass Uniform policy with S - s = ``span``.

    With no holding cost it is B(Q) = q(Q) a(Q)/(Q θ(Q)) itself.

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
