"""Which systems the general solver covers, and the refusal of the others."""

from analytic._demand import parts_of
from analytic._errors import no_demand, refusal
from analytic.exact._jumps import Jumps
from analytic.exact._reviewed_demand import (
    ReviewedDemand,
    ReviewedLevy,
    ReviewedPeriods,
    ReviewedRenewal,
)
from sim.model import (
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    Demand,
    Distribution,
    FixedQuantity,
    GammaProcess,
    PerPeriod,
    StandardPolicy,
    System,
    beyond_classic,
    simplest,
)

_LONGEST_BATCH = 10_000  # arrivals in a review period: each is a term of a series
# Where stock can expire, these solvers hold one batch at a time, so FIFO and LIFO are the same.
_TAUGHT = ("per_period", "costs.salvage", "issue")


def classic(system: System) -> System:
    """The system in its fewest fields, or NoFormula if it uses one that is not solved here."""
    if system.processes:
        raise refusal("the system has processes of your own, which may do anything")
    if not isinstance(system.policy, StandardPolicy | None):
        raise refusal("the policy is not min-max, fixed-quantity or base-stock")
    unknown = beyond_classic(system, _TAUGHT)
    if unknown == "suppliers":
        raise refusal(
            "renewal theory needs one supplier, with no terms, discounts, random yield or outages"
        )
    if unknown:
        raise refusal(f"renewal theory does not cover {unknown}")
    return simplest(system)


def reviewed_demand(system: System) -> ReviewedDemand:
    """The system's demand as its policy meets it, or NoFormula."""
    lead_time, longest = system.lead_time.support
    if longest > lead_time:
        raise refusal("the lead time is random, and the theory needs a constant one")
    if system.shortage == "lost" and lead_time:
        raise refusal("lost sales are solved only with no lead time")
    if system.shortage == "lost" and isinstance(system.policy, FixedQuantity):
        raise refusal("lost sales are solved only for min-max and base-stock policies")
    period = system.review_period
    parts = parts_of(system.demand)
    if not parts:
        raise no_demand()
    if len(parts) == 1 and isinstance(parts[0], PerPeriod):
        return _reviewed_periods(parts[0], lead_time, period or parts[0].period)
    if len(parts) == 1 and isinstance(parts[0], CompoundRenewal):
        gap = parts[0].interarrival
        return ReviewedRenewal(gap, parts[0].size, lead_time, _arrivals_per_review(gap, period))
    jumps = Jumps.joined(_jumps_of(part) for part in parts if not isinstance(part, ConstantDemand))
    drift = sum(part.rate for part in parts if isinstance(part, ConstantDemand))
    return ReviewedLevy(jumps, drift, system.demand.mean_rate, lead_time, period)


def _reviewed_periods(demand: PerPeriod, lead_time: float, review_period: float) -> ReviewedDemand:
    size, *others = demand.laws
    if any(other != size for other in others):
        raise refusal("renewal theory needs the same law of demand in every period")
    batch = _in_step(demand.period, review_period)
    if not batch:
        raise refusal("the review period neither divides the demand's period nor is a multiple")
    return ReviewedPeriods(size, demand.period, lead_time, batch, min(review_period, demand.period))


def _jumps_of(part: Demand) -> Jumps:
    if isinstance(part, CompoundPoisson):
        return Jumps.of(part.size, part.rate)
    if isinstance(part, GammaProcess):
        return Jumps.of_gamma(part)
    if isinstance(part, CompoundRenewal | PerPeriod):
        kind = "per-period" if isinstance(part, PerPeriod) else "compound renewal"
        raise refusal(f"{kind} demand is solved only alone, not in a sum with others")
    if part.kind == "levy":
        raise refusal(
            "the error cannot be bounded for a Lévy tail of your own "
            "(analytic.formulas has its cost and service levels)"
        )
    raise refusal(f"{part.kind} demand is not constant, compound Poisson, gamma or renewal demand")


def _in_step(gap: float, period: float) -> int:
    """The arrivals that an ordering review finds, or 0 unless one time divides the other."""
    ratio = max(period / gap, gap / period)
    whole = abs(ratio - round(ratio)) <= 1e-12 * ratio and period / gap <= _LONGEST_BATCH
    return max(round(period / gap), 1) if whole else 0


def _arrivals_per_review(gap: Distribution, period: float | None) -> int:
    if period is None:
        return 1
    low, high = gap.support
    if low == high and (batch := _in_step(low, period)):
        return batch
    raise refusal(
        "compound renewal demand is solved only under continuous review, or with constant gaps "
        "that keep step with the review period"
    )
