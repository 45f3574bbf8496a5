"""Many policies on one path at once, for backorders, a constant lead time and jump demand.

There, net stock is the position one lead time ago less the demand since. So the path is merged
with its own delayed copy once, and a policy needs no queue and no branch: the loop over policies
compiles to vector instructions. The totals are those of the compiled engine.
"""

import math
from collections.abc import Sequence

import numpy as np

from sim._jit import fused_kernel, kernel
from sim.engines import _rules as column
from sim.engines._rules import COLUMNS, DELIVERY, REVIEW, Rules
from sim.model import Floats
from sim.paths._path import Block

# A tile holds this many policies. Fixed offsets let the compiler see that its rows never overlap.
_LANES = 64
(
    _TOP,
    _SPAN,
    _PER_BATCH,
    _TRIGGER,
    _TOLERANCE,
    _FALL,
    _LATE_FALL,
    _DIRTY,
    _ORDERS,
    _UNDERSHOOT,
    _FALLEN,
    _LATE_FALLEN,
    _ON_HAND,
    _EMPTY,
    _SHORT,
    _DELIVERIES,
    _FAILED,
) = range(0, 17 * _LANES, _LANES)
_ROWS = 17


@kernel
def _periodic_chances(
    times: Floats, sizes: Floats, reviews: Floats, instant: float, unseen: float, span: float
) -> tuple[Floats, float, float]:
    """The demand that each review finds, what is left unseen, and the integral of the unseen."""
    amounts = np.empty(len(reviews))
    now = area = 0.0
    event = 0
    for review in range(len(reviews) + 1):
        time = reviews[review] if review < len(reviews) else math.inf
        while event < len(times) and times[event] <= time + REVIEW * instant:
            area += unseen * (times[event] - now)
            now, unseen = times[event], unseen + sizes[event]
            event += 1
        area += unseen * (min(time, span) - now)
        if review < len(reviews):
            now, amounts[review], unseen = time, unseen, 0.0
    return amounts, unseen, area


@kernel
def _interleave(
    times: Floats,
    sizes: Floats,
    dues: Floats,
    amounts: Floats,
    exposed: float,
    instant: float,
    span: float,
    limit: float,
    at_once: bool,
) -> tuple[Floats, int]:
    """Rows of (time since the last, demand not yet covered, amount, whether it is a demand)."""
    late = 0
    while late < len(dues) and dues[late] + DELIVERY * instant < limit:
        late += 1
    steps = np.zeros((len(times) + late + 1, 4))
    now = 0.0
    i = j = 0
    for k in range(len(steps) - 1):
        demand = j == late or (i < len(times) and times[i] <= dues[j] + DELIVERY * instant)
        if at_once and j < late and len(dues) - j > len(times) - i:
            demand = False  # with no lead time, a delivery beats even the nearest next demand
        time, amount = (times[i], sizes[i]) if demand else (dues[j], amounts[j])
        steps[k, 0], steps[k, 1] = max(time - now, 0.0), exposed
        steps[k, 2], steps[k, 3] = amount, demand
        now = max(now, time)
        exposed += amount if demand else -amount
        i += demand
        j += not demand
    steps[-1, 0], steps[-1, 1], steps[-1, 3] = max(span - now, 0.0), exposed, 1.0
    return steps, late


@fused_kernel
def _after_order(tile: Floats, lane: int, fall: float, batched: bool) -> float:
    if not batched:
        return 0.0
    batches = max(np.floor((fall + tile[_TOLERANCE + lane]) * tile[_PER_BATCH + lane]), 1.0)
    left: float = fall - batches * tile[_SPAN + lane]
    return left


@fused_kernel
def _place_orders(tile: Floats, times: Floats, amounts: Floats, span: float, batched: bool) -> None:
    now = 0.0
    for k in range(len(times)):
        elapsed, amount = times[k] - now, amounts[k]
        now = times[k]
        for lane in range(_LANES):
            tile[_FALLEN + lane] += tile[_FALL + lane] * elapsed
            fall = tile[_FALL + lane] + amount
            due = fall >= tile[_TRIGGER + lane]
            left, under = _after_order(tile, lane, fall, batched), fall - tile[_SPAN + lane]
            tile[_ORDERS + lane] += 1.0 if due else 0.0
            tile[_UNDERSHOOT + lane] += under if due else 0.0
            tile[_FALL + lane] = left if due else fall
    for lane in range(_LANES):
        tile[_FALLEN + lane] += tile[_FALL + lane] * (span - now)


