"""The search for the best levels: every pair on a grid, then finer grids round the best.

For a span of j + 1 cells and a top level S, cost is (K + sum of m[k] g(S - k), k <= j) / sum of m,
and service is the same mean of its own curve. One running sum therefore gives every pair, and no
shape of g or m is assumed: local optima cannot mislead it.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from analytic.exact._law import Array
from analytic.exact._objective import Objective, Window

_ALL_PAIRS = 4e7  # up to this many, a lattice is searched whole
_COARSE = 1024  # cells across the window otherwise
_ZOOM = 16
_BOX, _LATTICE_BOX = 256, 2000  # cells on each side of the best pair so far
_FINEST = 2**15  # cells in the span at which a continuous search stops
_FINEST_LATTICE = 2**19  # and a search on a lattice
_SLACK = 1e-11  # a service this far below its target meets it

Kind = Literal["min_max", "fixed_quantity", "base_stock"]


@dataclass(frozen=True)
class Family:
    """Policies whose positions lie `spacing` apart, with levels that are multiples of `unit`.

    None means continuous. Levels count from `origin`; if `tied`, in multiples of the spacing.
    """

    kind: Kind
    unit: float | None = None
    spacing: float | None = None
    origin: float = 0.0
    tied: bool = False

    def stride(self, cell: float) -> int:
        """Cells between two positions, or 0 where a grid of this cell treats them as continuous."""
        cells = (self.spacing or 0.0) / cell
        return round(cells) if abs(cells - round(cells)) < 1e-9 * cells else 0


@dataclass(frozen=True)
class Pair:
    """Levels found on a grid of the given cell. `slope` is that of a binding target's service."""

    value: float
    top: float
    span: float
    cell: float
    slope: float = 0.0


def search(objective: Objective, family: Family, window: Window) -> Pair | None:
    """The family's best levels, or None if it has none that are allowed."""
    span = 0.0 if family.kind == "base_stock" else window.span
    for _ in range(40):
        cell = _first_cell(family, window.high - window.low + span, span)
        rows = range(math.ceil(span / cell) + 1)
        tops = _indices(family, window.low - cell, window.high + span + cell, cell)
        found = _Rows(objective, family, cell, rows, tops)
        best = found.best()
        if family.kind == "base_stock" or best is None or best.span < 0.6 * span:
            break
        unbounded = not (objective.backorder or objective.targets)
        beyond = span > objective.flow.exposed + objective.unstocked / objective.holding
        if unbounded and beyond and best.value >= objective.unstocked:
            return best
        span *= 2
    if best is None or cell == family.unit:
        return best
    extent = window.high - window.low + span
    finer = [_zoom(objective, family, pair, extent) for pair in found.rivals()]
    return min(filter(None, finer), key=lambda pair: pair.value, default=None)


def _first_cell(family: Family, extent: float, span: float) -> float:
    unit = family.unit
    if unit and extent / unit * (span / unit + 40) <= _ALL_PAIRS:
        return unit
    base = unit or family.spacing or extent
    return base * 2.0 ** math.floor(math.log2(extent / _COARSE / base))


def _indices(family: Family, low: float, high: float, cell: float) -> range:
    return range(
        math.floor((low - family.origin) / cell), math.ceil((high - family.origin) / cell) + 1
    )


def _zoom(objective: Objective, family: Family, pair: Pair, extent: float) -> Pair | None:
    least = extent * (1e-7 if family.kind == "fixed_quantity" else 1e-9)
    while True:
        finest = family.unit or max(pair.span / _FINEST / 2, least)
        while pair.span > finest * _FINEST_LATTICE:
            finest *= 2
        if pair.cell < finest * 1.999:
            return pair
        cell = pair.cell / _ZOOM
        while cell < finest * (1 - 1e-9):
            cell *= 2
        half = _LATTICE_BOX if cell == family.unit else _BOX
        for _ in range(30):  # follow a flat valley that leaves the box
            middle = round(pair.span / cell)
            rows = range(max(middle - half, 0), 1 if family.kind == "base_stock" else middle + half)
            tops = _indices(family, pair.top - half * cell, pair.top + half * cell, cell)
            best = _Rows(objective, family, cell, rows, tops).best()
            if best is None:
                return None
            moved = max(abs(best.top - pair.top), abs(best.span - pair.span))
            stalled = pair.cell == cell and best.value >= pair.value - 1e-12 * abs(pair.value)
            pair = best
            if stalled or moved < 0.9 * half * cell:
                break


