"""Cost and service as functions of the position, and the range that holds their optimum."""

import math
from dataclasses import dataclass

import numpy as np

from analytic._errors import refusal
from analytic.exact._flows import Exposure, Flow
from analytic.exact._law import Array, Law
from sim.model import System


@dataclass(frozen=True)
class Window:
    """An optimal top level lies between `low` and `high` plus the span, which is about `span`."""

    low: float
    high: float
    span: float


class Objective:
    """Cost less revenue, without the terms that no policy changes."""

    def __init__(self, system: System, flow: Flow, targets: dict[str, float]) -> None:
        costs = system.costs
        self.flow, self.targets = flow, targets
        self.lost = system.shortage == "lost"
        self.order, self.holding = costs.order, costs.holding
        self.backorder = 0.0 if self.lost else costs.backorder
        # A lost sale forgoes its margin. A backordered unit is bought and sold all the same.
        self.shortage = costs.shortage + (costs.price - costs.unit if self.lost else 0.0)
        self._covered, self._laws = -math.inf, Exposure(Law(), ())

    @property
    def unstocked(self) -> float:
        """The value of never ordering, where backlog costs nothing."""
        return self.shortage * self.flow.mean_rate

    def level(self, top: float) -> int:
        """A refinement that resolves single jumps on [0, top], as far as is affordable."""
        scale = self.flow.jumps.scale or top
        return min(max(math.ceil(math.log2(max(top / scale, 1) / 8)), 5), 10)

    def curves(self, positions: Array) -> tuple[Array, list[Array]]:
        """The cost rate at ascending positions, and by how much each target is passed there."""
        flow, exposure = self.flow, self._exposure(float(positions[-1]))
        on_hand = exposure.demand.integral(positions, 1)
        cost = self.holding * on_hand + self.backorder * (on_hand - positions + flow.exposed)
        services = {}
        if self.shortage or "fill_rate" in self.targets:
            services["fill_rate"] = exposure.served(positions) / flow.mean_rate
            cost += self.unstocked * (1 - services["fill_rate"])
        if "ready_rate" in self.targets:
            services["ready_rate"] = exposure.demand.integral(positions, 0)
        return cost, [services[name] - share for name, share in self.targets.items()]

    def _exposure(self, top: float) -> Exposure:
        if top > self._covered:
            flow = self.flow
            self._covered = flow.shift + 1.25 * max(top - flow.shift, flow.jumps.scale)
            level = self.level(flow.reach(self._covered - flow.shift))
            self._laws = flow.exposure(self._covered, level)
        return self._laws

    def window(self) -> Window:
        """Outside the first and last turn of the cost curve, moving both levels inwards gains."""
        flow = self.flow
        quantity = math.sqrt(2 * self.order * flow.mean_rate / self.holding)
        lump = flow.jumps.scale + flow.mean_rate / flow.busy_rate
        room = 2 * lump + quantity + flow.exposed / 8
        for _ in range(60):
            positions = np.linspace(flow.shift, flow.exposed + room, 4097)
            cost, surpluses = self.curves(positions)
            first = max((int(np.argmax(surplus >= 0)) for surplus in surpluses), default=0)
            least = float(cost[first:].min()) - min(self.unstocked, 0.0)
            reached = all(surplus[-1] >= 0 for surplus in surpluses)
            # Holding alone must cost more up there than any policy worth a look.
            if reached and self.holding * room >= 2 * least + self.holding * quantity:
                break
            room *= 2
        else:
            raise refusal("the target is too close to 1 to be told from it")
        changes, noise = np.diff(cost), 1e-10 * np.abs(cost).max()
        low = max(int(np.argmax(changes > noise)), first) - 2
        high = max(int(np.flatnonzero(changes < -noise).max(initial=0)), first, low) + 2
        if self.backorder:
            quantity *= math.sqrt(1 + min(self.holding / self.backorder, 1e4))
        cell = positions[1] - positions[0]
        span = 2 * quantity + 3 * lump + 2 * min(least / self.holding, high * cell)
        return Window(flow.shift + low * cell, flow.shift + high * cell, span)
