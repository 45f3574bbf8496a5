"""What a search may move, in a system or a network, and the candidate at each point."""

import math
import os.path
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from experiments._records import label
from experiments._variants import Model, is_unstable, policies_of, sites
from sim.model import (
    SERVICE_LEVELS,
    Floats,
    MinMax,
    ModelError,
    Network,
    Over,
    System,
    demand_step,
    free_parameters,
    within,
)
from sim.policies import Parameter, parameters, starting_policy, with_parameters

Point = tuple[float, ...]

_FURTHEST = 1e4  # times the start or the system's own scale: no optimum lies further out
_MOST_PAIRS = 66  # all those of twelve parameters


class Axis(NamedTuple):
    """One number to be chosen, which sets all of ``paths``."""

    paths: tuple[str, ...]
    start: float
    step: float
    low: float
    high: float
    site: str  # the node's name, or "" in a lone system
    small: float  # the size of an order there, by the textbook's rules
    large: float  # and the top of the inventory position
    furthest: float  # from zero, where the parameter has no range of its own

    @property
    def ranged(self) -> bool:
        return -self.furthest < self.low and self.high < self.furthest


@dataclass(eq=False)
class Problem:
    """``axes`` are by name. A ``finite`` horizon needs no stability."""

    model: Model
    axes: Mapping[str, Axis]
    finite: bool
    refused: dict[Point, ModelError] = field(default_factory=dict)
    unstable: dict[Point, None] = field(default_factory=dict)
    _made: dict[Point, Model] = field(default_factory=dict)

    def _column(self, name: str) -> Floats:
        return np.array([getattr(axis, name) for axis in self.axes.values()], dtype=float)

    @cached_property
    def start(self) -> Point:
        return tuple(axis.start for axis in self.axes.values())

    @cached_property
    def units(self) -> Floats:
        """The step of each axis, which is 0 for a real parameter."""
        return self._column("step")

    @cached_property
    def low(self) -> Floats:
        return self._column("low")

    @cached_property
    def high(self) -> Floats:
        return self._column("high")

    def snap(self, values: Floats, digits: int = 12) -> Point:
        """The nearest point that is in range, and whole where it must be."""
        values = np.array([float(f"{value:.{digits}g}") for value in values.tolist()])
        whole = np.round(values / np.where(self.units, self.units, 1.0)) * self.units
        inside = np.clip(np.where(self.units, whole, values), self.low, self.high)
        return tuple(float(f"{value:.12g}") + 0.0 for value in inside.tolist())

    def at(self, point: Point) -> Model | None:
        """The candidate, or None if it has no meaning or is plainly unstable."""
        if point not in self._made and point not in self.refused:
            pairs = zip(self.axes.values(), point, strict=True)
            values = {path: value for axis, value in pairs for path in axis.paths}
            try:
                made = with_values(self.model, values)
                made.check_runnable()
                if not self.finite and (reason := is_unstable(made)):
                    self.unstable[point] = None
                    raise reason
                self._made[point] = made
            except ModelError as error:
                self.refused[point] = error
        return None if point in self.refused else self._made[point]

    def values(self, point: Point) -> dict[str, float]:
        """By name or pattern, so that ``with_values`` makes the candidate from them."""
        values: dict[str, float] = {}
        for (name, axis), value in zip(self.axes.items(), point, strict=True):
            values |= dict.fromkeys(axis.paths if name in axis.paths else [name], value)
        return values

    def label(self, point: Point) -> str:
        text = ", ".join(f"{name}={label(value)}" for name, value in self.values(point).items())
        return f"{getattr(policies_of(self.model), 'kind', '')}({text})"

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The axes whose effects on each other are measured: not those on separate branches."""
        homes = [axis.site for axis in self.axes.values()]
        lines = [set(self._upstream(site)) for site in homes]
        pairs = [
            (i, j)
            for i, j in combinations(range(len(homes)), 2)
            if homes[i] in lines[j] or homes[j] in lines[i]
        ]
        if len(pairs) <= _MOST_PAIRS:
            return pairs
        return sorted(pairs, key=lambda pair: pair[1] - pair[0])[: 3 * len(homes)]

    def _upstream(self, site: str | None) -> Iterator[str]:
        while site is not None:
            yield site
            site = self.model.nodes[site].source if isinstance(self.model, Network) else None

    def landmarks(self, point: Point) -> Iterator[list[Point]]:
        """For each order size at which a supplier's terms change, points that may order it.

        Cost jumps there, so no slope leads to them. A parameter may be the quantity itself, or a
        level that lies so far above another.
        """
        axes = list(self.axes.values())
        for site, system in sites(self.model).items():
            own = [i for i, axis in enumerate(axes) if axis.site == site]
            for source in system.suppliers:
                sizes = {source.minimum, source.capacity, *dict(source.discounts)}
                for size in sorted({source.accepted(size) for size in sizes if size}):
                    yield [
                        self.moved(point, i, base + _rounded_up(size, axes[i].step))
                        for i in own
                        for base in (0.0, *(point[j] for j in own if j != i))
                    ]
                for sign in (-1, 1) if source.multiple else ():
                    yield [
                        self.moved(point, i, point[i] + sign * (source.multiple or 0)) for i in own
                    ]

    def moved(self, point: Point, axis: int, value: float) -> Point:
        return self.snap(np.array([*point[:axis], value, *point[axis + 1 :]]))


def _rounded_up(size: float, step: float) -> float:
    return math.ceil(size / step - 1e-9) * step if step else size


def known_parameters(model: Model) -> dict[str, Parameter]:
    if isinstance(model, Network):
        return model.parameters()
    return parameters(model.policy, model) if model.policy else {}


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    if isinstance(model, Network):
        return model.with_parameters(values)
    assert model.policy is not None
    with within("policy"):
        policy = with_parameters(model.policy, values)
    return model.replace(policy=policy)


def make_problem(
    model: Model, over: Over | None, targets: Mapping[str, float], *, finite: bool
) -> Problem:
    """The parameters named in ``over``, or all of them, starting where ``model`` has them."""
    known, systems = known_parameters(model), sites(model)
    groups = _groups(model, known, over, targets)
    homes = {
        name: paths[0].split(".")[1] if "" not in systems else "" for name, paths in groups.items()
    }
    shared = {
        name: _finer(known[paths[0]], systems[homes[name]], bool(targets))._replace(
            low=max(known[path].low for path in paths), high=min(known[path].high for path in paths)
        )
        for name, paths in groups.items()
    }
    free = free_parameters(over, shared)
    if not free:
        raise ModelError(
            "has no number to tune; give it one as a parameter, or use compare", "policy"
        )
    paths = [path for name in free for path in groups[name]]
    if len(set(paths)) < len(paths):
        raise ModelError(f"names {max(paths, key=paths.count)} twice", "over")
    rough = {site: _rough(systems[site]) for site in {homes[name] for name in free}}
    axes = {}
    for name, (value, step, low, high) in free.items():
        small, large = rough[homes[name]]
        reach = _rounded_up(_FURTHEST * max(abs(value), large, 1.0), step)
        low, high = max(low, -reach), min(high, reach)
        axes[name] = Axis(groups[name], value, step, low, high, homes[name], small, large, reach)
    return Problem(model, axes, finite)


def _rough(system: System) -> tuple[float, float]:
    levels = starting_policy(MinMax, system)
    assert isinstance(levels, MinMax)
    longest = max(source.lead_time.mean for source in system.sources)
    return levels.span or 1.0, max(levels.top, longest * system.demand.mean_rate) or 1.0


def _finer(parameter: Parameter, system: System, targeted: bool) -> Parameter:
    """Under demand in packs, levels between them can be best, if a part of a pack counts."""
    step, sources = float(parameter.step), system.sources
    in_packs = step > 1 and step.is_integer() and step == demand_step(system.demand)
    terms = any(s.delivers_in_part and s.delivered.variance for s in sources) or any(
        size % step
        for s in sources
        for size in (s.minimum, s.multiple, s.capacity)
        if size and step
    )
    fixed = any(step == source.multiple for source in sources)
    return (
        parameter._replace(step=1.0)
        if in_packs and (targeted or terms) and not fixed
        else parameter
    )


def _groups(
    model: Model, known: Mapping[str, Parameter], over: Over | None, targets: Mapping[str, float]
) -> dict[str, tuple[str, ...]]:
    """The paths that each name sets. A pattern ties nodes together, as being alike does."""
    groups: dict[str, tuple[str, ...]] = {path: (path,) for path in known}
    if not isinstance(model, Network):
        return groups
    if over is None:
        alike: dict[object, list[str]] = {}
        for path in known:
            _, name, rest = path.split(".", 2)
            key = name if model.below[name] else model.nodes[name]
            own = tuple(targets.get(f"{name}.{metric}") for metric in SERVICE_LEVELS)
            alike.setdefault((key, own, rest), []).append(path)
        return {_shared_name(model, paths): tuple(paths) for paths in alike.values()}
    for given in [over] if isinstance(over, str) else over if isinstance(over, Iterable) else ():
        if (name := str(given).strip()) not in known:
            with within("over"):
                nodes, rest = model.locate(name)
            paths = tuple(f"nodes.{node}.{rest}" for node in nodes)
            free_parameters(paths, known)  # refuses a node that lacks the parameter
            groups[name] = paths
    return groups


def _shared_name(network: Network, paths: list[str]) -> str:
    """A pattern that fits the nodes of ``paths`` and no others, or else the first of them."""
    names = [path.split(".")[1] for path in paths]
    pattern = os.path.commonprefix(names) + "*"  # noqa: RUF071 (these are no paths)
    if len(names) > 1 and names == [name for name in network.nodes if fnmatchcase(name, pattern)]:
        return f"nodes.{pattern}.{paths[0].split('.', 2)[2]}"
    return paths[0]
