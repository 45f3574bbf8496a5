"""The choice that `solve` faces: the lattice of quantities, and what each order costs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic._errors import free_stock, free_waste, refusal
from analytic.markov._environment import Environment
from analytic.markov._model import Indices, Model
from sim.model import (
    Floats,
    ModelError,
    Supplier,
    System,
    check_stable,
    common_step,
    objective_metric,
)
from sim.policies import Bound
from sim.policies.table import Table

_ENDLESS = 2**40  # units: a capacity that never binds


@dataclass(frozen=True)
class SupplierGroup:
    """The suppliers that share a lead time. Only the sum of their orders matters to the state.

    Quantities are in units. ``least`` is the largest of their smallest orders.
    """

    lead: int  # less the lag
    suppliers: tuple[int, ...]
    step: int
    least: int
    capacity: int


def order_terms(source: Supplier) -> list[float]:
    """The quantities that an optimal order may have to land on."""
    if source.multiple:
        return [source.multiple]
    return [source.minimum or 0.0, source.capacity or 0.0, *dict(source.discounts)]


def least_price(system: System) -> float:
    """The least that a unit can be bought for."""
    prices = (p for s in system.sources for p in (s.unit_cost, *dict(s.discounts).values()))
    return system.costs.unit + min(prices)


class Problem:
    """Net stock is ``offset`` plus a whole number of ``unit``, and starts at ``start`` of them."""

    def __init__(self, model: Model, discount: float) -> None:
        self.model, self.discount, system = model, discount, model.system
        self.average = not model.horizon and discount == 1
        self.objective, self.cheapest = objective_metric(system), least_price(system)
        self._check_costs()
        self.initial_stock = system.initial_stock or 0.0
        if system.policy and not self.average:
            self.initial_stock = Bound(system).initial_stock
        sizes = [model.step, *(size for source in system.sources for size in order_terms(source))]
        # Orders in multiples can never bring a backordered stock onto the lattice of demand.
        apart = model.foldable and all(source.multiple for source in system.sources)
        # In the long run, orders of any size soon do.
        lumpy = (source.minimum or source.multiple or source.discounts for source in system.sources)
        passing = self.average and not any(lumpy)
        unit = common_step(sizes if apart or passing else [*sizes, self.initial_stock])
        if unit is None:
            raise refusal("demand, initial_stock and the suppliers' terms have no common unit")
        self.unit, self.start = unit, math.floor(self.initial_stock / unit + 1e-9)
        self.offset = float(f"{self.initial_stock / unit - self.start:.9f}") * apart + 0.0
        self.lag = min(model.leads) if model.foldable else 0
        self.environment = Environment(model, unit)
        if self.environment.hidden:
            raise refusal(
                f"the best order would turn on more than a policy can see of "
                f"{self.environment.hidden}. Make them geometric or exponential, or all constant, "
                "and give demand one set of regimes"
            )

    def _check_costs(self) -> None:
        system, model = self.model.system, self.model
        if self.objective == "on_hand":
            raise ModelError("are missing, so no policy is better than another", "costs")
        if not model.horizon:
            # A table that may order from every supplier stands for any policy.
            orders, period = [[0] * len(model.leads)], system.review_period
            check_stable(system.replace(policy=Table(["position"], [0], orders, 0, None, period)))
        capped = all(source.capacity for source in system.sources)
        if self.average and not (model.life or system.costs.holding):
            raise free_stock()
        if model.life and not capped and self.overage < 0:
            raise free_waste()

    @property
    def overage(self) -> float:
        """Roughly what one unit too many costs in a period."""
        costs, model = self.model.system.costs, self.model
        kept = model.life or model.horizon or 0
        wasted = self.cheapest + (costs.waste - costs.salvage) * bool(model.life)
        interest = (1 - self.discount) * self.cheapest
        return costs.holding * model.period + (wasted / kept if kept else interest)

    @property
    def underage(self) -> float:
        """Roughly what one unit too few costs in a period."""
        costs, model = self.model.system.costs, self.model
        if model.lost:
            return max(costs.shortage + costs.price - self.cheapest, 0.0)
        return costs.shortage + costs.backorder * model.period

    @property
    def convex(self) -> bool:
        """Whether a limit that the best policy does not reach is known not to matter.

        With linear costs these problems are L-natural convex (Zipkin 2008; Chen, Pang and Pan
        2014; Hua, Yu, Zhang and Xu 2015), so a local optimum is the global one.
        """
        system, model = self.model.system, self.model
        lumpy = any(s.order_cost or s.minimum or s.multiple or s.discounts for s in system.sources)
        charged_once = not model.lost and system.costs.shortage
        return not (lumpy or system.costs.order or model.lifo or charged_once)

    def units(self, quantity: float) -> int:
        return _ENDLESS if quantity == math.inf else round(quantity / self.unit)

    @cached_property
    def groups(self) -> tuple[SupplierGroup, ...]:
        """From the quickest to the slowest."""
        groups, sources, leads = [], self.model.system.sources, self.model.leads
        for lead in sorted(set(leads)):
            indices = tuple(index for index, each in enumerate(leads) if each == lead)
            members = [sources[index] for index in indices]
            step = math.gcd(*(self.units(each.multiple or self.unit) for each in members))
            least = max(self.units(each.accepted(self.unit)) for each in members)
            capacity = sum(self.units(each.largest_order) for each in members)
            groups.append(SupplierGroup(lead - self.lag, indices, step, least, capacity))
        return tuple(groups)

    def _charges(self, source: Supplier, cap: int) -> Floats:
        costs, units = self.model.system.costs, np.arange(cap + 1)
        prices = np.full(cap + 1, source.unit_cost)
        for least, price in source.discounts:
            prices[units >= least / self.unit * (1 - 1e-9)] = price
        charges: Floats = (
            costs.order + source.order_cost + units * self.unit * (costs.unit + prices)
        )
        least, most = self.units(source.accepted(self.unit)), self.units(source.largest_order)
        step = self.units(source.multiple or self.unit)
        charges[(units < least) | (units > most) | (units % step > 0)] = math.inf
        charges[0] = 0.0
        return charges

    def menu(self, group: SupplierGroup, cap: int, down: int) -> tuple[Floats, Indices]:
        """The least cost of each total up to ``cap``, and its split with a column a supplier."""
        sources = self.model.system.sources
        taking = [index for index in group.suppliers if not down >> index & 1]
        split = np.zeros((cap + 1 if taking else 1, len(sources)), np.int32)
        if not taking:
            return np.zeros(1), split
        least = self._charges(sources[taking[0]], cap)
        split[:, taking[0]] = np.arange(cap + 1)
        for index in taking[1:]:
            others, their_split = least.copy(), split.copy()
            charges = self._charges(sources[index], cap)
            for own in np.flatnonzero(charges < math.inf)[1:]:
                joint = others[:-own] + charges[own]
                better = np.flatnonzero(joint < least[own:])
                least[own + better], split[own + better] = joint[better], their_split[better]
                split[own + better, index] = own
        return least, split
