"""The PDF method: two-moment approximations for min-max control of compound renewal demand.

The source is the chapter "The (s,S)-model", which builds on De Kok (1987). Seen as a function of
the order-up-to level, each service measure is a distribution function; the method finds its first
two moments and fits a gamma law. Everything here is an approximation: `analytic.evaluate` is exact
where the lead time is constant.

A is the time between customers, D the size of a demand, and c_A and c_D are their coefficients of
variation. L is the lead time, Z its demand, and U the undershoot. Unmet demand is backordered, and
there is no order crossing. ``span`` is Δ = S - s, and 0 is base-stock control. Sizes are treated as
continuous. A span outside condition (5.4) gives a `ShortSpanWarning`, and moments that no
distribution has raise `analytic.NoFormula`.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from analytic._errors import NoFormula
from analytic.formulas._arguments import finite, in_range, not_negative, positive, span_between
from analytic.formulas._moment_fits import Renewal, Sizes
from analytic.formulas.eoq import Levels
from sim.model import DistributionLike, ModelError

__all__ = [
    "Moments",
    "ShortSpanWarning",
    "backlog",
    "cost",
    "cycle_time",
    "eoq_policy",
    "fill_rate",
    "interpolated_stock",
    "lead_time_demand",
    "least_span",
    "net_stock",
    "on_hand",
    "optimal_policy",
    "ready_rate",
    "reorder_point",
    "undershoot",
]


class ShortSpanWarning(UserWarning):
    """The span is too short for the undershoot to have reached its limiting law."""


@dataclass(frozen=True)
class Moments:
    """The first two moments of a quantity.

    Attributes
    ----------
    mean, variance : float
    """

    mean: float
    variance: float


def least_span(*, size: DistributionLike) -> float:
    """The bound that a positive span should exceed: E[D] if c_D <= 1, and else 1.5 c_D² E[D].

    Parameters
    ----------
    size : float or distribution
        The law of D.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.4).

    Examples
    --------
    >>> from sim import Gamma
    >>> round(least_span(size=Gamma(mean=10, cv=2)), 9)
    60.0
    """
    return Sizes.of(size).least_span


def undershoot(span: float, *, size: DistributionLike) -> Moments:
    """How far the inventory position is below the reorder point when an order is placed.

    For a positive span, E[U] = E[D²]/(2 E[D]) and E[U²] = E[D³]/(3 E[D]). For a span of 0, U is D.

    Parameters
    ----------
    span : float
        Δ = S - s.
    size : float or distribution
        The law of D.

    Returns
    -------
    Moments

    References
    ----------
    "The (s,S)-model", (5.6) and (5.7).

    Examples
    --------
    >>> from sim import Gamma
    >>> round(undershoot(50, size=Gamma(mean=10, cv=0.5)).mean, 9)
    6.25
    """
    sizes = Sizes.of(size)
    first, second = map(float, sizes.undershoot(_checked(span, sizes))[1:3])
    return Moments(first * sizes.unit, max(second - first**2, 0.0) * sizes.unit**2)


def lead_time_demand(
    *, interarrival: DistributionLike, size: DistributionLike, lead_time: DistributionLike
) -> Moments:
    """The demand Z in a lead time that starts at an arrival.

    With n = E[L]/E[A] and c = (c_A² - 1)/2, its mean is (n + c) E[D], and its variance is E[D]²
    times n (c_A² + c_D²) + Var[L]/E[A]² + c c_D² + (1 - c_A⁴)/12. These are exact for Poisson
    arrivals, and otherwise limits for long lead times. With no lead time, Z is 0.

    Parameters
    ----------
    interarrival, size, lead_time : float or distribution
        The laws of A, D and L.

    Returns
    -------
    Moments

    References
    ----------
    "The (s,S)-model", (5.8), with c_A² - 1 for c_A² + 1, and (5.9).

    Examples
    --------
    >>> from sim import Exponential
    >>> lead_time_demand(interarrival=Exponential(mean=1), size=10, lead_time=Exponential(mean=2))
    Moments(mean=20.0, variance=600.0)
    """
    return Moments(*Renewal.of(interarrival, size, lead_time).lead_time_demand())


def cycle_time(span: float, *, interarrival: DistributionLike, size: DistributionLike) -> float:
    """The mean time between orders: E[A] (Δ + E[U])/E[D].

    Parameters
    ----------
    span : float
        Δ = S - s.
    interarrival, size : float or distribution
        The laws of A and D.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.14).

    Examples
    --------
    >>> from sim import Gamma
    >>> round(cycle_time(50, interarrival=1, size=Gamma(mean=10, cv=0.5)), 9)
    5.625
    """
    demand = Renewal.of(interarrival, size, 0.0)
    return demand.cycle_time(_checked(span, demand.sizes))


def fill_rate(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The share of demand served at once, P₂.

    It is a gamma law in S, fitted to 1 - (E(Z + U - s)⁺ - E(Z - S)⁺)/(Δ + E[U]).

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.2), and (5.10) to (5.12).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(fill_rate(130, 180, **regular), 3)  # exactly, 0.973
    0.966
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return demand.fill_curve(span).cdf(order_up_to)


def ready_rate(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The share of time with stock on hand, P₁.

    It is a gamma law in S, fitted to the first two moments of S less net stock.

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.20), and (5.22) to (5.24).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(ready_rate(130, 180, **regular), 3)  # exactly, 0.978
    0.97
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return demand.ready_curve(span).cdf(order_up_to)


def backlog(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The mean backlog: that at S = 0, times the tail at S of a fitted gamma law.

    At high service this can be several times too large, as the fitted tail is too long.

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.46), and (5.35) where S <= 0.

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(backlog(130, 180, **regular), 2)  # exactly, 0.26
    1.87
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return demand.backlog(span, order_up_to)


def on_hand(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The mean stock on hand: `net_stock` plus `backlog`.

    The fit can leave that sum a little below zero when S is small; it is then given as 0.

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.31) and (5.45).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(on_hand(130, 180, **regular), 1)  # exactly, 58.2
    59.8
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return _stocks(demand, span, order_up_to)[0]


def net_stock(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The mean net stock, which is the simple stock formula that ignores the backlog.

    It is S - (Δ² + 2Δ E[U] + E[U²])/(2 (Δ + E[U])) + E[D²]/(2 E[D]) - E[D] E[L]/E[A].

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.50).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(net_stock(130, 180, **regular), 2)
    57.92
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return order_up_to - demand.mean_depth(span)


def interpolated_stock(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
) -> float:
    """The textbook's mean stock, halfway down a cycle: S - E[Z] - (Δ + E[U])/2.

    Parameters
    ----------
    reorder_point, order_up_to, interarrival, size, lead_time
        As in `cost`.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", (5.49).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(interpolated_stock(130, 180, **regular), 3)
    55.625
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return order_up_to - demand.lead_time_demand()[0] - demand.sizes.order_size(span) / 2


