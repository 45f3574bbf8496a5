"""Every metric of a network, by node and for the whole, with its numerical error."""

import math
from collections.abc import Iterable, Mapping

from analytic._errors import NoFormula, refusal
from analytic.exact._metrics import Evaluation, complete
from analytic.exact.networks._recursion import Figures, figures, grid_for, mean_size, order_rate
from analytic.exact.networks._trees import Stage, Tree, members, refuse, tree_of
from sim.model import BaseStock, Network, Node

Known = dict[str, tuple[float, float]]  # values and errors, by metric
_WORST_ERROR = 1e-3  # of a share: beyond this, a figure is not called exact
_ROUNDING = 1e-12  # of the levels, which figures are differences of
_SHARES = ("fill_rate", "ready_rate")
_FROM_FILL_RATE = ("fill_rate", "shortage_rate", "shortage_per_cycle")
_SUMMED = (
    *("cost", "ordering_cost", "holding_cost", "backorder_cost", "shortage_cost", "waste_cost"),
    *("purchase_cost", "transit_cost", "profit", "on_hand", "position", "order_rate"),
    *("waste_rate", "in_transit"),
)


def with_policies(network: Network) -> Network:
    """With base stock wherever a node that is not alone has no policy."""
    bare = {
        name: node.replace(policy=BaseStock(0.0))
        for name, node in network.nodes.items()
        if node.policy is None and (node.source or network.below[name])
    }
    return network.replace(nodes=network.nodes | bare) if bare else network


def check(network: Network) -> None:
    """Raise NoFormula, with the node and the assumption, unless the recursions cover it."""
    network = with_policies(network)
    for names in members(network):
        if len(names) > 1:
            tree_of(network, names)


def evaluate(network: Network) -> Evaluation:
    network.check_runnable()
    nodes: dict[str, Known] = {}
    methods: dict[str, None] = {}
    for names in members(network):
        if len(names) == 1:
            nodes[names[0]], method = _alone(network, names[0])
        else:
            tree = tree_of(network, names)
            nodes |= of_stages(tree, *_with_errors(tree))
            method = "the serial recursion" if tree.serial else "binomial shares of each backlog"
        methods[method] = None
    return gathered(network, nodes, "; ".join(methods))


def _with_errors(tree: Tree) -> tuple[dict[str, Figures], dict[str, Figures]]:
    grid = grid_for(tree)
    values = figures(grid)
    # The error falls as the square of a cell, but unevenly. One coarser grid takes most of it out,
    # and two bound it.
    coarse = [] if tree.step else [figures(grid_for(tree, by)) for by in (2, 4)]
    errors: dict[str, dict[str, float]] = {}
    scales: dict[str | None, float] = {None: 0.0}
    for name, stage in tree.stages.items():
        size = mean_size(tree, stage)
        scales[name] = scales[stage.source] + abs(stage.level) + stage.rate * stage.lead + size
        rounding = _ROUNDING * scales[name] * math.sqrt(1 + scales[name] / grid.cell / 100)
        errors[name] = {}
        for metric, value in values[name].items():
            gaps = (abs(value - each[name][metric]) / 4**by for by, each in enumerate(coarse))
            least = rounding / size if metric in _SHARES else rounding
            errors[name][metric] = least + max(gaps, default=0.0)
            if coarse:
                values[name][metric] += (value - coarse[0][name][metric]) / 3
        if max(errors[name].get(metric, 0.0) for metric in _SHARES) > _WORST_ERROR:
            refuse(name, "has levels that dwarf its demand, so it cannot be computed to 0.1%")
    return values, errors


def of_stages(
    tree: Tree, values: Mapping[str, Figures], errors: Mapping[str, Figures]
) -> dict[str, Known]:
    return {
        name: _of_stage(tree, stage, values[name], errors[name])
        for name, stage in tree.stages.items()
    }


