"""Replications of one system that move in step, from review to review, on the caller's orders."""

import math
import reprlib
from collections.abc import Iterator
from typing import Any, Literal

import numba
import numpy as np
from numpy.typing import ArrayLike

from sim.engines import _rules as column
from sim.engines.general._engine import GeneralEngine
from sim.engines.general._layout import PAUSED, WANTING
from sim.gym._kernel import EPISODE, FIGURES, REFUSED, advance
from sim.gym._observation import layout_of
from sim.model import Floats, ModelError, System
from sim.model._description import Positive, checked, word
from sim.paths._clock import event_rate
from sim.paths._path import Block, Path
from sim.paths._streams import Streams
from sim.policies import Bound
from sim.policies._bound import LARGEST_ORDER
from sim.policies.constant import ConstantOrder
from sim.runs._engines import bind
from sim.runs._record import measured_time, record_length
from sim.runs._system_job import make_job, shared_plan
from sim.stats._metrics import ratios
from sim.stats._scales import time_scales

_REVIEWS = 1000  # in an episode by default: enough that a reset costs less than its steps
_MOST_EVENTS = 1e8  # between two reviews, which is some seconds for one step
_ON_TIME = 1e-9  # of a period: a horizon this near a review ends at that review
_NO_ACTIONS = np.empty((0, 0))


def _bound(system: System, review_period: float | None) -> Bound:
    """The system's policy, or one that stands for the agent and starts with no stock."""
    if not isinstance(system, System):
        problem = f"should be a sim.System of one site, not {type(system).__name__}"
        raise ModelError(problem, "system")
    if system.processes:
        raise ModelError("run on the SimPy engine alone, which cannot be stepped", "processes")
    if numba.config.DISABLE_JIT:
        raise ModelError("an environment needs numba: unset NUMBA_DISABLE_JIT")
    period = checked("review_period", review_period, Positive | None)
    if system.policy is None:
        system = system.replace(policy=ConstantOrder(0.0, period))
    elif period not in (None, system.review_period):
        problem = "differs from that of the system's policy; change it there, or drop the policy"
        raise ModelError(problem, "review_period")
    if system.review_period is None:
        problem = "is missing: a step is one review, so give it, or use per_period demand"
        raise ModelError(problem, "review_period")
    return bind(system)[0]


def _reward_weights(system: System, metric: str) -> Floats:
    """What each of the engine's totals adds to the reward."""
    metric = checked("metric", word(metric), Literal["cost", "profit"])
    weights = np.zeros(column.COLUMNS + column.PER_SUPPLIER * len(system.sources))
    for index, weight in ratios(system.costs, system.suppliers)[metric].weights.items():
        weights[index] = -weight if metric == "cost" else weight
    if not (system.has_costs or (metric == "profit" and weights.any())):
        raise ModelError("are all zero, so every reward would be", "costs")
    return weights


