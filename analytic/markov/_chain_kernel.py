"""Finds the states that a policy can reach, breadth first, and the moves between them.

A state is the system just before a period's demand: after its review and delivery. Its key holds
the environment, the time, the code of `Closing.failures`, the stock by age (the newest first, and
less any backlog) and the open orders (the oldest first). Quantities are whole numbers of ticks.
State 0 stands before time 0, and its one move is the first review.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from analytic.markov._model import Indices, Whole
from sim.model import Floats
from sim.native import FRAME, ask, batch_at, floats_at, kernel, order_at, step

TICKS = 2520 * 10**6  # in a step of demand: exact for decimals and for small fractions
MOST_TICKS = 10**8 * TICKS  # a sum of many such orders still fits 64 bits
ENVIRONMENT, TIME, CODE, STOCK = range(4)
# A state's expected totals at the next review. The last three are repeated for each supplier.
DELIVERIES, FAILED, UNDERSHOOT, BELOW, ABOVE, PLACED, BOUGHT, SPENT = range(8)
PER_SUPPLIER = 3
GOING, RULE_FAILED, RULE_WAVERED, OVERFLOWED = range(4)
_SLACK = 1e-9  # of a supplier's multiple or discount quantity: so much is rounding

_COUNTS = "ages expires lifo lost lag horizon floor ceiling highest found done status asks"
_AMOUNTS = "period per_unit reorder_point shift"
WALK = np.dtype(
    FRAME + [(name, "i8") for name in _COUNTS.split()] + [(name, "f8") for name in _AMOUNTS.split()]
)
SLOT = np.dtype([("supplier", "i8"), ("age", "i8"), ("onward", "i8")])  # onward -1: delivered
TERMS = np.dtype(
    [("entry", "i8"), ("minimum", "f8"), ("multiple", "f8"), ("largest", "f8"), ("first", "f8")]
)
CONDITIONS = np.dtype([(name, "i8") for name in ("phase", "law", "regime", "down", "ordering")])


class Dynamics(NamedTuple):
    conditions: Any  # in each state of the environment
    starts: Whole  # of each environment's moves
    targets: Whole
    chances: Floats
    masses: Floats  # by law and demand
    at_least: Floats
    failures: Floats
    slots: Any
    terms: Any
    prices: Floats  # by supplier: rows of a least quantity and its unit cost


class Reached(NamedTuple):
    keys: Whole
    totals: Floats
    buckets: Indices  # a hash table of the states' numbers
    starts: Indices
    targets: Indices
    chances: Floats


@step
def _bucket(keys: Whole, buckets: Indices, row: int) -> int:
    """The bucket that holds the key in ``row``, or the empty one where it belongs."""
    mixed = np.uint64(0)
    for place in range(keys.shape[1]):
        mixed = (mixed ^ np.uint64(keys[row, place])) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    bucket = int(np.int64(mixed >> np.uint64(1))) & (len(buckets) - 1)
    while buckets[bucket] >= 0:
        other, differences = buckets[bucket], 0
        for place in range(keys.shape[1]):
            differences |= keys[other, place] ^ keys[row, place]
        if not differences:
            break
        bucket = (bucket + 1) & (len(buckets) - 1)
    return bucket


@kernel
def rehash(keys: Whole, buckets: Indices, count: int) -> None:
    for row in range(1, count):
        buckets[_bucket(keys, buckets, row)] = row


@step
def _meet_demand(walk: Any, stock: Whole, wanted: int) -> None:
    """Serve ``wanted`` from the stock, and let the rest grow a period older."""
    for turn in range(walk.ages):
        age = turn if walk.lifo else walk.ages - 1 - turn
        taken = min(max(stock[age], 0), wanted)
        stock[age] -= taken
        wanted -= taken
    if not walk.lost:
        stock[0] -= wanted
    if walk.expires:
        for age in range(walk.ages - 1, 0, -1):
            stock[age] = max(stock[age - 1], 0)
        stock[0] = min(stock[0], 0)


@step
def _cut(walk: Any, stock: Whole) -> int:
    """Bring net stock within its limits, by whole steps so that its closed class stays the same."""
    if stock[0] < walk.floor:
        stock[0] += (walk.floor - stock[0] + TICKS - 1) // TICKS * TICKS
        return BELOW
    if stock[0] > walk.ceiling:
        walk.highest = max(walk.highest, stock[0])
        stock[0] -= (stock[0] - walk.ceiling + TICKS - 1) // TICKS * TICKS
        return ABOVE
    return -1


@step
def _show_stock(walk: Any, stock: Whole, on_order: int) -> int:
    net, walk.last_batch = 0, 0
    for age in range(walk.ages - 1, -1, -1):
        net += stock[age]
        if stock[age] > 0:
            batch = batch_at(walk.batches, walk.last_batch)
            batch.placed, batch.quantity = walk.now - age * walk.period, stock[age] / walk.per_unit
            walk.last_batch += 1
    walk.net, walk.position = net / walk.per_unit, (net + on_order) / walk.per_unit
    return net


@step
def _decide(walk: Any, terms: Any) -> None:
    """Ask the rule. One that is not trusted is asked at another time too, and must agree."""
    quantities = floats_at(walk.quantities)
    for again in range(walk.asks):
        walk.start = walk.shift if again else 0.0
        if ask(walk):
            walk.status = RULE_FAILED
            return
        for supplier in range(walk.suppliers):
            if again and abs(quantities[supplier] - terms[supplier].first) * walk.per_unit > 1:
                walk.status = RULE_WAVERED
            terms[supplier].first = quantities[supplier]


@step
def _accepted(terms: Any, quantity: float) -> float:
    quantity = max(quantity, terms.minimum)
    if terms.multiple:
        quantity = max(np.ceil(quantity / terms.multiple - _SLACK), 1.0) * terms.multiple
    return float(min(quantity, terms.largest))


@kernel
def explore(walks: Any, dynamics: Dynamics, found: Reached, most_moves: int, budget: int) -> None:
    """Work through the states found, until ``budget`` moves are made or an array is nearly full.

    A state has at most ``most_moves`` moves.
    """
    walk, (keys, totals, buckets, starts, targets, chances) = walks[0], found
    conditions, next_starts, next_states, next_chances, masses, at_least, failures = dynamics[:7]
    slots, terms, prices = dynamics[7:]
    pipeline = STOCK + walk.ages
    stock, onward = np.zeros(walk.ages, np.int64), np.zeros(len(slots), np.int64)
    move = starts[walk.done]
    last_move = min(move + budget, len(targets) - most_moves)
    while walk.done < walk.found <= len(keys) - most_moves - 1 and move <= last_move:
        state = walk.done
        here, time = keys[state, ENVIRONMENT], keys[state, TIME] + (walk.horizon > 0)
        law, first, last = conditions[here].law, next_starts[here], next_starts[here + 1]
        if not state:
            first, last, time = 0, 1, 0
        elif walk.horizon and time == walk.horizon:
            last = first
        phase = conditions[next_states[first]].phase if state else 0
        walk.now = (time if walk.horizon else phase) * walk.period
        on_hand = on_order = due = walk.last_order = 0
        for age in range(walk.ages):
            on_hand += max(keys[state, STOCK + age], 0)
        onward[:] = 0
        for slot in range(len(slots)):
            quantity = keys[state, pipeline + slot]
            if quantity:
                order = order_at(walk.orders, walk.last_order)
                order.placed = walk.now - slots[slot].age * walk.period
                order.quantity, order.supplier = quantity / walk.per_unit, slots[slot].supplier
                walk.last_order += 1
                on_order += quantity
                if slots[slot].onward < 0:
                    due += quantity
                else:
                    onward[slots[slot].onward] = quantity
        # Every demand up to what is about to expire leads to the same state.
        doomed = keys[state, pipeline - 1] if walk.expires and not walk.lifo else 0
        chance = 0.0
        for demand in range(masses.shape[1] if state else 1):
            wanted = demand * TICKS
            lumped = walk.lost and wanted > on_hand
            chance += 1.0 if not state else (at_least if lumped else masses)[law, demand]
            same = state and wanted + TICKS <= doomed and demand + 1 < masses.shape[1]
            if chance and not same and first < last:
                for age in range(walk.ages):
                    stock[age] = keys[state, STOCK + age]
                code = keys[state, CODE]
                if state:
                    _meet_demand(walk, stock, wanted)
                    if code < walk.lag or (code == walk.lag and wanted > on_hand * (not walk.lag)):
                        code += 1
                    side = _cut(walk, stock)
                    if side >= 0:
                        totals[state, side] += chance
                net = _show_stock(walk, stock, on_order)
                for way in range(first, last):
                    there = next_states[way] if state else 0
                    weight = chance * next_chances[way] if state else 1.0
                    row, arriving, position = walk.found, due, walk.position
                    for slot in range(len(slots)):
                        keys[row, pipeline + slot] = onward[slot]
                    if conditions[there].ordering:
                        walk.regime, walk.down = conditions[there].regime, conditions[there].down
                        _decide(walk, terms)
                        if walk.status:
                            return
                    for supplier in range(walk.suppliers * conditions[there].ordering):
                        asked = terms[supplier].first
                        if asked * walk.per_unit < 0.5 or walk.down >> supplier & 1:
                            continue
                        amount = _accepted(terms[supplier], asked)
                        if amount * walk.per_unit > MOST_TICKS:
                            walk.status = OVERFLOWED
                            return
                        price = 0.0
                        for tier in range(prices.shape[1]):
                            if amount >= prices[supplier, tier, 0] * (1 - _SLACK):
                                price = prices[supplier, tier, 1]
                        totals[state, PLACED + PER_SUPPLIER * supplier] += weight
                        totals[state, BOUGHT + PER_SUPPLIER * supplier] += weight * amount
                        totals[state, SPENT + PER_SUPPLIER * supplier] += weight * amount * price
                        totals[state, UNDERSHOOT] += weight * (walk.reorder_point - position)
                        position += amount
                        quantity = math.floor(amount * walk.per_unit + 0.5)
                        if terms[supplier].entry < 0:
                            arriving += quantity
                        else:
                            keys[row, pipeline + terms[supplier].entry] = quantity
                    if arriving:
                        level = min(max(net // TICKS + 1, 0), failures.shape[2] - 1)
                        totals[state, DELIVERIES] += weight
                        totals[state, FAILED] += weight * failures[there, code, level]
                    keys[row, ENVIRONMENT], keys[row, TIME] = there, time
                    keys[row, CODE] = 0 if arriving else code
                    for age in range(walk.ages):
                        keys[row, STOCK + age] = stock[age]
                    keys[row, STOCK] += arriving
                    bucket = _bucket(keys, buckets, row)
                    if buckets[bucket] < 0:
                        buckets[bucket] = row
                        walk.found += 1
                    targets[move], chances[move] = buckets[bucket], weight
                    move += 1
                chance = 0.0
            if lumped:
                break
        walk.done += 1
        starts[walk.done] = move
