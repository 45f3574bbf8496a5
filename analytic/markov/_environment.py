"""All that moves whatever is ordered: the calendar, the regimes and the outages, as one chain."""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse

from analytic._errors import refusal
from analytic.markov._model import Model, Whole, sums_by, whole_periods
from sim.model import Demand, Distribution, Exponential, Floats, Geometric, Modulated, PerPeriod

TAIL = 1e-13  # the chance beyond which a period's demand is cut, and counted at the cut
_MOST_STATES = 20_000
_MOST_VALUES = 100_000  # of one period's demand


@dataclass(frozen=True, eq=False)
class _Spells:
    """Spells of several kinds, from the first on. A state is a kind, and its age in periods."""

    durations: tuple[Distribution, ...]
    follows: Floats
    period: float
    field: str

    @cached_property
    def _sampled(self) -> Floats | None:
        """The matrix from one period's kind to the next one's, where the spells have no memory."""
        ending = np.array([[1 / law.mean] for law in self.durations])
        change = ending * (self.follows - np.eye(len(ending)))
        if all(isinstance(law, Exponential) for law in self.durations):
            return np.maximum(linalg.expm(change * self.period), 0.0)
        brief = (isinstance(law, Geometric) or law.support == (1, 1) for law in self.durations)
        if all(brief) and self.period.is_integer():
            return np.linalg.matrix_power(np.eye(len(ending)) + change, int(self.period))
        return None

    @cached_property
    def cycle(self) -> int:
        """The periods after which it repeats, if it is a calendar, and otherwise 1."""
        in_turn = np.array_equal(self.follows, np.roll(np.eye(len(self.follows)), 1, axis=1))
        if self._sampled is not None and self.period != 1:
            return 1
        if not in_turn or any(law.variance for law in self.durations):
            return 1
        return sum(whole_periods(law.mean, self.period, self.field) for law in self.durations)

    def _ending(self, kind: int, age: int) -> float:
        law = self.durations[kind]
        if not age and (law.step is None or law.cdf(0.0) > 0):
            raise refusal(
                f"{self.field} should all be exponential, or else last one or more whole periods"
            )
        whole_periods(law.step or 0.0, self.period, f"the step of {self.field}")
        if isinstance(law, Geometric):
            return 1 / law.mean
        reached, passed = law.sf((np.array([0.5, 1.5]) + age) * self.period)
        return float(1 - passed / reached) if passed > TAIL else 1.0

    def moves(self, kind: int, age: int) -> Iterator[tuple[int, int, float]]:
        if self._sampled is not None:
            yield from ((k, 0, float(p)) for k, p in enumerate(self._sampled[kind]) if p)
            return
        if (ending := self._ending(kind, age)) < 1:
            yield kind, 0 if isinstance(self.durations[kind], Geometric) else age + 1, 1 - ending
        if ending:
            yield from ((k, 0, ending * p) for k, p in enumerate(self.follows[kind]) if p)


def _parts(demand: Demand, kind: type) -> list[Any]:
    return [part for part in demand.parts if isinstance(part, kind)]


def _regimes(part: Modulated, period: float) -> _Spells:
    follows = np.roll(np.eye(len(part.regimes)), 1, axis=1)
    if part.transitions is not None:
        follows = np.array(part.transitions) / np.sum(part.transitions, axis=1, keepdims=True)
    if any(_parts(regime.demand, Modulated) for regime in part.regimes):
        raise refusal("a Markov chain does not take regimes inside demand.regimes")
    durations = tuple(regime.duration for regime in part.regimes)
    return _Spells(durations, follows, period, "the durations of demand.regimes")


def _masses(law: Distribution, unit: float) -> Floats:
    if not law.mean:
        return np.ones(1)
    assert law.atoms is not None
    values, chances = law.atoms
    last = int(np.flatnonzero(np.cumsum(chances[::-1])[::-1] > TAIL)[-1])
    if (size := values[last] / unit) > _MOST_VALUES:
        raise refusal(
            f"a period's demand can be {size:,.0f} steps of {unit:g}, and a Markov chain takes "
            f"{_MOST_VALUES:,}; count demand and the suppliers' terms in larger units"
        )
    return sums_by(np.rint(np.minimum(values, values[last]) / unit).astype(int), chances)


