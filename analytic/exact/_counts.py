"""How many renewal arrivals fall in a lead time, counted from an arrival and from any instant."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from analytic._errors import refusal
from analytic.exact._jumps import Jumps, project_atoms, project_tails
from analytic.exact._transforms import (
    VANISHES,
    Circle,
    Spectrum,
    grid,
    logarithm,
    power_series,
)
from sim.model import Distribution, Floats, Gamma

_NEGLIGIBLE = 1e-13  # the rounding noise in the probability of a count
_MOST = 200_000  # the widest spread of counts that is followed
_TOO_WIDE = "the number of renewal arrivals in a lead time varies too widely to be summed"


@dataclass(frozen=True)
class CountLaw:
    """A law on first, first + 1, ..."""

    first: int
    shares: Floats

    @classmethod
    def from_tail(cls, first: int, at_least: Floats) -> "CountLaw":
        """From P(N >= first + 1), P(N >= first + 2), ..."""
        return cls(first, -np.diff(np.concatenate([[1.0], at_least, [0.0]])))

    def compound(self, size: Spectrum) -> Spectrum:
        """The transform of a sum of this many sizes, from one less the transform of one."""
        return power_series(self.shares, size, self.first)


@dataclass(frozen=True)
class Counts:
    """Arrivals in (0, L], from an arrival at 0 and from an arbitrary instant.

    Arrivals at one instant count as one. `cells` is the size of the grid used, 0 where exact.
    """

    from_arrival: CountLaw
    from_instant: CountLaw
    cells: int = 0


def count_arrivals(gap: Distribution, lead_time: float, fineness: int) -> Counts:
    if lead_time == 0:
        return Counts(CountLaw(0, np.ones(1)), CountLaw(0, np.ones(1)))
    if gap.support[0] == gap.support[1]:
        return count_regular(gap.mean, lead_time)
    if isinstance(gap, Gamma):
        return _count_gamma(gap, lead_time)
    return _count_on_grid(gap, lead_time, fineness)


def count_regular(gap: float, lead_time: float) -> Counts:
    gaps = lead_time / gap
    whole = math.floor(gaps * (1 + 1e-11))
    part = max(gaps - whole, 0.0)
    return Counts(CountLaw(whole, np.ones(1)), CountLaw(whole, np.array([1 - part, part])))


def _count_gamma(gap: Gamma, lead_time: float) -> Counts:
    shape, gaps = gap.mean**2 / gap.variance, lead_time / gap.mean
    spread = 10 * math.sqrt(gaps / shape) + 45 / shape + 2
    if spread > _MOST:
        raise refusal(_TOO_WIDE)
    first = max(math.floor(gaps - spread), 0)
    n = np.arange(first, math.ceil(gaps + spread) + 1)
    arrived = np.asarray(special.gammainc(n * shape, gaps * shape), dtype=np.float64)
    # E(L - T_n)+ less (L - E T_n)+, in mean gaps: small on both sides, so differences keep digits.
    early = gaps * arrived - n * special.gammainc(n * shape + 1, gaps * shape)
    late = n * special.gammaincc(n * shape + 1, gaps * shape)
    late -= gaps * special.gammaincc(n * shape, gaps * shape)
    instant = np.clip(gaps - n[:-1], 0, 1) - np.diff(np.where(n < gaps, late, early))
    last = int(np.count_nonzero(np.maximum(instant, arrived[1:]) > 1e-17))
    return Counts(
        CountLaw.from_tail(first, arrived[1 : last + 1]), CountLaw.from_tail(first, instant[:last])
    )


def _count_on_grid(gap: Distribution, lead_time: float, fineness: int) -> Counts:
    jumps = Jumps.of(gap)
    mean = gap.mean / jumps.rate
    gaps = lead_time / mean
    width, _, exact = grid(jumps, lead_time, fineness)
    circle = Circle(int(lead_time / width) + 32)
    tail = project_atoms(jumps.sizes, jumps.rates, width, circle.count)
    tail += project_tails(jumps.tails, width, circle.count)
    exponent = circle.exponent(tail) / jumps.rate
    left = lead_time / width - np.arange(circle.count)
    if exact:
        within = (left >= -1e-11 * lead_time / width).astype(float)
    elif len(jumps.sizes):  # blurred atoms: approach the lead time from above, as a tie counts
        within = 2 * np.clip(left + 8.5, 0, 1) - np.clip(left + 16.5, 0, 1)
    else:
        within = np.clip(left + 0.5, 0, 1)

    def functional(weights: Floats) -> Spectrum:
        """Parseval: its dot product with a transform sums that series with these weights."""
        values = 2 * np.conj(fft.rfft(weights / circle.damping, circle.length)) / circle.length
        values[0] /= 2
        if circle.length % 2 == 0:
            values[-1] /= 2
        return np.asarray(values)

    # P(N >= n + 1) is P(T_n + gap <= L) from an arrival, and from an instant it is
    # (E(L - T_n)+ - E(L - T_n - gap)+) / mean gap.
    one = 1 - exponent
    rows = np.array(
        [functional(within) * one, functional(np.maximum(left, 0) * width) * exponent / mean]
    )
    log, noise = logarithm(exponent), _NEGLIGIBLE * (1 + 3 * math.sqrt(gaps))
    first, stride = 0, 2 ** int(math.log2(gaps + 1))
    while stride >= 64:
        large = (first + stride) * log.real > VANISHES
        sure = (rows[:, large] @ np.exp((first + stride) * log[large])).real
        if np.abs(1 - sure).max() < noise:
            first += stride
        stride //= 2
    found = []
    for start in range(first, first + _MOST, 8):
        large = start * log.real > VANISHES
        rows, log, one = rows[:, large], log[large], one[large]
        power = np.exp(start * log)
        for _ in range(8):
            found.append((rows @ power).real)
            power *= one
        if start + 8 > gaps and np.abs(found[-4:]).max() < noise:
            arrival, instant = np.array(found).T
            counts = CountLaw.from_tail(first, arrival), CountLaw.from_tail(first, instant)
            return Counts(*counts, cells=0 if exact else circle.count)
    raise refusal(_TOO_WIDE)
