"""Demand as a policy meets it: between two orders, and over the time that an order must cover."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic.exact._counts import CountLaw, Counts, count_arrivals, count_regular
from analytic.exact._jumps import Jumps
from analytic.exact._measure import Measure
from analytic.exact._transforms import (
    Exponents,
    Formula,
    Spectrum,
    invert,
    lattice_part,
    power_series,
)
from sim.model import Constant, Distribution, Floats, common_step

_LONGEST_SPELL = 30.0  # in mean gaps between demands; the chance of more is under 1e-13
_MOST_SPELLS = 2000  # each takes two inversions


class Spell(NamedTuple):
    """A length of the quiet after a delivery, in whole reviews and cut at the lead time."""

    chance: float
    length: float


def _counted_spells(busy: float, review: float, lead: float) -> list[Spell]:
    """The spells where each review finds some demand with the chance `busy`."""
    if busy > 1 - 1e-15 or not lead:
        return [Spell(1.0, 0.0)]
    count = math.ceil(min(lead / review * (1 - 1e-12), _LONGEST_SPELL / -math.log1p(-busy)))
    if count > _MOST_SPELLS:
        return []
    spells = [Spell(busy * (1 - busy) ** k, k * review) for k in range(count)]
    return [*spells, Spell((1 - busy) ** count, min(count * review, lead))]


@cache
def _gauss(count: int) -> list[tuple[float, float]]:
    """Gauss-Legendre nodes on [0, 1], with their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


@dataclass(frozen=True)
class LeadTimeDemand:
    """What becomes of a position y, one lead time on.

    Net stock is y less a draw from `law`. Units are served at once at the rate
    `drift` P(net > 0) plus the first integrals at y of the signed measures in `service`.
    """

    law: Measure
    service: tuple[Measure, ...]
    drift: float = 0.0

    @property
    def measures(self) -> tuple[Measure, ...]:
        return (self.law, *self.service)

    def served(self, positions: ArrayLike) -> Floats:
        rate = self.drift * self.law.integral(positions, 0)
        return sum((each.integral(positions, 1) for each in self.service), rate)


