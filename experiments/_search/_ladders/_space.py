"""The classic policies that the ladder search may choose from, and the one it starts with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import analytic
from experiments._search._ladders._ladder import Ladder
from sim.model import (
    BaseStock,
    CompoundPoisson,
    CompoundRenewal,
    FixedQuantity,
    GammaProcess,
    Geometric,
    MinMax,
    ModelError,
    Modulated,
    Recorded,
    StandardPolicy,
    System,
    demand_step,
    flows,
    walk,
)

_SPAN_RATIOS = (0.35, 0.5, 0.64, 0.8, 1.0, 1.25, 1.56, 2.0, 2.8)
_WIDEST = 100  # times the starting span or the economic order quantity


@dataclass(frozen=True)
class Space:
    """Policies of one kind, whose reorder points and spans are whole numbers of ``unit``."""

    kind: str
    review_period: float | None
    unit: float
    lowest: float  # reorder point
    least_span: int
    most_span: int
    # When all stock is sold or expires, a fixed-quantity position is a whole number of batches. So
    # cost jumps where the reorder point reaches one, and the optimum often lies just below.
    cliffs: bool = False

    def policy(self, level: float, span: float) -> StandardPolicy:
        def amount(units: float) -> float:
            return float(f"{units * self.unit:.15g}")

        if self.kind == BaseStock.kind:
            return BaseStock(amount(level), self.review_period)
        if self.kind == FixedQuantity.kind:
            return FixedQuantity(amount(level), amount(span), self.review_period)
        return MinMax(amount(level), amount(level + span), self.review_period)

    def brink(self, ladder: Ladder, span: int) -> int:
        """How many batches make the cliff that lies on the ladder, or 0 if none does."""
        batches = round(ladder.centre / span) if self.cliffs else 0
        near = abs(batches * span - ladder.centre) <= (ladder.reach + 0.5) * ladder.step
        return batches if near and batches > 0 else 0

    def levels(self, ladder: Ladder, span: int) -> list[int]:
        """The ladder's reorder points, moved a little to put one just below a cliff."""
        first = int(max(ladder.centre - ladder.reach * ladder.step, self.lowest))
        if batches := self.brink(ladder, span):
            first += round(math.remainder(batches * span - 1 - first, ladder.step))
            first += ladder.step * (first < self.lowest)
        return [first + rung * ladder.step for rung in range(2 * ladder.reach + 1)]

    def nearest(self, policy: StandardPolicy) -> StandardPolicy:
        level = max(round(policy.reorder_point / self.unit), self.lowest)
        return self.policy(level, max(round(policy.span / self.unit), self.least_span))


def check_finite_orders(system: System, template: StandardPolicy) -> None:
    """Refuse a system in which ever smaller and more frequent orders are ever better."""
    if _unbroken(system, template):
        if isinstance(template, BaseStock):
            system.replace(policy=BaseStock(1)).check_runnable()
        if not system.costs.order:
            raise ModelError(
                "is zero, so under constant or gamma demand orders would shrink without end: "
                "no optimum; give it, or a review_period",
                "costs.order",
            )


def _unbroken(system: System, template: StandardPolicy) -> bool:
    return template.review_period is None and flows(system.demand)


def _variance_rate(system: System) -> float:
    """Roughly, the variance of demand per unit time over long spells."""
    rate, total = system.demand.mean_rate, 0.0
    for part, share in walk(system.demand):
        if isinstance(part, CompoundPoisson):
            total += share * part.rate * part.size.moment(2)
        elif isinstance(part, CompoundRenewal):
            gap, size = part.interarrival, part.size
            total += share * (size.variance + part.mean_rate**2 * gap.variance) / gap.mean
        elif isinstance(part, GammaProcess):
            total += share * part.variance
        elif isinstance(part, Recorded):
            total += share * sum(size**2 for size in part.sizes) / (part.length or 1)
        elif isinstance(part, Modulated):
            swings = [(r.demand.mean_rate - part.mean_rate) ** 2 for r in part.regimes]
            total += share * min(swings) * min(r.duration.mean for r in part.regimes)
    return total if math.isfinite(total) else rate**2 * (system.lead_time.mean or 1)


def holding_cost(system: System) -> float:
    """The holding cost, with what expiry would cost spread over the shelf life."""
    costs = system.costs
    return costs.holding + (costs.waste + costs.unit) / (system.shelf_life or math.inf) / 2


def _scales(system: System, template: StandardPolicy) -> tuple[float, float, float]:
    """The order quantity, and the mean and deviation of demand while an order is awaited."""
    rate, lead = system.demand.mean_rate, system.lead_time
    quantity = math.sqrt(2 * system.costs.order * rate / holding_cost(system))
    quantity = min(quantity, rate * (system.shelf_life or math.inf))
    wait = lead.mean + (template.review_period or 0) / 2
    jump = _variance_rate(system) / rate if rate else 0.0
    variance = jump * rate * wait + jump**2 / 4 + rate**2 * min(lead.variance, 9 * lead.mean**2)
    return quantity, rate * wait, math.sqrt(variance)


