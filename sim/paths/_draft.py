"""A block in the making, and the stretches of it in which a source is active."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sim.model import Floats


class Windows(NamedTuple):
    """When a source is active. ``resumed`` says that the first began in an earlier block."""

    starts: Floats
    ends: Floats
    resumed: bool


class Visits(NamedTuple):
    """The regimes of one modulated process, or the spells of the ``supplier`` with that index."""

    windows: Windows
    drifts: Floats
    barred: Floats
    regimes: Floats
    supplier: int | None


class Calendar(NamedTuple):
    """The periods that start in a block: the number of the first, and their times."""

    first: int
    times: Floats


@dataclass
class Draft:
    """A block in the making: its bounds, and what the sources have put in so far."""

    span: float
    limit: float
    tolerance: float
    tick: float
    next_phase: float
    fading: float
    tallying: bool
    following: float = math.inf
    calendars: dict[float, Calendar] = field(default_factory=dict)
    atomic: list[tuple[Floats, Floats]] = field(default_factory=list)
    continuous: list[tuple[Floats, Floats]] = field(default_factory=list)
    late: list[tuple[Floats, Floats]] = field(default_factory=list)
    visits: list[Visits] = field(default_factory=list)

    def rebase(self, time: float) -> float:
        """``time`` on the next block's clock, put back on the lattice that it has drifted from."""
        time -= self.span
        if self.tick and math.isfinite(time):
            exact = round((time + self.next_phase) / self.tick) * self.tick - self.next_phase
            if abs(exact - time) < self.tolerance:
                return exact
        return time

    def active(self, windows: Windows) -> float:
        if len(windows.starts) == 1:
            return float(min(windows.ends[0], self.span) - windows.starts[0])
        return float((np.minimum(windows.ends, self.span) - windows.starts).sum())
