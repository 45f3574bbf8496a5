"""The Bellman operator of a problem within its limits, one period at a time."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from analytic.markov import _bellman_kernels as kernels
from analytic.markov._bellman_kernels import Period, Plan
from analytic.markov._closing import Closing, ClosingFigures
from analytic.markov._limits import Limits
from analytic.markov._model import Indices, Whole
from analytic.markov._occupancy import Matrix, matrix_of
from analytic.markov._space import Space
from sim.model import Floats

_SHARED = 1e6  # nanoseconds of a stage from which it pays to wake other threads
_TASK = 3e7  # of one task: Ctrl-C waits for no more
_TIE = 1e-14  # of the largest value: of two orders this close, the smaller is chosen
_NONE = np.zeros(0, np.int32)


class Choice(NamedTuple):
    """By situation and state: an order for each supplier, where they lead, and the cost."""

    orders: Indices
    plan: Plan
    costs: Floats


class Bellman:
    """A situation is a period, of the horizon or the calendar, and a state of the environment."""

    def __init__(self, limits: Limits, closing: Closing, pool: Executor | None) -> None:
        self.limits, self.closing, self.pool = limits, closing, pool
        self.problem, self.space = limits.problem, Space(limits)
        self.model, self.environment = self.problem.model, self.problem.environment
        self.periods = self.model.horizon or self.environment.cycle
        self._spans = [self.environment.at(time) for time in range(self.periods + 1)]
        self.times = np.repeat(np.arange(self.periods), [len(s) for s in self._spans[:-1]])
        self.situations: Whole = np.concatenate(self._spans[:-1])
        groups = self.problem.groups
        self._deep = groups[-1].lead > 1
        self._slow = len(groups) - 1 if groups[-1].lead else None
        self._quick = range(len(groups) - (self._slow is not None))
        self._menu, self._stage = cache(self._make_menu), cache(self._make_stage)
        self._prices = cache(self._make_prices)
        self._more, self._mixing = cache(self.space.with_more), cache(self._make_mixing)
        work = limits.steps / len(self.situations)
        tasks = 1 if work < _SHARED else 8 + int(work / _TASK)
        edges = np.searchsorted(
            self.space.layout.offsets, np.linspace(0, self.space.size, tasks + 1)
        )
        self._tasks = list(pairwise(np.unique(edges).tolist()))

    @cached_property
    def _earlier(self) -> tuple[Indices, Indices, Any]:
        """Also which pipelines can follow another: only quicker suppliers could fill the rest."""
        arrivals, earlier = self.space.earlier()
        return arrivals, np.maximum(earlier, 0), earlier[0] >= 0

    def _make_menu(self, group: int | None, down: int) -> tuple[Floats, Indices, Floats]:
        """The charge and split of each order, and the charges as the group's kernel lists them."""
        if group is None:
            return np.zeros(1), _NONE, np.zeros(1)
        charges, split = self.problem.menu(
            self.problem.groups[group], self.limits.orders[group], down
        )
        if group != self._slow or not self._deep:
            return charges, split, charges
        orders = np.minimum(self.space.pipelines[-1], len(charges))
        listed = np.where(self._earlier[2], np.append(charges, np.inf)[orders], np.inf)
        return charges, split, listed

    def _make_prices(self, group: int, down: int) -> tuple[float, float] | None:
        """The charge for the first unit and each further one, if any amount can be had for that."""
        charges = self._menu(group, down)[0]
        if self.model.life or len(charges) <= max(self.limits.top - self.limits.floor, 2):
            return None
        if not np.isfinite(charges).all():
            return None
        each = float(charges[-1] - charges[1]) / (len(charges) - 2)
        even = np.allclose(charges[1:], charges[1] + each * np.arange(len(charges) - 1), 1e-14, 0)
        return (float(charges[1]), each) if even else None

    def _make_mixing(self, phase: int) -> Matrix:
        now, then = self.environment.at(phase), self.environment.at(phase + 1)
        return self.environment.moves[now.start : now.stop, then.start : then.stop]

    def money(self, figures: ClosingFigures, now: Any, then: Any) -> Floats:
        """Closing costs less revenue, in a period of weight ``now`` before one of ``then``."""
        costs, period = self.model.system.costs, self.model.period
        rates = (costs.holding * figures.on_hand + costs.backorder * figures.backlog) * period
        paid = now * (rates + costs.shortage * figures.short)
        net: Floats = paid - costs.price * self.closing.sales(figures, now, then)
        return self.problem.unit * net

    def _make_stage(self, state: int, periods_left: int) -> Floats:
        problem, space, closing = self.problem, self.space, self.closing
        costs = self.model.system.costs
        now, then, soon = (
            problem.discount**later * (later < periods_left)
            for later in (closing.lag, closing.lag + 1, 1)
        )
        net = space.net.astype(float) + problem.offset
        stage = self.money(closing.figures(state, net), now, then)
        if self.model.life:
            waste = closing.waste(state, net, space.stocks[0].astype(float))
            stage += soon * (costs.waste - costs.salvage) * problem.unit * waste
        if not self.model.lost:
            # Backlog below the floor is forgiven. It must not pay: in the long run each unit has
            # to be bought, and in the short run it has not been sold.
            above = (space.net - self.limits.floor).astype(float)
            price = problem.cheapest if problem.average else then * costs.price
            stage += problem.unit * closing.one_period.unmet(state, above) * price
        return stage

    def _down(self, state: int) -> int:
        return int(self.environment.down[state]) if self.environment.ordering[state] else -1

    def _closing_costs(self, time: int, state: int) -> Floats:
        far = self.closing.lag + 2
        left = min(self.model.horizon - time, far) if self.model.horizon else far
        return self._stage(state, left)

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        def task(stocks: tuple[int, int]) -> None:
            kernel(self.space.layout, *arguments, *stocks)

        for _ in (self.pool.map if self.pool and len(self._tasks) > 1 else map)(task, self._tasks):
            pass

    def _step(
        self, time: int, state: int, later: Floats, values: Floats, margin: float | None
    ) -> dict[int | None, Indices]:
        """Fill ``values``. With a margin, also give what each group's stage has chosen."""
        law, down, size = self.environment.law[state], self._down(state), self.space.size
        demand = self.environment.masses[law], self.environment.at_least[law]
        period = Period(*demand, self._closing_costs(time, state), later, self.problem.discount)
        chosen = {
            group: _NONE if margin is None else np.zeros(size, np.int32)
            for group in (self._slow, *self._quick)
        }
        given = period, self._menu(self._slow, down)[2], *(self._earlier[:2] if self._deep else ())
        kernel = kernels.order_into_pipeline if self._deep else kernels.order_for_next_period
        self._run(kernel, *given, values, chosen[self._slow], margin or 0.0)
        for group in reversed(self._quick):
            lead, charges = self.problem.groups[group].lead, self._menu(group, down)[0]
            if not lead and (prices := self._prices(group, down)):
                kernels.order_any_amount(
                    self.space.layout, values, *prices, chosen[group], margin or 0.0
                )
                continue
            given = values.copy(), charges, *(self._more(lead) if lead else ())
            quick = kernels.order_midway if lead else kernels.order_at_once
            self._run(quick, *given, values, chosen[group], margin or 0.0)
        return chosen

    def back(
        self, values: Floats, choice: Choice | None, done: Callable[[int], None] | None = None
    ) -> Floats:
        """From the values after the last period to those before the first. It may fill a choice."""
        situation = len(self.situations)
        for time in reversed(range(self.periods)):
            mixing = self._mixing(time % self.environment.cycle)
            later = values if mixing.shape == (1, 1) else mixing @ values
            values = np.empty_like(later)
            situation -= len(values)
            tie = _TIE * float(np.abs(later).max()) if choice else None
            for row, state in enumerate(self._spans[time]):
                chosen = self._step(time, state, later[row], values[row], tie)
                if choice:
                    self._record(choice, situation + row, chosen)
            if done:
                done(time)
        return values

    def no_values(self) -> Floats:
        return np.zeros((len(self._spans[-1]), self.space.size))

    def no_choice(self) -> Choice:
        shape = len(self.situations), self.space.size
        plan = Plan(*(np.zeros(shape, np.int32) for _ in Plan._fields))
        return Choice(np.zeros((*shape, len(self.model.leads)), np.int32), plan, np.zeros(shape))

    def _record(self, choice: Choice, situation: int, chosen: dict[int | None, Indices]) -> None:
        space, state, plan = self.space, int(self.situations[situation]), choice.plan
        stocks, pipelines = space.split()
        for group, each in enumerate(self.problem.groups):
            orders = taken = chosen[group][space.layout.offsets[stocks] + pipelines]
            if not each.lead:
                stocks = stocks + orders
            elif group != self._slow:
                orders, pipelines = space.on_order[taken] - space.on_order[pipelines], taken
            elif self._deep:
                orders, plan.pipelines[situation] = space.pipelines[-1][taken], taken
                plan.arrivals[situation] = space.pipelines[0][pipelines]
            else:
                plan.arrivals[situation] = orders
            charges, split, _ = self._menu(group, self._down(state))
            choice.orders[situation] += split[orders]
            choice.costs[situation] += charges[orders]
        plan.stocks[situation] = stocks
        choice.costs[situation] += self._closing_costs(int(self.times[situation]), state)[stocks]

    def chain(self, choice: Choice, seeds: Whole) -> tuple[Whole, Matrix]:
        """The states that a choice reaches, as places in its flattened arrays, and its moves."""
        moves = self.environment.moves
        if self.model.horizon:
            cycle, count = self.environment.cycle, len(self.situations)
            blocks = [self._mixing(time % cycle) for time in range(self.periods - 1)]
            first, last = (len(self._spans[time]) for time in (0, -2))
            ends = sparse.csr_array((0, first)), sparse.csr_array((last, 0))
            moves = sparse.csr_array(sparse.block_diag([ends[0], *blocks, ends[1]]), (count, count))
        ways = (
            moves.indptr.astype(np.int64),
            moves.indices.astype(np.int64),
            moves.data.astype(float),
        )
        laws = (
            self.environment.masses,
            self.environment.at_least,
            self.environment.law[self.situations],
        )
        reached, *arrays = kernels.follow(self.space.layout, choice.plan, *laws, *ways, seeds)
        return reached, matrix_of(*arrays)  # type: ignore[arg-type]
