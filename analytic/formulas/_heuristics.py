"""What each published heuristic would choose for a system."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial

from analytic._demand import parts_of
from analytic._errors import NoFormula, check_system
from analytic.formulas import eoq, level_crossing, levy_policies, pdf_method
from sim.model import (
    BaseStock,
    CompoundPoisson,
    CompoundRenewal,
    Constant,
    ConstantDemand,
    Demand,
    Distribution,
    Exponential,
    FixedQuantity,
    MinMax,
    ModelError,
    Network,
    StandardPolicy,
    System,
    beyond_classic,
    demand_step,
    service_targets,
    simplest,
)

# Each candidate raises NoFormula or ModelError where its own conditions fail.
_Candidates = Iterator[tuple[str, Callable[[], eoq.Levels]]]


def heuristics(
    system: System | Network,
    *,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
    cycle_service: float | None = None,
) -> dict[str, StandardPolicy]:
    """The policy that each heuristic of `analytic.formulas` would choose, by its name.

    A heuristic is left out where the system breaks its assumptions, or lacks a cost that it needs.
    All assume continuous review of a classic policy, and one plain supplier. The EOQ sees only mean
    demand, and reorders at the mean demand of a lead time.

    Parameters
    ----------
    system : System
    fill_rate, ready_rate, cycle_service : float, optional
        At most one target. Only the heuristics that aim at it are then listed, and none aims at
        cycle service.

    Returns
    -------
    dict
        Policies of the kind of the system's own, and min-max where it has none. For demand in
        whole steps their levels are rounded to steps: upwards, under a target.

    Examples
    --------
    >>> from sim import CompoundPoisson, Costs, Exponential, System
    >>> demand = CompoundPoisson(rate=1, size=Exponential(mean=10))
    >>> system = System(demand=demand, costs=Costs(order=80, holding=1), lead_time=2)
    >>> for name, policy in heuristics(system, fill_rate=0.95).items():
    ...     print(f"{name}: {policy.reorder_point:.0f} {policy.top:.0f}")
    HW-Cost: 37 99
    HW-EOQ: 45 85
    PDF method, EOQ span: 55 95
    """
    targets = service_targets(
        fill_rate=fill_rate, ready_rate=ready_rate, cycle_service=cycle_service
    )
    if len(targets) > 1:
        first, second, *_ = targets
        raise ModelError(f"give one target, not this and {first}", second)
    if isinstance(system, Network):
        return {}
    check_system(system)
    if "cycle_service" in targets or system.review_period:
        return {}
    # Where stock expires only the EOQ is offered, and that sees none of these.
    if beyond_classic(system, ("costs.salvage", "issue", "processes")):
        return {}
    system = simplest(system)
    chosen: dict[str, StandardPolicy] = {}
    for name, choose in _candidates(system, targets):
        try:
            with warnings.catch_warnings(action="error", category=pdf_method.ShortSpanWarning):
                chosen[name] = _policy(system, choose(), upwards=bool(targets))
        except (NoFormula, ModelError, pdf_method.ShortSpanWarning):
            continue
    return chosen


def _candidates(system: System, targets: dict[str, float]) -> _Candidates:
    base_stock = isinstance(system.policy, BaseStock)
    min_max = not base_stock and not isinstance(system.policy, FixedQuantity)
    if not base_stock and not targets:
        yield "EOQ", partial(_deterministic, system, None)
        if system.shortage == "backorder":
            yield "EOQ with backorders", partial(_deterministic, system, system.costs.backorder)
    if system.shortage != "backorder" or system.shelf_life is not None or system.processes:
        return
    if min_max and not targets:
        yield "Level-crossing closed form", partial(_level_crossing, system)
        yield "Mass Uniform", partial(_levy, levy_policies.mass_uniform_policy, system)
    if not base_stock:
        if not targets:
            yield "Zheng", partial(_levy, levy_policies.zheng_policy, system)
            yield "Hadley-Whitin", partial(_hadley_whitin, system)
        # In the Hadley-Whitin model the fill rate and the ready rate are one.
        target = next(iter(targets.values()), None)
        for name, method in (
            ("HW-Cost", levy_policies.hadley_whitin_cost_policy),
            ("HW-EOQ", levy_policies.hadley_whitin_eoq_policy),
        ):
            yield name, partial(_levy, partial(method, fill_rate=target), system)
    if base_stock:
        yield "PDF method", partial(_pdf_at_span, system, 0.0, targets)
    elif min_max and targets:
        yield "PDF method, EOQ span", partial(_pdf_at_span, system, None, targets)
    elif min_max:
        yield "PDF method", partial(_pdf, pdf_method.optimal_policy, system)
        yield "PDF method, EOQ span", partial(_pdf, pdf_method.eoq_policy, system)


def _costs(system: System) -> dict[str, float]:
    return {"order_cost": system.costs.order, "holding_cost": system.costs.holding}


def _deterministic(system: System, backorder_cost: float | None) -> eoq.Levels:
    rate = system.demand.mean_rate
    levels = eoq.optimal_policy(demand_rate=rate, **_costs(system), backorder_cost=backorder_cost)
    pipeline = rate * system.lead_time.mean
    return eoq.Levels(levels.reorder_point + pipeline, levels.order_up_to + pipeline, levels.cost)


def _level_crossing(system: System) -> eoq.Levels:
    parts = parts_of(system.demand)
    steady = sum(part.rate for part in parts if isinstance(part, ConstantDemand))
    arrivals, size = _renewal([p for p in parts if not isinstance(p, ConstantDemand)])
    if system.lead_time.mean or {type(arrivals), type(size)} != {Exponential}:
        raise NoFormula("it needs Poisson arrivals, exponential sizes and no lead time")
    return level_crossing.heuristic_policy(
        constant_rate=steady,
        jump_rate=1 / arrivals.mean,
        mean_size=size.mean,
        **_costs(system),
        backorder_cost=system.costs.backorder or None,
    )


def _levy(method: Callable[..., eoq.Levels], system: System) -> eoq.Levels:
    return method(
        demand=system.demand,
        lead_time=system.lead_time,
        **_costs(system),
        backorder_cost=system.costs.backorder,
    )


def _hadley_whitin(system: System) -> eoq.Levels:
    return levy_policies.hadley_whitin_minimum(
        demand=system.demand,
        lead_time=system.lead_time,
        **_costs(system),
        shortage_cost=system.costs.shortage,
    )


def _renewal(parts: list[Demand]) -> tuple[Distribution, Distribution]:
    """The gaps and sizes of demand that is one stream of customers."""
    if len(parts) == 1 and isinstance(parts[0], CompoundRenewal):
        return parts[0].interarrival, parts[0].size
    streams = [part for part in parts if isinstance(part, CompoundPoisson)]
    if streams and streams == parts and all(part.size == streams[0].size for part in streams):
        return Exponential(mean=1 / sum(part.rate for part in streams)), streams[0].size
    raise NoFormula("demand is not one stream of customers")


def _pdf_demand(system: System) -> dict[str, Distribution]:
    if system.overtaking and not isinstance(system.lead_time, Constant):
        raise NoFormula("it does not allow for order crossing")
    arrivals, size = _renewal(parts_of(system.demand))
    return {"interarrival": arrivals, "size": size, "lead_time": system.lead_time}


def _pdf(method: Callable[..., eoq.Levels], system: System) -> eoq.Levels:
    return method(**_pdf_demand(system), **_costs(system), backorder_cost=system.costs.backorder)


def _pdf_at_span(system: System, span: float | None, targets: dict[str, float]) -> eoq.Levels:
    """The PDF method's reorder point for a span, which is the EOQ where it is None."""
    if span is None:
        span = eoq.order_quantity(demand_rate=system.demand.mean_rate, **_costs(system))
    if not targets:  # at the least cost, stock is on hand for the share b/(h + b) of the time
        both = system.costs.holding + system.costs.backorder
        targets = {"ready_rate": system.costs.backorder / both if both else 0.0}
    demand = _pdf_demand(system)
    low = pdf_method.reorder_point(
        span,
        interarrival=demand["interarrival"],
        size=demand["size"],
        lead_time=demand["lead_time"],
        fill_rate=targets.get("fill_rate"),
        ready_rate=targets.get("ready_rate"),
    )
    return eoq.Levels(low, low + span, cost=0.0)  # only the levels are read


def _policy(system: System, levels: eoq.Levels, *, upwards: bool) -> StandardPolicy:
    low, top = levels.reorder_point, levels.order_up_to
    if step := demand_step(system.demand):
        low, top = (
            (math.ceil(level / step - 1e-9) if upwards else round(level / step)) * step
            for level in (low, top)
        )
        low = min(low, top - step)
    if isinstance(system.policy, BaseStock):
        return BaseStock(order_up_to=top)
    if isinstance(system.policy, FixedQuantity):
        return FixedQuantity(reorder_point=low, quantity=top - low)
    return MinMax(reorder_point=low, order_up_to=top)
