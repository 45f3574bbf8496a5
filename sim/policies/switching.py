"""One policy for each regime, or for each period in turn."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator

from sim.model._demand import Demand, DemandSum, Modulated, PerPeriod
from sim.model._demand_traits import flows, period_of
from sim.model._description import Positive, listed
from sim.model._errors import ModelError, dotted, suggestion, within
from sim.model._lattice import common_step
from sim.policies._classic import BaseStock, MinMax
from sim.policies._interface import Choices, Decision, Levels, Parameter, Rule, choose
from sim.policies._ordering import ON_TIME, given_period
from sim.policies._state import RuleState
from sim.policies._tables import as_policy

if TYPE_CHECKING:
    from sim.model._system import System


def _as_rule(policy: object) -> Rule:
    rule = as_policy(policy)
    if not isinstance(rule, Rule):
        raise ModelError("cannot be a CustomPolicy; write it as a function under @sim.policy")
    return rule


_Rules = Annotated[tuple[Annotated[Rule, PlainValidator(_as_rule)], ...], BeforeValidator(listed)]


@contextmanager
def _inside(index: int) -> Iterator[None]:
    """Names a field of the system's policy as one of its policy at ``index``."""
    try:
        yield
    except ModelError as error:
        if error.field.partition(".")[0] != "policy" or error.field == "policy.review_period":
            raise
        inner = error.field.removeprefix("policy").removeprefix(".")
        raise ModelError(error.problem, dotted(f"policy.policies[{index}]", inner)) from None


def _first_policy(system: "System", demand: Demand) -> Rule:
    """A classic policy for a spell of ``demand``."""
    fixed = system.costs.order + system.sources[0].order_cost
    kind = BaseStock if system.review_period and not fixed else MinMax
    period = system.review_period
    alone = system.replace(demand=demand if demand.mean_rate else system.demand)
    return kind._start(alone.replace(policy=BaseStock(0, period))).replace(review_period=None)


@dataclass(frozen=True)
class _Switching(Rule):
    """Policies among which one decides at a time. They share one review period and one memory."""

    policies: _Rules

    def _check(self) -> None:
        if not self.policies:
            raise ModelError("should hold at least one policy", "policies")
        period = self.review_period
        for index, each in enumerate(self.policies):
            if period and each.review_period not in (None, period):
                problem = f"differs from {period:g}; give one review_period, to {self.kind} itself"
                raise ModelError(problem, f"policies[{index}].review_period")
            period = period or each.review_period
        bare = (p.replace(review_period=None) if p.review_period else p for p in self.policies)
        object.__setattr__(self, "policies", tuple(bare))
        object.__setattr__(self, "review_period", period)

    def _choices(self, system: "System") -> Choices:
        return Choices(tuple(each._decision(system) for each in self.policies))

    def _levels(self, system: "System") -> Levels | None:
        first, *others = (each._levels(system) for each in self.policies)
        return first and Levels(first.top, max(each.span for each in (first, *others) if each))

    def _calendar(self, system: "System") -> float | None:
        return max(filter(None, (each._calendar(system) for each in self.policies)), default=None)

    def _suppliers_used(self, system: "System") -> int:
        return max(each._suppliers_used(system) for each in self.policies)

    def _check_in(self, system: "System") -> None:
        # With lost sales, a reorder point below zero is how one of several says "never order".
        idle = [(getattr(each, "reorder_point", 0) or 0) < 0 for each in self.policies]
        for index, each in enumerate(self.policies):
            each._check_reviews(system)
            if all(idle) or not (idle[index] and system.shortage == "lost"):
                with _inside(index):
                    each._check_in(system)

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        # No upper bounds: what would be too much in every period may be right in one.
        return {
            f"policies[{index}].{name}": parameter._replace(high=math.inf)
            for index, each in enumerate(self.policies)
            for name, parameter in each._parameters(system).items()
        }

    def _with(self, values: Mapping[str, float]) -> Self:
        moved: dict[str, dict[str, float]] = {
            f"policies[{index}]": {} for index in range(len(self.policies))
        }
        own = {name: value for name, value in values.items() if "." not in name}
        for name in values.keys() - own.keys():
            head, _, rest = name.partition(".")
            if head not in moved:
                raise ModelError(f"unknown key; {suggestion(head, moved)}", head)
            moved[head][rest] = values[name]
        policies = []
        for each, (head, inner) in zip(self.policies, moved.items(), strict=True):
            with within(head):
                policies.append(each._with(inner) if inner else each)
        return self.replace(policies=policies, **own)


def _by_regime(state: RuleState, choices: Choices) -> Any:
    return choose(state, choices, state.regime)


def _modulated(system: "System") -> Modulated:
    for part in system.demand.parts:
        if isinstance(part, Modulated):
            return part
    raise ModelError("has no regimes for by_regime to follow; it needs modulated demand", "demand")


