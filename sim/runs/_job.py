"""Everything that a replication needs, in a form that can be sent to another process."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.controls._tables import Tables, make_tables
from sim.controls._watch import Watch
from sim.engines._bank import Bank, bankable
from sim.engines._classic import ClassicEngine
from sim.engines._rules import Rules
from sim.engines._setup import Setup, make_setups
from sim.engines._simpy import SimpyEngine
from sim.engines._site import Site
from sim.model import Floats, Policy, System, period_of
from sim.paths._clock import Clock, choose_clock
from sim.paths._path import Block, Path
from sim.paths._plan import Layer, plan_demand, with_outages
from sim.paths._streams import PROCESS, START, Streams
from sim.policies import Bound
from sim.runs._engines import compiled_engine
from sim.stats._scales import Scales
from sim.stats._stopping import Stage

_FEWEST_FOR_A_BANK = 5  # policies, below which one at a time is quicker
_BATCHES = 20
_MOST_WATCHED = 8  # policies


class Rows(NamedTuple):
    """Raw results: totals by row, policy and column, and controls by row, the path's last."""

    totals: Floats
    controls: Floats
    demands: int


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
class Job:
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
    settle: float  # until the start is forgotten
    tables: dict[int, Tables] = field(default_factory=dict)  # of the policies that are watched

    @property
    def policies(self) -> list[Policy]:
        return [setup.bound.policy for setup in self.setups]

    @cached_property
    def rules(self) -> list[Rules]:
        return [setup.rules for setup in self.setups]

    @cached_property
    def banked(self) -> bool:
        if len(self.setups) < _FEWEST_FOR_A_BANK or len(self.levels) or self.engine != "compiled":
            return False
        classic = all(setup.classic for setup in self.setups)
        return classic and self.plan.only_jumps and bankable(self.rules)

    @property
    def fading(self) -> float:
        """The rate at which past demand stops mattering to the stock, or 0 if it is not used."""
        if len(self.tables) == len(self.setups):
            return 0.0
        lead_time = self.system.sources[0].lead_time.mean
        review = self.setups[0].bound.review_period or 0.0
        # The demand of a period comes at once, so the last of a review's is a whole period away.
        exposure = lead_time + review / 2 + (period_of(self.system.demand) or 0.0)
        return 1 / exposure if exposure else 0.0

    def watched(self) -> "Job":
        """This job, with controls that follow the stock wherever they can be had."""
        if len(self.levels) or self.banked or not self.tallying or len(self.setups) > _MOST_WATCHED:
            return self
        found = {
            index: make_tables(self.plan, each.rules, each.system.lead_time, self.clock.tolerance)
            for index, each in enumerate(self.setups)
            if each.classic
        }
        return replace(self, tables={index: each for index, each in found.items() if each})

    def simpy_engine(
        self, index: int, streams: Streams, length: float
    ) -> tuple[SimpyEngine, list[Site]]:
        engine = SimpyEngine(self.setups[index], streams, length, self.levels)
        sites = []
        for number, process in enumerate(self.system.processes):
            sites.append(Site(engine, streams.child(PROCESS, number).generator()))
            sites[-1]._start(process)
        return engine, sites

    def engines(
        self, streams: Streams, length: float, watches: dict[int, Watch]
    ) -> list[Callable[[Block], Floats]]:
        if self.banked:
            return [Bank(self.rules, self.clock.tolerance).run]
        if self.engine == "simpy":
            return [self.simpy_engine(i, streams, length)[0].run for i in range(len(self.rules))]
        return [
            (watches.get(index) or compiled_engine(setup, streams, self.levels)).run
            for index, setup in enumerate(self.setups)
        ]

    def replicate(
        self, stage: Stage, index: int, report: Callable[[float], None] = lambda time: None
    ) -> Rows:
        """Run one replication. ``report`` is told of the time simulated, and may raise."""
        streams = Streams(self.seed, (stage.number, index))
        warmup, horizon = stage.warmup, stage.horizon
        if stage.jitter:  # triangular: its smooth edges leave no trace of a cycle's phase
            a, b, c, d = streams.child(START).generator().random(4).tolist()
            warmup, horizon = warmup + stage.jitter * (a + b), horizon + stage.blur * (c - d)
        path = Path(self.plan, self.clock, streams, self.fading)
        watches = {
            policy: Watch(
                tables, ClassicEngine(self.setups[policy], streams, self.levels, True), streams
            )
            for policy, tables in self.tables.items()
        }
        engines = self.engines(streams, warmup + horizon, watches)
        batches = _BATCHES if stage.replications == 1 and not stage.exact else 1
        columns = self.setups[0].columns + len(self.levels)
        totals = np.zeros((batches + 1, len(self.setups), columns))
        tallies: list[Watch | Path] = [*watches.values(), path]
        controls, demands = [], 0
        for row, length in enumerate([warmup, *[horizon / batches] * batches]):
            closed, tallying = self.closed and row == batches, self.tallying and row > 0
            for block in path.blocks(length, tallying=tallying, closed=closed):
                if len(engines) == 1:
                    totals[row] += engines[0](block)
                else:
                    for policy, run in enumerate(engines):
                        totals[row, policy] += run(block)
                        report(0.0)
                if self.engine == "simpy":  # a watch's totals are not used, only its controls
                    for watch in watches.values():
                        watch.run(block)
                demands += block.demands
                report(block.span)
            if row:
                controls.append(np.concatenate([each.controls() for each in tallies]))
        return Rows(totals[1:], np.array(controls), demands)

    def replicate_all(self, stage: Stage, indices: range) -> list[Rows]:
        return [self.replicate(stage, index) for index in indices]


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
) -> Job:
    # A bank goes through every demand of the last lead time at the end of each block.
    lead_times = [each.lead_time.mean for each in system.sources]
    banked = plan.jump_rate * lead_times[0] if len(bounds) >= _FEWEST_FOR_A_BANK else 0.0
    clock = choose_clock(
        plan,
        other_rate=scales.action_rate,
        queued=max(scales.queued, banked),
        length=length,
        periods={bound.review_period or 0.0 for bound in bounds},
        delays=(*lead_times, system.shelf_life or 0.0),
    )
    marks = np.array(levels, dtype=np.float64)
    options = engine, marks, tallying, closed, scales.settle
    return Job(system, make_setups(bounds, plan, clock), plan, clock, seed, *options)
