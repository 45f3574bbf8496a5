"""Seasonal indices: ratios to a moving average, kept as far as they repeat from cycle to cycle.

The index common to all items is found first, and then each item's departure from it. Both are
shrunk towards 1 by the share of their variance that is noise (James and Stein 1961).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from experiments.history._periods import Ints
from sim.model import Floats

_CHANCE = 0.05  # of keeping an index where there is no season


@dataclass(frozen=True)
class Cycle:
    length: float  # in periods
    slots: int
    memory: int  # cycles that are looked at

    @property
    def refreshed(self) -> int:
        """Every so many periods the indices are found again."""
        return max(round(self.length / 12), 7 * (self.length == 7), 1)


WEEK = Cycle(7, 7, 26)
YEARS = {
    "day": (Cycle(365.25, 26, 5),),
    "week": (Cycle(365.25 / 7, 26, 5),),
    "month": (Cycle(12, 12, 6),),
    "quarter": (Cycle(4, 4, 8),),
    "year": (),
    "period": (WEEK, Cycle(12, 12, 6), Cycle(52, 26, 5)),  # numbered periods may be any of these
}


@dataclass(frozen=True)
class Season:
    cycle: Cycle
    indices: Floats  # a row a slot, a column an item

    def at(self, periods: Ints) -> Floats:
        """The indices of some periods, a row each."""
        slots = self.cycle.slots
        low, share = np.divmod((periods + 0.5) * slots / self.cycle.length - 0.5 + 1e-9, 1)
        low, share = low.astype(int), share[:, None]
        return np.asarray(
            (1 - share) * self.indices[low % slots] + share * self.indices[(low + 1) % slots]
        )


def season_of(totals: Floats, cycle: Cycle) -> Season | None:
    """The season that the totals show, if they hold two whole cycles and show any."""
    slots, width = cycle.slots, cycle.length / cycle.slots
    stop = int((len(totals) + 0.5) / width)
    cycles = min(stop // slots, cycle.memory)
    if cycles < 2:
        return None
    start = stop - cycles * slots
    edges = np.minimum(np.round(np.arange(start, stop + 1) * width).astype(int), len(totals))
    part = totals[edges[0] : edges[-1]]
    known = ~np.isnan(part)
    sums, counts = (
        np.add.reduceat(each, edges[:-1] - edges[0], axis=0) if width > 1 else each
        for each in (np.where(known, part, 0.0), known.astype(float))
    )
    expected = counts * _moving(sums, slots) / np.maximum(_moving(counts, slots), 1e-9)
    # An item counts once it has sold for a whole cycle's worth of slots, or thinly from the start.
    sums, expected = (each.reshape(cycles, slots, -1) for each in (sums, expected))
    size = (sums**2).sum(axis=(0, 1)) / np.maximum(sums.sum(axis=(0, 1)), 1e-300)
    weights = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    common = _indices((sums @ weights)[..., None], (expected @ weights)[..., None])
    indices = common * _indices(sums, expected * common)
    if np.all(indices == 1):
        return None
    indices /= indices.mean(axis=0)
    return Season(cycle, np.roll(indices, start % slots, axis=0))


def _moving(values: Floats, window: int) -> Floats:
    """Centred sums over a window; near either end, those of the nearest whole window."""
    running = np.cumsum(np.vstack([np.zeros_like(values[:1]), values]), axis=0)
    sums = np.maximum(running[window:] - running[:-window], 0)
    first = np.arange(len(values)) - (window - 1) / 2
    low, high = (np.clip(side(first).astype(int), 0, len(sums) - 1) for side in (np.floor, np.ceil))
    return np.asarray((sums[low] + sums[high]) / 2)


def _indices(sums: Floats, expected: Floats) -> Floats:
    """Shrunk ratios by slot, from a one-way analysis of variance with the cycles as repeats."""
    slots = sums.shape[1]
    by_slot = expected.sum(axis=0)
    ratios = np.divide(sums.sum(axis=0), by_slot, out=np.ones_like(by_slot), where=by_slot > 1e-9)
    between = (by_slot * (ratios - 1) ** 2).sum(axis=0) / (slots - 1)
    misses = (sums - ratios * expected) ** 2 / np.maximum(expected, 1e-9)
    freedom = np.maximum((expected > 1e-9).sum(axis=(0, 1)) - slots, 1)
    within = misses.sum(axis=(0, 1)) / freedom
    noise = np.minimum(within / np.maximum(between, 1e-300), 1)
    # Two or three sales that fall in one slot are no season.
    shown = ((sums > 0).sum(axis=(0, 1)) >= 6) & (freedom >= slots - 1)
    rare = special.fdtr(freedom, slots - 1, noise) < _CHANCE / (1 + 4 * (sums.shape[2] > 1))
    return np.asarray(1 + np.where(shown & rare, 1 - noise, 0) * (ratios - 1))
