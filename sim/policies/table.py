"""A policy given as a table of states and orders, such as dynamic programming finds."""

import hashlib
import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, PlainValidator

from sim.model._demand import Modulated
from sim.model._demand_traits import period_of
from sim.model._description import Floats, Number, Positive, listed, word
from sim.model._errors import ModelError
from sim.model._lattice import common_step
from sim.policies._interface import Decision, Levels, Parameter, Rule
from sim.policies._state import RuleState

if TYPE_CHECKING:
    import pandas as pd

    from sim.model._system import System

_Whole = NDArray[np.int64]
_TIME, _REGIME, _UP, _POSITION, _NET_STOCK, _AGE, _DUE = range(7)  # from _POSITION on, stock
_NAMES = (
    "time",
    "regime",
    r"up_(\d{1,2})",
    "position",
    r"net_stock(?:_(\d{1,6}))?",
    r"age_(\d{1,6})",
    r"due_([1-9]\d{0,5})",
)
_SLACK = 1e-7  # of a column's step: a value this near a row's is that value
_MOST_SHOWN = 8  # columns, in a repr
_KEY_SIZE = 2**62  # columns share one whole number while their combinations stay below this


def _reading(state: RuleState, kind: int, index: int, leads: Floats, period: float) -> float:
    """A column's value. ``index`` is the number in its name."""
    if kind == _TIME:
        return state.time
    if kind == _REGIME:
        return float(state.regime)
    if kind == _UP:
        return 1.0 if state.up[index] else 0.0
    if kind == _POSITION:
        return state.position
    value, first = 0.0, index if kind == _DUE else 0
    if kind == _NET_STOCK:
        value = state.on_hand - state.backlog
    elif kind == _AGE:
        for batch in state.batches:
            if math.floor(batch.age / period + 0.5) == index:
                value += batch.quantity
        if index:
            return value
        value -= state.backlog
    for order in state.open_orders:
        wait = leads[order.supplier] - order.age  # type: ignore[attr-defined]
        if first <= max(math.floor(wait / period + 0.5), 0) <= index:
            value += order.quantity
    return value


