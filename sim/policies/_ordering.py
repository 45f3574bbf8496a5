"""Pieces that several built-in families share."""

import math
from typing import TYPE_CHECKING

from sim.model._demand import ConstantDemand, PerPeriod
from sim.model._demand_traits import demand_step, flows
from sim.model._errors import ModelError

if TYPE_CHECKING:
    from sim.model._system import System

# Relative. The engines round differently, and that must not decide whether or what a rule orders.
SLACK = 1e-9
ON_TIME = 1e-6  # of a period: an instant this near a period's start is that start


def shortfall(level: float, position: float) -> float:
    """What lifts the position to the level. A gap that is only rounding would cost an order."""
    gap = level - position
    return gap if gap > SLACK * max(abs(level), 1e-3) else 0.0


def rounded_shortfall(level: float, position: float, whole: bool) -> float:
    """The shortfall, as the nearest whole number if asked. A half goes up."""
    gap = shortfall(level, position)
    return float(math.floor(gap + 0.5 + SLACK)) if whole else gap


def whole_units(system: "System") -> bool:
    step = demand_step(system.demand)
    return step is not None and step.is_integer()


def on_lattice(value: float, system: "System") -> float:
    """The least multiple of the demand's step that reaches ``value``."""
    step = demand_step(system.demand)
    return math.ceil(value / step - SLACK) * step if step else value


def review_demand(system: "System") -> float:
    """Mean demand between two reviews, or in a unit of time under continuous review."""
    return system.demand.mean_rate * (system.review_period or 1.0)


def rough_levels(system: "System") -> tuple[float, float]:
    """A reorder point and an order quantity by the textbook's rules, from which to search."""
    costs, source, flow = system.costs, system.sources[0], system.demand.mean_rate
    cover = flow * (source.lead_time.mean + (system.review_period or 0.0))
    economic = math.sqrt(2 * (costs.order + source.order_cost) * flow / (costs.holding or math.inf))
    step = demand_step(system.demand)
    point, quantity = cover + math.sqrt(cover * (step or 1.0)), economic or cover or flow
    if step:
        return round(point / step) * step, max(round(quantity / step), 1) * step
    return point, quantity


def given_period(system: "System") -> float | None:
    """The review period that a starting policy takes over from the system's own."""
    return system.policy.review_period if system.policy else None


def check_level(system: "System", name: str, level: float) -> None:
    if system.shortage == "lost" and level < 0:
        raise ModelError(
            "is below zero, where the position never goes with lost sales, "
            "so no order would be placed",
            f"policy.{name}",
        )


def check_pauses(system: "System", kind: str) -> None:
    """Refuse continuous review where a rule that tops up would never be done."""
    if system.review_period is not None:
        return
    if flows(system.demand):
        reason = "under constant or gamma demand"
    elif any(source.delivers_in_part for source in system.sources):
        reason = "where deliveries fall short, or it would order each remainder without end"
    else:
        return
    raise ModelError(f"is missing: {kind} needs periodic review {reason}", "policy.review_period")


def most_supplied(system: "System", quantity: float, supplier: int = 0) -> float:
    """What an order of ``quantity`` at every review brings on average, after terms and yield."""
    source = system.sources[supplier]
    return source.accepted(quantity) * source.delivered.mean if quantity else 0.0


def check_keeps_up(system: "System", supplied: float, name: str) -> None:
    """Refuse a long-run question where at most ``supplied`` a review leaves a growing backlog."""
    if system.shortage == "lost" or system.review_period is None:
        return
    if supplied < (wanted := review_demand(system)) * (1 + (-SLACK if steady(system) else SLACK)):
        raise ModelError(
            f"brings at most {supplied:g} a review, and mean demand is {wanted:g}, so the system "
            "is unstable: its backlog grows without end. Raise it, let sales be lost, or ask "
            "about a finite horizon with warmup=0",
            f"policy.{name}",
        )


def steady(system: "System") -> bool:
    """Whether demand and yield leave nothing to chance, so that supply may just equal demand."""
    laws = [system.sources[0].delivered]
    for part in system.demand.parts:
        if not isinstance(part, ConstantDemand | PerPeriod):
            return False
        laws += part.laws if isinstance(part, PerPeriod) else ()
    return system.sources[0].up is None and not any(law.variance for law in laws)
