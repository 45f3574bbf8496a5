"""The law of the demand in a stretch of time, on a grid, for a rule that looks ahead."""

import math
from collections.abc import Iterator

import numpy as np

from sim.model._atomic import Constant
from sim.model._continuous import Gamma
from sim.model._demand import CompoundPoisson, ConstantDemand, Demand, GammaProcess, PerPeriod
from sim.model._description import Floats
from sim.model._distribution import Distribution
from sim.policies._ordering import ON_TIME

INDEPENDENT = (PerPeriod, CompoundPoisson, ConstantDemand, GammaProcess)  # of what went before
_TAIL_CELLS = 1024  # beyond the mean: 40 standard deviations or more on any grid that is used
_MOST_CELLS = 2**20  # of the finer grid on which a sum is taken

_Term = tuple[Distribution, float, bool]  # a law, how many draws, and whether that is Poisson


def _terms(demand: Demand, start: float, end: float) -> Iterator[_Term]:
    """The independent draws that add up to the demand from ``start`` up to, not at, ``end``."""
    length = end - start
    for part in demand.parts if length > 0 else ():
        if isinstance(part, PerPeriod):
            first, last = (math.ceil(time / part.period - ON_TIME) for time in (start, end))
            for index in range(first, min(last, first + len(part.laws))):
                draws = len(range(index, last, len(part.laws)))
                yield part.laws[index % len(part.laws)], draws, False
        elif isinstance(part, CompoundPoisson):
            yield part.size, part.rate * length, True
        elif isinstance(part, GammaProcess):
            mean = part.mean * length
            yield Gamma(mean, cv=math.sqrt(part.variance * length) / mean), 1, False
        else:
            yield Constant(part.mean_rate * length), 1, False


def moments(demand: Demand, start: float, end: float) -> tuple[float, float]:
    """The mean and the standard deviation. The mean stands in for one that is infinite."""
    terms = [term for term in _terms(demand, start, end) if term[1]]
    mean = sum(law.mean * draws for law, draws, _ in terms)
    variance = sum(n * (law.moment(2) if random else law.variance) for law, n, random in terms)
    return mean, math.sqrt(variance) if math.isfinite(variance) else mean


def grid_law(demand: Demand, start: float, end: float, cell: float, exact: bool) -> Floats:
    """The probabilities of 0, 1, 2, ... cells of demand. A far tail is left off.

    A value between two points is shared between them, which keeps the mean. That adds variance to
    every draw, so unless all values are on the grid (``exact``) sums are taken on a finer one.
    """
    terms = list(_terms(demand, start, end))
    cells = int(moments(demand, start, end)[0] / cell) + _TAIL_CELLS
    finer = 1 if exact else math.ceil(math.sqrt(sum(term[1] for term in terms) or 1))
    finer = max(min(finer, _MOST_CELLS // cells), 1)
    count, fine = cells * finer, cell / finer
    size = 2 ** math.ceil(math.log2(4 * count))  # so that no sum wraps round
    transform = np.ones(size // 2 + 1, complex)
    for law, draws, random in terms:
        points = np.arange(count + 1) * fine
        above = law.sf(points[:-1] + fine / 2) if exact else -np.diff(law.excess(points)) / fine
        one = np.fft.rfft(-np.diff(above, prepend=1.0), size)
        transform *= np.exp(draws * (one - 1)) if random else one ** int(draws)
    mass = np.fft.irfft(transform, size)[:count].reshape(cells, finer)
    upper = mass @ (np.arange(finer) / finer)
    law_on_grid: Floats = mass.sum(axis=1) - upper
    law_on_grid[1:] += upper[:-1]
    return law_on_grid
