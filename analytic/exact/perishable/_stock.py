"""The stationary law of perishable stock."""

import math

import numpy as np
from numpy.typing import ArrayLike

from analytic.exact.perishable._cycles import Cycles
from analytic.exact.perishable._fourier import Complexes
from analytic.exact.perishable._inversion import TIE, Exponents, Inversion, Reading, Transforms
from analytic.exact.perishable._regimes import refuse
from analytic.exact.perishable._systems import model_of, order_size
from analytic.formulas._arguments import stock_levels
from sim.model import Floats, System


class PerishableStock:
    """The stock is q - y for the time U(dy) of each cycle, and 0 while an order waits."""

    def __init__(self, system: System) -> None:
        regimes, shelf_life = model_of(system)
        quantity = order_size(system, regimes)
        self._regimes, self._shelf_life, self._quantity = regimes, shelf_life, quantity
        means = Cycles(regimes, shelf_life, quantity).of(quantity)
        self._length: float = means["length"].value
        self._empty = means["wait"].value / self._length
        self._below, self._density = self._reader("below"), self._reader("density")

    def _reader(self, reading: Reading) -> Inversion:
        def transform(exponents: Exponents, terms: int) -> Complexes:
            times = np.array([self._shelf_life])
            state = self._regimes.state(exponents.high, exponents.low, times, terms)
            return (state.high_time + state.low_time) / self._length

        def scale(values: Floats, levels: Floats) -> Floats:
            return np.maximum(values, 1 / levels if reading == "density" else 1)

        transforms = Transforms(
            self._regimes, self._shelf_life, transform, [reading], scale, tolerance=1e-7
        )
        return Inversion(transforms, self._quantity)

    def cdf(self, x: ArrayLike) -> Floats | float:
        """P(stock <= x)."""
        level = stock_levels(x)
        used = self._quantity - np.maximum(level, 0)
        chance = np.where(level < -TIE * self._quantity, 0.0, 1.0)
        inside = (chance > 0) & (used > TIE * self._quantity)
        chance[inside] = np.clip(1 - self._below.at(used[inside])[0][0], 0, 1)
        return chance if chance.ndim else float(chance)

    def pdf(self, x: ArrayLike) -> Floats | float:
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
            shown = round(float(level), digits) if level < self._quantity else self._quantity
            atoms[shown] = float(mass)
        return atoms

    def _require_listed(self) -> None:
        if not self._below.octave(0).listed:
            refuse("sizes on a coarser common step to list the stock's atoms (its cdf is known)")
