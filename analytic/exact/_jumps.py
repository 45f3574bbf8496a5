"""A measure of jumps, and its projection on a grid.

With cells of width h and z = exp(-s h), the Laplace exponent of the jumps is (1 - z) T(z), where
T holds the mean of the tail over each cell. That keeps the mean. Passing each cell's first moment
to its neighbours keeps the variance too, whatever the density does inside a cell, so a sum of a
hundred thousand jumps is still right on a grid as coarse as one jump.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from analytic._errors import refusal
from sim.model import Distribution, Floats, GammaProcess, common_step

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_GRADED = 1.1 ** -np.arange(400.0)  # from 1 down to 3e-17, to close in on a singular density
_MOST_TERMS = 500_000  # sums of atoms that are listed, to bound time and memory
_SHARES = special.expit(np.linspace(-30, 30, 241))


@dataclass(frozen=True)
class Tail:
    """Jumps with a density: `above(y)` is their rate above y, smooth between the `marks`."""

    above: Callable[[Floats], Floats]
    rate: float
    scale: float
    marks: Floats

    @cached_property
    def reach(self) -> float:
        """A size above which the jumps carry a negligible share of demand."""
        sizes = self.scale * 1.5 ** np.arange(80.0)
        carried = sizes * self.above(sizes)
        whole = max(carried.max(), self.scale / 2 * self.above(np.array([self.scale / 2]))[0])
        large = np.flatnonzero(carried > 1e-18 * whole)
        return float(sizes[large[-1]] * 1.5 if len(large) else sizes[0])

    def project(self, width: float, count: int) -> tuple[Floats, Floats]:
        """The tail's mean and first moment over each cell, in units of the cell."""
        end = min(count, int(np.ceil(self.reach / width))) * width
        marks = np.concatenate([self.marks, min(end, self.reach) * _GRADED, width * _GRADED])
        grid = np.arange(round(end / width) + 1)
        cuts = np.unique(np.concatenate([grid, marks[marks < end] / width]))
        middle, half = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
        cell = np.minimum(cuts[:-1].astype(int), count - 1)
        nodes = middle[:, None] + half[:, None] * _NODES
        heights = self.above(nodes * width) * half[:, None] * _WEIGHTS
        moments = heights * (nodes - cell[:, None] - 0.5)
        return (
            np.bincount(cell, heights.sum(axis=1), count).astype(float),
            np.bincount(cell, moments.sum(axis=1), count).astype(float),
        )


