"""Replaying the last third of a history under plans that had seen only its past."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from experiments._display import Displayed
from experiments.history._cells import Mask
from experiments.history._demand import Demand, demand_of
from experiments.history._item_tables import ItemFigures, ItemTables
from experiments.history._periods import History, Ints, Rows, rows_of
from experiments.history._progress import Progress, reporter
from experiments.history._replay import Outcome, Replay
from experiments.history._schedule import Schedule, schedule_of
from experiments.history._terms import CostTerms, Terms, terms_of
from sim.model import Floats, ModelError

_RULES = {"plan": "", "textbook": "textbook_", "textbook_matched": "matched_"}
_HIGHEST_Z = 1000.0
_CURVE_Z = (0, 0.25, 0.5, 0.75, 1.4, 2, 3)  # as shares of the larger of the two rules' z


@dataclass(frozen=True)
class Backtest(Displayed):
    """What a plan promised, and what it did on demand that it had not seen.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for the `plan`, one for the `textbook` rule, and one for that rule with z moved until
        it reaches the plan's fill rate (`textbook_matched`), which takes hindsight. Fill rates pool
        all units demanded. `on_hand`, `stock_value` and `cost` are means over items.
    items : pandas.DataFrame
        A row an item. Its levels are those of the first plan.
    notes : list of str
        What was done with the data.
    curve : pandas.DataFrame
        Service against stock: each `rule` at looser and stricter settings, with the `fill_rate`
        that it reached and what it had `on_hand`.
    levels : pandas.DataFrame
        With `replan`, the `reorder_point` and `order_up_to` of each `item` at each `time` of
        planning, from a lead time before the replay. It is not stored with the result.

    Examples
    --------
    >>> list(backtest("examples/generated_history.csv", lead_time=2).summary.index)
    ['plan', 'textbook', 'textbook_matched']
    """

    summary: pd.DataFrame
    items: pd.DataFrame
    notes: list[str]
    curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)


def backtest(
    history: History,
    *,
    lead_time: float | str,
    fill_rate: float | None = None,
    costs: CostTerms | None = None,
    period: str | None = None,
    progress: Progress = False,
    replan: int | None = None,
    whole_range: bool = False,
    price: float | str | None = None,
    forecasts: History | None = None,
    item_table: ItemTables = None,
) -> Backtest:
    """Plan on the first two thirds of the periods, and replay the last third.

    Each policy first runs unmeasured through the fitted part, as a warm-up. The textbook rule is a
    base-stock level of the mean plus z standard deviations of demand over the lead time and one
    period, where z is the normal quantile of the fill rate.

    Parameters
    ----------
    history, lead_time, fill_rate, costs, period, progress
        As in `plan`.
    whole_range, price, forecasts, item_table
        As in `plan`.
    replan : int, optional
        Plan again every so many periods. The levels are those of ``plan(..., replan=replan)`` on
        the rows before that day. The textbook rule is then made again too, from an exponentially
        smoothed mean and its forecast errors. Left out, both are made once.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> tested = backtest("examples/generated_history.csv", lead_time=2, replan=7)
    >>> tested.levels["time"].nunique()
    27
    """
    notes: list[str] = []
    rows = rows_of(history, period, notes)
    if rows.periods < 3:
        raise ModelError(f"a back-test needs 3 periods or more, not {rows.periods}", "history")
    cut = 2 * rows.periods // 3
    if replan is None:
        replan = rows.periods - cut if whole_range or forecasts is not None else 0
    figures = ItemFigures(rows, cut, item_table, notes)
    terms = terms_of(
        figures,
        lead_time,
        fill_rate,
        costs,
        replan=replan,
        whole_range=whole_range,
        price=price,
        forecasts=forecasts,
    )
    figures.note_unused()
    notes.append(f"Fitted on the first {cut:,} {rows.period}s; replayed {rows.periods - cut:,}.")
    fit_notes: list[str] = []
    replay_notes: list[str] = []
    before = demand_of(rows, 0, cut, fit_notes)
    after = demand_of(rows, cut, rows.periods, replay_notes)
    steps = rows.periods if terms.replan else len(rows.items)
    with reporter(progress, steps + steps // 5 + 1) as report:
        report(0)
        schedule = schedule_of(rows, before, terms, fit_notes, report)
        trial = _Trial(schedule, before, after, terms)
        report(steps + steps // 5 + 1)
    if len(schedule.days) > 1:
        every = rows.period if terms.replan == 1 else f"{terms.replan:,} {rows.period}s"
        notes.append(f"Planned again every {every}, from the past alone.")
    notes += [f"In the fitted part: {note}" for note in fit_notes]
    notes += [f"In the replayed part: {note}" for note in replay_notes]
    items = trial.item_table()
    notes += trial.caveats(items)
    levels = _levels(rows, schedule) if terms.replan else pd.DataFrame()
    return Backtest(trial.summary(), items, notes, trial.curve(), levels)


class _Trial:
    """The rules' outcomes for each item, with NaN for those that are not replayed."""

    def __init__(self, schedule: Schedule, before: Demand, after: Demand, terms: Terms) -> None:
        self.schedule, self.before, self.after, self.terms = schedule, before, after, terms
        self.demand = np.asarray(after.totals.sum(axis=1))
        self.planned: Mask = (
            ~schedule.first["status"].isin(["no demand", "no lead time"]).to_numpy()
        )
        recorded = after.last - after.first + 1 > np.diff(after.unknown.indptr)
        self.tested = self.planned & recorded
        if not self.demand[self.tested].any():
            raise ModelError(
                "no item has demand in both the fitted and the replayed part", "history"
            )
        # An item that first sells in the replayed part gets a policy at the next plan.
        self.replayed = np.flatnonzero(self.tested | (recorded & (schedule.order_up_to > 0).any(0)))
        self.outcomes: defaultdict[str, Floats] = defaultdict(
            lambda: np.full((3, len(self.demand)), np.nan)
        )
        self.z = {"textbook": float(special.ndtri(terms.target))}
        self._run_plans()
        self.z["textbook_matched"] = self._matching_z()
        self.z |= {f"textbook {k}": k * max(*self.z.values(), 1) for k in _CURVE_Z}
        for items, replay in self._replays(np.flatnonzero(self.tested)):
            for name, z in self.z.items():
                self._keep(name, items, replay.run(self._textbook(z, items)))

    def _replays(self, items: Ints) -> Iterator[tuple[Ints, Replay]]:
        for block in self.before.blocks(len(items)):
            part = items[block]
            yield part, Replay(self.before, self.after, part, self.terms.lead_time[part])

    def _textbook(self, z: float, items: Ints) -> Floats:
        return self.schedule.by_period(
            self.schedule.textbook.levels(z, items, self.terms.lead_time)
        )

    def _run_plans(self) -> None:
        schedule = self.schedule
        for items, replay in self._replays(self.replayed):
            tops, points = (
                schedule.by_period(each[:, items])
                for each in (schedule.order_up_to, schedule.reorder_point)
            )
            self._keep("plan", items, replay.run(tops, points if self.terms.costs else None))
            for k, levels in enumerate(schedule.others):
                self._keep(f"plan {k}", items, replay.run(schedule.by_period(levels[:, items])))

    def _keep(self, name: str, items: Ints, outcome: Outcome) -> None:
        amounts = {
            "order": outcome.orders,
            "holding": outcome.on_hand,
            "backorder": outcome.backorders,
            "shortage": outcome.short / outcome.periods,
            "unit": outcome.ordered,
            "waste": np.zeros(len(items)),
        }
        cost = sum(each[items] * amounts[kind] for kind, each in self.terms.costs.items())
        counted = np.where(self.terms.costed[items], cost, 0.0)
        self.outcomes[name][:, items] = outcome.short, outcome.on_hand, counted

    def _matching_z(self) -> float:
        """The lowest z at which the textbook rule falls short by no more than the plan."""
        allowed = (self.outcomes["plan"][0] + 1e-9 * self.demand)[self.tested].sum()
        shortages = [
            (items, replay.shortage(changing=len(self.schedule.days) > 1))
            for items, replay in self._replays(np.flatnonzero(self.tested))
        ]
        low, high = -math.asinh(_HIGHEST_Z), math.asinh(_HIGHEST_Z)  # finest near the usual z
        for _ in range(22):
            middle = (low + high) / 2
            z = math.sinh(middle)
            if sum(short(self._textbook(z, items)) for items, short in shortages) > allowed:
                low = middle
            else:
                high = middle
        return _HIGHEST_Z if high == math.asinh(_HIGHEST_Z) else math.sinh(high)

    def _promised(self, axis: int | None, items: Mask | slice) -> Floats:
        """The promise is made beforehand, so its weights are the demand that the plans expected."""
        measured = slice(self.schedule.warm_up, None), items
        weights = self.schedule.demand[measured]
        total = np.where(weights.sum(axis) > 0, weights.sum(axis), np.nan)
        return np.asarray((weights / total * self.schedule.fill_rate[measured]).sum(axis))

    def item_table(self) -> pd.DataFrame:
        first = self.schedule.warm_up
        shown = ["item", "status", "model", "pattern", "lead_time", "reorder_point", "order_up_to"]
        items = self.schedule.first[shown].assign(
            demand=self.demand,
            promised=self._promised(0, slice(None)),
            predicted_on_hand=self.schedule.on_hand[first:].mean(axis=0),
        )
        everything = np.arange(len(items))
        for rule, prefix in _RULES.items():
            short, on_hand, cost = self.outcomes[rule]
            if prefix:
                levels = self.schedule.textbook.levels(
                    self.z[rule], everything, self.terms.lead_time
                )
                items[f"{prefix}order_up_to"] = np.where(self.tested, levels[first], np.nan)
            reached = 1 - short / np.where(self.demand > 0, self.demand, np.nan)
            items[f"{prefix}fill_rate"] = reached.clip(0, 1)
            items[f"{prefix}short"], items[f"{prefix}on_hand"] = short, on_hand
            if self.terms.costs:
                items[f"{prefix}cost"] = cost
        items.loc[self.planned & ~self.tested, "status"] = "not replayed"
        items.loc[~self.planned & items["short"].notna(), "status"] = "new"
        return items

    def _pooled(self, name: str) -> dict[str, float]:
        short, on_hand, cost = self.outcomes[name][:, self.tested]
        figures = {
            "fill_rate": 1 - short.sum() / self.demand[self.tested].sum(),
            "on_hand": on_hand.mean(),
        }
        if self.terms.price is not None:
            figures["stock_value"] = np.mean(on_hand * self.terms.value[self.tested])
        return figures | ({"cost": cost.mean()} if self.terms.costs else {})

    def summary(self) -> pd.DataFrame:
        promises = float(self._promised(None, self.tested)), self.terms.target, math.nan
        counts = {"items": int(self.tested.sum()), "demand": self.demand[self.tested].sum()}
        rows = [
            {"promised": promise, **self._pooled(rule), "z": self.z.get(rule, math.nan), **counts}
            for rule, promise in zip(_RULES, promises, strict=True)
        ]
        return pd.DataFrame(rows, index=pd.Index(list(_RULES), name="rule"))

    def curve(self) -> pd.DataFrame:
        rows = [
            {"rule": "plan" if name.startswith("plan") else "textbook", **self._pooled(name)}
            for name in self.outcomes
        ]
        return pd.DataFrame(rows).sort_values(["rule", "on_hand"], ignore_index=True)

    def caveats(self, items: pd.DataFrame) -> list[str]:
        notes = []
        if unplanned := self.demand[~self.tested].sum():
            overall = 1 - items["short"].fillna(items["demand"]).sum() / self.demand.sum()
            counted = (
                "with them, each planned once it has sold"
                if len(self.schedule.days) > 1
                else "counting all that as short"
            )
            notes.append(
                "Items with no plan from the fitted part are left out of the summary. They later "
                f"had {unplanned:,.10g} units of demand; {counted}, the plan's fill rate is "
                f"{overall:.3f}."
            )
        if ended := int(np.sum(self.planned & ~self.tested)):
            notes.append(f"Items left out, as they have no record in the replayed part: {ended:,}.")
        if self.z["textbook_matched"] == _HIGHEST_Z:
            notes.append(
                f"The textbook rule does not reach the plan's fill rate at z = {_HIGHEST_Z:g}."
            )
        return notes


def _levels(rows: Rows, schedule: Schedule) -> pd.DataFrame:
    count, times = len(rows.items), pd.Index([rows.clock.start_of(day) for day in schedule.days])
    codes = np.tile(np.arange(count), len(times))
    return pd.DataFrame(
        {
            "time": times.repeat(count),
            "item": pd.Categorical.from_codes(codes, pd.Index(rows.items)),
            "reorder_point": schedule.reorder_point.ravel(),
            "order_up_to": schedule.order_up_to.ravel(),
        }
    )
