"""Recorded demand, replayed under levels that may change at each review.

An order placed at review r arrives at r + L, and unmet demand waits. So from then until the next
delivery, net stock is the inventory position after review r less the demand since r. The record is
cut once into stretches between sales and deliveries, and any policy is then priced on them at once.
The tests hold this against the simulation engine.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from experiments.history._demand import Demand
from experiments.history._periods import Ints
from sim.model import Floats

_INSTANT = 1e-6  # of a period: a sale at midnight comes after that day's review and delivery


@dataclass(frozen=True)
class Outcome:
    """Each item's units short, and its means a period, over the replayed part."""

    short: Floats
    on_hand: Floats
    backorders: Floats
    orders: Floats
    ordered: Floats
    periods: Floats  # on record


class Replay:
    """Some items' demand before and after the cut. Periods left blank are skipped."""

    def __init__(self, before: Demand, after: Demand, items: Ints, lead_times: Floats) -> None:
        self.cut, periods = before.totals.shape[1], after.totals.shape[1]
        self.totals = np.zeros((self.cut + periods, len(items)))
        self.periods = np.zeros((periods, len(items)), dtype=np.int32)  # of each review
        self.lengths = np.zeros(len(items))
        parts = []
        for k, (item, lead_time) in enumerate(zip(items.tolist(), lead_times, strict=True)):
            early_times, early_sizes, known = _sales(before, item, lead_time)
            early_times += self.cut - len(known)
            times, sizes, known = _sales(after, item, lead_time)
            times, sizes = np.append(early_times, self.cut + times), np.append(early_sizes, sizes)
            self.totals[:, k] = np.bincount(times.astype(int), sizes, len(self.totals))
            self.periods[: len(known), k], self.lengths[k] = known, len(known)
            parts.append(_stretches(times, sizes, lead_time, self.cut, self.cut + len(known)))
        self.item = np.repeat(np.arange(len(items)), [len(part[0]) for part in parts])
        reviews, self.since, self.size, self.length = map(np.concatenate, zip(*parts, strict=True))
        self.review = reviews.astype(np.intp) * len(items) + self.item
        self.demanded = np.cumsum(self.totals, axis=0) - self.totals

    def run(self, order_up_to: Floats, reorder_point: Floats | None = None) -> Outcome:
        """Replay levels with a row for each of the last periods, or one row for all.

        The periods before the cut are a warm-up, in which the first row serves until its own day.
        """
        positions = self._positions(order_up_to, reorder_point)
        net = positions.take(self.review) - self.since
        ordered = (np.diff(positions, axis=0) + self.totals[:-1])[self.cut - 1 :]
        ordered *= np.arange(len(ordered))[:, None] < self.lengths
        noise = 1e-12 * (self.demanded[-1] + np.abs(positions).max(axis=0))
        return Outcome(
            self._by_item(np.clip(-net, 0, self.size)),
            self._by_item(np.maximum(net, 0) * self.length) / self.lengths,
            self._by_item(np.maximum(-net, 0) * self.length) / self.lengths,
            (ordered > noise).sum(axis=0) / self.lengths,
            ordered.sum(axis=0) / self.lengths,
            self.lengths,
        )

    def shortage(self, changing: bool) -> Callable[[Floats], float]:
        """The units short in all under base stock, as a function that is quicker than `run`.

        For levels that never change it keeps only the sales, and so little memory.
        """
        sold = self.size > 0
        item, review, since, size = (
            each[sold] for each in (self.item, self.review, self.since, self.size)
        )
        positions = self._positions if changing else None

        def short(levels: Floats) -> float:
            position = positions(levels, None).take(review) if positions else levels[0, item]
            return float(np.clip(since - position, 0, size).sum())

        return short

    def _by_item(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.item, values, len(self.lengths)), dtype=float)

    def _at_reviews(self, levels: Floats) -> Floats:
        spread = np.empty_like(self.totals)
        spread[:] = levels[0]
        if len(levels) > 1:
            early = len(levels) - len(self.periods)
            spread[self.cut - early : self.cut] = levels[:early]
            spread[self.cut :] = np.take_along_axis(levels[early:], self.periods, axis=0)
        return spread

    def _positions(self, order_up_to: Floats, reorder_point: Floats | None) -> Floats:
        """The inventory position after each review. Stock above a lowered level stays till sold."""
        tops = self._at_reviews(order_up_to)
        if reorder_point is None:
            return np.asarray(np.maximum.accumulate(tops + self.demanded, axis=0) - self.demanded)
        points = self._at_reviews(reorder_point)
        for review in range(1, len(tops)):
            left = tops[review - 1] - self.totals[review - 1]
            due = left <= points[review] + 1e-9 * np.abs(tops[review])
            tops[review] = np.where(due, np.maximum(tops[review], left), left)
        return tops


def _sales(demand: Demand, item: int, lead_time: float) -> tuple[Floats, Floats, Ints]:
    """An item's times and sizes of demand, with time counted in the periods that are on record."""
    known = np.flatnonzero(~np.isnan(demand.record(item)))
    times, sizes = demand.sales(item)
    periods = times.astype(int)
    starts = np.searchsorted(known, periods).astype(float)
    if demand.timed:
        times = starts + np.clip(times - periods, _INSTANT, 1 - _INSTANT)
    elif (delivery := lead_time % 1) == 0:
        times = starts + 0.5
    else:  # a delivery falls inside the period, so its total is shared out on either side
        times = (starts[:, None] + [delivery / 2, (1 + delivery) / 2]).ravel()
        sizes = (sizes[:, None] * [delivery, 1 - delivery]).ravel()
    return times, sizes, known


def _stretches(
    times: Floats, sizes: Floats, lead_time: float, start: int, stop: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each stretch: its review, the demand since, the sale that opens it, and its length."""
    earlier = np.append(0.0, np.cumsum(sizes))
    first = int(np.searchsorted(times, start))
    deliveries = np.unique(np.append(start, np.arange(start, stop) + lead_time % 1))
    order = np.argsort(np.append(deliveries, times[first:]), kind="stable")
    opens = np.append(deliveries, times[first:])[order]
    size = np.append(np.zeros(len(deliveries)), sizes[first:])[order]
    review = np.maximum(np.floor(opens - lead_time + _INSTANT / 10), 0)
    since = earlier[first + np.cumsum(order >= len(deliveries))]
    since -= earlier[np.searchsorted(times, review)]
    return review, since, size, np.diff(opens, append=stop)
