"""A user's own function as a policy."""

import dataclasses
import inspect
import math
import reprlib
import runpy
import sys
from abc import ABCMeta
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from os import PathLike
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from sim.model._description import Finite, checked, not_a_flag, word
from sim.model._errors import ModelError
from sim.policies._functions import fingerprint, plain_function, without_generators
from sim.policies._interface import BUILT_IN, SETTINGS, Decision, Parameter, Rule

if TYPE_CHECKING:
    from sim.model._system import System

OWN: dict[str, type["OwnRule"]] = {}  # by name; the latest definition stands
_Real = Annotated[Finite, BeforeValidator(not_a_flag)]
_Whole = Annotated[int, Field(gt=-(2**53), lt=2**53), BeforeValidator(not_a_flag)]
_TAKEN = ("kind", "replace", "to_dict")


def _number_or_array(value: object) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, np.ndarray | list | tuple):
        return checked("", value, _Whole if isinstance(value, Integral) else _Real)
    try:
        array = np.array(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(f"should be a number or an array of numbers, not {reprlib.repr(value)}")
    if not array.ndim:
        return _number_or_array(array.item())
    array = np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int64)
    array.flags.writeable = False
    return array


_TYPES = {"int": _Whole, "float": _Real, "bool": bool}
_Anything = Annotated[Any, PlainValidator(_number_or_array)]


@dataclass(frozen=True, eq=False, repr=False)
class OwnRule(Rule, built_in=False):
    """The base of the classes that ``policy`` makes."""

    _function: ClassVar[FunctionType]
    _names: ClassVar[dict[str, Any]]  # of the function's parameters, with their types

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _key(self) -> tuple[Any, ...]:
        values = self._values().values()
        plain = ((v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values)
        return type(self)._function.__code__, *plain

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, OwnRule) and self._key() == other._key()):
            return False
        # The same code may read other globals, as in two copies of a file.
        mine, theirs = type(self)._function, type(other)._function
        return mine is theirs or fingerprint(mine) == fingerprint(theirs)

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = (
            f"{name}=<array of shape {value.shape}>"
            if isinstance(value, np.ndarray) and value.size > 8
            else f"{name}={value.tolist() if isinstance(value, np.ndarray) else value}"
            for name, value in self._values().items()
            if value is not None
        )
        return f"{self.kind}({', '.join(shown)})"

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # sends the function itself, which a notebook's has no other way to be

        return _restored, (cloudpickle.dumps(type(self)._function), self._values())

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file: its name and its parameters."""
        if word(self.kind) in BUILT_IN:
            raise ModelError(f"{self.kind} is a built-in policy's name; rename yours to store it")
        given = {name: value for name, value in self._values().items() if value is not None}
        return {"kind": self.kind} | {name: np.array(v).tolist() for name, v in given.items()}

    def _decision(self, system: "System") -> Decision:
        return Decision(type(self)._function, tuple(getattr(self, name) for name in self._names))

    def _suppliers_used(self, system: "System") -> int:
        return len(system.sources)

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        return {
            name: Parameter(float(value), float(kind is _Whole), -math.inf)
            for name, kind in self._names.items()
            if type(value := getattr(self, name)) in (int, float)
            and name not in ("review_period", "time_scale")
        }


@lru_cache(maxsize=64)
def _unpickled(function: bytes) -> type[OwnRule]:
    import cloudpickle

    return _class_of(cloudpickle.loads(function))


def _restored(function: bytes, values: Mapping[str, Any]) -> OwnRule:
    return _unpickled(function)(**values)


def _class_of(function: FunctionType) -> type[OwnRule]:
    name = function.__name__.strip("<>")
    others = [*inspect.signature(function).parameters.values()]
    state = others.pop(0) if others else None
    if state is None or state.kind not in (state.POSITIONAL_ONLY, state.POSITIONAL_OR_KEYWORD):
        raise ModelError(f"{name} should take the state as its first argument", "policy")
    names: dict[str, Any] = {}
    fields: list[Any] = []
    for each in others:
        if each.kind is not each.POSITIONAL_OR_KEYWORD:
            problem = f"should be a plain parameter of {name}, with no *, ** or / in the signature"
            raise ModelError(problem, f"policy.{each.name}")
        if each.name in _TAKEN or each.name.startswith("_"):
            raise ModelError(f"cannot name a parameter of {name}", f"policy.{each.name}")
        annotation = str(getattr(each.annotation, "__name__", each.annotation))
        names[each.name] = _TYPES.get(annotation, _Anything)
        default = dataclasses.field()
        if isinstance(each.default, np.ndarray | list):
            default = dataclasses.field(default_factory=each.default.copy)
        elif each.default is not each.empty:
            default = dataclasses.field(default=each.default)
        kind = SETTINGS[each.name] if each.name in ("review_period", "time_scale") else None
        fields.append((each.name, kind or names[each.name], default))
    for setting, kind in SETTINGS.items():
        if setting not in names:
            fields.append((setting, kind | None, dataclasses.field(default=None, kw_only=True)))
    members = {
        "kind": name,
        "_function": function,
        "_names": names,
        "__doc__": function.__doc__ or f"The policy {name}.",
        "__module__": function.__module__,
        "__annotations__": {field[0]: field[1] for field in fields},
        **{field[0]: field[2] for field in fields},
    }
    made = ABCMeta(name, (OwnRule,), members, built_in=False)
    return cast(type[OwnRule], dataclass(frozen=True, eq=False, repr=False)(made))


def policy(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function into a policy that can be simulated, compared, tuned and saved.

    numba compiles it for the compiled engine, and SimPy calls it as it is. One that cannot be
    compiled runs on SimPy, with a warning that names the line and the reason.

    Parameters
    ----------
    function : callable
        ``function(state, *parameters)`` returns the quantity to order, or a tuple with one for
        each supplier. ``state`` has what `State` has, and also the cumulative ``demanded`` and
        ``sold``; ``up``, which says of each supplier whether it takes orders; and ``memory``, 64
        numbers that start at zero in each replication and that the function may write to.
        Parameters are numbers or NumPy arrays. One annotated ``int`` stays whole in a search.

    Returns
    -------
    callable
        Takes the parameters, and the settings ``review_period``, ``reorder_point`` and
        ``time_scale`` of a `CustomPolicy`. It gives an immutable policy, which has them as
        attributes, and ``replace``.

    Examples
    --------
    >>> import sim
    >>> @sim.policy
    ... def capped(state, level: int, cap: int):
    ...     return min(max(level - state.position, 0), cap)
    >>> capped(level=26, cap=5).replace(cap=6)
    capped(level=26, cap=6)
    """
    plain = plain_function(function)
    if plain is None:
        raise ModelError(f"should be a function, not {reprlib.repr(function)}", "policy")
    # Rewritten here, as a worker on another machine will not have the source.
    code = without_generators(plain)
    copy = FunctionType(code, plain.__globals__, None, plain.__defaults__, plain.__closure__)
    copy.__annotations__, copy.__doc__ = plain.__annotations__, plain.__doc__
    made = _class_of(copy)
    OWN[word(made.kind)] = made
    return made


