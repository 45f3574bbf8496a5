"""The best local levels of a shallow tree, by trying them all.

Given what its source owes it, a stage and those below it are a problem of their own. So each level
of a source is priced with the best answers of its claimants. The cost need not be convex in it
(Axsäter 1990), and all levels of all sources above a stage are priced at once, a row each.
"""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from analytic.exact.networks._grid import MOST_ENTRIES, Grid, added, reach, thinned, trimmed
from analytic.exact.networks._recursion import lead_time_demand, mean_size
from analytic.exact.networks._serial import Range
from analytic.exact.networks._trees import Stage, Tree, refuse
from sim.model import Floats, ModelError

_Levels = Callable[[int], dict[str, float]]  # from a row to the best levels at and below a stage
_TIE = 1e-11  # of a cost: the lowest level that comes this near the least is taken
_DEEPEST = 100  # tiers, each of which is a call
_FAINT = 1e-13  # a probability that transforms cannot tell from zero


class _Search:
    def __init__(self, tree: Tree, ranges: Mapping[str, Range], targets: Mapping[str, float]):
        ends = [end for each in ranges.values() for end in each if math.isfinite(end)]
        self.tree, self.ranges, self.targets = tree, ranges, targets
        self.grid = Grid.over(tree, reach(tree), ends)

    def best(self, stage: Stage, owed: Floats, depth: int) -> tuple[Floats, _Levels]:
        """The least cost at and below a stage, for each law of what it is owed."""
        own, cell = lead_time_demand(self.grid, stage), self.grid.cell
        demand, after = _clean(own.average), _clean(own.after)
        low, high = (end / cell for end in self.ranges[stage.name])
        enough = owed.shape[1] + len(after)  # nothing is ever short from here on
        levels = np.arange(round(low), round(max(min(high, enough), low)) + 1)
        width = enough - min(levels[0], 0) if stage.below else 1
        if max(len(owed) * width, owed.shape[1]) * len(levels) > MOST_ENTRIES or depth > _DEEPEST:
            refuse(stage.name, "and those above it have too many levels to try; narrow `over`")
        costs = self._own_costs(stage, owed, levels, _clean(own.before), after, demand, own.mean)
        answers: list[tuple[list[str], _Levels]] = []
        if stage.below:
            backlogs = _backlogs(_clean(added(owed, demand)), levels)
            for names in self._like_claimants(stage):
                claimant = self.tree.stages[names[0]]
                share = thinned(backlogs, claimant.rate / stage.rate)
                least, answer = self.best(claimant, share, depth + 1)
                costs += len(names) * least.reshape(costs.shape)
                answers.append((names, answer))
        least = costs.min(axis=1)
        chosen = (costs <= (least * (1 + _TIE) + _TIE * cell)[:, None]).argmax(axis=1)

        def levels_at(row: int) -> dict[str, float]:
            found = {stage.name: float(levels[chosen[row]] * cell)}
            for names, answer in answers:
                found |= answer(row * len(levels) + chosen[row])
                found |= dict.fromkeys(names, found[names[0]])
            return found

        return least, levels_at

    def _own_costs(
        self,
        stage: Stage,
        owed: Floats,
        levels: Floats,
        before: Floats,
        after: Floats,
        demand: Floats,
        mean: float,
    ) -> Floats:
        grid, costs = self.grid, stage.costs
        net = np.arange(levels[0] - owed.shape[1] + 1, levels[-1] + 1)  # the level less the debt
        at = np.arange(len(levels)) + np.arange(owed.shape[1])[::-1, None]
        on_hand = grid.on_hand(demand, net)
        served = grid.on_hand(before, net) - grid.on_hand(after, net)
        fill = served / mean_size(self.tree, stage)
        service = {"fill_rate": fill, "ready_rate": grid.ready(demand, net)}
        curve = costs.holding * on_hand + costs.backorder * (on_hand + mean - net * grid.cell)
        total: Floats = owed @ np.maximum(curve + costs.shortage * stage.rate * (1 - fill), 0)[at]
        for name, target in self.targets.items() if stage.own_rate else ():
            total[owed @ service[name][at] < target] = np.inf
        return total

    def _like_claimants(self, stage: Stage) -> list[list[str]]:
        groups: dict[Hashable, list[str]] = {}
        for name in stage.below:
            each = self.tree.stages[name]
            key = each.below, each.draws, each.lead, each.costs, self.ranges[name]
            groups.setdefault(key, []).append(name)
        return list(groups.values())


def _clean(laws: Floats) -> Floats:
    return trimmed(np.where(laws > _FAINT, laws, 0.0))


def _backlogs(laws: Floats, levels: Floats) -> Floats:
    """The law of (X - level)⁺, for each law of X and each level."""
    count = laws.shape[1]
    found = np.zeros((len(laws), len(levels), max(count - levels[0], 1)))
    for index, level in enumerate(levels):
        found[:, index, 0] = laws[:, : max(level + 1, 0)].sum(axis=1)
        above = laws[:, max(level + 1, 0) :]
        first = max(1, -level)
        found[:, index, first : first + above.shape[1]] = above
    return found.reshape(-1, found.shape[2])


def local_levels(
    tree: Tree, ranges: Mapping[str, Range], targets: Mapping[str, float]
) -> dict[str, float]:
    """Each within its range, and with the targets met wherever there are customers."""
    for name, stage in tree.stages.items():
        if stage.below and stage.costs.shortage and not stage.lead:
            refuse(name, "has a shortage cost on orders, and no lead time")
    least, levels_at = _Search(tree, ranges, targets).best(tree.root, np.ones((1, 1)), 0)
    if least[0] == math.inf:
        raise ModelError(f"leaves no levels that meet the {' and '.join(targets)} target", "over")
    return levels_at(0)