@fused_kernel
def _serve(tile: Floats, steps: Floats, batched: bool) -> None:
    for k in range(len(steps)):
        elapsed, exposed, amount = steps[k, 0], steps[k, 1], steps[k, 2]
        if steps[k, 3]:
            for lane in range(_LANES):
                fall, tolerance = tile[_LATE_FALL + lane], tile[_TOLERANCE + lane]
                net = tile[_TOP + lane] - fall - exposed
                stocked = net > tolerance
                stock = net if stocked else 0.0
                missed = amount - stock > (tolerance if stocked else 0.0)
                tile[_ON_HAND + lane] += stock * elapsed
                tile[_EMPTY + lane] += 0.0 if stocked else elapsed
                tile[_LATE_FALLEN + lane] += fall * elapsed
                tile[_SHORT + lane] += amount - stock if missed else 0.0
                tile[_DIRTY + lane] = max(tile[_DIRTY + lane], 1.0 if missed else 0.0)
        else:
            for lane in range(_LANES):
                fall, dirty = tile[_LATE_FALL + lane], tile[_DIRTY + lane]
                net = tile[_TOP + lane] - fall - exposed
                stocked = net > tile[_TOLERANCE + lane]
                tile[_ON_HAND + lane] += (net if stocked else 0.0) * elapsed
                tile[_EMPTY + lane] += 0.0 if stocked else elapsed
                tile[_LATE_FALLEN + lane] += fall * elapsed
                fall += amount
                due = fall >= tile[_TRIGGER + lane]
                left, failed = _after_order(tile, lane, fall, batched), dirty if due else 0.0
                tile[_DELIVERIES + lane] += 1.0 if due else 0.0
                tile[_FAILED + lane] += failed
                tile[_DIRTY + lane] = dirty - failed
                tile[_LATE_FALL + lane] = left if due else fall


def bankable(rules: Sequence[Rules]) -> bool:
    """Whether these policies can share a bank, given that demand has no drift or regimes."""
    first = rules[0]
    alike = all((each.period, each.batched) == (first.period, first.batched) for each in rules)
    return alike and first.simple


class Bank:
    def __init__(self, rules: Sequence[Rules], instant: float) -> None:
        self._first, self._count, self._instant = rules[0], len(rules), instant
        padded = [*rules, *[rules[0]] * (-len(rules) % _LANES)]
        given = dict(zip(Rules._fields, np.array(padded).T, strict=True))
        self._tiles = np.zeros((len(padded) // _LANES, _ROWS * _LANES))
        self._steps = given["step"]
        for row, values in {
            _TOP: given["top"],
            _SPAN: given["span"],
            _PER_BATCH: 1 / np.where(given["span"] > 0, given["span"], 1.0),
            _TRIGGER: given["trigger"],
            _TOLERANCE: given["tolerance"],
            _FALL: given["top"] - given["initial"],
            _LATE_FALL: given["top"] - given["initial"],
        }.items():
            self._set(row, values)
        self._dues, self._amounts = np.empty(0), np.empty(0)
        self._unseen = self._next_review = 0.0

    def _get(self, row: int) -> Floats:
        return self._tiles[:, row : row + _LANES].flatten()

    def _set(self, row: int, values: Floats) -> None:
        self._tiles[:, row : row + _LANES] = values.reshape(-1, _LANES)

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
        amounts, self._unseen, area = _periodic_chances(
            block.times, block.sizes, reviews, self._instant, self._unseen, block.span
        )
        return reviews, amounts, area

    def run(self, block: Block) -> Floats:
        exposed = float(self._amounts.sum()) + self._unseen
        position_before = self._get(_FALL) + self._unseen
        owed_before = np.maximum(self._get(_LATE_FALL) + exposed - self._get(_TOP), 0.0)
        times, amounts, unseen_area = self._chances(block)
        dues = np.concatenate((self._dues, times + self._first.lead_time))
        waiting = np.concatenate((self._amounts, amounts))
        at_once = not self._first.lead_time and self._first.period == math.inf
        bounds = self._instant, block.span, block.limit, at_once
        steps, late = _interleave(block.times, block.sizes, dues, waiting, exposed, *bounds)
        self._dues, self._amounts = dues[late:] - block.span, waiting[late:]
        for tile in self._tiles:
            _place_orders(tile, times, amounts, block.span, self._first.batched)
            _serve(tile, steps, self._first.batched)

        top, demand = self._get(_TOP), float(block.sizes.sum())
        owed = np.maximum(self._get(_LATE_FALL) + steps[-1, 1] - top, 0.0)
        exposed_area = float((steps[:, 0] * steps[:, 1]).sum())
        net_area = top * block.span - self._get(_LATE_FALLEN) - exposed_area
        totals = np.zeros((COLUMNS, len(top)))
        totals[column.TIME], totals[column.DEMAND] = block.span, demand
        totals[column.SOLD] = demand - owed + owed_before
        totals[column.ORDERED] = demand + position_before - self._get(_FALL) - self._unseen
        totals[column.POSITION] = top * block.span - self._get(_FALLEN) - unseen_area
        totals[column.BACKLOG] = self._get(_ON_HAND) - net_area
        for index, row in _COPIED.items():
            totals[index] = self._get(row)
        self._tiles[:, _ORDERS:] = 0.0
        for row in (_FALL, _LATE_FALL):  # clear the rounding that has built up
            fall, steps = self._get(row), np.where(self._steps > 0, self._steps, 1.0)
            exact = np.round(fall / steps) * steps
            near = (self._steps > 0) & (np.abs(exact - fall) <= self._get(_TOLERANCE))
            self._set(row, np.where(near, exact, fall))
        return totals.T[: self._count]


_COPIED = {
    column.SHORT: _SHORT,
    column.ORDERS: _ORDERS,
    column.UNDERSHOOT: _UNDERSHOOT,
    column.DELIVERIES: _DELIVERIES,
    column.FAILED: _FAILED,
    column.ON_HAND: _ON_HAND,
    column.EMPTY: _EMPTY,
}