class ReviewedDemand(ABC):
    """A demand process with its review period and constant lead time.

    Each method takes the `top` of the range that is needed, and the `fineness` of the grid.
    """

    jumps: Jumps
    mean_rate: float
    lead_time: float
    drift: float = 0.0
    delay: float = 0.0  # steady demand in one review period
    unreviewed: float = 0.0  # mean demand since the last review
    busy_rate: float  # reviews that find some demand, per unit time
    step: float | None  # of the lattice on which demand between two reviews lies
    method: str

    @property
    def shift(self) -> float:
        """Steady demand in a lead time."""
        return self.drift * self.lead_time

    @property
    def lead_time_mean(self) -> float:
        """The mean of `lead_time_law`."""
        return self.mean_rate * self.lead_time + self.unreviewed

    @property
    def lattice(self) -> float | None:
        """The step of the lattice on which all demand lies."""
        return None if self.drift or self.jumps.tails else self.jumps.step()

    @property
    def creeps(self) -> bool:
        """Whether a review can catch the position at any level that it drifts through."""
        return self.drift > 0 and not self.delay

    def renewal_measure(self, top: float, fineness: int) -> Measure:
        """The mean time for which demand since an order, as last reviewed, stands at each level."""
        if self.creeps and not self.jumps.rate:
            return Measure.even(0.0, 2 * top, 2 * top / self.drift)
        return self._invert(lambda at: 1 / self._exponent(at), top, fineness)

    def batch_rate(self, top: float, fineness: int, spell: float = 0.0) -> Measure:
        """A measure whose first integral at Q is Q times the order rate for a fixed quantity Q.

        With a `spell`, it is convolved with the demand of a time so long.
        """
        if spell:
            return self._invert(
                lambda at: self._exponent(at) * self._during(spell, at), top, fineness
            )
        if self.creeps:
            return invert(lambda at: at.jumps, self.jumps, top, fineness)
        return self._invert(self._exponent, top, fineness)

    def early(self, spell: float, top: float, fineness: int) -> Measure:
        """Demand in the first part of a lead time, as long as a quiet spell."""
        if not spell:
            return Measure.point()
        return invert(lambda at: self._during(spell, at), self.jumps, top, fineness)

    def chance_of_none(self, spell: float) -> float:
        """The chance that `early` is zero."""
        if not spell:
            return 1.0
        nothing = Exponents(np.array([self.jumps.rate], complex), 0.0, 0.0)
        return float(self._during(spell, nothing)[0].real)

    def renewal_atoms(self, step: float, count: int) -> Floats:
        return lattice_part(lambda at: 1 / self._exponent(at), self.jumps, step, count)

    def lead_time_atoms(self, step: float, count: int) -> Floats:
        return lattice_part(self._average, self.jumps, step, count)

    @abstractmethod
    def lead_time_law(self, top: float, fineness: int) -> Measure:
        """Demand since the review that counts for the stock at an arbitrary instant."""

    @abstractmethod
    def over_lead_time(self, top: float, fineness: int) -> LeadTimeDemand: ...

    @abstractmethod
    def late(self, spell: float, top: float, fineness: int) -> Measure:
        """Demand from an order up to its delivery, less `early`."""

    @property
    @abstractmethod
    def quiet_spells(self) -> list[Spell]:
        """The law of the time without demand after a delivery; empty where it is not known."""

    @abstractmethod
    def _during(self, spell: float, at: Exponents) -> Spectrum:
        """The transform of `early`."""

    @abstractmethod
    def _exponent(self, at: Exponents) -> Spectrum:
        """Reviews per unit time, times one less the transform of the demand that each finds."""

    @abstractmethod
    def _average(self, at: Exponents) -> Spectrum:
        """The transform of `lead_time_law`, less its shift."""

    @abstractmethod
    def _longest(self, at: Exponents) -> Spectrum:
        """The transform of a law of jumps that is at least as large as any in `over_lead_time`."""

    def _invert(self, formula: Formula, top: float, fineness: int) -> Measure:
        return invert(formula, self.jumps, top, fineness, delay=self.delay, drifts=self.creeps)

    @cached_property
    def _escapes(self) -> dict[float, bool]:
        return {}

    def reach(self, top: float) -> float:
        """`top`, or a much lower level that lead-time demand never passes, where there is one."""
        reach = 2 * (self.lead_time_mean - self.shift) + self.jumps.scale
        while 0 < reach < top / 2:
            if reach not in self._escapes:
                law = invert(self._longest, self.jumps, reach, 1)
                self._escapes[reach] = abs(1 - float(law.integral(reach, 0))) > 1e-12
            if not self._escapes[reach]:
                return min(reach + self.delay, top)
            reach *= 2
        return top


