"""Demand processes, and their sums."""

import math
import reprlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, PlainValidator

from sim.model._atomic import shares
from sim.model._description import (
    Amounts,
    Description,
    Floats,
    NonNegative,
    Positive,
    from_table,
    keyed,
    listed,
)
from sim.model._distribution import Distribution, floats
from sim.model._errors import ModelError, within
from sim.model._laws import AnyDistribution, DistributionLike, as_distribution


@dataclass(frozen=True)
class Demand(Description):
    """The base of every demand process. Independent ones add with ``+``.

    Examples
    --------
    >>> import sim
    >>> (sim.ConstantDemand(25) + sim.CompoundPoisson(rate=2, size=10)).mean_rate
    45.0
    """

    @property
    def parts(self) -> tuple["Demand", ...]:
        """The processes that add up to this one."""
        return (self,)

    @property
    @abstractmethod
    def mean_rate(self) -> float:
        """Units demanded per unit time in the long run."""

    def __add__(self, other: "Demand") -> "Demand":
        if not isinstance(other, Demand):
            return NotImplemented
        return DemandSum(self.parts + other.parts)

    def __radd__(self, other: int) -> "Demand":
        return self if other == 0 else NotImplemented  # the start of sum()


def as_demand(demand: object) -> Demand:
    """A demand process from a scenario's table, or from a list of those that add up."""
    if isinstance(demand, Demand):
        return demand
    if isinstance(demand, Mapping):
        kinds = (
            ConstantDemand,
            CompoundPoisson,
            CompoundRenewal,
            GammaProcess,
            Modulated,
            PerPeriod,
            Recorded,
        )
        return from_table(demand, kinds)
    if isinstance(demand, list | tuple):
        parts = _summands(demand)
        return parts[0] if len(parts) == 1 else DemandSum(parts)
    raise ModelError(f"should be a demand process, not {reprlib.repr(demand)}")


def _summands(terms: object) -> tuple[Demand, ...]:
    parts: list[Demand] = []
    for index, term in enumerate(listed(terms)):
        with within(f"[{index}]"):
            parts += as_demand(term).parts
    if not parts:
        raise ModelError("should hold at least one demand process")
    return tuple(parts)


AnyDemand = Annotated[Demand, PlainValidator(as_demand)]
DemandLike = Demand | Mapping[str, Any] | Iterable[Demand | Mapping[str, Any]]


@dataclass(frozen=True)
class DemandSum(Demand):
    """Independent processes added up, as ``+`` gives them.

    Parameters
    ----------
    terms : sequence of Demand

    Examples
    --------
    >>> DemandSum([ConstantDemand(3), CompoundPoisson(1, 4)]).mean_rate
    7.0
    """

    terms: Annotated[tuple[Demand, ...], PlainValidator(_summands)]

    @property
    def parts(self) -> tuple[Demand, ...]:
        return self.terms

    @property
    def mean_rate(self) -> float:
        return sum(part.mean_rate for part in self.terms)

    def _stored(self) -> Any:
        return self.to_dict()["terms"]


@dataclass(frozen=True)
class ConstantDemand(Demand):
    """A steady drain, as in the economic order quantity model: D(t) = rate · t.

    Parameters
    ----------
    rate : float
        Units per unit time.

    Examples
    --------
    >>> ConstantDemand(rate=50).mean_rate
    50.0
    """

    kind = "constant"
    rate: NonNegative

    @property
    def mean_rate(self) -> float:
        return self.rate


@dataclass(frozen=True)
class CompoundPoisson(Demand):
    """Customers who come as a Poisson process, and each want an independent quantity.

    Parameters
    ----------
    rate : float
        Customers per unit time.
    size : float or distribution
        What each wants. With 1, demand is a plain Poisson process.

    Examples
    --------
    >>> import sim
    >>> sim.CompoundPoisson(rate=0.5, size=sim.Exponential(mean=100)).mean_rate
    50.0
    """

    kind = "compound_poisson"
    rate: NonNegative
    size: AnyDistribution

    if TYPE_CHECKING:

        def __init__(self, rate: float, size: DistributionLike) -> None: ...

    @property
    def mean_rate(self) -> float:
        return self.rate * self.size.mean


