"""The dual-index policy for a regular and an expedited supplier, with or without a cap."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sim.model._description import Floats, NonNegative, Number, Positive
from sim.model._errors import ModelError
from sim.policies._interface import Decision, Levels, Rule
from sim.policies._ordering import (
    SLACK,
    check_keeps_up,
    check_level,
    check_pauses,
    given_period,
    most_supplied,
    on_lattice,
    rough_levels,
    shortfall,
)
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System


def _dual_index(
    state: RuleState, level: float, fast_level: float, cap: float, ages: Floats, terms: Floats
) -> tuple[float, float]:
    """An order is due within the expedited lead time once it is as old as its supplier's age."""
    near = state.on_hand - state.backlog
    for order in state.open_orders:
        if order.age >= ages[order.supplier]:  # type: ignore[attr-defined]
            near += order.quantity
    fast = shortfall(fast_level, near)
    taken = 0.0
    if fast and state.up[1]:  # the position rises by what the supplier's terms make of it
        taken = max(fast, terms[0])
        if terms[1]:
            taken = max(math.ceil(taken / terms[1] - SLACK), 1) * terms[1]
        taken = min(taken, terms[2])
    return min(shortfall(level, state.position + taken), cap), fast


def _first_two_of_many(
    state: RuleState, level: float, fast_level: float, cap: float, ages: Floats, terms: Floats
) -> Floats:
    quantities = np.zeros(len(ages))
    quantities[0], quantities[1] = _dual_index(state, level, fast_level, cap, ages, terms)
    return quantities


def _check_two(system: "System") -> None:
    if len(system.sources) < 2:
        problem = "should be two for dual_index: the regular one, and then the expedited one"
        raise ModelError(problem, "suppliers")


@dataclass(frozen=True)
class DualIndex(Rule):
    """Keep two inventory positions, one for each of two suppliers.

    The second, expedited supplier lifts net stock, plus all that is due within its lead time, to
    ``expedite_up_to``. Then the first lifts the whole position to ``order_up_to``. Where lead
    times are random, an order is taken to be due after its supplier's mean.

    Parameters
    ----------
    order_up_to : float
        The regular level.
    expedite_up_to : float
        The expedited level.
    cap : float, optional
        The largest regular order.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    References
    ----------
    Veeraraghavan and Scheller-Wolf (2008), Now or later: a simple policy for effective dual
    sourcing in capacitated systems, Operations Research 56(4). The cap: Sun and Van Mieghem (2019),
    Robust dual sourcing inventory management, Manufacturing & Service Operations Management 21(4).

    Examples
    --------
    >>> DualIndex(order_up_to=7, expedite_up_to=4, cap=2).expedite_up_to
    4.0
    """

    kind = "dual_index"
    order_up_to: Number
    expedite_up_to: Number
    cap: NonNegative | None = None
    review_period: Positive | None = None

    def _decision(self, system: "System") -> Decision:
        fast, leads = system.sources[1], np.array([s.lead_time.mean for s in system.sources])
        ages = leads - leads[1] - SLACK * leads.max()
        terms = np.array([fast.minimum or 0.0, fast.multiple or 0.0, fast.largest_order])
        cap = math.inf if self.cap is None else self.cap
        rule = _dual_index if len(leads) == 2 else _first_two_of_many
        return Decision(rule, (self.order_up_to, self.expedite_up_to, cap, ages, terms))

    def _levels(self, system: "System") -> Levels:
        return Levels(max(self.order_up_to, self.expedite_up_to))

    def _suppliers_used(self, system: "System") -> int:
        return 2

    def _check_in(self, system: "System") -> None:
        _check_two(system)
        check_level(system, "order_up_to", max(self.order_up_to, self.expedite_up_to))
        check_pauses(system, self.kind)

    def _check_stable(self, system: "System") -> None:
        if self.cap is not None and (limit := system.sources[1].capacity):
            supplied = most_supplied(system, self.cap) + most_supplied(system, limit, 1)
            check_keeps_up(system, supplied, "cap")

    @classmethod
    def _start(cls, system: "System") -> Self:
        _check_two(system)
        fast = rough_levels(system.replace(suppliers=system.sources[1:]))[0]
        level = on_lattice(max(rough_levels(system)[0], fast), system)
        return cls(level, fast, None, given_period(system))
