"""Two heuristics for networks: METRIC, and Shang and Song's newsvendor bounds.

Both take a `sim.Network`. Hold them against simulation with ``experiments.validate(network,
claims=...)``, or against `analytic.evaluate`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analytic._bounded import Bounded, Figures
from analytic._errors import NoFormula
from analytic.exact.networks._evaluation import gathered, of_stage, with_policies
from analytic.exact.networks._grid import Grid, added
from analytic.exact.networks._recursion import figures, grid_for, lead_time_demand, order_rate
from analytic.exact.networks._serial import highest_level
from analytic.exact.networks._trees import Tree, members, tree_of
from sim.model import BaseStock, Floats, ModelError, Network

__all__ = ["Bounds", "metric", "shang_song"]

_CLAIMED = ("cost", "on_hand", "backlog", "fill_rate")


def _trees(network: Network, any_lead_times: bool = False) -> list[Tree]:
    if not isinstance(network, Network):
        raise ModelError(f"should be a sim.Network, not a {type(network).__name__}", "network")
    network.check_runnable()
    return [tree_of(network, names, any_lead_times) for names in members(network)]


def metric(network: Network) -> dict[str, float]:
    """METRIC: each node's outstanding orders are taken to be Poisson, with the right mean.

    A node with demand rate λ and lead time L, whose source has the rate λ' and the mean backlog
    B', has λ·(L + B'/λ') orders outstanding on average. Their true variance is larger, so METRIC
    understates the backlog below a source that is sometimes short.

    Parameters
    ----------
    network : Network
        Trees under base stock and Poisson demand of size 1. Only the mean of a lead time counts.

    Returns
    -------
    dict
        ``cost``, ``on_hand``, ``backlog`` and ``fill_rate``, for the whole and as ``node.metric``.

    References
    ----------
    Sherbrooke (1968), METRIC: a multi-echelon technique for recoverable item control, Operations
    Research 16(1).

    Examples
    --------
    >>> import sim
    >>> base = sim.Node(sim.CompoundPoisson(1, 1), sim.BaseStock(3), lead_time=1, source="depot")
    >>> depot = sim.Node(policy=sim.BaseStock(2), lead_time=1)
    >>> round(metric(sim.Network({"depot": depot, "a": base, "b": base}))["a.backlog"], 4)
    0.0524
    """
    nodes: dict[str, Figures] = {}
    for tree in _trees(network, any_lead_times=True):
        if not tree.unit or any(stage.level % 1 for stage in tree.stages.values()):
            raise NoFormula("METRIC needs Poisson demand of size 1, and whole levels.")
        for name, values in figures(grid_for(tree), as_poisson=True).items():
            given = {key: Bounded(value) for key, value in values.items()}
            nodes[name] = of_stage(tree, tree.stages[name], given)
    found = gathered(network, nodes, "METRIC")
    return {name: value for name, value in found.items() if name.rpartition(".")[2] in _CLAIMED}


@dataclass(frozen=True)
class Bounds:
    """Bounds on the optimum of a serial system.

    Attributes
    ----------
    levels : mapping of str to (float, float)
        A low and a high bound on each node's optimal echelon level.
    cost : (float, float)
        A low and a high bound on the least cost.
    system : Network
        With each echelon level midway between its bounds: the heuristic.
    """

    levels: Mapping[str, tuple[float, float]]
    cost: tuple[float, float]
    system: Network

    @property
    def claims(self) -> dict[str, float]:
        """The high bound on the cost, taken as an estimate of it, for `experiments.validate`."""
        return {"cost": self.cost[1]}


def _newsvendor(grid: Grid, law: Floats, ratio: float) -> float:
    """The least level, in cells, that demand stays within with probability ``ratio``."""
    below = np.maximum.accumulate(law.cumsum())
    if grid.tree.step:
        return float(np.searchsorted(below, ratio - 1e-12))
    return 0.0 if ratio <= below[0] else float(np.interp(ratio, below, np.arange(len(law)) + 0.5))


def _classic_line(network: Network) -> Tree:
    tree, *others = _trees(network)
    stages = list(tree.stages.values())
    holding = [stage.costs.holding for stage in stages]
    if others or not tree.serial or tree.root.batch > 1:
        raise NoFormula("Shang and Song's bounds are for one serial system under base stock.")
    if any(s.costs.shortage or (s.below and s.costs.backorder) for s in stages):
        raise NoFormula(
            "Shang and Song's bounds know no penalty but the customers' backorder cost."
        )
    if not stages[-1].costs.backorder:
        raise ModelError("should be above 0", f"nodes.{stages[-1].name}.costs.backorder")
    for stage, above in zip(stages, [0.0, *holding], strict=False):
        if stage.costs.holding <= above:
            problem = f"should be above {above:g}, as the bounds need it to rise at each stage"
            raise ModelError(problem, f"nodes.{stage.name}.costs.holding")
    return tree


def shang_song(network: Network, *, round_up: bool = False) -> Bounds:
    """Newsvendor bounds on the optimal echelon levels of a serial system, and on its cost.

    Number the stages from the customer, with local holding costs h and the backorder cost b, and
    let Fⱼ be the law of the demand over the lead times of stages 1 to j. Then

        Fⱼ⁻¹((b + hⱼ₊₁) / (b + h₁))  ≤  Sⱼ  ≤  Fⱼ⁻¹((b + hⱼ₊₁) / (b + hⱼ)).

    The least cost lies between those of one newsvendor for the whole line at the lowest holding
    cost, and at the highest, each with the costs that no level changes.

    Parameters
    ----------
    network : Network
        A serial system whose holding costs rise towards the customer. It needs no policies.
    round_up : bool, default False
        Whether a level midway between two whole units goes up. That does better where the
        backorder cost is high.

    Returns
    -------
    Bounds
        With the heuristic's network as ``system``.

    References
    ----------
    Shang and Song (2003), Newsvendor bounds and heuristic for optimal policies in serial supply
    chains, Management Science 49(5).

    Examples
    --------
    >>> import sim
    >>> plant = sim.Node(costs={"holding": 1}, lead_time=2)
    >>> costs = {"holding": 3, "backorder": 20}
    >>> shop = sim.Node(sim.CompoundPoisson(5, 1), None, costs, lead_time=1, source="plant")
    >>> shang_song(sim.Network({"plant": plant, "shop": shop})).levels
    {'plant': (19.0, 22.0), 'shop': (8.0, 8.0)}
    """
    network = with_policies(network, alone=True) if isinstance(network, Network) else network
    tree = _classic_line(network)
    stages = list(tree.stages.values())[::-1]
    backorder, holding = stages[0].costs.backorder, [s.costs.holding for s in stages] + [0.0]
    grid = Grid.over(tree, highest_level(tree, {}))
    law, mean, levels, nodes = np.ones(1), 0.0, {}, {}
    for index, stage in enumerate(stages):
        own = lead_time_demand(grid, stage)
        law, mean = added(law, own.average)[: grid.count], mean + own.mean
        under = backorder + holding[index + 1]
        low, high = (_newsvendor(grid, law, under / (backorder + holding[j])) for j in (0, index))
        levels[stage.name] = low * grid.cell, high * grid.cell
        middle = (low + high + round_up) // 2 if tree.step else (low + high) / 2
        policy = BaseStock(middle * grid.cell)
        nodes[stage.name] = network.nodes[stage.name].replace(policy=policy, echelon=True)
    bounds = []
    for level, cost in ((high, holding[-2]), (low, holding[0])):
        on_hand = float(grid.on_hand(law, level))
        bounds.append(cost * on_hand + backorder * (on_hand + mean - level * grid.cell))
    fixed = math.fsum(
        s.costs.order * order_rate(tree, s) + s.rate * (s.costs.unit + s.costs.transit * s.lead)
        for s in stages
    )
    return Bounds(
        {name: levels[name] for name in network.nodes},
        (fixed + bounds[0], fixed + bounds[1]),
        network.replace(nodes=network.nodes | nodes),
    )
