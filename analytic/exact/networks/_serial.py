"""The optimal echelon levels of a serial system, from the customer up (Chen and Zheng 1994).

Let G(y) be the cost of a stage and all below it when its echelon position, less what its source
owes it, is y; and h the local holding costs. With G = h·y⁺ + b·y⁻ in the place of a stage 0,

    Gⱼ(y) = E[hⱼ·(y - D - Sⱼ₋₁)⁺ + Gⱼ₋₁(min(y - D, Sⱼ₋₁))],    Sⱼ minimises Gⱼ(y) - hⱼ₊₁·y.

Only the slope of G is carried, and it is -b wherever y is below zero.
"""

import math
from collections.abc import Mapping

import numpy as np

from analytic.exact.networks._grid import Grid, added, moments, pipeline, reach
from analytic.exact.networks._recursion import lead_time_demand
from analytic.exact.networks._trees import Tree, refuse
from sim.model import Floats

Range = tuple[float, float]
_TIE = 1e-11  # of the backorder cost: a slope this near zero is flat


def highest_level(tree: Tree, ranges: Mapping[str, Range]) -> float:
    """No optimal level is above the newsvendor's for the whole pipeline at the least holding."""
    mean, variance = moments(tree, tree.root, pipeline(tree))
    least = min(stage.costs.holding for stage in tree.stages.values())
    backorder = max(stage.costs.backorder for stage in tree.stages.values())
    odds = backorder / least if least else math.inf
    by_tails = min(mean * (1 + odds), mean + math.sqrt(variance * odds)) if least else math.inf
    ends = [low if least or high == math.inf else high for low, high in ranges.values()]
    return min(by_tails, reach(tree)) + max([*ends, 0.0]) + 2 * (tree.step or 0.0)


def _least(slope: Floats, low: float, high: float, tie: float, whole: bool) -> float:
    """Where in a range of cells the sum of ``slope`` is least, or infinity if it falls for ever."""
    first, last = math.floor(low), math.ceil(min(high, len(slope)))
    values = np.concatenate([[0.0], (slope[first:last] + tie).cumsum()])
    best = first + int(values.argmin())
    if best >= len(slope):
        return high
    if whole or not best or not slope[best - 1] < 0 <= slope[best]:
        return min(max(best, low), high)
    between = best - 0.5 + slope[best - 1] / (slope[best - 1] - slope[best])
    return float(min(max(between, low), high))


def echelon_levels(tree: Tree, ranges: Mapping[str, Range]) -> dict[str, float]:
    """Each within its range, which is of echelon levels from zero up."""
    stages = list(tree.stages.values())[::-1]
    backorder, ends = stages[0].costs.backorder, [e for r in ranges.values() for e in r]
    grid = Grid.over(tree, highest_level(tree, ranges), filter(math.isfinite, ends))
    cells, tie, levels = np.arange(grid.count), _TIE * backorder, dict[str, float]()
    slope = np.full(grid.count, stages[0].costs.holding)
    for stage, above in zip(stages, [*stages[1:], None], strict=True):
        slope = (
            added(slope + backorder, lead_time_demand(grid, stage).average)[: grid.count]
            - backorder
        )
        upstream = above.costs.holding if above else 0.0
        low, high = (end / grid.cell for end in ranges[stage.name])
        if tree.step:
            low, high = round(low), high if high == math.inf else round(high)
        level = _least(slope - upstream, low, high, tie, bool(tree.step))
        # A level held too high below can make the cost rise before it falls. The best level here
        # would then depend on the one above.
        falling = slope[math.ceil(low) : max(int(min(level, grid.count)) - 1, 0)]
        if above and (falling - upstream > 2 * tie).any():
            refuse(stage.name, "has no best level of its own while those below it are held")
        levels[stage.name] = level * grid.cell
        slope = upstream + (slope - upstream) * np.clip(level - cells, 0.0, 1.0)
    ceiling = grid.count * grid.cell
    for stage in reversed(stages):  # a level above one upstream is never reached
        low, high = ranges[stage.name]
        ceiling = min(ceiling, levels[stage.name])
        levels[stage.name] = min(max(ceiling, low), high)
    return levels
