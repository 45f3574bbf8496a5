"""The stock of every stage under given levels, from the root down.

Under base stock every demand is passed up at once. So what is outstanding at a stage is what its
source owed it one lead time ago, plus the demand since, and the two are independent:

    X = B' + D(L),    net stock = S - X,    B = (X - S)⁺.

In series B' is the whole backlog of the source (Clark and Scarf 1960; Chen and Zheng 1994). With
unit Poisson demand and first come first served, it is a binomial share of it (Simon 1971; Graves
1985), which gives the costs of Axsäter (1990). A root that orders Q at a time has its position
uniform on Q values.
"""

import math
from typing import NamedTuple

import numpy as np

from analytic.exact.networks._grid import Grid, added, poisson, reach, thinned, trimmed
from analytic.exact.networks._trees import Stage, Tree
from sim.model import Floats


class LeadTimeDemand(NamedTuple):
    """A stage's own part of X: just before a demand reaches it, just after, and over time."""

    before: Floats
    after: Floats
    average: Floats
    mean: float  # of the average


class _Owed(NamedTuple):
    """A backlog: ``offset`` cells, and a number more that has this law."""

    law: Floats
    offset: float
    mean: float


class _Claim(NamedTuple):
    """An order is short by as much as it takes X past ``level``."""

    before: Floats
    after: Floats
    level: float


def lead_time_demand(grid: Grid, stage: Stage) -> LeadTimeDemand:
    period, length = grid.tree.period or 0.0, stage.lead
    if stage.below:  # a period's demand reaches a source at the next review
        length = max(length - period, 0.0)
    before, after = grid.demand(stage, length), grid.demand(stage, length, latest=True)
    if stage.batch > 1:
        position = np.full(stage.batch, 1 / stage.batch)
        before, after = added(before, position), added(after, position)
    if period and (stage.lead or not stage.below):
        return LeadTimeDemand(before, after, after, stage.rate * (length + period))
    return LeadTimeDemand(before, after, before, stage.rate * length + (stage.batch - 1) / 2)


def mean_size(tree: Tree, stage: Stage) -> float:
    """Of one customer's demand, or one period's."""
    return stage.rate * tree.period if tree.period else stage.rate / sum(r for _, r in stage.draws)


def order_rate(tree: Tree, stage: Stage) -> float:
    if tree.period:
        return (1 - math.prod(float(law.cdf(0.0)) for law, _ in stage.draws)) / tree.period
    return sum(rate * float(law.sf(0.0)) for law, rate in stage.draws) / stage.batch


def _beyond(law: Floats, level: float) -> tuple[Floats, float]:
    """The law of (X - level)⁺, and its offset. A value between two cells is shared between them."""
    if level <= 0:
        return law, -level
    whole, part = int(level), level % 1
    tail = np.concatenate([[law[: whole + 1].sum()], law[whole + 1 :], [0.0]])
    owed = (1 - part) * tail[:-1] + part * tail[1:]
    owed[0] += part * tail[0]
    return owed, 0.0


def _share_of(owed: _Owed, share: float) -> _Owed:
    if share >= 1:
        return owed
    law = np.concatenate([np.zeros(round(owed.offset)), trimmed(owed.law)])
    return _Owed(thinned(law, share), 0.0, share * owed.mean)


def grid_for(tree: Tree, coarser: int = 1) -> Grid:
    levels = [stage.level for stage in tree.stages.values()]
    top = min(sum(max(level, 0.0) for level in levels), reach(tree)) if tree.serial else 0.0
    return Grid.over(tree, top, levels, coarser)


def figures(grid: Grid, as_poisson: bool = False) -> dict[str, dict[str, float]]:
    """For each stage. A fill rate is left out where it is not known.

    ``as_poisson`` takes each stage's outstanding orders to be Poisson, as METRIC does.
    """
    tree, found = grid.tree, dict[str, dict[str, float]]()
    backlogs: dict[str | None, _Owed] = {None: _Owed(np.ones(1), 0.0, 0.0)}
    claims: dict[str | None, _Claim | None] = {None: _Claim(np.ones(1), np.ones(1), math.inf)}
    kept = grid.count if tree.serial and not tree.unit else None
    for name, stage in tree.stages.items():
        share = stage.rate / tree.stages[stage.source].rate if stage.source else 1.0
        owed = backlogs[stage.source]
        if as_poisson:
            owed = _Owed(poisson(share * owed.mean), 0.0, share * owed.mean)
        else:
            owed = _share_of(owed, share)
        own, level = lead_time_demand(grid, stage), stage.level / grid.cell - owed.offset
        level = round(level) if tree.step else level
        before, after = (added(owed.law, law)[:kept] for law in own[:2])
        average = before if own.average is own.before else after
        on_hand, ready = float(grid.on_hand(average, level)), float(grid.ready(average, level))
        backlog = max(owed.mean + own.mean - stage.level + on_hand, 0.0)
        if stage.below:
            backlogs[name] = _Owed(*_beyond(average, level), backlog)
        claim: _Claim | None = _Claim(before, after, level)
        if stage.below and not stage.lead:  # an order may be filled from above within its instant
            above = claims[stage.source]
            if above is None or stage.level < stage.batch - 1:
                claim = None
            elif share >= 1 or not stage.level:
                claim = above._replace(level=above.level + stage.level / grid.cell)
        claims[name] = claim
        found[name] = {
            "on_hand": on_hand,
            "backlog": backlog,
            "ready_rate": ready,
            "position": on_hand - backlog + owed.mean + stage.rate * stage.lead,
        }
        if claim:
            own_share = stage.own_rate / stage.rate if stage.below else 0.0
            served = _served(grid, claim, mean_size(tree, stage))
            found[name]["fill_rate"] = own_share * ready + (1 - own_share) * served
    return found


def _served(grid: Grid, claim: _Claim, size: float) -> float:
    if claim.level == math.inf:
        return 1.0
    before, after = (float(grid.on_hand(law, claim.level)) for law in claim[:2])
    beyond = claim.level > max(len(claim.before), len(claim.after))
    return 1.0 if beyond else (before - after) / size
