"""Stock over time, and its long-run distribution."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import analytic
import sim
from experiments._search._space import _demand_step
from experiments._validation._stock_law import levels_to_test
from experiments.plots._style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, axes, finish
from sim.model import Floats, Modulated, Recorded, StandardPolicy, System, flows
from sim.runs import check_system

_ORDERS_SHOWN = 8
_MOST_ROWS = 20_000
_BINS = 60
_NUDGE = 1e-5  # of a bin: more than rounding, and too little to see
_LEAST_STEM = 1e-3


def sample_path(
    system: System, *, horizon: float | None = None, seed: int | None = None, ax: Axes | None = None
) -> Axes:
    """Net stock and position along one run, with its orders, deliveries and expiry.

    The run is that of `sim.trace`. ``horizon`` is by default long enough for several orders.
    """
    check_system(system).check_runnable()
    recorded = any(isinstance(part, Recorded) for part in system.demand.parts)
    if horizon is None and not recorded:
        log = _telling_trace(system, seed)
    else:
        log = sim.trace(system, horizon=horizon, seed=seed)
    ax = axes(ax)
    _shade_regimes(ax, log)
    times, net, position = _corners(log, lost=system.shortage == "lost")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(times, net, color=BLUE, linewidth=1.3, label="net stock", zorder=3)
    if system.lead_time.mean:
        ax.plot(times, position, color=ORANGE, linewidth=1, label="position")
    if isinstance(system.policy, StandardPolicy) and system.policy.span:
        level = system.policy.reorder_point
        ax.axhline(level, color=INK, linewidth=0.8, linestyle="--", label="reorder point")
    before = log["position"] - log["quantity"]
    if system.shortage == "lost" and len(lost := log[log["short"] > 0]):
        ax.vlines(lost["time"], -lost["short"], 0, color=PINK, linewidth=1.3, label="lost demand")
    for label, rows, heights, marker, colour in (
        ("order", log["event"] == "order", before, "^", ORANGE),
        ("delivery", log["event"] == "delivery", log["net_stock"], "o", GREEN),
        ("expiry", log["event"] == "expiry", log["net_stock"] + log["quantity"], "X", RED),
    ):
        if rows.any():
            size = 6 if rows.sum() < 60 else 3
            look: dict[str, Any] = {"marker": marker, "markersize": size, "color": colour}
            ax.plot(log["time"][rows], heights[rows], linestyle="", label=label, zorder=4, **look)
    ax.margins(x=0.01)
    return finish(ax, f"A sample path (seed {log.attrs['seed']})", "time", "units")


def _telling_trace(system: System, seed: int | None) -> pd.DataFrame:
    """A run that is lengthened until it shows several orders, and any regimes and expiry."""
    policy = system.policy
    drain = getattr(policy, "span", 0.0) / (system.demand.mean_rate or np.inf)
    cycle = max(min(drain, system.shelf_life or np.inf), getattr(policy, "review_period", 0) or 0)
    horizon = max(4 * cycle, 4 * system.lead_time.mean)
    horizon = horizon or 1e-3 * (getattr(policy, "top", 0) or 1) / (system.demand.mean_rate or 1)
    changes = 4 * any(isinstance(part, Modulated) for part in system.demand.parts)
    for _ in range(60):
        log = sim.trace(system, horizon=abs(horizon), seed=seed)
        seed, counts = log.attrs["seed"], log["event"].value_counts()
        orders = counts.get("order", 0)
        enough = orders >= _ORDERS_SHOWN and counts.get("regime", 0) >= changes
        enough = enough and (system.shelf_life is None or "expiry" in counts)
        if enough or orders > 4 * _ORDERS_SHOWN or len(log) > _MOST_ROWS:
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


def stock_distribution(
    system: System,
    *,
    simulate: bool = True,
    cumulative: bool = False,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The simulated distribution of net stock, with the exact one over it where there is a formula.

    Both are shares of time in the same bins. Stems show the time spent resting full or empty.
    ``cumulative`` draws the cdf instead, with the simulation's pointwise band. ``options``, such as
    ``seed``, are those of `sim.stock_distribution`.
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
        levels.add(getattr(system.policy, "top", 0.0))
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
    width, anchor = float(ticks[1] - ticks[0]), getattr(system.policy, "top", 0.0)
    step = _demand_step(system)
    if step and step > width / 20:
        width, anchor = step * np.ceil(width / step - 1e-9), anchor + step / 2
    else:
        if system.shortage == "lost" and anchor > width:  # so that 0 is an edge too
            width = anchor / np.ceil(anchor / width - 1e-9)
        anchor += width * _NUDGE
    first, last = np.floor((low - anchor) / width), np.ceil((high - anchor) / width)
    return np.asarray(anchor + width * np.arange(first, last + 1))
