"""One node of the SimPy network: its stock, its orders, and the queue of what it owes."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sim.engines import _rules as column
from sim.engines._stock import Stock
from sim.engines.network._setup import EXACT, NODE_COLUMNS, Station
from sim.model import Batch, ModelError
from sim.paths._streams import Streams
from sim.policies._frame import snapped
from sim.policies._state import MEMORY, RuleState, open_order

# The node, the event, its quantity, what of that is short, and the other node or the supplier.
Log = Callable[["StockPoint", str, float, float, "StockPoint | int | None"], None]


@dataclass(eq=False)
class Order:
    """An order, or a part of one. It is due at infinity until it has been shipped."""

    receiver: "StockPoint"
    placed: float
    quantity: float
    due: float = math.inf
    supplier: int = 0
    share: float = 1.0  # that will arrive


@dataclass
class Claim:
    """The orders that one instant brought, and what own customers are owed ``ahead`` of them."""

    ahead: float
    orders: list[Order]
    wanted: list[float]


def shares(wanted: list[float], stock: float, tolerance: float, turn: int) -> list[float]:
    """Too little ``stock``, shared in proportion to what is ``wanted``.

    Where all are whole, so are the shares: the units left over go to the largest remainders, and
    among equal ones to the first from ``turn`` on.

    >>> shares([6.0, 3.0, 3.0], 5, 1e-9, turn=0), shares([1.0, 1.0, 1.0], 1, 1e-9, turn=1)
    ([3.0, 1.0, 1.0], [0.0, 1.0, 0.0])
    """
    total, units = sum(wanted), round(stock)
    if any(abs(round(x) - x) > tolerance for x in (stock, *wanted)) or units * total >= EXACT:
        return [stock * (each / total) for each in wanted]
    given, rests = zip(*(divmod(round(each) * units, round(total)) for each in wanted), strict=True)
    places = sorted(range(len(wanted)), key=lambda i: (-rests[i], (i - turn) % len(wanted)))
    lucky = set(places[: units - sum(given)])
    whole = [float(each + (place in lucky)) for place, each in enumerate(given)]
    return [w if each == round(w) else each for each, w in zip(whole, wanted, strict=True)]


class StockPoint:
    """The stock's ``net`` is less all that is owed, and its ``deficit`` is what the policy sees."""

    def __init__(
        self,
        station: Station,
        points: list["StockPoint"],
        streams: Streams,
        instant: float,
        length: float,
        log: Log | None,
    ) -> None:
        self.station, self.points, self.index, self.log = station, points, len(points), log
        self.source = points[station.source] if station.source >= 0 else None
        self.receivers: list[StockPoint] = []
        self.draining: list[StockPoint] = []  # the nodes below an echelon that have a steady drain
        self.echelons: list[StockPoint] = []  # the echelons above
        setup, node = station.setup, station.node
        if self.source:
            self.source.receivers.append(self)
            self.echelons = [self.source] * self.source.station.node.echelon + self.source.echelons
        for echelon in self.echelons if setup.plan.peak_drift else ():
            echelon.draining.append(self)

        tolerance = max(setup.rules.tolerance, 1e-15 * length * setup.plan.peak_drift)
        self.rules = setup.rules._replace(tolerance=tolerance, lost=node.shortage == "lost")
        self.stock = Stock(self.rules, setup.plan.drift, instant, [])
        self.stock.deficit, self.stock.lifo = station.deficit, node.issue == "lifo"
        self.ask = None if setup.bound.classic else setup.bound.asker()
        if self.ask or node.shelf_life:
            self.stock.keep_batches()
        self.memory, self.time_grid = np.zeros(MEMORY), setup.time_grid(instant)
        self.periodic = self.rules.period < math.inf
        self.changed = self.review_due = self.barred = False
        self.regime = self.down = self.spins = self.turns = 0
        self.alarm = self.spun_at = math.inf
        self.drain_below = self.rate = 0.0  # the drain on the position from below, and from here

        self.suppliers, self.draws = setup.system.sources, setup.supply_draws(streams)
        self.last_dues = [0.0] * len(self.suppliers)
        self.orders: list[Order] = []  # its own that are open, oldest first
        self.fresh: list[Order] = []  # from below, at this instant
        self.queue: deque[Claim] = deque()
        self.free = self.asked = 0.0  # stock for the queue, and orders from below, at this instant
        self.transit = self.waiting = self.waited = self.lower = 0.0
        self.own_owed = max(-self.rules.initial, 0.0)
        self._clear_totals()

    def _clear_totals(self) -> None:
        self.placed = self.ordered = self.undershoot = self.carried = 0.0
        self.passed = self.passed_short = 0.0
        self.supplied = [[0.0] * column.PER_SUPPLIER for _ in self.station.node.suppliers]

    def _note(
        self, event: str, quantity: float, short: float, other: "StockPoint | int | None" = None
    ) -> None:
        if self.log:
            self.log(self, event, quantity, short, other)

    def _recount(self) -> None:
        self.transit = math.fsum(each.quantity for each in self.orders if each.due < math.inf)
        self.waiting = math.fsum(each.quantity for each in self.orders if each.due == math.inf)

    def wait_until(self, time: float) -> None:
        if (elapsed := time - self.stock.now) > 0:
            self.carried += self.transit * elapsed
            self.waited += self.waiting * elapsed
            self.stock.deficit += self.drain_below * elapsed
            self.stock.wait_until(time)

    def serve_customer(self, size: float) -> float:
        """Returns the units that leave the position: all but those that are lost."""
        stock, self.changed = self.stock, True
        on_hand = stock.net if stock.net > stock.tolerance else 0.0
        self._note("demand", size, stock.serve(size))
        return min(size, on_hand) if stock.lost else size

    def switch(self, drift: float, barred: bool, regime: int, down: int) -> None:
        before, turned = (self.stock.drift, self.barred, self.regime), self.down ^ down
        self.stock.drift, self.barred, self.regime, self.down = drift, barred, regime, down
        self.changed = True
        outages_alone = self.station.node.suppliers and (turned or not self.stock.now)
        if before != (drift, barred, regime) or not outages_alone:
            self._note("regime", 0.0, 0.0)
        for index in range(turned.bit_length()):
            if turned >> index & 1:
                self._note("outage" if down >> index & 1 else "recovery", 0.0, 0.0, index)

    def look(self, soon: float) -> bool:
        """Its turn on the way up. Returns whether it has ordered."""
        stock = self.stock
        while stock.next_expiry <= soon:
            self._note("expiry", stock.expire_oldest(), 0.0)
            self.changed = True
        if self.fresh:
            self._take_requests()
        if self.alarm <= soon:  # whatever rounding has made of it
            stock.deficit, self.changed = max(stock.deficit, self.rules.span), True
        due = self.review_due or (self.changed and not self.periodic)
        self.changed = self.review_due = False
        if not due or self.blocked:
            return False
        placed = self.placed
        if self.ask:
            for supplier, quantity in enumerate(self.ask(self.state())):
                if quantity > stock.tolerance and not self.down >> supplier & 1:
                    self._place(supplier, quantity)
        elif stock.deficit >= self.rules.trigger:
            span, batched = self.rules.span, self.rules.batched
            batches = max((stock.deficit + stock.tolerance) // span, 1.0) if batched else 0.0
            self._place(0, batches * span if batched else stock.deficit)
        return self.placed > placed

    @property
    def blocked(self) -> bool:
        used = 2**self.station.setup.bound.suppliers_used - 1
        return self.barred or self.down & used == used

    def _take_requests(self) -> None:
        """Orders from below are demand here. They join the queue behind all that is owed."""
        stock, orders, self.fresh = self.stock, self.fresh, []
        ahead = 0.0
        if self.station.node.demand:
            ahead = -stock.net - sum(each.ahead + sum(each.wanted) for each in self.queue)
        wanted = [order.quantity for order in orders]
        self.queue.append(Claim(ahead if ahead > stock.tolerance else 0.0, orders, wanted))
        self.free = stock.net if stock.net > stock.tolerance else 0.0
        self.asked, self.changed = sum(wanted), True
        self.passed += self.asked
        stock.demand += self.asked
        stock.sold += min(self.free, self.asked)
        stock.deficit += 0.0 if self.station.node.echelon else self.asked
        if stock.batches:
            stock._issue(stock.batches, self.asked, stock.lifo)
        for order in orders:
            stock.net -= order.quantity
            self._note("request", order.quantity, 0.0, order.receiver)

    def _place(self, supplier: int, quantity: float) -> None:
        order = Order(self, self.stock.now, quantity, supplier=supplier)
        if self.source:
            self.source.fresh.append(order)
        else:
            terms, yields = self.suppliers[supplier], self.draws[supplier][1]
            order.quantity, order.due = terms.accepted(quantity), self._due(supplier)
            order.share = float(yields.take(1)[0]) if yields else terms.delivered.mean
            for books in self.supplied[supplier : supplier + 1]:
                books[column.PLACED] += 1
                books[column.BOUGHT] += order.quantity
                books[column.SPENT] += order.quantity * terms.price(order.quantity)
        self.orders.append(order)
        self.placed += 1
        self.ordered += order.quantity
        self.undershoot += self.stock.deficit - self.rules.span
        self.stock.deficit -= order.quantity
        self._recount()
        self._note("order", order.quantity, 0.0, self.source or supplier)

    def _due(self, supplier: int) -> float:
        """When a shipment that leaves now will arrive."""
        leads, terms = self.draws[supplier][0], self.suppliers[supplier]
        due = self.stock.now + (float(leads.take(1)[0]) if leads else terms.lead_time.mean)
        if not self.station.node.overtaking:
            due = self.last_dues[supplier] = max(due, self.last_dues[supplier])
        return due

    def take_deliveries(self, soon: float) -> None:
        """Bring in, as one delivery, all that is due."""
        stock, arrived = self.stock, [order for order in self.orders if order.due <= soon]
        if not arrived:
            return
        stock.count_delivery()
        for supplier in dict.fromkeys(order.supplier for order in arrived):
            parts = [order for order in arrived if order.supplier == supplier]
            received = sum(order.quantity * order.share for order in parts)
            missing = sum(order.quantity - order.quantity * order.share for order in parts)
            stock.receive(received)
            stock.deficit += missing
            self.free += received
            for books in self.supplied[supplier : supplier + 1]:
                books[column.RECEIVED] += received
            self.orders = [order for order in self.orders if order not in parts]
            self._recount()
            self._note("delivery", received, missing, self.source or supplier)
        news = any(each.share < 1 or each.placed < stock.now - stock.instant for each in arrived)
        self.changed = news and bool(self.ask or stock.deficit >= self.rules.trigger)

    def ship(self) -> list["StockPoint"]:
        """Serve the queue, first come first served. Returns the nodes that were sent something."""
        stock, tolerance = self.stock, self.stock.tolerance
        free = self.free if stock.net < -tolerance else math.inf
        sent: dict[StockPoint, list[tuple[Order, float]]] = {}
        while self.queue:
            claim = self.queue[0]
            left, free = claim.ahead - free, max(free - claim.ahead, 0.0)
            claim.ahead = left if left > tolerance else 0.0
            enough = not claim.ahead and sum(claim.wanted) <= free + tolerance
            if not enough and free <= tolerance:
                break
            given = claim.wanted if enough else shares(claim.wanted, free, tolerance, self.turns)
            for order, quantity in zip(claim.orders, given, strict=True):
                if quantity:
                    sent.setdefault(order.receiver, []).append((order, quantity))
            if not enough:
                claim.wanted = [a - b for a, b in zip(claim.wanted, given, strict=True)]
                self.turns += len(given) > 1
                break
            free = max(free - sum(given), 0.0)
            self.queue.popleft()
        if self.asked and stock.net < -tolerance:  # the newest orders are the last in the queue
            self.passed_short += min(self.asked, -stock.net)
            stock.missed = True
            self._note("backorder", min(self.asked, -stock.net), min(self.asked, -stock.net))
        self.free = self.asked = 0.0
        for receiver, parts in sent.items():
            receiver.wait_until(stock.now)
            receiver._dispatch(parts)
        return list(sent)

    def _dispatch(self, parts: list[tuple[Order, float]]) -> None:
        """Put these parts of its orders on their way, as one shipment."""
        due = self._due(0)
        for order, quantity in parts:
            if quantity < order.quantity:
                order.quantity -= quantity
                part = Order(self, order.placed, quantity, due)
                self.orders.insert(self.orders.index(order), part)
            else:
                order.due = due
        self._recount()
        self._note("shipment", sum(quantity for _, quantity in parts), 0.0, self.source)

    def next_time(self, now: float) -> float:
        """When it next needs a look: for a delivery, an expiry, or what a steady drain brings."""
        stock, drift = self.stock, self.stock.drift
        dry = stock.lost and stock.net <= stock.tolerance + drift * stock.instant
        self.rate = 0.0 if dry else drift
        self.drain_below = sum(each.rate for each in self.draining)
        outflow, room = self.rate + self.drain_below, self.rules.span - stock.deficit
        self.alarm = dry_at = math.inf
        if (drift or outflow) and not (self.periodic or self.blocked):
            if not self.ask or room > stock.tolerance:
                self.alarm = now + max(room, 0.0) / outflow if outflow else math.inf
            elif self.station.setup.uneventful and not (
                self.receivers or self.orders or self.changed
            ):
                raise ModelError(column.STRANDED, "policy")
        if self.rate and stock.lost:
            dry_at = now + stock.net / drift
            dry_at = self.alarm if 0 < self.alarm - dry_at <= stock.tolerance / drift else dry_at
        return min(self.alarm, dry_at, stock.next_expiry, *(order.due for order in self.orders))

    def state(self) -> RuleState:
        stock, times, levels = self.stock, self.time_grid, self.station.setup.level_grid
        net = snapped(stock.net, *levels) if abs(stock.net) > stock.tolerance else 0.0

        def aged(since: float, quantity: float) -> tuple[float, float]:
            return snapped(stock.now - since, *times), snapped(quantity, *levels)

        orders = (open_order(*aged(o.placed, o.quantity), o.supplier) for o in self.orders)
        followed = self.station.regime_from
        return RuleState(
            time=snapped(stock.now, *times),
            on_hand=max(net, 0.0),
            backlog=max(0.0, -net),
            position=snapped(self.rules.top - stock.deficit, *levels),
            open_orders=tuple(orders),
            batches=tuple(Batch(*aged(*batch)) for batch in stock.batches or ()),
            regime=(self.points[followed] if followed >= 0 else self).regime,
            demanded=snapped(stock.demand_before + stock.demand, *levels),
            sold=snapped(stock.sold_before + stock.sold, *levels),
            up=tuple(not self.down >> index & 1 for index in range(len(self.suppliers))),
            memory=self.memory,
        )

    def close_books(self, span: float, columns: int) -> list[float]:
        """Its totals since the last block. The nodes below have closed theirs."""
        stock, rules, node = self.stock, self.rules, self.station.node
        if rules.step and abs(off := math.remainder(stock.deficit, rules.step)) <= stock.tolerance:
            stock.deficit -= off
        below = math.fsum(each.lower for each in self.receivers)
        self.lower = rules.top - stock.deficit + below * (not node.echelon)  # its echelon position
        stock.net = self.lower - below - self.transit - self.waiting

        kept = sum(each.waited for each in self.receivers)
        owed = max(-stock.net - sum(each.waiting for each in self.receivers), 0.0)
        backlog, owed = (kept, 0.0) if stock.lost else (stock.backlog, owed)
        own = [0.0] * 4
        if node.demand:
            demand = stock.demand - self.passed
            sold = demand - stock.short * stock.lost - (owed - self.own_owed)
            own = [demand, stock.short, sold if self.receivers else stock.sold, backlog - kept]
        position = rules.top * span - stock.deficit_area
        if node.echelon:
            position = stock.on_hand - backlog + self.carried + self.waited
        row = [span, stock.demand, stock.short + self.passed_short, stock.sold, stock.waste]
        row += self.placed, self.ordered, self.undershoot, stock.deliveries, stock.failed
        row += stock.on_hand, backlog, position, stock.empty, *chain(*self.supplied)
        row += *[0.0] * (columns - NODE_COLUMNS - len(row)), self.carried, *own

        self.own_owed = owed
        for each in self.receivers if self.source else (self, *self.receivers):
            each.waited = 0.0
        stock.clear_totals()
        self._clear_totals()
        return row
