"""The SimPy engine for networks. To learn the model, read ``sweep``, and then `StockPoint`.

Processes play each node's demands, regime changes and periodic reviews, and alarms stand for
deliveries and for the moments at which a steady drain matters. Each only marks its node as reached.
Once all the events of an instant are in, ``sweep`` reviews those nodes from the customers upwards,
and then lets stock flow downwards.
"""

import math
from collections.abc import Callable, Generator, Mapping
from heapq import heappop, heappush
from itertools import count
from typing import Any

import numpy as np
import simpy

from sim.engines._rules import MOST_SPINS, SPINNING
from sim.engines.network._point import Log, StockPoint
from sim.engines.network._setup import LATE, NetworkSetup, node_streams
from sim.model import Floats, ModelError, within
from sim.paths._path import Block
from sim.paths._streams import Streams

Process = Generator[simpy.Event, Any, None]


class SimpyNetwork:
    def __init__(
        self, setup: NetworkSetup, streams: Streams, length: float, log: Log | None = None
    ) -> None:
        self.setup, self.env = setup, simpy.Environment()
        # SimPy's clock is never rebased, so the tolerance must cover its rounding at the end.
        self.instant = max(setup.clock.tolerance, 1e-15 * length)
        self.points: list[StockPoint] = []
        for station in setup.stations:
            own = node_streams(streams, station.name)
            self.points.append(StockPoint(station, self.points, own, self.instant, length, log))
            self.env.process(self.reviews(self.points[-1]))
        self.now, self.soon = 0.0, 0.0  # the instant's time, and the latest that counts as it
        self.fixed = False  # whether a demand, a review or a regime change gave that time
        self.reached: set[int] = set()
        self.swept: simpy.Event | None = None
        self.alarms = [math.inf] * len(self.points)

    def run(self, blocks: Mapping[str, Block]) -> Floats:
        """The totals of each station over one block of each node's path."""
        env, playing = self.env, []
        for point in self.points:
            block = blocks[point.station.name]
            if len(block.times):
                playing.append(self.demands(point, block.times + block.start, block.sizes, 0))
            if len(block.late_times):
                late = block.late_times + block.start
                playing.append(self.demands(point, late, block.late_sizes, LATE))
            if block.switches.size:
                playing.append(self.regimes(point, block.start, block.switches.T.tolist()))
        env.run(env.all_of([env.process(each) for each in playing]))
        end = block.start + block.span + (5 if block.limit > block.span else -1) * self.instant
        while self.swept or env.peek() < end:
            env.step()
        for point in self.points:
            point.wait_until(block.start + block.span)
        rows = [each.close_books(block.span, self.setup.columns) for each in self.points[::-1]]
        return np.array(rows[::-1])

    def at(self, time: float) -> simpy.Timeout:
        return simpy.Timeout(self.env, max(time - self.env.now, 0.0))

    def join(self, point: StockPoint, time: float, lag: float = 0.0) -> simpy.Event:
        """Take ``point`` into the present instant, or open one. Returns the event of its sweep."""
        if self.swept is None:
            self.now, self.soon, self.fixed = time, time + lag + self.instant, False
            self.swept = self.at(self.soon)
            self.swept.callbacks.append(self.sweep)
        self.reached.add(point.index)
        return self.swept

    def reach(self, point: StockPoint, time: float, lag: float = 0.0) -> simpy.Event:
        """The same for an event of the path or a review, whose time no rounding has touched."""
        swept = self.join(point, time, lag)
        self.now, self.fixed = self.now if self.fixed else time, True
        point.wait_until(self.now)
        return swept

    def demands(self, point: StockPoint, times: Floats, sizes: Floats, rank: int) -> Process:
        lag = rank * self.instant
        for time, size in zip(times.tolist(), sizes.tolist(), strict=True):
            if time + lag > self.env.now:
                yield self.at(time + lag)
            swept = self.reach(point, time, lag)
            taken = point.serve_customer(size)
            for echelon in point.echelons if taken else ():
                self.reach(echelon, time)
                echelon.stock.deficit += taken
                echelon.changed = True
            yield swept  # the next customer meets the next review, however soon after

    def regimes(self, point: StockPoint, start: float, switches: list[list[float]]) -> Process:
        for time, drift, barred, regime, down in switches:
            yield self.at(start + time)
            self.reach(point, start + time)
            point.switch(drift, barred > 0, int(regime), int(down))

    def reviews(self, point: StockPoint) -> Process:
        """The review at time 0, and any periodic ones."""
        for number in count() if point.periodic else [0]:
            time = number * point.rules.period if number else 0.0
            yield self.at(time)
            self.reach(point, time)
            point.review_due = True

    def sweep(self, _: simpy.Event) -> None:
        """The reviews of an instant, from the customers upwards, and its deliveries, downwards."""
        points, now, soon = self.points, self.now, self.soon
        rising = sorted(-index for index in self.reached)
        while rising:
            point = points[-heappop(rising)]
            point.wait_until(now)
            if self.naming(point, point.look, soon) and point.source:
                self.push(rising, point.source.index, -1)

        descending = sorted(self.reached)
        while descending:
            point = points[heappop(descending)]
            point.take_deliveries(soon)
            for receiver in point.ship():
                self.push(descending, receiver.index, 1)

        touched, self.reached, self.swept = self.reached, set(), None
        touched.update([each.index for index in touched for each in points[index].echelons])
        for index in sorted(touched, reverse=True):
            point = points[index]
            point.wait_until(now)
            self.set_alarm(point, self.naming(point, point.next_time, now))
            if point.changed and not point.periodic:  # by a delivery, so it is reviewed again
                point.spins = point.spins + 1 if point.spun_at == now else 0
                point.spun_at = now
                if point.spins > MOST_SPINS:
                    raise ModelError(SPINNING, f"nodes.{point.station.name}.policy")
                self.join(point, now)

    def push(self, heap: list[int], index: int, sign: int) -> None:
        if index not in self.reached:
            self.reached.add(index)
            heappush(heap, sign * index)

    def naming(self, point: StockPoint, action: Callable[[float], Any], time: float) -> Any:
        """``action(time)``, with the node's name on any fault of its policy."""
        try:
            return action(time)
        except ModelError:
            with within(f"nodes.{point.station.name}"):
                raise

    def set_alarm(self, point: StockPoint, time: float) -> None:
        """Reach ``point`` at ``time``, unless another time has been set by then."""

        def ring(_: simpy.Event) -> None:
            if self.alarms[point.index] == time:
                self.alarms[point.index] = math.inf
                self.join(point, time)

        before, self.alarms[point.index] = self.alarms[point.index], time
        if before != time < math.inf:
            self.at(time).callbacks.append(ring)
