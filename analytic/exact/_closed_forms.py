"""The systems that a published closed form solves."""

import math
from dataclasses import dataclass

from analytic._bounded import Bounded, Figures
from analytic._demand import parts_of
from analytic.exact._positions import Reorder
from analytic.exact._reviewed_demand import ReviewedDemand, ReviewedLevy
from analytic.formulas import level_crossing
from sim.model import CompoundPoisson, ConstantDemand, Distribution, Exponential, Gamma, System


@dataclass(frozen=True)
class ClosedForm:
    """Constant demand alone, or with exponential jumps and no lead time, reviewed continuously."""

    arguments: dict[str, float]  # of `level_crossing`
    shift: float  # steady demand in the lead time, which only moves the levels
    method: str

    def law(self, rule: Reorder) -> level_crossing.Stationary:
        top = rule.top - self.shift
        return level_crossing.stationary(top - rule.span, top, **self.arguments)

    def figures(self, rule: Reorder) -> Figures:
        law, size = self.law(rule), abs(rule.top) + rule.span + self.shift
        # The span is a difference of levels, and is known only as well as they are.
        share, rounding = 1e-12 + 1e-15 * size / law.order_size, 1e-12 * size
        figures = {
            "order_rate": Bounded(law.order_rate, share * law.order_rate),
            "position": Bounded(law.on_hand - law.backlog + self.shift, rounding),
            "on_hand": Bounded(law.on_hand, rounding),
            "backlog": Bounded(law.backlog, rounding),
            "ready_rate": Bounded(law.ready_rate, share),
            "fill_rate": Bounded(law.fill_rate, share),
        }
        safe = float(law.reorder_point >= -rounding)
        if not self.arguments["jump_rate"]:
            return figures | {"cycle_service": Bounded(safe, 1e-12), "undershoot": Bounded(0.0)}
        # A cycle ends at the reorder point if it drifts there, and else an exponential jump lower.
        mean_size = self.arguments["mean_size"]
        jumped = (law.order_size - rule.span) / mean_size
        safe *= 1 - jumped * math.exp(-max(law.reorder_point, 0.0) / mean_size)
        return figures | {"cycle_service": Bounded(safe, 1e-12 + 1e-15 * size / mean_size)}


def closed_form(system: System, demand: ReviewedDemand, *, batches: bool) -> ClosedForm | None:
    if not isinstance(demand, ReviewedLevy) or demand.period:
        return None
    jumping = [part for part in parts_of(system.demand) if not isinstance(part, ConstantDemand)]
    if not jumping:
        steady = {"constant_rate": demand.drift, "jump_rate": 0.0, "mean_size": 1.0}
        return ClosedForm(steady, demand.shift, "closed form: EOQ with planned backorders")
    part = jumping[0]
    if len(jumping) > 1 or batches or demand.lead_time:
        return None
    if not (isinstance(part, CompoundPoisson) and _is_exponential(part.size)):
        return None
    arguments = {"constant_rate": demand.drift, "jump_rate": part.rate, "mean_size": part.size.mean}
    return ClosedForm(arguments, 0.0, "closed form: level crossing (Azoury and Miyaoka 2018)")


def _is_exponential(size: Distribution) -> bool:
    """By its name, so that the same law under another name tests the general solver."""
    return isinstance(size, Exponential) or (isinstance(size, Gamma) and size.cv == 1)
