"""What `solve` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from analytic._bounded import Bounded
from analytic._results import Evaluation, evaluation_of
from sim.model import Floats, as_policy
from sim.policies.table import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best policy of any form, and how good it is.

    Attributes
    ----------
    policy : sim.Table
        An order for each state. It can be simulated, priced and saved as any policy can.
    metrics : Evaluation
        Its exact figures: over the horizon if there is one, and otherwise in the long run.
    bounds : tuple of float
        A low and a high bound on the best ``objective`` of any policy: per unit time, or with a
        discount the expected total from the initial stock. ``policy`` lies within them.
    states : int
        How many states were solved for.
    objective : {"cost", "profit"}
        Profit is maximised where there is a price or a salvage value.
    horizon, discount : float or None
        As they were given.
    iterations : int
        The passes that were made over the states.
    shares : numpy.ndarray
        For each row of ``policy``, the share of reviews that find that state.
    """

    policy: Table
    metrics: Evaluation
    bounds: tuple[float, float]
    states: int
    objective: str
    horizon: float | None
    discount: float | None
    iterations: int
    shares: Floats

    @property
    def _finding(self) -> str:
        best = "Least" if self.objective == "cost" else "Greatest"
        what = (
            f"discounted {self.objective}" if self.discount else f"{self.objective} per unit time"
        )
        span = f" over a horizon of {self.horizon:g}" if self.horizon else ""
        low, high = self.bounds
        return f"{best} {what}{span}: between {low:.9g} and {high:.9g}."

    def __repr__(self) -> str:
        return f"{self._finding}\n{self.policy!r}\n{self.metrics!r}"

    def _repr_html_(self) -> str:
        finding = f"<b>{self._finding}</b> Policy: {escape(repr(self.policy))}."
        return f"<p>{finding}</p>{self.metrics._repr_html_()}"

    def to_frame(self) -> "pd.DataFrame":
        """A row a state: its columns, its orders, and the ``share`` of reviews that find it."""
        return self.policy.to_frame().assign(share=self.shares)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""
        names = ("states", "objective", "horizon", "discount", "iterations")
        return self.metrics.to_dict() | {
            "bounds": list(self.bounds),
            **{name: getattr(self, name) for name in names},
            "policy": self.policy.to_dict(),
            "shares": self.shares.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The solution that `to_dict` wrote."""
        figures = {name: Bounded(f["value"], f["error"]) for name, f in stored["metrics"].items()}
        policy, (low, high) = as_policy(stored["policy"]), stored["bounds"]
        assert isinstance(policy, Table)
        names = ("states", "objective", "horizon", "discount", "iterations")
        return cls(
            policy,
            evaluation_of(figures, stored["method"]),
            (low, high),
            shares=np.array(stored["shares"], float),
            **{name: stored[name] for name in names},
        )
