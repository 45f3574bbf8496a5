"""Systems and policies as plain JSON values and short labels, Python code included."""

import dataclasses
import functools
import hashlib
import inspect
import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from sim.model import Description, ModelError, as_distribution, is_scipy

FORMAT = 1
_DEEPEST = 12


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
    digest = hashlib.sha256(repr(_content(value, 0)).encode()).hexdigest()
    return {"python": getattr(value, "__name__", type(value).__name__), "digest": digest[:16]}


def _content(value: Any, depth: int) -> object:
    """What decides an object's behaviour, free of the addresses that differ between runs."""
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if depth > _DEEPEST or inspect.ismodule(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, set | frozenset):
        return sorted(repr(_content(item, depth + 1)) for item in value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    parts = _parts(value)
    if parts is not None:
        return [_content(part, depth + 1) for part in parts]
    try:
        return pickle.dumps(value, protocol=5)
    except Exception:  # any object can refuse, in any way
        return type(value).__name__


def _parts(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        seen = inspect.getclosurevars(value)
        own = {
            name: item
            for name, item in sorted(seen.globals.items())
            if item is not value
            and (not callable(item) or getattr(item, "__module__", "") == value.__module__)
        }
        return [value.__code__, value.__defaults__, value.__kwdefaults__, seen.nonlocals, own]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type):
        return [value.__name__]
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a scipy law, less its generator
        return [type(value.dist), value.dist.name, value.args, value.kwds]
    if type(value).__module__.startswith("scipy."):
        return [type(value), str(value).partition(" at 0x")[0]]
    if hasattr(value, "__dict__") and not type(value).__module__.startswith(("pandas", "numpy")):
        members = [
            (name, member)
            for base in type(value).__mro__
            for name, member in vars(base).items()
            if not name.startswith(("__", "_abc")) or name == "__call__"
        ]
        return [type(value), vars(value), members]
    return None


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
