"""Base stock for perishables, raised by the waste that is expected before the order arrives."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sim.model._demand import PerPeriod
from sim.model._description import Floats, NonNegative, Number, Positive
from sim.model._errors import ModelError
from sim.policies._interface import Decision, Levels, Rule
from sim.policies._ordering import (
    ON_TIME,
    SLACK,
    check_level,
    check_pauses,
    given_period,
    on_lattice,
    rough_levels,
    rounded_shortfall,
    whole_units,
)
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System


def _seasons(system: "System") -> tuple[float, Floats]:
    """The mean rate of all but per-period demand, and a row for each per-period part.

    A row holds the period, the number of laws, and the running sum of their means from 0.
    """
    parts = [part for part in system.demand.parts if isinstance(part, PerPeriod)]
    rows = np.zeros((len(parts), 3 + max((len(part.laws) for part in parts), default=0)))
    for row, part in zip(rows, parts, strict=True):
        row[:2] = part.period, len(part.laws)
        row[3 : 3 + len(part.laws)] = np.cumsum([law.mean for law in part.laws])
    others = (part for part in system.demand.parts if not isinstance(part, PerPeriod))
    return math.fsum(part.mean_rate for part in others), rows


def _mean_demand(now: float, start: float, end: float, rate: float, seasons: Floats) -> float:
    """From ``start`` after now up to, but not at, ``end``."""
    total = rate * (end - start)
    for row in range(len(seasons)):
        period, count = seasons[row, 0], int(seasons[row, 1])
        first = math.ceil((now + start) / period - ON_TIME)
        last = math.ceil((now + end) / period - ON_TIME)
        if count == 1:  # spares four divisions
            total += (last - first) * seasons[row, 3]
        else:
            total += (last // count - first // count) * seasons[row, 2 + count]
            total += seasons[row, 2 + last % count] - seasons[row, 2 + first % count]
    return total


def _waste(state: RuleState, stock: Floats, rate: float, seasons: Floats) -> float:
    """What expires up to the arrival of an order placed now, if demand runs at its mean."""
    life, lead, share, newest_first, waits = stock[0], stock[1], stock[2], stock[3], stock[4]
    arrived, count = len(state.batches), len(state.batches) + len(state.open_orders)
    lots = np.empty((count, 2))  # when each arrives, from now, and what is left of it
    for index, batch in enumerate(state.batches):
        lots[index, 0], lots[index, 1] = -batch.age, batch.quantity
    for index, order in enumerate(state.open_orders):
        lots[arrived + index, 0] = max(lead - order.age, 0.0)
        lots[arrived + index, 1] = order.quantity * share
    now, at, oldest, owed, waste = state.time, 0.0, 0, state.backlog, 0.0
    while oldest < count and lots[oldest, 0] + life <= lead + SLACK * life:
        arrival = arrived < count and lots[arrived, 0] < lots[oldest, 0] + life
        until = lots[arrived, 0] if arrival else lots[oldest, 0] + life
        owed = owed * waits + _mean_demand(now, at, until, rate, seasons)
        for step in range(arrived - oldest):
            lot = arrived - 1 - step if newest_first else oldest + step
            taken = min(owed, lots[lot, 1])
            lots[lot, 1] -= taken
            owed -= taken
        at = until
        if arrival:
            arrived += 1
        else:
            waste += lots[oldest, 1]
            oldest += 1
    return waste


def _waste_adjusted(
    state: RuleState,
    level: float,
    low_level: float,
    threshold: float,
    whole: bool,
    stock: Floats,
    rate: float,
    seasons: Floats,
) -> float:
    position = state.position
    if threshold and position < threshold:
        level = low_level + (level - low_level) * max(position, 0.0) / threshold
    if stock[0]:
        level += _waste(state, stock, rate, seasons)
    return rounded_shortfall(level, position, whole)


@dataclass(frozen=True)
class WasteAdjusted(Rule):
    """Base stock plus the expected waste over the lead time: q = (S + waste - position)⁺.

    The waste is what would expire by the time that this order arrives, under the system's FIFO or
    LIFO issue, if demand, the lead time and the yield were at their means. This is EWA. With a
    ``low_level`` and a ``threshold`` it is BSP-low-EW, which orders less when stock is low, so
    that fewer units are of one age. Under whole-unit demand it orders the nearest whole number.

    Parameters
    ----------
    order_up_to : float
        S, on the inventory position.
    low_level, threshold : float, optional
        Below a position of ``threshold``, S gives way to a level that runs straight from
        ``low_level``, at a position of 0 or less, to ``order_up_to``.
    review_period : float, optional
        The time between reviews. By default review is continuous, or once a period.

    References
    ----------
    Broekmeulen and van Donselaar (2009), A heuristic to manage perishable inventory with batch
    ordering, positive lead-times, and time-varying demand, Computers & Operations Research 36(11).
    Haijema and Minner (2019), Improved ordering of perishables: the value of stock-age
    information, International Journal of Production Economics 209.

    Examples
    --------
    >>> WasteAdjusted(order_up_to=8, low_level=5, threshold=7).threshold
    7.0
    """

    kind = "waste_adjusted"
    order_up_to: Number
    low_level: Number | None = None
    threshold: NonNegative | None = None
    review_period: Positive | None = None

    def _check(self) -> None:
        for name, other in (("low_level", "threshold"), ("threshold", "low_level")):
            if getattr(self, name) is None and getattr(self, other) is not None:
                raise ModelError(f"is missing, and `{other}` needs it", name)

    def _decision(self, system: "System") -> Decision:
        source = system.sources[0]
        stock = [system.shelf_life or 0.0, source.lead_time.mean, source.delivered.mean]
        stock += [system.issue == "lifo", system.shortage != "lost"]
        levels = self.order_up_to, self.low_level or 0.0, self.threshold or 0.0
        arguments = *levels, whole_units(system), np.array(stock), *_seasons(system)
        return Decision(_waste_adjusted, arguments)

    def _levels(self, system: "System") -> Levels:
        top = self.order_up_to
        return Levels(float(round(top)) if whole_units(system) else top)

    def _calendar(self, system: "System") -> float | None:
        # It reads the clock only for seasons. With none, any short time will do.
        cycles = (float(period * count) for period, count in _seasons(system)[1][:, :2])
        return max(cycles, default=system.review_period or 1 / (system.demand.mean_rate or 1.0))

    def _check_in(self, system: "System") -> None:
        check_level(system, "order_up_to", self.order_up_to)
        check_pauses(system, self.kind)

    @classmethod
    def _start(cls, system: "System") -> Self:
        usable = system.sources[0].lead_time.mean + (system.shelf_life or math.inf)
        level = min(rough_levels(system)[0], on_lattice(usable * system.demand.mean_rate, system))
        return cls(level, None, None, given_period(system))
