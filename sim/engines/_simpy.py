"""The SimPy engine. To learn the model, read its processes.

``demands``, ``period_demands`` and ``regimes`` play each block of the path. ``reviews`` places
orders, ``deliveries`` brings them in, and ``expiries`` throws out what is too old. Each first
brings the stock's books up to its own time, and ends by calling ``changed``, which asks for a
review if one is due.
"""

import heapq
import math
from collections.abc import Callable, Generator
from itertools import chain
from typing import Any

import numpy as np
import simpy

from sim.engines import _rules as column
from sim.engines._rules import DELIVERY, EXPIRY, LATER, PERIOD_DEMAND, REVIEW, SWITCH
from sim.engines._setup import Setup
from sim.engines._stock import Stock
from sim.model import Batch, Floats, ModelError, State
from sim.paths._path import Block
from sim.paths._streams import Streams
from sim.policies._frame import snapped
from sim.policies._state import MEMORY, RuleState, open_order

Process = Generator[simpy.Event, Any, None]
Log = Callable[[str, float, float, int | None], None]  # event, quantity, short, supplier
# When it is due, its number, when it was placed, its supplier, its quantity, and the share that
# will arrive. A plain tuple, as a named one takes ten times as long to make.
Order = tuple[float, int, float, int, float, float]


