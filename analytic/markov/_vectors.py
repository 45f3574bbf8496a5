"""Vectors of whole numbers with a cap on each and on their sum, counted, listed and numbered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.markov._model import Indices, Whole
from sim.model import Floats

_VAST = 1e150  # counts stop here, so that a product of two is still a number


def _running(counts: Floats, step: int) -> Floats:
    """counts[r] + counts[r - step] + counts[r - 2 step] + ..., for each r."""
    padded = np.append(counts, np.zeros(-len(counts) % step))
    return padded.reshape(-1, step).cumsum(axis=0).ravel()[: len(counts)]


@dataclass(frozen=True)
class Vectors:
    """Coordinate i runs from 0 to ``caps[i]`` in multiples of ``steps[i]``, in lexical order."""

    caps: tuple[int, ...]
    steps: tuple[int, ...]
    total: int

    @cached_property
    def _tables(self) -> tuple[Floats, list[Floats]]:
        counts, running = np.ones(self.total + 1), []
        for cap, step in zip(self.caps[::-1], self.steps[::-1], strict=True):
            running.append(sums := _running(counts, step))
            beyond = (cap // step + 1) * step
            counts = np.minimum(sums - np.append(np.zeros(beyond), sums)[: len(sums)], _VAST)
        return np.maximum.accumulate(counts), running[::-1]

    @property
    def within(self) -> Floats:
        """How many have a sum of at most 0, 1, ... ``total``."""
        return self._tables[0]

    def listed(self) -> Indices:
        """All of them, with a row a coordinate."""
        rows: list[Indices] = []
        left = np.array([self.total], np.int32)
        for cap, step in zip(self.caps, self.steps, strict=True):
            counts = np.minimum(left, cap) // step + 1
            values = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
            rows = [*(np.repeat(row, counts) for row in rows), (values * step).astype(np.int32)]
            left = np.repeat(left, counts) - rows[-1]
        return np.array(rows, np.int32).reshape(len(rows), len(left))

    def numbers(self, rows: list[Indices] | Indices) -> Whole:
        """The place of each vector in that list, or -1 for one that is not in it."""
        left = np.full(len(rows[0]), self.total)
        places, inside = np.zeros(len(left)), np.ones(len(left), bool)
        for row, cap, step, running in zip(
            rows, self.caps, self.steps, self._tables[1], strict=True
        ):
            inside &= (row >= 0) & (row <= np.minimum(left, cap)) & (row % step == 0)
            after = left - row * inside
            places += running[left] - running[after]
            left = after
        return np.where(inside, places, -1).astype(np.int64)