def reorder_point(
    span: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
) -> float:
    """The reorder point for a target: the quantile of the fitted gamma law, less Δ.

    Parameters
    ----------
    span : float
        Δ = S - s.
    interarrival, size, lead_time : float or distribution
        The laws of A, D and L.
    fill_rate, ready_rate : float, optional
        The target. Give exactly one.

    Returns
    -------
    float

    References
    ----------
    "The (s,S)-model", after (5.12), and (5.55).

    Examples
    --------
    >>> from sim import Gamma
    >>> regular = dict(interarrival=Gamma(1, 0.5), size=Gamma(10, 0.5), lead_time=10)
    >>> round(reorder_point(50, **regular, fill_rate=0.95), 1)
    123.6
    """
    if (fill_rate is None) == (ready_rate is None):
        raise ModelError("fill_rate, ready_rate: give exactly one target")
    name = "ready_rate" if fill_rate is None else "fill_rate"
    target = finite(name, ready_rate if fill_rate is None else fill_rate)
    if not 0 < target < 1:
        raise ModelError(f"must lie between 0 and 1, not {target:g}", name)
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span, demand.sizes)
    curve = demand.ready_curve(span) if fill_rate is None else demand.fill_curve(span)
    if curve.scale == 0:
        raise NoFormula("with no span and no lead time, any level above 0 has a ready rate of 1")
    return curve.quantile(target) - span


