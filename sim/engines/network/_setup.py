"""A network in the form in which both engines take it, and the totals that they return."""

import math
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

from sim.engines._setup import Setup
from sim.model import Modulated, Network, Node, common_step
from sim.paths._clock import Clock
from sim.paths._plan import Periods, Regimes
from sim.paths._streams import Streams

# The last columns of a node's totals, after those of a lone site and of its suppliers: stock in
# transit times time, and then the part of four totals that is due to the node's own customers.
TRANSIT, OWN_DEMAND, OWN_SHORT, OWN_SOLD, OWN_BACKLOG = range(-5, 0)
NODE_COLUMNS = 5

LATE = 4  # instants by which a period's demand follows the reviews and deliveries of its time
EXACT = 2.0**53  # products of whole units below this are exact
_NODES = 100  # a branch of a replication's streams that no lone site uses


def node_streams(streams: Streams, name: str) -> Streams:
    """A node's own streams. They go by its name, so that other nodes can come and go."""
    digest = blake2b(name.encode(), digest_size=8).digest()
    return streams.child(_NODES, int.from_bytes(digest[:4]), int.from_bytes(digest[4:]))


@dataclass(frozen=True)
class Station:
    """A node and its place. Other stations are given by their index, or -1 where there is none.

    Attributes
    ----------
    source : int
        The station that supplies it.
    echelon_above : int
        The nearest station above it that sees an echelon position.
    regime_from : int
        The station below it whose regime it sees, if its own demand has none.
    deficit : float
        How far below the top level the position that its policy sees starts.
    """

    name: str
    node: Node
    setup: Setup
    receivers: int
    source: int
    echelon_above: int
    regime_from: int
    deficit: float


@dataclass(frozen=True, eq=False)
class NetworkSetup:
    """``setups`` has each node as a lone site, whose plan holds its own demand and outages."""

    network: Network
    setups: dict[str, Setup]
    clock: Clock
    columns: int  # of each node's totals

    @cached_property
    def stations(self) -> list[Station]:
        """Each after its source. Ties go by name, so the order of the listing changes nothing."""
        nodes, below = self.network.nodes, self.network.below
        names = sorted(name for name, node in nodes.items() if node.source is None)
        for name in names:
            names += sorted(below[name])
        places = {name: index for index, name in enumerate(names)}
        stocks, modulated = dict[str, float](), dict[str, int]()
        for name in reversed(names):
            stocks[name] = self.setups[name].rules.initial + sum(stocks[n] for n in below[name])
            parts = demand.parts if (demand := nodes[name].demand) else ()
            own = [places[name]] * any(isinstance(part, Modulated) for part in parts)
            lower = (modulated[each] for each in below[name] if modulated[each] >= 0)
            modulated[name] = own[0] if own else next(lower, -1)
        stations: list[Station] = []
        for index, name in enumerate(names):
            node, setup = nodes[name], self.setups[name]
            source = echelon_above = -1
            if node.source is not None:
                source = places[node.source]
                above = stations[source]
                echelon_above = source if above.node.echelon else above.echelon_above
            deficit = setup.rules.top - (stocks[name] if node.echelon else setup.rules.initial)
            deficit = deficit if abs(deficit) > setup.rules.tolerance else 0.0
            regime_from = -1 if modulated[name] == index else modulated[name]
            links = len(below[name]), source, echelon_above, regime_from
            stations.append(Station(name, node, setup, *links, deficit))
        return stations

    @cached_property
    def timekeeper(self) -> int | None:
        """A station at whose reviews everything happens, if most are reviewed as often."""
        setups = [station.setup for station in self.stations]
        laws = []
        for setup in set(setups):
            if setup.plan.peak_drift or setup.rules.period == math.inf or not setup.time_step:
                return None
            laws += [each.lead_time for each in setup.system.sources if each.lead_time.mean]
            for source, _ in setup.plan.walk():
                if isinstance(source, Regimes):
                    laws += source.durations
                elif not isinstance(source, Periods):
                    return None
        tick = common_step(setup.time_step or 0.0 for setup in setups)
        timekeepers = [index for index, setup in enumerate(setups) if setup.rules.period == tick]
        return (
            timekeepers[0]
            if 2 * len(timekeepers) >= len(setups) and all(w.step for w in laws)
            else None
        )
