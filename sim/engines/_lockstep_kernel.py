"""The kernel for the plain period model, compiled with a rule written into its loop.

Each policy has a lane: a column of ``state``, whose rows are named below, and one of the pipeline,
a ring with a row for each period of the lead time. With one lane the state stays in registers, and
with many the loop over them is vectorised. The steps are those of the general kernel,
with choices made by multiplying with 0 or 1, as chance would decide a branch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sim._jit import brief_kernel, fused_step
from sim.engines import _rules as column
from sim.model import Floats
from sim.policies._bound import LARGEST_ORDER
from sim.policies._compiled import jitted, unpacker
from sim.policies._pointers import floats_at, low_level

LANES = 64
# The last three are as at the block's start: units owed, orders open, and units sold so far.
TOP, SPAN, TOLERANCE, STEP, NET, DEFICIT, MISSED, OWED, OPEN, SOLD = range(10)
FIRST_TOTAL = 10  # the rows from here on are a block's totals, in the columns' order
ROWS = FIRST_TOTAL + column.COLUMNS
_SHORT, _ORDERS = FIRST_TOTAL + column.SHORT, FIRST_TOTAL + column.ORDERS
_ORDERED, _UNDERSHOOT = FIRST_TOTAL + column.ORDERED, FIRST_TOTAL + column.UNDERSHOOT
_FAILED = FIRST_TOTAL + column.FAILED
_ON_HAND, _BACKLOG = FIRST_TOTAL + column.ON_HAND, FIRST_TOTAL + column.BACKLOG
_DEFICITS, _EMPTY = FIRST_TOTAL + column.POSITION, FIRST_TOTAL + column.EMPTY


class Snapshot(NamedTuple):
    """As much of ``RuleState`` as a rule may read here."""

    time: float
    on_hand: float
    backlog: float
    position: float
    regime: int
    demanded: float
    sold: float


@low_level
def _on_stack(typing: Any, size: Any) -> Any:
    """Room for a constant number of floats, which LLVM knows that nothing else can change."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.DoubleType(), size.literal_value)
        room.align = 64
        return room

    return types.CPointer(types.float64)(size), build


