"""Metrics over time: a finite horizon, and a run on its way to the steady state."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import sim
from experiments.plots._style import BLUE, INK, ORANGE, RED, SKY, axes, finish
from sim.model import ModelError, period_of, suggestion
from sim.runs import default_budget, main_metric, systems_of

_STRETCHES = 60
_SHOWN = 2.0  # warm-ups
_REPLICATIONS = 200
_EFFORT = 1 / 20  # of a run's default budget


def _rows(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not {"metric", "start", "end"} <= {*table.columns}:
        raise ModelError("should be a table from sim.over_time", "table")
    if metric not in (names := list(table["metric"].unique())):
        raise ModelError(f"'{metric}' is not in the table; {suggestion(metric, names)}", "metric")
    return table[table["metric"] == metric]


def _steps(rows: pd.DataFrame, *columns: str) -> list[np.ndarray]:
    """Times and heights that hold each figure level over its stretch, with gaps where none is."""
    times = np.column_stack([rows["start"], rows["end"], rows["end"]]).ravel()
    joined = np.append(rows["start"].to_numpy()[1:] == rows["end"].to_numpy()[:-1], True)
    heights = (rows[name].to_numpy(float) for name in columns)
    return [times, *(np.column_stack([h, h, np.where(joined, h, np.nan)]).ravel() for h in heights)]


def _draw_mean(ax: Axes, rows: pd.DataFrame, confidence: float | None) -> None:
    times, mean, low, high = _steps(rows, "mean", "low", "high")
    ax.fill_between(times, low, high, color=BLUE, alpha=0.35, linewidth=0)
    interval = f", with its {confidence * 100:g}% interval" if confidence else ""
    ax.plot(times, mean, color=BLUE, linewidth=1.4, label=f"mean{interval}")
    ax.margins(x=0)


def over_time(table: pd.DataFrame, metric: str = "on_hand", *, ax: Axes | None = None) -> Axes:
    """Draw a metric's mean over time, within bands of its percentiles over the replications.

    Parameters
    ----------
    table : DataFrame
        From `sim.over_time`.
    metric : str, default "on_hand"
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.PerPeriod([sim.Poisson(2), sim.Poisson(9)]), sim.BaseStock(12))
    >>> table = sim.over_time(system, horizon=6, replications=100, seed=1)
    >>> over_time(table, "fill_rate").get_ylabel()
    'fill_rate'
    """
    rows, ax = _rows(table, metric), axes(ax)
    names = [str(name) for name in rows.filter(regex=r"^p\d")]
    for low, high in zip(names[: len(names) // 2], names[::-1], strict=False):
        label, alpha = f"percentiles {low[1:]} to {high[1:]}", 0.18 * (1 + names.index(low)) ** 0.7
        times, lows, highs = _steps(rows, low, high)
        ax.fill_between(times, lows, highs, color=SKY, alpha=min(alpha, 1), lw=0, label=label)
    _draw_mean(ax, rows, table.attrs.get("confidence"))
    return finish(ax, f"{metric} from the initial stock", "time", metric)


def settling(result: sim.Result, metric: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a metric on its way from the initial stock to a result's long-run figure.

    This is Welch's plot: the mean over fresh replications, by stretch of time. It should be flat,
    and on the estimate, well before the warm-up ends.

    Parameters
    ----------
    result : Result
        From `sim.simulate`.
    metric : str, optional
        By default cost, or stock on hand where nothing costs.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.CompoundPoisson(1, 1), sim.BaseStock(9), lead_time=6)
    >>> settling(sim.simulate(system, seed=1)).get_ylabel()
    'on_hand'
    """
    if not isinstance(result, sim.Result):
        raise ModelError("should be a result of sim.simulate", "result")
    metric = main_metric(result.system) if metric is None else metric
    if metric not in result:
        problem = f"'{metric}' is not in the result; {suggestion(metric, list(result))}"
        raise ModelError(problem, "metric")
    # What is still moving shows best over the whole run.
    settled = result.trusted and result.warmup
    horizon = _SHOWN * result.warmup if settled else result.warmup + result.horizon
    systems, step = systems_of(result.system), horizon / _STRETCHES
    if period := max(each.review_period or period_of(each.demand) or 0.0 for each in systems):
        step = period * max(round(step / period), 1)
        horizon = step * max(round(horizon / step), 1)
    table = sim.over_time(
        result.system,
        horizon=horizon,
        step=step,
        replications=max(min(_REPLICATIONS, 100 * _REPLICATIONS // len(systems)), 2),
        percentiles=(),
        seed=result.seed + 1,
        confidence=result.confidence,
        engine=result.engine,
        max_demands=_EFFORT * default_budget(result.engine),
    )
    ax, estimate = axes(ax), result[metric]
    _draw_mean(ax, _rows(table, metric), result.confidence)
    colour, label = (ORANGE, "estimate") if result.trusted else (RED, "estimate, not trusted")
    ax.axhspan(estimate.low, estimate.high, color=colour, alpha=0.25, linewidth=0)
    ax.axhline(estimate.mean, color=colour, linewidth=1.2, label=label)
    if result.warmup:
        ax.axvline(result.warmup, color=INK, lw=0.8, linestyle="--", label="end of the warm-up")
    return finish(ax, f"How {metric} settles from the initial stock", "time", metric)
