"""The route for the plain period model: one rule, with any number of parameter sets, in step.

The general kernel calls a rule by its address and keeps a table of orders. Here the rule is
compiled into the loop, which is worth its second of compiling.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sim.engines import _lockstep_kernel as lanes
from sim.engines._rules import COLUMNS
from sim.engines._setup import Setup
from sim.model import Floats, beyond_classic
from sim.paths._controls import tally_plain
from sim.paths._path import Block
from sim.paths._plan import Periods
from sim.policies import NotCompiled
from sim.policies._compiled import Packed, compile_once, pack
from sim.policies._interface import Choices

_FEWEST_FOR_VECTORS = 5  # policies, below which one at a time is about as quick
_FEWEST_CLASSIC = 16  # policies, below which the general kernel's start from the cache wins
_LONGEST_LEAD = 1000  # periods, each of which is a row of the pipeline
_NO_MOMENTS = (1.0, 0.0, 0.0, 0.0, 0.0)


class RuleFailed(Exception):
    """A rule raised or gave no quantity. The general engine can say where and why."""


def _fits(argument: object) -> bool:
    """Whether the loop can take it: it calls no other rule, and reads whole numbers in 32 bits."""
    if isinstance(argument, int | np.integer):
        return abs(int(argument)) < 2**31
    return not isinstance(argument, Choices)


def _is_plain(setup: Setup) -> bool:
    """Whether all happens once a period, with one plain supplier and stock that keeps."""
    system, rules, decision = setup.system, setup.rules, setup.bound.decision
    if decision is None or system.shelf_life or rules.lead_time < 0 or setup.plan.drift:
        return False
    lead = rules.lead_time / rules.period
    return (
        all(isinstance(s, Periods) and s.gaps.mean == rules.period for s in setup.plan.sources)
        and bool(setup.plan.sources)
        and math.isclose(lead, round(lead), rel_tol=1e-13)
        and lead <= _LONGEST_LEAD
        and not setup.level_grid.parts
        and setup.bound.reads <= {*lanes.Snapshot._fields}
        and all(map(_fits, decision.arguments))
        and beyond_classic(system, ["per_period", "policy"]) is None
    )


def _aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line, as a vector that straddles two is slow."""
    room = np.empty(values.size + 8)
    start = -room.ctypes.data % 64 // 8
    copy = room[start : start - 8].reshape(values.shape)
    copy[...] = values
    return copy


@dataclass(frozen=True, eq=False)
class Family:
    """Policies that differ in their parameters alone, and their ``places`` among a job's."""

    places: list[int]
    setups: list[Setup]

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.places, self.setups)  # compiled code stays in its own process

    @property
    def width(self) -> int:
        return lanes.LANES if len(self.setups) >= _FEWEST_FOR_VECTORS else 1

    @cached_property
    def packed(self) -> list[Packed]:
        return [pack(each.bound.decision) for each in self.setups if each.bound.decision]

    @cached_property
    def loop(self) -> Any:
        decision = self.setups[0].bound.decision
        assert decision is not None
        return compile_once(lanes.build_loop, decision.rule, self.packed[0].kinds, self.width)

    def _tiles(self, rows: Any) -> Any:
        """A row for each policy, as tiles with a lane for each. The last fills the spare lanes."""
        padded = np.pad(rows, ((0, -len(rows) % self.width), (0, 0)), mode="edge")
        tiles = padded.reshape(len(padded) // self.width, self.width, rows.shape[1])
        return np.ascontiguousarray(tiles.transpose(0, 2, 1))

    @cached_property
    def arguments(self) -> Any:
        return self._tiles(np.array([each.words for each in self.packed]))

    @cached_property
    def start(self) -> Floats:
        rows = np.zeros((len(self.setups), lanes.ROWS))
        for row, rules in zip(rows, (each.rules for each in self.setups), strict=True):
            row[[lanes.TOP, lanes.SPAN, lanes.NET]] = rules.top, rules.span, rules.initial
            row[[lanes.TOLERANCE, lanes.STEP]] = rules.tolerance, rules.step
            row[[lanes.DEFICIT, lanes.OWED]] = rules.top - rules.initial, max(-rules.initial, 0)
        return np.asarray(self._tiles(rows))


def families(setups: Sequence[Setup]) -> list[Family]:
    """Those of ``setups`` that can take this route, grouped by their rule."""
    groups: dict[Hashable, list[int]] = {}
    for place, setup in enumerate(setups):
        if (decision := setup.bound.decision) and _is_plain(setup):
            groups.setdefault((decision.rule, pack(decision).kinds), []).append(place)
    found = []
    for places in groups.values():
        family = Family(places, [setups[place] for place in places])
        if family.setups[0].bound.classic and len(places) < _FEWEST_CLASSIC:
            continue
        try:
            _ = family.loop
        except NotCompiled:  # as when it returns a tuple, which the general kernel takes
            continue
        found.append(family)
    return found


class Lockstep:
    """One replication of a family."""

    def __init__(self, family: Family) -> None:
        self._family, setup = family, family.setups[0]
        self._lost, self._width = setup.rules.lost, family.width
        self._lead = round(setup.rules.lead_time / setup.rules.period)
        self._grid = setup.time_grid(0.0) if "time" in setup.bound.reads else None
        self._states = _aligned(family.start)
        self._pipelines = _aligned(np.zeros((len(self._states), self._lead + 1, self._width)))
        self._addresses = [
            [each.ctypes.data for each in tile]
            for tile in zip(self._states, self._pipelines, family.arguments, strict=True)
        ]
        self._row, self._demanded = 0, 0.0

    def run(self, block: Block) -> Floats:
        times, sizes, width = block.late_times, block.late_sizes, self._width
        clock = times
        if self._grid:
            size, parts, _ = self._grid
            clock = np.floor((block.start + times) * parts / size + 0.5) * size / parts
        shared = self._lead, self._row, self._lost, times, sizes, clock, self._demanded
        self._row = (self._row + len(times)) % max(self._lead, 1)
        rest = max(block.span - max(times[-1], 0.0), 0.0) if len(times) else block.span
        demand = tally_plain(sizes, _NO_MOMENTS)[0]
        totals = np.empty((len(self._family.setups), COLUMNS))
        for tile, addresses in enumerate(self._addresses):
            own = totals[tile * width : (tile + 1) * width]
            try:
                sound = self._family.loop(*addresses, len(own) + -len(own) % 8, *shared)
            except Exception as error:
                raise RuleFailed from error
            if not sound:
                raise RuleFailed
            state, pipeline = self._states[tile], self._pipelines[tile]
            lanes.close_lanes(state, pipeline, self._lost, block.span, rest, demand, own)
        self._demanded += demand
        return totals
