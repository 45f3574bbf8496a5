"""Stock over time, and its long-run distribution."""

import warnings
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import analytic
import sim
from experiments._validation._stock_law import levels_to_test
from experiments.plots._style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, axes, finish
from sim.model import Floats, Modulated, Network, Recorded, System, demand_step, flows
from sim.policies import Bound, Levels
from sim.runs import check_system

_ORDERS_SHOWN = 8
_MOST_ROWS = 20_000
_BINS = 60
_NUDGE = 1e-5  # of a bin: more than rounding, and too little to see
_LEAST_STEM = 1e-3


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
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> from matplotlib.figure import Figure
    >>> ax = sample_path(sim.load("examples/lumpy.toml"), seed=1, ax=Figure().subplots())
    """
    if isinstance(system, Network):
        from experiments.plots._networks import node_paths

        return node_paths(system, horizon=horizon, seed=seed, ax=ax)
    check_system(system).check_runnable()
    recorded = any(isinstance(part, Recorded) for part in system.demand.parts)
    if horizon is None and not recorded:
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


def _levels(system: System) -> Levels:
    return Bound(system).levels or Levels(0.0)


def _telling_trace(system: System, seed: int | None) -> pd.DataFrame:
    """A run that is lengthened until it shows several orders, and any regimes, expiry or outage."""
    (top, span), flow = _levels(system), system.demand.mean_rate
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


def stock_distribution(
    system: System,
    *,
    simulate: bool = True,
    cumulative: bool = False,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the simulated distribution of net stock, and over it the exact one if there is one.

    Both are shares of time in the same bins. Stems show the time spent resting full or empty.

    Parameters
    ----------
    system : System
    simulate : bool, default True
        If false, only the exact distribution is drawn.
    cumulative : bool, default False
        Draw the cdf instead, with the simulation's pointwise band.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    **options
        Those of `sim.stock_distribution`, such as ``seed``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> from matplotlib.figure import Figure
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> ax = stock_distribution(system, simulate=False, ax=Figure().subplots())
    """
    try:
        law: analytic.StockLaw | None = analytic.distribution(system)
    except analytic.NoFormula:
        if not simulate:
            raise
        law = None
    if law is None:
        rough: dict[str, Any] = options | {"precision": 0.05}
        edges = sim.stock_distribution(system, **rough)["level"].to_numpy()
    else:
        edges = levels_to_test(system, law.cdf)[0]
    edges = _bins(system, float(edges[0]), float(edges[-1]))
    rests = [] if cumulative else _rests(system, edges)
    levels = np.union1d(edges, [level - _NUDGE * (edges[1] - edges[0]) for level in rests])
    found = sim.stock_distribution(system, levels.tolist(), **options) if simulate else None
    ax = axes(ax)
    if found is not None:
        for warning in found.attrs["warnings"]:
            if "before the precision" not in warning:  # the eye needs less
                warnings.warn(f"In the picture of net stock: {warning}", stacklevel=2)
        if cumulative:
            ax.fill_between(edges, found["low"], found["high"], color=SKY, linewidth=0)
            ax.plot(edges, found["cdf"], ".", color=BLUE, label="simulated")
        else:
            bins, stems = _shares(found["cdf"].to_numpy(), levels, edges)
            ax.stairs(bins, edges, fill=True, color=SKY, label="simulated")
            ax.vlines(list(stems), 0, list(stems.values()), color=BLUE, linewidth=3)
    if law is not None and cumulative:
        ax.plot(edges, law.cdf(edges), color=INK, linewidth=1.2, label="exact")
    elif law is not None:
        bins, stems = _shares(law.cdf(levels), levels, edges)
        if found is None:
            ax.stairs(bins, edges, fill=True, color=GREY, alpha=0.2)
        ax.stairs(bins, edges, color=INK, linewidth=1.2, label="exact")
        ax.vlines(list(stems), 0, list(stems.values()), color=INK, linewidth=1)
        ax.plot(list(stems), list(stems.values()), "o", color=INK, markerfacecolor="none")
    if edges[0] < 0 < edges[-1] and system.shortage != "lost":
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_ylim(bottom=0)
    share = "at or below" if cumulative else f"in a bin of {edges[1] - edges[0]:.4g}"
    return finish(ax, "The distribution of net stock", "net stock", f"share of time {share}")


def _rests(system: System, edges: Floats) -> list[float]:
    """Empty and full, where they lie just inside a bin's upper edge."""
    levels = {0.0} if system.shortage == "lost" else set()
    if not flows(system.demand):
        levels.add(_levels(system).top)
    reach = 2 * _NUDGE * (edges[1] - edges[0])
    return [level for level in levels if np.abs(edges[1:] - level).min() < reach]


def _shares(cdf: Floats, levels: Floats, edges: Floats) -> tuple[Floats, dict[float, float]]:
    """The share of each bin, less that of each sliver between an edge and a level below it."""
    is_edge = np.isin(levels, edges)
    slivers = np.diff(cdf) * ~is_edge[:-1]
    stems = {float(levels[k]): float(slivers[k]) for k in np.flatnonzero(slivers > _LEAST_STEM)}
    return np.diff(cdf)[is_edge[:-1]], stems


def _bins(system: System, low: float, high: float) -> Floats:
    """Even edges that avoid the levels at which stock may rest, where rounding would decide."""
    ticks = MaxNLocator(_BINS, steps=[1, 2, 5, 10]).tick_values(low, high)
    width, anchor = float(ticks[1] - ticks[0]), _levels(system).top
    step = demand_step(system.demand)
    if step and step > width / 20:
        width, anchor = step * np.ceil(width / step - 1e-9), anchor + step / 2
    else:
        if system.shortage == "lost" and anchor > width:  # so that 0 is an edge too
            width = anchor / np.ceil(anchor / width - 1e-9)
        anchor += width * _NUDGE
    first, last = np.floor((low - anchor) / width), np.ceil((high - anchor) / width)
    return np.asarray(anchor + width * np.arange(first, last + 1))
