"""The job for variants of a network: a path for each node, and an engine for each variant."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sim.engines._rules import ORDERS
from sim.engines._setup import Setup, size_steps
from sim.engines.network._point import StockPoint
from sim.engines.network._setup import NODE_COLUMNS, NetworkSetup, node_streams
from sim.engines.network._simpy import SimpyNetwork
from sim.model import Floats, ModelError, Network, System, common_step, within
from sim.paths._clock import BLOCK_EVENTS, Clock, choose_clock, event_rate
from sim.paths._path import Block, Path
from sim.paths._plan import Layer, with_outages
from sim.paths._streams import Streams
from sim.policies import Bound
from sim.runs._engines import choose_engine
from sim.runs._job import Job, Report, Rows, Stretch
from sim.runs._network_controls import Pools, pool_controls
from sim.runs._prepare import CALENDAR, model_warnings
from sim.runs._probes import PROBE
from sim.runs._system_job import shared_plan
from sim.stats._layout import Layout
from sim.stats._network import Tally, network_layout
from sim.stats._network_scales import joint_plan, network_scales
from sim.stats._scales import Scales, is_deterministic, slower
from sim.stats._starts import other_start

_NO_EVENTS = Layer(0.0, (), ())
_NODE_EVENTS = 4096  # in a block for each node, so that the cost of its calls stays slight
_ENOUGH_ORDERS = 30
_PROBE_EVENTS = {"compiled": 5e6, "simpy": 2e4}


@dataclass(frozen=True, eq=False)
class NetworkJob(Job):
    """``node_plans`` holds each node's own demand and outages, which all the variants share."""

    setups: list[NetworkSetup]
    node_plans: dict[str, Layer]
    clock: Clock
    scales: Scales
    seed: int
    engine: str
    closed: bool
    pools: Pools | None = None
    by_chance: bool = True
    notes: tuple[str, ...] = ()

    @property
    def variants(self) -> list[Network]:
        return [setup.network for setup in self.setups]

    @cached_property
    def event_rate(self) -> float:  # type: ignore[override]
        return max(sum(map(event_rate, self.plans)), self.scales.action_rate)

    @property
    def plans(self) -> Collection[Layer]:
        return self.node_plans.values()

    def sites(self, variant: int) -> Collection[Setup]:
        return self.setups[variant].setups.values()

    @cached_property
    def _tallies(self) -> list[Tally]:
        return [Tally(setup) for setup in self.setups]

    def paths(self, streams: Streams) -> dict[str, Path]:
        """Each node's path. Those on which nothing ever happens share one."""
        still, fadings = (
            Path(_NO_EVENTS, self.clock, streams),
            self.pools.fadings if self.pools else {},
        )
        return {
            name: Path(plan, self.clock, node_streams(streams, name), fadings.get(name, 0.0))
            if plan.sources
            else still
            for name, plan in self.node_plans.items()
        }

    def play(
        self, paths: dict[str, Path], stretch: Stretch, take: Callable[[dict[str, Block]], object]
    ) -> int:
        """Hand ``take`` each node's block, one after another. Returns the count of demands."""
        tallying, demands = stretch.tallied and bool(self.pools), 0
        options = {"tallying": tallying, "closed": self.closed and stretch.last}
        distinct = list(dict.fromkeys(paths.values()))
        for blocks in zip(*(p.blocks(stretch.length, **options) for p in distinct), strict=True):
            drawn = dict(zip(distinct, blocks, strict=True))
            take({name: drawn[path] for name, path in paths.items()})
            demands += sum(block.demands for block in blocks)
        return demands

    def _engines(self, streams: Streams, length: float) -> list[Any]:
        if self.engine == "simpy":
            return [SimpyNetwork(setup, streams, length) for setup in self.setups]
        from sim.engines.network._engine import NetworkEngine

        return [NetworkEngine(setup, streams) for setup in self.setups]

    def run(self, streams: Streams, stretches: Sequence[Stretch], report: Report) -> Rows:
        paths = self.paths(streams)
        engines = self._engines(streams, sum(each.length for each in stretches))
        sums = np.zeros((len(engines), len(paths), self.setups[0].columns))

        def take(blocks: dict[str, Block]) -> None:
            for variant, engine in enumerate(engines):
                sums[variant] += engine.run(blocks)
                report(0.0)
            report(next(iter(blocks.values())).span)

        totals, controls, demands = [], [], 0
        for stretch in stretches:
            demands += self.play(paths, stretch, take)
            totals.append(
                [tally.row(each) for tally, each in zip(self._tallies, sums, strict=True)]
            )
            controls.append(self.pools.sums(paths) if self.pools else np.empty(0))
            sums[:] = 0.0
        return Rows(np.array(totals), np.array(controls), demands)

    def _layout(self, variant: int) -> Layout:
        return network_layout(self.setups[variant], self.by_chance)

    def controls(self, variant: int, measured: float, settled: float) -> list[int]:
        return self.pools.order(measured) if self.pools else []

    def instability(self, variant: int) -> str | None:
        setup = self.setups[variant]
        return _overloaded(setup.network) or _unstable_policy(setup)

    def orders(self, variant: int, streams: Streams, length: float) -> list[tuple[float, ...]]:
        orders: list[tuple[float, ...]] = []

        def note(point: StockPoint, event: str, quantity: float, *_: object) -> None:
            if event == "order":
                place = point.index + len(self.node_plans) * point.regime
                orders.append((point.stock.now, quantity, point.stock.net, place))

        engine = SimpyNetwork(self.setups[variant], streams, length, note)
        self.play(self.paths(streams), Stretch(length), engine.run)
        return orders

    def restarted(self, positions: Floats, side: int) -> "NetworkJob | None":
        starts = [_other_starts(s, positions[:, v, 1:], side) for v, s in enumerate(self.setups)]
        if not any(starts):
            return None
        pairs = zip(self.setups, starts, strict=True)
        return replace(self, setups=[replace(s, setups=s.setups | each) for s, each in pairs])