@low_level
def _copy(typing: Any, source: Any, target: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.raw_memcpy(builder, arguments[1], arguments[0], arguments[2], 8, align=8)

    return types.void(source, target, types.int64), build


@fused_step
def _hold(state: Any, lane: int, width: int, elapsed: float) -> tuple[float, float, float]:
    """Add up the time since the last period. Returns the stock, the backlog and the position."""
    net, tolerance = state[NET * width + lane], state[TOLERANCE * width + lane]
    stocked = 1.0 if net > tolerance else 0.0
    stock, deficit = net * stocked, state[DEFICIT * width + lane]
    state[_ON_HAND * width + lane] += stock * elapsed
    state[_BACKLOG * width + lane] += (stock - net) * elapsed
    state[_EMPTY * width + lane] += (1 - stocked) * elapsed
    state[_DEFICITS * width + lane] += deficit * elapsed
    return stock, -net if net < -tolerance else 0.0, state[TOP * width + lane] - deficit


@fused_step
def _order(state: Any, lane: int, width: int, quantity: float) -> float:
    placed = 1.0 if quantity > state[TOLERANCE * width + lane] else 0.0
    quantity *= placed
    state[_ORDERS * width + lane] += placed
    state[_ORDERED * width + lane] += quantity
    state[_UNDERSHOOT * width + lane] += state[DEFICIT * width + lane] * placed
    state[DEFICIT * width + lane] -= quantity
    return float(quantity)


@fused_step
def _serve(state: Any, lane: int, width: int, delivery: float, size: float, lost: bool) -> None:
    net, tolerance = state[NET * width + lane], state[TOLERANCE * width + lane]
    delivered, missed = 1.0 if delivery > 0 else 0.0, state[MISSED * width + lane]
    net += delivery
    stock = net if net > tolerance else 0.0
    unmet = size - stock
    short = 1.0 if unmet > min(stock, tolerance) else 0.0
    unmet *= short
    taken = min(size, stock + (0.0 if lost else np.inf))
    state[_FAILED * width + lane] += delivered * missed
    state[MISSED * width + lane] = max(missed - delivered, short)
    state[_SHORT * width + lane] += unmet
    state[NET * width + lane] = net - taken
    state[DEFICIT * width + lane] += taken


@fused_step
def _sold(state: Any, lane: int, width: int, demand: float, lost: bool) -> float:
    """In this block so far. It is worked out when wanted, so that the loop need not count it."""
    if lost:
        return float(demand - state[_SHORT * width + lane])
    return float(demand + state[OWED * width + lane] - max(-state[NET * width + lane], 0.0))


def build_loop(function: Callable[..., Any], kinds: tuple[Any, ...], width: int) -> Any:
    """The loop over a block's periods for one rule, which returns whether all its orders stood."""
    rule, unpack, room = jitted(function), unpacker(kinds, width, narrow=True), ROWS * width

    def loop(
        kept: int,
        ring: int,
        arguments: int,
        lanes: int,
        lead: int,
        row: int,
        lost: bool,
        times: Floats,
        sizes: Floats,
        clock: Floats,
        demanded: float,
    ) -> bool:
        state, pipeline = _on_stack(room), floats_at(ring)
        faults, now, demand = 0, 0.0, 0.0
        _copy(floats_at(kept), state, room)
        for period in range(np.uint64(len(times))):
            elapsed, size = max(times[period] - now, 0.0), sizes[period]
            for lane in range(min(lanes, width) if width > 1 else 1):
                stock, backlog, position = _hold(state, lane, width, elapsed)
                sold = state[SOLD * width + lane] + _sold(state, lane, width, demand, lost)
                seen = Snapshot(clock[period], stock, backlog, position, 0, demanded + demand, sold)
                due = pipeline[row * width + lane]
                quantity = 1.0 * rule(*unpack(seen, arguments, lane))
                faults += 0 if 0 <= quantity < LARGEST_ORDER else 1
                pipeline[row * width + lane] = quantity = _order(state, lane, width, quantity)
                _serve(state, lane, width, due if lead else quantity, size, lost)
            now, demand = max(times[period], 0.0), demand + size
            row = row + 1 if row + 1 < lead else 0
        _copy(state, floats_at(kept), room)
        return faults == 0

    floats = types.Array(types.float64, 1, "C", readonly=True)
    signature = types.boolean(*[types.int64] * 6, types.boolean, *[floats] * 3, types.float64)
    return numba.njit(signature, nogil=True, no_cfunc_wrapper=True)(loop)


@brief_kernel
def close_lanes(
    state: Floats,
    pipeline: Floats,
    lost: bool,
    span: float,
    rest: float,
    demand: float,
    totals: Floats,
) -> None:
    """End a block ``rest`` after its last period: write its totals, and clear the rounding."""
    flat, width = floats_at(np.int64(state.ctypes.data)), state.shape[1]
    for lane in range(len(totals)):
        _hold(flat, lane, width, rest)
        sold, own = _sold(flat, lane, width, demand, lost), totals[lane]
        for index in range(column.COLUMNS):
            own[index], state[FIRST_TOTAL + index, lane] = state[FIRST_TOTAL + index, lane], 0.0
        on_order = orders = 0.0
        for row in range(len(pipeline) - 1):  # the last row is only for a lead time of 0
            on_order += pipeline[row, lane]
            orders += pipeline[row, lane] > 0
        top, deficit, lattice = state[TOP, lane], state[DEFICIT, lane], state[STEP, lane]
        own[column.TIME], own[column.DEMAND], own[column.SOLD] = span, demand, sold
        own[column.POSITION] = top * span - own[column.POSITION]
        own[column.UNDERSHOOT] -= state[SPAN, lane] * own[column.ORDERS]
        own[column.DELIVERIES] = own[column.ORDERS] + state[OPEN, lane] - orders
        if lattice:
            exact = np.rint(deficit / lattice) * lattice
            deficit = exact if abs(exact - deficit) <= state[TOLERANCE, lane] else deficit
        net = top - deficit - on_order
        state[DEFICIT, lane], state[NET, lane], state[OWED, lane] = deficit, net, max(-net, 0.0)
        state[OPEN, lane], state[SOLD, lane] = orders, state[SOLD, lane] + sold
