"""One step of many episodes: each site takes its order, and runs on to its next review."""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from sim._jit import brief_kernel, step
from sim.engines import _rules as column
from sim.engines.general._layout import FINISHED, PAUSED, site_at, supplier_at
from sim.engines.general._loops import run_events, run_periods
from sim.gym._observation import write_seasons, write_stock
from sim.model import Floats
from sim.policies._bound import LARGEST_ORDER
from sim.policies._pointers import floats_at
from sim.policies._typed_state import make_state

FIGURES = ("reward", "demand", "shortage", "waste")
# Where a site is to stop inside its block, at the horizon, the block's own bounds wait here. Past
# the horizon it only runs on to give the last observation, and is not `counting`.
EPISODE = np.dtype(
    [
        *((name, "i8") for name in ("address", "status", "counting", "late_count")),
        *((name, "f8") for name in ("length", "limit")),
    ]
)
REFUSED = -1

register_jitable(error_model="numpy", forceinline=True)(write_stock)
register_jitable(error_model="numpy", forceinline=True)(write_seasons)


@step
def _collect(site: Any, weights: Floats, figures: Floats, index: int) -> None:
    """Move the site's totals into the step's figures. ``weights`` are by column of the totals."""
    reward = (
        weights[column.ORDERS] * site.placed
        + weights[column.ORDERED] * site.ordered
        + weights[column.ON_HAND] * site.on_hand
        + weights[column.BACKLOG] * site.backlog
        + weights[column.SHORT] * site.short
        + weights[column.WASTE] * site.waste
        + weights[column.SOLD] * (site.sold - site.sold_before)
    )
    for supplier in range(site.suppliers):
        terms, first = supplier_at(site.terms, supplier), column.COLUMNS
        first += column.PER_SUPPLIER * supplier
        reward += weights[first + column.PLACED] * terms.placed
        reward += weights[first + column.SPENT] * terms.spent
        terms.placed = terms.spent = 0.0
    figures[0, index] += reward
    figures[1, index] += site.demanded - site.demanded_before
    figures[2, index] += site.short
    figures[3, index] += site.waste
    site.placed = site.ordered = site.on_hand = site.backlog = site.short = site.waste = 0.0
    site.demanded_before, site.sold_before = site.demanded, site.sold


@brief_kernel
def advance(
    episodes: Any,
    actions: Floats,
    in_periods: bool,
    weights: Floats,
    period: float,
    starts: NDArray[np.int64],
    seasons: Floats,
    figures: Floats,
    observations: Floats,
) -> int:
    """Place ``actions``; or with none, go on with the episodes that are not at a review.

    Returns how many stopped short of their review, or REFUSED if an action is no quantity.
    """
    for quantity in actions.flat:
        if not 0 <= quantity < LARGEST_ORDER:
            return REFUSED
    stopped = 0
    for index in range(len(episodes)):
        episode = episodes[index]
        address = episode.address
        site = site_at(address, 0)
        if len(actions):
            for supplier in range(site.suppliers):
                floats_at(site.quantities)[supplier] = actions[index, supplier]
        elif episode.status == PAUSED:
            continue
        while True:
            episode.status = run_periods(address) if in_periods else run_events(address)
            if episode.counting:
                _collect(site, weights, figures, index)
            if episode.status != FINISHED or not episode.length:
                break
            site.length, site.limit = episode.length, episode.limit
            site.late_count = episode.late_count
            episode.counting, episode.length = 0, 0.0
        if episode.status == PAUSED:
            state, row = make_state((address,)), observations[index]
            write_stock(state, row, period, starts)
            write_seasons(state, row, seasons)
        else:
            stopped += 1
    return stopped
