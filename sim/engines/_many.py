"""Many policies on one path at once, for backorders, a constant lead time and jump demand.

There, net stock is the position one lead time ago less the demand since. So the path is merged
with its own delayed copy once, and a policy needs no queue and no branch: the loop over policies
compiles to vector instructions. The totals are those of the compiled engine.

Only the delayed position is followed. The present one is what it will be a lead time from now,
so its totals are the delayed ones plus the change in what that last lead time holds.
"""

import math
from collections.abc import Sequence

import numpy as np

from sim.engines import _many_kernel as lanes
from sim.engines import _rules as column
from sim.engines._many_kernel import interleave, periodic_chances, place_orders, serve
from sim.engines._rules import COLUMNS, REVIEW, Rules
from sim.model import Floats
from sim.paths._path import Block


def vectorisable(rules: Sequence[Rules]) -> bool:
    """Whether these policies can share one pass, given that demand has no drift or regimes."""
    first = rules[0]
    alike = all((each.period, each.batched) == (first.period, first.batched) for each in rules)
    return alike and first.simple


class ManyPolicies:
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
            lanes.DEFICIT: given["top"] - given["initial"],
            lanes.LATE_DEFICIT: given["top"] - given["initial"],
        }.items():
            self._set(row, values)
        self._dues, self._amounts = np.empty(0), np.empty(0)
        self._unseen = self._next_review = 0.0
        self._ahead = np.zeros((3, len(padded)))
        self._ahead[2] = self._get(lanes.DEFICIT) * self._first.lead_time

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
        position_before = self._get(lanes.DEFICIT) + self._unseen
        owed_before = np.maximum(
            self._get(lanes.LATE_DEFICIT) + exposed - self._get(lanes.TOP), 0.0
        )
        times, amounts, unseen_area = self._chances(block)
        dues = np.concatenate((self._dues, times + self._first.lead_time))
        waiting = np.concatenate((self._amounts, amounts))
        at_once = not self._first.lead_time and self._first.period == math.inf
        bounds = self._instant, block.span, block.limit, at_once
        merged = interleave(block.times, block.sizes, dues, waiting, exposed, *bounds)
        steps, late, unreviewed, exposed_area = merged
        self._dues, self._amounts = dues[late:] - block.span, waiting[late:]
        batched = self._first.batched or None
        for tile in self._tiles:
            serve(tile, steps, batched)
        late_deficit_area = (
            self._get(lanes.LATE_DEFICIT_AREA) + self._get(lanes.LATE_DEFICIT) * unreviewed
        )
        self._clear_rounding()
        orders, undershoot, deficit_area = self._look_ahead()

        top, demand = self._get(lanes.TOP), float(block.sizes.sum())
        owed = np.maximum(self._get(lanes.LATE_DEFICIT) + steps[-1, 1] - top, 0.0)
        net_area = top * block.span - late_deficit_area - exposed_area
        totals = np.zeros((COLUMNS, len(top)))
        totals[column.TIME], totals[column.DEMAND] = block.span, demand
        totals[column.SOLD] = demand - owed + owed_before
        totals[column.ORDERED] = demand + position_before - self._get(lanes.DEFICIT) - self._unseen
        totals[column.POSITION] = top * block.span - late_deficit_area - deficit_area - unseen_area
        totals[column.BACKLOG] = self._get(lanes.ON_HAND) - net_area
        totals[column.ORDERS] = self._get(lanes.DELIVERIES) + orders
        if batched:
            totals[column.UNDERSHOOT] = self._get(lanes.LATE_UNDERSHOOT) + undershoot
        else:
            spans = totals[column.ORDERS] * self._get(lanes.SPAN)
            totals[column.UNDERSHOOT] = totals[column.ORDERED] - spans
        for index, row in _COPIED.items():
            totals[index] = self._get(row)
        self._tiles[:, lanes.ORDERS :] = 0.0
        return totals.T[: self._count]

    def _clear_rounding(self) -> None:
        deficit, steps = self._get(lanes.LATE_DEFICIT), np.where(self._steps > 0, self._steps, 1.0)
        exact = np.round(deficit / steps) * steps
        near = (self._steps > 0) & (np.abs(exact - deficit) <= self._get(lanes.TOLERANCE))
        self._set(lanes.LATE_DEFICIT, np.where(near, exact, deficit))

    def _look_ahead(self) -> Floats:
        """The change in the last lead time's orders, undershoot and integral of the deficit."""
        self._set(lanes.DEFICIT, self._get(lanes.LATE_DEFICIT))
        wait, batched = self._first.lead_time, self._first.batched or None
        for tile in self._tiles:
            place_orders(tile, self._dues, self._amounts, wait, batched)
        rows = lanes.ORDERS, lanes.UNDERSHOOT, lanes.DEFICIT_AREA
        before, self._ahead = self._ahead, np.array([self._get(row) for row in rows])
        return self._ahead - before


_COPIED = {
    column.SHORT: lanes.SHORT,
    column.DELIVERIES: lanes.DELIVERIES,
    column.FAILED: lanes.FAILED,
    column.ON_HAND: lanes.ON_HAND,
    column.EMPTY: lanes.EMPTY,
}
