"""Short trial runs, for the time scales that a description does not give."""

import numpy as np

from sim.engines._rules import ORDERS
from sim.model import CustomPolicy, Policy, System
from sim.paths._clock import event_rate
from sim.paths._path import Path
from sim.paths._plan import Layer
from sim.paths._streams import Streams
from sim.runs._job import Job, make_job
from sim.stats._scales import Scales, slower

_PROBE = (2**31,)  # a stage number that no run reaches
_ENOUGH = 30
_MOST_EVENTS = 50_000


def probe_user_code(
    system: System, policy: Policy, plan: Layer, scales: Scales, seed: int
) -> Scales:
    """``scales``, allowing for how often a user's policy orders and their processes wake."""
    if not system.processes and not isinstance(policy, CustomPolicy):
        return scales
    rate, streams = max(event_rate(plan), scales.action_rate), Streams(seed, _PROBE)
    length = 100 / rate if rate else 1e-6 / (system.demand.mean_rate or 1.0)
    for _ in range(25):
        job = make_job(system, [policy], plan, scales, seed=seed, length=length)
        engine, sites = job.simpy_engine(0, streams, length)
        blocks = Path(plan, job.clock, streams).blocks(length)
        orders = sum(float(engine.run(block)[ORDERS]) for block in blocks)
        wakings = [site._wakings for site in sites if site._alive]
        events = max([rate * length, orders, *wakings])
        if min([orders, *wakings]) >= _ENOUGH or events > _MOST_EVENTS:
            break
        length *= 3
    # A process wakes about twice in a round: once to start something, and once to end it.
    periods = [2 * length / count for count in wakings if count]
    periods += [length / orders] if orders else []
    ended = max((site._ended_at for site in sites), default=0.0)
    return slower(scales, max(periods, default=0.0), 2 * ended, max([orders, *wakings]) / length)


def exact_period(job: Job, scales: Scales) -> float:
    """The time after which a deterministic system repeats itself, or 0 if none is found."""
    rate = max(event_rate(job.plan), scales.action_rate)
    length = scales.settle + max(8 * scales.period, min(600 * scales.period, _MOST_EVENTS / rate))
    if rate * length * len(job.policies) > 10 * _MOST_EVENTS:
        return 0.0
    periods = [_period_of(job, index, scales, length) for index in range(len(job.policies))]
    longest = max(periods)
    shared = all(each and abs(longest / each - round(longest / each)) < 1e-9 for each in periods)
    return longest if shared else 0.0


def _period_of(job: Job, index: int, scales: Scales, length: float) -> float:
    streams = Streams(job.seed, _PROBE)
    engine, _ = job.simpy_engine(index, streams, length)
    stock, orders = engine.stock, []

    def note(event: str, quantity: float, short: float) -> None:
        if event == "order" and stock.now >= scales.settle:
            orders.append((stock.now, quantity, stock.net, engine.regime))

    engine.log = note
    for block in Path(job.plan, job.clock, streams).blocks(length):
        engine.run(block)
    if len(orders) < 4:
        return 0.0
    log = np.array(orders)
    marks = np.column_stack((np.diff(log[:, 0]), log[1:, 1:]))
    slack = 1e-8 * np.array([marks[:, 0].max(), *[np.abs(marks[:, 1:3]).max()] * 2, 0.0])
    for lag in 1 + np.flatnonzero(np.all(np.abs(marks[1:] - marks[0]) <= slack, axis=1)):
        if 3 * lag <= len(marks) and np.all(np.abs(marks[lag:] - marks[:-lag]) <= slack):
            rounds = len(marks) // lag
            return float((log[rounds * lag, 0] - log[0, 0]) / rounds)
    return 0.0
