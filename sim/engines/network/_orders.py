"""The steps that take orders up a network and stock down it. They follow the SimPy engine."""

import math
from typing import Any

import numpy as np

from sim._jit import inner_kernel, step
from sim.engines.general._layout import FAILED, FINISHED, LEVELS, site_at, supplier_at
from sim.engines.general._stock import _issue
from sim.engines.general._supply import _copy, deliver, has_room, review
from sim.engines.network._layout import node_at, request_at
from sim.engines.network._setup import EXACT
from sim.policies._pointers import ask, floats_at, order_at


@step
def take_requests(node: Any, site: Any) -> None:
    """Enter the orders that have just come from below. Stock leaves once deliveries are in."""
    fresh, net = node.fresh, site.net
    head = request_at(node.queue, node.last - node.joined)
    ahead = -net - node.owed
    head.ahead = ahead if node.customers and ahead > site.tolerance else 0.0
    head.count, head.total, node.joined = node.joined, fresh, 0
    node.owed += head.ahead + fresh
    node.free = net if net > site.tolerance else 0.0
    node.passed += fresh
    site.demanded += fresh
    site.sold += min(node.free, fresh)
    site.net = net - fresh
    site.deficit += 0.0 if node.echelon else fresh
    if site.shelving:
        _issue(site, fresh)


@step
def reorder(network: Any, index: int, node: Any, site: Any) -> int:
    """Ask the policy, and place what it orders: outside, or in the queue of the node's source."""
    if node.regime_from >= 0:
        site.regime = site_at(node_at(network.nodes, node.regime_from).site, 0).regime
    deficit = site.deficit
    if node.source < 0:
        status = review(site)
        node.transit += deficit - site.deficit
        return status
    if site.barred:
        return FINISHED
    if site.decider == LEVELS:
        if deficit < site.trigger:
            return FINISHED
        quantity = deficit
        if site.batched:
            quantity = max(np.floor((deficit + site.tolerance) / site.span), 1.0) * site.span
    else:
        site.position = site.top - deficit
        if ask(site):
            return FAILED
        quantity = floats_at(site.quantities)[0]
        if quantity <= site.tolerance:
            return FINISHED
    site.placed += 1
    site.ordered += quantity
    site.undershoot += deficit - site.span
    site.deficit = deficit - quantity
    order = order_at(site.orders, site.last_order)
    order.placed, order.quantity, order.supplier = site.now, quantity, 0
    order.due, order.share = math.inf, 1.0
    site.last_order += 1
    node.open += 1
    node.waiting += quantity
    source = node_at(network.nodes, node.source)
    request = request_at(source.queue, source.last)
    request.receiver, request.quantity = index, quantity
    source.last += 1
    source.joined += 1
    source.fresh += quantity
    return FINISHED


@step
def dispatch(node: Any, site: Any) -> None:
    """Put what the source has just let go on its way, as one shipment."""
    terms = supplier_at(site.terms, 0)
    lead_time = terms.lead_time
    if terms.leads:
        lead_time = floats_at(terms.leads)[terms.leads_used]
        terms.leads_used += 1
        site.dry |= terms.leads_used == terms.leads_ready
    due = site.now + lead_time
    if not site.overtaking:
        due = terms.last_due = max(due, terms.last_due)
    site.due = min(site.due, due)
    first, sent = site.last_order - node.open, node.part
    for index in range(first, first + node.filled):
        order = order_at(site.orders, index)
        order.due = due
        sent += order.quantity
    if node.part:  # the order becomes two
        first += node.filled
        for index in range(site.last_order, first, -1):
            _copy(order_at(site.orders, index - 1), order_at(site.orders, index))
        site.last_order += 1
        order, rest = order_at(site.orders, first), order_at(site.orders, first + 1)
        order.quantity, order.due = node.part, due
        rest.quantity -= node.part
    node.open -= node.filled
    node.waiting = node.waiting - sent if node.open else 0.0
    node.transit += sent
    node.filled, node.part = 0, 0.0


@step
def take_delivery(node: Any, site: Any) -> bool:
    """Returns whether the delivery is news to the policy."""
    net, deficit = site.net, site.deficit
    news = deliver(site)
    node.free += site.net - net
    node.transit -= site.net - net + (site.deficit - deficit)
    if site.last_order - site.first_order == node.open:
        node.transit = 0.0
    return news


