"""Base stock and (s, S) with a cap on each order, which smooths the pipeline under lost sales."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from sim.model._description import Number, Positive
from sim.model._errors import ModelError
from sim.policies._interface import Decision, Levels, Rule
from sim.policies._ordering import (
    check_keeps_up,
    check_level,
    check_pauses,
    given_period,
    most_supplied,
    on_lattice,
    review_demand,
    rough_levels,
    shortfall,
)
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System

_HEADROOM = 1.5  # a first cap, in mean demands: stable under backorders, and it binds at times


def _capped(state: RuleState, point: float, level: float, cap: float) -> float:
    position = state.position
    return 0.0 if shortfall(position, point) else min(shortfall(level, position), cap)


def _first_cap(system: "System") -> float:
    return on_lattice(_HEADROOM * review_demand(system) / system.sources[0].delivered.mean, system)


@dataclass(frozen=True)
class CappedBaseStock(Rule):
    """Order up to a level, but at most a cap: q = min((S - position)⁺, cap).

    Parameters
    ----------
    order_up_to : float
        S, on the inventory position.
    cap : float
        The largest order.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    References
    ----------
    Xin (2021), Understanding the performance of capped base-stock policies in lost-sales
    inventory models, Operations Research 69(1).

    Examples
    --------
    >>> CappedBaseStock(order_up_to=17, cap=5).cap
    5.0
    """

    kind = "capped_base_stock"
    order_up_to: Number
    cap: Positive
    review_period: Positive | None = None

    def _decision(self, system: "System") -> Decision:
        return Decision(_capped, (self.order_up_to, self.order_up_to, self.cap))

    def _levels(self, system: "System") -> Levels:
        return Levels(self.order_up_to)

    def _check_in(self, system: "System") -> None:
        check_level(system, "order_up_to", self.order_up_to)
        check_pauses(system, self.kind)

    def _check_stable(self, system: "System") -> None:
        check_keeps_up(system, most_supplied(system, self.cap), "cap")

    @classmethod
    def _start(cls, system: "System") -> Self:
        return cls(rough_levels(system)[0], _first_cap(system), given_period(system))


@dataclass(frozen=True)
class CappedMinMax(Rule):
    """The (s, S, q) policy: at or below s, order min(S - position, q).

    Parameters
    ----------
    reorder_point : float
        s, on the inventory position.
    order_up_to : float
        S, at least s.
    cap : float
        q, the largest order.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    References
    ----------
    Bijvank, Bhulai and Huh (2015), Parametric replenishment policies for inventory systems with
    lost sales and fixed order cost, European Journal of Operational Research 241(2).

    Examples
    --------
    >>> CappedMinMax(reorder_point=17, order_up_to=23, cap=7).reorder_point
    17.0
    """

    kind = "capped_min_max"
    reorder_point: Number
    order_up_to: Number
    cap: Positive
    review_period: Positive | None = None

    def _check(self) -> None:
        if shortfall(self.reorder_point, self.order_up_to):
            problem = f"{self.reorder_point:.12g} is above order_up_to ({self.order_up_to:.12g})"
            raise ModelError(problem, "reorder_point")

    def _decision(self, system: "System") -> Decision:
        return Decision(_capped, (self.reorder_point, self.order_up_to, self.cap))

    def _levels(self, system: "System") -> Levels:
        top = min(self.order_up_to, self.reorder_point + self.cap)
        return Levels(top, max(top - self.reorder_point, 0.0))

    def _check_in(self, system: "System") -> None:
        check_level(system, "reorder_point", self.reorder_point)
        check_pauses(system, self.kind)

    def _check_stable(self, system: "System") -> None:
        check_keeps_up(system, most_supplied(system, self.cap), "cap")

    @classmethod
    def _start(cls, system: "System") -> Self:
        point, quantity = rough_levels(system)
        return cls(point, point + quantity, max(quantity, _first_cap(system)), given_period(system))
