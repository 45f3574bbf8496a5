"""A network's map, and its sample path node by node."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

import analytic
import sim
from experiments.plots._stock import _corners
from experiments.plots._style import BLUE, GREY, INK, ORANGE, PINK, RED, SKY, axes, finish, literal
from sim.model import ModelError, Network, Recorded, listed

_MOST_LABELLED = 30  # rows of the map; a larger network has dots in place of labels
_MOST_TIERS_LABELLED = 6
_MOST_STRIPS = 12
_ORDERS_SHOWN = 6  # at the node that orders least
_MOST_ROWS = 1000  # of the log for each strip, past which its steps cannot be told apart
_MOST_ROWS_IN_ALL = 50_000
_MOST_TRIES = 40
_STRIP = 0.82  # of a row's height


def _places(model: Network) -> dict[str, tuple[int, float]]:
    """Each node's tier and row. A source stands level with the middle of its nodes."""
    tiers, rows, leaves = dict[str, int](), dict[str, float](), 0
    stack = [name for name in reversed(model.downwards) if model.nodes[name].source is None]
    while stack:
        name = stack.pop()
        source = model.nodes[name].source
        tiers[name] = 0 if source is None else tiers[source] + 1
        stack += reversed(model.below[name])
        if not model.below[name]:
            rows[name], leaves = leaves, leaves + 1
    for name in reversed(model.downwards):
        if below := model.below[name]:
            rows[name] = (rows[below[0]] + rows[below[-1]]) / 2
    return {name: (tiers[name], rows[name]) for name in model.nodes}


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _label(name: str, model: Network, figures: Mapping[str, float]) -> str:
    lines = [literal(name, 22, 1)]
    if (stock := figures.get(f"{name}.on_hand")) is not None:
        lines.append(f"{_amount(stock)} on hand")
    if (fill := figures.get(f"{name}.fill_rate")) is not None:
        lines.append(f"fill rate {fill:.1%}")
    if not figures:
        lead_times = (each.lead_time.mean for each in model.systems[name].sources)
        lines.append(f"lead time {' or '.join(map(_amount, lead_times))}")
    return "\n".join(lines)


