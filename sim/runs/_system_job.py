"""Everything that a replication needs, in a form that can be sent to another process."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sim.controls._stock_controls import StockControls
from sim.controls._tables import CONTROLS, Tables, make_tables
from sim.engines._classic import ClassicEngine
from sim.engines._lockstep import Family, Lockstep, RuleFailed, families
from sim.engines._many import ManyPolicies, vectorisable
from sim.engines._rules import Rules
from sim.engines._setup import Setup, make_setups
from sim.engines._simpy import SimpyEngine
from sim.engines._site import Site
from sim.model import Floats, ModelError, Policy, System, check_stable
from sim.paths._clock import Clock, choose_clock, event_rate
from sim.paths._controls import control_order, fading_rate
from sim.paths._path import Block, Path
from sim.paths._plan import Layer, plan_demand, with_outages
from sim.paths._streams import PROCESS, Streams
from sim.policies import Bound
from sim.runs._engines import compiled_engine
from sim.runs._job import Job, Report, Rows, Stretch
from sim.stats._layout import Layout
from sim.stats._metrics import metrics_of
from sim.stats._rare import episodes, rarities
from sim.stats._scales import Scales, forgets_its_start
from sim.stats._starts import other_start

_FEWEST_VECTORISED = 5  # policies, below which one at a time is quicker
_MOST_CONTROLLED = 8  # policies
_IN_ONE_PASS = 16  # policies, which together cost about as much as one by itself
_IN_LOCKSTEP = 6  # policies, likewise


def shared_plan(bounds: Sequence[Bound]) -> Layer:
    """One plan for all the policies, with small jumps cut finely enough for each."""
    levels: list[float] = []
    sharp, system = False, bounds[0].system
    for bound in bounds:
        levels += bound.reorder_point or 0.0, *(bound.levels or ())
        sharp |= bound.reorder_point == 0 and bound.review_period is None
    finest = min((abs(level) for level in levels if level), default=math.inf)
    # A level that is all but zero must not cost endless jumps.
    finest = max(finest, 1e-9 * max(map(abs, levels)))
    return with_outages(plan_demand(system.demand, finest, sharp), system.suppliers)


@dataclass(frozen=True, eq=False)
class SystemJob(Job):
    """``system`` is as the user gave it, and each of ``setups`` has it with one policy."""

    system: System
    setups: list[Setup]
    plan: Layer
    clock: Clock
    seed: int
    engine: str
    levels: Floats
    tallying: bool
    closed: bool  # whether the horizon's last instant counts, as a record's does
    scales: Scales
    event_rate: float
    by_chance: bool = True
    inlining: bool = True  # whether a rule may be compiled into the loop
    notes: tuple[str, ...] = ()
    tables: dict[int, Tables] = field(default_factory=dict)  # by policy, for the stock's controls

    @property
    def policies(self) -> list[Policy]:
        return [setup.bound.policy for setup in self.setups]

    @cached_property
    def variants(self) -> list[System]:
        own = self.system.policy
        return [self.system if p is own else self.system.replace(policy=p) for p in self.policies]

    @property
    def passes(self) -> float:
        if self.vectorised:
            return max(1.0, len(self.setups) / _IN_ONE_PASS)
        shared = sum(len(family.places) for family in self.families if family.width > 1)
        return max(1.0, len(self.setups) - shared + shared / _IN_LOCKSTEP)

    @property
    def plans(self) -> list[Layer]:
        return [self.plan]

    def sites(self, variant: int) -> list[Setup]:
        return [self.setups[variant]]

    def instability(self, variant: int) -> str | None:
        try:
            check_stable(self.setups[variant].system)
        except ModelError as error:
            return str(error)
        return self.setups[variant].bound.instability

    def _layout(self, variant: int) -> Layout:
        setup, chance = self.setups[variant], self.by_chance
        return Layout(
            metrics_of(setup.bound),
            {"": 0},
            episodes(setup.bound, self.plan) if chance else {},
            setup.rules.tolerance,
            range(setup.columns, setup.columns + len(self.levels)),
            rarities(setup.bound, self.plan) if chance else (),
        )

    def controls(self, variant: int, measured: float, settled: float) -> list[int]:
        measured *= self.tallying
        first = CONTROLS * len(self.tables)
        order = [first + slot for slot in control_order(self.plan, measured, self.fading)]
        if variant in self.tables:
            first = CONTROLS * list(self.tables).index(variant)
            order[2:2] = [first + slot for slot in self.tables[variant].usable(measured * settled)]
        return order

    def restarted(self, positions: Floats, side: int) -> "SystemJob | None":
        setups = list(self.setups)
        for index, setup in enumerate(setups):
            initial, lost = setup.rules.initial, setup.rules.lost
            other = other_start(initial, positions[:, index], side, setup.size_step or 0.0, lost)
            if abs(other - initial) > setup.rules.tolerance and not forgets_its_start(setup.bound):
                bound = Bound(setup.system.replace(initial_stock=other))
                setups[index] = replace(setup, bound=bound)
        if setups == self.setups:
            return None
        return replace(self, setups=setups, tables={}, tallying=False)

    @cached_property
    def rules(self) -> list[Rules]:
        return [setup.rules for setup in self.setups]

    @cached_property
    def vectorised(self) -> bool:
        if len(self.setups) < _FEWEST_VECTORISED or len(self.levels) or self.engine != "compiled":
            return False
        classic = all(setup.classic for setup in self.setups)
        return classic and self.plan.only_jumps and vectorisable(self.rules)

    @cached_property
    def families(self) -> list[Family]:
        usable = self.inlining and self.engine == "compiled" and not len(self.levels)
        return families(self.setups) if usable else []

    @cached_property
    def fading(self) -> float:
        """The rate at which past demand stops mattering to the stock, or 0 if it is not used."""
        return fading_rate(self.setups[0].system) if len(self.tables) < len(self.setups) else 0.0

    def with_stock_controls(self) -> "SystemJob":
        """This job, with controls that follow the stock wherever they can be had."""
        if (
            len(self.levels)
            or self.vectorised
            or not self.tallying
            or len(self.setups) > _MOST_CONTROLLED
        ):
            return self
        found = {
            index: make_tables(self.plan, each.rules, each.system.lead_time, self.clock.tolerance)
            for index, each in enumerate(self.setups)
            if each.classic
        }
        tables = {index: each for index, each in found.items() if each}
        horizon = max((each.horizon(self.event_rate) for each in tables.values()), default=0.0)
        scales = replace(self.scales, horizon=max(self.scales.horizon, horizon))
        return replace(self, tables=tables, scales=scales)

    def simpy_engine(
        self, index: int, streams: Streams, length: float
    ) -> tuple[SimpyEngine, list[Site]]:
        engine = SimpyEngine(self.setups[index], streams, length, self.levels)
        sites = []
        for number, process in enumerate(self.system.processes):
            sites.append(Site(engine, streams.child(PROCESS, number).generator()))
            sites[-1]._start(process)
        return engine, sites

    def orders(self, variant: int, streams: Streams, length: float) -> list[tuple[float, ...]]:
        return self.logged(self.simpy_engine(variant, streams, length)[0], streams, length)

    def logged(
        self, engine: SimpyEngine, streams: Streams, length: float
    ) -> list[tuple[float, ...]]:
        """The `orders` of a given ``engine``."""
        stock, orders = engine.stock, list[tuple[float, ...]]()

        def note(event: str, quantity: float, *_: object) -> None:
            if event == "order":
                orders.append((stock.now, quantity, stock.net, engine.regime))

        engine.log = note
        for block in Path(self.plan, self.clock, streams).blocks(length):
            engine.run(block)
        return orders

    def engines(
        self, streams: Streams, length: float, followers: dict[int, StockControls]
    ) -> list[tuple[int | slice | list[int], Callable[[Block], Floats]]]:
        """What gives a block's totals, each with the places of the policies that it runs."""
        count = len(self.setups)
        if self.vectorised:
            return [(slice(count), ManyPolicies(self.rules, self.clock.tolerance).run)]
        if self.engine == "simpy":
            return [(i, self.simpy_engine(i, streams, length)[0].run) for i in range(count)]
        if self.families and len(self.families[0].places) == count:
            return [(slice(count), Lockstep(self.families[0]).run)]
        if len(followers) == count:
            return [(index, follower.run) for index, follower in followers.items()]
        alone = set(range(count)).difference(*(family.places for family in self.families))
        return [
            *((family.places, Lockstep(family).run) for family in self.families),
            *(
                (i, (followers.get(i) or compiled_engine(self.setups[i], streams, self.levels)).run)
                for i in sorted(alone)
            ),
        ]

    def run(self, streams: Streams, stretches: Sequence[Stretch], report: Report) -> Rows:
        try:
            return self._run(streams, stretches, report)
        except RuleFailed:  # again on the general engine, which names the time and the state
            return replace(self, inlining=False)._run(streams, stretches, report)

    def _run(self, streams: Streams, stretches: Sequence[Stretch], report: Report) -> Rows:
        whole = sum(each.length for each in stretches)
        path = Path(self.plan, self.clock, streams, self.fading, whole)
        followers = {
            policy: StockControls(
                tables, ClassicEngine(self.setups[policy], streams, self.levels, True)
            )
            for policy, tables in self.tables.items()
        }
        engines = self.engines(streams, whole, followers)
        columns = self.setups[0].columns + len(self.levels)
        totals = np.zeros((len(stretches), len(self.setups), columns))
        tallies: list[StockControls | Path] = [*followers.values(), path]
        controls, demands = [], 0
        for row, (length, tallied, last) in enumerate(stretches):
            tallying = self.tallying and tallied
            for block in path.blocks(length, tallying=tallying, closed=self.closed and last):
                for places, run in engines:
                    totals[row, places] += run(block)
                    if len(engines) > 1:
                        report(0.0)
                if self.engine == "simpy":  # their totals are not used, only their controls
                    for follower in followers.values():
                        follower.run(block)
                demands += block.demands
                report(block.span)
            if tallied:
                controls.append(np.concatenate([each.controls() for each in tallies]))
        untallied = [np.zeros(len(controls[0]))] * (len(stretches) - len(controls))
        return Rows(totals, np.array(untallied + controls), demands)


def make_job(
    system: System,
    bounds: list[Bound],
    plan: Layer,
    scales: Scales,
    *,
    seed: int,
    length: float = math.inf,
    engine: str = "simpy",
    levels: Sequence[float] = (),
    tallying: bool = False,
    closed: bool = False,
) -> SystemJob:
    # The route for many policies goes through the last lead time's demands at each block's end.
    lead_times = [each.lead_time.mean for each in system.sources]
    vectorised = plan.jump_rate * lead_times[0] if len(bounds) >= _FEWEST_VECTORISED else 0.0
    clock = choose_clock(
        plan,
        other_rate=scales.action_rate,
        queued=max(scales.queued, vectorised),
        length=length,
        periods={bound.review_period or 0.0 for bound in bounds},
        delays=(*lead_times, system.shelf_life or 0.0),
    )
    marks = np.array(levels, dtype=np.float64)
    options = engine, marks, tallying, closed, scales, event_rate(plan)
    return SystemJob(system, make_setups(bounds, plan, clock), plan, clock, seed, *options)
