"""Greatest common divisors of numbers that are exact only to rounding."""

import math
from collections.abc import Iterable
from fractions import Fraction

ROUNDING = 1e-12
_FINEST = 10**9  # steps in the largest value


def common_step(values: Iterable[float]) -> float | None:
    """The largest step of which all values are whole multiples, or None.

    >>> common_step([0.3, -0.5, 0.0])
    0.1
    >>> common_step([1, math.pi]) is None
    True
    """
    sizes = sorted({abs(float(value)) for value in values if value})
    if not sizes:
        return None
    if sizes[-1] < 2**53 and all(size.is_integer() for size in sizes):
        return float(math.gcd(*map(int, sizes)))
    parts = 1
    for size in sizes[1:]:
        ratio = size / sizes[0] * parts
        if abs(ratio - round(ratio)) > 1e-14 * ratio:
            near = Fraction(ratio).limit_denominator(10**5)
            if abs(ratio - near) > 1e-14 * ratio:
                return None
            parts *= near.denominator
        if size / sizes[0] * parts > _FINEST:
            return None
    step = sizes[0] / parts
    decimal = float(f"{step:.10g}")
    return decimal if abs(decimal - step) <= 1e-15 * step else step
