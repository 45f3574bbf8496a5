"""Ordering policies: the three built in, and the base of a user's own."""

import reprlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from sim.model._description import Description, Number, Positive, checked, from_table
from sim.model._errors import ModelError
from sim.model._lattice import ROUNDING


@dataclass(frozen=True)
class MinMax(Description):
    """The (s, S) policy: at or below ``reorder_point``, order up to ``order_up_to``."""

    kind = "min_max"
    reorder_point: Number
    order_up_to: Number
    review_period: Positive | None = None

    def _check(self) -> None:
        if self.span < 0:
            problem = f"{self.reorder_point:.12g} is above order_up_to ({self.order_up_to:.12g})"
            raise ModelError(problem, "reorder_point")

    @property
    def top(self) -> float:
        """The highest position that an order leads to."""
        return self.order_up_to

    @property
    def span(self) -> float:
        """The fall from the top that triggers an order."""
        span = self.order_up_to - self.reorder_point
        return span if abs(span) > ROUNDING * abs(self.order_up_to) else 0.0


@dataclass(frozen=True)
class FixedQuantity(Description):
    """The (r, nQ) policy: order the fewest batches that pass ``reorder_point`` again."""

    kind = "fixed_quantity"
    reorder_point: Number
    quantity: Positive
    review_period: Positive | None = None

    @property
    def top(self) -> float:
        return self.reorder_point + self.quantity

    @property
    def span(self) -> float:
        return self.quantity


@dataclass(frozen=True)
class BaseStock(Description):
    """Order up to ``order_up_to`` whenever the position is below it."""

    kind = "base_stock"
    order_up_to: Number
    review_period: Positive | None = None

    @property
    def reorder_point(self) -> float:
        return self.order_up_to

    @property
    def top(self) -> float:
        return self.order_up_to

    @property
    def span(self) -> float:
        return 0.0


class OpenOrder(NamedTuple):
    """An order on its way."""

    age: float
    quantity: float


class Batch(NamedTuple):
    """What is left on hand of one delivery."""

    age: float
    quantity: float


@dataclass(frozen=True)
class State:
    """What a user's policy or process sees. Open orders and batches come oldest first."""

    time: float
    on_hand: float
    backlog: float
    position: float
    open_orders: tuple[OpenOrder, ...]
    batches: tuple[Batch, ...]
    regime: int


class CustomPolicy(ABC):
    """A policy of your own: subclass this and write ``order``.

    With a ``review_period`` it is asked at 0, R, 2R, ... Otherwise it is asked at time 0, after
    each demand, expiry, regime change and awaited delivery, and when a steady drain takes the
    position down to ``reorder_point``. Each replication works on its own copy, so it may keep
    notes on ``self``. If it follows a calendar, set ``time_scale`` to that calendar's period.
    """

    review_period: float | None = None
    reorder_point: float | None = None
    time_scale: float | None = None

    @abstractmethod
    def order(self, state: State) -> float:
        """The quantity to order now, or 0."""


StandardPolicy = MinMax | FixedQuantity | BaseStock
Policy = MinMax | FixedQuantity | BaseStock | CustomPolicy
_SETTINGS = {"review_period": Positive, "reorder_point": Number, "time_scale": Positive}


def as_policy(policy: object) -> Policy:
    if isinstance(policy, CustomPolicy):
        for name, kind in _SETTINGS.items():
            value = getattr(policy, name)
            if value is not None and checked(name, value, kind) != value:
                raise ModelError(f"should be a number, not {value!r}", name)
    if isinstance(policy, Policy):
        return policy
    if callable(policy) or callable(getattr(policy, "order", None)):
        problem = f"should be an instance of a sim.CustomPolicy, not {reprlib.repr(policy)}"
        raise ModelError(problem)
    kinds: tuple[type[StandardPolicy], ...] = (MinMax, FixedQuantity, BaseStock)
    return from_table(policy, kinds)


AnyPolicy = Annotated[Policy, PlainValidator(as_policy)]
