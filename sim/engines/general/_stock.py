"""The steps that move stock and keep its books. They follow the SimPy engine's ``Stock``."""

import math
from typing import Any

from sim._jit import inner_kernel, step
from sim.engines._rules import LATER
from sim.policies._pointers import batch_at, floats_at


@step
def _issue(site: Any, size: float) -> None:
    """Take ``size`` from the oldest batches, or under LIFO from the newest."""
    while site.first_batch < site.last_batch:
        batch = batch_at(site.batches, site.last_batch - 1 if site.lifo else site.first_batch)
        if batch.quantity > size + site.tolerance:
            batch.quantity -= size
            return
        size -= batch.quantity
        site.last_batch -= site.lifo
        site.first_batch += 1 - site.lifo


@step
def serve(site: Any, size: float) -> float:
    """Meet a demand from the stock on hand, as far as it goes. Returns the shortage."""
    net, tolerance = site.net, site.tolerance
    stock = net if net > tolerance else 0.0
    unmet: float = size - stock
    short = 1.0 if unmet > min(stock, tolerance) else 0.0
    unmet *= short
    site.demanded += size
    site.sold += size - unmet
    site.short += unmet
    site.missed |= int(short)
    taken = min(size, stock) if site.lost else size
    site.net = net - taken
    site.deficit += taken
    if site.shelving:
        _issue(site, taken)
    return unmet


@inner_kernel
def _bin(site: Any, high: float, low: float, time: float) -> None:
    """Share ``time`` among the bins through which net stock falls evenly from high to low."""
    levels, bins = floats_at(site.levels), floats_at(site.bins)
    first, last = 0, site.level_count
    while first < last:
        middle = (first + last) // 2
        if levels[middle] < low:
            first = middle + 1
        else:
            last = middle
    floor = low
    for index in range(first, site.level_count):
        ceiling = min(levels[index], high)
        bins[index] += time * (ceiling - floor) / (high - low) if high > low else time
        if ceiling == high:
            return
        floor = ceiling


@step
def hold(site: Any, time: float) -> None:
    """Add up what the stock does until ``time``, where there is no drain."""
    elapsed, net = max(time - site.now, 0.0), site.net
    site.now = max(time, site.now)
    stocked = 1.0 if net > site.tolerance else 0.0  # a factor, as chance would decide a branch
    site.on_hand += net * stocked * elapsed
    site.backlog += (net * stocked - net) * elapsed
    site.empty += (1 - stocked) * elapsed
    site.deficit_area += site.deficit * elapsed
    if site.level_count:
        _bin(site, net, net, elapsed)


@step
def drain(site: Any, time: float) -> None:
    """The same under a steady drain."""
    elapsed = time - site.now
    if elapsed <= 0:
        return
    site.now = time
    net, deficit, missed, wanted = site.net, site.deficit, site.missed, site.drift * elapsed
    unmet = serve(site, wanted)
    stocked = elapsed * (1 - unmet / wanted) if unmet else elapsed
    if unmet <= site.tolerance and elapsed <= LATER * site.instant:  # only rounding
        site.missed = missed
        site.short -= unmet
    dry = elapsed - stocked
    site.on_hand += (net + max(site.net, 0.0)) / 2 * stocked
    site.empty += dry
    falling = stocked if site.lost else elapsed
    if not site.lost:
        site.backlog -= (min(net, 0.0) + site.net) / 2 * dry
    site.deficit_area += (deficit + site.deficit) / 2 * falling + site.deficit * (elapsed - falling)
    if site.level_count:
        _bin(site, net, site.net, falling)
        _bin(site, site.net, site.net, elapsed - falling)


@step
def receive(site: Any, quantity: float) -> None:
    """Take in a delivery, which serves the backlog first."""
    owed = min(quantity, max(-site.net, 0.0))
    site.sold += owed
    site.net += quantity
    site.deliveries += 1
    site.failed += site.missed
    site.missed = 0
    if site.shelving and quantity > owed and site.net > site.tolerance:
        batch = batch_at(site.batches, site.last_batch)
        batch.placed, batch.quantity = site.now, quantity - owed
        site.last_batch += 1


@step
def next_expiry(site: Any) -> float:
    if site.first_batch < site.last_batch:
        return float(batch_at(site.batches, site.first_batch).placed + site.shelf_life)
    return math.inf


@step
def expire_oldest(site: Any) -> None:
    quantity = batch_at(site.batches, site.first_batch).quantity
    site.first_batch += 1
    if quantity <= site.tolerance:  # too little to count, so it goes with the next
        if site.first_batch < site.last_batch:
            batch_at(site.batches, site.first_batch).quantity += quantity
        return
    site.waste += quantity
    site.net -= quantity
    site.deficit += quantity
