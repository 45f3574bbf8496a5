"""A run from start to end: stage after stage, until it is precise enough or out of budget."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from sim.model import CompoundRenewal, ModelError, Policy, System, check_stable, walk
from sim.model._description import Count, NonNegative, Number, Positive, checked
from sim.paths._clock import event_rate
from sim.paths._plan import Arrivals, Layer, Regimes
from sim.policies import Bound
from sim.runs._engines import bind, choose_engine
from sim.runs._job import Rows, make_job, shared_plan
from sim.runs._options import check_seed, check_system, check_workers
from sim.runs._pool import Pool
from sim.runs._probes import exact_period, probe
from sim.runs._record import measured_time, record_length
from sim.runs._sample import Sample
from sim.stats._regression import FEWEST_ROWS
from sim.stats._scales import is_deterministic, time_scales
from sim.stats._stopping import Schedule, Stage

_SET_UP_EVENTS = 2000  # what starting a replication or a block costs the compiled engine
_FEWEST_AFTER_TIMEOUT = 8
_BEFORE_THE_REVIEW = (
    "The renewal demand falls on the reviews, and comes before each one. In the textbooks' period "
    "models it comes after the review and the delivery: for those, use per_period demand "
    "(sim.PerPeriod)."
)
_CALENDAR = (
    "The policy reads the time, and the run may be shorter than its calendar. "
    "Set the policy's time_scale, or give a horizon."
)


def default_budget(engine: str, fixed: bool = False) -> float:
    """Events for about a minute's work, or four times that for a length that the user fixed."""
    return (1e9 if engine == "compiled" else 2e7) * (4 if fixed else 1)


def _on_the_reviews(bound: Bound) -> bool:
    """Whether renewal demand comes once a period, at the very instants of the reviews."""
    review = bound.review_period
    gaps = (p.interarrival for p, _ in walk(bound.system.demand) if isinstance(p, CompoundRenewal))
    ratios = (review / law.mean for law in gaps if review and not law.variance)
    return any(abs(each - round(each)) < 1e-9 * each for each in ratios)


def _model_warnings(bounds: list[Bound], plan: Layer) -> list[str]:
    leads = [each.lead_time.variance for each in bounds[0].system.sources]
    laws = {"lead times": leads, "demand sizes": [], "gaps or durations": []}
    for source, _ in plan.walk():
        if isinstance(source, Arrivals):
            laws["demand sizes"].append(source.size_moments[2])
            laws["gaps or durations"].append(source.gaps.variance)
        elif isinstance(source, Regimes):
            laws["gaps or durations"] += [law.variance for law in source.durations]
    return [
        f"The {name} have infinite variance, so the intervals may be too narrow however long "
        "the run."
        for name, variances in laws.items()
        if math.inf in variances
    ] + [_BEFORE_THE_REVIEW] * any(map(_on_the_reviews, bounds))


