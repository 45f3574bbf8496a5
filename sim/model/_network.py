"""A supply network: trees of nodes, each supplied by the one above it."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import PlainValidator

from sim.model._continuous import Exponential
from sim.model._demand import CompoundPoisson, Demand, DemandSum
from sim.model._demand_traits import flows, period_of
from sim.model._description import Description
from sim.model._distribution import Distribution
from sim.model._errors import ModelError, within
from sim.model._node import Node, as_name, as_node
from sim.model._system import FORMAT, METRICS, System, check_stable, scenario_fields
from sim.model._system import metric_names as system_metrics
from sim.model._toml import network_text
from sim.policies._bound import Bound
from sim.policies._interface import Parameter, parameters, with_parameters

MOST_NODES = 4_000  # the kernel marks nodes in 64 words of 64 bits
NETWORK_METRICS = (*METRICS, "transit_cost", "in_transit")
_MOST_LISTED = 12  # names in one message


def check_count(nodes: int) -> None:
    if nodes > MOST_NODES:
        problem = f"holds {nodes:,} nodes, and the limit is {MOST_NODES:,}; run each tree apart"
        raise ModelError(f"{problem}, or merge like nodes", "nodes")


class Nodes(Mapping[str, Node]):
    """Nodes by name, in the order given. It cannot be changed, and ``|`` gives a dict."""

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self._nodes = dict(nodes)

    def __getitem__(self, name: str) -> Node:
        return self._nodes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __hash__(self) -> int:
        return hash(frozenset(self._nodes.items()))

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self._nodes, **other}

    def __repr__(self) -> str:
        return repr(self._nodes)


def _as_nodes(table: object) -> Nodes:
    if not isinstance(table, Mapping):
        raise ModelError(f"should be a table of nodes by name, not {reprlib.repr(table)}")
    if not table:
        raise ModelError("should hold at least one node")
    nodes: dict[str, Node] = {}
    for key, node in table.items():
        name = as_name(key)
        if "." in name:
            raise ModelError(f"the name '{name}' has a dot, which parts a node from its metric")
        if not name.strip() or any(ord(each) < 32 or "\ud800" <= each < "\ue000" for each in name):
            raise ModelError(f"the name {name!r} is blank or holds a control character")
        with within(name):
            if name in nodes:
                raise ModelError("is given twice")
            nodes[name] = as_node(node)
    return Nodes(nodes)


@dataclass(frozen=True)
class Network(Description):
    """An immutable supply network: one tree of stock points, or several.

    An order is demand on the node's source. What is there leaves at once, and the rest waits,
    first come first served. At one instant, nodes are reviewed from the customers upwards, and
    deliveries then flow downwards.

    Parameters
    ----------
    nodes : mapping of str to Node
        At most 4,000, by name. A name is any text without a dot.

    Examples
    --------
    >>> import sim
    >>> depot = sim.Node(policy=sim.FixedQuantity(10, 20), lead_time=4)
    >>> shop = sim.Node(sim.CompoundPoisson(2, 1), sim.BaseStock(5), lead_time=1, source="depot")
    >>> network = Network({"depot": depot, "north": shop, "south": shop})
    >>> network.below["depot"]
    ('north', 'south')
    >>> network.with_parameters({"nodes.north.policy.order_up_to": 7}).nodes["north"].policy.top
    7.0
    """

    nodes: Annotated[Nodes, PlainValidator(_as_nodes)]

    if TYPE_CHECKING:

        def __init__(self, nodes: Mapping[str, Node | Mapping[str, Any]]) -> None: ...

    def __post_init__(self) -> None:
        if isinstance(self.nodes, Mapping):
            check_count(len(self.nodes))
        super().__post_init__()

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (dict(self.nodes),)  # without what has been worked out from them

    def _check(self) -> None:
        for name, node in self.nodes.items():
            if node.source is not None and node.source not in self.nodes:
                raise ModelError(self._unknown(node.source), f"nodes.{name}.source")
        if len(self.downwards) < len(self.nodes):
            raise self._cycle()
        for name, node in self.nodes.items():
            with within(f"nodes.{name}"):
                _check_node(node, supplies=bool(self.below[name]))

    def _unknown(self, name: str) -> str:
        by_case = {each.lower(): each for each in self.nodes}
        if nearest := get_close_matches(name.lower(), by_case, n=1):
            return f"there is no node '{name}'; did you mean '{by_case[nearest[0]]}'?"
        return f"there is no node '{name}'; use one of {_some(list(self.nodes), ', ')}"

    def _cycle(self) -> ModelError:
        reached, trail = set(self.downwards), dict[str, int]()
        name = next(name for name in self.nodes if name not in reached)
        while name not in trail:
            trail[name] = len(trail)
            name = self.nodes[name].source or ""
        cycle = _some([*list(trail)[trail[name] :], name], " orders from ")
        problem = f"makes a cycle ({cycle}); leave out the source of the node at the top"
        return ModelError(problem, f"nodes.{name}.source")

    @cached_property
    def below(self) -> Mapping[str, tuple[str, ...]]:
        """For each node, the nodes that order from it."""
        found: dict[str, list[str]] = {name: [] for name in self.nodes}
        for name, node in self.nodes.items():
            if node.source is not None:
                found[node.source].append(name)
        return {name: tuple(each) for name, each in found.items()}

    @cached_property
    def downwards(self) -> tuple[str, ...]:
        """The names, tier by tier from the roots, so that each comes after its source."""
        names = [name for name, node in self.nodes.items() if node.source is None]
        for name in names:
            names += self.below[name]
        return tuple(names)

    @cached_property
    def systems(self) -> Mapping[str, System]:
        """Each node as its policy sees it: a `System` with all the demand at or below the node.

        That gives the node's review period and its policy's setting. To simulate it would leave
        out the batching below the node and the waits above it.
        """
        demands: dict[str, list[Demand]] = {}
        found: dict[str, System] = {}
        for name in reversed(self.downwards):
            node, below = self.nodes[name], self.below[name]
            own = list(node.demand.parts if node.demand else ())
            passed = _pooled([part for each in below for part in demands.pop(each)])
            demands[name] = own + passed
            periodic = node.policy and node.policy.review_period
            if passed and not (node.echelon or periodic or any(map(period_of, demands[name]))):
                passed = [_in_lumps(part) for part in passed]
            parts = own + passed
            with within(f"nodes.{name}"):
                found[name] = node._as_system(
                    parts[0] if len(parts) == 1 else DemandSum(tuple(parts)),
                    shortage="backorder" if below else node.shortage,
                )
        return {name: found[name] for name in self.nodes}

    @cached_property
    def initial_stocks(self) -> Mapping[str, float]:
        """The net stock of each node at time 0."""
        stocks: dict[str, float] = {}
        echelons: dict[str, float] = {}
        for name in reversed(self.downwards):
            node, bound = self.nodes[name], Bound(self.systems[name])
            lower = math.fsum(echelons[each] for each in self.below[name])
            stock = bound.initial_stock
            if node.initial_stock is None and self.below[name]:
                stock -= lower * node.echelon
                if stock < 0 and (node.demand is None or node.shortage == "lost"):
                    # There is no one to owe it to. Whole batches keep the position on its lattice.
                    batched = bound.classic and bound.classic._batched
                    stock = stock % bound.classic.span if bound.classic and batched else 0.0
            stocks[name], echelons[name] = stock, stock + lower
        return {name: stocks[name] for name in self.nodes}

    @cached_property
    def metrics(self) -> tuple[str, ...]:
        """The names of its metrics: those of the whole, and then ``node.metric`` for each node."""
        names = list(NETWORK_METRICS)
        for name, node in self.nodes.items():
            mixed = ("customer_fill_rate",) if node.demand and self.below[name] else ()
            suppliers = system_metrics(self.systems[name])[len(METRICS) :]
            names += (f"{name}.{each}" for each in (*NETWORK_METRICS, *mixed, *suppliers))
        return tuple(names)

    @property
    def has_costs(self) -> bool:
        """Whether anything costs anything, at any node."""
        transit = any(node.costs.transit for node in self.nodes.values())
        return transit or any(system.has_costs for system in self.systems.values())

    def matching(self, pattern: str) -> tuple[str, ...]:
        """The node of this name, or else those that fit it as a pattern such as ``store*``."""
        if pattern in self.nodes:
            return (pattern,)
        if names := tuple(name for name in self.nodes if fnmatchcase(name, pattern)):
            return names
        raise ModelError(self._unknown(pattern), f"nodes.{pattern}")

    def locate(self, path: str) -> tuple[tuple[str, ...], str]:
        """The nodes that a dotted path such as ``nodes.store*.lead_time`` names, and its rest."""
        first, _, rest = path.partition(".")
        pattern, _, rest = rest.partition(".")
        if first.strip().lower() != "nodes" or not pattern:
            example = f"nodes.{next(iter(self.nodes))}.{path if first != 'nodes' else 'lead_time'}"
            raise ModelError(f"should name a node, as in {example}", path)
        return self.matching(pattern), rest

    def parameters(self) -> dict[str, Parameter]:
        """The numbers of its policies that a search may move, by dotted path."""
        return {
            f"nodes.{name}.policy.{key}": parameter
            for name, system in self.systems.items()
            if system.policy
            for key, parameter in parameters(system.policy, system).items()
        }

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A checked copy with new values for some `parameters`. A path may hold a pattern."""
        changes: dict[str, dict[str, float]] = {}
        for path, value in values.items():
            names, rest = self.locate(path)
            if not rest.startswith("policy."):
                raise ModelError("is not a parameter of a node's policy", path)
            for name in names:
                changes.setdefault(name, {})[rest.removeprefix("policy.")] = value
        nodes = dict(self.nodes)
        for name, own in changes.items():
            with within(f"nodes.{name}.policy"):
                if (policy := nodes[name].policy) is None:
                    raise ModelError("is missing, so it has no parameters to set")
                nodes[name] = nodes[name].replace(policy=with_parameters(policy, own))
        return self.replace(nodes=nodes)

    def replace_node(self, name: str, /, **fields: Any) -> Self:
        """A checked copy with some fields changed in one node, or in all that fit a pattern."""
        nodes = dict(self.nodes)
        for each in self.matching(name):
            with within(f"nodes.{each}"):
                nodes[each] = nodes[each].replace(**fields)
        return self.replace(nodes=nodes)

    def to_dict(self) -> dict[str, Any]:
        """The tables of a scenario file for this network."""
        tables = {}
        for name, node in self.nodes.items():
            with within(f"nodes.{name}"):
                tables[name] = node.to_dict()
        return {"nodes": tables}

    @classmethod
    def from_dict(cls, scenario: Mapping[str, Any]) -> Self:
        """The network that a scenario's tables describe. A ``sweep`` table is passed over."""
        fields = scenario_fields(scenario)
        for key in fields.keys() & Node.__dataclass_fields__.keys() if "nodes" in fields else ():
            raise ModelError("cannot stand beside nodes; give it to each node that has it", key)
        return cls(**fields)

    def to_toml(self) -> str:
        """The text of a scenario file for this network."""
        return f"format = {FORMAT}\n" + network_text(self.to_dict()["nodes"])

    def check_runnable(self) -> None:
        """Raise a ModelError that names the node, if this network has no meaningful run."""
        for name, system in self.systems.items():
            with within(f"nodes.{name}"):
                system.check_runnable()

    def check_stable(self) -> None:
        """Refuse a long-run question where a root's suppliers cannot keep up with what waits."""
        if not any(node.suppliers for node in self.nodes.values()):
            return
        waiting: dict[str, list[Demand]] = {}
        for name in reversed(self.downwards):
            node = self.nodes[name]
            own = node.demand.parts if node.demand and node.shortage != "lost" else ()
            waiting[name] = [*own, *(p for each in self.below[name] for p in waiting.pop(each))]
            if node.suppliers and waiting[name]:
                system = self.systems[name]
                policy = system.policy
                if isinstance(policy, Description):  # the period may come from demand that is lost
                    policy = policy.replace(review_period=system.review_period)
                with within(f"nodes.{name}"):
                    check_stable(system.replace(demand=waiting[name], policy=policy))


