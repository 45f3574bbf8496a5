"""Scenarios as TOML text, laid out as people write them."""

import json
import re
from collections.abc import Mapping
from typing import Any

from sim.model._errors import dotted
from sim.policies._interface import BUILT_IN

_SECTIONS = ("demand", "regimes", "policy", "costs", "suppliers")


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _inline(name)


def _pairs(table: Mapping[str, Any], field: str = "") -> list[str]:
    # The arrays of a user's own policy keep their type: [1.0] must not come back as [1].
    own = field in ("policy", "policies") and table.get("kind") not in BUILT_IN
    return [
        f"{_key(key)} = {repr(value) if own and isinstance(value, list) else _inline(value, key)}"
        for key, value in table.items()
    ]


def _inline(value: Any, field: str = "") -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value, field)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_inline(each, field) for each in value) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, str):  # TOML has no surrogate pairs, and wants DEL escaped
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return json.dumps(value)


def _lines(table: Mapping[str, Any], field: str = "") -> str:
    return "".join(f"{pair}\n" for pair in _pairs(table, field))


def toml_text(table: Mapping[str, Any], path: str = "") -> str:
    """The table at the dotted ``path``, with its larger parts as sections."""
    if path == "policy":  # whose parameters may have any name
        return _lines(table, path)
    text = _lines({key: value for key, value in table.items() if key not in _SECTIONS})
    for key in filter(table.__contains__, _SECTIONS):
        many, inner = isinstance(table[key], list), dotted(path, key)
        header = f"[[{inner}]]" if many else f"[{inner}]"
        for section in table[key] if many else [table[key]]:
            text += f"\n{header}\n{toml_text(section, inner)}"
    return text


def network_text(nodes: Mapping[str, Mapping[str, Any]]) -> str:
    """A table for each node, with a line for each field."""
    return "".join(f"\n[nodes.{_key(name)}]\n{_lines(table)}" for name, table in nodes.items())
