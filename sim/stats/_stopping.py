"""How long each stage of a run is.

A pilot sizes the run, and is thrown away if far longer replications are needed. The main stage
starts with enough replications for a steady variance, and adds more until it is precise: the
sequential rule of Chow and Robbins (1965), whose coverage holds from so large a first sample. A
longer run gets longer replications, with a warm-up that grows with them, so that any trace of the
start shrinks faster than the interval does. Lengths depend on the seed and on expected counts of
events, never on the clock or workers.

References
----------
Chow, Y. S. and Robbins, H. (1965). On the asymptotic theory of fixed-width sequential confidence
intervals for the mean. Annals of Mathematical Statistics 36, 457-462.
"""

import math
from dataclasses import dataclass, replace

from sim.stats._scales import Scales
from sim.stats._stage import FIRST_CHECKED, Check, Stage, Window

_FEWEST = 64  # replications of a main stage, at which the variance is good to about a fifth
_LEAST = 8  # replications of a stage that the budget cuts down
_COSTLY = 1e6  # events in the shortest replication, past which half as many are run
_WORTH_A_REPLICATION = 8_000  # events, below which much of the time goes on setting it up
_LONGEST_QUEUE = 2e7  # open orders, at 16 bytes each
_RARE_TIMES = 16  # that a stage covers the time in which rare values turn up
_MOST_FOR_RARE = 20_000  # replications, so that a short horizon cannot call for millions
_WARM_UP, _JITTER = 1 / 50, 1 / 100  # of a long horizon: they cost little, and grow with it
_BLUR = 1 / 20  # of the horizon, at most
_MOST_WARMING = 0.7  # of a replication that the budget cuts down
_PILOT = 3 / 4  # of a main stage's replications, so that no run ends on its first variance
_FACTOR_STEPS = 32  # to a doubling: growth is rounded up, so that rounding cannot part two engines
_LEAST_FACTOR, _MOST_FACTOR = 0.01, 1e9
# A stage is added to, and not replaced by one of longer replications, up to this growth: where its
# replications are long already (that many shortest horizons), and where they are short.
_KEPT_LONG, _KEPT_SHORT, _LONG_ALREADY = 32, 4, 4
_DISTANT = 2  # a growth past which the goal is placed only roughly
_SHORT_OF, _PAST = 0.75, 1.02  # the aim, as a share of a distant goal and of a near one
_LEAST_ADDED = 1.06  # so that a run does not creep up on its goal
_PAST_AT_ONCE, _LEAST_REDONE = 1.3, 1.5  # the same two, for a stage that must be run afresh
_LONGEST_STEP = 1000  # the most by which one stage outgrows the last
_LEFT_TO_ADD = 24  # the most growth that a fresh stage leaves to added replications
_MOST_ADDED = 4  # the same for a look: controls come into use with length, and cut what is needed

# The steady-state check.
_CHECKING = 32  # replications that give its tests their power
_CHECKED_PERIODS, _CHECKED_CALENDARS = 20, 8  # the least that a checked replication measures
_TWINS = 1 / 2  # of a checked stage's work, set aside for twins from other starts
_CUT_EVENTS, _CUT_SHARE = 1500, 0.05  # what a cut costs, and the share of the work to spend on them
_TRIAL_SHARE = 1 / 4  # of a run's work, for a trial in its stead
_STAGES = 1000  # numbers set aside for the stages of each warm-up, so that no stream is used twice
_TRIALS = 2**30  # added to a stage's number for its trial's
_LONG = 8  # shortest horizons, past which twins are cheaper in a trial than in the stage itself
_GLANCE = 1 / 4  # of a stage's replications, in which a stark drift already shows
# A test loses sight of a faint drift long before it is gone. So after one, the warm-up grows by
# more, the drift must be gone earlier in it, and a replication measures longer.
_LENGTHENING, _STARK_LENGTHENING = 4, 2
_EARLY, _STARK_EARLY = 1 / 8, 1 / 2  # of the warm-up
_MEASURED, _STARK_MEASURED = 3, 1  # warm-ups


