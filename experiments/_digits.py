"""Figures as text, with no more digits than are known."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sim import Estimate

_MOST_SPELT = 8  # entries of a list among a policy's parameters


def figure(value: float | None, digits: int = 4) -> str:
    """A number to about ``digits`` significant digits, and nothing for one that is missing.

    >>> [figure(x) for x in (183.686, 123456.7, 0.5, 2.5e-9, float("nan"))]
    ['183.7', '123457', '0.5', '2.5e-09', '']
    """
    if value is None or math.isnan(value):
        return ""
    text = f"{value:z.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e12 else text


def fixed(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:z.{decimals}f}"


def service(value: float) -> str:
    """A service level to three decimals, or more where those would round it to perfect.

    >>> service(0.95), service(0.99991), service(1.0)
    ('0.950', '0.99991', '1.000')
    """
    return fixed(value, 5 if 0.999 < value < 1 - 1e-9 else 3)


def exact(value: float, error: float, most: int = 8) -> str:
    from analytic.exact import known_digits

    return known_digits(value, error, most)


def ends(estimate: "Estimate") -> tuple[str, str, str]:
    """Mean, low and high."""
    from sim.runs import rounded

    return rounded(estimate)


def interval(estimate: "Estimate | None") -> str:
    if estimate is None:
        return "not seen"
    _, low, high = ends(estimate)
    return low if low == high else f"{low} to {high}"


def plus_minus(estimate: "Estimate") -> str:
    """The mean, and the distance to the farther end of its interval.

    >>> from sim import Estimate
    >>> plus_minus(Estimate(183.6712, 0.18, 183.3184, 184.0240))
    '183.67 ±0.36'
    """
    mean, low, high = ends(estimate)
    if low == high:
        return mean
    reach = max(float(high) - float(mean), float(mean) - float(low))
    decimals = len(mean.partition(".")[2])
    return f"{mean} ±{figure(reach, 3) if 'e' in mean else fixed(reach, decimals)}"


def share(value: float) -> str:
    return f"{value * 100:.10g}%"


def percent(estimate: "Estimate", whole: float = 1.0) -> str:
    """An estimate as a percentage of ``whole``, with its half-width if it was simulated.

    >>> from sim import Estimate
    >>> percent(Estimate(2.1, 0.1, 1.9, 2.3), 40)
    '5.25 ±0.50%'
    """
    reach = 100 * estimate.half_width / whole
    noise = f" ±{max(reach, 0.01):.2f}" if estimate.stderr > 1e-9 * whole else ""
    return f"{100 * estimate.mean / whole:z.2f}{noise}%"


def level(value: float) -> str:
    return figure(value, 6)


def policy_text(policy: Any, digits: int = 12) -> str:
    """A policy as the command line takes it, or a network's policies by node.

    >>> from sim import BaseStock, MinMax
    >>> policy_text(MinMax(-37, 106)), policy_text({"north": BaseStock(9, review_period=7)})
    ('min_max(-37, 106)', 'north: base_stock(9, review_period=7)')
    """
    if isinstance(policy, Mapping):  # by node, or the stored table of a policy that is unknown here
        return "; ".join(f"{key}: {_value_text(each, digits)}" for key, each in policy.items())
    if not getattr(policy, "kind", None):
        return type(policy).__name__
    fields = [
        _value_text(value, digits)
        if field.default is dataclasses.MISSING
        else f"{field.name}={_value_text(value, 12 if field.name == 'review_period' else digits)}"
        for field in dataclasses.fields(policy)
        if (value := getattr(policy, field.name)) is not None
    ]
    return f"{policy.kind}({', '.join(fields)})"


def _value_text(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return figure(value, digits)
    if isinstance(value, tuple | list | np.ndarray):
        if len(value) > _MOST_SPELT:
            return f"<{len(value):,} entries>"
        return f"[{', '.join(_value_text(each, digits) for each in value)}]"
    return str(value) if isinstance(value, str | int | np.number) else policy_text(value, digits)
