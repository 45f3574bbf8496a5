"""A number, or an array of them, that carries a bound on its numerical error."""

from dataclasses import dataclass
from typing import Any

WORST_ERROR = 1e-3  # as a share: beyond this, a figure is not called exact
_ROUNDING = 2e-16  # of one operation, as a share of its result


@dataclass(frozen=True, slots=True)
class Bounded:
    value: Any
    error: Any = 0.0

    def __add__(self, other: "Bounded") -> "Bounded":
        return weighted((1, self), (1, other))

    def __sub__(self, other: "Bounded") -> "Bounded":
        return weighted((1, self), (-1, other))

    def __mul__(self, factor: float) -> "Bounded":
        value = self.value * factor
        return Bounded(value, self.error * abs(factor) + _ROUNDING * abs(value))

    def __truediv__(self, other: "Bounded") -> "Bounded":
        """The divisor must be above its own error."""
        value = self.value / other.value
        error = (self.error + abs(value) * other.error) / (other.value - other.error)
        return Bounded(value, error + _ROUNDING * abs(value))


Figures = dict[str, Bounded]


def weighted(*terms: tuple[float, Bounded]) -> Bounded:
    """A linear combination."""
    value, error = 0.0, 0.0
    for weight, figure in terms:
        part = weight * figure.value
        value = value + part
        error = error + abs(weight) * figure.error + _ROUNDING * (abs(part) + abs(value))
    return Bounded(value, error)
