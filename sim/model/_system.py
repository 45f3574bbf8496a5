"""One inventory system: its demand, policy, costs and stock rules."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator

from sim.model._demand import AnyDemand, DemandLike, Modulated, Recorded
from sim.model._demand_traits import period_of, walk
from sim.model._description import Description, NonNegative, Number, Positive, keyed, listed, word
from sim.model._errors import ModelError
from sim.model._laws import AnyDistribution, DistributionLike
from sim.model._supplier import AT_ONCE, Supplier, as_supplier
from sim.model._toml import toml_text
from sim.policies._bound import Bound
from sim.policies._interface import Policy
from sim.policies._tables import AnyPolicy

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
SUPPLIER_METRICS = ("order_rate", "share")
_MOST_SUPPLIERS = 32  # those that are down are the bits of one number


@dataclass(frozen=True)
class Costs(Description):
    """What things cost, and what a unit sells for.

    Parameters
    ----------
    order : float, default 0
        The fixed cost of an order.
    holding, backorder : float, default 0
        For each unit on hand, and each unit owed, per unit time.
    shortage : float, default 0
        For each unit not served at once.
    waste : float, default 0
        For each unit that expires.
    unit : float, default 0
        For each unit ordered.
    price, salvage : float, default 0
        Earned for each unit sold, and each unit that expires. They count in profit, not in cost.
    transit : float, default 0
        In a `Network`, for each unit on its way to the node, per unit time.

    Examples
    --------
    >>> Costs(order=64, holding=1, backorder=9).backorder
    9.0
    """

    order: NonNegative = 0.0
    holding: NonNegative = 0.0
    backorder: NonNegative = 0.0
    shortage: NonNegative = 0.0
    waste: NonNegative = 0.0
    unit: NonNegative = 0.0
    price: NonNegative = 0.0
    salvage: NonNegative = 0.0
    transit: NonNegative = 0.0

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file."""
        table = super().to_dict()
        return {k: v for k, v in table.items() if v or k not in ("salvage", "transit")}


def _as_costs(costs: object) -> Costs:
    return costs if isinstance(costs, Costs) else Costs(**keyed(costs))


_FREE = Costs()
_BOTH = "cannot stand beside suppliers; give each supplier its own lead_time"


def check_one_lead_time(fields: Mapping[str, Any]) -> None:
    """In a table even a lead time of 0 can be told from none."""
    if fields.get("suppliers") and "lead_time" in fields:
        raise ModelError(_BOTH, "lead_time")


