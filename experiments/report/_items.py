"""Summaries with a row an item: plans and back-tests."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments._digits import figure, fixed, level, service
from experiments.history import order_sheet
from experiments.report._summary import Summary, Table

if TYPE_CHECKING:
    from experiments import Backtest

_FITS = {"too few sales": "-"}
_MODELS = {
    "compound_poisson": "compound Poisson",
    "compound_renewal": "compound renewal",
    "gamma_process": "gamma process",
}
_RULES = {"textbook_matched": "textbook, matched"}


def _remarks(row: dict[str, Any]) -> str:
    return ", ".join(filter(None, ("" if row["status"] == "ok" else row["status"], row["pattern"])))


def _first(
    items: pd.DataFrame, most: int | None, option: str = "--out"
) -> tuple[list[dict[Any, Any]], list[str]]:
    rows = items.iloc[:most].to_dict("records")
    rest = f"The first {len(rows):,} of {len(items):,} items; {option} FILE saves them all."
    return rows, [rest] * (len(rows) < len(items))


def plan_summary(planned: pd.DataFrame, most: int | None = None) -> Summary:
    items, notes = _first(planned, most)
    costed = bool((planned["policy"] == "min_max").any())
    lead_times = planned["lead_time"].dropna().unique()
    rows = [
        (
            row["item"],
            "" if "forecast" in row else _MODELS.get(row["model"], row["model"]),
            _FITS.get(row["fit"], row["fit"]),
            "" if costed else figure(row["mean_demand"], 3),
            figure(row["lead_time"]) if len(lead_times) > 1 else "",
            figure(row.get("forecast"), 3),
            level(row["reorder_point"]) if row["policy"] == "min_max" else "",
            level(row["order_up_to"]),
            service(row["fill_rate"]),
            figure(row["on_hand"], 3),
            figure(row["cost"], 3) if row["policy"] == "min_max" else "",
            _remarks(row),
        )
        for row in items
    ]
    headings = (
        *("item", "model", "fit", "mean demand", "lead time", "forecast"),
        *("reorder point", "order up to"),
        *("fill rate", "on hand", "cost", "remarks"),
    )
    if any(row["fit"] in _FITS for row in items):
        notes.insert(0, "A fit of - means too few sales to judge it.")
    table = Table(headings, rows, notes=notes, words=["model", "fit", "remarks"])
    lead = (
        "At each review, order up to the level"
        + (" if the inventory position is at or below the reorder point. " if costed else ". ")
        + (f"The lead time is {figure(lead_times[0])}. " if len(lead_times) == 1 else "")
        + "The forecast is for the lead time and one period. " * ("forecast" in planned)
        + "Fill rate and stock are predictions."
    )
    stocked = planned[planned["policy"] != ""]
    finding = f"Planned {len(stocked):,} of {len(planned):,} items."
    if demand := stocked["mean_demand"].sum():
        served = (stocked["fill_rate"] * stocked["mean_demand"]).sum() / demand
        stock = figure(stocked["on_hand"].sum())
        finding += f" Predicted in all: fill rate {service(served)}, {stock} units on hand"
        worth = "stock_value" in planned
        finding += f", worth {figure(stocked['stock_value'].sum())}." if worth else "."
    tables = [table.without_blank_columns()]
    if "order" in planned:
        sheet = order_sheet(planned)
        tables += [_order_table(sheet, most)] * bool(len(sheet))
        finding += f" Items to order now: {len(sheet):,}"
        finding += f", worth {sheet['order_value'].sum():,.2f}." if "order_value" in sheet else "."
    return Summary([lead], tables, finding, notes=planned.attrs["notes"])


def _order_table(sheet: pd.DataFrame, most: int | None) -> Table:
    items, notes = _first(sheet, most, "--orders")
    names = ("order", "order_value", "stock", "on_order", "inventory_position", "periods_of_cover")
    rows = [
        (row["item"], row.get("supplier", ""), *(figure(row.get(name), 9) for name in names))
        for row in items
    ]
    headings = ("item", "supplier", *(name.replace("_", " ") for name in names))
    return Table(headings, rows, "Order now", notes, ["supplier"]).without_blank_columns()


def backtest_summary(tested: "Backtest", most: int | None = 0) -> Summary:
    """The rules side by side, then the first ``most`` items."""
    rules: dict[Any, dict[Any, Any]] = tested.summary.to_dict("index")
    rows = [
        (
            _RULES.get(rule, rule),
            service(row["promised"]),
            service(row["fill_rate"]),
            figure(row["on_hand"]),
            figure(row.get("stock_value")),
            figure(row.get("cost")),
            fixed(row["z"], 2),
        )
        for rule, row in rules.items()
    ]
    headings = ("rule", "promised fill rate", "reached fill rate", "on hand", "value", "cost", "z")
    note = (
        "The textbook rule stocks the mean plus z standard deviations. Matched, its z is set with "
        "hindsight to reach the plan's fill rate. Stock, value and cost are means over items."
    )
    tables = [Table(headings, rows, notes=[note]).without_blank_columns()]
    if most != 0:
        tables.append(_item_table(tested.items, most))
    plan = rules["plan"]
    lead = f"Replayed {plan['items']:,} items, with {plan['demand']:,.10g} units of demand."
    finding = (
        f"The plan promised a fill rate of {service(plan['promised'])} and reached "
        f"{service(plan['fill_rate'])}; the textbook rule reached "
        f"{service(rules['textbook']['fill_rate'])}."
    )
    return Summary([lead], tables, finding, notes=tested.notes)


def _item_table(table: pd.DataFrame, most: int | None) -> Table:
    items, notes = _first(table, most)
    rows = [
        (
            row["item"],
            figure(row["demand"]),
            level(row["order_up_to"]),
            *(service(row[name]) for name in ("promised", "fill_rate", "textbook_fill_rate")),
            *(figure(row[name], 3) for name in ("on_hand", "textbook_on_hand")),
            _remarks(row),
        )
        for row in items
    ]
    headings = (
        *("item", "demand", "order up to", "promised", "reached", "textbook reached"),
        *("on hand", "textbook on hand", "remarks"),
    )
    return Table(headings, rows, "Items", notes, words=["remarks"]).without_blank_columns()
