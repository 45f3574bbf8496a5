"""The best levels for a classic policy, by the renewal solver and the closed forms."""

import math
from collections.abc import Mapping
from dataclasses import replace

from analytic._errors import NoFormula, free_shortage, free_stock, refusal
from analytic._results import Optimum
from analytic.exact import _newsvendor, perishable
from analytic.exact._assumptions import reviewed_demand
from analytic.exact._closed_forms import closed_form
from analytic.exact._evaluation import evaluate
from analytic.exact._objective import Objective
from analytic.exact._positions import batch_step
from analytic.exact._ranges import Range, Ranges
from analytic.exact._reviewed_demand import ReviewedDemand
from analytic.exact._scan import Family, Kind, Pair, search
from analytic.formulas import eoq, level_crossing
from sim.model import (
    BaseStock,
    FixedQuantity,
    MinMax,
    ModelError,
    Over,
    StandardPolicy,
    System,
    common_step,
)

_MOST_POSITIONS = 2**16  # a fixed quantity with more is scanned as if it had no lattice
_HELD_AT_ZERO = (
    "The formula for this system holds only at a reorder point of 0, and a higher one may do "
    "better. A search tries those too: experiments.search, or undershoot optimize --search."
)


def optimize(system: System, targets: Mapping[str, float], over: Over | None) -> Optimum:
    """The optimum of a system that has passed the allow-list."""
    kind, ranges = _kind(system), Ranges.of(system, over)
    if _newsvendor.applies(system):
        return _at(system, _newsvendor.Newsvendor(system).best(targets, ranges))
    if perishable.applies(system):
        quantity = perishable.best_order(system, targets)
        if not ranges.holds(0.0, quantity):
            raise refusal(
                "the perishable model gives only the best quantity at a reorder point of 0"
            )
        optimum = _at(system, _policy(system, kind, 0.0, quantity))
        return replace(optimum, notes=() if ranges.low.fixed else (_HELD_AT_ZERO,))
    objective = Objective(system, reviewed_demand(system), targets, ranges)
    _check_costs(system, objective, kind)
    published = _from_closed_form(system, objective, kind)
    return _at(system, published) if published else _scanned(system, objective, kind)


def _scanned(system: System, objective: Objective, kind: Kind) -> Optimum:
    window, ranges = objective.window(), objective.ranges
    best: tuple[Pair, Family] | None = None
    for family in _families(system, objective, kind):
        pair = search(objective, family, window)
        if pair and (best is None or pair.value < best[0].value - 1e-9 * abs(best[0].value)):
            best = pair, family
    if best is None and not objective.targets:
        raise ModelError("holds no whole step of the demand; widen it, or give one value", "over")
    if best is None:
        raise _unmet(objective, "the target is too close to 1 to be told from it")
    stockless = ranges.holds(0.0, 0.0) if objective.lost else not ranges.floored
    tolerated = stockless and not (objective.backorder or objective.targets)
    if tolerated and _no_gain(objective, kind, best[0]):
        return _unstocked(system, objective.demand, kind)
    optimum = _meeting(system, objective, *best)
    if optimum is None:
        raise _unmet(objective, "the figures near the optimum cannot be computed closely enough")
    return optimum


def _unmet(objective: Objective, reason: str) -> Exception:
    if objective.targets and objective.ranges.confined:
        wanted = " and ".join(f"{name} = {share:g}" for name, share in objective.targets.items())
        return ModelError(f"leaves no policy that meets {wanted}; let more move", "over")
    return refusal(reason)


def _kind(system: System) -> Kind:
    if isinstance(system.policy, FixedQuantity):
        return "fixed_quantity"
    return "base_stock" if isinstance(system.policy, BaseStock) else "min_max"


def _check_costs(system: System, objective: Objective, kind: Kind) -> None:
    demand, ranges = objective.demand, objective.ranges
    if kind == "base_stock":
        system.replace(policy=_policy(system, kind, 0.0, 0.0)).check_runnable()
    if not objective.holding and ranges.tops.most == math.inf:
        raise free_stock(
            remedy="" if objective.targets else "; give it, or a service target and no costs"
        )
    if not (objective.backorder or objective.targets or objective.shortage > 0 or ranges.floored):
        raise free_shortage(
            "costs.shortage" if objective.lost else "costs.backorder",
            "a fill_rate, ready_rate or cycle_service target, or keep a policy's reorder point, as "
            'over="quantity" does',
        )
    endless = demand.step is None if kind == "fixed_quantity" else demand.busy_rate == math.inf
    if endless and not (
        objective.order or ranges.spans.least or ranges.low.fixed or ranges.top.fixed
    ):
        raise ModelError(
            "is 0, so smaller orders are always better: no optimum. Give it, or keep the order "
            'size with a fixed_quantity policy and over="reorder_point"',
            "costs.order",
        )


