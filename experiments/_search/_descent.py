"""The way down to one local optimum: a pattern search, hastened by a response surface.

Each round polls the points a step from the centre, and moves to the best. The pattern alone copes
with whole numbers, kinks and jumps (Hooke and Jeeves 1961). The surface fitted to one round's poll
adds proposals to the next, which follow narrow valleys and the edge of a service target. Each step
is kept where the loss bends over it by about the tolerance, or by the noise if that is more.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from experiments._search._goal import Score
from experiments._search._problem import Point, Problem
from experiments._search._surface import Surface, cloud
from sim.model import Floats

Scores = Mapping[Point, Score]
Mask = NDArray[np.bool_]

_FIRST_STEP = 0.2  # of a parameter's size
_FINEST = 1e-5  # of a real parameter's size: a step that has shrunk to this stands at a jump
_TRUST = 3.0  # steps within which the surface is used
_WORTH_OF_SERVICE = 0.3  # roughly the share of the loss that one unit of log-odds costs
_MARGINS = (-1.0, 0.5, 1.0, 2.0, 4.0)  # surpluses to aim at, in half-widths of service
_FROM_THE_CLOUD = 3  # whole points proposed for each of two margins


class Descent:
    """``held`` is an axis that stays where it is."""

    def __init__(self, problem: Problem, centre: Point, held: int | None = None) -> None:
        self.problem, self.centre = problem, centre
        self.resting = False
        self.gain = math.inf  # of the last move
        self.hidden = math.inf  # what may still be gained between the points polled
        self._free = np.arange(len(centre)) != held
        sizes = [
            abs(value) or abs(axis.start) or min(axis.small, axis.high - axis.low) or 1.0
            for value, axis in zip(centre, problem.axes.values(), strict=True)
        ]
        self._finest = np.where(problem.units, problem.units, _FINEST * np.array(sizes))
        self._first = np.minimum(_FIRST_STEP * np.array(sizes), (problem.high - problem.low) / 4)
        self.steps = self._tidy(self._first)
        self._ceiling = np.full(len(centre), np.inf)  # steps that have proved too long
        self._proposals: list[Point] = []
        self._trail = [centre]

    def _tidy(self, steps: Floats) -> Floats:
        """Steps of one digit, so that the points stay short to write."""
        units = self.problem.units
        real = np.array([float(f"{step:.0e}") for step in np.maximum(steps, self._finest)])
        return np.where(units, np.maximum(np.round(steps / self._finest), 1) * units, real)

    @property
    def coarse(self) -> list[int]:
        """The whole axes that move a single unit at a time."""
        return [int(axis) for axis in np.flatnonzero(self.steps == self.problem.units)]

    def renew(self) -> None:
        """Go on, on all axes, and on another path than that on which the steps were chosen."""
        self._free[:], self._ceiling[:], self.resting = True, np.inf, False

    def near(self, other: "Descent") -> bool:
        apart = np.abs(np.subtract(self.centre, other.centre))
        return bool(np.all(apart < 0.99 * np.maximum(self.steps, other.steps)))

    def _at(self, move: Floats) -> Point:
        return self.problem.snap(np.add(self.centre, move * self._free))

    def _moves(self) -> Iterator[Floats]:
        axes, count = np.diag(self.steps), self._free.sum()
        yield from (sign * axis for axis in axes for sign in (-1, 1))
        signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)][: 4 if count <= 3 else 2 if count <= 5 else 1]
        for (i, j), (a, b) in itertools.product(self.problem.pairs, signs):
            yield a * axes[i] + b * axes[j]
        # Levels often move together, and at a jump in cost only a like move of all keeps clear.
        for sign in (-1, 1):
            yield np.full(len(axes), sign * self.steps[self._free].min())

    def poll(self) -> list[Point]:
        return list(dict.fromkeys([self.centre, *map(self._at, self._moves()), *self._proposals]))

    def update(self, scores: Scores, precision: float) -> None:
        """Move to the best point of the poll, and choose the next steps and proposals."""
        polled = {point: scores[point] for point in self.poll() if point in scores}
        if not polled:
            self.resting, self.gain = True, 0.0
            return
        best = min(polled, key=lambda point: polled[point].rank)
        new, old = polled[best], polled.get(self.centre)
        move, tolerance = np.subtract(best, self.centre), precision * new.stake / 2
        if old is None:  # it has turned out to be unstable
            self.centre, self.resting, self._proposals = best, False, []
            return
        self.gain = abs(old.loss - new.loss)
        # While no point meets the targets, progress is in service and not in loss.
        nearer = not new.feasible and new.rank[0] < 0.98 * old.rank[0]
        notable = nearer or self.gain > max(tolerance, new.noise(old))
        bends, steps = self._next_steps(polled, tolerance, move if notable else None)
        seasoned = len(self._trail) > 1
        self._trail = [*self._trail[-2:], best]
        self._proposals, self.hidden = self._proposed(polled, best, precision)
        self.hidden += float(bends[self.fine].sum()) / 16  # a parabola's, a quarter step out
        if notable:
            onward = (move, 3 * move, np.subtract(best, self._trail[0]))
            self._proposals += [self._at(move + each) for each in onward]
        reshaped = bool(np.any(np.abs(np.log(steps / self.steps)) > math.log(2.1)))
        self.resting = seasoned and not (notable or reshaped)
        self.centre, self.steps = best, steps

    @property
    def fine(self) -> Mask:
        """The axes that have room between the points polled, and stand at no jump."""
        return np.asarray(self._free & (self.steps > 1.5 * self._finest))

    def _next_steps(
        self, polled: Scores, tolerance: float, move: Floats | None
    ) -> tuple[Floats, Floats]:
        """How far the loss bends over each step, and the steps that would suit that."""
        centre, steps = polled[self.centre], self.steps.copy()
        bends, worth = np.zeros(len(steps)), _WORTH_OF_SERVICE * centre.stake
        binding = np.abs(centre.surplus) < 1
        for axis in np.flatnonzero(self._free):
            step, along = self.steps[axis], np.arange(len(steps)) == axis
            ends = {self._at(sign * step * along) for sign in (-1, 1)} - {self.centre}
            sides = [polled[point] for point in ends if point in polled]
            rises = np.array([[s.loss - centre.loss, *(s.surplus - centre.surplus)] for s in sides])
            rises = np.reshape(rises, (-1, 1 + len(binding))) * [1.0, *(worth * binding)]
            level = max([tolerance, *(side.noise(centre) / 2 for side in sides)])
            bend = bends[axis] = np.abs(rises.sum(axis=0) / 2).sum()
            if move is not None and abs(move[axis]) > step:
                steps[axis], self._ceiling[axis] = min(abs(move[axis]), 2 * step), np.inf
            elif move is not None and move[axis] and bend <= self.gain:
                continue
            elif bend > 2 * level or (ends and not sides):
                shrink = max(math.sqrt(level / bend), 0.2) if bend else 0.25
                steps[axis], self._ceiling[axis] = step * (shrink if move is None else 0.6), step
            elif bend < level / 4 and np.abs(rises).max(initial=0.0) < 16 * level:
                widest = max(self._first[axis], _FIRST_STEP * abs(self.centre[axis]))
                steps[axis] = max(step, min(3 * step, self._ceiling[axis] / 2, widest))
        return bends, self._tidy(steps)

    def _proposed(self, polled: Scores, best: Point, precision: float) -> tuple[list[Point], float]:
        """Where the surface would go from ``best``, and what it sees to gain on real axes."""
        problem, centre, steps = self.problem, np.array(self.centre), self.steps
        figures = np.array([[each.loss, *each.surplus] for each in polled.values()])
        offsets = (np.array(list(polled)) - centre) / steps
        rises = figures - figures[list(polled).index(self.centre)]
        surface, score = Surface(offsets, rises, problem.pairs), polled[best]
        here = (np.array(best) - centre) / steps
        met = surface(here)[1:] - score.surplus  # the rises at which the targets are just met
        doubt = np.clip(score.surplus - score.least, precision / 2, 0.2)

        def box(origin: Floats, moving: Mask, reach: float = _TRUST) -> tuple[Floats, Floats]:
            low = np.maximum(here - reach, (problem.low - centre) / steps)
            high = np.minimum(here + reach, (problem.high - centre) / steps)
            return np.where(moving, low, origin), np.where(moving, high, origin)

        def point(offset: Floats) -> Point:
            digit = 10.0 ** np.floor(np.log10(steps / 50))
            moved = np.round((centre + steps * offset) / digit) * digit
            return problem.snap(np.where(offset == here, best, moved))

        relaxed = surface.least(here, *box(here, self._free), met + doubt)
        origins = dict.fromkeys([best, point(relaxed)])
        found = list(origins)
        for origin in origins if self.fine.any() else ():
            start = (np.array(origin) - centre) / steps
            for margin in _MARGINS if len(doubt) else (0.0,):
                start = surface.least(start, *box(start, self.fine), met + margin * doubt)
                found.append(point(start))
            if self.fine[self._free].all():
                break

        if (whole := self._free & (problem.units > 0)).sum() > 1:
            reach = np.round(whole * _TRUST * steps / self._finest).astype(np.int64)
            points = np.array(best) + cloud(reach) * problem.units
            points = points[np.all((problem.low <= points) & (points <= problem.high), axis=1)]
            expected = surface((points - centre) / steps)
            for margin in (-1.0, 1.0):
                fit = np.all(expected[:, 1:] >= met + margin * doubt, axis=1)
                order = np.argsort(expected[fit, 0], kind="stable")[:_FROM_THE_CLOUD]
                found += map(problem.snap, points[fit][order])

        real = self.fine & (problem.units == 0)
        hoped = surface.least(here, *box(here, real, 1.0), met - doubt)
        return found, max(float(surface(here)[0] - surface(hoped)[0]), 0.0)
