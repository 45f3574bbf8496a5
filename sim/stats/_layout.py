"""What the columns of a replication's totals mean, for a system or for a network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sim.engines._rules import TIME


class Ratio(NamedTuple):
    """A metric: a weighted sum of columns over the column ``per``, and the range of its values."""

    weights: dict[int, float]
    per: int = TIME
    least: float = 0.0
    most: float = math.inf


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
    """

    ratios: Mapping[str, Ratio]
    sites: Mapping[str, int]
    episodes: Mapping[int, float]
    tolerance: float
    levels: range = range(0)
