"""The replications of one stage, and what can be said from them."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sim.controls._tables import CONTROLS
from sim.engines import _rules as column
from sim.model import Floats
from sim.paths._controls import control_order
from sim.paths._plan import Arrivals
from sim.runs._job import Job, Rows
from sim.runs._result import Result
from sim.stats._estimate import Estimate
from sim.stats._estimator import Estimator
from sim.stats._metrics import metrics_of
from sim.stats._rare import episodes
from sim.stats._regression import Regression
from sim.stats._stopping import Stage

_RARE = {
    column.SHORT: ("shortage", "the service levels, backlog and shortage"),
    column.WASTE: ("waste", "waste"),
}
_SEEN = {
    "never": "No {0} was seen. The intervals for {1} are bounds, which assume that one episode "
    "is no larger than the system's own scales suggest.",
    "seldom": "There was too little {0} for a normal interval, so those for {1} are widened "
    "bounds. A longer run will narrow them.",
}


@dataclass(eq=False)
class Sample:
    """``look`` is 0 for the pilot, and counts the looks that may end the run from 1."""

    job: Job
    stage: Stage
    rows: list[Rows]
    look: int
    demands: int
    by_chance: bool
    notes: list[str]
    precise: bool = False
    timed_out: bool = False
    _estimators: dict[int, Estimator] = field(default_factory=dict)
    _regressions: dict[int, Regression] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        return self.job.seed

    @property
    def engine(self) -> str:
        return self.job.engine

    @property
    def trusted(self) -> bool:
        """False where the budget was too small for the system's time scales."""
        return self.stage.trusted

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings(0)

    @cached_property
    def totals(self) -> Floats:
        """Raw totals, by replication, policy and column."""
        return np.concatenate([row.totals for row in self.rows])

    @property
    def in_step(self) -> bool:
        """Whether nearly all replications placed one count of orders, with no clock to set it."""
        free = [rules.span > 0 and rules.period == math.inf for rules in self.job.rules]
        orders = self.totals[:, free, column.ORDERS]
        usual = np.median(orders, axis=0)
        alike = (orders == usual).mean(axis=0) > 0.9
        return len(self.rows) >= 16 and bool((alike & (usual > 0)).any())

    @cached_property
    def _controls(self) -> Floats:
        return np.concatenate([row.controls for row in self.rows])

    def _regression(self, policy: int) -> Regression:
        """The fit on the policy's own controls and the path's. The unwatched share one."""
        job, stage = self.job, self.stage
        key = policy if policy in job.tables else -1
        if key not in self._regressions:
            measured = len(self.rows) * stage.horizon if job.tallying else 0.0
            if job.plan.jump_rate:  # a short run's first regime may be quieter than the rest
                seen = sum(row.demands for row in self.rows)
                measured = min(measured, 2 * seen / job.plan.jump_rate)
            first = CONTROLS * len(job.tables)
            order = [first + slot for slot in control_order(job.plan, measured, job.fading)]
            if policy in job.tables:
                first = CONTROLS * list(job.tables).index(policy)
                settled = measured * min((stage.length - job.settle) / stage.horizon, 1.0)
                order[2:2] = [first + slot for slot in job.tables[policy].usable(settled)]
            self._regressions[key] = Regression(self._controls[:, order])
        return self._regressions[key]

    def _estimator(self, policy: int) -> Estimator:
        if policy not in self._estimators:
            setup = self.job.setups[policy]
            self._estimators[policy] = Estimator(
                self.totals[:, policy],
                self._regression(policy),
                metrics_of(setup.bound),
                episodes(setup.bound, setup.plan) if self.by_chance else {},
                setup.rules.tolerance,
                setup.columns,
            )
        return self._estimators[policy]

    def estimates(self, confidence: float, policy: int = 0) -> dict[str, Estimate]:
        return self._estimator(policy).estimates(confidence)

    def stock_cdf(self, confidence: float, policy: int = 0) -> list[Estimate]:
        """The share of time with net stock at or below each level, with pointwise intervals."""
        return self._estimator(policy).stock_cdf(confidence)

    def linearised(self, metric: str) -> tuple[Floats, Floats, int]:
        """Each policy's mean, errors whose ``errors.T @ errors`` is their covariance, and dof."""
        pairs = [self._estimator(p).linearised(metric) for p in range(len(self.job.setups))]
        means, errors = zip(*pairs, strict=True)
        degrees = min(each.degrees for each in self._regressions.values())
        return np.array(means), np.column_stack(errors), degrees

    def _warnings(self, policy: int) -> tuple[str, ...]:
        notes = list(self.notes)
        for total, words in _RARE.items():
            if (seen := self._estimator(policy).seen(total)) in _SEEN:
                notes.append(_SEEN[seen].format(*words))
        if not self.totals[:, policy, column.ORDERS].any():
            notes.append("No order was placed, so the figures per order are left out.")
        return tuple(notes)

    def result(self, confidence: float, policy: int = 0) -> Result:
        job = self.job
        arrivals = (source for source, _ in job.plan.walk() if isinstance(source, Arrivals))
        return Result(
            self.estimates(confidence, policy),
            system=job.system.replace(policy=job.setups[policy].bound.policy),
            seed=job.seed,
            engine=job.engine,
            confidence=confidence,
            demands=self.demands,
            replications=len(self.rows),
            horizon=self.stage.horizon,
            warmup=self.stage.warmup + self.stage.jitter,
            precise=self.precise,
            timed_out=self.timed_out,
            trusted=self.trusted,
            jump_cuts=tuple(source.cut for source in arrivals if source.cut),
            warnings=self._warnings(policy),
        )
