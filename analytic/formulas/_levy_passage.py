"""θ(x), the mean time for Lévy demand to reach x, and quadrature rules for dθ.

For the unit gamma process, inverting the transform (8) along its branch cut gives

    θ'(x) = 1 + ∫ exp(u - x(1 + e^u)) / (π² + u²) du    over the whole line,

whose integrand is analytic in a strip, so the trapezoid rule is exact to rounding. Any other
demand is put on a lattice of its own for each x, and (8) is expanded as a power series.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, gammainc

from analytic.formulas._levy_jumps import ROUNDING, LevyMeasure, Series
from sim.model import Floats

_CELLS = 4096
_LONGEST_LATTICE = 2**19

_LOGS = np.arange(-100, 2000) / 3
_KERNEL = 1 / (3 * (np.pi**2 + _LOGS**2))
_RATES = 1 + np.exp(_LOGS)
_TINY = 1e-280
_SETTLED = 30.0  # beyond this θ' is 1 to rounding

# The tanh-sinh rule on (0, 1), for integrands that are singular at either end.
_STEPS = np.arange(-36, 37) / 12
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi / 12 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


@dataclass(frozen=True)
class Quadrature:
    """A stand-in for dθ on [0, span): ``slope`` dx, and ``masses`` at ``points``.

    Where ``width`` is above 0, each mass but the first stands for a cell of that width.
    """

    span: float
    slope: float
    points: Floats = field(default_factory=lambda: np.zeros(1))
    masses: Floats = field(default_factory=lambda: np.zeros(1))
    width: float = 0.0

    @property
    def total(self) -> float:
        """θ(span)."""
        return self.slope * self.span + float(self.masses.sum())

    @property
    def moment(self) -> float:
        """The first moment of the masses alone."""
        return float(self.points @ self.masses)


class Passage:
    """θ for constant demand, and what Zheng's model takes it to be for any."""

    whole = False  # demand moves on a lattice, so θ is a staircase

    def __init__(self, mean: float) -> None:
        self.mean = mean

    def rule(self, span: float, kink: float = math.inf) -> Quadrature:
        """A rule for integrands that are smooth up to ``kink`` and linear from there on."""
        return Quadrature(span, 1 / self.mean)

    def time(self, level: float) -> float:
        """θ(level)."""
        return self.rule(level, 0.0).total

    def slope(self, level: float) -> float:
        """θ'(level)."""
        return 1 / self.mean

    def eta(self, level: float) -> float:
        """η(level) of (12), in units of stock times time."""
        rule = self.rule(level, 0.0)
        return rule.moment + (rule.slope - 1 / self.mean) * level**2 / 2

    @property
    def concave(self) -> bool:
        """Whether θ' never rises, as Property 2 asks."""
        return True


class GammaPassage(Passage):
    """θ for a gamma process, whose unit of stock is ``scale``."""

    def __init__(self, mean: float, scale: float) -> None:
        super().__init__(mean)
        self._scale, self._time_unit = scale, scale / mean

    def rule(self, span: float, kink: float = math.inf) -> Quadrature:
        end = min(span / self._scale, _SETTLED)
        bend = min(max(kink / self._scale, 0.0), end)
        points, masses = np.zeros(1), np.zeros(1)
        if bend > 0:
            weights = bend * _WEIGHTS * _excess_slope(bend * _NODES)
            # θ' is so steep at 0 that no rule collects its mass. What is left over lies there.
            points = np.append(0.0, bend * _NODES)
            masses = np.append(_excess(bend) - weights.sum(), weights)
        if bend < end and (mass := _excess(end) - _excess(bend)) > 0:
            centre = min(max((_eta(end) - _eta(bend)) / mass, bend), end)
            points, masses = np.append(points, centre), np.append(masses, mass)
        return Quadrature(span, 1 / self.mean, points * self._scale, masses * self._time_unit)

    def slope(self, level: float) -> float:
        return (1 + float(_excess_slope(np.array([level / self._scale]))[0])) / self.mean