@dataclass(frozen=True, eq=False)
class Jumps:
    """Positive jumps: atoms of the given `sizes` and `rates`, and `tails` with densities."""

    sizes: Floats
    rates: Floats
    tails: tuple[Tail, ...] = ()
    steps: tuple[float | None, ...] = ()

    @classmethod
    def of(cls, size: Distribution, rate: float = 1.0) -> "Jumps":
        if size.atoms is not None:
            values, shares = (np.asarray(column, dtype=float) for column in size.atoms)
            rest = 1 - shares.sum()
            if rest > 1e-14 and size.support[1] > values[-1]:  # a heavy tail, listed only so far
                far = max((size.mean - values @ shares) / rest, values[-1] + 1)
                values, shares = np.append(values, np.rint(far)), np.append(shares, rest)
            kept = (values > 0) & (shares > 0)
            return cls(values[kept], rate * shares[kept], (), (size.step,) if kept.any() else ())
        low, high = size.support
        marks = [np.asarray(size.quantile(_SHARES)), np.array([low, high])]
        if low > 0:
            marks.append(low + (size.mean - low) * _GRADED)
        if np.isfinite(high):
            marks.append(high - (high - size.mean) * _GRADED)
        every = np.concatenate(marks)
        if not size.kind:
            _check_smooth(size)
        some = float(size.sf(0.0))  # below 1 for a normal law, whose negative part is zero
        tail = Tail(
            lambda y: rate * np.asarray(size.sf(y)), rate * some, size.mean / some, every[every > 0]
        )
        return cls(np.zeros(0), np.zeros(0), (tail,))

    @classmethod
    def of_gamma(cls, process: GammaProcess) -> "Jumps":
        scale = process.variance / process.mean
        shape = process.mean / scale
        tail = Tail(lambda y: shape * special.exp1(y / scale), np.inf, scale, np.zeros(0))
        return cls(np.zeros(0), np.zeros(0), (tail,))

    @classmethod
    def joined(cls, parts: Iterable["Jumps"]) -> "Jumps":
        every = [cls(np.zeros(0), np.zeros(0)), *parts]
        return cls(
            np.concatenate([part.sizes for part in every]),
            np.concatenate([part.rates for part in every]),
            tuple(tail for part in every for tail in part.tails),
            tuple(step for part in every for step in part.steps),
        )

    @cached_property
    def rate(self) -> float:
        return float(self.rates.sum()) + sum(tail.rate for tail in self.tails)

    @cached_property
    def reach(self) -> float:
        return max([float(self.sizes.max(initial=0.0)), *(tail.reach for tail in self.tails)])

    @cached_property
    def scale(self) -> float:
        """The size of a typical jump of the coarsest part."""
        atomic = self.rates @ self.sizes**2 / (self.rates @ self.sizes) if len(self.sizes) else 0
        return max([float(atomic), *(tail.scale for tail in self.tails)])

    def step(self, *others: float) -> float | None:
        """The step of a lattice that holds every atom and the other values, if there is one."""
        steps = [*self.steps, *(other for other in others if other > 0)]
        known = [step for step in steps if step is not None]
        if not known or len(known) < len(steps):
            return None
        return known[0] if len(known) == 1 else common_step(known)

    @cached_property
    def _sums(self) -> dict[float, list[tuple[Floats, Floats]]]:
        return {}

    def sums(self, top: float) -> list[tuple[Floats, Floats]]:
        """The laws, up to `top`, of a sum of 0, 1, 2, ... atoms, for as long as they stay short.

        The last is empty if no longer sum is within reach.
        """
        if top not in self._sums:
            near = self.sizes <= top
            sizes, shares = self.sizes[near], self.rates[near] / self.rates.sum()
            laws, budget = [(np.zeros(1), np.ones(1))], _MOST_TERMS
            while len(laws[-1][0]) and (budget := budget - len(laws[-1][0]) * len(sizes) - 300) > 0:
                values = np.add.outer(laws[-1][0], sizes).ravel()
                order = np.flatnonzero(values <= top)
                order = order[np.argsort(values[order])]
                values, masses = values[order], np.outer(laws[-1][1], shares).ravel()[order]
                new = np.diff(values, prepend=-top) > 1e-13 * top
                laws.append((values[new], np.bincount(np.cumsum(new) - 1, masses).astype(float)))
            self._sums[top] = laws
        return self._sums[top]

    def may_add_up(self, low: float, high: float, *others: float) -> bool:
        """False only if no sum of the atoms and the other values lies between low and high."""
        sizes = np.append(self.sizes, [other for other in others if other > 0])
        sums, budget = np.zeros(1), _MOST_TERMS
        while len(sums):
            budget -= len(sums) * len(sizes) + 1000
            if budget < 0 or sums[-1] > low:
                return True
            sums = np.sort(np.add.outer(sums, sizes), axis=None)
            sums = sums[(sums < high) & (np.diff(sums, prepend=-high) > 1e-13 * high)]
        return False


def _check_smooth(size: Distribution) -> None:
    """A user's law that does not list its atoms would have its ties decided by the grid."""
    values = size.quantile(np.linspace(0, 1, 2001)[1:-1])
    if len(repeated := values[1:][(np.diff(values) == 0) & (values[1:] > 0)]):
        raise refusal(
            f"{type(size).__name__} has a mass at {repeated[0]:g}, and a law must either have a "
            "density or list its `atoms`"
        )


def project_atoms(sizes: Floats, rates: Floats, width: float, count: int) -> Floats:
    """The coefficients of T for atoms. An atom on a grid point stays exactly there."""
    near = sizes < width * count
    places = np.append(sizes[near] / width, count)
    rates = np.append(rates[near], rates[~near].sum())
    nearest = np.rint(places)
    places = np.where(np.abs(places - nearest) <= 1e-9 * nearest, nearest, places)
    cell = places.astype(int)
    part = places - cell

    def gathered(weights: Floats) -> Floats:
        return np.bincount(cell, weights, count + 1).astype(float)

    beyond = np.cumsum(gathered(rates)[::-1])[::-1][1:]
    means = beyond + gathered(rates * part)[:count]
    return _balanced(means, gathered(rates * part * (part - 1) / 2)[:count])


def project_tails(tails: Iterable[Tail], width: float, count: int) -> Floats:
    """The coefficients of T for jumps with densities."""
    total = np.zeros(count)
    for tail in tails:
        total += _balanced(*tail.project(width, count))
    return total


def _balanced(means: Floats, moments: Floats) -> Floats:
    # Centred differences, but one-sided in the first cell: demand never moves backwards.
    means[0] -= moments[0]
    means[1] += moments[0]
    means[2:] += moments[1:-1] / 2
    means[:-1] -= moments[1:] / 2
    return means
