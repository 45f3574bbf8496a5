"""All that a run asks of what it simulates, be that a system or a network.

A run knows nothing of engines or policies. It asks for the totals of successive stretches of time,
and for what their columns mean. So every kind of job gets the same estimator, stopping rule and
check of the steady state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sim.engines._rules import ORDERS
from sim.engines._setup import Setup
from sim.model import Floats
from sim.paths._clock import Clock
from sim.paths._plan import Arrivals, Layer
from sim.paths._streams import START, Streams
from sim.stats._layout import Layout
from sim.stats._scales import Scales
from sim.stats._stage import Span, Stage

if TYPE_CHECKING:
    from sim.model import Network, System

Report = Callable[[float], None]

_ONE_INSTANT = 1e-12  # of a replication: two cuts so close differ by rounding alone
_IN_STEP, _FEWEST_IN_STEP = 0.9, 16  # the share of so many replications with one count of orders


class Stretch(NamedTuple):
    """A length of time, whether controls are summed over it, and whether the run ends with it."""

    length: float
    tallied: bool = False
    last: bool = False


class Rows(NamedTuple):
    """Totals by row, variant and column; controls by row; and the count of demands simulated.

    ``windows`` holds the same for the stretches that the steady-state check compares.
    """

    totals: Floats
    controls: Floats
    demands: int
    windows: "Rows | None" = None


def default_budget(engine: str, fixed: bool = False) -> float:
    """Events for about a minute's work, or four times that for a length that the user fixed."""
    return (1e9 if engine == "compiled" else 2e7) * (4 if fixed else 1)


class Job(ABC):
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

    @property
    @abstractmethod
    def plans(self) -> Collection[Layer]:
        """What chance brings, at each stocking point."""

    @abstractmethod
    def sites(self, variant: int) -> Collection[Setup]:
        """A variant's stocking points, in the order of their columns."""

    @abstractmethod
    def _layout(self, variant: int) -> Layout: ...

    @cached_property
    def _layouts(self) -> dict[int, Layout]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layouts": {}}  # which no worker needs

    def layout(self, variant: int) -> Layout:
        """The meaning of a variant's totals."""
        if variant not in self._layouts:
            self._layouts[variant] = self._layout(variant)
        return self._layouts[variant]

    @abstractmethod
    def restarted(self, positions: Floats, side: int) -> "Job | None":
        """The same from a higher initial stock (``side`` 1) or a lower (-1), or None if needless.

        ``positions`` holds inventory positions that the run has shown, by draw, variant and site,
        for `other_start`. The same streams must give the same demands.
        """

    @abstractmethod
    def controls(self, variant: int, measured: float, settled: float) -> list[int]:
        """The controls that are safe in so much ``measured`` time, the most useful first.

        ``settled`` is the share of that time in which the start is forgotten.
        """

    @abstractmethod
    def instability(self, variant: int) -> str | None:
        """Why the variant's stock or backlog must grow without end, if its description tells."""

    def with_stock_controls(self) -> "Job":
        """The same, with any dearer and stronger controls that can be had."""
        return self

    @abstractmethod
    def orders(self, variant: int, streams: Streams, length: float) -> list[tuple[float, ...]]:
        """The time, quantity and net stock of each order in a run, and its regime and site."""

    def in_step(self, totals: Floats) -> bool:
        """Whether nearly all replications placed one count of orders, with no clock to set it."""
        for variant in range(len(self.variants)):
            free = [s.rules.span > 0 and s.rules.period == math.inf for s in self.sites(variant)]
            orders = totals[:, variant, self.layout(variant).columns(ORDERS)[-len(free) :]][:, free]
            usual = np.median(orders, axis=0)
            if (((orders == usual).mean(axis=0) > _IN_STEP) & (usual > 0)).any():
                return len(totals) >= _FEWEST_IN_STEP
        return False

    @property
    def passes(self) -> float:
        """What an event costs for all the variants, where 1 is its cost for one."""
        return len(self.variants)

    @property
    def own_code(self) -> bool:
        """Whether it runs a user's code, which may draw random numbers of its own."""
        return not all(s.bound.classic for v in range(len(self.variants)) for s in self.sites(v))

    @property
    def jump_cuts(self) -> tuple[float, ...]:
        """For each gamma or Lévy process, the size below which jumps became their mean."""
        sources = (source for plan in self.plans for source, _ in plan.walk())
        return tuple(each.cut for each in sources if isinstance(each, Arrivals) and each.cut)

    @cached_property
    def jump_rate(self) -> float:
        return sum(plan.jump_rate for plan in self.plans)

    def replicate_all(self, stage: Stage, indices: range) -> list[Rows]:
        return [self.replicate(stage, index) for index in indices]

    def replicate(self, stage: Stage, index: int, report: Report = lambda time: None) -> Rows:
        """One replication of ``stage``, cut into its rows and the windows of its check."""
        streams = Streams(self.seed, (stage.number, index))
        start, horizon = stage.warmup, stage.horizon
        if stage.jitter:  # triangular: its smooth edges leave no trace of a cycle's phase
            a, b, c, d = streams.child(START).generator().random(4).tolist()
            start, horizon = start + stage.jitter * (a + b), horizon + stage.blur * (c - d)
        rows, windows = stage.rows(horizon), stage.windows(index, horizon)
        if len(rows) == 1 and not windows:
            found = self.run(streams, [Stretch(start), Stretch(horizon, True, True)], report)
            return Rows(found.totals[1:], found.controls[1:], found.demands)
        # Times count from the end of the warm-up, so that a long one does not round them.
        edges: list[float] = []
        places: dict[float, int] = {}
        for edge in sorted({edge for span in (*rows, *windows) for edge in span}):
            if not edges or edge - edges[-1] > _ONE_INSTANT * horizon:
                edges.append(edge)
            places[edge] = len(edges)
        stretches = [Stretch(max(start + edges[0], 0.0))]
        stretches += [Stretch(b - a, True, b == edges[-1]) for a, b in pairwise(edges)]
        found = self.run(streams, stretches, report)

        def summed(spans: list[Span]) -> tuple[Floats, Floats]:
            parts = [slice(places[a], places[b]) for a, b in spans]
            totals, controls = (np.array([x[part].sum(0) for part in parts]) for x in found[:2])
            return totals, controls

        return Rows(*summed(rows), found.demands, Rows(*summed(windows), 0) if windows else None)