@dataclass(frozen=True)
class Schedule:
    """What the user fixed, what the system needs, and what a run's events cost."""

    scales: Scales
    horizon: float | None
    replications: int | None
    warmup: float | None
    work_rate: float
    least_work: float  # charged for a replication, however short
    repeat: float = 0.0  # a deterministic system's exact period
    checking: bool = False  # whether the steady state is to be checked
    lengthenings: int = 0
    faint: bool = False  # whether the drift that lengthened the warm-up could hide in the noise

    def work(self, stage: Stage) -> float:
        return stage.replications * max(self.work_rate * stage.length, self.least_work)

    @property
    def doubtful(self) -> bool:
        """Whether the description alone cannot vouch for the warm-up."""
        short = self.warmup is not None and self.warmup < self.scales.settle
        return self.checking and (self.scales.guessed or short)

    def may_lengthen(self, stage: Stage) -> bool:
        return self.warmup is None or stage.warmup < self.warmup

    @property
    def _fewest(self) -> int:
        shortest = self.horizon or self.scales.horizon
        events = (shortest + self.scales.settle * bool(self.lengthenings)) * self.work_rate
        fewest = _FEWEST // 2 if events > _COSTLY else _FEWEST
        return max(fewest, min(int(_RARE_TIMES * self.scales.rare / shortest), _MOST_FOR_RARE))

    def _stage(self, number: int, replications: int, horizon: float) -> Stage:
        if self.horizon is None and self.repeat:
            horizon = math.ceil(horizon / self.repeat) * self.repeat
        warmup = max(self.scales.settle, _WARM_UP * horizon) if self.warmup is None else self.warmup
        exact = self.warmup is not None and self.horizon is not None
        jitter = 0.0 if exact else max(self.scales.jitter, _JITTER * horizon)
        blur = 0.0 if self.horizon or self.repeat else min(jitter / 2, _BLUR * horizon)
        return self._checked(Stage(number, replications, warmup, jitter, horizon, blur=blur))

    def _shortest_checked(self, warmup: float) -> float:
        scales = self.scales
        return max(_CHECKED_PERIODS * scales.period, _CHECKED_CALENDARS * scales.calendar, warmup)

    def _checked(self, stage: Stage) -> Stage:
        """``stage`` with the cuts for the check, if it is long enough to show anything."""
        long = stage.horizon >= self._shortest_checked(stage.warmup)
        if not (self.checking and long and stage.replications >= _LEAST):
            return replace(stage, check=None)
        windows, first = Window.OPENING.value, FIRST_CHECKED // 4
        if self.doubtful:
            windows, first = Window.WARM_UP + self.may_lengthen(stage), FIRST_CHECKED
        cost = (windows - 1) * _CUT_EVENTS / (_CUT_SHARE * self.work_rate * stage.length)
        suspect = self.lengthenings or windows == Window.WARM_UP
        early = _EARLY if self.faint else _STARK_EARLY
        calendar = 0.0 if stage.jitter else self.scales.calendar
        every = 1 if suspect else math.ceil(cost)
        return replace(stage, check=Check(windows, every, early, calendar, first))

    def opening(self, budget: float) -> tuple[Stage, bool]:
        """The first stage, and whether it is a pilot."""
        horizon, number = self.horizon or self.scales.horizon, _STAGES * self.lengthenings
        main = self._stage(number, self.replications or self._fewest, horizon)
        count = max(int(_PILOT * self._fewest), _CHECKING * self.doubtful)  # so it needs no trial
        pilot = self._stage(number, count, horizon)
        fixed = self.horizon and self.replications
        if fixed or self.work(pilot) + self.work(main) > budget or self._overflows(main):
            if not fixed and self.work(main) < budget:
                main = self._sized(number, main.replications * horizon * budget / self.work(main))
            return self.within(main, budget), False
        return pilot, True

    def trial(self, stage: Stage, budget: float) -> Stage | None:
        """A run for the check alone, where ``stage`` is too small or too dear for it."""
        scales, alone = self.scales, stage.check is None or stage.replications < _CHECKING
        if not (
            self.doubtful and stage.trusted and (alone or stage.horizon > _LONG * scales.horizon)
        ):
            return None
        events = _TRIAL_SHARE * self.work(stage) * alone
        warmup = scales.settle if self.warmup is None else min(self.warmup, scales.settle)
        horizon = min(stage.horizon, events / _CHECKING / self.work_rate)
        horizon = max(horizon, self._shortest_checked(_MEASURED * warmup))
        jitter = max(scales.jitter, _JITTER * horizon) if stage.jitter else 0.0
        trial = Stage(_TRIALS + stage.number, _CHECKING, warmup, jitter, horizon, trial=True)
        count = max(_CHECKING, int(_CHECKING * events / self.work(trial)))
        trial = self._checked(replace(trial, replications=count))
        return trial if self.work(trial) <= budget else None

    def glance(self, stage: Stage) -> Stage | None:
        """The first few replications, where a stark drift is likely to be there still."""
        count = max(int(_GLANCE * min(stage.replications, _FEWEST)), _LEAST)
        likely = self.lengthenings and not self.faint and stage.check
        return replace(stage, replications=count) if likely and count < stage.replications else None

    def lengthened(
        self, stage: Stage, until: float, stark: bool, budget: float
    ) -> "Schedule | None":
        """A schedule that warms up past ``until``, or for as long as the budget allows."""
        lead_in = stage.warmup + stage.jitter
        least = lead_in * (_STARK_LENGTHENING if stark else _LENGTHENING)
        warmup = min(max(least, until), self.warmup or math.inf)
        while self.may_lengthen(stage) and (warmup >= 2 * lead_in or warmup == self.warmup):
            scales = self.scales.settling(
                warmup, warmup * (_STARK_MEASURED if stark else _MEASURED)
            )
            longer = replace(
                self, scales=scales, lengthenings=self.lengthenings + 1, faint=not stark
            )
            count = self.replications or longer._fewest
            first = longer._stage(0, count, self.horizon or scales.horizon)
            trial = longer.trial(first, math.inf)
            if self.work(first) + self.work(trial or first) * (_TWINS + bool(trial)) <= budget:
                return None if self._overflows(first) else longer
            warmup /= math.sqrt(2)
        return None

    def _sized(self, number: int, measured: float) -> Stage:
        if self.horizon:
            return self._stage(
                number, max(self._fewest, int(measured / self.horizon)), self.horizon
            )
        count = self.replications or self._fewest
        return self._stage(number, count, max(measured / count, self.scales.horizon))

    def following(
        self, stage: Stage, factor: float, pilot: bool, budget: float, most: float
    ) -> Stage | None:
        """What a sample that must grow by ``factor`` needs: more of ``stage``, or a fresh one.

        Once it has grown by ``most``, it may need far less than it seems to now.
        """
        endless = factor == math.inf
        doublings = math.log2(min(max(factor, _LEAST_FACTOR), _MOST_FACTOR))
        factor = 2 ** (math.ceil(_FACTOR_STEPS * doublings) / _FACTOR_STEPS)
        afford = budget / self.work(stage)
        shortest = max(_LONG_ALREADY * self.scales.horizon, _WORTH_A_REPLICATION / self.work_rate)
        kept = _KEPT_LONG if stage.horizon >= shortest else _KEPT_SHORT
        adding = self.horizon or min(factor, afford) <= kept
        if adding and not self.replications:
            # Stop short of a distant goal: the next look will place it better.
            growth = max(_PAST * factor, _LEAST_ADDED)
            if factor > _DISTANT:
                growth = max(_SHORT_OF * factor, _DISTANT)
            growth = growth if endless else min(growth, most, max(_MOST_ADDED, math.sqrt(growth)))
            more = int(stage.replications * min(growth - 1, afford))
            more = max(more, self._fewest - stage.replications) if pilot else more
            return replace(stage, replications=stage.replications + more) if more > 0 else None
        if not pilot and afford < _LEAST_REDONE:
            return None
        if self.replications:  # which cannot be added to, so aim past the goal
            factor = max(_PAST_AT_ONCE * factor, 0.0 if pilot else _LEAST_REDONE)
        else:  # aim low: what is run past the goal is wasted, and controls gain with length
            low = min(factor / _DISTANT, math.sqrt(_DISTANT * factor))
            factor = min(max(low, factor / _LEFT_TO_ADD), _LONGEST_STEP)
        measured = stage.replications * stage.horizon * min(factor, afford)
        return replace(self.within(self._sized(stage.number + 1, measured), budget), trimmed=False)

    def _overflows(self, stage: Stage) -> bool:
        return min(self.scales.queued, self.scales.action_rate * stage.length) > _LONGEST_QUEUE

    def within(self, stage: Stage, budget: float) -> Stage:
        """``stage`` cut down to the budget: in number first, then in horizon, then in warm-up."""
        each = self.work(stage) / stage.replications
        if self.work(stage) <= budget and not self._overflows(stage):
            return stage
        count = min(stage.replications, max(int(budget / each), _LEAST))
        length = min(stage.length, budget / count / self.work_rate)
        if self._overflows(stage):
            length = min(length, _LONGEST_QUEUE / self.scales.action_rate)
        lead_in = stage.warmup + stage.jitter
        if self.warmup is None:
            needed = self.scales.settle + self.scales.jitter
            lead_in = min(lead_in, max(needed, (_WARM_UP + _JITTER) * length))
        kept = min(lead_in, length * _MOST_WARMING)
        share = kept / (stage.warmup + stage.jitter or 1.0)
        horizon = min(stage.horizon, length - kept)
        finite = not stage.jitter and horizon < stage.horizon * (1 - 1e-9)  # another question
        trusted = kept >= lead_in / 2 and not finite
        warmup, jitter = stage.warmup * share, stage.jitter * share
        blur = min(stage.blur, _BLUR * horizon)
        cut = Stage(stage.number, count, warmup, jitter, horizon, trusted, True, blur=blur)
        return self._checked(cut)
