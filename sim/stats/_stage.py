"""A set of like replications, and where each is cut in time."""

import math
from dataclasses import dataclass
from enum import IntEnum

Span = tuple[float, float]

FIRST_CHECKED = 64  # replications of a stage that are all cut for the steady-state check
_BATCHES = 20  # of a lone replication: Schmeiser (1982) finds little to gain past 10 to 30
_FIXED_WINDOW = 1 / 32  # of the horizon, where the warm-up gives no scale
_LONGEST_WINDOW = 1 / 4  # of the horizon, so that the first and the last lie well apart
_WHOLE = 1e-9  # a count that misses a whole number by so little is that number


class Window(IntEnum):
    """The stretches that the check compares: the measured time's halves, and three short ones."""

    FIRST_HALF = 0
    SECOND_HALF = 1
    OPENING = 2
    CLOSING = 3
    WARM_UP = 4


@dataclass(frozen=True)
class Check:
    """Which replications of a stage are cut for the steady-state check, and where.

    Attributes
    ----------
    windows : int
        How many of `Window` are kept.
    every : int
        After the first few, one replication in so many is cut.
    early : float
        The window in the warm-up runs from this share of it to twice that.
    calendar : float
        Each window lasts a whole number of these, so that no season is taken for a drift.
    """

    windows: int = len(Window)
    every: int = 1
    early: float = 1 / 2
    calendar: float = 0.0
    first: int = FIRST_CHECKED


@dataclass(frozen=True)
class Stage:
    """Replications that each warm up, wait about ``jitter`` more, and measure ``horizon``.

    Each measures up to ``blur`` more or less. One length for all could be a whole number of
    cycles, and then give all the same count of orders, as if nothing were left to chance.
    """

    number: int
    replications: int
    warmup: float
    jitter: float
    horizon: float
    trusted: bool = True
    trimmed: bool = False
    exact: bool = False  # nothing is left to chance, so one replication is the whole answer
    blur: float = 0.0
    check: Check | None = None
    step: float = 0.0  # the length of each row, where the figures are wanted over time
    trial: bool = False  # it is run for the check alone

    @property
    def length(self) -> float:
        return self.warmup + self.jitter + self.horizon

    def rows(self, horizon: float) -> list[Span]:
        """The stretches that give a row of totals each, from the end of the warm-up."""
        count = _BATCHES if self.replications == 1 and not self.exact else 1
        step = self.step or horizon / count
        edges = [step * k for k in range(math.ceil(horizon / step * (1 - _WHOLE)))]
        return list(zip(edges, [*edges[1:], horizon], strict=True))

    def windows(self, index: int, horizon: float) -> list[Span]:
        """The stretches of `Window` likewise, or none if this replication is not checked."""
        check = self.check
        if check is None or (index >= check.first and index % check.every):
            return []
        warming = check.windows > Window.WARM_UP
        short = check.early * self.warmup if warming else _FIXED_WINDOW * self.horizon
        short, half = min(short, _LONGEST_WINDOW * self.horizon), horizon / 2
        if calendar := check.calendar:
            short = max(math.floor(short / calendar), 1) * calendar
            half = math.floor(half / calendar + _WHOLE) * calendar
        warm = (2 * check.early - 1) * self.warmup
        spans = [(0.0, half), (horizon - half, horizon), (0.0, short), (horizon - short, horizon)]
        return [*spans, (warm - short, warm)][: check.windows]
