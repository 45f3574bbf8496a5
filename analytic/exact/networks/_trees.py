"""A network as trees of stages with local levels, or the assumption that it breaks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

from analytic._errors import no_demand, refusal
from sim.model import (
    CompoundPoisson,
    Constant,
    Costs,
    Distribution,
    FixedQuantity,
    MinMax,
    Network,
    PerPeriod,
    System,
    beyond_classic,
    common_step,
    simplest,
)
from sim.policies import Classic

SLACK = 1e-9  # of a step: so near a whole number of them is rounding
_UNIT = Constant(1.0)
Draws = tuple[tuple[Distribution, float], ...]  # laws of size, with their rates or 1 a period


@dataclass(frozen=True)
class Stage:
    """A node, with all the demand at or below it."""

    name: str
    source: str | None
    below: tuple[str, ...]
    system: System
    costs: Costs
    draws: Draws
    own_rate: float  # of its own customers
    level: float  # its highest local position
    batch: int  # the number of positions, a unit apart, that it moves among

    @property
    def lead(self) -> float:
        return self.system.lead_time.mean

    @cached_property
    def rate(self) -> float:
        return self.system.demand.mean_rate


@dataclass(frozen=True)
class Tree:
    """Stages by name, each after its source."""

    stages: dict[str, Stage]
    period: float | None
    step: float | None  # of the demand's lattice

    @property
    def root(self) -> Stage:
        return next(iter(self.stages.values()))

    @cached_property
    def serial(self) -> bool:
        return all(len(each.below) + bool(each.own_rate) == 1 for each in self.stages.values())

    @cached_property
    def unit(self) -> bool:
        """Whether all customers come as Poisson streams and want one unit."""
        return self.period is None and all(law == _UNIT for law, _ in self.root.draws)


def members(network: Network) -> Iterator[list[str]]:
    """The names in each tree, from its root down."""
    for name, node in network.nodes.items():
        if node.source is None:
            names = [name]
            for each in names:
                names += network.below[each]
            yield names


def refuse(name: str, problem: str) -> NoReturn:
    raise refusal(f"node '{name}' {problem}")


def _draws(name: str, system: System) -> Draws:
    draws = []
    for part in system.demand.parts:
        if isinstance(part, CompoundPoisson):
            draws.append((part.size, part.rate))
        elif isinstance(part, PerPeriod) and len(part.laws) == 1:
            draws.append((part.laws[0], 1.0))
        else:
            kind = "seasonal" if isinstance(part, PerPeriod) else part.kind
            refuse(name, f"has {kind} demand, where a network needs compound Poisson or per-period")
    draws = [(law, rate) for law, rate in draws if rate and law.mean]
    if not draws:
        raise no_demand(f"nodes.{name}.demand")
    if len({law.atoms is None for law, _ in draws}) > 1:
        refuse(name, "has demand of which some is continuous and some is not")
    return tuple((_UNIT if law.support == (1.0, 1.0) else law, rate) for law, rate in draws)


def _check_timing(name: str, system: System, period: float | None) -> None:
    periods = {part.period if isinstance(part, PerPeriod) else None for part in system.demand.parts}
    if periods != {period} or system.review_period != period:
        refuse(
            name,
            "is not reviewed at every demand; a network needs continuous review, or per-period "
            "demand of one period with a review in each",
        )
    periods_on_the_way = system.lead_time.mean / period if period else 0.0
    if abs(periods_on_the_way - round(periods_on_the_way)) > SLACK:
        refuse(name, "has a lead time that is not a whole number of periods")


def _batch(name: str, policy: Classic, step: float | None, aligned: bool) -> int:
    """How many steps of demand lie between its orders."""
    if not policy.span:
        return 1
    if step and isinstance(policy, MinMax):
        return math.ceil(policy.span / step - SLACK)
    if step and isinstance(policy, FixedQuantity) and aligned:
        batch = round(policy.span / step)
        if abs(batch * step - policy.span) <= SLACK * step:
            return batch
    refuse(name, "orders in batches that, like the initial stocks, should be whole units")


def _on_lattice(value: float, step: float | None) -> bool:
    return step is not None and abs(value / step - round(value / step)) <= SLACK


def tree_of(network: Network, names: list[str], any_lead_times: bool = False) -> Tree:
    """With ``any_lead_times``, a random one is taken at its mean, which is not exact."""
    systems = {name: simplest(network.systems[name]) for name in names}
    draws = {}
    for name in reversed(names):  # so that a fault is laid at the node that has it
        if other := beyond_classic(systems[name], ("per_period", "costs.salvage", "issue")):
            refuse(name, f"has {other}, where the recursions need base stock and a plain supplier")
        if network.nodes[name].demand and network.nodes[name].shortage == "lost":
            refuse(name, "loses sales, where a network needs backorders")
        draws[name] = _draws(name, systems[name])
    steps = [law.step for law, _ in draws[names[0]]]
    step = None if None in steps else common_step(filter(None, steps))
    if step is None and draws[names[0]][0][0].atoms is not None:
        refuse(names[-1], "has sizes of demand that lie on no lattice")
    first = systems[names[-1]].demand.parts[0]
    period = first.period if isinstance(first, PerPeriod) else None
    aligned = all(_on_lattice(network.initial_stocks[name], step) for name in names)
    stages, echelons = {}, dict[str, float]()
    for name in reversed(names):
        node, system, below = network.nodes[name], systems[name], network.below[name]
        _check_timing(name, system, period)
        assert isinstance(system.policy, Classic)
        lower = math.fsum(echelons[each] for each in below)
        level = system.policy.top - lower * node.echelon
        echelons[name] = level + lower
        batch = _batch(name, system.policy, step, aligned and _on_lattice(level, step))
        costs = node.costs.replace(order=system.costs.order, unit=system.costs.unit)
        own = node.demand.mean_rate if node.demand else 0.0
        stages[name] = Stage(
            name, node.source, below, system, costs, draws[name], own, level, batch
        )
    tree = Tree({name: stages[name] for name in names}, period, step)
    _check_shape(tree, any_lead_times)
    return tree


def _check_shape(tree: Tree, any_lead_times: bool) -> None:
    for name, stage in tree.stages.items():
        shared = len(stage.below) + bool(stage.own_rate) > 1
        if shared and not tree.unit:
            refuse(name, "shares out its stock, which is solved only for Poisson demand of size 1")
        if not (tree.serial or _on_lattice(stage.level, 1.0)):
            refuse(name, "has a level that is not a whole number")
        if stage.batch > 1 and not (tree.unit and stage is tree.root):
            refuse(name, "orders in batches, which only a root may, under Poisson demand of size 1")
        lead = stage.system.lead_time
        if lead.support[0] == lead.support[1] or any_lead_times:
            continue
        # Palm's theorem: a root's outstanding orders are then Poisson, whatever the law.
        palm = tree.unit and stage is tree.root and stage.batch == 1 and stage.system.overtaking
        if not palm or lead.cdf(0.0):
            refuse(name, "has a random lead time")
