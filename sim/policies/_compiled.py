"""A rule as machine code, which kernels call by its address.

It is compiled once for a function and the types of its arguments. Their values are read from
memory, so a new set of parameters costs nothing. Kernels stay in numba's cache, as none of them
takes a function as an argument.
"""

import linecache
import re
import threading
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from sim.policies._bound import LARGEST_ORDER, NotCompiled
from sim.policies._faithful import Faithful
from sim.policies._functions import (
    captured,
    fingerprint,
    names_in,
    own_module,
    plain_function,
    without_generators,
)
from sim.policies._interface import Choices, Decision, choose
from sim.policies._pointers import ask, floats_at, low_level
from sim.policies._typed_state import STATE, frame_at, make_state

_CODE: dict[Hashable, Any] = {}  # kept for good, as a kernel may hold any of their addresses
_NOT_THE_USERS = tuple(str(Path(file).resolve().parent) for file in (numba.__file__, __file__))
_LOCK = threading.RLock()
_OPTIONS = dict.fromkeys(
    ("boundscheck", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"), True
)


class Compiled(NamedTuple):
    """What a frame's ``rule`` and ``arguments`` are set to, and the arrays behind them."""

    rule: int
    arguments: int
    kept: tuple[Any, ...]


class Packed(NamedTuple):
    """A rule's arguments as 64-bit words, their numba types, and the arrays that they point to."""

    words: NDArray[np.int64]
    kinds: tuple[Any, ...]
    kept: tuple[Any, ...]


def _choose(state: Any, choices: Any, index: int) -> Any:
    frame = frame_at(state._address, 0)
    rule, arguments = frame.rule, frame.arguments
    frame.rule, frame.arguments = choices[index, 0], choices[index, 1]
    failed = ask(frame)
    frame.rule, frame.arguments = rule, arguments
    if failed:
        raise RuntimeError
    return numba.carray(floats_at(frame.quantities), frame.suppliers)


_CHOOSE = numba.njit(boundscheck=True)(_choose)


def jitted(rule: Callable[..., Any]) -> Any:
    """``rule`` and each plain function that it calls, jitted afresh with their indices checked."""
    return _jitted(rule, [], {})


def _jitted(value: Any, names: list[str], made: dict[Any, Any]) -> Any:
    if value is choose:
        return _CHOOSE
    if function := plain_function(value):
        if function not in made:
            scope = {"__name__": function.__module__, "__builtins__": __builtins__}
            cells = {name: CellType() for name in function.__code__.co_freevars}
            code, defaults = without_generators(function), function.__defaults__
            copy = FunctionType(code, scope, None, defaults, tuple(cells.values()))
            made[function] = numba.njit(**_OPTIONS, pipeline_class=Faithful)(copy)
            for name, each in captured(function).items():
                scope[name] = _jitted(each, names_in(function), made)
                if name in cells:
                    cells[name].cell_contents = scope[name]
        return made[function]
    if module := own_module(value):
        if (key := (module, *names)) not in made:
            made[key] = ModuleType(module.__name__)
            for name in filter(vars(module).__contains__, names):
                setattr(made[key], name, _jitted(vars(module)[name], names, made))
        return made[key]
    return value


def _store(frame: Any, answer: Any) -> int:
    """Write a rule's answer into the frame. Returns 1 if it is no quantity for each supplier."""
    raise NotImplementedError("only kernels call this")


@overload(_store)
def _store_by_type(frame, answer):  # type: ignore[no-untyped-def]
    def one(frame, answer):  # type: ignore[no-untyped-def]
        quantities, quantity = floats_at(frame.quantities), 1.0 * answer
        quantities[0] = quantity
        for index in range(1, frame.suppliers):
            quantities[index] = 0.0
        return 0 if 0 <= quantity < LARGEST_ORDER else 1

    def several(frame, answer):  # type: ignore[no-untyped-def]
        if len(answer) != frame.suppliers:
            return 1
        quantities = floats_at(frame.quantities)
        for index, quantity in enumerate(answer):
            if not 0 <= quantity < LARGEST_ORDER:
                return 1
            quantities[index] = quantity
        return 0

    if isinstance(answer, types.NoneType):
        return lambda frame, answer: 1
    if isinstance(answer, types.Optional):
        return lambda frame, answer: 1 if answer is None else _store(frame, _present(answer))
    if isinstance(answer, types.Tuple | types.NamedTuple):  # of mixed types
        return lambda frame, answer: _store(frame, _as_floats(answer))
    return several if isinstance(answer, types.BaseTuple | types.Array | types.List) else one


@low_level
def _present(typing: Any, value: Any) -> Any:
    return value.type(value.type), lambda context, builder, signature, values: values[0]


@low_level
def _as_floats(typing: Any, values: Any) -> Any:
    floats = types.UniTuple(types.float64, len(values))
    return floats(floats), lambda context, builder, signature, values: values[0]


def unpacker(kinds: tuple[Any, ...], stride: int = 1, narrow: bool = False) -> Callable[..., Any]:
    """``unpack(state, address, first)``: a tuple of the state and the packed arguments.

    Their words lie ``stride`` apart, from the word ``first`` after ``address``. With ``narrow``,
    whole numbers fit in 32 bits, from which AVX2 can make floats a vector at a time.
    """

    @low_level
    def unpack(typing: Any, state: Any, address: Any, first: Any) -> Any:
        together = types.BaseTuple.from_types((state, *kinds))

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word, values = context.get_value_type(types.int64), [arguments[0]]
            words = builder.gep(builder.inttoptr(arguments[1], word.as_pointer()), arguments[2:])
            places = (builder.load(builder.gep(words, [word(n * stride)])) for n in range(2**20))
            for kind in kinds:
                if narrow and kind == types.int64:
                    half = context.get_value_type(types.int32)
                    values.append(builder.sext(builder.trunc(next(places), half), word))
                    continue
                if not isinstance(kind, types.Array):
                    values.append(builder.bitcast(next(places), context.get_value_type(kind)))
                    continue
                array = context.make_array(kind)(context, builder)
                data = builder.inttoptr(next(places), array.data.type)
                shape, strides = ([next(places) for _ in range(kind.ndim)] for _ in range(2))
                populate_array(array, data, shape, strides, word(8), None)
                values.append(array._getvalue())
            return context.make_tuple(builder, together, values)

        return together(state, types.int64, types.int64), build

    return unpack


def _entry(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    rule, unpack = jitted(function), unpacker(kinds)
    rule.compile((STATE, *kinds))

    def entry(address: int) -> int:
        frame = frame_at(address, 0)
        try:
            return _store(frame, rule(*unpack(make_state((address,)), frame.arguments, 0)))
        except Exception:
            return 1

    return numba.cfunc(types.int64(types.int64))(entry)


def _reason(error: Exception, function: Callable[..., Any]) -> str:
    """The line and the first real sentence of one of numba's long reports."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines())
    reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
    places = re.findall(r'File "([^"]+)", line (\d+)|at (\S+) \((\d+)\)', text)
    found = [(a or c, int(b or d)) for a, b, c, d in places]
    own = [each for each in found if not str(Path(each[0]).resolve()).startswith(_NOT_THE_USERS)]
    code = function.__code__
    file, line = own[0] if own else (code.co_filename, code.co_firstlineno)
    source = linecache.getline(file, line).strip()
    where = f"line {line} of {Path(file).name}" + f" ({source})" * bool(source)
    return f"{where}: {reason[:200].rstrip('.:')}"


def pack(decision: Decision) -> Packed:
    words: list[Any] = []
    kept: list[Any] = []
    kinds: list[Any] = []
    for value in decision.arguments:
        if isinstance(value, Choices):
            kept.append(inner := [compile_decision(each) for each in value.decisions])
            value = np.array([each[:2] for each in inner])
        if isinstance(value, np.ndarray):
            array = np.ascontiguousarray(value, np.float64 if value.dtype.kind == "f" else np.int64)
            kept.append(array)
            words += array.ctypes.data, *array.shape, *array.strides
            kinds.append(types.Array(numba.from_dtype(array.dtype), array.ndim, "C", True))
        elif isinstance(value, float):
            words.append(np.float64(value).view(np.int64))
            kinds.append(types.float64)
        else:
            words.append(value)
            kinds.append(types.int64)
    return Packed(np.array(words, np.int64), tuple(kinds), tuple(kept))


def compile_once(
    build: Callable[..., Any], rule: Callable[..., Any], kinds: tuple[Any, ...], *options: Hashable
) -> Any:
    """``build(rule, kinds, *options)``, or what it gave before for the same code and globals."""
    key = build, fingerprint(rule), kinds, options
    with _LOCK:
        if key not in _CODE:
            try:
                with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
                    _CODE[key] = build(rule, kinds, *options)
            except Exception as error:  # numba fails in many ways on code that it does not know
                _CODE[key] = _reason(error, rule)
    if isinstance(_CODE[key], str):
        raise NotCompiled(_CODE[key])
    return _CODE[key]


def compile_decision(decision: Decision) -> Compiled:
    words, kinds, kept = pack(decision)
    entry = compile_once(_entry, decision.rule, kinds)
    return Compiled(entry.address, words.ctypes.data, (words, *kept))
