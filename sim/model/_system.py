"""One inventory system: its demand, policy, costs and stock rules."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator

from sim.model._atomic import Constant
from sim.model._demand import AnyDemand, DemandLike, Modulated, Recorded, flows, walk
from sim.model._description import Description, NonNegative, Number, Positive, keyed, listed, word
from sim.model._errors import ModelError
from sim.model._laws import DistributionLike, Law
from sim.model._policy import AnyPolicy, CustomPolicy, Policy

FORMAT = 1
METRICS = (
    "cost",
    "ordering_cost",
    "holding_cost",
    "backorder_cost",
    "shortage_cost",
    "waste_cost",
    "purchase_cost",
    "profit",
    "on_hand",
    "backlog",
    "position",
    "order_rate",
    "demand_rate",
    "shortage_rate",
    "waste_rate",
    "fill_rate",
    "ready_rate",
    "cycle_service",
    "cycle_time",
    "order_size",
    "undershoot",
    "shortage_per_cycle",
    "waste_per_cycle",
    "held_per_cycle",
    "stockout_per_cycle",
)


@dataclass(frozen=True)
class Costs(Description):
    """What things cost, and what a unit sells for.

    ``order`` is per order. ``holding`` and ``backorder`` are per unit and unit time. ``shortage``,
    ``waste``, ``unit`` and ``price`` are per unit not served at once, expired, ordered and sold.
    """

    order: NonNegative = 0.0
    holding: NonNegative = 0.0
    backorder: NonNegative = 0.0
    shortage: NonNegative = 0.0
    waste: NonNegative = 0.0
    unit: NonNegative = 0.0
    price: NonNegative = 0.0


def _as_costs(costs: object) -> Costs:
    return costs if isinstance(costs, Costs) else Costs(**keyed(costs))


_FREE = Costs()
_AT_ONCE = Constant(0.0)


@dataclass(frozen=True)
class System(Description):
    """An immutable inventory system, ready to be simulated or solved.

    ``processes`` are SimPy generator functions of your own. Each is called with a ``sim.Site``.
    """

    demand: AnyDemand
    policy: AnyPolicy | None = None
    costs: Annotated[Costs, PlainValidator(_as_costs)] = _FREE
    lead_time: Law = _AT_ONCE
    shortage: Annotated[Literal["backorder", "lost"], BeforeValidator(word)] = "backorder"
    shelf_life: Positive | None = None
    initial_stock: Number | None = None
    overtaking: bool = False
    processes: Annotated[tuple[Callable[[Any], Any], ...], BeforeValidator(listed)] = ()

    if TYPE_CHECKING:

        def __init__(
            self,
            demand: DemandLike,
            policy: Policy | Mapping[str, Any] | None = None,
            costs: Costs | Mapping[str, float] = ...,
            lead_time: DistributionLike = 0,
            shortage: str = "backorder",
            shelf_life: float | None = None,
            initial_stock: float | None = None,
            overtaking: bool = False,
            processes: Iterable[Callable[[Any], Any]] = (),
        ) -> None: ...

    @classmethod
    def from_dict(cls, scenario: Mapping[str, Any]) -> Self:
        """The system that a scenario's tables describe. A ``sweep`` table is passed over."""
        fields = keyed(scenario)
        fields.pop("sweep", None)
        version = fields.pop("format", FORMAT)
        if str(version).strip() != str(FORMAT):
            problem = f"is {version}, but this version of undershoot reads format {FORMAT}"
            raise ModelError(problem, "format")
        return cls(**fields)

    def to_toml(self) -> str:
        """The text of a scenario file for this system."""
        from sim.model._toml import toml_text

        return toml_text({"format": FORMAT} | self.to_dict())

    def check_runnable(self) -> None:
        """Raise a ModelError with the reason, if this system has no meaningful run."""
        if self.policy is None:
            raise ModelError("is missing, and only optimize and search can do without", "policy")
        self._check_levels(self.policy)
        for part, _ in walk(self.demand):
            if isinstance(part, Modulated):
                _check_regimes(part)
        replayed = any(isinstance(part, Recorded) for part in self.demand.parts)
        if not (self.demand.mean_rate or replayed or self.processes):
            raise ModelError("is zero, so nothing would ever happen", "demand")

    def _check_levels(self, policy: Policy) -> None:
        if self.shortage == "lost" and (self.initial_stock or 0) < 0:
            raise ModelError("cannot be below zero with lost sales", "initial_stock")
        unbroken = policy.review_period is None and flows(self.demand)
        if isinstance(policy, CustomPolicy):
            if unbroken and policy.reorder_point is None:
                raise ModelError(
                    "needs a review_period or a reorder_point under constant or gamma demand, "
                    "to say when it should be asked",
                    "policy",
                )
            return
        level = "order_up_to" if policy.kind == "base_stock" else "reorder_point"
        if self.shortage == "lost" and policy.reorder_point < 0:
            raise ModelError(
                "is below zero, where the position never goes with lost sales, "
                "so no order would be placed",
                f"policy.{level}",
            )
        if unbroken and not policy.span:
            raise ModelError(
                "continuous review of a base-stock level under constant or gamma demand would "
                "order without pause; give a review_period, or a reorder_point below order_up_to",
                "policy",
            )


def _check_regimes(demand: Modulated) -> None:
    lasting = [r for r, share in zip(demand.regimes, demand._visits, strict=True) if share]
    if not any(regime.ordering for regime in lasting):
        raise ModelError("no regime that recurs allows ordering", "demand.regimes")
