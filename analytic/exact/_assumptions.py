"""Which systems the general solver covers, and the refusal of the others."""

from analytic._errors import refusal
from analytic.exact._flows import Flow, LevyFlow, RenewalFlow
from analytic.exact._jumps import Jumps
from sim.model import (
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    CustomPolicy,
    Demand,
    Distribution,
    Exponential,
    FixedQuantity,
    Gamma,
    GammaProcess,
    ModelError,
    System,
)

_LONGEST_BATCH = 10_000


def check_system(system: object) -> None:
    """Refuse what no exact method covers, whatever the demand."""
    if not isinstance(system, System):
        problem = f"should be a sim.System, not {type(system).__name__}; sim.load reads a file"
        raise ModelError(problem, "system")
    if system.processes:
        raise refusal("the system has processes of your own, which may do anything")
    if isinstance(system.policy, CustomPolicy):
        raise refusal("the policy is not min-max, fixed-quantity or base-stock")


def parts_of(system: System) -> list[Demand]:
    """The parts that ask for anything, with exponential gaps recognised as Poisson arrivals."""
    parts: list[Demand] = []
    for part in system.demand.parts:
        if isinstance(part, CompoundRenewal) and memoryless(part.interarrival):
            part = CompoundPoisson(1 / part.interarrival.mean, part.size)
        if part.mean_rate or part.kind == "recorded":
            parts.append(part)
    return parts


def memoryless(law: Distribution) -> bool:
    return isinstance(law, Exponential) or (isinstance(law, Gamma) and law.cv == 1)


def flow_of(system: System) -> Flow:
    """The system's demand as its policy meets it, or NoFormula."""
    assert not isinstance(system.policy, CustomPolicy)
    lead_time, longest = system.lead_time.support
    if longest > lead_time:
        raise refusal("the lead time is random, and the theory needs a constant one")
    if system.shortage == "lost" and lead_time:
        raise refusal("lost sales are solved only with no lead time")
    if system.shortage == "lost" and isinstance(system.policy, FixedQuantity):
        raise refusal("lost sales are solved only for min-max and base-stock policies")
    period = system.policy.review_period if system.policy else None
    parts = parts_of(system)
    if not parts:
        raise ModelError("is zero, so nothing would ever happen", "demand")
    if len(parts) == 1 and isinstance(parts[0], CompoundRenewal):
        gap = parts[0].interarrival
        return RenewalFlow(gap, parts[0].size, lead_time, _arrivals_per_review(gap, period))
    jumps = Jumps.joined(_jumps_of(part) for part in parts if not isinstance(part, ConstantDemand))
    drift = sum(part.rate for part in parts if isinstance(part, ConstantDemand))
    return LevyFlow(jumps, drift, system.demand.mean_rate, lead_time, period)


def _jumps_of(part: Demand) -> Jumps:
    if isinstance(part, CompoundPoisson):
        return Jumps.of(part.size, part.rate)
    if isinstance(part, GammaProcess):
        return Jumps.of_gamma(part)
    if isinstance(part, CompoundRenewal):
        raise refusal("compound renewal demand is solved only alone, not in a sum with others")
    if part.kind == "levy":
        raise refusal(
            "the error cannot be bounded for a Lévy tail of your own "
            "(analytic.formulas has its cost and service levels)"
        )
    raise refusal(f"{part.kind} demand is not constant, compound Poisson, gamma or renewal demand")


def _arrivals_per_review(gap: Distribution, period: float | None) -> int:
    if period is None:
        return 1
    low, high = gap.support
    if low == high:
        ratio = max(period / low, low / period)
        if abs(ratio - round(ratio)) <= 1e-12 * ratio and period / low <= _LONGEST_BATCH:
            return max(round(period / low), 1)
    raise refusal(
        "compound renewal demand is solved only under continuous review, or with constant gaps "
        "that keep step with the review period"
    )
