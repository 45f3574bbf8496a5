"""Where the state space is cut, how it is widened, and how large it is before it is built."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic._errors import refusal
from analytic.markov._problem import Problem
from analytic.markov._vectors import Vectors
from sim.model import Floats

RARE = 1e-9  # a cut that the best policy meets less often than this is not widened
_RATIOS = 0.5, 0.9999  # the critical ratios between which the first limits are guessed
_BATCH_ROOM = 1.5  # economic order quantities that the first limits leave room for
_GROWTH = 0.3
_MOST_LEVELS = 2_000_000  # from the floor to the top
_MOST_STEPS = 2e11  # of arithmetic in one pass: a minute or so
_PLAIN_COLUMNS = 8  # a state with more coordinates than this counts for more, as its row is longer


@dataclass(frozen=True)
class Limits:
    """In units: net stock stays at or above ``floor``, and the position at or below ``top``.

    ``caps`` has the largest order of each group.
    """

    problem: Problem
    floor: int
    top: int
    caps: tuple[int, ...]

    @cached_property
    def orders(self) -> tuple[int, ...]:
        """The caps in effect. An order that joins a lasting stock at once needs no cap."""
        lasting, room = not self.problem.model.life, self.top - self.floor
        return tuple(
            min(room if lasting and not group.lead else cap, room, group.capacity)
            for group, cap in zip(self.problem.groups, self.caps, strict=True)
        )

    @cached_property
    def stocks(self) -> Vectors:
        """Stock on hand by age, the oldest first. A backlog is numbered before all of these."""
        life, start = self.problem.model.life, self.start
        cap = max(sum(self.orders), start) if life else self.top
        return Vectors((cap,) * max(life, 1), (1,) * max(life, 1), self.top)

    def pipelines(self, periods: int | None = None) -> Vectors:
        """What is due in 1, 2, ... periods: by default, all that a review can find on order."""
        groups, caps, steps = self.problem.groups, [], []
        for due in range(1, groups[-1].lead if periods is None else periods + 1):
            caps.append(
                sum(c for c, group in zip(self.orders, groups, strict=True) if group.lead >= due)
            )
            steps.append(math.gcd(*(group.step for group in groups if group.lead >= due)))
        return Vectors(tuple(caps), tuple(steps), self.top - self.floor)

    @property
    def start(self) -> int:
        """A long-run average does not depend on the start, so that may be moved inside."""
        return 0 if self.problem.average else self.problem.start

    def _pairs(self, pipelines: Vectors) -> float:
        by_total = np.append(np.ones(-self.floor), np.diff(self.stocks.within, prepend=0.0))
        return float(by_total @ pipelines.within[::-1])

    @cached_property
    def _situations(self) -> float:
        environment, horizon = self.problem.environment, self.problem.model.horizon
        if not horizon:
            return len(environment)
        rounds, rest = divmod(horizon, environment.cycle)
        return rounds * len(environment) + int(np.sum(environment.phase < rest))

    @cached_property
    def states(self) -> float:
        return self._situations * self._pairs(self.pipelines())

    @cached_property
    def outcomes(self) -> float:
        """Roughly how many states one period's demand can lead to."""
        environment = self.problem.environment
        values = np.count_nonzero(environment.masses, axis=1).max()
        reach = self.top / 3 + 1 if self.problem.model.lost else self.top - self.floor
        return float(min(values, reach) * environment.moves.nnz / len(environment))

    @cached_property
    def steps(self) -> float:
        """Roughly the nanoseconds of one pass over all states."""
        groups = self.problem.groups
        choices = self._situations * self._pairs(self.pipelines(groups[-1].lead))
        others = groups if not groups[-1].lead else groups[:-1]
        quick = sum(cap for cap, _ in zip(self.orders, others, strict=False))
        walks = self._situations * (self.stocks.within[-1] - self.floor)
        walks *= min(self.problem.environment.masses.shape[1], self.top - self.floor)
        return float(choices * (1.5 + 0.25 * self.outcomes) + self.states * (4 + quick) + 2 * walks)

    def excess(self, max_states: int) -> str | None:
        """Why this is too large to solve, if it is."""
        if self.top - self.floor > _MOST_LEVELS:
            return f"{self.top - self.floor:,} levels of stock, and at most {_MOST_LEVELS:,} fit"
        columns = len(self.stocks.caps) + len(self.pipelines().caps)
        most = max_states * min(_PLAIN_COLUMNS / columns, 1)
        count = f"{self.states:,.0f}" if self.states < 1e15 else f"about {self.states:.1e}"
        if self.states > most:
            each = f" of {columns} coordinates" * (most < max_states)
            return f"{count} states{each}, and the limit is {most:,.0f} (max_states)"
        if self.steps > _MOST_STEPS:
            return f"{count} states with so many orders each that one pass would take minutes"
        return None

    def check(self, max_states: int) -> None:
        if reason := self.excess(max_states):
            raise refusal(
                f"dynamic programming needs {reason}. Count demand in larger units or time in "
                "longer periods, or give the suppliers a capacity or a multiple"
            )

    def widened(self, floor: bool, top: bool, caps: list[bool]) -> "Limits":
        groups = self.problem.groups
        more = [
            max(math.ceil(_GROWTH * c), group.least)
            for c, group in zip(self.caps, groups, strict=True)
        ]
        wider = tuple(c + m * wanted for c, m, wanted in zip(self.caps, more, caps, strict=True))
        rise = max(math.ceil(_GROWTH * self.top), *(group.least for group in groups))
        return Limits(self.problem, self.floor * (1 + floor), self.top + rise * top, wider)


