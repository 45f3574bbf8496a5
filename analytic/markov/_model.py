"""A system in whole periods, or the reason why it is no Markov chain that can be solved."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from analytic._errors import SIMULATE, NoFormula, check_system, no_demand, refusal
from sim.model import (
    DemandSum,
    Floats,
    ModelError,
    Modulated,
    Network,
    PerPeriod,
    Positive,
    System,
    beyond_classic,
    checked,
    demand_step,
    period_of,
    walk,
)

Whole = NDArray[np.int64]
Indices = NDArray[np.int32]

_TAUGHT = ("per_period", "issue", "suppliers", "costs.salvage")
_SUPPLIER_FIELDS = "lead_time order_cost unit_cost discounts minimum multiple capacity up down"
_MOST_PERIODS = 1000  # in a lead time or a shelf life: each is a coordinate of the state


class _GivenUp(NoFormula):
    """The refusal of one policy, after chains of so many ``moves``."""

    moves = 0

    @classmethod
    def after(cls, moves: int, reason: str) -> Self:
        error = cls(*refusal(reason).args)
        error._advice, error.moves = SIMULATE, moves
        return error


class Unstable(_GivenUp):
    """Net stock drifts away under this policy."""


class TooLarge(_GivenUp):
    """This policy's chain has too many states."""


def never_ordering() -> ModelError:
    return ModelError(
        "is so low that it is cheapest to let the backlog grow for ever, so there is no optimum; "
        "raise it, let sales be lost, or give a horizon",
        "costs.backorder",
    )


@dataclass(frozen=True, eq=False)
class Model:
    """Times are in periods. A ``life`` of 0 is endless, and so is a ``horizon`` of None."""

    system: System
    period: float
    step: float  # of the lattice on which demand lies
    leads: tuple[int, ...]
    life: int
    review: int
    horizon: int | None

    @property
    def lost(self) -> bool:
        return self.system.shortage == "lost"

    @property
    def lifo(self) -> bool:
        return self.life > 1 and self.system.issue == "lifo"

    @property
    def foldable(self) -> bool:
        """Whether closing stock a lead time on is net stock, plus arrivals, less demand."""
        return not (self.lost or self.life)

    def weight(self, time: Whole | int, discount: float = 1.0) -> Floats:
        """What a cost of that period counts for."""
        return np.where(time < (self.horizon or np.inf), discount ** np.asarray(time, float), 0.0)


def sums_by(labels: Whole | Indices, amounts: Floats) -> Floats:
    return np.asarray(np.bincount(labels, amounts), float)


def whole_periods(time: float, period: float, field: str) -> int:
    count = round(time / period)
    if abs(time - count * period) > 1e-9 * time:
        raise refusal(f"{field} is {time:g}, which is no whole number of periods of {period:g}")
    return count


def _coordinates(time: float, period: float, field: str) -> int:
    if (count := whole_periods(time, period, field)) > _MOST_PERIODS:
        raise refusal(
            f"{field} is {count:,} periods, and at most {_MOST_PERIODS:,} can be followed"
        )
    return count


def _check_demand(system: System) -> tuple[float, float]:
    period = period_of(system.demand)
    for part, _ in walk(system.demand):
        if isinstance(part, PerPeriod):
            if part.period != period:
                raise refusal("demand has parts with periods of different lengths")
        elif part.mean_rate and not isinstance(part, Modulated | DemandSum):
            raise refusal(f"a Markov chain needs per_period demand, and this demand is {part.kind}")
    if period is None or not system.demand.mean_rate:
        raise no_demand()
    if not (step := demand_step(system.demand)):
        raise refusal(
            "a Markov chain needs demand.size in whole units, as a poisson, negative_binomial or "
            "discrete law gives it"
        )
    return period, step


def model_of(system: System | Network, horizon: float | None = None) -> Model:
    if isinstance(system, Network):
        raise refusal("a Markov chain is made of one System, not a Network")
    check_system(system)
    period, step = _check_demand(system)
    if unknown := beyond_classic(system.replace(policy=None), _TAUGHT):
        raise refusal(f"a Markov chain does not take {unknown}")
    leads = []
    for index, source in enumerate(system.sources):
        prefix = f"suppliers[{index}]." if system.suppliers else ""
        for field in dataclasses.fields(source):
            known = field.name in _SUPPLIER_FIELDS.split()
            if not known and getattr(source, field.name) != field.default:
                raise refusal(f"a Markov chain does not take {prefix}{field.name}")
        if source.lead_time.variance:
            raise refusal(f"a Markov chain needs a constant {prefix}lead_time")
        leads.append(_coordinates(source.lead_time.mean, period, f"{prefix}lead_time"))
    if system.shortage == "lost" and (system.initial_stock or 0) < 0:
        raise ModelError("cannot be below zero with lost sales", "initial_stock")
    life = _coordinates(system.shelf_life or 0.0, period, "shelf_life")
    review = whole_periods(system.review_period or period, period, "policy.review_period")
    if horizon is not None:
        periods = checked("horizon", horizon, Positive) / period
        if abs(periods - (horizon := round(periods))) > 1e-9 * periods:
            raise ModelError(f"should be a whole number of periods of {period:g}", "horizon")
    return Model(system, period, step, tuple(leads), life, review, horizon)
