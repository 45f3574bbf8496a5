"""The SimPy engine. To learn the model, read its processes.

``demands`` and ``regimes`` play each block of the path. ``reviews`` places orders, ``deliveries``
brings them in, and ``expiries`` throws out what is too old. Each first brings the stock's books
up to its own time, and ends by calling ``changed``, which asks for a review if one is due.
"""

import copy
import heapq
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from sim.engines._rules import DELIVERY, EXPIRY, LATER, REVIEW, SWITCH, Rules
from sim.engines._stock import Stock
from sim.model import Batch, CustomPolicy, Floats, ModelError, OpenOrder, Policy, State
from sim.paths._path import Block
from sim.paths._streams import Draws

Process = Generator[simpy.Event, Any, None]
Log = Callable[[str, float, float], None]
_STRANDED = (
    "order() left the position at or below reorder_point with nothing on order, "
    "so under constant demand it would never be asked again"
)


class SimpyEngine:
    def __init__(
        self,
        policy: Policy,
        rules: Rules,
        drift: float,
        instant: float,
        leads: Draws | None,
        levels: Floats,
    ) -> None:
        self.env = simpy.Environment()
        self.stock = Stock(rules, drift, instant, levels.tolist())
        self.rules, self.instant, self.leads = rules, instant, leads
        self.custom = copy.deepcopy(policy) if isinstance(policy, CustomPolicy) else None
        self.continuous = rules.period == math.inf
        self.log: Log | None = None
        self.state_type = State
        self.uneventful = False  # whether nothing but the drift and deliveries can happen
        self.pipeline: list[tuple[float, float, float]] = []  # a heap of (due, placed, quantity)
        self.last_due = 0.0
        self.regime, self.next_switch, self.next_demand = 0, math.inf, math.inf
        self.barred = self.suspended = self.held = self.reviewed = False
        self.orders, self.ordered, self.undershoot = 0, 0.0, 0.0
        self.crossing: simpy.Event | None = None
        self.review_call, self.order_placed, self.stock_shelved = (
            self.env.event() for _ in range(3)
        )
        self.env.process(self.reviews() if self.continuous else self.periodic_reviews())
        self.carrier = self.env.process(self.deliveries())
        if self.custom or rules.shelf_life < math.inf:
            self.stock.keep_batches()
        if rules.shelf_life < math.inf:
            self.env.process(self.expiries())

    def run(self, block: Block) -> Floats:
        if block.switches.size:
            times, *states = block.switches
            self.next_switch = float(times[0]) + block.start
            self.env.process(self.regimes(*np.array([times + block.start, *states]).tolist()))
        self.env.process(self.demands((block.times + block.start).tolist(), block.sizes.tolist()))
        margin = (block.limit > block.span) * 6 - 1
        if (until := block.start + block.span + margin * self.instant) > self.env.now:
            self.env.run(until)
        self.stock.wait_until(block.start + block.span)
        return self._close_books(block.span)

    def at(self, time: float, rank: int) -> simpy.Timeout:
        return simpy.Timeout(self.env, max(time + rank * self.instant - self.env.now, 0.0))

    def demands(self, times: list[float], sizes: list[float]) -> Process:
        env, stock, timeout = self.env, self.stock, simpy.Timeout
        later = [*times[1:], math.inf]
        self.next_demand = times[0] if times else math.inf
        for time, size, following in zip(times, sizes, later, strict=False):
            delay = time - env.now
            yield timeout(env, delay if delay > 0 else 0.0)
            stock.wait_until(time)
            unmet, self.next_demand = stock.serve(size), following
            if self.log:
                self.log("demand", size, unmet)
            self.changed()

    def regimes(
        self, times: list[float], drifts: list[float], bars: list[float], regimes: list[float]
    ) -> Process:
        later = [*times[1:], math.inf]
        for time, following, drift, barred, regime in zip(
            times, later, drifts, bars, regimes, strict=True
        ):
            yield self.at(time, SWITCH)
            self.stock.wait_until(time)
            self.stock.drift, self.barred, self.regime = drift, barred > 0, int(regime)
            self.next_switch, self.crossing = following, None
            if self.log:
                self.log("regime", 0.0, 0.0)
            self.changed()

    def expiries(self) -> Process:
        stock = self.stock
        while True:
            if not stock.batches:
                self.stock_shelved = self.env.event()
                yield self.stock_shelved
                continue
            time = stock.next_expiry
            yield self.at(time, EXPIRY)
            stock.wait_until(time)
            if stock.next_expiry <= time:  # or else the batch was sold in time
                quantity = stock.expire_oldest()
                if self.log:
                    self.log("expiry", quantity, 0.0)
                self.changed()

    def changed(self) -> None:
        """Under continuous review, call for a review if it could lead to an order."""
        if not self.continuous:
            return
        stock = self.stock
        if stock.fall >= self.rules.trigger or self.custom:
            # An expiry or a regime change at this instant goes first, and calls again.
            soon = stock.now + self.instant
            if self.next_switch > soon and not (stock.batches and stock.next_expiry <= soon):
                if self.reviewed and not self.review_call.triggered:
                    self.review_call.succeed()
                return
        if stock.drift:
            self.watch_the_drain()

    def watch_the_drain(self) -> None:
        """Set an alarm for when the drift alone takes the position to the reorder point."""
        stock, room = self.stock, self.rules.span - self.stock.fall
        self.crossing = None
        if self.barred or self.suspended or (stock.lost and room > stock.net + stock.tolerance):
            return
        if self.custom and room <= stock.tolerance:
            if self.uneventful and self.reviewed and not self.pipeline:
                raise ModelError(_STRANDED, "policy")
            return
        time = stock.now + max(room, 0.0) / stock.drift
        if time > self.next_demand:  # which will set it again
            return

        def ring(alarm: simpy.Event) -> None:
            if alarm is self.crossing:
                stock.wait_until(time)
                stock.fall = max(stock.fall, self.rules.span)
                if not self.review_call.triggered:
                    self.review_call.succeed()

        self.crossing = self.at(time, REVIEW)
        self.crossing.callbacks.append(ring)

    def reviews(self) -> Process:
        yield self.at(0.0, REVIEW)
        self.reviewed = True
        while True:
            self.review_call = simpy.Event(self.env)
            self.review()
            if self.stock.drift:
                self.watch_the_drain()
            yield self.review_call

    def periodic_reviews(self) -> Process:
        count = 0
        while True:
            time = count * self.rules.period
            yield self.at(time, REVIEW)
            self.stock.wait_until(time)
            self.review()
            count += 1

    def review(self) -> None:
        stock, rules = self.stock, self.rules
        if self.barred or self.suspended:
            return
        if self.custom:
            quantity = _order_quantity(self.custom.order(self.state()))
            if quantity <= stock.tolerance:
                return
        elif stock.fall < rules.trigger:
            return
        elif rules.batched:
            quantity = max((stock.fall + stock.tolerance) // rules.span, 1.0) * rules.span
        else:
            quantity = stock.fall
        self.orders += 1
        self.ordered += quantity
        self.undershoot += stock.fall - rules.span
        stock.fall -= quantity
        if self.log:
            self.log("order", quantity, 0.0)
        due = stock.now + (float(self.leads.take(1)[0]) if self.leads else rules.lead_time)
        if not rules.overtaking:
            due = self.last_due = due if due > self.last_due else self.last_due
        first = bool(self.pipeline) and due < self.pipeline[0][0]
        heapq.heappush(self.pipeline, (due, stock.now, quantity))
        if due <= stock.now and not self.held:
            self.deliver()
        elif not self.order_placed.triggered:
            self.order_placed.succeed()
        elif first:
            self.carrier.interrupt()

    def deliveries(self) -> Process:
        pipeline = self.pipeline
        yield self.order_placed
        while True:
            try:
                if self.held or not pipeline:
                    self.order_placed = simpy.Event(self.env)
                    yield self.order_placed
                    continue
                due = pipeline[0][0]
                yield self.at(due, DELIVERY)
            except simpy.Interrupt:  # a new order is due sooner
                continue
            if pipeline and pipeline[0][0] <= due and not self.held:
                self.stock.wait_until(due)
                self.deliver()
                if self.custom:
                    self.changed()
                elif self.stock.drift and self.continuous:
                    self.watch_the_drain()

    def deliver(self) -> None:
        """Bring in the first order due, and with it any that are due at the same instant."""
        stock, pipeline = self.stock, self.pipeline
        due, _, quantity = heapq.heappop(pipeline)
        # With a constant lead time, only a hold-up brings two orders together.
        if self.leads or due < stock.now - LATER * self.instant:
            while pipeline and pipeline[0][0] <= stock.now + self.instant:
                quantity += heapq.heappop(pipeline)[2]
        stock.receive(quantity)
        if self.log:
            self.log("delivery", quantity, 0.0)
        if stock.batches and not self.stock_shelved.triggered:
            self.stock_shelved.succeed()

    def state(self) -> State:
        stock, now = self.stock, self.stock.now
        net = stock.net if abs(stock.net) > stock.tolerance else 0.0
        orders = sorted(self.pipeline, key=lambda order: order[1])
        return self.state_type(
            time=now,
            on_hand=max(net, 0.0),
            backlog=max(0.0, -net),
            position=self.rules.top - stock.fall,
            open_orders=tuple(OpenOrder(now - placed, size) for _, placed, size in orders),
            batches=tuple(Batch(now - time, left) for time, left in stock.batches or ()),
            regime=self.regime,
        )

    def _close_books(self, span: float) -> Floats:
        stock, rules = self.stock, self.rules
        units = [stock.demand, stock.short, stock.sold, stock.waste]
        orders = [self.orders, self.ordered, self.undershoot, stock.deliveries, stock.failed]
        areas = [stock.on_hand, stock.backlog, rules.top * span - stock.fallen, stock.empty]
        totals = np.array([span, *units, *orders, *areas, *stock.bins])
        stock.clear_totals()
        self.orders, self.ordered, self.undershoot = 0, 0.0, 0.0
        # Clear the rounding that has built up.
        if rules.step and abs(off := math.remainder(stock.fall, rules.step)) <= stock.tolerance:
            stock.fall -= off
        stock.net = rules.top - stock.fall - math.fsum(order[2] for order in self.pipeline)
        return totals


def _order_quantity(answer: Any) -> float:
    try:
        quantity = float(answer)
    except (TypeError, ValueError):
        quantity = math.nan
    if not 0 <= quantity < 1e40:
        raise ModelError(f"order() should return a quantity of 0 or more, not {answer!r}", "policy")
    return quantity
