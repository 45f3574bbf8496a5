"""A network's map."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

import analytic
import sim
from experiments.plots._style import (
    BLUE,
    GREY,
    SKY,
    amount,
    axes,
    finish,
    literal,
)
from sim.model import ModelError, Network

_MOST_LABELLED = 30  # rows of the map; a larger network has dots in place of labels
_MOST_TIERS_LABELLED = 6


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


def _label(name: str, model: Network, figures: Mapping[str, float]) -> str:
    lines = [literal(name, 22, 1)]
    if (stock := figures.get(f"{name}.on_hand")) is not None:
        lines.append(f"{amount(stock)} on hand")
    if (fill := figures.get(f"{name}.fill_rate")) is not None:
        lines.append(f"fill rate {fill:.1%}")
    if not figures:
        lead_times = (each.lead_time.mean for each in model.systems[name].sources)
        lines.append(f"lead time {' or '.join(map(amount, lead_times))}")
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

    Returns
    -------
    Axes

    Examples
    --------
    >>> chain = sim.load("examples/serial.toml")
    >>> ax = network(chain, analytic.evaluate(chain))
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
