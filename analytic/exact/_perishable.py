"""Exact figures for perishable stock under high and low periods of demand.

The model is that of Boxma, Perry, Stadje and Zacks (2022): lost sales, no lead time, and an order
of q when the stock has run out or expired, put off to the end of a low period. Each order starts
the system afresh, so long-run figures are ratios of means per cycle. That holds because one batch
is in stock at a time, and because the regime that orders forgets its age.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from analytic._errors import refusal
from analytic.formulas._arguments import stock_levels
from analytic.formulas._cycles import Curve, Cycles, service
from analytic.formulas._fourier import Complex, Real
from analytic.formulas._levels import TIE, Exponents, Levels, Question, Reading
from analytic.formulas._refill import best_quantity
from analytic.formulas._regimes import Regimes, refuse
from sim.model import (
    Costs,
    FixedQuantity,
    MinMax,
    Modulated,
    System,
    common_step,
    objective_metric,
)

_WORST_ERROR = 1e-3  # beyond this share, a figure is not called exact


def applies(system: System) -> bool:
    """Whether this is the only exact method that could hold."""
    modulated = any(isinstance(part, Modulated) for part in system.demand.parts)
    return modulated or system.shelf_life is not None


def evaluate(system: System) -> tuple[dict[str, float], dict[str, float], str]:
    """The long-run metrics other than costs, their numerical errors, and the method's name."""
    regimes, shelf_life = _model(system)
    quantity = _quantity(system, regimes)
    cycles = Cycles(regimes, shelf_life, quantity)
    means = cycles.at(np.array([quantity]))
    length = means["length"]

    def exactly(value: float) -> Curve:
        return Curve(np.array([value]), np.array([4e-16 * value]))

    metrics = {
        "on_hand": means["held"].over(length),
        "backlog": exactly(0),
        "position": means["held"].over(length),
        "order_rate": exactly(1).over(length),
        "demand_rate": exactly(regimes.flow),
        "shortage_rate": means["shortage"].over(length),
        "waste_rate": means["waste"].over(length),
        **service(means, regimes),
        "cycle_time": length,
        "order_size": exactly(quantity),
        "undershoot": exactly(getattr(system.policy, "reorder_point", 0.0)),
        "shortage_per_cycle": means["shortage"],
        "waste_per_cycle": means["waste"],
        "held_per_cycle": means["held"],
        "stockout_per_cycle": means["wait"],
    }
    octave = cycles.levels.octave(0)
    if octave.counted:
        metrics["cycle_service"] = means["no_shortage"]
    if length.error[0] > _WORST_ERROR * length.value[0]:
        refuse(
            "sizes on a common step, or laws that are spread more widely: too much turns here on "
            "a near tie with the order quantity or the shelf life"
        )
    steps = [
        "closed form in time" if not regimes.needs_series(shelf_life) else "Fourier series in time",
        "exact lattice in stock" if octave.whole else "Fourier series in stock",
    ]
    return (
        {name: float(curve.value[0]) for name, curve in metrics.items()},
        {name: float(curve.error[0]) for name, curve in metrics.items()},
        f"regenerative cycles of the perishable model ({', '.join(steps)})",
    )


def check(system: System) -> tuple[Regimes, float]:
    """The model's demand and shelf life, or NoFormula."""
    regimes, shelf_life = _model(system)
    if system.policy is not None:
        _quantity(system, regimes)
    return regimes, shelf_life


def best_order(system: System, targets: Mapping[str, float]) -> float:
    """The best quantity to order when the stock is gone."""
    regimes, shelf_life = check(system)
    if "cycle_service" in targets:
        refuse("a fill_rate or ready_rate target, not one on cycle_service")
    costs = system.costs
    if targets and objective_metric(system) == "on_hand":
        costs = Costs(holding=1)
    return best_quantity(regimes, shelf_life, costs, dict(targets))


def distribution(system: System) -> PerishableStock:
    """The stationary law of the stock."""
    regimes, shelf_life = _model(system)
    return PerishableStock(regimes, shelf_life, _quantity(system, regimes))


