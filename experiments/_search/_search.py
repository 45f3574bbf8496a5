"""The best policy by simulation, for systems that no formula solves."""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import sim
from experiments._records import FORMAT, label, plain
from experiments._search._race import Goal, Race, Round
from experiments._search._space import check_bounded, first_ladders, starting_policy
from experiments._trials import progress_bar
from sim import Result
from sim.model import (
    FixedQuantity,
    MinMax,
    ModelError,
    Positive,
    Recorded,
    StandardPolicy,
    System,
    as_policy,
    checked,
    flows,
    within,
)
from sim.runs import Confidence, Runner, check_engine, check_seed, check_system, default_budget

_FEWEST = 16  # replications, below which a round's errors are themselves too noisy


@dataclass(frozen=True, eq=False)
class Search:
    """The ``policy`` found, and its ``result`` on random numbers that had no part in the choice.

    ``start_method`` says where ``start`` came from, and ``candidates`` counts the policies run.
    ``precise`` is False when the search ended before it had settled.
    """

    system: System
    policy: StandardPolicy
    result: Result
    objective: str
    targets: Mapping[str, float]
    start: StandardPolicy
    start_method: str
    candidates: int
    precise: bool
    seed: int
    engine: str
    demands: int
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The winner's metrics."""
        return self.result.to_frame()

    def to_dict(self) -> dict[str, Any]:
        facts = {name: plain(value) for name, value in vars(self).items() if name != "result"}
        return {"format": FORMAT, **facts, "result": self.result.to_dict()}

    def _repr_html_(self) -> str:
        from experiments.report._page import fragment
        from experiments.report._policies import search_summary

        return fragment(search_summary(self))

    def __repr__(self) -> str:
        return f"Search: {label(self.policy)}, {self.objective} {self.result[self.objective]}"


