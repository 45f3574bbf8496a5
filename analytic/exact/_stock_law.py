"""`distribution`: the stationary law of net stock."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from analytic._errors import advising, check_system, refusal
from analytic.exact import _newsvendor, perishable
from analytic.exact._assumptions import classic, reviewed_demand
from analytic.exact._closed_forms import ClosedForm, closed_form
from analytic.exact._measure import Measure
from analytic.exact._positions import Reorder, batch_deficit, batch_step
from analytic.exact._refinement import BLURRED, Budget, refine
from analytic.exact._reviewed_demand import ReviewedDemand
from analytic.exact._steady_state import SteadyState
from analytic.exact._transforms import LATTICE_POINTS
from analytic.formulas._arguments import stock_levels
from sim.model import Floats, Network, StandardPolicy, System, common_step

_SIMULATE = "Use simulation: sim.stock_distribution(system) simulates the law."
_CDF: Budget = ((0, 3e-8), (2**14, 1e-6), (2**17, 1e-5), (2**19, np.inf))
_PDF: Budget = ((0, 1e-6), (2**14, 1e-4), (2**17, np.inf))
_LEAST_ATOM = 1e-12  # a lighter one is the noise of the FFT


class StockLaw(Protocol):
    """The long-run law of net stock, which is stock on hand less the backlog.

    `distribution` gives one, and has an example.
    """

    def cdf(self, level: ArrayLike, /) -> Any:
        """The share of time with net stock at or below a level, or each of an array of them."""

    def pdf(self, level: ArrayLike, /) -> Any:
        """The density of the part that is not in `atoms`."""

    @property
    def atoms(self) -> dict[float, float]:
        """The levels at which net stock rests, each with its share of time."""


def distribution(system: System) -> StockLaw:
    """The stationary law of net stock.

    Parameters
    ----------
    system : System
        One that `evaluate` solves by renewal theory or a closed form.

    Returns
    -------
    StockLaw

    Raises
    ------
    NoFormula
        For any other system. `sim.stock_distribution` simulates the law.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.CompoundPoisson(rate=1, size=2), sim.MinMax(0, 5))
    >>> law = distribution(system)
    >>> {level: round(share, 4) for level, share in law.atoms.items()}
    {1.0: 0.3333, 3.0: 0.3333, 5.0: 0.3333}
    >>> round(law.cdf(3), 4)
    0.6667
    """
    if isinstance(system, Network):
        raise refusal("the law of net stock is known only for one stock point")
    check_system(system)
    system.check_runnable()
    with advising(_SIMULATE):
        return _stationary(classic(system))


def _stationary(system: System) -> StockLaw:
    if _newsvendor.applies(system):
        system = _newsvendor.Newsvendor(system).without_expiry()
    if perishable.applies(system):
        return perishable.PerishableStock(system)
    assert isinstance(system.policy, StandardPolicy)
    demand, rule = reviewed_demand(system), Reorder.of(system.policy, system.initial_stock)
    form = closed_form(system, demand, batches=rule.batches)
    law: StockLaw = _Closed(form, rule) if form else _Solved(demand, rule)
    return _NeverNegative(law) if system.shortage == "lost" else law


def _each(function: Callable[[Floats], Floats], level: ArrayLike) -> Any:
    """A function of flat arrays, applied to a number or to an array of any shape."""
    levels = stock_levels(level)
    values = function(levels.ravel()).reshape(levels.shape)
    return values if levels.ndim else float(values)


class _Closed:
    def __init__(self, form: ClosedForm, rule: Reorder) -> None:
        self._law = form.law(rule)
        self.atoms = {rule.top: self._law.atom} if self._law.atom else {}

    def cdf(self, level: ArrayLike) -> Any:
        return _each(self._law.cdf, level)

    def pdf(self, level: ArrayLike) -> Any:
        return _each(self._law.pdf, level)


class _NeverNegative:
    """Lost sales: what would have been a backlog is an empty shelf."""

    def __init__(self, law: StockLaw) -> None:
        self._law = law

    def cdf(self, level: ArrayLike) -> Any:
        return _each(lambda levels: np.where(levels < 0, 0.0, self._law.cdf(levels)), level)

    def pdf(self, level: ArrayLike) -> Any:
        return _each(lambda levels: np.where(levels < 0, 0.0, self._law.pdf(levels)), level)

    @cached_property
    def atoms(self) -> dict[float, float]:
        empty = self._law.cdf(0.0)
        stocked = {level: share for level, share in self._law.atoms.items() if level > 0}
        return {0.0: empty, **stocked} if empty > 10 * _LEAST_ATOM else stocked


class _Solved:
    """Each level is solved on a grid that just reaches it, so resolution follows the question."""

    def __init__(self, demand: ReviewedDemand, rule: Reorder) -> None:
        self._demand, self._rule = demand, rule
        self._scale = 1.25 * (rule.span + demand.lead_time_mean - demand.shift) + demand.jumps.scale
        self._states: dict[tuple[int, int], tuple[SteadyState, dict[float, Measure]]] = {}

    def cdf(self, level: ArrayLike) -> Any:
        return _each(lambda levels: np.array([self._cdf(x) for x in levels.tolist()]), level)

    def pdf(self, level: ArrayLike) -> Any:
        return _each(lambda levels: np.array([self._pdf(x) for x in levels.tolist()]), level)

    def _octave(self, level: float) -> int | None:
        """Which grid serves a level; None above the highest stock and at minus infinity."""
        top, shift = self._rule.top, self._demand.shift
        depth = top - shift - level
        if not 1e-12 * (abs(top) + shift) < depth < 1e15 * self._scale:
            return None
        return math.ceil(math.log2(depth / self._scale))

    def _laws(self, octave: int, fineness: int, inset: float = 0.0) -> tuple[SteadyState, Measure]:
        if (octave, fineness) not in self._states:
            depth = self._demand.shift + self._scale * 2.0**octave
            state = SteadyState(self._demand, self._rule, fineness, depth=depth)
            self._states[octave, fineness] = state, {}
        state, deficits = self._states[octave, fineness]
        if inset not in deficits:
            deficits[inset] = state.deficit(inset)[0]
        return state, deficits[inset]

    def _cdf(self, level: float) -> float:
        octave, depth = self._octave(level), self._rule.top - level
        if octave is None:
            return 1.0 if depth < 1e14 * self._scale + self._demand.shift else 0.0

        def compute(fineness: int) -> tuple[Floats, Floats, int]:
            def above(inset: float) -> Floats:
                state, deficit = self._laws(octave, fineness, inset)
                short = depth - inset * state.top_blur
                return np.array([deficit.sum_integral(state.lead.law, short, 0)])

            state = self._laws(octave, fineness)[0]
            return state.limit(above), np.zeros(1), state.cells

        budget = BLURRED if self._laws(octave, 0)[0].blur else _CDF
        return min(max(1 - float(refine(compute, budget, scale=1.0)[0][0]), 0.0), 1.0)

    def _pdf(self, level: float) -> float:
        demand, octave = self._demand, self._octave(level)
        resting = not (demand.drift or demand.jumps.tails)
        if octave is None or (resting and not self._spread):
            return 0.0

        def compute(fineness: int) -> tuple[Floats, Floats, int]:
            state, deficit = self._laws(octave, fineness)
            density = deficit.sum_density(state.lead.law, self._rule.top - level)
            return np.array([density]), np.array([1e-7 / self._scale]), state.cells

        return max(float(refine(compute, _PDF)[0][0]), 0.0)

    @property
    def _spread(self) -> bool:
        """Whether the position is spread evenly over a fixed quantity."""
        return self._rule.batches and not len(batch_deficit(self._demand, self._rule).points)

    @cached_property
    def atoms(self) -> dict[float, float]:
        demand, rule = self._demand, self._rule
        if demand.drift or demand.jumps.rate == math.inf or self._spread:
            return {}
        step = demand.jumps.step() if len(demand.jumps.sizes) else rule.span + demand.jumps.scale
        reach = demand.reach(self._scale * 2**40) if len(demand.jumps.sizes) else 0.0
        if (
            step is None
            or rule.span > step * LATTICE_POINTS
            or demand.lead_time_mean > step * 2**21
        ):
            raise refusal("the sizes lie on no lattice coarse enough to list the atoms of stock")
        lead = demand.lead_time_atoms(step, min(int(reach / step) + 1, LATTICE_POINTS))
        if rule.batches:
            deficit, finer = batch_deficit(demand, rule), batch_step(demand, rule.span)
            assert finer is not None
            unit = common_step([finer, step]) or finer
            offset, deficits = (
                float(deficit.points[0]),
                _spaced(deficit.masses, round(finer / unit)),
            )
            lead, step = _spaced(lead, round(step / unit)), unit
        else:
            count = max(math.ceil(rule.span / step * (1 - 1e-10)), 1)
            offset, deficits = 0.0, demand.renewal_atoms(step, count) * self._order_rate()
        length = len(deficits) + len(lead) - 1
        fast = fft.next_fast_len(length, real=True)
        shares = fft.irfft(fft.rfft(deficits, fast) * fft.rfft(lead, fast), fast)[:length]
        digits = 11 - math.floor(math.log10(abs(rule.top) + step))
        return {
            round(rule.top - offset - step * index, digits) + 0.0: float(shares[index])
            for index in np.flatnonzero(shares > _LEAST_ATOM)[::-1].tolist()
        }

    def _order_rate(self) -> float:
        def compute(fineness: int) -> tuple[Floats, Floats, int]:
            state = SteadyState(self._demand, self._rule, fineness, depth=0.0)
            return np.array([state.deficit()[2]]), np.zeros(1), state.cells

        return float(refine(compute)[0][0])


def _spaced(masses: Floats, stride: int) -> Floats:
    if (len(masses) - 1) * stride > 4 * LATTICE_POINTS:
        raise refusal("the quantity and the sizes share too fine a lattice to list its atoms")
    spaced = np.zeros((len(masses) - 1) * stride + 1)
    spaced[::stride] = masses
    return spaced