def _of_stage(tree: Tree, stage: Stage, values: Figures, errors: Figures) -> Known:
    orders = order_rate(tree, stage)
    if "fill_rate" not in values and stage.costs.shortage:
        refuse(stage.name, "has a shortage cost, no lead time and a local level below zero")
    found = complete(
        stage.system,
        {"fill_rate": 1.0, "order_rate": orders} | values,
        {"fill_rate": 0.0, "order_rate": 1e-14 * orders} | errors,
        "",
    )
    known = {name: (value, found.error[name]) for name, value in found.items()}
    for name in () if "fill_rate" in values else _FROM_FILL_RATE:
        known.pop(name, None)
    if stage.below and stage.own_rate:
        known["customer_fill_rate"] = known["ready_rate"]
    revenue = stage.costs.price * stage.own_rate
    known["profit"] = revenue - known["cost"][0], known["cost"][1] + 1e-15 * revenue
    moving = stage.rate * stage.lead
    return _with_transit(known, (moving, 1e-15 * moving), stage.costs.transit)


def _alone(network: Network, name: str) -> tuple[Known, str]:
    """A node with nothing above or below it is a `System`."""
    import analytic  # which imports this

    try:
        found = analytic.evaluate(network.systems[name])
    except NoFormula as error:
        raise at_node(name, error) from None
    known = {metric: (value, found.error[metric]) for metric, value in found.items()}
    moving = _sum((known[m], w) for m, w in (("position", 1), ("on_hand", -1), ("backlog", 1)))
    transit = network.nodes[name].costs.transit
    return _with_transit(known, (max(moving[0], 0.0), moving[1]), transit), found.method


def at_node(name: str, error: NoFormula) -> NoFormula:
    opening = str(refusal("|")).partition("|")[0]
    return NoFormula(f"{opening}at node '{name}', {str(error).removeprefix(opening)}")


def _sum(terms: Iterable[tuple[tuple[float, float], float]]) -> tuple[float, float]:
    """Of figures times weights."""
    pairs = [(value * weight, error * abs(weight)) for (value, error), weight in terms]
    return math.fsum(v for v, _ in pairs), math.fsum(e + 4e-16 * abs(v) for v, e in pairs)


def _with_transit(known: Known, moving: tuple[float, float], cost: float) -> Known:
    return known | {
        "in_transit": moving,
        "transit_cost": _sum([(moving, cost)]),
        "cost": _sum([(known["cost"], 1), (moving, cost)]),
        "profit": _sum([(known["profit"], 1), (moving, -cost)]),
    }


def _whole(nodes: Mapping[str, Node], known: Mapping[str, Known]) -> Known:
    """Service and backlog are those of outside customers."""
    whole = {metric: _sum((each[metric], 1) for each in known.values()) for metric in _SUMMED}
    rates = {name: node.demand.mean_rate for name, node in nodes.items() if node.demand}
    rates = {name: rate for name, rate in rates.items() if rate}
    total = math.fsum(rates.values())
    fills = {n: known[n].get("customer_fill_rate") or known[n]["fill_rate"] for n in rates}
    whole["demand_rate"] = total, 1e-15 * total
    whole["fill_rate"] = _sum((fills[name], rate / total) for name, rate in rates.items())
    whole["shortage_rate"] = _sum([((1.0, 0.0), total), (whole["fill_rate"], -total)])
    whole["ready_rate"] = _sum((known[n]["ready_rate"], rate / total) for n, rate in rates.items())
    shares = {name: rate / known[name]["demand_rate"][0] for name, rate in rates.items()}
    whole["backlog"] = _sum((known[name]["backlog"], share) for name, share in shares.items())
    return whole


def gathered(network: Network, nodes: Mapping[str, Known], method: str) -> Evaluation:
    known = dict(*nodes.values()) if len(nodes) == 1 else _whole(network.nodes, nodes)
    for name, own in nodes.items():
        known |= {f"{name}.{metric}": figure for metric, figure in own.items()}
    names = [name for name in network.metrics if name in known]
    values, errors = ({name: known[name][part] for name in names} for part in (0, 1))
    return Evaluation(values, errors, method)
