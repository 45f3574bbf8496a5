"""What every distribution on [0, inf) can tell about itself."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sim.model._description import Description, Floats
from sim.model._errors import ModelError
from sim.model._guards import guard_methods
from sim.model._lattice import ROUNDING, common_step
from sim.model._numerics import CELL_SHARES, FAR_SHARES, capped_moment, least_reaching, whole_moment

_LARGEST = 1e300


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
    """A law on [0, inf) of sizes, gaps, durations or lead times. Its functions take arrays.

    For a law of your own, subclass this as a frozen dataclass and write `cdf`, `sf` or `quantile`,
    or for a discrete law `atoms`. All else is then found numerically. Write `mean`, `sample` or
    any other public method too where you have a quicker way. A function of one number will do in
    place of one of arrays, but is slow.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Triangle(Distribution):
    ...     high: float
    ...     def cdf(self, x):
    ...         return np.clip(np.asarray(x) / self.high, 0, 1) ** 2
    >>> law = Triangle(high=6)
    >>> round(law.mean, 9), round(law.variance, 9), float(law.quantile(0.25))
    (4.0, 2.0, 3.0)
    """

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls) and "__eq__" not in vars(cls):
            # No dataclass, so it has no fields by which two of its laws could be told apart.
            cls.__eq__, cls.__hash__ = object.__eq__, object.__hash__  # type: ignore[method-assign]
        if not cls.__module__.startswith("sim.model."):
            guard_methods(cls)

    if TYPE_CHECKING:  # a field in most laws

        @property
        def mean(self) -> float: ...
    else:

        def __getattr__(self, name):
            if name == "mean" and not hasattr(type(self), name):
                return vars(self).setdefault(name, self.moment(1))
            return object.__getattribute__(self, name)

    @property
    def variance(self) -> float:
        """It may be infinite."""
        return max(self.moment(2) - self.mean**2, 0.0)

    @property
    def support(self) -> tuple[float, float]:
        """Bounds on the values that it takes."""
        atoms = self.atoms if self._writes("atoms") and not self.kind else None
        return (0.0, math.inf) if atoms is None else (float(atoms[0][0]), float(atoms[0][-1]))

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values, ascending, and their probabilities; None for a law with a density.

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
        x = floats(x)
        if self.atoms is not None:
            return np.zeros_like(x)
        half = np.where(x > 0, 1e-6 * x, 1.0)  # about where a central difference is best
        return np.where(x > 0, (self.sf(x - half) - self.sf(x + half)) / (2 * half), 0.0)

    def excess(self, x: ArrayLike, order: int = 1) -> Floats:
        """E[max(Y - x, 0)^order]. Of order 1, it is the loss function."""
        x = floats(x)
        terms = (
            math.comb(order, k) * (-x) ** (order - k) * self._upper_moment(x, k)
            for k in range(order + 1)
        )
        return floats(np.maximum(sum(terms), 0.0))

    def quantile(self, probability: ArrayLike) -> Floats:
        """The least x with P(Y <= x) >= probability."""
        if self.atoms is None:
            return least_reaching(self.cdf, floats(probability), min(self.support[1], _LARGEST))
        values, probabilities = self.atoms
        index = np.searchsorted(np.cumsum(probabilities), floats(probability) - 1e-15)
        return floats(values[np.minimum(index, len(values) - 1)])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """``count`` independent draws."""
        return floats(self.quantile(rng.random(count)))

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file."""
        if not self.kind:
            raise ModelError(f"{type(self).__name__} is Python code, which a scenario cannot hold")
        return super().to_dict()

    def _writes(self, name: str) -> bool:
        return getattr(type(self), name, None) is not getattr(Distribution, name)

    def _at_or_below(self, x: ArrayLike) -> Floats:
        return floats(x) + ROUNDING * np.abs(np.nan_to_num(floats(x)))

    @cached_property
    def _marks(self) -> Floats:
        return floats(self.quantile(CELL_SHARES))

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        """E[Y^order; Y > x]."""
        if self.atoms is not None:
            values, probabilities = self.atoms
            above = np.append(np.cumsum((probabilities * values**order)[::-1])[::-1], 0.0)
            if order == 0:
                above[0] = 1.0
            return floats(above[np.searchsorted(values, self._at_or_below(x), side="right")])
        if order == 0:
            return self._survival(x)
        # The whole moment less the part below x, which stays sound for heavy tails.
        x = np.clip(x, 0.0, min(self.support[1], _LARGEST))
        left = self._survival(x)
        below = capped_moment(self._survival, self._marks, x, order)
        below -= np.where(left > 0, x, 0.0) ** order * left
        return floats(np.maximum(self._whole_moment(order) - below, 0.0))

    def _survival(self, x: Floats) -> Floats:
        """`sf`, from whichever function a subclass has written."""
        inside = np.maximum(x, 0.0)
        if self._writes("sf"):
            above = floats(self.sf(inside))
        elif self._writes("cdf"):
            above = 1 - floats(self.cdf(inside))
        elif self._writes("quantile"):
            above = 1 - least_reaching(self.quantile, np.nextafter(inside, math.inf), 1.0)
        else:
            name = type(self).__name__
            raise ModelError(f"{name} needs one of the methods cdf, sf, quantile and atoms")
        return np.where(x < 0, 1.0, above)

    def _whole_moment(self, order: int) -> float:
        if self._writes("moment"):
            return self.moment(order)
        moments = vars(self).setdefault("_moments", {})
        if order not in moments:
            far = floats(self.quantile(FAR_SHARES))
            moments[order] = whole_moment(self._survival, self._marks, far, order)
        return float(moments[order])
