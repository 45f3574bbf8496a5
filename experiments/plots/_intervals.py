"""Pictures with a row a finding: claims, paired differences and the marks of papers' tables."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from experiments._digits import plus_minus
from experiments._validation._verdicts import is_trivial
from experiments.plots._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    axes,
    finish,
    name_rows,
    rows_height,
)
from sim.model import reading_order

if TYPE_CHECKING:
    from experiments._comparison._compare import Comparison
    from experiments._validation._validate import Validation
    from experiments.papers import Reproduction

_FARTHEST = 6.0  # half-widths of the band


def _intervals(
    ax: Axes, rows: list[tuple[float, ...]], colour: str, marker: str, label: str
) -> None:
    """Each row is a place, a mean, and the ends of its interval."""
    if rows:
        places, means, lows, highs = np.array(rows).T
        reach = np.maximum([means - lows, highs - means], 0)
        ax.errorbar(
            means,
            places,
            xerr=reach,
            fmt=marker,
            markersize=4,
            capsize=3,
            color=colour,
            label=label,
        )


def claims(validation: "Validation", *, ax: Axes | None = None) -> Axes:
    """Each simulated interval against its claim, on a scale where every band runs from -1 to 1.

    Metrics that are zero both by claim and by simulation are left out. An arrow stands for an
    interval that lies off the scale.

    Parameters
    ----------
    validation : Validation
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import experiments, sim
    >>> validation = experiments.validate(sim.load("examples/eoq.toml"), seed=1)
    >>> ax = claims(validation)
    """
    names = reading_order({name: check.claim for name, check in validation.items()})
    checks = {name: validation[name] for name in names if not is_trivial(validation[name])}
    checks = checks or dict(validation)
    ax = axes(ax, rows_height(len(checks)))
    ax.axvspan(-1, 1, color=GREY, alpha=0.18, linewidth=0, label="band")
    ax.axvline(0, color=INK, linewidth=0.8)
    widest = 1.3
    looks = {"confirmed": (GREEN, "o"), "inconclusive": (ORANGE, "s"), "refuted": (RED, "D")}
    for verdict, (colour, marker) in looks.items():
        rows: list[tuple[float, ...]] = []
        for place, check in enumerate(checks.values()):
            if check.verdict != verdict or (found := check.estimate) is None:
                continue
            unit = check.band[1] - check.claim or 1e-300
            mean, low, high = (
                (x - check.claim) / unit for x in (found.mean, found.low, found.high)
            )
            widest = max(widest, min(1.1 * max(-low, high), _FARTHEST))
            if abs(mean) > _FARTHEST:
                edge = np.copysign(0.97 * _FARTHEST, mean)
                ax.plot(edge, place, ">" if mean > 0 else "<", color=colour)
            rows.append((place, *np.clip([mean, low, high], -2 * _FARTHEST, 2 * _FARTHEST)))
        _intervals(ax, rows, colour, marker, verdict)
    ax.set_xlim(-widest, widest)
    name_rows(ax, [f"{name} = {check.claim:.6g}" for name, check in checks.items()])
    x = "simulated less claimed, in half-widths of the band"
    return finish(ax, f"Claims against {validation.confidence:.1%} intervals", x)


def differences(comparison: "Comparison", *, ax: Axes | None = None) -> Axes:
    """Each policy's paired difference from the best, with intervals that hold all together.

    Parameters
    ----------
    comparison : Comparison
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import experiments, sim
    >>> system, rivals = sim.load("examples/eoq.toml"), [sim.MinMax(0, 80), sim.MinMax(0, 120)]
    >>> ax = differences(experiments.compare(system, rivals, seed=1))
    """
    stable = [name for name in comparison.policies if name not in comparison.unstable]
    gaps = {name: comparison.difference(name, comparison.best) for name in stable}
    names = sorted(gaps, key=lambda name: (name != comparison.best, abs(gaps[name].mean)))
    ax = axes(ax, rows_height(len(names)))
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.plot(0, 0, "*", color=INK, markersize=12, label="best")
    for tied, colour, marker, label in ((True, BLUE, "o", "tied"), (False, RED, "D", "worse")):
        rows: list[tuple[float, ...]] = [
            (float(place), gaps[name].mean, gaps[name].low, gaps[name].high)
            for place, name in enumerate(names)
            if place and (name in comparison.contenders) == tied
        ]
        _intervals(ax, rows, colour, marker, label)
    name_rows(ax, names)
    figures = [plus_minus(gaps[name]) if place else "" for place, name in enumerate(names)]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(names)), figures, fontsize="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    ax.grid(alpha=0.25)
    title = f"Paired differences, with {comparison.confidence * 100:g}% intervals"
    return finish(
        ax, title, f"{comparison.metric} less that of the best", loc="best", bbox_to_anchor=None
    )


def marks(reproduction: "Reproduction", *, ax: Axes | None = None) -> Axes:
    """How many printed figures of each table match ours, differ, or are unsettled.

    Parameters
    ----------
    reproduction : Reproduction
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import experiments
    >>> paper = experiments.reproduce("azoury2018", simulate=False, quick=True)
    >>> ax = marks(paper)
    """
    tables = [table for table in reproduction.tables if any(table.counts.values())]
    tables = tables or list(reproduction.tables)
    ax = axes(ax, rows_height(2 * len(tables)))
    totals = np.array([max(sum(table.counts.values()), 1) for table in tables])
    left = np.zeros(len(tables))
    for mark, colour in zip(reproduction.counts, (SKY, RED, "#c9ced4"), strict=True):
        counts = [table.counts[mark] for table in tables]
        bars = ax.barh(range(len(tables)), counts / totals, 0.7, left, color=colour, label=mark)
        ax.bar_label(bars, [str(n or "") for n in counts], label_type="center", fontsize="small")
        left = left + counts / totals
    ax.set_xlim(0, 1.03)
    several = len({table.paper for table in tables}) > 1
    name_rows(ax, [f"{t.paper}, {t.title}" if several else t.title for t in tables], 48)
    ax.tick_params(axis="y", labelsize="small")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, f"Marks: {reproduction.name}", "printed figures, with their counts")
