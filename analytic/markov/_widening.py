"""Solves within limits, widens those that the best policy meets, and writes its table."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from analytic._errors import refusal
from analytic.markov._bellman import Bellman
from analytic.markov._closing import Closing
from analytic.markov._iteration import Iterated, iterate
from analytic.markov._limits import RARE, Limits
from analytic.markov._model import Whole, never_ordering
from analytic.markov._occupancy import closed_classes, long_run, total_visits
from analytic.markov._progress import Progress
from sim.model import Floats
from sim.policies.table import Table

_MOST_ROUNDS = 30
_STRANDED = 0.1  # a policy that is at the floor this often has stopped ordering


class Best(NamedTuple):
    """``low`` is for each period, or the total. ``shares`` has one for each row of the table."""

    table: Table
    shares: Floats
    low: float
    states: int
    passes: int


class _Round(NamedTuple):
    bellman: Bellman
    found: Iterated
    reached: Whole
    shares: Floats


def _round(bellman: Bellman, tolerance: float, progress: Progress) -> _Round:
    found = iterate(bellman, tolerance, progress)
    reached, moves = bellman.chain(found.choice, np.array([bellman.space.start]))
    problem = bellman.problem
    mass = (long_run(moves) if problem.average else total_visits(moves, problem.discount)).mass
    return _Round(bellman, found, reached, mass / mass.sum())


def _positions(round_: _Round) -> Whole:
    """The inventory position after the orders, in each state reached."""
    space, plan = round_.bellman.space, round_.found.choice.plan
    stocks, arrivals, pipelines = (each.ravel()[round_.reached] for each in plan)
    return np.asarray(space.net[stocks] + arrivals + space.on_order[pipelines], np.int64)


def _meetings(round_: _Round) -> tuple[float, float, list[float]]:
    """The share of periods in which the policy meets the floor, the top, and each group's cap."""
    bellman, (_, _, choice, _), reached, shares = round_
    limits, space, groups = bellman.limits, bellman.space, bellman.problem.groups
    orders = choice.orders.reshape(-1, choice.orders.shape[-1])[reached]
    floor = 0.0
    if not bellman.model.lost:
        above = space.net[choice.plan.stocks.ravel()[reached]].astype(float) - limits.floor + 1
        states = bellman.situations[reached // space.size]
        floor = float(np.dot(shares, bellman.closing.one_period.reached(states, above)))
    full = _positions(round_) + max(group.step for group in groups) > limits.top
    caps = []
    for group, cap in zip(groups, limits.orders, strict=True):
        pressed = orders[:, group.suppliers].sum(axis=1) + group.step > cap
        caps.append(float(shares @ pressed) if cap < group.capacity else 0.0)
    return floor, float(shares @ (full & orders.any(axis=1))), caps


def _table(round_: _Round) -> tuple[Table, Floats]:
    bellman, found, reached, shares = round_
    problem, space, model = bellman.problem, bellman.space, bellman.model
    environment, unit, lag = problem.environment, problem.unit, problem.lag
    reviews = np.flatnonzero(bellman.times % model.review == 0)
    states, outer = bellman.situations[reviews], {}
    if model.horizon or environment.cycle > model.review:
        outer["time"] = bellman.times[reviews] * model.period
    if environment.modulated:
        outer["regime"] = environment.regime[states]
    outer |= {f"up_{i}": 1 - (environment.down[states] >> i & 1) for i in environment.failing}
    stock = "position" if not len(space.pipelines) else f"net_stock_{lag}" if lag else "net_stock"
    names = [f"age_{age}" for age in reversed(range(model.life))] or [stock]
    names += [f"due_{lag + 1 + due}" for due in range(len(space.pipelines))]
    levels = [(row + problem.offset) * unit for row in space.stocks]
    levels += [row * unit for row in space.pipelines]
    values = [
        *outer.values(),
        *(np.round(row, 12 - math.floor(math.log10(unit))) for row in levels),
    ]
    small = all(np.all(row % 1 == 0) and np.abs(row).max() < 2**15 for row in values)
    rows = np.empty((len(reviews), space.size, len(values)), np.int16 if small else float)
    stocks, pipelines = space.split()
    for place, row in enumerate(values):
        inner = place - len(outer)
        picked = stocks if inner < len(space.stocks) else pipelines
        rows[:, :, place] = row[:, np.newaxis] if inner < 0 else row.astype(rows.dtype)[picked]
    start = problem.initial_stock
    if problem.average and model.system.initial_stock is None:
        start = float(_positions(round_)[shares.argmax()]) * unit
    table = Table(
        [*outer, *names],
        rows.reshape(-1, len(values)),
        found.choice.orders[reviews].reshape(-1, len(model.leads)) * (1 if unit == 1 else unit),
        start,
        bellman.periods * model.period if "time" in outer else None,
        model.review * model.period if model.review > 1 else None,
    )
    by_situation = np.zeros_like(found.choice.costs)
    by_situation.ravel()[reached] = shares
    spread = by_situation[reviews].ravel()
    return table, spread / spread.sum()


def best_policy(
    limits: Limits, tolerance: float, max_states: int, pool: Executor | None, progress: Progress
) -> Best:
    problem = limits.problem
    if problem.average and closed_classes(problem.environment.moves)[1].sum() > 1:
        raise refusal(
            "demand.transitions can end in more than one set of regimes, each with its own least "
            "cost. Give a horizon or a discount"
        )
    closing = Closing(problem.model, problem.environment, problem.lag)
    before, passes, confirming = None, 0, False
    round_: _Round | None
    for _ in range(_MOST_ROUNDS):
        round_ = _round(Bellman(limits, closing, pool), tolerance, progress)
        low, high, _, count = round_.found
        passes += count
        floor, top, caps = _meetings(round_)
        change = math.inf if before is None else max(before[0] - high, low - before[1], 0.0)
        same = change <= tolerance * abs(low)
        if floor > _STRANDED and same:
            raise never_ordering()
        met = floor > RARE, top > RARE and not same, [cap > RARE and not same for cap in caps]
        free = not (met[0] or met[1] or any(met[2]))
        if free and (problem.convex or (same and confirming)):
            break
        # Where costs are not convex, a limit that is never met may still hide a better policy.
        confirming = free
        wider = limits.widened(False, True, [True] * len(caps)) if free else limits.widened(*met)
        wider.check(max_states)
        before, limits = (low, high), wider
        round_ = None  # its memory is needed
    else:
        raise refusal("the cost keeps falling as the limits on stock and orders are widened")
    # A cut that is still met counts for the last widening's change, and for its share of the cost.
    meetings = floor + top + sum(caps)
    doubt = (change if same else 0.0) + min(meetings, RARE) * abs(low) * (limits.top - limits.floor)
    return Best(*_table(round_), low - doubt, round(limits.states), passes)
