"""The one interface through which the rest of the project knows a policy.

A policy is a frozen dataclass on ``Rule``. Its ``_decision`` gives a plain function of the state,
which the SimPy engine calls as it is and numba compiles for the kernels. The methods' names start
with an underscore, so that they never meet the name of a user's parameter.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from sim.model._demand_traits import demand_step
from sim.model._description import Description, Number, Positive, checked
from sim.model._errors import ModelError, suggestion
from sim.policies._state import State

if TYPE_CHECKING:
    from sim.model._system import System

SETTINGS = {"review_period": Positive, "reorder_point": Number, "time_scale": Positive}
BUILT_IN: dict[str, type["Rule"]] = {}


class Decision(NamedTuple):
    """``rule(state, *arguments)`` gives a quantity, or one for each supplier.

    An argument is a number, a NumPy array, or a ``Choices`` of further decisions.
    """

    rule: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False)
class Choices:
    """Decisions among which a rule picks one, by ``choose``."""

    decisions: tuple[Decision, ...]


def choose(state: Any, choices: Choices, index: int) -> Any:
    """What the decision at ``index`` orders."""
    rule, arguments = choices.decisions[index]
    return rule(state, *arguments)


class Levels(NamedTuple):
    """Roughly where a policy keeps the inventory position: from ``top`` down to ``span`` below.

    Stock starts at ``top``, and a run takes its first guess at time scales from both.
    """

    top: float
    span: float = 0.0


class Parameter(NamedTuple):
    """A number that a search may move: in multiples of ``step``, or freely if that is 0."""

    value: float
    step: float = 0.0
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Rule(Description):
    """The base of every policy that is a description. A subclass with a ``kind`` is built in.

    Besides its parameters it has the field ``review_period``. It may have a ``reorder_point``, at
    which a steady drain wakes it under continuous review, and a ``time_scale``, the length of any
    calendar that it follows.
    """

    _real: ClassVar[tuple[str, ...]] = ()  # parameters that are not tied to the demand's lattice
    _needs_reviews: ClassVar[bool] = False  # whether it has no meaning under continuous review

    if TYPE_CHECKING:

        @property
        def review_period(self) -> float | None: ...

    def __init_subclass__(cls, built_in: bool = True) -> None:
        if built_in and vars(cls).get("kind"):
            BUILT_IN[cls.kind] = cls

    @abstractmethod
    def _decision(self, system: "System") -> Decision:
        """The rule and its arguments. ``system.policy`` is this policy, or one that holds it."""

    def _levels(self, system: "System") -> Levels | None:
        """Where it keeps the position, if it can tell."""
        return None

    def _calendar(self, system: "System") -> float | None:
        """The time after which a rule that reads the clock repeats itself."""
        return getattr(self, "time_scale", None)

    def _suppliers_used(self, system: "System") -> int:
        """How many suppliers, from the first on, it may order from."""
        return 1

    def _check_reviews(self, system: "System") -> None:
        if self._needs_reviews and system.review_period is None:
            problem = f"is missing: {self.kind} needs periodic review, or per_period demand"
            raise ModelError(problem, "policy.review_period")

    def _check_in(self, system: "System") -> None:
        """Refuse a system in which it has no meaning. Fields are named from the system's top."""

    def _check_stable(self, system: "System") -> None:
        """Raise a ModelError if its stock or backlog is sure to grow without end."""

    @classmethod
    def _start(cls, system: "System") -> Self:
        """A sensible policy of this kind, from which to search."""
        raise ModelError(f"give {cls.kind} its parameters, to start the search from", "policy")

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        """By default, every number but the review period, on the demand's lattice."""
        step, found = demand_step(system.demand) or 0.0, {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, float) and field.name not in ("review_period", "time_scale"):
                low = -math.inf if field.type in (Number, Number | None) else 0.0
                found[field.name] = Parameter(value, 0.0 if field.name in self._real else step, low)
        return found

    def _with(self, values: Mapping[str, float]) -> Self:
        return self.replace(**values)


class CustomPolicy(ABC):
    """A policy of your own, as a class: subclass this and write ``order``.

    It runs on the SimPy engine alone, and each replication works on its own copy, so it may keep
    notes on ``self``. A function under `policy` is compiled instead, and can be searched and saved.

    Attributes
    ----------
    review_period : float, optional
        It is asked at 0, R, 2R, ... Without one, it is asked at time 0 and after each demand,
        expiry, regime change and awaited delivery.
    reorder_point : float, optional
        Under continuous review, it is also asked when a steady drain takes the inventory position
        down to this. Stock starts here, or else at 0.
    time_scale : float, optional
        The length of any calendar that it follows, so that a run covers many of them.

    Examples
    --------
    >>> import sim
    >>> class TopUp(sim.CustomPolicy):
    ...     review_period = 1
    ...     def order(self, state):
    ...         return 10 - state.position
    >>> system = sim.System(sim.PerPeriod(4), TopUp())
    >>> print(sim.simulate(system, horizon=5, warmup=0)["on_hand"])
    6 [6, 6]
    """

    review_period: float | None = None
    reorder_point: float | None = None
    time_scale: float | None = None

    @abstractmethod
    def order(self, state: State) -> float | tuple[float, ...]:
        """The quantity to order now, or 0; or a quantity for each supplier."""


Policy = Rule | CustomPolicy


def check_settings(policy: CustomPolicy) -> None:
    for name, kind in SETTINGS.items():
        value = getattr(policy, name)
        if value is not None and checked(name, value, kind) != value:
            raise ModelError(f"should be a number, not {value!r}", name)


def parameters(policy: Policy, system: "System") -> dict[str, Parameter]:
    """The numbers of ``policy`` that a search may move, by name."""
    return policy._parameters(system) if isinstance(policy, Rule) else {}


def with_parameters(policy: Policy, values: Mapping[str, float]) -> Policy:
    """A checked copy, with new values for some of its ``parameters``."""
    if not isinstance(policy, Rule):
        raise ModelError("a CustomPolicy has no parameters to move; use @sim.policy", "policy")
    return policy._with(values)


def starting_policy(kind: "str | type[Rule]", system: "System") -> Rule:
    """A sensible policy of a built-in kind for ``system``, from which to search."""
    if not isinstance(kind, str):
        return kind._start(system)
    if kind not in BUILT_IN:
        raise ModelError(f"'{kind}' is unknown; {suggestion(kind, BUILT_IN)}", "kind")
    return BUILT_IN[kind]._start(system)
