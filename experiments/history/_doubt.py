"""Allowing for what is not known: how much wider a fitted model must be to keep its promise.

An item's mean demand and its lumpiness (variance over mean) are uncertain, and taken as jointly
lognormal. A fill rate is expected units served over expected units demanded, so the cases with high
demand weigh the most. The level that meets the target over all cases is found first. The model's
variance is then raised until it alone gives the target at that level, which leaves one ordinary
model that a scenario can hold. Both steps use gamma demand, for its closed form.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sim.model import Floats

_MEANS, _MEAN_WEIGHTS = special.roots_hermitenorm(7)
_LUMPS, _LUMP_WEIGHTS = special.roots_hermitenorm(3)
_FIRST, _SECOND = np.repeat(_MEANS, 3)[:, None], np.tile(_LUMPS, 7)[:, None]
_WEIGHTS = np.outer(_MEAN_WEIGHTS, _LUMP_WEIGHTS).ravel() / (2 * np.pi)
_WIDEST = 1e6


def widening(
    lumpiness: Floats,
    lead_time: Floats,
    fill_rate: float,
    *,
    rate_doubt: Floats,
    size_doubt: Floats,
    spread_doubt: Floats,
) -> Floats:
    """The factor on each item's variance, with demand counted in units of its mean a period.

    The doubts are variances of logarithms. Sizes scale both the mean and the lumpiness.
    """
    mean_doubt, lump_doubt = rate_doubt + size_doubt + 1e-12, size_doubt + spread_doubt
    shared = size_doubt / np.sqrt(mean_doubt)
    means = np.exp(np.sqrt(mean_doubt) * _FIRST)
    lumps = np.exp(shared * _FIRST + np.sqrt(np.maximum(lump_doubt - shared**2, 0)) * _SECOND)
    means, lumps = means / (_WEIGHTS @ means), lumpiness * lumps / (_WEIGHTS @ lumps)
    allowed = 1 - fill_rate

    def too_low(level: Floats) -> Floats:
        return np.asarray(_WEIGHTS @ _short(level, means, lumps, lead_time) - allowed)

    level = _root(too_low, np.full(len(lumpiness), 0.1), 1e4 * (lead_time + 1 + lumpiness))

    def too_narrow(factor: Floats) -> Floats:
        return allowed - _short(level, np.ones(1), factor * lumpiness, lead_time)

    return _root(too_narrow, np.ones(len(level)), np.full(len(level), _WIDEST))


def _short(level: Floats, mean: Floats, lumpiness: Floats, lead_time: Floats) -> Floats:
    """Units short in a period under a base-stock level."""

    def beyond(time: Floats) -> Floats:
        shape, x = np.maximum(mean * time / lumpiness, 1e-300), level / lumpiness
        gap = np.exp(special.xlogy(shape, x) - x - special.gammaln(shape + 1))
        return np.asarray((mean * time - level) * special.gammaincc(shape, x) + mean * time * gap)

    return beyond(lead_time + 1) - beyond(lead_time)


def _root(falling: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Bisection on a log scale, which ends at a bound where there is no root."""
    for _ in range(16):
        middle = np.sqrt(low * high)
        above = falling(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return low
