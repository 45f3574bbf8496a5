"""Teaches numba to read a frame as a rule reads ``RuleState``. Nothing is copied to do so."""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    register_jitable,
    register_model,
)

from sim.policies._frame import FRAME, snapped
from sim.policies._pointers import batch_at, floats_at, low_level, order_at, row_reader
from sim.policies._state import MEMORY, Batch

_Function = Callable[..., Any]
_Decorator = Callable[..., Callable[[_Function], _Function]]
_overload: _Decorator = overload
_lower: _Decorator = lower_builtin
_next: _Decorator = iternext_impl
frame_at = row_reader(np.dtype(FRAME))
_snapped = register_jitable(error_model="numpy")(snapped)
_PAIR = types.UniTuple(types.float64, 2)


class _State(types.Type):  # type: ignore[misc]
    fields = (("address", types.int64),)

    def __init__(self) -> None:
        super().__init__("State")


class _Order(types.SimpleIterableType):  # type: ignore[misc]
    fields = (("age", types.float64), ("quantity", types.float64), ("supplier", types.int64))

    def __init__(self) -> None:
        super().__init__("OpenOrder", types.UniTupleIter(_PAIR))


class _Rows(types.SimpleIterableType):  # type: ignore[misc]
    """A stretch of one of the frame's tables, which ``read`` turns into items."""

    fields = tuple((name, types.int64) for name in ("address", "first", "size", "step"))

    def __init__(self, name: str, item: Any, read: _Function) -> None:
        self.read = read
        super().__init__(name, _Cursor(self, name, item))


class _Cursor(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, rows: _Rows, name: str, item: Any) -> None:
        self.rows = rows
        self.fields = (("rows", rows), ("place", types.EphemeralPointer(types.int64)))
        super().__init__(f"iter({name})", item)


class _Struct(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.fields)


for _kind in (_State, _Order, _Rows, _Cursor):
    register_model(_kind)(_Struct)
    for _name, _ in getattr(_kind, "fields", ()):
        make_attribute_wrapper(_kind, _name, _name if _kind is _Order else f"_{_name}")


def _maker(kind: Any) -> _Function:
    @low_level
    def make(typing: Any, values: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            made = cgutils.create_struct_proxy(kind)(context, builder)
            for place, (name, wanted) in enumerate(kind.fields):
                value = builder.extract_value(arguments[0], place)
                setattr(made, name, context.cast(builder, value, values[place], wanted))
            return made._getvalue()

        return kind(values), build

    return make


STATE, _ORDER = _State(), _Order()
make_state, _make_order = _maker(STATE), _maker(_ORDER)
_jitable: Callable[[_Function], _Function] = register_jitable


@_jitable
def _time(frame: Any, value: float) -> Any:
    return _snapped(value, frame.time_size, frame.time_parts, frame.time_slack)


@_jitable
def _level(frame: Any, value: float) -> Any:
    return _snapped(value, frame.level_size, frame.level_parts, frame.level_slack)


@_jitable
def _order(frame: Any, index: int) -> Any:
    row = order_at(frame.orders, index)
    age = _time(frame, frame.now - row.placed)
    return _make_order((age, _level(frame, row.quantity), row.supplier))


@_jitable
def _batch(frame: Any, index: int) -> Any:
    row = batch_at(frame.batches, index)
    return Batch(_time(frame, frame.now - row.placed), _level(frame, row.quantity))


@_jitable
def _up(frame: Any, index: int) -> Any:
    return not frame.down >> index & 1


_orders = _maker(_Rows("open_orders", _ORDER, _order))
_batches = _maker(_Rows("batches", types.NamedUniTuple(types.float64, 2, Batch), _batch))
_ups = _maker(_Rows("up", types.boolean, _up))

_ATTRIBUTES: dict[str, _Function] = {
    "time": lambda f, at: _time(f, f.start + f.now),
    "on_hand": lambda f, at: _level(f, f.net) if f.net > f.tolerance else 0.0,
    "backlog": lambda f, at: -_level(f, f.net) if f.net < -f.tolerance else 0.0,
    "position": lambda f, at: _level(f, f.position),
    "demanded": lambda f, at: _level(f, f.demanded),
    "sold": lambda f, at: _level(f, f.sold),
    "regime": lambda f, at: f.regime,
    "open_orders": lambda f, at: _orders((at, f.first_order, f.last_order - f.first_order, 1)),
    "batches": lambda f, at: _batches((at, f.first_batch, f.last_batch - f.first_batch, 1)),
    "up": lambda f, at: _ups((at, 0, f.suppliers, 1)),
    "memory": lambda f, at: numba.carray(floats_at(f.memory), MEMORY),
}


def _teach(name: str, read: _Function) -> None:
    def get(state):  # type: ignore[no-untyped-def]  # numba compares these two signatures
        return lambda state: jitted(frame_at(state._address, 0), state._address)

    jitted = _jitable(read)
    overload_attribute(_State, name)(get)


for _name, _read in _ATTRIBUTES.items():
    _teach(_name, _read)


@_overload(len)
def _length(value):  # type: ignore[no-untyped-def]
    return (lambda value: value._size) if isinstance(value, _Rows) else None


@_overload(bool)
def _filled(value):  # type: ignore[no-untyped-def]
    return (lambda value: value._size > 0) if isinstance(value, _Rows) else None


@_overload(operator.getitem)
def _item(value, index):  # type: ignore[no-untyped-def]
    if isinstance(value, _Order) and isinstance(index, types.Integer):
        return lambda value, index: (value.age, value.quantity)[index]
    if not isinstance(value, _Rows):
        return None
    read, make = value.read, _maker(value)

    def one(value, index):  # type: ignore[no-untyped-def]
        if not -value._size <= index < value._size:
            raise IndexError("tuple index out of range")
        place = index + value._size if index < 0 else index
        return read(frame_at(value._address, 0), value._first + place * value._step)

    def some(value, index):  # type: ignore[no-untyped-def]
        start, stop, step = index.indices(value._size)
        first, size = value._first + start * value._step, len(range(start, stop, step))
        return make((value._address, first, size, step * value._step))

    if isinstance(index, types.Integer):
        return one
    return some if isinstance(index, types.SliceType) else None


@_lower("getiter", _Order)
def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pair = context.make_tuple(
        builder, _PAIR, [builder.extract_value(*arguments, i) for i in (0, 1)]
    )
    return context.get_function("getiter", signature.return_type(_PAIR))(builder, [pair])


@_lower("getiter", _Rows)
def _begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cursor = context.make_helper(builder, signature.return_type)
    cursor.rows = arguments[0]
    cursor.place = cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0))
    return cursor._getvalue()


@_lower("iternext", _Cursor)
@_next(RefType.BORROWED)
def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    kind = signature.args[0]
    cursor, read = context.make_helper(builder, kind, arguments[0]), kind.rows.read

    def item(rows: Any, place: int) -> Any:
        return read(frame_at(rows._address, 0), rows._first + place * rows._step)

    place = builder.load(cursor.place)
    more = builder.icmp_signed(
        "<", place, context.make_helper(builder, kind.rows, cursor.rows).size
    )
    result.set_valid(more)
    with builder.if_then(more):
        wanted = kind.yield_type(kind.rows, types.int64)
        result.yield_(context.compile_internal(builder, item, wanted, [cursor.rows, place]))
        builder.store(builder.add(place, place.type(1)), cursor.place)