class _Rows:
    """For each span among `rows`, the best top level among `tops`, both counted in cells."""

    def __init__(
        self, objective: Objective, family: Family, cell: float, rows: range, tops: range
    ) -> None:
        self.objective, self.family, self.cell = objective, family, cell
        self.stride = family.stride(cell)
        # A continuous span ends halfway between two positions.
        self.spans = (np.array(rows) + (1.0 if self.stride else 0.5)) * cell
        self.values = np.full(len(rows), np.inf)
        self.tops, self.slopes = np.zeros(len(rows)), np.zeros(len(rows))
        self._scan(rows, tops)

    def best(self) -> Pair | None:
        least = self.values.min()
        if least == np.inf:
            return None
        return self._pair(int(np.argmax(self.values <= least + 1e-13 * abs(least))))

    def rivals(self) -> list[Pair]:
        """The lowest local minima that a finer grid might rank first."""
        order, rows = np.argsort(self.values, kind="stable"), list[int]()
        least = self.values[order[0]]
        for row in order[self.values[order] <= least + 3e-3 * abs(least)].tolist():
            near = self.values[max(row - 8, 0) : row + 9]
            if self.values[row] == near.min() and all(abs(row - other) > 8 for other in rows):
                rows.append(row)
        return [self._pair(row) for row in rows[:3]]

    def _pair(self, row: int) -> Pair:
        top = self.family.origin + self.tops[row] * self.cell
        value, span, slope = self.values[row], self.spans[row], self.slopes[row]
        return Pair(float(value), float(top), float(span), self.cell, float(slope))

    def _weights(self, rows: range) -> tuple[Array, Array]:
        """The time at each depth below the top; and the ordering cost in that time, by row."""
        objective, flow, cell = self.objective, self.objective.flow, self.cell
        fixed = np.full(len(rows), objective.order)
        if self.family.kind == "base_stock":
            return np.array([1 / flow.busy_rate]), fixed
        reach = rows.stop * cell
        if self.family.kind == "min_max":
            cycle = flow.cycle(reach, objective.level(reach))
            reached = cycle.integral((np.arange(rows.stop) + 0.5) * cell, 0)
            return np.diff(reached, prepend=0.0), fixed
        weights = np.ones(rows.stop)
        if self.stride:
            weights[np.arange(rows.stop) % self.stride > 0] = 0.0
        else:
            weights[0] = 0.5
        moved = flow.batch_rate(reach, objective.level(reach)).integral(self.spans, 1)
        rates = (moved + (flow.drift if flow.creeps else 0.0)) / self.spans
        return weights, fixed * rates * np.cumsum(weights)[rows.start :]

    def _allowed(self, rows: range) -> list[bool]:
        """Which fixed quantities keep the positions at the family's spacing."""
        if self.family.kind != "fixed_quantity" or not self.stride:
            return [True] * len(rows)
        assert self.objective.flow.step and self.family.spacing
        coarser = round(self.objective.flow.step / self.family.spacing)
        cells = np.array(rows) + 1
        allowed = (cells % self.stride == 0) & (np.gcd(cells // self.stride, coarser) == 1)
        return list(allowed.tolist())

    def _scan(self, rows: range, tops: range) -> None:
        objective, family, cell, count = self.objective, self.family, self.cell, len(tops)
        weights, fixed = self._weights(rows)
        times, allowed = np.cumsum(weights), self._allowed(rows)
        deepest = rows.stop - 1
        positions = family.origin + cell * np.arange(tops.start - deepest, tops.stop)
        cost, services = objective.curves(positions)
        curves = [cost, *(service + _SLACK for service in services)]
        sums = [_head_start(weights[: rows.start], curve, count) for curve in curves]
        costs, every = sums[0], max(self.stride, 1) if family.tied else 1
        between = cell != family.unit and every == 1
        for index, row in enumerate(rows):
            for running, curve in zip(sums, curves, strict=True):
                running += weights[row] * curve[deepest - row : deepest - row + count]
            lowest = max(row + 1 - tops.start, 0) if objective.lost else 0
            if lowest >= count or not allowed[index]:
                continue
            meets, rise = max((_crossing(each, lowest) for each in sums[1:]), default=(lowest, 0))
            first = math.ceil(meets)
            first += -(tops.start + first) % every
            if first >= count:
                continue
            column = first + every * int(costs[first::every].argmin())
            total, place = costs[column], float(column)
            if between and rise:  # the target is met between two columns
                edge = costs[first] - (first - meets) * (costs[first] - costs[first - 1])
                if edge < total:
                    total, place, self.slopes[index] = edge, meets, rise / times[row] / cell
            self.values[index] = (fixed[index] + total) / times[row]
            self.tops[index] = tops.start + place


def _crossing(surplus: Array, lowest: int) -> tuple[float, float]:
    """The column from `lowest` on where a rising surplus reaches 0, and its rise there."""
    first = lowest + int(np.argmax(surplus[lowest:] >= 0))
    if surplus[first] < 0:
        return len(surplus), 0.0
    if first == lowest:
        return first, 0.0
    rise = float(surplus[first] - surplus[first - 1])
    return first - min(float(surplus[first]) / rise, 1 - 1e-9), rise


def _head_start(weights: Array, curve: Array, count: int) -> Array:
    """The running sums at the last `count` positions, for the rows before the first scanned."""
    if not len(weights):
        return np.zeros(count)
    length = fft.next_fast_len(len(curve), real=True)
    sums = fft.irfft(fft.rfft(weights, length) * fft.rfft(curve, length), length)
    return np.array(sums[len(curve) - count : len(curve)])
