"""What a distribution has no formula for, found from what it has."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sim.model._description import Floats

Function = Callable[[Floats], Floats]

_TAILS = np.geomspace(1e-15, 0.5, 100)
# The edges of cells that close in on both ends of a law, where a density may be singular or thin.
CELL_SHARES = np.concatenate([_TAILS, np.linspace(0, 1, 2001)[1:-1], 1 - _TAILS])
FAR_SHARES = 1 - np.array([1e-6, 1e-9, 1e-12])
_SETTLED = 0.99  # a stretch of tail that adds this much of the one before has no finite sum
_DEGREE = 16
_MOST_PANELS = 2000  # of one round of halving: more means noise, which halving cannot mend


def least_reaching(function: Function, wanted: Floats, high: float) -> Floats:
    """The least x in [0, high] at which a rising function reaches each value, or else high."""
    # A user's formula may overflow far beyond the values that matter.
    bound, most = 1.0, wanted.max(initial=0.0)
    while bound < high and function(np.array([bound]))[0] < most:
        bound *= 16
    high = min(high, bound)
    # Positive floats sort as their bits do, so 63 halvings find any of them exactly.
    below = np.full(wanted.size, -1, np.int64)
    above = np.full(wanted.size, high).view(np.int64)
    with np.errstate(all="ignore"):
        for _ in range(63):
            middle = below + (above - below + 1) // 2
            reached = function(middle.view(np.float64)) >= wanted.ravel()
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return above.view(np.float64).reshape(wanted.shape)


def capped_moment(survival: Function, marks: Floats, caps: Floats, order: int) -> Floats:
    """E[min(Y, cap)^order], for a survival function that is smooth between the marks."""
    edges = np.unique(np.concatenate([[0.0], marks, np.maximum(caps, 0.0).ravel()]))
    edges = edges[np.isfinite(edges)]
    nodes, weights = legendre.leggauss(8)
    half = np.diff(edges) / 2
    inner = (edges[:-1] + half)[:, None] + half[:, None] * nodes
    cells = (order * inner ** (order - 1) * survival(inner)) @ weights * half
    index = np.minimum(np.searchsorted(edges, caps), len(edges) - 1)
    return np.append(0.0, np.cumsum(cells))[index]


def whole_moment(survival: Function, marks: Floats, far: Floats, order: int) -> float:
    """E[Y^order]. Past the quantiles at FAR_SHARES, the tail is carried on as a power law."""
    moments = capped_moment(survival, marks, far, order)
    earlier, later = np.diff(moments)
    if later <= 1e-15 * moments[-1]:
        return float(moments[-1])
    if later >= _SETTLED * earlier:
        return math.inf
    return float(moments[-1] + later**2 / (earlier - later))


class Interpolant:
    """A slow function between 0 and 1 as Chebyshev series, on panels halved until good to 1e-12."""

    def __init__(self, function: Function, edges: Floats) -> None:
        nodes = chebyshev.chebpts2(_DEGREE + 1)
        lows, highs, kept = edges[:-1], edges[1:], []
        while len(lows):
            middles = (lows + highs) / 2
            values = function(middles + (highs - middles) * nodes[:, None])
            series = chebyshev.chebfit(nodes, values, _DEGREE)
            rough = np.abs(series[-3:]).max(axis=0) > 1e-12 * values.max(axis=0) + 1e-15
            rough &= (highs - lows > 1e-13 * highs) & (len(lows) < _MOST_PANELS)
            kept.append(np.vstack([lows, highs, series])[:, ~rough])
            lows, highs = (
                np.append(lows[rough], middles[rough]),
                np.append(middles[rough], highs[rough]),
            )
        panels = np.hstack(kept)
        self._panels = panels[:, np.argsort(panels[0])]
        self.low, self.high = float(edges[0]), float(edges[-1])

    def __call__(self, x: Floats) -> Floats:
        index = np.maximum(np.searchsorted(self._panels[0], x, side="right") - 1, 0)
        low, high = self._panels[:2, index]
        place = (2 * x - low - high) / (high - low)
        return np.asarray(chebyshev.chebval(place, self._panels[2:, index], tensor=False))
