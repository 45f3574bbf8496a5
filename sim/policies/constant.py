"""The same order at every review, whatever the stock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from sim.model._demand import Modulated
from sim.model._demand_traits import walk
from sim.model._description import NonNegative, Positive
from sim.model._errors import ModelError
from sim.policies._interface import Decision, Levels, Parameter, Rule
from sim.policies._ordering import (
    SLACK,
    check_keeps_up,
    given_period,
    most_supplied,
    review_demand,
    steady,
)
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System

_FIRST_LOAD = 0.8  # of mean demand: stock is a queue, which settles quickly at this load


def _constant(state: RuleState, quantity: float) -> float:
    return quantity


def _misses_reviews(system: "System") -> bool:
    """Whether some reviews pass with no order, so that only a run can tell the supply."""
    regimes = (r for p, _ in walk(system.demand) if isinstance(p, Modulated) for r in p.regimes)
    return system.sources[0].up is not None or not all(regime.ordering for regime in regimes)


@dataclass(frozen=True)
class ConstantOrder(Rule):
    """Order the same quantity at every review.

    Under lost sales it nears the optimum as the lead time grows. It has a steady state only if
    less arrives than is demanded and the rest is lost, or if a surplus expires.

    Parameters
    ----------
    quantity : float
        It need not be whole, even where demand is.
    review_period : float, optional
        The time between reviews. Per-period demand needs none.

    References
    ----------
    Goldberg, Katz-Rogozhnikov, Lu, Sharma and Squillante (2016), Asymptotic optimality of
    constant-order policies for lost sales inventory models with large lead times, Mathematics of
    Operations Research 41(3).

    Examples
    --------
    >>> ConstantOrder(4.23, review_period=1)
    ConstantOrder(quantity=4.23, review_period=1.0)
    """

    kind = "constant_order"
    _needs_reviews = True
    quantity: NonNegative
    review_period: Positive | None = None

    def _decision(self, system: "System") -> Decision:
        return Decision(_constant, (self.quantity,))

    def _levels(self, system: "System") -> Levels:
        reviews = system.sources[0].lead_time.mean / (system.review_period or 1.0)
        return Levels(self.quantity * round(reviews))  # what lasts until the first delivery

    def _check_stable(self, system: "System") -> None:
        supplied, wanted = most_supplied(system, self.quantity), review_demand(system)
        check_keeps_up(system, supplied, "quantity")
        if system.shelf_life or _misses_reviews(system):
            return
        if supplied > wanted * (1 + (SLACK if steady(system) else -SLACK)):
            raise ModelError(
                f"brings {supplied:g} a review, and mean demand is {wanted:g}, so the system is "
                "unstable: its stock grows without end. Order less and let sales be lost, or ask "
                "about a finite horizon with warmup=0",
                "policy.quantity",
            )

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        found = Parameter(self.quantity, low=0.0)
        if not (system.shelf_life or _misses_reviews(system)):
            balance = review_demand(system) / system.sources[0].delivered.mean
            found = found._replace(high=max(balance, self.quantity))
        return {"quantity": found}

    @classmethod
    def _start(cls, system: "System") -> Self:
        load = _FIRST_LOAD if system.shortage == "lost" else 1 / _FIRST_LOAD
        quantity = load * review_demand(system) / system.sources[0].delivered.mean
        return cls(quantity, given_period(system))
