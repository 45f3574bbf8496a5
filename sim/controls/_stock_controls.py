"""Control variates that follow the stock: how much each draw changed what lies ahead.

What lies ahead is split into parts that each depend on one level and one deadline: the position
on its way to the next order, each open order's race against demand, and each batch's race against
its expiry. The tables come from the input laws and the policy's levels, and never from a result.

References
----------
Henderson, S. G. and Glynn, P. W. (2002). Approximating martingales for variance reduction in Markov
process simulation. Mathematics of Operations Research 27, 253-271.
"""

from collections.abc import Callable

import numpy as np

from sim.controls._cycle import Cycle
from sim.controls._kernels import (
    Sums,
    describe_demands,
    follow_cycle,
    follow_deadlines,
    follow_leads,
    list_races,
)
from sim.controls._phase_kernels import follow_phased_cycle, follow_phased_deadlines, list_events
from sim.controls._phases import Phases, PhaseTable
from sim.controls._tables import CONTROLS, CYCLE, ON_ORDER, RISKS, WASTES, Tables
from sim.engines._classic import ClassicEngine, Journal
from sim.engines._rules import LATER, PRIOR
from sim.model import Floats
from sim.paths._path import Block

_FOUR, _EIGHT = (0.0,) * 4, (0.0,) * 8
# Weights of the position before and after an order.
_BEFORE, _AFTER, _CHANGE = (1.0, 0.0), (0.0, 1.0), (1.0, -1.0)
_IS_SHORT, _IS_WASTED = 3, 1  # the channels that hold those chances


class StockControls:
    """Runs a compiled engine that is ``noting``, and keeps one replication's controls."""

    def __init__(self, tables: Tables, engine: ClassicEngine) -> None:
        self._tables, self._engine = tables, engine
        self._open = np.empty((0, PRIOR + 1))  # the orders whose deadlines lie past the last block
        self._visit = 0.0, 0.0  # the start and the regime of the one under way
        self._sums, self._demands = np.zeros(CONTROLS), 0

    def controls(self) -> Floats:
        """Those of the blocks tallied since the last call."""
        sums, rounding = self._sums, self._demands * self._tables.rounding
        sums[np.abs(sums) <= rounding] = 0.0  # rounding alone has no mean of zero
        self._sums, self._demands = np.zeros(CONTROLS), 0
        return sums

    def run(self, block: Block) -> Floats:
        totals, tables = self._engine.run(block), self._tables
        journal = self._engine.journal(block)
        races = np.concatenate((self._open, journal.orders))
        carried = np.empty_like(races)
        count = list_races(races, len(self._open), block.span, tables.beyond, carried)
        self._open = carried[:count]
        if block.tallied:
            self._tally(block, journal, races)
        if tables.phases:
            start, regime = block.switches[[0, 3], -1] if block.switches.size else self._visit
            self._visit = start - block.span, regime
        return totals

    def _events(self, block: Block, phases: Phases, deficits: Floats, depleted: Floats) -> Floats:
        switches = block.switches[:, 0 if block.start else 1 :]  # the first visit follows none
        starts = np.concatenate((self._visit[:1], switches[0], [block.next_switch]))
        regimes = np.concatenate((self._visit[1:], switches[3]))
        demands = block.times, block.sizes, deficits, depleted
        return list_events(phases, demands, starts, regimes, block.span)

    def _tally(self, block: Block, journal: Journal, races: Floats) -> None:
        tables, sums, (deficits, orders) = self._tables, self._sums, journal
        rules, cycle, phases = tables.rules, tables.cycle, tables.phases
        self._demands += len(block.times)
        each_demand, drift = np.zeros((3, len(block.times) + 1)), tables.renewals.drift
        describe_demands(orders, deficits, block.times, block.following, drift, each_demand)
        gaps, depleted, absorbed = each_demand
        follow: Callable[..., Sums] = follow_phased_deadlines if phases else follow_deadlines
        path: tuple[object, ...]
        if phases:
            events = self._events(block, phases, deficits, depleted)
            path = phases, events, LATER * self._engine.instant
        else:
            following = block.following if tables.renewals.memoryless else -1.0
            path = block.times, block.sizes, gaps, depleted, absorbed, following
        each = races, path, rules.top

        if isinstance(cycle, Cycle):
            found = follow_cycle(cycle, deficits, block.sizes, gaps, _EIGHT)
        elif phases and isinstance(cycle, PhaseTable) and tables.after is not None:
            found = follow_phased_cycle(cycle, phases, tables.after, events, _EIGHT)
        else:
            found = follow(cycle, *each, (0.0, rules.period), _AFTER, 0, _EIGHT)
        sums[CYCLE] += found[CYCLE]
        if tables.shortage:
            manner = (_BEFORE, _IS_SHORT) if rules.lost else (_CHANGE, 0)
            sums[RISKS] += follow(tables.shortage, *each, (1.0, 0.0), *manner, _FOUR)
        if tables.waste:
            life = 1.0, rules.shelf_life
            sums[WASTES] += follow(tables.waste, *each, life, _AFTER, _IS_WASTED, _FOUR)[:3]
        if tables.leads:
            risks, waited = follow_leads(*tables.leads, orders, rules.top, _FOUR)
            sums[RISKS] += risks
            sums[ON_ORDER] += waited
