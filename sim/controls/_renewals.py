"""Demand as one stream of independent gaps and sizes, where it can be read that way."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim.model import Distribution, Exponential, Floats
from sim.paths._plan import Arrivals, Layer, Regimes
from sim.paths._streams import Sampler

_MOST_REGIMES = 8
_LEAST_SPREAD = 1e-3  # of a law that varies: below it, its misses drown in rounding


@dataclass(frozen=True, eq=False)
class Renewals:
    """Poisson sources merged, or one renewal source. Rows of ``rates`` are regimes.

    With regimes, ``gaps`` and ``drift`` are those of the mean rates.
    """

    gaps: Distribution
    laws: tuple[Sampler, ...]
    rates: Floats  # of each law's demands
    shares: Floats  # of time
    drift: float
    modulated: Regimes | None
    common_drift: float  # that all regimes share

    @cached_property
    def memoryless(self) -> bool:
        return isinstance(self.gaps, Exponential)

    @cached_property
    def size_moments(self) -> list[float]:
        """Of orders 0, 1 and 2."""
        weights = self.shares @ self.rates * self.gaps.mean
        return [1.0, *(float(weights @ [law.moment(k) for law in self.laws]) for k in (1, 2))]

    @cached_property
    def flow(self) -> float:
        return self.drift + self.size_moments[1] / self.gaps.mean

    @property
    def jump(self) -> float:
        """The mean size of the demand that takes a given unit."""
        return self.size_moments[2] / self.size_moments[1]

    def spread(self, time: float) -> float:
        """Roughly the standard deviation of the demand in ``time``."""
        bursts = self.size_moments[1] ** 2 * (self.gaps.variance / self.gaps.mean**2 - 1)
        return math.sqrt(max(self.size_moments[2] + bursts, 0.0) * time / self.gaps.mean)

    def size_excess(self, cell: float, count: int) -> Floats:
        """The mean excess of a size over 0, 1, 2, ... cells: in each regime, then in all."""
        rates = np.vstack((self.rates, self.shares @ self.rates))
        totals = rates.sum(axis=1, keepdims=True)
        each = np.array([excess(law, cell, count) for law in self.laws])
        mixed: Floats = rates / np.where(totals > 0, totals, 1.0) @ each
        return mixed


def excess(law: Sampler, cell: float, count: int) -> Floats:
    """The mean excess of a draw over 0, 1, 2, ... cells, in cells."""
    return law.excess(cell * np.arange(count, dtype=np.float64)) / cell


def tame(law: Sampler) -> bool:
    """Whether a law is constant, or has a variance that is neither endless nor all but zero."""
    variance = law.variance if isinstance(law, Distribution) else law.moment(2)
    return not variance or (_LEAST_SPREAD * law.mean) ** 2 <= variance < math.inf


def as_renewals(plan: Layer, instant: float) -> Renewals | None:
    modulated = [source for source in plan.sources if isinstance(source, Regimes)]
    common = [source for source in plan.sources if source not in modulated[:1]]
    layers = [[*common, *each.sources] for each in modulated[0].layers] if modulated else [common]
    found = list(dict.fromkeys(source for layer in layers for source in layer))
    sources = [source for source in found if isinstance(source, Arrivals)]
    if not sources or len(sources) < len(found) or len(layers) > _MOST_REGIMES:
        return None
    if not all(tame(source.sizes) and tame(source.gaps) for source in sources):
        return None
    rates = np.array([[each.rate * (each in layer) for each in sources] for layer in layers])
    shares = modulated[0].model._time_shares if modulated else np.ones(1)
    rate, gaps = float((shares @ rates).sum()), sources[0].gaps
    if rate and all(isinstance(source.gaps, Exponential) for source in sources):
        gaps = Exponential(1 / rate)
    elif modulated or len(sources) > 1 or (sources[0].atomic and gaps.cdf(100 * instant)):
        return None  # the last because demands at one instant become one
    laws, regimes = tuple(source.sizes for source in sources), next(iter(modulated), None)
    renewals = Renewals(gaps, laws, rates, shares, plan.mean_drift, regimes, plan.drift)
    return renewals if renewals.size_moments[1] else None