class PerishableStock:
    """The stock is q - y for the time U(dy) of each cycle, and 0 while an order waits."""

    def __init__(self, regimes: Regimes, shelf_life: float, quantity: float) -> None:
        self._regimes, self._shelf_life, self._quantity = regimes, shelf_life, quantity
        means = Cycles(regimes, shelf_life, quantity).at(np.array([quantity]))
        self._length = float(means["length"].value[0])
        self._empty = float(means["wait"].value[0]) / self._length
        self._below, self._density = self._reader("below"), self._reader("density")

    def _reader(self, reading: Reading) -> Levels:
        def transform(exponents: Exponents, terms: int) -> Complex:
            times = np.array([self._shelf_life])
            state = self._regimes.state(exponents.high, exponents.low, times, terms)
            return (state.high_time + state.low_time) / self._length

        def scale(values: Real, levels: Real) -> Real:
            return np.maximum(values, 1 / levels if reading == "density" else 1)

        question = Question(
            self._regimes, self._shelf_life, transform, [reading], scale, tolerance=1e-7
        )
        return Levels(question, self._quantity)

    def cdf(self, x: ArrayLike) -> Real | float:
        """P(stock <= x)."""
        level = stock_levels(x)
        used = self._quantity - np.maximum(level, 0)
        chance = np.where(level < -TIE * self._quantity, 0.0, 1.0)
        inside = (chance > 0) & (used > TIE * self._quantity)
        chance[inside] = np.clip(1 - self._below.at(used[inside])[0][0], 0, 1)
        return chance if chance.ndim else float(chance)

    def pdf(self, x: ArrayLike) -> Real | float:
        """The density of the part that has one."""
        level = stock_levels(x)
        density = np.zeros(level.shape)
        if any(size.atoms is None for size in self._regimes.sizes):
            self._require_listed()
            inside = (level >= 0) & (level < self._quantity)
            used = self._quantity - level[inside]
            density[inside] = np.maximum(self._density.at(used)[0][0], 0)
        return density if density.ndim else float(density)

    @property
    def atoms(self) -> dict[float, float]:
        """The levels that have a mass of their own, in rising order."""
        self._require_listed()
        octave = self._below.octave(0)
        masses = octave.masses()[0, 0]
        levels = self._quantity - octave.step * np.arange(len(masses))
        digits = 12 - math.floor(math.log10(self._quantity))
        real = (levels > TIE * self._quantity) & (masses > 1e-12)
        atoms = {0.0: self._empty} if self._empty > 0 else {}
        for level, mass in zip(levels[real][::-1], masses[real][::-1], strict=True):
            atoms[round(float(level), digits) if level < self._quantity else self._quantity] = (
                float(mass)
            )
        return atoms

    def _require_listed(self) -> None:
        if not self._below.octave(0).listed:
            refuse("sizes on a coarser common step to list the stock's atoms (its cdf is known)")


def _model(system: System) -> tuple[Regimes, float]:
    if system.shelf_life is None and (system.shortage != "lost" or system.lead_time.mean):
        raise refusal("demand in regimes is solved only with lost sales and a lead time of 0")
    if system.shortage != "lost":
        refuse('lost sales (shortage = "lost"), not backorders')
    if system.lead_time.mean > 0:
        refuse("a lead time of 0")
    shelf_life = math.inf if system.shelf_life is None else system.shelf_life
    return Regimes.of(system.demand), shelf_life


def _quantity(system: System, regimes: Regimes) -> float:
    """The size of every order, for a policy that orders only when no stock is left."""
    policy = system.policy
    if not isinstance(policy, MinMax | FixedQuantity):
        refuse("a min-max or fixed-quantity policy with a reorder point of 0")
    if policy.review_period is not None:
        refuse("continuous review")
    quantity = policy.order_up_to if isinstance(policy, MinMax) else policy.quantity
    if quantity <= 0:
        refuse("a positive order-up-to level")
    if policy.reorder_point < 0:
        refuse("a reorder point of 0: with lost sales a negative one is never reached")
    if policy.reorder_point > 0:
        # On a lattice, a reorder point under one step is reached only when the stock is gone.
        steps = [size.step for size in regimes.sizes] + [quantity]
        start = [system.initial_stock] if system.initial_stock else []
        step = None if None in steps else common_step([each for each in steps if each] + start)
        if (
            step is None
            or policy.reorder_point >= step * (1 - TIE)
            or not isinstance(policy, MinMax)
        ):
            refuse("a reorder point of 0, so that one batch is in stock at a time")
    return quantity
