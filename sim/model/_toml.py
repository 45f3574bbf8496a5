"""Scenarios as TOML text, laid out as people write them."""

import json
import re
from collections.abc import Mapping
from typing import Any

_SECTIONS = ("demand", "regimes", "policy", "costs", "suppliers")


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, str):  # TOML has no surrogate pairs, and wants DEL escaped
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return json.dumps(value)


def toml_text(table: Mapping[str, Any], prefix: str = "") -> str:
    text = "".join(f"{k} = {_inline(v)}\n" for k, v in table.items() if k not in _SECTIONS)
    for key in filter(table.__contains__, _SECTIONS):
        many = isinstance(table[key], list)
        header = f"[[{prefix}{key}]]" if many else f"[{prefix}{key}]"
        for section in table[key] if many else [table[key]]:
            text += f"\n{header}\n{toml_text(section, f'{prefix}{key}.')}"
    return text


def network_text(nodes: Mapping[str, Mapping[str, Any]]) -> str:
    """A table for each node, with a line for each field."""
    text = []
    for name, table in nodes.items():
        text.append(
            f"\n[nodes.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _inline(name)}]\n"
        )
        text += (f"{key} = {_inline(value)}\n" for key, value in table.items())
    return "".join(text)
