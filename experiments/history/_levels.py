"""Base-stock levels and min-max policies for a fitted model, under review once a period.

An order placed at position y settles the stock from L to L + 1 periods later. With D(t) for demand
in a time t, the stock then is E(y - D(t))+ averaged over those t, and the units short are
E(D(L + 1) - y)+ - E(D(L) - y)+. A min-max policy weights each y by the reviews spent there. For
renewal demand those weights treat the periods as independent; all else is exact up to the lattice.

This stands beside `analytic.optimize` because thousands of items need a millisecond each.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from experiments.history._models import GAMMA, Model
from sim.model import Costs, Floats

_INSTANTS = (np.arange(12) + 0.5) / 12  # of a period, for the time average of stock
_MOST_POINTS = 2**16
_ROWS = 24  # order-up-to levels tried in each round of the search


@dataclass(frozen=True)
class Levels:
    """A policy and its long-run figures under the model."""

    reorder_point: float
    order_up_to: float
    fill_rate: float
    on_hand: float
    cost: float = math.nan


@dataclass(frozen=True)
class _Curves:
    """Figures for a period against the position at review: 0, step, 2 step, ..."""

    step: float
    stride: int  # levels that may be chosen lie this many steps apart
    on_hand: Floats
    short: Floats
    period_leftover: Floats

    def level(self, point: int) -> float:
        return float(f"{point * self.step:.12g}")


def _curves(model: Model, lead_time: float, top: float, whole: bool, by_period: bool) -> _Curves:
    step = math.sqrt(model.variance_over(lead_time + 1)) / 60
    if model.family != GAMMA:
        step = min(step, model.size_mean * max(model.size_cv, 0.5) / 8)
    if model.whole_sizes:
        step = 1.0
    step = max(step, top / (_MOST_POINTS if model.family != GAMMA else 4096))
    decade = 10.0 ** math.floor(math.log10(step))
    step = decade * max(round_number for round_number in (1, 2, 5) if round_number * decade <= step)
    stride = max(1, round(1 / step)) if whole else 1
    ends = [lead_time, lead_time + 1, 1.0][: 3 if by_period else 2]
    stretches = [lead_time + _INSTANTS, *(np.array([time]) for time in ends)]
    on_hand, before, after, *period = model.leftover(stretches, step, int(top / step) + stride + 3)
    short = np.clip(model.mean + after - before, 0, model.mean)
    return _Curves(step, stride, on_hand, short, period[0] if by_period else np.empty(0))


def _reach(model: Model, lead_time: float) -> float:
    """A level that is usually high enough."""
    mean, variance = model.mean * (lead_time + 1), model.variance_over(lead_time + 1)
    return mean + 3 * math.sqrt(variance) + 4 * variance / mean


def base_stock(model: Model, lead_time: float, fill_rate: float, whole: bool) -> Levels:
    """The lowest base-stock level that gives the fill rate."""
    top = _reach(model, lead_time)
    while True:
        curves = _curves(model, lead_time, top, whole, by_period=False)
        reached = 1 - curves.short[:: curves.stride] / model.mean
        if reached[-1] >= fill_rate:
            choice = int(np.argmax(reached >= fill_rate))
            level = curves.level(choice * curves.stride)
            stock = float(curves.on_hand[choice * curves.stride])
            return Levels(level, level, float(reached[choice]), stock)
        top *= 2


def min_max(
    model: Model, lead_time: float, fill_rate: float | None, costs: Costs, whole: bool
) -> Levels:
    """The cheapest min-max policy, among those that give the fill rate if there is one."""
    batch = math.sqrt(2 * costs.order * model.mean / costs.holding)
    top = _reach(model, lead_time) + 1.5 * batch
    while True:
        curves = _curves(model, lead_time, top, whole, by_period=True)
        best = _Search(model, lead_time, fill_rate, costs, curves).best()
        if best and max(best.order_up_to, best.order_up_to - best.reorder_point) < 0.9 * top:
            return best
        top *= 2


class _Search:
    """Prices every reorder point at once, for ever finer choices of the order-up-to level."""

    def __init__(
        self, model: Model, lead_time: float, target: float | None, costs: Costs, curves: _Curves
    ) -> None:
        self.model, self.target, self.costs, self.curves = model, target, costs, curves
        self.points = points = len(curves.on_hand) - 1
        self.exact = model.whole_sizes and curves.step == 1
        positions = curves.step * np.arange(-points, points + 1)
        on_hand = np.pad(curves.on_hand, (points, 0))
        short = np.pad(curves.short, (points, 0), constant_values=model.mean)
        backlog = np.maximum(on_hand - positions + model.mean * (lead_time + 0.5), 0)
        cost = costs.holding * on_hand + costs.backorder * backlog + costs.shortage * short
        # Row S of each table holds the figures at the positions S, S - step, S - 2 step, ...
        self.on_hand, self.short, self.cost = (
            sliding_window_view(figure, points)[1:, ::-1] for figure in (on_hand, short, cost)
        )
        # The reviews that a cycle spends j steps below S have the transform 1 / (1 - demand's).
        length = fft.next_fast_len(2 * points, real=True)
        damping = np.exp(-23.0 / length * np.arange(points))
        chances = np.diff(curves.period_leftover, 2, prepend=0.0) / curves.step
        visits = fft.irfft(1 / (1 - fft.rfft(chances * damping, length)), length)
        self.visits = np.maximum(visits[:points] / damping, 0)
        self.cycle = self._sums(np.ones((1, points)))[0]

    def _sums(self, figures: Floats) -> Floats:
        """Totals over a cycle, for each distance from S down to the reorder point."""
        terms = figures * self.visits
        # Whole units order on reaching the reorder point; otherwise it cuts a lattice cell in half.
        sums = np.cumsum(terms, axis=1) - (1.0 if self.exact else 0.5) * terms
        sums[:, 0] = figures[:, 0] / (1 - self.model.chance_of_none())
        return np.asarray(sums[:, :: self.curves.stride])

    def best(self) -> Levels | None:
        stride = self.curves.stride
        low, high = 0, self.points // stride
        spans = stride * np.arange(len(self.cycle))
        while True:
            # A short lattice is searched whole: with whole units there are many local optima.
            gap = 1 if (high - low) * self.points < 100_000 else max(1, (high - low) // _ROWS)
            tops = stride * np.arange(high, low - 1, -gap)[::-1]
            cost = (self.costs.order + self._sums(self.cost[tops])) / self.cycle
            if self.target is not None:
                short = self._sums(self.short[tops]) / self.cycle
                cost[short > (1 - self.target) * self.model.mean] = np.inf
            elif not self.costs.backorder:  # waiting is free, so a backlog could grow for ever
                cost[spans > tops[:, None] + stride * self.exact] = np.inf
            row, span = np.unravel_index(np.argmin(cost), cost.shape)
            if cost[row, span] == np.inf:
                return None
            if gap == 1:
                break
            centre = int(tops[row]) // stride
            low, high = max(low, centre - 2 * gap), min(high, centre + 2 * gap)
        top = int(tops[row])
        on_hand, lacking = (
            float(self._sums(table[top : top + 1])[0, span] / self.cycle[span])
            for table in (self.on_hand, self.short)
        )
        return Levels(
            self.curves.level(top - int(spans[span])),
            self.curves.level(top),
            1 - lacking / self.model.mean,
            on_hand,
            float(cost[row, span]) + self.costs.unit * self.model.mean,
        )
