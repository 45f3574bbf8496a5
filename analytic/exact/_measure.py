"""Measures on the line, held as atoms plus a histogram, and their exact integrals."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sim.model import Floats


def _nothing() -> Floats:
    return np.zeros(0)


def _running(terms: Floats) -> Floats:
    # Extended precision: rounding must not build up over a million cells.
    return np.concatenate([[0.0], np.cumsum(terms, dtype=np.longdouble).astype(float)])


@dataclass(frozen=True)
class Measure:
    """A measure: `masses` at sorted `points`, and `cells` spread evenly between `edges`.

    It need not sum to one, and may be signed. A point within `tie` of a level is at that level.
    `width` is the cell of the grid behind it, or 0 where nothing was discretised. `effort` counts
    the cells of the largest grid behind it that more fineness would refine. Where true atoms had
    to be left in the histogram, `grain` bounds their mass if they are light, and `blur` is `width`
    if they may be heavy. `ripple` is the negative mass that a peak too sharp for the grid has left
    near its top.
    """

    points: Floats = field(default_factory=_nothing)
    masses: Floats = field(default_factory=_nothing)
    edges: Floats = field(default_factory=_nothing)
    cells: Floats = field(default_factory=_nothing)
    tie: float = 0.0
    width: float = 0.0
    blur: float = 0.0
    effort: int = 0
    grain: float = 0.0
    ripple: float = 0.0

    @classmethod
    def point(cls, at: float = 0.0, mass: float = 1.0) -> "Measure":
        return cls(np.array([at]), np.array([mass]))

    @classmethod
    def even(cls, low: float, high: float, mass: float = 1.0) -> "Measure":
        return cls(edges=np.array([low, high]), cells=np.array([mass]))

    @property
    def total(self) -> float:
        return float(self.masses.sum() + self.cells.sum())

    @property
    def weight(self) -> float:
        """The total of the absolute masses."""
        return float(np.abs(self.masses).sum() + np.abs(self.cells).sum())

    @property
    def mean(self) -> float:
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return float(self.masses @ self.points + self.cells @ middles) / self.total

    def shifted(self, by: float) -> "Measure":
        if by == 0:
            return self
        tie = self.tie + 1e-14 * abs(by)
        return replace(self, points=self.points + by, edges=self.edges + by, tie=tie)

    def after(self, effort: int) -> "Measure":
        """The same, marked as resting on another grid too."""
        return replace(self, effort=max(effort, self.effort))

    def scaled(self, by: float) -> "Measure":
        grain = self.grain * abs(by)
        return replace(self, masses=self.masses * by, cells=self.cells * by, grain=grain)

    def below(self, level: float) -> "Measure":
        """The part that lies strictly below a level. The first atom always stays."""
        kept = max(int(np.searchsorted(self.points, level - self.tie)), 1)
        last = int(np.searchsorted(self.edges, level - self.tie))
        edges, cells = self.edges[: last + 1].copy(), self.cells[:last].copy()
        if 0 < last < len(self.edges):
            cells[-1] *= (level - edges[-2]) / (edges[-1] - edges[-2])
            edges[-1] = level
        points, masses = self.points[:kept], self.masses[:kept]
        return replace(self, points=points, masses=masses, edges=edges, cells=cells)

    def integral(self, levels: ArrayLike, order: int) -> Floats:
        """The integral of (level - z)^order / order! over z < level, for order 0, 1 or 2."""
        at = np.asarray(levels, dtype=float)
        value = np.zeros(at.shape)
        if len(self.points):
            value += _taylor(self._atom_table, self.points, at, self.tie, order)
        if len(self.cells):
            value += _taylor(self._cell_table, self.edges, at, 0.0, order)
        return value

    def density(self, levels: Floats) -> Floats:
        """The histogram's density, interpolated between the middles of its cells."""
        if not len(self.cells):
            return np.zeros(levels.shape)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        inside = (levels > self.edges[0] - self.width / 2) & (levels <= self.edges[-1])
        return np.where(inside, np.interp(levels, middles, self.cells / np.diff(self.edges)), 0.0)

    def sum_integral(self, other: "Measure", level: float, order: int) -> float:
        """`integral` of the convolution with another measure, for order 0 or 1."""
        value = self.masses @ other.integral(level - self.points, order)
        if len(self.cells):
            widths, extent = np.diff(self.edges), self.edges[-1] - self.edges[0]
            if extent > 1e-3 * abs(level):
                rises = -np.diff(other.integral(level - self.edges, order + 1))
            else:  # differences over so short a range would cancel: count from its lower end
                low, heights = level - self.edges[-1], self.edges[-1] - self.edges
                mass, first, upper = other._from(low)
                rises = -np.diff(upper.integral(heights, order + 1))
                rises += widths * (first + mass * (heights[1:] + widths / 2) if order else mass)
            value += (self.cells / widths) @ rises
        return float(value)

    def _from(self, low: float) -> tuple[float, float, "Measure"]:
        """The integrals of order 0 and 1 at a level, and the rest with that level as its zero."""
        whole = replace(self, tie=0.0)
        edges = np.maximum(self.edges - low, 0.0)
        start = max(int(np.searchsorted(edges, 0.0, side="right")) - 1, 0)
        cells = (self.cells * np.diff(edges) / np.diff(self.edges))[start:]
        kept = self.points >= low
        upper = Measure(self.points[kept] - low, self.masses[kept], edges[start:], cells)
        return float(whole.integral(low, 0)), float(whole.integral(low, 1)), upper

    def sum_density(self, other: "Measure", level: float) -> float:
        """The density of the convolution with another measure, leaving out its atoms."""
        value = self.masses @ other.density(level - self.points)
        value += other.masses @ self.density(level - other.points)
        if len(self.cells) and len(other.cells):
            spread = _taylor(other._cell_table, other.edges, level - self.edges, 0.0, 0)
            value -= (self.cells / np.diff(self.edges)) @ np.diff(spread)
        return float(value)

    @cached_property
    def _atom_table(self) -> list[Floats]:
        mass = _running(self.masses)[1:]
        return _table(np.diff(self.points), np.zeros(len(mass)), mass)

    @cached_property
    def _cell_table(self) -> list[Floats]:
        gaps = np.diff(self.edges)
        return _table(gaps, np.append(self.cells / gaps, 0.0), _running(self.cells))


def _table(gaps: Floats, density: Floats, mass: Floats) -> list[Floats]:
    """The density and the integrals of order 0, 1 and 2, just after each knot."""
    slope, start = density[:-1], mass[:-1]
    first = _running(gaps * (start + gaps * slope / 2))
    second = _running(gaps * (first[:-1] + gaps * (start / 2 + gaps * slope / 6)))
    return [density, mass, first, second]


def _taylor(table: list[Floats], knots: Floats, levels: Floats, tie: float, order: int) -> Floats:
    index = np.searchsorted(knots, levels - tie) - 1
    knot = np.maximum(index, 0)
    past = levels - knots[knot]
    value = table[0][knot]
    for row in range(1, order + 2):
        value = table[row][knot] + value * past / (order + 2 - row)
    return np.where(index < 0, 0.0, value)
