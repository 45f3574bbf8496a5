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
from typing import Any

import numpy as np

from sim.controls._cycle import Cycle
from sim.controls._kernels import (
    Sums,
    carry_over,
    follow_cycle,
    follow_deadlines,
    follow_leads,
    plain_gaps,
)
from sim.controls._phase_kernels import follow_phased_cycle, follow_phased_deadlines, list_events
from sim.controls._phases import Phases
from sim.controls._tables import CONTROLS, CYCLE, ON_ORDER, RISKS, WASTES, Tables
from sim.engines._classic import ClassicEngine
from sim.engines._rules import BEHIND, LATER
from sim.model import Floats
from sim.paths._path import Block

_FOUR, _EIGHT = (0.0,) * 4, (0.0,) * 8
# Weights of the position before and after an order.
_BEFORE, _AFTER, _CHANGE = (1.0, 0.0), (0.0, 1.0), (1.0, -1.0)


class StockControls:
    """Runs a compiled engine that is ``noting``, and keeps one replication's controls."""

    def __init__(self, tables: Tables, engine: ClassicEngine) -> None:
        self._tables, self._engine = tables, engine
        self._open = np.empty((0, BEHIND + 1))  # the orders whose deadlines lie past the last block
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
        deficits, fresh = self._engine.journal(block)
        orders, self._open = carry_over(self._open, fresh, block.sizes, block.span, tables.beyond)
        if block.tallied:
            self._tally(block, deficits, orders)
            if tables.leads:
                risks, waited = follow_leads(*tables.leads, fresh, tables.rules.top, _FOUR)
                self._sums[RISKS] += risks
                self._sums[ON_ORDER] += waited
        if tables.phases:
            start, regime = block.switches[[0, 3], -1] if block.switches.size else self._visit
            self._visit = start - block.span, regime
        return totals

    def _events(self, block: Block, phases: Phases, deficits: Floats) -> Floats:
        switches = block.switches[:, 0 if block.start else 1 :]  # the first visit follows none
        starts = np.concatenate((self._visit[:1], switches[0], [block.next_switch]))
        regimes = np.concatenate((self._visit[1:], switches[3]))
        return list_events(phases, block.times, block.sizes, deficits, starts, regimes, block.span)

    def _tally(self, block: Block, deficits: Floats, journal: Floats) -> None:
        tables, sums = self._tables, self._sums
        rules, cycle, phases = tables.rules, tables.cycle, tables.phases
        self._demands += len(block.times)
        follow: Callable[..., Sums]
        path: tuple[Any, ...]
        if phases:
            events = self._events(block, phases, deficits)
            follow, path = follow_phased_deadlines, (phases, events, LATER * self._engine.instant)
        else:
            gaps = plain_gaps(block.times, block.following)
            following = block.following if tables.renewals.memoryless else -1.0
            follow, path = follow_deadlines, (block.times, block.sizes, gaps, following)
        orders = journal, path, rules.top

        if isinstance(cycle, Cycle):
            found = follow_cycle(cycle, deficits, block.sizes, gaps, _EIGHT)
        elif phases and tables.after is not None:
            found = follow_phased_cycle(cycle, phases, tables.after, events, _EIGHT)
        else:
            found = follow(cycle, *orders, (0.0, rules.period), _AFTER, _EIGHT)
        sums[CYCLE] += found[CYCLE]
        if tables.shortage:
            weights = _BEFORE if rules.lost else _CHANGE
            sums[RISKS] += follow(tables.shortage, *orders, (1.0, 0.0), weights, _FOUR)
        if tables.waste:
            sums[WASTES] += follow(tables.waste, *orders, (1.0, rules.shelf_life), _AFTER, _FOUR)[
                :3
            ]