def _send_by_value(modules: set[str], folder: Path) -> None:
    """Have those that lie in ``folder`` travel whole to workers, which do not have that folder."""
    import cloudpickle

    for name in modules:
        file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
        if file.is_relative_to(folder / top) or file == folder / f"{top}.py":
            cloudpickle.register_pickle_by_value(sys.modules[name])


def import_policies(path: str | PathLike[str]) -> dict[str, Callable[..., Any]]:
    """Run a Python file, so that scenario files can name the policies that it defines.

    Parameters
    ----------
    path : path-like
        A file with functions under `policy`. It may import its neighbours.

    Returns
    -------
    dict
        Its policies, by their functions' names.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = "import sim\\n@sim.policy\\ndef steady(state, quantity): return quantity"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "rules.py")).write_text(text)
    ...     rules = import_policies(path)
    >>> rules["steady"](quantity=4, review_period=1)
    steady(quantity=4, review_period=1.0)
    """
    if not Path(path).is_file():
        raise ModelError(f"{path}: no such file")
    before, folder = dict(OWN), str(Path(path).resolve().parent)
    modules = set(sys.modules)
    sys.path.append(folder)
    try:
        runpy.run_path(str(path), run_name="__policies__")
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"{path}: raised {type(error).__name__} ({error})") from error
    finally:
        sys.path.remove(folder)
    _send_by_value(set(sys.modules) - modules, Path(folder))
    found = {made.kind: made for name, made in OWN.items() if before.get(name) is not made}
    if not found:
        raise ModelError(f"{path}: has no function under @sim.policy")
    for name in found:
        if word(name) in BUILT_IN:
            raise ModelError(f"{path}: {name} is a built-in policy's name; rename yours")
    return dict(found)
