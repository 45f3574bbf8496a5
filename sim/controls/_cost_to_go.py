"""Rough tables of the cost-to-go from a stock level, up to a deadline.

A function is kept as its values on a grid, with straight lines between them and past the last.
The mean of such a function at a grid point plus a draw is exact, from the law's mean excess.
So "the value where a draw landed, less its mean" has mean zero however rough the function is.
Only the variance that it removes depends on how well the table foresees the totals.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sim.controls._renewals import Renewals, excess
from sim.model import Floats

Worth = Callable[[Floats, Floats], Floats]
Grid = tuple[float, float, int]  # the top level, the size of a cell, and their count
Race = tuple[Grid, float, Worth]  # with the time to its deadline
_NEGLIGIBLE = 1e-2  # of the most that is to come at the start


def averager(excesses: Floats, rows: int, *, onward: bool = True) -> Floats:
    """The matrix that takes a function's values to its means at each of ``rows`` plus a draw.

    ``excesses`` has one entry a value. Past the last, the function goes ``onward`` or stays level.
    """
    last = len(excesses) - 1
    # The mean length of each cell that a draw covers, which weighs the rise in that cell.
    covered = np.concatenate((np.zeros(rows), excesses[:-1] - excesses[1:]))
    weights = np.append(0.0, covered[:-1] - covered[1:])
    weights[rows] += 1.0
    matrix = sliding_window_view(np.append(weights, 0.0), last + 1)[:0:-1].copy()
    # The last cell has no next one, and its line may go on.
    start = np.arange(rows)
    ending = excesses[np.maximum(last - 1 - start, 0)] if onward else covered[::-1][:rows]
    matrix[:, -2] += covered[::-1][:rows] - ending
    matrix[:, -1] = ending + (start == last)
    return matrix


def packed(table: Floats) -> Floats:
    """``table`` as kernels read it: with 4 or 8 channels, and aligned with the cache's lines."""
    channels = table.shape[-1]
    shape = (*table.shape[:-1], channels + -channels % 4)
    room = np.zeros(math.prod(shape) + 8)
    start = -room.ctypes.data % 64 // 8
    wide = room[start : start - 8].reshape(shape)
    wide[..., :channels] = table
    return wide


def continued(values: Floats) -> Floats:
    """``values`` with as many cells again along their last line, on the last axis but one."""
    steps = np.arange(1.0, values.shape[-2] + 1)[:, None]
    last = values[..., -1:, :]
    return np.concatenate((values, last + steps * (last - values[..., -2:-1, :])), axis=-2)


def along(line: Floats, places: Floats) -> Floats:
    """The channels of one row at ``places``, which count cells. They are 0 before the first."""
    left = np.clip(places, 0, len(line) - 2).astype(np.int64)
    found = line[left] + (places - left)[:, None] * (line[left + 1] - line[left])
    return np.where(places[:, None] < 0, 0.0, found)


def useful_cells(values: Floats) -> Floats:
    """For each row, the cell from which on the first channel is negligible, if it dies out."""
    sizes = np.abs(values[..., 0])
    large = sizes[:, ::-1] >= _NEGLIGIBLE * sizes[-1].max()
    return np.where(large[:, 0].any(), np.inf, sizes.shape[1] + 1.0 - large.argmax(axis=1))


class CostToGo(NamedTuple):
    """Tables by time left, level and channel.

    Row r has (r - 1/2) ``tick`` left, so row 0 is past the deadline. Column j is the level
    ``top - j * cell``, after the drift of all the time that is left.
    """

    top: float
    cell: float
    tick: float
    drift: float
    useful: Floats  # by row: the cell past which nothing more is to come
    landed: Floats  # just after a demand, ``continued``
    size_means: Floats  # of that, from just before one
    waited: Floats  # what jumps will add, just before a demand; after as many rows of zeros
    gap_means: Floats  # of that, from just after one

    def at(self, levels: Floats, time: float) -> Floats:
        """The channels for ``levels`` now, with ``time`` left. They are 0 above the table."""
        values = self.landed
        place = min(max(time / self.tick + 0.5, 1.0), len(values) - 1.0)
        row = min(int(place), len(values) - 2)
        line = values[row] + (place - row) * (values[row + 1] - values[row])
        return along(line, (self.top - levels + self.drift * time) / self.cell)


