"""From a formula in the Laplace exponent to the measure that it stands for, by damped FFT."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from analytic.exact._jumps import Jumps, project_atoms, project_tails
from analytic.exact._measure import Measure
from sim.model import Floats

Spectrum = NDArray[np.complex128]

FIRST_CELLS = 256  # at a fineness of 0; each step doubles them
LATTICE_POINTS = 2**21  # the largest lattice that is solved as it is
MIXED_POINTS = 2**14  # and where a grid must still subdivide it several times
OVERHANG = 1.125  # a grid runs past its top, for limits taken from above
VANISHES = -42.0  # the logarithm of a term that no longer counts
_ALIASING = 1e-14  # the damping over one period of the FFT
_MOST_REMEMBERED = 2**16  # cells of a grid that is kept, at about 150 bytes each
_SPARE = 6  # cells past the last level of interest


@dataclass(frozen=True)
class Circle:
    """The points z of a circle inside the unit disc, for series cut off after `count` terms."""

    count: int

    @cached_property
    def length(self) -> int:
        return int(fft.next_fast_len(5 * self.count, real=True))

    @cached_property
    def damping(self) -> Floats:
        return np.exp(multiples(math.log(_ALIASING) / self.length, self.count))

    @cached_property
    def gap(self) -> Spectrum:
        """1 - z, to full relative precision."""
        angles = 2j * np.pi * np.arange(self.length // 2 + 1)
        return np.asarray(-np.expm1((math.log(_ALIASING) - angles) / self.length))

    def exponent(self, coefficients: Floats) -> Spectrum:
        """(1 - z) T(z)."""
        return np.asarray(self.gap * fft.rfft(coefficients * self.damping, self.length))

    def series(self, values: Spectrum) -> Floats:
        return np.asarray(fft.irfft(values, self.length)[: self.count] / self.damping)


@dataclass(frozen=True)
class Exponents:
    """Laplace exponents: of the jumps, of a unit drift, and 1 - exp(-s delay)."""

    jumps: Spectrum
    drift: Spectrum | float
    delay: Spectrum | float


Formula = Callable[[Exponents], Spectrum]


def multiples(step: float, count: int) -> Floats:
    return np.asarray(step * np.arange(count), dtype=np.float64)


def grid(
    jumps: Jumps, top: float, fineness: int, *, delay: float = 0.0, drifts: bool = False
) -> tuple[float, float | None, bool]:
    """The cell for [0, top]; the atoms' step where the grid holds them; whether it is exact."""
    step = jumps.step(delay)
    if step is not None and not (jumps.tails or drifts) and top <= step * LATTICE_POINTS:
        return step, step, True
    cells = FIRST_CELLS * 2**fineness
    if step is None or top > step * MIXED_POINTS:
        return top / cells, None, False
    halvings = max(round(math.log2(step * FIRST_CELLS / top)) + fineness, 0)
    return step / 2**halvings, step, False


def _projected(
    jumps: Jumps, width: float, count: int, delay: float, drifts: bool
) -> tuple[Circle, Floats, Exponents]:
    circle, smooth = Circle(count), project_tails(jumps.tails, width, count)
    drift = circle.gap * (1 + circle.gap / 2) / width if drifts else 0.0
    return circle, smooth, _exponents(circle, jumps, width, smooth, drift, delay)


_remembered = lru_cache(4)(_projected)  # one figure inverts many formulas on a grid or two


def invert(
    formula: Formula,
    jumps: Jumps,
    top: float,
    fineness: int,
    *,
    delay: float = 0.0,
    drifts: bool = False,
) -> Measure:
    """The measure whose transform is `formula`, on [0, top].

    `delay` is a fixed amount that the formula may add, and `drifts` says that it uses the drift.
    """
    if top <= 0:
        return Measure()
    if not (jumps.rate or delay or drifts):
        return Measure.point(0.0, formula(Exponents(np.zeros(1, complex), 0.0, 0.0))[0].real)
    width, step, exact = grid(jumps, top, fineness, delay=delay, drifts=drifts)
    count = int(top / width * (1 if exact else OVERHANG)) + _SPARE
    project = _remembered if count <= _MOST_REMEMBERED else _projected
    circle, smooth, exponents = project(jumps, width, count, delay, drifts)
    transform = formula(exponents)
    tie = min(1e-9 * top, 1e-3 * width)
    if exact:
        return Measure(multiples(width, circle.count), circle.series(transform), tie=tie)

    # What only atoms have moved stays an atom. That includes jumps which the grid rounds to zero:
    # they lie just past their grid point, so a strict bound there must leave all of them out.
    edges = width * (np.arange(circle.count) + 0.5)
    law = Measure(edges=edges, tie=tie, width=width, effort=circle.count)
    if step is None and _listable(jumps, top, delay):
        return _with_sums(law, formula, transform, jumps, circle, top, smooth[0])
    nodes = circle.series(transform)
    if any(tail.scale < width for tail in jumps.tails):
        law = replace(law, ripple=-float(np.minimum(nodes[int(0.97 * top / width) :], 0).sum()))
    if step is None:
        blur = width if len(jumps.sizes) or delay else 0.0
        return replace(law, points=np.zeros(1), masses=nodes[:1], cells=nodes[1:], blur=blur)
    stride = round(step / width)
    kept = len(nodes[::stride])
    masses = _unmoved(formula, jumps, step, kept, smooth[0], 1.5 / width, delay)
    nodes[::stride] -= masses
    return replace(law, points=multiples(step, kept), masses=masses, cells=nodes[1:])


