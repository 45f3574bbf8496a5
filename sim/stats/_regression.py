"""Means of replications' totals, adjusted by regression on controls whose means are zero."""

import numpy as np

from sim.model import Floats

_ROWS_PER_CONTROL = 5
_FEWEST_ROWS = 32


class Regression:
    """The least-squares fit on ``controls``, which has a row a replication.

    Its errors are scaled so that ``errors.T @ errors`` is the covariance of the means. They allow
    for unequal variances: HC2 for an ordinary row, rising to HC3 at twice the usual leverage. A
    jackknife removes the bias that comes of fitting the slopes to the same rows. With no
    controls all this is the plain mean.
    """

    def __init__(self, controls: Floats) -> None:
        rows = len(controls)
        spread = controls.std(axis=0)
        most = rows // _ROWS_PER_CONTROL if rows >= _FEWEST_ROWS else 0
        usable = np.flatnonzero(np.isfinite(spread) & (spread > 0))[:most]
        design = np.column_stack((np.ones(rows), controls[:, usable] / spread[usable]))
        left, values, right = np.linalg.svd(design, full_matrices=False)
        rank = int(np.sum(values > 1e-6 * values[0]))
        self._basis = left[:, :rank]
        self._weights = self._basis @ (right[:rank, 0] / values[:rank])
        leverage = np.square(self._basis).sum(axis=1)
        self._free = np.maximum(1 - leverage, 1e-6)
        self._error_scale = self._weights / self._free ** np.clip(
            leverage * rows / rank / 2, 0.5, 1
        )
        self.degrees = max(rows - rank, 1)

    def fit(self, totals: Floats) -> tuple[Floats, Floats]:
        """The mean of each column, and its errors."""
        rows, plain = len(totals), totals.mean(axis=0)
        centred = totals - plain
        residuals = centred - self._basis @ (self._basis.T @ centred)
        jackknife = (1 - 1 / rows) * (self._weights / self._free) @ residuals
        errors = residuals * self._error_scale[:, None]
        return plain + self._weights @ centred + jackknife, errors
