"""Where a finite chain spends its time, from a start in state 0.

A Gauss-Seidel sweep carries mass along every move to a later state, so cycles and calendars cost
little, and GMRES solves for what flows back. Periodic chains need no special care. Each answer
comes with the change that one more round of refinement made to it, as its error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from analytic._errors import refusal
from analytic.markov._model import Indices, sums_by
from sim.model import Floats
from sim.native import kernel

_RESIDUAL = 1e-14  # in total mass: a few roundings
_BASIS = 30_000_000  # numbers that GMRES may keep: 240 MB
_CANCELLED = 0.1  # a vector that keeps less of its square than this is orthogonalised again
_ROUNDS = 40
_BAND_WORK = 2e9  # operations for which a banded elimination beats more rounds of GMRES

Matrix = Any  # a SciPy CSR array


class Visits(NamedTuple):
    mass: Floats
    error: Floats


def matrix_of(starts: Indices, targets: Indices, chances: Floats) -> Matrix:
    moves = sparse.csr_array((chances, targets, starts), (len(starts) - 1,) * 2)
    moves.sum_duplicates()
    return moves


@kernel
def _sweep(
    starts: Indices, targets: Indices, chances: Floats, kept: Floats, inflow: Floats
) -> tuple[Floats, Floats]:
    """The visits that ``inflow`` leads to by moves to later states, and what then flows back."""
    visits, back = inflow.copy(), np.zeros(len(inflow))
    for state in range(len(inflow)):
        mass = visits[state] * kept[state]
        if mass:
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                target = np.uint32(targets[move])
                if target > state:
                    visits[target] += mass * chances[move]
                else:
                    back[target] += mass * chances[move]
    return visits, back


def krylov(apply: Callable[[Floats], Floats], right: Floats, gain: float, steps: int) -> Floats:
    """One cycle of GMRES from zero, until the residual has shrunk by ``gain``.

    SciPy's orthogonalises one vector at a time in Python, which took most of a solve. The basis is
    built on ``apply`` less the identity, which spans the same space with less cancellation.
    """
    steps, length = max(min(steps, _BASIS // len(right)), 10), float(np.linalg.norm(right))
    if not length:
        return right
    basis, upper = np.empty((steps + 1, len(right))), np.zeros((steps + 1, steps))
    basis[0], null = right / length, np.ones(steps + 1)  # null @ upper is 0
    for count in range(1, steps + 1):
        known, column = basis[:count], upper[: count + 1, count - 1]
        new = apply(known[-1]) - known[-1]
        for _ in range(2):
            new -= (parts := known @ new) @ known
            column[:-1] += parts
            column[-1] = np.sqrt(new @ new)
            if column[-1] ** 2 > _CANCELLED * (parts @ parts):
                break
        column[-2] += 1.0
        if column[-1] < 1e-15:
            break
        null[count] = -(null[:count] @ column[:-1]) / column[-1]
        if null[: count + 1] @ null[: count + 1] > gain**-2:
            break
        np.divide(new, column[-1], out=basis[count])
    weights = np.linalg.lstsq(upper[: count + 1, :count], length * np.eye(count + 1)[0])[0]
    return np.asarray(weights @ basis[:count], float)


def is_narrow(moves: Matrix) -> bool:
    """Whether elimination is cheap, as it is on a line of states, where iteration is slowest."""
    size: int = moves.shape[0]
    reach = moves.indices - np.repeat(np.arange(size, dtype=np.int32), np.diff(moves.indptr))
    return size * float(reach.max(initial=1)) * -float(reach.min(initial=-1)) < _BAND_WORK


def _solved(
    moves: Matrix, kept: Floats, right: Floats, closure: Callable[[Floats], Floats | float]
) -> tuple[Floats, Floats | None]:
    """The visits, and those of the round before; None for these if elimination would be quicker."""

    def sweep(inflow: Floats) -> tuple[Floats, Floats]:
        return _sweep(moves.indptr, moves.indices, moves.data, kept, inflow)

    def apply(inflow: Floats) -> Floats:
        return inflow - sweep(inflow)[1] + closure(inflow)

    inflow, least = right, np.inf
    for done in range(_ROUNDS):
        residual = right - apply(inflow)
        size = float(np.abs(residual).sum() / np.abs(inflow).sum())
        if not size:
            return (visits := sweep(inflow)[0]), visits
        settled = size < _RESIDUAL or _RESIDUAL * 1e3 > size > least / 2
        if done == 1 and size > 1e-9 and is_narrow(moves):
            return sweep(inflow)[0], None
        gain = 1e-2 if settled else max(_RESIDUAL / size / 10, 1e-15)
        before, inflow = inflow, inflow + krylov(apply, residual, gain, 200 if done else 60)
        if settled:
            return sweep(inflow)[0], sweep(before)[0]
        least = min(least, size)
    raise refusal("its Markov chain forgets its start too slowly to be solved")


def _eliminated(moves: Matrix, kept: Floats, right: Floats) -> tuple[Floats, Floats]:
    system = (sparse.eye_array(len(kept)) - sparse.diags_array(kept) @ moves).T.tocsc()
    factors = linalg.splu(system, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    rough = factors.solve(right)
    return rough + factors.solve(right - system @ rough), rough


def total_visits(moves: Matrix, kept: Floats | float) -> Visits:
    """The expected visits to each state, where the share ``kept`` goes on after each."""
    size = moves.shape[0]
    kept, start = np.ones(size) * kept, np.zeros(size)
    start[0] = 1.0
    visits, rough = _solved(moves, kept, start, lambda inflow: 0.0)
    if rough is None:
        visits, rough = _eliminated(moves, kept, start)
    return Visits(np.maximum(visits, 0.0), np.abs(visits - rough))


def closed_classes(moves: Matrix) -> tuple[Indices, Floats]:
    """The communicating class of each state, and for each class 1 if it is closed, or else 0."""
    count, labels = csgraph.connected_components(moves, connection="strong")
    own = np.repeat(labels, np.diff(moves.indptr))
    closed = np.ones(count)
    closed[own[own != labels[moves.indices]]] = 0.0
    return labels, closed


def long_run(moves: Matrix) -> Visits:
    """The long-run share of periods in each state. Each closed class counts by its chance."""
    labels, closed = closed_classes(moves)
    recurrent, chances, doubt = closed[labels], closed, np.zeros_like(closed)
    if several := closed.sum() > 1:
        entries = total_visits(moves, 1 - recurrent)
        chances, doubt = (sums_by(labels, each * recurrent) for each in entries)
    even = recurrent / np.bincount(labels)[labels]

    def class_totals(mass: Floats) -> Floats | float:
        return sums_by(labels, mass)[labels] if several else float(mass.sum())

    visits, rough = _solved(moves, recurrent, even, lambda inflow: even * class_totals(inflow))
    if rough is None:  # count the visits between two to each class's likeliest state
        by_class = np.lexsort((-visits, labels))
        pins = by_class[np.flatnonzero(np.diff(labels[by_class], prepend=-1))][closed > 0]
        kept = recurrent.copy()
        kept[pins] = 0.0
        visits, rough = _eliminated(moves, kept, (recurrent - kept) @ moves)
    shares, rough = (each / (class_totals(each) + 1 - recurrent) for each in (visits, rough))
    error = np.abs(shares - rough) * chances[labels] + np.abs(shares) * doubt[labels]
    return Visits(np.maximum(shares, 0.0) * chances[labels], error)
