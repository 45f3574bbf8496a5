"""A policy's expected totals, from a chain whose cuts are widened until they do not matter."""

import math
from typing import NamedTuple

import numpy as np

from analytic._bounded import Bounded, Figures
from analytic.markov import _chain_kernel as column
from analytic.markov._chain import Chain, Explorer
from analytic.markov._chain_kernel import MOST_TICKS, STOCK, TICKS
from analytic.markov._closing import Closing, ClosingFigures
from analytic.markov._environment import Environment
from analytic.markov._model import Model, Unstable
from analytic.markov._occupancy import Visits, long_run, total_visits
from analytic.markov._policy import MarkovPolicy
from analytic.markov._progress import Progress
from sim.model import Floats

_NEGLIGIBLE = 1e-14  # a chance of passing a cut that is lost in rounding
_RARE = 1e-9  # one that is accepted, once the last widening has changed no total by more than
_UNCHANGED = 1e-7  # this share of it
_MOST_WIDENINGS = 10
_DRIFTING = 0.98, 4  # the chance has kept this share of itself, through so many doublings
_ROUNDING = 1e-11  # of a total: covers the cut of the demand's law, and the size of a tick


def _added_up(
    chain: Chain, visits: Visits, closing: Closing, start: float, discount: float
) -> Figures:
    """Totals for each period in the long run; or over a horizon, or discounted, in all."""
    model, lag, unit = closing.model, closing.lag, closing.model.step
    keys, endless = chain.keys, not model.horizon and discount == 1

    def weight(later: int, first: int = 1) -> Floats:
        """Of the period ``later`` on from each state's. State 0 has a review and no demand."""
        times = keys[:, column.TIME].copy()
        times[0] = -1
        found = np.where(times + later < (model.horizon or math.inf), discount ** (later - 1), 0.0)
        found[:first] = 0.0
        return found

    def total(values: Floats, more: float = 0.0) -> Bounded:
        size = np.abs(values)
        error = visits.error @ size + _ROUNDING * (visits.mass @ size + abs(more))
        return Bounded(float(visits.mass @ values + more), float(error))

    state, stock = keys[:, column.ENVIRONMENT], keys[:, STOCK : STOCK + max(model.life, 1)]
    net = stock.sum(axis=1) / TICKS
    figures, opening = closing.figures(state, net), closing.opening(start)
    early = model.weight(np.arange(lag + 1), discount) * (not endless)
    later = weight(lag)
    found = {
        name: total(later * each * scale, float(early[:-1] @ first) * scale)
        for name, each, first in zip(ClosingFigures._fields, figures, opening, strict=True)
        for scale in [1.0 if name == "empty" else unit]
    }
    sold = closing.sales(opening, early[:-1], early[1:]).sum() + max(-start, 0.0) * early[0]
    found["sold"] = total(closing.sales(figures, later, weight(lag + 1)) * unit, sold * unit)
    waste = closing.waste(state, net, stock[:, -1] / TICKS) if model.life else 0.0
    found["waste"] = total(weight(1) * waste * unit)
    position = keys[:, STOCK:].sum(axis=1) / TICKS - closing.environment.means[state]
    found["position"] = total(weight(0) * (position + figures.short * model.lost) * unit)
    found["periods"] = total(weight(0))
    review, arrival = weight(1, first=0), weight(1 + lag, first=0)
    found["deliveries"] = total(arrival * chain.totals[:, column.DELIVERIES])
    found["failed"] = total(arrival * chain.totals[:, column.FAILED])
    found["undershoot"] = total(review * chain.totals[:, column.UNDERSHOOT])
    for index in range(len(model.leads)):
        for name in ("placed", "bought", "spent"):
            place = getattr(column, name.upper()) + column.PER_SUPPLIER * index
            found[f"{name} {index}"] = total(review * chain.totals[:, place])
    return found


class Chained(NamedTuple):
    totals: Figures
    states: int  # of the last chain
    moves: int  # of all that were built


def totals_of(model: Model, max_states: int, progress: Progress, discount: float = 1.0) -> Chained:
    policy = MarkovPolicy(model)
    closing = Closing(model, Environment(model, model.step, policy.calendar), policy.lag)
    explorer, bound = Explorer(policy, closing, max_states), policy.bound
    levels = [0.0, bound.initial_stock, bound.reorder_point or 0.0]
    if bound.levels:
        levels += bound.levels.top, bound.levels.top - bound.levels.span
    low, high = (round(level * explorer.per_unit) for level in (min(levels), max(levels)))
    reach = closing.one_period.top * (max(model.leads) - closing.lag + model.review)
    margins = np.array([reach, reach]) * TICKS
    history: list[Floats] = []
    before: Figures = {}
    for _ in range(_MOST_WIDENINGS + 1):
        ceiling = MOST_TICKS if model.life else high + int(margins[1])
        chain = explorer.chain(low - int(margins[0]), ceiling, progress)
        finite = model.horizon or discount < 1
        visits = total_visits(chain.moves, discount) if finite else long_run(chain.moves)
        found = _added_up(chain, visits, closing, explorer.start / TICKS, discount)
        passing = visits.mass @ chain.totals[:, column.BELOW : column.ABOVE + 1]
        history.append(passing := passing / found["periods"].value)
        changes = {name: abs(found[name].value - old.value) for name, old in before.items()}
        scale = model.step * found["periods"].value * 1e-3  # a total far below this is as good as 0
        calm = all(
            changes[name] <= _UNCHANGED * (abs(found[name].value) + scale) for name in changes
        )
        if passing.max() <= _NEGLIGIBLE:
            return Chained(found, len(chain.keys) - 1, explorer.moves)
        if before and calm and passing.max() <= _RARE:
            widened = {name: found[name] + Bounded(0.0, change) for name, change in changes.items()}
            return Chained(widened, len(chain.keys) - 1, explorer.moves)
        share, rounds = _DRIFTING
        recent = np.array(history[-rounds - 1 :])
        stuck = (recent[-1] > share * recent[0]) & (recent[-1] > _RARE)
        if len(history) > rounds and stuck.any() and not finite:
            break
        before = found
        margins[passing > _NEGLIGIBLE] *= 2
        high = max(high, chain.highest) if passing[1] > _RARE else high
    what = ("backlog", "stock")[history[-1].argmax()]
    raise Unstable.after(
        explorer.moves,
        f"under {bound.name} the system is unstable, or too nearly so: its {what} grows without "
        "end. Change the policy, or ask about a finite horizon",
    )
