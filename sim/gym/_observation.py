"""The state as a row of numbers. The kernel and a user's policy run these same functions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.model import Distribution, Floats, Modulated, PerPeriod, System, walk
from sim.policies._ordering import ON_TIME

_SELDOM_PASSED = 0.999  # the quantile of an unbounded lead time past which orders share an entry
_MOST_AGES = 1000  # entries for one supplier or for the shelf; all that is older shares the last


class Layout(NamedTuple):
    """``starts`` has the first entry of each supplier's orders, and then those of the batches, the
    suppliers' outages, the regime and the seasons. ``seasons`` has a period and a count a row.
    """

    names: tuple[str, ...]
    low: Floats
    high: Floats
    period: float
    starts: NDArray[np.int64]
    seasons: Floats


def write_stock(state: Any, row: Floats, period: float, starts: NDArray[np.int64]) -> None:
    row[0], row[1], row[2] = state.on_hand, state.backlog, state.position
    shelf, up, regime, end = starts[-4], starts[-3], starts[-2], starts[-1]
    for entry in range(3, up):
        row[entry] = 0.0
    for order in state.open_orders:
        first, last = starts[order.supplier], starts[order.supplier + 1] - 1
        if first <= last:
            age = max(int(order.age / period + 0.5), 1)
            row[min(first + age - 1, last)] += order.quantity
    if shelf < up:
        for batch in state.batches:
            row[min(shelf + int(batch.age / period + ON_TIME), up - 1)] += batch.quantity
    for supplier in range(regime - up):
        row[up + supplier] = state.up[supplier]
    if regime < end:
        row[regime] = state.regime


def write_seasons(state: Any, row: Floats, seasons: Floats) -> None:
    for part in range(len(seasons)):
        turn = int(state.time / seasons[part, 0] + ON_TIME) % int(seasons[part, 1])
        row[len(row) - len(seasons) + part] = turn


def observer(layout: Layout) -> Callable[[Any], Floats]:
    """A plain function of the state, which a policy may call and numba can compile."""
    size, period, starts, seasons = len(layout.names), layout.period, layout.starts, layout.seasons

    def observe(state: Any) -> Floats:
        row = np.empty(size)
        write_stock(state, row, period, starts)
        return row

    def observe_seasons(state: Any) -> Floats:
        row = observe(state)
        write_seasons(state, row, seasons)
        return row

    return observe_seasons if len(seasons) else observe  # a run warns of a rule that reads the time


def _reviews_awaited(lead_time: Distribution, period: float) -> int:
    """The greatest age, in reviews, at which a review can find an order still open."""
    longest = lead_time.support[1]
    if longest == math.inf:
        longest = max(float(lead_time.quantile(_SELDOM_PASSED)), period)
    return min(math.floor(longest / period + ON_TIME), _MOST_AGES)


def layout_of(system: System, period: float) -> Layout:
    several = len(system.sources) > 1
    prefixes = [f"suppliers[{index}]." * several for index in range(len(system.sources))]
    groups = [dict.fromkeys(("on_hand", "backlog", "position"), math.inf)]  # names, and their tops
    for prefix, source in zip(prefixes, system.sources, strict=True):
        ages = range(1, _reviews_awaited(source.lead_time, period) + 1)
        groups.append({f"{prefix}on_order[{age}]": math.inf for age in ages})
    ages = range(min(math.ceil((system.shelf_life or 0.0) / period - ON_TIME), _MOST_AGES))
    groups.append({f"on_hand[{age}]": math.inf for age in ages})
    outages = any(source.up for source in system.sources)
    groups.append({f"{prefix}up": 1 for prefix in prefixes if outages})
    regimes = next((len(p.regimes) for p in system.demand.parts if isinstance(p, Modulated)), 1)
    groups.append({"regime": regimes - 1} if regimes > 1 else {})
    starts = np.cumsum([len(group) for group in groups])

    parts = (part for part, _ in walk(system.demand) if isinstance(part, PerPeriod))
    seasons = list(dict.fromkeys((p.period, len(p.laws)) for p in parts if len(p.laws) > 1))
    for index, (_, count) in enumerate(seasons):
        groups.append({"season" + f"[{index}]" * (len(seasons) > 1): count - 1})
    tops = {name: top for group in groups for name, top in group.items()}
    low = np.array([-math.inf if name == "position" else 0.0 for name in tops])
    table = np.array(seasons, np.float64).reshape(-1, 2)
    return Layout(tuple(tops), low, np.array([*tops.values()], np.float64), period, starts, table)
