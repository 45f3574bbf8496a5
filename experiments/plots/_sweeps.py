"""A metric over a grid."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.plots._style import COLOURS, INK, axes, finish, literal
from sim.model import ModelError, suggestion, word

_MOST_NAMED = 12


def sweep(
    table: pd.DataFrame, metric: str = "cost", *, along: str | None = None, ax: Axes | None = None
) -> Axes:
    """A metric against one key of a sweep, with a line and a band for each setting of the others.

    Rings mark exact values, and crosses the points not trusted. Unstable ones are left out.

    Parameters
    ----------
    table : DataFrame
        What `experiments.sweep` returns, or its CSV read back.
    metric : str
    along : str, optional
        By default, the numeric key with the most values.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import experiments, sim
    >>> table = experiments.sweep(sim.load("examples/eoq.toml"), {"costs.order": [100, 300]})
    >>> sweep(table).get_xlabel()
    'costs.order'
    """
    if not isinstance(table, pd.DataFrame) or "status" not in table:
        raise ModelError("should be the table of a sweep", "table")
    if f"{metric}_stderr" not in table:
        known = [name.removesuffix("_stderr") for name in table.columns if name.endswith("_stderr")]
        if word(metric) not in known:
            raise ModelError(f"'{metric}' is no metric; {suggestion(metric, known)}", "metric")
        metric = word(metric)
    keys = list(table.columns[: list(table.columns).index("status")])
    numeric = {key: table[key].dtype.kind in "iuf" and table[key].notna().all() for key in keys}
    if along is None:
        along = max(keys, key=lambda k: (numeric[k] and table[k].nunique() > 1, table[k].nunique()))
    if along not in keys:
        raise ModelError(f"'{along}' is no key of the sweep; {suggestion(along, keys)}", "along")
    ax = axes(ax, 4.2)
    places = table[along].to_numpy()
    if not numeric[along]:
        places, names = pd.factorize(table[along].map(str))
        ax.set_xticks(range(len(names)), [literal(name, 90 // len(names) + 4) for name in names])
        ax.margins(x=0.15)
    elif places.min() > 0 and places.max() > 50 * places.min():
        ax.set_xscale("log")
    others = [key for key in keys if key != along and table[key].nunique(dropna=False) > 1]
    settings = [", ".join(map(_text, row)) for row in table[others].to_numpy(object)]
    shown = table[[metric + part for part in ("", "_low", "_high", "_exact")]]
    groups = shown.assign(place=places).groupby(np.array(settings), sort=False)
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    handles = []
    for index, (name, rows) in enumerate(groups):
        rows = rows.sort_values("place")
        colour = COLOURS[index] if len(groups) <= len(COLOURS) else shades[index]
        x, low, high = rows["place"], rows[f"{metric}_low"], rows[f"{metric}_high"]
        if numeric[along]:
            ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.vlines(x, low, high, color=colour)
        label, line = literal(name, 30) or "simulated", ".-" if numeric[along] else "."
        handles += ax.plot(x, rows[metric], line, color=colour, label=label)
        ax.plot(x, rows[f"{metric}_exact"], "o", color=colour, markerfacecolor="none", markersize=9)
    handles = handles[:: -(-len(handles) // _MOST_NAMED)]
    doubted = ~table.get("trusted", table[metric].notna()).to_numpy(bool) & table[metric].notna()
    if doubted.any():
        means = table[metric][doubted]
        handles += ax.plot(places[doubted], means, "x", color=INK, label="not trusted")
    if table[f"{metric}_exact"].notna().any():
        ring = Line2D([], [], linestyle="", marker="o", color=INK, markerfacecolor="none")
        ring.set_label("exact")
        handles.append(ring)
    ax.grid(alpha=0.25)
    finish(ax, f"{metric} over the sweep", along, metric, handles=handles)
    if legend := ax.get_legend():
        legend.set_title(literal(", ".join(others), 30))
    return ax


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
