"""The general kernel's two loops, over events and over periods, and a block's start and end."""

import math
from typing import Any

import numpy as np

from sim._jit import brief_kernel, kernel, step
from sim.engines import _rules as column
from sim.engines._rules import DELIVERY, EXPIRY, MOST_SPINS, PERIOD_DEMAND, REVIEW, SWITCH
from sim.engines.general._layout import (
    FINISHED,
    LEVELS,
    SPINNING,
    STRANDED,
    WANTING,
    site_at,
    supplier_at,
)
from sim.engines.general._stock import drain, expire_oldest, hold, next_expiry, serve
from sim.engines.general._supply import blocked, compact, deliver, has_room, review
from sim.model import Floats
from sim.policies._pointers import floats_at

_DEMAND, _END = 0, -1


@step
def _switch(site: Any) -> None:
    rows, count, index = floats_at(site.switches), site.switch_count, site.switch
    site.drift, site.barred = rows[count + index], rows[2 * count + index] > 0
    site.regime, site.down = int(rows[3 * count + index]), int(rows[4 * count + index])
    site.switch += 1
    site.switch_at = rows[index + 1] if index + 1 < count else math.inf


@step
def _next_event(site: Any) -> tuple[int, float]:
    """Its kind, which is also its rank within an instant, and its time."""
    if site.answered:
        return REVIEW, site.now
    if site.urgent:
        return DELIVERY, site.now
    kind, time, key, instant = _END, site.length, site.limit, site.instant
    if site.late_event < site.late_count:
        kind, time = PERIOD_DEMAND, floats_at(site.late_times)[site.late_event]
        key = time + PERIOD_DEMAND * instant
    if site.due + DELIVERY * instant < key:
        kind, time, key = DELIVERY, site.due, site.due + DELIVERY * instant
    soonest, expiry = min(site.review_at, site.alarm), next_expiry(site)
    if soonest + REVIEW * instant < key:
        kind, time, key = REVIEW, soonest, soonest + REVIEW * instant
    if site.switch_at + SWITCH * instant < key:
        kind, time, key = SWITCH, site.switch_at, site.switch_at + SWITCH * instant
    if expiry + EXPIRY * instant < key:
        kind, time, key = EXPIRY, expiry, expiry + EXPIRY * instant
    if site.event < site.count and floats_at(site.times)[site.event] <= key:
        kind, time = _DEMAND, floats_at(site.times)[site.event]
    return kind, time


@step
def _set_alarm(site: Any) -> bool:
    """Set the alarm for when the drift alone takes the position to the reorder point.

    Returns False if a rule has left it there, and nothing will ever wake that rule.
    """
    room = site.span - site.deficit
    if blocked(site) or (site.lost and room > site.net + site.tolerance):
        return True
    if site.decider != LEVELS and room <= site.tolerance:
        return not (site.uneventful and site.first_order == site.last_order)
    site.alarm = site.now + max(room, 0.0) / site.drift
    return True


@step
def _plain_events(site: Any) -> int:
    """A short cut while only demands and deliveries can happen, each followed by a review."""
    times, sizes, event = floats_at(site.times), floats_at(site.sizes), site.event
    while event < site.count and times[event] <= site.limit and not site.urgent and has_room(site):
        if times[event] <= site.due + DELIVERY * site.instant:
            hold(site, times[event])
            serve(site, sizes[event])
            site.event = event = event + 1
        else:
            hold(site, site.now if site.due <= site.now + site.instant else site.due)
            if not deliver(site):
                continue
        status = review(site)
        if status:
            return status
    return FINISHED


@step
def events(site: Any) -> int:
    """Run event by event, to the block's end or until the caller is needed."""
    periodic = site.period < math.inf
    plain = not (periodic or site.drift or site.shelving or site.late_count or site.switch_count)
    while has_room(site):
        if plain and site.review_at == math.inf and not site.answered:
            plain = False
            status = _plain_events(site)
            if status:
                return status
            continue
        kind, time = _next_event(site)
        follows = (kind == EXPIRY) | (kind == DELIVERY) and time <= site.now + site.instant
        if site.drift:
            drain(site, site.now if follows else time)
        else:
            hold(site, site.now if follows else time)

        news = True
        if kind == _DEMAND or kind == PERIOD_DEMAND:  # noqa: SIM109, as a tuple is slower
            late = kind == PERIOD_DEMAND
            sizes = floats_at(site.late_sizes if late else site.sizes)
            serve(site, sizes[site.late_event if late else site.event])
            site.late_event += late
            site.event += not late
        elif kind == DELIVERY:
            news = deliver(site)
        elif kind == SWITCH:
            site.now = time
            _switch(site)
        elif kind == EXPIRY:
            if next_expiry(site) > time:  # the drain has taken the batch
                continue
            expire_oldest(site)
        elif kind == _END:
            return FINISHED
        elif site.alarm < site.review_at:  # whatever rounding has made of it
            site.deficit = max(site.deficit, site.span)

        due = kind == REVIEW
        if not (due or periodic):
            # The first review, and an expiry or a regime change of this instant, go first.
            site.alarm = math.inf
            if site.review_at < math.inf:
                continue
            if news and min(site.switch_at, next_expiry(site)) > site.now + site.instant:
                due = site.decider != LEVELS or site.deficit >= site.trigger
        if due:
            status = review(site)
            if status:
                return status
            site.reviews += 1
            site.review_at = site.first_review + site.reviews * site.period
            site.alarm = math.inf
            if site.urgent:
                site.spins = site.spins + 1 if site.now == site.reviewed_at else 0
                site.reviewed_at = site.now
                if site.spins > MOST_SPINS:
                    return SPINNING
                continue
        if site.drift and not periodic and not _set_alarm(site):
            return STRANDED
    return WANTING


