"""Distributions with a density."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field
from scipy import special

from sim.model._description import Floats, NonNegative, Positive, checked
from sim.model._distribution import Distribution, exponentials, floats
from sim.model._errors import ModelError

_Spread = Annotated[
    float, Field(ge=1e-6, le=1e3), BeforeValidator(lambda cv: checked("", cv, Positive))
]


@dataclass(frozen=True)
class _GammaFamily(Distribution):
    mean: Positive

    @property
    def _shape(self) -> float:
        return 1.0

    @property
    def _scale(self) -> float:
        return self.mean / self._shape

    @property
    def variance(self) -> float:
        return self.mean * self._scale

    def cdf(self, x: ArrayLike) -> Floats:
        return floats(special.gammainc(self._shape, np.maximum(x, 0.0) / self._scale))

    def pdf(self, x: ArrayLike) -> Floats:
        z = np.maximum(x, 0.0) / self._scale
        log = special.xlogy(self._shape - 1, z) - z - special.gammaln(self._shape)
        return np.where(floats(x) < 0, 0.0, np.exp(log) / self._scale)

    def quantile(self, probability: ArrayLike) -> Floats:
        return floats(special.gammaincinv(self._shape, floats(probability)) * self._scale)

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        whole = math.prod(self.mean + k * self._scale for k in range(order))
        share = special.gammaincc(self._shape + order, np.maximum(x, 0.0) / self._scale)
        return floats(whole * share)


@dataclass(frozen=True)
class Exponential(_GammaFamily):
    """The exponential law with the given mean."""

    kind = "exponential"

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return exponentials(rng, self.mean, count)


@dataclass(frozen=True)
class Gamma(_GammaFamily):
    """The gamma law with the given mean and coefficient of variation."""

    kind = "gamma"
    cv: _Spread

    @property
    def _shape(self) -> float:
        return self.cv**-2

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(self._shape, self._scale, count)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """The lognormal law with the given mean and coefficient of variation."""

    kind = "lognormal"
    mean: Positive
    cv: _Spread

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def _mu(self) -> float:
        return math.log(self.mean) - self._sigma**2 / 2

    @property
    def variance(self) -> float:
        return (self.mean * self.cv) ** 2

    def _score(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return floats((np.log(np.maximum(x, 0.0)) - self._mu) / self._sigma)

    def cdf(self, x: ArrayLike) -> Floats:
        return floats(special.ndtr(self._score(x)))

    def pdf(self, x: ArrayLike) -> Floats:
        width = np.where(floats(x) > 0, x, 1.0) * self._sigma * math.sqrt(2 * math.pi)
        return floats(np.exp(-(self._score(x) ** 2) / 2) / width)

    def quantile(self, probability: ArrayLike) -> Floats:
        return floats(np.exp(self._mu + self._sigma * special.ndtri(floats(probability))))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        draws = rng.normal(self._mu, self._sigma, count)
        return np.exp(draws, out=draws)

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        whole = np.exp(order * self._mu + (order * self._sigma) ** 2 / 2)
        return floats(whole * special.ndtr(order * self._sigma - self._score(x)))


@dataclass(frozen=True)
class Weibull(Distribution):
    """The Weibull law with the given mean and coefficient of variation."""

    kind = "weibull"
    mean: Positive
    cv: _Spread

    @cached_property
    def _power(self) -> float:
        """One over the shape."""
        from scipy.optimize import brentq

        def miss(power: float) -> float:
            spread = math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)
            return spread - math.log1p(self.cv**2)

        return brentq(miss, 0.0, 20.0, xtol=1e-18)

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + self._power)

    @property
    def variance(self) -> float:
        return (self.mean * self.cv) ** 2

    def _hazard(self, x: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return floats(np.minimum((np.maximum(x, 0.0) / self._scale) ** (1 / self._power), 1e9))

    def cdf(self, x: ArrayLike) -> Floats:
        return floats(-np.expm1(-self._hazard(x)))

    def pdf(self, x: ArrayLike) -> Floats:
        hazard = self._hazard(x)
        density = np.exp(special.xlogy(1 - self._power, hazard) - hazard)
        return np.where(floats(x) < 0, 0.0, density / (self._power * self._scale))

    def quantile(self, probability: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return floats(self._scale * (-np.log1p(-floats(probability))) ** self._power)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._scale * exponentials(rng, 1.0, count) ** self._power

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        shape = 1 + order * self._power
        whole = self._scale**order * special.gamma(shape)
        return floats(whole * special.gammaincc(shape, self._hazard(x)))


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform law between ``low`` and ``high``."""

    kind = "uniform"
    low: NonNegative
    high: Positive

    def _check(self) -> None:
        if self.high <= self.low:
            problem = f"should be above low ({self.low:g}); for a constant give a plain number"
            raise ModelError(problem, "high")

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return (self.high - self.low) ** 2 / 12

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def pdf(self, x: ArrayLike) -> Floats:
        inside = (floats(x) >= self.low) & (floats(x) <= self.high)
        return np.where(inside, 1 / (self.high - self.low), 0.0)

    def quantile(self, probability: ArrayLike) -> Floats:
        return floats(self.low + (self.high - self.low) * floats(probability))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(self.low, self.high, count)

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        x = np.clip(x, self.low, self.high)
        average = sum(x**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)
        return floats(average * (self.high - x) / (self.high - self.low))
