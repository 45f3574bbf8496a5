"""What chance brings, reduced to arrivals, periods, replays and regimes, over a drift."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sim.model import (
    CompoundPoisson,
    CompoundRenewal,
    Constant,
    ConstantDemand,
    Demand,
    Distribution,
    Exponential,
    Floats,
    GammaProcess,
    LevyDemand,
    ModelError,
    Modulated,
    PerPeriod,
    Recorded,
    Regime,
    Supplier,
)
from sim.model._demand import yield_per_visit
from sim.paths._alias import AliasTables, alias_tables
from sim.paths._small_jumps import split_gamma, split_levy
from sim.paths._streams import Sampler


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Independent gaps and sizes. ``cut`` is the size below which jumps became drift."""

    gaps: Distribution
    sizes: Sampler
    gap_moments: tuple[float, ...]
    size_moments: tuple[float, ...]
    cut: float = 0.0

    @cached_property
    def rate(self) -> float:
        return 1 / self.gaps.mean

    @cached_property
    def atomic(self) -> bool:
        """Whether arrivals can fall on one instant, with each other or with anything else."""
        return self.gaps.atoms is not None or bool(self.gaps.cdf(0.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Periods(Arrivals):
    """Arrivals at the start of each period, after its review and delivery.

    Period n draws from ``laws[turns[n % len(turns)]]``. ``size_moments`` are those of a period
    taken at random, and ``sizes`` is the law with the heaviest tail.
    """

    laws: tuple[Distribution, ...]
    turns: NDArray[np.int64]
    means: Floats
    squares: Floats
    alias: AliasTables | None


@dataclass(frozen=True, eq=False)
class Replay:
    times: Floats
    sizes: Floats
    length: float

    @property
    def rate(self) -> float:
        return len(self.times) / (self.length or 1.0)


@dataclass(frozen=True, eq=False)
class Regimes:
    """Regimes of demand, or the spells up and down of the ``supplier`` with that index."""

    model: Modulated
    layers: tuple["Layer", ...]
    supplier: int | None = None

    @cached_property
    def durations(self) -> list[Distribution]:
        return [regime.duration for regime in self.model.regimes]

    @cached_property
    def rate(self) -> float:
        """Regime changes per unit time."""
        return 1 / float(self.model._visits @ [law.mean for law in self.durations])

    @cached_property
    def visit_rates(self) -> list[float]:
        return [self.rate * share for share in self.model._visits.tolist()]

    @cached_property
    def cumulative(self) -> Floats:
        """The chances of the next regime, summed along each row."""
        sums = np.cumsum(self.model._matrix, axis=1)
        return np.asarray(sums / sums[:, -1:])

    @cached_property
    def drifts(self) -> Floats:
        return np.array([layer.drift for layer in self.layers])

    @cached_property
    def barred(self) -> Floats:
        return np.array([float(not regime.ordering) for regime in self.model.regimes])


Source = Arrivals | Replay | Regimes


@dataclass(frozen=True, eq=False)
class Layer:
    """What is demanded at one level: overall, or in one regime.

    ``yields`` holds the share of its own rate that each source reaches between restarts.
    """

    drift: float
    sources: tuple[Source, ...]
    yields: tuple[float, ...]

    def walk(self, share: float = 1.0) -> Iterator[tuple[Source, float]]:
        """Every source, with the share of its own rate at which it runs in the long run."""
        for source, reached in zip(self.sources, self.yields, strict=True):
            yield source, share * reached
            if isinstance(source, Regimes):
                for layer, spent in zip(source.layers, source.model._time_shares, strict=True):
                    yield from layer.walk(share * float(spent))

    @cached_property
    def periods(self) -> list[float]:
        """The lengths of the periods of all per-period demand."""
        return [source.gaps.mean for source, _ in self.walk() if isinstance(source, Periods)]

    @cached_property
    def only_jumps(self) -> bool:
        return not (self.drift or any(isinstance(s, Regimes | Periods) for s in self.sources))

    @property
    def peak_drift(self) -> float:
        inner = (source for source in self.sources if isinstance(source, Regimes))
        return self.drift + sum(max(each.peak_drift for each in r.layers) for r in inner)

    @property
    def mean_drift(self) -> float:
        inner = (source for source in self.sources if isinstance(source, Regimes))
        return self.drift + sum(
            float(r.model._time_shares @ [each.mean_drift for each in r.layers]) for r in inner
        )

    @property
    def jump_rate(self) -> float:
        return sum(s.rate * share for s, share in self.walk() if not isinstance(s, Regimes))


def _moments(law: Sampler) -> tuple[float, ...]:
    return (1.0, law.mean, *(law.moment(order) for order in (2, 3, 4)))


def _arrivals(gaps: Distribution, sizes: Sampler, cut: float = 0.0) -> Arrivals:
    return Arrivals(gaps, sizes, _moments(gaps), _moments(sizes), cut)


def _periods(demand: PerPeriod) -> Periods:
    places = {law: place for place, law in enumerate(dict.fromkeys(demand.laws))}
    laws, gaps = tuple(places), Constant(demand.period)
    turns = np.array([places[law] for law in demand.laws])
    moments = np.array([_moments(law) for law in laws])
    return Periods(
        gaps,
        max(laws, key=lambda law: (law.variance > 0, law.moment(4))),
        _moments(gaps),
        tuple(moments[turns].mean(axis=0).tolist()),
        laws=laws,
        turns=turns,
        means=moments[:, 1],
        squares=moments[:, 2],
        alias=alias_tables(laws),
    )


def with_outages(plan: Layer, suppliers: Sequence[Supplier]) -> Layer:
    """``plan``, and two regimes without demand for each supplier that can be down."""
    spells = []
    for index, supplier in enumerate(suppliers):
        if supplier.up and supplier.down:
            model = Modulated(Regime(ConstantDemand(0), w) for w in (supplier.up, supplier.down))
            spells.append(Regimes(model, (Layer(0.0, (), ()),) * 2, index))
    return Layer(plan.drift, (*plan.sources, *spells), plan.yields + (1.0,) * len(spells))


def plan_demand(
    demand: Demand, finest: float = math.inf, sharp: bool = False, visit: Distribution | None = None
) -> Layer:
    """The plan of ``demand``, for policies whose levels lie at least ``finest`` apart.

    ``sharp`` says that a reorder point is 0. A drift lands on it with no shortage, which small
    jumps never do, so the cut is then taken far lower. ``visit`` is a regime's duration.
    """
    drift = 0.0
    sources: list[Source] = []
    yields: list[float] = []
    for part in demand.parts:
        match part:
            case ConstantDemand():
                drift += part.rate
            case CompoundPoisson():
                if part.rate:
                    sources.append(_arrivals(Exponential(1 / part.rate), part.size))
            case CompoundRenewal():
                sources.append(_arrivals(part.interarrival, part.size))
            case PerPeriod():
                sources.append(_periods(part))
            case GammaProcess() | LevyDemand():
                if isinstance(part, GammaProcess):
                    split = split_gamma(part, finest, sharp)
                else:
                    split = split_levy(part, finest, sharp)
                drift += split.drift
                sources.append(_arrivals(Exponential(1 / split.rate), split.sizes, split.cut))
            case Recorded():
                order = np.argsort(part.times, kind="stable")
                times, sizes = np.array(part.times)[order], np.array(part.sizes)[order]
                sources.append(Replay(times, sizes, part.length))
            case Modulated():
                layers = (plan_demand(r.demand, finest, sharp, r.duration) for r in part.regimes)
                sources.append(Regimes(part, tuple(layers)))
            case _:
                raise ModelError(f"{type(part).__name__} is not a kind that can be run", "demand")
        if len(yields) < len(sources):
            yields.append(yield_per_visit(part, visit) if visit else 1.0)
    return Layer(drift, tuple(sources), tuple(yields))