class ReviewedLevy(ReviewedDemand):
    """Any sum of constant, compound Poisson and gamma demand."""

    def __init__(
        self, jumps: Jumps, drift: float, mean_rate: float, lead_time: float, period: float | None
    ) -> None:
        self.jumps, self.drift, self.mean_rate = jumps, drift, mean_rate
        self.lead_time, self.period = lead_time, period or 0.0
        self.delay = drift * self.period
        self.unreviewed = mean_rate * self.period / 2
        rate = math.inf if drift else jumps.rate
        self.busy_rate = -math.expm1(-rate * period) / period if period else rate
        self.step = None if jumps.tails or self.creeps else jumps.step(self.delay)
        self.method = f"Lévy demand, {'periodic' if period else 'continuous'} review"

    def _exponent(self, at: Exponents) -> Spectrum:
        if not self.period:
            return at.jumps + self.drift * at.drift
        some = -np.expm1(-self.period * at.jumps)
        return np.asarray((some + (1 - some) * at.delay) / self.period)

    @cached_property
    def quiet_spells(self) -> list[Spell]:
        rate, lead = math.inf if self.drift else self.jumps.rate, self.lead_time
        if self.period:
            return _counted_spells(-math.expm1(-rate * self.period), self.period, lead)
        if rate == math.inf or not lead:
            return [Spell(1.0, 0.0)]
        # An exponential time, by a quadrature that is good to 1e-12 for Poisson chances.
        end = min(rate * lead, _LONGEST_SPELL)
        nodes = _gauss(8 + math.ceil(0.6 * end))
        spells = [Spell(end * w * math.exp(-end * x), end * x / rate) for x, w in nodes]
        return [*spells, Spell(math.exp(-end), min(end / rate, lead))]

    def _during(self, spell: float, at: Exponents) -> Spectrum:
        return np.exp(-spell * at.jumps)

    def _lead(self, at: Exponents) -> Spectrum:
        return self._during(self.lead_time, at)

    def _longest(self, at: Exponents) -> Spectrum:
        return np.exp(-(self.lead_time + self.period) * at.jumps)

    def _average(self, at: Exponents) -> Spectrum:
        if not self.period:
            return self._lead(at)
        return self._lead(at) * self._exponent(at) / (at.jumps + self.drift * at.drift)

    def late(self, spell: float, top: float, fineness: int) -> Measure:
        if spell >= self.lead_time:
            return Measure.point()
        rest, span = self.lead_time - spell, self.reach(top - self.shift)
        law = invert(lambda at: self._during(rest, at), self.jumps, span, fineness)
        return law.shifted(self.shift)

    def lead_time_law(self, top: float, fineness: int) -> Measure:
        if not self.period:
            return self.late(0.0, top, fineness)
        if not self.jumps.rate:
            return Measure.even(self.shift, self.shift + self.delay)
        span, drifts = self.reach(top - self.shift), self.drift > 0
        law = invert(self._average, self.jumps, span, fineness, delay=self.delay, drifts=drifts)
        return law.shifted(self.shift)

    def over_lead_time(self, top: float, fineness: int) -> LeadTimeDemand:
        # Serving is what lowers the stock on hand, so its rate is a derivative in the lead time.
        demand, span = self.lead_time_law(top, fineness), self.reach(top - self.shift)
        if not self.period:
            span = min(span + self.jumps.reach, top - self.shift)
            law = invert(lambda at: at.jumps * self._lead(at), self.jumps, span, fineness)
            return LeadTimeDemand(demand, (law.shifted(self.shift),), self.drift)
        first = self.late(0.0, top, fineness).scaled(1 / self.period)
        last = invert(self._longest, self.jumps, span, fineness).scaled(-1 / self.period)
        return LeadTimeDemand(demand, (first, last.shifted(self.shift + self.delay)))


