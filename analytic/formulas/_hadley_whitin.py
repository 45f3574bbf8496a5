"""The Hadley-Whitin cost (27), as Roundy and Samorodnitsky (2001) set it out.

Each function takes the law of lead-time demand and the EOQ, which carries K, h and the demand rate.
"""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from analytic._errors import NoFormula
from analytic.formulas._levy_lead import LeadDemand
from analytic.formulas._levy_problem import rising_root
from sim.model import Distribution, Floats


class GivenLeadDemand(LeadDemand):
    """Lead-time demand of any law, which no Lévy process need have."""

    def __init__(self, law: Distribution) -> None:
        self._law, self.mean, self.floor = law, law.mean, law.support[0]
        self.scale = self.mean - self.floor

    def tails(self, x: Floats, order: int) -> Floats:
        return self._law.excess(x, order) / order if order else self._law.sf(x)


def reorder_point(lead: LeadDemand, shortfall: float) -> float:
    """The s at which E(D - s)⁺ is ``shortfall``, for (28)."""
    least = lead.mean - shortfall
    if least <= lead.floor or lead.tail(least, 1) <= shortfall:
        return least
    return least + rising_root(lambda gap: shortfall - lead.tail(least + gap, 1), lead.scale)


def service_levels(lead: LeadDemand, economic: float, unfilled: float) -> tuple[float, float]:
    """Solve (28) to (30), which come to Q²(1 - 2 ``unfilled``/P(D >= s)) = EOQ², for s and Q."""
    if unfilled >= 0.5:
        raise NoFormula("HW-Cost needs a fill rate above one half, so backorders dearer than stock")
    quantity = economic / math.sqrt(1 - 2 * unfilled)
    least = reorder_point(lead, unfilled * quantity)
    if least <= lead.floor:
        return least, quantity

    def slack(level: float) -> float:
        above = lead.tail(level, 0)
        return (lead.tail(level, 1) / unfilled) ** 2 * (above - 2 * unfilled) - economic**2 * above

    # Q is above that of P(D >= s) = 1, and at the floor P is 1.
    level = (
        least
        if slack(least) >= 0
        else float(brentq(slack, lead.floor, least, xtol=1e-13 * lead.scale, maxiter=200))
    )
    return level, lead.tail(level, 1) / unfilled


def curves_up(lead: LeadDemand, level: float, quantity: float) -> bool:
    """Whether a point that meets (29) and (30) is a local minimum of (27): Q f(s) > P(D >= s)."""
    if level <= lead.floor:
        return False
    nudge = min(1e-6 * lead.scale, (level - lead.floor) / 2)
    return quantity * lead.drop(level - nudge, level + nudge, 0) > 2 * nudge * lead.tail(level, 0)


def steepest(lead: LeadDemand, reach: float) -> tuple[float, float]:
    """The largest EOQ² for which (31) falls anywhere, and the s at which it then does.

    ``reach`` is p̂λ/h. (31) falls where (reach · P(D >= s))² - 2 reach · E(D - s)⁺ > EOQ².
    """
    top = lead.floor + rising_root(
        lambda gap: min(lead.scale / reach, 1.0) * 1e-3 - lead.tail(lead.floor + gap, 0), lead.scale
    )
    levels = np.linspace(lead.floor, top, 257)
    best = int(np.argmax([_descent(lead, reach, level) for level in levels]))
    ends = float(levels[max(best - 1, 0)]), float(levels[min(best + 1, 256)])
    found = minimize_scalar(
        lambda level: -_descent(lead, reach, level),
        bounds=ends,
        options={"xatol": 1e-9 * lead.scale},
    )
    return max(
        (_descent(lead, reach, float(level)), float(level)) for level in (found.x, levels[best])
    )


def _descent(lead: LeadDemand, reach: float, level: float) -> float:
    return (reach * lead.tail(level, 0)) ** 2 - 2 * reach * lead.tail(level, 1)


def local_minimum(lead: LeadDemand, economic: float, reach: float) -> tuple[float, float]:
    """The s and Q of the local minimum of (27), where ``reach`` is p̂λ/h."""
    certain = lead.mean == lead.floor
    most, level = (reach**2, lead.floor) if certain else steepest(lead, reach)
    if most <= economic**2:
        raise NoFormula("the Hadley-Whitin cost has no local minimum: shortages are too cheap")
    if not certain and _descent(lead, reach, level + 1e-8 * lead.scale) > economic**2:
        start = level
        level += rising_root(
            lambda gap: economic**2 - _descent(lead, reach, start + gap), lead.scale
        )
    return level, math.sqrt(economic**2 + 2 * reach * max(lead.tail(level, 1), 0.0))
