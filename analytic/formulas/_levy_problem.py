"""The cost (16) under Lévy demand, and the searches for its least value.

The optimum, Zheng's policy and the Mass Uniform policy solve the same two conditions, (20) and
(21). They differ only in the rule that stands for dθ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq

from analytic._errors import NoFormula
from analytic.formulas._arguments import in_range, not_negative, positive
from analytic.formulas._levy_jumps import LevyMeasure
from analytic.formulas._levy_lead import LeadDemand, lead_demand_of
from analytic.formulas._levy_passage import Passage, Quadrature, passage_of
from sim.model import Constant, Demand, Distribution, ModelError

# From a span, and the x at which G(S - x) turns linear.
Rules = Callable[[float, float], Quadrature]

_NEWTON_ROUNDS = 40  # after these, the slower search within brackets takes over
_SCAN = 48  # spans that are tried, where the cost may have several minima


def process(demand: Demand) -> tuple[LevyMeasure, Passage]:
    """The jumps and passage times of a demand, kept because both cache what they work out."""
    if not isinstance(demand, Demand):
        raise ModelError(
            f"must be a demand process, such as GammaProcess, not {demand!r}", "demand"
        )
    try:
        hash(demand)
    except TypeError:  # a user's tail need not be hashable
        return _process.__wrapped__(demand)
    return _process(demand)


@lru_cache(maxsize=4)
def _process(demand: Demand) -> tuple[LevyMeasure, Passage]:
    jumps = LevyMeasure(demand)
    return jumps, passage_of(jumps)


def fixed_time(lead_time: float | Distribution) -> float:
    if isinstance(lead_time, Constant):
        return lead_time.value
    if isinstance(lead_time, Distribution):
        raise NoFormula("the lead time is random, and these formulas need a constant one")
    return not_negative("lead_time", lead_time)


def rising_root(function: Callable[[float], float], guess: float) -> float:
    """A positive root of a function that rises through zero, from a guess of any quality."""
    factor = 2.0 if function(guess) < 0 else 0.5
    near = guess
    for _ in range(200):
        far = near * factor
        if (function(far) < 0) != (factor > 1):
            return float(brentq(function, near, far, xtol=1e-12 * far, maxiter=200))
        near = far
    raise ModelError("the costs are too far apart in size to compute with")


@dataclass(frozen=True)
class Problem:
    """A demand, its law over the lead time, and the costs K, h and p."""

    passage: Passage
    lead: LeadDemand
    order: float
    holding: float
    backorder: float

    @classmethod
    def of(
        cls,
        demand: Demand,
        lead_time: float | Distribution,
        order_cost: float,
        holding_cost: float,
        backorder_cost: float,
        check: Callable[[str, object], float] = positive,
    ) -> "Problem":
        jumps, passage = process(demand)
        return cls(
            passage,
            lead_demand_of(jumps, fixed_time(lead_time)),
            check("order_cost", order_cost),
            check("holding_cost", holding_cost),
            check("backorder_cost", backorder_cost),
        )

    @property
    def economic_quantity(self) -> float:
        return in_range(math.sqrt(2 * self.order * self.passage.mean / self.holding))

    def rate(self, position: float) -> float:
        """G of (13)."""
        owed = max(self.lead.tail(position, 1), 0.0)
        return self.holding * (position - self.lead.mean + owed) + self.backorder * owed

    def rate_slope(self, position: float) -> float:
        """G' from the left."""
        return self.holding - (self.holding + self.backorder) * self.lead.tail(position, 0)

    @cached_property
    def newsvendor(self) -> float:
        """y₀ of (22), the position at which G is least."""
        floor, scale = self.lead.floor, self.lead.scale
        if scale == 0 or self.rate_slope(floor + 1e-8 * scale) >= 0:
            return floor
        guess = self.lead.mean - floor + scale
        return floor + rising_root(lambda gap: self.rate_slope(floor + gap), guess)

    def _rule(self, rules: Rules | None, low: float, top: float) -> Quadrature:
        return (rules or self.passage.rule)(top - low, top - self.lead.floor)

    def cost(self, low: float, top: float, rules: Rules | None = None) -> float:
        """c(S, Q) of (16)."""
        rule = self._rule(rules, low, top)
        total = rule.total
        net = (top - self.lead.mean) * total - rule.slope * rule.span**2 / 2 - rule.moment
        owed = max(self.lead.against(rule, top, 1), 0.0)
        per_cycle = self.order + self.holding * max(net + owed, 0.0) + self.backorder * owed
        return in_range(per_cycle / total)

    def _imbalance(self, low: float, top: float, rules: Rules) -> float:
        """H'(S, Q) of (17)."""
        rule = self._rule(rules, low, top)
        out = self.lead.against(rule, top, 0)
        return self.holding * rule.total - (self.holding + self.backorder) * out

    def _surplus(self, low: float, top: float, rules: Rules) -> float:
        """E(S, Q)/θ(Q) of (21)."""
        return self.rate(low) - self.cost(low, top, rules)

    def solve(self, rules: Rules, start: tuple[float, float] | None = None) -> tuple[float, float]:
        """Levels that meet (20) and (21): by Newton's steps, or within brackets where they fail."""
        share = self.holding / (self.holding + self.backorder)
        guess = self.economic_quantity / math.sqrt(1 - share)
        low, top = self.newsvendor - share * guess, self.newsvendor + (1 - share) * guess
        if start is not None and start[0] < self.newsvendor < start[1]:  # as (23) asks
            low, top = start
        try:
            if found := self.newton(low, top, rules):
                return found
        except NoFormula:  # a step strayed to where the rule has no meaning
            pass
        return self._balanced(rising_root(lambda span: self._profile(span, rules), guess), rules)

    def newton(self, low: float, top: float, rules: Rules) -> tuple[float, float] | None:
        """The Cost Minimization Algorithm, with steps cut short so that (23) goes on holding.

        Step 3 divides by the derivative of H' in S at a fixed s. Its H'' is unbounded for short
        lead times and is no function at all for none, so a difference quotient takes its place.
        """
        centre = self.newsvendor
        for _ in range(_NEWTON_ROUNDS):
            slope = self.rate_slope(low)
            if slope >= 0:
                return None
            new_low = low - self._surplus(low, top, rules) / slope
            new_low = min(new_low, centre - (centre - low) / 8)
            imbalance = self._imbalance(new_low, top, rules)
            nudge = 1e-6 * min(top - new_low, top - self.lead.floor)
            if top + nudge == top:
                return None
            rise = (self._imbalance(new_low, top + nudge, rules) - imbalance) / nudge
            if rise <= 0:
                return None
            new_top = min(top - imbalance / rise, top + 2 * (top - new_low))
            new_top = max(new_top, centre + (top - centre) / 8)
            # Measured against the gaps to y₀, a step that was cut short never looks small.
            moved = max(abs(new_low - low) / (centre - low), abs(new_top - top) / (top - centre))
            low, top = new_low, new_top
            if moved < 1e-8:
                return low, top
            if min(top - centre, centre - low) < 1e-9 * (top - low):
                return None
        return None

    def _balanced(self, span: float, rules: Rules) -> tuple[float, float]:
        """The levels, ``span`` apart, that meet (20). The cost is convex in S."""

        def imbalance(top: float) -> float:
            return self._imbalance(top - span, top, rules)

        reach = 1.01 * span + 1e-6 * self.lead.scale
        least, most = self.newsvendor - reach, self.newsvendor + reach
        if imbalance(least) > 0 or imbalance(most) < 0:
            raise NoFormula("the costs are too far apart in size for the cost's slope to be found")
        top = float(brentq(imbalance, least, most, xtol=1e-12 * reach, maxiter=200))
        if abs(top - self.lead.floor) < 1e-11 * reach:  # an atom of demand holds S there
            top = self.lead.floor
        return top - span, top

    def _profile(self, span: float, rules: Rules) -> float:
        """A function with the sign of the slope, in Q, of the least cost for each Q."""
        return self._surplus(*self._balanced(span, rules), rules)

    def optimum(self, start: tuple[float, float] | None = None) -> tuple[float, float]:
        if self.passage.whole:
            raise NoFormula("demand comes in whole steps, so θ has no slope: use analytic.optimize")
        rules = self.passage.rule
        found = [self.solve(rules, start)]
        if not self.passage.concave:
            # Without Property 2 there may be several minima. Both levels of the best have G <= c.
            cost, centre = self.cost(*found[0]), self.newsvendor
            guess = found[0][1] - found[0][0]
            widest = rising_root(lambda gap: self.rate(centre + gap) - cost, guess)
            widest += rising_root(lambda gap: self.rate(centre - gap) - cost, guess)
            spans = widest * np.append(1e-6, np.arange(1, _SCAN + 1) / _SCAN)
            signs = np.sign([self._profile(span, rules) for span in spans])
            for index in np.flatnonzero(np.diff(signs) > 0):
                ends = spans[index : index + 2]
                span = brentq(self._profile, ends[0], ends[1], args=(rules,), xtol=1e-10 * widest)
                found.append(self._balanced(float(span), rules))
        return min(found, key=lambda levels: self.cost(*levels))

    def zheng(self) -> tuple[float, float]:
        return self.solve(Passage(self.passage.mean).rule)

    def mass_uniform(self) -> tuple[float, float]:
        """Taking μ of (32) at the current Q solves (34) and makes Q̄ equal to Q all at once."""
        if self.passage.whole:
            raise NoFormula("demand comes in whole steps, so θ has no slope for (32) to use")
        return self.solve(lambda span, _: mass_uniform_rule(self.passage, span))


def mass_uniform_rule(passage: Passage, span: float) -> Quadrature:
    """The measure μ of (32): θ'(Q) dx, and the mass q(Q) at a(Q)."""
    rule, slope = passage.rule(span, 0.0), passage.slope(span)
    mass = rule.total - span * slope
    moment = rule.moment + (rule.slope - slope) * span**2 / 2
    if abs(mass) <= 1e-12 * rule.total:
        return Quadrature(span, slope)
    if abs(moment) > mass * span:
        raise NoFormula("θ' rises so much for this demand that (32) gives no mass within reach")
    return Quadrature(span, slope, np.array([moment / mass]), np.array([mass]))
