"""A run's options, checked and turned into a job and a schedule."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from sim.model import (
    Count,
    ModelError,
    Network,
    NonNegative,
    Number,
    Positive,
    System,
    checked,
)
from sim.runs._course import Course, Limits
from sim.runs._job import Job, default_budget
from sim.runs._options import check_model, check_seed, check_workers
from sim.runs._prepare import system_job
from sim.runs._probes import exact_period
from sim.runs._record import longest_record, measured_time, record_length
from sim.runs._sample import Sample
from sim.stats._regression import FEWEST_ROWS
from sim.stats._stopping import Schedule

# What starting a replication costs each engine, in events.
_SET_UP_EVENTS = {"compiled": 2000, "simpy": 50}
_BLOCK_EVENTS = 50  # charged for a block in which nothing happens


def _network_job(networks: list[Any], levels: Sequence[float], **options: Any) -> Job:
    from sim.runs._network_job import network_job

    if levels:
        raise ModelError("the distribution of net stock is for a System, not a Network", "system")
    if not networks or not all(isinstance(each, Network) for each in networks):
        raise ModelError("should be variants of the network, at least one", "policies")
    return network_job(networks, **options)


class Runner:
    """Runs variants of a system on common random numbers, with one warm-up and horizon.

    Parameters
    ----------
    system : System or Network
    policies : iterable, optional
        Policies for a system, or variants of a network. By default, ``system`` as it stands.
    levels : sequence of float
        Ascending levels, at which the distribution of net stock is measured.
    stock_controls : bool, optional
        Whether to add the control variates that follow the stock to those of the path. They make
        an event dearer and a precision far cheaper, so by default they are used where the length
        is open.
    check : bool
        Whether to check the steady state. A finite horizon needs no check.
    long_run : bool
        Whether the question is about the long run even where ``warmup`` is 0 and there is a
        ``horizon``, so that it does need the check.
    lengthen : bool
        Whether to answer a failed check with a longer warm-up, or only to flag the variant.
    step : float, optional
        The measured time of each replication is then cut into rows of this length.

    Other options are those of `sim.simulate`.
    """

    def __init__(
        self,
        system: System | Network,
        policies: Iterable[Any] | None = None,
        *,
        seed: int | None = None,
        horizon: float | None = None,
        replications: int | None = None,
        warmup: float | None = None,
        engine: str = "auto",
        variance_reduction: bool = True,
        workers: int | None = None,
        executor: Executor | None = None,
        max_demands: float | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        levels: Sequence[float] = (),
        stock_controls: bool | None = None,
        check: bool = True,
        long_run: bool = False,
        lengthen: bool = True,
        step: float = 0.0,
    ) -> None:
        system, seed = check_model(system), check_seed(seed)
        horizon = checked("horizon", horizon, Positive | None)
        replications = checked("replications", replications, Count | None)
        warmup = checked("warmup", warmup, NonNegative | None)
        max_demands = checked("max_demands", max_demands, Positive | None)
        max_seconds = checked("max_seconds", max_seconds, Positive | None)
        marks = [checked("levels", level, Number) for level in levels]
        if marks != sorted(marks):
            raise ModelError("should be in ascending order", "levels")

        longest, closed, notes = longest_record(system), False, []
        if (record := record_length(longest)) is not None:
            warmup = warmup or 0.0
            horizon, closed = measured_time(longest, warmup, horizon)
            if warmup + (horizon or 0.0) > record * (1 + 1e-12):
                notes.append(
                    f"The record ends at time {record:g}, before the run does, "
                    "and adds no demand after that."
                )
        tallying = checked("variance_reduction", variance_reduction, bool)
        tallying = tallying and (replications or FEWEST_ROWS) >= FEWEST_ROWS
        options: dict[str, Any] = {"seed": seed, "engine": engine, "tallying": tallying}
        options |= {"horizon": horizon, "warmup": warmup}
        variants = None if policies is None else list(policies)
        steady = check and record is None and (long_run or not (horizon and warmup == 0))
        options |= {"closed": closed, "steady": steady}
        if isinstance(system, Network):
            job = _network_job([system] if variants is None else variants, marks, **options)
        else:
            job = system_job(system, variants, marks, **options)

        exact = warmup is not None and horizon is not None and not job.by_chance
        if exact and not (job.own_code and replications):
            replications = 1
        self.fixed = bool(horizon and replications)
        length = math.inf if warmup is None or horizon is None else warmup + horizon
        wanted = not self.fixed if stock_controls is None else stock_controls
        if wanted and length > job.scales.settle:
            job = job.with_stock_controls()
        self.job = job
        repeat = 0.0 if job.by_chance or horizon else exact_period(job)
        set_up = _SET_UP_EVENTS[job.engine] * (1 + (horizon or 0.0) / (step or math.inf))
        self._schedule = Schedule(
            job.scales,
            horizon,
            replications,
            warmup,
            work_rate=max(job.event_rate, job.scales.action_rate, _BLOCK_EVENTS / job.clock.span),
            least_work=set_up / 10 if max_demands else set_up,
            repeat=repeat,
            checking=steady and not exact and not repeat,
        )
        budget = max_demands or default_budget(job.engine, self.fixed) / math.sqrt(job.passes)
        self._limits = Limits(budget, check_workers(workers), executor, max_seconds, progress)
        self._manner = {"exact": exact, "step": step}, lengthen, [*job.notes, *notes]

    def run(self, shortfall: Callable[[Sample], float]) -> Sample:
        """Run until ``shortfall``, the factor by which a sample must still grow, is at most 1."""
        return Course(self.job, self._schedule, self._limits, *self._manner).run(shortfall)
