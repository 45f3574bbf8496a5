"""All the tables that one policy's stock is followed with, and when each control is safe."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.controls._cost_to_go import CostToGo, averager, packed, shortage_to_go, waste_to_go
from sim.controls._cycle import Cycle, continuous_cycle, periodic_cycle
from sim.controls._renewals import Renewals, as_renewals, excess, tame
from sim.engines._rules import Rules
from sim.model import Distribution, Floats
from sim.paths._plan import Layer

# Slots of the controls. The cycle's are orders, the deficit, and the risks of a shortage.
CYCLE, RISKS, WASTES, ON_ORDER, CONTROLS = slice(0, 6), slice(2, 6), slice(6, 8), 8, 9
_ORDERS, _DEFICIT, _SHORT_CYCLES = 0, 1, 5
_ROUNDING = 1e-13  # of a table's largest value
_EPISODES = 300  # expected in a run, before a control that they rule is safe to regress on
_MOST_OPEN = 8  # orders or batches: each costs about as much time as a demand does
_FINEST = 1e-5  # of a gap or a size: on a finer grid, the means would be mostly rounding


class Leads(NamedTuple):
    """The shortage to come, at the start of a lead time of 0, 1, 2, ... ticks, and its means."""

    excesses: Floats
    table: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    renewals: Renewals
    rules: Rules
    cycle: Cycle | CostToGo
    shortage: CostToGo
    waste: CostToGo | None
    leads: Leads | None
    episodes: Floats  # that move each control, in a unit of time in the long run
    rounding: Floats  # the most that it can add to each control, for each demand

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
    return Leads(excesses, packed(np.array([values, means])))


def _episodes(renewals: Renewals, rules: Rules, rates: Floats, waste_chance: float) -> Floats:
    episodes, orders = np.zeros(CONTROLS), rates[_ORDERS]
    episodes[CYCLE], episodes[RISKS] = orders, rates[_SHORT_CYCLES]
    episodes[WASTES], episodes[ON_ORDER] = orders * waste_chance, orders * (rules.lead_time < 0)
    # Where nearly every chance to order is taken, it is the missed ones that count.
    if rules.period < math.inf:
        episodes[_ORDERS] = min(orders, 1 / rules.period - orders)
    elif not renewals.drift:
        episodes[[_ORDERS, _DEFICIT]] = min(orders, 1 / renewals.gaps.mean - orders)
    large_demands = renewals.size_moment(1) ** 2 / renewals.size_moment(2) / renewals.gaps.mean
    return np.minimum(episodes, large_demands)


def _rounding(*parts: tuple[Cycle | CostToGo | None, slice]) -> Floats:
    largest = np.zeros(CONTROLS)
    for part, slots in parts:
        for table in (part.landed, part.waited) if part else ():
            values = np.abs(table).reshape(-1, table.shape[-1]).max(axis=0)
            largest[slots] += values[: slots.stop - slots.start]
    return _ROUNDING * largest


def _tables(renewals: Renewals, rules: Rules, lead: Distribution, between: float) -> Tables:
    jump, briefest = renewals.size_moment(2) / renewals.size_moment(1), _FINEST * renewals.gaps.mean
    time = max(float(lead.quantile(0.998)) if lead.variance else lead.mean, briefest)
    reach = renewals.flow * time + 4 * (renewals.spread(time) + jump)
    highest = min(rules.top, max(rules.top - rules.span, 0.0) + reach)
    shortage = shortage_to_go(renewals, max(highest, reach / 50), time)
    leads = _lead_tables(lead, shortage) if lead.variance else None

    def risk(levels: Floats) -> Floats:
        if leads is None:
            return shortage.at(levels, time)
        chances = averager(leads.excesses, 1, onward=False)[0]
        each = [shortage.at(levels, row * shortage.tick) for row in range(len(chances))]
        return np.tensordot(chances, each, 1)

    solve = periodic_cycle if rules.period < math.inf else continuous_cycle
    cycle, rates = solve(renewals, rules, risk)
    waste, chance, life = None, 0.0, lead.mean + rules.shelf_life
    if briefest <= life <= _MOST_OPEN * between and rules.top > jump / 1000:
        waste = waste_to_go(renewals, rules.top, life)
        chance = waste.at(np.array([rules.top]), life)[0, 1]
    rounding = _rounding((cycle, CYCLE), (shortage, RISKS), (waste, WASTES))
    episodes = _episodes(renewals, rules, rates, chance)
    return Tables(renewals, rules, cycle, shortage, waste, leads, episodes, rounding)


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
