"""The compiled engine for networks: it links the general kernel's sites, and serves the loops."""

import math
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from sim.engines._rules import SPINNING, STRANDED
from sim.engines.general import _layout as status
from sim.engines.general._engine import GeneralEngine
from sim.engines.network._layout import NETWORK, NODE, REQUEST
from sim.engines.network._loops import close_network, run_instants, run_periods, schedule_all
from sim.engines.network._setup import NetworkSetup, node_streams
from sim.model import Floats, ModelError, within
from sim.paths._path import Block
from sim.paths._streams import Streams
from sim.policies._frame import state_of

_FIRST_ROWS = 32  # of a site's orders that are used at first, so that many sites fit in the cache
_STARTS: WeakKeyDictionary[NetworkSetup, bytes] = WeakKeyDictionary()


def _fresh(setup: NetworkSetup) -> bytes:
    """The nodes at time 0, without the addresses of their tables."""
    stations = setup.stations
    nodes = np.zeros(len(stations), NODE)
    for name in ("source", "echelon_above", "regime_from", "receivers"):
        nodes[name] = [getattr(station, name) for station in stations]
    nodes["echelon"] = [station.node.echelon for station in stations]
    nodes["customers"] = [station.node.demand is not None for station in stations]
    nodes["suppliers"] = [len(station.node.suppliers) for station in stations]
    nodes["own_owed"] = [max(-station.setup.rules.initial, 0.0) for station in stations]
    nodes["dry_at"] = math.inf
    return nodes.tobytes()


class NetworkEngine:
    """One replication of one network."""

    def __init__(self, setup: NetworkSetup, streams: Streams) -> None:
        self._setup, stations = setup, setup.stations
        start = _STARTS.get(setup) or _STARTS.setdefault(setup, _fresh(setup))
        self._nodes = np.frombuffer(bytearray(start), NODE)
        self._sites = [GeneralEngine(s.setup, node_streams(streams, s.name)) for s in stations]
        self._nodes["site"] = [engine.address for engine in self._sites]
        self._queues: dict[int, np.ndarray] = {}
        for index, (station, engine) in enumerate(zip(stations, self._sites, strict=True)):
            site = engine.site
            site["order_room"] = _FIRST_ROWS + len(station.node.suppliers)
            if station.receivers:
                site["deficit"], site["lost"] = station.deficit, station.node.shortage == "lost"
                site["uneventful"] = False
                self._set_queue(index, np.empty(4 * station.receivers + _FIRST_ROWS, REQUEST))
        leaves = 1 << (len(stations) - 1).bit_length()
        self._tables = {
            "nodes": self._nodes,
            "times": np.full(2 * leaves, math.inf),
            "rising": np.zeros(64, np.int64),
            "stack": np.zeros(len(stations), np.int64),
        }
        record = np.zeros(1, NETWORK)
        self._network, self._address = record[0], record.ctypes.data
        for name, table in self._tables.items():
            self._network[name] = table.ctypes.data
        self._network["count"], self._network["leaves"] = len(stations), leaves
        self._network["timekeeper"], self._network["instant"] = (
            setup.timekeeper or 0,
            setup.clock.tolerance,
        )

    def run(self, blocks: Mapping[str, Block]) -> Floats:
        """The totals of each station over one block of each node's path."""
        for station, engine in zip(self._setup.stations, self._sites, strict=True):
            engine.open(block := blocks[station.name])
        self._network["limit"], loop = block.limit, run_periods
        if self._setup.timekeeper is None:
            schedule_all(self._address)
            loop = run_instants
        while (outcome := loop(self._address)) == status.WANTING:
            self._make_room()
        if outcome != status.FINISHED:
            self._fail(outcome, int(self._network["culprit"]))
        reviews = np.array([block.rebase(float(each.site["review_at"])) for each in self._sites])
        totals = np.zeros((len(self._sites), self._setup.columns))
        close_network(self._address, reviews, totals)
        return totals

    def _set_queue(self, index: int, queue: np.ndarray) -> None:
        node, self._queues[index] = self._nodes[index], queue
        node["queue"], node["room"] = queue.ctypes.data, len(queue)

    def _make_room(self) -> None:
        for index in np.flatnonzero(self._nodes["wanting"]).tolist():
            engine, node = self._sites[index], self._nodes[index]
            engine.make_room()
            engine.site["order_room"] -= 1  # for an order that is shipped in two parts
            if 2 * node["last"] + node["receivers"] > node["room"]:
                self._set_queue(index, np.tile(self._queues[index], 3))
            node["wanting"] = 0
        self._network["wanting"] = 0

    def _fail(self, outcome: int, index: int) -> None:
        station = self._setup.stations[index]
        with within(f"nodes.{station.name}"):
            if outcome != status.FAILED:
                raise ModelError(STRANDED if outcome == status.STRANDED else SPINNING, "policy")
            raise station.setup.bound.compiled_failure(state_of(self._sites[index].site))
