"""The systems that a published closed form solves."""

from dataclasses import dataclass

from analytic.exact._assumptions import memoryless, parts_of
from analytic.exact._flows import Flow, LevyFlow
from analytic.exact._positions import Reorder
from analytic.formulas import level_crossing
from sim.model import CompoundPoisson, ConstantDemand, System


@dataclass(frozen=True)
class ClosedForm:
    """Constant demand alone, or with exponential jumps and no lead time, reviewed continuously."""

    demand: dict[str, float]
    shift: float  # steady demand in the lead time, which only moves the levels
    method: str

    def law(self, rule: Reorder) -> level_crossing.Stationary:
        top = rule.top - self.shift
        return level_crossing.stationary(top - rule.span, top, **self.demand)


def closed_form(system: System, flow: Flow, *, batches: bool) -> ClosedForm | None:
    if not isinstance(flow, LevyFlow) or flow.period:
        return None
    jumping = [part for part in parts_of(system) if not isinstance(part, ConstantDemand)]
    if not jumping:
        steady = {"constant_rate": flow.drift, "jump_rate": 0.0, "mean_size": 1.0}
        return ClosedForm(steady, flow.shift, "closed form: EOQ with planned backorders")
    part = jumping[0]
    if len(jumping) > 1 or batches or flow.lead_time:
        return None
    if not (isinstance(part, CompoundPoisson) and memoryless(part.size)):
        return None
    demand = {"constant_rate": flow.drift, "jump_rate": part.rate, "mean_size": part.size.mean}
    return ClosedForm(demand, 0.0, "closed form: level crossing (Azoury and Miyaoka 2018)")
