"""A quicker kernel for the commonest case: jumps, backorders, continuous review, one lead time.

There, orders do not depend on net stock. So one pass places a block's orders, and a second merges
demands with deliveries. Neither has a branch that chance decides, which is what slows the general
kernel: choices are made by multiplying with 0 or 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sim._jit import fused_step, lean_kernel
from sim.engines import _rules as column
from sim.engines._classic_kernel import DEFICIT, DIRTY, FIRST_REVIEW, HEAD, NET, TAIL
from sim.engines._rules import DELIVERY, REVIEW, Rules
from sim.model import Floats

_index = np.uint64  # spares each read the check for a negative index


@fused_step
def _place_orders(
    rules: Rules,
    instant: float,
    times: Floats,
    sizes: Floats,
    deficit: float,
    orders: Floats,
    deficits: Floats,
    totals: Floats,
) -> tuple[float, int]:
    """Write pairs of (due, with its rank added; quantity) into ``orders``.

    Returns the deficit, and the number placed.
    """
    placed, wait = 0, rules.lead_time + DELIVERY * instant
    demand = ordered = moment = excess = 0.0
    for event in range(len(times)):
        time, size = times[event], sizes[event]
        deficits[event] = deficit
        deficit += size
        due = deficit >= rules.trigger
        quantity, left = deficit, 0.0
        if rules.batched:
            quantity = max(np.floor((deficit + rules.tolerance) / rules.span), 1.0) * rules.span
            left = deficit - quantity
        orders[_index(2 * placed)], orders[_index(2 * placed + 1)] = time + wait, quantity
        placed += due
        quantity = quantity if due else 0.0
        excess += deficit - rules.span if due else 0.0
        deficit = left if due else deficit
        demand += size
        ordered += quantity
        moment += (quantity - size) * time
    totals[column.DEMAND] += demand
    totals[column.ORDERS] += placed
    totals[column.ORDERED] += ordered
    totals[column.UNDERSHOOT] += excess
    totals[column.POSITION] -= moment  # by parts: the rest is the last deficit times the span
    return deficit, placed


@lean_kernel
def run_jumps(
    rules: Rules,
    times: Floats,
    sizes: Floats,
    span: float,
    limit: float,
    instant: float,
    pipeline: Floats,
    deficits: Floats,
    state: Floats,
    cursors: NDArray[np.int64],
    totals: Floats,
) -> None:
    """As ``run_block``, given room in ``pipeline`` for two more orders than there are demands."""
    deficit, tail, count = state[DEFICIT], cursors[TAIL], len(times)
    orders = pipeline.reshape(-1)
    if state[FIRST_REVIEW] == 0 and not (count and times[0] <= REVIEW * instant):
        zero = totals[column.WASTE : column.WASTE + 1]  # a demand of nothing, at time 0
        deficit, tail = _place_orders(rules, instant, zero, zero, deficit, orders, deficits, totals)
    later = orders[2 * tail :]
    deficit, placed = _place_orders(rules, instant, times, sizes, deficit, later, deficits, totals)
    tail += placed
    orders[2 * tail], orders[2 * tail + 1] = math.inf, 0.0
    # Times sort as their bits do, and each step waits for this comparison, so make it in integers.
    time_bits, order_bits = times.view(np.int64), orders.view(np.int64)

    net, dirty, tolerance = state[NET], state[DIRTY], rules.tolerance
    owed_before = max(-net, 0.0)
    now = on_hand = net_area = empty = short = failed = 0.0
    event = head = 0
    while True:
        due = orders[_index(2 * head)]
        if event < count:
            time, size = times[_index(event)], sizes[_index(event)]
            is_demand = time_bits[_index(event)] <= order_bits[_index(2 * head)]
        elif due < limit:
            time, size, is_demand = due, 0.0, False
        else:
            break
        demanded, time = 1.0 * is_demand, min(time, due - DELIVERY * instant)
        elapsed, now = time - now, time
        stocked = 1.0 if net > tolerance else 0.0
        stock = net * stocked
        on_hand += stock * elapsed
        net_area += net * elapsed
        empty += (1.0 - stocked) * elapsed
        size *= demanded
        missed = 1.0 if size - stock > tolerance * stocked else 0.0
        short += (size - stock) * missed
        failed += dirty * (1.0 - demanded)
        dirty = max(dirty * demanded, missed)
        net += orders[_index(2 * head + 1)] * (1.0 - demanded) - size
        event += is_demand
        head += not is_demand

    stock, elapsed = (net if net > tolerance else 0.0), span - now
    totals[column.ON_HAND] = on_hand + stock * elapsed
    totals[column.BACKLOG] = on_hand - net_area + (stock - net) * elapsed
    totals[column.EMPTY] = empty + (0.0 if stock else elapsed)
    totals[column.POSITION] -= deficit * span
    totals[column.SHORT], totals[column.DELIVERIES], totals[column.FAILED] = short, head, failed
    totals[column.SOLD] = totals[column.DEMAND] + owed_before - max(-net, 0.0)
    state[DEFICIT], state[DIRTY], state[FIRST_REVIEW] = deficit, dirty, math.inf
    cursors[HEAD], cursors[TAIL] = head, tail


@lean_kernel
def note_orders(
    rules: Rules, times: Floats, sizes: Floats, deficits: Floats, journal: Floats
) -> int:
    """Write the orders that demands called for into ``journal``. Returns their count."""
    count = 0
    for event in range(len(times)):
        journal[_index(count), column.NEXT] = event + 1
        count += deficits[event] + sizes[event] >= rules.trigger
    for row in range(count):
        at = _index(int(journal[row, column.NEXT]) - 1)
        quantity = deficit = deficits[at] + sizes[at]
        if rules.batched:
            quantity = max(np.floor((deficit + rules.tolerance) / rules.span), 1.0) * rules.span
        journal[row, column.AT] = times[at]
        journal[row, column.FRESH], journal[row, column.FOUND] = 1.0, deficit
        journal[row, column.QUANTITY], journal[row, column.WAIT] = quantity, rules.lead_time
    return count