def network(
    system: Network | sim.Result,
    result: sim.Result | analytic.Evaluation | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a network from its roots to its customers, with each node's stock and service.

    Past 30 rows or 6 tiers, a node is a dot whose area is its stock on hand and whose colour is
    its fill rate.

    Parameters
    ----------
    system : Network or Result
        A network, or what `sim.simulate` gave for one.
    result : Result or Evaluation, optional
        The network's simulated or exact figures. Without any, its lead times are shown.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> chain = sim.load("examples/serial.toml")
    >>> ax = network(chain, analytic.evaluate(chain), ax=Figure().subplots())
    >>> ax.texts[-1].get_text().splitlines()[0]
    'shop'
    """
    model = system.system if isinstance(system, sim.Result) else system
    if not isinstance(model, Network):
        raise ModelError("should be a sim.Network, or the result of simulating one", "system")
    if result is None and isinstance(system, sim.Result):
        result = system
    figures: dict[str, float] = {}
    if result is not None:
        if not isinstance(result, Mapping) or any(
            f"{n}.on_hand" not in result for n in model.nodes
        ):
            raise ModelError("should hold the figures of each node of this network", "result")
        figures = {k: v.mean if isinstance(v, sim.Estimate) else v for k, v in result.items()}
    places = _places(model)
    tiers, rows = (1 + int(max(each)) for each in zip(*places.values(), strict=True))
    labelled = rows <= _MOST_LABELLED and tiers <= _MOST_TIERS_LABELLED
    ax = axes(ax, 1.4 + 0.62 * rows if labelled else min(3 + 0.05 * rows, 8))
    links = [(places[n.source], places[name]) for name, n in model.nodes.items() if n.source]
    ax.add_collection(LineCollection(links, colors=GREY, linewidths=1 if labelled else 0.3))
    ax.set(xlim=(-0.5, tiers - 0.5), ylim=(rows - 0.4, -0.6), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    title = "Stock and service by node" if figures else "The network"
    if not getattr(result, "trusted", True):
        title += " (not trusted: see the run's warnings)"
    if not labelled:
        _dots(ax, places, figures)
        return finish(ax, title, "stock flows from left to right")
    for name, place in places.items():
        colour = SKY if model.nodes[name].demand else "white"
        box = {"boxstyle": "round,pad=0.35", "facecolor": colour, "edgecolor": GREY}
        ax.text(*place, _label(name, model, figures), ha="center", va="center", size=8, bbox=box)
    key = Patch(facecolor=SKY, edgecolor=GREY, label="has customers")
    return finish(ax, title, "stock flows from left to right", handles=[key])


def _dots(ax: Axes, places: Mapping[str, tuple[int, float]], figures: Mapping[str, float]) -> None:
    x, y = np.array(list(places.values())).T
    if not figures:
        ax.scatter(x, y, s=8, color=BLUE, zorder=3)
        return
    stocks = np.array([figures[f"{name}.on_hand"] for name in places])
    fills = [figures.get(f"{name}.fill_rate", math.nan) for name in places]
    areas = 4 + min(300, 2000 / math.sqrt(len(places))) * stocks / (stocks.max() or 1.0)
    dots = ax.scatter(x, y, s=areas, c=fills, zorder=3, plotnonfinite=True)
    dots.set_cmap(dots.get_cmap().with_extremes(bad=GREY))
    ax.figure.colorbar(dots, ax=ax, label="fill rate (area: stock on hand)")


def node_paths(
    network: Network,
    nodes: str | Iterable[str] | None = None,
    *,
    horizon: float | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one run of a network, with a strip for each node's net stock and inventory position.

    Each strip has a scale of its own, which is written at its right.

    Parameters
    ----------
    network : Network
    nodes : str or iterable of str, optional
        Names, or patterns such as ``store*``. By default the first 12, from the roots down.
    horizon : float, optional
        By default, long enough to show several orders at each node.
    seed : int, optional
        The run is that of `sim.trace`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> chain = sim.load("examples/serial.toml")
    >>> ax = node_paths(chain, ["factory", "shop"], seed=1, ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['factory', 'shop']
    """
    if not isinstance(network, Network):
        raise ModelError("should be a sim.Network; sample_path draws a System", "network")
    network.check_runnable()
    names = list(network.downwards[:_MOST_STRIPS])
    if nodes is not None:
        patterns = [nodes] if isinstance(nodes, str) else listed(nodes)
        names = list(dict.fromkeys(n for each in patterns for n in network.matching(str(each))))
        if not names:
            raise ModelError("should name at least one node", "nodes")
    parts = (part for node in network.nodes.values() if node.demand for part in node.demand.parts)
    if horizon is None and not any(isinstance(part, Recorded) for part in parts):
        log = _telling_trace(network, names, seed)
    else:
        log = sim.trace(network, horizon=horizon, seed=seed)
    ax = axes(ax, min(1.4 + 1.0 * len(names), 40))
    logs = dict(list(log.groupby("node", sort=False)))
    for row, name in enumerate(names):
        _strip(ax, -row, logs[name], network.nodes[name].shortage == "lost")
    ax.set_yticks([_STRIP / 2 - row for row in range(len(names))], [literal(n, 18) for n in names])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(0.9 - len(names), 1)
    ax.margins(x=0.01)
    title = f"A sample path by node (seed {log.attrs['seed']})"
    if len(names) < len(network.nodes):
        title += f", {len(names)} of {len(network.nodes):,} nodes"
    handles, labels = ax.get_legend_handles_labels()
    once = list(dict(zip(labels, handles, strict=True)).values())
    return finish(ax, title, "time", handles=once, bbox_to_anchor=(1.07, 1.0))


def _strip(ax: Axes, base: float, log: pd.DataFrame, lost: bool) -> None:
    # With lost sales, what is owed to the nodes below is not stock that a drain could take.
    drift = log["drift"].where(log["net_stock"] > 0, 0.0) if lost else log["drift"]
    lasting = log.assign(drift=drift).drop_duplicates("time", keep="last")
    times, net, position = _corners(lasting, lost=lost)
    missed = log[(log["event"] == "demand") & (log["short"] > 0) & lost]
    low = min(net.min(), position.min(), -missed["short"].to_numpy().max(initial=0.0))
    high = max(net.max(), position.max(), 0.0)
    scale = _STRIP / (high - low or 1.0)
    zero = base - low * scale
    ax.axhline(zero, color=GREY, linewidth=0.6)
    ax.plot(times, zero + scale * net, color=BLUE, linewidth=1.2, label="net stock", zorder=3)
    ax.plot(times, zero + scale * position, color=ORANGE, lw=0.9, label="inventory position")
    if net.min() < 0:
        owed = zero + scale * np.minimum(net, 0.0)
        ax.fill_between(times, zero, owed, color=RED, alpha=0.4, linewidth=0, label="backlog")
    if len(missed):
        ends = zero - scale * missed["short"]
        ax.vlines(missed["time"], ends, zero, color=PINK, linewidth=1.2, label="lost demand")
    style: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "size": 7, "color": INK}
    for level in {low + 0.0, high}:
        ax.text(1.005, zero + scale * level, _amount(level), va="center", **style)


def _telling_trace(model: Network, names: list[str], seed: int | None) -> pd.DataFrame:
    """A run that is lengthened until each node shows several orders, or the picture is full."""
    systems = [model.systems[name] for name in names]
    lead_time = max(each.lead_time.mean for system in systems for each in system.sources)
    horizon = 4 * max(lead_time, *(system.review_period or 0.0 for system in systems))
    horizon = horizon or 1e-3 / (max(system.demand.mean_rate for system in systems) or 1.0)
    for _ in range(_MOST_TRIES):
        log = sim.trace(model, horizon=horizon, seed=seed)
        seed, shown = log.attrs["seed"], log[log["node"].isin(names)]
        orders = shown["node"][shown["event"] == "order"].value_counts()
        enough = len(orders) == len(names) and orders.min() >= _ORDERS_SHOWN
        if enough or len(shown) > _MOST_ROWS * len(names) or len(log) > _MOST_ROWS_IN_ALL:
            break
        horizon *= 2
    return log
