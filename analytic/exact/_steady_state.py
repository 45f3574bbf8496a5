"""Long-run figures for backorders and a constant lead time.

Net stock is the position a lead time ago, less the demand since, and the two are independent.
Everything is taken from the side of stock on hand, which needs demand only up to the policy's top
level, so heavy tails cost nothing. The backlog follows from the mean of net stock.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytic.exact._measure import Measure
from analytic.exact._positions import Reorder, batch_deficit, batch_order_rate, visits
from analytic.exact._reviewed_demand import LeadTimeDemand, ReviewedDemand
from sim.model import Floats

FIGURES = ("order_rate", "position", "on_hand", "backlog", "ready_rate", "fill_rate")
ROUNDING = 2e-12  # of a probability from the damped FFT, on a small grid
CLEAR = 8  # cells beyond which a blurred atom has died out


class SteadyState:
    """The laws behind one policy's figures, at one fineness of the grids."""

    def __init__(
        self, demand: ReviewedDemand, rule: Reorder, fineness: int, *, depth: float | None = None
    ) -> None:
        """`depth` is the level of net stock, counted down from the top, that will be asked for."""
        self.demand, self.rule = demand, rule
        if depth is None:
            self.lead = demand.over_lead_time(rule.top, fineness)
        else:
            self.lead = LeadTimeDemand(demand.lead_time_law(depth, fineness), ())
        tie = max(self.lead.law.tie, 1e-11 * (abs(rule.top) + rule.span))
        self.lead = replace(self.lead, law=replace(self.lead.law, tie=tie))
        near = (rule.top if depth is None else depth) - demand.shift
        self.cycle = self.near_cycle = Measure()
        if rule.batches and depth is None:
            self.cycle = demand.batch_rate(rule.span, fineness)
        elif rule.span and not rule.batches:
            self.cycle = self.near_cycle = demand.renewal_measure(rule.span, fineness)
            if 0 < near < rule.span / 2 and self.cycle.width:
                self.near_cycle = demand.renewal_measure(near, fineness)
        self.measures = (*self.lead.measures, self.cycle, self.near_cycle)
        self.cells = max(law.effort for law in self.measures)
        self.blur = max(law.blur for law in self.measures)

    def deficit(self, inset: float = 0.0) -> tuple[Measure, float, float]:
        """The law of the top less the position, as far as it is needed; its mean; the order rate.

        An `inset` takes the span that many blurred cells short.
        """
        demand, rule = self.demand, self.rule
        if rule.batches:
            law = batch_deficit(demand, rule)
            return law, law.mean, batch_order_rate(demand, self.cycle, rule.span)
        span = rule.span - inset * self.cycle.blur
        whole = visits(demand, self.cycle, span)
        near = whole if self.near_cycle is self.cycle else self.near_cycle.below(span)
        return near.scaled(1 / whole.total), whole.mean, 1 / whole.total

    def figures(self, inset: float = 0.0) -> Floats:
        demand, lead = self.demand, self.lead
        deficit, mean_deficit, order_rate = self.deficit(inset)
        top = self.rule.top - inset * self.top_blur
        on_hand = deficit.sum_integral(lead.law, top, 1)
        ready = deficit.sum_integral(lead.law, top, 0)
        served = lead.drift * ready
        served += sum(deficit.sum_integral(law, top, 1) for law in lead.service)
        position = top - mean_deficit - demand.unreviewed
        backlog = on_hand - (top - mean_deficit - demand.lead_time_mean)
        figures = [order_rate, position, on_hand, backlog, ready, served / demand.mean_rate]
        if self.rule.batches:  # the part of each demand that goes past the reorder point
            past = demand.mean_rate - (demand.drift if demand.creeps else 0.0)
            past -= deficit.sum_integral(self.cycle, self.rule.span, 1)
            figures.append(past / order_rate)
        return np.array(figures)

    def floors(self, order_rate: float) -> Floats:
        """What rounding may do to `figures`."""
        demand, rule = self.demand, self.rule
        size = abs(rule.top) + rule.span + demand.lead_time_mean
        # Service is a difference of stock levels, so it loses the digits by which they exceed it.
        lost = max(rule.top - demand.shift, 0.0) * self.service_weight / demand.mean_rate
        rate = order_rate + (self.cycle.weight if rule.batches else 0.0)
        scales = [rate, size, max(rule.top, 0.0), size, 1.0, 1.0 + lost]
        if rule.batches:
            scales.append((demand.mean_rate + rule.span * rate) * rate / order_rate**2)
        return np.array([self.rounding() * scale for scale in scales])

    @property
    def service_weight(self) -> float:
        return sum(law.weight for law in self.lead.service)

    @property
    def top_blur(self) -> float:
        return max(law.blur for law in (*self.lead.measures, self.near_cycle))

    def limit(self, figures: Callable[[float], Floats]) -> Floats:
        """`figures(inset)` at no inset.

        A blurred atom may lie exactly on a level, where the inequality is strict, so the limit is
        taken from below.
        """
        return 2 * figures(CLEAR) - figures(2 * CLEAR) if self.blur else figures(0.0)

    def doubt(self) -> Floats:
        """What may be missed of a sharp peak or a blurred atom; a finer grid lessens it."""
        cycle = max(self.cycle.ripple, self.near_cycle.ripple)
        doubt = self._misplaced(cycle, self.lead.law.ripple)
        return doubt + self._blurred() if self.blur else doubt

    def _blurred(self) -> Floats:
        """What `limit` may miss: atoms just under a level, and a lattice too fine to follow."""
        demand, rule = self.demand, self.rule
        plain, near, far = (self.figures(inset) for inset in (0, CLEAR, 2 * CLEAR))
        doubt, step = np.zeros(plain.shape), demand.jumps.step(demand.delay) or 0.0
        for level, blur in ((rule.span, self.cycle.blur), (rule.top - demand.shift, self.top_blur)):
            if blur and demand.jumps.may_add_up(
                level - 3 * CLEAR * blur, level * (1 - 1e-11), demand.delay
            ):
                doubt = np.abs(2 * near - far - plain)
        change = np.abs(near - far) / CLEAR
        if self.cycle.blur and not rule.batches:
            return np.asarray(doubt + change * min(step / self.cycle.blur, 1))
        if self.top_blur:  # only the ready rate feels which side of a step the top level is on
            ready = FIGURES.index("ready_rate")
            doubt[ready] += change[ready] * min(step / self.top_blur, 1)
        return doubt

    def graininess(self) -> Floats:
        """What a light atom, left in a histogram, may do by lying exactly on a level."""
        cycle = max(self.cycle.grain, self.near_cycle.grain)
        return self._misplaced(cycle, self.lead.law.grain)

    def _misplaced(self, cycle: float, lead: float) -> Floats:
        """The effect of putting so much of the two measures on the wrong side of a level."""
        rule, (deficit, _, order_rate) = self.rule, self.deficit()
        share = 0.0 if rule.batches else order_rate * cycle
        ready = share + np.abs(deficit.masses).sum() * lead
        spread, fill = share * rule.span, ready if self.demand.drift else share
        errors = [share * order_rate, spread, spread, spread, ready, fill]
        return np.array([*errors, 0.0] if rule.batches else errors)

    def rounding(self) -> float:
        """The rounding error of a probability."""
        points = max(len(law.points) + len(law.cells) for law in self.measures)
        return ROUNDING * (1 + math.sqrt(points) / 30)
