"""Distributions with a density."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sim.model._description import Floats, NonNegative, Positive
from sim.model._distribution import Distribution, exponentials, floats
from sim.model._errors import ModelError
from sim.model._spread import ByCv, BySd

_UNCENSORED = 0.1  # below this cv, the negative part of a normal law is under rounding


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
    """The exponential law.

    Parameters
    ----------
    mean : float

    Examples
    --------
    >>> Exponential(mean=3).variance
    9.0
    """

    kind = "exponential"

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return exponentials(rng, self.mean, count)


@dataclass(frozen=True, repr=False)
class Gamma(ByCv, _GammaFamily):
    """The gamma law.

    Parameters
    ----------
    mean : float
    cv, sd : float
        The coefficient of variation, or else the standard deviation.

    Examples
    --------
    >>> Gamma(mean=10, sd=5).cv
    0.5
    """

    kind = "gamma"

    @property
    def _shape(self) -> float:
        return self.cv**-2

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(self._shape, self._scale, count)


@dataclass(frozen=True, repr=False)
class Lognormal(ByCv):
    """The lognormal law.

    Parameters
    ----------
    mean : float
    cv, sd : float
        The coefficient of variation, or else the standard deviation.

    Examples
    --------
    >>> Lognormal(mean=10, cv=0.5).sd
    5.0
    """

    kind = "lognormal"

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def _mu(self) -> float:
        return math.log(self.mean) - self._sigma**2 / 2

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


@dataclass(frozen=True, repr=False)
class Weibull(ByCv):
    """The Weibull law.

    Parameters
    ----------
    mean : float
    cv, sd : float
        The coefficient of variation, or else the standard deviation.

    Examples
    --------
    >>> Weibull(mean=10, sd=5).variance
    25.0
    """

    kind = "weibull"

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


def _normal_moment(mu: float, sigma: float, x: ArrayLike, order: int) -> Floats:
    """E[X^order; X > x] for a normal X, by parts."""
    x = np.minimum(floats(x), mu + 40 * sigma)
    edge = sigma * np.exp(-(((x - mu) / sigma) ** 2) / 2) / math.sqrt(2 * math.pi)
    before, moment = 0.0 * x, special.ndtr((mu - x) / sigma)
    for k in range(order):
        before, moment = moment, mu * moment + k * sigma**2 * before + x**k * edge
    return floats(moment)


@dataclass(frozen=True, repr=False)
class Normal(BySd):
    """A normal law whose negative part counts as zero, with exactly the given mean and sd.

    It is max(X, 0) for a normal X whose two parameters are fitted. With an sd of up to a third
    of the mean, they are within 0.2% of the mean and sd themselves.

    Parameters
    ----------
    mean : float
    sd, cv : float
        The standard deviation, or else the coefficient of variation.

    Examples
    --------
    >>> round(float(Normal(mean=100, sd=10).quantile(0.95)), 2)
    116.45
    >>> round(Normal(mean=1, sd=2).moment(2), 9)
    5.0
    """

    kind = "normal"

    @cached_property
    def _fitted(self) -> tuple[float, float]:
        """The mean and sd of X."""
        if self.cv <= _UNCENSORED:
            return self.mean, self.sd
        from scipy.optimize import brentq

        def miss(score: float) -> float:
            first, second = (float(_normal_moment(score, 1.0, 0.0, k)) for k in (1, 2))
            return math.log(second / first**2) - math.log1p(self.cv**2)

        score = brentq(miss, -6.0, 2 / _UNCENSORED, xtol=1e-15)
        sigma = self.mean / float(_normal_moment(score, 1.0, 0.0, 1))
        return score * sigma, sigma

    def cdf(self, x: ArrayLike) -> Floats:
        mu, sigma = self._fitted
        return np.where(floats(x) < 0, 0.0, special.ndtr((floats(x) - mu) / sigma))

    def pdf(self, x: ArrayLike) -> Floats:
        """The density above zero."""
        mu, sigma = self._fitted
        density = np.exp(-(((floats(x) - mu) / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * math.pi))
        return np.where(floats(x) < 0, 0.0, density)

    def quantile(self, probability: ArrayLike) -> Floats:
        mu, sigma = self._fitted
        return floats(np.maximum(mu + sigma * special.ndtri(floats(probability)), 0.0))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        draws = rng.normal(*self._fitted, count)
        return np.maximum(draws, 0.0, out=draws)

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        moment = _normal_moment(*self._fitted, np.maximum(x, 0.0), order)
        return moment if order else np.where(x < 0, 1.0, moment)


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform law on an interval.

    Parameters
    ----------
    low, high : float
        Its ends.

    Examples
    --------
    >>> Uniform(low=1, high=4).mean
    2.5
    """

    kind = "uniform"
    low: NonNegative
    high: Positive

    def _check(self) -> None:
        if self.high <= self.low:
            problem = f"should be above low ({self.low:g}); for a constant give a plain number"
            raise ModelError(problem, "high")

    @property
    def mean(self) -> float:
        """The expected value."""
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
