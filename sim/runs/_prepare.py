"""The job for a system's policies, with its time scales and the warnings that they call for."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sim.model import CompoundRenewal, ModelError, Policy, System, check_stable, period_of, walk
from sim.paths._plan import Arrivals, Layer, Regimes
from sim.policies import Bound
from sim.runs._engines import bind, choose_engine
from sim.runs._probes import probe
from sim.runs._system_job import SystemJob, make_job, shared_plan
from sim.stats._scales import is_deterministic, time_scales

_BEFORE_THE_REVIEW = (
    "The renewal demand falls on the reviews, and comes before each one. In the textbooks' period "
    "models it comes after the review and the delivery: for those, use per_period demand "
    "(sim.PerPeriod)."
)
CALENDAR = (
    "The policy reads the time, and the run may be shorter than its calendar. "
    "Set the policy's time_scale, or give a horizon."
)
_FREE_START = (
    "The initial stock is not paid for, and what is left of it expires only after the horizon. "
    "For the newsvendor's expected profit, leave out the horizon: each period is then one season."
)


def _one_season(system: System, length: float) -> bool:
    """Whether a run of ``length`` would be taken for the newsvendor's one period."""
    costs, life = system.costs, system.shelf_life
    unbilled = costs.salvage or costs.waste or (costs.unit and system.initial_stock is None)
    return bool(unbilled and life == period_of(system.demand) == length)


def _on_the_reviews(bound: Bound) -> bool:
    """Whether renewal demand comes once a period, at the very instants of the reviews."""
    review = bound.review_period
    gaps = (p.interarrival for p, _ in walk(bound.system.demand) if isinstance(p, CompoundRenewal))
    ratios = (review / law.mean for law in gaps if review and not law.variance)
    return any(abs(each - round(each)) < 1e-9 * each for each in ratios)


def model_warnings(bounds: list[Bound], plan: Layer) -> list[str]:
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


def _refuse_if_none_is_stable(bounds: list[Bound]) -> None:
    """Beside a stable policy an unstable one is run, so that the run can name it."""
    for bound in bounds[1:]:
        with suppress(ModelError):
            return check_stable(bound.system)
    return check_stable(bounds[0].system)


def system_job(
    system: System,
    policies: list[Policy] | None,
    levels: Sequence[float],
    *,
    seed: int,
    engine: str,
    horizon: float | None,
    warmup: float | None,
    tallying: bool,
    closed: bool,
    steady: bool,
) -> SystemJob:
    """``steady`` says that the run will be checked, for which it needs time scales."""
    bounds = bind(system, policies)
    plan, fixed = shared_plan(bounds), warmup is not None and horizon is not None
    if not fixed:
        _refuse_if_none_is_stable(bounds)
    engine, notes = choose_engine(engine, bounds)
    notes += model_warnings(bounds, plan)
    scales = time_scales(plan, bounds)
    longest = (warmup or 0.0) + horizon if fixed and horizon else math.inf
    notes += [_FREE_START] * _one_season(system, longest)
    for bound in bounds if system.processes or steady or not fixed else ():
        scales, reads_clock = probe(bound, plan, scales, engine, seed, longest)
        if reads_clock and not horizon and CALENDAR not in notes:
            notes.append(CALENDAR)
    by_chance = not is_deterministic(system, plan)
    job = make_job(
        system,
        bounds,
        plan,
        scales,
        seed=seed,
        length=horizon + (scales.settle if warmup is None else warmup) if horizon else math.inf,
        engine=engine,
        levels=levels,
        tallying=tallying and by_chance,
        closed=closed,
    )
    return replace(job, by_chance=by_chance, notes=tuple(notes))
