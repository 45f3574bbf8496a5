"""Min-max policies for a forecast, for thousands of items at once.

The span Q = S - s is the revised power approximation (Ehrhardt and Mosier 1984). With U for the
mean undershoot, reviews then leave the inventory position at S, or evenly spread between s and S,
in the ratio U to Q (Roberts 1962). S is where a further unit costs as much as it saves, or where
the fill rate is met, whichever is higher.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from experiments.history._cells import Mask
from experiments.history._gamma import ProtectionDemand, loss, root
from sim.model import Floats

_EVERY_PERIOD = 1.5  # periods of demand: with a span below this, an order is placed at each review


@dataclass(frozen=True)
class Batches:
    """Policies with a given span, under gamma demand."""

    demand: ProtectionDemand
    span: Floats

    @property
    def rate(self) -> Floats:
        return self.demand.mean * self.demand.last

    @property
    def undershoot(self) -> Floats:
        return (self.rate + self.demand.variance / self.demand.mean) / 2

    def losses(self, top: Floats, order: int) -> Floats:
        """The mean `loss` over the positions, at the start and the end of the last period."""
        means = self.demand.mean * np.array([1 - self.demand.last, np.ones(len(top))])
        scale = self.demand.variance / self.demand.mean
        at_top, above = loss(top, means, scale)[order : order + 2]
        spread = loss(top - self.span, means, scale)[order + 1] - above
        return np.asarray((self.undershoot * at_top + spread) / (self.undershoot + self.span))

    def figures(self, top: Floats, costs: Mapping[str, Floats], chance: Floats) -> Floats:
        """The fill rate, stock on hand and cost a period, as rows."""
        start, end = self.losses(top, 1)
        backorders, short = (start + end) / 2, np.clip(end - start, 0, self.rate)
        position = top - self.span**2 / 2 / (self.undershoot + self.span)
        on_hand = np.maximum(position - self.demand.mean + self.rate / 2 + backorders, 0)
        orders = np.where(self.span > 0, self.rate / (self.undershoot + self.span), chance)
        amounts = {"order": orders, "holding": on_hand, "backorder": backorders, "shortage": short}
        amounts |= {"unit": self.rate, "waste": 0 * top}
        cost = sum((costs[name] * amounts[name] for name in costs), 0 * top)
        return np.array([1 - short / self.rate, on_hand, cost])


def min_max(
    demand: ProtectionDemand, costs: Mapping[str, Floats], fill_rate: float | None, whole: Mask
) -> tuple[Floats, Floats]:
    """The reorder points and the order-up-to levels."""
    rate, holding = demand.mean * demand.last, costs["holding"]
    order, backorder, shortage = (
        costs.get(k, 0 * rate) for k in ("order", "backorder", "shortage")
    )
    span = 1.3 * rate**0.494 * (order / holding) ** 0.506 * (1 + demand.variance / rate**2) ** 0.116
    span = np.where(span > _EVERY_PERIOD * rate, span, 0.0)
    # Whole units reach the reorder point, so the last position above it is a unit higher.
    span = np.where(whole, np.maximum(np.round(span) - 1, 0), span)
    policy = Batches(demand, span)

    def too_low(top: Floats) -> Floats:
        saving = -np.ones(len(top))
        if backorder.any() or shortage.any():
            start, end = policy.losses(top, 0)
            saving = (holding + backorder) * (start + end) / 2 + shortage * (end - start) - holding
        if fill_rate is None:
            return saving
        start, end = policy.losses(top, 1)
        return np.asarray(np.maximum(saving, end - start - (1 - fill_rate) * rate))

    scale = demand.variance / demand.mean
    top = root(too_low, 1e-3 * demand.mean, 3 * demand.mean + 30 * scale + span)
    if fill_rate is None:  # where waiting is free, a backlog must still be cleared
        top = np.where(backorder > 0, top, np.maximum(top, span))
    top = np.where(whole, np.round(top) if fill_rate is None else np.ceil(top), top)
    return top - span - (whole & (span > 0)), top
