"""Value iteration with the bounds of Odoni (1969) and MacQueen (1966).

For any values v, let d = Tv - v, where T goes back through one whole calendar. The least average
cost of a calendar lies between min d and max d. With a discount g over it, the least total from a
state lies between Tv + min d g / (1 - g) and Tv + max d g / (1 - g). As this holds for any v, the
values may be damped, which makes periodic chains converge, or replaced by those of a policy.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from analytic._errors import refusal
from analytic.markov._bellman import Bellman, Choice
from analytic.markov._bellman_kernels import relax
from analytic.markov._occupancy import closed_classes, is_narrow, krylov
from analytic.markov._progress import Progress
from sim.model import Floats

_DAMPING = 0.9  # the share of each step that is taken
_ROUNDING = 1e-13  # of the largest value: bounds cannot come closer
_WINDOW = 10  # passes over which the rate of convergence is judged
_SLOW = 0.4  # bounds that keep this share of their gap through a window call for policy iteration
_MOST_MOVES = 3e7  # of a policy's matrix for that: 360 MB
_MOST_EVALUATIONS = 60
_STALLED = 3000, 0.99  # so many passes that keep this share of the gap are given up
_NEARLY_ONE = 1 - 1e-10  # a discount that keeps a policy with several closed classes solvable


class Iterated(NamedTuple):
    """Bounds on the cost for each period, or on the total from the start, and a best choice."""

    low: float
    high: float
    choice: Choice
    passes: int


def _values_of(bellman: Bellman, choice: Choice, values: Floats) -> Floats:
    """The values of following ``choice`` for ever, up to a constant. They need not be exact."""
    size, costs = choice.costs.size, choice.costs.ravel()
    moves = bellman.chain(choice, np.arange(size))[1]
    discount = bellman.problem.discount
    if discount == 1 and closed_classes(moves)[1].sum() > 1:
        discount = _NEARLY_ONE
    if is_narrow(moves):
        first = sparse.csr_array(
            (np.ones(size), np.zeros(size, int), np.arange(size + 1)), moves.shape
        )
        system = (sparse.eye_array(size) - discount * moves + first).tocsc()
        found = linalg.splu(system).solve(costs)
    else:

        def apply(guess: Floats) -> Floats:
            return np.asarray(guess - discount * (moves @ guess) + guess[0])

        found = np.resize(values, size)
        found = found + np.median(costs - apply(found))
        found += krylov(apply, costs - apply(found), 1e-5, 60)
    return np.asarray(found[: values.size] - found[0]).reshape(values.shape)


def _opening(bellman: Bellman) -> float:
    """The part of the total that no order can change."""
    problem, model, lag = bellman.problem, bellman.model, bellman.closing.lag
    weights = model.weight(np.arange(lag + 1), problem.discount)
    start = problem.start + problem.offset
    paid = bellman.money(bellman.closing.opening(start), weights[:-1], weights[1:])
    return float(paid.sum()) - max(-start, 0.0) * problem.unit * model.system.costs.price


def iterate(bellman: Bellman, tolerance: float, progress: Progress) -> Iterated:
    problem, start, periods = bellman.problem, bellman.space.start, bellman.periods
    title = f"Solving {len(bellman.situations) * bellman.space.size:,} states"
    values, opening = bellman.no_values(), 0.0 if problem.average else _opening(bellman)
    if bellman.model.horizon:
        choice = bellman.no_choice()
        values = bellman.back(
            values, choice, lambda time: progress.show(f"{title}: period {time:,}")
        )
        total = opening + float(values[0, start])
        rounding = _ROUNDING * periods * float(np.abs(values).max())
        return Iterated(total - rounding, total + rounding, choice, 1)
    kept = problem.discount**periods
    factor = 1 / periods if problem.average else kept / (1 - kept)
    affordable = bellman.limits.states * bellman.limits.outcomes < _MOST_MOVES
    gaps: list[float] = []
    evaluations, settled = 0, False
    while True:
        slow = len(gaps) > 2 * _WINDOW and gaps[-1] > _SLOW * gaps[-1 - _WINDOW]
        due = (slow or evaluations) and len(gaps) % 3 == 0
        evaluating = due and affordable and evaluations < _MOST_EVALUATIONS
        chosen = bellman.no_choice() if settled or evaluating else None
        new = bellman.back(values, chosen)
        least, most, largest = relax(values.ravel(), new.ravel(), _DAMPING)
        base = 0.0 if problem.average else opening + float(new[0, start])
        rounding = _ROUNDING * largest * periods * factor
        low, high = base + least * factor - rounding, base + most * factor + rounding
        gaps.append(high - low)
        progress.show(f"{title}: pass {len(gaps):,}, between {low:.8g} and {high:.8g}")
        settled = gaps[-1] <= tolerance * min(abs(low), abs(high)) + 10 * rounding
        if settled and chosen:
            return Iterated(low, high, chosen, len(gaps))
        if evaluating and chosen:
            values, evaluations = _values_of(bellman, chosen, values), evaluations + 1
        window, share = _STALLED
        if len(gaps) > window and not gaps[-1] < share * gaps[-window]:
            raise refusal(
                f"the bounds stay at {low:.6g} and {high:.6g}: the least long-run cost depends on "
                "the start, or is approached too slowly. Give a horizon or a discount"
            )