@step
def periods(site: Any) -> int:
    """The same where all happens at the reviews, so that no event has to be looked for."""
    while site.review_at + REVIEW * site.instant < site.limit:
        if not has_room(site):
            return WANTING
        hold(site, site.review_at)
        soon = site.now + site.instant
        while site.shelving and next_expiry(site) <= soon:
            expire_oldest(site)
        while site.switch_at <= soon:
            _switch(site)
        status = review(site)
        if status:
            return status
        if site.due <= soon:
            deliver(site)
        late = site.late_event
        if late < site.late_count and floats_at(site.late_times)[late] <= soon:
            serve(site, floats_at(site.late_sizes)[late])
            site.late_event += 1
        site.reviews += 1
        site.review_at = site.first_review + site.reviews * site.period
    hold(site, site.length)
    return FINISHED


@kernel
def run_events(address: int) -> int:
    return events(site_at(address, 0))


@kernel
def run_periods(address: int) -> int:
    return periods(site_at(address, 0))


@brief_kernel
def open_block(
    address: int,
    times: Floats,
    sizes: Floats,
    late_times: Floats,
    late_sizes: Floats,
    switches: Floats,
    start: float,
    length: float,
    limit: float,
) -> None:
    """Point the site at a block's arrays, which are contiguous and which the caller keeps."""
    site = site_at(address, 0)
    site.times, site.sizes, site.count = times.ctypes.data, sizes.ctypes.data, len(times)
    site.late_times, site.late_sizes = late_times.ctypes.data, late_sizes.ctypes.data
    site.switches, site.switch_count = switches.ctypes.data, switches.shape[1]
    site.late_count, site.event, site.late_event, site.switch = len(late_times), 0, 0, 0
    site.switch_at = switches[0, 0] if switches.shape[1] else math.inf
    site.start, site.length, site.limit = start, length, limit


@brief_kernel
def close_block(address: int, next_review: float, totals: Floats, suppliers: int) -> None:
    """Write the block's totals, move to the next block's clock, and clear the rounding."""
    site = site_at(address, 0)
    length = site.length
    totals[column.TIME] = length
    totals[column.DEMAND] = site.demanded - site.demanded_before
    totals[column.SOLD] = site.sold - site.sold_before
    totals[column.SHORT], totals[column.WASTE] = site.short, site.waste
    totals[column.ORDERS], totals[column.ORDERED] = site.placed, site.ordered
    totals[column.UNDERSHOOT], totals[column.EMPTY] = site.undershoot, site.empty
    totals[column.DELIVERIES], totals[column.FAILED] = site.deliveries, site.failed
    totals[column.ON_HAND], totals[column.BACKLOG] = site.on_hand, site.backlog
    totals[column.POSITION] = site.top * length - site.deficit_area
    site.demanded_before, site.sold_before = site.demanded, site.sold
    site.short = site.waste = site.placed = site.ordered = site.undershoot = site.empty = 0.0
    site.deliveries = site.failed = site.on_hand = site.backlog = site.deficit_area = 0.0
    first = column.COLUMNS
    for index in range(site.suppliers):
        terms = supplier_at(site.terms, index)
        if index < suppliers:
            totals[first + column.PLACED], totals[first + column.SPENT] = terms.placed, terms.spent
            totals[first + column.BOUGHT] = terms.bought
            totals[first + column.RECEIVED] = terms.received
            first += column.PER_SUPPLIER
        terms.placed = terms.bought = terms.received = terms.spent = 0.0
        terms.last_due -= length
    bins = floats_at(site.bins)
    for index in range(site.level_count):
        totals[first + index], bins[index] = bins[index], 0.0

    on_order = compact(site, length)
    site.now, site.reviews = 0.0, 0
    site.first_review = site.review_at = next_review
    site.due -= length
    site.alarm -= length
    if site.step:
        exact = np.rint(site.deficit / site.step) * site.step
        site.deficit = exact if abs(exact - site.deficit) <= site.tolerance else site.deficit
    site.net = site.top - site.deficit - on_order
