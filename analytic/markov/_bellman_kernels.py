"""One step of dynamic programming in stages: demand and the slowest order, then each other order.

No transition matrix is held. A stock's outcomes are found by taking one unit after another, and
are shared by all its pipelines and orders. Each kernel takes the stocks from ``first`` to ``last``,
and fills ``chosen`` unless that is empty. A larger order must win by ``margin``.
"""

from typing import NamedTuple

import numpy as np

from analytic.markov._model import Indices, Whole
from analytic.markov._space import Layout
from sim.model import Floats
from sim.native import kernel, step, summing_kernel

_BLOCK = 512  # pipelines taken together, so that their values stay in the cache
_at = np.uint64  # an index that cannot be negative lets a loop be vectorised


class Period(NamedTuple):
    masses: Floats  # of its demand
    at_least: Floats
    closing: Floats  # its expected cost, by stock
    later: Floats  # the expected value of each state at the next review
    discount: float


class Outcomes(NamedTuple):
    stocks: Whole
    chances: Floats


@step
def _outcomes(layout: Layout, masses: Floats, at_least: Floats, stock: int, out: Outcomes) -> int:
    """List the aged stocks that demand can leave. Returns how many."""
    less, aged, stocks, chances, count = layout.less, layout.aged, out.stocks, out.chances, 0
    for demand in range(len(masses)):
        lowest = less[stock] == stock
        chance = at_least[demand] if lowest else masses[demand]
        if count and stocks[count - 1] == aged[stock]:
            chances[count - 1] += chance
        elif chance:
            stocks[count], chances[count] = aged[stock], chance
            count += 1
        if lowest:
            break
        stock = less[stock]
    return count


@summing_kernel
def order_for_next_period(
    layout: Layout, period: Period, charges: Floats,
    values: Floats, chosen: Indices, margin: float, first: int, last: int,
) -> None:  # fmt: skip
    """Demand, and an order that arrives at the next review. There is no pipeline."""
    masses, at_least, closing, later, discount = period
    outcomes = Outcomes(np.empty(len(masses), np.int64), np.empty(len(masses)))
    sums = np.empty(len(charges))
    for stock in range(first, last):
        orders = min(len(charges), layout.room[stock] + 1)
        for order in range(orders):
            sums[order] = charges[order]
        for each in range(_outcomes(layout, masses, at_least, stock, outcomes)):
            left, chance = _at(outcomes.stocks[each]), discount * outcomes.chances[each]
            for place in range(_at(orders)):
                sums[place] += chance * later[left + place]
        best = 0
        for order in range(1, orders):
            if sums[order] < sums[best] - margin:
                best = order
        values[stock] = closing[stock] + sums[best]
        if len(chosen):
            chosen[stock] = best


@summing_kernel
def order_into_pipeline(
    layout: Layout, period: Period, charges: Floats, arrivals: Indices, earlier: Indices,
    values: Floats, chosen: Indices, margin: float, first: int, last: int,
) -> None:  # fmt: skip
    """Demand, and the order that ends the next review's pipeline, by which ``charges`` go."""
    masses, at_least, closing, later, discount = period
    offsets, fitting, sums = layout.offsets, layout.fitting, np.empty(_BLOCK)
    outcomes = Outcomes(np.empty(len(masses), np.int64), np.empty(len(masses)))
    stocks, chances = outcomes
    for stock in range(first, last):
        count, room = _outcomes(layout, masses, at_least, stock, outcomes), layout.room[stock]
        own = _at(offsets[stock])
        values[offsets[stock] : offsets[stock + 1]] = np.inf
        for block in range(0, fitting[room], _BLOCK):
            for number, arrival in enumerate(arrivals):
                if arrival > room or fitting[room - arrival] <= block:
                    break
                size, start = _at(min(fitting[room - arrival] - block, _BLOCK)), _at(block)
                for place in range(size):
                    sums[place] = closing[stock] + charges[start + place]
                for each in range(0, count, 2):  # in pairs, which halves the stores
                    mate = min(each + 1, count - 1)
                    one = _at(offsets[stocks[each] + arrival]) + start
                    two = _at(offsets[stocks[mate] + arrival]) + start
                    p, q = discount * chances[each], discount * chances[mate] * (mate > each)
                    for place in range(size):
                        sums[place] += p * later[one + place] + q * later[two + place]
                if not len(chosen):
                    for place in range(size):
                        state = own + np.uint32(earlier[number, start + place])
                        values[state] = min(values[state], sums[place])
                    continue
                for place in range(size):
                    state = own + np.uint32(earlier[number, start + place])
                    if sums[place] < values[state] - margin:
                        values[state], chosen[state] = sums[place], start + place