def search(
    system: System,
    *,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
    start: StandardPolicy | Mapping[str, Any] | None = None,
    seed: int | None = None,
    precision: float = 0.002,
    confidence: float = 0.95,
    horizon: float | None = None,
    warmup: float | None = None,
    engine: str = "auto",
    variance_reduction: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    max_demands: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Search:
    """Find the levels of least cost (or most profit, given a price), under any service target.

    The kind and review period are those of ``start`` or of the system's policy, and min-max where
    there is neither. Without ``start`` the search begins at the optimum of the nearest solvable
    system. It ends when no rival can be better by more than about ``precision``, as a share of
    the cost, and the winner surely meets the target. Whole-unit demand gets whole levels.

    >>> system = sim.load("examples/constant_plus_jumps.toml").replace(shelf_life=2)
    >>> found = search(system, seed=1, precision=0.02)
    >>> found.start_method
    'the exact optimum with no shelf life'
    """
    system = check_system(system)
    given = {"fill_rate": fill_rate, "ready_rate": ready_rate}
    targets = {k: checked(k, v, Confidence) for k, v in given.items() if v is not None}
    objective = "profit" if system.costs.price else "cost"
    goal = Goal(objective, targets, checked("precision", precision, Confidence))
    confidence = checked("confidence", confidence, Confidence)
    seed, notes = check_seed(seed), list[str]()
    first, method = _start(system, start, targets, notes)
    race = Race(goal, *first_ladders(system, first, targeted=bool(targets)))
    options = {
        "horizon": horizon,
        "warmup": warmup,
        "engine": check_engine(engine, system, [first]),
        "variance_reduction": variance_reduction,
        "workers": workers,
        "executor": executor,
        "progress": False,
    }
    with progress_bar("Searching", None, progress) as advance:
        rounds = _Rounds(system, seed, options, max_demands, max_seconds, advance)
        race.run(rounds.sample)
        if race.winner is None and race.tried:
            name = min(targets, key=lambda name: race.best_service[name] - targets[name])
            raise ModelError(
                f"no {first.kind} policy was found that surely reaches {targets[name]:g}; "
                f"the most seen was {race.best_service[name]:.4g}",
                name,
            )
        winner = race.winner or race.space.nearest(first)  # if no round could be afforded
        result = rounds.final(winner, goal.precision, confidence)
        if not targets and _loses_to_no_stock(system, result):
            if system.shortage != "lost":
                problem = "is zero, and it pays best never to order: no optimum"
                raise ModelError(problem, "costs.backorder")
            unbroken = winner.review_period is None and flows(system.demand)
            if isinstance(winner, FixedQuantity) or unbroken:
                notes.append("It would pay better never to order than to follow this policy.")
            else:
                winner = race.space.policy(0, 0)
                result = rounds.final(winner, goal.precision, confidence)
                notes.append("It pays best to keep no stock.")
    return Search(
        system=system.replace(policy=winner),
        policy=winner,
        result=result,
        objective=objective,
        targets=targets,
        start=first,
        start_method=method,
        candidates=len(race.tried),
        precise=race.settled,
        seed=seed,
        engine=result.engine,
        demands=rounds.demands,
        warnings=(*notes, *_cautions(race, result), *result.warnings),
    )


def _start(
    system: System, start: object, targets: dict[str, float], notes: list[str]
) -> tuple[StandardPolicy, str]:
    with within("start"):
        template = system.policy if start is None else as_policy(start)
        if start is not None and not isinstance(template, StandardPolicy):
            raise ModelError("should be a min-max, fixed-quantity or base-stock policy")
    if not isinstance(template, StandardPolicy):
        if template is not None:
            notes.append("A policy of your own has no levels to tune, so min-max was searched.")
        template = MinMax(0, 1, template.review_period if template else None)
    system.replace(policy=MinMax(0, 1)).check_runnable()
    check_bounded(system, template, targeted=bool(targets))
    return starting_policy(system, template, targets) if start is None else (template, "given")


class _Rounds:
    """Runs on fresh seeds, within one budget of events and of time."""

    def __init__(
        self,
        system: System,
        seed: int,
        options: dict[str, Any],
        max_demands: object,
        max_seconds: object,
        advance: Callable[[], None],
    ) -> None:
        self.demands = 0
        self._system, self._options, self._advance = system, options, advance
        self._seeds = np.random.default_rng(seed)
        given = checked("max_demands", max_demands, Positive | None)
        # The default budget stands for work, so it charges for each policy on a path.
        self._by_policy = given is None
        budget = given or default_budget(options["engine"])
        self._left, self._reserve, self._longest = 0.85 * budget, 0.15 * budget, 0.0
        self._seconds = checked("max_seconds", max_seconds, Positive | None) or math.inf
        self._started = time.monotonic()

    def _limits(self, events: float, share: float) -> dict[str, Any]:
        """The options of a run that may last until ``share`` of the time allowed has passed."""
        seconds = share * self._seconds - (time.monotonic() - self._started)
        return self._options | {
            "seed": int(self._seeds.integers(2**48)),
            "max_demands": events,
            "max_seconds": max(seconds, 1e-3) if seconds < math.inf else None,
        }

    def sample(self, policies: list[StandardPolicy], events: float) -> Round | None:
        """A round of that many events, or of more if the system is too slow to judge by them."""
        passes = len(policies) if self._by_policy else 1
        while True:
            # A wide field still has rounds ahead of it.
            most = self._left / passes * (0.7 if len(policies) <= 10 else 0.25)
            events = min(events, most)
            if events < self._longest / 2:
                return None
            runner = Runner(self._system, policies, **self._limits(events, 0.8))
            sample = runner.run(lambda sample: math.inf)
            self.demands += sample.demands
            self._left -= passes * events / (4 if self._by_policy and sample.job.banked else 1)
            if (sample.timed_out and self._longest) or (events == most and not sample.trusted):
                return None
            sound = sample.trusted and (len(sample.rows) >= _FEWEST or sample.stage.exact)
            if sound or events == most or sample.timed_out:
                self._longest = max(self._longest, events)
                self._advance()
                return sample, events
            events *= 3

    def final(self, policy: StandardPolicy, precision: float, confidence: float) -> Result:
        system, limits = self._system.replace(policy=policy), self._limits(self._reserve, 1.0)
        result = sim.simulate(system, precision=precision, confidence=confidence, **limits)
        self.demands += result.demands
        return result


def _loses_to_no_stock(system: System, result: Result) -> bool:
    """Whether it is surely cheaper to run short of everything, which no nearby policy shows."""
    costs, lost = system.costs, system.shortage == "lost"
    if costs.backorder and not lost:
        return False
    return result["profit"].high < -costs.shortage * result["demand_rate"].high


def _cautions(race: Race, result: Result) -> list[str]:
    notes = []
    if not race.settled:
        notes.append(
            "The search ended before it had settled, so a better policy may exist. "
            "Allow a longer run, or a coarser precision."
        )
    if (
        race.winner is not None
        and race.winner.span > race.space.most_span * race.space.unit / 3 > 0
    ):
        notes.append("Ever larger orders kept paying, so there may be no optimum.")
    notes += [
        f"On fresh random numbers the {name} fell short of {target:g}."
        for name, target in race.goal.targets.items()
        if result[name].high < target - 1e-9
    ]
    if any(isinstance(part, Recorded) for part in result.system.demand.parts):
        notes.append("The policy was chosen and measured on the same record, which flatters it.")
    return notes
