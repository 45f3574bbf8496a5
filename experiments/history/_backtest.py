"""Planning on the first two thirds of a history, and replaying the rest through the engine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from experiments.history._periods import Demand, History, demand_of, rows_of
from experiments.history._plan import Progress, plan_demand, reporter
from experiments.history._scenario import costs_of, policy_of
from experiments.history._terms import CostTerms, terms_of
from sim.model import BaseStock, Floats, MinMax, ModelError, Recorded, System

_RULES = {"plan": "", "textbook": "textbook_", "textbook_matched": "matched_"}
_METRICS = ("shortage_rate", "on_hand", "cost")
_HIGHEST_Z = 1000.0


@dataclass(frozen=True)
class Backtest:
    """What a plan promised, and what it did on demand that it had not seen.

    `summary` has a row for the `plan`, one for the `textbook` rule, and one for that rule with z
    moved until it reaches the plan's fill rate (`textbook_matched`), which takes hindsight. Fill
    rates pool all units demanded, and `on_hand` and `cost` are means over items. `items` has a row
    an item, and `notes` says what was done with the data.
    """

    summary: pd.DataFrame
    items: pd.DataFrame
    notes: list[str]

    def _repr_html_(self) -> str:
        from experiments.report._items import backtest_summary
        from experiments.report._page import fragment

        return fragment(backtest_summary(self))


@dataclass(frozen=True)
class _Replay:
    """One item's demand, and the textbook's view of its fitted part."""

    system: System  # with the planned policy
    times: Floats
    sizes: Floats
    warmup: int  # the fitted periods, which fill the pipeline and are not measured
    length: int
    lead_time: float
    mean: float  # over the lead time and one period
    deviation: float
    whole: bool

    def textbook_level(self, z: float) -> float:
        level = max(self.mean + z * self.deviation, 0.0)
        return float(math.ceil(level - 1e-9)) if self.whole else level

    def run(self, policies: Mapping[str, BaseStock | MinMax]) -> dict[str, float]:
        """The engine's figures for some policies, under names that start with their keys."""
        from sim.runs import Runner  # loads the compiler, which planning does without

        runner = Runner(
            self.system,
            policies.values(),
            seed=0,
            warmup=self.warmup,
            horizon=self.length,
            replications=1,
            workers=1,
            progress=False,
        )
        sample = runner.run(lambda sample: 0.0)
        short, on_hand, cost = (sample.linearised(metric)[0] for metric in _METRICS)
        figures = {}
        for k, (prefix, policy) in enumerate(policies.items()):
            if prefix:
                figures[f"{prefix}order_up_to"] = policy.order_up_to
            figures[f"{prefix}short"] = float(short[k]) * self.length
            figures[f"{prefix}on_hand"] = float(on_hand[k])
            figures[f"{prefix}cost"] = float(cost[k])
        return figures

    def textbook(self, z: float) -> BaseStock:
        return BaseStock(self.textbook_level(z), review_period=1)


