"""Systems and policies as plain JSON values and short labels, Python code included."""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from experiments._fingerprint import fingerprint
from experiments._version import version
from sim.model import Description, ModelError, as_distribution, is_scipy

FORMAT = 1


def plain(value: object) -> Any:
    """``value`` as strict JSON. Code, which JSON cannot hold, stands as its name and a digest."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_scipy(value):
        with suppress(ModelError):  # one that is no law of sizes is still told apart below
            return as_distribution(value).to_dict()
    if isinstance(value, Description):
        try:
            return value._stored()
        except ModelError:
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
            return plain(({"kind": value.kind} if value.kind else {}) | fields)
    name = getattr(value, "__name__", type(value).__name__)
    return {"python": name, "digest": fingerprint(value).digest}


def stored(command: str, record: Mapping[str, Any], system: object = None) -> dict[str, Any]:
    """A result as a file holds it: with the command and version that made it, and its system."""
    head = {"format": FORMAT, "command": command, "version": version()}
    return dict(plain({**head, **record, **({} if system is None else {"system": system})}))


def label(value: object) -> str:
    """A short text for a policy, a distribution or the table of one.

    >>> from sim import MinMax
    >>> label(MinMax(-37, 106))
    'min_max(reorder_point=-37, order_up_to=106)'
    """
    value = plain(value)
    if isinstance(value, dict):
        if "python" in value:
            return str(value["python"])
        fields = (f"{name}={label(item)}" for name, item in value.items() if name != "kind")
        return f"{value.get('kind', '')}({', '.join(fields)})"
    if isinstance(value, list):
        return f"[{', '.join(map(label, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
