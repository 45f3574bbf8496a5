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

from analytic.exact._objective import Objective, Window
from sim.model import Floats

_ALL_PAIRS = 4e7  # up to this many, a lattice is searched whole
_COARSE = 1024  # cells across the window otherwise
_ZOOM = 16  # by which each finer grid divides the cell
_BOX, _LATTICE_BOX = 256, 2000  # cells on each side of the best pair so far
_FINEST = 2**15  # cells in the span at which a continuous search stops
_FINEST_LATTICE = 2**19  # and a search on a lattice
_WIDENINGS = 12  # doublings of the window, after which ranges are taken to miss the target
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
    ranges, cycles = objective.ranges, "cycle_service" in objective.targets
    spans, high, span = ranges.spans, window.high, 0.0
    if family.kind != "base_stock":
        # A level that is held outside the window leaves the other to reach it.
        gap = max(window.low - ranges.low.most, ranges.top.least - window.low, 0.0)
        span = spans.clip(max(window.span + gap, 2 * spans.least))
    for doublings in range(40):
        low = ranges.tops.clip(min(window.low, ranges.low.most + spans.least))
        top = ranges.tops.clip(max(high, ranges.low.least) + span)
        extent = max(top - low, span) or window.span
        cell = _first_cell(family, extent, span)
        rows = range(max(int(spans.least / cell) - 2, 0), math.ceil(span / cell) + 1)
        found = _Rows(objective, family, cell, rows, low - cell, top + cell)
        best = found.best()
        if best is None and (doublings > _WIDENINGS or not (cycles or ranges.confined)):
            break
        if best is None or (cycles and top - cell < best.top < ranges.tops.most - cell):
            high += high - window.low + window.span
        elif span >= spans.most or best.span < 0.6 * span or family.kind == "base_stock":
            break
        elif not (objective.backorder or objective.targets or ranges.floored):
            reach = objective.unstocked / objective.holding if objective.holding else 0.0
            if span > objective.demand.lead_time_mean + reach and best.value >= objective.unstocked:
                return best
        span = min(2 * span, spans.most)
    if best is None or cell == family.unit:
        return best
    finer = [_zoom(objective, family, pair, extent) for pair in found.rivals()]
    return min(filter(None, finer), key=lambda pair: pair.value, default=None)


def _first_cell(family: Family, extent: float, span: float) -> float:
    unit = family.unit
    if unit and extent / unit * (span / unit + 40) <= _ALL_PAIRS:
        return unit
    base = unit or family.spacing or extent
    return base * 2.0 ** math.floor(math.log2(extent / _COARSE / base))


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
            low, high = pair.top - half * cell, pair.top + half * cell
            best = _Rows(objective, family, cell, rows, low, high).best()
            if best is None:
                return None
            moved = max(abs(best.top - pair.top), abs(best.span - pair.span))
            stalled = pair.cell == cell and best.value >= pair.value - 1e-12 * abs(pair.value)
            pair = best
            if stalled or moved < 0.9 * half * cell:
                break


