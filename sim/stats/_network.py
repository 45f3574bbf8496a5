"""A network's totals and metrics: a block of columns for the whole, and one for each node.

The whole's demand, shortage, backlog and service are those of outside customers. Its other totals
are sums over the nodes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim.engines import _rules as column
from sim.engines.network import _setup as extra
from sim.engines.network._setup import NetworkSetup
from sim.model import NETWORK_METRICS, Costs, Floats, Network
from sim.paths._plan import Layer
from sim.policies import Bound
from sim.stats._layout import Layout, Rarity, Ratio
from sim.stats._metrics import metrics_of, ratios
from sim.stats._network_scales import felt_plans, waits_above
from sim.stats._rare import _effects, episodes, rarities

# The whole's totals that count outside customers alone, and the nodes' columns that they sum.
_OUTSIDE = {
    column.DEMAND: extra.OWN_DEMAND,
    column.SHORT: extra.OWN_SHORT,
    column.SOLD: extra.OWN_SOLD,
    column.BACKLOG: extra.OWN_BACKLOG,
}
_AT_CUSTOMERS = [column.DELIVERIES, column.FAILED]
_OF_CUSTOMERS = {*_OUTSIDE, *_AT_CUSTOMERS, column.EMPTY}
_LATE = 0.99  # the quantile that stands for a lead time which varies
_MONEY = [name for name in NETWORK_METRICS if name.endswith("cost") or name == "profit"]


class Tally:
    """Turns the totals of an engine's stations into one row."""

    def __init__(self, setup: NetworkSetup) -> None:
        places = {station.name: index for index, station in enumerate(setup.stations)}
        demands = [setup.network.nodes[name].demand for name in setup.setups]
        self._order = np.array([places[name] for name in setup.setups])
        self._customers = np.array([demand is not None for demand in demands])
        rates = np.array([demand.mean_rate if demand else 0.0 for demand in demands])
        rates = rates if rates.any() else self._customers
        self.shares = rates / rates.sum()  # of outside demand

    def row(self, totals: Floats) -> Floats:
        nodes = totals[self._order]
        whole = nodes.sum(axis=0)
        whole[column.TIME] = nodes[0, column.TIME]
        whole[list(_OUTSIDE)] = whole[list(_OUTSIDE.values())]
        whole[_AT_CUSTOMERS] = self._customers @ nodes[:, _AT_CUSTOMERS]
        whole[column.EMPTY] = self.shares @ nodes[:, column.EMPTY]
        return np.concatenate((whole, nodes.ravel()))


def _node_ratios(bound: Bound, transit: float, mixed: bool) -> dict[str, Ratio]:
    """A node's metrics, on its own columns. Its last ones have negative numbers."""
    found = dict(metrics_of(bound))
    cost, profit = found["cost"], found["profit"]
    earned = {column.SOLD: 0.0, extra.OWN_SOLD: bound.system.costs.price, extra.TRANSIT: -transit}
    found["cost"] = cost._replace(weights=cost.weights | {extra.TRANSIT: transit})
    found["profit"] = profit._replace(weights=profit.weights | earned)
    suppliers = {name: found.pop(name) for name in list(found) if name not in NETWORK_METRICS}
    found["transit_cost"] = Ratio({extra.TRANSIT: transit})
    found["in_transit"] = Ratio({extra.TRANSIT: 1.0})
    if mixed:
        served = {extra.OWN_DEMAND: 1.0, extra.OWN_SHORT: -1.0}
        found["customer_fill_rate"] = Ratio(served, extra.OWN_DEMAND, most=1.0)
    return found | suppliers


def _delayed(bound: Bound, wait: float) -> Bound:
    """A lone site whose every order also waits for the nodes above."""
    if not wait:
        return bound
    lead_time = bound.system.lead_time
    late = float(lead_time.quantile(_LATE)) if lead_time.variance else lead_time.mean
    return Bound(bound.system.replace(lead_time=late + wait))


