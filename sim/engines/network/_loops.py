"""The network kernel's two loops, over instants and over periods, and the end of a block.

An instant goes up from the customers, and then down from the roots. The loop over instants visits
only the nodes that the instant reaches, and finds them in time that is logarithmic in the nodes.
"""

import math
from typing import Any

from numba.cpython.unsafe.numbers import leading_zeros

from sim._jit import brief_kernel, inner_kernel, kernel, step
from sim.engines import _rules as column
from sim.engines._rules import MOST_SPINS, REVIEW
from sim.engines.general._layout import FINISHED, LEVELS, SPINNING, STRANDED, WANTING, site_at
from sim.engines.general._loops import _switch, close_block
from sim.engines.general._stock import drain, expire_oldest, hold, next_expiry, serve
from sim.engines.general._supply import blocked
from sim.engines.network import _setup as own
from sim.engines.network._layout import network_at, node_at, request_at, word_at
from sim.engines.network._orders import dispatch, reorder, ship, take_delivery, take_requests, tidy
from sim.engines.network._setup import LATE
from sim.model import Floats
from sim.policies._pointers import floats_at, order_at

_CANCELLED = 1e-9  # a rate this small beside its last change is what rounding has left of it


@step
def _carry(node: Any, site: Any, time: float) -> float:
    """Add up what is on its way and what waits, until ``time``. Returns the time that passes."""
    elapsed: float = max(time - site.now, 0.0)
    node.carried += node.transit * elapsed
    node.waited += node.waiting * elapsed
    return elapsed


@inner_kernel
def _flow(node: Any, site: Any, time: float) -> None:
    site.deficit += node.drain_below * _carry(node, site, time)
    if site.drift:
        drain(site, time)
    else:
        hold(site, time)


@step
def _advance(node: Any, site: Any, time: float) -> None:
    if site.drift or node.drain_below:
        _flow(node, site, time)
    else:
        _carry(node, site, time)
        hold(site, time)


@step
def _consume(site: Any, size: float) -> float:
    """Serve a customer. Returns the units that leave the position."""
    taken = min(size, site.net if site.net > site.tolerance else 0.0) if site.lost else size
    serve(site, size)
    return float(taken)


@step
def _reach(network: Any, index: int) -> None:
    word_at(network.rising, index >> 6).value |= 1 << (index & 63)
    network.risen |= 1 << (index >> 6)


@step
def _lowest_reached(network: Any) -> int:
    """Take out the node with the highest index, which has nothing left below it."""
    high = 63 - leading_zeros(network.risen)
    word = word_at(network.rising, high)
    low = 63 - leading_zeros(word.value)
    word.value ^= 1 << low
    network.risen ^= (word.value == 0) << high
    return int(64 * high + low)


@step
def _set_time(network: Any, index: int, time: float) -> None:
    times, place = floats_at(network.times), network.leaves + index
    times[place] = time
    while place > 1:
        time = min(time, times[place ^ 1])
        place >>= 1
        times[place] = time


@step
def _schedule(network: Any, index: int, node: Any, site: Any, again: bool) -> None:
    """Enter the node's next event of this block in the tree."""
    fixed = min(site.review_at if site.review_at < network.limit else math.inf, site.switch_at)
    if site.event < site.count:
        fixed = min(fixed, floats_at(site.times)[site.event])
    when = min(min(site.due, site.alarm), min(node.dry_at, next_expiry(site)))
    when = min(when if when < network.limit else math.inf, fixed)
    key = when = min(when, network.now) if again else when
    if site.late_event < site.late_count:
        late = floats_at(site.late_times)[site.late_event]
        if late + LATE * network.instant < key:
            when, key = late, late + LATE * network.instant
    node.when, node.fixed = when, fixed
    _set_time(network, index, key)


@step
def _gather(network: Any, soon: float) -> None:
    """Reach every node that has an event by ``soon``, and set the instant's time.

    That is a fixed event's if there is one, or else rounding would build up from order to order.
    """
    times, place, when, fixed = floats_at(network.times), 1, math.inf, math.inf
    while place:
        while place < network.leaves:
            place = 2 * place + (times[2 * place] > soon)
        _reach(network, place - network.leaves)
        node = node_at(network.nodes, place - network.leaves)
        when, fixed = min(when, node.when), min(fixed, node.fixed)
        while place and (place & 1 or times[place + 1] > soon):
            place >>= 1
        place += place > 0
    network.now = fixed if fixed <= soon else when


