"""A policy as it stands in one system: all that a run needs to know of it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sim.model._demand_traits import flows
from sim.model._errors import ModelError
from sim.policies._classic import Classic
from sim.policies._functions import names_read
from sim.policies._interface import Choices, CustomPolicy, Decision, Levels, Policy, Rule
from sim.policies._state import RuleState, State

if TYPE_CHECKING:
    from sim.model._system import System
    from sim.policies._compiled import Compiled

LARGEST_ORDER = 1e40


@dataclass(frozen=True, eq=False)
class Bound:
    """The policy of ``system``. This is the only place that tells the kinds of policy apart."""

    system: "System"

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (self.system,)  # compiled code stays in its own process

    @property
    def policy(self) -> Policy:
        assert self.system.policy is not None
        return self.system.policy

    @property
    def name(self) -> str:
        return self.policy.kind if isinstance(self.policy, Rule) else type(self.policy).__name__

    @cached_property
    def review_period(self) -> float | None:
        return self.system.review_period

    @property
    def reorder_point(self) -> float | None:
        return getattr(self.policy, "reorder_point", None)

    @cached_property
    def levels(self) -> Levels | None:
        return self.policy._levels(self.system) if isinstance(self.policy, Rule) else None

    @property
    def initial_stock(self) -> float:
        if self.system.initial_stock is not None:
            return self.system.initial_stock
        level = self.levels.top if self.levels else float(self.reorder_point or 0.0)
        return max(level, 0.0) if self.system.shortage == "lost" else level

    @property
    def time_scale(self) -> float | None:
        """The length of the calendar that it follows, if it has said."""
        policy = self.policy
        return policy._calendar(self.system) if isinstance(policy, Rule) else policy.time_scale

    @property
    def suppliers_used(self) -> int:
        if isinstance(self.policy, Rule):
            return self.policy._suppliers_used(self.system)
        return len(self.system.sources)

    @property
    def classic(self) -> Classic | None:
        """The policy, if an engine can follow it from its levels without asking it."""
        return self.policy if isinstance(self.policy, Classic) else None

    @cached_property
    def decision(self) -> Decision | None:
        """The rule, or None for an object that only Python can ask."""
        return self.policy._decision(self.system) if isinstance(self.policy, Rule) else None

    @cached_property
    def reads(self) -> frozenset[str]:
        """The attributes of the state that it may read."""
        fields = frozenset(RuleState.__dataclass_fields__)
        return fields & _names(self.decision) if self.decision else fields

    @cached_property
    def compiled(self) -> "Compiled":
        """The rule as machine code, or NotCompiled with the line and the reason."""
        from sim.policies._compiled import compile_decision

        if self.decision is None:
            raise NotCompiled("a CustomPolicy runs on the SimPy engine alone")
        return compile_decision(self.decision)

    def check(self) -> None:
        """Refuse a policy that has no meaning in this system."""
        policy, continuous = self.policy, self.review_period is None
        if isinstance(policy, Rule):
            policy._check_reviews(self.system)
            policy._check_in(self.system)
        if continuous and self.reorder_point is None and flows(self.system.demand):
            raise ModelError(
                "needs a review_period or a reorder_point under constant or gamma demand, "
                "to say when it should be asked",
                "policy",
            )

    @cached_property
    def instability(self) -> str | None:
        """Why its stock or backlog is sure to grow without end, if it can tell."""
        try:
            if isinstance(self.policy, Rule):
                self.policy._check_stable(self.system)
        except ModelError as error:
            return str(error)
        return None

    def asker(self) -> Callable[[RuleState], list[float]]:
        """A function for one replication, from the state to a checked quantity a supplier."""
        if self.decision is None:
            own = copy.deepcopy(self.policy)
            assert isinstance(own, CustomPolicy)
            return lambda state: self.quantities(own.order(state), state)
        rule, arguments = self.decision

        def ask(state: RuleState) -> list[float]:
            try:
                answer = rule(state, *arguments)
            except Exception as error:
                raise self.failure(f"raised {type(error).__name__} ({error})", state) from error
            return self.quantities(answer, state)

        return ask

    def quantities(self, answer: Any, state: State) -> list[float]:
        count = len(self.system.sources)
        several = isinstance(answer, tuple | list) or getattr(answer, "ndim", 0) > 0
        if several and len(answer) != count:
            suppliers = f"{count} suppliers" if count > 1 else "1 supplier"
            raise self.failure(f"returned {len(answer)} quantities for {suppliers}", state)
        try:
            found = [*map(float, answer)] if several else [float(answer), *[0.0] * (count - 1)]
        except (TypeError, ValueError, OverflowError):
            found = [math.nan]
        if not all(0 <= quantity < LARGEST_ORDER for quantity in found):
            shown = answer if isinstance(answer, float) else repr(answer)
            raise self.failure(f"should return a quantity of 0 or more, not {shown}", state)
        return found

    def compiled_failure(self, state: RuleState) -> ModelError:
        """Why the compiled rule failed in ``state``, found by asking it again in Python."""
        self.asker()(state)  # which raises, with the reason
        problem = (
            "fails when compiled, though not in Python (look for a whole number past 9e18, an "
            "index out of range in a jitted function that it calls, or a NumPy number divided by "
            "zero)"
        )
        return self.failure(problem, state)

    def failure(self, problem: str, state: State) -> ModelError:
        name = self.name if self.decision else f"{self.name}.order()"
        return ModelError(
            f"{name} {problem}, at time {state.time:g} with {state.on_hand:g} on hand, a backlog "
            f"of {state.backlog:g}, a position of {state.position:g} "
            f"and {len(state.open_orders)} open orders",
            "policy",
        )


class NotCompiled(Exception):
    """numba cannot compile a rule. The message names the line and the reason."""


def _names(decision: Decision) -> frozenset[str]:
    inner = (each.decisions for each in decision.arguments if isinstance(each, Choices))
    return names_read(decision.rule).union(*(_names(each) for group in inner for each in group))
