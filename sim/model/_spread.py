"""Laws that are given by their mean, and by either their cv or their sd."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from sim.model._description import Positive
from sim.model._distribution import Distribution
from sim.model._errors import ModelError

_LEAST_CV, _MOST_CV = 1e-6, 1e3  # beyond these, a shape parameter loses its digits


class _Derived(float):
    """Whichever of cv and sd was not given. A copy with another mean works it out afresh."""


@dataclass(frozen=True, repr=False)
class _TwoMoments(Distribution):
    mean: Positive

    if TYPE_CHECKING:  # fields of the subclasses, which differ in their order

        @property
        def cv(self) -> float: ...

        @property
        def sd(self) -> float: ...

    def __post_init__(self) -> None:
        for name, other in (("sd", "cv"), ("cv", "sd")):
            if isinstance(getattr(self, name), _Derived) and getattr(self, other) is not None:
                object.__setattr__(self, name, None)
        super().__post_init__()

    def _check(self) -> None:
        if self.cv and self.sd:
            raise ModelError("cannot stand beside cv; give one of the two", "sd")
        if self.cv:
            object.__setattr__(self, "sd", _Derived(self.cv * self.mean))
        elif self.sd:
            object.__setattr__(self, "cv", _Derived(self.sd / self.mean))
        else:
            raise ModelError("is missing; give cv or sd", dataclasses.fields(self)[1].name)
        self._check_spread()

    def _check_spread(self) -> None:
        if not _LEAST_CV <= self.cv <= _MOST_CV:
            unit = "" if self._given == "cv" else " times the mean"
            advice = "; for a constant give a plain number" if self.cv < _LEAST_CV else ""
            problem = f"should be between 1e-06 and 1000{unit}, not {self.cv:g}{advice}"
            raise ModelError(problem, self._given)

    @property
    def _given(self) -> str:
        return "sd" if isinstance(self.cv, _Derived) else "cv"

    @property
    def variance(self) -> float:
        return self.sd**2

    def replace(self, **fields: Any) -> Self:
        """A checked copy. A new mean keeps whichever of cv and sd was given."""
        unset = {"cv": None, "sd": None} if fields.keys() & {"cv", "sd"} else {}
        return super().replace(**unset | fields)

    def to_dict(self) -> dict[str, Any]:
        """The table that stands for this in a scenario file."""
        table = super().to_dict()
        return {key: value for key, value in table.items() if not isinstance(value, _Derived)}

    def __repr__(self) -> str:
        spread = f"{self._given}={getattr(self, self._given)!r}"
        return f"{type(self).__name__}(mean={self.mean!r}, {spread})"


@dataclass(frozen=True, repr=False)
class ByCv(_TwoMoments):
    """The second argument is the cv."""

    if TYPE_CHECKING:
        cv: float = 0.0
        sd: float = 0.0
    else:
        cv: Positive | None = None
        sd: Positive | None = None


@dataclass(frozen=True, repr=False)
class BySd(_TwoMoments):
    """The second argument is the sd."""

    if TYPE_CHECKING:
        sd: float = 0.0
        cv: float = 0.0
    else:
        sd: Positive | None = None
        cv: Positive | None = None
