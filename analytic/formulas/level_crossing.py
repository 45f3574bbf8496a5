"""Min-max control of constant demand plus exponential Poisson jumps, with no lead time.

Sources, cited below by year:

- Azoury, Miyaoka and Udayabhanu (2012), "Steady State Analysis of Continuous Review Inventory
  Systems: A Level Crossing Approach". The reorder point is 0: pass ``backorder_cost=None``.
- Azoury and Miyaoka (2018), "A Simple EOQ-like Solution to an Inventory System with Compound
  Poisson and Deterministic Demand". Backorders have a cost per unit and unit time.

================== ======== ========
argument           2012     2018
================== ======== ========
``constant_rate``  κ        D
``jump_rate``      λ        λ
``mean_size``      1/μ      1/μ
``order_cost``     C        K
``holding_cost``   h        h
``backorder_cost``          b
================== ======== ========

Write m for the mean size, Ω = D + λm for the mean demand rate, C = λm²/Ω and r = mD/Ω. Demand then
takes the mean time W(x)/Ω to reach x, where W(x) = x + C (1 - exp(-x/r)).

Either rate may be 0. The formulas are rearranged so that one expression covers both of the papers'
cases, holds for levels of either sign, and neither overflows nor cancels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from analytic._errors import NoFormula
from analytic.formulas._arguments import (
    in_range,
    not_negative,
    positive,
    span_between,
    stock_levels,
)
from analytic.formulas._occupation import Occupation
from analytic.formulas.eoq import Levels
from sim.model import Floats, ModelError

__all__ = [
    "Conditions",
    "Stationary",
    "approximate_cost",
    "cost",
    "heuristic_conditions",
    "heuristic_policy",
    "optimal_policy",
    "stationary",
]


@dataclass(frozen=True)
class Stationary:
    """The long-run law of net stock and its averages, as `stationary` returns them.

    Attributes
    ----------
    reorder_point, order_up_to : float
    atom : float
        The probability of standing at the order-up-to level, 0 unless the constant rate is 0.
    order_rate, cycle_time, order_size, on_hand, backlog, ready_rate, fill_rate : float
        The metrics of those names.
    """

    reorder_point: float
    order_up_to: float
    atom: float
    order_rate: float
    cycle_time: float
    order_size: float
    on_hand: float
    backlog: float
    ready_rate: float
    fill_rate: float
    _occupation: Occupation = field(repr=False)

    def pdf(self, level: ArrayLike) -> Any:
        """The density, without the atom: (6) and (20) of 2012, (11) and (23) of 2018."""
        levels, bump, width = stock_levels(level), self._occupation.bump, self._occupation.width
        inside = (levels >= self.reorder_point) & (levels <= self.order_up_to)
        with np.errstate(over="ignore"):
            peak = bump * self._beyond(levels) / width if width else 0.0
        return np.where(inside, (1 + peak) / self.order_size, 0.0)[()]

    def cdf(self, level: ArrayLike) -> Any:
        """P(net stock <= level), the atom included."""
        levels, bump, width = stock_levels(level), self._occupation.bump, self._occupation.width
        rise = np.clip(levels, self.reorder_point, self.order_up_to) - self.reorder_point
        with np.errstate(over="ignore"):
            peak = -bump * self._beyond(levels) * np.expm1(-rise / width) if width else 0.0
        return np.where(levels >= self.order_up_to, 1.0, (rise + peak) / self.order_size)[()]

    def _beyond(self, levels: Floats) -> Floats:
        return np.exp(np.minimum(levels - self.order_up_to, 0.0) / self._occupation.width)


@dataclass(frozen=True)
class Conditions:
    """The conditions of the closed-form heuristic.

    Attributes
    ----------
    convex, stocked : bool
        Whether it exists, and whether its order-up-to level is above 0.
    """

    convex: bool
    stocked: bool


def stationary(
    reorder_point: float,
    order_up_to: float,
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
) -> Stationary:
    """The stationary law of net stock.

    Its density on [s, S] is W'(S - x)/W(S - s), and the mean time between orders is W(S - s)/Ω. The
    ready rate and the fill rate are not in the papers, and follow from the same law.

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    constant_rate, jump_rate, mean_size : float
        The steady demand D, and the rate λ and mean size m of the jumps.

    Returns
    -------
    Stationary

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (6), (7) and (20). Azoury and Miyaoka (2018), (11), (12)
    and (23).

    Examples
    --------
    >>> lumpy = stationary(0, 100, jump_rate=10, mean_size=50)
    >>> print(f"{lumpy.atom:.4f} {lumpy.pdf(20):.5f} {lumpy.cycle_time:.2f}")
    0.3333 0.00667 0.30
    >>> mixed = stationary(-37, 106, constant_rate=25, jump_rate=1, mean_size=100)
    >>> print(f"{mixed.on_hand:.2f} {mixed.backlog:.2f} {mixed.cdf(0):.4f}")
    56.10 3.09 0.1675
    """
    occupation = Occupation.of(constant_rate, jump_rate, mean_size)
    span = span_between(reorder_point, order_up_to)
    low, top = float(reorder_point), float(order_up_to)
    size = occupation.mass(span)
    if size == 0:
        raise ModelError("must be above reorder_point when constant_rate is above 0", "order_up_to")
    served = 0.0
    if top > 0:
        floor = max(low, 0.0)
        caught = -math.expm1(-floor / mean_size)
        served = top - floor + occupation.bump * occupation.within(top - floor) * caught
    return Stationary(
        reorder_point=low,
        order_up_to=top,
        atom=0.0 if occupation.width else occupation.bump / size,
        order_rate=in_range(occupation.demand_rate / size),
        cycle_time=in_range(size / occupation.demand_rate),
        order_size=size,
        on_hand=in_range(occupation.held(low, top) / size),
        backlog=in_range(occupation.owed(low, top) / size),
        ready_rate=occupation.stocked(low, top) / size,
        fill_rate=served / size,
        _occupation=occupation,
    )


def cost(
    reorder_point: float,
    order_up_to: float,
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> float:
    """The exact cost: K times the order rate, plus h E[X⁺] + b E[X⁻] for the stationary stock X.

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    constant_rate, jump_rate, mean_size : float
        The steady demand D, and the rate λ and mean size m of the jumps.
    order_cost, holding_cost : float
        K, and h for each unit on hand per unit time.
    backorder_cost : float, optional
        b, for each unit owed per unit time. Without it, stock may not go below zero.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (9) and (22). Azoury and Miyaoka (2018), (14) and (24).

    Examples
    --------
    >>> trial_5 = dict(constant_rate=25, jump_rate=1, mean_size=100, order_cost=200, holding_cost=1)
    >>> round(cost(-37, 106, **trial_5, backorder_cost=5), 4)
    183.6864
    """
    law = stationary(
        reorder_point,
        order_up_to,
        constant_rate=constant_rate,
        jump_rate=jump_rate,
        mean_size=mean_size,
    )
    return in_range(
        not_negative("order_cost", order_cost) * law.order_rate
        + not_negative("holding_cost", holding_cost) * law.on_hand
        + _backorder_cost(backorder_cost, reorder_point) * law.backlog
    )


def approximate_cost(
    reorder_point: float,
    order_up_to: float,
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> float:
    """The cost without its exponentials, for s <= 0 <= S.

    It is (KΩ + h (S²/2 + C (S - r)) + bs²/2)/(S - s + C). That is never above the exact cost, and
    equals it when either rate is 0.

    Parameters
    ----------
    reorder_point, order_up_to : float
        s and S.
    constant_rate, jump_rate, mean_size, order_cost, holding_cost, backorder_cost : float
        As in `cost`.

    Returns
    -------
    float
        Per unit time.

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (23). Azoury and Miyaoka (2018), (15) and (18).

    Examples
    --------
    >>> trial_5 = dict(constant_rate=25, jump_rate=1, mean_size=100, order_cost=200, holding_cost=1)
    >>> round(approximate_cost(-37, 106, **trial_5, backorder_cost=5), 2)
    183.5
    """
    occupation = Occupation.of(constant_rate, jump_rate, mean_size)
    quantity = span_between(reorder_point, order_up_to) + occupation.bump
    if reorder_point > 0 or order_up_to < 0 or quantity == 0:
        raise ModelError("reorder_point, order_up_to: the approximation needs 0 between the two")
    held = order_up_to * order_up_to / 2 + occupation.bump * (order_up_to - occupation.width)
    per_cycle = (
        not_negative("order_cost", order_cost) * occupation.demand_rate
        + not_negative("holding_cost", holding_cost) * held
        + _backorder_cost(backorder_cost, reorder_point) * reorder_point * reorder_point / 2
    )
    return in_range(per_cycle / quantity)


def optimal_policy(
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> Levels:
    """The levels of least exact cost.

    With backorders the cost is then -bs, and any stock is on hand for b/(h + b) of the time.

    Parameters
    ----------
    constant_rate, jump_rate, mean_size, order_cost, holding_cost, backorder_cost : float
        As in `cost`.

    Returns
    -------
    Levels

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (13) and (22). Azoury and Miyaoka (2018), (26), (A3) and
    (A4).

    Examples
    --------
    >>> best = optimal_policy(jump_rate=10, mean_size=50, order_cost=50, holding_cost=2)
    >>> print(f"{best.order_up_to:.1f} {best.cost:.1f}")
    100.0 300.0

    When demand is so lumpy that (26) gives S < 0, the optimum is to keep no stock, and to order
    once the backlog reaches sqrt(1/μ² + 2Kλ/(μb)) - 1/μ:

    >>> best = optimal_policy(
    ...     jump_rate=1, mean_size=100, order_cost=60, holding_cost=1, backorder_cost=5
    ... )
    >>> print(f"{best.reorder_point:.3f} {best.order_up_to:.3f} {best.cost:.3f}")
    -11.355 0.000 56.776
    """
    occupation = Occupation.of(constant_rate, jump_rate, mean_size)
    if occupation.width and order_cost == 0:
        raise ModelError("must be above 0, or ever smaller orders cost ever less", "order_cost")
    problem = _Problem.of(occupation, order_cost, holding_cost, backorder_cost)
    if occupation.width and occupation.bump:
        return problem.priced(*problem.search())
    levels = problem.closed_form()
    if levels is not None and levels[1] > 0:
        return problem.priced(*levels)
    square = 2 * problem.setup / problem.backorder
    return problem.priced(-square / (math.hypot(mean_size, math.sqrt(square)) + mean_size), 0.0)


def heuristic_conditions(
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> Conditions:
    """Whether the closed form of `heuristic_policy` exists, and keeps stock.

    The first needs 2KΩ/h > C (C + 2r), and the second S > 0.

    Parameters
    ----------
    constant_rate, jump_rate, mean_size, order_cost, holding_cost, backorder_cost : float
        As in `cost`.

    Returns
    -------
    Conditions

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (12), (25) and the condition under (13). Azoury and
    Miyaoka (2018), (19).

    Examples
    --------
    >>> heuristic_conditions(jump_rate=1, mean_size=100, order_cost=60, holding_cost=1)
    Conditions(convex=True, stocked=False)
    """
    occupation = Occupation.of(constant_rate, jump_rate, mean_size)
    levels = _Problem.of(occupation, order_cost, holding_cost, backorder_cost).closed_form()
    return Conditions(convex=levels is not None, stocked=levels is not None and levels[1] > 0)


def heuristic_policy(
    *,
    constant_rate: float = 0.0,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> Levels:
    """The levels of least `approximate_cost`.

    With y = sqrt((2KΩ/h - C (C + 2r)) · b/(h + b)), they are s = -yh/b and S = y - C.

    Parameters
    ----------
    constant_rate, jump_rate, mean_size, order_cost, holding_cost, backorder_cost : float
        As in `cost`.

    Returns
    -------
    Levels
        With their exact cost.

    Raises
    ------
    analytic.NoFormula
        Unless both of `heuristic_conditions` hold.

    References
    ----------
    Azoury, Miyaoka and Udayabhanu (2012), (26). Azoury and Miyaoka (2018), (20).

    Examples
    --------
    >>> near = heuristic_policy(
    ...     constant_rate=100, jump_rate=10, mean_size=50, order_cost=50, holding_cost=8
    ... )
    >>> print(f"{near.order_up_to:.1f} {near.cost:.1f}")
    29.5 580.5
    """
    occupation = Occupation.of(constant_rate, jump_rate, mean_size)
    problem = _Problem.of(occupation, order_cost, holding_cost, backorder_cost)
    levels = problem.closed_form()
    if levels is None or levels[1] <= 0:
        fault = "its cost is not convex" if levels is None else f"it gives S = {levels[1]:.4g}"
        raise NoFormula(f"demand is too lumpy for the closed-form heuristic: {fault}")
    return problem.priced(*levels)


@dataclass(frozen=True)
class _Problem:
    """A cost to minimise. ``setup`` is KΩ; an infinite ``backorder`` holds s at 0."""

    occupation: Occupation
    setup: float
    holding: float
    backorder: float

    @classmethod
    def of(
        cls, occupation: Occupation, order: float, holding: float, backorder: float | None
    ) -> "_Problem":
        return cls(
            occupation,
            in_range(not_negative("order_cost", order) * occupation.demand_rate),
            positive("holding_cost", holding),
            math.inf if backorder is None else positive("backorder_cost", backorder),
        )

    def cost(self, low: float, top: float) -> float:
        owed = self.backorder * self.occupation.owed(low, top) if low < 0 else 0.0
        total = self.setup + self.holding * self.occupation.held(low, top) + owed
        return total / self.occupation.mass(top - low)

    def priced(self, low: float, top: float) -> Levels:
        return Levels(low + 0.0, top, in_range(self.cost(low, top)))  # + 0.0 clears a signed zero

    def closed_form(self) -> tuple[float, float] | None:
        bump, ratio = self.occupation.bump, self.holding / self.backorder
        square = in_range(2 * self.setup / self.holding - bump * (bump + 2 * self.occupation.width))
        if square <= 0:
            return None
        peak = math.sqrt(square / (1 + ratio))
        return -ratio * peak, peak - bump

    def search(self) -> tuple[float, float]:
        """Solve the first-order conditions. W is concave, which gives each a single root."""
        occupation = self.occupation
        guess = math.sqrt(2 * self.setup / self.holding)
        if self.backorder == math.inf:

            def slope(top: float) -> float:
                density = 1 + occupation.bump * occupation.beyond(top) / occupation.width
                return self.holding * occupation.mass(top) / self.cost(0.0, top) / density - 1

            return 0.0, _rising_root(slope, guess)

        def balanced_top(depth: float) -> float:
            # (A4): stock is on hand for the share b/(h + b) of the time.
            def surplus(top: float) -> float:
                short = depth + occupation.bump * occupation.beyond(top) * occupation.within(depth)
                return self.holding * occupation.mass(top) - self.backorder * short

            return _rising_root(surplus, guess)

        # It pays to wait for as long as the backlog costs less than the long-run average.
        depth = _rising_root(lambda d: self.backorder * d - self.cost(-d, balanced_top(d)), guess)
        return -depth, balanced_top(depth)


def _rising_root(function: Callable[[float], float], guess: float) -> float:
    """The one positive root, found in logarithms as it may lie hundreds of decades away."""

    def at(exponent: float) -> float:
        return in_range(function(math.exp(exponent)))

    near = math.log(in_range(guess) or 1.0)
    step = -1.0 if at(near) > 0 else 1.0
    while at(far := min(max(near + step, -744.0), 709.0)) * step < 0:
        if far == near:  # the root is beyond the floats
            return in_range(0.0 if step < 0 else math.inf)
        near, step = far, 2 * step
    return math.exp(brentq(at, near, far, xtol=1e-15, maxiter=300))


def _backorder_cost(value: float | None, reorder_point: float) -> float:
    if value is None and reorder_point < 0:
        raise ModelError("is needed when reorder_point is below 0", "backorder_cost")
    return 0.0 if value is None else not_negative("backorder_cost", value)
