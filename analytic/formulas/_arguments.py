"""Checks of the plain numbers that the formulas take.

Unlike the fields of a `System`, these may be of any size, so that limits can be studied.
"""

import math
from numbers import Real

import numpy as np

from sim.model import Distribution, Floats, ModelError, as_distribution, within


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ModelError(f"should be a finite number, not {value!r}", name)
    return float(value)


def not_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise ModelError(f"should be 0 or more, not {number:g}", name)
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ModelError(f"should be above 0, not {number:g}", name)
    return number


def distribution(name: str, value: object) -> Distribution:
    with within(name):
        return as_distribution(value)


def span_between(reorder_point: float, order_up_to: float) -> float:
    """Return S - s for two levels that are in order."""
    low, high = finite("reorder_point", reorder_point), finite("order_up_to", order_up_to)
    if low > high:
        raise ModelError(f"{low:g} is above order_up_to, {high:g}", "reorder_point")
    return high - low


def stock_levels(level: object) -> Floats:
    """A number or an array of them, which may be infinite."""
    try:
        levels = np.asarray(level, dtype=float)
    except (TypeError, ValueError):
        raise ModelError("should be a number or an array of numbers", "level") from None
    if np.isnan(levels).any():
        raise ModelError("should be a number, not nan", "level")
    return levels


def in_range(value: float) -> float:
    """Pass on a result, unless arguments that were each finite overflowed together."""
    if not math.isfinite(value):
        raise ModelError("the arguments are too large or too small to compute with: change units")
    return value
