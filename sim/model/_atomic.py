"""Distributions made of atoms."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sim.model._description import Amounts, Floats, NonNegative, Positive
from sim.model._distribution import Distribution, exponentials, floats
from sim.model._errors import ModelError
from sim.model._lattice import ROUNDING, common_step
from sim.model._spread import BySd

_MOST_ATOMS = 20_000_000  # a list of them then takes 160 MB


def shares(probabilities: Iterable[float], field: str) -> Floats:
    """Probabilities that add up to exactly 1, from ones that do so to five decimals."""
    given = floats(list(probabilities))
    if abs(given.sum() - 1) > 1e-5:
        raise ModelError(f"should add up to 1, not {given.sum():g}", field)
    return floats(given / given.sum())


@dataclass(frozen=True)
class _Atomic(Distribution):
    @abstractmethod
    def _list_atoms(self) -> tuple[Floats, Floats]: ...

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        values, probabilities = self._list_atoms()
        values.flags.writeable = probabilities.flags.writeable = False
        return values, probabilities


@dataclass(frozen=True)
class Constant(_Atomic):
    """One value for certain. A plain number stands for it anywhere.

    Parameters
    ----------
    value : float

    Examples
    --------
    >>> Constant(3).variance
    0.0
    """

    kind = "constant"
    value: NonNegative

    @property
    def mean(self) -> float:
        """The expected value."""
        return self.value

    @property
    def variance(self) -> float:
        return 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def _list_atoms(self) -> tuple[Floats, Floats]:
        return floats([self.value]), floats([1.0])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.full(count, self.value)

    def _stored(self) -> float:
        return self.value


@dataclass(frozen=True)
class Discrete(_Atomic):
    """The given values, equally likely unless ``probabilities`` says otherwise.

    Parameters
    ----------
    values : array_like
    probabilities : array_like, optional
        One for each value, adding up to 1.

    Examples
    --------
    >>> Discrete([1, 2, 6], [0.5, 0.25, 0.25]).mean
    2.5
    """

    kind = "discrete"
    values: Amounts
    probabilities: Amounts | None = None

    if TYPE_CHECKING:

        def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None: ...

    def _check(self) -> None:
        if not self.values:
            raise ModelError("should hold at least one value", "values")
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.values):
                problem = f"has {len(self.probabilities)} entries for {len(self.values)} values"
                raise ModelError(problem, "probabilities")
            shares(self.probabilities, "probabilities")

    def _list_atoms(self) -> tuple[Floats, Floats]:
        values, index = np.unique(self.values, return_inverse=True)
        weights = np.bincount(index, self.probabilities)
        return floats(values[weights > 0]), floats(weights[weights > 0] / weights.sum())

    @cached_property
    def mean(self) -> float:
        """The expected value."""
        return float(self.atoms[0] @ self.atoms[1])

    @cached_property
    def variance(self) -> float:
        return float((self.atoms[0] - self.mean) ** 2 @ self.atoms[1])

    @property
    def support(self) -> tuple[float, float]:
        return float(self.atoms[0][0]), float(self.atoms[0][-1])

    @cached_property
    def step(self) -> float | None:
        return common_step(self.atoms[0])


@dataclass(frozen=True)
class Poisson(_Atomic):
    """The Poisson law on 0, 1, 2, ... with the given mean.

    Parameters
    ----------
    mean : float

    Examples
    --------
    >>> float(Poisson(mean=5).quantile(0.95))
    9.0
    """

    kind = "poisson"
    mean: Positive

    def _check(self) -> None:
        if self.mean > 1e10:
            raise ModelError("should be at most 1e10; use a gamma law beyond that", "mean")

    @property
    def variance(self) -> float:
        return self.mean

    @property
    def step(self) -> float:
        return 1.0

    def _list_atoms(self) -> tuple[Floats, Floats]:
        reach = 10 * math.sqrt(self.mean) + 25
        values = floats(np.arange(max(0, int(self.mean - reach)), int(self.mean + reach)))
        masses = np.exp(special.xlogy(values, self.mean) - self.mean - special.gammaln(values + 1))
        return values, floats(masses / masses.sum())

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return floats(rng.poisson(self.mean, count))


@dataclass(frozen=True, repr=False)
class NegativeBinomial(BySd, _Atomic):
    """The negative binomial law on 0, 1, 2, ...: whole units that vary more than Poisson's.

    Parameters
    ----------
    mean : float
    sd, cv : float
        The standard deviation, or else the coefficient of variation. The variance is at least the
        mean. At the mean the law is Poisson, and at mean × (1 + mean) it is the geometric law that
        starts at 0.

    Examples
    --------
    >>> round(float(NegativeBinomial(mean=4, sd=20**0.5).cdf(0)), 9)
    0.2
    """

    kind = "negative_binomial"

    def _check_spread(self) -> None:
        if self.variance < self.mean * (1 - ROUNDING):
            raise ModelError(
                f"gives a variance of {self.variance:.9g}, below the mean of {self.mean:.9g}, "
                "which no negative binomial law has; raise it, or use a poisson or discrete law",
                self._given,
            )
        if len(self._range) > _MOST_ATOMS:
            raise ModelError(
                "spreads the law over too many whole units; use a gamma law", self._given
            )

    @property
    def step(self) -> float:
        return 1.0

    @property
    def _success(self) -> float:
        return min(self.mean / self.variance, 1.0)

    @property
    def _range(self) -> range:
        """Outside it lies less than e^-50, by Bernstein's inequality."""
        low = max(int(self.mean - 10 * self.sd), 0)
        return range(low, low + int(min(20 * self.sd + 50 / self._success, 2 * _MOST_ATOMS)))

    def _list_atoms(self) -> tuple[Floats, Floats]:
        values = self._range.start + np.arange(len(self._range), dtype=np.float64)
        # By the ratio of neighbours, which stays sound as the law nears Poisson's.
        ratios = (values * (1 - self._success) + self.mean * self._success) / (values + 1)
        logs = np.append(0.0, np.cumsum(np.log(ratios[:-1])))
        masses = np.exp(logs - logs.max())
        return values[masses > 0], floats(masses[masses > 0] / masses.sum())

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        success = self._success
        if success > 1 - ROUNDING:
            return floats(rng.poisson(self.mean, count))
        return floats(rng.negative_binomial(self.mean * success / (1 - success), success, count))


