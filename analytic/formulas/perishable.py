"""Perishable stock under high and low periods of compound Poisson demand.

Source: O. Boxma, D. Perry, W. Stadje and S. Zacks (2022), "A compound Poisson EOQ model for
perishable items with intermittent high and low demand periods", Annals of Operations Research 317,
439-459. Equation numbers are theirs.

A cycle starts in a high period with ``quantity`` (q) fresh units. Q(t) is the demand up to t, and
W(t) the time spent in high periods. The stock lasts until τ*, the earlier of the time τ at which
Q reaches q and the ``shelf_life`` (t0). The next order comes at once in a high period, and at the
end of a low one. Demand that finds no stock is lost.

``demand`` is a `Modulated` process of two regimes, in either order. The high one allows ordering
and lasts an exponential time; the low one does not, and may last any time. Sizes may follow any
law. Plain compound Poisson demand is the case without low periods. Every figure comes with a bound
on its numerical error. `EXAMPLE` is the demand of the paper's Section 8.

>>> round(cycle(EXAMPLE, quantity=30, shelf_life=20).held, 3)
214.334
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from analytic._bounded import Bounded, weighted
from analytic.exact.perishable import _passage as passage
from analytic.exact.perishable._best_quantity import best_quantity
from analytic.exact.perishable._cycles import Cycles, profit_rate
from analytic.exact.perishable._inversion import Reading
from analytic.exact.perishable._regimes import Customers, Regimes
from analytic.formulas._arguments import finite, not_negative, positive
from sim.model import (
    CompoundPoisson,
    Costs,
    Demand,
    Distribution,
    Exponential,
    Floats,
    ModelError,
    Modulated,
    Regime,
    service_targets,
)

__all__ = [
    "EXAMPLE",
    "Cycle",
    "Figure",
    "cycle",
    "demand_cdf",
    "demand_density",
    "demand_moment",
    "high_time_density",
    "high_time_survival",
    "mean_demand_given_run_out",
    "mean_demand_given_total",
    "optimal_quantity",
    "profit",
    "stocked_density",
    "stocked_moment",
    "stocked_survival",
    "two_regimes",
]

_HIGHEST_ORDER = 8


@dataclass(frozen=True)
class Figure:
    """A computed number. ``float(figure)`` is its value.

    Attributes
    ----------
    value, error : float
        The number, and a bound on its numerical error.
    """

    value: float
    error: float

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True)
class Cycle:
    """Means per cycle, and probabilities.

    Attributes
    ----------
    stocked_time, wait, length : float
        E[τ*], (4.22); the time from τ* to the end of a low period, (6.8); and their sum, (6.1).
    waste, held, sold : float
        Units thrown away, (5.1); stock times time, (5.3); and units sold.
    shortage_high, shortage_low, shortage_expired, shortage : float
        Units lost where the stock runs out in a high period, (7.8), runs out in a low one, (7.9),
        or expires in a low one, (7.10); and their sum.
    expires, expires_low, ends_low : float
        P(τ* = t0), (4.9); the same in a low period, (8.8); and P(τ* is in a low period), (6.9).
    error : mapping
        A bound on the numerical error of each.
    """

    stocked_time: float
    wait: float
    length: float
    waste: float
    held: float
    sold: float
    shortage_high: float
    shortage_low: float
    shortage_expired: float
    shortage: float
    expires: float
    expires_low: float
    ends_low: float
    error: Mapping[str, float]


def two_regimes(
    *,
    high_rate: float,
    high_size: Distribution | float,
    mean_high_period: float,
    low_rate: float,
    low_size: Distribution | float,
    low_period: Distribution | float,
) -> Modulated:
    """The paper's demand, from its parameters.

    Parameters
    ----------
    high_rate, low_rate : float
        λ_H and λ_L, the rates at which customers come.
    high_size, low_size : float or distribution
        F_H and F_L, the laws of their demands.
    mean_high_period : float
        1/μ.
    low_period : float or distribution
        G, the law of a low period.

    Returns
    -------
    Modulated

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), Section 2.

    Examples
    --------
    >>> demand = two_regimes(high_rate=5, high_size=6, mean_high_period=10,
    ...                      low_rate=2, low_size=3, low_period=5)
    >>> round(demand.mean_rate, 6)
    22.0
    """
    high = CompoundPoisson(not_negative("high_rate", high_rate), high_size)
    low = CompoundPoisson(not_negative("low_rate", low_rate), low_size)
    period = Exponential(positive("mean_high_period", mean_high_period))
    return Modulated((Regime(high, period), Regime(low, low_period, ordering=False)))


EXAMPLE = two_regimes(
    high_rate=1.5,
    high_size=Exponential(2),
    mean_high_period=1,
    low_rate=1,
    low_size=Exponential(1),
    low_period=Exponential(0.5),
)


def high_time_survival(demand: Demand, high_time: float, *, time: float) -> Figure:
    """P(W(t) > w). As w rises to t, it tends to the atom exp(-μt).

    Parameters
    ----------
    demand : Demand
    high_time, time : float
        w and t.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (3.5) and (3.6).

    Examples
    --------
    >>> round(high_time_survival(EXAMPLE, 6, time=10).value, 4)
    0.7491
    """
    regimes, time = _regimes(demand), positive("time", time)
    high_time = finite("high_time", high_time)
    if not 0 < high_time < time or regimes.switch == 0:
        return Figure(float(high_time < time), 0.0)
    return _chance(passage.read(_low_time(regimes), time - high_time, _one(high_time), ["below"]))


def high_time_density(
    demand: Demand,
    high_time: float,
    *,
    time: float,
    regime: Literal["high", "low"] | None = None,
) -> Figure:
    """The density of W(t) at a w in (0, t).

    Low periods with atoms give W(t) atoms in high periods, which no density shows.

    Parameters
    ----------
    demand : Demand
    high_time, time : float
        w and t.
    regime : {"high", "low"}, optional
        Only the part in which t lies in that regime.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (3.7) to (3.9).

    Examples
    --------
    >>> round(high_time_density(EXAMPLE, 6, time=10, regime="low").value, 4)
    0.0937
    """
    regimes, time = _regimes(demand), positive("time", time)
    if regime not in ("high", "low", None):
        raise ModelError(f'must be "high", "low" or None, not {regime!r}', "regime")
    if not 0 < finite("high_time", high_time) < time or regimes.switch == 0:
        return Figure(0.0, 0.0)
    lows, level, at = _low_time(regimes), time - high_time, _one(high_time)
    parts = []
    if regime != "low":
        parts.append((1.0, _density(lows, level, high_time)))
    if regime != "high":
        parts.append((1.0, passage.read(lows, level, at, ["below"], crossing=True)))
    return _figure(weighted(*parts))


def demand_cdf(demand: Demand, level: float, *, time: float) -> Figure:
    """P(Q(t) <= y), the law of the demand so far.

    Parameters
    ----------
    demand : Demand
    level, time : float
        y and t.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.5).

    Examples
    --------
    >>> round(demand_cdf(EXAMPLE, 20, time=10).value, 4)
    0.3935
    """
    regimes, time = _regimes(demand), positive("time", time)
    if finite("level", level) <= 0:
        return _chance(passage.untouched(regimes, time)) if level == 0 else Figure(0.0, 0.0)
    both = passage.read(regimes, level, _one(time), ["below", "atom"])
    return _chance(Bounded(_one(both.value.sum()), _one(both.error.sum())))


def demand_density(demand: Demand, level: float, *, time: float) -> Figure:
    """The density of Q(t) at y > 0. Atoms are not part of it.

    Parameters
    ----------
    demand : Demand
    level, time : float
        y and t.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.6).

    Examples
    --------
    >>> round(demand_density(EXAMPLE, 20, time=10).value, 4)
    0.0429
    """
    return _figure(_density(_regimes(demand), positive("level", level), positive("time", time)))


def demand_moment(demand: Demand, order: int = 1, *, time: float, quantity: float) -> Figure:
    """E[min(q, Q(t))ⁿ], a moment of the units sold so far.

    Parameters
    ----------
    demand : Demand
    order : int, default 1
        n, from 1 to 8.
    time, quantity : float
        t and q.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.7).

    Examples
    --------
    >>> round(demand_moment(EXAMPLE, time=20, quantity=30).value, 3)
    29.546
    """
    regimes, time = _regimes(demand), positive("time", time)
    quantity, powers = positive("quantity", quantity), range(1, _order(order) + 1)
    readings: list[Reading] = ["ramp", *powers[1:]]
    left = passage.read(regimes, quantity, _one(time), readings)
    # min(q, Q) is q less the stock left, whose powers were read.
    weights = np.array([math.comb(order, j) * (-1) ** j * quantity ** (order - j) for j in powers])
    value, error = quantity**order + weights @ left.value, np.abs(weights) @ left.error
    return _figure(Bounded(_one(value), _one(error)))


def stocked_survival(
    demand: Demand, time: float, *, quantity: float, shelf_life: float | None = None
) -> Figure:
    """P(τ* > t), which is P(Q(t) < q) before t0, and 0 from then on.

    `Cycle.expires` is the atom at t0.

    Parameters
    ----------
    demand : Demand
    time, quantity : float
        t and q.
    shelf_life : float or None
        t0. With None, stock keeps.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.8).

    Examples
    --------
    >>> round(stocked_survival(EXAMPLE, 10, quantity=30, shelf_life=20).value, 4)
    0.7666
    """
    regimes, quantity, life = _regimes(demand), positive("quantity", quantity), _life(shelf_life)
    if not 0 < finite("time", time) < life:
        return Figure(float(time <= 0), 0.0)
    return _chance(passage.read(regimes, quantity, _one(time), ["below"]))


def stocked_density(
    demand: Demand, time: float, *, quantity: float, shelf_life: float | None = None
) -> Figure:
    """The density of τ* at a t in (0, t0): the rate at which Q crosses q.

    Parameters
    ----------
    demand, time, quantity, shelf_life
        As in `stocked_survival`.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.11).

    Examples
    --------
    >>> round(stocked_density(EXAMPLE, 10, quantity=30, shelf_life=20).value, 4)
    0.0742
    """
    regimes, quantity, life = _regimes(demand), positive("quantity", quantity), _life(shelf_life)
    if not 0 < finite("time", time) < life:
        return Figure(0.0, 0.0)
    return _figure(passage.read(regimes, quantity, _one(time), ["below"], crossing=True))


def stocked_moment(demand: Demand, order: int = 1, *, quantity: float, shelf_life: float) -> Figure:
    """E[τ*ⁿ], the integral of n tⁿ⁻¹ P(Q(t) < q) over (0, t0).

    Parameters
    ----------
    demand : Demand
    order : int, default 1
        n, from 1 to 8.
    quantity : float
        q.
    shelf_life : float
        t0.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (4.21).

    Examples
    --------
    >>> round(stocked_moment(EXAMPLE, 2, quantity=30, shelf_life=20).value, 2)
    195.25
    """
    regimes, quantity = _regimes(demand), positive("quantity", quantity)
    life = positive("shelf_life", shelf_life)
    if _order(order) == 1:
        return _figure(Cycles(regimes, life, quantity).at(_one(quantity))["stocked_time"])
    return _figure(passage.stocked_moment(regimes, quantity, life, order))


def mean_demand_given_run_out(
    demand: Demand, time: float, *, run_out: float, quantity: float
) -> Figure:
    """E[Q(s) | τ* = t], for s <= t < t0.

    At s = t it is the limit from the left: the demand before the one that empties the stock. As
    printed, the formula conditions on Q(t) = q and lets demand start afresh at s. Here the regime
    at s carries over.

    Parameters
    ----------
    demand : Demand
    time, run_out, quantity : float
        s, t and q.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (5.4), corrected.

    Examples
    --------
    >>> round(mean_demand_given_run_out(EXAMPLE, 5, run_out=10, quantity=30).value, 2)
    14.03
    """
    regimes, late = _regimes(demand), positive("run_out", run_out)
    level = positive("quantity", quantity)
    if _earlier(time, "run_out", late) == 0:
        return Figure(0.0, 0.0)
    return _figure(passage.mean_so_far(regimes, time, late, level, "below", crossing=True))


def mean_demand_given_total(demand: Demand, time: float, *, total: float, until: float) -> Figure:
    """E[Q(s) | Q(t) = y], for s <= t, with the regime at s carried over.

    Parameters
    ----------
    demand : Demand
    time, total, until : float
        s, y and t.

    Returns
    -------
    Figure

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (5.5), corrected.

    Examples
    --------
    >>> round(mean_demand_given_total(EXAMPLE, 10, total=25, until=20).value, 2)
    12.55
    """
    regimes, late = _regimes(demand), positive("until", until)
    if _earlier(time, "until", late) * not_negative("total", total) == 0:
        return Figure(0.0, 0.0)
    atom = passage.read(regimes, total, _one(late), ["atom"])
    reading: Reading = "atom" if atom.value[0] > atom.error[0] or _atomic(regimes) else "density"
    return _figure(passage.mean_so_far(regimes, time, late, total, reading, crossing=False))


def cycle(demand: Demand, *, quantity: float, shelf_life: float | None) -> Cycle:
    """The waste, stock held, length and three shortages of a cycle.

    Stock held is the integral of E(q - Q(s))⁺ over (0, t0), which needs no conditioning. The wait
    holds for low periods of any law, where (6.5) holds for exponential ones.

    Parameters
    ----------
    demand : Demand
    quantity : float
        q.
    shelf_life : float or None
        t0. With None, stock keeps.

    Returns
    -------
    Cycle

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), Sections 5 to 7.

    Examples
    --------
    >>> means = cycle(EXAMPLE, quantity=30, shelf_life=20)
    >>> round(means.stocked_time, 3), round(means.shortage_expired, 5)
    (13.337, 0.01704)
    >>> means.error["stocked_time"] < 1e-6
    True
    """
    quantity = positive("quantity", quantity)
    means = Cycles(_regimes(demand), _life(shelf_life), quantity).of(quantity)
    names = [field.name for field in fields(Cycle) if field.name != "error"]
    return Cycle(
        **{name: means[name].value for name in names},
        error={name: means[name].error for name in names},
    )


def profit(demand: Demand, *, quantity: float, shelf_life: float | None, costs: Costs) -> Figure:
    """The long-run profit: a cycle's mean revenue less its mean costs, over its mean length.

    Revenue is earned on units sold. The paper counts it on all q, so its c_d is
    ``costs.waste + costs.price - costs.salvage``.

    Parameters
    ----------
    demand, quantity, shelf_life
        As in `cycle`.
    costs : Costs

    Returns
    -------
    Figure
        Per unit time.

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (2.7).

    Examples
    --------
    >>> costs = Costs(price=5, order=10, holding=0.1, shortage=2, waste=5)
    >>> round(profit(EXAMPLE, quantity=30, shelf_life=20, costs=costs).value, 3)
    8.236
    """
    quantity = positive("quantity", quantity)
    means = Cycles(_regimes(demand), _life(shelf_life), quantity).of(quantity)
    rate = profit_rate(means, quantity, _costs(costs))
    return Figure(rate.value, rate.error)


def optimal_quantity(
    demand: Demand,
    *,
    shelf_life: float | None,
    costs: Costs,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
) -> float:
    """The q of most `profit` among those that meet the targets, which the paper leaves open.

    Parameters
    ----------
    demand : Demand
    shelf_life : float or None
        t0. With None, stock keeps.
    costs : Costs
    fill_rate, ready_rate : float, optional
        Service levels that must be reached.

    Returns
    -------
    float
        A whole number where the sizes are, and a multiple of their step where they have another.

    References
    ----------
    Boxma, Perry, Stadje and Zacks (2022), (2.7) and Section 8.

    Examples
    --------
    >>> costs = Costs(price=5, order=10, holding=0.1, shortage=2, waste=5)
    >>> round(optimal_quantity(EXAMPLE, shelf_life=20, costs=costs), 1)
    26.8
    """
    targets = service_targets(fill_rate=fill_rate, ready_rate=ready_rate)
    return best_quantity(_regimes(demand), _life(shelf_life), _costs(costs), targets)


def _regimes(demand: Demand) -> Regimes:
    if not isinstance(demand, Demand):
        raise ModelError(f"must be a demand process, not {type(demand).__name__}", "demand")
    return Regimes.of(demand)


def _costs(costs: Costs) -> Costs:
    if not isinstance(costs, Costs):
        raise ModelError(f"must be a Costs, not {type(costs).__name__}", "costs")
    return costs


def _life(shelf_life: float | None) -> float:
    return math.inf if shelf_life is None else positive("shelf_life", shelf_life)


def _order(order: int) -> int:
    if not isinstance(order, int) or not 1 <= order <= _HIGHEST_ORDER:
        raise ModelError(
            f"must be a whole number from 1 to {_HIGHEST_ORDER}, not {order!r}", "order"
        )
    return order


def _earlier(time: float, name: str, end: float) -> float:
    if not_negative("time", time) > end:
        raise ModelError(f"{time:g} is after {name}, {end:g}", "time")
    return time


def _low_time(regimes: Regimes) -> Regimes:
    """Y* of (3.1): low time, as a compound Poisson process that runs on high time."""
    return Regimes.steady(Customers(((regimes.switch, regimes.low_period),)))


def _atomic(regimes: Regimes) -> bool:
    return all(size.atoms is not None for size in regimes.sizes)


def _density(regimes: Regimes, level: float, time: float) -> Bounded:
    if _atomic(regimes):
        return Bounded(_one(0), _one(0))
    return passage.read(regimes, level, _one(time), ["density"])


def _one(number: float) -> Floats:
    return np.array([number], dtype=float)


def _figure(figure: Bounded, most: float = math.inf) -> Figure:
    return Figure(min(max(float(figure.value[0]), 0.0), most), float(figure.error[0]))


def _chance(figure: Bounded) -> Figure:
    return _figure(figure, 1.0)