def _listable(jumps: Jumps, top: float, delay: float) -> bool:
    """Whether the atoms are so varied that sums of many of them are light."""
    step = jumps.step() or 0.0
    return len(jumps.sizes) > 0 and not delay and step < max(jumps.scale / 20, top / 2**19)


def _with_sums(
    law: Measure,
    formula: Formula,
    transform: Spectrum,
    jumps: Jumps,
    circle: Circle,
    top: float,
    lost: float,
) -> Measure:
    """For atoms on no usable lattice: sums of a few are listed, and the rest go on the grid."""
    sums, rate = jumps.sums(top * OVERHANG), float(jumps.rates.sum())
    # The formula is a power series in the atoms' transform, which a single unit atom reveals.
    unit = Jumps(np.ones(1), np.array([rate]))
    terms = _unmoved(formula, unit, 1.0, 2 * len(sums) + 64, lost, 1.5 / law.width, 0.0)
    listed = terms[: len(sums)]
    points = np.concatenate([values for values, _ in sums])
    masses = np.concatenate([term * each[1] for term, each in zip(listed, sums, strict=True)])
    order = np.argsort(points)
    points, masses, heaviest = points[order], masses[order], sums[-1][1].max(initial=0.0)
    one = circle.exponent(project_atoms(jumps.sizes, jumps.rates / rate, law.width, circle.count))
    nodes = circle.series(transform - power_series(listed, one))
    masses[0] += nodes[0]
    grain = heaviest * np.abs(terms[len(sums) :]).max()
    grain += (jumps.step() or 0.0) / law.width * np.abs(nodes[1:]).max()
    return replace(law, points=points, masses=masses, cells=nodes[1:], grain=float(grain))


def logarithm(exponent: Spectrum) -> Spectrum:
    """log(1 - exponent), whose multiples give high powers without a build-up of rounding."""
    return np.asarray(special.log1p(-np.where(exponent == 1, 1 - 1e-16, exponent)), complex)


def power_series(coefficients: Floats, exponent: Spectrum, first: int = 0) -> Spectrum:
    """The sum of coefficients[n] * (1 - exponent) ** (first + n), inside the unit disc."""
    total = np.zeros(len(exponent), complex)
    alive, log, base = np.arange(len(exponent)), logarithm(exponent), 1 - exponent
    for start in range(0, len(coefficients), 32):
        large = (first + start) * log.real > VANISHES  # as high powers of most frequencies do
        alive, log, base = alive[large], log[large], base[large]
        block = np.zeros(len(alive), complex)
        for coefficient in coefficients[start : start + 32][::-1]:
            block *= base
            block += coefficient
        total[alive] += block * np.exp((first + start) * log) if first + start else block
    return total


def lattice_part(formula: Formula, jumps: Jumps, step: float, count: int) -> Floats:
    """The true atoms of a measure without drift, at the first `count` multiples of the step."""
    return _unmoved(formula, jumps, step, count, sum(tail.rate for tail in jumps.tails), 0.0, 0.0)


def _unmoved(
    formula: Formula, jumps: Jumps, step: float, count: int, rate: float, drift: float, delay: float
) -> Floats:
    circle = Circle(count + _SPARE)
    # A constant T sends jumps past the end of the series: they count as lost.
    lost = np.full(circle.count, rate)
    return circle.series(formula(_exponents(circle, jumps, step, lost, drift, delay)))[:count]


def _exponents(
    circle: Circle,
    jumps: Jumps,
    width: float,
    smooth: Floats,
    drift: Spectrum | float,
    delay: float,
) -> Exponents:
    atomic = project_atoms(jumps.sizes, jumps.rates, width, circle.count)
    delayed: Spectrum | float = 0.0
    if delay:
        delayed = circle.exponent(project_atoms(np.array([delay]), np.ones(1), width, circle.count))
    return Exponents(circle.exponent(atomic + smooth), drift, delayed)
