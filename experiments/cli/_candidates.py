"""Policies as they are typed on the command line."""

import dataclasses
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import sim
from experiments._digits import policy_text
from experiments._grid import system_at
from experiments._records import label
from experiments._variants import policies_of
from experiments.cli._options import NODE_PATH, split_path
from sim.model import ModelError, as_policy, word
from sim.policies import BUILT_IN, OWN, starting_policy

_NAME = r"(?:(?P<name>[^=]+?)\s*=\s*)"
_FILE = re.compile(rf"{_NAME}?(?P<file>[^=]+\.(?:toml|json))", re.IGNORECASE)
_KIND = re.compile(rf"{_NAME}?(?P<kind>[^\W\d][\w -]*)")
_CALL = re.compile(
    rf"{_NAME}??(?:(?P<kind>[^\W\d][\w -]*?)\s*[(:]|\(|(?=[-+.\d][^=]*$))(?P<fields>[^()]*)\)?"
)
_CHANGES = re.compile(rf"{_NAME}??\(?(?P<fields>(?:nodes\.|policy\.|suppliers[.\[]).*?)\)?")
_FORMS = "20,100 or min_max(20,100) or NAME=base_stock(90)"


def candidate(text: str, system: Any, field: str) -> tuple[str, Any]:
    """A name and a system from text such as ``EOQ=-41,204``, ``(cap=6)`` or ``best.toml``."""
    try:
        if match := _FILE.fullmatch(text.strip()):
            return match["name"] or match["file"], _with_policies_of(Path(match["file"]), system)
        if isinstance(system, sim.Network) or _CHANGES.fullmatch(text.strip()):
            return _changed(text.strip(), system)
        match = _KIND.fullmatch(text.strip())
        if match and word(match["kind"]) in BUILT_IN:
            policy: Any = starting_policy(word(match["kind"]), system)
        elif match and word(match["kind"]) in OWN:
            policy = _policy(match["kind"], "", system.policy)
        elif match := _CALL.fullmatch(text.strip()):
            policy = _policy(match["kind"], match["fields"], system.policy)
        else:
            raise ModelError(f"should look like {_FORMS}")
    except ModelError as error:
        raise ModelError(f"{text!r}: {error}", field) from None
    return match["name"] or policy_text(policy), system.replace(policy=policy)


def start_of(text: str, system: Any) -> Any:
    """What a search takes as its ``start``. Of a bare kind it makes its own."""
    return (
        word(text) if word(text) in BUILT_IN else policies_of(candidate(text, system, "start")[1])
    )


def ranges(texts: list[str] | None) -> dict[str, Any] | None:
    """The library's ``over``, from texts such as ``cap``, ``level,cap`` or ``cap=2,9``."""
    found: dict[str, Any] = {}
    for text in texts or ():
        names, sign, ends = split_path(text)
        pair = [_value(end or "none") for end in re.split(r"[,:]|\.\.", ends.strip(" ()[]"))]
        if sign and len(pair) != 2:
            raise ModelError(f"should look like cap or cap=2,9, not {text!r}", "over")
        for name in map(str.strip, _parts(names)):
            if name in found:
                raise ModelError(f"{name} is given twice", "over")
            found[name] = pair if sign else None
    return found if texts else None


def _with_policies_of(path: Path, system: Any) -> Any:
    other: Any = sim.load(path)
    if getattr(other, "nodes", {}).keys() != getattr(system, "nodes", {}).keys():
        raise ModelError("should have the same nodes as the scenario")
    if isinstance(system, sim.Network):
        return system_at(system, {f"nodes.{k}.policy": v.policy for k, v in other.nodes.items()})
    if other.policy is None:
        raise ModelError("has no policy")
    return system.replace(policy=other.policy)


def _changed(text: str, system: Any) -> tuple[str, Any]:
    """The system with new values at the dotted paths that the text gives."""
    match = _CHANGES.fullmatch(text)
    changes = [part.rpartition("=") for part in _parts(match["fields"])] if match else []
    if not match or not all(path for path, _, _ in changes):
        path = next(iter(system.parameters()), "") if match is None else ""
        example = f"NAME=({path or 'suppliers[0].capacity'}=5)"
        raise ModelError(f"should be a scenario file, or look like {example}")
    point = {path.strip(): _value(value) for path, _, value in changes}
    if len(point) < len(changes):
        raise ModelError("gives one field twice")
    return match["name"] or changes_text(point), system_at(system, point)


def changes_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{path}={label(value)}" for path, value in point.items())


def _policy(kind: str | None, text: str, present: Any) -> Any:
    """With no kind it is of the scenario's, and keeps the parameters that are not named."""
    parts = [part.rpartition("=") for part in _parts(text)]
    amended = kind is None and present is not None and all(key for key, _, _ in parts)
    kind = word(kind or getattr(present, "kind", sim.MinMax.kind))
    made = (OWN | BUILT_IN).get(kind) or as_policy({"kind": kind})  # which says why it is unknown
    fields = dataclasses.fields(made)  # type: ignore[arg-type]
    names = [each.name for each in fields if not each.kw_only and each.name != "review_period"]
    given: dict[str, object] = {}
    for place, (key, _, value) in enumerate(parts):
        if not key and place >= len(names):
            raise ModelError(f"{kind} takes {' and '.join(names) or 'no parameters'}")
        key = key.strip() or names[place]
        key = key if key in names else word(key)  # a function may have both s and S
        if key in given:
            raise ModelError(f"{key} is given twice")
        given[key] = _value(value)
    if amended:
        return present.replace(**given)
    if period := getattr(present, "review_period", None):
        given.setdefault("review_period", period)
    return as_policy({"kind": kind} | given)


def _parts(text: str) -> list[str]:
    """The pieces between commas that stand outside any bracket."""
    parts, depth = [""], 0
    for token in re.findall(rf"{NODE_PATH}|.", text, re.DOTALL):
        depth += (token == "[") - (token == "]")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts if text.strip() else []


def _value(text: str) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(text.lower().replace("none", "null"))
    with suppress(ValueError):
        return float(text)
    return text.strip()
