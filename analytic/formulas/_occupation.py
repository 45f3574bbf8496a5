"""How long constant demand plus exponential Poisson jumps lingers at each depth of a cycle.

With a constant rate D, jumps of mean m at the rate λ and Ω = D + λm, the mean time for demand to
reach x is W(x)/Ω, where

    W(x) = x + C (1 - exp(-x/r)),    C = m · λm/Ω,    r = m · D/Ω.

The papers' R (M in 2012) is 1/r, and their λ/(μDR) is C. Both C and r lie in [0, m], so nothing
here grows as D tends to 0: the exponential bump narrows into the atom of pure jump demand.
"""

import math
from dataclasses import dataclass

from scipy.special import gammainc

from analytic.formulas._arguments import in_range, not_negative, positive
from sim.model import ModelError


@dataclass(frozen=True)
class Occupation:
    """The measure dW of the depth below the order-up-to level, and integrals against it."""

    demand_rate: float  # Ω
    bump: float  # C
    width: float  # r

    @classmethod
    def of(cls, constant_rate: float, jump_rate: float, mean_size: float) -> "Occupation":
        steady = not_negative("constant_rate", constant_rate)
        size = positive("mean_size", mean_size)
        lumpy = not_negative("jump_rate", jump_rate) * size
        total = in_range(steady + lumpy)
        if total == 0:
            raise ModelError("constant_rate, jump_rate: at least one must be above 0")
        return cls(total, size * (lumpy / total), size * (steady / total))

    def within(self, depth: float) -> float:
        """The share of the bump in [0, depth]."""
        return -math.expm1(-depth / self.width) if self.width else 1.0

    def beyond(self, depth: float) -> float:
        return math.exp(-depth / self.width) if self.width else 0.0

    def mass(self, depth: float) -> float:
        """W(depth)."""
        return depth + self.bump * self.within(depth)

    def stocked(self, low: float, top: float) -> float:
        """The mass of the levels above zero, in a cycle from ``top`` down to ``low``."""
        return self.mass(top - max(low, 0.0)) if top > 0 else 0.0

    def held(self, low: float, top: float) -> float:
        """The integral of the stock on hand."""
        if top <= 0:
            return 0.0
        floor = max(low, 0.0)
        length = top - floor
        in_bump = top * self.within(length) - self._moment(length)
        return length * (top + floor) / 2 + self.bump * in_bump

    def owed(self, low: float, top: float) -> float:
        """The integral of the backlog."""
        if low >= 0:
            return 0.0
        ceiling = min(top, 0.0)
        length = ceiling - low
        # The exponential has no memory, so what is left of the bump starts afresh at level zero.
        left = self.beyond(top) if top > 0 else 1.0
        in_bump = self._moment(length) - ceiling * self.within(length)
        return -length * (low + ceiling) / 2 + self.bump * left * in_bump

    def _moment(self, depth: float) -> float:
        # r (1 - (1 + z) exp(-z)) at z = depth/r, which would cancel if written out.
        return self.width * float(gammainc(2, depth / self.width)) if self.width else 0.0
