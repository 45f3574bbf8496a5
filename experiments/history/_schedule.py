"""The levels that a plan and the textbook rule would have set in the replayed part of a history."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.history import _textbook
from experiments.history._demand import Demand
from experiments.history._follow import Follower
from experiments.history._forecast_plan import forecast_rows, policies_of
from experiments.history._periods import Rows
from experiments.history._plan_table import plan_table
from experiments.history._steady_plan import steady_rows
from experiments.history._terms import Terms
from sim.model import Floats

_CURVE = np.array([-2.0, -1.2, -0.6, 0.6, 1.2, 2.0])[:, None]  # offsets of the plan's strictness


@dataclass(frozen=True)
class Schedule:
    """Arrays have a row for each day on which a plan is made, and a column an item."""

    first: pd.DataFrame  # the plan on the first day that is replayed
    days: range
    warm_up: int  # the plans before that one, whose orders are then on their way
    reorder_point: Floats
    order_up_to: Floats
    fill_rate: Floats  # as promised
    on_hand: Floats
    demand: Floats  # expected in a period
    others: list[Floats]  # the order-up-to levels of looser and stricter plans
    textbook: _textbook.Textbook

    def by_period(self, levels: Floats) -> Floats:
        """A row for each period from the first plan on, or one row for a plan made once."""
        if len(levels) == 1:
            return levels
        return np.repeat(levels, self.days.step, axis=0)[: self.days.stop - self.days.start]


def schedule_of(
    rows: Rows, before: Demand, terms: Terms, notes: list[str], report: Callable[[int], None]
) -> Schedule:
    """Plan at the end of `before`, and again every `terms.replan` periods."""
    cut = before.totals.shape[1]
    days = range(cut, rows.periods, terms.replan or rows.periods)
    if not terms.replan:
        found = steady_rows(before, rows.period, terms, notes, report)
        first = plan_table(found, before, rows.items, terms, notes)
        names = ("reorder_point", "order_up_to", "fill_rate", "on_hand", "mean_demand")
        point, top, promised, stock, demand = (first[k].to_numpy(float)[None] for k in names)
        textbook = _textbook.made_once(before)
        return Schedule(first, days, 0, point, top, promised, stock, demand, [], textbook)
    follower = Follower(rows, terms)
    warm_up = min(-(-int(follower.delay.max()) // terms.replan), cut // 2 // terms.replan)
    warm_up *= len(days) > 1
    days = range(cut - warm_up * terms.replan, rows.periods, terms.replan)
    figures = np.zeros((5, len(days), len(rows.items)))
    others = np.zeros((0 if terms.costs else len(_CURVE), *figures.shape[1:]))
    for row, today in enumerate(days):
        advice = follower.advice(today, report)
        if today == cut:
            found = forecast_rows(advice, before, rows.period, terms)
            first = plan_table(found, before, rows.items, terms, notes)
        made = policies_of(advice, terms)
        expected = advice.demand.mean / (follower.lead_time + 1) * advice.active
        figures[:, row] = (
            made.reorder_point,
            made.order_up_to,
            made.fill_rate,
            made.on_hand,
            expected,
        )
        if len(others):
            others[:, row] = advice.levels(_CURVE)
    point, top, promised, stock, demand = figures
    textbook = _textbook.made_again(rows, days, terms.lead_time)
    return Schedule(
        first, days, warm_up, point, top, promised, stock, demand, list(others), textbook
    )
