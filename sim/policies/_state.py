"""What a policy sees when it is asked."""

from dataclasses import dataclass
from typing import NamedTuple

from sim.model._description import Floats

MEMORY = 64  # numbers that a policy may keep from one review to the next


class OpenOrder(NamedTuple):
    """An order on its way.

    Attributes
    ----------
    age : float
        The time since it was placed.
    quantity : float
        What was ordered.
    """

    age: float
    quantity: float


class Batch(NamedTuple):
    """What is left on hand of one delivery.

    Attributes
    ----------
    age : float
        The time since it was delivered.
    quantity : float
        What is left of it.
    """

    age: float
    quantity: float


class SuppliedOrder(OpenOrder):
    """An open order that also names its supplier, and still unpacks as (age, quantity)."""

    supplier: int = 0


@dataclass(frozen=True)
class State:
    """What a policy or a process of your own sees.

    Attributes
    ----------
    time : float
        The time since the replication began.
    on_hand, backlog : float
        Stock on hand, and demand that waits. At most one is above zero.
    position : float
        The inventory position: stock on hand, less backlog, plus what is on order.
    open_orders : tuple of OpenOrder
        Oldest first. Each also has ``supplier``, its index in the system's suppliers.
    batches : tuple of Batch
        The stock on hand by delivery, oldest first.
    regime : int
        The index of the present regime of the first modulated demand.
    """

    time: float
    on_hand: float
    backlog: float
    position: float
    open_orders: tuple[OpenOrder, ...]
    batches: tuple[Batch, ...]
    regime: int


@dataclass(frozen=True, eq=False)
class RuleState(State):
    """What a rule sees: also the cumulative demand and sales, which suppliers are up, and notes."""

    demanded: float
    sold: float
    up: tuple[bool, ...]
    memory: Floats


def open_order(age: float, quantity: float, supplier: int) -> SuppliedOrder:
    order = SuppliedOrder(age, quantity)
    if supplier:
        order.supplier = supplier
    return order
