"""Cycle service: the share of deliveries with no shortage since the delivery before.

A cycle fails in one of two ways. Net stock crosses from zero or more to below zero, which happens
at a rate that the measure of service gives. Or a delivery leaves it below zero, and some demand
comes before the next one.

For the second, take an order that leaves the position d below the top, and let A be the demand
that its reviews see in a time as long as the quiet spell after its delivery. The next delivery
comes within that spell unless d + A < span. With B the rest of the lead time's demand, the cycle
therefore fails with chance P(d + A < span, d + A + B > top). Where demand never pauses, A is 0.
"""

from collections.abc import Callable

import numpy as np

from analytic._bounded import Bounded
from analytic.exact._measure import Measure
from analytic.exact._positions import Reorder
from analytic.exact._refinement import Budget, refine
from analytic.exact._reviewed_demand import ReviewedDemand
from analytic.exact._steady_state import CLEAR, SteadyState
from sim.model import Floats

_WORST_ERROR = 1e-4  # beyond this it jumps, or converges slowly, at this very level
_CHEAP = 50_000  # quiet spells times lattice points: a few milliseconds
_LEAST_CELLS = 2**14  # its limits from each side converge more slowly than the other figures
_MANY_SPELLS: Budget = ((0, 1e-7), (2**13, 1e-5), (2**15, np.inf))


def is_cheap(state: SteadyState) -> bool:
    """Whether it costs little beside the other figures."""
    spells, points = len(state.demand.quiet_spells), len(state.lead.law.points)
    return spells == 1 or (not state.cells and spells * points <= _CHEAP)


def cycle_service(states: Callable[[int], SteadyState], cells: int) -> Bounded | None:
    """The figure, from grids of up to `cells`; None where it cannot be had."""
    demand, rule = states(0).demand, states(0).rule
    if not demand.quiet_spells:
        return None
    stocked = _may_end_stocked(demand, rule)
    if not stocked and len(demand.quiet_spells) == 1 and not demand.quiet_spells[0].length:
        return Bounded(0.0)
    if states(0).blur:
        return None

    def compute(fineness: int) -> tuple[Floats, Floats, int]:
        state = states(fineness)
        limits, order_rate = _limits(state, fineness, stocked)
        floor = state.rounding() * (1 + state.service_weight / order_rate)
        return limits, np.full(2, floor), state.cells

    many = len(demand.quiet_spells) > 1
    budget = _MANY_SPELLS if many else ((0, 3e-9), (max(cells, _LEAST_CELLS), np.inf))
    (above, below), misses, _ = refine(compute, budget, scale=float(many))
    miss = float(misses.max() + abs(above - below))
    return Bounded(float(above), miss) if miss < _WORST_ERROR else None


def _may_end_stocked(demand: ReviewedDemand, rule: Reorder) -> bool:
    """A cycle ends at or below the reorder point, and strictly below unless it can land on it."""
    margin, rounding = rule.top - rule.span - demand.shift, 1e-12 * (abs(rule.top) + rule.span)
    lands = rule.span and (demand.drift or len(demand.jumps.sizes))
    return margin > rounding or bool(lands and margin >= -rounding)


def _limits(state: SteadyState, fineness: int, stocked: bool) -> tuple[Floats, float]:
    """The figure as limits from above and from below in the top level; and the order rate."""
    demand, rule, lead = state.demand, state.rule, state.lead
    deficit, _, order_rate = state.deficit()
    tops = _sides(state) if stocked else []
    service = np.ones(2)
    for spell in demand.quiet_spells:
        seen = _before_next_order(state, spell.length, fineness, deficit, order_rate)
        service -= spell.chance * seen.total
        if stocked:
            rest = demand.late(spell.length, rule.top, fineness)
            covered = [seen.sum_integral(rest, top, 0) for top in tops]
            service += spell.chance * _extrapolated(covered)
    if stocked:
        crossings = [
            sum(deficit.sum_integral(measure, top, 0) for measure in lead.service)
            + (lead.drift and lead.drift * deficit.sum_density(lead.law, top))
            for top in tops
        ]
        service -= _extrapolated(crossings) / order_rate
    return service, order_rate


def _sides(state: SteadyState) -> list[float]:
    """Top levels on each side of the true one; or just above it, where nothing is on a grid."""
    top, measures = state.rule.top, (*state.lead.measures, state.near_cycle)
    if not state.cells:
        return [top + 4 * max(each.tie for each in measures)]
    gap = min(CLEAR * max(each.width for each in measures), (top - state.demand.shift) / 20)
    return [top + steps * gap for steps in (1, 2, -1, -2)]


def _extrapolated(values: list[float]) -> Floats:
    if len(values) == 1:
        return np.full(2, values[0])
    return np.array([2 * values[0] - values[1], 2 * values[2] - values[3]])


def _before_next_order(
    state: SteadyState, length: float, fineness: int, deficit: Measure, order_rate: float
) -> Measure:
    """The law of d + A, where that is below the span."""
    demand, rule = state.demand, state.rule
    if not rule.span:
        return Measure.point(0.0, demand.chance_of_none(length))
    if not rule.batches:
        return demand.early(length, rule.span, fineness).below(rule.span)
    # A review that leaves the position d below the top has ordered if it found more than d.
    found = demand.batch_rate(rule.span, fineness, length) if length else state.cycle
    if len(deficit.points):
        rates = found.integral(deficit.points + 2 * found.tie, 0)
        return Measure(deficit.points, deficit.masses * rates / order_rate)
    knots = np.concatenate([[0.0, rule.span], found.points, found.edges])
    edges = np.unique(np.clip(knots, 0.0, rule.span))
    rates = found.integral((edges[:-1] + edges[1:]) / 2, 0) * np.diff(edges)
    creeping = np.array([demand.drift if demand.creeps else 0.0])
    return Measure(np.zeros(1), creeping, edges, rates).scaled(1 / (rule.span * order_rate))
