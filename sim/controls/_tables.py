"""All the tables that one policy's stock is followed with, and when each control is safe."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sim.controls._cost_to_go import (
    CostToGo,
    averager,
    packed,
    recurse_back,
    shortage_race,
    waste_race,
)
from sim.controls._cycle import Cycle, continuous_cycle, periodic_cycle
from sim.controls._phases import (
    Indices,
    Phases,
    PhaseTable,
    make_chain,
    phase_at,
    phased_cycle,
    phased_to_go,
)
from sim.controls._renewals import Renewals, as_renewals, excess, tame
from sim.engines._rules import Rules
from sim.model import Distribution, Floats
from sim.paths._plan import Layer

# Slots of the controls. The cycle's are orders, the deficit, and the risks of a shortage.
CYCLE, RISKS, WASTES, ON_ORDER, CONTROLS = slice(0, 6), slice(2, 6), slice(6, 9), 9, 10
_ORDERS, _DEFICIT, _SHORT_CYCLES = 0, 1, 5
_ROUNDING = 1e-13  # of a table's largest value
_EPISODES = 300  # expected in a run, before a control that they rule is safe to regress on
# Events in a replication. In fewer than the first, what the controls leave is mostly the noise of
# its two ends. Up to the second, they cost less than to set it up.
_EVENTS, _FIRST_REPLICATIONS = (2500, 8000), 48
_MOST_OPEN = 8  # orders or batches: each costs about as much time as a demand does
_FINEST = 1e-5  # of a gap or a size: on a finer grid, the means would be mostly rounding

Table = Cycle | CostToGo | PhaseTable


class Leads(NamedTuple):
    """The shortage to come, at the start of a lead time of 0, 1, 2, ... ticks, and its means."""

    to_go: CostToGo
    excesses: Floats
    table: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    renewals: Renewals
    rules: Rules
    phases: Phases | None  # with regimes, where the next three are each a `PhaseTable`
    cycle: Table
    shortage: Table | None
    waste: Table | None
    after: Indices | None  # the deficit after a review in each phase, if review is continuous
    leads: Leads | None
    episodes: Floats  # that move each control, in a unit of time in the long run
    rounding: Floats  # the most that it can add to each control, for each demand

    @cached_property
    def beyond(self) -> float:
        """How far past its delivery an order or a review is followed, at most."""
        period = self.rules.period if self.rules.period < math.inf else 0.0
        return max(period, self.rules.shelf_life if self.waste else 0.0)

    def horizon(self, event_rate: float) -> float:
        """The least that a replication should measure: for all controls that can soon be used."""
        least, most = (events / event_rate for events in _EVENTS)
        needed = _EPISODES / _FIRST_REPLICATIONS / self.episodes[self.episodes > 0] * 1.01
        return float(needed[needed <= most].max(initial=least))

    def usable(self, measured: float) -> list[int]:
        """The controls that so much time, with the start forgotten, makes safe to use."""
        return np.flatnonzero(self.episodes * measured >= _EPISODES).tolist()


def _lead_tables(lead: Distribution, shortage: CostToGo) -> Leads:
    rows, cells, _ = shortage.gap_means.shape
    levels = shortage.top - shortage.cell * np.arange(cells, dtype=np.float64)
    values = np.array([shortage.at(levels, row * shortage.tick) for row in range(rows)])
    excesses = excess(lead, shortage.tick, rows)
    rises = -np.diff(excesses)[:, None, None] * np.diff(values, axis=0)
    means = values.copy()
    means[:-1] += np.cumsum(rises[::-1], axis=0)[::-1]
    return Leads(shortage, excesses, packed(np.array([values, means])))


def _episodes(renewals: Renewals, rules: Rules, rates: Floats, waste_chances: Floats) -> Floats:
    episodes, orders = np.zeros(CONTROLS), rates[_ORDERS]
    episodes[CYCLE], episodes[RISKS] = orders, rates[_SHORT_CYCLES]
    episodes[WASTES], episodes[ON_ORDER] = orders * waste_chances, orders * (rules.lead_time < 0)
    # Where nearly every chance to order is taken, it is the missed ones that count.
    if rules.period < math.inf:
        episodes[_ORDERS] = min(orders, 1 / rules.period - orders)
    elif not renewals.drift:
        episodes[[_ORDERS, _DEFICIT]] = min(orders, 1 / renewals.gaps.mean - orders)
    large_demands = renewals.size_moments[1] ** 2 / renewals.size_moments[2] / renewals.gaps.mean
    return np.minimum(episodes, large_demands)


def _rounding(*parts: tuple[Table | None, slice]) -> Floats:
    largest = np.zeros(CONTROLS)
    for part, slots in parts:
        if part:
            tables = [part.values] if isinstance(part, PhaseTable) else [part.landed, part.waited]
            for table in tables:
                values = np.abs(table).reshape(-1, table.shape[-1]).T.copy().max(axis=1)
                largest[slots] += values[: slots.stop - slots.start]
    return _ROUNDING * largest


def _tables(renewals: Renewals, rules: Rules, lead: Distribution, between: float) -> Tables:
    jump, briefest = (
        renewals.jump,
        _FINEST * renewals.gaps.mean,
    )
    time = max(float(lead.quantile(0.998)) if lead.variance else lead.mean, briefest)
    reach = renewals.flow * time + 4 * (renewals.spread(time) + jump)
    highest = min(rules.top, max(rules.top - rules.span, 0.0) + reach)
    race = shortage_race(renewals, max(highest, reach / 50), time)
    chain = make_chain(renewals) if renewals.modulated else None
    mixed = recurse_back(renewals, *race)
    leads = _lead_tables(lead, mixed) if lead.variance else None

    def risk(levels: Floats) -> Floats:
        if leads is None:
            return mixed.at(levels, time)
        chances = averager(leads.excesses, 1, onward=False)[0]
        each = [mixed.at(levels, row * mixed.tick) for row in range(len(chances))]
        return np.tensordot(chances, each, 1)

    cycle: Table
    phased = phased_to_go(renewals, chain, *race) if chain and lead.mean else None
    after = None
    if rules.period < math.inf:
        race, rates = periodic_cycle(renewals, rules, risk)
        cycle = phased_to_go(renewals, chain, *race) if chain else recurse_back(renewals, *race, 48)
    elif chain:
        risks = [
            partial(phase_at, phased, phase, time=time) if phased and not leads else risk
            for phase in range(len(chain.regimes))
        ]
        cycle, after, rates = phased_cycle(renewals, chain, rules, risks)
    else:
        cycle, rates = continuous_cycle(renewals, rules, risk)

    waste: Table | None = None
    chances, life = np.zeros(3), lead.mean + rules.shelf_life
    if briefest <= life <= _MOST_OPEN * between and rules.top > jump / 1000:
        race, top = waste_race(renewals, rules.top, life), np.array([rules.top])
        if chain:  # the last channel is an expiry that cannot be made good at once
            last = np.column_stack((np.ones((len(chain.barred), 2)), 1.0 * chain.barred))
            waste = phased_to_go(renewals, chain, *race, last)
            starts = chain.phases.first[:-1][~chain.barred[chain.phases.first[:-1]]]
            chances = np.min([phase_at(waste, each, top, life)[0, [1, 1, 2]] for each in starts], 0)
        else:
            waste = recurse_back(renewals, *race)
            chances[:2] = waste.at(top, life)[0, 1]
    shortage = (phased or mixed) if lead.mean else None
    rounding = _rounding((cycle, CYCLE), (shortage, RISKS), (waste, WASTES))
    episodes = _episodes(renewals, rules, rates, chances)
    phases = chain.phases if chain else None
    return Tables(renewals, rules, phases, cycle, shortage, waste, after, leads, episodes, rounding)


def make_tables(plan: Layer, rules: Rules, lead: Distribution, instant: float) -> Tables | None:
    """The tables for one built-in policy, or None where they cannot be made or would not pay."""
    renewals = as_renewals(plan, instant)
    if renewals is None or not tame(lead) or rules.period < _FINEST * renewals.gaps.mean:
        return None
    review = rules.period if rules.period < math.inf else 0.0
    between = max(rules.span / renewals.flow, review, 0.0 if renewals.drift else renewals.gaps.mean)
    if lead.mean > _MOST_OPEN * between:
        return None
    try:
        with np.errstate(over="raise", invalid="raise"):
            tables = _tables(renewals, rules, lead, between)
    except (ArithmeticError, np.linalg.LinAlgError):  # scales too far apart; the path's will do
        return None
    return tables if np.isfinite(tables.rounding).all() else None
