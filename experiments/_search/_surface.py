"""A quadratic response surface of loss and service about one point, and where it is least.

Its variables count steps from that point. It only proposes: every proposal is simulated before it
is believed, so a kink or a jump that it misreads costs a few runs and no more.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from sim.model import Floats

_RIDGE = 1e-6  # settles the terms that missing points leave open
_OUTLIER = 30.0  # times the median rise: such a point is over a cliff, and would bend all the rest
_MOST_IN_A_CLOUD = 3000


class Surface:
    """The least-squares fit of ``rises`` at ``offsets``: a column of loss, and one a target."""

    def __init__(self, offsets: Floats, rises: Floats, pairs: Sequence[tuple[int, int]]) -> None:
        size = offsets.shape[1]
        self._first, self._second = np.array([*((i, i) for i in range(size)), *pairs]).T
        sizes = np.abs(rises[:, 0])
        usual = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
        near = 1 + np.square(offsets).sum(axis=1)
        weights = ((sizes <= _OUTLIER * usual) / near)[:, None]
        terms = weights * self._terms(offsets)
        normal = terms.T @ terms + _RIDGE * np.eye(terms.shape[1])
        self._coefficients = np.linalg.solve(normal, terms.T @ (weights * rises))
        self._scale = float(usual) or 1.0

    def _terms(self, offsets: Floats) -> Floats:
        return np.concatenate([offsets, offsets[..., self._first] * offsets[..., self._second]], -1)

    def __call__(self, offsets: Floats) -> Floats:
        return self._terms(offsets) @ self._coefficients

    def _slopes(self, offset: Floats) -> Floats:
        slopes, curved = np.split(self._coefficients.copy(), [len(offset)])
        np.add.at(slopes, self._first, curved * offset[self._second, None])
        np.add.at(slopes, self._second, curved * offset[self._first, None])
        return slopes

    def least(self, start: Floats, low: Floats, high: Floats, needed: Floats) -> Floats:
        """Where in a box the loss is least, with each surplus risen by at least ``needed``."""
        free = low < high
        start = np.clip(start, low, high)
        if not free.any():
            return start

        def whole(moved: Floats) -> Floats:
            offset = start.copy()
            offset[free] = moved
            return offset

        targets = {
            "type": "ineq",
            "fun": lambda moved: self(whole(moved))[1:] - needed,
            "jac": lambda moved: self._slopes(whole(moved))[free, 1:].T,
        }
        found = minimize(  # type: ignore[call-overload]
            lambda moved: self(whole(moved))[0] / self._scale,
            start[free],
            jac=lambda moved: self._slopes(whole(moved))[free, 0] / self._scale,
            method="SLSQP",
            bounds=list(zip(low[free], high[free], strict=True)),
            constraints=[targets] if len(needed) else [],
            options={"maxiter": 30, "ftol": 1e-5},
        )
        return np.clip(whole(found.x), low, high) if np.isfinite(found.x).all() else start


def cloud(reach: NDArray[np.int64]) -> NDArray[np.int64]:
    """The whole vectors within ``reach`` of zero on each axis, or a sample where they are many."""
    if np.prod(2.0 * reach + 1) <= _MOST_IN_A_CLOUD:
        return np.array(list(itertools.product(*(range(-each, each + 1) for each in reach))))
    rng = np.random.default_rng(0)
    spread = reach * rng.uniform(0.05, 0.5, (_MOST_IN_A_CLOUD, 1))
    return np.clip(np.round(rng.normal(0.0, spread)), -reach, reach).astype(np.int64)
