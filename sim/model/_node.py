"""One stock point of a network."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from sim.model._demand import AnyDemand, Demand, DemandLike
from sim.model._description import Description, keyed
from sim.model._errors import ModelError
from sim.model._laws import DistributionLike
from sim.model._supplier import Supplier
from sim.model._system import Costs, Stocking, System, check_one_lead_time
from sim.policies._interface import Policy


def _fields(value: Description, kind: type[Description]) -> dict[str, Any]:
    """What ``value`` holds for the fields of ``kind``."""
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}


def as_name(name: object) -> str:
    """A node's name. A whole number stands for its digits, as it does in a TOML key."""
    if isinstance(name, int) and not isinstance(name, bool):
        return str(name)
    if not isinstance(name, str):
        raise ModelError(f"should be the name of one node, not {name!r:.60}")
    return str(name)


@dataclass(frozen=True)
class Node(Stocking):
    """A stock point in a `Network`: the fields of a `System`, and where its stock comes from.

    Parameters
    ----------
    demand : Demand, optional
        Its own customers, if it has any.
    policy : Policy, optional
        Only `analytic.optimize` and `experiments.search` can do without.
    costs : Costs, optional
        ``backorder`` and ``shortage`` also count orders from the nodes below, and ``price`` is
        earned from its own customers alone. ``transit`` is for each unit on its way here.
    lead_time : float or distribution, default 0
        The time that each shipment to this node takes.
    shortage : {"backorder", "lost"}
        What becomes of its own customers' unmet demand. Orders between nodes always wait.
    shelf_life : float, optional
        Taken only by a node that has no source and no nodes below it.
    processes
        Not taken in a network.
    initial_stock : float, optional
        Its own net stock at time 0; by default, what puts the position that its policy sees at
        the policy's top level.
    overtaking : bool, default False
        Whether its shipments may cross.
    issue : {"fifo", "lifo"}
        Whether demand takes the oldest stock first, or the newest.
    suppliers : sequence of Supplier, optional
        The outside suppliers of a node that has no ``source``.
    source : str, optional
        The node that supplies it. Left out, an outside supplier does.
    echelon : bool, default False
        Whether its policy sees the echelon inventory position: its own, plus that of every node
        below it.

    Examples
    --------
    >>> import sim
    >>> shop = Node(sim.CompoundPoisson(2, 1), sim.BaseStock(5), lead_time=1, source="depot")
    >>> shop.replace(costs={"holding": 2, "transit": 1}).costs.transit
    1.0
    """

    demand: AnyDemand | None = None
    source: Annotated[str, PlainValidator(as_name)] | None = None
    echelon: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            demand: DemandLike | None = None,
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
            source: str | None = None,
            echelon: bool = False,
        ) -> None: ...

    def _as_system(self, demand: Demand, **changes: Any) -> System:
        costs = self.costs.replace(transit=0) if self.costs.transit else self.costs
        fields: dict[str, Any] = {"demand": demand, "costs": costs}
        return System(**_fields(self, System) | fields | changes)

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file, without what is at its default."""
        table, defaults = super().to_dict(), _fields(Node(), Node)
        table["costs"] = {name: value for name, value in table["costs"].items() if value}
        given = {key: value for key, value in table.items() if getattr(self, key) != defaults[key]}
        return ({} if self.source is None else {"source": self.source}) | given


def as_node(node: object) -> Node:
    if isinstance(node, Node):
        return node
    if isinstance(node, System):
        return Node(**_fields(node, System))
    fields, known = keyed(node), _fields(Node(), Node)
    for key, value in fields.items():
        if key not in known and isinstance(value, Mapping) and {"policy", "source"} & set(value):
            raise ModelError("looks like a node whose name has a dot; rename it without one", key)
    check_one_lead_time(fields)
    return Node(**fields)
