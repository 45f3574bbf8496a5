"""Control variates that follow the stock: how much each draw changed what lies ahead.

What lies ahead is split into parts that each depend on one level and one deadline: the position
on its way to the next order, each open order's race against demand, and each batch's race against
its expiry. The tables come from the input laws and the policy's levels, and never from a result.

References
----------
Henderson, S. G. and Glynn, P. W. (2002). Approximating martingales for variance reduction in Markov
process simulation. Mathematics of Operations Research 27, 253-271.
"""

import numpy as np

from sim.controls._cost_to_go import CostToGo
from sim.controls._kernels import (
    follow_cycle,
    follow_deadlines,
    follow_leads,
    plain_gaps,
    rescaled_gaps,
)
from sim.controls._tables import CONTROLS, CYCLE, ON_ORDER, RISKS, WASTES, Tables
from sim.engines._classic import ClassicEngine
from sim.model import Floats
from sim.paths._path import Block
from sim.paths._streams import CONTROL, Streams

_FOUR, _EIGHT = (0.0,) * 4, (0.0,) * 8
# Weights of the position before and after an order.
_BEFORE, _AFTER, _CHANGE = (1.0, 0.0), (0.0, 1.0), (1.0, -1.0)


class StockControls:
    """Runs a compiled engine that is ``noting``, and keeps one replication's controls."""

    def __init__(self, tables: Tables, engine: ClassicEngine, streams: Streams) -> None:
        self._tables, self._engine, self._regime = tables, engine, 0
        self._rng = streams.child(CONTROL).generator() if len(tables.renewals.shares) > 1 else None
        self._sums, self._demands = np.zeros(CONTROLS), 0

    def controls(self) -> Floats:
        """Those of the blocks tallied since the last call."""
        sums, rounding = self._sums, self._demands * self._tables.rounding
        sums[np.abs(sums) <= rounding] = 0.0  # rounding alone has no mean of zero
        self._sums, self._demands = np.zeros(CONTROLS), 0
        return sums

    def run(self, block: Block) -> Floats:
        totals = self._engine.run(block)
        if block.tallied:
            self._tally(block)
        if block.switches.size:
            self._regime = int(block.switches[3, -1])
        return totals

    def _tally(self, block: Block) -> None:
        """A race that is open at the block's end is dropped there, which keeps the mean at zero."""
        tables, sums, journal = self._tables, self._sums, self._engine.journal(block)
        renewals, rules, cycle = tables.renewals, tables.rules, tables.cycle
        regimes = np.zeros(len(block.times), np.uint8)
        if self._rng:
            clock = block.switches, renewals.speeds, self._regime, block.span
            gaps = rescaled_gaps(block.times, *clock, regimes)
            gaps[-1:] += self._rng.exponential(renewals.gaps.mean)  # the rest of it, as good as any
        else:
            gaps = plain_gaps(block.times, block.following)
        following = block.following if renewals.memoryless and not self._rng else -1.0
        path = block.times, block.sizes, gaps, regimes, following
        self._demands += len(gaps)
        orders = journal.orders, path, rules.top

        if isinstance(cycle, CostToGo):
            found = follow_deadlines(cycle, *orders, (0.0, rules.period), _AFTER, _EIGHT)
        else:
            found = follow_cycle(cycle, journal.deficits, block.sizes, gaps, regimes, _EIGHT)
        sums[CYCLE] += found[CYCLE]
        if rules.lead_time:
            weights = _BEFORE if rules.lost else _CHANGE
            sums[RISKS] += follow_deadlines(tables.shortage, *orders, (1.0, 0.0), weights, _FOUR)
        if tables.waste:
            life = 1.0, rules.shelf_life
            sums[WASTES] += follow_deadlines(tables.waste, *orders, life, _AFTER, _FOUR)[:2]
        if leads := tables.leads:
            risks, waited = follow_leads(tables.shortage, journal.orders, rules.top, *leads, _FOUR)
            sums[RISKS] += risks
            sums[ON_ORDER] += waited
