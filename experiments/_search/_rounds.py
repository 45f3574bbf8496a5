"""The runs of one search, each on a fresh seed, within one budget of events and of time."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import sim
from experiments._search._goal import Goal
from experiments._variants import Model, runner
from sim.model import Positive, checked, word
from sim.runs import Sample, default_budget

Round = tuple[Sample, float]  # and the events that it was allowed

_LONGER = 3  # times the events, where a run was too short for the system's time scales
_WIDE_FIELD = 10  # candidates, past which a round still has others ahead of it
_OF_A_NARROW, _OF_A_WIDE = 0.7, 0.25  # the share of what is left that one round may take
_FEWEST = 16  # replications, below which a round's errors are themselves too noisy
_FOR_THE_REPORT = 0.15  # of the events
_TIME_TO_SEARCH = 0.8  # of the seconds
_MOST_GAIN = 4  # policies that a many-policy kernel is taken to run for the cost of one
_MOST_EXCESS = 30  # times the events foreseen, past which a screened candidate is given up


class Rounds:
    """``options`` are those of `sim.simulate`, and ``advance`` is called after each run."""

    def __init__(
        self,
        seed: int,
        options: dict[str, Any],
        max_demands: object,
        max_seconds: object,
        advance: Callable[[], None],
    ) -> None:
        self.demands = 0
        self.exhausted = False  # whether a round was more than the budget allowed
        self._options, self._advance = options, advance
        self._seeds = np.random.default_rng(seed)
        given = checked("max_demands", max_demands, Positive | None)
        # The default budget stands for work, so it charges for each policy on a path.
        self._by_policy = given is None
        self._given, self._longest = given, 0.0
        self._spent = 0.0
        self._engine = word(options["engine"])
        self._seconds = checked("max_seconds", max_seconds, Positive | None) or math.inf
        self._started = time.monotonic()

    @property
    def _budget(self) -> float:
        return float(
            self._given or default_budget("simpy" if self._engine == "simpy" else "compiled")
        )

    @property
    def _left(self) -> float:
        return (1 - _FOR_THE_REPORT) * self._budget - self._spent

    @property
    def used(self) -> float:
        """The share of the search's events or seconds that is gone, whichever is more."""
        passed = (time.monotonic() - self._started) / (_TIME_TO_SEARCH * self._seconds)
        return max(self._spent / ((1 - _FOR_THE_REPORT) * self._budget), passed)

    def affordable(self, runs: int, candidates: int) -> float:
        """The events in each of so many runs, of so many candidates, that the budget allows."""
        return self._left / runs / (candidates if self._by_policy else 1)

    def seed(self) -> int:
        return int(self._seeds.integers(2**48))

    def _limits(self, events: float, share: float = _TIME_TO_SEARCH) -> dict[str, Any]:
        """The options of a run that may last until ``share`` of the time allowed has passed."""
        seconds = share * self._seconds - (time.monotonic() - self._started)
        return self._options | {
            "max_demands": events,
            "max_seconds": max(seconds, 1e-3) if seconds < math.inf else None,
        }

    def _charge(self, sample: Sample, events: float, count: int) -> None:
        passes = max(sample.job.passes, count / _MOST_GAIN)
        self._spent += events * (passes if self._by_policy else 1)
        self._engine = sample.engine
        self.demands += sample.demands
        self._advance()

    def _run(self, variants: Sequence[Model], events: float) -> Sample:
        options = self._limits(events) | {"seed": self.seed(), "lengthen": False}
        sample = runner(variants, **options).run(lambda sample: math.inf)
        self._charge(sample, events, len(variants))
        return sample

    def pilot(self, variant: Model, events: float, most: float) -> Round:
        """A run that is long enough for the variant's time scales, if ``most`` events allow."""
        while True:
            sample = self._run([variant], events := min(events, most))
            if _sound(sample, _FEWEST // 2) or events == most or sample.timed_out:
                return sample, events
            events *= _LONGER

    def sample(self, variants: Sequence[Model], events: float) -> Round | None:
        """A round of that many events, or of more if the system is too slow to judge by them."""
        while True:
            share = _OF_A_NARROW if len(variants) <= _WIDE_FIELD else _OF_A_WIDE
            most = share * self.affordable(1, len(variants))
            events = min(events, most)
            if events <= self._longest / 2:
                break
            sample = self._run(variants, events)
            untrusted = events == most and not sample.stage.trusted
            if untrusted or (sample.timed_out and self._longest):
                break
            if _sound(sample) or events == most or sample.timed_out:
                self._longest = max(self._longest, events)
                return sample, events
            events *= _LONGER
        self.exhausted = True
        return None

    def screen(self, variants: Sequence[Model], events: float, **path: Any) -> Sample:
        """An unchecked run on a ``path`` of fixed seed and length, of about that many events."""
        options = self._limits(_MOST_EXCESS * events) | {
            "variance_reduction": False,
            "check": False,
        }
        sample = runner(variants, **options | path).run(lambda sample: 0.0)
        self._charge(sample, events, len(variants))
        return sample

    def final(self, model: Model, goal: Goal) -> sim.Result:
        """The winner's report, from random numbers that had no part in choosing it."""
        limits = self._limits(_FOR_THE_REPORT * self._budget, 1.0)
        limits["seed"] = self.seed()
        result = sim.simulate(model, precision=goal.precision, confidence=goal.confidence, **limits)
        self.demands += result.demands
        return result


def _sound(sample: Sample, fewest: int = _FEWEST) -> bool:
    return sample.stage.trusted and (len(sample.rows) >= fewest or sample.stage.exact)