@step
def _rise(network: Any, index: int, node: Any, site: Any, soon: float) -> int:
    """A node's turn on the way up: its own events, the orders from below, and its review."""
    _advance(node, site, network.now)
    changed, taken = site.answered or node.consumed > 0, 0.0
    early = site.event < site.count and floats_at(site.times)[site.event] <= soon
    late = site.late_event < site.late_count and not early
    if early or (
        late and floats_at(site.late_times)[site.late_event] + LATE * network.instant <= soon
    ):
        sizes = floats_at(site.sizes if early else site.late_sizes)
        taken, changed = _consume(site, sizes[site.event if early else site.late_event]), True
        site.event += early
        site.late_event += late
    while site.shelving and next_expiry(site) <= soon:
        expire_oldest(site)
        changed = True
    while site.switch_at <= soon:
        _switch(site)
        changed = True
    if node.joined:
        take_requests(node, site)
        changed = True
    site.deficit += node.consumed
    if node.echelon_above >= 0 and taken + node.consumed:
        node_at(network.nodes, node.echelon_above).consumed += taken + node.consumed
        _reach(network, node.echelon_above)
    node.consumed, site.answered = 0.0, 0
    if site.alarm <= soon:  # whatever rounding has made of it
        site.deficit, changed = max(site.deficit, site.span), True
    if site.review_at <= soon:
        site.reviews += 1
        site.review_at = site.first_review + site.reviews * site.period
    elif site.period < math.inf or not changed:
        return FINISHED
    waiting = node.open
    status = reorder(network, index, node, site)
    if node.open > waiting:
        _reach(network, node.source)
    return status


@inner_kernel
def _set_alarm(network: Any, node: Any, site: Any) -> int:
    """Set the times at which a steady drain will matter, and tell the echelon above its rate."""
    if node.drain_change:
        below = node.drain_below + node.drain_change
        node.drain_below = below if below > _CANCELLED * abs(node.drain_change) else 0.0
        node.drain_change = 0.0
    drift, tolerance, room = site.drift, site.tolerance, site.span - site.deficit
    rate = 0.0 if site.lost and site.net <= tolerance + drift * network.instant else drift
    outflow = rate + node.drain_below
    site.alarm = node.dry_at = math.inf
    if site.period == math.inf and not blocked(site):
        if site.decider == LEVELS or room > tolerance:
            site.alarm = site.now + max(room, 0.0) / outflow if outflow else math.inf
        elif site.uneventful and site.first_order == site.last_order and not site.answered:
            return STRANDED
    if rate and site.lost:
        dry_at = site.now + site.net / rate
        node.dry_at = site.alarm if 0 < site.alarm - dry_at <= tolerance / rate else dry_at
    if outflow != node.outflow and node.echelon_above >= 0:
        echelon_above = node_at(network.nodes, node.echelon_above)
        echelon_above.drain_change += outflow - node.outflow
        echelon_above.when = network.now
        _set_time(network, node.echelon_above, network.now)
    node.outflow = outflow
    return FINISHED


@step
def _descend(network: Any, index: int, node: Any, site: Any, soon: float, depth: int) -> int:
    """A node's turn on the way down. Returns the stack's depth, with those that it ships to."""
    if node.filled or node.part:
        _advance(node, site, network.now)
        dispatch(node, site)
    if site.due <= soon and take_delivery(node, site) and site.period == math.inf:
        site.answered = site.decider != LEVELS or site.deficit >= site.trigger  # so review again
    first = node.first
    if first < node.last:
        for place in range(first, ship(network, node, site)):
            receiver = request_at(node.queue, place).receiver
            other = node_at(network.nodes, receiver)
            if (other.filled or other.part) and not other.listed:
                other.listed, word_at(network.stack, depth).value = 1, receiver
                depth += 1
    tidy(network, node, site)
    return depth


@kernel
def run_instants(address: int) -> int:
    """Run to the block's end, or until the caller is needed."""
    network = network_at(address, 0)
    while floats_at(network.times)[1] < math.inf:
        if network.wanting:
            return WANTING
        soon, depth = floats_at(network.times)[1] + network.instant, 0
        _gather(network, soon)
        while network.risen:
            index = _lowest_reached(network)
            node = node_at(network.nodes, index)
            status = _rise(network, index, node, site_at(node.site, 0), soon)
            if status:
                network.culprit = index
                return status
            node.listed, word_at(network.stack, depth).value = 1, index
            depth += 1
        while depth:
            index = word_at(network.stack, depth - 1).value
            node = node_at(network.nodes, index)
            site, node.listed, status = site_at(node.site, 0), 0, FINISHED
            depth = _descend(network, index, node, site, soon, depth - 1)
            if site.drift or node.outflow or node.drain_change:
                status = _set_alarm(network, node, site)
            if site.answered:
                site.spins = site.spins + 1 if site.now == site.reviewed_at else 0
                site.reviewed_at = site.now
                status = SPINNING if site.spins > MOST_SPINS else status
            if status:
                network.culprit = index
                return status
            _schedule(network, index, node, site, site.answered != 0)
    return FINISHED


