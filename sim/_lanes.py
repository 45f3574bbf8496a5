"""A short vector of floats that a kernel can keep in one register.

numba vectorises long loops, but not the same few operations on a handful of neighbouring values.
These work on any processor, as LLVM splits a vector that is too wide for it. Each has a twin in
plain Python, for NUMBA_DISABLE_JIT.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

_Function = Callable[..., Any]


def _intrinsic(plain: _Function) -> Callable[[_Function], _Function]:
    return lambda typed: plain if config.DISABLE_JIT else intrinsic(typed)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"lanes({width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _gather(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(values)), None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@_intrinsic(np.array)
def from_tuple(typing: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = range(values.count)
        return _gather(builder, [builder.extract_value(arguments[0], lane) for lane in lanes])

    return _Lanes(values.count)(values), build


@_intrinsic(tuple)
def to_tuple(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = map(ir.IntType(32), range(lanes.width))
        values = [builder.extract_element(arguments[0], place) for place in places]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, lanes.width)(lanes), build


@_intrinsic(lambda lanes, table, row, weight: lanes + weight * table.reshape(-1, len(lanes))[row])
def add_row(typing: Any, lanes: Any, table: Any, row: Any, weight: Any) -> Any:
    """``lanes`` plus ``weight`` times a row of a C-ordered table that is as wide. Unchecked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, array, index, factor = arguments
        data = context.make_array(table)(context, builder, array).data
        first = builder.gep(data, [builder.mul(index, index.type(lanes.width))])
        values = builder.load(builder.bitcast(first, total.type.as_pointer()), align=8)
        term = builder.fmul(values, _gather(builder, [factor] * lanes.width), flags=["contract"])
        return builder.fadd(total, term, flags=["contract"])

    return lanes(lanes, table, types.int64, types.float64), build


@_intrinsic(np.add)
def add(typing: Any, lanes: Any, others: Any) -> Any:
    return lanes(lanes, lanes), lambda context, builder, signature, both: builder.fadd(*both)


@_intrinsic(np.subtract)
def subtract(typing: Any, lanes: Any, others: Any) -> Any:
    return lanes(lanes, lanes), lambda context, builder, signature, both: builder.fsub(*both)
