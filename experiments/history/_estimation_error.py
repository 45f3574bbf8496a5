"""Allowing for what is not known: how much wider a fitted model must be to keep its promise.

An item's mean demand and its lumpiness (variance over mean) are uncertain, and taken as jointly
lognormal. A fill rate is expected units served over expected units demanded, so the cases with high
demand weigh the most. The level that meets the target over all cases is found first. The model's
variance is then raised until it alone gives the target at that level, which leaves one ordinary
model that a scenario can hold. Both steps use gamma demand, for its closed form.
"""

import numpy as np
from scipy import special

from experiments.history._gamma import ProtectionDemand, root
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
    cover = lead_time + 1
    cases = ProtectionDemand(means * cover, means * cover * lumps, 1 / cover)
    alone = ProtectionDemand(cover, cover * lumpiness, 1 / cover)

    def too_low(level: Floats) -> Floats:
        return np.asarray(fill_rate - _WEIGHTS @ (means * cases.fill_rate(level)))

    level = root(too_low, np.full(len(lumpiness), 0.1), 1e4 * (lead_time + 1 + lumpiness))

    def too_narrow(factor: Floats) -> Floats:
        return alone.widened(factor).fill_rate(level) - fill_rate

    return root(too_narrow, np.ones(len(level)), np.full(len(level), _WIDEST))