class ReviewedRenewal(ReviewedDemand):
    """Compound renewal demand, reviewed after every `batch` arrivals.

    A batch above 1 needs constant gaps. Customers who come at one instant count as one arrival.
    """

    def __init__(
        self, gap: Distribution, size: Distribution, lead_time: float, batch: int = 1
    ) -> None:
        self.gap, self.batch, self.lead_time = gap, batch, lead_time
        self.jumps = Jumps.of(size)
        self.mean_rate = size.mean / gap.mean
        self.unreviewed = size.mean * (batch - 1) / 2
        self.together = float(gap.cdf(0.0))
        self.review_rate = (1 - self.together) / gap.mean / batch
        some = min(self.jumps.rate, 1.0)
        some /= 1 - self.together + self.together * some
        busy = -math.expm1(batch * math.log1p(-some)) if some < 1 else 1.0
        self.busy_rate = self.review_rate * busy
        self.step = self.lattice
        if batch > 1 and self.step and size.atoms is not None:
            steps = np.rint(size.atoms[0] / self.step).astype(int)
            whole = common_step([batch * steps[0], *(steps[1:] - steps[0])])
            self.step *= whole or 1.0
        self.only_size = 0.0 if self.together or size.variance else size.mean
        self.method = "compound renewal demand"
        self._counted: dict[int, Counts] = {}

    def counts(self, fineness: int) -> Counts:
        if fineness not in self._counted:
            first = self._counted.get(0)
            fixed = first is not None and not first.cells
            self._counted[fineness] = self._counted[0] if fixed else self._count(fineness)
        return self._counted[fineness]

    def _count(self, fineness: int) -> Counts:
        if self.batch == 1:
            return count_arrivals(self.gap, self.lead_time, fineness)
        counts = count_regular(self.gap.mean, self.lead_time)
        spread = np.convolve(counts.from_instant.shares, np.full(self.batch, 1 / self.batch))
        return Counts(counts.from_arrival, CountLaw(counts.from_instant.first, spread))

    def _arrival(self, at: Exponents) -> Spectrum:
        """One less the transform of what one arrival asks for."""
        return at.jumps / (1 - self.together + self.together * at.jumps)

    def _exponent(self, at: Exponents) -> Spectrum:
        one = self._arrival(at)
        if self.batch > 1:  # a geometric sum, as 1 - (1 - one) ** batch would cancel
            one = one * power_series(np.ones(self.batch), one)
        return self.review_rate * one

    def _average(self, at: Exponents, fineness: int = 0) -> Spectrum:
        return self.counts(fineness).from_instant.compound(self._arrival(at))

    def _longest(self, at: Exponents) -> Spectrum:
        count = self.counts(0).from_arrival
        return CountLaw(count.first + self.batch + 1, count.shares).compound(self._arrival(at))

    def _compound(self, count: CountLaw, top: float, fineness: int) -> Measure:
        if self.only_size:  # no transform is needed, and its high powers would not die out
            amounts = self.only_size * (count.first + np.arange(len(count.shares)))
            law = Measure(np.asarray(amounts, float), count.shares, tie=1e-11 * amounts[-1])
        else:
            span = self.reach(top)
            law = invert(lambda at: count.compound(self._arrival(at)), self.jumps, span, fineness)
        return law.after(self.counts(fineness).cells)

    def lead_time_atoms(self, step: float, count: int) -> Floats:
        return lattice_part(lambda at: self._average(at, 8), self.jumps, step, count)

    @cached_property
    def quiet_spells(self) -> list[Spell]:
        """Here a spell is counted in arrivals."""
        if self.gap.variance:
            return [] if self.lead_time else [Spell(1.0, 0.0)]
        awaited = self.counts(0).from_arrival.first
        return _counted_spells(self.busy_rate / self.review_rate, self.batch, awaited)

    def _during(self, spell: float, at: Exponents) -> Spectrum:
        return CountLaw(round(spell), np.ones(1)).compound(self._arrival(at))

    def late(self, spell: float, top: float, fineness: int) -> Measure:
        count = self.counts(fineness).from_arrival
        if count.first == spell and len(count.shares) == 1:
            return Measure.point()
        return self._compound(CountLaw(count.first - round(spell), count.shares), top, fineness)

    def lead_time_law(self, top: float, fineness: int) -> Measure:
        if not (self.lead_time or self.unreviewed):
            return Measure.point()
        return self._compound(self.counts(fineness).from_instant, top, fineness)

    def over_lead_time(self, top: float, fineness: int) -> LeadTimeDemand:
        count = self.counts(fineness).from_arrival
        change = np.append(count.shares, np.zeros(self.batch))
        change[self.batch :] -= count.shares
        service = self._compound(CountLaw(count.first, self.review_rate * change), top, fineness)
        return LeadTimeDemand(self.lead_time_law(top, fineness), (service,))


class ReviewedPeriods(ReviewedRenewal):
    """Per-period demand, which comes just after the review and the delivery of its period.

    Reviews come every `batch` periods, or else several times a period: then the first one after a
    demand, `wait` later, is the only one that can order.
    """

    def __init__(
        self, size: Distribution, period: float, lead_time: float, batch: int, wait: float
    ) -> None:
        super().__init__(Constant(period), size, lead_time, batch)
        self.unreviewed += self.mean_rate * wait
        self._periods = (lead_time + wait) / period  # from a period's demand to the delivery
        self.method = "per-period demand"

    def _count(self, fineness: int) -> Counts:
        # Seen from a demand, these are regular arrivals; but one at the delivery comes after it.
        instant = count_regular(1.0, self._periods).from_instant
        spread = np.convolve(instant.shares, np.full(self.batch, 1 / self.batch))
        awaited = math.ceil(self._periods * (1 - 1e-11)) - 1
        return Counts(CountLaw(awaited, np.ones(1)), CountLaw(instant.first, spread))
