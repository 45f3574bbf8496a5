"""What all pictures share. No global setting of matplotlib is touched."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY = "#1c2127", "#7a828c"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY, INK)
MARKERS = "osD^vPX<>"


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(8.5, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def rows_height(count: int) -> float:
    return min(1.6 + 0.26 * count, 40)


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def literal(text: object, width: int = 40, lines: int = 2) -> str:
    """Text that matplotlib will show as it is, cut off after some lines."""
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    return textwrap.fill(printable, width, max_lines=lines, placeholder=" ...").replace("$", r"\$")


def name_rows(ax: Axes, names: Sequence[object], width: int = 40) -> None:
    """A row for each name, from the top down."""
    ax.set_yticks(range(len(names)), [literal(name, width) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def finish(ax: Axes, title: str, x: str, y: str = "", **legend: Any) -> Axes:
    """Label the picture. The legend stands beside it, where it can hide nothing."""
    ax.set_title(literal(title, 70), loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=literal(x, 80), ylabel=literal(y))
    if legend.get("handles") or ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
        ax.legend(frameon=False, fontsize="small", title_fontsize="small", **place | legend)
    return ax