@dataclass(frozen=True)
class Geometric(_Atomic):
    """The geometric law on 1, 2, ... with the given mean.

    Parameters
    ----------
    mean : float
        At least 1. For the geometric law that starts at 0, see `NegativeBinomial`.

    Examples
    --------
    >>> float(Geometric(mean=4).cdf(1))
    0.25
    """

    kind = "geometric"
    mean: Positive

    def _check(self) -> None:
        if self.mean < 1:
            raise ModelError(f"should be at least 1, not {self.mean:g}", "mean")
        if self.mean > 1e6:
            raise ModelError("should be at most 1e6; use an exponential law beyond that", "mean")

    @property
    def variance(self) -> float:
        return self.mean * (self.mean - 1)

    @property
    def support(self) -> tuple[float, float]:
        return 1.0, math.inf if self.mean > 1 else 1.0

    @property
    def step(self) -> float:
        return 1.0

    @property
    def _decay(self) -> float:
        return -math.log1p(-1 / self.mean) if self.mean > 1 else math.inf

    def _list_atoms(self) -> tuple[Floats, Floats]:
        values = floats(np.arange(1, math.ceil(45 / self._decay) + 2))
        return values, floats((1 - 1 / self.mean) ** (values - 1) / self.mean)

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        # No memory: beyond a whole number n, the law is n plus itself.
        moments = [1.0]
        for k in range(1, order + 1):
            lower = sum(math.comb(k, j) * moments[j] for j in range(k))
            moments.append(1 + (self.mean - 1) * lower)
        passed = np.floor(np.clip(self._at_or_below(x), 0.0, 1e18))
        beyond = sum(
            math.comb(order, k) * passed ** (order - k) * moments[k] for k in range(order + 1)
        )
        return floats(beyond * (1 - 1 / self.mean) ** passed)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        # Twice as fast as Generator.geometric.
        return floats(np.floor(exponentials(rng, 1 / self._decay, count)) + 1)
