"""Any scipy.stats distribution on [0, inf), behind the project's own interface."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.model._atomic import Discrete
from sim.model._description import Floats, keyed, word
from sim.model._distribution import Distribution, floats
from sim.model._errors import ModelError
from sim.model._numerics import Interpolant

_MOST_ATOMS = 2_000_000
_FEW = 16  # points, which are not worth a table
_NEGLIGIBLE = 1e-30  # a chance that no figure can show


def is_scipy(law: object) -> bool:
    return any(each.__module__.startswith("scipy.stats") for each in type(law).__mro__)


def from_scipy(law: Any) -> Distribution:
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):  # rv_discrete(values=...), whose values need not be whole
        return Discrete(family.xk + (law.support()[0] - family.xk[0]), family.pk)
    return Scipy(law)


def from_scipy_table(table: object) -> Distribution:
    from scipy import stats

    fields = keyed(table)
    name = word(fields.pop("name", ""))
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ModelError(f"should name a scipy.stats distribution, not '{name}'", "name")
    spelt = {word(key): key for key in (family.shapes or "").split(", ")}
    try:
        law = family(**{spelt.get(k, k): float(v) for k, v in fields.items() if k != "kind"})
    except (TypeError, ValueError):
        wanted = ", ".join(filter(None, [family.shapes, "loc"]))
        scale = ", scale" if isinstance(family, stats.rv_continuous) else ""
        raise ModelError(f"scipy.stats.{name} takes the numbers {wanted}{scale}") from None
    return Scipy(law)


@dataclass(frozen=True, eq=False, repr=False)
class Scipy(Distribution):
    """Wraps a scipy.stats law, which can also be passed as it is.

    Parameters
    ----------
    law : scipy.stats distribution
        With its parameters given, on [0, inf), and with a finite mean.

    Examples
    --------
    >>> from scipy import stats
    >>> Scipy(stats.beta(3, 1)).mean
    0.75
    """

    kind = "scipy"
    law: Any

    def _check(self) -> None:
        try:
            low, mean = float(self.law.support()[0]), self.mean
        except (TypeError, ValueError, AttributeError):
            raise ModelError("should be one scipy.stats law with its parameters given") from None
        if math.isnan(low):
            raise ModelError("the parameters of this scipy.stats law are not valid")
        if low < -1e-12 * (abs(mean) if math.isfinite(mean) else 0.0):
            raise ModelError(f"should lie on [0, inf), but this law starts at {low:g}")
        if not low <= mean < math.inf:
            raise ModelError("should have a finite mean")

    @property
    def _classic(self) -> bool:
        """Whether this is a law with rvs and ppf, as against sample and icdf."""
        return hasattr(self.law, "rvs")

    @cached_property
    def _named(self) -> dict[str, Any] | None:
        from scipy import stats

        family: Any = getattr(self.law, "dist", None)
        known: Any = getattr(stats, str(getattr(family, "name", "")), None)
        if known is None or type(known).__mro__ != type(family).__mro__:
            return None
        names = [*filter(None, (family.shapes or "").split(", ")), "loc", "scale"]
        given = dict(zip(names, self.law.args, strict=False)) | self.law.kwds
        if any(np.ndim(value) for value in given.values()):
            return None
        return {"name": family.name} | {key: float(given[key]) for key in names if key in given}

    def to_dict(self) -> dict[str, Any]:
        if self._named is None:
            raise ModelError("only a named scipy.stats law, such as pareto(3), can be stored")
        return {"kind": self.kind} | self._named

    def __repr__(self) -> str:
        return f"Scipy({self._named or self.law!r})"

    def __hash__(self) -> int:
        return hash(repr(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scipy) and (self._named or self.law) == (other._named or other.law)

    @cached_property
    def mean(self) -> float:
        """The expected value."""
        return float(self.law.mean())

    @cached_property
    def variance(self) -> float:
        with warnings.catch_warnings(action="ignore"):
            variance = float(self.law.var() if self._classic else self.law.variance())
        return variance if variance >= 0 else math.inf

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return max(float(low), 0.0), float(high)

    @cached_property
    def _whole(self) -> bool:
        kinds = type(getattr(self.law, "dist", self.law)).__mro__
        return any(each.__name__ in ("rv_discrete", "DiscreteDistribution") for each in kinds)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats] | None:
        if not self._whole:
            return None
        first, count = float(self.quantile(1e-18)), 64
        while count < _MOST_ATOMS and self.sf(first + count - 1) > 1e-15:
            count *= 2
        values = first + np.arange(count, dtype=np.float64)
        masses = floats(self.law.pmf(values))
        return values[masses > 0], masses[masses > 0]

    @cached_property
    def step(self) -> float | None:
        return 1.0 if self._whole and self.support[0].is_integer() else super().step

    def moment(self, order: int) -> float:
        if order <= 2:
            return (1.0, self.mean, self.variance + self.mean**2)[order]
        with warnings.catch_warnings(record=True, action="always") as complaints:
            moment = float(self.law.moment(order)) if self.variance < math.inf else math.inf
        diverges = any("diverg" in str(each.message) for each in complaints)
        return moment if moment >= self.mean**order * (1 - 1e-9) and not diverges else math.inf

    def cdf(self, x: ArrayLike) -> Floats:
        many = not (self._classic or self._whole) and np.size(x) > _FEW
        return super().cdf(x) if many else floats(self.law.cdf(x))

    def sf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        if self._classic:
            return floats(self.law.sf(x))
        if self._whole or x.size <= _FEW:
            return floats(self.law.ccdf(x))
        table = self._table
        above = np.clip(table(np.clip(x, table.low, table.high)), 0.0, 1.0)
        beyond = x > table.high
        above[beyond] = 0.0
        beyond[beyond] = x[beyond] * self.pdf(x[beyond]) > _NEGLIGIBLE
        above[beyond] = self.law.ccdf(x[beyond])
        return above

    @cached_property
    def _table(self) -> Interpolant:
        """SciPy's newer laws may integrate afresh at each point, as a truncated one does."""
        low, high = self.support
        with warnings.catch_warnings(action="ignore"):
            ends = [high, *self.law.iccdf(floats([_NEGLIGIBLE, 1e-15, 1e-9]))]
        end = next(float(each) for each in ends if math.isfinite(each))
        doublings = (self.mean - low) * 2.0 ** np.arange(-60, 200)
        edges = np.unique(np.minimum(low + np.append(0.0, doublings), end))
        return Interpolant(self.law.ccdf, edges)

    def pdf(self, x: ArrayLike) -> Floats:
        return super().pdf(x) if self._whole else floats(self.law.pdf(x))

    def quantile(self, probability: ArrayLike) -> Floats:
        inverse = self.law.ppf if self._classic else self.law.icdf
        return floats(np.maximum(inverse(probability), self.support[0]))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if not self._classic:
            draws = self.law.sample(count, rng=rng)
        elif self._whole and not self.support[0].is_integer():  # rvs would drop the fraction
            draws = self.quantile(rng.random(count))
        else:
            draws = self.law.rvs(size=count, random_state=rng)
        return floats(np.maximum(draws, 0.0))

    def _upper_moment(self, x: Floats, order: int) -> Floats:
        if self.atoms is not None:  # from the whole moment, as a heavy tail is listed in part
            values, masses = self.atoms
            below = np.append(0.0, np.cumsum(masses * values**order))
            return floats(self.moment(order) - below[np.searchsorted(values, x, side="right")])
        return super()._upper_moment(x, order)
