"""A grid of dotted keys, and the system at each of its points."""

import dataclasses
import itertools
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from sim.model import (
    Demand,
    DemandSum,
    Description,
    ModelError,
    Network,
    dotted,
    listed,
    suggestion,
    within,
    word,
)

_MOST_POINTS = 1_000_000

Steps = tuple[str, ...]
_Described = TypeVar("_Described")  # a System or a Network


class UnknownKey(ModelError):
    """A key that leads to no field, as against a bad value for one."""


def _steps(key: str) -> Steps:
    node = re.match(r"\s*nodes\.([^.]+)", key, re.IGNORECASE)  # whose name may hold brackets
    steps = re.split(r"[.\[\]]+", key[node.end() :] if node else key)
    return (("nodes", node[1]) if node else ()) + tuple(filter(None, map(str.strip, steps)))


def _spelt(step: str, names: Collection[str]) -> str:
    """A step as a field's name. Users' own names, of nodes and parameters, keep their spelling."""
    alike = [name for name in names if word(name) == word(step)]
    return step if step in names else alike[0] if len(alike) == 1 else word(step)


def axes(grid: object) -> dict[str, list[Any]]:
    """The values of each dotted key. TOML reads an unquoted dotted key as nested tables."""
    if not isinstance(grid, Mapping) or not grid:
        example = "{'costs.order': [100, 200]}"
        raise ModelError(f"should map fields to lists of values, such as {example}", "sweep")
    found: dict[str, list[Any]] = {}

    def gather(table: Mapping[Any, Any], outer: str) -> None:
        for name, values in table.items():
            key = dotted(outer, str(name))
            if isinstance(values, Mapping) and values:
                gather(values, key)
                continue
            with within(dotted("sweep", key)):
                if not _steps(key):
                    raise ModelError("a key is empty")
                if _steps(key) in map(_steps, found):
                    raise ModelError("is given twice")
                if isinstance(values, set | frozenset):
                    raise ModelError("should be a list, as a set has no order")
                found[key] = [v.item() if isinstance(v, np.generic) else v for v in listed(values)]
                if not found[key]:
                    raise ModelError("has no values")

    gather(grid, "")
    count = math.prod(map(len, found.values()))
    if count > _MOST_POINTS:
        raise ModelError(f"has {count:,} points; the most is {_MOST_POINTS:,}", "sweep")
    return found


def points(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of values, with the last key changing fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def system_at(system: _Described, point: Mapping[str, Any]) -> _Described:
    """The system with all of a point's values set at once, so only the outcome must be valid.

    In a network, a pattern such as ``nodes.store*.lead_time`` sets each node that fits it.
    """
    changes: dict[Steps, Any] = {}
    for key, value in point.items():
        for steps in _each_node(system, key):
            if steps in changes:
                raise UnknownKey("is given twice", ".".join(steps))
            changes[steps] = value
    changed: _Described = _changed(system, changes, "")
    return changed


def _each_node(system: object, key: str) -> list[Steps]:
    steps = _steps(key)
    if not isinstance(system, Network) or word(key) == "nodes":
        return [steps]
    try:
        return [("nodes", name, *steps[2:]) for name in system.locate(key)[0]]
    except ModelError as error:
        raise UnknownKey(error.problem, error.field) from None


def _changed(node: Any, changes: dict[Steps, Any], place: str) -> Any:
    node = changes.get((), node)
    names = list(node) if isinstance(node, Mapping) else _field_names(node)
    inner: dict[str, dict[Steps, Any]] = {}
    for steps, value in changes.items():
        if steps:
            rest = inner.setdefault(_spelt(steps[0], names), {})
            if steps[1:] in rest:
                raise UnknownKey("is given twice", dotted(place, ".".join(steps)))
            rest[steps[1:]] = value
    if not inner:
        return node
    if isinstance(node, DemandSum) or (isinstance(node, Demand) and min(inner).isdecimal()):
        node = node.parts
    if isinstance(node, tuple | list):
        return _changed_list(list(node), inner, place)
    if isinstance(node, Mapping):
        for name, rest in inner.items():
            if name not in node and () not in rest:
                raise UnknownKey(f"unknown key; {suggestion(name, names)}", dotted(place, name))
        return dict(node) | {
            name: _changed(node.get(name), rest, dotted(place, name))
            for name, rest in inner.items()
        }
    if not names:
        state = "is not set" if node is None else "has no fields"
        raise UnknownKey(f"{place} {state}", dotted(place, min(inner)))
    return _changed_fields(node, inner, place)


def _field_names(node: Any) -> list[str]:
    described = dataclasses.is_dataclass(node) and not isinstance(node, type)
    return [field.name for field in dataclasses.fields(node)] if described else []


def _changed_list(items: list[Any], inner: dict[str, dict[Steps, Any]], place: str) -> list[Any]:
    for name, rest in inner.items():
        if not name.isdecimal() or int(name) >= len(items):
            problem = f"choose an entry by its number, {place}[0] to {place}[{len(items) - 1}]"
            raise UnknownKey(problem, dotted(place, name))
        items[int(name)] = _changed(items[int(name)], rest, f"{place}[{name}]")
    return items


def _changed_fields(node: Any, inner: dict[str, dict[Steps, Any]], place: str) -> Any:
    if "kind" in inner and isinstance(node, Description) and node.kind:
        # Another kind has other fields: hand its table to the parent, which builds and checks it.
        flat = {(name, *steps): v for name, rest in inner.items() for steps, v in rest.items()}
        return _changed(node.to_dict(), flat, place)
    names = _field_names(node)
    for name in inner:
        if name not in names:
            raise UnknownKey(f"unknown key; {suggestion(name, names)}", dotted(place, name))
    fields = {
        name: _changed(getattr(node, name), rest, dotted(place, name))
        for name, rest in inner.items()
    }
    with within(place):
        if isinstance(node, Description):
            return node.replace(**fields)
        return dataclasses.replace(node, **fields)
