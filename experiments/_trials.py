"""What validation, comparison, search and sweeps share: metrics, objectives and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.special import stdtrit

from sim.model import (
    METRICS,
    SERVICE_LEVELS,
    Floats,
    ModelError,
    Network,
    System,
    metric_names,
    suggestion,
    word,
)
from sim.runs import Sample

SHARES = SERVICE_LEVELS


def checked_metric(name: object, field: str, model: System | Network | None = None) -> str:
    """``name``, if it is a metric of ``model``, or of every system where none is given."""
    names: tuple[str, ...] = METRICS
    if model is not None:
        names = model.metrics if isinstance(model, Network) else metric_names(model)
    for spelling in (str(name), word(name)):  # a node's name keeps its case
        if spelling in names:
            return spelling
    raise ModelError(f"'{name}' is no metric; {suggestion(name, names)}", field)


def loss_sign(metric: str) -> int:
    """1 where less is better, and -1 where more is."""
    return -1 if metric.endswith(("profit", *SHARES)) else 1


def unseen(sample: Sample, metric: str, tail: float) -> tuple[Floats, Floats]:
    """How much further than its errors suggest each policy's metric may lie: down, and up.

    Shortages or waste that a run seldom met, or never, leave no trace in the errors.
    """
    _, errors, freedom = sample.linearised(metric)
    normal = -stdtrit(freedom, tail) * np.linalg.norm(errors, axis=0)
    estimators = map(sample.estimator, range(len(normal)))
    found = [each.estimates(1 - 2 * tail, skew=False).get(metric) for each in estimators]
    reach = np.array([(e.mean - e.low, e.high - e.mean) if e else (0, 0) for e in found]).T
    down, up = np.maximum(reach - normal, 0.0)
    return down, up


@contextmanager
def progress_bar(title: str, total: int | None, shown: bool | None) -> Iterator[Callable[[], None]]:
    """A function that advances a bar on standard error, by default only on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)
