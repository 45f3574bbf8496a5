"""The law of Lévy demand over a lead time: in closed form for gamma jumps, else by (6) and FFT."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import gammaincc

from analytic._errors import NoFormula
from analytic.formulas._levy_jumps import ROUNDING, LevyMeasure, Series
from analytic.formulas._levy_passage import Quadrature
from sim.model import Floats

_CELLS = 2**14
_MOST_CELLS = 2**19
_FINEST = -15  # tables stop at 4 to this power of a typical jump


class LeadDemand(ABC):
    """A law with a ``mean``, a least value ``floor`` and a length ``scale`` on which it varies."""

    mean: float
    floor: float
    scale: float

    @abstractmethod
    def tails(self, x: Floats, order: int) -> Floats:
        """P(D >= x), E(D - x)⁺ or E((D - x)⁺)²/2 for order 0, 1 or 2; the last up to a constant."""

    def tail(self, x: float, order: int) -> float:
        return float(self.tails(np.array([x]), order)[0])

    def drop(self, low: float, high: float, order: int) -> float:
        """The integral from ``low`` to ``high`` of the tail of the order below."""
        first, second = self.tails(np.array([low, high]), order)
        return float(first - second)

    def against(self, rule: Quadrature, top: float, order: int) -> float:
        """The integral of the tail at ``top`` - x against dθ(x), for order 0 or 1."""
        if order == 0 and rule.width:
            # The tail may have steps, so take its mean over each cell.
            edges = self.tails(top - rule.points - rule.width / 2, 1)
            values = np.append(self.tail(top, 0), np.diff(edges) / rule.width)
        else:
            values = self.tails(top - rule.points, order)
        return rule.slope * self.drop(top - rule.span, top, order + 1) + float(values @ rule.masses)


class GammaLeadDemand(LeadDemand):
    """``floor`` plus a gamma variable, which is nothing where ``shape`` is 0. See Appendix 2."""

    def __init__(self, shape: float, unit: float, floor: float) -> None:
        self._shape, self._unit, self.floor = shape, unit or 1.0, floor
        self.mean = floor + shape * unit
        self.scale = unit * (1 + math.sqrt(shape))

    def tails(self, x: Floats, order: int) -> Floats:
        gap = self.mean - x
        if self._shape == 0:
            return (gap >= 0) * gap**order / max(order, 1)
        reduced = np.maximum(x - self.floor, 0.0) / self._unit
        above = np.asarray(gammaincc(self._shape, reduced), dtype=np.float64)
        if order == 0:
            return above
        # Written about the mean, so that a long lead time costs no digits.
        further = np.asarray(gammaincc(self._shape + 1, reduced), dtype=np.float64)
        lift = self._shape * self._unit * (further - above)
        if order == 1:
            return gap * above + lift
        return ((gap**2 + self._shape * self._unit**2) * above + (gap + self._unit) * lift) / 2


class GridLeadDemand(LeadDemand):
    """Lead-time demand, tabulated on demand: each table reaches 4 times as far as the one before.

    With ``overshoot``, an independent overshoot V of the jumps alone is added to it.
    """

    def __init__(self, jumps: LevyMeasure, time: float, *, overshoot: bool = False) -> None:
        self._jumps, self._time, self._overshoot = jumps, time, overshoot
        self.floor = jumps.drift * time
        # V may have no mean. The order 1 is then right up to a constant, which no use of it sees.
        self.mean = jumps.mean * time
        self._start, spread = jumps.bulk(time)
        self.scale = jumps.scale + spread
        self._unit = jumps.step or jumps.scale
        # A lattice's error in the third cumulant grows with the mean, in deviations.
        deviations = self._start / self.scale
        self._cells = min(_CELLS * max(math.ceil(math.sqrt(deviations) / 2), 1), _MOST_CELLS)
        if deviations > 1e4:
            raise NoFormula("lead-time demand is too near a constant to tabulate: treat it as one")
        self._least = max(20 * spread, jumps.scale * 4.0**_FINEST)
        self._tables: dict[int, tuple[PPoly, PPoly, PPoly]] = {}

    def _level(self, x: float) -> int:
        """The table for x, whose step is the unit times 4 to this power."""
        reach = max(x - self.floor - self._start, self._least)
        level = math.ceil(math.log(reach / (self._unit * (self._cells - 4)), 4))
        return max(level, 0) if self._jumps.on_lattice else level

    def tails(self, x: Floats, order: int) -> Floats:
        level = self._level(float(x.max()))
        if level not in self._tables:
            self._tables[level] = self._tabulate(level)
        if order == 0 and self._jumps.on_lattice:
            x = x - ROUNDING * self._unit
        values = np.asarray(self._tables[level][order](x - self.floor), dtype=np.float64)
        return np.where(x > self.floor, np.clip(values, 0, 1), 1.0) if order == 0 else values

    def drop(self, low: float, high: float, order: int) -> float:
        # Near ends share a table, so that its errors cancel. A far end needs a finer one.
        if high - low < low - self.floor - self._start or high - low < self._least:
            return super().drop(low, high, order)
        return self.tail(low, order) - self.tail(high, order)

    def _tabulate(self, level: int) -> tuple[PPoly, PPoly, PPoly]:
        step, count = self._unit * 4.0**level, self._cells
        exact = self._jumps.on_lattice and count * 4**level <= _MOST_CELLS
        if exact:
            step, count = self._unit, count * 4**level
        first = math.floor(self._start / step)
        plain, lean = self._jumps.cells(step, count)
        series = Series(count)
        values = np.exp(-self._time * series.exponent(plain, lean, step) - first * series.log_z)
        if self._overshoot:
            shared = plain / 2 + lean + np.append(0.0, plain / 2 - lean)[:-1]
            total = self._jumps.mean - self._jumps.drift
            values *= series.values((plain if exact else shared) / total)
        masses = series.terms(values)
        after = 1 - np.cumsum(masses)
        knots = step * (first + np.arange(count + 1.0))
        if exact and not self._overshoot:
            heights, slopes = after, np.zeros(count)
        else:
            heights, slopes = after + masses, -masses / step
            if not exact:  # each mass is spread about its node, except that the first stays put
                knots[1:] -= step / 2
                heights[0], slopes[0] = after[0], 0.0
        # One more piece, of certainty, serves every level below the table.
        knots = np.append(knots[0] - step, knots)
        pieces = np.array([np.append(0.0, slopes), np.append(1.0, heights)])
        gap = self.mean - self.floor - knots[0]
        above = PPoly.construct_fast(pieces, knots)
        excess = _remainder(above, gap)
        return above, excess, _remainder(excess, gap**2 / 2)


def _remainder(function: PPoly, whole: float) -> PPoly:
    """``whole`` less the integral of ``function`` from its first knot on."""
    pieces = -function.antiderivative().c
    pieces[-1] += whole
    return PPoly.construct_fast(pieces, function.x)


def lead_demand_of(jumps: LevyMeasure, time: float) -> LeadDemand:
    if time == 0 or jumps.only_gamma or jumps.scale == 0:
        shape = sum(jumps.gammas.values()) * time
        return GammaLeadDemand(shape, jumps.scale, jumps.drift * time)
    return GridLeadDemand(jumps, time)