@dataclass(eq=False)
class _Spread(Mapping[int, float]):
    """What a rarity of so many ``units`` at one node does there, above, below and to the whole.

    It is worked out only for one that a run seldom meets, since a chain may be long.
    """

    network: Network
    bounds: Mapping[str, Bound]
    sites: Mapping[str, int]
    width: int
    name: str
    units: float
    downwards: bool

    @cached_property
    def _effects(self) -> dict[int, float]:
        nodes, name = self.network.nodes, self.name
        reached, flow = {name: 1.0}, self.bounds[name].system.demand.mean_rate or 1.0
        lower = list(self.network.below[name]) if self.downwards else []
        for each in lower:
            lower += self.network.below[each]
            reached[each] = self.bounds[each].system.demand.mean_rate / flow
        while (source := nodes[name].source) is not None:
            name, reached[source] = source, 1.0
        found: dict[int, float] = defaultdict(float)
        for name, share in reached.items():
            first, customers = self.sites[name], nodes[name].demand is not None
            for index, size in _effects(self.bounds[name], share * self.units).items():
                found[first + index] = size
                if customers and index in _OUTSIDE:
                    found[first + self.width + _OUTSIDE[index]] = size
                if index < column.COLUMNS and (customers or index not in _OF_CUSTOMERS):
                    found[index] += size
            for first in (0, self.sites[name]):
                found[first + self.width + extra.TRANSIT] = found[first + column.ON_HAND]
        return dict(found)

    def __getitem__(self, index: int) -> float:
        return self._effects[index]

    def __iter__(self) -> Iterator[int]:
        return iter(self._effects)

    def __len__(self) -> int:
        return len(self._effects)


def _node_rarities(bound: Bound, own: Layer, felt: Layer) -> list[Rarity]:
    """Orders from below set the rate of its lead times, but they are not its customers."""
    customers = [each for each in rarities(bound, own) if not each.outlier]
    return customers + [each for each in rarities(bound, felt) if each.outlier]


def network_layout(setup: NetworkSetup, by_chance: bool) -> Layout:
    network, width = setup.network, setup.columns
    sites = {"": 0} | {name: width * place for place, name in enumerate(setup.setups, 1)}
    plans = {name: each.plan for name, each in setup.setups.items()}
    felt = felt_plans(network, lambda name: setup.setups[name].bound, plans)
    above, shares = waits_above(network), Tally(setup).shares
    metrics: dict[str, Ratio] = {}
    money: dict[str, dict[int, float]] = {name: {} for name in _MONEY}
    sizes: dict[int, float] = defaultdict(float)
    known: dict[
        tuple[Bound, Layer, Layer, float], tuple[Bound, dict[int, float], list[Rarity]]
    ] = {}
    delayed, rare = dict[str, Bound](), list[Rarity]()
    for (name, each), share in zip(setup.setups.items(), shares.tolist(), strict=True):
        node, first = network.nodes[name], sites[name]
        mixed = bool(node.demand and network.below[name])
        for metric, ratio in _node_ratios(each.bound, node.costs.transit, mixed).items():
            weights = {first + index % width: w for index, w in ratio.weights.items() if w}
            metrics[f"{name}.{metric}"] = Ratio(weights, first + ratio.per % width, *ratio[2:])
            money.get(metric, {}).update(weights)
        if not by_chance:
            continue
        if (key := (each.bound, each.plan, felt[name], above[name])) not in known:
            late = _delayed(each.bound, above[name])
            known[key] = late, episodes(late, felt[name]), _node_rarities(*key[:3])
        delayed[name], episode_sizes, own = known[key]
        for what, rate, effects, outlier in own:
            spread = _Spread(network, delayed, sites, width, name, effects[column.DEMAND], outlier)
            rare.append(Rarity(f"{what} at {name}", rate, spread, outlier))
        for index, size in episode_sizes.items():
            sizes[first + index] = size
            if mixed and index in (column.DEMAND, column.SHORT):
                sizes[first + width + _OUTSIDE[index]] = size
            outside = index in _OF_CUSTOMERS
            lost = index == column.BACKLOG and node.shortage == "lost"
            if index < column.COLUMNS and not (outside and (node.demand is None or lost)):
                sizes[index] = max(sizes[index], size * (share if index == column.EMPTY else 1))

    whole = ratios(Costs()) | {
        "transit_cost": Ratio({}),
        "in_transit": Ratio({width + extra.TRANSIT: 1.0}),
    }
    whole |= {name: whole[name]._replace(weights=weights) for name, weights in money.items()}
    if not all(f"{name}.undershoot" in metrics for name in network.nodes):
        del whole["undershoot"]
    tolerance = min(each.rules.tolerance for each in setup.setups.values())
    return Layout(whole | metrics, sites, dict(sizes), tolerance, rarities=tuple(rare))
