"""Demand paths alone, with no stock."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sim.model import Demand, DemandSum, Floats, GammaProcess, ModelError
from sim.model._demand import AnyDemand
from sim.model._description import Amounts, Count, Positive, checked
from sim.paths._clock import Clock, choose_clock, event_rate
from sim.paths._kernels import coalesce, merge
from sim.paths._path import Block, Path
from sim.paths._plan import Layer, plan_demand
from sim.paths._streams import START, Streams
from sim.runs._options import check_seed
from sim.runs._record import measured_time

_MOST_KEPT, _MOST_DRAWN = 1e8, 4e9


def _refuse_past(limit: float, events: float, field: str) -> None:
    if events > limit:
        raise ModelError(f"would take about {events:.2g} events; the limit is {limit:.0g}", field)


def _jumps(block: Block, clock: Clock, origin: float = 0.0) -> tuple[Floats, Floats]:
    """The times and sizes of all a block's demands, those of periods included."""
    times, sizes = block.times, block.sizes
    if len(block.late_times):
        both = merge(times, sizes, block.late_times, block.late_sizes)
        times, sizes = coalesce(*both, clock.tolerance)
    return origin + times, sizes


def demand_events(
    demand: Demand, *, horizon: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """The jumps of one path in [0, horizon), as columns time and size.

    Demands at one instant are one row. A steady drain is no event, and nor are the very small
    jumps of a gamma process, which count as one.

    Parameters
    ----------
    demand : Demand
    horizon : float
        It may be left out for recorded demand.
    seed : int, optional
        One is drawn if left out.

    Returns
    -------
    DataFrame
        The seed is in its ``attrs``.

    Examples
    --------
    >>> import sim
    >>> demand_events(sim.CompoundRenewal(interarrival=2, size=5), horizon=5)
       time  size
    0   2.0   5.0
    1   4.0   5.0
    """
    demand, seed = checked("demand", demand, AnyDemand), check_seed(seed)
    horizon, closed = measured_time(demand, 0.0, checked("horizon", horizon, Positive | None))
    if horizon is None:
        raise ModelError("is missing", "horizon")
    plan = plan_demand(demand)
    _refuse_past(_MOST_KEPT, event_rate(plan) * horizon, "horizon")
    clock = choose_clock(plan, length=horizon)
    blocks = Path(plan, clock, Streams(seed, (0, 0))).blocks(horizon, closed=closed)
    rows = np.concatenate([np.column_stack(_jumps(b, clock, b.start)) for b in blocks])
    frame = pd.DataFrame(rows, columns=["time", "size"])
    frame.attrs["seed"] = seed
    return frame


def cumulative_demand(
    demand: Demand, times: ArrayLike, *, seed: int | None = None, paths: int = 1
) -> Floats:
    """The demand from time 0 up to and including each of ``times``, with a row a path.

    A gamma process outside any regime is drawn by exact gamma increments. All other demand of the
    first path is that of ``demand_events`` with the same seed.

    Parameters
    ----------
    demand : Demand
    times : array_like
        In any order.
    seed : int, optional
    paths : int, default 1
        The number of independent paths.

    Returns
    -------
    ndarray
        Of shape (paths, len(times)).

    Examples
    --------
    >>> import sim
    >>> cumulative_demand(sim.ConstantDemand(1) + sim.CompoundRenewal(2, 5), [1, 2, 5])
    array([[ 1.,  7., 15.]])
    """
    demand, seed = checked("demand", demand, AnyDemand), check_seed(seed)
    paths = checked("paths", paths, Count)
    grid, places = np.unique(checked("times", times, Amounts), return_inverse=True)
    _refuse_past(_MOST_KEPT, paths * len(grid), "paths")
    totals = np.zeros((paths, len(grid)))
    for index, part in enumerate(demand.parts):
        if isinstance(part, GammaProcess):
            scale = part.variance / part.mean
            shapes = np.diff(grid, prepend=0.0) * part.mean / scale
            rng = Streams(seed, (0, 0, START, index)).generator()
            totals += np.cumsum(rng.gamma(shapes, scale, totals.shape), axis=1)
    others = tuple(part for part in demand.parts if not isinstance(part, GammaProcess))
    if others and len(grid):
        plan = plan_demand(DemandSum(others))
        _refuse_past(_MOST_DRAWN, paths * event_rate(plan) * grid[-1], "times")
        for index in range(paths):
            totals[index] += _along(plan, grid, Streams(seed, (0, index)))
    return totals[:, places]


def _along(plan: Layer, grid: Floats, streams: Streams) -> Floats:
    length = float(grid[-1]) or 1e-30
    clock = choose_clock(plan, length=length)
    totals, drift, so_far, first = np.zeros(len(grid)), plan.drift, 0.0, 0
    # A little longer, to take in a period that starts at the last time.
    length += 8 * clock.tolerance
    for block in Path(plan, clock, streams).blocks(length, closed=True):
        times, sizes = _jumps(block, clock)
        last = int(np.searchsorted(grid, block.start + block.limit))
        local = grid[first:last] - block.start
        jumped = np.append(0.0, np.cumsum(sizes))
        edges = np.concatenate(([0.0], block.switches[0], [block.span]))
        drifts = np.append(drift, block.switches[1])
        drained = np.append(0.0, np.cumsum(drifts * np.diff(edges)))
        passed = np.searchsorted(times, local + clock.tolerance, side="right")
        totals[first:last] = so_far + jumped[passed] + np.interp(local, edges, drained)
        drift, so_far, first = drifts[-1], so_far + jumped[-1] + drained[-1], last
    return totals
