"""The gamma fits of the PDF method, from the series of two generating functions.

Let Z, U and V stand for the moment generating functions of lead-time demand, the undershoot and
the stationary residual life of the sizes (U is V unless Δ = 0), and let c = (c_A² - 1)/2. As
functions of the order-up-to level, the fill rate (5.2) and the ready rate (5.20), (5.22) are
distribution functions, whose generating functions are

    F(t) = Z(t) (exp(tΔ) U(t) - 1) / (t (Δ + E U))    and    F(t) (1/V(t) - c E[D] t).

Their series give every moment that the chapter derives by hand. Stock is counted in mean sizes
here, so that high powers stay in range.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv

from analytic._errors import NoFormula
from analytic.formulas._arguments import distribution, in_range
from sim.model import Distribution, Floats, ModelError

_POWERS = np.arange(5)
_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0, 24.0])


@dataclass(frozen=True)
class GammaCurve:
    """A gamma distribution function of a level. A scale of 0 is a step at level 0."""

    shape: float
    scale: float

    @classmethod
    def fit(cls, what: str, mean: float, variance: float, unit: float) -> "GammaCurve":
        _check_possible(what, mean * unit, variance * unit * unit)
        return cls(mean * mean / variance, unit * variance / mean)

    def cdf(self, level: float) -> float:
        if level <= 0:
            return 0.0
        return float(gammainc(self.shape, level / self.scale)) if self.scale else 1.0

    def sf(self, level: float) -> float:
        return float(gammaincc(self.shape, level / self.scale)) if self.scale else 0.0

    def quantile(self, probability: float) -> float:
        return self.scale * float(gammaincinv(self.shape, probability))


_STEP = GammaCurve(1.0, 0.0)


@dataclass(frozen=True)
class Sizes:
    """The mean size, and the moments 0 to 4 of a size and of its residual life, in mean sizes."""

    unit: float
    moments: Floats
    residual: Floats

    @classmethod
    def of(cls, size: object) -> "Sizes":
        law = _law("size", size, moments=3)
        if law.mean <= 0:
            raise ModelError("its mean must be above 0", "size")
        second, third = law.moment(2) / law.mean**2, law.moment(3) / law.mean**3
        # The chapter takes higher moments from the gamma law, whose ratios m[k+1]/m[k] rise by
        # equal steps. Going on from the true third moment keeps (5.7) as it stands.
        ratios = [1.0, 1.0, *(second + (third / second - second) * _POWERS[:4])]
        moments = np.cumprod(ratios)
        return cls(law.mean, moments[:5], moments[1:] / (_POWERS + 1))

    @property
    def least_span(self) -> float:
        """The bound of (5.4)."""
        spread = float(self.moments[2]) - 1
        return self.unit * (1.0 if spread <= 1 + 1e-12 else 1.5 * spread)

    def undershoot(self, span: float) -> Floats:
        return self.residual if span else self.moments

    def order_size(self, span: float) -> float:
        return span + self.unit * float(self.undershoot(span)[1])


@dataclass(frozen=True)
class Renewal:
    """Compound renewal demand over a lead time. ``mean`` and ``variance`` are in mean sizes."""

    sizes: Sizes
    gap: float
    burst: float  # c
    mean: float
    variance: float

    @classmethod
    def of(cls, interarrival: object, size: object, lead_time: object) -> "Renewal":
        gaps, lead = _law("interarrival", interarrival), _law("lead_time", lead_time)
        sizes = Sizes.of(size)
        if gaps.mean <= 0:
            raise ModelError("its mean must be above 0", "interarrival")
        if lead.mean == 0:
            # (5.8) and (5.9) are limits for long lead times, and here the truth is plain.
            return cls(sizes, gaps.mean, 0.0, 0.0, 0.0)
        gap_spread, size_spread = gaps.variance / gaps.mean**2, float(sizes.moments[2]) - 1
        arrivals, burst = lead.mean / gaps.mean, (gap_spread - 1) / 2
        variance = (
            (gap_spread + size_spread) * arrivals
            + lead.variance / gaps.mean**2
            + burst * size_spread
            + (1 - gap_spread**2) / 12
        )
        return cls(sizes, gaps.mean, burst, arrivals + burst, variance)

    def lead_time_demand(self) -> tuple[float, float]:
        mean, variance = self.mean * self.sizes.unit, self.variance * self.sizes.unit**2
        if mean or variance:
            _check_possible("lead-time demand", mean, variance)
        return mean, variance

    def cycle_time(self, span: float) -> float:
        return self.gap * self.sizes.order_size(span) / self.sizes.unit

    def fill_curve(self, span: float) -> GammaCurve:
        first, second = self.sizes.undershoot(span)[1:3]
        undershoot = _gamma_moments(first, second - first**2)  # (5.12)
        return self._curve("the fill-rate curve", self._cycle(span, undershoot))

    def ready_curve(self, span: float) -> GammaCurve:
        if span == self.mean == self.variance == 0:
            return _STEP
        return self._curve("the ready-rate curve", self._ready(span))

    def mean_depth(self, span: float) -> float:
        """How far net stock lies below the order-up-to level on average: (5.36)."""
        if span == self.mean == self.variance == 0:
            return 0.0
        return in_range(self.sizes.unit * (self.mean + float(self._ready(span)[1])))

    def backlog(self, span: float, top: float) -> float:
        if top <= 0:
            return self.mean_depth(span) - top
        if self.ready_curve(span) is _STEP:
            return 0.0
        # The backlog is the integrated tail of the ready-rate curve, whose moments are m.
        lead = _gamma_moments(self.mean, self.variance) / _FACTORIALS
        m = np.convolve(lead, self._ready(span))[:4] * _FACTORIALS[:4]
        mean, second = float(m[2] / (2 * m[1])), float(m[3] / (3 * m[1]))
        curve = GammaCurve.fit("the backlog curve", mean, second - mean**2, self.sizes.unit)
        return self.mean_depth(span) * curve.sf(top)

    def _cycle(self, span: float, undershoot: Floats) -> Floats:
        """The series of F/Z."""
        with np.errstate(over="ignore", invalid="ignore"):
            shift = (span / self.sizes.unit) ** _POWERS / _FACTORIALS
            order = np.convolve(shift, undershoot / _FACTORIALS)[1:5]
        in_range(float(order[-1]))
        return np.asarray(order / order[0])

    def _ready(self, span: float) -> Floats:
        _, a, b, c = (self.sizes.residual / _FACTORIALS)[:4]
        factor = [1.0, -a - self.burst, a * a - b, 2 * a * b - a**3 - c]  # 1/V - ct
        return np.convolve(self._cycle(span, self.sizes.undershoot(span)), factor)[:4]

    def _curve(self, what: str, series: Floats) -> GammaCurve:
        self.lead_time_demand()  # refuses impossible moments
        # Adding variances, not raw moments, keeps the digits when lead-time demand is large.
        mean, variance = self.mean + series[1], self.variance + 2 * series[2] - series[1] ** 2
        return GammaCurve.fit(what, float(mean), float(variance), self.sizes.unit)


def _gamma_moments(mean: float, variance: float) -> Floats:
    scale = variance / mean if mean else 0.0
    return np.cumprod([1.0, *(mean + scale * _POWERS[:4])])


def _check_possible(what: str, mean: float, variance: float) -> None:
    if in_range(mean) <= 0 or in_range(variance) <= 0:
        raise NoFormula(
            f"the PDF method gives {what} a mean of {mean:.4g} and a variance of {variance:.4g}, "
            "which no gamma law has. Its moments are limits for a lead time and a span that hold "
            "many demands: use analytic.evaluate or simulation here"
        )


def _law(name: str, value: object, moments: int = 2) -> Distribution:
    law = distribution(name, value)
    if not math.isfinite(law.moment(moments)):
        raise NoFormula(f"the PDF method needs {moments} finite moments of {name}")
    return law
