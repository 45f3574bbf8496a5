"""Cost and service as functions of the position, and the range that holds their optimum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analytic._errors import refusal
from analytic.exact._measure import Measure
from analytic.exact._ranges import Range, Ranges
from analytic.exact._reviewed_demand import LeadTimeDemand, ReviewedDemand
from sim.model import Floats, ModelError, System


@dataclass(frozen=True)
class Window:
    """An optimal top level lies between `low` and `high` plus the span, which is about `span`."""

    low: float
    high: float
    span: float


class Objective:
    """Cost less revenue, without the terms that no policy changes."""

    def __init__(
        self, system: System, demand: ReviewedDemand, targets: Mapping[str, float], ranges: Ranges
    ) -> None:
        costs = system.costs
        self.demand, self.targets, self.ranges = demand, dict(targets), ranges
        self.lost = system.shortage == "lost"
        self.order, self.holding = costs.order, costs.holding
        self.backorder = 0.0 if self.lost else costs.backorder
        # A lost sale forgoes its margin. A backordered unit is bought and sold all the same.
        self.shortage = costs.shortage + (costs.price - costs.unit if self.lost else 0.0)
        # Where the level of stock costs nothing, the least that meets the targets is best.
        priced = self.holding or self.backorder or self.shortage
        if targets and not priced and (not self.order or ranges.span.fixed):
            self.holding = 1.0
        if "cycle_service" in targets:
            self._check_cycles()
        self._covered, self._lead = -math.inf, LeadTimeDemand(Measure(), ())
        self._rests: list[Measure] = []

    def _check_cycles(self) -> None:
        demand, low = self.demand, self.ranges.low
        if not demand.quiet_spells:
            raise refusal(
                "the cycle service is not known for random gaps between customers and a lead "
                "time, nor where a lead time holds thousands of reviews with no demand"
            )
        if demand.creeps and not demand.jumps.rate:  # every cycle is short, or none is
            if low.most < demand.shift:
                raise ModelError("keeps the reorder point below the lead time's demand", "over")
            self.ranges = self.ranges._replace(low=Range(max(low.least, demand.shift), low.most))
            del self.targets["cycle_service"]

    @property
    def unstocked(self) -> float:
        """The value of never ordering, where backlog costs nothing."""
        return self.shortage * self.demand.mean_rate

    def fineness(self, top: float) -> int:
        """One that resolves single jumps on [0, top], as far as is affordable."""
        scale = self.demand.jumps.scale or top
        return min(max(math.ceil(math.log2(max(top / scale, 1) / 8)), 5), 10)

    def curves(self, positions: Floats) -> tuple[Floats, list[Floats]]:
        """The cost rate at ascending positions, and by how much each target is passed there."""
        demand, lead = self.demand, self._over_lead_time(float(positions[-1]))
        on_hand = lead.law.integral(positions, 1)
        cost = self.holding * on_hand + self.backorder * (
            on_hand - positions + demand.lead_time_mean
        )
        services = {}
        if self.shortage or "fill_rate" in self.targets:
            services["fill_rate"] = lead.served(positions) / demand.mean_rate
            cost += self.unstocked * (1 - services["fill_rate"])
        if "ready_rate" in self.targets:
            services["ready_rate"] = lead.law.integral(positions, 0)
        return cost, [
            services[name] - self.targets[name] for name in services if name in self.targets
        ]

    def failures(self, positions: Floats, cell: float) -> Floats:
        """The curves behind `_cycle_service`, averaged over a `cell` unless that is 0.

        The first is the rate at which stock runs out. Then, for each quiet spell, comes its
        chance times P(B > position).
        """
        demand, lead = self.demand, self._over_lead_time(float(positions[-1]) + cell)
        crossings = sum(_up_to(each, positions, cell) for each in lead.service)
        if lead.drift:
            edges = (lead.law.integral(positions + side * cell / 2, 0) for side in (1, -1))
            crossings += lead.drift * (next(edges) - next(edges)) / cell
        spells = zip(demand.quiet_spells, self._rests, strict=True)
        late = (spell.chance * (1 - _up_to(rest, positions, cell)) for spell, rest in spells)
        return np.array([crossings, *late])

    def _over_lead_time(self, top: float) -> LeadTimeDemand:
        if top > self._covered:
            demand = self.demand
            self._covered = demand.shift + 1.25 * max(top - demand.shift, demand.jumps.scale)
            fineness = self.fineness(demand.reach(self._covered - demand.shift))
            self._lead = demand.over_lead_time(self._covered, fineness)
            if "cycle_service" in self.targets:
                self._rests = [
                    demand.late(s.length, self._covered, fineness) for s in demand.quiet_spells
                ]
        return self._lead

    def window(self) -> Window:
        """Outside the first and last turn of the cost curve, moving both levels inwards gains."""
        demand = self.demand
        lump = demand.jumps.scale + demand.mean_rate / demand.busy_rate
        if not self.holding:  # the ranges then set a highest level
            high = max(self.ranges.tops.most, demand.shift)
            return Window(demand.shift, high, high - demand.shift + 3 * lump or 1.0)
        quantity = math.sqrt(2 * self.order * demand.mean_rate / self.holding)
        room = 2 * lump + quantity + demand.lead_time_mean / 8 or self.ranges.spans.least or 1.0
        for _ in range(60):
            positions = np.linspace(demand.shift, demand.lead_time_mean + room, 4097)
            cost, surpluses = self.curves(positions)
            first = max((int(np.argmax(surplus >= 0)) for surplus in surpluses), default=0)
            least = float(cost[first:].min()) - min(self.unstocked, 0.0)
            reached = all(surplus[-1] >= 0 for surplus in surpluses)
            enough = 0
            if share := self.targets.get("cycle_service"):
                # In long cycles, the cycle service is the fill rate at the reorder point.
                meets = self._lead.served(positions) >= share * demand.mean_rate
                enough, reached = int(np.argmax(meets)), reached and meets[-1]
                least = max(least, float(cost[enough]))
            # Holding alone must cost more up there than any policy worth a look.
            if reached and self.holding * room >= 2 * least + self.holding * quantity:
                break
            room *= 2
        else:
            raise refusal("the target is too close to 1 to be told from it")
        changes, noise = np.diff(cost), 1e-10 * np.abs(cost).max()
        low = max(int(np.argmax(changes > noise)), first) - 2
        high = max(int(np.flatnonzero(changes < -noise).max(initial=0)), first, low, enough) + 2
        if self.backorder:
            quantity *= math.sqrt(1 + min(self.holding / self.backorder, 1e4))
        cell = positions[1] - positions[0]
        span = 2 * quantity + 3 * lump + 2 * min(least / self.holding, high * cell) or room
        return Window(demand.shift + low * cell, demand.shift + high * cell, span)


def _up_to(measure: Measure, levels: Floats, cell: float) -> Floats:
    """The mass at or below each level, averaged over a `cell` unless that is 0."""
    if not cell:
        return measure.integral(levels + 2 * measure.tie + 1e-12 * np.abs(levels).max(), 0)
    return (measure.integral(levels + cell / 2, 1) - measure.integral(levels - cell / 2, 1)) / cell
