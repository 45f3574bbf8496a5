"""Rough tables of what lies ahead of the position, which orders send round and round.

They hold relative values: how much more of each channel is to come from one deficit than from none.
The channels are the orders, the integral of the deficit, and those that each order brings with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.controls._cost_to_go import Race, averager, continued, packed, recurse_back
from sim.controls._renewals import Renewals, excess
from sim.engines._rules import Rules
from sim.model import Floats

Risk = Callable[[Floats], Floats]  # the channels that a lead time holds for each position
_FADING = 1e-7  # of the future, a step: without it, deficits on a lattice may have no solution
_LEAST_DRIFT = 1e-4  # of the flow. It moves each gap a little way along the grid of deficits


class Cycle(NamedTuple):
    """The cost-to-go under continuous review, by deficit and channel. A tick drains a cell."""

    cell: float
    tick: float
    after: NDArray[np.int64]  # the deficit after a review of each
    landed: Floats
    size_means: Floats
    waited: Floats
    gap_means: Floats


@dataclass(frozen=True, eq=False)
class _Deficits:
    """A grid of deficits, with the deficit after a review of each, and what that review brings."""

    cell: float
    due: int
    after: NDArray[np.int64]
    brought: Floats
    running: Floats  # the channels for each unit of time at each deficit

    def values(self, relative: Floats) -> Floats:
        values: Floats = self.brought + relative[self.after]
        return values

    def reviewed(self, moves: Floats) -> Floats:
        """The chances of each deficit after a review, from those before it."""
        return moves @ np.eye(self.due)[self.after]


def deficit_grid(rules: Rules, risk: Risk, reach: float, fine: bool, most: int) -> _Deficits:
    """The deficits up to ``reach`` past the reorder point. ``fine`` ones may be off the lattice."""
    # Once the position is below 0, a further deficit costs in a straight line.
    reach = min(reach, max(rules.top - rules.span, 0.0) + rules.span + reach / 50)
    due = max(min(round(most * rules.span / (rules.span + reach)), 128), 1)
    steps = round(rules.span / rules.step) if rules.step else 0
    if 0 < steps <= due:
        due = due // steps * steps if fine else steps
    cell = rules.span / due if due > 1 else max(rules.span, reach / most)
    index = np.arange(due + 3 + min(int(reach / cell), most))
    after = np.where(index < due, index, index % due if rules.batched else 0)
    after[-1] = after[-2]  # so that the line past the grid follows no tooth of the saw
    risks = risk(rules.top - cell * index)
    ordered = (index >= due)[:, None]
    # A backlog that outlasts the delivery is the next order's, but a lost sale is lost once.
    added = risks * ordered if rules.lost else risks - risks[after]
    brought = np.column_stack((ordered, 0 * ordered, added))
    # Backlog that no order has been placed for is part of no order's risk.
    owed, running = cell * index - rules.top, np.zeros_like(brought)
    running[:, 1], running[:, 2] = cell * index, np.maximum(owed, 0.0)
    if rules.lost:
        running[:, 1] = np.minimum(running[:, 1], rules.top)
    running[:, 4] = np.clip(1 + owed / cell, 0.0, 1.0)
    return _Deficits(cell, due, after, brought, running)


def relative_values(moves: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """The relative values of a chain that ``gains`` at each step, and its mean gains."""
    system = np.eye(len(moves)) - (1 - _FADING) * moves
    system[:, 0] = 1.0
    values = np.asarray(np.linalg.solve(system, gains), dtype=np.float64)
    mean, values[0] = values[0].copy(), 0.0
    return values, mean


def continuous_cycle(renewals: Renewals, rules: Rules, risk: Risk) -> tuple[Cycle, Floats]:
    """The tables, and each channel's rate."""
    reach = 8 * renewals.jump
    deficits = deficit_grid(rules, risk, reach, bool(renewals.drift), 256)
    cell, due, cells = deficits.cell, deficits.due, len(deficits.brought)
    tick = cell / max(renewals.drift, _LEAST_DRIFT * renewals.flow)
    mixed = averager(renewals.size_excess(cell, cells)[-1], due)

    # A gap drains along the same grid, through as many orders as it takes.
    rounds, place = np.divmod(np.arange(cells), due)
    drained = rounds[:, None] * deficits.brought[due]
    drained[1:] += tick * np.cumsum(deficits.running[place[:-1]], axis=0)
    gaps = averager(excess(renewals.gaps, tick, cells), due)
    to_demand = gaps @ mixed[place]
    gains = to_demand @ deficits.brought + gaps @ drained - drained[:due]
    relative, mean = relative_values(deficits.reviewed(to_demand), gains)
    rates = mean / renewals.gaps.mean

    values = deficits.values(relative)
    waited = drained + (mixed @ values)[place] - np.outer(tick * np.arange(cells), rates)
    waited[-1] = waited[-2] + (waited[due] - waited[0]) / due  # the trend, not one tooth
    tables = map(packed, (continued(values), mixed @ values, continued(waited), gaps @ waited))
    return Cycle(cell, tick, deficits.after, *tables), rates


def periodic_cycle(renewals: Renewals, rules: Rules, risk: Risk) -> tuple[Race, Floats]:
    """The race up to the next review, and each channel's rate."""
    period, mean_size = rules.period, renewals.size_moments[1]
    reach = (
        renewals.flow * period
        + 4 * renewals.spread(period)
        + 4 * renewals.size_moments[2] / mean_size
    )
    deficits = deficit_grid(rules, risk, reach, bool(renewals.drift), 128)
    cell, due, cells = deficits.cell, deficits.due, len(deficits.brought)

    def below(level: Floats, left: Floats) -> Floats:
        return (np.maximum(-level, 0.0) + 0 * left)[..., None]

    # A period's demand passes a level by what that level would be short.
    short = recurse_back(renewals, ((cells - 3) * cell, cell, cells), period, below)
    moves = averager(short.at(cell * np.arange(cells, dtype=np.float64), period)[:, 0] / cell, due)
    gains = (
        moves @ deficits.brought + period * (deficits.running[:due] + moves @ deficits.running) / 2
    )
    relative, mean = relative_values(deficits.reviewed(moves), gains)

    def worth(level: Floats, left: Floats) -> Floats:
        return deficits.values(relative) + left[..., None] * deficits.running

    return ((rules.top, cell, cells), period, worth), mean / period