class Runner:
    """Runs ``policies``, by default the system's own, on one path, warm-up and horizon.

    ``watching`` adds the controls that follow the stock to those of the path. They make an event
    dearer and a precision far cheaper, so by default they are used where the length is open.
    """

    def __init__(
        self,
        system: System,
        policies: Iterable[Policy] | None = None,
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
        watching: bool | None = None,
    ) -> None:
        system = check_system(system)
        bounds = bind(system, None if policies is None else list(policies))
        seed = check_seed(seed)
        horizon = checked("horizon", horizon, Positive | None)
        replications = checked("replications", replications, Count | None)
        warmup = checked("warmup", warmup, NonNegative | None)
        max_demands = checked("max_demands", max_demands, Positive | None)
        marks = [checked("levels", level, Number) for level in levels]
        if marks != sorted(marks):
            raise ModelError("should be in ascending order", "levels")
        if executor is not None and not hasattr(executor, "submit"):
            raise ModelError("should be a concurrent.futures executor", "executor")
        seconds = checked("max_seconds", max_seconds, Positive | None)
        self._pool_options = check_workers(workers), executor, seconds, progress

        plan = shared_plan(bounds)
        horizon, closed = measured_time(system.demand, warmup or 0.0, horizon)
        if not (horizon and (warmup is not None or record_length(system.demand) is not None)):
            for bound in bounds:
                check_stable(bound.system)
        engine, self._notes = choose_engine(engine, bounds)
        self._notes += _model_warnings(bounds, plan)
        if horizon and (record := record_length(system.demand)) is not None:
            warmup = warmup or 0.0
            if warmup + horizon > record * (1 + 1e-12):
                self._notes.append(
                    f"The record ends at time {record:g}, before the run does, "
                    "and adds no demand after that."
                )
        scales = time_scales(plan, bounds)
        finite = warmup is not None and horizon is not None
        longest = (warmup or 0.0) + horizon if finite and horizon else math.inf
        for bound in bounds if system.processes or not finite else ():
            scales, reads_clock = probe(bound, plan, scales, engine, seed, longest)
            if reads_clock and not horizon and _CALENDAR not in self._notes:
                self._notes.append(_CALENDAR)
        self._by_chance = not is_deterministic(system, plan)
        own = not all(bound.classic for bound in bounds)  # which may draw its own random numbers
        if finite and not self._by_chance and not (own and replications):
            replications = 1
        self._exact = finite and not self._by_chance
        enough = self._by_chance and (replications or FEWEST_ROWS) >= FEWEST_ROWS
        self.job = make_job(
            system,
            bounds,
            plan,
            scales,
            seed=seed,
            length=horizon + (scales.settle if warmup is None else warmup) if horizon else math.inf,
            engine=engine,
            levels=marks,
            tallying=checked("variance_reduction", variance_reduction, bool) and enough,
            closed=closed,
        )
        self.fixed = bool(horizon and replications)
        if (not self.fixed if watching is None else watching) and longest > scales.settle:
            self.job = self.job.watched()
        set_up = _SET_UP_EVENTS if engine == "compiled" else 50
        self._schedule = Schedule(
            scales,
            horizon,
            replications,
            warmup,
            work_rate=max(event_rate(plan), scales.action_rate, 50 / self.job.clock.span),
            least_work=set_up / 10 if max_demands else set_up,
            repeat=0.0 if self._by_chance or horizon else exact_period(self.job, scales),
        )
        passes = max(1.0, len(bounds) / 16) if self.job.banked else len(bounds)
        self._budget = max_demands or default_budget(engine, self.fixed) / math.sqrt(passes)

    def run(self, shortfall: Callable[[Sample], float]) -> Sample:
        """Run until ``shortfall``, the factor by which a sample must still grow, is at most 1."""
        schedule = self._schedule
        left = 0.98 * self._budget if self._by_chance else self._budget  # counts vary by chance
        stage, pilot = schedule.opening(left)
        stage = replace(stage, exact=self._exact)
        rows: list[Rows] = []
        sample: Sample | None = None
        look, demands = int(not pilot), 0
        with Pool(self.job, *self._pool_options) as pool:
            while True:
                each = schedule.work(stage) / stage.replications
                fresh = pool.run(stage, len(rows), each, "Simulating" if look else "Sizing the run")
                rows, left = rows + fresh, left - each * len(fresh)
                demands += sum(row.demands for row in fresh)
                if len(rows) < stage.replications:
                    return self._timed_out(stage, rows, sample, demands, max(look, 1))
                sample = self._sample(stage, rows, look, demands)
                factor = shortfall(sample)
                sample.precise = factor <= 1 and stage.trusted
                if self.fixed or not stage.trusted or (look and factor <= 1):
                    return self._ended(sample)
                following = schedule.following(stage, factor, not look, left)
                if following is None:
                    return self._ended(sample)
                rows = rows if following.number == stage.number else []
                stage, look = following, look + 1

    def _sample(self, stage: Stage, rows: list[Rows], look: int, demands: int) -> Sample:
        return Sample(self.job, stage, rows, look, demands, self._by_chance, list(self._notes))

    def _ended(self, sample: Sample) -> Sample:
        stage, scales = sample.stage, self._schedule.scales
        budget = f"The budget of {self._budget:.3g} events (max_demands)"
        if not stage.trusted:
            sample.notes.append(
                f"{budget} is too small for this system: each replication had to stop at time "
                f"{stage.length:.3g}. The figures describe that start alone, and the intervals "
                "may be far from the truth."
            )
        elif self.fixed and stage.trimmed:
            sample.notes.append(
                f"{budget} cut the run to {stage.replications} replications "
                f"with a horizon of {stage.horizon:.3g}."
            )
        elif not (self.fixed or sample.precise):
            sample.notes.append(f"{budget} ended before the precision was reached.")
        if self._by_chance and stage.trusted and stage.replications * stage.horizon < scales.rare:
            sample.notes.append(
                "The run is too short for the rare, large values of its laws to have turned up, "
                "so the intervals may be too narrow."
            )
            sample.stage = replace(stage, trusted=False)
        if stage.replications == 1 and not stage.exact and stage.horizon < 10 * scales.horizon:
            sample.notes.append(
                "The intervals come from batches of one short replication, and may be too narrow. "
                "Run more replications."
            )
        if self._by_chance and stage.jitter and not stage.blur and sample.in_step:
            sample.notes.append(
                "The horizon is all but a whole number of order cycles, so the intervals may be "
                "too narrow. Change it a little, or leave it out."
            )
        return sample

    def _timed_out(
        self, stage: Stage, rows: list[Rows], earlier: Sample | None, demands: int, look: int
    ) -> Sample:
        """The best sample to be had once ``max_seconds`` has passed."""
        measured = len(earlier.rows) * earlier.stage.horizon if earlier else 0.0
        fewest = _FEWEST_AFTER_TIMEOUT if earlier else 2
        if len(rows) < fewest or len(rows) * stage.horizon < measured:
            if earlier:
                stage, rows = earlier.stage, earlier.rows
            else:
                stage = self._schedule.within(stage, default_budget(self.job.engine) / 2000)
                rows = self.job.replicate_all(stage, range(stage.replications))
                demands += sum(row.demands for row in rows)
        sample = self._sample(stage, rows, look, demands)
        sample.timed_out = True
        sample.notes.append(
            "The time limit (max_seconds) cut the run short, so its seed will not repeat it."
            + ("" if stage.trusted else " It was too short for the intervals to be trusted.")
        )
        return sample
