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
from analytic.exact._flows import Flow
from analytic.exact._measure import Measure
from analytic.exact._positions import Reorder
from analytic.exact._refinement import Budget, refine
from analytic.exact._snapshot import CLEAR, Snapshot
from sim.model import Floats

_WORST_ERROR = 1e-4  # beyond this it jumps, or converges slowly, at this very level
_CHEAP = 50_000  # quiet spells times lattice points: a few milliseconds
_LEAST_CELLS = 2**14  # its limits from each side converge more slowly than the other figures
_MANY_SPELLS: Budget = ((0, 1e-7), (2**13, 1e-5), (2**15, np.inf))


def is_cheap(snapshot: Snapshot) -> bool:
    """Whether it costs little beside the other figures."""
    spells, points = len(snapshot.flow.quiet_spells), len(snapshot.exposure.demand.points)
    return spells == 1 or (not snapshot.cells and spells * points <= _CHEAP)


def cycle_service(snapshots: Callable[[int], Snapshot], cells: int) -> Bounded | None:
    """The figure, from grids of up to `cells`; None where it cannot be had."""
    flow, rule = snapshots(0).flow, snapshots(0).rule
    if not flow.quiet_spells:
        return None
    stocked = _may_end_stocked(flow, rule)
    if not stocked and len(flow.quiet_spells) == 1 and not flow.quiet_spells[0].length:
        return Bounded(0.0)
    if snapshots(0).blur:
        return None

    def compute(level: int) -> tuple[Floats, Floats, int]:
        snapshot = snapshots(level)
        limits, order_rate = _limits(snapshot, level, stocked)
        floor = snapshot.rounding() * (1 + snapshot.service_weight / order_rate)
        return limits, np.full(2, floor), snapshot.cells

    many = len(flow.quiet_spells) > 1
    budget = _MANY_SPELLS if many else ((0, 3e-9), (max(cells, _LEAST_CELLS), np.inf))
    (above, below), misses, _ = refine(compute, budget, scale=float(many))
    miss = float(misses.max() + abs(above - below))
    return Bounded(float(above), miss) if miss < _WORST_ERROR else None


def _may_end_stocked(flow: Flow, rule: Reorder) -> bool:
    """A cycle ends at or below the reorder point, and strictly below unless it can land on it."""
    margin, rounding = rule.top - rule.span - flow.shift, 1e-12 * (abs(rule.top) + rule.span)
    lands = rule.span and (flow.drift or len(flow.jumps.sizes))
    return margin > rounding or bool(lands and margin >= -rounding)


def _limits(snapshot: Snapshot, level: int, stocked: bool) -> tuple[Floats, float]:
    """The figure as limits from above and from below in the top level; and the order rate."""
    flow, rule, exposure = snapshot.flow, snapshot.rule, snapshot.exposure
    drop, _, order_rate = snapshot.drop()
    tops = _sides(snapshot) if stocked else []
    service = np.ones(2)
    for spell in flow.quiet_spells:
        seen = _before_next_order(snapshot, spell.length, level, drop, order_rate)
        service -= spell.chance * seen.total
        if stocked:
            rest = flow.late(spell.length, rule.top, level)
            covered = [seen.sum_integral(rest, top, 0) for top in tops]
            service += spell.chance * _extrapolated(covered)
    if stocked:
        crossings = [
            sum(drop.sum_integral(measure, top, 0) for measure in exposure.service)
            + (exposure.drift and exposure.drift * drop.sum_density(exposure.demand, top))
            for top in tops
        ]
        service -= _extrapolated(crossings) / order_rate
    return service, order_rate


def _sides(snapshot: Snapshot) -> list[float]:
    """Top levels on each side of the true one; or just above it, where nothing is on a grid."""
    top, measures = snapshot.rule.top, (*snapshot.exposure.measures, snapshot.near_cycle)
    if not snapshot.cells:
        return [top + 4 * max(each.tie for each in measures)]
    gap = min(CLEAR * max(each.width for each in measures), (top - snapshot.flow.shift) / 20)
    return [top + steps * gap for steps in (1, 2, -1, -2)]


def _extrapolated(values: list[float]) -> Floats:
    if len(values) == 1:
        return np.full(2, values[0])
    return np.array([2 * values[0] - values[1], 2 * values[2] - values[3]])


def _before_next_order(
    snapshot: Snapshot, length: float, level: int, drop: Measure, order_rate: float
) -> Measure:
    """The law of d + A, where that is below the span."""
    flow, rule = snapshot.flow, snapshot.rule
    if not rule.span:
        return Measure.point(0.0, flow.chance_of_none(length))
    if not rule.batches:
        return flow.early(length, rule.span, level).below(rule.span)
    # A review that leaves the position d below the top has ordered if it found more than d.
    found = flow.batch_rate(rule.span, level, length) if length else snapshot.cycle
    if len(drop.points):
        rates = found.integral(drop.points + 2 * found.tie, 0)
        return Measure(drop.points, drop.masses * rates / order_rate)
    knots = np.concatenate([[0.0, rule.span], found.points, found.edges])
    edges = np.unique(np.clip(knots, 0.0, rule.span))
    rates = found.integral((edges[:-1] + edges[1:]) / 2, 0) * np.diff(edges)
    creeping = np.array([flow.drift if flow.creeps else 0.0])
    return Measure(np.zeros(1), creeping, edges, rates).scaled(1 / (rule.span * order_rate))
