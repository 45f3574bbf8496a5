"""A race between spans, each with its own ladder of reorder points.

A round runs every ladder on one fresh path. A span drops out once neither it nor the untried
spans beside it can beat the leader by more than the tolerance. Gaps beside the others are halved,
and rounds grow longer while noise is what keeps spans in. Every span is judged on its own, so
several local optima can be followed at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from experiments._comparison._paired import unseen
from experiments._metrics import loss_sign
from experiments._search._goal import Goal
from experiments._search._ladders._ladder import Ladder, Reading, Rungs, noise, read
from experiments._search._ladders._space import Space
from experiments._search._rounds import Round
from sim.model import Floats, StandardPolicy
from sim.runs import Sample

_MOST_SPANS = 24
_MOST_ROUNDS = 60
_HOPELESS = 14  # rounds without meeting the target, by when the ladders have doubled as often
_GROWTH = 4.0  # of a round's length, which halves its noise
_FOR_A_LEVEL, _FOR_A_SPAN = 0.5, 0.8  # of the precision: each choice can lose a little
_TAIL = 0.023  # beyond two standard errors


@dataclass
class Race:
    goal: Goal
    space: Space
    ladders: dict[int, Ladder]
    size: float = 20_000  # events in the next round
    winner: StandardPolicy | None = None
    settled: bool = False
    regret: float | None = None
    best_service: dict[str, float] = field(default_factory=dict)
    tried: set[StandardPolicy] = field(default_factory=set)
    unstable: dict[StandardPolicy, None] = field(default_factory=dict)
    untrusted: dict[StandardPolicy, None] = field(default_factory=dict)
    # For every span tried so far: how far it was surely behind the leader, when last run.
    _behind: dict[int, float] = field(default_factory=dict)

    def run(self, simulate: Callable[[list[StandardPolicy], float], Round | None]) -> None:
        """``simulate`` runs policies for so many events, or gives None out of budget."""
        for count in range(_MOST_ROUNDS):
            levels = {span: self.space.levels(each, span) for span, each in self.ladders.items()}
            policies = [self.space.policy(n, span) for span in levels for n in levels[span]]
            outcome = simulate(policies, self.size)
            if outcome is None:
                return
            sample, self.size = outcome
            self.tried.update(policies)
            for place, policy in enumerate(policies):  # the longest run has the last word
                self.unstable.pop(policy, None), self.untrusted.pop(policy, None)
                if not sample.trusted_for(place):
                    (self.unstable if sample.unstable(place) else self.untrusted)[policy] = None
            self._judge(sample, levels)
            if self.settled or (self.winner is None and count >= _HOPELESS):
                return

    def _measured(self, sample: Sample, levels: dict[int, list[int]]) -> dict[int, Rungs]:
        means, errors, _ = sample.linearised(self.goal.objective)
        surplus = np.full_like(means, np.inf)
        slips, doubt = np.zeros_like(errors), np.zeros_like(means)
        for name, target in self.goal.targets.items():
            service, service_errors, _ = sample.linearised(name)
            self.best_service[name] = max(self.best_service.get(name, 0.0), float(service.max()))
            own = (service - target + 1e-9) / (1 - target)  # met but for rounding is met
            own_doubt = noise(service_errors) + unseen(sample, name, _TAIL)[0]
            tighter = own < surplus
            slips = np.where(tighter, service_errors / (1 - target), slips)
            doubt = np.where(tighter, own_doubt / (1 - target), doubt)
            surplus = np.minimum(own, surplus)
        surplus[[sample.unstable(place) for place in range(len(means))]] = -1.0
        sign = loss_sign(self.goal.objective)
        columns = (sign * means, sign * errors, surplus, slips, doubt)
        places = np.split(np.arange(len(means)), np.cumsum([*map(len, levels.values())])[:-1])
        return {
            span: Rungs(levels[span], *(column[..., at] for column in columns))
            for span, at in zip(levels, places, strict=True)
        }

    def _stake(self, sample: Sample, measured: dict[int, Rungs]) -> tuple[float, float]:
        """The loss of which the precision is a share, and the least size of an order."""
        loss = np.concatenate([rungs.loss for rungs in measured.values()])
        surplus = np.concatenate([rungs.surplus for rungs in measured.values()])
        best = int(np.lexsort((loss, -np.minimum(surplus, 0)))[0])
        means = {name: each.mean for name, each in sample.estimates(0.95, best).items()}
        return self.goal.stake(means), means.get("order_size", 0.0) / self.space.unit

    def _judge(self, sample: Sample, levels: dict[int, list[int]]) -> None:
        measured = self._measured(sample, levels)
        stake, order_size = self._stake(sample, measured)
        tolerance = _FOR_A_LEVEL * self.goal.precision * stake
        allowed = _FOR_A_SPAN * self.goal.precision * stake
        slope = 2 * stake / max(order_size, 1.0)
        readings = {
            span: read(rungs, lowest=self.space.lowest, tolerance=tolerance, slope=slope)
            for span, rungs in measured.items()
        }
        lead = min(readings, key=lambda span: readings[span].ceiling)
        leader = readings[lead]
        if leader.safe is not None:
            self.winner = self.space.policy(leader.safe, lead)
        apart = {span: float(noise(each.errors - leader.errors)) for span, each in readings.items()}
        if math.isfinite(leader.ceiling):
            for span, each in readings.items():
                self._behind[span] = each.value - each.slack - apart[span] - leader.ceiling
        else:
            self._behind |= dict.fromkeys(readings, 0.0)

        following: dict[int, Ladder] = {}
        for span, reading in sorted(readings.items(), key=lambda item: item[1].ceiling):
            if span == lead or reading.floor - apart[span] < leader.ceiling - allowed:
                following[span] = reading.following
            if not math.isfinite(reading.slack + leader.ceiling):
                continue
            for other, dip in self._gaps(span, span == lead, stake, order_size):
                if self._behind[span] - dip < -allowed:
                    following[span] = reading.following
                    # Where doubt is all that keeps the span in, a better reading comes first.
                    promise = leader.ceiling - leader.slack - reading.value + dip
                    doubt = apart[span] + reading.slack
                    if promise > doubt / 2 or doubt < allowed:
                        middle = (span + other) // 2
                        ladder = _between(reading, readings.get(other))
                        if batches := self.space.brink(reading.following, span):
                            ladder = Ladder(batches * middle - 1, ladder.step)
                        following.setdefault(middle, ladder)
        following = dict(list(following.items())[:_MOST_SPANS])

        unsure = leader.safe_loss - leader.floor
        # A span that has dropped out may be better by as much as is allowed.
        floor = min(each.floor - apart[span] for span, each in readings.items())
        regret = float(max(leader.safe_loss - floor, allowed))
        self.regret = regret if math.isfinite(regret) else None
        trusted = sample.stage.trusted and self.winner not in self.untrusted
        if list(following) == [lead] and unsure <= allowed and trusted:
            # Shortages or waste that have hardly been seen yet could still undo the winner.
            hidden = np.maximum(*unseen(sample, self.goal.objective, _TAIL))
            self.settled = bool(hidden.min() <= 2 * tolerance)
        doubts = {s: max(apart[s], _spread(rungs.loss_errors)) for s, rungs in measured.items()}
        self.size *= self._growth(following, doubts, readings, allowed)
        self.ladders = following

    def _gaps(
        self, span: int, leading: bool, stake: float, order_size: float
    ) -> list[tuple[int, float]]:
        """The tried spans on each side with room between, and how far the loss may dip there."""
        below = max((s for s in self._behind if s < span), default=self.space.least_span - 2)
        above = min((s for s in self._behind if s > span), default=3 * span + 2)
        sides = [
            other
            for other in (below, above)
            if abs(other - span) > 1
            and self.space.least_span <= (span + other) // 2 <= self.space.most_span
        ]
        # A kink, as at the span that just outlasts a shelf life, shows in a steep neighbour.
        steep = (
            max((self._behind.get(other, 0.0) for other in sides), default=0.0) if leading else 0
        )
        # The economic order quantity's cost dips by an eighth of the squared relative gap.
        widths = [abs(other - span) / max(other, span, order_size) for other in sides]
        return [
            (o, max(stake * w**2 / 4, min(steep / 4, stake * w)))
            for o, w in zip(sides, widths, strict=True)
        ]

    def _growth(
        self,
        following: dict[int, Ladder],
        doubts: dict[int, float],
        readings: dict[int, Reading],
        allowed: float,
    ) -> float:
        """A longer round helps only where noise, not a coarse ladder, is the larger doubt."""
        reshaped = any(
            span not in self.ladders
            or ladder.step != self.ladders[span].step
            or ladder.reach > self.ladders[span].reach
            for span, ladder in following.items()
        )
        if not reshaped:
            return _GROWTH
        noisy = bool(self.goal.targets) or any(
            doubts[span] > max(allowed, readings[span].slack)
            for span in following.keys() & readings.keys()
        )
        return math.sqrt(_GROWTH) if noisy and self.winner is not None else 1.0


def _spread(errors: Floats) -> float:
    return float(noise(np.diff(errors, axis=1)).min())


def _between(reading: Reading, other: Reading | None) -> Ladder:
    ours, theirs = reading.following, (other or reading).following
    step = max(ours.step, abs(ours.centre - theirs.centre) // 4)
    reach = max(ours.reach, theirs.reach, 1 if other else 2)
    return Ladder((ours.centre + theirs.centre) // 2, step, reach)
