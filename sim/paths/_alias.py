"""Walker's (1977) alias method: a draw from any law of atoms, for one uniform and no branch."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim._jit import kernel
from sim.model import Distribution, Floats

_MOST_ATOMS = 20_000  # past which a table leaves the cache, and takes long to make


class AliasTables(NamedTuple):
    """Law i has the rows from starts[i] to starts[i + 1]: a threshold, a value and its alias."""

    starts: NDArray[np.int64]
    rows: Floats


@lru_cache(maxsize=1024)
def _table(law: Distribution) -> Floats | None:
    """By Vose's (1991) pairing of each light atom with a heavy one."""
    if law.atoms is None or len(law.atoms[0]) > _MOST_ATOMS:
        return None
    values, chances = law.atoms
    weights = (chances * (len(values) / chances.sum())).tolist()
    thresholds, aliases = [1.0] * len(values), list(range(len(values)))
    light = [atom for atom, weight in enumerate(weights) if weight < 1]
    heavy = [atom for atom, weight in enumerate(weights) if weight >= 1]
    while light and heavy:
        atom, partner = light.pop(), heavy[-1]
        thresholds[atom], aliases[atom] = weights[atom], partner
        weights[partner] = (weights[partner] + weights[atom]) - 1
        if weights[partner] < 1:
            light.append(heavy.pop())
    return np.column_stack((thresholds, values, values[aliases]))


def alias_tables(laws: Sequence[Distribution]) -> AliasTables | None:
    """The tables of ``laws``, or None if one of them is continuous or too wide."""
    tables = [table for law in laws if (table := _table(law)) is not None]
    if len(tables) < len(laws):
        return None
    return AliasTables(np.cumsum([0, *map(len, tables)]), np.concatenate(tables).ravel())


@kernel
def draw_in_turn(
    draws: Floats, turns: NDArray[np.int64], starts: NDArray[np.int64], rows: Floats
) -> Floats:
    """Turn uniform ``draws`` in place into draws of the laws in ``turns``, or else of the first."""
    first, count = starts[0], starts[1]
    for index in range(len(draws)):
        if len(turns):
            first = starts[turns[index]]
            count = starts[turns[index] + 1] - first
        scaled = draws[index] * count
        atom = min(np.int64(scaled), count - 1)
        row = 3 * (first + atom)
        draws[index] = rows[np.uint64(row + 1 + (scaled - atom >= rows[np.uint64(row)]))]
    return draws
