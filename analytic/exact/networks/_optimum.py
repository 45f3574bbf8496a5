"""The best base-stock levels of a network: what may move, and the choice of a method."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from analytic._errors import at_node, free_shortage, free_stock, refusal
from analytic._results import Optimum
from analytic.exact.networks._enumeration import local_levels
from analytic.exact.networks._evaluation import with_policies
from analytic.exact.networks._serial import Range, echelon_levels
from analytic.exact.networks._trees import Stage, Tree, members, refuse, tree_of
from sim.model import (
    BaseStock,
    FixedQuantity,
    Network,
    Over,
    free_parameters,
    within,
)
from sim.policies import Parameter

_Free = Mapping[str, Parameter]


def optimize(
    network: Network,
    targets: Mapping[str, float],
    over: Over | None,
    optimize_alone: Callable[..., Optimum],
) -> Network:
    """The network of least cost that meets the targets at each node that has customers."""
    network = with_policies(network)
    free, shared = _free(network, over)
    priced = any(any(dataclasses.astuple(node.costs)) for node in network.nodes.values())
    nodes = dict(network.nodes)
    for names in members(network):
        if len(names) == 1:
            policy = _alone(
                network,
                names[0],
                partial(optimize_alone, **targets),
                None if over is None else free,
            )
            nodes[names[0]] = nodes[names[0]].replace(policy=policy)
            continue
        for name in names:
            with within(f"nodes.{name}"):
                network.systems[name].check_runnable()
        tree = tree_of(network, names)
        if targets and not priced:  # the least stock on hand is best
            unit = tree.root.costs.replace(holding=1.0)
            stages = {n: dataclasses.replace(s, costs=unit) for n, s in tree.stages.items()}
            tree = dataclasses.replace(tree, stages=stages)
        for name, top in _best_tops(network, tree, targets, free).items():
            policy, key = tree.stages[name].system.policy, _level_name(tree.stages[name])
            if policy and f"nodes.{name}.policy.{key}" in free:
                level = float(f"{top - _offset(policy):.12g}") + 0.0
                nodes[name] = nodes[name].replace(policy=policy.replace(**{key: level}))  # type: ignore[union-attr]
    best = network.replace(nodes=nodes)
    for pattern, paths in shared.items():
        found = best.parameters()
        if len({found[path].value for path in paths}) > 1:
            raise refusal(f"{pattern} asks for one level, but the best for its nodes differ")
    return best


def _free(network: Network, over: Any) -> tuple[_Free, dict[str, list[str]]]:
    """What may move, and the paths for which each pattern stands."""
    known, shared = network.parameters(), dict[str, list[str]]()
    if isinstance(over, str | list | tuple | set | Mapping):
        spelled: dict[str, Any] = {}
        for given in [over] if isinstance(over, str) else over:
            names, rest = network.locate(str(given).strip())
            paths = [f"nodes.{name}.{rest}" for name in names]
            spelled |= dict.fromkeys(paths, over[given] if isinstance(over, Mapping) else None)
            if len(paths) > 1:
                shared[given] = paths
        over = spelled
    return free_parameters(over, known), shared


def _alone(
    network: Network, name: str, optimize: Callable[..., Optimum], free: _Free | None
) -> Any:
    node, prefix = network.nodes[name], f"nodes.{name}.policy."
    over: Any = free and {
        path.removeprefix(prefix): (each.low, each.high)
        for path, each in free.items()
        if path.startswith(prefix)
    }
    if over is not None and not over:
        return node.policy
    if node.costs.transit and (node.shortage == "lost" or node.suppliers):
        refuse(name, "has a transit cost that its policy would change")
    with at_node(name), within(f"nodes.{name}"):
        return optimize(network.systems[name], over=over).policy


def _level_name(stage: Stage) -> str:
    return "reorder_point" if isinstance(stage.system.policy, FixedQuantity) else "order_up_to"


def _offset(policy: Any) -> float:
    """How far its top is above the level that is moved."""
    return policy.quantity if isinstance(policy, FixedQuantity) else 0.0


def _range(stage: Stage, free: _Free) -> Range:
    """Of the top of its policy."""
    policy: Any = stage.system.policy
    prefix, key = f"nodes.{stage.name}.policy.", _level_name(stage)
    moving = {each.name for each in dataclasses.fields(policy) if prefix + each.name in free}
    if not moving:
        return policy.top, policy.top
    if moving != {key} or not isinstance(policy, BaseStock | FixedQuantity):
        refuse(
            stage.name,
            "has a batch size that may move; give it base_stock, or name in `over` only "
            "base-stock levels and the reorder points of fixed_quantity",
        )
    low, high = (end + _offset(policy) for end in free[prefix + key][2:])
    return min(0.0, high) if low == -math.inf else low, high


def _check_costs(tree: Tree, ranges: Mapping[str, Range], targets: Mapping[str, float]) -> None:
    for name, stage in tree.stages.items():
        if ranges[name][1] < math.inf:
            continue
        if not stage.costs.holding:
            raise free_stock(f"nodes.{name}.costs.holding")
        if not (stage.below or targets or stage.costs.backorder or stage.costs.shortage):
            raise free_shortage(f"nodes.{name}.costs.backorder", "a fill_rate or ready_rate target")


def _best_tops(
    network: Network, tree: Tree, targets: Mapping[str, float], free: _Free
) -> dict[str, float]:
    """The top of each policy, on the position that it sees."""
    stages = tree.stages
    ranges = {name: _range(stage, free) for name, stage in stages.items()}
    if not targets and all(low == high for low, high in ranges.values()):
        return {}
    if "cycle_service" in targets:
        raise refusal("cycle service is not computed for a node of a network")
    _check_costs(tree, ranges, targets)
    held = [name for name, stage in stages.items() if stage.below and ranges[name] != (0, math.inf)]
    on_echelons = [name for name in held if network.nodes[name].echelon]
    classic = tree.serial and tree.root.batch == 1 and not targets
    classic &= not any(s.costs.shortage or (s.below and s.costs.backorder) for s in stages.values())
    if classic and held == on_echelons and min(low for low, _ in ranges.values()) >= 0:
        echelons = echelon_levels(tree, ranges)
        local = {n: echelons[n] - sum(echelons[b] for b in s.below) for n, s in stages.items()}
    elif on_echelons:
        refuse(on_echelons[0], "has its echelon level held, which needs the classic serial costs")
    elif not tree.step:
        raise refusal(
            "under continuous demand, a serial system is optimised only for holding costs and its "
            "customers' backorder cost, with no target and no local level held"
        )
    else:
        local, echelons = local_levels(tree, ranges, targets), {}
        for name, stage in reversed(stages.items()):
            echelons[name] = local[name] + sum(echelons[each] for each in stage.below)
    return {name: (echelons if network.nodes[name].echelon else local)[name] for name in stages}