def _overloaded(network: Network) -> str | None:
    try:
        network.check_stable()
    except ModelError as error:
        return str(error)
    return None


def _unstable_policy(setup: NetworkSetup) -> str | None:
    """A policy's own reason holds where the node must supply all the demand below it."""
    network, losing = setup.network, set[str]()
    for name in reversed(network.downwards):
        if network.nodes[name].shortage == "lost" or losing.intersection(network.below[name]):
            losing.add(name)
        doubtful = name in losing and network.below[name]
        if not doubtful and (reason := setup.setups[name].bound.instability):
            return f"nodes.{name}.{reason}"
    return None


def _other_starts(network: NetworkSetup, positions: Floats, side: int) -> dict[str, Setup]:
    """The nodes that could remember their start, each with another."""
    found = {}
    for place, (name, setup) in enumerate(network.setups.items()):
        node, step = network.network.nodes[name], setup.size_step or 0.0
        if setup.bound.classic and node.shortage != "lost" and not node.suppliers:
            continue
        # What is left over beside whole batches from below could stay for ever.
        spans = (network.setups[each].rules.span for each in network.network.below[name])
        step = next((span for span in spans if span and common_step([span, step]) == step), step)
        lost = node.shortage == "lost" and not network.network.below[name]
        start = other_start(setup.rules.initial, positions[:, place], side, step, lost)
        if start < 0 and (node.demand is None or node.shortage == "lost"):
            start = start % step if step else 0.0
        found[name] = replace(setup, bound=Bound(setup.system.replace(initial_stock=start)))
    return found


def _bind(networks: list[Network]) -> list[dict[str, Bound]]:
    """Each node's policy in each variant, checked. Nodes that are alike share one."""
    known: dict[Hashable, Bound] = {}
    first, variants = networks[0].nodes, []
    for network in networks:
        if network.nodes.keys() != first.keys():
            raise ModelError("should have the same names in every variant", "nodes")
        bounds = {}
        for name, other in first.items():
            node, system = network.nodes[name], network.systems[name]
            if _chance(node) != _chance(other):
                problem = "should have the same demand and outages in every variant"
                raise ModelError(f"{problem}, to share its random numbers", f"nodes.{name}")
            with within(f"nodes.{name}"):
                key = _key(system)
                if key not in known:
                    system.check_runnable()
                    known[key] = Bound(system)
            bounds[name] = known[key]
        for name, below in network.below.items():
            if below and (start := network.initial_stocks[name]) != bounds[name].initial_stock:
                system = bounds[name].system.replace(initial_stock=start)
                bounds[name] = known.setdefault(_key(system), Bound(system))
        variants.append(bounds)
    return variants


def _chance(node: Any) -> Hashable:
    return node.demand, tuple((i, s.up, s.down) for i, s in enumerate(node.suppliers) if s.up)


def _key(system: System) -> Hashable:
    try:
        hash(system)
    except TypeError:  # a user's own policy need not be hashable
        return id(system)
    return system


def _plans(network: Network, variants: list[dict[str, Bound]]) -> dict[str, Layer]:
    """Each node's own plan, which goes by its own policies alone. Like nodes share one."""
    known: dict[Hashable, Layer] = {}
    plans = {}
    for name, node in network.nodes.items():
        bounds = list(dict.fromkeys(each[name] for each in variants))
        levels = frozenset((b.reorder_point, b.levels, b.review_period) for b in bounds)
        if (key := (_chance(node), levels)) not in known:
            if node.demand is None:
                known[key] = with_outages(_NO_EVENTS, node.suppliers)
            else:
                own = Bound(bounds[0].system.replace(demand=node.demand))
                known[key] = shared_plan([own, *bounds[1:]])
        plans[name] = known[key]
    return plans