@dataclass(frozen=True)
class CompoundRenewal(Demand):
    """Customers separated by independent gaps, who each want an independent quantity.

    A demand that falls on a review comes before it. The textbooks' period model, in which it comes
    after, is `PerPeriod`.

    Parameters
    ----------
    interarrival : float or distribution
        The time between customers. The first comes after a full gap.
    size : float or distribution
        What each wants.

    Examples
    --------
    >>> import sim
    >>> sim.CompoundRenewal(sim.Gamma(mean=2, cv=0.5), size=sim.Poisson(6)).mean_rate
    3.0
    """

    kind = "compound_renewal"
    interarrival: AnyDistribution
    size: AnyDistribution

    if TYPE_CHECKING:

        def __init__(self, interarrival: DistributionLike, size: DistributionLike) -> None: ...

    def _check(self) -> None:
        if self.interarrival.mean == 0:
            raise ModelError("the gaps are all zero, so time would never pass", "interarrival")

    @property
    def mean_rate(self) -> float:
        return self.size.mean / self.interarrival.mean


def _law_or_laws(size: object) -> Distribution | tuple[Distribution, ...]:
    if not isinstance(size, list | tuple | np.ndarray | range):
        return as_distribution(size)
    laws = []
    for index, law in enumerate(listed(size)):
        with within(f"[{index}]"):
            laws.append(as_distribution(law))
    if not laws:
        raise ModelError("should hold at least one law")
    return tuple(laws)


@dataclass(frozen=True)
class PerPeriod(Demand):
    """The textbooks' discrete-time demand: one draw a period, after its review and delivery.

    A period goes: expiry, regime change or outage, review, delivery, demand, all at its first
    instant. So an order placed in period t first serves the demand of period t + L, and time
    averages are those of closing stock. A policy with no review period is reviewed once a period.

    Parameters
    ----------
    size : float, distribution or list of them
        The law of a period's demand. A list is used in turn from time 0, and repeats.
    period : float, default 1
        The length of a period.

    Examples
    --------
    >>> import sim
    >>> sim.PerPeriod([sim.Poisson(4)] * 5 + [sim.Poisson(11)] * 2).mean_rate
    6.0
    """

    kind = "per_period"
    size: Annotated[Distribution | tuple[Distribution, ...], PlainValidator(_law_or_laws)]
    period: Positive = 1.0

    if TYPE_CHECKING:

        def __init__(
            self, size: DistributionLike | Iterable[DistributionLike], period: float = 1
        ) -> None: ...

    @property
    def laws(self) -> tuple[Distribution, ...]:
        """The law of each period in turn."""
        return self.size if isinstance(self.size, tuple) else (self.size,)

    @cached_property
    def mean_rate(self) -> float:
        return math.fsum(law.mean for law in self.laws) / len(self.laws) / self.period


@dataclass(frozen=True)
class GammaProcess(Demand):
    """The gamma Lévy process: the demand over any stretch of time has a gamma law.

    Parameters
    ----------
    mean, variance : float
        Of the demand in a unit of time.

    Notes
    -----
    Over a time t, the shape is t · mean² / variance and the scale is variance / mean.

    References
    ----------
    Roundy and Samorodnitsky (2001), Optimal and near-optimal (s, S) inventory policies for Lévy
    demand processes.

    Examples
    --------
    >>> GammaProcess(mean=10, variance=25).mean_rate
    10.0
    """

    kind = "gamma_process"
    mean: Positive
    variance: Positive

    @property
    def mean_rate(self) -> float:
        return self.mean