class SimpyEngine:
    # Past thirty attributes in a dictionary, Python reads each of them more slowly.
    __slots__ = (
        *("setup", "rules", "instant", "env", "stock", "ask", "continuous", "log", "state_type"),
        *("memory", "time_grid", "suppliers", "draws", "with_terms", "used", "merging", "pipeline"),
        *("awaited", "lead_times", "last_dues", "supplied", "orders", "ordered", "undershoot"),
        *("numbered", "regime", "down", "next_switch", "next_demand", "barred", "suspended"),
        *(
            "held",
            "reviewed",
            "crossing",
            "review_call",
            "order_placed",
            "stock_shelved",
            "carrier",
        ),
    )

    def __init__(self, setup: Setup, streams: Streams, length: float, levels: Floats) -> None:
        # SimPy's clock is never rebased, so the tolerances must cover its rounding at the end.
        self.instant = max(setup.clock.tolerance, 1e-15 * length)
        tolerance = max(setup.rules.tolerance, 1e-15 * length * setup.plan.peak_drift)
        self.setup, self.rules = setup, setup.rules._replace(tolerance=tolerance)
        system, bound = setup.system, setup.bound
        self.env = simpy.Environment()
        self.stock = Stock(self.rules, setup.plan.drift, self.instant, levels.tolist())
        self.stock.lifo = system.issue == "lifo"
        self.ask: Callable[[Any], list[float]] | None = None if bound.classic else bound.asker()
        self.continuous = self.rules.period == math.inf
        self.log: Log | None = None
        self.state_type = State
        self.memory, self.time_grid = np.zeros(MEMORY), setup.time_grid(self.instant)

        self.suppliers, self.draws = system.sources, setup.supply_draws(streams)
        self.with_terms, self.used = bool(system.suppliers), 2**bound.suppliers_used - 1
        # With one constant lead time, only a hold-up brings a classic policy's orders together.
        self.merging = not setup.classic or self.rules.lead_time < 0
        self.pipeline: list[Order] = []  # a heap
        self.awaited = -math.inf  # the time for which `deliveries` has set its alarm
        self.lead_times = [each.lead_time.mean for each in self.suppliers]
        self.last_dues = [0.0] * len(self.suppliers)
        self.supplied = [[0.0] * column.PER_SUPPLIER for _ in system.suppliers]
        self.orders, self.ordered, self.undershoot, self.numbered = 0, 0.0, 0.0, 0

        self.regime, self.down = 0, 0  # which has a bit for each supplier
        self.next_switch = self.next_demand = math.inf
        self.barred = self.suspended = self.held = self.reviewed = False
        self.crossing: simpy.Event | None = None
        self.review_call, self.order_placed, self.stock_shelved = (
            self.env.event() for _ in range(3)
        )
        self.env.process(self.reviews() if self.continuous else self.periodic_reviews())
        self.carrier = self.env.process(self.deliveries())
        if self.ask or system.shelf_life:
            self.stock.keep_batches()
        if system.shelf_life:
            self.env.process(self.expiries())

    def run(self, block: Block) -> Floats:
        env, start = self.env, block.start
        if block.switches.size:
            times, *states = block.switches
            self.next_switch = float(times[0]) + start
            env.process(self.regimes(*np.array([times + start, *states]).tolist()))
        env.process(self.demands((block.times + start).tolist(), block.sizes.tolist()))
        if len(block.late_times):
            late = (block.late_times + start).tolist(), block.late_sizes.tolist()
            env.run(env.process(self.period_demands(*late)))
        margin = (block.limit > block.span) * 6 - 1
        if (until := start + block.span + margin * self.instant) > env.now:
            env.run(until)
        self.stock.wait_until(start + block.span)
        return self._close_books(block.span)

    def at(self, time: float, rank: int) -> simpy.Timeout:
        delay = time + rank * self.instant - self.env.now
        return simpy.Timeout(self.env, delay if delay > 0.0 else 0.0)

    def demands(self, times: list[float], sizes: list[float]) -> Process:
        env, stock, timeout, trigger = self.env, self.stock, simpy.Timeout, self.rules.trigger
        later = [*times[1:], math.inf]
        self.next_demand = times[0] if times else math.inf
        for time, size, following in zip(times, sizes, later, strict=False):
            delay = time - env.now
            yield timeout(env, delay if delay > 0.0 else 0.0)
            stock.wait_until(time)
            unmet, self.next_demand = stock.serve(size), following
            if self.log:
                self.log("demand", size, unmet, None)
            if stock.deficit >= trigger or stock.drift or self.ask:  # spares most demands a call
                self.changed()

    def period_demands(self, times: list[float], sizes: list[float]) -> Process:
        for time, size in zip(times, sizes, strict=True):
            yield self.at(time, PERIOD_DEMAND)
            self.stock.wait_until(time)
            unmet = self.stock.serve(size)
            if self.log:
                self.log("demand", size, unmet, None)

    def regimes(self, times: list[float], *states: list[float]) -> Process:
        later = [*times[1:], math.inf]
        for time, following, drift, barred, regime, down in zip(times, later, *states, strict=True):
            yield self.at(time, SWITCH)
            self.stock.wait_until(time)
            self.stock.now = time
            before, turned = (self.stock.drift, self.barred, self.regime), self.down ^ int(down)
            self.stock.drift, self.barred, self.regime = drift, barred > 0, int(regime)
            self.down, self.next_switch, self.crossing = int(down), following, None
            if self.log:
                outages_alone = self.with_terms and (turned or not time)
                if before != (drift, self.barred, self.regime) or not outages_alone:
                    self.log("regime", 0.0, 0.0, None)
                for index in range(turned.bit_length()):
                    if turned >> index & 1:
                        self.log("outage" if self.down >> index & 1 else "recovery", 0, 0, index)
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
            if time > stock.now + self.instant:
                stock.wait_until(time)
            if stock.next_expiry <= time:  # or else the batch was sold in time
                quantity = stock.expire_oldest()
                if self.log:
                    self.log("expiry", quantity, 0.0, None)
                self.changed()

    def changed(self) -> None:
        """Under continuous review, call for a review if it could lead to an order."""
        if not self.continuous:
            return
        stock = self.stock
        if stock.deficit >= self.rules.trigger or self.ask:
            # An expiry or a regime change at this instant goes first, and calls again.
            soon = stock.now + self.instant
            if self.next_switch > soon and not (stock.batches and stock.next_expiry <= soon):
                if self.reviewed and not self.review_call.triggered:
                    self.review_call.succeed()
                return
        if stock.drift:
            self.set_alarm()

    def set_alarm(self) -> None:
        """Set an alarm for when the drift alone takes the position to the reorder point."""
        stock, room = self.stock, self.rules.span - self.stock.deficit
        self.crossing = None
        if self.blocked or (stock.lost and room > stock.net + stock.tolerance):
            return
        if self.ask and room <= stock.tolerance:
            if self.setup.uneventful and self.reviewed and not self.pipeline:
                raise ModelError(column.STRANDED, "policy")
            return
        time = stock.now + max(room, 0.0) / stock.drift
        if time > self.next_demand:  # which will set it again
            return

        def ring(alarm: simpy.Event) -> None:
            if alarm is self.crossing:
                stock.wait_until(time)
                stock.deficit = max(stock.deficit, self.rules.span)
                if not self.review_call.triggered:
                    self.review_call.succeed()

        self.crossing = self.at(time, REVIEW)
        self.crossing.callbacks.append(ring)

    def reviews(self) -> Process:
        yield self.at(0.0, REVIEW)
        self.reviewed = True
        while True:
            self.review_call = simpy.Event(self.env)
            spins = 1
            while self.review():
                if (spins := spins + 1) > column.MOST_SPINS:
                    raise ModelError(column.SPINNING, "policy")
            if self.stock.drift:
                self.set_alarm()
            yield self.review_call

    def periodic_reviews(self) -> Process:
        count = 0
        while True:
            time = count * self.rules.period
            yield self.at(time, REVIEW)
            self.stock.wait_until(time)
            self.review()
            count += 1

    @property
    def blocked(self) -> bool:
        """Whether ordering is barred, or every supplier that the policy may use is down."""
        return self.barred or self.suspended or self.down & self.used == self.used

    def review(self) -> bool:
        """Place what the policy orders. Returns whether a delivery at once has brought news."""
        stock, rules = self.stock, self.rules
        if (self.barred or self.suspended or self.down) and self.blocked:
            return False
        if self.ask:
            state = self.rule_state() if self.setup.bound.decision else self.state()
            at_once = False
            for supplier, quantity in enumerate(self.ask(state)):
                if quantity > stock.tolerance and not self.down >> supplier & 1:
                    at_once |= self.place(supplier, quantity)
        elif stock.deficit < rules.trigger:
            return False
        elif rules.batched:
            batches = max((stock.deficit + stock.tolerance) // rules.span, 1.0)
            at_once = self.place(0, batches * rules.span)
        else:
            at_once = self.place(0, stock.deficit)
        return at_once and self.deliver()

    def place(self, supplier: int, quantity: float) -> bool:
        """Returns whether the order is to be delivered at once."""
        stock, (leads, shares), share = self.stock, self.draws[supplier], 1.0
        if self.with_terms:
            terms = self.suppliers[supplier]
            quantity, books = terms.accepted(quantity), self.supplied[supplier]
            share = float(shares.take(1)[0]) if shares else terms.delivered.mean
            books[column.PLACED] += 1
            books[column.BOUGHT] += quantity
            books[column.SPENT] += quantity * terms.price(quantity)
        self.orders += 1
        self.ordered += quantity
        self.undershoot += stock.deficit - self.rules.span
        stock.deficit -= quantity
        if self.log:
            self.log("order", quantity, 0.0, supplier)
        now = stock.now
        due = now + (float(leads.take(1)[0]) if leads else self.lead_times[supplier])
        if leads and not self.setup.system.overtaking:
            due = self.last_dues[supplier] = max(due, self.last_dues[supplier])
        self.numbered += 1
        heapq.heappush(self.pipeline, (due, self.numbered, now, supplier, quantity, share))
        if due <= now and not self.held:
            return True
        if not self.order_placed.triggered:
            self.order_placed.succeed()
        elif due < self.awaited:
            self.awaited = due
            self.carrier.interrupt()
        return False

    def deliveries(self) -> Process:
        pipeline = self.pipeline
        yield self.order_placed
        while True:
            try:
                if self.held or not pipeline:
                    self.order_placed, self.awaited = simpy.Event(self.env), -math.inf
                    yield self.order_placed
                    continue
                due = self.awaited = pipeline[0][0]
                yield self.at(due, DELIVERY)
            except simpy.Interrupt:  # a new order is due sooner
                continue
            if pipeline and pipeline[0][0] <= due and not self.held:
                if due > self.stock.now + self.instant:
                    self.stock.wait_until(due)
                if self.deliver() and not self.setup.classic:
                    self.changed()
                elif self.stock.drift and self.continuous:
                    self.set_alarm()

    def deliver(self) -> bool:
        """Bring in the first order due, and as one with it any that are due at the same instant.

        Returns whether that is news to the policy: an order was awaited, or came short.
        """
        stock, pipeline, now = self.stock, self.pipeline, self.stock.now
        due, _, placed, _, total, share = first = heapq.heappop(pipeline)
        orders, news = [first], share < 1.0 or placed < now - self.instant
        if self.merging or due < now - LATER * self.instant:
            while pipeline and pipeline[0][0] <= now + self.instant:
                orders.append(heapq.heappop(pipeline))
                _, _, placed, _, quantity, share = orders[-1]
                total += quantity
                news = news or share < 1.0 or placed < now - self.instant
        stock.count_delivery()
        if self.with_terms:
            self.receive_by_supplier(orders)
        else:
            stock.receive(total)
            if self.log:
                self.log("delivery", total, 0.0, 0)
        if stock.batches and not self.stock_shelved.triggered:
            self.stock_shelved.succeed()
        return news

    def receive_by_supplier(self, orders: list[Order]) -> None:
        parts: dict[int, tuple[float, float]] = {}
        for _, _, _, supplier, quantity, share in orders:
            ordered, received = parts.get(supplier, (0.0, 0.0))
            parts[supplier] = ordered + quantity, received + quantity * share
        for supplier, (ordered, received) in parts.items():
            self.stock.receive(received)
            self.stock.deficit += ordered - received
            self.supplied[supplier][column.RECEIVED] += received
            if self.log:
                self.log("delivery", received, ordered - received, supplier)

    def _seen(self) -> dict[str, Any]:
        stock, now = self.stock, self.stock.now
        times, levels = self.time_grid, self.setup.level_grid
        net = snapped(stock.net, *levels) if abs(stock.net) > stock.tolerance else 0.0

        def aged(since: float, quantity: float) -> tuple[float, float]:
            return snapped(now - since, *times), snapped(quantity, *levels)

        orders = sorted(self.pipeline, key=lambda order: order[1])
        return {
            "time": snapped(now, *times),
            "on_hand": max(net, 0.0),
            "backlog": max(0.0, -net),
            "position": snapped(self.rules.top - stock.deficit, *levels),
            "open_orders": tuple(
                [open_order(*aged(since, size), source) for _, _, since, source, size, _ in orders]
            ),
            "batches": tuple([Batch(*aged(*batch)) for batch in stock.batches or ()]),
            "regime": self.regime,
        }

    def state(self) -> State:
        return self.state_type(**self._seen())

    def rule_state(self) -> RuleState:
        stock, levels = self.stock, self.setup.level_grid
        return RuleState(
            **self._seen(),
            demanded=snapped(stock.demand_before + stock.demand, *levels),
            sold=snapped(stock.sold_before + stock.sold, *levels),
            up=tuple([not self.down >> index & 1 for index in range(len(self.suppliers))]),
            memory=self.memory,
        )

    def _close_books(self, span: float) -> Floats:
        stock, rules = self.stock, self.rules
        units = [stock.demand, stock.short, stock.sold, stock.waste]
        orders = [self.orders, self.ordered, self.undershoot, stock.deliveries, stock.failed]
        areas = [stock.on_hand, stock.backlog, rules.top * span - stock.deficit_area, stock.empty]
        totals = np.array([span, *units, *orders, *areas, *chain(*self.supplied), *stock.bins])
        self.supplied = [[0.0] * column.PER_SUPPLIER for _ in self.supplied]
        stock.clear_totals()
        self.orders, self.ordered, self.undershoot = 0, 0.0, 0.0
        # Clear the rounding that has built up.
        if rules.step and abs(off := math.remainder(stock.deficit, rules.step)) <= stock.tolerance:
            stock.deficit -= off
        on_order = math.fsum(quantity for *_, quantity, _ in self.pipeline)
        stock.net = rules.top - stock.deficit - on_order
        return totals