@kernel
def order_at_once(
    layout: Layout, after: Floats, charges: Floats,
    values: Floats, chosen: Indices, margin: float, first: int, last: int,
) -> None:  # fmt: skip
    """An order that joins the stock. ``after`` has the values once it is placed."""
    offsets = layout.offsets
    for stock in range(first, last):
        most = min(len(charges) - 1, layout.shelf[stock])
        for pipeline in range(offsets[stock + 1] - offsets[stock]):
            state = _at(offsets[stock] + pipeline)
            least, best = after[state], 0
            for order in range(1, most + 1):
                reached = offsets[_at(stock + order)] + pipeline
                if reached >= offsets[_at(stock + order + 1)]:
                    break
                value = charges[_at(order)] + after[_at(reached)]
                if value < least - margin:
                    least, best = value, order
            values[state] = least
            if len(chosen):
                chosen[state] = best


@kernel
def order_any_amount(
    layout: Layout, values: Floats, first_unit: float, each_unit: float,
    chosen: Indices, margin: float,
) -> None:  # fmt: skip
    """`order_at_once` in place, for a lasting stock and one price: a running minimum."""
    offsets = layout.offsets
    onward, amounts = np.full(offsets[1], np.inf), np.zeros(offsets[1], np.int32)
    for stock in range(len(offsets) - 2, -1, -1):
        own = _at(offsets[stock])
        for pipeline in range(_at(offsets[stock + 1] - offsets[stock])):
            kept, ordered = values[own + pipeline], first_unit + onward[pipeline]
            orders = ordered < kept - margin
            values[own + pipeline] = ordered if orders else kept
            if len(chosen):
                chosen[own + pipeline] = amounts[pipeline] * orders
            further = each_unit + onward[pipeline] < kept - margin
            onward[pipeline] = each_unit + onward[pipeline] if further else kept
            amounts[pipeline] = amounts[pipeline] * further + 1


@kernel
def order_midway(
    layout: Layout, after: Floats, charges: Floats, more: Indices, stride: int,
    values: Floats, chosen: Indices, margin: float, first: int, last: int,
) -> None:  # fmt: skip
    """An order that joins those on their way. What is chosen is the pipeline that it makes."""
    for stock in range(first, last):
        own, count = layout.offsets[stock], layout.offsets[stock + 1] - layout.offsets[stock]
        for pipeline in range(count):
            least, best, reached = after[own + pipeline], pipeline, pipeline
            for order in range(stride, len(charges), stride):
                reached = more[reached]
                if not 0 <= reached < count:
                    break
                value = charges[order] + after[own + reached]
                if value < least - margin:
                    least, best = value, reached
            values[own + pipeline] = least
            if len(chosen):
                chosen[own + pipeline] = best


@kernel
def relax(old: Floats, new: Floats, share: float) -> tuple[float, float, float]:
    """Move ``old`` that share of the way, less a constant. Gives the extreme changes and value."""
    low, high, largest, level = np.inf, -np.inf, 0.0, new[0]
    for state in range(len(old)):
        change = new[state] - old[state]
        low, high, largest = min(low, change), max(high, change), max(largest, abs(new[state]))
        old[state] += share * (change - level)
    return low, high, largest


class Plan(NamedTuple):
    """By situation and state: the stock after orders, what arrives next, and the pipeline then."""

    stocks: Indices
    arrivals: Indices
    pipelines: Indices


@kernel
def follow(
    layout: Layout, plan: Plan, masses: Floats, at_least: Floats, laws: Whole,
    next_starts: Whole, next_situations: Whole, next_chances: Floats, seeds: Whole,
) -> tuple[Whole, Indices, Indices, Floats]:  # fmt: skip
    """The states that ``plan`` reaches from the seeds, and its moves among them as CSR arrays."""
    size, total = plan.stocks.shape[1], plan.stocks.size
    numbers, reached = np.full(total, -1, np.int32), np.empty(total, np.int64)
    numbers[seeds], reached[: len(seeds)] = np.arange(len(seeds)), seeds
    outcomes = Outcomes(np.empty(masses.shape[1], np.int64), np.empty(masses.shape[1]))
    starts, found = np.zeros(total + 1, np.int32), len(seeds)
    targets, chances = np.empty(0, np.int32), np.empty(0)
    for writing in (False, True):  # the first round counts
        if writing:
            targets, chances = np.empty(starts[found], np.int32), np.empty(starts[found])
        done = move = 0
        while done < found:
            now, state = divmod(reached[done], size)
            law, stock = laws[now], plan.stocks[now, state]
            for each in range(_outcomes(layout, masses[law], at_least[law], stock, outcomes)):
                left = outcomes.stocks[each] + plan.arrivals[now, state]
                for way in range(next_starts[now], next_starts[now + 1]):
                    to = (
                        next_situations[way] * size
                        + layout.offsets[left]
                        + plan.pipelines[now, state]
                    )
                    if numbers[to] < 0:
                        numbers[to], reached[found] = found, to
                        found += 1
                    if writing:
                        targets[move] = numbers[to]
                        chances[move] = outcomes.chances[each] * next_chances[way]
                    move += 1
            done += 1
            if move >= 2**31:
                raise MemoryError
            starts[done] = move
    return reached[:found].copy(), starts[: found + 1].copy(), targets, chances
