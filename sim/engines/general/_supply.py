"""The steps that decide, place and deliver orders."""

import math
from typing import Any

import numpy as np

from sim._jit import inner_kernel, step
from sim.engines.general._layout import CALLER, FAILED, FINISHED, LEVELS, PAUSED, supplier_at
from sim.engines.general._stock import receive
from sim.model._supplier import SLACK
from sim.policies._pointers import ask, batch_at, floats_at, order_at


@step
def accepted(terms: Any, quantity: float) -> float:
    """As ``Supplier.accepted``."""
    quantity = max(quantity, terms.minimum)
    if terms.multiple:
        quantity = max(np.ceil(quantity / terms.multiple - SLACK), 1.0) * terms.multiple
    return float(min(quantity, terms.largest))


@step
def price(terms: Any, quantity: float) -> float:
    """As ``Supplier.price``."""
    found: float = terms.unit_cost
    discounts = floats_at(terms.discounts)
    for index in range(terms.discount_count):
        if quantity >= discounts[2 * index] * (1 - SLACK):
            found = discounts[2 * index + 1]
    return found


@step
def _place(site: Any, supplier: int, quantity: float) -> None:
    terms = supplier_at(site.terms, supplier)
    quantity = accepted(terms, quantity)
    site.placed += 1
    site.ordered += quantity
    site.undershoot += site.deficit - site.span
    site.deficit -= quantity
    terms.placed += 1
    terms.bought += quantity
    terms.spent += quantity * price(terms, quantity)
    lead_time, share = terms.lead_time, terms.share
    if terms.leads:
        lead_time = floats_at(terms.leads)[terms.leads_used]
        terms.leads_used += 1
        site.dry |= terms.leads_used == terms.leads_ready
    if terms.shares:
        share = floats_at(terms.shares)[terms.shares_used]
        terms.shares_used += 1
        site.dry |= terms.shares_used == terms.shares_ready
    due = site.now + lead_time
    if not site.overtaking:
        due = terms.last_due = max(due, terms.last_due)
    order = order_at(site.orders, site.last_order)
    order.placed, order.quantity, order.supplier = site.now, quantity, supplier
    order.due, order.share = due, share
    site.last_order += 1
    site.due = min(site.due, due)
    site.urgent |= due <= site.now


@step
def blocked(site: Any) -> bool:
    """Whether no order can be placed: a regime bars it, or the policy's suppliers are down."""
    return bool(site.barred or site.down & site.used == site.used)


@step
def review(site: Any) -> int:
    """Place what the policy orders. A caller who decides is asked even where none can be."""
    site.position, quantities = site.top - site.deficit, floats_at(site.quantities)
    if site.decider == CALLER:
        site.answered = not site.answered
        if site.answered:
            return PAUSED
    if blocked(site):
        return FINISHED
    count, least = site.suppliers, site.tolerance
    if site.decider == LEVELS:
        count, least, quantity = 1, 0.0, site.deficit
        if site.batched:
            quantity = max(np.floor((quantity + site.tolerance) / site.span), 1.0) * site.span
        quantities[0] = quantity if site.deficit >= site.trigger else 0.0
    elif site.decider != CALLER and ask(site):
        return FAILED
    for supplier in range(count):
        if quantities[supplier] > least and not site.down >> supplier & 1:
            _place(site, supplier, quantities[supplier])
    return FINISHED


@step
def _copy(source: Any, target: Any) -> None:
    target.placed, target.quantity = source.placed, source.quantity
    target.supplier, target.due, target.share = source.supplier, source.due, source.share


@step
def deliver(site: Any) -> bool:
    """Bring in, as one delivery, all that is due at this instant.

    Returns whether that is news to the policy: an order was awaited, or came short.
    """
    soon, total, news, due = site.now + site.instant, 0.0, False, math.inf
    index = site.first_order
    while index < site.last_order:
        order = order_at(site.orders, index)
        if order.due > soon:
            due = min(due, order.due)
            if not site.crossing:  # the rest are due later still
                break
        else:
            received = order.quantity * order.share
            total += received
            site.deficit += order.quantity - received
            supplier_at(site.terms, order.supplier).received += received
            news |= (order.share < 1) | (order.placed < site.now - site.instant)
            for later in range(index, site.first_order, -1):  # close the gap, keeping their order
                _copy(order_at(site.orders, later - 1), order_at(site.orders, later))
            site.first_order += 1
        index += 1
    site.due, site.urgent = due, 0
    receive(site, total)
    return news


@inner_kernel
def compact(site: Any, shift: float) -> float:
    """Move the tables' rows to their fronts, and their times back. Returns what is on order."""
    on_order = 0.0
    site.last_order -= site.first_order
    for index in range(site.last_order):
        order = order_at(site.orders, index)
        _copy(order_at(site.orders, site.first_order + index), order)
        order.placed -= shift
        order.due -= shift
        on_order += order.quantity
    site.last_batch -= site.first_batch
    for index in range(site.last_batch):
        source, batch = (
            batch_at(site.batches, site.first_batch + index),
            batch_at(site.batches, index),
        )
        batch.placed, batch.quantity = source.placed - shift, source.quantity
    site.first_order = site.first_batch = 0
    return on_order


@step
def has_room(site: Any) -> bool:
    """Whether there are rows and draws for one more review and delivery."""
    if site.last_order + site.suppliers > site.order_room or site.last_batch == site.batch_room:
        compact(site, 0.0)
        orders = site.last_order + site.suppliers
        if 2 * orders > site.order_room or 2 * site.last_batch > site.batch_room:
            return False
    return not site.dry