def _first_at_least(keys: _Whole, part: int, key: int, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if keys[part, middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


def _look_up(
    state: RuleState,
    kinds: _Whole,
    grids: Floats,
    keys: _Whole,
    orders: Floats,
    leads: Floats,
    period: float,
    cycle: float,
) -> Floats:
    quantities = np.zeros(len(leads))
    low, high, key, part, surplus = 0, keys.shape[1], 0, 0, 0.0
    for column in range(len(kinds)):
        kind, size, least, step = (
            kinds[column, 0],
            kinds[column, 2],
            grids[column, 0],
            grids[column, 1],
        )
        value = _reading(state, kind, kinds[column, 1], leads, period)
        if kind == _TIME:
            value -= cycle * math.floor((value + _SLACK * step) / cycle)
        place = int(min(max((value - least) / step + _SLACK, 0.0), size - 1.0))
        if kind >= _POSITION and abs(value - least - place * step) > _SLACK * step:
            surplus += value - least - place * step
        key = key * size + place
        if kinds[column, 3]:
            low = _first_at_least(keys, part, key, low, high)
            high = _first_at_least(keys, part, key + 1, low, high)
            key, part = 0, part + 1
    if low == high:
        return quantities
    quickest = -1
    for supplier in range(orders.shape[1]):
        taken = min(max(surplus, 0.0), orders[low, supplier])
        quantities[supplier] = orders[low, supplier] - taken
        surplus -= taken
        if quantities[supplier] and (quickest < 0 or leads[supplier] < leads[quickest]):
            quickest = supplier
    if surplus < 0 <= quickest:
        quantities[quickest] -= surplus
    return quantities


def _kind_of(name: str) -> tuple[int, int]:
    for kind, pattern in enumerate(_NAMES):
        if found := re.fullmatch(pattern, name):
            return kind, int(found[1]) if found.lastindex else 0
    known = "time, regime, up_0, position, net_stock, net_stock_1, age_0 or due_1"
    raise ModelError(f"'{name}' is unknown; use names such as {known}", "columns")


def _as_names(names: object) -> list[str]:
    return [word(name) for name in listed(names)]


def _as_rows(rows: object) -> NDArray[Any]:
    """A read-only matrix, of the smallest whole type that holds it, as tables can be vast."""
    try:
        array = np.asarray(rows)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
        raise ModelError(f"should be rows of numbers, all as long, not {reprlib.repr(rows)}")
    largest = max(abs(float(array.min())), abs(float(array.max())))
    if not largest < 1e15:
        raise ModelError("should hold finite numbers, below 1e15 in size")
    whole = largest < 2**31 and (array.dtype.kind != "f" or not np.any(array % 1))
    kind = np.float64 if not whole else np.int16 if largest < 2**15 else np.int32
    array = np.array(array.reshape(len(array), -1), kind, order="C")
    array.flags.writeable = False
    return array


_Rows = Annotated[Any, PlainValidator(_as_rows)]


class _Index(NamedTuple):
    """By column: its kind, number, size and whether it ends a key; its least value and step."""

    kinds: _Whole
    grids: Floats
    keys: _Whole
    orders: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Table(Rule):
    """Look the order up in a table with a row for each state.

    Outside a column's range, or between its values, it takes the nearest row below and orders up
    to the same inventory position as that row does. A deeper backlog is so made good, from the
    quickest supplier of that row. A combination of values that has no row orders nothing.

    Parameters
    ----------
    columns : sequence of str
        What a state consists of, as seen at a review. Numbers in names count periods.

        - ``position``: the inventory position.
        - ``net_stock``: stock on hand, less backlog, plus what is due now. ``net_stock_2`` adds
          what is due within 2 periods.
        - ``due_1``, ``due_2``, ...: what is due in that many periods.
        - ``age_1``, ``age_2``, ...: stock of that age. ``age_0`` is what is due now, less backlog.
        - ``time``, counted from the start of each ``time_scale``; ``regime``; and ``up_0``,
          ``up_1``, ..., which are 1 while that supplier takes orders.
    states : array_like
        A row for each state, with a value for each column.
    orders : array_like
        For each state a quantity, or a row with one for each supplier.
    start : float, default 0
        Net stock at time 0, where the system has no ``initial_stock``.
    time_scale : float, optional
        The time after which a table with a ``time`` column repeats.
    review_period : float, optional
        The time between reviews. By default, one period.

    Examples
    --------
    >>> table = Table(["position"], states=[0, 1, 2], orders=[4, 4, 0])
    >>> table.to_frame()
       position  order
    0         0      4
    1         1      4
    2         2      0
    """

    kind = "table"
    _needs_reviews = True
    columns: Annotated[tuple[str, ...], BeforeValidator(_as_names)]
    states: _Rows
    orders: _Rows
    start: Number = 0.0
    time_scale: Positive | None = None
    review_period: Positive | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            columns: Iterable[str],
            states: ArrayLike,
            orders: ArrayLike,
            start: float = 0,
            time_scale: float | None = None,
            review_period: float | None = None,
        ) -> None: ...

    def _check(self) -> None:
        (rows, width), count = self.states.shape, len(self.columns)
        if len({_kind_of(name) for name in self.columns}) < count:
            raise ModelError("names one column twice", "columns")
        if width != count:
            raise ModelError(f"has rows of {width} values for {count} columns", "states")
        if len(self.orders) != rows:
            raise ModelError(f"has {len(self.orders)} rows for {rows} states", "orders")
        if self.orders.min() < 0:
            row = int(self.orders.min(axis=1).argmin())
            raise ModelError("should be 0 or more", f"orders[{row}]")
        if "time" in self.columns and self.time_scale is None:
            raise ModelError("is missing, and the column `time` needs it", "time_scale")
        _ = self._index  # which refuses a state that is given twice

    @cached_property
    def _index(self) -> _Index:
        kinds: list[list[int]] = []
        grids, keys, room = [], [], 0
        for name, values in zip(self.columns, self.states.T, strict=True):
            whole = values.dtype == np.int16
            least = float(values.min())
            heights = values - np.float64(least)
            seen = np.flatnonzero(np.bincount(heights.astype(int))) if whole else np.unique(heights)
            step = common_step(float(f"{height:.12g}") for height in seen) if seen[-1] else 1.0
            if step is None:
                raise ModelError(f"the values of {name} should lie on an even grid", "states")
            size = round(seen[-1] / step) + 1
            if room < size:
                keys.append(np.zeros(len(values), np.int64))
                room = _KEY_SIZE
            elif kinds:
                kinds[-1][3] = 0
            keys[-1] *= size
            keys[-1] += np.rint(heights / step).astype(np.int64)
            room //= size
            kinds.append([*_kind_of(name), size, 1])
            grids.append((least, step))
        order = np.lexsort(keys[::-1])
        ranked = np.array([key[order] for key in keys])
        if (twins := np.flatnonzero((ranked[:, 1:] == ranked[:, :-1]).all(axis=0))).size:
            first, second = order[twins[0] : twins[0] + 2]
            raise ModelError(f"repeats states[{first}]", f"states[{second}]")
        return _Index(np.array(kinds), np.array(grids), ranked, self.orders[order].astype(float))

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        arrays = ((a.shape, hashlib.sha256(a).hexdigest()) for a in (self.states, self.orders))
        return self.columns, *arrays, self.start, self.time_scale, self.review_period

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        names = self.columns
        shown = names if len(names) <= _MOST_SHOWN else (*names[:3], "...", *names[-2:])
        return f"Table({len(self.states):,} states of {', '.join(shown)})"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file."""
        rows = {"states": self.states, "orders": self.orders}
        lists = {name: (a if a.shape[1] > 1 else a[:, 0]).tolist() for name, a in rows.items()}
        settings = {name: getattr(self, name) for name in ("start", "time_scale", "review_period")}
        given = {name: value for name, value in settings.items() if value is not None}
        return {"kind": self.kind, "columns": list(self.columns), **given, **lists}

    def to_frame(self) -> "pd.DataFrame":
        """A row a state: its columns, and ``order``, or by supplier ``order_0``, ``order_1``."""
        import pandas as pd

        count = self.orders.shape[1]
        names = [f"order_{index}" for index in range(count)] if count > 1 else ["order"]
        columns = zip([*self.columns, *names], [*self.states.T, *self.orders.T], strict=True)
        return pd.DataFrame(
            {name: a if a.dtype.kind == "f" else a.astype(np.int64) for name, a in columns}
        )

    def _decision(self, system: "System") -> Decision:
        leads = np.array([source.lead_time.mean for source in system.sources])
        period = period_of(system.demand) or system.review_period
        return Decision(_look_up, (*self._index, leads, period, self.time_scale or 1.0))

    def _levels(self, system: "System") -> Levels:
        return Levels(self.start, self._least_order)

    @cached_property
    def _least_order(self) -> float:
        totals = self.orders.sum(axis=1)
        return float(totals[totals > 0].min()) if totals.any() else 0.0

    def _suppliers_used(self, system: "System") -> int:
        return int(self.orders.shape[1])

    def _parameters(self, system: "System") -> dict[str, Parameter]:
        return {}

    @classmethod
    def _start(cls, system: "System") -> Self:
        raise ModelError("a table has no parameters to search; analytic.solve finds it", "policy")

    def _calendar(self, system: "System") -> float | None:
        # With no `time` column it has no calendar, and any short time will do.
        return self.time_scale or system.review_period

    def _check_in(self, system: "System") -> None:
        count = len(system.sources)
        if self.orders.shape[1] > count:
            problem = f"has {self.orders.shape[1]} quantities a state, and the system has only "
            raise ModelError(f"{problem}{count} supplier{'s' * (count > 1)}", "policy.orders")
        modulated = any(isinstance(part, Modulated) for part in system.demand.parts)
        for name in self.columns:
            kind, index = _kind_of(name)
            if kind == _UP and index >= count:
                raise ModelError(f"{name} names no supplier of this system", "policy.columns")
            if kind == _REGIME and not modulated:
                raise ModelError("regime needs modulated demand", "policy.columns")