def _quantile(laws: Floats, share: float) -> int:
    """The largest over the environment's states."""
    return int((laws.cumsum(axis=1) < share).sum(axis=1).max())


def first_limits(problem: Problem) -> Limits:
    """The newsvendor's levels, which bound lost sales (Morton 1969), and room for a batch."""
    model, environment, system = problem.model, problem.environment, problem.model.system
    over, under = problem.overage, problem.underage
    ratio = float(np.clip(under / (under + over) if over > 0 else 1.0, *_RATIOS))
    mean = system.demand.mean_rate * model.period / problem.unit
    # An outage leaves stock to last longer. Its spell is covered as far as the ratio asks.
    barred = [source.down for source in system.sources if source.down]
    pause = 0.0
    if len(barred) == len(system.sources):
        pause = min(law.mean for law in barred) / model.period
    span = model.review + math.ceil(pause)
    cover = max(model.leads) + span
    if len(environment) * cover * (cover * mean + 1) > 20 * _MOST_LEVELS:
        raise refusal(
            f"dynamic programming needs some {cover * mean:,.0f} levels of stock for each of "
            f"{cover:,} periods. Count demand in larger units, or time in longer periods"
        )
    sums = list(environment.sums(cover))
    caps, batches, deepest = [], [], 0.0
    for group in problem.groups:
        sources = [system.sources[index] for index in group.suppliers]
        fixed = system.costs.order + max(source.order_cost for source in sources)
        economic = (
            math.sqrt(2 * fixed * mean / problem.unit / over) if over > 0 else mean * bool(fixed)
        )
        economic = min(economic, mean * (model.life or model.horizon or math.inf))
        tiers = [least / problem.unit for source in sources for least, _ in source.discounts]
        batch = max(_BATCH_ROOM * economic + group.step, 2 * group.least - 1, *tiers)
        batches.append(math.ceil(min(batch, group.capacity)))
        caps.append(_quantile(sums[span], ratio) + batches[-1])
        deepest = max(deepest, economic * math.sqrt(over / under) if under > 0 < over else 0.0)
    top = _quantile(sums[-1], ratio) + max(batches)
    floor = 0 if model.lost else -_quantile(sums[span], 1 - RARE / 10) - math.ceil(deepest) - 1
    start = 0 if problem.average else problem.start
    return Limits(problem, floor + min(start, 0), max(top, start), tuple(caps))
