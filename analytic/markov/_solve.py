"""`solve`: the best policy of any form, and `effort`: what it would take."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from analytic._errors import advising, refusal
from analytic.markov._limits import Limits, first_limits
from analytic.markov._model import Unstable, model_of, never_ordering
from analytic.markov._problem import Problem
from analytic.markov._progress import Progress
from analytic.markov._solution import Solution
from sim.model import Count, ModelError, Positive, System, checked

MAX_STATES = 20_000_000  # within 4 GB under lost sales, at some 110 bytes each
_SEARCH = "Use simulation to tune a simple policy: experiments.search(system)."
_FINEST, _COARSEST = 1e-11, 0.1  # tolerances
_DISAGREEMENT = 1e-5  # of the cost, beyond the tolerance, between the table's price and its bound


class Effort(NamedTuple):
    states: int  # within the first limits; they grow if a limit has to be widened
    seconds: float  # on one core, without compiling, to a factor of three


def _rounds(
    system: System, horizon: float | None, discount: float | None, most: int
) -> list[Limits]:
    """The limits within which it is sure to be solved, checked for size."""
    if discount is not None and not (discount := checked("discount", discount, Positive)) < 1:
        problem = f"should be a factor below 1, such as 0.99 a period, not {discount:g}"
        raise ModelError(problem, "discount")
    limits = first_limits(Problem(model_of(system, horizon), discount or 1.0))
    limits.check(checked("max_states", most, Count))
    if limits.problem.convex:
        return [limits]
    wider = limits.widened(False, True, [True] * len(limits.caps))
    wider.check(most)
    return [limits, wider]


def effort(system: System, *, horizon: float | None = None) -> Effort:
    """What `solve` would take, found in milliseconds and without building anything."""
    with advising(_SEARCH):
        rounds = _rounds(system, horizon, None, MAX_STATES)
    problem, model = rounds[0].problem, rounds[0].problem.model
    passes = 2 if model.horizon else 40 + 10 * (problem.groups[-1].lead + model.life)
    situations = len(problem.environment) + (model.horizon or 0)
    steps = sum(
        passes * (each.steps + 3e4 * situations) + 60 * each.states * each.outcomes
        for each in rounds
    )
    return Effort(round(rounds[0].states), 0.02 + steps * 1e-9)


@contextmanager
def _threads(workers: int | None) -> Iterator[Executor | None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = (cores or 1) if workers is None else checked("workers", workers, Count)
    pool = ThreadPoolExecutor(count) if count > 1 else None
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def solve(
    system: System,
    *,
    horizon: float | None = None,
    discount: float | None = None,
    tolerance: float = 1e-7,
    max_states: int = MAX_STATES,
    workers: int | None = None,
    progress: bool | None = None,
) -> Solution:
    r"""The policy of least cost among all policies, by dynamic programming.

    With c the expected cost of a period and P its transitions, value iteration solves

    .. math:: g + v(s) = \min_a \left[ c(s, a) + \beta \sum_{s'} P(s' \mid s, a) v(s') \right]

    for the average cost g with β = 1, or for the discounted total v with g = 0. Where there is a
    price or a salvage value, it finds the greatest profit.

    Parameters
    ----------
    system : System
        With whole-unit, per-period demand, constant lead times and full deliveries. It needs no
        policy; of one that it has, only the review period and the starting stock are used.
    horizon : float, optional
        Plan for the time from 0 to this, in place of the long run.
    discount : float, optional
        β, below 1: what a cost is worth one period earlier.
    tolerance : float, default 1e-7
        The gap between the bounds at which to stop, as a share of the cost.
    max_states : int, default 20,000,000
        More states than this are refused before they are built. The default takes a few GB.
    workers : int, optional
        Threads; by default, one for each core. The answer does not depend on it.
    progress : bool, optional
        Whether a long solve shows its bounds as they close. By default it does on a terminal.

    Returns
    -------
    Solution
        With ``policy``, ``metrics``, ``bounds`` and ``states``.

    Raises
    ------
    NoFormula
        Naming the field that it cannot take, or the number of states.
    sim.ModelError
        Where the costs leave no optimum, or the suppliers cannot keep up.

    References
    ----------
    Puterman (1994), Markov Decision Processes, sections 6.6 and 8.5.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(
    ...     sim.PerPeriod(sim.Poisson(5)), costs=sim.Costs(holding=1, shortage=4),
    ...     lead_time=2, shortage="lost",
    ... )
    >>> best = solve(system)
    >>> round(best.metrics["cost"], 4), best.policy
    (4.3953, Table(144 states of net_stock, due_1))
    """
    if not _FINEST <= (tolerance := checked("tolerance", tolerance, Positive)) <= _COARSEST:
        raise ModelError(f"should be from {_FINEST:g} to {_COARSEST:g}", "tolerance")
    with advising(_SEARCH):
        limits = _rounds(system, horizon, discount, max_states)[0]
        return _solved(limits, tolerance, max_states, workers, progress)


def _solved(
    limits: Limits, tolerance: float, max_states: int, workers: int | None, progress: bool | None
) -> Solution:
    problem, system = limits.problem, limits.problem.model.system
    from analytic.markov._metrics import evaluation, money, sum_of  # these load numba
    from analytic.markov._totals import totals_of
    from analytic.markov._widening import best_policy

    with Progress(progress) as shown, _threads(workers) as pool:
        best = best_policy(limits, tolerance, max_states, pool, shown)
        # The table is priced as any policy is, by code that knows nothing of the limits.
        model = replace(problem.model, system=system.replace(policy=best.table))
        room = max(4 * max_states, MAX_STATES)
        try:
            totals = judged = totals_of(model, room, shown)[0]
        except Unstable:
            if problem.discount == 1:
                raise
            raise never_ordering() from None
        if problem.discount < 1:
            judged = totals_of(model, room, shown, problem.discount)[0]
    sign = 1 if problem.objective == "cost" else -1
    total = sum_of(judged, money(model)[problem.objective])
    value, error = total.value, total.error
    low, high = best.low, sign * value + error
    size = sum_of(judged, money(model)["cost"]).value + abs(value)
    negligible = 1e-9 * (abs(problem.overage) + problem.underage) * problem.unit
    if abs(high - low) > (2 * tolerance + _DISAGREEMENT) * size + negligible + 2 * error:
        raise refusal(
            f"the best table found costs {high:.8g}, against a bound of {low:.8g}: the least cost "
            "depends on the initial stock. Leave that out, or give a horizon"
        )
    time = 1.0 if problem.discount < 1 else (model.horizon or 1) * model.period
    low, high = sorted((sign * min(low, high - 2 * error) / time, sign * high / time))
    method = f"dynamic programming over {best.states:,} states"
    return Solution(
        best.table,
        evaluation(model, totals, method),
        (low + 0.0, high + 0.0),
        best.states,
        problem.objective,
        model.horizon and model.horizon * model.period,
        problem.discount if problem.discount < 1 else None,
        best.passes,
        best.shares,
    )
