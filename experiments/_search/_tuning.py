"""Any policy's best parameters: screen for valleys on a short path, then race them on fresh ones.

Each round of the race runs the polls of the descents that are left, on common random numbers and
under the check of the steady state. Rounds grow while noise is what keeps the answer open. The
race ends when no point polled can beat the leader by more than the precision, by simultaneous
bounds on the paired differences (multiple comparisons with the best).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from scipy.special import stdtrit

from experiments._search._descent import Descent, Scores
from experiments._search._goal import SURE, Goal, Score
from experiments._search._problem import Point, Problem
from experiments._search._rounds import Rounds
from experiments._search._screening import Screening, scored
from experiments._variants import Model
from sim.model import ModelError

_MOST_ROUNDS = 40
_HOPELESS = 6  # rounds in which nothing met the targets, or came any nearer
_MOST_DESCENTS = 3
_MOST_RIVALS = 8  # single points that screening could not tell from the best
_FAR_BEHIND = 0.02  # of the loss: what a short path can get wrong beyond its own errors
_BEATEN = 3.0  # times what is allowed: a point so far behind for sure is not run again
_FIRST_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 3.0, 2.0, 6.0


class _OutOfBudgetError(Exception):
    pass


@dataclass
class Tuning:
    """After `run`, ``finalists`` surely meet the targets, and the first is the winner."""

    problem: Problem
    goal: Goal
    rounds: Rounds
    finalists: list[Point] = field(default_factory=list)
    nearest: Score | None = None  # to meeting the targets
    settled: bool = False
    regret: float | None = None
    tried: set[Point] = field(default_factory=set)
    failed: dict[Point, ModelError] = field(default_factory=dict)  # beside a contender
    _failures: dict[Point, ModelError] = field(default_factory=dict)
    unstable: dict[Point, None] = field(default_factory=dict)
    untrusted: dict[Point, None] = field(default_factory=dict)
    _events: float = 0.0
    _degrees: int = 1

    def run(self, starts: Sequence[Point]) -> None:
        screening = Screening(self.problem, self.goal, self.rounds)
        descents = screening.run(starts)
        self.tried, self._failures = screening.tried, screening.failed
        self.unstable = screening.unstable
        if not descents:
            return
        scores = screening.scores
        self.nearest = leader = scores[descents[0].centre]
        reach = leader.loss + _FAR_BEHIND * leader.stake
        close = [
            point
            for point in screening.ranked()
            if scores[point].rank <= (leader.rank[0], reach + scores[point].noise(leader))
        ]
        self.finalists = close[:_MOST_RIVALS] if leader.feasible else []
        contending = [each for each in descents if each.centre in close]
        descents = contending[:_MOST_DESCENTS] or descents[:1]
        for each in descents:
            each.renew()
        self._events = _FIRST_GROWTH * screening.events
        try:
            self._race(descents, close[:_MOST_RIVALS])
        except _OutOfBudgetError:
            return

    def _measure(self, models: list[Model]) -> list[Score | None]:
        outcome = self.rounds.sample(models, self._events)
        if outcome is None:
            raise _OutOfBudgetError
        sample, self._events = outcome
        self._degrees = sample.linearised(self.goal.objective)[2]
        return self.goal.scores(sample, checked=True)

    def _round(self, points: list[Point]) -> dict[Point, Score]:
        failures = len(self._failures)
        found = scored(self.problem, dict.fromkeys(points), self._measure, self._failures)
        if len(self._failures) > failures:  # the parts met different paths
            return self._round(points)
        self.failed = {point: self._failures[point] for point in points if point in self._failures}
        self.tried.update(found)
        for point, score in found.items():  # the longest run has the last word
            self.unstable.pop(point, None), self.untrusted.pop(point, None)
            if score is None or not score.trusted:
                (self.untrusted if score else self.unstable)[point] = None
        return {point: score for point, score in found.items() if score}

    def _race(self, descents: list[Descent], rivals: list[Point]) -> None:
        stalled, conceded, beaten = 0, 0.0, set[Point]()
        for _ in range(_MOST_ROUNDS):
            polled = [point for each in descents for point in each.poll()]
            for each in descents:  # what lies between the points is judged from all of them
                beaten -= set(each.poll()) if each.fine.any() else {each.centre}
            scores = self._round([point for point in polled + rivals if point not in beaten])
            ranked = sorted(scores, key=lambda point: scores[point].rank)
            self.finalists = [point for point in ranked if scores[point].feasible] or [
                point for point in self.finalists if point not in self.unstable
            ]
            steps = {each: each.steps for each in descents}
            for each in descents:
                each.update(scores, self.goal.precision)
            if ranked and ranked[0] not in polled:
                descents.append(Descent(self.problem, ranked[0]))
            descents = [each for each in descents if each.centre in scores]
            if not descents or not scores[ranked[0]].feasible:
                stalled += all(each.resting for each in descents)
                if not descents or stalled >= _HOPELESS:
                    return
                self.nearest = scores[ranked[0]]
                hopeful = any(score.possible for score in scores.values())
                self._events *= _LEAST_GROWTH if hopeful else 1.0
                continue

            leader = scores[ranked[0]]
            allowed = self.goal.precision * leader.stake
            bounds = self._bounds(leader, scores)
            if not self.goal.targets and leader.trusted:  # the edge of a target needs all points
                beaten.update(p for p, bound in bounds.items() if bound < -_BEATEN * allowed)
                # Values that act alike, as a cap that never binds, need only one run among them.
                beaten.update(b for a, b in pairwise(ranked) if scores[a].loss == scores[b].loss)
            descents.sort(key=lambda each: scores[each.centre].rank)
            first, *others = descents
            descents = [first]
            for each in others:
                hope = max(bounds.get(point, -math.inf) for point in [each.centre, *each.poll()])
                hope += 0.0 if each.resting else 2 * each.gain
                if hope <= allowed / 2:
                    conceded = max(conceded, hope)
                elif not any(map(each.near, descents)):
                    descents.append(each)
            rivals = [
                p for p in sorted(bounds, key=bounds.__getitem__)[::-1] if bounds[p] > allowed / 2
            ]
            rivals = rivals[:_MOST_RIVALS]
            doubt = max(max(bounds.values()), leader.unseen / 2)
            regret = max(doubt, first.hidden, conceded)
            # Gains below half of what is allowed are not pursued, so they cannot be ruled out.
            self.regret = max(regret, allowed / 2) if math.isfinite(regret) else None
            resting = all(each.resting for each in descents)
            if resting and regret <= allowed and leader.trusted:
                self.settled = True
                return
            # A longer round is no help to a descent that still moves, or that needs finer steps.
            refining = first not in steps or (first.steps < steps[first]).any()
            doubt = doubt if refining else regret
            moving = first.gain > max(2 * allowed, regret)
            if not moving and (doubt > allowed or not leader.trusted):
                growth = 1.5 * min(doubt / allowed, _MOST_GROWTH) ** 2 if allowed else math.inf
                self._events *= min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)

    def _bounds(self, leader: Score, scores: Scores) -> dict[Point, float]:
        """By how much each point that may meet the targets can beat the leader, all at once."""
        tail = (1 - self.goal.confidence) / max(len(scores) - 1, 1)
        width = -float(stdtrit(self._degrees, tail)) / SURE
        return {
            point: leader.loss - score.loss + width * score.noise(leader)
            for point, score in scores.items()
            if score.possible
        }
