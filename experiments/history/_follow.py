"""Levels that follow the forecast, corrected by how such levels have served so far.

The history is walked through once. At each plan, levels are set at several degrees of strictness,
and a lead time later their shortages are counted. Today's levels take the strictness that would
just have met the aim, which leans a little against the miss of the levels so chosen. Each step uses
only the periods before it, so `plan`, which stops on the last day, and `backtest`, which stops on
many, give the same levels.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from experiments.history._cells import Mask
from experiments.history._forecast import Forecast, Record, fading
from experiments.history._gamma import ProtectionDemand, root
from experiments.history._past import Past
from experiments.history._periods import Rows
from experiments.history._terms import Terms
from sim.model import Floats

_OFFSETS = np.array([-3, -1.5, -0.5, 0.5, 1.5, 3, 6])[:, None]  # of strictness, from the model's
# Evidence is counted in sales that are a lead time apart. With so many, it is half believed:
_POOLED_SERVICE = 8.0  # the shortages of a group of items
_OWN_SERVICE = 400.0  # one item's shortages, against its group's
_OWN_ERRORS = 20.0  # how one item's errors add up over the lead time
_ERROR_MEMORY = 600.0  # sales
_CATCH_UP = 0.3  # the power of its own miss by which a plan tightens or loosens the aim
# The items whose orders look largest have in part been unlucky, so their stock serves less than the
# model says. For the whole range, its worth is divided by this power of their variance over mean.
_LARGE_ORDERS = 0.25
_STEADY = 0.25  # of Poisson's variance, up to one unit squared: demand that hardly varies
# An item has stopped if its silence is this unlikely, and this share of its record,
_STOPPED_CHANCE, _STOPPED_SHARE = 1e-3, 0.25
_STOPPED_FORECAST = 0.1  # and its forecast, with any season, is below this share of its mean


@dataclass(frozen=True)
class Advice:
    """One day's base-stock levels. Items that are not `active` have no demand in sight."""

    level: Floats
    fill_rate: Floats
    demand: ProtectionDemand
    active: Mask
    whole: Mask
    chance: Floats  # of demand in a period
    levels: Callable[[Floats], Floats]  # at other offsets of strictness


@dataclass(frozen=True)
class _State:
    record: Record
    levels: Floats  # of the latest plan, a row an offset and a last for the one chosen
    mean: Floats  # its forecast over the lead time and one period
    positions: Floats  # the inventory positions that such levels have led to
    short: Floats  # discounted units short under them
    served: Floats  # discounted units demanded, and periods with demand
    lumps: Floats  # discounted squares of the units, which say how few sales the total rests on
    errors: Floats  # squared errors over whole lead times, and over their single periods
    strictness: float  # at which the model meets the aim
    solved: int  # the period in which that is found again


