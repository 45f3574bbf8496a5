"""The renewal solver: a policy's figures on finer and finer grids, and their errors."""

from functools import cache

import numpy as np

from analytic._bounded import Bounded, Figures
from analytic.exact._cycle_service import cycle_service, is_cheap
from analytic.exact._positions import Reorder
from analytic.exact._refinement import BLURRED, FULL, MOST_CELLS, refine
from analytic.exact._reviewed_demand import ReviewedDemand
from analytic.exact._steady_state import FIGURES, SteadyState
from sim.model import Floats


def solve(demand: ReviewedDemand, rule: Reorder, *, cycles: bool = False) -> tuple[Figures, str]:
    """The figures, and the method in words.

    `cycles` asks for the cycle service even where it takes far longer than the rest.
    """
    names = (*FIGURES, "undershoot") if rule.batches else FIGURES
    states = cache(lambda fineness: SteadyState(demand, rule, fineness))
    state = states(0)

    @cache
    def compute(fineness: int) -> tuple[Floats, Floats, int]:
        nonlocal state
        state = states(fineness)
        values = state.limit(state.figures)
        return values, state.floors(values[0]) + state.graininess(), state.cells

    found, errors, cells = refine(compute, BLURRED if state.blur else FULL)
    doubt = state.doubt()
    while 0 < cells < MOST_CELLS and np.any(doubt > errors + 1e-5 * np.abs(found)):
        found, errors, cells = refine(compute, ((0, -1.0), (cells + 1, np.inf)))
        doubt = state.doubt()
    figures = dict(zip(names, map(Bounded, found.tolist(), (errors + doubt).tolist()), strict=True))
    if (cycles or is_cheap(state)) and (service := cycle_service(states, cells)):
        figures["cycle_service"] = service
    how = f"extrapolated from grids of up to {cells} cells" if cells else "exact to rounding"
    return figures, f"renewal solver for {demand.method}, {how}"
