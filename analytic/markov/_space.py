"""The states within given limits, numbered so that demand and orders can be taken apart.

A state is a stock and a pipeline. Pipelines are in the order of their sums, so those that fit under
the top with one stock are the first so many, and their values lie side by side in memory.
"""

from typing import NamedTuple

import numpy as np

from analytic.markov._limits import Limits
from analytic.markov._model import Indices, Whole


class Layout(NamedTuple):
    """What the kernels know. A delivery of q units adds q to the number of an aged stock."""

    less: Indices  # by stock: the stock after one more unit of demand
    aged: Indices  # the stock a period later, before its delivery
    room: Indices  # how far it is below the top
    shelf: Indices  # the largest delivery that it can still take
    offsets: Whole  # the number of its first state
    fitting: Whole  # by room: how many pipelines fit


class Space:
    def __init__(self, limits: Limits) -> None:
        model, stocks, owed = limits.problem.model, limits.stocks, -limits.floor
        on_hand = stocks.listed()
        self.stocks = np.pad(on_hand, ((0, 0), (owed, 0)))  # by age, the oldest first
        self.stocks[-1, :owed] = np.arange(-owed, 0)
        self.net: Indices = self.stocks.sum(axis=0, dtype=np.int32)
        numbers = np.arange(len(self.net), dtype=np.int32)
        less, aged = np.maximum(numbers - 1, 0), numbers.copy()
        if model.life:
            aged[owed:] = owed + stocks.numbers([*on_hand[1:], np.zeros_like(on_hand[0])])
            held = on_hand[:, 1:] > 0
            issued = (
                len(held) - 1 - held[::-1].argmax(axis=0) if model.lifo else held.argmax(axis=0)
            )
            on_hand[issued, np.arange(1, on_hand.shape[1])] -= 1
            less[owed + 1 :] = owed + stocks.numbers(on_hand[:, 1:])
        self._vectors = limits.pipelines()
        listed = self._vectors.listed()
        order = np.argsort(listed.sum(axis=0), kind="stable")
        self.pipelines: Indices = listed[:, order]  # by the periods until it is due
        self.on_order: Indices = self.pipelines.sum(axis=0, dtype=np.int32)
        self._places = np.append(np.argsort(order), -1).astype(np.int32)
        room, fitting = limits.top - self.net, self._vectors.within.astype(np.int64)
        shelf = np.minimum(stocks.caps[-1] - self.stocks[-1], room)
        offsets = np.append(0, np.cumsum(fitting[room]))
        less, aged, room, shelf = (each.astype(np.int32) for each in (less, aged, room, shelf))
        self.layout = Layout(less, aged, room, shelf, offsets, fitting)
        self.size, self.start = int(offsets[-1]), int(offsets[owed + limits.start])

    def split(self) -> tuple[Indices, Indices]:
        """The stock and the pipeline of each state."""
        offsets = self.layout.offsets.astype(np.int32)
        stocks = np.repeat(np.arange(len(self.net), dtype=np.int32), np.diff(offsets))
        return stocks, np.arange(self.size, dtype=np.int32) - offsets[stocks]

    def with_more(self, due: int) -> tuple[Indices, int]:
        """Each pipeline with one step more that is ``due`` in so many periods, or -1; the step."""
        rows, step = list(self.pipelines), self._vectors.steps[due - 1]
        rows[due - 1] = rows[due - 1] + step
        return self._places[self._vectors.numbers(rows)], step

    def earlier(self) -> tuple[Indices, Indices]:
        """Each delivery that can be due next, and for each the pipelines of a period before."""
        arrivals = np.arange(0, self._vectors.caps[0] + 1, self._vectors.steps[0], dtype=np.int32)
        arrivals = arrivals[arrivals <= self._vectors.total]
        rest, count = list(self.pipelines[:-1]), len(self.on_order)
        numbers = (self._vectors.numbers([np.full(count, first), *rest]) for first in arrivals)
        return arrivals, np.array([self._places[each] for each in numbers])
