"""Which systems the perishable model covers, and their figures.

It has lost sales, no lead time, and an order of q when the stock has run out or expired, put off to
the end of a low period. Each order starts the system afresh, so long-run figures are ratios of
means per cycle. That holds because one batch is in stock at a time, and because the regime that
orders forgets its age.
"""

import math
from collections.abc import Mapping

from analytic._bounded import WORST_ERROR, Bounded, Figures
from analytic._errors import refusal
from analytic.exact.perishable._best_quantity import best_quantity
from analytic.exact.perishable._cycles import Cycles, service
from analytic.exact.perishable._inversion import TIE
from analytic.exact.perishable._regimes import Regimes, refuse
from sim.model import (
    Costs,
    FixedQuantity,
    MinMax,
    Modulated,
    System,
    common_step,
    objective_metric,
)


def applies(system: System) -> bool:
    """Whether this is the only exact method that could hold."""
    modulated = any(isinstance(part, Modulated) for part in system.demand.parts)
    return modulated or system.shelf_life is not None


def evaluate(system: System) -> tuple[Figures, str]:
    """The long-run metrics other than costs, and the method's name."""
    regimes, shelf_life = model_of(system)
    quantity = order_size(system, regimes)
    cycles = Cycles(regimes, shelf_life, quantity)
    means = cycles.of(quantity)
    length = means["length"]
    if length.error > WORST_ERROR * length.value:
        refuse(
            "sizes on a common step, or laws that are spread more widely: too much turns here on "
            "a near tie with the order quantity or the shelf life"
        )
    figures = {
        "on_hand": means["held"] / length,
        "backlog": Bounded(0.0),
        "position": means["held"] / length,
        "order_rate": Bounded(1.0) / length,
        "demand_rate": Bounded(regimes.mean_rate, 1e-15 * regimes.mean_rate),
        "shortage_rate": means["shortage"] / length,
        "waste_rate": means["waste"] / length,
        **service(means, regimes),
        "cycle_time": length,
        "order_size": Bounded(quantity),
        "undershoot": Bounded(getattr(system.policy, "reorder_point", 0.0)),
        "shortage_per_cycle": means["shortage"],
        "waste_per_cycle": means["waste"],
        "held_per_cycle": means["held"],
        "stockout_per_cycle": means["wait"],
    }
    octave = cycles.levels.octave(0)
    if octave.counted:
        figures["cycle_service"] = means["no_shortage"]
    steps = [
        "closed form in time" if not regimes.needs_series(shelf_life) else "Fourier series in time",
        "exact lattice in stock" if octave.whole else "Fourier series in stock",
    ]
    return figures, f"regenerative cycles of the perishable model ({', '.join(steps)})"


def check(system: System) -> tuple[Regimes, float]:
    """The model's demand and shelf life, or NoFormula."""
    regimes, shelf_life = model_of(system)
    if system.policy is not None:
        order_size(system, regimes)
    return regimes, shelf_life


def best_order(system: System, targets: Mapping[str, float]) -> float:
    """The best quantity to order when the stock is gone."""
    regimes, shelf_life = check(system)
    if "cycle_service" in targets:
        refuse("a fill_rate or ready_rate target, not one on cycle_service")
    costs = system.costs
    if targets and objective_metric(system) == "on_hand":
        costs = Costs(holding=1)
    return best_quantity(regimes, shelf_life, costs, dict(targets))


def model_of(system: System) -> tuple[Regimes, float]:
    if system.shelf_life is None and (system.shortage != "lost" or system.lead_time.mean):
        raise refusal("demand in regimes is solved only with lost sales and a lead time of 0")
    if system.shortage != "lost":
        refuse('lost sales (shortage = "lost"), not backorders')
    if system.lead_time.mean > 0:
        refuse("a lead time of 0")
    shelf_life = math.inf if system.shelf_life is None else system.shelf_life
    return Regimes.of(system.demand), shelf_life


def order_size(system: System, regimes: Regimes) -> float:
    """The size of every order, for a policy that orders only when no stock is left."""
    policy = system.policy
    if not isinstance(policy, MinMax | FixedQuantity):
        refuse("a min-max or fixed-quantity policy with a reorder point of 0")
    if policy.review_period is not None:
        refuse("continuous review")
    quantity = policy.order_up_to if isinstance(policy, MinMax) else policy.quantity
    if quantity <= 0:
        refuse("a positive order-up-to level")
    if policy.reorder_point < 0:
        refuse("a reorder point of 0: with lost sales a negative one is never reached")
    if policy.reorder_point > 0:
        # On a lattice, a reorder point under one step is reached only when the stock is gone.
        steps = [size.step for size in regimes.sizes] + [quantity]
        start = [system.initial_stock] if system.initial_stock else []
        step = None if None in steps else common_step([each for each in steps if each] + start)
        if (
            step is None
            or policy.reorder_point >= step * (1 - TIE)
            or not isinstance(policy, MinMax)
        ):
            refuse("a reorder point of 0, so that one batch is in stock at a time")
    return quantity
