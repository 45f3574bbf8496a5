"""Each metric by stretch of time from the initial stock."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from sim.model import (
    Count,
    Floats,
    ModelError,
    Network,
    Positive,
    System,
    checked,
    listed,
    period_of,
    within,
)
from sim.runs._options import Confidence, check_model, systems_of
from sim.runs._runner import Runner
from sim.runs._sample import Sample
from sim.stats._estimator import Estimator
from sim.stats._rare import seldom_met
from sim.stats._regression import Regression

if TYPE_CHECKING:
    import pandas as pd

_Percent = Annotated[float, Field(ge=0, le=100)]
_STRETCHES, _MOST_PERIODS = 20, 60  # by default: so many, or a period each up to that many
_REPLICATIONS = 1000  # by default: they place the 5th percentile between the 4th and the 6th
_MOST_CELLS = 2e6  # replications x stretches x stock points, at about 400 bytes each


def _default_step(systems: list[System], horizon: float) -> float:
    period = min(filter(None, (period_of(each.demand) for each in systems)), default=0.0)
    if not period:
        return horizon / _STRETCHES
    periods = horizon / period
    return period * (1 if periods <= _MOST_PERIODS else round(periods / _STRETCHES))


def over_time(
    system: System | Network,
    *,
    horizon: float,
    step: float | None = None,
    replications: int | None = None,
    percentiles: Iterable[float] = (5, 25, 50, 75, 95),
    seed: int | None = None,
    confidence: float = 0.95,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    max_demands: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Follow every metric from the initial stock, one stretch of time after another.

    There is no warm-up, and the system need not be stable. A cost is per unit time, as everywhere.

    Parameters
    ----------
    system : System or Network
    horizon : float
    step : float, optional
        The length of a stretch; the last may be shorter. By default a twentieth of the horizon.
        Under per-period demand it is whole periods, and one period if there are at most 60.
    replications : int, default 1000
        Fewer by default where the table is very large, and one if nothing is random.
    percentiles : iterable of float, default (5, 25, 50, 75, 95)
    seed, confidence, engine, workers, executor, max_demands, max_seconds, progress
        As in `sim.simulate`.

    Returns
    -------
    DataFrame
        A row for each ``metric`` and stretch, from ``start`` to ``end``. ``mean``, ``stderr``,
        ``low`` and ``high`` are its estimate, with a pointwise interval. ``p5`` and the like are
        percentiles over the replications. A figure per order has no row where no replication
        placed one. ``attrs`` holds seed, engine, confidence, replications, trusted and warnings.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.PerPeriod([2, 5, 1]), sim.MinMax(0, 10))
    >>> table = over_time(system, horizon=3, seed=1)
    >>> table[table["metric"] == "on_hand"]["mean"].round(6).tolist()
    [8.0, 3.0, 2.0]
    """
    import pandas as pd

    systems = systems_of(check_model(system))
    horizon = checked("horizon", horizon, Positive)
    step = min(checked("step", step, Positive | None) or _default_step(systems, horizon), horizon)
    confidence = checked("confidence", confidence, Confidence)
    with within("percentiles"):
        percents = sorted({checked("", each, _Percent) for each in listed(percentiles)})
    most = _MOST_CELLS / (horizon / step * len(systems))
    count = checked("replications", replications, Count | None) or int(min(_REPLICATIONS, most))
    if max(count, 2) > most:
        problem = f"gives {horizon / step:.3g} stretches in each of {max(count, 2):,} replications"
        raise ModelError(f"{problem}, too many to hold; use a longer step, or run fewer", "step")
    runner = Runner(
        system,
        seed=seed,
        horizon=horizon,
        replications=count,
        warmup=0.0,
        engine=engine,
        variance_reduction=False,  # so that means and percentiles describe the same figures
        workers=workers,
        executor=executor,
        max_demands=max_demands,
        max_seconds=max_seconds,
        progress=progress,
        step=step,
    )
    if count == 1 and runner.job.by_chance:
        raise ModelError("should be at least 2; sim.trace shows a single run", "replications")
    sample = runner.run(lambda sample: 0.0)
    rows, bounded = _rows(sample, confidence, percents)
    columns = ["metric", "start", "end", "mean", "stderr", "low", "high"]
    frame = pd.DataFrame(rows, columns=[*columns, *(f"p{each:g}" for each in percents)])
    notes = [f"In some stretches the intervals are widened bounds: {bounded}."] * bool(bounded)
    frame.attrs.update(
        seed=sample.seed,
        engine=sample.engine,
        confidence=confidence,
        replications=len(sample.rows),
        trusted=sample.trusted,
        warnings=[*sample.notes, *notes],
    )
    return frame


def _rows(
    sample: Sample, confidence: float, percents: list[float]
) -> tuple[list[tuple[object, ...]], str]:
    """The table, by metric and then by time, and what its stretches seldom met."""
    layout, spans = sample.job.layout(0), sample.stage.rows(sample.stage.horizon)
    totals = sample.totals[:, 0].reshape(len(sample.rows), len(spans), -1)
    plain = Regression(np.empty((len(totals), 0)))
    rows: dict[str, list[tuple[object, ...]]] = {metric: [] for metric in layout.ratios}
    rare: dict[str, None] = {}
    for place, span in enumerate(spans):
        start, end = (float(f"{time:.12g}") for time in span)
        rarities = seldom_met(layout.rarities, len(totals) * (end - start), sample.demands)
        estimator = Estimator(totals[:, place], plain, layout, rarities)
        spread = _percentiles(layout.matrix.values(estimator.cleaned(totals[:, place])), percents)
        for metric, each in estimator.estimates(confidence).items():
            figures = each.mean, each.stderr, each.low, each.high, *spread[layout.places[metric]]
            rows[metric].append((metric, start, end, *figures))
        rare |= dict.fromkeys(f"the run seldom meets {each.name}" for each, _ in rarities)
    return [row for each in rows.values() for row in each], "; ".join(rare)


def _percentiles(values: Floats, percents: list[float]) -> Floats:
    """By column, over the rows that have a figure."""
    found = np.percentile(values, percents, axis=0).reshape(len(percents), values.shape[1]).T
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        if known := [each for each in values[:, column].tolist() if not math.isnan(each)]:
            found[column] = np.percentile(known, percents)
    return found
