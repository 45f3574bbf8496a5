"""Regimes as a Markov chain of phases, and rough tables of the cost-to-go in each phase.

A regime of exponential duration is one phase. Any other is cut by its age into a few, each with
the constant hazard rate that gives the right chance of ending in it. So for a visit that enters a
phase, "whether it ends there, less that rate times the time spent there" has mean zero exactly.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from sim.controls._cost_to_go import Grid, Worth, along, averager, packed, useful_cells
from sim.controls._cycle import deficit_grid, relative_values
from sim.controls._renewals import Renewals
from sim.engines._rules import Rules
from sim.model import Distribution, Exponential, Floats

Indices = NDArray[np.int64]
_MOST_AGES, _ALL_AGES = 6, 12  # phases: of one regime, and of all that have several
_OFF_LATTICE = 1.0123456789  # keeps a duration on a lattice clear of the edge of a phase
_REACHED = 1e-6  # the least chance that a visit enters its last phase
_ROWS, _CELLS = 40, 72


class Phases(NamedTuple):
    """Regime r has the phases from ``first[r]`` up to ``first[r + 1]``, each ``widths[r]`` long.

    Its last goes on without end. The other fields are by phase.
    """

    first: Indices
    widths: Floats
    rates: Floats  # of demands
    hazards: Floats
    memoryless: Floats  # 1 or 0


class Chain(NamedTuple):
    """How the phases follow one another."""

    phases: Phases
    regimes: Indices
    barred: NDArray[np.bool_]
    successors: Floats  # the chances of each phase, once a visit ends
    generator: Floats


class PhaseTable(NamedTuple):
    """Tables by phase, time left, level and channel, on a grid like that of `CostToGo`."""

    top: float
    cell: float
    tick: float
    drift: float
    useful: Floats
    values: Floats
    size_means: Floats  # of the values, from just before a demand
    changes: Floats  # the mean change of the values when a visit ends


def _ages(law: Distribution, most: int) -> tuple[float, Floats, Floats]:
    """The width of a regime's phases, and each one's rates of ending and of passing to the next."""
    width = _OFF_LATTICE * float(law.quantile(0.97)) / most
    count = 1 if isinstance(law, Exponential) or not width else most
    edges = width * np.arange(1, count, dtype=np.float64)
    edges = edges[law.sf(edges) > _REACHED]
    entered = np.array([1.0, *law.sf(edges), 0.0])
    spent = -np.diff([law.mean, *law.excess(edges), 0.0])
    return width, -np.diff(entered) / spent, entered[1:] / spent


def make_chain(renewals: Renewals) -> Chain:
    assert renewals.modulated
    model, laws = renewals.modulated.model, renewals.modulated.durations
    memoryless = np.array([isinstance(law, Exponential) for law in laws])
    most = min(max(_ALL_AGES // max(int((~memoryless).sum()), 1), 2), _MOST_AGES)
    widths, hazards, ageing = zip(*(_ages(law, most) for law in laws), strict=True)
    first = np.cumsum([0, *map(len, hazards)])
    regimes, ends = np.repeat(np.arange(len(laws)), np.diff(first)), np.concatenate(hazards)
    successors = model._matrix[regimes] @ np.eye(len(regimes))[first[:-1]]
    generator = ends[:, None] * successors + np.diag(np.concatenate(ageing)[:-1], 1)
    generator -= np.diag(generator.sum(axis=1))
    rates = renewals.rates.sum(axis=1)[regimes]
    phases = Phases(first, np.array(widths), rates, ends, 1.0 * memoryless[regimes])
    barred = np.array([not each.ordering for each in model.regimes])[regimes]
    return Chain(phases, regimes, barred, successors, generator)


def _demands(renewals: Renewals, cell: float, cells: int) -> tuple[Floats, Floats]:
    """By regime: the matrix of one demand's means, and the generator of all of them."""
    sizes = np.array([averager(each, cells) for each in renewals.size_excess(cell, cells)[:-1]])
    return sizes, renewals.rates.sum(axis=1)[:, None, None] * (sizes - np.eye(cells))


