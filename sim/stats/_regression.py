"""Means of replications' totals, adjusted by regression on controls whose means are zero."""

import numpy as np

from sim.model import Floats

_ROWS_PER_CONTROL = 5
FEWEST_ROWS = 32
_MOST_ERRORS = 5.0  # standard errors by which a mean of zero may be missed
_SLIGHT = 0.1  # the spread of a combination of controls, each with a spread of 1


def _sound(controls: Floats) -> Floats:
    """Uncorrelated combinations of the controls, less those that hang on a rare event.

    Controls can be so alike that only a rare event parts them. Their difference is then far from
    zero, or lies in one row, and a slope fitted to it would be wild.
    """
    rows, scaled = len(controls), controls / controls.std(axis=0)
    left, values, right = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)
    combined, spread = scaled @ right.T, values / np.sqrt(rows)
    centred = np.abs(combined.mean(axis=0)) * np.sqrt(rows) < _MOST_ERRORS * spread
    shared = (spread > _SLIGHT) | (np.square(left).max(axis=0, initial=0.0) < 0.5)
    kept = (spread > 1e-6) & centred & shared
    sound: Floats = combined[:, kept] / spread[kept]
    return sound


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
        most = rows // _ROWS_PER_CONTROL if rows >= FEWEST_ROWS else 0
        usable = np.flatnonzero(np.isfinite(spread) & (spread > 0))[:most]
        design = np.column_stack((np.ones(rows), _sound(controls[:, usable])))
        left, values, right = np.linalg.svd(design, full_matrices=False)
        rank = len(values)
        self._basis, self._weights = left, left @ (right[:, 0] / values)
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
