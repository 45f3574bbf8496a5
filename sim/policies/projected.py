"""The projected-inventory-level policy for lost sales.

With x on hand, deliveries a₁, a₂, ... and demands D₁, D₂, ... between them, the stock that an order
placed now will find is the end of the recursion I₀ = x, Iₖ = (Iₖ₋₁ + aₖ - Dₖ)⁺. The rule carries
the whole law of Iₖ forward, on a grid that hangs from the most stock that there could be. So a
delivery only moves the grid, and a demand is one convolution.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sim.model._demand import Demand, PerPeriod
from sim.model._description import Floats, NonNegative, Positive
from sim.model._errors import ModelError
from sim.model._lattice import common_step
from sim.policies._demand_grid import INDEPENDENT, grid_law, moments
from sim.policies._interface import Decision, Levels, Rule
from sim.policies._ordering import SLACK, given_period, rounded_shortfall, whole_units
from sim.policies._state import RuleState

if TYPE_CHECKING:
    from sim.model._system import System

_Whole = NDArray[np.int64]
_NEGLIGIBLE = 1e-12  # a probability: it moves the projection by less than the rule's slack
_WIDEST_EXACT = 24.0  # the largest standard deviation, in units, at which a cell is one unit
_CELLS_PER_SD = 8  # otherwise; the projection is then good to 0.5% of a standard deviation
_MOST_CELLS_TO_MEAN = 2**14  # bounds the grid where demand hardly varies
_MOST_PHASES = 1000  # reviews in a cycle of seasons, each of which has its own tables
_BLOCK = 4  # cells that are convolved at once


class _GridLaws(NamedTuple):
    """Laws of demand in cells, a row each."""

    cell: float
    mass: Floats  # from the least demand on
    extent: _Whole  # the least demand, and the number of values
    ratio: Floats  # of each probability to the one before if the law is geometric, or else 0


@lru_cache(maxsize=16)  # a search asks for the same laws with every level
def _laws(demand: Demand, stretches: tuple[tuple[float, float], ...], whole: bool) -> _GridLaws:
    mean, sd = np.max([moments(demand, *each) for each in stretches], axis=0)
    exact = whole and sd <= _WIDEST_EXACT and mean <= _MOST_CELLS_TO_MEAN
    cell = 1.0 if exact else float(max(sd / _CELLS_PER_SD, mean / _MOST_CELLS_TO_MEAN)) or 1.0
    rows, extent, ratio = [], [], []
    for start, end in stretches:
        law = grid_law(demand, start, end, cell, exact)
        kept = np.flatnonzero(law > _NEGLIGIBLE)
        rows.append(row := law[kept[0] : kept[-1] + 1])
        extent.append((kept[0], len(row)))
        decay = 1 - row[0]
        geometric = np.allclose(row, row[0] * decay ** np.arange(len(row)), 0, _NEGLIGIBLE)
        ratio.append(decay if geometric and len(row) > 1 else 0.0)
    mass = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(mass, rows, strict=True):
        target[: len(row)] = row
    return _GridLaws(cell, mass, np.array(extent), np.array(ratio))


def _convolve(law: Floats, first: int, end: int, demand: Floats, ratio: float) -> None:
    """Convolve ``law[first:end]`` with the demand, in place. All else in ``law`` is zero."""
    if ratio:
        running, head = 0.0, demand[0]
        for cell in range(first, end):
            law[cell] = running = ratio * running + head * law[cell]
        return
    # Downwards, as a cell needs only those before it, and four at once, to share the loads.
    for cell in range(end - _BLOCK, first - _BLOCK, -_BLOCK):
        a = b = c = d = 0.0
        x, y, z = law[cell + 1], law[cell + 2], law[cell + 3]
        for step in range(min(len(demand), cell + _BLOCK - first)):
            chance, w = demand[step], law[np.uint64(cell - step)]  # unsigned: no test for -1
            a, b, c, d = a + chance * w, b + chance * x, c + chance * y, d + chance * z
            x, y, z = w, x, y
        law[cell], law[cell + 1], law[cell + 2], law[cell + 3] = a, b, c, d


def _left(arriving: Floats, phase: int, mass: Floats, extent: _Whole, ratio: Floats) -> float:
    """The expected stock after the last stretch, in cells. Cell i of the law is ``top - i``."""
    phases, pad = len(mass) // 2, 2 * _BLOCK
    law = np.zeros(int(min(arriving.sum(), len(arriving) * mass.shape[1])) + 2 * pad)
    first, end, top = pad, pad + 1, float(pad)
    law[first] = 1.0
    for stretch in range(len(arriving)):
        row = phases + (phase + stretch - 1) % phases if stretch else phase
        top += arriving[stretch] - extent[row, 0]
        reach, empty = end + extent[row, 1] - 1, math.ceil(top - SLACK)
        if empty <= first:  # certain to run out
            law[first:end] = 0.0
            law[first], end, top = 1.0, first + 1, float(first)
            continue
        law[empty:end] = 0.0
        end = min(reach, empty)
        _convolve(law, first, end, mass[row, : extent[row, 1]], ratio[row])
        if empty <= reach:  # an empty shelf lies between two cells, and is shared between them
            rest, share = 1.0 - law[first:end].sum(), max(empty - top, 0.0)
            law[empty - 1] += rest * share
            law[empty] = rest * (1.0 - share)
            end += 1
        while law[first] < _NEGLIGIBLE and first < end - 1:
            law[first] = 0.0
            first += 1
    expected = 0.0
    for cell in range(first, end):
        expected += law[cell] * (top - cell)
    return expected


def _projected(
    state: RuleState,
    level: float,
    whole: bool,
    lead: float,
    period: float,
    cell: float,
    mass: Floats,
    extent: _Whole,
    ratio: Floats,
) -> float:
    reviews = math.floor(lead / period + SLACK)
    arriving = np.zeros(reviews + 1)  # at the start of each stretch
    arriving[0] = state.on_hand / cell
    for order in state.open_orders:
        stretch = reviews + 1 - max(math.floor(order.age / period + 0.5), 1)
        arriving[max(stretch, 0)] += order.quantity / cell
    phase = math.floor(state.time / period + 0.5) % (len(mass) // 2)
    return rounded_shortfall(level, cell * _left(arriving, phase, mass, extent, ratio), whole)


def _seasonal_base_stock(state: RuleState, levels: Floats, whole: bool, period: float) -> float:
    phase = math.floor(state.time / period + 0.5) % len(levels)
    return rounded_shortfall(levels[phase], state.position, whole)


def _phases(system: "System") -> int:
    """The number of reviews after which the laws of the demand to come repeat."""
    period, count = system.review_period or 1.0, 1
    for part in system.demand.parts:
        if isinstance(part, PerPeriod):
            cycle = part.period * len(part.laws)
            step = common_step([period, cycle])
            count = math.lcm(count, round(cycle / step) if step else _MOST_PHASES + 1)
    return count


@dataclass(frozen=True)
class ProjectedInventory(Rule):
    """Raise the expected stock on hand, just after this order arrives, to a level.

    With lost sales, q = (level - E[stock left when the order arrives])⁺. That expectation is exact
    for whole-unit demand with a standard deviation of up to 24 a review, and otherwise good to 0.5%
    of a standard deviation. With backorders the rule is a base-stock policy. Under whole-unit
    demand it orders the nearest whole number.

    It needs a fixed lead time, full deliveries, no shelf life, and demand that does not depend on
    its past: per-period, compound Poisson, constant, a gamma process, or a sum of these.

    Parameters
    ----------
    level : float
        It need not be whole, even where demand is.
    review_period : float, optional
        The time between reviews. Per-period demand needs none.

    References
    ----------
    van Jaarsveld and Arts (2024), Projected inventory-level policies for lost sales inventory
    systems: asymptotic optimality in two regimes, Operations Research 72(5).

    Examples
    --------
    >>> ProjectedInventory(level=6.9).level
    6.9
    """

    kind = "projected_inventory"
    _needs_reviews = True
    _real = ("level",)
    level: NonNegative
    review_period: Positive | None = None

    def _decision(self, system: "System") -> Decision:
        lead, period = system.sources[0].lead_time.mean, system.review_period or 1.0
        times, whole = [phase * period for phase in range(_phases(system))], whole_units(system)
        if system.shortage != "lost":
            laws = _laws(system.demand, tuple((time, time + lead) for time in times), whole)
            levels = [self._position(laws, row) for row in range(len(times))]
            return Decision(_seasonal_base_stock, (np.array(levels), whole, period))
        # Open orders arrive a period apart, the first of them after `wait`.
        wait = lead - math.floor(lead / period + SLACK) * period
        wait = wait if wait > SLACK * period else 0.0
        stretches = [(time, time + wait) for time in times]
        stretches += [(time + wait, time + wait + period) for time in times]
        laws = _laws(system.demand, tuple(stretches), whole)
        return Decision(_projected, (self.level, whole, lead, period, *laws))

    def _position(self, laws: _GridLaws, row: int) -> float:
        """The S at which E(S - D)⁺ is the level."""
        least, count = laws.extent[row]
        left = np.concatenate([[0.0], laws.mass[row, :count].cumsum().cumsum()])
        level = self.level / laws.cell
        cells = np.interp(level, left, np.arange(count + 1)) + max(level - left[-1], 0.0)
        return float((least + cells) * laws.cell)

    def _levels(self, system: "System") -> Levels:
        lead = system.sources[0].lead_time.mean
        top = self.level + system.demand.mean_rate * lead
        return Levels(float(round(top)) if whole_units(system) else top)

    def _calendar(self, system: "System") -> float | None:
        return _phases(system) * (system.review_period or 1.0)

    def _check_in(self, system: "System") -> None:
        source, at = system.sources[0], "suppliers[0]." if system.suppliers else ""
        other = next((p for p in system.demand.parts if not isinstance(p, INDEPENDENT)), None)
        for refused, field, what in (
            (other, "demand", f"{other and other.kind} demand"),
            (system.shelf_life, "shelf_life", "stock that expires"),
            (np.ptp(source.lead_time.support), f"{at}lead_time", "a random lead time"),
            (source.delivered.mean < 1, f"{at}delivered", "short deliveries"),
            (_phases(system) > _MOST_PHASES, "demand", f"a cycle of over {_MOST_PHASES} reviews"),
        ):
            if refused:
                instead = "waste_adjusted" if system.shelf_life else "capped_base_stock"
                problem = f"{self.kind} cannot project the stock under {what}; try {instead}"
                raise ModelError(problem, field)

    @classmethod
    def _start(cls, system: "System") -> Self:
        cls(0.0)._check_in(system)
        period, phases = system.review_period or 1.0, _phases(system)
        mean, sd = moments(system.demand, 0.0, period * phases)
        return cls(mean / phases + sd / math.sqrt(phases), given_period(system))
