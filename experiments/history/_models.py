"""The three demand models, and the law of their demand over a stretch of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sim.model import (
    CompoundPoisson,
    CompoundRenewal,
    Discrete,
    Floats,
    Gamma,
    GammaProcess,
)

POISSON, RENEWAL, GAMMA = "compound_poisson", "compound_renewal", "gamma_process"


@dataclass(frozen=True)
class Model:
    """Demand of `mean` a period, which comes in `rate` sales a period unless it is gamma.

    Gaps between sales are gamma with `gap_cv`. Sizes are gamma with `size_cv`, or, with
    `whole_sizes`, a law on 1, 2, ... with the same two moments. Only gamma demand has `variance`.
    """

    family: str
    mean: float
    variance: float = math.nan
    rate: float = math.nan
    gap_cv: float = math.nan
    size_cv: float = math.nan
    whole_sizes: bool = False

    @property
    def size_mean(self) -> float:
        return self.mean / self.rate

    def demand(self) -> CompoundPoisson | CompoundRenewal | GammaProcess:
        """The model as a scenario holds it."""
        if self.family == GAMMA:
            return GammaProcess(self.mean, self.variance)
        size: Discrete | Gamma
        if self.whole_sizes:
            chances = _whole_sizes(self.size_mean, self.size_cv)
            values = np.flatnonzero(chances)
            size = Discrete(values.tolist(), chances[values].tolist())
        else:
            size = Gamma(self.size_mean, self.size_cv)
        if self.family == POISSON:
            return CompoundPoisson(self.rate, size)
        return CompoundRenewal(Gamma(1 / self.rate, self.gap_cv), size)

    def variance_over(self, time: float) -> float:
        if self.family == GAMMA:
            return self.variance * time
        sales = count_variance(self.rate * time, self.gap_cv)
        return self.size_mean**2 * (self.rate * time * self.size_cv**2 + sales)

    def chance_of_none(self) -> float:
        """The chance of a period without demand."""
        return 0.0 if self.family == GAMMA else chance_of_no_sale(self.rate, self.gap_cv)

    def leftover(self, stretches: Sequence[Floats], step: float, points: int) -> Floats:
        """E(x - D)+ at x = 0, step, 2 step, ..., a row for each stretch.

        D is the demand in a time drawn evenly from the stretch's values, from a random instant.
        """
        if self.family == GAMMA:
            levels, scale = _lattice(step, points), self.variance / self.mean
            return np.array(
                [
                    np.mean([_gamma_leftover(levels, self.mean * t, scale) for t in times], axis=0)
                    for times in stretches
                ]
            )
        # Only the law below the top level matters. Damping stops the rest from wrapping round.
        length = fft.next_fast_len(2 * points, real=True)
        damping = np.exp(-23.0 / length * np.arange(points))
        size = fft.rfft(self._size_chances(step, points) * damping, length)
        transforms = []
        for times in stretches:
            if self.family == POISSON:
                transforms.append(np.exp(np.outer(self.rate * times, size - 1)).mean(axis=0))
            else:
                counts = count_chances(self.rate * times, self.gap_cv)
                transforms.append(np.polynomial.polynomial.polyval(size, counts))
        chances = fft.irfft(np.array(transforms), length)[:, :points] / damping
        below = np.cumsum(chances, axis=1)
        return np.asarray(step * (np.cumsum(below, axis=1) - below))

    def _size_chances(self, step: float, points: int) -> Floats:
        """A size's law on the lattice: each value is shared by its neighbours to keep the mean."""
        if self.whole_sizes:
            chances = _whole_sizes(self.size_mean, self.size_cv)
            low, share = np.divmod(np.arange(len(chances)) / step, 1)
            places = np.concatenate([low, low + 1]).astype(int)
            weights = np.concatenate([chances * (1 - share), chances * share])
            return np.asarray(np.bincount(places, weights, points)[:points], dtype=float)
        scale = self.size_mean * self.size_cv**2
        reach = min(points, int((3 * self.size_mean + 30 * scale) / step) + 3)
        leftover = _gamma_leftover(_lattice(step, reach + 1), self.size_mean, scale)
        return np.pad(np.diff(leftover, 2, prepend=0.0) / step, (0, points - reach))


def _lattice(step: float, points: int) -> Floats:
    return np.linspace(0, step * (points - 1), points, dtype=np.float64)


def _gamma_leftover(level: Floats, mean: float, scale: float) -> Floats:
    if mean == 0:
        return level
    shape, x = mean / scale, level / scale
    # P(a + 1, x) = P(a, x) - x^a e^-x / Γ(a + 1) saves the second incomplete gamma function.
    gap = np.exp(special.xlogy(shape, x) - x - special.gammaln(shape + 1))
    return np.asarray((level - mean) * special.gammainc(shape, x) + mean * gap)


def _whole_sizes(mean: float, cv: float) -> Floats:
    """Chances of the sizes 0, 1, 2, ...: one plus a negative binomial, if the variance allows."""
    extra, variance = max(mean - 1, 0.0), (mean * cv) ** 2
    if extra < 1e-9:
        return np.array([0.0, 1.0])
    spread = max(variance / extra, 1 + 1e-6)
    k = np.arange(int(extra + 8 * math.sqrt(extra * spread) + 18 * spread))
    ratios = (extra / (spread - 1) + k[:-1]) / k[1:] * (1 - 1 / spread)
    chances = np.concatenate([[1.0], np.cumprod(ratios)])
    chances /= chances.sum()
    if variance < extra:  # steadier than Poisson: blend in the two whole numbers round the mean
        least = extra % 1 * (1 - extra % 1)
        share = max(variance - least, 0.0) / (extra - least)
        chances = share * chances + (1 - share) * np.maximum(1 - np.abs(k - extra), 0)
    chances = chances[np.cumsum((chances * (k + 1))[::-1])[::-1] > 1e-7]
    return np.concatenate([[0.0], chances / chances.sum()])


def count_chances(expected: Floats, gap_cv: float) -> Floats:
    """The law of a stationary renewal process's count, averaged over some expected counts.

    With time in mean gaps and G(n) = E(t - sum of n gaps)+, P(count >= n) is G(n - 1) - G(n).
    """
    most, scale = float(expected.max()), gap_cv**2
    n = np.arange(int(most + 8 * gap_cv * math.sqrt(most) + 16 * scale) + 4)[:, None]
    x = np.maximum(expected, 1e-300) / scale
    ahead = expected * special.gammainc(n / scale, x) - n * special.gammainc(n / scale + 1, x)
    at_least = np.concatenate([[1.0], -np.diff(ahead.mean(axis=1)), [0.0]])
    return np.maximum(-np.diff(at_least), 0)


def chance_of_no_sale(expected: float, gap_cv: float) -> float:
    scale = gap_cv**2
    return 1 - expected + float(_gamma_leftover(np.array(expected), 1.0, scale))


def count_variance(expected: float, gap_cv: float) -> float:
    if gap_cv == 1:
        return expected
    chances = count_chances(np.array([expected]), gap_cv)
    return float(chances @ (np.arange(len(chances)) - expected) ** 2)
