"""The long-run distribution of net stock."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import analytic
import sim
from experiments._validation._stock_law import levels_to_test
from experiments.plots._style import BLUE, GREY, INK, SKY, axes, finish
from sim.model import Floats, System, demand_step, flows
from sim.policies import Bound

_BINS = 60
_NUDGE = 1e-5  # of a bin: more than rounding, and too little to see
_LEAST_STEM = 1e-3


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
    **options
        Those of `sim.stock_distribution`, such as ``seed``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> ax = stock_distribution(system, simulate=False)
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
        levels.add(_top(system))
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
    width, anchor = float(ticks[1] - ticks[0]), _top(system)
    step = demand_step(system.demand)
    if step and step > width / 20:
        width, anchor = step * np.ceil(width / step - 1e-9), anchor + step / 2
    else:
        if system.shortage == "lost" and anchor > width:  # so that 0 is an edge too
            width = anchor / np.ceil(anchor / width - 1e-9)
        anchor += width * _NUDGE
    first, last = np.floor((low - anchor) / width), np.ceil((high - anchor) / width)
    return np.asarray(anchor + width * np.arange(first, last + 1))


def _top(system: System) -> float:
    levels = Bound(system).levels
    return levels.top if levels else 0.0
