"""How narrow a run's intervals should be, and how far a run is from that."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from sim.model import ModelError, Network, Positive, System, checked, metric_names, suggestion
from sim.runs._options import main_metric
from sim.stats._estimate import Estimate

DEFAULT = 0.002
_Share = Annotated[float, Field(ge=1e-8, allow_inf_nan=False)]  # finer than that is rounding
_FARTHEST = 1e8  # the growth that stands for a goal which is out of sight

Wanted = float | Mapping[str, float] | None


def growth(estimate: Estimate, half_width: float) -> float:
    """The factor by which a run must grow for the interval to shrink to ``half_width``.

    Its symmetric part shrinks with the root of the run's length. What a rare event's bound adds on
    one side shrinks with the length itself.
    """
    if not half_width:
        return _FARTHEST if estimate.half_width else 0.0
    near = min(estimate.mean - estimate.low, estimate.high - estimate.mean) / half_width
    bound = estimate.half_width / half_width - near
    return min((near + math.sqrt(near * near + 4 * bound)) / 2, math.sqrt(_FARTHEST)) ** 2


def _by_metric(
    field: str, given: object, system: System | Network, kind: object
) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {main_metric(system): checked(field, given, kind)}
    names = system.metrics if isinstance(system, Network) else metric_names(system)
    for metric in given:
        if metric not in names:
            raise ModelError(f"unknown metric; {suggestion(metric, names)}", f"{field}.{metric}")
    return {metric: checked(f"{field}.{metric}", each, kind) for metric, each in given.items()}


def check_precision(precision: object, system: System | Network) -> dict[str, float]:
    """The half-width wanted for each metric, as a share of its mean."""
    return _by_metric("precision", precision, system, _Share)


class Precision:
    """The half-widths at which a run may stop.

    Parameters
    ----------
    system : System or Network
    precision, absolute_precision : float or mapping, optional
        As for `sim.simulate`. Where a metric has both, the wider suffices.
    """

    def __init__(
        self,
        system: System | Network,
        precision: Wanted = None,
        absolute_precision: Wanted = None,
    ) -> None:
        self.given = precision is not None or absolute_precision is not None
        self.shares = check_precision(precision if self.given else DEFAULT, system)
        self.widths = _by_metric("absolute_precision", absolute_precision, system, Positive)

    def _growths(self, estimates: Mapping[str, Estimate]) -> dict[str, float]:
        found = {}
        for metric in (self.shares | self.widths).keys() & estimates.keys():
            each, share = estimates[metric], self.shares.get(metric, 0.0)
            width = self.widths.get(metric, 0.0)
            factor = growth(each, max(share * abs(each.mean), width))
            if factor > 1:
                # A rough mean may be far too small, so aim no further than the largest would need.
                largest = max(share * max(abs(each.low), abs(each.high)), width)
                factor = max(growth(each, largest), 1 + 1e-9)
            found[metric] = factor
        return found

    def growth(self, estimates: Mapping[str, Estimate]) -> float:
        """The factor by which the run must grow: at most 1 once every metric is precise."""
        return max(self._growths(estimates).values(), default=0.0)

    def near_zero(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """The metrics that miss a share of their mean, and cannot be told from zero."""
        missed = (metric for metric, factor in self._growths(estimates).items() if factor > 1)
        return sorted(m for m in missed if m not in self.widths and 0 in estimates[m])

    def advice(self, estimates: Mapping[str, Estimate]) -> Iterator[str]:
        """A warning for each metric that misses its precision."""
        near_zero = self.near_zero(estimates)
        for metric, factor in sorted(self._growths(estimates).items()):
            each = estimates[metric]
            other = f'absolute_precision={{"{metric}": {each.half_width:.2g}}}'
            if metric in near_zero:
                yield (
                    f"{metric} is too near zero, at {each}, for a precision that is a share of its "
                    f"mean. Ask for a half-width in its own units, such as {other}."
                )
            elif factor > 1 and metric not in self.widths:
                yield (
                    f"{metric} needs a run about {factor:.2g} times as long. If it is small beside "
                    f"what matters, ask for a half-width in its own units, such as {other}."
                )
