"""Control variates that follow the stock: how much each draw changed what lies ahead.

What lies ahead is split into parts that each depend on one level and one deadline: the position
on its way to the next order, each open order's race against demand, and each batch's race against
its expiry. The tables come from the input laws and the policy's levels, and never from a result.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.engines._compiled import CompiledEngine
from sim.engines._rules import Rules
from sim.model import Distribution, Floats
from sim.paths._controls import linear_need
from sim.paths._path import Block
from sim.paths._plan import Layer
from sim.paths._streams import WATCH, Streams
from sim.stats._cycle import Cycle, continuous_cycle, periodic_cycle
from sim.stats._outlook import Outlook, averager, packed, shortage_outlook, waste_outlook
from sim.stats._pace import Pace, excess, find_pace, tame
from sim.stats._watch_kernels import (
    follow_cycle,
    follow_deadlines,
    follow_leads,
    paced_gaps,
    plain_gaps,
)

_CYCLE, _RISKS, _WASTES, _ON_ORDER, CONTROLS = slice(0, 6), slice(2, 6), slice(6, 8), 8, 9
_FOUR, _EIGHT = (0.0,) * 4, (0.0,) * 8
_CHANGE, _AFTER = (1.0, -1.0), (0.0, 1.0)  # weights of the position before and after an order
_ROUNDING = 1e-13  # of a table's largest value, for each demand
_EPISODES = 300  # expected in a run, before a control that they rule is safe to regress on
_MOST_OPEN = 8  # orders or batches: each costs about as much time as a demand does


class _Leads(NamedTuple):
    """The shortage outlook at the start of a lead time of 0, 1, 2, ... ticks, and its means."""

    excesses: Floats
    table: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    pace: Pace
    rules: Rules
    cycle: Cycle | Outlook
    shortage: Outlook
    waste: Outlook | None
    leads: _Leads | None
    needs: Floats  # the time that a run must measure before each control is safe
    rounding: Floats  # the most that it can add to each control, for each demand

    def usable(self, measured: float) -> list[int]:
        return np.flatnonzero(self.needs <= measured).tolist()


def _lead_tables(lead: Distribution, shortage: Outlook) -> _Leads:
    rows, cells, _ = shortage.gap_means.shape
    levels = shortage.top - shortage.cell * np.arange(cells, dtype=np.float64)
    values = np.array([shortage.at(levels, row * shortage.tick) for row in range(rows)])
    excesses = excess(lead, shortage.tick, rows)
    rises = -np.diff(excesses)[:, None, None] * np.diff(values, axis=0)
    means = values.copy()
    means[:-1] += np.cumsum(rises[::-1], axis=0)[::-1]
    return _Leads(excesses, packed(np.array([values, means])))


def make_tables(plan: Layer, rules: Rules, lead: Distribution, instant: float) -> Tables | None:
    """The tables for one built-in policy, or None where they cannot be made or would not pay."""
    pace = find_pace(plan, instant)
    if pace is None or not tame(lead):
        return None
    periodic, jump = rules.period < math.inf, pace.size_moment(2) / pace.size_moment(1)
    between = max(rules.span / pace.flow, rules.period if periodic else 0.0)
    between = max(between, 0.0 if pace.drift else pace.gaps.mean)
    if lead.mean > _MOST_OPEN * between:
        return None

    longest = float(lead.quantile(0.998)) if lead.variance else lead.mean
    time = longest or 1e-6 * pace.gaps.mean
    reach = pace.flow * time + 4 * (pace.spread(time) + jump)
    point = max(rules.top - rules.span, 0.0)
    shortage = shortage_outlook(pace, max(min(rules.top, point + reach), reach / 50), time)
    leads = _lead_tables(lead, shortage) if lead.variance else None

    def risk(levels: Floats) -> Floats:
        if leads is None:
            return shortage.at(levels, time)
        rows = len(leads.excesses)
        chances = averager(leads.excesses, 1, onward=False)[0]
        each = [shortage.at(levels, row * shortage.tick) for row in range(rows)]
        return np.tensordot(chances, each, 1)

    cycle, rates = (periodic_cycle if periodic else continuous_cycle)(pace, rules, risk)
    episodes = np.zeros(CONTROLS)  # in a unit of time
    episodes[_CYCLE] = orders = rates[0]
    # Where nearly every chance to order is taken, it is the missed ones that move these.
    if periodic:
        episodes[0] = min(orders, 1 / rules.period - orders)
    elif not pace.drift:
        episodes[:2] = min(orders, 1 / pace.gaps.mean - orders)
    episodes[_RISKS] = rates[5]
    episodes[_ON_ORDER] = orders if leads else 0.0
    waste, life = None, lead.mean + rules.shelf_life
    if life <= _MOST_OPEN * between and rules.top > 0:
        waste = waste_outlook(pace, rules.top, life)
        episodes[_WASTES] = orders * waste.at(np.array([rules.top]), life)[0, 1]
    draws = linear_need((1.0, pace.size_moment(1), pace.size_moment(2) * 1.01))
    needs = np.maximum(_EPISODES / np.maximum(episodes, 1e-300), draws * pace.gaps.mean)
    largest = np.zeros(CONTROLS)
    for each, slots in ((cycle, _CYCLE), (shortage, _RISKS), (waste, _WASTES)):
        if each:
            largest[slots] += sum(
                np.abs(table).reshape(-1, table.shape[-1]).max(axis=0)[: slots.stop - slots.start]
                for table in (each.landed, each.waited)
            )
    return Tables(pace, rules, cycle, shortage, waste, leads, needs, _ROUNDING * largest)


class Watch:
    """Runs a compiled engine that is ``noting``, and keeps one replication's controls."""

    def __init__(self, tables: Tables, engine: CompiledEngine, streams: Streams) -> None:
        self._tables, self._engine, self._regime = tables, engine, 0
        self._rng = streams.child(WATCH).generator() if len(tables.pace.shares) > 1 else None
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
        pace, rules, cycle = tables.pace, tables.rules, tables.cycle
        regimes = np.zeros(len(block.times), np.uint8)
        if self._rng:
            clock = block.switches, pace.speeds, self._regime, block.span
            gaps = paced_gaps(block.times, *clock, regimes)
            gaps[-1:] += self._rng.exponential(pace.gaps.mean)  # the rest of it, as good as any
        else:
            gaps = plain_gaps(block.times, block.following)
        following = block.following if pace.memoryless and not self._rng else -1.0
        path = block.times, block.sizes, gaps, regimes, following
        self._demands += len(gaps)
        orders = journal.orders, path, rules.top

        if isinstance(cycle, Outlook):
            sums[_CYCLE] += follow_deadlines(cycle, *orders, (0.0, rules.period), _AFTER, _EIGHT)[
                :6
            ]
        else:
            sums[_CYCLE] += follow_cycle(cycle, journal.falls, *path[1:4], _EIGHT)[:6]
        if rules.lead_time:
            sums[_RISKS] += follow_deadlines(tables.shortage, *orders, (1.0, 0.0), _CHANGE, _FOUR)
        if tables.waste:
            life = 1.0, rules.shelf_life
            sums[_WASTES] += follow_deadlines(tables.waste, *orders, life, _AFTER, _FOUR)[:2]
        if leads := tables.leads:
            risks, waited = follow_leads(tables.shortage, journal.orders, rules.top, *leads, _FOUR)
            sums[_RISKS] += risks
            sums[_ON_ORDER] += waited