class Environment:
    """Its states are in the order of their ``phase`` in the calendar, and it starts in state 0.

    ``masses[law[e], k]`` is the chance of a demand of k units in state e. ``down`` has a bit for
    each supplier, and ``ordering`` says whether there is a review at which orders may be placed.
    """

    def __init__(self, model: Model, unit: float, calendar: int = 1) -> None:
        demand, period = model.system.demand, model.period
        modulated: list[Modulated] = _parts(demand, Modulated)
        spells = [_regimes(part, period) for part in modulated]
        failing = []
        for index, source in enumerate(model.system.sources):
            if source.up and source.down:
                field = f"suppliers[{index}].up and down"
                spells.append(_Spells((source.up, source.down), 1 - np.eye(2), period, field))
                failing.append(index)
        demands = [demand, *(regime.demand for part in modulated for regime in part.regimes)]
        turns = (len(part.laws) for each in demands for part in _parts(each, PerPeriod))
        self.cycle = math.lcm(calendar, model.review, *turns, *(each.cycle for each in spells))
        states, self.moves = _reachable(spells, self.cycle)
        laws: dict[tuple[Distribution, ...], int] = {}
        rows = []
        for phase, kinds in states:
            regimes = [part.regimes[k] for part, (k, _) in zip(modulated, kinds, strict=False)]
            active = [demand, *(regime.demand for regime in regimes)]
            parts = [part for each in active for part in _parts(each, PerPeriod)]
            law = laws.setdefault(tuple(p.laws[phase % len(p.laws)] for p in parts), len(laws))
            down = sum(k << i for i, (k, _) in zip(failing, kinds[len(regimes) :], strict=True))
            ordering = phase % model.review == 0 and all(regime.ordering for regime in regimes)
            rows.append((phase, law, kinds[0][0] if modulated else 0, down, ordering))
        columns = np.array(rows, np.int64).T.copy()
        self.phase, self.law, self.regime, self.down, self.ordering = columns
        masses = [
            reduce(np.convolve, [_masses(law, unit) for law in each], np.ones(1)) for each in laws
        ]
        self.masses = np.zeros((len(masses), max(map(len, masses))))
        for row, each in zip(self.masses, masses, strict=True):
            row[: len(each)] = each
        self.at_least = np.cumsum(self.masses[:, ::-1], axis=1)[:, ::-1].copy()
        self.failing, self.modulated = failing, bool(modulated)
        self.hidden = next((each.field for each in spells if self._hides(each, spells, states)), "")

    def __len__(self) -> int:
        return len(self.phase)

    def _hides(self, one: _Spells, spells: list[_Spells], states: list[Any]) -> bool:
        """Whether two states differ in ``one``, and look alike to a policy."""
        seen: dict[Hashable, Hashable] = {}
        views = zip(self.phase.tolist(), self.regime.tolist(), self.down.tolist(), strict=True)
        mine = (kinds[spells.index(one)] for _, kinds in states)
        return any(seen.setdefault(view, own) != own for view, own in zip(views, mine, strict=True))

    def at(self, time: int) -> range:
        """The states that a period can be in."""
        phase = time % self.cycle
        return range(*np.searchsorted(self.phase, [phase, phase + 1]).tolist())

    @cached_property
    def means(self) -> Floats:
        """The mean demand in each state, in units."""
        return np.asarray((self.masses @ np.arange(self.masses.shape[1]))[self.law], float)

    def one_more(self, sums: Floats) -> Floats:
        """From the law of n periods' demand in each state, that of n + 1 periods."""
        later = self.moves @ sums
        longer = np.array([*map(np.convolve, later, self.masses[self.law])])
        kept = np.flatnonzero(longer.max(axis=0) > TAIL**1.5)
        return longer[:, : kept[-1] + 1 if kept.size else 1]

    def sums(self, periods: int) -> Iterator[Floats]:
        """The laws of the demand of 0, 1, ... ``periods`` periods, with a row a starting state."""
        yield (laws := np.ones((len(self), 1)))
        for _ in range(periods):
            yield (laws := self.one_more(laws))


def _reachable(spells: list[_Spells], cycle: int) -> tuple[list[Any], "sparse.csr_array[Any]"]:
    states: list[Any] = [(0, ((0, 0),) * len(spells))]
    numbers, moves = {states[0]: 0}, []
    for number, (phase, kinds) in enumerate(states):  # which grows
        ways = (each.moves(*kind) for each, kind in zip(spells, kinds, strict=True))
        for way in itertools.product(*ways):
            state = (phase + 1) % cycle, tuple(move[:2] for move in way)
            if numbers.setdefault(state, len(states)) == len(states):
                states.append(state)
            moves.append((number, numbers[state], math.prod(move[2] for move in way)))
        if len(states) > _MOST_STATES:
            raise refusal(
                f"the calendar, the regimes and the outages alone have over {_MOST_STATES:,} states"
            )
    order = sorted(range(len(states)), key=lambda number: states[number][0])
    rank: Whole = np.argsort(order)
    sources, targets, chances = map(np.array, zip(*moves, strict=True))
    shape = len(states), len(states)
    matrix = sparse.csr_array((chances.astype(float), (rank[sources], rank[targets])), shape)
    return [states[number] for number in order], matrix