def _solvable_relatives(system: System) -> Iterator[tuple[System, list[str]]]:
    """The system, then ever simpler ones, each with what was changed."""
    changes: list[str] = []
    yield system, changes
    if system.processes:
        system = system.replace(processes=())
        yield system, (changes := [*changes, "no processes"])
    if system.lead_time.variance:
        system = system.replace(lead_time=system.lead_time.mean)
        yield system, (changes := [*changes, "a constant lead time"])
    costs = system.costs.replace(holding=holding_cost(system))
    if system.shelf_life:
        system = system.replace(shelf_life=None, costs=costs)
        yield system, (changes := [*changes, "no shelf life"])
    if system.shortage == "lost":
        # A sale that is lost costs about as much as one that waits for half an order cycle.
        loss = costs.shortage + max(costs.price - costs.unit, 0)
        quantity, awaited, spread = _scales(system, MinMax(0, 0))
        wait = (spread or quantity or awaited or 1) / (system.demand.mean_rate or 1)
        costs = costs.replace(backorder=loss / wait, shortage=0, price=0)
        system = system.replace(shortage="backorder", costs=costs)
        yield system, (changes := [*changes, "backorders"])
    rate, variance = system.demand.mean_rate, _variance_rate(system)
    if rate and variance:
        # Geometric sizes keep the levels whole, and are near to exponential ones when large.
        size = (1 + variance / rate) / 2
        if demand_step(system.demand) == 1 and size > 1:
            demand = CompoundPoisson(rate / size, Geometric(size))
        else:
            size = variance / rate / 2
            demand = CompoundPoisson(rate / size, {"kind": "exponential", "mean": size})
        yield system.replace(demand=demand), [*changes, "compound Poisson demand"]


def starting_policy(
    system: System, template: StandardPolicy, targets: dict[str, float]
) -> tuple[StandardPolicy, str]:
    """The optimum of the nearest system that theory solves, and a phrase that says which."""
    for relative, changes in _solvable_relatives(system.replace(policy=template)):
        if analytic.exact_method(relative) not in ("renewal", "perishable"):
            continue
        try:
            policy = analytic.optimize(relative, over=None, **targets).policy
        except (analytic.NoFormula, ModelError):
            continue
        return policy, "the exact optimum" + (f" with {', '.join(changes)}" if changes else "")
    quantity, awaited, spread = _scales(system, template)
    level, span = awaited + spread, max(quantity, spread) or awaited or 1.0
    rough = Space(template.kind, template.review_period, 1.0, 0, 0, 0)
    return rough.policy(level, span), "the economic order quantity with a safety stock"


def first_ladders(
    system: System, start: StandardPolicy, *, targeted: bool
) -> tuple[Space, dict[int, Ladder]]:
    """The space to search, and ladders that reach widely around the start."""
    quantity, awaited, spread = _scales(system, start)
    reach = max(start.span, quantity, spread) or awaited or abs(start.top) or 1.0
    unit = demand_step(system.demand)
    if unit is None:
        unit = 10.0 ** (math.floor(math.log10(reach)) - 4)  # finer than any precision, and round
    elif targeted and unit.is_integer():
        unit = 1.0  # part of a demand counts as served, so levels between its steps can be best
    whole = unit == demand_step(system.demand) or unit == 1
    # With lost sales, a span of 0 allows (0, 0), which never orders and so is an outlier.
    wide = isinstance(start, FixedQuantity) or _unbroken(system, start) or system.shortage == "lost"
    least = int(whole or wide)
    most = math.ceil(_WIDEST * reach / unit)
    spans = {round(ratio * (start.span or reach / 2) / unit) for ratio in _SPAN_RATIOS}
    spans |= {round(ratio * max(quantity, spread) / unit) or max(spans) for ratio in (0.5, 1)}
    # Ordering at every demand is a rival too, but not where tiny spans mean endless orders.
    if not (_unbroken(system, start) or system.shelf_life):
        spans.add(least)
    if isinstance(start, BaseStock):
        spans, least, most = {0}, 0, 0
    lowest = -math.inf if system.shortage == "backorder" else int(isinstance(start, BaseStock))
    runs_out = system.shortage == "lost" or system.shelf_life is not None
    cliffs = runs_out and isinstance(start, FixedQuantity)
    space = Space(start.kind, start.review_period, unit, lowest, least, most, cliffs)
    ladders = {}
    for span in sorted({max(span, least) for span in spans}):
        # Longer cycles meet fewer stockouts, so they bear lower reorder points.
        centre = start.reorder_point - 0.15 * (span * unit - start.span)
        step = (spread + abs(span * unit - start.span) / 2 + reach / 4) / 6
        ladders[span] = Ladder(round(centre / unit), max(round(step / unit), 1))
    return space, ladders
