"""All that a run asks of what it simulates, be that a system or a network.

A run knows nothing of engines or policies. It asks for the totals of successive stretches of time,
and for what their columns mean. So every kind of job gets the same estimator, stopping rule and
check of the steady state.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from sim.model import Floats
from sim.paths._clock import Clock
from sim.paths._streams import Streams
from sim.stats._layout import Layout
from sim.stats._scales import Scales

if TYPE_CHECKING:
    from sim.model import Network, System

Report = Callable[[float], None]


class Stretch(NamedTuple):
    """A length of time, whether controls are summed over it, and whether the run ends with it."""

    length: float
    tallied: bool = False
    last: bool = False


class Rows(NamedTuple):
    """Totals by row, variant and column; controls by row; and the count of demands simulated."""

    totals: Floats
    controls: Floats
    demands: int


class Work(ABC):
    """Variants of one system, to be run on common random numbers. It can be pickled.

    Attributes
    ----------
    seed : int
    engine : {"simpy", "compiled"}
    clock : Clock
    scales : Scales
        A first guess at the time scales, over all variants. The run corrects one that is too short.
    event_rate : float
        The events to expect in a unit of time, which are what the budget counts.
    by_chance : bool
        Whether anything is random.
    notes : tuple of str
        Warnings that hold for any run of it.
    """

    seed: int
    engine: str
    clock: Clock
    scales: Scales
    event_rate: float
    by_chance: bool
    notes: tuple[str, ...]

    @property
    @abstractmethod
    def variants(self) -> "Sequence[System | Network]":
        """What each of the results describes."""

    @abstractmethod
    def run(self, streams: Streams, stretches: Sequence[Stretch], report: Report) -> Rows:
        """One replication from the initial stock, with a row for each of ``stretches``.

        ``report`` is told of the time simulated as it goes, and may raise.
        """

    @abstractmethod
    def layout(self, variant: int) -> Layout:
        """The meaning of a variant's totals."""

    @abstractmethod
    def restarted(self, positions: Floats, side: int) -> "Work | None":
        """The same from a higher initial stock (``side`` 1) or a lower (-1), or None if needless.

        ``positions`` holds inventory positions that the run has shown, by draw, variant and site,
        for `other_start`. The same streams must give the same demands.
        """

    def controls(self, variant: int, measured: float, demands: int) -> list[int]:
        """The controls that are safe in a run of so much time and demand, the most useful first."""
        return []