def _setups(
    networks: list[Network], variants: list[dict[str, Bound]], plans: dict[str, Layer], clock: Clock
) -> list[NetworkSetup]:
    steps = [size_steps(plan) for plan in set(plans.values())]
    sizes = None if None in steps else sorted({size for each in steps for size in each or ()})
    step, known = common_step(sizes or []), dict[tuple[Bound, Layer], Setup]()
    for bounds in variants:
        for name, bound in bounds.items():
            known[bound, plans[name]] = Setup(bound, plans[name], clock, sizes, step)
    columns = max(setup.columns for setup in known.values()) + NODE_COLUMNS
    return [
        NetworkSetup(network, {n: known[b, plans[n]] for n, b in bounds.items()}, clock, columns)
        for network, bounds in zip(networks, variants, strict=True)
    ]


def _clock(plans: dict[str, Layer], bounds: list[Bound], scales: Scales, length: float) -> Clock:
    rate = max(sum(map(event_rate, plans.values())), scales.action_rate)
    delays = {each.lead_time.mean for bound in bounds for each in bound.system.sources}
    return choose_clock(
        joint_plan(plans),
        other_rate=rate,
        queued=max(scales.queued, 4 * min(_NODE_EVENTS, BLOCK_EVENTS) * len(plans)),
        length=length,
        periods={bound.review_period or 0.0 for bound in bounds},
        delays=delays | {bound.system.shelf_life or 0.0 for bound in bounds},
    )


def _probed(make: Callable[[Scales, float], NetworkJob], scales: Scales, longest: float) -> Scales:
    """``scales``, allowing for how often the policies that state no levels order."""
    job = make(scales, longest)
    flow = sum(each.system.demand.mean_rate for each in job.setups[0].setups.values())
    length = 3 * _ENOUGH_ORDERS * len(job.node_plans) / (job.event_rate or 1e6 * flow or 1.0)
    silent = [[not each.bound.levels for each in s.setups.values()] for s in job.setups]
    for _ in range(_ENOUGH_ORDERS):
        job = make(scales, length := min(3 * length, longest))
        totals = job.run(Streams(job.seed, PROBE), [Stretch(length)], lambda time: None).totals
        orders = totals[0, :, ORDERS :: job.setups[0].columns]
        spent = max(job.event_rate * length, orders[:, 0].max()) * len(job.setups)
        own = orders[:, 1:][np.array(silent)]
        if own.min() >= _ENOUGH_ORDERS or spent > _PROBE_EVENTS[job.engine] or length == longest:
            break
    period = length / own[own > 0].min() if own.any() else 0.0
    return slower(scales, period, 0.0, orders[:, 0].max() / length)


def network_job(
    networks: list[Network],
    *,
    seed: int,
    engine: str = "auto",
    horizon: float | None = None,
    warmup: float | None = None,
    tallying: bool = False,
    closed: bool = False,
    steady: bool = True,
) -> NetworkJob:
    """The job for ``networks``, which have the same nodes with the same demand and outages."""
    variants, fixed = _bind(networks), warmup is not None and horizon is not None
    if not fixed and all(map(_overloaded, networks)):  # beside a stable one, the run names it
        networks[0].check_stable()
    plans = _plans(networks[0], variants)
    names = {bound: name for bounds in variants for name, bound in bounds.items()}
    sites = dict.fromkeys((b, plans[name]) for bounds in variants for name, b in bounds.items())
    notes, chosen = list[str](), {choose_engine(engine, [])[0]}
    for bound, name in names.items():
        if not bound.classic:
            try:
                each, faults = choose_engine(engine, [bound])
            except ModelError as error:
                raise ModelError(f"at node '{name}': {error.problem}", error.field) from None
            notes, chosen = notes + faults, chosen | {each}
            reads_clock = bound.decision and "time" in bound.reads and not bound.time_scale
            notes += [CALENDAR] if reads_clock and not horizon else []
    engine = "simpy" if "simpy" in chosen else "compiled"
    notes += (note for bound, plan in sites for note in model_warnings([bound], plan))

    def make(scales: Scales, length: float) -> NetworkJob:
        clock = _clock(plans, list(names), scales, length)
        setups = _setups(networks, variants, plans, clock)
        return NetworkJob(setups, plans, clock, scales, seed, engine, closed)

    scales = network_scales(networks, variants, plans)
    if (steady or not fixed) and not all(bound.levels for bound in names):
        scales = _probed(make, scales, (warmup or 0.0) + horizon if fixed and horizon else math.inf)
    length = horizon + (scales.settle if warmup is None else warmup) if horizon else math.inf
    by_chance = not all(is_deterministic(bound.system, plan) for bound, plan in sites)
    pools = pool_controls(networks[0], plans) if tallying and by_chance else None
    told = tuple(dict.fromkeys(notes))
    return replace(make(scales, length), pools=pools, by_chance=by_chance, notes=told)
