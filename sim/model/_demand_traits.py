"""What a demand process is like as a whole: its parts, its flow, its period and its lattice."""

from collections.abc import Iterator

from sim.model._demand import (
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    Demand,
    GammaProcess,
    LevyDemand,
    Modulated,
    PerPeriod,
    Recorded,
)
from sim.model._lattice import common_step


def walk(demand: Demand, share: float = 1.0) -> Iterator[tuple[Demand, float]]:
    """Every process inside ``demand``, with the long-run share of time that it is active."""
    for part in demand.parts:
        yield part, share
        if isinstance(part, Modulated):
            for regime, spent in zip(part.regimes, part._time_shares, strict=True):
                yield from walk(regime.demand, share * float(spent))


def flows(demand: Demand) -> bool:
    """Whether stock ever drains without a pause: by a drift, or by endless small jumps."""
    for part, _ in walk(demand):
        if isinstance(part, LevyDemand):
            nearer, near = part.tail_at([1e-30, 1e-20])
            if part.drift or nearer > near * (1 + 1e-3):
                return True
        elif isinstance(part, ConstantDemand | GammaProcess) and part.mean_rate:
            return True
    return False


def period_of(demand: Demand) -> float | None:
    """The shortest period of any per-period demand inside ``demand``."""
    return min((p.period for p, _ in walk(demand) if isinstance(p, PerPeriod)), default=None)


def demand_step(demand: Demand) -> float | None:
    """The step of the lattice on which all demand lies, if there is one: 1 for whole units."""
    steps: list[float | None] = []
    for part, _ in walk(demand):
        if isinstance(part, CompoundPoisson | CompoundRenewal | PerPeriod):
            laws = part.laws if isinstance(part, PerPeriod) else (part.size,)
            steps += [law.step for law in laws if law.mean and part.mean_rate]
        elif isinstance(part, Recorded):
            steps += part.sizes
        elif part.mean_rate and not isinstance(part, Modulated):
            return None
    return None if None in steps else common_step(step for step in steps if step)