def cost(
    reorder_point: float,
    order_up_to: float,
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> float:
    """The cost: K over `cycle_time`, plus h times `on_hand`, plus b times `backlog`.

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    interarrival, size, lead_time : float or distribution
        The laws of A, D and L.
    order_cost, holding_cost, backorder_cost : float
        K, and h and b for each unit on hand and each unit owed, per unit time.

    Returns
    -------
    float
        Per unit time. It carries the error of `backlog`.

    References
    ----------
    "The (s,S)-model", (5.51).

    Examples
    --------
    >>> from sim import Gamma
    >>> bursty = dict(interarrival=Gamma(0.5, 1.5), size=Gamma(10, 0.6), lead_time=2)
    >>> round(cost(50, 110, **bursty, order_cost=40, holding_cost=1, backorder_cost=9), 1)
    87.2
    """
    demand = Renewal.of(interarrival, size, lead_time)
    span = _checked(span_between(reorder_point, order_up_to), demand.sizes)
    return _Problem(
        demand,
        not_negative("order_cost", order_cost),
        not_negative("holding_cost", holding_cost),
        not_negative("backorder_cost", backorder_cost),
    ).cost(span, order_up_to)


def optimal_policy(
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> Levels:
    """The levels of least `cost` whose ready rate is b/(h + b).

    The search covers the spans for which the method is meant: 0, and `least_span` upwards.

    Parameters
    ----------
    interarrival, size, lead_time, order_cost, holding_cost, backorder_cost
        As in `cost`.

    Returns
    -------
    Levels
        With the method's own estimate of their cost.

    References
    ----------
    "The (s,S)-model", (5.53) to (5.55).

    Examples
    --------
    >>> from sim import Gamma
    >>> bursty = dict(interarrival=Gamma(0.5, 1.5), size=Gamma(10, 0.6), lead_time=2)
    >>> best = optimal_policy(**bursty, order_cost=40, holding_cost=1, backorder_cost=9)
    >>> print(f"{best.reorder_point:.0f} {best.order_up_to:.0f}")
    57 109
    """
    demand = Renewal.of(interarrival, size, lead_time)
    problem = _Problem.of(demand, order_cost, holding_cost, backorder_cost)
    span = problem.best_span()
    _checked(span, demand.sizes)
    return problem.balanced(span)


def eoq_policy(
    *,
    interarrival: DistributionLike,
    size: DistributionLike,
    lead_time: DistributionLike,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float,
) -> Levels:
    """The short cut: Δ = sqrt(2K E[D]/(h E[A])), and the s whose ready rate is b/(h + b).

    Parameters
    ----------
    interarrival, size, lead_time, order_cost, holding_cost, backorder_cost
        As in `cost`.

    Returns
    -------
    Levels
        With the method's own estimate of their cost.

    References
    ----------
    "The (s,S)-model", the end of section 5.3.

    Examples
    --------
    >>> from sim import Gamma
    >>> bursty = dict(interarrival=Gamma(0.5, 1.5), size=Gamma(10, 0.6), lead_time=2)
    >>> near = eoq_policy(**bursty, order_cost=40, holding_cost=1, backorder_cost=9)
    >>> print(f"{near.reorder_point:.0f} {near.order_up_to:.0f}")
    61 101
    """
    demand = Renewal.of(interarrival, size, lead_time)
    problem = _Problem.of(demand, order_cost, holding_cost, backorder_cost)
    return problem.balanced(_checked(problem.eoq, demand.sizes))


@dataclass(frozen=True)
class _Problem:
    demand: Renewal
    order: float
    holding: float
    backorder: float

    @classmethod
    def of(cls, demand: Renewal, order: float, holding: float, backorder: float) -> "_Problem":
        return cls(
            demand,
            not_negative("order_cost", order),
            positive("holding_cost", holding),
            positive("backorder_cost", backorder),
        )

    @property
    def eoq(self) -> float:
        return math.sqrt(2 * self.order * self.demand.sizes.unit / self.demand.gap / self.holding)

    def cost(self, span: float, top: float) -> float:
        held, owed = _stocks(self.demand, span, top)
        ordering = self.order / self.demand.cycle_time(span)
        return in_range(ordering + self.holding * held + self.backorder * owed)

    def balanced(self, span: float) -> Levels:
        ready = self.backorder / (self.holding + self.backorder)
        top = in_range(self.demand.ready_curve(span).quantile(ready))
        return Levels(top - span, top, self.cost(span, top))

    def best_span(self) -> float:
        def total(span: float) -> float:
            try:
                return self.balanced(span).cost
            except NoFormula:
                return math.inf

        # The fitted cost need not be convex, so a grid comes before the local search. A cycle
        # alone costs hb/(h + b) · Δ/2, which rules out long spans.
        least = self.demand.sizes.least_span
        known = min(total(least), total(least + self.eoq))
        longest = 4 * known * (1 / self.holding + 1 / self.backorder)
        if not math.isfinite(longest):
            return least + self.eoq  # the caller meets the refusal, with its reason
        spans = np.geomspace(least, least + longest, 48)
        costs = np.array([total(span) for span in spans])
        at = int(costs.argmin())
        around = [spans[i] for i in (at - 1, at, at + 1) if 0 <= i < 48 and np.isfinite(costs[i])]
        found = minimize_scalar(
            total, bounds=(around[0], around[-1]), method="bounded", options={"xatol": 1e-8 * least}
        )
        return min(0.0, float(spans[at]), float(found.x), key=total)


def _stocks(demand: Renewal, span: float, top: float) -> tuple[float, float]:
    owed = demand.backlog(span, top)
    return max(top - demand.mean_depth(span) + owed, 0.0) if top > 0 else 0.0, owed


def _checked(span: float, sizes: Sizes) -> float:
    span = not_negative("span", span)
    if 0 < span <= sizes.least_span:
        warnings.warn(
            f"the span S - s = {span:g} is not above {sizes.least_span:g}, as condition (5.4) of "
            "the PDF method asks: the figures may be poor",
            ShortSpanWarning,
            stacklevel=3,
        )
    return span
