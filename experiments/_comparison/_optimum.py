"""The best that any policy can do, where dynamic programming finds it quickly, and gaps to it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import analytic
from experiments._metrics import loss_sign
from experiments._variants import Model, sites
from sim import Estimate
from sim.model import BaseStock, ModelError, System, objective_metric, period_of

_MOST_SECONDS = 2.0  # as foreseen from the count of states, so that no clock decides
_WIDENING = 4  # times the states foreseen, to which the solver may widen its cuts


def optimum_of(
    variants: Sequence[Model], metric: str, horizon: float | None, warmup: float | None
) -> Estimate | None:
    """The best ``metric`` of any policy in the one system that ``variants`` share, or None."""
    system, finite = variants[0], horizon is not None and warmup is not None
    if not isinstance(system, System) or not (period := period_of(system.demand)):
        return None
    if metric != objective_metric(system) or metric == "on_hand":
        return None
    # Over a finite horizon the optimum is for one initial stock, and a run from time 0.
    if finite and (warmup or system.initial_stock is None):
        return None
    strides = [(sites(each)[""].review_period or period) / period for each in variants]
    # A policy that is reviewed between periods could do better still.
    if not all(math.isclose(stride, round(stride)) for stride in strides):
        return None
    # The solver reads only the review period from this: the longest that allows every variant.
    reviewed = BaseStock(0, review_period=period * math.gcd(*map(round, strides)))
    try:
        return _solved(system.replace(policy=reviewed), horizon if finite else None)
    except TypeError:  # a law or a process that cannot be hashed, which no solver takes either
        return None


@lru_cache(maxsize=32)
def _solved(system: System, horizon: float | None) -> Estimate | None:
    try:
        effort = analytic.markov.effort(system, horizon=horizon)
        if effort.seconds > _MOST_SECONDS:
            return None
        most = _WIDENING * effort.states
        solved = analytic.solve(system, horizon=horizon, max_states=most, progress=False)
    except (analytic.NoFormula, ModelError):
        return None
    low, high = solved.bounds
    return Estimate((low + high) / 2, 0.0, low, high)


def gap_to(optimum: Estimate | None, figure: Estimate, metric: str) -> Estimate | None:
    """How much worse ``figure`` is, as a share of the optimum, if that is clear of zero."""
    if optimum is None or 0 in optimum:
        return None
    sign = loss_sign(metric)
    ends = [
        sign * (own - best) / abs(best)
        for own in (figure.low, figure.high)
        for best in (optimum.low, optimum.high)
    ]
    size = abs(optimum.mean)
    return Estimate(
        sign * (figure.mean - optimum.mean) / size, figure.stderr / size, min(ends), max(ends)
    )
