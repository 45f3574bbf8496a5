"""Means of replications' totals, adjusted by regression on control variates whose means are zero.

References
----------
Lavenberg, S. S. and Welch, P. D. (1981). A perspective on the use of control variables to increase
the efficiency of Monte Carlo simulations. Management Science 27, 322-335.
MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance matrix
estimators with improved finite sample properties. Journal of Econometrics 29, 305-325.
Nelson, B. L. (1990). Control variate remedies. Operations Research 38, 974-992.
"""

import math

import numpy as np

from sim.model import Floats

FEWEST_ROWS = 32  # below which fitted slopes cost about as much as they save
_ROWS_PER_CONTROL = 5  # so that fitting adds at most a quarter to the variance
_FEWEST_MOVED = 30  # rows in which a control is not at its usual value
_MOST_ERRORS = 5.0  # standard errors by which a mean of zero may be missed
_SLIGHT = 0.1  # the share of a control's spread that is new, below which it is all but a copy
_COPY = 1e-6  # the same, below which what is new is rounding
_HANDFUL = 5.0  # rows' worth of spread, (sum of squares)^2 / sum of fourth powers; normal: rows / 3


def _sound(controls: Floats, most: int) -> tuple[Floats, Floats]:
    """What each control adds to those before it, as centred orthonormal rows, and their means.

    A control is left out whole if what it adds hangs on a rare event. That shows as a mean far
    from zero while the event is unseen, and then as a handful of rows that stand alone.
    """
    rows, kept = len(controls), 0
    basis, means = np.empty((most, rows)), np.empty(most)
    controls = controls.T[np.isfinite(controls).all(axis=0) & bool(most)]
    spreads, usual = controls.std(axis=1), np.sort(controls)[:, [rows // 2]]
    moved = (controls != usual).sum(axis=1) >= min(_FEWEST_MOVED, rows / 2)
    moved &= (spreads > 0) & (spreads < math.inf)
    scaled = controls[moved] / spreads[moved, None]
    for control, mean in zip(scaled, scaled.mean(axis=1).tolist(), strict=True):
        if kept == most:
            break
        new = control - mean
        for _ in range(2):  # the second pass clears the rounding of the first
            shared = basis[:kept] @ new
            new, mean = new - shared @ basis[:kept], mean - shared @ means[:kept]
        length = math.sqrt(new @ new)
        share = length / math.sqrt(rows)
        squares = np.square(new)
        alone = share < _SLIGHT and squares.max() > length**2 / 2
        alone = alone or length**4 < _HANDFUL * (squares @ squares)
        if share > _COPY and not alone and abs(mean) * math.sqrt(rows) < _MOST_ERRORS * share:
            basis[kept], means[kept] = new / length, mean / length
            kept += 1
    return basis[:kept], means[:kept]


class Regression:
    """The least-squares fit on ``controls``, which has a row a replication, the best first.

    Its errors are scaled so that ``errors.T @ errors`` is the covariance of the means. They allow
    for unequal variances: HC2 for an ordinary row, rising to HC3 at twice the usual leverage. A
    jackknife removes the bias that comes of fitting the slopes to the same rows. With no
    controls all this is the plain mean.
    """

    def __init__(self, controls: Floats) -> None:
        rows = len(controls)
        most = min(rows // _ROWS_PER_CONTROL, controls.shape[1]) if rows >= FEWEST_ROWS else 0
        self._basis, means = _sound(controls, most)
        self._weights = 1 / rows - means @ self._basis
        leverage, rank = 1 / rows + np.square(self._basis).sum(axis=0), len(means) + 1
        self._free = np.maximum(1 - leverage, 1e-6)
        self._error_scale = self._weights / self._free ** np.clip(
            leverage * rows / rank / 2, 0.5, 1
        )
        self.degrees = max(rows - rank, 1)

    def fit(self, totals: Floats) -> tuple[Floats, Floats]:
        """The mean of each column, and its errors."""
        rows, plain = len(totals), totals.mean(axis=0)
        centred = totals - plain
        residuals = centred - self._basis.T @ (self._basis @ centred)
        jackknife = (1 - 1 / rows) * (self._weights / self._free) @ residuals
        errors = residuals * self._error_scale[:, None]
        return plain + self._weights @ centred + jackknife, errors
