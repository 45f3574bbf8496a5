"""The newsvendor: per-period demand, lost sales, no lead time, and stock that lasts one period.

Each period starts empty and orders the same quantity y. With demand D, it sells min(D, y) and
throws the rest away. The best y is the least with P(D <= y) >= u / (u + o), where a unit too few
costs u and a unit too many costs o (Arrow, Harris and Marschak 1951).
"""

import math
from collections.abc import Callable, Mapping
from statistics import fmean

from analytic._bounded import Bounded, Figures
from analytic._demand import parts_of
from analytic._errors import free_stock, free_waste, no_demand, refusal
from analytic.exact._ranges import Ranges
from sim.model import (
    BaseStock,
    FixedQuantity,
    MinMax,
    ModelError,
    PerPeriod,
    StandardPolicy,
    System,
    demand_step,
    objective_metric,
    period_of,
)

_ROUNDING = 1e-12  # so near a target or the critical ratio is a tie
_QUADRATURE = 1e-9  # the share to which any law knows its partial means


def applies(system: System) -> bool:
    """Whether this is the only method here that could hold."""
    return system.shelf_life is not None and period_of(system.demand) is not None


class Newsvendor:
    """The model of a system, or NoFormula. Laws in turn are averaged."""

    def __init__(self, system: System) -> None:
        parts, self.system = parts_of(system.demand), system
        if not parts:
            raise no_demand()
        if len(parts) > 1 or not isinstance(parts[0], PerPeriod):
            raise refusal("the newsvendor formula needs per-period demand alone")
        self.laws, self.period = parts[0].laws, parts[0].period
        self.mean = fmean(law.mean for law in self.laws)
        self.life = (system.shelf_life or math.inf) / self.period
        for broken, need in (
            (self.life > 1 + _ROUNDING, "a shelf life of at most one period"),
            (system.shortage != "lost", "lost sales"),
            (system.lead_time.mean > 0, "a lead time of 0"),
            (not math.isclose(system.review_period or 0, self.period), "one review a period"),
        ):
            if broken:
                raise refusal(f"the newsvendor formula needs {need}")

    def short(self, quantity: float) -> float:
        return fmean(float(law.excess(quantity)) for law in self.laws)

    def services(self, quantity: float) -> dict[str, float]:
        below = quantity * (1 - 1e-10)
        left = fmean(float(law.cdf(below if law.atoms else quantity)) for law in self.laws)
        return {
            "fill_rate": 1 - self.short(quantity) / self.mean,
            "ready_rate": self.life * left if quantity else 0.0,
            "cycle_service": fmean(float(law.cdf(quantity)) for law in self.laws),
        }

    def _ordered(self) -> float:
        """What the policy orders on an empty shelf."""
        policy = self.system.policy
        assert isinstance(policy, StandardPolicy)
        if isinstance(policy, FixedQuantity):
            return policy.span * math.floor(policy.top / policy.span + 1e-10)
        return policy.top

    def without_expiry(self) -> System:
        """A system whose stock keeps, and has the same law."""
        if self.life < 1 - _ROUNDING:
            raise refusal("the law of the newsvendor's stock needs a shelf life of one period")
        return self.system.replace(shelf_life=None, policy=BaseStock(self._ordered()))

    def figures(self) -> tuple[Figures, str]:
        """The metrics other than costs, and the method's name."""
        policy, quantity = self.system.policy, self._ordered()
        assert isinstance(policy, StandardPolicy)
        left = max(quantity - self.mean + self.short(quantity), 0.0) if quantity else 0.0
        stock = {"on_hand": self.life * left, "position": self.life * left}
        stock["waste_rate"] = left / self.period
        values = stock | self.services(quantity) | {"backlog": 0.0}
        values["order_rate"] = (quantity > 0) / self.period
        if quantity:
            values["undershoot"] = policy.reorder_point
        else:
            del values["cycle_service"]
        errors = {name: _ROUNDING * abs(value) for name, value in values.items()}
        errors |= dict.fromkeys(stock, _QUADRATURE * self.mean + _ROUNDING * quantity)
        errors["waste_rate"] /= self.period
        errors["fill_rate"] = _QUADRATURE
        figures = {name: Bounded(value, errors[name]) for name, value in values.items()}
        return figures, "closed form: newsvendor"

    def best(self, targets: Mapping[str, float], ranges: Ranges) -> StandardPolicy:
        """The best policy of the system's kind, which is base stock where it has none."""
        given = self.system.policy or BaseStock(0)
        assert isinstance(given, StandardPolicy)
        batched = isinstance(given, FixedQuantity)
        # A reorder point matters only through the quantity that it leads to from an empty shelf.
        low = ranges.low.clip(0.0)
        if batched and (low or ranges.span.fixed):
            raise refusal("the newsvendor's quantity is chosen only at a reorder point of 0")
        least, most = ranges.span if batched else ranges.tops
        quantity = self._quantity(targets, max(least, 0.0), most)
        if batched and not quantity:
            raise ModelError("is so low that it pays best never to order", "costs.price")
        if batched:
            return FixedQuantity(0, quantity, given.review_period)
        if isinstance(given, MinMax):
            return MinMax(low, quantity, given.review_period)
        return BaseStock(quantity, given.review_period)

    def _quantity(self, targets: Mapping[str, float], least: float, most: float) -> float:
        costs = self.system.costs
        under = costs.price + costs.shortage - costs.unit
        over = costs.unit + costs.waste + costs.holding * self.life * self.period - costs.salvage
        if objective_metric(self.system) == "on_hand" and targets:
            over = 1.0
        for name, share in targets.items():
            if self.services(min(most, 1e40))[name] < share - _ROUNDING:
                raise ModelError("cannot be met by any quantity that is allowed", name)

        def meets(quantity: float) -> bool:
            services = self.services(quantity)
            return all(services[name] >= share - _ROUNDING for name, share in targets.items())

        def loss(quantity: float) -> float:
            short = self.short(quantity)
            return (
                under * short + over * (quantity - self.mean + short) + costs.order * (quantity > 0)
            )

        least = self._first(meets, least, most)
        if over > 0 or (over == 0 and all(law.support[1] < math.inf for law in self.laws)):
            ratio = under / (under + over) - _ROUNDING if under > 0 else 0.0
            rival = self._first(lambda y: self.services(y)["cycle_service"] >= ratio, least, most)
        elif (rival := most) == math.inf:
            raise free_waste() if costs.salvage else free_stock()
        return min(least, rival, key=loss)

    def _first(self, enough: Callable[[float], bool], least: float, most: float) -> float:
        """The least quantity in a range that is `enough`, or else the most; in whole steps."""
        if enough(least):
            return least
        low, high = least, max(2 * least, self.mean)
        while high < min(most, 1e40) and not enough(high):
            low, high = high, 2 * high
        while low < (middle := (low + high) / 2) < high and high > 1e-30 * self.mean:
            low, high = (low, middle) if enough(middle) else (middle, high)
        step = demand_step(self.system.demand)
        if step:
            step = 1.0 if step.is_integer() else step
            high = math.floor(high / step) * step
            high = next(y for y in (high, high + step, high + 2 * step) if y > most or enough(y))
        rounded = float(f"{high:.11g}")
        return min(rounded if enough(rounded) else high, most)