def _tabled(chain: Chain, sizes: Floats, values: Floats) -> list[Floats]:
    means = sizes[chain.regimes, None] @ values
    changes = np.tensordot(chain.successors, values, 1) - values
    return [packed(each) for each in (values, means, changes)]


def phased_to_go(
    renewals: Renewals,
    chain: Chain,
    grid: Grid,
    time: float,
    worth: Worth,
    last: Floats | None = None,
) -> PhaseTable:
    """As `recurse_back`. ``last`` weighs the channels at the deadline, in each phase."""
    top, cell, cells = grid
    tick = time / (_ROWS - 1)
    levels = top - cell * np.arange(cells, dtype=np.float64)
    quiet = worth(levels[None, :], np.linspace(0.0, time, _ROWS)[:, None])
    sizes, generators = _demands(renewals, cell, cells)
    demands = np.array([expm(tick * each) for each in generators])[chain.regimes]
    switches = expm(tick / 2 * chain.generator)
    values = np.empty((_ROWS, len(switches), *quiet.shape[1:]))
    values[0] = quiet[0] if last is None else quiet[0] * last[:, None]

    def switched(each: Floats) -> Floats:
        return (switches @ each.reshape(len(switches), -1)).reshape(each.shape)

    for row, accrued in enumerate(np.diff(quiet, axis=0) / 2):  # Strang's splitting
        values[row + 1] = switched(demands @ switched(values[row] + accrued)) + accrued
    values = values.swapaxes(0, 1)
    return PhaseTable(
        top, cell, tick, renewals.drift, useful_cells(values.max(0)), *_tabled(chain, sizes, values)
    )


def phased_cycle(
    renewals: Renewals, chain: Chain, rules: Rules, risks: Sequence[Callable[[Floats], Floats]]
) -> tuple[PhaseTable, Indices, Floats]:
    """As `continuous_cycle`, with the deficit after a review, by phase, in the middle."""
    assert renewals.modulated
    waits = np.array([law.mean for law in renewals.modulated.durations])[chain.regimes]
    reach = 8 * renewals.jump
    reach += 2 * renewals.flow * waits[chain.barred].max(initial=0.0)
    grids = [deficit_grid(rules, risk, reach, bool(renewals.drift), _CELLS) for risk in risks]
    cell, cells, count = grids[0].cell, len(grids[0].after), len(grids)
    barred = chain.barred[:, None]
    after = np.where(barred, np.arange(cells), grids[0].after)
    brought = np.array([each.brought for each in grids]) * ~barred[..., None]

    sizes, generators = _demands(renewals, cell, cells)
    draining = averager(np.eye(1, cells)[0], cells) - np.eye(cells)
    generator = np.kron(chain.generator, np.eye(cells)).reshape(count, cells, count, cells)
    for phase, regime in enumerate(chain.regimes):
        drift = renewals.modulated.layers[regime].drift + renewals.common_drift
        generator[phase, :, phase] += generators[regime] + drift / cell * draining
    # Only the states in which a review leaves the position need to be solved for.
    resting, places = np.unique(after + cells * np.arange(count)[:, None], return_inverse=True)
    rows = generator.reshape(count * cells, -1)[resting]
    pace = np.abs(rows).max()
    gains = rows @ brought.reshape(count * cells, -1) + grids[0].running[resting % cells]
    moves = np.eye(len(resting))
    np.add.at(moves.T, places.ravel(), rows.T / pace)
    relative, mean = relative_values(moves, gains / pace)
    values = (brought + relative[places.reshape(count, cells)])[:, None]
    tables = _tabled(chain, sizes, values)
    return PhaseTable(0.0, cell, np.inf, 0.0, np.full(1, np.inf), *tables), after, mean * pace


def phase_at(table: PhaseTable, phase: int, levels: Floats, time: float) -> Floats:
    """As `CostToGo.at`, in the nearest row."""
    line = table.values[phase, min(round(time / table.tick), _ROWS - 1)]
    return along(line, (table.top - levels + table.drift * time) / table.cell)
