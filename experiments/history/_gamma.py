"""Base-stock levels under gamma demand, for thousands of items at once.

Demand over the lead time and one period has a `mean` and a `variance`, and the share `last` of it
falls in the last period. With D0 and D1 for demand up to that period's start and end, a level S is
short by E(D1 - S)+ - E(D0 - S)+ a period. One more unit of it serves P(D1 > S) - P(D0 > S) more,
and is on hand for about the mean of P(D0 <= S) and P(D1 <= S) of the time.

Levels are looked up by their *strictness*. With a target for each item that is the log-odds of the
fill rate. For the whole range it is the logarithm of the stock held for each further unit served,
which marginal analysis makes equal for all items (Sherbrooke 2004, chapter 2).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special

from experiments.history._cells import Mask
from sim.model import Floats

_LOG_SHAPES = np.linspace(np.log(1e-5), np.log(1e5), 70)
_LOG_LASTS = np.linspace(np.log(1e-3), 0, 12)
_STRICTNESS = np.linspace(-6, 18, 49)


@dataclass(frozen=True)
class ProtectionDemand:
    """Each item's demand over the protection interval: the lead time and one period."""

    mean: Floats
    variance: Floats
    last: Floats

    def widened(self, factor: Floats | float) -> "ProtectionDemand":
        return ProtectionDemand(self.mean, self.variance * factor, self.last)

    def of(self, items: Mask) -> "ProtectionDemand":
        return ProtectionDemand(self.mean[items], self.variance[items], self.last[items])

    def level(self, strictness: Floats, whole_range: bool) -> Floats:
        """The levels at some strictness, which has an item a column or is the same for all."""
        scale = self.variance / self.mean
        shape = self.mean / scale
        places = [
            (values - axis[0]) / (axis[1] - axis[0])
            for values, axis in (
                (np.log(shape), _LOG_SHAPES),
                (np.log(self.last), _LOG_LASTS),
                (strictness, _STRICTNESS),
            )
        ]
        table = _table(whole_range)
        found = ndimage.map_coordinates(
            table, np.broadcast_arrays(*places), order=1, mode="nearest"
        )
        # Past the table's end demand is as good as certain, and only its timing is left.
        return np.asarray(np.maximum(scale * _level_of(found, shape, self.last), 0))

    def fill_rate(self, level: Floats) -> Floats:
        start = self.mean * (1 - self.last)
        scale = self.variance / self.mean
        short = loss(level, self.mean, scale)[1] - loss(level, start, scale)[1]
        return np.asarray(np.clip(1 - short / (self.mean * self.last), 0, 1))


def loss(level: Floats, mean: Floats, scale: Floats | float) -> tuple[Floats, Floats, Floats]:
    """P(D > level), E(D - level)+ and half the mean of its square, for gamma demand D."""
    shape, x = np.maximum(mean / scale, 1e-300), np.maximum(level, 0) / scale
    above = special.gammaincc(shape, x)
    # Q(a + 1, x) = Q(a, x) + x^a e^-x / Γ(a + 1) saves further incomplete gamma functions.
    gap = mean * np.exp(special.xlogy(shape, x) - x - special.gammaln(shape + 1))
    first = (mean - level) * above + gap
    return above, first, ((mean - level) * first + scale * (mean * above + gap)) / 2


def _level_of(score: Floats, shape: Floats, last: Floats) -> Floats:
    """From a standard score, which changes slowly enough to be interpolated, to a level."""
    centre = shape * (1 - last / 2)
    return np.asarray(centre + score * np.sqrt(1 + shape + (shape * last) ** 2 / 12))


@functools.cache
def _table(whole_range: bool) -> Floats:
    shape, last = np.exp(_LOG_SHAPES)[:, None, None], np.exp(_LOG_LASTS)[:, None]
    # Trial levels: quantiles of demand up to the period's start and end, and steps between them.
    chances = special.expit(np.linspace(-12, 24, 37))
    ends = [special.gammaincinv(shape * share + 0.3, chances) for share in (1 - last, last**0)]
    between = shape * (1 - last * np.linspace(0, 1, 21))
    levels = np.sort(np.concatenate([*ends, between], axis=-1), axis=-1)
    start = np.maximum(shape * (1 - last), 1e-300)
    if whole_range:
        below = special.gammainc(start, levels), special.gammainc(shape, levels)
        above = special.gammaincc(shape, levels) - special.gammaincc(start, levels)
        served = np.where(below[1] < 0.5, below[0] - below[1], above)
        strictness = np.log((below[0] + below[1]) / 2 + 1e-300) - np.log(np.maximum(served, 1e-299))
    else:
        short = (loss(levels, shape, 1.0)[1] - loss(levels, start, 1.0)[1]) / (shape * last)
        strictness = -special.logit(np.clip(short, 1e-15, 1 - 1e-15))
    strictness = np.maximum.accumulate(strictness, axis=-1)
    rows = zip(*(each.reshape(-1, levels.shape[-1]) for each in (strictness, levels)), strict=True)
    table = np.array([np.interp(_STRICTNESS, x, y, left=0) for x, y in rows])
    table = table.reshape(len(_LOG_SHAPES), len(_LOG_LASTS), -1)
    centre = _level_of(np.zeros(1), shape, last)
    return np.asarray((table - centre) / (_level_of(np.ones(1), shape, last) - centre))


def root(falling: Callable[[Floats], Floats], low: Any, high: Any, steps: int = 16) -> Floats:
    """Bisection on a log scale, which ends at a bound where there is no root."""
    for _ in range(steps):
        middle = np.sqrt(low * high)
        above = falling(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.asarray(high)
