"""Many policies on one path at once, for backorders, a constant lead time and jump demand.

There, net stock is the position one lead time ago less the demand since. So the path is merged
with its own delayed copy once, and a policy needs no queue and no branch: the loop over policies
compiles to vector instructions. The totals are those of the compiled engine.
"""

import math
from collections.abc import Sequence

import numpy as np

from sim.engines import _bank_kernel as lanes
from sim.engines import _rules as column
from sim.engines._bank_kernel import interleave, periodic_chances, place_orders, serve
from sim.engines._rules import COLUMNS, REVIEW, Rules
from sim.model import Floats
from sim.paths._path import Block


def bankable(rules: Sequence[Rules]) -> bool:
    """Whether these policies can share a bank, given that demand has no drift or regimes."""
    first = rules[0]
    alike = all((each.period, each.batched) == (first.period, first.batched) for each in rules)
    return alike and first.simple


class Bank:
    def __init__(self, rules: Sequence[Rules], instant: float) -> None:
        self._first, self._count, self._instant = rules[0], len(rules), instant
        padded = [*rules, *[rules[0]] * (-len(rules) % lanes.LANES)]
        given = dict(zip(Rules._fields, np.array(padded).T, strict=True))
        room = np.zeros(len(padded) * lanes.ROWS + 8)
        start = -room.ctypes.data % 64 // 8  # a vector that straddles two cache lines is slow
        self._tiles = room[start : start - 8].reshape(-1, lanes.ROWS * lanes.LANES)
        self._steps = given["step"]
        for row, values in {
            lanes.TOP: given["top"],
            lanes.SPAN: given["span"],
            lanes.PER_BATCH: 1 / np.where(given["span"] > 0, given["span"], 1.0),
            lanes.TRIGGER: given["trigger"],
            lanes.TOLERANCE: given["tolerance"],
            lanes.FALL: given["top"] - given["initial"],
            lanes.LATE_FALL: given["top"] - given["initial"],
        }.items():
            self._set(row, values)
        self._dues, self._amounts = np.empty(0), np.empty(0)
        self._unseen = self._next_review = 0.0

    def _get(self, row: int) -> Floats:
        return self._tiles[:, row : row + lanes.LANES].flatten()

    def _set(self, row: int, values: Floats) -> None:
        self._tiles[:, row : row + lanes.LANES] = values.reshape(-1, lanes.LANES)

    def _chances(self, block: Block) -> tuple[Floats, Floats, float]:
        """When an order could be placed, the demand since the last chance, and its integral."""
        period, first = self._first.period, self._next_review
        if period == math.inf:
            self._next_review = math.inf
            if first or (len(block.times) and block.times[0] <= REVIEW * self._instant):
                return block.times, block.sizes, 0.0
            return np.append(0.0, block.times), np.append(0.0, block.sizes), 0.0
        count = max(math.ceil((block.limit - REVIEW * self._instant - first) / period), 0)
        reviews = first + period * np.arange(count, dtype=np.float64)
        self._next_review = block.rebase(first + count * period)
        amounts, self._unseen, area = periodic_chances(
            block.times, block.sizes, reviews, self._instant, self._unseen, block.span
        )
        return reviews, amounts, area

    def run(self, block: Block) -> Floats:
        exposed = float(self._amounts.sum()) + self._unseen
        position_before = self._get(lanes.FALL) + self._unseen
        owed_before = np.maximum(self._get(lanes.LATE_FALL) + exposed - self._get(lanes.TOP), 0.0)
        times, amounts, unseen_area = self._chances(block)
        dues = np.concatenate((self._dues, times + self._first.lead_time))
        waiting = np.concatenate((self._amounts, amounts))
        at_once = not self._first.lead_time and self._first.period == math.inf
        bounds = self._instant, block.span, block.limit, at_once
        steps, late = interleave(block.times, block.sizes, dues, waiting, exposed, *bounds)
        self._dues, self._amounts = dues[late:] - block.span, waiting[late:]
        batched = self._first.batched or None
        for tile in self._tiles:
            place_orders(tile, times, amounts, block.span, batched)
            serve(tile, steps, batched)

        top, demand = self._get(lanes.TOP), float(block.sizes.sum())
        owed = np.maximum(self._get(lanes.LATE_FALL) + steps[-1, 1] - top, 0.0)
        exposed_area = float((steps[:, 0] * steps[:, 1]).sum())
        net_area = top * block.span - self._get(lanes.LATE_FALLEN) - exposed_area
        totals = np.zeros((COLUMNS, len(top)))
        totals[column.TIME], totals[column.DEMAND] = block.span, demand
        totals[column.SOLD] = demand - owed + owed_before
        totals[column.ORDERED] = demand + position_before - self._get(lanes.FALL) - self._unseen
        totals[column.POSITION] = top * block.span - self._get(lanes.FALLEN) - unseen_area
        totals[column.BACKLOG] = self._get(lanes.ON_HAND) - net_area
        for index, row in _COPIED.items():
            totals[index] = self._get(row)
        self._tiles[:, lanes.ORDERS :] = 0.0
        for row in (lanes.FALL, lanes.LATE_FALL):  # clear the rounding that has built up
            fall, steps = self._get(row), np.where(self._steps > 0, self._steps, 1.0)
            exact = np.round(fall / steps) * steps
            near = (self._steps > 0) & (np.abs(exact - fall) <= self._get(lanes.TOLERANCE))
            self._set(row, np.where(near, exact, fall))
        return totals.T[: self._count]


_COPIED = {
    column.SHORT: lanes.SHORT,
    column.ORDERS: lanes.ORDERS,
    column.UNDERSHOOT: lanes.UNDERSHOOT,
    column.DELIVERIES: lanes.DELIVERIES,
    column.FAILED: lanes.FAILED,
    column.ON_HAND: lanes.ON_HAND,
    column.EMPTY: lanes.EMPTY,
}
