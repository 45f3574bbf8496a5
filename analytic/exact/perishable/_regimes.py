"""Alternating high and low periods: the model of demand, and its solution in time.

Given the time W(t) spent in high periods, E exp(-θ Q(t)) = exp(-φ_H W(t) - φ_L (t - W(t))), where
φ = λ (1 - E exp(-θ size)) in each regime: Boxma et al. (2022), (2.6). High periods end at the rate
μ, so each instant of one is a renewal. With D(z) = 1 - E exp(-z L) for a low period's length L and
z = s + φ_L, the transforms in time of E[exp(-θ Q(t)); regime at t] are

    high = 1 / (s + φ_H + μ D(z)),    low = high μ D(z) / z.

They invert in closed form for exponential low periods, and by a Fourier series for any others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analytic._demand import is_exponential, parts_of
from analytic._errors import refusal
from analytic.exact.perishable import _fourier as fourier
from analytic.exact.perishable._fourier import Complexes
from sim.model import (
    CompoundPoisson,
    Demand,
    Distribution,
    Exponential,
    Floats,
    Modulated,
)


def refuse(assumption: str) -> NoReturn:
    raise refusal(f"the perishable model needs {assumption}")


@dataclass(frozen=True)
class Customers:
    """Compound Poisson demand, as a (rate, size) for each class of customer."""

    classes: tuple[tuple[float, Distribution], ...] = ()

    @property
    def rate(self) -> float:
        """Demands per unit time. One for nothing does not count."""
        return sum(rate * float(size.sf(0.0)) for rate, size in self.classes)

    @property
    def mean_rate(self) -> float:
        """Units per unit time."""
        return sum(rate * size.mean for rate, size in self.classes)


class State(NamedTuple):
    """E[exp(-θ Q(t)) x], for each x below, where R is the time left of a low period at t.

    The first axis is the value, followed, if time was inverted numerically, by the two components
    of its error. The second runs over times, and the third over θ.
    """

    high: Complexes  # 1 in a high period
    low: Complexes  # 1 in a low period
    wait: Complexes  # R
    quiet: Complexes  # 1 if no demand comes during R
    high_time: Complexes  # the integrals over [0, t] of high, of low,
    low_time: Complexes
    last_demand: Complexes  # and of the rate of low demands that are their period's last


@dataclass(frozen=True)
class Regimes:
    """Demand that starts in a high period. Without low periods, `switch` is 0."""

    high: Customers
    low: Customers
    switch: float
    low_period: Distribution

    @classmethod
    def of(cls, demand: Demand) -> Regimes:
        """Read a demand process, or name the assumption that it breaks."""
        if not any(isinstance(part, Modulated) for part in demand.parts):
            return cls.steady(_jumps(demand))
        modulated, *others = sorted(demand.parts, key=lambda part: not isinstance(part, Modulated))
        assert isinstance(modulated, Modulated)
        if any(isinstance(part, Modulated) for part in others):
            refuse("one modulated process, not several")
        always = tuple(each for part in others for each in _jumps(part).classes)
        regimes = modulated.regimes
        jumps = [Customers(_jumps(regime.demand).classes + always) for regime in regimes]
        if all(regime.ordering for regime in regimes) and all(j == jumps[0] for j in jumps):
            return cls.steady(jumps[0])
        if len(regimes) != 2:
            refuse(f"two regimes, not {len(regimes)}")
        if regimes[0].ordering == regimes[1].ordering:
            refuse("one regime that allows ordering and one with ordering = false")
        high, low = (0, 1) if regimes[0].ordering else (1, 0)
        if not is_exponential(regimes[high].duration):
            refuse(
                "an exponential duration for the regime that allows ordering, as otherwise a "
                "cycle depends on how old that regime is when it starts"
            )
        moves = modulated.transitions or ((0.0, 1.0), (1.0, 0.0))
        leave, back = moves[high][low], moves[low][high]
        period = regimes[low].duration
        if leave == 0 or back == 0 or (moves[low][low] > 0 and not is_exponential(period)):
            refuse("transitions under which the two regimes alternate")
        if is_exponential(period):  # a geometric run of exponential periods is exponential
            period = Exponential(period.mean / back)
        found = cls(jumps[high], jumps[low], leave / regimes[high].duration.mean, period)
        if found.mean_rate == 0:
            refuse("some demand")
        return found

    @classmethod
    def steady(cls, jumps: Customers) -> Regimes:
        if jumps.mean_rate == 0:
            refuse("some demand")
        return cls(jumps, Customers(), 0.0, Exponential(1 / jumps.rate))

    @property
    def stretch(self) -> float:
        """Time per unit of high time, in the long run."""
        return 1 + self.switch * self.low_period.mean

    @property
    def mean_rate(self) -> float:
        """Units demanded per unit time, in the long run."""
        return (self.high.mean_rate + (self.stretch - 1) * self.low.mean_rate) / self.stretch

    @property
    def sizes(self) -> list[Distribution]:
        return [size for _, size in self.high.classes + self.low.classes]

    def needs_series(self, time: float) -> bool:
        return math.isfinite(time) and not isinstance(self.low_period, Exponential)

    def first_ripple(self, time: float) -> float:
        """The term of the series in time at which regular periods show, or 0."""
        mean = 1 / self.switch + self.low_period.mean
        return fourier.first_ripple(time, mean, self.switch**-2 + self.low_period.variance)

    def state(self, high: Complexes, low: Complexes, times: Floats, terms: int) -> State:
        """Solve for the exponents φ_H = `high` and φ_L = `low`, at positive times or at [inf]."""
        if math.isinf(times[0]):
            return State(*self._unending(high, low)[:, None, None])
        if not self.needs_series(times[0]):
            return State(*self._markov(high, low, times[:, None])[:, None])
        table = np.zeros((len(State._fields), 3, len(times), len(high)), dtype=complex)
        octaves = np.floor(np.log2(times.max() / times))
        for octave in np.unique(octaves):
            rows = np.flatnonzero(octaves == octave)
            over = settled(high, low, times[rows].min())
            if over.any():
                limit = self._unending(high[over], low[over])
                table[:, 0, rows[:, None], np.flatnonzero(over)] = limit[:, None]
            live = np.flatnonzero(~over)
            for start in range(0, len(live), width := max(1, 2**19 // terms)):
                part = live[start : start + width]
                solved = self._series(high[part], low[part], times[rows], terms)
                table[:, :, rows[:, None], part] = solved
        return State(*table)

    def _busy(self) -> float:
        """The chance that a low period brings some demand."""
        if self.low.rate == 0:
            return 0.0
        rate = np.array([self.low.rate], dtype=complex)
        return float(fourier.complement(self.low_period, 0 * rate, rate)[0, 0].real)

    def _unending(self, high: Complexes, low: Complexes) -> Complexes:
        table = np.zeros((len(State._fields), len(high)), dtype=complex)
        if self.low.rate == 0:
            table[4] = 1 / high
            table[5] = table[4] * (self.stretch - 1)
            return table
        ended = fourier.complement(self.low_period, np.zeros(1, dtype=complex), low)[0]
        table[4] = 1 / (high + self.switch * ended)
        table[5] = table[4] * self.switch * ended / low
        table[6] = table[4] * self.switch * (self._busy() - ended)
        return table

    def _markov(self, high: Complexes, low: Complexes, times: Floats) -> Complexes:
        """The first row of exp(-t [[φ_H + μ, -μ], [-ζ, φ_L + ζ]]), and its integral."""
        leave, back = self.switch, 1 / self.low_period.mean
        first, second = high + leave, low + back
        root = np.sqrt((first - second) ** 2 + 4 * leave * back)
        root = np.where((root * np.conj(first + second)).real < 0, -root, root)
        fast = (first + second + root) / 2
        slow = (high * low + high * back + low * leave) / fast  # the product, free of cancellation
        # Divided differences between the two eigenvalues, which stay finite when they meet.
        lasting = np.where(root.real >= 0, slow, fast)
        between = np.exp(-lasting * times) * _decayed(np.where(root.real >= 0, root, -root), times)
        summed = (_decayed(slow, times) - between) / fast
        in_low, low_time = leave * between, leave * summed
        quiet = back / (back + self.low.rate)
        return np.array(
            [
                np.exp(-fast * times) + (fast - first) * between,
                in_low,
                in_low / back,
                in_low * quiet,
                _decayed(fast, times) + (fast - first) * summed,
                low_time,
                low_time * quiet * (self.low.rate - low),
            ]
        )

    def _series(self, high: Complexes, low: Complexes, times: Floats, terms: int) -> Complexes:
        period = fourier.PERIOD * times.max()
        index = np.arange(-terms, terms + 1.0)
        s = fourier.frequencies(period, index)
        kept, last = fourier.taper(index, terms)
        # Nothing jumps in time, so the imaginary part only guards against a lucky zero.
        layers = np.array([kept, last, 0.125j * np.sign(index) * last])
        waves = layers[:, None] * np.exp(np.outer(times, s)) / period
        z = s[:, None] + low
        ended = fourier.complement(self.low_period, s, low)
        in_high = 1 / (s[:, None] + high + self.switch * ended)
        starts, lasts = self.switch * in_high, ended / z
        in_low = starts * lasts
        wait = starts * (self.low_period.mean - lasts) / z
        quiet = starts * (ended - self._busy()) / (z - self.low.rate)
        summed = waves / s
        return np.array(
            [
                *(waves @ each for each in (in_high, in_low, wait, quiet)),
                summed @ in_high,
                summed @ in_low,
                summed @ quiet * (self.low.rate - low),
            ]
        )


def settled(high: Complexes, low: Complexes, time: float) -> NDArray[np.bool_]:
    """Where the transform of Q(t) has died away, so that more time would add nothing."""
    return np.minimum(high.real, low.real) > fourier.NEGLIGIBLE / time


def _decayed(rate: Complexes, times: Floats) -> Complexes:
    """The integral of exp(-rate u) over [0, t]."""
    exponent = rate * times
    tiny = np.abs(exponent) < 1e-17
    return np.asarray(times * np.where(tiny, 1, -special.expm1(-exponent) / (exponent + tiny)))


def _jumps(demand: Demand) -> Customers:
    classes = []
    for part in parts_of(demand):
        if not isinstance(part, CompoundPoisson):
            refuse(f"compound Poisson demand in each regime, not {part.kind} demand")
        classes.append((part.rate, part.size))
    return Customers(tuple(classes))
