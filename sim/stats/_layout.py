"""What the columns of a replication's totals mean, for a system or for a network."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.engines._rules import TIME
from sim.model import Floats


class Ratio(NamedTuple):
    """A metric: a weighted sum of columns over the column ``per``, and the range of its values."""

    weights: dict[int, float]
    per: int = TIME
    least: float = 0.0
    most: float = math.inf


class Ratios:
    """Many of `Ratio` as one sparse matrix, since a network may have thousands."""

    def __init__(self, ratios: Iterable[Ratio]) -> None:
        ratios = list(ratios)
        # Each starts with its denominator's column, so none is empty.
        terms = [{ratio.per: 0.0} | ratio.weights for ratio in ratios]
        self.columns = np.array([index for each in terms for index in each], np.int64)
        self.weights = np.array([weight for each in terms for weight in each.values()])
        self.starts = np.cumsum([0, *map(len, terms)])[:-1]
        self.per = self.columns[self.starts]
        self.least, self.most = np.array([ratio[2:] for ratio in ratios]).reshape(-1, 2).T

    def sums(self, totals: Floats, weights: Floats | None = None) -> Floats:
        """Each numerator along the last axis, with its own weights or with these."""
        terms = totals[..., self.columns] * (self.weights if weights is None else weights)
        return np.add.reduceat(terms, self.starts, axis=-1)

    def values(self, totals: Floats) -> Floats:
        """The ratios. None of nothing has failed, and any other figure per nothing is NaN."""
        per = totals[..., self.per]
        found = self.sums(totals) / np.where(per > 0, per, 1.0)
        shares = self.weights[self.starts] == 1
        return np.where(per > 0, found, np.where(shares, 1.0, np.nan))


class Rarity(NamedTuple):
    """Something that the description gives a chance, and that a run may seldom meet.

    It comes at ``rate`` per unit time, and ``effects`` is a generous size for what it does to each
    total. An ``outlier`` is a value far from the rest of its law, and not just an arrival.
    """

    name: str
    rate: float
    effects: Mapping[int, float]
    outlier: bool = True


@dataclass(frozen=True)
class Layout:
    """The meaning of one variant's totals, whose first column is the time that passed.

    Attributes
    ----------
    ratios : mapping
        The metrics, in the order in which a result lists them.
    sites : mapping
        For each stocking point, the first of its columns, which follow as an engine gives them. A
        lone system, or the whole of a network, is named "".
    episodes : mapping
        For each total that chance could make rare, a generous size of one episode.
    tolerance : float
        The stock that counts as none.
    levels : range
        The columns that hold the time which net stock spent between the levels asked for.
    rarities : tuple of Rarity
    """

    ratios: Mapping[str, Ratio]
    sites: Mapping[str, int]
    episodes: Mapping[int, float]
    tolerance: float
    levels: range = range(0)
    rarities: tuple[Rarity, ...] = ()

    @cached_property
    def matrix(self) -> Ratios:
        return Ratios(self.ratios.values())

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.ratios)}

    def columns(self, *kinds: int) -> list[int]:
        """The columns of those kinds, at every site."""
        return [first + kind for first in self.sites.values() for kind in kinds]
