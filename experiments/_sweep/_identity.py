"""Whether the points in a file belong to this sweep."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from experiments._fingerprint import fingerprint
from experiments._records import plain
from experiments._version import version

_SAME_MEANING = ("0.1.0",)  # earlier releases in which a scenario meant what it means now


class Identity:
    """All that decides a sweep's figures. ``header`` is its form in a points file."""

    def __init__(
        self, system: Any, grid: Mapping[str, list[Any]], seed: int, setting: Mapping[str, Any]
    ) -> None:
        self._code = fingerprint([system, list(grid.values())])
        facts = {"seed": seed, "scenario": system, "grid": list(grid.items()), "setting": setting}
        self.header: dict[str, Any] = {"version": version()} | plain(facts)
        self._digested = self._code.has_code or _undigested(self.header) != self.header
        if self._digested:
            python = ".".join(map(str, sys.version_info[:2]))
            self.header |= {"python": python, "code": self._code.digest}

    def _reads_digests(self, theirs: Mapping[str, Any]) -> bool:
        return all(theirs.get(key) == self.header.get(key) for key in ("version", "python"))

    def difference(self, theirs: Mapping[str, Any]) -> str:
        """What surely sets a stored header apart from this sweep, or nothing."""
        ours: Mapping[str, Any] = self.header
        if not self._reads_digests(theirs):
            ours, theirs = _undigested(ours), _undigested(theirs)
        for name in ("seed", "scenario", "grid", "setting"):
            if found := _difference(name, theirs.get(name), ours[name]):
                return f"{name} ({found})"
        if self._reads_digests(theirs) and theirs.get("code") != ours.get("code"):
            return "scenario (your Python code, or a value that it reads, has changed)"
        return ""

    def doubt(self, theirs: Mapping[str, Any]) -> str:
        """Why a stored header that shows no difference may still be of another system."""
        if theirs.get("version") not in (version(), *_SAME_MEANING):
            return f"they are of a different version of undershoot, {theirs.get('version')}"
        if self._digested and not self._reads_digests(theirs):
            return "it holds Python code, and another version of undershoot or Python ran that"
        if self._code.doubts:
            return f"its Python code uses {', '.join(self._code.doubts)}"
        return ""

    @property
    def has_code(self) -> bool:
        return self._code.has_code


def _undigested(value: Any) -> Any:
    text = json.dumps(value)
    return json.loads(text, object_hook=lambda d: {k: v for k, v in d.items() if k != "digest"})


def _difference(name: str, theirs: object, ours: object) -> str:
    if theirs == ours:
        return ""
    if isinstance(theirs, dict) and isinstance(ours, dict):
        if "digest" in ours and theirs.get("python") == ours.get("python"):
            return f"{ours['python']}, or a value that it reads, has changed"
        found = (_difference(key, theirs.get(key), ours.get(key)) for key in theirs | ours)
        return next(filter(None, found), "")
    if isinstance(theirs, list) and isinstance(ours, list) and len(theirs) == len(ours):
        found = (_difference(name, *pair) for pair in zip(theirs, ours, strict=True))
        return next(filter(None, found), "")
    return f"{name} was {theirs!s:.60}, and is now {ours!s:.60}"
