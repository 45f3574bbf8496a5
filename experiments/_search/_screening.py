"""The first phase of tuning: find the valleys, on one short path.

On a fixed path the loss is an ordinary function of the parameters, which can be remembered and
minimised (sample-average approximation). A candidate costs the same whether or not it is stable,
and an unstable one just scores badly.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from experiments._search._descent import Descent
from experiments._search._goal import Goal, Score
from experiments._search._problem import Point, Problem
from experiments._search._rounds import Rounds
from experiments._variants import Model
from sim.model import ModelError

_EVENTS = 30_000  # on the path: simulating these takes about as long as setting a candidate up
_RUNS, _CANDIDATES = 150, 30  # a budget must allow this many runs of so many, or the path shrinks
_SHARE = 0.5  # of the budget, at which screening stops
_SCATTERED = 16  # points for each parameter
_MOST_SCATTERED = 96
_FACTORS = (0.0, 0.25, 0.5, 0.7, 0.85, 1.2, 1.5, 2.0, 4.0)  # of a parameter, along its own axis
_FLAT = 3  # of those points that cost the same, for an axis to count as flat
_RUNG, _MOST_RUNGS = 1.15, 48  # the ratio between the points along a flat axis, and their number
_DIGITS = 3  # of a scattered point, so that the winner is short to write
_MOST_STEPS = 40  # of a descent
_MOST_HOPS = 8
_MOST_PATHS = 4
_FEW_AXES = 4  # up to which several valleys are followed, and whole axes are hopped along
_RESCALE = 3.0  # the change in time scale that calls for a new path
_ROUGH = 0.002  # the finest precision that a short path is worth


def scored(
    problem: Problem,
    points: Iterable[Point],
    run: Callable[[list[Model]], Sequence[Score | None]],
    failed: dict[Point, ModelError],
) -> dict[Point, Score | None]:
    """Scores of the points that have a meaning. One at which the rule fails is set aside."""
    valid = {point: model for point in points if (model := problem.at(point))}
    if not valid:
        return {}
    try:
        return dict(zip(valid, run(list(valid.values())), strict=True))
    except ModelError as error:
        if "policy" not in error.field.split("."):
            raise
        if len(valid) == 1:
            failed |= dict.fromkeys(valid, error)
            problem.refused |= failed
            return {}
    order = list(valid)
    halves = order[: len(order) // 2], order[len(order) // 2 :]
    return {p: score for half in halves for p, score in scored(problem, half, run, failed).items()}


class Screening:
    """``scores`` are those on the latest path, and ``tried`` holds the points of all paths."""

    def __init__(self, problem: Problem, goal: Goal, rounds: Rounds) -> None:
        self.problem, self.goal, self.rounds = problem, goal, rounds
        self.scores: dict[Point, Score] = {}
        self.tried: set[Point] = set()
        self.failed: dict[Point, ModelError] = {}
        self.unstable: dict[Point, None] = {}
        self.events = 0.0
        self._asked: set[Point] = set()
        self._path: dict[str, Any] = {}
        self._precision = max(goal.precision, _ROUGH)

    def ranked(self, points: Iterable[Point] | None = None) -> list[Point]:
        """The points that have scores, best first, and only the first of any that tie exactly."""
        known = [p for p in (self.scores if points is None else points) if p in self.scores]
        first = {self.scores[point].rank: point for point in reversed(known)}
        return [first[rank] for rank in sorted(first)]

    def run(self, starts: Sequence[Point]) -> list[Descent]:
        """Descents that rest at local optima, best first. ``starts`` has the user's own first."""
        few = len(self.problem.axes) <= _FEW_AXES
        seeds = [*starts, *self._scatter(starts[0])]
        leader = next((point for point in seeds if self.problem.at(point)), None)
        if leader is None:
            raise self.problem.refused[starts[0]]
        found: list[Descent] = []
        for _ in range(_MOST_PATHS):
            if not self._new_path(leader):
                break
            self._score(seeds)
            chosen = self.ranked(seeds)[: 3 if few else 1] + self.ranked(starts[1:])[:1]
            found = self._descend([Descent(self.problem, point) for point in dict.fromkeys(chosen)])
            if not found:
                break
            leader, seeds = found[0].centre, [*(each.centre for each in found), *starts]
        for _ in range(_MOST_HOPS if found else 0):
            before = self.scores[found[0].centre]
            found = self._distinct(found + self._hops(found[0], few))
            after = self.scores[found[0].centre]
            if after.rank >= (before.rank[0], before.loss - self._precision * before.stake / 4):
                break
        return found

    def _new_path(self, leader: Point) -> bool:
        """Fit the path to the time scales of ``leader``. False if the present one will do."""
        model, most = self.problem.at(leader), self.rounds.affordable(_RUNS, _CANDIDATES)
        if model is None or self.rounds.used > _SHARE or (self._path and self.problem.finite):
            return False
        pilot, events = self.rounds.pilot(model, _EVENTS, most)
        if pilot.unstable(0):
            self.unstable[leader] = None
        stage, count = pilot.stage, len(pilot.rows)
        # One long replication pays for the start, and for setting up, only once.
        path = {"warmup": stage.warmup + stage.jitter, "horizon": stage.horizon * count}
        path["replications"] = 1
        if self.problem.finite:
            path = {"replications": count}
        elif self._path and 1 / _RESCALE < path["horizon"] / self._path["horizon"] < _RESCALE:
            return False
        self._path, self.events = path | {"seed": self.rounds.seed()}, events
        self.scores, self._asked = {}, set()
        return True

    def _measure(self, models: list[Model]) -> list[Score | None]:
        sample = self.rounds.screen(models, self.events, **self._path)
        if sample.timed_out or (sample.stage.trimmed and len(models) == 1):
            return [None] * len(models)
        if sample.stage.trimmed:  # one of them orders far more often than the path allows for
            half = len(models) // 2
            return self._measure(models[:half]) + self._measure(models[half:])
        return self.goal.scores(sample, checked=False)

    def _score(self, points: Iterable[Point]) -> None:
        fresh = [point for point in dict.fromkeys(points) if point not in self._asked]
        self._asked.update(fresh)
        found = scored(self.problem, fresh, self._measure, self.failed)
        self.tried.update(found)
        self.scores |= {point: score for point, score in found.items() if score}

    def _descend(self, descents: list[Descent], merging: bool = True) -> list[Descent]:
        """Take all of them down side by side, so that they share runs."""
        for _ in range(_MOST_STEPS):
            moving = [each for each in descents if not each.resting]
            if not moving or self.rounds.used > _SHARE:
                break
            self._score(point for each in moving for point in each.poll())
            for each in moving:
                each.update(self.scores, self._precision)
            if merging:  # two that have met would go the same way
                descents = self._distinct(descents)
        return self._distinct(descents)

    def _distinct(self, descents: list[Descent]) -> list[Descent]:
        by_centre = {each.centre: each for each in reversed(descents)}
        kept: list[Descent] = []
        for centre in self.ranked(each.centre for each in descents):
            if not any(by_centre[centre].near(other) for other in kept):
                kept.append(by_centre[centre])
        return kept

    def _hops(self, leader: Descent, few: bool) -> list[Descent]:
        """Descents into the valleys that no single step from the leader shows."""
        if self.rounds.used > _SHARE:
            return []
        problem, centre = self.problem, leader.centre
        # Far along each axis, for a parameter that has no effect where it stands.
        scans = [
            [problem.moved(centre, axis, factor * value) for factor in _FACTORS]
            + [problem.moved(centre, axis, value) for value in (each.small, each.large)]
            for axis, (value, each) in enumerate(zip(centre, problem.axes.values(), strict=True))
        ]
        landmarks = list(problem.landmarks(centre))
        self._score(point for group in scans + landmarks for point in group)
        scans += [self._plateau(centre, axis, scan) for axis, scan in enumerate(scans)]
        self._score(point for scan in scans for point in scan)
        best = self.ranked([centre, *(point for scan in scans for point in scan)])[:1]
        best += [point for group in landmarks for point in self.ranked(group)[:1]]
        hops = [Descent(problem, point) for point in dict.fromkeys(best) if point != centre]
        # A unit on one axis can move the best of the others by many, as a cap does a level.
        held = [
            Descent(problem, problem.moved(centre, axis, centre[axis] + move), axis)
            for axis in (leader.coarse if few and len(centre) > 1 else ())
            for move in (-problem.units[axis], problem.units[axis])
        ]
        self._descend(hops + held, merging=False)
        for each in held:
            each.renew()
        return self._descend(hops + held)

    def _plateau(self, centre: Point, axis: int, scan: list[Point]) -> list[Point]:
        """Close points at all scales of an axis, if ``scan`` shows it flat around the centre.

        A cap that never binds is such an axis, and its valley may be narrow and far away.
        """
        here = self.scores[centre]
        slack = self._precision * here.stake / 4
        others = (self.scores[point] for point in set(scan) - {centre} if point in self.scores)
        if sum(abs(each.loss - here.loss) <= slack for each in others) < _FLAT:
            return []
        each = list(self.problem.axes.values())[axis]
        sizes = [size for size in (abs(centre[axis]), each.small, each.large) if size]
        least, most = min(sizes, default=1.0) / 4, max(sizes, default=1.0) * 2
        count = min(math.ceil(math.log(most / least, _RUNG)) + 1, _MOST_RUNGS)
        sign = math.copysign(1.0, centre[axis])
        values = (float(f"{value:.{_DIGITS}g}") for value in np.geomspace(least, most, count))
        return [self.problem.moved(centre, axis, sign * value) for value in values]

    def _scatter(self, start: Point) -> Iterator[Point]:
        """Points at the start's own scale, and at all scales between that and the system's."""
        axes = list(self.problem.axes.values())
        count = min(_SCATTERED * len(axes), _MOST_SCATTERED) // 2
        rng = np.random.default_rng(self.rounds.seed())
        sizes = np.array([[abs(a.start) or a.small, a.small, a.large] for a in axes])
        least, most = np.log(sizes.min(axis=1) / 4), np.log(sizes.max(axis=1) * 2.5)
        signs = np.where(np.less(start, 0), -1.0, 1.0)
        low = np.maximum(self.problem.low, np.where(signs > 0, 0.0, -2.5 * sizes[:, 0]))
        high = np.minimum(self.problem.high, 2.5 * sizes[:, 0])
        # A range that the user gave is covered whole.
        given = self.problem.high - self.problem.low < 100 * sizes.max(axis=1)
        low, high = np.where(given, self.problem.low, low), np.where(given, self.problem.high, high)
        for shares in _latin_hypercube(rng, count, len(axes)):
            yield self.problem.snap(low + shares * (high - low), _DIGITS)
        for shares in _latin_hypercube(rng, count, len(axes)):
            yield self.problem.snap(np.exp(least + shares * (most - least)), _DIGITS)
        for factor in _FACTORS:
            yield self.problem.snap(factor * np.array(start))


def _latin_hypercube(rng: np.random.Generator, count: int, size: int) -> Any:
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + rng.random((count, size))) / count