def _from_closed_form(system: System, objective: Objective, kind: Kind) -> StandardPolicy | None:
    form = closed_form(system, objective.demand, batches=kind == "fixed_quantity")
    ranges = objective.ranges
    if form is None or kind == "base_stock" or objective.targets:
        return None
    steady, levels = not objective.demand.jumps.rate, None
    if steady and ranges.low.least >= form.shift and objective.holding and ranges.top == Range():
        # No shortage can be planned, and safety stock would only cost.
        square = 2 * objective.order * objective.demand.mean_rate / objective.holding
        quantity = ranges.span.clip(math.sqrt(square))
        if not quantity:
            raise ModelError("is 0, so smaller orders are always better: no optimum", "costs.order")
        return _policy(system, kind, ranges.low.least, ranges.low.least + quantity)
    if not (objective.order and objective.holding):
        return None
    if steady:
        levels = _steady_levels(objective)
    elif objective.backorder and not objective.shortage:
        best = level_crossing.optimal_policy(
            **form.arguments,
            order_cost=objective.order,
            holding_cost=objective.holding,
            backorder_cost=objective.backorder,
        )
        levels = best.reorder_point, best.order_up_to
    if levels is None or not ranges.holds(levels[0] + form.shift, levels[1] + form.shift):
        return None
    return _policy(system, kind, levels[0] + form.shift, levels[1] + form.shift)


def _steady_levels(objective: Objective) -> tuple[float, float] | None:
    """The best levels under constant demand with no lead time, unless never ordering is better."""
    holding, backorder, unstocked = objective.holding, objective.backorder, objective.unstocked
    plain = eoq.optimal_policy(
        demand_rate=objective.demand.mean_rate, order_cost=objective.order, holding_cost=holding
    )
    if unstocked > plain.cost or (backorder and unstocked == plain.cost):
        return 0.0, plain.order_up_to  # no shortage is worth planning
    if not backorder:
        return None
    # At the optimum the cost rate is the same at both ends of a cycle, hS = bB + pD, and
    # hS² + bB² = 2KD. This is the root for the deepest backlog B that does not cancel.
    gain, linear = (plain.cost - unstocked) * (plain.cost + unstocked), backorder * unstocked
    depth = gain / (linear + math.sqrt(linear**2 + backorder * (backorder + holding) * gain))
    return -depth, (backorder * depth + unstocked) / holding


def _families(system: System, objective: Objective, kind: Kind) -> list[Family]:
    """The sets of policies to search. Of two that tie, the earlier is kept."""
    demand, ranges, start = objective.demand, objective.ranges, system.initial_stock
    step, batches = demand.lattice, kind == "fixed_quantity"
    tied = batches and start is not None
    origin = start if batches and start is not None else 0.0
    if ranges.top.fixed or (batches and ranges.low.fixed and not tied):
        origin = ranges.top.least if ranges.top.fixed else ranges.low.least
    smooth = Family(kind, origin=0.0 if objective.lost else demand.shift)
    # Sizes in multiples of 6 still allow any whole number as a level, and 2.5 any tenth.
    decimals = (10.0**-digits for digits in range(7))
    unit = step and next((unit for unit in decimals if _divides(unit, step)), step)
    if batches and ranges.span.fixed:
        spacing = batch_step(demand, ranges.span.least)
        if spacing is None or ranges.span.least > spacing * _MOST_POSITIONS:
            return [smooth]
        return [Family(kind, unit and common_step([unit, spacing]), spacing, origin, tied)]
    if not (step and unit):
        if batches and demand.step:  # a quantity in step with the demand between reviews
            return [Family(kind, None, demand.step, origin, tied), smooth]
        return [smooth]
    between = unit < step and bool(objective.targets or ranges.confined)
    if not batches:
        return [Family(kind, each, each, origin) for each in [step, unit][: 1 + between]]
    assert demand.step is not None
    parts = round(demand.step / unit)
    divisors = [d for d in range(min(parts - 1, 100), 0, -1) if parts % d == 0]
    if between and not tied:
        divisors.insert(0, parts)
    finer = [Family(kind, unit, unit * d, origin, tied) for d in divisors]
    return [Family(kind, step, demand.step, origin, tied), *finer]