def backtest(
    history: History,
    *,
    lead_time: float | str,
    fill_rate: float | None = None,
    costs: CostTerms | None = None,
    period: str | None = None,
    progress: Progress = False,
) -> Backtest:
    """Plan on the first two thirds of the periods, and replay the last third under that plan.

    The options are those of `plan`. Each policy first runs unmeasured through the fitted part, so
    the replay starts with the orders that it would have had on the way. The textbook rule is a
    base-stock level of the mean plus z standard deviations of demand over the lead time and one
    period, where z is the normal quantile of the fill rate.

    >>> tested = backtest("examples/generated_history.csv", lead_time=2, fill_rate=0.95)
    >>> list(tested.summary.index)
    ['plan', 'textbook', 'textbook_matched']
    """
    notes: list[str] = []
    rows = rows_of(history, period, notes)
    if rows.periods < 3:
        raise ModelError(f"a back-test needs 3 periods or more, not {rows.periods}", "history")
    cut = 2 * rows.periods // 3
    terms = terms_of(rows, cut, lead_time, fill_rate, costs, notes)
    notes.append(f"Fitted on the first {cut:,} {rows.period}s; replayed {rows.periods - cut:,}.")
    fit_notes: list[str] = []
    replay_notes: list[str] = []
    before = demand_of(rows, 0, cut, fit_notes)
    after = demand_of(rows, cut, rows.periods, replay_notes)
    count = len(rows.items)
    with reporter(progress, 2 * count) as report:
        planned = plan_demand(before, rows.items, rows.period, terms, fit_notes, report)
        notes += [f"In the fitted part: {note}" for note in fit_notes]
        notes += [f"In the replayed part: {note}" for note in replay_notes]
        table: list[dict[Any, Any]] = planned.to_dict("records")
        replays = {
            item: replay
            for item, row in enumerate(table)
            if row["model"] and (replay := _replay(row, item, before, after))
        }
        if not any(replay.times[-1] > replay.warmup for replay in replays.values()):
            raise ModelError(
                "no item has demand in both the fitted and the replayed part", "history"
            )
        z = float(special.ndtri(terms.target))
        figures: dict[int, dict[str, float]] = {}
        for item, replay in replays.items():
            figures[item] = replay.run({"": policy_of(table[item])})
            report(count + len(figures) // 2)
        matched = _matching_z(list(replays.values()), sum(f["short"] for f in figures.values()))
        for done, (item, replay) in enumerate(replays.items()):
            rules = {"textbook_": replay.textbook(z), "matched_": replay.textbook(matched)}
            figures[item] |= replay.run(rules)
            report(count + (len(figures) + done) // 2)
        report(2 * count)
    items = _item_table(planned, np.asarray(after.totals.sum(axis=1)), figures)
    tested = items["short"].notna()
    summary = _summary(items[tested], planned[tested], terms.target, (math.nan, z, matched))
    notes += _caveats(items, tested, summary)
    if not terms.costs:
        summary = summary.drop(columns="cost")
        items = items.drop(columns=[f"{prefix}cost" for prefix in _RULES.values()])
    return Backtest(summary, items, notes)


def _replay(row: dict[str, Any], item: int, before: Demand, after: Demand) -> _Replay | None:
    lead_time = row["lead_time"]
    early_times, early_sizes, warmup = _events(before, item, lead_time)
    times, sizes, length = _events(after, item, lead_time)
    if not length:
        return None
    times, sizes = np.append(early_times, warmup + times), np.append(early_sizes, sizes)
    demand = Recorded(times, sizes, warmup + length)
    system = System(demand, policy_of(row), costs_of(row), lead_time)
    totals = before.record(item)
    totals = totals[~np.isnan(totals)]
    deviation = math.sqrt((lead_time + 1) * totals.var(ddof=1)) if len(totals) > 1 else 0.0
    mean, whole = (lead_time + 1) * float(totals.mean()), bool(np.all(totals % 1 == 0))
    return _Replay(system, times, sizes, warmup, length, lead_time, mean, deviation, whole)


def _events(demand: Demand, item: int, lead_time: float) -> tuple[Floats, Floats, int]:
    """An item's times and sizes of demand, and its count of periods, less those left blank."""
    known = ~np.isnan(demand.record(item))
    times, sizes = demand.sales(item)
    periods = times.astype(int)
    starts = np.cumsum(known)[periods] - 1.0
    if demand.timed:
        # A sale at midnight belongs to its own day, after that day's review and delivery.
        times = starts + np.clip(times - periods, 1e-6, 1 - 1e-6)
    elif (delivery := lead_time % 1) == 0:
        times = starts + 0.5
    else:  # a delivery falls inside the period, so its total is shared out on either side
        times = (starts[:, None] + [delivery / 2, (1 + delivery) / 2]).ravel()
        sizes = (sizes[:, None] * [delivery, 1 - delivery]).ravel()
    return times, sizes, int(known.sum())


def _matching_z(replays: list[_Replay], allowed: float) -> float:
    """The lowest z at which the textbook rule falls short by no more than `allowed` units.

    A base-stock level meets a sale with what is left after the demand since the last review whose
    order has arrived, so the search needs no engine.
    """
    exposed, tested = [], []
    for replay in replays:
        earlier = np.concatenate([[0.0], np.cumsum(replay.sizes)])
        review = np.ceil(replay.times - replay.lead_time) - 1
        since = earlier[1:] - earlier[np.searchsorted(replay.times, review, side="right")]
        exposed.append(since[replay.times > replay.warmup])
        tested.append(replay.sizes[replay.times > replay.warmup])
    needed, sizes, counts = np.concatenate(exposed), np.concatenate(tested), list(map(len, tested))
    low, high = -_HIGHEST_Z, _HIGHEST_Z
    for _ in range(28):
        z = (low + high) / 2
        levels = np.repeat([replay.textbook_level(z) for replay in replays], counts)
        if np.clip(needed - levels, 0, sizes).sum() > allowed + 1e-9 * sizes.sum():
            low = z
        else:
            high = z
    return high


def _item_table(
    planned: pd.DataFrame, demand: Floats, figures: dict[int, dict[str, float]]
) -> pd.DataFrame:
    shown = ["item", "status", "model", "pattern", "lead_time", "reorder_point", "order_up_to"]
    items = planned[shown].assign(
        demand=demand, promised=planned["fill_rate"], predicted_on_hand=planned["on_hand"]
    )
    items = items.join(pd.DataFrame.from_dict(figures, orient="index"))
    for prefix in _RULES.values():
        reached = 1 - items[f"{prefix}short"] / items["demand"].where(items["demand"] > 0)
        place = list(items.columns).index(f"{prefix}short")
        items.insert(place, f"{prefix}fill_rate", reached.clip(0, 1))
    items.loc[(planned["model"] != "") & items["short"].isna(), "status"] = "not replayed"
    return items


def _summary(
    items: pd.DataFrame, planned: pd.DataFrame, target: float, zs: tuple[float, ...]
) -> pd.DataFrame:
    # The promise is made beforehand, so its weights are the demand that the plan expected.
    promised = float(np.average(planned["fill_rate"], weights=planned["mean_demand"]))
    demand = items["demand"].sum()
    rows = [
        {
            "promised": promise,
            "fill_rate": 1 - items[f"{prefix}short"].sum() / demand,
            "on_hand": items[f"{prefix}on_hand"].mean(),
            "cost": items[f"{prefix}cost"].mean(),
            "z": z,
            "items": len(items),
            "demand": demand,
        }
        for prefix, promise, z in zip(
            _RULES.values(), (promised, target, math.nan), zs, strict=True
        )
    ]
    return pd.DataFrame(rows, index=pd.Index(list(_RULES), name="rule"))


def _caveats(items: pd.DataFrame, tested: "pd.Series[bool]", summary: pd.DataFrame) -> list[str]:
    notes = []
    if unplanned := items["demand"][~tested].sum():
        overall = 1 - (items["short"].sum() + unplanned) / items["demand"].sum()
        notes.append(
            f"Items with no plan from the fitted part are left out of the summary. They later had "
            f"{unplanned:,.10g} units of demand; counting all that as short, the plan's fill rate "
            f"is {overall:.3f}."
        )
    if ended := int((items["status"] == "not replayed").sum()):
        notes.append(f"Items left out, as they have no record in the replayed part: {ended:,}.")
    if summary["z"].iloc[-1] == _HIGHEST_Z:
        notes.append(
            f"The textbook rule does not reach the plan's fill rate at z = {_HIGHEST_Z:g}."
        )
    return notes
