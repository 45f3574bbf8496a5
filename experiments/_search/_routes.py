"""The two routes of a search: ladders for a classic system, and tuning for all others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from experiments._records import label
from experiments._search._goal import Goal, check_bounded
from experiments._search._ladders._race import Race
from experiments._search._ladders._space import (
    check_finite_orders,
    first_ladders,
    holding_cost,
    starting_policy,
)
from experiments._search._problem import Point, Problem, known_parameters, make_problem
from experiments._search._rounds import Rounds
from experiments._search._start import GIVEN, other_starts
from experiments._search._tuning import Tuning
from experiments._variants import Model
from sim import Result
from sim.model import (
    Costs,
    FixedQuantity,
    MinMax,
    ModelError,
    Over,
    StandardPolicy,
    System,
    beyond_classic,
    flows,
    free_parameters,
    simplest,
)

_MOST_FINALISTS = 3  # that get a fresh run, while those before them prove unstable
_NEVER_ORDER = "It would pay better never to order than to follow this policy."


@dataclass(frozen=True)
class Outcome:
    """``result`` is the winner's, from a fresh run."""

    result: Result
    parameters: Mapping[str, float]
    start: Model
    start_method: str
    candidates: int
    settled: bool
    regret: float | None
    unstable: Sequence[str]
    untrusted: Sequence[str]
    notes: Sequence[str]


def takes_ladders(system: System, goal: Goal, over: Over | None) -> bool:
    """Whether it is a classic policy that moves freely, and a holding cost sets the ladders."""
    if beyond_classic(system, taught=["processes"]) is not None:
        return False
    known = known_parameters(system)
    held = goal.objective == "on_hand" or holding_cost(simplest(system)) > 0
    return held and free_parameters(over, known) == known


def by_ladders(system: System, goal: Goal, rounds: Rounds, method: str) -> Outcome:
    plain, first, notes = simplest(system), system.policy, []
    assert isinstance(first, StandardPolicy)
    if goal.objective == "on_hand":
        plain = plain.replace(costs=Costs(holding=1))
    plain.replace(policy=MinMax(0, 1)).check_runnable()
    check_finite_orders(plain, first)
    if method != GIVEN:
        first, method = starting_policy(plain, first, goal.targets)
    race = Race(goal, *first_ladders(plain, first, targeted=bool(goal.targets)))
    race.run(lambda each, events: rounds.sample([system.replace(policy=p) for p in each], events))
    if race.winner is None and race.tried:
        raise _out_of_reach(f"{first.kind} policy", goal, race.best_service, rounds)
    winner = race.winner or race.space.nearest(first)  # if no round could be afforded
    if race.winner is not None and winner.span > race.space.most_span * race.space.unit / 3 > 0:
        notes.append("Ever larger orders kept paying, so there may be no optimum.")
    result = rounds.final(system.replace(policy=winner), goal)
    if _loses_to_no_stock(plain, goal, result):
        if isinstance(winner, FixedQuantity) or (
            winner.review_period is None and flows(plain.demand)
        ):
            notes.append(_NEVER_ORDER)
        else:
            result = rounds.final(system.replace(policy=race.space.policy(0, 0)), goal)
            notes.append("It pays best to keep no stock.")
    if result.unstable:
        raise _all_unstable(label(winner))
    return Outcome(
        result,
        {name: each.value for name, each in known_parameters(result.system).items()},
        system.replace(policy=first),
        method,
        len(race.tried),
        race.settled,
        race.regret,
        [*map(label, race.unstable)],
        [*map(label, race.untrusted)],
        notes,
    )


def by_tuning(
    model: Model, goal: Goal, rounds: Rounds, method: str, over: Over | None, *, finite: bool
) -> Outcome:
    targeted = bool(goal.targets)
    problem = make_problem(model, over, goal.targets, finite=finite)
    if over is not None and not all(axis.ranged for axis in problem.axes.values()):
        check_bounded(model, targeted=targeted, finite=finite, whole=False)
    tuning = Tuning(problem, goal, rounds)
    tuning.run([problem.start, *other_starts(problem)])
    if not tuning.finalists and tuning.nearest and not tuning.nearest.feasible:
        raise _out_of_reach("policy of this form", goal, goal.service(tuning.nearest), rounds)
    settled = tuning.settled
    finalists = tuning.finalists or [problem.start]  # if no run could be afforded
    for point in finalists[:_MOST_FINALISTS]:
        if (winner := problem.at(point)) is None:
            raise problem.refused[point]
        if not (result := rounds.final(winner, goal)).unstable:
            break
        tuning.unstable[point], settled = None, False
    else:
        raise _all_unstable(problem.label(finalists[0]))
    notes = [*_about_the_edges(problem, point), *_about_failures(tuning)]
    if problem.start in problem.unstable | tuning.unstable:
        notes.append(f"The start, {problem.label(problem.start)}, is unstable.")
    if over is None and isinstance(model, System) and not finite:
        notes += [_NEVER_ORDER] * _loses_to_no_stock(simplest(model), goal, result)
    return Outcome(
        result,
        problem.values(point),
        model,
        method,
        len(tuning.tried),
        settled,
        tuning.regret if point == finalists[0] else None,
        [*map(problem.label, problem.unstable | tuning.unstable)],
        [*map(problem.label, tuning.untrusted)],
        notes,
    )


def _out_of_reach(
    what: str, goal: Goal, reached: Mapping[str, float], rounds: Rounds
) -> ModelError:
    name = min(goal.targets, key=lambda name: reached[name] - goal.targets[name])
    problem = f"no {what} was found that surely reaches {goal.targets[name]:g}"
    problem += f"; the most seen was {reached[name]:.4g}"
    if rounds.exhausted or reached[name] >= goal.targets[name]:
        problem += ". A longer search may find one (max_demands, max_seconds)"
    return ModelError(problem, name)


def _all_unstable(best: str) -> ModelError:
    return ModelError(
        f"no stable one was found: under the best, {best}, stock or backlog grows without end. "
        "Let more parameters move, or ask about a finite horizon with warmup=0",
        "policy",
    )


def _loses_to_no_stock(system: System, goal: Goal, result: Result) -> bool:
    """Whether it is surely cheaper to run short of everything, which no nearby policy shows."""
    costs, lost = system.costs, system.shortage == "lost"
    if goal.targets or (costs.backorder and not lost):
        return False
    loses = result["profit"].high < -costs.shortage * result["demand_rate"].high
    if loses and not lost:
        raise ModelError("is zero, and it pays best never to order: no optimum", "costs.backorder")
    return loses


def _about_the_edges(problem: Problem, point: Point) -> Iterator[str]:
    for (name, axis), value in zip(problem.axes.items(), point, strict=True):
        if abs(value) >= axis.furthest / 10:
            yield f"Ever more extreme values of {name} kept paying, so there may be no optimum."


def _about_failures(tuning: Tuning) -> Iterator[str]:
    """A rule that fails where it could have been best is a fault that its author should know of."""
    if tuning.failed:
        point, error = next(iter(tuning.failed.items()))
        yield (
            f"The rule fails beside the winner, at {tuning.problem.label(point)}, which was "
            f"passed over; over= can keep such values out. {error.problem}."
        )
