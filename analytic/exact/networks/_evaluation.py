"""Every metric of a network, by node and for the whole, with its numerical error."""

import math
from collections.abc import Callable, Mapping

from analytic._bounded import WORST_ERROR, Bounded, Figures, weighted
from analytic._errors import at_node
from analytic._results import Evaluation, evaluation_of, figures_of
from analytic.exact._metrics import completed
from analytic.exact.networks._recursion import figures, grid_for, mean_size, order_rate
from analytic.exact.networks._trees import Stage, Tree, members, refuse, tree_of
from sim.model import BaseStock, Network, Node, System

_ROUNDING = 1e-12  # of the levels, which figures are differences of
_SHARES = ("fill_rate", "ready_rate")
_FROM_FILL_RATE = ("fill_rate", "shortage_rate", "shortage_per_cycle")
_SUMMED = (
    *("cost", "ordering_cost", "holding_cost", "backorder_cost", "shortage_cost", "waste_cost"),
    *("purchase_cost", "transit_cost", "profit", "on_hand", "position", "order_rate"),
    *("waste_rate", "in_transit"),
)


def with_policies(network: Network, alone: bool = False) -> Network:
    """With base stock wherever a node has no policy; at a lone node, only if ``alone``."""
    bare = {
        name: node.replace(policy=BaseStock(0.0))
        for name, node in network.nodes.items()
        if node.policy is None and (alone or node.source or network.below[name])
    }
    return network.replace(nodes=network.nodes | bare) if bare else network


def check(network: Network, check_alone: Callable[[System], object]) -> None:
    """Raise NoFormula, with the assumption that fails, unless `evaluate` covers it."""
    network = with_policies(network)
    for names in members(network):
        if len(names) == 1:
            check_alone(network.systems[names[0]])
        else:
            tree_of(network, names)


def evaluate(network: Network, evaluate_alone: Callable[[System], Evaluation]) -> Evaluation:
    """A node with nothing above or below it is a `System`, for ``evaluate_alone``."""
    network.check_runnable()
    nodes: dict[str, Figures] = {}
    methods: dict[str, None] = {}
    for names in members(network):
        if len(names) == 1:
            with at_node(name := names[0]):
                found = evaluate_alone(network.systems[name])
            nodes[name], method = _of_lone_node(network.nodes[name], found), found.method
        else:
            tree = tree_of(network, names)
            nodes |= {
                n: of_stage(tree, tree.stages[n], own) for n, own in _with_errors(tree).items()
            }
            method = "the serial recursion" if tree.serial else "binomial shares of each backlog"
        methods[method] = None
    return gathered(network, nodes, "; ".join(methods))


def _with_errors(tree: Tree) -> dict[str, Figures]:
    grid = grid_for(tree)
    values = figures(grid)
    # The error falls as the square of a cell, but unevenly. One coarser grid takes most of it out,
    # and two bound it.
    coarse = [] if tree.step else [figures(grid_for(tree, by)) for by in (2, 4)]
    found: dict[str, Figures] = {name: {} for name in tree.stages}
    scales: dict[str | None, float] = {None: 0.0}
    for name, stage in tree.stages.items():
        size = mean_size(tree, stage)
        scales[name] = scales[stage.source] + abs(stage.level) + stage.rate * stage.lead + size
        rounding = _ROUNDING * scales[name] * math.sqrt(1 + scales[name] / grid.cell / 100)
        for metric, value in values[name].items():
            gaps = (abs(value - each[name][metric]) / 4**by for by, each in enumerate(coarse))
            error = max(gaps, default=0.0) + (rounding / size if metric in _SHARES else rounding)
            if metric in _SHARES and error > WORST_ERROR:
                refuse(name, "has levels that dwarf its demand, so it cannot be computed to 0.1%")
            correction = (value - coarse[0][name][metric]) / 3 if coarse else 0.0
            found[name][metric] = Bounded(value + correction, error)
    return found


def of_stage(tree: Tree, stage: Stage, given: Figures) -> Figures:
    """All its metrics, from those that the recursion gives."""
    orders = order_rate(tree, stage)
    if "fill_rate" not in given and stage.costs.shortage:
        refuse(stage.name, "has a shortage cost, no lead time and a local level below zero")
    known = {"fill_rate": Bounded(1.0), "order_rate": Bounded(orders, 1e-14 * orders)}
    known = completed(stage.system, known | given)
    for name in () if "fill_rate" in given else _FROM_FILL_RATE:
        known.pop(name, None)
    if stage.below and stage.own_rate:
        known["customer_fill_rate"] = known["ready_rate"]
    known["profit"] = Bounded(stage.own_rate) * stage.costs.price - known["cost"]
    moving = stage.rate * stage.lead
    return _with_transit(known, Bounded(moving, 1e-15 * moving), stage.costs.transit)


def _of_lone_node(node: Node, found: Evaluation) -> Figures:
    known = figures_of(found)
    moving = known["position"] - known["on_hand"] + known["backlog"]
    return _with_transit(known, Bounded(max(moving.value, 0.0), moving.error), node.costs.transit)


def _with_transit(known: Figures, moving: Bounded, cost: float) -> Figures:
    paid = moving * cost
    totals = {"cost": known["cost"] + paid, "profit": known["profit"] - paid}
    return known | totals | {"in_transit": moving, "transit_cost": paid}


def _whole(nodes: Mapping[str, Node], known: Mapping[str, Figures]) -> Figures:
    """Service and backlog are those of outside customers."""
    whole = {name: weighted(*((1, each[name]) for each in known.values())) for name in _SUMMED}
    rates = {name: node.demand.mean_rate for name, node in nodes.items() if node.demand}
    served = [(rate, known[name]) for name, rate in rates.items() if rate]
    total = weighted(*((rate, Bounded(1.0)) for rate, _ in served))
    fills = ((rate, own.get("customer_fill_rate") or own["fill_rate"]) for rate, own in served)
    owed = ((rate / own["demand_rate"].value, own["backlog"]) for rate, own in served)
    whole["demand_rate"], whole["backlog"] = total, weighted(*owed)
    whole["fill_rate"] = weighted(*fills) / total
    whole["ready_rate"] = weighted(*((rate, own["ready_rate"]) for rate, own in served)) / total
    whole["shortage_rate"] = (Bounded(1.0) - whole["fill_rate"]) * total.value
    return whole


def gathered(network: Network, nodes: Mapping[str, Figures], method: str) -> Evaluation:
    known = dict(*nodes.values()) if len(nodes) == 1 else _whole(network.nodes, nodes)
    for name, own in nodes.items():
        known |= {f"{name}.{metric}": figure for metric, figure in own.items()}
    return evaluation_of({name: known[name] for name in network.metrics if name in known}, method)
