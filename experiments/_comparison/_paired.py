"""Runs whose replications are paired by their random numbers, and the differences between them.

Variants share one run where they can. Otherwise each has its own, of the same seed, horizon and
number of replications. Replications of one number then draw from the same streams, and those of
different numbers are independent, which is all that a paired interval needs.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from experiments._variants import Model, runner, share_a_run
from sim import Estimate, Result
from sim.model import Floats, Positive, checked
from sim.runs import Sample, default_budget

_MOST_GROWTH = 100.0  # of separate runs from one look to the next
_OVERSHOOT = 1.3  # as a separate run cannot be added to, it aims past the precision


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


@dataclass
class Paired:
    """The variants of all ``samples``, in order. ``demands`` counts earlier runs too."""

    samples: Sequence[Sample]
    counts: Sequence[int]
    demands: int

    def _locate(self, place: int) -> tuple[Sample, int]:
        return [
            (s, own) for s, n in zip(self.samples, self.counts, strict=True) for own in range(n)
        ][place]

    @property
    def notes(self) -> set[str]:
        """The warnings that hold for every variant."""
        return set.intersection(*(set(sample.notes) for sample in self.samples))

    def unstable(self, place: int) -> bool:
        sample, own = self._locate(place)
        return sample.unstable(own)

    def estimates(self, confidence: float, place: int) -> dict[str, Estimate]:
        sample, own = self._locate(place)
        return sample.estimates(confidence, own)

    def result(self, confidence: float, place: int) -> Result:
        sample, own = self._locate(place)
        return sample.result(confidence, own)

    def differences(self, metric: str, confidence: float) -> Floats:
        """The mean, standard error and simultaneous interval of every difference."""
        each_means, each_errors, freedoms = zip(
            *(s.linearised(metric) for s in self.samples), strict=True
        )
        means, rows = np.concatenate(each_means), max(map(len, each_errors))
        errors = np.hstack([np.pad(each, ((0, rows - len(each)), (0, 0))) for each in each_errors])
        gap = np.subtract.outer(means, means)
        # Not from the covariance matrix, whose terms cancel when two policies are nearly alike.
        stderr = np.array([np.linalg.norm(errors - own[:, None], axis=0) for own in errors.T])
        tail = (1 - confidence) / 2 / math.comb(len(means), 2)
        reach = -stdtrit(min(freedoms), tail) * stderr
        down, up = np.hstack([unseen(sample, metric, tail) for sample in self.samples])
        rare = np.add.outer(up, down) * (1 - np.eye(len(means)))
        return np.array([gap, stderr, gap - reach - rare.T, gap + reach + rare])


def run_paired(
    variants: Sequence[Model], shortfall: Callable[[Paired], float], **options: Any
) -> Paired:
    """Run until ``shortfall``, the factor by which the runs must still grow, is at most 1."""
    if not share_a_run(variants):
        return _apart(variants, shortfall, options)

    def paired(sample: Sample) -> Paired:
        return Paired([sample], [len(variants)], sample.demands)

    return paired(runner(variants, **options).run(lambda sample: shortfall(paired(sample))))


def _apart(
    variants: Sequence[Model], shortfall: Callable[[Paired], float], options: dict[str, Any]
) -> Paired:
    budget = checked("max_demands", options["max_demands"], Positive | None)
    seconds = checked("max_seconds", options["max_seconds"], Positive | None)
    started, demands = time.monotonic(), 0

    def run(lengths: Sequence[dict[str, Any]], share: float) -> Paired:
        """Each variant on its own, within a share of what is left."""
        nonlocal demands
        samples = []
        for place, (each, length) in enumerate(zip(variants, lengths, strict=True)):
            part, limits = share / (len(variants) - place), {}
            if budget:
                limits["max_demands"] = max(part * (budget - demands), 1.0)
            if seconds:
                limits["max_seconds"] = max(part * (seconds + started - time.monotonic()), 1e-3)
            samples.append(runner([each], **options | length | limits).run(lambda sample: 0.0))
            demands += samples[-1].demands
        return Paired(samples, [1] * len(samples), demands)

    fixed = bool(options["horizon"] and options["replications"])
    paired = run([{}] * len(variants), 1.0 if fixed else 0.3)
    if fixed:
        return paired
    stable = [s for place, s in enumerate(paired.samples) if not paired.unstable(place)]
    horizon = max((sample.stage.horizon for sample in stable), default=0.0)
    count = max((len(sample.rows) for sample in stable), default=0)
    last, aligned = demands, False
    most = budget or default_budget(paired.samples[0].engine)
    while stable and not any(sample.timed_out for sample in paired.samples):
        if aligned and shortfall(paired) <= 1:
            return paired
        growth = min(_OVERSHOOT * shortfall(paired), _MOST_GROWTH) if aligned else 1.0
        growth = min(growth, 0.9 * (most - demands) / max(last, 1))
        if growth < (_OVERSHOOT if aligned else 1.0):
            break
        if options["horizon"]:
            count = options["replications"] or math.ceil(count * growth)
        else:
            horizon *= growth
        before = demands
        length = {
            "horizon": options["horizon"] or horizon,
            "replications": options["replications"] or count,
        }
        lengths = [{} if paired.unstable(place) else length for place in range(len(variants))]
        following = run(lengths, 1.0)
        if any(sample.timed_out or sample.stage.trimmed for sample in following.samples):
            paired.demands = demands
            break
        paired, last, aligned = following, demands - before, True
    if shortfall(paired) > 1:
        for sample in paired.samples:
            sample.precise = False
            sample.notes.append(
                "The budget or the time limit ended before the precision was reached."
            )
    return paired
