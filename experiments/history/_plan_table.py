"""A plan's table, with a status for each item."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from experiments.history._demand import Demand
from experiments.history._terms import Terms

_WORDS = ("item", "status", "model", "fit", "pattern", "policy")
_COLUMNS = (
    *("item", "status", "model", "fit", "pattern", "mean_demand", "lead_time", "policy"),
    *("reorder_point", "order_up_to", "fill_rate", "on_hand", "cost"),
    *("periods", "sales", "fit_p_value", "fit_distance", "widening"),
    *("variance", "rate", "gap_cv", "size_mean", "size_cv", "whole_sizes"),
)
_OF_A_FORECAST = ("forecast", "safety_stock")


def plan_table(
    rows: dict[int, dict[str, Any]],
    demand: Demand,
    items: list[str],
    terms: Terms,
    notes: list[str],
) -> pd.DataFrame:
    """The table from the rows of the items that have any. The rest get no stock."""
    sales, table = np.diff(demand.sale_starts), []
    idle = dict.fromkeys(("mean_demand", "reorder_point", "order_up_to", "on_hand"), 0.0)
    for item, code in enumerate(items):
        row = rows.get(item, {})
        status = _status(row, int(sales[item]), item, terms)
        known = {"item": code, "status": status, "lead_time": terms.lead_time[item]}
        table.append(known | ({} if status == "no lead time" else idle) | row)
    columns = [*_COLUMNS, *(_OF_A_FORECAST if terms.replan else ())]
    costs = {f"costs.{name}": values for name, values in terms.costs.items()}
    planned = pd.DataFrame(table, columns=columns).assign(**costs, sales=sales)
    periods = demand.last - demand.first + 1 - np.diff(demand.unknown.indptr)
    planned["periods"] = np.maximum(periods, 0)
    planned["whole_sizes"] = planned["whole_sizes"].eq(True)
    if terms.price is not None:
        planned["stock_value"] = planned["on_hand"] * terms.value
    for name in _WORDS:
        planned[name] = planned[name].astype(object).fillna("").astype(str)
    meanings = {
        "no demand": "no stock is planned",
        "one sale": "the plan rests mostly on the other items",
        "no lead time": "the lead time is blank, so there is no policy",
        "no costs": f"a cost is blank or zero, so a base-stock level aims at {terms.target}",
        "stopped": "no more demand is forecast, so no stock is planned",
        "not stocked": "stock buys more service elsewhere, so their demand waits for an order",
        "forecast only": "they have a forecast and no sale yet",
    }
    notes += [
        f"Items marked {status!r} ({meanings[status]}): {count:,}."
        for status, count in sorted(Counter(planned["status"]).items())
        if status in meanings
    ]
    return planned


def _status(row: dict[str, Any], sales: int, item: int, terms: Terms) -> str:
    if "model" not in row:
        if not sales:
            return "no demand"
        return "no lead time" if np.isnan(terms.lead_time[item]) else "stopped"
    if terms.costs and not terms.costed[item]:
        return "no costs"
    if terms.whole_range and not row["order_up_to"]:
        return "not stocked"
    return {0: "forecast only", 1: "one sale"}.get(sales, "ok")
