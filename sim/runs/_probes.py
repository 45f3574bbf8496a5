"""Short trial runs, for the time scales that a description does not give."""

from dataclasses import replace

import numpy as np

from sim.engines._lockstep import RuleFailed
from sim.engines._rules import ORDERS
from sim.model import State
from sim.paths._clock import event_rate
from sim.paths._path import Path
from sim.paths._plan import Layer
from sim.paths._streams import Streams
from sim.policies import Bound
from sim.runs._job import Job
from sim.runs._system_job import SystemJob, make_job
from sim.stats._scales import Scales, slower

PROBE = (2**31,)  # a stage number that no run reaches
_ENOUGH = 30
_MOST_EVENTS = 50_000


def probe(
    bound: Bound, plan: Layer, scales: Scales, engine: str, seed: int, longest: float
) -> tuple[Scales, bool]:
    """``scales``, allowing for a policy and processes, and whether they read the clock unsaid."""
    if bound.system.processes or not bound.decision:
        scales, reads_clock = _probe_objects(bound, plan, scales, seed, longest)
    else:
        reads_clock = False
        if bound.levels is None:
            scales = _probe_rule(bound, plan, scales, engine, seed, longest)
    if bound.decision:
        reads_clock = not bound.classic and "time" in bound.reads
    return scales, reads_clock and not bound.time_scale


def _probe_rule(
    bound: Bound, plan: Layer, scales: Scales, engine: str, seed: int, longest: float
) -> Scales:
    """Count a rule's orders over stretches that grow, on the engine that will run it."""
    rate, streams = max(event_rate(plan), scales.action_rate), Streams(seed, PROBE)
    if not rate:  # a steady drain, at which only the rule itself can say how often it acts
        return _probe_objects(bound, plan, scales, seed, longest)[0]
    most = min(_MOST_EVENTS * (100 if engine == "compiled" else 1) / rate, longest)
    job = make_job(bound.system, [bound], plan, scales, seed=seed, length=most, engine=engine)
    try:
        return _count_orders(job, streams, rate, most)
    except RuleFailed:  # the general engine names the time and the state
        return _count_orders(replace(job, inlining=False), streams, rate, most)


def _count_orders(job: SystemJob, streams: Streams, rate: float, most: float) -> Scales:
    ((_, run),), path = job.engines(streams, most, {}), Path(job.plan, job.clock, streams)
    scales, orders, length, opening = job.scales, 0.0, 0.0, 0.0
    while orders < _ENOUGH and length < most:
        opening = length if orders < 3 else opening
        stretch = min(3 * length or 3 * _ENOUGH / rate, most - length)
        orders += sum(run(block).flat[ORDERS] for block in path.blocks(stretch))
        length += stretch
    if not orders:
        return scales
    return slower(scales, length / orders, 4 * opening, orders / length)


def _probe_objects(
    bound: Bound, plan: Layer, scales: Scales, seed: int, longest: float
) -> tuple[Scales, bool]:
    """Watch a CustomPolicy or processes on SimPy, over runs that grow."""
    system = bound.system
    read: set[str] = set()

    class Watched(State):
        def __getattribute__(self, name: str) -> object:
            read.add(name)
            return super().__getattribute__(name)

    rate, streams = max(event_rate(plan), scales.action_rate), Streams(seed, PROBE)
    length = min(0.1 / rate if rate else 1e-6 / (system.demand.mean_rate or 1.0), longest)
    orders: list[float] = []
    for _ in range(30):
        job = make_job(system, [bound], plan, scales, seed=seed, length=length)
        engine, sites = job.simpy_engine(0, streams, length)
        engine.state_type = Watched
        orders = [time for time, *_ in job.logged(engine, streams, length)]
        wakings = [site._wakings for site in sites if site._alive]
        counts = [len(orders), *wakings]
        enough = min(counts) >= _ENOUGH and (not rate or rate * length >= 100)
        if enough or max(rate * length, *counts) > _MOST_EVENTS or length == longest:
            break
        length = min(3 * length, longest)
    # A process wakes about twice in a round: once to start something, and once to end it.
    periods = [2 * length / count for count in wakings if count]
    periods += [length / len(orders)] if orders else []
    opening = max([0.0, *orders[:3], *(site._ended_at for site in sites)])
    scales = slower(scales, max(periods, default=0.0), 2 * opening, max(counts) / length)
    return scales, "time" in read


def exact_period(job: Job) -> float:
    """The time after which all variants of a deterministic job repeat, or 0 if none is found."""
    scales, streams = job.scales, Streams(job.seed, PROBE)
    rate, count = max(job.event_rate, scales.action_rate), len(job.variants)
    length = scales.settle + max(8 * scales.period, min(600 * scales.period, _MOST_EVENTS / rate))
    if rate * length * count > 10 * _MOST_EVENTS:
        return 0.0
    periods = [
        _period_of(job.orders(index, streams, length), scales.settle) for index in range(count)
    ]
    longest = max(periods)
    shared = all(each and abs(longest / each - round(longest / each)) < 1e-9 for each in periods)
    return longest if shared else 0.0


def _period_of(orders: list[tuple[float, ...]], settle: float) -> float:
    orders = [each for each in orders if each[0] >= settle]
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
