"""Simulation to a precision, or for a fixed length."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from sim.engines._rules import BACKLOG, ON_HAND, TIME
from sim.model import Network, Number, Positive, System, checked, listed, within
from sim.runs._options import Confidence, check_model, check_seed, check_system
from sim.runs._precision import DEFAULT, Precision, growth
from sim.runs._result import Result
from sim.runs._runner import Runner
from sim.runs._sample import Sample

if TYPE_CHECKING:
    import pandas as pd

_NEAR_ZERO_SHARE = 0.02  # of the budget: what is spent on telling a metric from zero


def simulate(
    system: System | Network,
    *,
    seed: int | None = None,
    precision: float | Mapping[str, float] | None = None,
    absolute_precision: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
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
) -> Result:
    """Estimate every metric of ``system``, each with a confidence interval.

    Unless the run is a finite horizon, it checks its own steady state, and lengthens its warm-up
    while the start still shows. Where it cannot, the result is not ``trusted``.

    Parameters
    ----------
    system : System or Network
    seed : int, optional
        Gives the same figures on any number of workers. One is drawn if left out.
    precision : float or mapping, default 0.002
        The half-width wanted for cost as a share of its mean (for stock on hand where there are no
        costs), or a mapping from metrics to such shares.
    absolute_precision : float or mapping, optional
        The same in the metric's own units, for one near zero such as profit. Given alone, it takes
        the place of ``precision``. Where a metric has both, the wider suffices.
    confidence : float, default 0.95
    horizon : float, optional
        The time that each replication measures, after its warm-up.
    replications : int, optional
        With ``horizon``, fixes the length of the run.
    warmup : float, optional
        Found by the run if left out. With 0 and a ``horizon``, the run studies that finite horizon
        from the initial stock.
    engine : {"auto", "simpy", "compiled"}
    variance_reduction : bool, default True
        Whether to use control variates from the inputs' known laws. A run of fixed length uses the
        costly, stronger ones only if a precision is given.
    workers : int, optional
        Threads for the compiled engine; by default, one a core.
    executor : Executor or Dask Client, optional
        To run the replications on.
    max_demands : float, optional
        The budget in events: demands, or orders or reviews where those are more.
    max_seconds : float, optional
        A time limit. A run that it cuts short is flagged ``timed_out``.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    Result

    Examples
    --------
    >>> import sim
    >>> eoq = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100), sim.Costs(100, holding=1))
    >>> round(simulate(eoq, seed=1)["cost"].mean, 6)
    100.0
    """
    wanted = Precision(check_model(system), precision, absolute_precision)
    confidence = checked("confidence", confidence, Confidence)
    runner = Runner(
        system,
        seed=seed,
        horizon=horizon,
        replications=replications,
        warmup=warmup,
        engine=engine,
        variance_reduction=variance_reduction,
        workers=workers,
        executor=executor,
        max_demands=max_demands,
        max_seconds=max_seconds,
        progress=progress,
        stock_controls=wanted.given or None,
    )

    def shortfall(sample: Sample) -> float:
        if runner.fixed and not wanted.given:
            return 0.0
        found = sample.estimates(confidence)
        factor = wanted.growth(found)
        if wanted.near_zero(found) and factor * sample.spent > 1:
            # Out of reach, unless a longer look moves the interval off zero.
            return max(_NEAR_ZERO_SHARE / sample.spent, 2) * (sample.spent < _NEAR_ZERO_SHARE / 2)
        return factor

    sample = runner.run(shortfall)
    if sample.trusted and (wanted.given or not runner.fixed):
        found = sample.estimates(confidence)
        sample.precise = sample.precise and wanted.growth(found) <= 1
        if runner.fixed and not sample.precise:
            sample.notes.append("The run's fixed length ended before the precision was reached.")
        sample.notes += wanted.advice(found)
    return sample.result(confidence)


def stock_distribution(
    system: System,
    levels: Iterable[float] | None = None,
    *,
    seed: int | None = None,
    precision: float = DEFAULT,
    confidence: float = 0.95,
    **options: Any,
) -> "pd.DataFrame":
    """The share of time that net stock spends at or below each of ``levels``.

    Parameters
    ----------
    system : System
    levels : iterable of float, optional
        By default, a grid over the range that the stock covers.
    precision : float, default 0.002
        The most by which a pointwise interval may reach either way.
    seed, confidence, **options
        As for `simulate`.

    Returns
    -------
    DataFrame
        Columns level, cdf, stderr, low and high. ``attrs`` holds seed, trusted and warnings.

    Examples
    --------
    >>> import sim
    >>> sawtooth = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100))
    >>> stock_distribution(sawtooth, [25, 80], seed=1)["cdf"].round(6).tolist()
    [0.25, 0.8]
    """
    import pandas as pd

    check_system(system)
    seed, precision = check_seed(seed), checked("precision", precision, Positive)
    confidence = checked("confidence", confidence, Confidence)
    if levels is None:
        marks = _covering_levels(system, seed, options)
    else:
        with within("levels"):
            marks = sorted({checked("", level, Number) for level in listed(levels)})

    def shortfall(sample: Sample) -> float:
        return max((growth(each, precision) for each in sample.stock_cdf(confidence)), default=0)

    sample = Runner(system, seed=seed, levels=marks, **options).run(shortfall)
    rows = [(each.mean, each.stderr, each.low, each.high) for each in sample.stock_cdf(confidence)]
    frame = pd.DataFrame(rows, columns=["cdf", "stderr", "low", "high"])
    frame.insert(0, "level", marks)
    warnings = [*sample.notes, *(each.warning for each in sample.findings.values())]
    frame.attrs.update(seed=seed, trusted=sample.trusted, warnings=warnings)
    return frame


def _covering_levels(system: System, seed: int, options: dict[str, Any]) -> list[float]:
    """An even grid from about the 0.2% quantile to the highest stock, found by a rough run."""
    rough = Runner(system, seed=seed, **options).run(lambda sample: 0.0)
    totals = rough.totals[:, 0].sum(axis=0)
    size = (totals[ON_HAND] + totals[BACKLOG]) / totals[TIME] or 1.0
    reach = size * np.sinh(np.linspace(-7, 7, 281))
    sample = Runner(system, seed=seed, levels=reach.tolist(), **options).run(lambda sample: 0.0)
    shares = np.array([each.mean for each in sample.stock_cdf(0.5)])
    low = reach[max(int(np.argmax(shares > 0.002)) - 1, 0)]
    high = reach[int(np.argmax(shares >= shares.max() - 1e-9))]
    unit = 10.0 ** np.floor(np.log10((high - low or size) / 60))
    step = unit * next(k for k in (1, 2, 5, 10) if high - low <= 120 * k * unit)
    grid = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    return [float(f"{level:.12g}") for level in grid]