class _Rows:
    """For each span among `rows`, the best top level from `low` to `high`. Rows count cells."""

    def __init__(
        self,
        objective: Objective,
        family: Family,
        cell: float,
        rows: range,
        low: float,
        high: float,
    ) -> None:
        self.objective, self.family, self.cell = objective, family, cell
        self.stride = family.stride(cell)
        # A continuous span ends halfway between two positions.
        self.spans = (np.array(rows) + (1.0 if self.stride else 0.5)) * cell
        self.values = np.full(len(rows), np.inf)
        self.tops, self.slopes = np.zeros(len(rows)), np.zeros(len(rows))
        self.origin, ranges = family.origin, objective.ranges
        self.confined = ranges.confined
        if not (cell == family.unit or (family.tied and self.stride)):  # hold a fixed level exactly
            if ranges.top.fixed:
                self.origin = ranges.top.least
            elif ranges.low.fixed:
                self.origin = ranges.low.least + (0.0 if self.stride else cell / 2)
        first, last = ((level - self.origin) / cell for level in (low, high))
        self._scan(rows, range(math.floor(first), math.ceil(last) + 1))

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
        top = self.origin + self.tops[row] * self.cell
        value, span, slope = self.values[row], self.spans[row], self.slopes[row]
        return Pair(float(value), float(top), float(span), self.cell, float(slope))

    def _weights(self, rows: range) -> tuple[Floats, Floats]:
        """The time at each depth below the top; and the ordering cost in that time, by row."""
        objective, demand, cell = self.objective, self.objective.demand, self.cell
        fixed = np.full(len(rows), objective.order)
        if self.family.kind == "base_stock":
            return np.array([1 / demand.busy_rate]), fixed
        reach = rows.stop * cell
        if self.family.kind == "min_max":
            cycle = demand.renewal_measure(reach, objective.fineness(reach))
            reached = cycle.integral((np.arange(rows.stop) + 0.5) * cell, 0)
            return np.diff(reached, prepend=0.0), fixed
        weights = np.ones(rows.stop)
        if self.stride:
            weights[np.arange(rows.stop) % self.stride > 0] = 0.0
        else:
            weights[0] = 0.5
        moved = demand.batch_rate(reach, objective.fineness(reach)).integral(self.spans, 1)
        rates = (moved + (demand.drift if demand.creeps else 0.0)) / self.spans
        return weights, fixed * rates * np.cumsum(weights)[rows.start :]

    def _allowed(self, rows: range) -> list[bool]:
        """Which fixed quantities keep the positions at the family's spacing."""
        if self.family.kind != "fixed_quantity" or not self.stride:
            return [True] * len(rows)
        assert self.objective.demand.step and self.family.spacing
        coarser = round(self.objective.demand.step / self.family.spacing)
        cells = np.array(rows) + 1
        allowed = (cells % self.stride == 0) & (np.gcd(cells // self.stride, coarser) == 1)
        return list(allowed.tolist())

    def _columns(self, row: int, span: float, tops: range) -> tuple[int, int]:
        """The first column that the ranges allow in a row, and the one past the last."""
        ranges, family, cell = self.objective.ranges, self.family, self.cell
        if not (self.objective.lost or self.confined):
            return 0, len(tops)
        first, last = -math.inf, math.inf
        if self.objective.lost:
            first = (span - self.origin) / cell - 1e-6
        if self.confined:
            # A grid that is not the lattice itself stands for all that is nearest to it.
            slack = 1e-6 if cell == family.unit else 0.500001
            if family.kind == "base_stock":
                span = 0.0
            elif abs(ranges.span.clip(span) - span) > slack * cell:
                return 0, 0
            least = ranges.low.least + span
            if family.kind == "min_max" and not row:  # the same as ordering after every demand
                least = ranges.low.least
            elif self.stride and (family.kind == "min_max" or family.tied):
                least -= (self.stride - 2 * slack) * cell  # as is any point up to the next position
            least, most = max(least, ranges.top.least), min(ranges.low.most + span, ranges.top.most)
            first = max(first, (least - self.origin) / cell - slack)
            last = (most - self.origin) / cell + slack
        first, last = max(first, tops.start), min(last, tops.stop - 1)
        return math.ceil(first) - tops.start, math.floor(last) + 1 - tops.start

    def _cycle_sum(self, weights: Floats, positions: Floats, rows: range, count: int) -> "_Sum":
        """Cycles that end well, less the target's share of all: see `_cycle_service`."""
        objective, demand, cell = self.objective, self.objective.demand, self.cell
        lengths = [0.0, *(spell.length for spell in demand.quiet_spells)]
        depths = np.array([self._seen(length, weights) for length in lengths])
        # Differences of integrals over less than a millionth of the levels would be noise.
        width = 0.0 if cell == self.family.unit else max(cell, 1e-6 * np.abs(positions).max())
        allowed = np.full(len(positions), 1 - objective.targets["cycle_service"] + _SLACK)
        curves = np.vstack([allowed, -objective.failures(positions, width)])
        return _Sum(np.vstack([depths[0], weights, depths[1:]]), curves, rows, count)

    def _seen(self, spell: float, weights: Floats) -> Floats:
        """The orders at each depth below the top, once the demand of a quiet spell is added."""
        demand, cell, reach = self.objective.demand, self.cell, len(weights) * self.cell
        if self.family.kind == "base_stock":
            return np.array([demand.chance_of_none(spell)])
        edges, fineness = (np.arange(len(weights)) + 0.5) * cell, self.objective.fineness(reach)
        if self.family.kind == "min_max":
            return np.diff(demand.early(spell, reach, fineness).integral(edges, 0), prepend=0.0)
        rate = demand.batch_rate(reach, fineness, spell)
        if self.stride:
            return weights * rate.integral(edges, 0)
        creeping = demand.drift if demand.creeps else 0.0
        return np.diff(rate.integral(edges, 1) + creeping, prepend=0.0) / cell

    def _scan(self, rows: range, tops: range) -> None:
        objective, family, cell, count = self.objective, self.family, self.cell, len(tops)
        weights, fixed = self._weights(rows)
        allowed = self._allowed(rows)
        positions = self.origin + cell * np.arange(tops.start - rows.stop + 1, tops.stop)
        cost, services = objective.curves(positions)
        curves = [cost, *(service + _SLACK for service in services)]
        sums = [_Sum(weights[None], curve[None], rows, count) for curve in curves]
        if "cycle_service" in objective.targets:
            sums.append(self._cycle_sum(weights, positions, rows, count))
        costs, times = sums[0].values, sums[0].totals
        every = max(self.stride, 1) if family.tied else 1
        between = cell != family.unit and every == 1
        for index, (row, span) in enumerate(zip(rows, self.spans.tolist(), strict=True)):
            for each in sums:
                each.add(row)
            lowest, stop = self._columns(row, span, tops)
            if lowest >= stop or not allowed[index]:
                continue
            meets, rise = max(
                (each.crossing(row, lowest) for each in sums[1:]), default=(lowest, 0)
            )
            first = math.ceil(meets)
            first += -(tops.start + first) % every
            if first >= stop:
                continue
            column = first + every * int(costs[first:stop:every].argmin())
            total, place = costs[column], float(column)
            if between and rise:  # the target is met between two columns
                edge = costs[first] - (first - meets) * (costs[first] - costs[first - 1])
                if edge < total:
                    total, place, self.slopes[index] = edge, meets, rise / cell
            self.values[index] = (fixed[index] + total) / times[row]
            self.tops[index] = tops.start + place


class _Sum:
    """For each of the last `count` positions, the sum of weights[i, k] curves[i, position - k].

    It runs over all i, and over the depths k up to the last row added. `totals` are the running
    sums of the first weights, which turn it into a mean.
    """

    def __init__(self, weights: Floats, curves: Floats, rows: range, count: int) -> None:
        self._weights, self._curves, self._deepest = weights, curves, rows.stop - 1
        self.totals, self.values = np.cumsum(weights[0]), np.zeros(count)
        if rows.start:
            length = fft.next_fast_len(curves.shape[1], real=True)
            product = fft.rfft(weights[:, : rows.start], length) * fft.rfft(curves, length)
            self.values += fft.irfft(product.sum(axis=0), length)[self._deepest :][:count]

    def add(self, row: int) -> None:
        start, weights = self._deepest - row, self._weights
        columns = slice(start, start + len(self.values))
        if len(weights) == 1:  # several times quicker than the product of matrices
            self.values += weights[0, row] * self._curves[0, columns]
        else:
            self.values += weights[:, row] @ self._curves[:, columns]

    def crossing(self, row: int, lowest: int) -> tuple[float, float]:
        """The column from `lowest` on where a rising sum reaches 0, and the mean's rise there."""
        surplus = self.values
        first = lowest + int(np.argmax(surplus[lowest:] >= 0))
        if surplus[first] < 0:
            return len(surplus), 0.0
        if first == lowest:
            return first, 0.0
        rise = float(surplus[first] - surplus[first - 1])
        return first - min(float(surplus[first]) / rise, 1 - 1e-9), rise / self.totals[row]
