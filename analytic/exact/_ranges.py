"""The ranges to which ``over=`` confines the levels of a classic policy."""

import math
from typing import NamedTuple

from sim.model import BaseStock, MinMax, ModelError, Over, System, free_parameters
from sim.policies import Parameter, parameters


class Range(NamedTuple):
    least: float = -math.inf
    most: float = math.inf

    @property
    def fixed(self) -> bool:
        return self.least == self.most

    def clip(self, value: float) -> float:
        return min(max(value, self.least), self.most)

    def snap(self, value: float, within: float) -> float:
        """An end in place of a value near it."""
        return next((end for end in self if abs(value - end) <= within), self.clip(value))


ANY, _ANY_SPAN = Range(), Range(0.0)


class Ranges(NamedTuple):
    """Those of the reorder point, the top level, and the span between them."""

    low: Range = ANY
    top: Range = ANY
    span: Range = _ANY_SPAN

    @classmethod
    def of(cls, system: System, over: Over | None) -> "Ranges":
        if over is None:
            return cls()
        policy = system.policy or MinMax(0, 0)
        # Any value may be asked for: the scan knows which of them the demand can tell apart.
        known = {
            name: Parameter(each.value, 0.0, each.low, each.high)
            for name, each in parameters(policy, system).items()
        }
        free = free_parameters(over, known)
        if system.policy is None and (held := known.keys() - free.keys()):
            raise ModelError(f"is missing, so there is no {held.pop()} to keep", "policy")
        ranges = {
            name: Range(free[name].low, free[name].high) if name in free else Range(*[value] * 2)
            for name, (value, *_) in known.items()
        }
        found = cls(
            ranges.get("reorder_point", Range()),
            ranges.get("order_up_to", Range()),
            Range(0.0, 0.0) if isinstance(policy, BaseStock) else ranges.get("quantity", _ANY_SPAN),
        )
        if found.low.least > found.top.most:
            raise ModelError("keeps reorder_point above order_up_to", "over")
        if "quantity" in ranges and not found.span.most:
            raise ModelError("should allow a quantity above 0", "over.quantity")
        if system.shortage == "lost" and min(found.low.most, found.top.most) < 0:
            raise ModelError("keeps a level below zero, which lost sales never reach", "over")
        return found

    @property
    def confined(self) -> bool:
        return self not in ((ANY, ANY, _ANY_SPAN), (ANY, ANY, (0.0, 0.0)))

    @property
    def tops(self) -> Range:
        """The top levels that the three ranges leave."""
        return Range(
            max(self.top.least, self.low.least + self.span.least),
            min(self.top.most, self.low.most + self.span.most),
        )

    @property
    def spans(self) -> Range:
        """The spans that the three ranges leave."""
        return Range(
            max(self.span.least, self.top.least - self.low.most),
            min(self.span.most, self.top.most - self.low.least),
        )

    @property
    def floored(self) -> bool:
        """Whether the reorder point cannot fall without end."""
        return max(self.low.least, self.top.least - self.span.most) > -math.inf

    def holds(self, low: float, top: float) -> bool:
        return all(
            each.clip(value) == value
            for each, value in ((self.low, low), (self.top, top), (self.span, top - low))
        )

    def nearest(self, low: float, top: float, within: float = 0.0) -> tuple[float, float]:
        """Levels inside the ranges, and on an end where they are `within` that of it."""
        if not self.confined:
            return low, top
        low, top = self.low.snap(low, within), self.top.snap(top, within)
        if self.span != _ANY_SPAN:
            span = self.span.snap(top - low, within)
            if self.span.most:
                return low, low + (span or top - low)
        low = self.low.clip(min(low, top))
        return low, max(top, low)
