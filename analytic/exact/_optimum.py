"""`optimize`: the best levels for a system's kind of policy."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from analytic._errors import NoFormula, refusal
from analytic.exact import _perishable
from analytic.exact._assumptions import check_system, flow_of
from analytic.exact._closed_forms import closed_form
from analytic.exact._evaluation import evaluate
from analytic.exact._flows import Flow
from analytic.exact._metrics import Evaluation
from analytic.exact._objective import Objective
from analytic.exact._scan import Family, Kind, Pair, search
from analytic.formulas import eoq, level_crossing
from sim.model import BaseStock, FixedQuantity, MinMax, ModelError, StandardPolicy, System

_HIGHEST_TARGET = 1 - 1e-9


@dataclass(frozen=True)
class Optimum:
    """The best policy, and its exact figures."""

    policy: StandardPolicy
    metrics: Evaluation
    system: System | None = None

    def _repr_html_(self) -> str:
        fields = (item for item in self.policy.to_dict().items() if item[0] != "kind")
        scale = self.policy.span or abs(self.policy.top) or 1.0
        levels = (f"{k} = {_shown(v, v if k == 'review_period' else scale)}" for k, v in fields)
        finding = f"Policy: {self.policy.kind} with {', '.join(levels)}."
        return f"<p><b>{finding}</b></p>{self.metrics._repr_html_()}"

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        return self.metrics.to_dict() | {"policy": self.policy.to_dict()}


def optimize(
    system: System, *, fill_rate: float | None = None, ready_rate: float | None = None
) -> Optimum:
    """The policy of least cost, or most profit where there is a price, that meets the target.

    It keeps the kind and review period of the system's policy, and is min-max where there is
    none. Levels are whole numbers for whole-unit demand. Raises `sim.ModelError`, naming the
    missing cost, where there is no optimum, and `NoFormula` where `evaluate` would.

    The perishable model is solved only for a reorder point of 0, so there this is the best
    quantity at that point. `experiments.search` may find that an earlier order is cheaper.

    >>> import sim
    >>> system = sim.System(
    ...     demand=sim.CompoundRenewal(interarrival=1, size=sim.Poisson(10)),
    ...     costs=sim.Costs(order=64, holding=1, backorder=9),
    ...     lead_time=1,
    ... )
    >>> best = optimize(system)
    >>> best.policy.reorder_point, best.policy.order_up_to, round(best.metrics["cost"], 3)
    (6.0, 40.0, 35.022)
    """
    check_system(system)
    targets = _targets(fill_rate=fill_rate, ready_rate=ready_rate)
    if _perishable.applies(system):
        found = _perishable.optimize(system, fill_rate, ready_rate)
        kind: Kind = "fixed_quantity" if isinstance(system.policy, FixedQuantity) else "min_max"
        return _at(system, _policy(system, kind, found.reorder_point, found.order_up_to))
    flow = flow_of(system)
    objective = Objective(system, flow, targets)
    kind = _kind(system)
    _check_costs(system, objective, kind)
    published = _from_closed_form(system, objective, kind)
    if published:
        return _at(system, published)
    window = objective.window()
    best: tuple[Pair, Family] | None = None
    for family in _families(system, objective, kind):
        pair = search(objective, family, window)
        if pair and (best is None or pair.value < best[0].value - 1e-9 * abs(best[0].value)):
            best = pair, family
    if best is None:
        raise refusal("the target is too close to 1 to be told from it")
    if not (objective.backorder or targets) and _no_gain(objective, kind, best[0]):
        return _unstocked(system, flow, kind)
    optimum = _meeting(system, objective, *best)
    if optimum is None:
        raise refusal("the figures near the optimum cannot be computed closely enough")
    return optimum


def _shown(value: float, scale: float) -> str:
    """A level to five digits of `scale`, which is what a scan resolves. A round one stays whole."""
    if float(f"{value:.9g}") != value:
        value = round(value, max(4 - math.floor(math.log10(scale)), 0)) + 0.0
    return f"{value:.15g}"


def _targets(**given: object) -> dict[str, float]:
    targets = {}
    for name, share in given.items():
        if share is None:
            continue
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 < float(share) < 1:
            raise ModelError(f"should be above 0 and below 1, such as 0.95, not {share!r}", name)
        if float(share) > _HIGHEST_TARGET:
            raise ModelError("is too close to 1 to be told from it; at most 0.999999999", name)
        targets[name] = float(share)
    return targets


def _kind(system: System) -> Kind:
    if isinstance(system.policy, FixedQuantity):
        return "fixed_quantity"
    return "base_stock" if isinstance(system.policy, BaseStock) else "min_max"


def _check_costs(system: System, objective: Objective, kind: Kind) -> None:
    flow = objective.flow
    if kind == "base_stock":
        system.replace(policy=_policy(system, kind, 0.0, 0.0)).check_runnable()
    if not objective.holding:
        raise ModelError(
            "is 0, so more stock is never worse and there is no optimum", "costs.holding"
        )
    if not (objective.backorder or objective.targets or objective.shortage > 0):
        raise ModelError(
            "is needed for an optimum, as running out costs nothing"
            + (" beyond what it saves" if objective.shortage < 0 else "")
            + "; or give a fill_rate or ready_rate target",
            "costs.shortage" if objective.lost else "costs.backorder",
        )
    endless = flow.step is None if kind == "fixed_quantity" else flow.busy_rate == math.inf
    if not objective.order and endless:
        raise ModelError("is 0, so smaller orders are always better: no optimum", "costs.order")


def _from_closed_form(system: System, objective: Objective, kind: Kind) -> StandardPolicy | None:
    form = closed_form(system, objective.flow, batches=kind == "fixed_quantity")
    if form is None or kind == "base_stock" or objective.targets or not objective.order:
        return None
    if not objective.flow.jumps.rate:
        steady = _steady_levels(objective)
        return steady and _policy(system, kind, steady[0] + form.shift, steady[1] + form.shift)
    if objective.shortage or not objective.backorder:
        return None
    levels = level_crossing.optimal_policy(
        **form.demand,
        order_cost=objective.order,
        holding_cost=objective.holding,
        backorder_cost=objective.backorder,
    )
    return _policy(system, kind, levels.reorder_point + form.shift, levels.order_up_to + form.shift)


def _steady_levels(objective: Objective) -> tuple[float, float] | None:
    """The best levels under constant demand with no lead time, unless never ordering is better."""
    holding, backorder, unstocked = objective.holding, objective.backorder, objective.unstocked
    plain = eoq.optimal_policy(
        demand_rate=objective.flow.mean_rate, order_cost=objective.order, holding_cost=holding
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
    flow, start = objective.flow, system.initial_stock
    step, batches = flow.lattice, kind == "fixed_quantity"
    tied = batches and start is not None
    origin = start if batches and start is not None else 0.0
    if step is None:
        families = [Family(kind, origin=0.0 if objective.lost else flow.shift)]
        if batches and flow.step:  # a quantity in step with the demand between reviews
            families.insert(0, Family(kind, None, flow.step, origin, tied))
        return families
    # Sizes in multiples of 6 still allow any whole number as a level, and 2.5 any tenth.
    decimals = (10.0**-digits for digits in range(7))
    unit = next((unit for unit in decimals if _divides(unit, step)), step)
    if not batches:
        units = [step, unit] if unit < step and objective.targets else [step]
        return [Family(kind, each, each) for each in units]
    assert flow.step is not None
    parts = round(flow.step / unit)
    divisors = [d for d in range(min(parts - 1, 100), 0, -1) if parts % d == 0]
    families = [Family(kind, step, flow.step, origin, tied)]
    if objective.targets and unit < step and not tied:
        divisors.insert(0, parts)
    return families + [Family(kind, unit, unit * d, origin, tied) for d in divisors]


def _divides(unit: float, step: float) -> bool:
    return abs(step / unit - round(step / unit)) <= 1e-12 * step / unit


def _no_gain(objective: Objective, kind: Kind, pair: Pair) -> bool:
    """Whether keeping no stock at all does as well."""
    ordering = objective.order * objective.flow.busy_rate if kind == "base_stock" else 0.0
    bar = objective.unstocked + (0.0 if objective.lost else ordering)
    return pair.value >= bar * (1 - 1e-12)


def _unstocked(system: System, flow: Flow, kind: Kind) -> Optimum:
    if system.shortage == "lost" and flow.busy_rate < math.inf:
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
    for _ in range(40):
        policy = _policy(system, family.kind, *_levels(objective, pair, family, by))
        try:
            optimum = _at(system, policy)
        except NoFormula:  # on the edge of a blurred atom
            refusals += 1
            if refusals > 1:
                return None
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
        cells = math.ceil(top / family.unit - 1e-6)
        low = cells - round(span / family.unit)
        return float(f"{low * family.unit:.14g}"), float(f"{cells * family.unit:.14g}")
    flow = objective.flow
    if family.kind != "fixed_quantity" and span < pair.cell and flow.busy_rate < math.inf:
        span = 0.0
    # An optimum often sits on the kink where a level just covers steady lead-time demand.
    snaps = not (pair.slope or by or family.spacing)
    if snaps and abs(top - span - flow.shift) < pair.cell:
        return flow.shift, top if span else flow.shift
    return top - span, top


def _policy(system: System, kind: Kind, low: float, top: float) -> StandardPolicy:
    period = system.policy.review_period if system.policy else None
    if kind == "base_stock":
        return BaseStock(top, period)
    if kind == "fixed_quantity":
        return FixedQuantity(low, float(f"{top - low:.15g}"), period)
    return MinMax(low, top, period)


def _at(system: System, policy: StandardPolicy) -> Optimum:
    system = system.replace(policy=policy)
    return Optimum(policy, evaluate(system), system)
