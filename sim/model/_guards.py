"""Checks on what a user's own distribution returns. The kernels trust every draw that they get."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sim.model._description import Floats
from sim.model._errors import ModelError

_BELOW_ZERO = {"cdf": 0.0, "sf": 1.0, "pdf": 0.0}


def guard_methods(kind: type) -> None:
    """Wrap those public methods that a subclass of `Distribution` has written."""
    own = vars(kind)
    for name in own.keys() & {*_BELOW_ZERO, "quantile"}:
        setattr(kind, name, _over_arrays(name, own[name]))
    if "sample" in own:
        kind.sample = _drawing(own["sample"])  # type: ignore[attr-defined]
    if own.get("atoms") is not None:
        kind.atoms = property(_listing(own["atoms"]))  # type: ignore[attr-defined]


def _bound(member: Any, law: object) -> Any:
    return member.__get__(law, type(law)) if hasattr(member, "__get__") else member


def _checked(law: object, name: str, given: Any) -> Floats:
    values = np.asarray(given, dtype=np.float64)
    if not np.all(values >= 0):
        least = values.min()
        advice = "a law should lie on [0, inf); cut it off at 0" if least < 0 else "should not"
        raise ModelError(f"{type(law).__name__}.{name} gave {least:g}, and {advice}")
    return values


def _applied(function: Callable[[Any], Any], x: Floats) -> Any:
    try:
        return function(x)
    except (TypeError, ValueError):  # written for one number; any other fault comes again
        return np.vectorize(function, otypes=[float])(x)


def _over_arrays(name: str, member: Any) -> Callable[[object, Any], Floats]:
    def method(self: object, x: Any) -> Floats:
        function, x = _bound(member, self), np.asarray(x, dtype=np.float64)
        if name == "quantile":
            return _checked(self, name, _applied(function, x))
        # A formula is often written for the law's support alone.
        with np.errstate(divide="ignore", over="ignore"):
            values = _applied(function, np.maximum(x, 0.0))
        values = np.clip(values, 0.0, np.inf if name == "pdf" else 1.0)
        return _checked(self, name, np.where(x < 0, _BELOW_ZERO[name], values))

    return method


def _drawing(member: Any) -> Callable[[object, np.random.Generator, int], Floats]:
    def sample(self: object, rng: np.random.Generator, count: int) -> Floats:
        draws = _checked(self, "sample", _bound(member, self)(rng, count))
        if draws.shape != (count,) or not np.isfinite(draws).all():
            raise ModelError(f"{type(self).__name__}.sample should give {count} finite numbers")
        return np.ascontiguousarray(draws)

    return sample


def _listing(member: Any) -> Callable[[object], tuple[Floats, Floats] | None]:
    def atoms(self: object) -> tuple[Floats, Floats] | None:
        if "_listed" not in vars(self):
            vars(self)["_listed"] = (given := _bound(member, self)) and _in_order(self, *given)
        listed: tuple[Floats, Floats] | None = vars(self)["_listed"]
        return listed

    return atoms


def _in_order(law: object, values: Any, chances: Any) -> tuple[Floats, Floats]:
    values, chances = (_checked(law, "atoms", each) for each in (values, chances))
    if values.shape != chances.shape or abs(chances.sum() - 1) > 1e-5:
        problem = "should be values, and as many probabilities that add up to 1"
        raise ModelError(f"{type(law).__name__}.atoms {problem}")
    distinct, index = np.unique(values[chances > 0], return_inverse=True)
    return distinct, np.bincount(index, chances[chances > 0]) / chances.sum()