@dataclass(frozen=True)
class LevyDemand(Demand):
    """Any rising Lévy process, from the tail of its jump measure.

    It holds Python code, so no scenario file can store it.

    Parameters
    ----------
    tail : callable
        ``tail(y)`` is the rate of jumps larger than y. It may be unbounded near 0, but its
        integral, which is the mean demand in jumps, must be finite.
    drift : float, default 0
        A steady drain besides the jumps.

    Examples
    --------
    >>> import math
    >>> round(LevyDemand(lambda y: 3 * math.exp(-y / 2), drift=1).mean_rate, 6)
    7.0
    """

    kind = "levy"
    tail: Callable[[Any], Any]
    drift: NonNegative = 0.0

    def _check(self) -> None:
        sizes = np.geomspace(1e-30, 1e30, 241)
        rates = self.tail_at(sizes)
        if np.any(np.diff(rates) > 1e-9 * rates[:-1] + 1e-15 * rates[120]):
            raise ModelError("should never rise: it is the rate of jumps above a size", "tail")
        weight = sizes * rates
        if not weight.any():
            raise ModelError("is zero everywhere; use ConstantDemand for a pure drift", "tail")
        if max(weight[0], weight[-1]) > 0.01 * weight.max():
            raise ModelError("should have a finite integral, which is the mean demand", "tail")

    def tail_at(self, sizes: ArrayLike) -> Floats:
        """The tail on an array, whether or not the user's function takes one."""
        sizes = floats(sizes)
        with np.errstate(all="ignore"):
            try:
                rates = floats(self.tail(sizes)).reshape(sizes.shape)
            except (TypeError, ValueError):
                rates = floats([self._one(size) for size in sizes.ravel()]).reshape(sizes.shape)
        bad = ~(np.isfinite(rates) & (rates >= 0))
        if bad.any():
            problem = f"should be a rate, but is {rates[bad][0]:g} at size {sizes[bad][0]:g}"
            raise ModelError(problem, "tail")
        return rates

    def _one(self, size: float) -> float:
        try:
            return float(self.tail(float(size)))
        except OverflowError:
            return 0.0 if size > 1 else math.inf
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(f"fails at size {size:g}: {error}", "tail") from error

    @cached_property
    def mean_rate(self) -> float:
        from scipy.integrate import quad

        def weight(log_size: float) -> float:
            return math.exp(log_size) * float(self.tail_at([math.exp(log_size)])[0])

        marks = np.linspace(-69, 69, 139)
        return self.drift + quad(weight, -70, 70, points=marks, limit=5000, epsabs=0)[0]


@dataclass(frozen=True)
class Recorded(Demand):
    """Demands of the given sizes at the given times, replayed.

    Parameters
    ----------
    times, sizes : array_like
        An entry for each demand, in any order.
    end : float, optional
        The record runs from 0 to this; by default to its last demand, which it includes.

    Examples
    --------
    >>> Recorded(times=[1, 4, 6], sizes=[5, 2, 13], end=10).mean_rate
    2.0
    """

    kind = "recorded"
    times: Amounts
    sizes: Amounts
    end: Positive | None = None

    if TYPE_CHECKING:

        def __init__(self, times: ArrayLike, sizes: ArrayLike, end: float | None = None) -> None:
            pass

    def _check(self) -> None:
        if len(self.sizes) != len(self.times):
            raise ModelError(f"has {len(self.sizes)} entries for {len(self.times)} times", "sizes")
        if self.end is None and not self.times:
            raise ModelError("is empty; give at least one demand, or the record's end", "times")
        if self.end is not None and self.end < max(self.times, default=0.0):
            raise ModelError(f"is before the last demand, at {max(self.times):g}", "end")

    @cached_property
    def length(self) -> float:
        """The time at which the record ends."""
        return max(self.times) if self.end is None else self.end

    @property
    def mean_rate(self) -> float:
        return math.fsum(self.sizes) / (self.length or 1.0)


