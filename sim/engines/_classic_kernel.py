"""The stock logic of classic systems, in one loop that also keeps what the controls need."""

import math

import numpy as np
from numpy.typing import NDArray

from sim._jit import brief_kernel, inner_kernel, lean_kernel
from sim.engines import _rules as note
from sim.engines._rules import (
    BACKLOG,
    COLUMNS,
    DELIVERIES,
    DELIVERY,
    DEMAND,
    EMPTY,
    EXPIRY,
    FAILED,
    LATER,
    ON_HAND,
    ORDERED,
    ORDERS,
    POSITION,
    REVIEW,
    SHORT,
    SOLD,
    SWITCH,
    UNDERSHOOT,
    WASTE,
    Rules,
)
from sim.model import Floats

# Slots of the state, and of the cursors, which let a block be resumed.
NOW, NET, DEFICIT, DRIFT, BARRED, DIRTY, FIRST_REVIEW, LAST_DUE, SHELVED, URGENT = range(10)
EVENT, CHANGE, NOTED, REVIEWS, LEAD, HEAD, TAIL, OLDEST, NEWEST = range(9)
_END = 5


@inner_kernel
def _push(heap: Floats, count: int, due: float, quantity: float) -> None:
    child = count
    while child and heap[(child - 1) // 2, 0] > due:
        parent = (child - 1) // 2
        heap[child, 0], heap[child, 1] = heap[parent, 0], heap[parent, 1]
        child = parent
    heap[child, 0], heap[child, 1] = due, quantity


@inner_kernel
def _pop(heap: Floats, count: int) -> None:
    """Drop the root, which leaves ``count`` rows."""
    parent, child = 0, 1
    while child < count:
        child += child + 1 < count and heap[child + 1, 0] < heap[child, 0]
        if heap[count, 0] <= heap[child, 0]:
            break
        heap[parent, 0], heap[parent, 1] = heap[child, 0], heap[child, 1]
        parent, child = child, 2 * child + 1
    heap[parent, 0], heap[parent, 1] = heap[count, 0], heap[count, 1]


@inner_kernel
def _spread(levels: Floats, totals: Floats, high: float, low: float, time: float) -> None:
    """Share ``time`` among the bins through which net stock falls evenly from high to low."""
    first, last = 0, len(levels)
    while first < last:
        middle = (first + last) // 2
        if levels[middle] < low:
            first = middle + 1
        else:
            last = middle
    counted = 0.0
    for index in range(first, len(levels)):
        below = time if levels[index] >= high else time * (levels[index] - low) / (high - low)
        totals[COLUMNS + index] += below - counted
        counted = below
        if levels[index] >= high:
            break


@lean_kernel
def run_block(
    rules: Rules,
    times: Floats,
    sizes: Floats,
    switches: Floats,
    span: float,
    limit: float,
    instant: float,
    leads: Floats,
    levels: Floats,
    pipeline: Floats,
    shelf: Floats,
    deficits: Floats,
    journal: Floats,
    state: Floats,
    cursors: NDArray[np.int64],
    totals: Floats,
) -> bool:
    """Run to the block's end, or return False for want of lead times or room in a queue.

    Rows of ``pipeline`` are open orders (due, quantity): a queue, or a heap if they overtake.
    Rows of ``shelf`` are deliveries (expiry, quantity). Issue is oldest first, so what is left of
    the oldest is the stock on hand less all later ones, and demands need not touch the shelf.
    ``deficits`` takes the one that each demand finds, and ``journal`` the orders, if it has rows.
    """
    now, net, deficit, drift = state[NOW], state[NET], state[DEFICIT], state[DRIFT]
    barred, dirty, urgent = state[BARRED] > 0, state[DIRTY] > 0, state[URGENT] > 0
    last_due, shelved = state[LAST_DUE], state[SHELVED]
    event, change, reviews, lead = cursors[EVENT], cursors[CHANGE], cursors[REVIEWS], cursors[LEAD]
    head, tail, oldest, newest = cursors[HEAD], cursors[TAIL], cursors[OLDEST], cursors[NEWEST]
    periodic, perishable = rules.period < math.inf, rules.shelf_life < math.inf
    tolerance, drawn = rules.tolerance, rules.lead_time < 0
    review_at = state[FIRST_REVIEW] + (reviews * rules.period if periodic else 0.0)
    expiry_at = shelf[oldest, 0] if oldest < newest else math.inf
    switch_at = switches[0, change] if change < switches.shape[1] else math.inf
    on_hand = backlog = deficit_area = empty = demand = short = filled = 0.0
    finished, noted = False, cursors[NOTED]

    while not finished:
        if tail == len(pipeline) or newest == len(shelf) or (drawn and lead == len(leads)):
            break
        if 0 < noted == len(journal):
            break

        # The next event that is not a demand.
        kind, time, key = _END, span, limit
        if expiry_at + EXPIRY * instant < key:
            kind, time, key = EXPIRY, expiry_at, expiry_at + EXPIRY * instant
        if switch_at + SWITCH * instant < key:
            kind, time, key = SWITCH, switch_at, switch_at + SWITCH * instant
        if review_at + REVIEW * instant < key:
            kind, time, key = REVIEW, review_at, review_at + REVIEW * instant
        arrival = pipeline[head, 0] if head < tail else math.inf
        if urgent:
            kind, time, key = DELIVERY, now, -math.inf
        elif arrival + DELIVERY * instant < key:
            kind, time, key = DELIVERY, arrival, arrival + DELIVERY * instant

        # Most demands before it neither empty the shelf nor call for an order. Skim those.
        ceiling = math.inf if periodic or barred else rules.trigger
        while event < len(times) and times[np.uint64(event)] <= key and not len(levels):
            elapsed = max(times[np.uint64(event)] - now, 0.0)
            drained = drift * elapsed
            taken = drained + sizes[np.uint64(event)]
            if deficit + taken >= ceiling:
                break
            if net - taken > tolerance:
                on_hand += (net - drained / 2) * elapsed
            elif net <= tolerance and taken > drained and not rules.lost:
                backlog += (drained / 2 - net) * elapsed
                empty += elapsed
                short += taken
                dirty = True
            else:
                break
            deficit_area += (deficit + drained / 2) * elapsed
            deficits[np.uint64(event)] = deficit + drained
            demand += taken
            net -= taken
            deficit += taken
            now = max(times[np.uint64(event)], now)
            event += 1

        crossing = False
        if drift > 0 and not (periodic or barred):
            room = max(rules.span - deficit, 0.0)
            reached = now + room / drift
            if reached + REVIEW * instant < key and (not rules.lost or room <= net + tolerance):
                kind, time, key, crossing = REVIEW, reached, reached + REVIEW * instant, True
        if event < len(times) and times[event] <= key:
            kind, time = 0, times[event]

        # The stretch of time up to it.
        elapsed = max(time - now, 0.0)
        if kind == EXPIRY and elapsed <= instant:
            elapsed = 0.0
        now = time if kind == SWITCH else now + elapsed
        stock = net if net > tolerance else 0.0
        if drift > 0:
            wanted = drift * elapsed
            lasts = min(elapsed, stock / drift)
            unmet = wanted - stock
            if unmet > tolerance or (stock == 0 and elapsed > LATER * instant):
                short += unmet
                dirty = True
            else:
                lasts = elapsed if stock > 0 else 0.0
            taken = min(wanted, stock) if rules.lost else wanted
            falling = lasts if rules.lost else elapsed
            demand += wanted
            on_hand += (stock - drift * lasts / 2) * lasts
            dry = elapsed - lasts
            empty += dry
            if not rules.lost:
                backlog += (stock - net + drift * dry / 2) * dry
            deficit_area += deficit * elapsed + taken * (elapsed - falling / 2)
            if len(levels):
                _spread(levels, totals, net, net - taken, falling)
                _spread(levels, totals, net - taken, net - taken, elapsed - falling)
            net -= taken
            deficit += taken
            stock = net if net > tolerance else 0.0
        else:
            on_hand += stock * elapsed
            backlog += (stock - net) * elapsed
            empty += 0.0 if stock > 0 else elapsed
            deficit_area += deficit * elapsed
            if len(levels):
                _spread(levels, totals, net, net, elapsed)

        # The event.
        review = not periodic
        if kind == 0:
            size, deficits[event] = sizes[event], deficit
            event += 1
            unmet = size - stock
            missed = unmet > (tolerance if stock > 0 else 0.0)
            short += unmet if missed else 0.0
            dirty |= missed
            demand += size
            taken = min(size, stock) if rules.lost else size
            net -= taken
            deficit += taken
        elif kind == DELIVERY:
            quantity = 0.0
            while True:
                quantity += pipeline[head, 1]
                if rules.overtaking:
                    tail -= 1
                    _pop(pipeline, tail)
                else:
                    head += 1
                if not (drawn and head < tail and pipeline[head, 0] <= time + instant):
                    break
            filled += min(quantity, stock - net)
            net += quantity
            totals[DELIVERIES] += 1
            totals[FAILED] += dirty
            dirty = urgent = review = False
            if perishable:
                shelf[newest, 0], shelf[newest, 1] = now + rules.shelf_life, quantity
                newest += 1
                shelved += quantity
                expiry_at = shelf[oldest, 0]
        elif kind == REVIEW:
            review = True
            if periodic:
                reviews += 1
                review_at = state[FIRST_REVIEW] + reviews * rules.period
            elif crossing:  # whatever rounding has made of it
                deficit = max(deficit, rules.span)
        elif kind == SWITCH:
            drift, barred = switches[1, change], switches[2, change] > 0
            change += 1
            switch_at = switches[0, change] if change < switches.shape[1] else math.inf
        elif kind == EXPIRY:
            shelved = shelved - shelf[oldest, 1] if oldest + 1 < newest else 0.0
            oldest += 1
            expiry_at = shelf[oldest, 0] if oldest < newest else math.inf
            if stock - shelved > tolerance:
                totals[WASTE] += stock - shelved
                deficit += stock - shelved
                net = shelved
        else:
            finished, review = True, False

        # The review, once this instant's expiries and regime changes are through.
        if review and (kind == REVIEW or min(expiry_at, switch_at) > now + instant):
            if not periodic:
                review_at = math.inf
            found, quantity, due, delay, behind = deficit, 0.0, now, 0.0, max(last_due - now, 0.0)
            if deficit >= rules.trigger and not barred:
                quantity = deficit
                if rules.batched:
                    quantity = max(np.floor((deficit + tolerance) / rules.span), 1.0) * rules.span
                totals[ORDERS] += 1
                totals[ORDERED] += quantity
                totals[UNDERSHOOT] += deficit - rules.span
                deficit -= quantity
                delay = leads[lead] if drawn else rules.lead_time
                due = now + delay
                lead += drawn
                if rules.overtaking:
                    _push(pipeline, tail, due, quantity)
                    behind = 0.0
                else:
                    due = last_due = max(due, last_due)
                    pipeline[tail, 0], pipeline[tail, 1] = due, quantity
                tail += 1
                urgent = due <= now
            if len(journal) and (quantity or periodic):
                journal[noted, note.AT], journal[noted, note.NEXT] = now, event
                journal[noted, note.FRESH], journal[noted, note.FOUND] = kind == 0, found
                journal[noted, note.QUANTITY], journal[noted, note.WAIT] = quantity, due - now
                journal[noted, note.LEAD], journal[noted, note.BEHIND] = delay, behind
                noted += 1

    state[NOW], state[NET], state[DEFICIT], state[DRIFT] = now, net, deficit, drift
    state[BARRED], state[DIRTY], state[URGENT] = barred, dirty, urgent
    state[LAST_DUE], state[SHELVED] = last_due, shelved
    if finished or not periodic:
        state[FIRST_REVIEW], reviews = review_at, np.int64(0)
    cursors[EVENT], cursors[CHANGE], cursors[REVIEWS], cursors[LEAD] = event, change, reviews, lead
    cursors[HEAD], cursors[TAIL], cursors[OLDEST], cursors[NEWEST] = head, tail, oldest, newest
    cursors[NOTED] = noted
    totals[DEMAND] += demand
    totals[SHORT] += short
    totals[SOLD] += demand - short + filled
    totals[ON_HAND] += on_hand
    totals[BACKLOG] += backlog
    totals[POSITION] -= deficit_area
    totals[EMPTY] += empty
    return finished


@brief_kernel
def rebase_queue(queue: Floats, first: int, last: int, span: float) -> float:
    """Move rows first to last to the front and onto the next clock. Returns their quantity."""
    quantity = 0.0
    for row in range(last - first):
        queue[row, 0], queue[row, 1] = queue[first + row, 0] - span, queue[first + row, 1]
        quantity += queue[row, 1]
    return quantity
