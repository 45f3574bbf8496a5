"""Everything that a replication needs, in a form that can be sent to another process."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sim.controls._tables import Tables, make_tables
from sim.controls._watch import Watch
from sim.engines._bank import Bank, bankable
from sim.engines._compiled import CompiledEngine
from sim.engines._rules import COLUMNS, Rules, make_rules
from sim.engines._simpy import SimpyEngine
from sim.engines._site import Site
from sim.model import CustomPolicy, Floats, Policy, System
from sim.paths._clock import Clock, choose_clock
from sim.paths._path import Block, Path
from sim.paths._plan import Layer, plan_demand
from sim.paths._streams import LEAD_TIMES, PROCESS, START, Draws, Streams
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


def shared_plan(system: System, policies: Sequence[Policy]) -> Layer:
    """One plan for all the policies, with small jumps cut finely enough for each."""
    levels: list[float] = []
    sharp = False
    for policy in policies:
        levels.append(policy.reorder_point or 0.0)
        if not isinstance(policy, CustomPolicy):
            levels += policy.top, policy.span
        sharp |= policy.reorder_point == 0 and policy.review_period is None
    finest = min((abs(level) for level in levels if level), default=math.inf)
    # A level that is all but zero must not cost endless jumps.
    finest = max(finest, 1e-9 * max(map(abs, levels)))
    return plan_demand(system.demand, finest, sharp)


@dataclass(frozen=True, eq=False)
class Job:
    system: System
    policies: list[Policy]
    plan: Layer
    rules: list[Rules]
    clock: Clock
    seed: int
    engine: str
    levels: Floats
    tallying: bool
    closed: bool  # whether the horizon's last instant counts, as a record's does
    settle: float  # until the start is forgotten
    tables: dict[int, Tables] = field(default_factory=dict)  # of the policies that are watched

    @property
    def banked(self) -> bool:
        many = len(self.rules) >= _FEWEST_FOR_A_BANK and not len(self.levels)
        return self.engine == "compiled" and many and self.plan.only_jumps and bankable(self.rules)

    @property
    def fading(self) -> float:
        """The rate at which past demand stops mattering to the stock, or 0 if it is not used."""
        if len(self.tables) == len(self.policies):
            return 0.0
        exposure = self.system.lead_time.mean + (self.policies[0].review_period or 0.0) / 2
        return 1 / exposure if exposure else 0.0

    def watched(self) -> "Job":
        """This job, with controls that follow the stock wherever they can be had."""
        unusual = self.system.processes or len(self.levels) or self.banked
        if unusual or not self.tallying or len(self.policies) > _MOST_WATCHED:
            return self
        found = {
            index: make_tables(self.plan, rules, self.system.lead_time, self.clock.tolerance)
            for index, rules in enumerate(self.rules)
            if not isinstance(self.policies[index], CustomPolicy)
        }
        return replace(self, tables={index: each for index, each in found.items() if each})

    def _leads(self, streams: Streams) -> Draws | None:
        drawn = self.rules[0].lead_time < 0
        return Draws(self.system.lead_time, streams.child(LEAD_TIMES)) if drawn else None

    def simpy_engine(
        self, index: int, streams: Streams, length: float
    ) -> tuple[SimpyEngine, list[Site]]:
        # SimPy's clock is never rebased, so the tolerances must cover its rounding at the end.
        instant = max(self.clock.tolerance, 1e-15 * length)
        rules = self.rules[index]
        rules = rules._replace(
            tolerance=max(rules.tolerance, 1e-15 * length * self.plan.peak_drift)
        )
        engine = SimpyEngine(
            self.policies[index], rules, self.plan.drift, instant, self._leads(streams), self.levels
        )
        engine.uneventful = not (
            self.plan.sources or self.system.processes or rules.shelf_life < math.inf
        )
        sites = []
        for number, process in enumerate(self.system.processes):
            sites.append(Site(engine, streams.child(PROCESS, number).generator()))
            sites[-1]._start(process)
        return engine, sites

    def _compiled_engine(self, index: int, streams: Streams) -> CompiledEngine:
        clock, noting = self.clock.tolerance, index in self.tables
        leads = self._leads(streams)
        return CompiledEngine(self.rules[index], self.plan, clock, leads, self.levels, noting)

    def _engines(
        self, streams: Streams, length: float, watches: dict[int, Watch]
    ) -> list[Callable[[Block], Floats]]:
        if self.banked:
            return [Bank(self.rules, self.clock.tolerance).run]
        if self.engine == "simpy":
            return [self.simpy_engine(i, streams, length)[0].run for i in range(len(self.rules))]
        return [
            (watches.get(index) or self._compiled_engine(index, streams)).run
            for index in range(len(self.rules))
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
            policy: Watch(tables, self._compiled_engine(policy, streams), streams)
            for policy, tables in self.tables.items()
        }
        engines = self._engines(streams, warmup + horizon, watches)
        batches = _BATCHES if stage.replications == 1 and not stage.exact else 1
        totals = np.zeros((batches + 1, len(self.rules), COLUMNS + len(self.levels)))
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
    policies: list[Policy],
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
    banked = plan.jump_rate * system.lead_time.mean if len(policies) >= _FEWEST_FOR_A_BANK else 0.0
    clock = choose_clock(
        plan,
        other_rate=scales.action_rate,
        queued=max(scales.queued, banked),
        length=length,
        periods={policy.review_period or 0.0 for policy in policies},
        delays=(system.lead_time.mean, system.shelf_life or 0.0),
    )
    rules = make_rules(system, policies, plan, clock.tolerance)
    marks = np.array(levels, dtype=np.float64)
    options = engine, marks, tallying, closed, scales.settle
    return Job(system, policies, plan, rules, clock, seed, *options)
