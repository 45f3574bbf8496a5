"""The figures of a classic system: the choice of a model, and what lost sales change."""

import math

from analytic._bounded import WORST_ERROR, Bounded, Figures
from analytic._errors import refusal
from analytic._results import Evaluation, evaluation_of
from analytic.exact import _newsvendor, perishable
from analytic.exact._assumptions import reviewed_demand
from analytic.exact._closed_forms import closed_form
from analytic.exact._metrics import completed
from analytic.exact._positions import Reorder
from analytic.exact._reviewed_demand import ReviewedPeriods
from analytic.exact._solver import solve
from analytic.exact._steady_state import FIGURES
from sim.model import StandardPolicy, System


def method_of(system: System) -> str:
    """Which model here covers a system that has passed the allow-list, or NoFormula."""
    if _newsvendor.applies(system):
        _newsvendor.Newsvendor(system)
        return "newsvendor"
    if perishable.applies(system):
        perishable.check(system)
        return "perishable"
    reviewed_demand(system)
    return "renewal"


def evaluate(system: System, *, cycles: bool = False) -> Evaluation:
    """The figures of a system that has passed the allow-list. See `solve` for `cycles`."""
    if _newsvendor.applies(system):
        figures, method = _newsvendor.Newsvendor(system).figures()
    elif perishable.applies(system):
        figures, method = perishable.evaluate(system)
    else:
        figures, method = _by_renewal_theory(system, cycles)
    return evaluation_of(completed(system, figures), method)


def _by_renewal_theory(system: System, cycles: bool) -> tuple[Figures, str]:
    assert isinstance(system.policy, StandardPolicy)
    demand, rule = reviewed_demand(system), Reorder.of(system.policy, system.initial_stock)
    if system.shortage == "lost" and rule.top == 0:
        return dict.fromkeys(FIGURES, Bounded(0.0)), "nothing is ever stocked"
    if form := closed_form(system, demand, batches=rule.batches):
        figures, method = form.figures(rule), form.method
    else:
        figures, method = solve(demand, rule, cycles=cycles or isinstance(demand, ReviewedPeriods))
    if not all(math.isfinite(each.value + each.error) for each in figures.values()):
        raise refusal("the levels and the demand differ too much in scale to be computed")
    doubt = max(figures["fill_rate"].error, figures["ready_rate"].error)
    orders = figures["order_rate"]
    if doubt > WORST_ERROR or orders.error > WORST_ERROR * orders.value:
        raise refusal(
            "the figures cannot be computed to 0.1%: too much turns on whether demand just "
            "reaches a level, or the levels dwarf the demand"
        )
    if system.shortage == "lost":
        # With no lead time each order restores the top level, so stock on hand moves as it does
        # under backorders.
        figures |= {"backlog": Bounded(0.0), "position": figures["on_hand"]}
    return figures, method