class Episodes:
    """``count`` replications on the paths that `simulate` takes with ``warmup=0``."""

    def __init__(
        self,
        system: System,
        count: int,
        horizon: float | None,
        review_period: float | None,
        metric: str,
    ) -> None:
        self.bound = bound = _bound(system, review_period)
        period = bound.review_period or 1.0
        horizon = checked("horizon", horizon, Positive | None)
        if horizon is None and record_length(system.demand) is None:
            horizon = _REVIEWS * period
        horizon, self._closed = measured_time(system.demand, 0.0, horizon)
        assert horizon is not None
        reviews = horizon / period
        self.horizon = horizon
        self.steps = (
            math.floor(reviews + _ON_TIME) + 1
            if self._closed
            else max(math.ceil(reviews - _ON_TIME), 1)
        )
        self._length = (self.steps + 0.5) * period  # takes in the review that is observed last
        plan = shared_plan([bound])
        if (events := event_rate(plan) * period) > _MOST_EVENTS:
            problem = f"holds about {events:.2g} events, and a step takes {_MOST_EVENTS:.0g}"
            raise ModelError(problem, "review_period")
        scales = time_scales(plan, [bound])
        job = make_job(system, [bound], plan, scales, seed=0, length=self._length)
        self._setup = job.setups[0]
        self.layout = layout_of(bound.system, period)
        self._weights = _reward_weights(bound.system, metric)
        self._shape = count, len(system.sources)
        squeezed = tuple(n for n in self._shape if n > 1)
        self._shapes = {self._shape, squeezed, squeezed or (1,)}  # that actions may have
        self._records = np.zeros(count, EPISODE)
        self._figures = np.zeros((len(FIGURES), count))
        self.engines: list[GeneralEngine] = []
        self._blocks: list[Iterator[Block]] = []
        self.steps_left = 0

    def __getstate__(self) -> dict[str, Any]:
        if self.engines:  # whose records hold addresses
            raise TypeError("an environment cannot be copied or pickled once it has been reset")
        return vars(self)

    def reset(self, seed: int, first: int) -> Floats:
        """Start the replications from number ``first`` on. Returns their observations."""
        setup, self.steps_left = self._setup, 0
        streams = [Streams(seed, (0, first + index)) for index in range(len(self._records))]
        self.engines = [GeneralEngine(setup, each, outside=True) for each in streams]
        self._blocks = [Path(setup.plan, setup.clock, s).blocks(self._length) for s in streams]
        self._records[:], self._figures[:] = 0, 0.0
        self._records["address"] = [engine.address for engine in self.engines]
        self._records["counting"] = 1
        for index in range(len(streams)):
            self._open(index)
        return self._advance(_NO_ACTIONS, self.steps)

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats]:
        """The observations at the next review, and a row for each of ``FIGURES`` until then."""
        observations = self._advance(self._quantities(actions), self.steps_left - 1)
        figures, self._figures = self._figures, np.zeros(self._figures.shape)
        return observations, figures

    def _quantities(self, actions: ArrayLike) -> Floats:
        count, suppliers = self._shape
        try:
            found = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError):
            raise ModelError(f"should be numbers, not {reprlib.repr(actions)}", "action") from None
        if found.shape not in self._shapes:
            wanted = self._shape if count > 1 else (suppliers,)
            problem = f"should have the shape {wanted}, a quantity a supplier, not {found.shape}"
            raise ModelError(problem, "action")
        return found.reshape(self._shape)

    def _advance(self, actions: Floats, steps_left: int) -> Floats:
        layout, records = self.layout, self._records
        observations = np.empty((len(records), len(layout.names)))
        given = self.engines[0].in_periods, self._weights, layout.period, layout.starts
        rest = *given, layout.seasons, self._figures, observations
        stopped = advance(records, actions, *rest)
        if stopped == REFUSED:
            row, supplier = np.argwhere(~((actions >= 0) & (actions < LARGEST_ORDER)))[0]
            problem = f"should be a quantity of 0 or more, not {actions[row, supplier]:g}"
            raise ModelError(problem, "action" + f"[{row}]" * (len(records) > 1))
        self.steps_left = 0  # an interrupt from here on leaves the episodes out of step
        while stopped:
            for index in np.flatnonzero(records["status"] != PAUSED).tolist():
                if records["status"][index] == WANTING:
                    self.engines[index].make_room()
                else:
                    self.engines[index].close()
                    self._open(index)
            stopped = advance(records, _NO_ACTIONS, *rest)
        self.steps_left = steps_left
        return observations

    def _open(self, index: int) -> None:
        """Give an engine its next block, cut short if the horizon lies in it."""
        block, engine, record = next(self._blocks[index]), self.engines[index], self._records[index]
        engine.open(block)
        left, instant = self.horizon - block.start, self._setup.clock.tolerance
        limit = left + (6 if self._closed else -1) * instant  # as a Path ends its last block
        if limit <= block.limit and record["counting"]:
            site, late = engine.site, block.late_times.searchsorted(left - instant)
            for name, cut in (("length", left), ("limit", limit), ("late_count", late)):
                record[name], site[name] = site[name], cut
