"""What kernels use to reach a frame's tables and its rule. None of it checks its bounds."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sim.policies._frame import BATCH, ORDER

low_level: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def row_reader(kind: np.dtype[Any]) -> Callable[..., Any]:
    """``read(address, index)``, which gives that row of a table of records, to read or write."""
    record = numba.from_dtype(kind)

    @low_level
    def read(typing: Any, address: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            rows = builder.inttoptr(arguments[0], context.get_value_type(record))
            return builder.gep(rows, [arguments[1]])

        return record(types.int64, types.int64), build

    return read


order_at, batch_at = row_reader(ORDER), row_reader(BATCH)


@low_level
def floats_at(typing: Any, address: Any) -> Any:
    """A pointer to floats, which is indexed as an array is."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.int64), build


@low_level
def ask(typing: Any, frame: Any) -> Any:
    """Have the frame's rule write its quantities. Returns 0, or 1 if it failed."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        address = builder.load(builder.bitcast(arguments[0], word.as_pointer()))
        rule = builder.inttoptr(address, ir.FunctionType(word, [word]).as_pointer())
        return builder.call(rule, [builder.ptrtoint(arguments[0], word)])

    return types.int64(frame), build
