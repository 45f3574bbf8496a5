"""A simulated figure with its uncertainty."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A simulated figure with its confidence interval. ``value in estimate`` tests the interval.

    Parameters
    ----------
    mean : float
    stderr : float
        Its standard error, raised to match where a rare event has widened the interval.
    low, high : float
        The ends of the interval, which need not be symmetric.

    Examples
    --------
    >>> cost = Estimate(mean=10.0, stderr=0.25, low=9.5, high=10.5)
    >>> 10.2 in cost, cost.half_width
    (True, 0.5)
    """

    mean: float
    stderr: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """The distance from the mean to the farther end of the interval."""
        return max(self.high - self.mean, self.mean - self.low)

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        mean, low, high = rounded(self)
        return f"{mean} [{low}, {high}]"


def rounded(estimate: Estimate) -> tuple[str, str, str]:
    """Mean, low and high as text, to two digits of the half-width. The ends round outwards.

    >>> rounded(Estimate(183.6712, 0.18, 183.3184, 184.0240))
    ('183.67', '183.31', '184.03')
    """
    if estimate.half_width <= 1e-8 * abs(estimate.mean):
        return (f"{estimate.mean:.8g}",) * 3
    place = math.floor(math.log10(estimate.half_width)) - 1
    unit = 10.0**place
    ends = (
        round(estimate.mean / unit),
        math.floor(estimate.low / unit + 1e-6),
        math.ceil(estimate.high / unit - 1e-6),
    )
    mean, low, high = (
        f"{end * unit:.{max(-place, 0)}f}" if -12 < place < 12 else f"{end * unit:.10g}"
        for end in ends
    )
    return mean, low, high
