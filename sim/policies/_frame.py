"""The state as a compiled rule finds it in memory.

A kernel keeps a record that starts with the fields of ``FRAME``, and calls ``ask`` on it. Tables
are reached by their addresses, so that one call by address serves every rule and every kernel.
Whoever writes an address into a frame keeps that array alive.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from sim.policies._state import MEMORY, Batch, RuleState, open_order

ORDER = np.dtype(
    [("placed", "f8"), ("quantity", "f8"), ("supplier", "i8"), ("due", "f8"), ("share", "f8")]
)
BATCH = np.dtype([("placed", "f8"), ("quantity", "f8")])


class Grid(NamedTuple):
    """The multiples of ``size / parts``, onto which a value within ``slack`` is put back.

    A rule may test ``age >= 3`` or ``position <= 0.3``, which rounding must not decide. With no
    ``parts``, values are left as they are.
    """

    size: float = 1.0
    parts: float = 0.0
    slack: float = 0.0


def grid_of(step: float | None, slack: float) -> Grid:
    if not step:
        return Grid()
    for parts in (1.0, round(1 / step), 1e3, 1e6):  # 3 / 10 is 0.3, and 3 * 0.1 is not
        if (size := round(step * parts)) and abs(size - step * parts) <= 1e-12 * size:
            return Grid(float(size), float(parts), slack)
    return Grid(step, 1.0, slack)


def snapped(value: float, size: float, parts: float, slack: float) -> float:
    if not parts:
        return value
    near = math.floor(value * parts / size + 0.5) * size / parts
    return near if abs(near - value) <= slack + 4e-15 * abs(value) else value


FRAME = [
    ("rule", "i8"),  # the address of its code
    ("arguments", "i8"),
    ("quantities", "i8"),  # the address at which it writes a quantity for each supplier
    ("suppliers", "i8"),
    ("memory", "i8"),
    ("start", "f8"),  # of the clock that `now` and the tables' times are on
    ("now", "f8"),
    ("net", "f8"),
    ("position", "f8"),
    ("demanded", "f8"),
    ("sold", "f8"),
    ("regime", "i8"),
    ("down", "i8"),  # a bit for each supplier
    ("orders", "i8"),  # rows of ORDER, of which first to last are open, oldest first
    ("first_order", "i8"),
    ("last_order", "i8"),
    ("batches", "i8"),  # rows of BATCH, likewise
    ("first_batch", "i8"),
    ("last_batch", "i8"),
    ("tolerance", "f8"),  # net stock this near zero is zero
    *((f"{name}_{part}", "f8") for name in ("time", "level") for part in Grid._fields),
]


def _table(address: int, kind: np.dtype[Any], first: int, last: int) -> Any:
    if first >= last:
        return np.empty(0, kind)
    raw = (ctypes.c_char * (kind.itemsize * int(last))).from_address(int(address))
    return np.frombuffer(bytearray(raw), kind)[first:]


def state_of(frame: Any) -> RuleState:
    """The state that a rule sees in ``frame``, for asking it again in Python."""

    def on_grid(name: str, value: float) -> float:
        return snapped(float(value), *(float(frame[f"{name}_{part}"]) for part in Grid._fields))

    def row(each: Any) -> tuple[float, float]:
        return on_grid("time", frame["now"] - each["placed"]), on_grid("level", each["quantity"])

    net = on_grid("level", frame["net"]) if abs(frame["net"]) > frame["tolerance"] else 0.0
    orders = _table(frame["orders"], ORDER, frame["first_order"], frame["last_order"])
    batches = _table(frame["batches"], BATCH, frame["first_batch"], frame["last_batch"])
    return RuleState(
        time=on_grid("time", frame["start"] + frame["now"]),
        on_hand=max(net, 0.0),
        backlog=max(0.0, -net),
        position=on_grid("level", frame["position"]),
        open_orders=tuple(open_order(*row(each), int(each["supplier"])) for each in orders),
        batches=tuple(Batch(*row(each)) for each in batches),
        regime=int(frame["regime"]),
        demanded=on_grid("level", frame["demanded"]),
        sold=on_grid("level", frame["sold"]),
        up=tuple(not frame["down"] >> index & 1 for index in range(frame["suppliers"])),
        memory=_table(frame["memory"], np.dtype("f8"), 0, MEMORY if frame["memory"] else 0),
    )