def recurse_back(
    renewals: Renewals, grid: Grid, time: float, worth: Worth, fewest: int = 24
) -> CostToGo:
    """The cost-to-go for ``time``, worked back from the deadline in ``fewest`` rows or more.

    ``worth(level, time left)`` gives the channels if no more jumps come.
    """
    top, cell, cells = grid
    # A coarse tick blurs the deadline, which matters the more the steadier the demand is.
    steadiness = (renewals.flow * time / (renewals.spread(time) or renewals.flow * time)) ** 2
    rows = int(min(max(4 * steadiness, fewest), 96))
    tick = time / (rows - 1.5)
    if (step := renewals.gaps.step or 0.0) > tick:
        tick = step / math.floor(step / tick)
    times = np.maximum(np.arange(rows) - 0.5, 0.0) * tick
    quiet = worth(top - cell * np.arange(cells, dtype=np.float64)[None, :], times[:, None])
    mixed = averager(renewals.size_excess(cell, cells)[-1], cells)
    gaps = averager(excess(renewals.gaps, tick, rows), rows, onward=False)[::-1, ::-1].copy()

    # A gap may end in the row where it began, so each row solves for itself.
    again = np.linalg.inv(np.eye(cells) - gaps[1, 1] * mixed)
    values, jumps = np.zeros((2, *quiet.shape))
    values[0], flat = quiet[0], jumps.reshape(rows, -1)
    for row in range(1, rows):
        later = (gaps[row, :row] @ flat[:row]).reshape(cells, -1)
        values[row] = again @ ((1 - gaps[1, 1]) * quiet[row] + later)
        jumps[row] = mixed @ values[row] - quiet[row]
    size_means = mixed @ values
    waited, gap_means = np.concatenate((0 * jumps, jumps)), (gaps @ flat).reshape(quiet.shape)
    tables = map(packed, (continued(values), size_means, waited, gap_means))
    return CostToGo(top, cell, tick, renewals.drift, useful_cells(values), *tables)


def _stack(*channels: Floats) -> Floats:
    return np.stack(np.broadcast_arrays(*channels), axis=-1)


def _levels(renewals: Renewals, top: float, time: float) -> Grid:
    """A grid from about ``top`` down to where the drift alone keeps the stock below 0."""
    cells, reach = 96, top + renewals.drift * time
    cell = reach / (cells - 4)
    return math.ceil(top / cell) * cell, cell, cells


def shortage_race(renewals: Renewals, top: float, time: float) -> Race:
    """Channels: the integral of backlog, the last backlog, the time empty, and whether short."""
    grid = _levels(renewals, top, time)
    cell = grid[1]

    def worth(level: Floats, left: Floats) -> Floats:
        owed = np.maximum(-level, 0.0)
        out = np.clip(0.5 - level / cell, 0.0, 1.0)
        dry = (
            np.minimum(owed / renewals.drift, left) if renewals.drift * time > cell else out * left
        )
        return _stack((owed - renewals.drift * dry / 2) * dry, owed, dry, out)

    return grid, time, worth


def waste_race(renewals: Renewals, top: float, time: float) -> Race:
    """Channels: the stock that is left at the deadline, and twice whether there is any."""
    grid = _levels(renewals, top, time)
    cell = grid[1]

    def worth(level: Floats, left: Floats) -> Floats:
        some = np.clip(0.5 + level / cell, 0.0, 1.0)
        return _stack(np.maximum(level, 0.0) + 0 * left, some, some)

    return grid, time, worth
