"""The pictures that go with each result, and their image files. No window is ever opened."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from analytic import Evaluation, NoFormula, distribution
from experiments import plots
from experiments._search._search import Search
from experiments.plots._style import rows_height
from sim.model import ModelError, Network, System

if TYPE_CHECKING:
    from analytic import Solution
    from experiments import Backtest, Comparison, Reproduction, Validation
    from experiments._search._choice import Choice
    from sim import Result

_WIDTH = 8.5  # inches
_MOST_LEAVES, _MOST_PATHS = 30, 12  # that the pictures of a network give a row each
_MOST_CURVES = 3  # each may take a run of its own


@dataclass(frozen=True)
class Picture:
    """``draw`` takes the keyword ``ax``."""

    caption: str
    draw: Callable[..., object]
    height: float = 3.8


def drawn(pictures: Sequence[Picture], kind: str) -> tuple[bytes | None, list[str]]:
    """One image of the pictures, each below the last, and the reasons why any is missing."""
    heights = [picture.height for picture in pictures]
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(pictures), height_ratios=heights, squeeze=False)[:, 0]
    for place, (picture, part) in enumerate(zip(pictures, parts, strict=True)):
        try:
            picture.draw(ax=part.subplots())
        except (ModelError, NoFormula) as error:
            rest = [*pictures[:place], *pictures[place + 1 :]]
            image, failures = drawn(rest, kind) if rest else (None, [])
            return image, [f"A picture could not be drawn: {error}", *failures]
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=150)
    return file.getvalue(), []


def _stock(system: System, **run: Any) -> Picture:
    caption = "The share of time that net stock (on hand less backlog) spends at each level."
    return Picture(caption, partial(plots.stock_distribution, system, **run))


def _map(network: Network, figures: "Result | Evaluation") -> Picture:
    leaves = sum(not below for below in network.below.values())
    draw = partial(plots.network, network, figures)
    caption = "The network, with each node's stock and service."
    return Picture(caption, draw, 1.6 + 0.62 * min(leaves, _MOST_LEAVES))


def of_simulation(result: "Result", run: dict[str, Any]) -> list[Picture]:
    system = result.system
    draw = partial(plots.sample_path, system, seed=run["seed"])
    path = Picture("The start of one run, from the initial stock.", draw)
    caption = "The mean of fresh runs through time, from the initial stock, beside the estimate."
    settling = Picture(caption, partial(plots.settling, result))
    if isinstance(system, Network):
        height = 1.6 + min(len(system.nodes), _MOST_PATHS)
        return [_map(system, result), replace(path, height=height), settling]
    return [path, settling] if result.unstable else [path, _stock(system, **run), settling]


def of_evaluation(
    system: System | Network, solved: Evaluation, run: dict[str, Any]
) -> list[Picture]:
    if isinstance(system, Network):
        return [_map(system, solved)]
    try:
        distribution(system)
    except NoFormula:  # the metrics are exact, but not the law of the stock
        return [_stock(system, **run)]
    return [_stock(system, simulate=False)]


def of_validation(validation: "Validation", run: dict[str, Any]) -> list[Picture]:
    caption = "Each simulated interval against the band around its claim."
    claims = Picture(caption, partial(plots.claims, validation), rows_height(len(validation)))
    if validation.distribution and isinstance(validation.system, System):
        return [claims, _stock(validation.system, **run)]
    return [claims]


def of_choice(choice: "Choice", run: dict[str, Any], over: Sequence[str]) -> list[Picture]:
    policies = {name: each.policy for name, each in choice.priced.items()}
    curve = partial(plots.cost_curve, choice.system, policies, **{**choice.targets, **run})
    best = next(iter(choice.priced.values()))
    moved = getattr(choice.found, "parameters", None) or best.parameters
    # Two levels are best seen as one of them and the distance between them.
    axes = ["reorder_point", "span"] if getattr(best.policy, "span", 0) else list(moved)
    axes = [name.removeprefix("policy.") for name in over] or axes
    caption = "The best policy with its {} moved. Others may differ in more, and lie off the curve."
    curves = [Picture(caption.format(k), partial(curve, along=k)) for k in axes[:_MOST_CURVES]]
    if isinstance(choice.system, Network):
        figures = choice.found.result if isinstance(choice.found, Search) else choice.found.metrics
        return [_map(choice.system, figures), *curves]
    return curves


def of_solution(solution: "Solution") -> list[Picture]:
    caption = "What the optimal policy orders in each state."
    return [Picture(caption, partial(plots.policy_table, solution), 4.5)]


def of_over_time(table: pd.DataFrame, metrics: Sequence[str]) -> list[Picture]:
    caption = "The mean {} through time, and its spread over the replications."
    return [Picture(caption.format(m), partial(plots.over_time, table, m)) for m in metrics]


def of_comparison(compared: "Comparison") -> list[Picture]:
    caption = "Each policy against the best, on the same demands."
    return [
        Picture(caption, partial(plots.differences, compared), rows_height(len(compared.policies)))
    ]


def of_sweep(table: pd.DataFrame, metrics: Sequence[str]) -> list[Picture]:
    caption = "Simulated {} with its intervals, and the exact value where there is one."
    return [Picture(caption.format(m), partial(plots.sweep, table, m), 4.2) for m in metrics]


def of_reproduction(reproduced: "Reproduction") -> list[Picture]:
    caption = "The printed figures of each table, by their marks."
    return [
        Picture(
            caption, partial(plots.marks, reproduced), rows_height(len(reproduced.tables)) + 0.5
        )
    ]


def of_plan(planned: pd.DataFrame) -> list[Picture]:
    caption = "A point an item. Lumpy demand and large orders lift it further above the mean."
    return [Picture(caption, partial(plots.stock_levels, planned), 4.5)]


def of_backtest(tested: "Backtest") -> list[Picture]:
    caption = "The fill rate that each rule promised and reached, and the stock that it held."
    curve = "What more stock would have bought: higher and further left is better."
    return [
        Picture(caption, partial(plots.service, tested), 3.2),
        Picture(curve, partial(plots.exchange_curve, tested), 4.2),
    ]
