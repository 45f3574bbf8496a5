"""From transforms in θ back to levels of cumulative demand, for sizes of any kind.

Paths whose demands all lie on one lattice give atoms. That part is inverted exactly, by a damped
FFT, so that a demand which takes the last unit is told apart from one which does not. What is left
has no atoms of note, and goes through a Fourier series that grows until its error is small.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analytic.exact.perishable import _fourier as fourier
from analytic.exact.perishable._fourier import Complexes
from analytic.exact.perishable._regimes import Customers, Regimes, settled
from sim.model import Floats, common_step

# Of a measure m, at the level q: m[0, q), the integral of (q - y)+, m{q}, and the density.
# A number j >= 2 reads the integral of ((q - y)+)^j.
Reading = Literal["below", "ramp", "atom", "density"] | int

TIE = 1e-9  # levels this close, relative to their size, are equal
_FIRST_TERMS = 256
_BINS = 2**20


class Exponents(NamedTuple):
    """φ(θ) in each regime and, where `Transforms.slopes` asks for it, dφ/dθ."""

    high: Complexes
    low: Complexes
    high_slope: Complexes
    low_slope: Complexes


@dataclass(frozen=True)
class Transforms:
    """Measures on cumulative demand up to `time`, and what to read from each.

    `transform` maps exponents and a number of terms in time to an array [layer, measure, θ], with
    the layers of `State`. `scale` maps the readings [measure, level] and the levels to the
    magnitudes against which their errors are judged.
    """

    regimes: Regimes
    time: float
    transform: Callable[[Exponents, int], Complexes]
    readings: Sequence[Reading]
    scale: Callable[[Floats, Floats], Floats]
    slopes: bool = False
    tolerance: float = 1e-8

    @property
    def timed(self) -> bool:
        return self.regimes.needs_series(self.time)

    @property
    def floor(self) -> float:
        """Rounding and the leak from later periods, as a share of the scale."""
        return 2e-9 if self.timed else 1e-10


class Inversion:
    """Inverts the transforms at any positive levels. It is cheapest at `top` and just below it."""

    def __init__(self, transforms: Transforms, top: float) -> None:
        self._transforms, self._top = transforms, top
        self._octaves: dict[int, Octave] = {}

    def octave(self, below: int) -> Octave:
        if below not in self._octaves:
            self._octaves[below] = Octave(self._transforms, self._top * 2.0**-below)
        return self._octaves[below]

    def at(self, levels: Floats) -> tuple[Floats, Floats]:
        """The readings and their errors, each as [measure, level]."""
        values, errors = np.empty((2, len(self._transforms.readings), len(levels)))
        octaves = np.floor(np.log2(self._top / levels) + TIE / 8).astype(int)
        for below in np.unique(octaves):
            inside = octaves == below
            values[:, inside], errors[:, inside] = self.octave(int(below)).at(levels[inside])
        return values, errors


class Octave:
    """Inverts the transforms at levels from top/2 to top.

    `step` is that of the exact lattice. `whole` says that every path lies on it, `listed` that
    every atom does, and `counted` that the readings "atom" leave none out.
    """

    def __init__(self, transforms: Transforms, top: float) -> None:
        self._transforms, self._top = transforms, top
        regimes = transforms.regimes
        self._most = 2**14 if transforms.timed else 2**17
        values, masses = _atoms(regimes, top)
        smooth = [size for size in regimes.sizes if size.atoms is None and size.support[0] < top]
        common = common_step(values) if len(values) else 2 * top
        fits = common is not None and top / common <= self._most
        self.step = common if common and fits else _partial_step(values, masses, top, self._most)
        self.whole = fits and not smooth
        self.listed = fits
        # A lattice too fine for the FFT is still honoured by the series, if all demand is on it.
        self._fine = None if fits or smooth else common
        self.counted = fits or self._fine is not None

        ripple, self._unseen = (0.0, 0.0) if self.whole else _ripple(regimes, top, common, fits)
        self._terms = self._enough(ripple, self._most // 2 if transforms.timed else 2**15)
        if 2 * ripple > self._terms:
            self._unseen += 2 * fourier.PERIOD / ripple
        self._time_terms = self._enough(
            regimes.first_ripple(transforms.time) if transforms.timed else 0.0, math.inf
        )
        # Many small sizes need a long series, but their transforms are then cheap to integrate.
        many = top > 1e3 * max(size.mean for size in regimes.sizes)
        self._longest = 2**16 if many and not transforms.timed else 2**14
        self._live = {"lattice": 0, "series": 0}  # frequencies that need the series in time
        self._lattice: Floats | None = None
        self._series: Complexes | None = None

    @property
    def resolution(self) -> int:
        """How many evenly spaced levels show every feature of the readings."""
        return max(64, self._terms // 4)

    @staticmethod
    def _enough(ripple: float, most: float) -> int:
        return int(min(max(_FIRST_TERMS, 3 * ripple), most))

    def at(self, levels: Floats) -> tuple[Floats, Floats]:
        transforms = self._transforms
        while True:
            layers = self._on_lattice(levels)
            in_level = np.zeros_like(layers[0])
            if not self.whole:
                rest, in_level = self._off_lattice(levels)
                layers = layers + rest
            in_time = fourier.SAFETY * np.sqrt((layers[1:] ** 2).sum(axis=0))
            scale = np.abs(transforms.scale(layers[0], levels)) + 1e-300
            if not self._refine((in_level / scale).max(), (in_time / scale).max()):
                return layers[0], in_level + in_time + (transforms.floor + self._unseen) * scale

    def _refine(self, in_level: float, in_time: float) -> bool:
        """Double the series that errs more, unless both will do or the work would be too much."""
        transforms = self._transforms
        # A double series that is long already has met a kink, where further digits come dearly.
        growth = self._terms * self._time_terms / _FIRST_TERMS**2 if transforms.timed else 1
        if max(in_level, in_time) <= transforms.tolerance * min(max(growth / 2, 1) ** 2, 30):
            return False
        budget = 2**23 if in_time > max(in_level, 1e-4) else 2**21
        work = (self._live["lattice"] + 2 * self._live["series"]) * self._time_terms
        if transforms.timed and (work > budget or self._time_terms >= 2**15):
            return False
        if in_time > in_level:
            self._time_terms *= 2
            self._lattice = None
        elif self._terms >= self._longest:
            return False
        else:
            self._terms *= 2
        self._series = None
        return True

    def _exponents(self, one: Callable[[Customers, bool], Complexes], part: str) -> Exponents:
        regimes = self._transforms.regimes
        high, low = one(regimes.high, False), one(regimes.low, False)
        self._live[part] = int(np.sum(~settled(high, low, self._transforms.time)))
        if self._transforms.slopes:
            return Exponents(high, low, one(regimes.high, True), one(regimes.low, True))
        return Exponents(high, low, high[:0], low[:0])

    def _captured(self, jumps: Customers) -> tuple[Floats, Floats]:
        """The rate of demands at each point of the lattice, as (points, rates)."""
        points, rates = [np.empty(0)], [np.empty(0)]
        for rate, size in jumps.classes:
            if size.atoms is not None:
                values, masses = size.atoms
                nearest = np.rint(values / self.step)
                on = (values > 0) & (values <= self._top * (1 + TIE))
                on &= np.abs(values - nearest * self.step) <= TIE * values
                points.append(nearest[on])
                rates.append(rate * masses[on])
        return np.concatenate(points), np.concatenate(rates)

    def _killing(self, jumps: Customers) -> float:
        """The rate of demands that leave the lattice."""
        rest = jumps.rate - float(self._captured(jumps)[1].sum())
        return rest if rest > 1e-15 * jumps.rate else 0.0

    def masses(self) -> Floats:
        """The atoms at 0, step, 2 step, ..., as [layer, measure, point]."""
        if self._lattice is None:
            count = int(self._top / self.step) + 3
            length = fft.next_fast_len(fourier.PERIOD * count, real=True)
            damping = np.exp(-fourier.DAMPING * np.arange(count) / length)
            theta = fourier.frequencies(length, np.arange(length // 2 + 1.0))

            def one(jumps: Customers, derivative: bool) -> Complexes:
                points, rates = self._captured(jumps)
                table = np.bincount(points.astype(int), rates, minlength=count).astype(float)
                if derivative:
                    return np.asarray(
                        fft.rfft(table * np.arange(count) * self.step * damping, length)
                    )
                above = np.append(np.cumsum(table[:0:-1])[::-1], 0.0)
                summed = fft.rfft(above * damping, length)
                return np.asarray(self._killing(jumps) - np.expm1(-theta) * summed)

            transform = self._transforms.transform(
                self._exponents(one, "lattice"), self._time_terms
            )
            self._lattice = fft.irfft(transform, length)[..., :count] / damping
        return self._lattice

    def _on_lattice(self, levels: Floats) -> Floats:
        masses = self.masses()
        under, rest, hit = locate(levels, self.step)
        point = under.astype(int)
        layers = np.zeros((*masses.shape[:2], len(levels)))
        for row, reading in enumerate(self._transforms.readings):
            below = np.cumsum(masses[:, row], axis=-1)
            if reading == "below":
                layers[:, row] = below[:, point]
            elif reading == "ramp":
                ramp = self.step * (np.cumsum(below, axis=-1) - below)
                layers[:, row] = ramp[:, point] + rest * below[:, point]
            elif reading == "atom":
                layers[:, row] = masses[:, row, point + 1] * hit
            elif isinstance(reading, int):
                gaps = levels - self.step * np.arange(masses.shape[-1])[:, None]
                layers[:, row] = masses[:, row] @ np.maximum(gaps, 0) ** reading
        return layers

    def _remainder(self, period: float) -> Complexes:
        """The transforms of the measures, less their parts on the lattice."""
        # θ is split into rows and columns, so that its exponentials come from a matrix product.
        count, side = self._terms + 1, math.isqrt(self._terms) + 1
        rows = fourier.frequencies(period, side * np.arange(float(side)))
        columns = 2j * np.pi * np.arange(side) / period

        def every(jumps: Customers, derivative: bool) -> Complexes:
            table = np.zeros((side, side), dtype=complex)
            for rate, size in jumps.classes:
                table += rate * (fourier.slope if derivative else fourier.complement)(
                    size, rows, columns
                )
            return table.ravel()[:count]

        def captured(jumps: Customers, derivative: bool) -> Complexes:
            points, rates = self._captured(jumps)
            sizes = points * self.step
            first, second = np.exp(-np.outer(rows, sizes)), np.exp(-np.outer(sizes, columns))
            if derivative:
                return np.asarray((first * rates * sizes @ second).ravel()[:count])
            return np.asarray(jumps.rate - (first * rates @ second).ravel()[:count])

        transform = self._transforms.transform
        total = transform(self._exponents(every, "series"), self._time_terms)
        if self.step > self._top * (1 + TIE):  # nothing but the atom at 0
            return np.asarray(total - self.masses()[..., :1])
        return total - transform(self._exponents(captured, "series"), self._time_terms)

    def _off_lattice(self, levels: Floats) -> tuple[Floats, Floats]:
        period = fourier.PERIOD * self._top
        if self._series is None:
            self._series = self._remainder(period)
        index = np.arange(self._terms + 1.0)
        theta = fourier.frequencies(period, index)
        kept, last = (
            weight * np.where(index, 2, 1) / period for weight in fourier.taper(index, self._terms)
        )
        layers = np.zeros((*self._series.shape[:2], len(levels)))
        errors = np.zeros(layers.shape[1:])
        for start in range(0, len(levels), width := max(1, 2**19 // self._terms)):
            part = slice(start, start + width)
            kernels = self._kernels(theta, levels[part])
            for row, reading in enumerate(self._transforms.readings):
                if reading in kernels:
                    layers[:, row, part] = (self._series[:, row] * kept @ kernels[reading]).real
                    errors[row, part] = np.abs(self._series[0, row] * last @ kernels[reading])
        return layers, fourier.SAFETY * errors

    def _kernels(self, theta: Complexes, levels: Floats) -> dict[Reading, NDArray[Any]]:
        theta = theta[:, None]
        wave = np.exp(theta * levels)
        powers: dict[Reading, NDArray[Any]] = {
            power: wave * math.factorial(power) / theta ** (power + 1)
            for power in self._transforms.readings
            if isinstance(power, int)
        }
        if self._fine is None:
            return {**powers, "density": wave, "below": wave / theta, "ramp": wave / theta**2}
        step = self._fine
        under, rest, hit = locate(levels, step)
        wave, shift = step * np.exp(theta * under * step), np.exp(theta * step)
        below = wave / -np.expm1(-theta * step)
        ramp = below * (step / np.expm1(theta * step) + rest)
        return {**powers, "below": below, "ramp": ramp, "atom": wave * shift * hit}


def locate(levels: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """The last lattice point strictly under each level, the way from it, and 1 on a point."""
    ratio = levels / step
    nearest = np.rint(ratio)
    hit = np.abs(ratio - nearest) <= np.minimum(TIE * ratio, 1e-3)
    under = np.where(hit, nearest - 1, np.floor(ratio))
    return under, levels - under * step, hit.astype(float)


def _atoms(regimes: Regimes, top: float) -> tuple[Floats, Floats]:
    """The sizes in (0, top] that have a mass of their own, and those masses."""
    tables = [size.atoms for size in regimes.sizes if size.atoms is not None]
    values, masses = (np.concatenate([[], *(table[k] for table in tables)]) for k in (0, 1))
    near = (values > 0) & (values <= top * (1 + TIE)) & (masses > 0)
    return values[near], masses[near]


def _partial_step(values: Floats, masses: Floats, top: float, most: int) -> float:
    """A coarse lattice through the likeliest sizes whose sums can equal `top`."""
    step, found = top, False
    for value in values[np.argsort(-masses)[:16]]:
        finer = common_step([step, value])
        if finer is not None and top / finer <= most / 16:
            step, found = finer, True
    return step if found else 2 * top


def _ripple(regimes: Regimes, top: float, common: float | None, fits: bool) -> tuple[float, float]:
    """The first term at which sums of sizes still bunch at `top`, and a bound on finer bunching."""
    first, unseen = 0.0, 0.0
    for size in regimes.sizes:
        if size.atoms is None:
            first = max(first, fourier.first_ripple(top, size.mean, size.variance))
            continue
        # A table can bunch on any period, so look at its spectrum.
        width = fourier.PERIOD * top / _BINS
        if common is not None and common >= width / 4:
            width = common
        if not fits and width != common:
            unseen = 2 * width / top
        values, masses = size.atoms
        near = values <= top * (1 + TIE)
        length = fft.next_fast_len(math.ceil(fourier.PERIOD * top / width), real=True)
        table = np.bincount(np.rint(values[near] / width).astype(int), masses[near], minlength=1)
        lasting = np.abs(fft.rfft(table, length)) ** max(top / size.mean, 1.0)
        peaks = np.flatnonzero((lasting[1:] > 1e-9) & (np.diff(lasting) > 0))
        if len(peaks):
            first = max(first, peaks[0] * fourier.PERIOD * top / (length * width))
        elif fits and common is not None and len(np.flatnonzero(near)):
            first = max(first, fourier.PERIOD * top / common * (lasting[-1] > 1e-9))
    return first, unseen
