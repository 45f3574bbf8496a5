"""Plans for the items of a history, and their back-tests."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from experiments._digits import figure
from experiments.plots._style import BLUE, COLOURS, GREY, INK, MARKERS, axes, finish, name_rows
from sim.model import ModelError

if TYPE_CHECKING:
    from experiments.history import Backtest


def service(backtest: "Backtest", *, ax: Axes | None = None) -> Axes:
    """The fill rate that each rule promised and the one it reached, with the stock that it held."""
    rules: dict[Any, dict[Any, Any]] = backtest.summary.to_dict("index")
    promised, reached = backtest.summary["promised"], backtest.summary["fill_rate"]
    places = range(len(rules))
    ax = axes(ax, 3.2)
    ax.hlines(places, promised.fillna(reached), reached, color=GREY)
    ax.plot(promised, places, "|", color=INK, markersize=18, markeredgewidth=2, label="promised")
    ax.plot(reached, places, "o", color=BLUE, markersize=8, label="reached")
    for place, share in enumerate(reached):
        ax.annotate(
            f"{share:.3f}", (share, place), (0, 11), textcoords="offset points", ha="center"
        )
    name_rows(ax, list(rules))
    names = [
        f"{rule.replace('_', ', ')}\n{figure(row['on_hand'], 3)} on hand per item"
        for rule, row in rules.items()
    ]
    ax.set_yticks(places, names)
    lowest = min(promised.min(), reached.min())
    room = max(1 - lowest, 0.02)
    ax.set_xlim(lowest - room / 5, 1 + room / 20)
    ax.grid(axis="x", alpha=0.25)
    return finish(
        ax, "Promised against reached service", "fill rate, over all items", markerscale=0.6
    )


def stock_levels(planned: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each item's order-up-to level against its mean demand over the lead time and one period."""
    items = planned[(planned["order_up_to"] > 0) & (planned["mean_demand"] > 0)]
    if items.empty:
        raise ModelError("no item of the plan is stocked")
    covered = items["mean_demand"] * (items["lead_time"] + 1)
    ax = axes(ax, 4.5)
    many = len(items) > 300
    for place, (model, rows) in enumerate(items.groupby("model")):
        ax.scatter(
            covered[rows.index],
            rows["order_up_to"],
            s=9 if many else 30,
            marker=MARKERS[place],
            color=COLOURS[place],
            alpha=0.5 if many else 0.9,
            linewidths=0,
            rasterized=many,
            label=f"{model} ({len(rows):,})",
        )
    ends = [covered.min(), covered.max()]
    ax.plot(ends, ends, "--", color=GREY, linewidth=1, label="no safety stock")
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.25)
    x = "mean demand over the lead time and one period"
    return finish(ax, "The plan's levels against demand", x, "order-up-to level")