@step
def _send(network: Any, request: Any, quantity: float) -> None:
    receiver = node_at(network.nodes, request.receiver)
    if quantity < request.quantity:
        receiver.part = quantity
    else:
        receiver.filled += 1
    request.quantity -= quantity


@inner_kernel
def _least_rewarded(node: Any, count: int, left: float, total: float) -> tuple[float, float]:
    """The least remainder that earns one of the units ``left``, and how many at it do."""
    low, high, above = 0.0, total, 0.0
    while high - low > 1:
        middle, reached = np.floor((low + high) / 2), 0.0
        for index in range(node.first, node.first + count):
            reached += request_at(node.queue, index).rest >= middle
        if reached >= left:
            low = middle
        else:
            high, above = middle, reached
    return low, left - above


@inner_kernel
def _share(network: Any, node: Any, free: float, tolerance: float) -> float:
    """Share too little stock among the first requests in the queue. Returns what was sent."""
    head = request_at(node.queue, node.first)
    count, total = head.count, head.total
    units, left, whole_total = np.rint(free), np.rint(free), np.rint(total)
    whole = abs(units - free) <= tolerance and units * total < EXACT
    for index in range(node.first, node.first + count):
        request = request_at(node.queue, index)
        wanted = np.rint(request.quantity)
        whole &= abs(wanted - request.quantity) <= tolerance
        least = np.floor(wanted * units / whole_total)
        request.rest = wanted * units - least * whole_total
        left -= least
    threshold, ties = math.inf, 0.0
    if whole and left:
        threshold, ties = _least_rewarded(node, count, left, whole_total)
    index = node.turns % count
    node.turns += count > 1
    head.total = 0.0
    for _ in range(count):
        request = request_at(node.queue, node.first + index)
        index = index + 1 if index + 1 < count else 0
        quantity = free * (request.quantity / total)
        if whole:
            tied = request.rest == threshold and ties > 0
            ties -= tied
            quantity = np.floor(np.rint(request.quantity) * units / whole_total)
            quantity += request.rest > threshold or tied
            quantity = request.quantity if quantity == np.rint(request.quantity) else quantity
        if quantity:
            _send(network, request, quantity)
        head.total += request.quantity
    return float(total - head.total)


@step
def ship(network: Any, node: Any, site: Any) -> int:
    """Serve the queue from the stock that is free. Returns the end of the requests it reached."""
    tolerance, net = site.tolerance, site.net
    free = node.free if net < -tolerance else math.inf
    reached: int = node.first
    while node.first < node.last:
        head = request_at(node.queue, node.first)
        if head.ahead:
            served = min(head.ahead, free)
            head.ahead = head.ahead - served if head.ahead > free + tolerance else 0.0
            node.owed -= served
            free -= served
        if head.ahead or head.total > free + tolerance:
            if free > tolerance:
                node.owed -= _share(network, node, free, tolerance)
                reached += head.count
            break
        reached += head.count
        for index in range(node.first, reached):
            request = request_at(node.queue, index)
            node_at(network.nodes, request.receiver).filled += request.quantity > 0
        free = max(free - head.total, 0.0)
        node.owed -= head.total
        node.first = reached
    if node.first == node.last:
        node.owed = 0.0
    if node.fresh and net < -tolerance:
        node.passed_short += min(node.fresh, -net)
        site.missed = 1
    node.fresh = node.free = 0.0
    return reached


@inner_kernel
def _make_room(node: Any, site: Any) -> bool:
    """Move the tables' rows to their fronts. Returns whether that leaves them half empty."""
    if node.last + node.receivers > node.room:
        node.last -= node.first
        for index in range(node.last):
            old, new = request_at(node.queue, node.first + index), request_at(node.queue, index)
            new.receiver, new.quantity = old.receiver, old.quantity
            new.count, new.total, new.ahead = old.count, old.total, old.ahead
        node.first = 0
    return has_room(site) and 2 * node.last + node.receivers <= node.room


@step
def tidy(network: Any, node: Any, site: Any) -> None:
    """See that the node has rows and draws for one more instant, or else ask for them."""
    if node.first == node.last:
        node.first = node.last = 0
    if site.first_order == site.last_order:  # the first rows are the likeliest to be in the cache
        site.first_order = site.last_order = 0
    node.free = 0.0
    orders_full = site.last_order + site.suppliers > site.order_room
    queue_full = node.last + node.receivers > node.room
    if orders_full | queue_full | site.dry | (site.last_batch == site.batch_room):
        node.wanting = not _make_room(node, site)
        network.wanting |= node.wanting