def _divides(unit: float, step: float) -> bool:
    return abs(step / unit - round(step / unit)) <= 1e-12 * step / unit


def _no_gain(objective: Objective, kind: Kind, pair: Pair) -> bool:
    """Whether keeping no stock at all does as well."""
    ordering = objective.order * objective.demand.busy_rate if kind == "base_stock" else 0.0
    bar = objective.unstocked + (0.0 if objective.lost else ordering)
    return pair.value >= bar * (1 - 1e-12)


def _unstocked(system: System, demand: ReviewedDemand, kind: Kind) -> Optimum:
    if system.shortage == "lost" and demand.busy_rate < math.inf:
        return _at(system, _policy(system, kind, 0.0, 0.0))
    if system.shortage == "lost":
        raise ModelError("is so low that it pays best never to order", "costs.shortage")
    raise ModelError(
        "is 0, and at this shortage cost it pays best never to order, so there is no optimum",
        "costs.backorder",
    )


def _meeting(system: System, objective: Objective, pair: Pair, family: Family) -> Optimum | None:
    """The optimum at a pair, moved as little as its exact figures need to meet the targets."""
    by, corrections, refusals = 0.0, 3 if pair.slope else 0, 0
    step = family.spacing if family.tied and family.spacing else pair.cell
    slack = 1e-10 if family.unit else 0.0  # whole units can meet a target exactly
    cycles = "cycle_service" in objective.targets
    for _ in range(40):
        near = 0.0 if family.unit or by else pair.cell
        levels = objective.ranges.nearest(*_levels(objective, pair, family, by), near)
        try:
            optimum = _at(system, _policy(system, family.kind, *levels), cycles=cycles)
        except NoFormula:  # on the edge of a blurred atom
            refusals += 1
            if refusals > 1:
                return None
            by, corrections = by + max(step, 2e-4 * abs(pair.top)), 0
            continue
        if cycles and "cycle_service" not in optimum.metrics:  # it jumps at this very level
            refusals += 1
            if refusals > 2:
                raise refusal(
                    "the cycle service near the optimum cannot be computed closely enough"
                )
            by, corrections = by + max(step, 2e-4 * abs(pair.top)), 0
            continue
        margins = (optimum.metrics[name] - share for name, share in objective.targets.items())
        spare = min(margins, default=0.0)
        newton = (2e-9 - spare) / pair.slope if corrections else 0.0
        allowed = not objective.lost or pair.top + by + newton >= pair.span
        if corrections and allowed and abs(spare) < 1e-3 and not 0 <= spare < 1e-7:
            by, corrections = by + newton, corrections - 1
        elif spare < -slack:
            by, step, corrections = by + step, 2 * step, 0
        else:
            return optimum
    return None


def _levels(objective: Objective, pair: Pair, family: Family, by: float) -> tuple[float, float]:
    top, span = pair.top + by, pair.span
    if family.unit:
        # The positions stay where they are when both levels rise by less than their spacing.
        origin = 0.0 if family.tied else family.origin
        cells = math.ceil((top - origin) / family.unit - 1e-6)
        low, top = (origin + n * family.unit for n in (cells - round(span / family.unit), cells))
        return float(f"{low:.14g}"), float(f"{top:.14g}")
    demand = objective.demand
    if family.kind != "fixed_quantity" and span < pair.cell and demand.busy_rate < math.inf:
        span = 0.0
    # An optimum often sits on the kink where a level just covers steady lead-time demand.
    snaps = not (pair.slope or by or family.spacing)
    if snaps and abs(top - span - demand.shift) < pair.cell:
        return demand.shift, top if span else demand.shift
    return top - span, top


def _policy(system: System, kind: Kind, low: float, top: float) -> StandardPolicy:
    period = system.policy.review_period if system.policy else None
    if kind == "base_stock":
        return BaseStock(top, period)
    if kind == "fixed_quantity":
        return FixedQuantity(low, float(f"{top - low:.15g}"), period)
    return MinMax(low, top, period)


def _at(system: System, policy: StandardPolicy, *, cycles: bool = False) -> Optimum:
    system = system.replace(policy=policy)
    system.check_runnable()
    return Optimum(policy, evaluate(system, cycles=cycles))