def metric_names(system: System | Network) -> tuple[str, ...]:
    """The metrics of a system, or of a network and each of its nodes."""
    return system.metrics if isinstance(system, Network) else system_metrics(system)


def _some(names: list[str], joint: str) -> str:
    return joint.join(names if len(names) <= _MOST_LISTED else [*names[:_MOST_LISTED], "..."])


def _check_node(node: Node, supplies: bool) -> None:
    if node.demand is None and not supplies:
        raise ModelError(
            "has neither customers nor nodes below it; give it a demand, or make it a source"
        )
    if node.shelf_life and (supplies or node.source is not None):
        problem = "is not taken between nodes, where it would have to travel with the goods"
        raise ModelError(f"{problem}; leave it out, or run this node as a System", "shelf_life")
    if node.processes:
        problem = "are not taken in a network; for outages, give a root's supplier `up` and `down`"
        raise ModelError(problem, "processes")
    if node.suppliers and node.source is not None:
        problem = f"are for a node with no source, and this one orders from '{node.source}'"
        raise ModelError(f"{problem}; give it a lead_time", "suppliers")
    if (node.initial_stock or 0) < 0 and (node.demand is None or node.shortage == "lost"):
        raise ModelError("cannot be below zero where no customers wait", "initial_stock")


def _pooled(parts: list[Demand]) -> list[Demand]:
    """The same demand, with Poisson streams of one law of size made into one."""
    rates: dict[Distribution, float] = {}
    for part in parts if len(parts) > 1 else ():
        if isinstance(part, CompoundPoisson):
            rates[part.size] = rates.get(part.size, 0.0) + part.rate
    others = [part for part in parts if not (rates and isinstance(part, CompoundPoisson))]
    return others + [CompoundPoisson(rate, size) for size, rate in rates.items()]


def _in_lumps(part: Demand) -> Demand:
    """A stand-in of the same mean for a steady drain, which reaches a source only as orders."""
    return CompoundPoisson(1, Exponential(part.mean_rate)) if flows(part) else part
