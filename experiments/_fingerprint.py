"""A digest of what a user's Python objects do, and what the digest could not see.

The walk follows attributes, properties, closures and globals through the user's own modules. It
stops at libraries that only compute. Anything else, such as a file that is read, raises a doubt.
"""

import dataclasses
import dis
import functools
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sim.model import Description
from sim.policies import OwnRule

_COMPUTING = frozenset(
    """sim analytic experiments numpy scipy pandas numba simpy builtins abc bisect cmath collections
    copy copyreg dataclasses datetime decimal enum fractions functools heapq itertools logging math
    operator _operator _bisect _heapq statistics types typing""".split()  # noqa: SIM905
)
# Names through which those libraries, too, reach outside the program or around the walk.
_OUTSIDE = re.compile(
    r"open|input|eval|exec|globals|__import__|load|loadtxt|genfromtxt|fromfile|memmap|read_\w+"
    r"|now|today"
)
# What Python and scipy keep in an object for their own ends, and change as it is used.
_BOOKKEEPING = re.compile(r"_abc_impl|__(repr|eq|hash|setattr|delattr|replace|annotate\w*)__")
_SCIPY_BOOKKEEPING = re.compile(r"_random_state|_rng|_ctor_param|__doc__|.*_cache|_constants")


class Fingerprint(NamedTuple):
    digest: str
    doubts: list[str]  # what the code uses that may have changed unseen
    has_code: bool  # whether any of the user's own was met


def fingerprint(value: object) -> Fingerprint:
    walk = _Walk()
    try:
        digest = walk.digest(value)
    except RecursionError:
        digest, walk.doubts["objects nested too deeply"] = "", None
    return Fingerprint(digest[:16], list(walk.doubts), walk.has_code)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Walk:
    def __init__(self) -> None:
        self.doubts: dict[str, None] = {}
        self.has_code = False
        self._known: dict[int, tuple[object, str]] = {}  # holds each object, so no id is reused

    def digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "cycle"
            parts = [self.digest(part) for part in self._parts(value)]
            self._known[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _is_own(self, module: str | None) -> bool:
        """Whether a module is the user's, and so to be followed. Other libraries raise a doubt."""
        root = (module or "builtins").partition(".")[0]
        if root in _COMPUTING:
            return False
        file = getattr(sys.modules.get(root), "__file__", None) or ""
        installed = re.search(r"(site|dist)-packages", file) and root != "__main__"
        if root in sys.stdlib_module_names or installed:
            self.doubts[f"the module {root}"] = None
            return False
        self.has_code = True
        return True

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, np.ndarray | np.generic):
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, content]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            if self._is_own(value.__name__):  # one that no function names, so its use is unknown
                self.doubts[f"the module {value.__name__}"] = None
            return [value.__name__]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if hasattr(type(value), "__get__") or callable(value):
            for inner in ("py_func", "__wrapped__"):  # jitted, cached, static or class methods
                if hasattr(value, inner) and not isinstance(value, Description):
                    return [getattr(value, inner)]
        return [type(value), self._state(value)]

    def _function(self, function: FunctionType) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        if not self._is_own(function.__globals__.get("__name__", "__main__")):
            return [function.__module__, function.__qualname__, cells]
        codes = list(_codes(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        read = {}
        for step in (step for code in codes for step in dis.get_instructions(code)):
            if step.opname == "IMPORT_NAME" and self._is_own(step.argval):
                self.doubts[f"the module {step.argval}"] = None
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                read[step.argval] = function.__globals__.get(step.argval)
        self.doubts |= dict.fromkeys(f"{name}()" for name in names if _OUTSIDE.fullmatch(name))
        used = [self._used(each, names, ()) for each in (*cells, *read.values())]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, used]

    def _used(self, value: Any, names: list[str], outer: tuple[Any, ...]) -> Any:
        """Of a module of the user's, only what a function with these names can reach."""
        if not isinstance(value, ModuleType) or not self._is_own(value.__name__):
            return value
        if "getattr" in names or "vars" in names:
            self.doubts[f"the module {value.__name__}"] = None
        inner = {} if value in outer else vars(value)
        return [self._used(inner[name], names, (*outer, value)) for name in names if name in inner]

    def _class(self, kind: type) -> list[Any]:
        if issubclass(kind, OwnRule):
            return [kind._function]
        members = [
            (name, member)
            for base in kind.__mro__
            # A class that a library makes on demand holds what it was made from.
            if self._is_own(base.__module__) or "<locals>" in base.__qualname__
            for name, member in vars(base).items()
            if (callable(member) or not name.startswith("__")) and not _BOOKKEEPING.fullmatch(name)
        ]
        return [kind.__qualname__, members]

    def _state(self, value: Any) -> Any:
        if isinstance(value, Description):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if type(value).__name__ in ("member_descriptor", "_tuplegetter", "Logger"):
            return None
        if isinstance(value, Mapping) and not hasattr(value, "__dict__"):
            return dict(value)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # any object can refuse, in any way
            self.doubts[f"a {type(value).__name__}"] = None
            return None
        if isinstance(reduced, str):  # a compiled function
            self._is_own(getattr(value, "__module__", None))
            return reduced
        parts: list[Any] = [*reduced, None]
        _, arguments, state, *items = parts
        scipy = any(base.__module__.startswith("scipy.") for base in type(value).__mro__)
        if scipy and isinstance(state, dict):
            state = {k: v for k, v in sorted(state.items()) if not _SCIPY_BOOKKEEPING.fullmatch(k)}
        return [arguments, state, [list(each) for each in items[:2] if each is not None]]


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
