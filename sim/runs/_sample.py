"""The replications of one stage, and what can be said from them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.engines import _rules as column
from sim.model import Floats
from sim.runs._job import Job, Rows
from sim.runs._result import Result
from sim.stats._estimate import Estimate
from sim.stats._estimator import Estimator
from sim.stats._layout import Rarity
from sim.stats._rare import seldom_met, spoils_controls
from sim.stats._regression import Regression
from sim.stats._stage import Stage, Window

_RARE = {
    column.SHORT: ("shortage", "the service levels, backlog and shortage"),
    column.WASTE: ("waste", "waste"),
}
_SEEN = {
    False: "No {0} was seen{2}. The intervals for {1} are bounds, which assume that one episode "
    "is no larger than the system's own scales suggest.",
    True: "There was too little {0}{2} for a normal interval, so those for {1} are widened "
    "bounds. A longer run will narrow them.",
}
_GROWTHS = (1.25, 1.6, 2.0, 2.5, 3.2, 4.0)  # of a run, at which to ask for its controls
_MOST_NAMED = 5  # nodes or rarities in one warning


class Finding(NamedTuple):
    """What the steady-state check has to say of one variant."""

    warning: str
    trusted: bool = False
    unstable: bool = False


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


@dataclass(eq=False)
class Sample:
    """Totals of one or several variants on common random numbers.

    Attributes
    ----------
    look : int
        0 for the pilot; the looks that may end the run count from 1.
    notes : list of str
        Warnings that hold for all variants.
    spent : float
        The share of the budget that has been used.
    """

    job: Job
    stage: Stage
    rows: list[Rows]
    look: int
    demands: int
    notes: list[str]
    spent: float = 0.0
    precise: bool = False
    timed_out: bool = False
    warmup_reason: str = ""
    findings: dict[int, Finding] = field(default_factory=dict)
    _estimators: dict[int, Estimator] = field(default_factory=dict)
    _regressions: dict[tuple[object, ...], Regression] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        return self.job.seed

    @property
    def engine(self) -> str:
        return self.job.engine

    @property
    def trusted(self) -> bool:
        """Whether the intervals of every variant can be relied on."""
        return self.stage.trusted and all(each.trusted for each in self.findings.values())

    def trusted_for(self, variant: int) -> bool:
        """False where the budget was too small, or the variant's start still shows."""
        return self.stage.trusted and (
            variant not in self.findings or self.findings[variant].trusted
        )

    def unstable(self, variant: int) -> bool:
        """Whether the variant's stock or backlog seems to grow without end."""
        return variant in self.findings and self.findings[variant].unstable

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.notes, *self.own_warnings(0))

    @cached_property
    def totals(self) -> Floats:
        """Raw totals, by replication, variant and column."""
        return np.concatenate([row.totals for row in self.rows])

    @cached_property
    def windows(self) -> Floats:
        """Raw totals of the checked replications, by replication, `Window`, variant and column."""
        return np.array([row.windows.totals for row in self.rows if row.windows])

    @cached_property
    def _controls(self) -> Floats:
        return np.concatenate([row.controls for row in self.rows])

    @cached_property
    def _seen(self) -> int:
        return sum(row.demands for row in self.rows)

    def rarities(self, variant: int) -> list[tuple[Rarity, float]]:
        """Those that the run has seldom met, each with the count to expect."""
        measured = len(self.rows) * self.stage.horizon
        return seldom_met(self.job.layout(variant).rarities, measured, self._seen)

    def _order(self, variant: int, measured: float, growth: float = 1.0) -> list[int]:
        """The controls that so much measured time makes safe, or will after that ``growth``."""
        measured, seen = growth * measured, int(growth * self._seen)
        if spoils_controls(self.job.layout(variant).rarities, measured, seen):
            return []
        # Where the warm-up is short, controls can count only on what comes after the start.
        settled = (self.stage.length - self.job.scales.settle) / self.stage.horizon
        if self.job.jump_rate:  # a short run's first regime may be quieter than the rest
            measured = min(measured, 2 * seen / self.job.jump_rate)
        return self.job.controls(variant, measured, min(settled, 1.0))

    def growth_to_next_control(self, factor: float) -> float:
        """The growth below ``factor`` at which more control variates come into use, or inf."""
        measured = len(self.rows) * self.stage.horizon
        now = len(self._order(0, measured))
        sooner = (g for g in _GROWTHS if g < factor and len(self._order(0, measured, g)) > now)
        return next(sooner, math.inf)

    def _regression(self, variant: int) -> Regression:
        order = self._order(variant, len(self.rows) * self.stage.horizon)
        if (key := ("all", *order)) not in self._regressions:
            self._regressions[key] = Regression(self._controls[:, order])
        return self._regressions[key]

    def contrasts(self, variant: int) -> Callable[[Window, Window], Regression]:
        """For two windows, the fit on the difference of their controls."""

        def regression(early: Window, late: Window) -> Regression:
            order = self._order(variant, float(self.windows[:, early, 0, column.TIME].sum()))
            if (key := (early, late, *order)) not in self._regressions:
                each = np.array([row.windows.controls for row in self.rows if row.windows])
                self._regressions[key] = Regression(each[:, late, order] - each[:, early, order])
            return self._regressions[key]

        return regression

    def estimator(self, variant: int) -> Estimator:
        if variant not in self._estimators:
            fit, layout = self._regression(variant), self.job.layout(variant)
            totals = self.totals[:, variant]
            self._estimators[variant] = Estimator(totals, fit, layout, self.rarities(variant))
        return self._estimators[variant]

    def estimates(self, confidence: float, policy: int = 0) -> dict[str, Estimate]:
        return self.estimator(policy).estimates(confidence)

    def stock_cdf(self, confidence: float, policy: int = 0) -> list[Estimate]:
        """The share of time with net stock at or below each level, with pointwise intervals."""
        return self.estimator(policy).stock_cdf(confidence)

    def linearised(self, metric: str) -> tuple[Floats, Floats, int]:
        """Each variant's mean, errors whose ``errors.T @ errors`` is their covariance, and dof."""
        estimators = [self.estimator(variant) for variant in range(len(self.job.variants))]
        means, errors = zip(*(each.linearised(metric) for each in estimators), strict=True)
        return np.array(means), np.column_stack(errors), min(each.degrees for each in estimators)

    def own_warnings(self, variant: int) -> Iterator[str]:
        """The warnings that one variant has besides the ``notes``."""
        if variant in self.findings:
            yield self.findings[variant].warning
        estimator = self.estimator(variant)
        for total, words in _RARE.items():
            for seen, warning in _SEEN.items():
                sites = estimator.layout.sites.items()
                names = [
                    name for name, first in sites if estimator.seldom.get(first + total) == seen
                ]
                if names:
                    yield warning.format(*words, "" if "" in names else f" at {_some(names)}")
        if rarities := self.rarities(variant):
            names = [f"{rarity.name} (about {count:.2g} times)" for rarity, count in rarities]
            yield (
                f"The run seldom meets {_some(names)}. The intervals are widened by a generous "
                "guess at the effect, and a longer run will narrow them."
            )
        if not self.totals[:, variant, estimator.layout.columns(column.ORDERS)].any():
            yield "No order was placed, so the figures per order are left out."

    def result(self, confidence: float, policy: int = 0) -> Result:
        estimator, totals = self.estimator(policy), self.totals[:, policy]
        estimates, layout = estimator.estimates(confidence), estimator.layout
        totals = totals.sum(axis=0, keepdims=True) if len(self.rows) == 1 else totals
        runs = layout.matrix.values(estimator.cleaned(totals))
        return Result(
            estimates,
            system=self.job.variants[policy],
            seed=self.seed,
            engine=self.engine,
            confidence=confidence,
            demands=self.demands,
            replications=len(self.rows),
            horizon=self.stage.horizon,
            warmup=self.stage.warmup + self.stage.jitter,
            precise=self.precise and self.trusted_for(policy),
            timed_out=self.timed_out,
            trusted=self.trusted_for(policy),
            jump_cuts=self.job.jump_cuts,
            warnings=(*self.notes, *self.own_warnings(policy)),
            unstable=self.unstable(policy),
            warmup_reason=self.warmup_reason,
            _runs=runs[:, [layout.places[metric] for metric in estimates]],
        )