@brief_kernel
def schedule_all(address: int) -> None:
    network = network_at(address, 0)
    for index in range(network.count):
        node = node_at(network.nodes, index)
        _schedule(network, index, node, site_at(node.site, 0), network.count < 0)


@kernel
def run_periods(address: int) -> int:
    """The same where all happens at one node's reviews, so that no event is looked for."""
    network = network_at(address, 0)
    timekeeper = site_at(node_at(network.nodes, network.timekeeper).site, 0)
    while timekeeper.review_at + REVIEW * network.instant < network.limit:
        if network.wanting:
            return WANTING
        now, soon = timekeeper.review_at, timekeeper.review_at + network.instant
        for index in range(network.count - 1, -1, -1):
            node = node_at(network.nodes, index)
            site = site_at(node.site, 0)
            _carry(node, site, now)
            hold(site, now)
            while site.shelving and next_expiry(site) <= soon:
                expire_oldest(site)
            while site.switch_at <= soon:
                _switch(site)
            if node.joined:
                take_requests(node, site)
            if node.echelon:
                site.deficit += node.consumed
                if node.echelon_above >= 0:
                    node_at(network.nodes, node.echelon_above).consumed += node.consumed
                node.consumed = 0.0
            if site.review_at <= soon:
                site.reviews += 1
                site.review_at = site.first_review + site.reviews * site.period
                status = reorder(network, index, node, site)
                if status:
                    network.culprit = index
                    return status
        for index in range(network.count):
            node = node_at(network.nodes, index)
            site = site_at(node.site, 0)
            if node.filled or node.part:
                dispatch(node, site)
            if site.due <= soon:
                take_delivery(node, site)
            if node.first < node.last:
                ship(network, node, site)
            late = site.late_event
            if late < site.late_count and floats_at(site.late_times)[late] <= soon:
                taken = _consume(site, floats_at(site.late_sizes)[late])
                site.late_event += 1
                if node.echelon_above >= 0:
                    node_at(network.nodes, node.echelon_above).consumed += taken
            tidy(network, node, site)
    return FINISHED


@step
def _recount(node: Any, site: Any) -> None:
    """Clear the rounding that has built up in the node's running sums."""
    node.transit = node.waiting = node.owed = 0.0
    for index in range(site.last_order):
        order = order_at(site.orders, index)
        node.transit += order.quantity if order.due < math.inf else 0.0
        node.waiting += 0.0 if order.due < math.inf else order.quantity
    index = node.first
    while index < node.last:
        head = request_at(node.queue, index)
        node.owed += head.ahead + head.total
        index += head.count


@brief_kernel
def close_network(address: int, next_reviews: Floats, totals: Floats) -> None:
    """Write each node's totals, from the customers upwards, and move to the next block's clock."""
    network = network_at(address, 0)
    for index in range(network.count - 1, -1, -1):
        node = node_at(network.nodes, index)
        site, row = site_at(node.site, 0), totals[index]
        _flow(node, site, site.length)
        site.deficit += node.consumed
        close_block(node.site, next_reviews[index], row, node.suppliers)
        _recount(node, site)
        site.net -= node.lower if node.echelon else 0.0
        node.dry_at -= site.length

        short, owed = row[column.SHORT], max(-site.net - node.kept_now, 0.0)
        if site.lost:
            row[column.BACKLOG], owed = node.kept, 0.0
        if node.customers:
            demand = row[column.DEMAND] - node.passed
            sold = demand - short * site.lost - (owed - node.own_owed)
            row[own.OWN_SOLD] = sold if node.receivers else row[column.SOLD]
            row[own.OWN_DEMAND], row[own.OWN_SHORT] = demand, short
            row[own.OWN_BACKLOG] = row[column.BACKLOG] - node.kept
        row[column.SHORT], row[own.TRANSIT] = short + node.passed_short, node.carried
        if node.echelon:
            net = row[column.ON_HAND] - row[column.BACKLOG]
            row[column.POSITION] = net + node.carried + node.waited

        if node.echelon_above >= 0:
            node_at(network.nodes, node.echelon_above).consumed += node.consumed
        if node.source >= 0:
            source = node_at(network.nodes, node.source)
            source.lower += site.top - site.deficit + (0.0 if node.echelon else node.lower)
            source.kept += node.waited
            source.kept_now += node.waiting
        node.own_owed, node.consumed, node.carried, node.waited = owed, 0.0, 0.0, 0.0
        node.passed = node.passed_short = node.lower = node.kept = node.kept_now = 0.0
