"""The fast route for classic systems: it keeps its kernels' state from block to block."""

import math
from typing import NamedTuple

import numpy as np

from sim.engines import _classic_kernel as slot
from sim.engines._classic_kernel import rebase_queue, run_block
from sim.engines._jump_kernel import note_orders, run_jumps
from sim.engines._rules import COLUMNS, LATER, POSITION, PRIOR, TIME
from sim.engines._setup import Setup
from sim.model import Floats
from sim.paths._path import Block
from sim.paths._streams import Streams

_NO_LEADS = np.empty(0)


class Journal(NamedTuple):
    """What happened in a block: the deficit that each demand found, and the orders."""

    deficits: Floats
    orders: Floats


class ClassicEngine:
    def __init__(self, setup: Setup, streams: Streams, levels: Floats, noting: bool = False):
        assert setup.classic
        rules, plan, instant = setup.rules, setup.plan, setup.clock.tolerance
        self._rules, self.instant = rules, instant
        self._leads = setup.supply_draws(streams)[0][0]
        continuous = rules.period == math.inf and rules.lead_time > LATER * instant
        self._quick = plan.only_jumps and rules.simple and continuous and not len(levels)
        self._levels = levels + rules.tolerance
        self._pipeline, self._shelf = np.empty((1024, 2)), np.empty((64, 2))
        self._state, self._cursors = np.zeros(10), np.zeros(9, np.int64)
        self._deficits, self._orders = np.empty(0), np.empty((0, PRIOR + 1))
        self._noting = noting
        self._state[[slot.NET, slot.DEFICIT, slot.DRIFT]] = (
            rules.initial,
            rules.top - rules.initial,
            plan.drift,
        )
        if rules.shelf_life < math.inf and rules.initial > 0:
            self._shelf[0] = rules.shelf_life, rules.initial
            self._state[slot.SHELVED], self._cursors[slot.NEWEST] = rules.initial, 1

    def run(self, block: Block) -> Floats:
        totals = np.zeros(COLUMNS + len(self._levels))
        if len(self._deficits) <= len(block.times):
            self._deficits = np.empty(len(block.times) * 9 // 8 + 64)
            self._orders = np.empty((len(self._deficits) * self._noting, PRIOR + 1))
        (self._run_jumps if self._quick else self._run_general)(block, totals)
        totals[TIME] = block.span
        totals[POSITION] += self._rules.top * block.span
        self._rebase(block)
        return totals

    def journal(self, block: Block) -> Journal:
        """The journal of the block just run, if the engine is ``noting``."""
        deficits, count = self._deficits[: len(block.times)], self._cursors[slot.NOTED]
        if self._quick:
            count = note_orders(self._rules, block.times, block.sizes, deficits, self._orders)
        return Journal(deficits, self._orders[:count])

    def _run_jumps(self, block: Block, totals: Floats) -> None:
        waiting = self._pipeline[: self._cursors[slot.TAIL]]
        if len(self._pipeline) < (room := len(waiting) + len(block.times) + 2):
            self._pipeline = np.empty((room * 3 // 2, 2))
            self._pipeline[: len(waiting)] = waiting
        bounds = block.span, block.limit, self.instant
        stock = self._pipeline, self._deficits, self._state
        run_jumps(self._rules, block.times, block.sizes, *bounds, *stock, self._cursors, totals)

    def _run_general(self, block: Block, totals: Floats) -> None:
        cursors, finished, wanted = self._cursors, False, 256
        cursors[slot.EVENT] = cursors[slot.CHANGE] = cursors[slot.NOTED] = 0
        while not finished:
            finished = run_block(
                self._rules,
                block.times,
                block.sizes,
                block.switches,
                block.span,
                block.limit,
                self.instant,
                self._leads.peek(wanted) if self._leads else _NO_LEADS,
                self._levels,
                self._pipeline,
                self._shelf,
                self._deficits,
                self._orders,
                self._state,
                cursors,
                totals,
            )
            if self._leads:
                self._leads.take(int(cursors[slot.LEAD]))
                cursors[slot.LEAD], wanted = 0, 4096
            if cursors[slot.TAIL] == len(self._pipeline):
                self._pipeline = np.concatenate((self._pipeline, np.empty_like(self._pipeline)))
            if cursors[slot.NOTED] == len(self._orders):
                self._orders = np.concatenate((self._orders, np.empty_like(self._orders)))
            if cursors[slot.NEWEST] == len(self._shelf):
                self._shelf = np.concatenate((self._shelf, np.empty((4096 + len(self._shelf), 2))))

    def _rebase(self, block: Block) -> None:
        """Move to the next block's clock, and clear the rounding that has built up."""
        rules, state, cursors = self._rules, self._state, self._cursors
        head, tail, oldest, newest = cursors[slot.HEAD :].tolist()
        on_order = rebase_queue(self._pipeline, head, tail, block.span)
        if newest:
            state[slot.SHELVED] = rebase_queue(self._shelf, oldest, newest, block.span)
        cursors[slot.HEAD :] = 0, tail - head, 0, newest - oldest
        state[slot.NOW] = 0.0
        state[slot.LAST_DUE] -= block.span
        state[slot.FIRST_REVIEW] = block.rebase(float(state[slot.FIRST_REVIEW]))
        deficit = float(state[slot.DEFICIT])
        if rules.step and abs(math.remainder(deficit, rules.step)) <= rules.tolerance:
            deficit = state[slot.DEFICIT] = round(deficit / rules.step) * rules.step
        state[slot.NET] = rules.top - deficit - on_order