@dataclass(frozen=True)
class ByRegime(_Switching):
    """One policy for each regime of modulated demand.

    Parameters
    ----------
    policies : sequence of policies
        Built in or under `policy`, in the order of the regimes of the first modulated demand.
        A search knows their parameters as ``policies[0].order_up_to`` and so on.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    References
    ----------
    Song and Zipkin (1993), Inventory control in a fluctuating demand environment, Operations
    Research 41(2): levels that follow the regime are optimal under Markov-modulated demand.

    Examples
    --------
    >>> import sim
    >>> sim.ByRegime([sim.MinMax(2, 10), sim.MinMax(8, 30)]).policies[1].order_up_to
    30.0
    """

    kind = "by_regime"
    review_period: Positive | None = None

    if TYPE_CHECKING:

        def __init__(self, policies: Iterable[Any], review_period: float | None = None) -> None: ...

    @property
    def reorder_point(self) -> float | None:
        """The reorder point that all its policies share, if there is one."""
        points = {getattr(each, "reorder_point", None) for each in self.policies}
        return points.pop() if len(points) == 1 else None

    def _decision(self, system: "System") -> Decision:
        return Decision(_by_regime, (self._choices(system),))

    def _check_in(self, system: "System") -> None:
        if (count := len(_modulated(system).regimes)) != len(self.policies):
            problem = f"has {len(self.policies)} entries, but the demand has {count} regimes"
            raise ModelError(problem, "policy.policies")
        super()._check_in(system)
        if system.review_period is None and self.reorder_point is None and flows(system.demand):
            raise ModelError(
                "is missing: under constant or gamma demand, by_regime needs periodic review or "
                "one reorder point for all regimes",
                "policy.review_period",
            )

    @classmethod
    def _start(cls, system: "System") -> Self:
        modulated = _modulated(system)
        others = tuple(part for part in system.demand.parts if part is not modulated)
        spells = (DemandSum((regime.demand, *others)) for regime in modulated.regimes)
        return cls([_first_policy(system, each) for each in spells], given_period(system))


def _by_period(state: RuleState, choices: Choices, period: float, count: int) -> Any:
    return choose(state, choices, math.floor(state.time / period + ON_TIME) % count)


@dataclass(frozen=True)
class ByPeriod(_Switching):
    """One policy for each period in turn, from time 0 and repeating: weekdays, seasons, a plan.

    Parameters
    ----------
    policies : sequence of policies
        Built in or under `policy`. A search knows their parameters as ``policies[0].order_up_to``
        and so on.
    review_period : float, optional
        The time between reviews. Per-period demand needs none.
    period : float, optional
        How long each policy holds: by default the demand's period, or else the review period.

    References
    ----------
    Scarf (1960), The optimality of (S, s) policies in the dynamic inventory problem: with a fixed
    order cost and backorders, the optimal policy has an s and an S for each period.

    Examples
    --------
    >>> import sim
    >>> week = sim.ByPeriod([sim.BaseStock(9)] * 5 + [sim.BaseStock(20)] * 2)
    >>> len(week.policies)
    7
    """

    kind = "by_period"
    _needs_reviews = True
    review_period: Positive | None = None
    period: Positive | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            policies: Iterable[Any],
            review_period: float | None = None,
            period: float | None = None,
        ) -> None: ...

    def _turn(self, system: "System") -> float:
        return self.period or period_of(system.demand) or system.review_period or 1.0

    def _decision(self, system: "System") -> Decision:
        return Decision(_by_period, (self._choices(system), self._turn(system), len(self.policies)))

    def _calendar(self, system: "System") -> float:
        return max(self._turn(system) * len(self.policies), super()._calendar(system) or 0.0)

    def _check_in(self, system: "System") -> None:
        turn, review = self._turn(system), system.review_period or 0.0
        # Reviews fall on every multiple of this step within the cycle, and nowhere else.
        step = common_step([review, turn * len(self.policies)]) or 0.0
        if len(self.policies) > 1 and step > turn * (1 + ON_TIME):
            raise ModelError(
                f"is {turn:g} and reviews are {review:g} apart, so some of the policies would "
                f"never be asked; give period = {review:g} to take one at each review",
                "policy.period",
            )
        super()._check_in(system)

    @classmethod
    def _start(cls, system: "System") -> Self:
        lists = [p for p in system.demand.parts if isinstance(p, PerPeriod) and len(p.laws) > 1]
        if not lists:
            problem = "has no list of laws from which by_period could start; give its policies"
            raise ModelError(problem, "demand")
        season = max(lists, key=lambda part: len(part.laws) * part.period)
        others = tuple(part for part in system.demand.parts if part is not season)
        laws, review = season.laws, system.review_period or season.period
        ahead = max(round((system.sources[0].lead_time.mean + review) / season.period), 1)
        policies = []
        for first in range(len(laws)):
            covered = [laws[(first + step) % len(laws)] for step in range(ahead)]
            spell = DemandSum((season.replace(size=covered), *others))
            policies.append(_first_policy(system, spell))
        period = None if season.period == period_of(system.demand) else season.period
        return cls(policies, given_period(system), period)
