"""Laws of demand and backlog as probabilities on a grid of cells."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from analytic._errors import refusal
from analytic.exact.networks._trees import SLACK, Stage, Tree
from sim.model import Distribution, Floats, common_step

NEGLIGIBLE = 1e-15  # a probability
MOST_ENTRIES = 3 * 10**7  # of a matrix: 240 MB
_MOST_CELLS = 2**19  # of a lattice, which cannot be coarsened
_MOST_SMOOTH_CELLS = 2**16
_CELLS_PER_SPREAD = 128  # of continuous sizes: sharing them between cells adds 1e-5 to a variance
_DAMPING = 28.0  # what wraps round a transform is multiplied by exp(-this)
_DIRECT = 10**5  # products, below which a plain convolution beats transforms


def moments(tree: Tree, stage: Stage, length: float) -> tuple[float, float]:
    """The mean and variance of a stage's demand in a time."""
    if tree.period:
        variance = sum(law.variance for law, _ in stage.draws) / tree.period
    else:
        variance = sum(rate * law.moment(2) for law, rate in stage.draws)
    return stage.rate * length, variance * length if length else 0.0


def pipeline(tree: Tree) -> float:
    """The longest time for which an order can be outstanding, and a period more."""
    waits: dict[str | None, float] = {None: tree.period or 0.0}
    for name, stage in tree.stages.items():
        waits[name] = waits[stage.source] + stage.lead
    return max(waits.values())


def reach(tree: Tree) -> float:
    """What the demand of the whole pipeline exceeds with negligible probability."""
    mean, variance = moments(tree, tree.root, pipeline(tree))
    largest = max(float(law.quantile(1 - NEGLIGIBLE)) for law, _ in tree.root.draws)
    return mean + 12 * math.sqrt(variance) + 3 * largest + 20 * (tree.step or 0.0)


@dataclass(frozen=True)
class Grid:
    """Laws are right on the first ``count`` cells, and may be left off beyond."""

    tree: Tree
    cell: float
    count: int
    _transforms: dict[Distribution, Any] = field(default_factory=dict)

    @classmethod
    def over(cls, tree: Tree, top: float, levels: Iterable[float] = (), coarser: int = 1) -> "Grid":
        """From 0 to ``top``. For demand on a lattice it is exact, and holds all ``levels``."""
        if tree.step:
            cell = common_step([tree.step, *(round(level, 10) for level in levels)])
            if cell is None or top / cell > _MOST_CELLS:
                raise refusal("the levels are too large, or have too many digits, for the demand")
        else:
            spread = min(min(law.mean, math.sqrt(law.variance)) for law, _ in tree.root.draws)
            cell = coarser * max(spread / _CELLS_PER_SPREAD, top / _MOST_SMOOTH_CELLS)
        return cls(tree, cell, int(top / cell) + 2 * len(tree.stages) + 2)

    def demand(self, stage: Stage, length: float, latest: bool = False) -> Floats:
        """The law of a stage's demand in a time, with one more customer or period if ``latest``."""
        tree = self.tree
        if not (length or latest):
            return np.ones(1)
        if tree.unit and self.cell == 1:
            return np.concatenate([[0.0] * latest, poisson(stage.rate * length)])
        ones = [(self._transform(law), rate) for law, rate in stage.draws]
        if tree.period:
            periods = round(length / tree.period) + latest
            transform = math.prod(one for one, _ in ones) ** periods
        else:
            transform = np.exp(length * sum(rate * (one - 1) for one, rate in ones))
            if latest:
                transform *= sum(rate * one for one, rate in ones) / sum(rate for _, rate in ones)
        law: Floats = fft.irfft(transform, self._size)[: self.count] / self._weights
        return law

    @property
    def _size(self) -> int:
        return int(fft.next_fast_len(6 * self.count, real=True))

    @property
    def _weights(self) -> Floats:
        return np.asarray(np.exp(-_DAMPING / self._size * np.arange(self.count)))

    def _transform(self, law: Distribution) -> Floats:
        if law not in self._transforms:
            points = np.arange(self.count + 1) * self.cell
            if self.tree.step:
                above = law.sf(points[:-1] + self.cell / 2)
            else:  # a size is shared between the two cells beside it, which keeps the mean
                above = -np.diff(law.excess(points)) / self.cell
            mass = -np.diff(above, prepend=1.0)
            self._transforms[law] = fft.rfft(mass * self._weights, self._size)
        return np.asarray(self._transforms[law])

    def on_hand(self, law: Floats, levels: ArrayLike) -> Floats:
        """E(level - X)⁺ in units, for X of this law and levels in cells."""
        left = np.concatenate([[0.0], law.cumsum().cumsum()])
        beyond = np.maximum(np.subtract(levels, len(law)), 0.0)
        found: Floats = self.cell * (np.interp(levels, np.arange(len(left)), left) + beyond)  # type: ignore[arg-type]
        return found

    def ready(self, law: Floats, levels: ArrayLike) -> Floats:
        """P(X < level)."""
        at, below = np.asarray(levels, dtype=float), law.cumsum()
        points = np.ceil(at - 1e3 * SLACK) - 1 if self.tree.step else at - 0.5
        return np.where(at > 1e3 * SLACK, np.interp(points, np.arange(len(law)), below), 0.0)


def poisson(mean: float) -> Floats:
    if mean > _MOST_CELLS:
        raise refusal(f"a lead time holds more than {_MOST_CELLS:,} demands")
    counts = np.arange(int(mean + 9 * math.sqrt(mean)) + 25)
    law: Floats = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    return trimmed(law / law.sum())


def trimmed(laws: Floats) -> Floats:
    """Without the far end that is negligible in every row."""
    largest = laws.reshape(-1, laws.shape[-1]).max(axis=0)
    return laws[..., : np.flatnonzero(largest > NEGLIGIBLE).max(initial=0) + 1]


def added(laws: Floats, other: Floats) -> Floats:
    """The law of a sum, for one law or a row of each."""
    if laws.ndim == 1 and len(laws) * len(other) <= _DIRECT:
        return np.convolve(laws, other)
    length = laws.shape[-1] + len(other) - 1
    size = fft.next_fast_len(length, real=True)
    total: Floats = fft.irfft(fft.rfft(laws, size) * fft.rfft(other, size), size)[..., :length]
    return total


def thinned(laws: Floats, share: float) -> Floats:
    """The law of the number that are one claimant's, when each is with probability ``share``."""
    if share >= 1:
        return laws
    count = laws.shape[-1]
    most = min(int(count * share + 9 * math.sqrt(count * share)) + 25, count)
    if count * most > MOST_ENTRIES:
        raise refusal("a backlog can be too large to be shared out exactly")
    factorials, own = special.gammaln(np.arange(count) + 1.0), np.arange(most)
    others = np.arange(count)[:, None] - own
    logs = factorials[:, None] - factorials[:most] - factorials[np.maximum(others, 0)]
    logs += own * math.log(share) + others * math.log1p(-share)
    return trimmed(laws @ np.exp(np.where(others >= 0, logs, -np.inf)))
