"""Laplace transforms of the model's distributions, and their inversion with an error estimate.

A function f on [0, inf) is recovered on (top/2, top] from the Fourier series of e^(-ax) f(x) over
a period of 4 top. The series is tapered smoothly, so it converges fast wherever f is smooth, and it
is extrapolated once, so it also does at a kink. What the second half of the terms adds measures the
error. That is taken as a complex number: at a jump its real part vanishes although the series is
wrong there, and its imaginary part does not.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analytic._errors import refusal
from sim.model import Distribution, Exponential, Floats, Gamma

Complexes = NDArray[np.complex128]

PERIOD = 4  # of a series, in lengths of the range that is wanted
DAMPING = 28.0  # later periods leak in with weight e^-28, and rounding grows by e^(28/4)
SAFETY = 4.0  # a jump of p shows as 0.22 p in the last terms, and costs a little over p/2
NEGLIGIBLE = 40.0  # e^-40 is lost in rounding
_MOST_PANELS = 50_000


def frequencies(period: float, index: Floats) -> Complexes:
    """The points at which a series of this period needs the transform."""
    return np.asarray((DAMPING + 2j * np.pi * index) / period, dtype=complex)


def taper(index: Floats, terms: int) -> tuple[Floats, Floats]:
    """The weight of each term, and the part of it that a series half as long would lack."""
    whole, half, quarter = (
        special.erfc(10 * (stretch * np.abs(index) / terms - 0.5)) / 2 for stretch in (1, 2, 4)
    )
    return 2 * whole - half, 2 * whole - 3 * half + quarter


def first_ripple(length: float, mean: float, variance: float) -> float:
    """The term at which steps of this mean and variance still show as a ripple after `length`.

    Nearly equal steps leave a staircase that a short series misses without any sign of error.
    """
    steps = length / mean
    return PERIOD * steps if 2 * math.pi**2 * steps * variance / mean**2 < 25 else 0.0


def complement(law: Distribution, rows: Complexes, columns: Complexes) -> Complexes:
    """The table of 1 - E exp(-(row + column) X), with its digits kept where it is small."""
    total = rows[:, None] + columns
    if isinstance(law, Exponential):
        return np.asarray(total / (total + 1 / law.mean))
    if isinstance(law, Gamma):
        scale = law.variance / law.mean
        return np.asarray(-special.expm1(-law.mean / scale * special.log1p(total * scale)))
    nodes, weights, beyond = _rule(law, total)
    table = np.full(total.shape, beyond, dtype=complex)
    if len(nodes) and columns.real.min() > 0:
        rate = float((np.abs(columns) ** 2 / columns.real).max()) / 2
        most = rate * nodes.max()
        if (count := int(most + 10 * math.sqrt(most)) + 30) < min(len(nodes), len(columns)) / 3:
            return np.asarray(table + _uniformised(nodes, weights, rows, columns, rate, count))
    for part in _blocks(len(nodes), len(rows) + len(columns)):
        first = special.expm1(-np.outer(rows, nodes[part])) * weights[part]
        second = special.expm1(-np.outer(nodes[part], columns))
        table -= first.sum(axis=1)[:, None] + (first + weights[part]) @ second
    return table


def _uniformised(
    nodes: Floats, weights: Floats, rows: Complexes, columns: Complexes, rate: float, count: int
) -> Complexes:
    """The same sum over nodes, through few Poisson counts n instead of many nodes x.

    exp(-column x) is the mean of (1 - column/rate)^n, whose modulus the rate keeps within 1.
    """
    counts = np.arange(1.0, count)
    plain = np.zeros(len(rows), dtype=complex)
    mixed = np.zeros((len(rows), len(counts)), dtype=complex)
    for part in _blocks(len(nodes), len(rows) + count):
        first = special.expm1(-np.outer(rows, nodes[part])) * weights[part]
        means = rate * nodes[part, None]
        poisson = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
        plain -= first.sum(axis=1)
        mixed += (first + weights[part]) @ poisson
    # 1 - ratio^n as a geometric sum, which keeps its digits for a small column.
    powers = np.vander(1 - columns / rate, len(counts), increasing=True)
    return np.asarray(plain[:, None] + mixed @ (np.cumsum(powers, axis=1).T * columns / rate))


def slope(law: Distribution, rows: Complexes, columns: Complexes) -> Complexes:
    """The table of E X exp(-(row + column) X), the derivative of `complement`."""
    total = rows[:, None] + columns
    if isinstance(law, Exponential | Gamma):
        scale = law.variance / law.mean
        return np.asarray(law.mean * np.exp(-(law.mean / scale + 1) * special.log1p(total * scale)))
    nodes, weights, _ = _rule(law, total)
    table = np.zeros(total.shape, dtype=complex)
    for part in _blocks(len(nodes), len(rows) + len(columns)):
        first = np.exp(-np.outer(rows, nodes[part])) * (weights * nodes)[part]
        table += first @ np.exp(-np.outer(nodes[part], columns))
    return table


def _blocks(count: int, width: int) -> list[slice]:
    size = max(1, 2**20 // width)
    return [slice(start, start + size) for start in range(0, count, size)]


def _rule(law: Distribution, arguments: Complexes) -> tuple[Floats, Floats, float]:
    """Nodes and weights that give E exp(-zX) at all these z, and the mass too far out to count."""
    decay, size = arguments.real.ravel(), np.abs(arguments).ravel()
    reach = NEGLIGIBLE / decay.min()
    if law.atoms is not None:
        values, masses = law.atoms
        near = values <= reach
        return values[near], masses[near], float(law.sf(min(reach, values[-1])))

    # The fastest wave that is still alive at a distance of reach / 2^k, for each k.
    band = np.log2(decay / decay.min()).astype(int)
    fastest = np.zeros(band.max() + 1)
    np.maximum.at(fastest, band, size)
    fastest = np.maximum.accumulate(fastest)

    low, high = law.support[0], min(law.support[1], reach)
    if low >= high:
        return np.empty(0), np.empty(0), 1.0
    slack = 1e-14 * min(law.mean, reach)
    left, right = np.array([float(low)]), np.array([float(high)])
    nodes, weights = [], []
    while len(left):
        width = right - left
        mass = np.asarray(law.sf(left) - law.sf(right))
        gap = np.abs(_gauss(law, left, right, 8)[1].sum(axis=1) - mass)
        alive = np.log2(reach / np.maximum(left, reach * 2.0 ** -len(fastest))).astype(int)
        waves = width * fastest[np.clip(alive, 0, len(fastest) - 1)]
        rough = (gap * width > slack) & (gap > 1e-15 + 1e-12 * mass)
        split = (rough | ((waves > 16) & (mass > 1e-18))) & (width > 1e-13 * right)
        x, w = _gauss(law, left[~split], right[~split], 16)
        w = np.where(w.sum(axis=1, keepdims=True) > 0, w, 1.0)
        w *= (mass[~split] / w.sum(axis=1))[:, None]  # the cdf knows the mass, even at a pole
        nodes.append(x[w > 0])
        weights.append(w[w > 0])
        middle = (left[split] + right[split]) / 2
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        if len(left) > _MOST_PANELS:
            raise refusal(f"the density of the {law.kind} law varies too fast to be integrated")
    return np.concatenate(nodes), np.concatenate(weights), float(law.sf(high))


def _gauss(law: Distribution, left: Floats, right: Floats, count: int) -> tuple[Floats, Floats]:
    points, weights = special.roots_legendre(count)
    half = (right - left)[:, None] / 2
    nodes = left[:, None] + half * (1 + points)
    density = np.asarray(law.pdf(nodes.ravel())).reshape(nodes.shape)
    return nodes, half * weights * np.where(np.isfinite(density), density, 0.0)
