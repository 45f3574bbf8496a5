"""Richardson extrapolation over grids that are halved in turn, with its error."""

import math
from collections.abc import Callable

import numpy as np

from analytic.exact._transforms import FIRST_CELLS, OVERHANG
from sim.model import Floats

MOST_CELLS = 2**19

# The cells at which refinement stops, and the share of each figure that its error may then be.
Budget = tuple[tuple[int, float], ...]
FULL: Budget = ((0, 3e-9), (2**15, 1e-7), (2**17, 3e-6), (2**18, 1e-4), (MOST_CELLS, np.inf))
BLURRED: Budget = ((0, -1.0), (2**16, 3e-6), (2**17, 1e-4), (MOST_CELLS, np.inf))
_FADING = np.array([[16.0], [2.0], [1.0]])
_QUADRATURE = 5e-10  # the sizes' tails are integrated to this share, on every grid alike


def refine(
    compute: Callable[[int], tuple[Floats, Floats, int]], budget: Budget = FULL, scale: float = 0.0
) -> tuple[Floats, Floats, int]:
    """Figures, their errors and the finest grid's cells.

    `compute(fineness)` gives the figures, the errors that they have on any grid, and its cells.
    A figure smaller than `scale` is held to the budget's share of that.
    The scheme is of second order, but only of first where a level falls on a kink, so the error
    assumes no order: it is three times the last change. The two changes before that count too,
    scaled down, as one change can be small by chance.
    """
    values, floors, cells = compute(0)
    if not cells:
        return values, floors, 0
    # A grid that must hold a lattice starts finer, and only halves once the others catch up.
    first = max(round(math.log2(cells / FIRST_CELLS / OVERHANG)), 0)
    plain = [] if first else [values]
    while True:
        values, floors, cells = compute(first + len(plain))
        plain.append(values)
        if len(plain) < 5:
            continue
        last = np.array(plain[-5:])
        better = last[1:] + np.diff(last, axis=0) / 3
        changes, sizes = np.abs(np.diff(better, axis=0)), np.maximum(np.abs(values), scale)
        errors = 3 * (changes / _FADING).max(axis=0)
        # Changes that grow are the first sign of a feature finer than the grid, of any size.
        growing = np.all(changes[1:] > 2 * changes[:-1], axis=0)
        errors += np.where(growing & (changes[-1] > floors + 1e-9 * sizes), sizes / 3, 0.0)
        share = max(share for least, share in budget if cells >= least)
        if share == np.inf or np.all(errors <= share * sizes + floors):
            return better[-1], errors + 2 * floors + _QUADRATURE * np.abs(values), cells
