"""The figures of a classic system: the choice of a model, and what lost sales change."""

import math

from analytic._errors import refusal
from analytic.exact import _newsvendor, perishable
from analytic.exact._assumptions import flow_of
from analytic.exact._closed_forms import ClosedForm, closed_form
from analytic.exact._flows import Flow, PeriodFlow
from analytic.exact._metrics import Evaluation, complete
from analytic.exact._positions import Reorder
from analytic.exact._snapshot import FIGURES
from analytic.exact._solver import solve
from sim.model import StandardPolicy, System

Figures = tuple[dict[str, float], dict[str, float], str]
_WORST_ERROR = 1e-3  # beyond this, a figure is not called exact


def method_of(system: System) -> str:
    """Which model here covers a system that has passed the allow-list, or NoFormula."""
    if _newsvendor.applies(system):
        _newsvendor.Newsvendor(system)
        return "newsvendor"
    if perishable.applies(system):
        perishable.check(system)
        return "perishable"
    flow_of(system)
    return "renewal"


def evaluate(system: System, *, cycles: bool = False) -> Evaluation:
    """The figures of a system that has passed the allow-list. See `solve` for `cycles`."""
    if _newsvendor.applies(system):
        return complete(system, *_newsvendor.Newsvendor(system).figures())
    if perishable.applies(system):
        return complete(system, *perishable.evaluate(system))
    assert isinstance(system.policy, StandardPolicy)
    flow, rule = flow_of(system), Reorder.of(system.policy, system.initial_stock)
    values, errors, method = _figures(system, flow, rule, cycles)
    if not all(map(math.isfinite, [*values.values(), *errors.values()])):
        raise refusal("the levels and the demand differ too much in scale to be computed")
    doubts = (errors[name] for name in ("fill_rate", "ready_rate"))
    if max(doubts) > _WORST_ERROR or errors["order_rate"] > _WORST_ERROR * values["order_rate"]:
        raise refusal(
            "the figures cannot be computed to 0.1%: too much turns on whether demand just "
            "reaches a level, or the levels dwarf the demand"
        )
    if system.shortage == "lost":
        # With no lead time each order restores the top level, so stock on hand moves as it does
        # under backorders.
        values |= {"backlog": 0.0, "position": values["on_hand"]}
        errors |= {"backlog": 0.0, "position": errors["on_hand"]}
    return complete(system, values, errors, method)


def _figures(system: System, flow: Flow, rule: Reorder, cycles: bool) -> Figures:
    if system.shortage == "lost" and rule.top == 0:
        return dict.fromkeys(FIGURES, 0.0), dict.fromkeys(FIGURES, 0.0), "nothing is ever stocked"
    form = closed_form(system, flow, batches=rule.batches)
    if form:
        return _from_closed_form(form, flow, rule)
    return solve(flow, rule, cycles=cycles or isinstance(flow, PeriodFlow))


def _from_closed_form(form: ClosedForm, flow: Flow, rule: Reorder) -> Figures:
    law = form.law(rule)
    values = {name: getattr(law, name) for name in FIGURES if name != "position"}
    values["position"] = law.on_hand - law.backlog + form.shift
    size = abs(rule.top) + rule.span + form.shift
    # The span is a difference of levels, and is known only as well as they are.
    share = 1e-12 + 1e-15 * size / law.order_size
    errors = {name: share * abs(value) for name, value in values.items()}
    errors |= dict.fromkeys(("position", "on_hand", "backlog"), 1e-12 * size)
    errors |= dict.fromkeys(("ready_rate", "fill_rate"), share)
    # A cycle ends at the reorder point if it drifts there, and else an exponential jump lower.
    low, mean_size = law.reorder_point, form.demand["mean_size"]
    jumped = (law.order_size - rule.span) / mean_size if flow.jumps.rate else 0.0
    safe = 1 - jumped * math.exp(-max(low, 0.0) / mean_size)
    values["cycle_service"] = safe if low >= -1e-12 * size else 0.0
    errors["cycle_service"] = 1e-12 + (1e-15 * size / mean_size if flow.jumps.rate else 0.0)
    if not flow.jumps.rate:
        values["undershoot"] = errors["undershoot"] = 0.0
    return values, errors, form.method