class Follower:
    """Gives the levels for ever later days."""

    def __init__(self, rows: Rows, terms: Terms) -> None:
        replan = terms.replan
        self.past, self.terms, self.replan, self.unit = Past(rows), terms, replan, rows.period
        self.lead_time, self.usable = np.nan_to_num(terms.lead_time), ~np.isnan(terms.lead_time)
        self.items = np.arange(len(rows.items))
        self.delay = np.ceil(self.lead_time).astype(int)
        self.log_price = np.log(terms.value) if terms.whole_range else np.zeros(len(self.items))
        zeros = np.zeros((2, len(self.items)))
        short = np.zeros((len(_OFFSETS) + 1, len(self.items)))
        record = Record.empty(len(self.items), rows.period)
        strictness = float(special.logit(terms.target))
        self.first = _State(
            *(record, short, zeros[0], short, short, zeros, zeros[0], zeros, strictness, 0)
        )
        # A cancellation changes the past, and the steps since are then taken again.
        self.states = deque([self.first], maxlen=self.past.reach + 2)
        self.demanded, self.squares = np.zeros((2, rows.periods + 1, len(self.items)))
        kept = min(int(self.delay.max()) + self.past.reach + 2, rows.periods) + 2
        # At each recent review: the positions, and the mean.
        self.reviews = np.zeros((kept, len(_OFFSETS) + 2, len(self.items)))

    def advice(self, today: int, report: Callable[[int], None] = lambda period: None) -> Advice:
        """The levels to set at the start of period `today`, from the periods before it."""
        changed = self.past.move_to(today)
        while self.states and self.states[-1].record.period > changed:
            self.states.pop()
        if not self.states:
            self.states.append(self.first)
        while (period := self.states[-1].record.period) < today:
            self.states.append(self._step(self.states[-1]))
            report(period)
        state, aim = self.states[-1], self.terms.target
        forecast, record = Forecast(state.record), state.record
        demand, active, stopped, _ = self._protection_demand(state, forecast)
        state = self._solved(state, demand, active & ~stopped)
        offset, trust = self._offset(state, forecast.chance)

        # Where demand hardly varies, one unit less costs far more service than the trials between
        # whole levels show. Such an item gets at least what certain demand would need.
        least = np.ceil(demand.mean * (1 - demand.last * (1 - aim)) - 1e-9)
        least *= record.whole & (demand.variance < _STEADY * np.minimum(demand.mean, 4))

        def levels(change: Floats) -> Floats:
            level = self._levels(state.strictness + offset + change, demand, record.whole)
            if not self.terms.whole_range:
                level = np.maximum(level, least)
                digits = 10 ** (4 - np.floor(np.log10(level + 1e-30)))
                level = np.where(record.whole, level, np.ceil(level * digits) / digits) + 0.0
            return level * (active & ~stopped)

        level = levels(np.zeros(1))
        # Whole units overshoot the aim under the model, but evidence takes that surplus back.
        odds = special.logit(np.clip(demand.fill_rate(level), 1e-12, 1 - 1e-12))
        if self.terms.whole_range:
            units = demand.mean * demand.last * (active & ~stopped)
            units /= units.sum() + 1e-100
            surplus = float(demand.fill_rate(levels(-offset)) @ units) - aim
            promise = aim + (1 - trust[0]) * max(surplus, 0)
            stocked = units * (level > 0)
            ratio = root(
                lambda k: special.expit(odds - np.log(k)) @ stocked - promise, 1e-9, 1e9, 24
            )
            reachable = stocked.sum() > promise
            fill_rate = special.expit(odds - reachable * np.log(ratio)) * (level > 0)
        else:
            fill_rate = aim + (1 - trust) * np.maximum(special.expit(odds - offset) - aim, 0)
        return Advice(
            level, fill_rate, demand, active & ~stopped, record.whole, forecast.chance, levels
        )

    def _path(self, forecast: Forecast, count: int) -> tuple[Floats, Floats]:
        """The mean and the variance of demand in the next periods."""
        means = forecast.path(count)
        variances = forecast.variance(means)
        if self.terms.forecasts is not None:
            given, deviations = self.terms.forecasts.path(forecast.record.period, count)
            means = np.where(np.isnan(given), means, given)
            # With no sale to go by, demand is taken to vary as much as an exponential law.
            guess = np.where(forecast.record.sales > 0, forecast.variance(means), means + means**2)
            variances = np.where(np.isnan(deviations), guess, deviations**2)
        return means, variances

    def _protection_demand(
        self, state: _State, forecast: Forecast
    ) -> tuple[ProtectionDemand, Mask, Mask, Floats]:
        """Demand over the lead time and one period, from any review before the next plan.

        Also which items are active and which have stopped, and the next period's forecast.
        """
        record, cover = state.record, self.lead_time + 1
        path = self._path(forecast, int(self.delay.max()) + self.replan)
        means, variances = (np.cumsum(np.vstack([0 * p[:1], p]), axis=0) for p in path)
        reviews = np.arange(self.replan)[:, None]
        ends = self._at(means, reviews + cover)
        covered, last = ends - means[: self.replan], ends - self._at(means, reviews + cover - 1)
        weights = (last + 1e-100) / (last + 1e-100).sum(axis=0)
        mean = (weights * covered).sum(axis=0)
        active = (mean > 1e-100) & self.usable
        mean = np.where(active, mean, 1.0)
        apart = self._at(variances, reviews + cover) - variances[: self.replan]
        apart = np.maximum((weights * apart).sum(axis=0), 1e-12 * mean**2)
        # An error in the level is repeated in every period, so errors add up to more than chance.
        ratio = 1 + cover / (record.periods + 1)
        ratio += (weights * (covered - mean) ** 2).sum(axis=0) / apart
        seen = np.minimum(
            state.errors[0] / np.maximum(state.errors[1], 1e-100), cover * self.replan
        )
        evidence = np.minimum(record.sales, _ERROR_MEMORY) / (1 + self.lead_time * forecast.chance)
        trust = evidence / (evidence + _OWN_ERRORS) * (state.errors[1] > 0)
        share = np.clip((weights * last).sum(axis=0) / mean, 1e-3, 1)
        demand = ProtectionDemand(mean, apart * (ratio + trust * (seen - ratio)), share)
        before = record.sales / np.maximum(record.periods - record.quiet + 1, 1)
        stopped = (record.quiet * np.log1p(-before) < math.log(_STOPPED_CHANCE)) & active
        stopped &= record.quiet > _STOPPED_SHARE * record.periods
        stopped &= mean < _STOPPED_FORECAST * cover * forecast.mean
        return demand, active, stopped, path[0][0]

    def _at(self, running: Floats, times: Floats) -> Floats:
        """Running totals at each item's own times, which may fall inside a period."""
        low = times.astype(int)
        values, share = running[low, self.items], times - low
        if share.any():
            values = values + share * (running[np.ceil(times).astype(int), self.items] - values)
        return np.asarray(values)

    def _levels(self, strictness: Floats, demand: ProtectionDemand, whole: Mask) -> Floats:
        discount = _LARGE_ORDERS * np.log(demand.variance / demand.mean) * self.terms.whole_range
        levels = demand.level(strictness - self.log_price - discount, self.terms.whole_range)
        return np.where(
            whole, np.round(levels) if self.terms.whole_range else np.ceil(levels - 1e-9), levels
        )

    def _solved(self, state: _State, demand: ProtectionDemand, active: Mask) -> _State:
        """For the whole range, find the model's strictness again now and then: it moves slowly."""
        period = state.record.period
        if not (self.terms.whole_range and period >= state.solved and active.any()):
            return state
        units = demand.mean * demand.last * active

        def lacking(cost: Floats) -> Floats:
            levels = self._levels(np.log(cost), demand, state.record.whole)
            return np.asarray((self.terms.target - demand.fill_rate(levels)) @ units)

        strictness = math.log(root(lacking, 1e-12, 1e20, steps=13))
        return replace(state, strictness=strictness, solved=period + 1 + period // 12)

    def _step(self, state: _State) -> _State:
        """Make any plan that is due, see one period's demand, and count what it shows."""
        forecast, now = Forecast(state.record), state.record.period
        levels, mean = state.levels, state.mean
        if now % self.replan:
            expected = self._path(forecast, 1)[0][0]
        else:
            demand, active, stopped, expected = self._protection_demand(state, forecast)
            state = self._solved(state, demand, active & ~stopped)
            offsets = np.vstack([_OFFSETS + 0 * mean, self._offset(state, forecast.chance)[0]])
            levels = self._levels(state.strictness + offsets, demand, state.record.whole)
            levels, mean = levels * (active & ~stopped), demand.mean * active
        # Stock above a lowered level stays until it is sold. What the first, wild plans left fades.
        positions = levels + fading(now) * np.maximum(state.positions - levels, 0)
        self.reviews[now % len(self.reviews)] = np.vstack([positions, mean])
        known = ~np.isnan(self.past.totals[now])
        sold = np.where(known, self.past.totals[now], 0.0)
        self.demanded[now + 1] = self.demanded[now] + sold
        self.squares[now + 1] = self.squares[now] + known * (sold - expected) ** 2
        record = forecast.after(self.past.totals, expected, self.lead_time, self.unit)

        review = np.maximum(now - self.delay, 0)  # the last whose outcome is now known
        plan = self.reviews[review % len(self.reviews), :, self.items].T
        counted = known & (now >= self.delay) & (plan[-1] > 0)
        end = np.minimum(review + self.lead_time + 1, now + 1)
        covered, squares = (
            self._at(running, end) - running[review, self.items]
            for running in (self.demanded, self.squares)
        )
        last = (self._at(self.demanded, end) - self._at(self.demanded, end - 1)) * counted
        errors = counted * np.array([(covered - plan[-1]) ** 2, squares])
        return replace(
            state,
            record=record,
            levels=levels,
            mean=mean,
            positions=positions - sold,
            short=fading(now) * state.short + np.clip(covered - plan[:-1], 0, last),
            served=fading(now) * state.served + np.array([last, last > 0]),
            lumps=fading(now) ** 2 * state.lumps + last**2,
            errors=(1 - (last > 0) / _ERROR_MEMORY) * state.errors + errors,
        )

    def _offset(self, state: _State, chance: Floats) -> tuple[Floats, Floats]:
        """The change of strictness that would have met the aim, and how far it rests on evidence.

        With a target for each item, those that sell in most periods and those that seldom do are
        pooled apart, as the model may be wrong about them in different ways.
        """
        units, evidence = state.served[0], state.served[1] / (1 + self.lead_time * chance)
        own, groups = evidence / (evidence + _OWN_SERVICE), np.array([chance, 1 - chance])
        if self.terms.whole_range:
            own, groups = 0 * own, np.ones((1, len(own)))
        weights = groups * (1 - own)
        total = weights @ units + 1e-100
        count = total**2 / (weights**2 @ (state.lumps * (1 + self.lead_time * chance)) + 1e-100)
        trust = count / (count + _POOLED_SERVICE)
        modelled = special.expit(-special.logit(self.terms.target) - np.vstack([_OFFSETS, [0]]))
        pooled = (trust * (state.short @ weights.T) / total + (1 - trust) * modelled) @ groups
        short = own * state.short / (units + 1e-100) + (1 - own) * pooled
        excess = np.log((short + 1e-12) / (1 - self.terms.target))
        excess = excess[:-1] + _CATCH_UP * np.clip(excess[-1], -1, 1)
        crossed = np.clip(excess[:-1] / np.maximum(excess[:-1] - excess[1:], 1e-12), 0, 1)
        return _OFFSETS[0] + (crossed * np.diff(_OFFSETS, axis=0)).sum(axis=0), trust @ groups
