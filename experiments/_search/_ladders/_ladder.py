"""The best reorder point for one span, read from a ladder of evenly spaced ones.

Levels and spans are whole numbers of the search's unit. A loss is a cost, or minus a profit, and
the tolerance is a loss too small to matter.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from experiments._search._goal import SURE
from sim.model import Floats


@dataclass(frozen=True)
class Ladder:
    centre: int
    step: int
    reach: int = 2  # rungs on each side; 1 is enough once the best level has been found


@dataclass(frozen=True)
class Rungs:
    """What a round measured on a ladder. Errors have a row for each replication."""

    levels: list[int]
    loss: Floats
    loss_errors: Floats
    surplus: Floats  # service less its target, over one minus the target; inf with no target
    surplus_errors: Floats
    doubt: Floats  # how far the true surplus may lie from the measured one

    @property
    def step(self) -> int:
        return self.levels[1] - self.levels[0]

    def straight(self, near: int) -> bool:
        """Whether loss and service rise so evenly about a rung that levels can be interpolated."""
        middle = min(max(near, 1), len(self.levels) - 2)
        three = np.array([self.loss, self.surplus])[:, middle - 1 : middle + 2]
        if self.step == 1 or not np.isfinite(three).all():
            return False
        rises = np.diff(three)
        return bool(np.all(rises.min(axis=1) > 0.6 * np.abs(rises).max(axis=1)))


@dataclass(frozen=True)
class Reading:
    """What is known of the least loss that one span can reach."""

    value: float  # its estimate, if any level were allowed, which shows the trend across spans
    slack: float  # how much lower that may be for want of finer rungs
    floor: float  # with the levels that are allowed it is not below this,
    ceiling: float  # nor above this
    errors: Floats  # the sampling errors that all of these share
    following: Ladder
    safe: int | None = None  # the best level that surely meets the target
    safe_loss: float = math.inf


def noise(errors: Floats) -> Floats:
    return np.asarray(SURE * np.linalg.norm(errors, axis=0))


def read(rungs: Rungs, *, lowest: float, tolerance: float, slope: float) -> Reading:
    """``slope`` is a generous figure for the holding cost of one more level."""
    loss, surplus, last = rungs.loss, rungs.surplus, len(rungs.levels) - 1
    feasible = surplus >= 0
    best = int(np.argmin(np.where(feasible, loss, np.inf))) if feasible.any() else last
    upper = max(best, 1)
    if best and feasible[best]:
        binds = not feasible[best - 1] and loss[best - 1] < loss[best]
    elif binds := rungs.straight(best):  # the target may be met just off the ladder's end
        back = surplus[best] / (surplus[upper] - surplus[upper - 1])
        binds = abs(back) < 1.5 and rungs.levels[best] - back * rungs.step >= lowest
    if binds:
        reading = _at_target(rungs, upper, tolerance)
    elif feasible[best]:
        reading = _at_minimum(rungs, best, lowest, tolerance, slope)
    else:
        slack = 0.0 if loss[-1] >= loss[-2] else math.inf
        climb = Ladder(rungs.levels[-1] + 2 * rungs.step, 2 * rungs.step)
        return Reading(loss[-1], slack, loss[-1] - slack, math.inf, rungs.loss_errors[:, -1], climb)
    sure = surplus >= rungs.doubt
    safe = int(np.argmin(np.where(sure, loss, np.inf)))
    if sure[safe] and loss[safe] < reading.safe_loss:
        reading = replace(reading, safe=rungs.levels[safe], safe_loss=loss[safe])
    if rungs.step == 1:  # no level lies between the rungs
        return replace(reading, ceiling=reading.safe_loss if sure.any() else loss[-1])
    return reading


def _at_minimum(rungs: Rungs, best: int, lowest: float, tolerance: float, slope: float) -> Reading:
    loss, step, level = rungs.loss, rungs.step, rungs.levels[best]
    errors = rungs.loss_errors[:, best]
    outward = (best == len(loss) - 1) - (best == 0 and level > lowest)
    if outward and loss.max() - loss[best] > tolerance / 8:
        step *= 1 if len(loss) == 3 else 2
        onward = Ladder(level + outward * step, step)
        return Reading(loss[best], math.inf, -math.inf, loss[best], errors, onward)
    near = slice(max(best - 1, 0), best + 2)
    rises = loss[near] - loss[best]
    hidden = rises.max() / 4  # a parabola hides at most 1/8 between rungs, and an even kink 1/2
    # Beside a cliff, as where one more batch is ordered, only the gentle side's slope can gain.
    gentle = max(min(rises[0], rises[-1]), slope * step)
    smooth, hidden = hidden <= gentle, min(hidden, gentle)
    apart = noise(rungs.loss_errors - errors[:, None])
    possible = rungs.surplus >= -rungs.doubt
    floor = (loss - apart)[possible].min() - (hidden if step > 1 else 0.0)
    if smooth and len(rises) == 3 and rises.min() == 0 < rises.max() and possible[near].all():
        level += round(step * (rises[0] - rises[2]) / rises.sum() / 2)  # the parabola's vertex
    if hidden > max(tolerance / 2, apart[near].max() / 3):
        step = max(step // (3 if hidden > 4 * tolerance else 2), 1)
    reach = 1 if np.all(rungs.surplus[near] >= rungs.doubt[near]) else 2
    following = Ladder(level, step, reach)
    if rungs.step == 1:  # no finer ladder will tell more
        return Reading(loss[best] - hidden / 2, 0.0, floor, loss[best], errors, following)
    return Reading(loss[best], hidden, floor, loss[best], errors, following)


def _at_target(rungs: Rungs, upper: int, tolerance: float) -> Reading:
    """The target binds, on the line through the rung ``upper`` and the one below."""
    loss, surplus, step, level = rungs.loss, rungs.surplus, rungs.step, rungs.levels[upper]
    rise, gain = loss[upper] - loss[upper - 1], surplus[upper] - surplus[upper - 1]
    back = surplus[upper] / gain  # in steps, as is the margin
    margin = rungs.doubt[upper] / gain
    crossing, straight = loss[upper] - back * rise, rungs.straight(upper)
    # How far the line can be out: where service jumps, by the whole rise.
    bend = (
        rise * min(gain, 1) / 4 * max(1, 4 * back * (back - 1)) if straight else rise * (1 - back)
    )
    fine = straight and rise / step < tolerance / 2
    wanted = (
        max(5 * tolerance / rise, 1.5 * margin) if fine else max(tolerance / 2 / rise, margin / 2)
    )
    following = Ladder(
        math.ceil(level + step * (min(margin, 2) / 2 - back)),
        max(round(step * min(max(wanted, 1 / 4), 2)), 1),
        1 if fine else 2,
    )
    errors = rungs.loss_errors[:, upper]
    if step == 1:
        floor = loss[surplus >= -rungs.doubt].min()
        hope = crossing - rise * min(gain, 1) / 4  # as no finer ladder will tell more
        return Reading(hope, rise * min(margin, 1), floor, loss[upper], errors, following)
    errors = errors - rise / gain * rungs.surplus_errors[:, upper]
    ceiling = crossing + bend + rise / step if straight else loss[upper]
    reading = Reading(crossing, bend, crossing - bend, ceiling, errors, following)
    safe = math.ceil(level + step * (margin + bend / rise - back))
    if fine and rungs.levels[0] <= safe <= rungs.levels[-1]:
        return replace(reading, safe=safe, safe_loss=float(np.interp(safe, rungs.levels, loss)))
    return reading