@dataclass(frozen=True)
class Regime(Description):
    """One state of `Modulated` demand.

    Parameters
    ----------
    demand : Demand
        The demand while it lasts.
    duration : float or distribution
        The length of each visit.
    ordering : bool, default True
        Whether orders can be placed in it. If not, a due order waits.

    Examples
    --------
    >>> import sim
    >>> sim.Regime(sim.ConstantDemand(0), duration=2, ordering=False).duration.mean
    2.0
    """

    demand: AnyDemand
    duration: AnyDistribution
    ordering: bool = True

    if TYPE_CHECKING:

        def __init__(
            self, demand: DemandLike, duration: DistributionLike, ordering: bool = True
        ) -> None: ...

    def _check(self) -> None:
        if self.duration.mean == 0:
            raise ModelError("is always zero, so the regime would never last", "duration")


def _as_regime(regime: object) -> Regime:
    return regime if isinstance(regime, Regime) else Regime(**keyed(regime))


@dataclass(frozen=True)
class Modulated(Demand):
    """Demand that switches among regimes, starting in the first.

    With exponential durations this is Markov-modulated demand, and otherwise semi-Markov.

    Parameters
    ----------
    regimes : sequence of Regime
    transitions : array_like, optional
        Row i has the probabilities of the regime that follows regime i. By default they are
        visited in turn.

    Examples
    --------
    >>> import sim
    >>> busy = sim.Regime(sim.CompoundPoisson(8, 1), duration=sim.Exponential(1))
    >>> quiet = sim.Regime(sim.CompoundPoisson(2, 1), duration=sim.Exponential(2))
    >>> round(sim.Modulated([busy, quiet]).mean_rate, 6)
    4.0
    """

    kind = "modulated"
    regimes: Annotated[
        tuple[Annotated[Regime, PlainValidator(_as_regime)], ...], BeforeValidator(listed)
    ]
    transitions: Annotated[tuple[Amounts, ...], BeforeValidator(listed)] | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            regimes: Iterable[Regime | Mapping[str, Any]],
            transitions: ArrayLike | None = None,
        ) -> None: ...

    def _check(self) -> None:
        count = len(self.regimes)
        if not count:
            raise ModelError("should hold at least one regime", "regimes")
        if self.transitions is not None:
            if {len(self.transitions), *map(len, self.transitions)} != {count}:
                raise ModelError(f"should have {count} rows of {count} entries", "transitions")
            for index, row in enumerate(self.transitions):
                shares(row, f"transitions[{index}]")

    @property
    def _matrix(self) -> Floats:
        if self.transitions is None:
            return np.roll(np.eye(len(self.regimes)), 1, axis=1)
        return floats([shares(row, "transitions") for row in self.transitions])

    @cached_property
    def _visits(self) -> Floats:
        """The long-run share of visits that go to each regime, from a start in the first."""
        power = (self._matrix + np.eye(len(self.regimes))) / 2  # lazy, so that it converges
        for _ in range(64):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
        return floats(np.where(power[0] > 1e-300, power[0], 0.0))

    @property
    def _time_shares(self) -> Floats:
        spent = self._visits * [regime.duration.mean for regime in self.regimes]
        return floats(spent / spent.sum())

    @cached_property
    def mean_rate(self) -> float:
        """The regimes' rates, weighted by time. Approximate if they hold renewals or regimes."""
        rates = [
            sum(part.mean_rate * yield_per_visit(part, each.duration) for part in each.demand.parts)
            for each in self.regimes
        ]
        return float(self._time_shares @ rates)


def yield_per_visit(part: Demand, duration: Distribution) -> float:
    """The share of its own rate that ``part`` reaches, when each visit starts it afresh."""
    early = 1 - 1e-9  # a demand at a visit's last instant still counts
    if isinstance(part, CompoundRenewal):
        gaps = part.interarrival
        times = gaps.sample(np.random.default_rng(0), 128 * 32).reshape(128, 32).cumsum(axis=1)
        count = duration.sf(times * early).sum(axis=1) + duration.excess(times[:, -1]) / gaps.mean
        return float(count.mean()) * gaps.mean / duration.mean
    if isinstance(part, Recorded) and part.mean_rate:
        reached = np.where(part.times, duration.sf(floats(part.times) * early), 1.0)
        return float(reached @ part.sizes) / duration.mean / part.mean_rate
    return 1.0
