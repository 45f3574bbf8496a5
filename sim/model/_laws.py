"""Whatever a user may give for a distribution, turned into one."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Number
from typing import Annotated, Any, Protocol

from pydantic import PlainValidator

from sim.model._atomic import Constant, Discrete, Geometric, NegativeBinomial, Poisson
from sim.model._continuous import Exponential, Gamma, Lognormal, Normal, Uniform, Weibull
from sim.model._description import NonNegative, checked, from_table, keyed, word
from sim.model._distribution import Distribution
from sim.model._errors import ModelError
from sim.model._scipy_law import from_scipy, from_scipy_table, is_scipy

_KINDS = (
    *(Exponential, Gamma, Lognormal, Normal, Weibull, Uniform),
    *(Poisson, NegativeBinomial, Geometric, Discrete, Constant),
)


class _HasSupport(Protocol):
    @property
    def support(self) -> Any: ...


DistributionLike = float | Distribution | Mapping[str, Any] | _HasSupport


def as_distribution(law: object) -> Distribution:
    """A distribution from a number, a scenario's table or a scipy.stats law."""
    if isinstance(law, Distribution):
        if not (law.kind or 0 <= law.mean < math.inf):
            raise ModelError(f"should have a finite mean, but {type(law).__name__} has {law.mean}")
        return law
    if isinstance(law, Number | str):
        return Constant(checked("", law, NonNegative))
    if isinstance(law, Mapping):
        if word(keyed(law).get("kind")) == "scipy":
            return from_scipy_table(law)
        return from_table(law, _KINDS)
    if is_scipy(law):
        return from_scipy(law)
    raise ModelError(f"should be a number or a distribution, not {reprlib.repr(law)}")


AnyDistribution = Annotated[Distribution, PlainValidator(as_distribution)]
