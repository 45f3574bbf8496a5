"""The stationary law of the inventory position under each policy."""

import math
from dataclasses import dataclass

import numpy as np

from analytic.exact._measure import Measure
from analytic.exact._reviewed_demand import ReviewedDemand
from analytic.exact._transforms import LATTICE_POINTS
from sim.model import FixedQuantity, StandardPolicy, common_step


@dataclass(frozen=True)
class Reorder:
    """A policy as the solver sees it. `start` is the initial position, where one is given."""

    top: float
    span: float
    batches: bool = False
    start: float | None = None

    @classmethod
    def of(cls, policy: StandardPolicy, initial_stock: float | None) -> "Reorder":
        return cls(policy.top, policy.span, isinstance(policy, FixedQuantity), initial_stock)


def batch_step(demand: ReviewedDemand, quantity: float) -> float | None:
    """The step of the lattice that a fixed quantity keeps the position on."""
    return common_step([demand.step, quantity]) if demand.step else None


def batch_deficit(demand: ReviewedDemand, rule: Reorder) -> Measure:
    """How far the position lies below the top under a fixed quantity: evenly, or on a lattice."""
    step = batch_step(demand, rule.span)
    if step is None:
        return Measure.even(0.0, rule.span)
    offset = 0.0
    if rule.start is not None:
        steps = (rule.top - rule.start) / step
        rounding = 1e-12 * max(abs(rule.top), abs(rule.start), rule.span) / step
        offset = step * (steps - math.floor(steps)) if abs(steps - round(steps)) > rounding else 0.0
    count = round(rule.span / step)
    if count > LATTICE_POINTS // 4:
        return Measure.even(offset - step / 2, rule.span + offset - step / 2)
    return Measure(offset + step * np.arange(count), np.full(count, 1 / count))


def batch_order_rate(demand: ReviewedDemand, batch_rate: Measure, quantity: float) -> float:
    """A demand y sets off an order with probability E min(y, Q) / Q."""
    creeping = demand.drift if demand.creeps else 0.0
    return (creeping + float(batch_rate.integral(quantity, 1))) / quantity


def visits(demand: ReviewedDemand, cycle: Measure, span: float) -> Measure:
    """The mean time, in a min-max cycle, that the position spends at each depth below the top."""
    return cycle.below(span) if span > 0 else Measure.point(0.0, 1 / demand.busy_rate)
