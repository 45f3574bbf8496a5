"""The best reorder point for one span, read from a ladder of evenly spaced ones.

Levels and spans are whole numbers of the search's unit. A loss is a cost, or minus a profit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sim.model import Floats

SURE = 2.5  # standard errors within which two figures are not told apart
_REACH = 2  # rungs on each side of the centre


@dataclass(frozen=True)
class Ladder:
    centre: int
    step: int

    def levels(self, lowest: float) -> list[int]:
        first = int(max(self.centre - _REACH * self.step, lowest))
        return [first + rung * self.step for rung in range(2 * _REACH + 1)]


@dataclass(frozen=True)
class Rungs:
    """What a round measured on a ladder. Errors have a row for each replication."""

    levels: list[int]
    loss: Floats
    loss_errors: Floats
    surplus: Floats  # service less its target, over one minus the target, if there is one
    surplus_errors: Floats
    doubt: Floats  # how far the true surplus may lie from the measured one

    @property
    def step(self) -> int:
        return self.levels[1] - self.levels[0]


@dataclass(frozen=True)
class Reading:
    """What is known of the least loss that one span can reach."""

    floor: float  # it is not below this,
    ceiling: float  # nor above this,
    relaxed: (
        float  # and with levels between the lattice's, as nearby spans may need, not below this
    )
    errors: Floats  # the sampling errors that these three share
    following: Ladder
    safe: int | None = None  # the best level that surely meets the target
    safe_loss: float = math.inf


def noise(errors: Floats) -> Floats:
    return np.asarray(SURE * np.linalg.norm(errors, axis=0))


def read(rungs: Rungs, *, lowest: float, tolerance: float) -> Reading:
    """``tolerance`` is a loss too small to matter."""
    loss, feasible = rungs.loss, rungs.surplus >= 0
    if not feasible.any():
        floor = loss[-1] if loss[-1] >= loss[-2] else -math.inf
        climb = Ladder(rungs.levels[-1] + 2 * rungs.step, 2 * rungs.step)
        return Reading(floor, math.inf, floor, rungs.loss_errors[:, -1], climb)
    best = int(np.argmin(np.where(feasible, loss, np.inf)))
    if best and not feasible[best - 1] and loss[best - 1] < loss[best]:
        reading = _at_target(rungs, best, tolerance)
    else:
        reading = _at_minimum(rungs, best, lowest, tolerance)
    sure = rungs.surplus >= rungs.doubt
    if sure.any():
        safe = int(np.argmin(np.where(sure, loss, np.inf)))
        reading = replace(reading, safe=rungs.levels[safe], safe_loss=loss[safe])
    if rungs.step == 1 and math.isfinite(reading.floor):  # no level lies between the rungs
        return replace(reading, ceiling=reading.safe_loss if sure.any() else loss[-1])
    return reading


def _at_minimum(rungs: Rungs, best: int, lowest: float, tolerance: float) -> Reading:
    loss, step, level = rungs.loss, rungs.step, rungs.levels[best]
    errors = rungs.loss_errors[:, best]
    outward = (best == len(loss) - 1) - (best == 0 and level > lowest)
    if outward and loss.max() - loss[best] > tolerance / 8:
        onward = Ladder(level + outward * 2 * step, 2 * step)
        return Reading(-math.inf, loss[best], -math.inf, errors, onward)
    near = slice(max(best - 1, 0), best + 2)
    apart = noise(rungs.loss_errors - errors[:, None])
    hidden = (loss[near].max() - loss[best]) / 3  # a parabola hides 1/8 between rungs, a kink 1/2
    floor = (loss - apart)[rungs.surplus >= -rungs.doubt].min()
    if hidden > max(tolerance / 2, apart[near].max() / 3):
        step = max(step // 2, 1)
    own = floor if rungs.step == 1 else floor - hidden
    return Reading(own, loss[best], floor - hidden, errors, Ladder(level, step))


def _at_target(rungs: Rungs, best: int, tolerance: float) -> Reading:
    """The target binds between the rung ``best`` and the one below."""
    loss, surplus, step = rungs.loss, rungs.surplus, rungs.step
    rise, gain = loss[best] - loss[best - 1], surplus[best] - surplus[best - 1]
    back = surplus[best] / gain
    price = rise / gain  # of service, in loss
    crossing = loss[best] - back * rise
    margin = price * rungs.doubt[best]
    bend = rise * min(gain, 1) / 4  # how far a straight line can be out
    finer = min(max(step * max(tolerance / 2, margin / 2) / rise, step / 4), 2 * step)
    centre = rungs.levels[best] + step * (min(margin / rise, 2) / 2 - back)
    following = Ladder(math.ceil(centre), max(round(finer), 1))
    errors = rungs.loss_errors[:, best]
    if step == 1:
        floor = loss[surplus >= -rungs.doubt].min()
        return Reading(floor, loss[best], crossing - margin - bend, errors, following)
    errors = errors - price * rungs.surplus_errors[:, best]
    ceiling = min(crossing + bend + rise / step, loss[best])
    return Reading(crossing - bend, ceiling, crossing - bend, errors, following)
