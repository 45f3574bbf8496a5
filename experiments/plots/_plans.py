"""Plans for the items of a history, and their back-tests."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from experiments._digits import figure
from experiments.plots._style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    MARKERS,
    ORANGE,
    axes,
    finish,
    name_rows,
)
from sim.model import ModelError

if TYPE_CHECKING:
    from experiments.history import Backtest


def service(backtest: "Backtest", *, ax: Axes | None = None) -> Axes:
    """Draw the fill rate that each rule promised and the one it reached, with the stock it held.

    Parameters
    ----------
    backtest : Backtest
        The result of `backtest`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from experiments import backtest
    >>> tested = backtest("examples/generated_history.csv", lead_time=2)
    >>> service(tested).get_xlabel()
    'fill rate, over all items'
    """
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


def exchange_curve(backtest: "Backtest", *, ax: Axes | None = None) -> Axes:
    """Draw the fill rate reached against the stock held, for the plan and the textbook rule.

    Parameters
    ----------
    backtest : Backtest
        With `replan` and no costs the plan has a curve, and otherwise one point. With a price,
        stock is drawn by its value.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from experiments import backtest
    >>> tested = backtest("examples/generated_history.csv", lead_time=2, replan=7)
    >>> exchange_curve(tested).get_ylabel()
    'fill rate reached'
    """
    if backtest.curve.empty:
        raise ModelError("this back-test was stored without its curve; run it again")
    stock = "stock_value" if "stock_value" in backtest.curve else "on_hand"
    ax = axes(ax, 4.2)
    for rule, colour in (("textbook", ORANGE), ("plan", BLUE)):
        points = backtest.curve[backtest.curve["rule"] == rule]
        if len(points) > 1:
            label = f"{rule}, looser to stricter"
            ax.plot(points[stock], points["fill_rate"], ".-", color=colour, label=label)
        chosen = backtest.summary.loc[[rule]]
        ax.plot(chosen[stock], chosen["fill_rate"], "o", color=colour, markersize=9, label=rule)
    target = backtest.summary["promised"]["textbook"]
    ax.axhline(target, color=GREY, linestyle="--", linewidth=1, label="target")
    ax.set_xlim(0, min(ax.get_xlim()[1], 3 * backtest.summary[stock].max()) or None)
    ax.grid(alpha=0.25)
    x = f"mean {'value' if stock == 'stock_value' else 'units'} on hand per item"
    return finish(ax, "Service against stock", x, "fill rate reached")


def stock_levels(planned: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each item's order-up-to level against its demand over the lead time and one period.

    Parameters
    ----------
    planned : pandas.DataFrame
        The result of `plan`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from experiments import plan
    >>> planned = plan("examples/generated_history.csv", lead_time=2)
    >>> stock_levels(planned).get_ylabel()
    'order-up-to level'
    """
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
