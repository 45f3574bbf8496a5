"""The SimPy engine's stock, and the books that it keeps."""

import math
from bisect import bisect_left
from collections import deque

from sim.engines._rules import LATER, Rules


class Stock:
    """Net stock, the position's deficit below its top, and the totals since the last block."""

    def __init__(self, rules: Rules, drift: float, instant: float, levels: list[float]) -> None:
        self.lost, self.shelf_life, self.tolerance = rules.lost, rules.shelf_life, rules.tolerance
        self.now, self.drift, self.instant = 0.0, drift, instant
        self.net, self.deficit = rules.initial, rules.top - rules.initial
        self.missed = False  # whether anything was short since the last delivery
        self.levels = [level + rules.tolerance for level in levels]
        self.batches: deque[list[float]] | None = None
        self.lifo = False
        self.shelved = False  # whether the last delivery has its batch yet
        self.demand = self.sold = self.demand_before = self.sold_before = 0.0
        self.clear_totals()

    def keep_batches(self) -> None:
        """From now on, follow what is left of each delivery as [time delivered, quantity]."""
        self.batches = deque([[0.0, self.net]] if self.net > self.tolerance else [])

    def clear_totals(self) -> None:
        self.demand_before += self.demand
        self.sold_before += self.sold
        self.demand = self.short = self.sold = self.waste = 0.0
        self.deliveries = self.failed = 0
        self.on_hand = self.backlog = self.deficit_area = self.empty = 0.0
        self.bins = [0.0] * len(self.levels)

    def wait_until(self, time: float) -> None:
        """Add up what the stock does while no event happens."""
        elapsed = time - self.now
        if elapsed <= 0.0:
            return
        self.now = time
        if self.drift:
            self._drain(elapsed)
            return
        net = self.net
        if net > self.tolerance:
            self.on_hand += net * elapsed
        else:
            self.backlog -= net * elapsed
            self.empty += elapsed
        self.deficit_area += self.deficit * elapsed
        if self.levels:
            self._bin(net, net, elapsed)

    def _drain(self, elapsed: float) -> None:
        net, deficit, missed = self.net, self.deficit, self.missed
        wanted = self.drift * elapsed
        unmet = self.serve(wanted)
        stocked = elapsed * (1 - unmet / wanted) if unmet else elapsed
        if unmet <= self.tolerance and elapsed <= LATER * self.instant:  # only rounding
            self.missed = missed
            self.short -= unmet
        dry = elapsed - stocked
        self.on_hand += (net + max(self.net, 0.0)) / 2 * stocked
        self.empty += dry
        falling = stocked if self.lost else elapsed
        if not self.lost:
            self.backlog -= (min(net, 0.0) + self.net) / 2 * dry
        area = (deficit + self.deficit) / 2 * falling + self.deficit * (elapsed - falling)
        self.deficit_area += area
        if self.levels:
            self._bin(net, self.net, falling)
            self._bin(self.net, self.net, elapsed - falling)

    def _bin(self, high: float, low: float, time: float) -> None:
        levels, floor = self.levels, low
        for index in range(bisect_left(levels, low), len(levels)):
            ceiling = min(levels[index], high)
            self.bins[index] += time * (ceiling - floor) / (high - low) if high > low else time
            if ceiling == high:
                return
            floor = ceiling

    def serve(self, size: float) -> float:
        """Meet a demand from the stock on hand, as far as it goes. Returns the shortage."""
        stock = self.net
        if stock <= self.tolerance:
            stock, unmet = 0.0, size
        else:
            unmet = size - stock if size > stock + self.tolerance else 0.0
        self.demand += size
        self.sold += size - unmet
        if unmet:
            self.short += unmet
            self.missed = True
        if self.lost and size > stock:
            size = stock
        self.net -= size
        self.deficit += size
        if self.batches:
            self._issue(self.batches, size, self.lifo)
        return unmet

    def _issue(self, batches: deque[list[float]], size: float, newest: bool) -> None:
        end, take = (-1, batches.pop) if newest else (0, batches.popleft)
        while batches and batches[end][1] <= size + self.tolerance:
            size -= take()[1]
        if batches:
            batches[end][1] -= size

    def count_delivery(self) -> None:
        self.deliveries += 1
        self.failed += self.missed
        self.missed = False
        self.shelved = False

    def receive(self, quantity: float) -> None:
        """Take in one supplier's part of a delivery, which serves the backlog first."""
        owed = 0.0 if self.net >= 0.0 else quantity if quantity < -self.net else -self.net
        self.sold += owed
        self.net += quantity
        if self.batches is not None and quantity > owed and self.net > self.tolerance:
            if not self.shelved:
                self.batches.append([self.now, 0.0])
            self.batches[-1][1] += quantity - owed
            self.shelved = True

    @property
    def next_expiry(self) -> float:
        return self.batches[0][0] + self.shelf_life if self.batches else math.inf

    def discard(self, quantity: float) -> float:
        """Throw away the oldest stock. Returns how much there was."""
        quantity = min(quantity, max(self.net, 0.0))
        self.waste += quantity
        self.net -= quantity
        self.deficit += quantity
        if self.batches:
            self._issue(self.batches, quantity, newest=False)
        return quantity

    def expire_oldest(self) -> float:
        """Throw away what is left of the oldest batch."""
        assert self.batches
        quantity = self.batches.popleft()[1]
        if quantity <= self.tolerance:  # too little to count, so it goes with the next
            if self.batches:
                self.batches[0][1] += quantity
            return 0.0
        self.waste += quantity
        self.net -= quantity
        self.deficit += quantity
        return quantity