def _terms(x: float, beyond: float) -> slice:
    """The terms of the trapezoid rule up to u = ln(1/x) + ``beyond``."""
    return slice(int(np.searchsorted(_LOGS, beyond - math.log(min(max(x, _TINY), 1.0)))))


def _excess_slope(x: Floats) -> Floats:
    """θ'(x) - 1."""
    used = _terms(float(x.min()), 4.0)
    decay = np.exp(-np.outer(np.maximum(x, _TINY), _RATES[used]))
    return np.asarray(decay @ (np.exp(_LOGS[used]) * _KERNEL[used]), dtype=np.float64)


def _excess(x: float) -> float:
    """θ(x) - x."""
    used = _terms(x, 4.0)
    rest = np.exp(-max(x, _TINY) * _RATES[used]) @ (expit(_LOGS[used]) * _KERNEL[used])
    return 0.5 - float(rest) if x > 0 else 0.0


def _eta(x: float) -> float:
    used = _terms(x, 33.0)
    rates = _RATES[used]
    return float(gammainc(2, x * rates) @ (expit(_LOGS[used]) * _KERNEL[used] / rates))


class GridPassage(Passage):
    """θ for any Lévy demand. It is exact, to rounding, for demand on a lattice."""

    def __init__(self, jumps: LevyMeasure) -> None:
        super().__init__(jumps.mean)
        self._jumps = jumps
        self.whole = jumps.on_lattice and jumps.drift == 0
        self._excesses = lru_cache(maxsize=32)(self._solve)

    def rule(self, span: float, kink: float = math.inf) -> Quadrature:
        step = self._jumps.step
        if self.whole and step is not None and span < _LONGEST_LATTICE * step:
            count = max(math.ceil(span / step - ROUNDING), 1)
            points = step * np.arange(count, dtype=np.float64)
            return Quadrature(span, 0.0, points, self._times(step, count))
        if span > 8 * self._jumps.scale and span > self._settled:
            return replace(self.rule(self._settled), span=span)
        span = max(span, 1e-30 * self._jumps.scale)
        step = span / (_CELLS - 0.5)  # so that the last cell ends at the span
        points = step * np.arange(_CELLS, dtype=np.float64)
        return Quadrature(span, 1 / self.mean, points, self._excesses(step)[:-1], step)

    def slope(self, level: float) -> float:
        rule = self.rule(level)
        if rule.width == 0:
            return 0.0
        return max(rule.slope + float(self._excesses(rule.width)[-2:].mean()) / rule.width, 0.0)

    @cached_property
    def concave(self) -> bool:
        for length in (1 / 8, 2, 32):
            rule = self.rule(length * self._jumps.scale)
            if rule.width == 0:
                return False
            # A lattice takes some cells to settle after 0.
            slopes = rule.masses[32:] / rule.width * self.mean
            if (slopes - np.minimum.accumulate(slopes)).max() > 1e-6:
                return False
        return True

    @cached_property
    def _settled(self) -> float:
        """A level beyond which θ' is constant, so that no cell need be spent there."""
        for power in range(3, 9):
            span = self._jumps.scale * 2.0**power
            step = span / (_CELLS - 0.5)
            if np.abs(self._excesses(step)[_CELLS * 3 // 4 :]).max() * self.mean < 1e-10 * step:
                return span
        return math.inf

    def _solve(self, step: float) -> Floats:
        """The time spent at each node, less that of constant demand."""
        excesses = self._times(step, _CELLS + 1) - step / self.mean
        # Gregory's end correction, so that the constant's share has the right first moment too.
        excesses[:2] += np.array([7, -1]) / 12 * step / self.mean
        return excesses

    def _times(self, step: float, count: int) -> Floats:
        plain, lean = self._jumps.cells(step, count)
        plain[0] += self._jumps.drift
        lean[0] += self._jumps.drift / 2
        series = Series(count)
        return series.terms(1 / series.exponent(plain, lean, step))


def passage_of(jumps: LevyMeasure) -> Passage:
    if jumps.scale == 0:
        return Passage(jumps.mean)
    if jumps.only_gamma and jumps.drift == 0:
        return GammaPassage(jumps.mean, jumps.scale)
    return GridPassage(jumps)
