"""The three classic policies: (s, S), (r, nQ) and base stock."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from sim.model._demand_traits import flows
from sim.model._description import Number, Positive
from sim.model._errors import ModelError
from sim.model._lattice import ROUNDING
from sim.policies._interface import Decision, Levels, Parameter, Rule
from sim.policies._ordering import check_level, given_period, rough_levels
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System

_SLACK = 1e-10  # of the levels: a position this near the reorder point is at it


def _reorder(state: RuleState, top: float, span: float, batched: bool) -> float:
    deficit, slack = top - state.position, min(_SLACK * (abs(top) + span), 0.1 * span)
    if deficit < span - slack or deficit <= 0:
        return 0.0
    return max(math.floor((deficit + slack) / span), 1) * span if batched else deficit


@dataclass(frozen=True)
class Classic(Rule):
    """A policy that orders once the position is ``span`` or more below ``top``.

    The engines can follow such a rule without asking it, and the fast routes rely on that.
    """

    _batched = False

    if TYPE_CHECKING:

        @property
        def reorder_point(self) -> float: ...
        @property
        def top(self) -> float: ...
        @property
        def span(self) -> float: ...

    def _decision(self, system: "System") -> Decision:
        return Decision(_reorder, (self.top, self.span, self._batched))

    def _levels(self, system: "System") -> Levels:
        return Levels(self.top, self.span)

    def _check_in(self, system: "System") -> None:
        name = "reorder_point" if "reorder_point" in vars(self) else "order_up_to"
        check_level(system, name, self.reorder_point)
        if self.span or system.review_period is not None:
            return
        advice = "give a review_period, or a reorder_point below order_up_to"
        if flows(system.demand):
            raise ModelError(
                "continuous review of a base-stock level under constant or gamma demand would "
                f"order without pause; {advice}",
                "policy",
            )
        if system.sources[0].delivers_in_part:
            raise ModelError(
                "continuous review of a base-stock level would follow each short delivery with a "
                f"smaller order, without end; {advice}",
                "policy",
            )


@dataclass(frozen=True)
class MinMax(Classic):
    """The (s, S) policy: at or below the reorder point, order up to a level.

    Parameters
    ----------
    reorder_point : float
        s, on the inventory position.
    order_up_to : float
        S, at least s.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    Examples
    --------
    >>> MinMax(reorder_point=6, order_up_to=40).span
    34.0
    """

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
        """The highest inventory position that an order leads to."""
        return self.order_up_to

    @property
    def span(self) -> float:
        """How far below the top the position must be for an order."""
        span = self.order_up_to - self.reorder_point
        return span if abs(span) > ROUNDING * abs(self.order_up_to) else 0.0

    @classmethod
    def _start(cls, system: "System") -> Self:
        point, quantity = rough_levels(system)
        return cls(point, point + quantity, given_period(system))


@dataclass(frozen=True)
class FixedQuantity(Classic):
    """The (r, nQ) policy: order the fewest batches that pass the reorder point again.

    Parameters
    ----------
    reorder_point : float
        r, on the inventory position.
    quantity : float
        Q, the size of a batch.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    Examples
    --------
    >>> FixedQuantity(reorder_point=19, quantity=20).top
    39.0
    """

    kind = "fixed_quantity"
    _batched = True
    reorder_point: Number
    quantity: Positive
    review_period: Positive | None = None

    @property
    def top(self) -> float:
        """The highest inventory position that an order leads to."""
        return self.reorder_point + self.quantity

    @property
    def span(self) -> float:
        """How far below the top the position must be for an order."""
        return self.quantity

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        """The quantity is one that the supplier takes."""
        found, source = super()._parameters(system), system.sources[0]
        least = source.accepted(0.0) if source.minimum or source.multiple else 0.0
        step = source.multiple or found["quantity"].step
        return found | {"quantity": Parameter(self.quantity, step, least, source.largest_order)}

    @classmethod
    def _start(cls, system: "System") -> Self:
        return cls(*rough_levels(system), given_period(system))


@dataclass(frozen=True)
class BaseStock(Classic):
    """Order up to a level whenever the inventory position is below it.

    Parameters
    ----------
    order_up_to : float
        S, the base-stock level.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    Examples
    --------
    >>> BaseStock(16, review_period=7)
    BaseStock(order_up_to=16.0, review_period=7.0)
    """

    kind = "base_stock"
    order_up_to: Number
    review_period: Positive | None = None

    @property
    def reorder_point(self) -> float:
        """The level itself: any position below it calls for an order."""
        return self.order_up_to

    @property
    def top(self) -> float:
        """The highest inventory position that an order leads to."""
        return self.order_up_to

    @property
    def span(self) -> float:
        """Zero, as the least demand calls for an order."""
        return 0.0

    @classmethod
    def _start(cls, system: "System") -> Self:
        return cls(rough_levels(system)[0], given_period(system))


StandardPolicy = MinMax | FixedQuantity | BaseStock
