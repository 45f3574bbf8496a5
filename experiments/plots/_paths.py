"""Stock along one run, of a system or of a network node by node."""

from collections.abc import Iterable
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import sim
from experiments._variants import replays_a_record
from experiments.plots._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    amount,
    axes,
    finish,
    literal,
)
from sim.model import Floats, ModelError, Modulated, Network, System, listed
from sim.policies import Bound, Levels
from sim.runs import check_system

_ORDERS_SHOWN = 8
_MOST_ROWS = 20_000  # of the log
_MOST_STRIPS = 12
_STRIP = 0.82  # of a row's height
_ORDERS_IN_A_STRIP = 6  # at the node that orders least
_MOST_ROWS_IN_A_STRIP = 1000  # past which its steps cannot be told apart
_MOST_ROWS_OF_A_NETWORK = 50_000


def sample_path(
    system: System | Network,
    *,
    horizon: float | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw net stock and the inventory position along one run.

    It marks orders by supplier, deliveries and what was short of them, expiry, regimes and outages.
    A network has a strip for each of its first 12 nodes, from the roots down; `node_paths` can
    choose others.

    Parameters
    ----------
    system : System or Network
    horizon : float, optional
        By default, long enough to show several orders.
    seed : int, optional
        The run is that of `sim.trace`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> ax = sample_path(sim.load("examples/lumpy.toml"), seed=1)
    """
    if isinstance(system, Network):
        return node_paths(system, horizon=horizon, seed=seed, ax=ax)
    check_system(system).check_runnable()
    if horizon is None and not replays_a_record(system):
        log = _telling_trace(system, seed)
    else:
        log = sim.trace(system, horizon=horizon, seed=seed)
    ax = axes(ax)
    _shade_regimes(ax, log)
    _hatch_outages(ax, log, len(system.suppliers))
    times, net, position = _corners(log, lost=system.shortage == "lost")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(times, net, color=BLUE, linewidth=1.3, label="net stock", zorder=3)
    if any(each.lead_time.mean for each in system.sources):
        ax.plot(times, position, color=ORANGE, linewidth=1, label="inventory position")
    bound = Bound(system)
    if bound.reorder_point is not None and (bound.levels is None or bound.levels.span):
        ax.axhline(bound.reorder_point, color=INK, lw=0.8, linestyle="--", label="reorder point")
    demand, delivery = log["event"] == "demand", log["event"] == "delivery"
    if system.shortage == "lost" and len(lost := log[demand & (log["short"] > 0)]):
        ax.vlines(lost["time"], -lost["short"], 0, color=PINK, linewidth=1.3, label="lost demand")
    if len(short := log[delivery & (log["short"] > 0)]):
        ends = short["net_stock"], short["net_stock"] + short["short"]
        ax.vlines(short["time"], *ends, color=RED, linestyle=":", label="not delivered", zorder=4)
    before, order = log["position"] - log["quantity"], log["event"] == "order"
    orders = [("order", order, before, "^", ORANGE)]
    if len(system.suppliers) > 1:
        looks = zip(range(len(system.suppliers)), cycle("^sDvP"), cycle((ORANGE, PINK, INK, SKY)))
        orders = [
            (f"order, supplier {index}", order & log["supplier"].isin([index]), before, mark, hue)
            for index, mark, hue in looks
        ]
    for label, rows, heights, marker, colour in (
        *orders,
        ("delivery", delivery, log["net_stock"], "o", GREEN),
        ("expiry", log["event"] == "expiry", log["net_stock"] + log["quantity"], "X", RED),
    ):
        if rows.any():
            size = 6 if rows.sum() < 60 else 3
            style: dict[str, Any] = {"marker": marker, "markersize": size, "color": colour}
            ax.plot(log["time"][rows], heights[rows], linestyle="", label=label, zorder=4, **style)
    ax.margins(x=0.01)
    return finish(ax, f"A sample path (seed {log.attrs['seed']})", "time", "units")


def _telling_trace(system: System, seed: int | None) -> pd.DataFrame:
    """A run that is lengthened until it shows several orders, and any regimes, expiry or outage."""
    (top, span), flow = Bound(system).levels or Levels(0.0), system.demand.mean_rate
    between = min(span / (flow or np.inf), system.shelf_life or np.inf)
    lead_time = max(each.lead_time.mean for each in system.sources)
    horizon = 4 * max(between, system.review_period or 0, lead_time)
    horizon = horizon or 1e-3 * (top or 1) / (flow or 1)
    wanted = {
        "order": _ORDERS_SHOWN,
        "regime": 4 * any(isinstance(part, Modulated) for part in system.demand.parts),
        "expiry": int(system.shelf_life is not None),
        "recovery": int(any(each.down for each in system.suppliers)),
    }
    for _ in range(60):
        log = sim.trace(system, horizon=abs(horizon), seed=seed)
        seed, counts = log.attrs["seed"], log["event"].value_counts()
        enough = all(counts.get(event, 0) >= count for event, count in wanted.items())
        most = _ORDERS_SHOWN * (12 if wanted["recovery"] else 4)
        if enough or counts.get("order", 0) > most or len(log) > _MOST_ROWS:
            break
        horizon *= 1.5
    return log


def _corners(log: pd.DataFrame, *, lost: bool) -> tuple[Floats, Floats, Floats]:
    """The path's corners: each event, and the drain that follows, which stops at 0 if sales do."""
    times, net, position, drift = log[["time", "net_stock", "position", "drift"]].to_numpy(float).T
    following = np.append(times[1:], times[-1])
    draining = following - times
    if lost:
        lasts = np.divide(net, drift, out=np.full_like(net, np.inf), where=drift > 0)
        draining = np.minimum(draining, lasts)
    fall = np.outer(drift * draining, [0, 1, 1])
    corners = np.column_stack([times, times + draining, following])
    return corners.ravel(), (net[:, None] - fall).ravel(), (position[:, None] - fall).ravel()


def _shade_regimes(ax: Axes, log: pd.DataFrame) -> None:
    changes = log[log["event"].isin(["start", "regime", "end"])]
    named = {0}
    for (start, regime), (end, _) in pairwise(zip(changes["time"], changes["regime"], strict=True)):
        if regime:
            colour = (GREY, SKY, GREEN, RED)[(regime - 1) % 4]
            label = None if regime in named else f"regime {regime}"
            ax.axvspan(start, end, color=colour, alpha=0.15, linewidth=0, label=label)
            named.add(regime)


def _hatch_outages(ax: Axes, log: pd.DataFrame, suppliers: int) -> None:
    for index, hatch in zip(range(suppliers), cycle(("//", "\\\\", "..", "xx"))):
        own = log["event"].isin(["outage", "recovery"]) & log["supplier"].isin([index])
        times = [*log["time"][own], log["time"].iloc[-1]]
        name = f"supplier {index} down" if suppliers > 1 else "supplier down"
        style: dict[str, Any] = {"fill": False, "edgecolor": GREY, "hatch": hatch, "linewidth": 0}
        for number, spell in enumerate(zip(times[::2], times[1::2], strict=False)):
            ax.axvspan(*spell, alpha=0.5, label=None if number else name, **style)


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

    Returns
    -------
    Axes

    Examples
    --------
    >>> chain = sim.load("examples/serial.toml")
    >>> ax = node_paths(chain, ["factory", "shop"], seed=1)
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
    if horizon is None and not replays_a_record(network):
        log = _telling_network_trace(network, names, seed)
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
        ax.text(1.005, zero + scale * level, amount(level), va="center", **style)


def _telling_network_trace(model: Network, names: list[str], seed: int | None) -> pd.DataFrame:
    """A run that is lengthened until each node shows several orders, or the picture is full."""
    systems = [model.systems[name] for name in names]
    lead_time = max(each.lead_time.mean for system in systems for each in system.sources)
    horizon = 4 * max(lead_time, *(system.review_period or 0.0 for system in systems))
    horizon = horizon or 1e-3 / (max(system.demand.mean_rate for system in systems) or 1.0)
    for _ in range(40):
        log = sim.trace(model, horizon=horizon, seed=seed)
        seed, shown = log.attrs["seed"], log[log["node"].isin(names)]
        orders = shown["node"][shown["event"] == "order"].value_counts()
        enough = len(orders) == len(names) and orders.min() >= _ORDERS_IN_A_STRIP
        full = len(shown) > _MOST_ROWS_IN_A_STRIP * len(names) or len(log) > _MOST_ROWS_OF_A_NETWORK
        if enough or full:
            break
        horizon *= 2
    return log
