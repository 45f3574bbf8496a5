"""A claimed distribution of net stock: the levels at which it is tested, and the outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments._display import Displayed
from experiments._records import plain
from experiments._validation._verdicts import Check, Verdict, overall
from sim.model import Floats, ModelError, System

_TAIL = 0.002
_CELLS = 40
_SHARES = np.linspace(0, 1, 17)
_OFFSET = (5**0.5 - 1) / 2  # of a cell: keeps levels off atoms, where rounding would decide


@dataclass(frozen=True)
class DistributionCheck(Displayed):
    """The claim P(net stock <= level) at each level, with intervals that hold all together.

    Attributes
    ----------
    levels : tuple of float
    checks : tuple of Check
        One for each level.
    """

    levels: tuple[float, ...]
    checks: tuple[Check, ...]

    @property
    def verdict(self) -> Verdict:
        """Refuted if it is at any level, confirmed if at all, and otherwise inconclusive."""
        return overall({check.verdict for check in self.checks})

    def to_frame(self) -> pd.DataFrame:
        """A row a level: the claim, its band, the simulated interval and the verdict."""
        pairs = zip(self.levels, self.checks, strict=True)
        return pd.DataFrame([{"level": level} | check.to_dict() for level, check in pairs])

    def to_dict(self) -> dict[str, Any]:
        """The verdict and the rows, fit for strict JSON."""
        return {"verdict": self.verdict, "levels": plain(self.to_frame().to_dict("records"))}


def _values(cdf: Callable[[Any], Any], levels: Floats) -> Floats:
    try:
        values = np.asarray(cdf(levels), dtype=float).reshape(levels.shape)
    except (TypeError, ValueError):  # a function of one number
        values = np.array([float(cdf(float(level))) for level in levels])
    if not np.all(np.abs(values - 0.5) <= 0.5 + 1e-6):
        raise ModelError("should give probabilities between 0 and 1", "distribution")
    return values


def levels_to_test(system: System, cdf: Callable[[Any], Any]) -> tuple[Floats, Floats]:
    """Levels that cover the claimed law, spread by its probability, and the claim at each."""
    top = getattr(system.policy, "top", system.initial_stock or 0.0)
    width = getattr(system.policy, "span", 0.0) + system.demand.mean_rate * system.lead_time.mean
    width = width or abs(top) or 1.0
    for _ in range(60):
        ends = np.array([top - width * (1 + _OFFSET), top + width * _OFFSET])
        below, above = _values(cdf, ends)
        if below <= _TAIL and above >= 1 - _TAIL:
            break
        width *= 2
    else:
        raise ModelError("should be a cdf of net stock, which rises from 0 to 1", "distribution")
    # Close in on the probability: after a long lead time it can lie in a sliver of that range.
    while True:
        levels = np.linspace(ends[0], ends[1], _CELLS // 2)
        claims = _values(cdf, levels)
        first = np.flatnonzero(claims <= _TAIL)[-1]
        last = np.flatnonzero(claims >= 1 - _TAIL)[0]
        if last < first:
            raise ModelError("should be a cdf of net stock, which never decreases", "distribution")
        ends = levels[[first, last]]
        if last - first >= 4 or ends[1] - ends[0] < 1e-4 * (width + abs(top)):
            break
    cell = (ends[1] - ends[0]) / _CELLS
    # Gamma demand piles stock up just below the top, closer than its simulation resolves.
    steps = np.arange(np.floor((ends[0] - top) / cell) - 1, (ends[1] - top) / cell + 1)
    levels = top + cell * (steps + 1 - _OFFSET)
    claims = _values(cdf, levels)
    # Each share is bracketed from both sides, so that an atom's mass is tested too.
    after = np.searchsorted(np.maximum.accumulate(claims), np.clip(_SHARES, _TAIL, 1 - _TAIL))
    after = np.clip(after, 1, len(levels) - 1)
    steep = claims[after] - claims[after - 1] > _SHARES[1] / 2
    chosen = np.unique(np.r_[0, after, after[steep] - 1])
    return levels[chosen], claims[chosen]
