"""Lévy demand as its jumps above a cut, plus a drift that stands for those below.

The mean is kept exactly, and under a millionth of the variance is lost. The cut also lies far
below the finest distance between the policy's levels, so that no crossing is blurred.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sim._jit import kernel
from sim.model import Floats, GammaProcess, LevyDemand
from sim.paths._streams import Sampler

_CUT = 1e-3
_LARGEST = 1e30
_LOST_VARIANCE = _CUT**2 / 2  # what that cut loses of the unit gamma process


class Split(NamedTuple):
    rate: float
    sizes: Sampler
    drift: float
    cut: float


@kernel
def _accept_gamma_jumps(sizes: Floats, tests: Floats, scale: float) -> Floats:
    """Rejection for the density exp(-y)/y, from 1/y below 1 and exp(-y) above it.

    A proposal above 1 is still the exponential of a uniform draw on (0, 1/e).
    """
    count = 0
    for i in range(len(sizes)):
        size, test = sizes[i], tests[i]
        if size > 1:
            size = 1 - math.log(max(1 - math.e * math.log(size), 1e-300))
            keep = test * size < 1
        else:  # nearly always settled by the series, which spares the exponential
            least = 1 - size * (1 - size * (0.5 - size / 6))
            keep = test < least
            if abs(test - least - size**4 / 48) <= size**4 / 48:
                keep = test < math.exp(-size)
        sizes[np.uint64(count)] = size * scale
        count += keep
    return sizes[:count]


@dataclass(frozen=True)
class _GammaJumps:
    cut: float
    scale: float

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        above = math.gamma(order) * special.gammaincc(order, self.cut)
        return float(self.scale**order * above / special.exp1(self.cut))

    def excess(self, x: Floats) -> Floats:
        y = np.maximum(x / self.scale, self.cut)
        beyond = (np.exp(-y) - y * special.exp1(y)) / special.exp1(self.cut)
        return np.asarray(self.scale * beyond + np.maximum(self.scale * self.cut - x, 0.0))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        low = math.log(self.cut)
        pairs = rng.random((int(1.16 * count + 8), 2))
        sizes = pairs[:, 0] * (1 / math.e - low)
        sizes += low
        return _accept_gamma_jumps(np.exp(sizes, out=sizes), pairs[:, 1], self.scale)


def split_gamma(demand: GammaProcess, finest: float, sharp: bool) -> Split:
    scale = demand.variance / demand.mean
    cut = _CUT * min(1.0, finest / scale) * (_CUT if sharp else 1.0)
    rate = demand.mean / scale * float(special.exp1(cut))
    return Split(rate, _GammaJumps(cut, scale), -demand.mean * math.expm1(-cut), cut * scale)


@dataclass(frozen=True, eq=False)
class _TabledJumps:
    """Sizes that are uniform within each cell of a fine table of the tail."""

    edges: Floats
    tail: Floats

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        cells = _cell_moments(self.edges, self.tail, order)
        if order > 1 and cells[self.edges[1:] > _LARGEST / 100].sum() > 1e-3 * cells.sum():
            return math.inf  # only the end of the table keeps it finite
        return float(cells.sum() / self.tail[0])

    def excess(self, x: Floats) -> Floats:
        edges, tail = self.edges, self.tail / self.tail[0]
        beyond = np.append(np.cumsum((np.diff(edges) * (tail[:-1] + tail[1:]) / 2)[::-1])[::-1], 0)
        above = np.minimum(np.searchsorted(edges, x), len(edges) - 1)
        part = (edges[above] - x) * (np.interp(x, edges, tail) + tail[above]) / 2
        return np.asarray(beyond[above] + part)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        rates = rng.random(count) * self.tail[0]
        return np.asarray(np.interp(rates, self.tail[::-1], self.edges[::-1]))


def _cell_moments(edges: Floats, tail: Floats, order: int) -> Floats:
    terms = [edges[:-1] ** k * edges[1:] ** (order - k) for k in range(order + 1)]
    moments: Floats = -np.diff(tail) * np.mean(terms, axis=0)
    return moments


def _tabulate(demand: LevyDemand) -> tuple[Floats, Floats]:
    """Halve each cell until a straight line holds the tail in it, steps and all."""
    edges: Floats = np.geomspace(1 / _LARGEST, _LARGEST, 2401)
    tail = demand.tail_at(edges)
    rough = np.arange(len(edges) - 1)
    while len(rough) and len(edges) < 500_000:
        middle = (edges[rough] + edges[rough + 1]) / 2
        at_middle = demand.tail_at(middle)
        miss = np.abs(at_middle - (tail[rough] + tail[rough + 1]) / 2)
        split = miss > 1e-7 * tail[rough] + 1e-11 * demand.mean_rate / middle
        split &= middle - edges[rough] > 1e-14 * middle
        edges = np.insert(edges, rough[split] + 1, middle[split])
        tail = np.insert(tail, rough[split] + 1, at_middle[split])
        left = rough[split] + np.arange(split.sum())
        rough = np.column_stack((left, left + 1)).ravel()
    tail = np.minimum.accumulate(tail)
    tail[-1] = 0.0
    return edges, tail


def split_levy(demand: LevyDemand, finest: float, sharp: bool) -> Split:
    edges, tail = _tabulate(demand)
    means = np.append(0.0, np.cumsum(_cell_moments(edges, tail, 1)))
    variances = np.append(0.0, np.cumsum(_cell_moments(edges, tail, 2)))
    # A heavy tail must not buy a coarse cut, so the largest jumps' variance does not count.
    body = variances[np.searchsorted(means, 0.9 * means[-1])]
    cut = edges[max(np.searchsorted(variances, _LOST_VARIANCE * body) - 1, 0)]
    cut = min(cut, _CUT * finest)
    if sharp:  # as much lower as ten times the jumps will buy
        affordable = edges[np.argmax(tail <= 10 * np.interp(cut, edges, tail))]
        cut = min(cut, max(_CUT * cut, affordable))
    first = max(int(np.searchsorted(edges, cut, side="right")) - 1, 0)
    if tail[0] <= 2 * tail[first]:  # few jumps are small: keep them all, and add no drift
        first = 0
    last = int(np.argmax(tail == 0)) + 1
    sizes = _TabledJumps(edges[first:last], tail[first:last])
    drift = demand.drift + float(means[first])
    return Split(float(tail[first]), sizes, drift, float(edges[first]) if first else 0.0)
