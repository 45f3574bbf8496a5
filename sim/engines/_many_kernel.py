"""The kernels for many policies. Each loop over a tile's lanes compiles to vector instructions."""

import math

import numpy as np

from sim._jit import fused_kernel, inlined, kernel
from sim.engines._rules import DELIVERY, REVIEW
from sim.model import Floats

# A tile holds this many policies. Fixed offsets let the compiler see that its rows never overlap.
LANES = 64
(
    TOP,
    SPAN,
    PER_BATCH,
    TRIGGER,
    TOLERANCE,
    DEFICIT,
    LATE_DEFICIT,
    DIRTY,
    ORDERS,
    UNDERSHOOT,
    DEFICIT_AREA,
    LATE_DEFICIT_AREA,
    ON_HAND,
    EMPTY,
    SHORT,
    DELIVERIES,
    FAILED,
    LATE_UNDERSHOOT,
) = range(0, 18 * LANES, LANES)
ROWS = 18
Lane = tuple[float, ...]
Flag = bool | None  # None for no: a type of its own, so each case is compiled without the other


@kernel
def periodic_chances(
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
def interleave(
    times: Floats,
    sizes: Floats,
    dues: Floats,
    amounts: Floats,
    exposed: float,
    instant: float,
    span: float,
    limit: float,
    at_once: bool,
) -> tuple[Floats, int, float, float]:
    """Demands and delayed reviews in order; the count of those reviews, the time after the last,
    and the integral of the demand not yet covered.

    A step is the time since the last, the demand not yet covered by then, its amount, and for a
    review the time since the one before, else -1. Empty demands close the block and even the count.
    """
    late = 0
    while late < len(dues) and dues[late] + DELIVERY * instant < limit:
        late += 1
    steps = np.empty(((len(times) + late) // 2 * 2 + 2, 4))
    now = reviewed = area = 0.0
    i = j = 0
    for k in range(len(times) + late):
        demand = j == late or (i < len(times) and times[i] <= dues[j] + DELIVERY * instant)
        if at_once and j < late and len(dues) - j > len(times) - i:
            demand = False  # with no lead time, a delivery beats even the nearest next demand
        time, amount = (times[i], sizes[i]) if demand else (dues[j], amounts[j])
        time = max(time, now)
        steps[k, 0], steps[k, 1] = time - now, exposed
        steps[k, 2], steps[k, 3] = amount, -1.0 if demand else time - reviewed
        area += (time - now) * exposed
        now, reviewed = time, reviewed if demand else time
        exposed += amount if demand else -amount
        i += demand
        j += not demand
    for k in range(len(times) + late, len(steps)):
        steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3] = 0.0, exposed, 0.0, -1.0
    steps[-1, 0] = rest = max(span - now, 0.0)
    return steps, late, now + rest - reviewed, area + rest * exposed


@inlined
def _left(deficit: float, policy: Lane, batched: Flag) -> float:
    """The deficit just after an order."""
    if batched is None:
        return 0.0
    _, span, per_batch, _, tolerance = policy
    return float(deficit - max(np.floor((deficit + tolerance) * per_batch), 1.0) * span)


@inlined
def _policy(tile: Floats, lane: int) -> Lane:
    return (
        tile[TOP + lane],
        tile[SPAN + lane],
        tile[PER_BATCH + lane],
        tile[TRIGGER + lane],
        tile[TOLERANCE + lane],
    )


@inlined
def _row(steps: Floats, k: int) -> Lane:
    return steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]


@inlined
def _review(books: Lane, elapsed: float, amount: float, policy: Lane, batched: Flag) -> Lane:
    deficit, deficit_area, orders, undershoot = books
    deficit_area += deficit * elapsed
    deficit += amount
    due = deficit >= policy[3]
    undershoot += deficit - policy[1] if due else 0.0
    left = _left(deficit, policy, batched)
    return left if due else deficit, deficit_area, orders + (1.0 if due else 0.0), undershoot


@fused_kernel
def place_orders(tile: Floats, times: Floats, amounts: Floats, span: float, batched: Flag) -> None:
    """Follow the position through each review, which finds ``amounts`` more demand."""
    # Four at a time. Padding is harmless: a second review at one instant finds nothing to order.
    waits, found, now = np.zeros(len(times) + 3), np.zeros(len(times) + 3), 0.0
    for k in range(len(times)):
        waits[k], found[k], now = times[k] - now, amounts[k], times[k]
    for k in range(0, len(times), 4):
        a, b, c, d = waits[k], waits[k + 1], waits[k + 2], waits[k + 3]
        w, x, y, z = found[k], found[k + 1], found[k + 2], found[k + 3]
        for lane in range(LANES):
            policy = _policy(tile, lane)
            after: Lane = (
                tile[DEFICIT + lane],
                tile[DEFICIT_AREA + lane],
                tile[ORDERS + lane],
                tile[UNDERSHOOT + lane],
            )
            after = _review(_review(after, a, w, policy, batched), b, x, policy, batched)
            after = _review(_review(after, c, y, policy, batched), d, z, policy, batched)
            tile[DEFICIT + lane], tile[DEFICIT_AREA + lane] = after[0], after[1]
            tile[ORDERS + lane], tile[UNDERSHOOT + lane] = after[2], after[3]
    for lane in range(LANES):
        tile[DEFICIT_AREA + lane] += tile[DEFICIT + lane] * (span - now)


@fused_kernel
def _meet(books: Lane, step: Lane, policy: Lane, batched: Flag, review: Flag) -> Lane:
    deficit, dirty, deficit_area, on_hand, empty, short, deliveries, failed, undershoot = books
    elapsed, exposed, amount, since = step
    top, span, _, trigger, tolerance = policy
    net = top - exposed - deficit
    stocked = net > tolerance
    stock = net if stocked else 0.0
    on_hand += stock * elapsed
    empty += 0.0 if stocked else elapsed
    if review is None:
        missed = amount - stock > (tolerance if stocked else 0.0)
        short += amount - stock if missed else 0.0
        dirty = 1.0 if missed else dirty
    else:
        deficit_area += deficit * since
        deficit += amount
        due = deficit >= trigger
        if batched is not None:  # or else it is what was ordered, less the spans
            undershoot += deficit - span if due else 0.0
        deliveries += 1.0 if due else 0.0
        failed += dirty if due else 0.0
        left = _left(deficit, policy, batched)
        deficit, dirty = left if due else deficit, 0.0 if due else dirty
    return deficit, dirty, deficit_area, on_hand, empty, short, deliveries, failed, undershoot


@inlined
def _two_steps(tile: Floats, a: Lane, b: Lane, batched: Flag, first: Flag, second: Flag) -> None:
    """Two steps between a load and a store, as memory would otherwise set the speed."""
    for lane in range(LANES):
        policy = _policy(tile, lane)
        books: Lane = (
            tile[LATE_DEFICIT + lane],
            tile[DIRTY + lane],
            tile[LATE_DEFICIT_AREA + lane],
            tile[ON_HAND + lane],
            tile[EMPTY + lane],
            tile[SHORT + lane],
            tile[DELIVERIES + lane],
            tile[FAILED + lane],
            tile[LATE_UNDERSHOOT + lane],
        )
        books = _meet(_meet(books, a, policy, batched, first), b, policy, batched, second)
        tile[LATE_DEFICIT + lane], tile[DIRTY + lane] = books[0], books[1]
        tile[LATE_DEFICIT_AREA + lane], tile[ON_HAND + lane] = books[2], books[3]
        tile[EMPTY + lane], tile[SHORT + lane] = books[4], books[5]
        tile[DELIVERIES + lane], tile[FAILED + lane] = books[6], books[7]
        tile[LATE_UNDERSHOOT + lane] = books[8]


@fused_kernel
def serve(tile: Floats, steps: Floats, batched: Flag) -> None:
    """Follow net stock through the steps of ``interleave``."""
    for k in range(0, len(steps), 2):
        a, b = _row(steps, k), _row(steps, k + 1)
        if a[3] >= 0 and b[3] >= 0:
            _two_steps(tile, a, b, batched, True, True)
        elif a[3] >= 0:
            _two_steps(tile, a, b, batched, True, None)
        elif b[3] >= 0:
            _two_steps(tile, a, b, batched, None, True)
        else:
            _two_steps(tile, a, b, batched, None, None)
