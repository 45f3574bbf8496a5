"""What `optimize` returns."""

import math
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from typing import Any

from analytic.exact._metrics import Evaluation
from sim.model import ModelError, Network, StandardPolicy, System


@dataclass(frozen=True)
class Optimum:
    """The best policy, and its exact figures.

    Attributes
    ----------
    policy : Policy
        None for a network, whose policies are in its nodes.
    metrics : Evaluation
    system : System or Network
        The one that was given, with the best policy in it.
    notes : tuple of str
        Any limit on the sense in which it is the best.

    Examples
    --------
    >>> import analytic, sim
    >>> system = sim.System(sim.ConstantDemand(500), costs=sim.Costs(50, holding=5, backorder=4))
    >>> round(analytic.optimize(system).system.policy.span, 6)
    150.0
    """

    policy: Any
    metrics: Evaluation
    system: System | Network | None = None
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<p><b>{escape(self._finding())}</b></p>{self.metrics._repr_html_()}{notes}"

    def _finding(self) -> str:
        if isinstance(self.system, Network):
            policies = (f"{name}: {node.policy}" for name, node in self.system.nodes.items())
            return f"Policies: {'; '.join(policies)}."
        if not isinstance(self.policy, StandardPolicy):
            return f"Policy: {self.policy}."
        fields = (item for item in self.policy.to_dict().items() if item[0] != "kind")
        scale = self.policy.span or abs(self.policy.top) or 1.0
        levels = (f"{k} = {_shown(v, v if k == 'review_period' else scale)}" for k, v in fields)
        return f"Policy: {self.policy.kind} with {', '.join(levels)}."

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON. A system that holds Python code is left out."""
        record = self.metrics.to_dict() | {"policy": self.policy and self.policy.to_dict()}
        if self.system is not None:
            with suppress(ModelError):
                record["system"] = self.system.to_dict()
        return record | {"notes": list(self.notes)}


def _shown(value: float, scale: float) -> str:
    """A level to five digits of `scale`, which is what a scan resolves. A round one stays whole."""
    if float(f"{value:.9g}") != value:
        value = round(value, max(4 - math.floor(math.log10(scale)), 0)) + 0.0
    return f"{value:.15g}"