def scenario_fields(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's tables, without its ``format``, which is checked, and its ``sweep``."""
    fields = keyed(scenario)
    fields.pop("sweep", None)
    if str(version := fields.pop("format", FORMAT)).strip().removesuffix(".0") != str(FORMAT):
        problem = f"is {version}, but this version of undershoot reads format {FORMAT}"
        raise ModelError(problem, "format")
    return fields


@dataclass(frozen=True)
class Stocking(Description):
    """The fields that a `System` and a network's node have in common."""

    demand: AnyDemand | None
    policy: AnyPolicy | None = None
    costs: Annotated[Costs, PlainValidator(_as_costs)] = _FREE
    lead_time: AnyDistribution = AT_ONCE
    shortage: Annotated[Literal["backorder", "lost"], BeforeValidator(word)] = "backorder"
    shelf_life: Positive | None = None
    initial_stock: Number | None = None
    overtaking: bool = False
    processes: Annotated[tuple[Callable[[Any], Any], ...], BeforeValidator(listed)] = ()
    issue: Annotated[Literal["fifo", "lifo"], BeforeValidator(word)] = "fifo"
    suppliers: Annotated[
        tuple[Annotated[Supplier, PlainValidator(as_supplier)], ...], BeforeValidator(listed)
    ] = ()

    def _check(self) -> None:
        if self.suppliers and self.lead_time != AT_ONCE:
            raise ModelError(_BOTH, "lead_time")
        if len(self.suppliers) > _MOST_SUPPLIERS:
            raise ModelError(f"should be at most {_MOST_SUPPLIERS}", "suppliers")


@dataclass(frozen=True)
class System(Stocking):
    """An immutable inventory system, ready to be simulated or solved.

    Parameters
    ----------
    demand : Demand
        One process, or a sum of them.
    policy : Policy, optional
        Only `analytic.optimize`, `analytic.solve` and `experiments.search` can do without.
    costs : Costs, optional
        By default nothing costs anything.
    lead_time : float or distribution, default 0
        That of the one supplier. Leave it out where ``suppliers`` are given.
    shortage : {"backorder", "lost"}
        What becomes of demand that is not served at once.
    shelf_life : float, optional
        The time from a delivery to its expiry.
    initial_stock : float, optional
        Net stock at time 0; by default, the policy's top level.
    overtaking : bool, default False
        Whether to allow order crossing among one supplier's orders.
    processes : sequence of generator functions, optional
        SimPy processes of your own. Each is called with a `Site`.
    issue : {"fifo", "lifo"}
        Whether demand takes the oldest stock first, or the newest.
    suppliers : sequence of Supplier, optional
        A policy that returns one quantity orders from the first.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.PerPeriod(sim.Poisson(5)), sim.BaseStock(16), lead_time=2)
    >>> system.replace(shortage="lost").review_period
    1.0
    """

    demand: AnyDemand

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
            issue: str = "fifo",
            suppliers: Iterable[Supplier | Mapping[str, Any]] = (),
        ) -> None: ...

    def _check(self) -> None:
        if self.costs.transit:
            raise ModelError("is for the nodes of a Network", "costs.transit")
        super()._check()

    @cached_property
    def sources(self) -> tuple[Supplier, ...]:
        """The suppliers, or else the one that ``lead_time`` stands for."""
        return self.suppliers or (Supplier(self.lead_time),)

    @property
    def review_period(self) -> float | None:
        """The policy's review period, or else the demand's period. None is continuous review."""
        return (self.policy and self.policy.review_period) or period_of(self.demand)

    @property
    def has_costs(self) -> bool:
        """Whether anything costs anything, the suppliers' charges included."""
        charges = (each.order_cost or each.unit_cost or each.discounts for each in self.suppliers)
        return self.costs.replace(price=0, salvage=0) != _FREE or any(charges)

    def to_dict(self) -> dict[str, Any]:
        """The tables of a scenario file for this system."""
        table = super().to_dict()
        if self.issue == "fifo":
            del table["issue"]
        if self.suppliers:
            del table["lead_time"]
        return table

    @classmethod
    def from_dict(cls, scenario: Mapping[str, Any]) -> Self:
        """The system that a scenario's tables describe. A ``sweep`` table is passed over."""
        check_one_lead_time(fields := scenario_fields(scenario))
        return cls(**fields)

    def to_toml(self) -> str:
        """The text of a scenario file for this system."""
        return toml_text({"format": FORMAT} | self.to_dict())

    def check_runnable(self) -> None:
        """Raise a ModelError with the reason, if this system has no meaningful run."""
        if self.policy is None:
            raise ModelError("is missing, and only optimize and search can do without", "policy")
        if self.shortage == "lost" and (self.initial_stock or 0) < 0:
            raise ModelError("cannot be below zero with lost sales", "initial_stock")
        for index, supplier in enumerate(self.suppliers):
            if supplier.capacity and self.review_period is None:
                problem = "needs periodic review; give the policy a review_period"
                raise ModelError(problem, f"suppliers[{index}].capacity")
        Bound(self).check()
        for part, _ in walk(self.demand):
            if isinstance(part, Modulated):
                _check_regimes(part)
        replayed = any(isinstance(part, Recorded) for part in self.demand.parts)
        if not (self.demand.mean_rate or replayed or self.processes):
            raise ModelError("is zero, so nothing would ever happen", "demand")


def check_stable(system: System) -> None:
    """Refuse a long-run question where the suppliers cannot keep up with backordered demand."""
    used = system.suppliers[: Bound(system).suppliers_used if system.policy else None]
    if not used or system.shortage == "lost" or not (period := system.review_period):
        return
    most = sum(each.largest_order * each.availability * each.delivered.mean for each in used)
    if most <= (wanted := system.demand.mean_rate * period) * (1 + 1e-12):
        raise ModelError(
            f"brings at most {most:g} a review, and mean demand is {wanted:g}, so the system is "
            "unstable: its backlog grows without end. Raise the capacity, let sales be lost, or "
            "ask about a finite horizon with warmup=0",
            "suppliers[0].capacity",
        )


def metric_names(system: System) -> tuple[str, ...]:
    """The metrics of ``system``: with several suppliers, also those of each."""
    each = range(len(system.suppliers)) if len(system.suppliers) > 1 else ()
    return METRICS + tuple(f"suppliers[{i}].{name}" for i in each for name in SUPPLIER_METRICS)


def _check_regimes(demand: Modulated) -> None:
    lasting = [r for r, share in zip(demand.regimes, demand._visits, strict=True) if share]
    if not any(regime.ordering for regime in lasting):
        raise ModelError("no regime that recurs allows ordering", "demand.regimes")
