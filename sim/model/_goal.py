"""What `optimize` and `search` are asked for: the objective, the targets, and what may move."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real

from sim.model._description import listed
from sim.model._errors import ModelError, suggestion
from sim.model._system import System
from sim.policies._interface import Parameter

SERVICE_LEVELS = ("fill_rate", "ready_rate", "cycle_service")
_HIGHEST_TARGET = 1 - 1e-9  # closer to 1, a share cannot be told from it
_SLACK = 1e-9  # of a step: so far outside a range is rounding

Over = str | Iterable[str] | Mapping[str, tuple[float | None, float | None] | None]


def objective_metric(system: System) -> str:
    """Profit where anything is earned, stock on hand where nothing costs, and otherwise cost."""
    if system.costs.price or system.costs.salvage:
        return "profit"
    return "cost" if system.has_costs else "on_hand"


def service_targets(**given: object) -> dict[str, float]:
    """The targets that were given, checked.

    >>> service_targets(fill_rate=0.95, cycle_service=None)
    {'fill_rate': 0.95}
    """
    targets = {}
    for name, share in given.items():
        if share is None:
            continue
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 < float(share) < 1:
            raise ModelError(f"should be above 0 and below 1, such as 0.95, not {share!r}", name)
        if float(share) > _HIGHEST_TARGET:
            raise ModelError("is too close to 1 to be told from it; at most 0.999999999", name)
        targets[name] = float(share)
    return targets


def free_parameters(over: Over | None, known: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Those of the ``known`` parameters that ``over`` lets move, each inside its range.

    ``over`` is None for all, a name, several names, or a mapping from names to (low, high), where
    None leaves an end open. The ends are moved inwards onto the parameter's steps.

    >>> known = {"reorder_point": Parameter(5, step=1), "quantity": Parameter(20, step=1, low=0)}
    >>> free_parameters({"quantity": (2.5, 12)}, known)
    {'quantity': Parameter(value=12.0, step=1, low=3.0, high=12.0)}
    """
    if over is None:
        return dict(known)
    if not isinstance(over, Iterable):
        problem = "should be names of parameters, or a mapping from names to (low, high)"
        raise ModelError(f"{problem}, not {reprlib.repr(over)}", "over")
    names = [over] if isinstance(over, str) else list(over)
    if not known:
        raise ModelError("has nothing to move, as the policy has no parameters", "over")
    if not names:
        raise ModelError(f"is empty; name one or more of {', '.join(known)}", "over")
    free = {}
    for given in names:
        name = str(given).strip()
        name = name if name in known else name.removeprefix("policy.")
        if name not in known:
            raise ModelError(f"'{given}' is no parameter; {suggestion(name, known)}", "over")
        ends = over[given] if isinstance(over, Mapping) else None
        free[name] = known[name] if ends is None else _narrowed(known[name], ends, f"over.{name}")
    return free


def _narrowed(parameter: Parameter, ends: object, field: str) -> Parameter:
    pair = (
        listed(ends) if isinstance(ends, Iterable) and not isinstance(ends, str | Mapping) else []
    )
    numbers = [end for end in pair if end is not None]
    if len(pair) != 2 or any(
        isinstance(end, bool) or not isinstance(end, Real) or math.isnan(end) for end in numbers
    ):
        raise ModelError(f"should be a pair (low, high), not {reprlib.repr(ends)}", field)
    low = -math.inf if pair[0] is None else float(pair[0])
    high = math.inf if pair[1] is None else float(pair[1])
    if low > high:
        raise ModelError(f"has its low end, {low:g}, above its high end, {high:g}", field)
    low, high, step = max(low, parameter.low), min(high, parameter.high), parameter.step
    if low > high or low == math.inf or high == -math.inf:
        allowed = f"from {parameter.low:g} to {parameter.high:g}"
        raise ModelError(f"lies outside the values that it may take, {allowed}", field)
    if step and low < high:  # a single value is taken as it is
        if math.isfinite(low):
            low = float(f"{math.ceil(low / step - _SLACK) * step:.14g}")
        if math.isfinite(high):
            high = float(f"{math.floor(high / step + _SLACK) * step:.14g}")
        if low > high:
            raise ModelError(f"holds no multiple of {step:g}, the step in which it moves", field)
    return Parameter(float(min(max(parameter.value, low), high)), step, low, high)
