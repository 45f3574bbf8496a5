"""Lévy demand as a drift and a tail ψ(y), the rate of jumps above y, and its lattice form.

Everything that is known of a general demand comes from integrals of ψ. They are taken by Gauss
rules on a mesh that is refined wherever ψ steps or bends. On a lattice, each jump is shared among
three nodes so that its mean and its square are kept, and transforms turn into power series.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import exp1

from analytic._demand import parts_of
from analytic._errors import NoFormula
from sim.model import (
    CompoundPoisson,
    ConstantDemand,
    Demand,
    Distribution,
    Floats,
    GammaProcess,
    LevyDemand,
    ModelError,
    common_step,
)

Complexes = NDArray[np.complex128]

ROUNDING = 1e-9  # levels within this share of a lattice step count as on the lattice

# Both rules have degree 7, on (0, 1). Lobatto's holds the ends, so no step of ψ hides from it.
_GAUSS = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2, np.polynomial.legendre.leggauss(4)[1] / 2
_LOBATTO = (
    (np.array([-1, -1, 0, 1, 1]) * np.sqrt([1, 3 / 7, 0, 3 / 7, 1]) + 1) / 2,
    (np.array([9, 49, 64, 49, 9]) / 180),
)
_SMALLEST, _LARGEST = 1e-40, 1e40
_MOST_PANELS = 200_000


class LevyMeasure:
    """The drift and the jumps of a sum of constant, compound Poisson, gamma and Lévy demand."""

    def __init__(self, demand: Demand) -> None:
        self.drift = 0.0
        self.gammas: dict[float, float] = {}  # scale -> shape per unit time
        self._others: list[Callable[[Floats], Floats]] = []
        self._atoms: list[tuple[Floats, Floats]] = []
        self._unlisted = (
            0.0  # the variance rate of a heavy tail, whose atoms are listed only so far
        )
        for part in parts_of(demand):
            if isinstance(part, ConstantDemand):
                self.drift += part.rate
            elif isinstance(part, GammaProcess):
                scale = part.variance / part.mean
                self.gammas[scale] = self.gammas.get(scale, 0.0) + part.mean / scale
            elif isinstance(part, CompoundPoisson):
                self._add(part.rate, part.size)
            elif isinstance(part, LevyDemand):
                self.drift += part.drift
                self._others.append(part.tail_at)
            else:
                raise NoFormula(f"{part.kind} demand is no Lévy process: simulate it instead")
        self.mean = float(demand.mean_rate)
        if self.mean <= 0:
            raise ModelError("its mean rate must be above 0", "demand")
        sizes = np.concatenate([np.empty(0), *(values for values, _ in self._atoms)])
        rates = np.concatenate([np.empty(0), *(rates for _, rates in self._atoms)])
        order = np.argsort(sizes)
        self._sizes = sizes[order]
        self._above = np.append(np.cumsum(rates[order][::-1])[::-1], 0.0)
        # The lattice of those sizes that have a probability of their own.
        self.step: float | None = common_step(self._sizes) if sizes.size else None
        self.on_lattice = self.step is not None and not self.gammas and not self._others
        # The jumps are one gamma process, or there are none: both have closed forms.
        self.only_gamma = len(self.gammas) <= 1 and not self._others and not sizes.size

    def _add(self, rate: float, size: Distribution) -> None:
        if size.atoms is None:
            self._others.append(lambda y: rate * np.asarray(size.sf(y), dtype=np.float64))
        else:
            values, chances = (np.asarray(column, dtype=np.float64) for column in size.atoms)
            self._atoms.append((values[values > 0], rate * chances[values > 0]))
            if size.support[1] > values[-1]:
                self._unlisted += rate * (size.moment(2) - float(values**2 @ chances))

    def tail(self, y: Floats) -> Floats:
        """ψ(y), for y >= 0."""
        steps: Floats = self._above[np.searchsorted(self._sizes, y, side="right")]
        return self._smooth(y) + steps

    def _smooth(self, y: Floats) -> Floats:
        total = np.zeros(y.shape)
        for scale, shape in self.gammas.items():
            total += shape * exp1(y / scale)
        for tail in self._others:
            total += tail(y.ravel()).reshape(y.shape)
        return total

    @property
    def pauses(self) -> bool:
        """Whether demand is compound Poisson, so that θ(0+) is above 0."""
        nearer, near = self.tail(np.array([1e-30, 1e-20]))
        return self.drift == 0 and bool(nearer <= near * (1 + 1e-3))

    @cached_property
    def _mesh(self) -> Floats:
        top = 1.0
        while top < _LARGEST and top * self._smooth(np.array([top]))[0] > 1e-20 * self.mean:
            top *= 2
        mesh = np.geomspace(_SMALLEST, top, int(2 * math.log2(top / _SMALLEST)))
        left, width = mesh[:-1], np.diff(mesh)
        allowed = 1e-11 * np.cumsum(_integrals(self._smooth, left, width, _GAUSS))
        found = [mesh, self._sizes]
        while left.size and sum(map(len, found)) < _MOST_PANELS:
            gauss, lobatto = (_integrals(self._smooth, left, width, r) for r in (_GAUSS, _LOBATTO))
            rough = (np.abs(gauss - lobatto) > allowed) & (width > 1e-13 * left)
            left, width, allowed = left[rough], width[rough] / 2, allowed[rough]
            found.append(left + width)
            left = np.concatenate([left, left + width])
            width, allowed = np.tile(width, 2), np.tile(allowed, 2)
        return np.unique(np.concatenate(found))

    @cached_property
    def _dust(self) -> float:
        """∫ψ below the mesh, where ψ is taken for a power."""
        first, second = self.tail(np.array([_SMALLEST, 2 * _SMALLEST]))
        return float(_SMALLEST * first / max(1 - math.log2(first / second), 1e-9)) if second else 0

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        """∫ψ and ∫yψ from 0 to each point of the mesh."""
        left, width = self._mesh[:-1], np.diff(self._mesh)
        plain = _integrals(self.tail, left, width, _GAUSS)
        weighted = _integrals(lambda y: y * self.tail(y), left, width, _GAUSS)
        return np.cumsum(np.append(self._dust, plain)), np.cumsum(np.append(0.0, weighted))

    def served(self, stock: Floats) -> Floats:
        """d + ∫ψ from 0 to ``stock``: the demand per unit time that so much stock would meet."""
        flat = np.clip(stock.ravel(), self._mesh[0], self._mesh[-1])
        index = np.searchsorted(self._mesh, flat, side="right") - 1
        left = self._mesh[index]
        jumps = self._cumulative[0][index] + _integrals(self.tail, left, flat - left, _GAUSS)
        return self.drift + np.where(stock > 0, jumps.reshape(stock.shape), 0.0)

    @cached_property
    def scale(self) -> float:
        """A typical jump: about the median of the overshoot. 0 where nothing jumps."""
        if self.only_gamma:
            return next(iter(self.gammas), 0.0)
        plain = self._cumulative[0]
        return float(self._mesh[np.searchsorted(plain, plain[-1] / 2)]) if plain[-1] else 0.0

    @cached_property
    def variance(self) -> float:
        """Of demand per unit time; infinite where ψ falls no faster than 1/y²."""
        top = float(self._mesh[-1])
        before, last = self.tail(np.array([top / 2, top]))
        power = math.log2(before / last) if last else math.inf
        beyond = top**2 * last / (power - 2) if power > 2 + 1e-6 else math.inf
        return 2 * float(self._cumulative[1][-1] + beyond) + self._unlisted

    def bulk(self, time: float) -> tuple[float, float]:
        """A level that the jumps of ``time`` pass but for a chance of 1e-14, and their spread.

        Jumps cut off at any size have a lower tail no heavier than a normal one.
        """
        plain, weighted = self._cumulative
        spreads = np.sqrt(2 * time * weighted)
        levels = np.where(spreads > 0, time * plain - 8 * spreads, 0.0)
        best = int(np.argmax(levels))
        return (float(levels[best]), float(spreads[best])) if levels[best] > 0 else (0.0, 0.0)

    def cells(self, step: float, count: int) -> tuple[Floats, Floats]:
        """∫ψ, and ∫ψ·(middle - y)/step, over each of ``count`` cells from 0 on."""
        edges = step * np.arange(1, count + 1)
        points = np.union1d(edges, self._mesh[self._mesh < edges[-1]])
        left, width = points[:-1], np.diff(points)
        cell = np.searchsorted(edges, left, side="right")
        nodes = left[:, None] + width[:, None] * _GAUSS[0]
        values = self.tail(nodes) * width[:, None]
        plain = np.bincount(cell, values @ _GAUSS[1], count)
        lean = np.bincount(cell, (values * (cell[:, None] + 0.5 - nodes / step)) @ _GAUSS[1], count)
        plain[0] += self._dust
        lean[0] += self._dust / 2
        return plain.astype(np.float64), lean.astype(np.float64)


class Series:
    """Power series of ``count`` terms, held as values on a circle inside the unit disc.

    The circle's radius damps what the transform folds back from beyond its end to 1e-13.
    """

    def __init__(self, count: int) -> None:
        self._size = 2 * fft.next_fast_len(2 * count, real=True)
        shrink = math.log(1e-13) / self._size
        self._damping = np.exp(shrink * np.arange(count))
        angles = 2 * np.pi * np.arange(self._size // 2 + 1) / self._size
        self.log_z = np.asarray(shrink - 1j * angles, dtype=np.complex128)
        self._difference = -np.expm1(self.log_z)

    def values(self, terms: Floats) -> Complexes:
        return np.asarray(fft.rfft(terms * self._damping, self._size), dtype=np.complex128)

    def terms(self, values: Complexes) -> Floats:
        damped = fft.irfft(values, self._size)[: self._damping.size]
        return np.asarray(damped / self._damping, dtype=np.float64)

    def exponent(self, plain: Floats, lean: Floats, step: float) -> Complexes:
        """The Laplace exponent, (6), of the lattice demand that `LevyMeasure.cells` describes."""
        tail = self.values(plain) + self._difference * self.values(lean)
        return self._difference * tail / step


def _integrals(
    function: Callable[[Floats], Floats], left: Floats, width: Floats, rule: tuple[Floats, Floats]
) -> Floats:
    return function(left[:, None] + width[:, None] * rule[0]) @ rule[1] * width
