"""The heat map of a policy that is a table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from analytic import Solution
from experiments.plots._style import COLOURS, INK, axes, finish
from sim import Table
from sim.model import ModelError, suggestion

_SEEN = 1e-4  # states with less of the largest share than this are cropped or drawn faint
_MARGIN = 2  # rows and columns kept around the rest
_MOST_LABELS = 30, 24  # columns and rows in which numbers can still be read
_FAINT = 0.35
_SUMS = {
    "position": ("position", "net_stock", "age_", "due_"),
    "net_stock": ("net_stock", "age_"),
    "on_order": ("due_",),
}


def policy_table(
    policy: Solution | Table,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, float] | None = None,
    supplier: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A heat map of the order in each state, or a line where the state is one number.

    A cell that holds several states shows their mean order. For a `Solution` each counts by its
    share of the reviews, and states that hardly occur are cropped or drawn faint.

    Parameters
    ----------
    policy : analytic.Solution or sim.Table
    x, y : str, optional
        Columns of the table, or the sums ``position``, ``net_stock`` and ``on_order``.
    where : mapping, optional
        Keeps only the states with these values, such as ``{"regime": 1}``.
    supplier : int, optional
        Shows the orders to this supplier. By default all are shown, and the colour is their sum.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import analytic, sim
    >>> best = analytic.solve(sim.load("examples/lost_sales_periods.toml"))
    >>> policy_table(best).get_ylabel()
    'due_1'
    """
    table = policy.policy if isinstance(policy, Solution) else policy
    if not isinstance(table, Table):
        problem = f"should be what analytic.solve gives, or a sim.Table, not {type(table).__name__}"
        raise ModelError(problem, "policy")
    frame = table.to_frame()
    orders = list(frame.columns[len(table.columns) :])
    if supplier is not None:
        if supplier not in range(len(orders)):
            raise ModelError(f"should be from 0 to {len(orders) - 1}, not {supplier!r}", "supplier")
        orders = [orders[supplier]]
    frame["share"] = policy.shares if isinstance(policy, Solution) else 1.0
    for name, value in (where or {}).items():
        frame = frame[np.isclose(_values(frame, table, name, "where"), value)]
        if frame.empty:
            raise ModelError(f"no state has {name} = {value!r}", "where")
    x, y = _chosen([name for name in table.columns if frame[name].nunique() > 1], table, x, y)
    keys = [_values(frame, table, name, side) for side, name in (("y", y), ("x", x)) if name]
    # A cell that is never reached takes the plain mean.
    weights = frame["share"] + 1e-100
    shares = weights.groupby(keys).sum()
    cells = frame[orders].mul(weights, axis=0).groupby(keys).sum().div(shares, axis=0)
    title = "Order" if supplier is None else f"Order to supplier {supplier}"
    title = f"{title}, by state" if len(cells) == len(frame) else f"Mean {title.lower()}"
    title += "".join(f", at {name} = {value:g}" for name, value in (where or {}).items())
    seen = shares >= _SEEN * shares.max()
    ax = axes(ax, 4.5 if y else 3.8)
    if y:
        _heat_map(ax, cells, seen)
        return finish(ax, title, x, y)
    for name, colour in zip(orders, COLOURS * len(orders), strict=False):
        line = cells[name].iloc[_around(seen.to_numpy())]
        label = name.replace("order_", "supplier ") if len(orders) > 1 else None
        ax.plot(line.index, line, ".-", drawstyle="steps-mid", color=colour, label=label)
    return finish(ax, title, x, "order")


def _values(frame: pd.DataFrame, table: Table, name: str, field: str) -> "pd.Series[float]":
    sums = {
        total: parts
        for total, starts in _SUMS.items()
        if (parts := [each for each in table.columns if each.startswith(starts)])
    }
    known = sums | {each: [each] for each in table.columns}
    if name not in known:
        raise ModelError(f"'{name}' is no column; {suggestion(name, known)}", field)
    return frame[known[name]].sum(axis=1).round(9).rename(field)


def _chosen(
    varying: list[str], table: Table, x: str | None, y: str | None
) -> tuple[str, str | None]:
    """The axes that were asked for, or else the two that say most."""
    stock = [name for name in varying if name.startswith(_SUMS["position"])]
    others = [name for name in varying if name not in stock]
    if len(varying) <= 2:
        names = [*stock, *others] or [table.columns[-1]]
    elif others:
        names = [stock[0] if len(stock) == 1 else "position", *others] if stock else others
    elif stock[0].startswith("age_"):
        names = ["position", stock[0]]
    else:
        names = [stock[0], "on_order"]
    rest = (name for name in names if name not in (x, y))
    return x or next(rest, names[0]), y or next(rest, None)


def _around(seen: "np.typing.NDArray[np.bool_]") -> slice:
    places = np.flatnonzero(seen)
    return slice(max(places[0] - _MARGIN, 0), places[-1] + _MARGIN + 1)


def _heat_map(ax: Axes, cells: pd.DataFrame, seen: "pd.Series[bool]") -> None:
    common = seen.astype(float).unstack().to_numpy() == 1
    rows, columns = _around(common.any(axis=1)), _around(common.any(axis=0))
    grids = [cells[name].unstack().iloc[rows, columns] for name in cells]
    orders, common = np.array(grids), common[rows, columns]
    total, xs, ys = orders.sum(axis=0), grids[0].columns, grids[0].index
    mesh = ax.pcolormesh(xs, ys, total, shading="nearest", cmap="YlGnBu", vmin=0)
    mesh.set(alpha=np.where(common, 1, _FAINT))
    ax.figure.colorbar(mesh, ax=ax, label=" + ".join(cells.columns))
    for axis, values in ((ax.xaxis, xs), (ax.yaxis, ys)):
        axis.set_major_locator(MaxNLocator(integer=not np.any(values % 1), min_n_ticks=1))
    if len(xs) * len(grids) ** 0.5 > _MOST_LABELS[0] or len(ys) > _MOST_LABELS[1]:
        return
    for row, column in np.argwhere(~np.isnan(total)):
        text = "+".join(f"{round(each, 1):g}" for each in orders[:, row, column])
        dark = common[row, column] and total[row, column] > 0.55 * np.nanmax(total)
        colour = "white" if dark else INK
        ax.text(xs[column], ys[row], text, ha="center", va="center", size=7, color=colour)
