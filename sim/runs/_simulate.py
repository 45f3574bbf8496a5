"""Simulation to a precision, or for a fixed length."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from sim.engines._rules import BACKLOG, ON_HAND, TIME
from sim.model import System
from sim.model._description import Number, Positive, checked, listed
from sim.model._errors import within
from sim.runs._options import Confidence, check_precision, check_seed, check_system
from sim.runs._result import Result
from sim.runs._runner import Runner
from sim.runs._sample import Sample
from sim.stats._estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

_PRECISION = 0.002


def _growth(estimate: Estimate, half_width: float) -> float:
    """The factor by which a run must grow for the interval to shrink to ``half_width``."""
    if estimate.half_width <= half_width:
        return (estimate.half_width / half_width) ** 2 if half_width else 0.0
    return min(estimate.half_width / half_width, 1e4) ** 2 if half_width else 1e8


def simulate(
    system: System,
    *,
    seed: int | None = None,
    precision: float | Mapping[str, float] | None = None,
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

    Args:
        seed: Gives the same figures on any number of workers. One is drawn if left out.
        precision: The half-width wanted for cost as a share of its mean (for on-hand stock where
            there are no costs), or a mapping from metrics to such shares. Default 0.002.
        horizon: The time that each replication measures, after its warm-up.
        replications: With ``horizon``, fixes the length of the run.
        warmup: Chosen from the system's time scales if left out. With 0, the run studies a finite
            horizon from the initial stock.
        engine: "auto", "simpy" or "compiled".
        variance_reduction: Whether to use control variates from the inputs' known laws. A run of
            fixed length uses the costly, stronger ones only if ``precision`` is given.
        workers: Threads for the compiled engine; by default, one a core.
        executor: Any ``concurrent.futures`` executor, to run the replications on.
        max_demands: The budget in events: demands, or orders or reviews where those are more.
        max_seconds: A time limit. A run that it cuts short is flagged ``timed_out``.
        progress: Whether to show a bar; by default, on a terminal.

    >>> import sim
    >>> eoq = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100), sim.Costs(100, holding=1))
    >>> round(simulate(eoq, seed=1)["cost"].mean, 6)
    100.0
    """
    wanted = check_precision(_PRECISION if precision is None else precision, check_system(system))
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
        watching=None if precision is None else True,
    )

    def shortfall(sample: Sample) -> float:
        if runner.fixed and precision is None:
            return 0.0
        found = sample.estimates(confidence)
        shares = [(found[metric], share) for metric, share in wanted.items() if metric in found]
        return max((_growth(each, share * abs(each.mean)) for each, share in shares), default=0.0)

    sample = runner.run(shortfall)
    if runner.fixed and precision is not None and not sample.precise:
        sample.notes.append("The run's fixed length ended before the precision was reached.")
    return sample.result(confidence)


def stock_distribution(
    system: System,
    levels: Iterable[float] | None = None,
    *,
    seed: int | None = None,
    precision: float = _PRECISION,
    confidence: float = 0.95,
    **options: Any,
) -> "pd.DataFrame":
    """The share of time that net stock spends at or below each of ``levels``.

    Returns columns level, cdf, stderr, low and high, with pointwise intervals no wider than
    ``precision`` either way. The levels default to a grid over the range that the stock covers.
    Other options are those of ``simulate``. The seed and warnings are in the frame's ``attrs``.
    """
    import pandas as pd

    seed, precision = check_seed(seed), checked("precision", precision, Positive)
    confidence = checked("confidence", confidence, Confidence)
    if levels is None:
        marks = _covering_levels(system, seed, options)
    else:
        with within("levels"):
            marks = sorted({checked("", level, Number) for level in listed(levels)})

    def shortfall(sample: Sample) -> float:
        return max((_growth(each, precision) for each in sample.stock_cdf(confidence)), default=0)

    sample = Runner(system, seed=seed, levels=marks, **options).run(shortfall)
    rows = [(each.mean, each.stderr, each.low, each.high) for each in sample.stock_cdf(confidence)]
    frame = pd.DataFrame(rows, columns=["cdf", "stderr", "low", "high"])
    frame.insert(0, "level", marks)
    frame.attrs.update(seed=seed, warnings=list(sample.notes))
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
