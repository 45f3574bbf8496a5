"""From a formula in the Laplace exponent to the measure that it stands for, by damped FFT."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analytic.exact._jumps import Jumps, project_atoms, project_tails
from analytic.exact._law import Array, Law

Spectrum = NDArray[np.complex128]

FIRST_CELLS = 512  # at level 0; each level doubles them
LATTICE_POINTS = 2**22  # the largest lattice that is solved as it is
MIXED_POINTS = 2**15  # and where a grid must still subdivide it several times
OVERHANG = 1.125  # a grid runs past its top, for limits taken from above
_ALIASING = 1e-14  # the damping over one period of the FFT
_SPARE = 6  # cells past the last level of interest


@dataclass(frozen=True)
class Circle:
    """The points z of a circle inside the unit disc, for series cut off after `count` terms."""

    count: int

    @cached_property
    def length(self) -> int:
        return int(fft.next_fast_len(5 * self.count, real=True))

    @cached_property
    def damping(self) -> Array:
        return np.exp(math.log(_ALIASING) / self.length * np.arange(self.count))

    @cached_property
    def gap(self) -> Spectrum:
        """1 - z, to full relative precision."""
        angles = 2j * np.pi * np.arange(self.length // 2 + 1)
        return np.asarray(-np.expm1((math.log(_ALIASING) - angles) / self.length))

    def exponent(self, coefficients: Array) -> Spectrum:
        """(1 - z) T(z)."""
        return np.asarray(self.gap * fft.rfft(coefficients * self.damping, self.length))

    def series(self, values: Spectrum) -> Array:
        return np.asarray(fft.irfft(values, self.length)[: self.count] / self.damping)


@dataclass(frozen=True)
class Exponents:
    """Laplace exponents: of the jumps, of a unit drift, and 1 - exp(-s delay)."""

    jumps: Spectrum
    drift: Spectrum | float
    delay: Spectrum | float


Formula = Callable[[Exponents], Spectrum]


def grid(
    jumps: Jumps, top: float, level: int, *, delay: float = 0.0, drifts: bool = False
) -> tuple[float, float | None, bool]:
    """The cell for [0, top]; the atoms' step where the grid holds them; whether it is exact."""
    step = jumps.step(delay)
    if step is not None and not (jumps.tails or drifts) and top <= step * LATTICE_POINTS:
        return step, step, True
    cells = FIRST_CELLS * 2**level
    if step is None or top > step * MIXED_POINTS:
        return top / cells, None, False
    halvings = max(round(math.log2(step * FIRST_CELLS / top)), 0)
    return step / 2 ** (halvings + level), step, False


def invert(
    formula: Formula,
    jumps: Jumps,
    top: float,
    level: int,
    *,
    delay: float = 0.0,
    drifts: bool = False,
) -> Law:
    """The measure whose transform is `formula`, on [0, top].

    `delay` is a fixed amount that the formula may add, and `drifts` says that it uses the drift.
    """
    if top <= 0:
        return Law()
    if not (jumps.rate or delay or drifts):
        return Law.point(0.0, formula(Exponents(np.zeros(1, complex), 0.0, 0.0))[0].real)
    width, step, exact = grid(jumps, top, level, delay=delay, drifts=drifts)
    circle = Circle(int(top / width * (1 if exact else OVERHANG)) + _SPARE)
    smooth = project_tails(jumps.tails, width, circle.count)
    drift = circle.gap * (1 + circle.gap / 2) / width if drifts else 0.0
    nodes = circle.series(formula(_exponents(circle, jumps, width, smooth, drift, delay)))
    tie = min(1e-9 * top, 1e-3 * width)
    if exact:
        return Law(width * np.arange(circle.count), nodes, tie=tie)

    # What only atoms have moved stays an atom. That includes jumps which the grid rounds to zero:
    # they lie just past their grid point, so a strict bound there must leave all of them out.
    if step is None:
        points, masses = np.zeros(1), nodes[:1].copy()
        nodes[0] = 0.0
    else:
        stride = round(step / width)
        kept = len(nodes[::stride])
        masses = _unmoved(formula, jumps, step, kept, smooth[0], 1.5 / width, delay)
        points = step * np.arange(kept)
        nodes[::stride] -= masses
    blurred = step is None and (len(jumps.sizes) > 0 or delay > 0)
    edges = width * (np.arange(circle.count) + 0.5)
    return Law(
        points, masses, edges, nodes[1:], tie, width, width if blurred else 0.0, circle.count
    )


def lattice_part(formula: Formula, jumps: Jumps, step: float, count: int) -> Array:
    """The true atoms of a measure without drift, at the first `count` multiples of the step."""
    return _unmoved(formula, jumps, step, count, sum(tail.rate for tail in jumps.tails), 0.0, 0.0)


def _unmoved(
    formula: Formula, jumps: Jumps, step: float, count: int, rate: float, drift: float, delay: float
) -> Array:
    circle = Circle(count + _SPARE)
    # A constant T sends jumps past the end of the series: they count as lost.
    lost = np.full(circle.count, rate)
    return circle.series(formula(_exponents(circle, jumps, step, lost, drift, delay)))[:count]


def _exponents(
    circle: Circle, jumps: Jumps, width: float, smooth: Array, drift: Spectrum | float, delay: float
) -> Exponents:
    atomic = project_atoms(jumps.sizes, jumps.rates, width, circle.count)
    delayed: Spectrum | float = 0.0
    if delay:
        delayed = circle.exponent(project_atoms(np.array([delay]), np.ones(1), width, circle.count))
    return Exponents(circle.exponent(atomic + smooth), drift, delayed)
