"""What every distribution on [0, inf) can tell about itself."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim.model._description import Description, Floats
from sim.model._lattice import common_step


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def exponentials(rng: np.random.Generator, mean: float, count: int) -> Floats:
    """By inversion: NumPy's vectorised logarithm makes it faster than Generator.exponential."""
    draws = rng.random(count)
    draws += 2.0**-54  # half a step, so never 0
    np.log(draws, out=draws)
    draws *= -mean
    return draws


@dataclass(frozen=True)
class Distribution(Description):
    """A law of sizes, gaps, durations or lead times. Its functions take arrays."""

    if TYPE_CHECKING:  # a field in most laws

        @property
        def mean(self) -> float: ...

    @property
    def variance(self) -> float:
        return max(self.moment(2) - self.mean**2, 0.0)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values, ascending, and their probabilities; None for a continuous law.

        An endless law is cut where its tail is below rounding.
        """
        return None

    @property
    def step(self) -> float | None:
        """The step of the lattice through 0 on which all values lie, if there is one."""
        atoms = self.atoms
        return None if atoms is None else common_step(atoms[0])

    def moment(self, order: int) -> float:
        """E[Y^order], which may be infinite."""
        return float(self._upper_moment(floats(-1.0), order))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(Y <= x)."""
        return floats(1.0 - self.sf(x))

    def sf(self, x: ArrayLike) -> Floats:
        """P(Y > x)."""
        return self._upper_moment(floats(x), 0)

    def pdf(self, x: ArrayLike) -> Floats:
        """The density, which is zero for a law of atoms."""
        return np.zeros_like(floats(x))

    def excess(self, x: ArrayLike, order: int = 1) -> Floats:
        """E[max(Y - x, 0)^order]."""
        x = floats(x)
        terms = (
            math.comb(order, k) * (-x) ** (order - k) * self._upper_moment(x, k)
            for k in range(order + 1)
        )
        return floats(np.maximum(sum(terms), 0.0))

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Floats:
        """The least x with P(Y <= x) >= probability."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """``count`` independent draws."""

    @abstractmethod
    def _upper_moment(self, x: Floats, order: int) -> Floats:
        """E[Y^order; Y > x]."""
