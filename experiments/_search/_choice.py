"""The best policy by whichever method applies, beside what the heuristics would choose."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import analytic
from analytic.exact import _perishable
from experiments._comparison._compare import Comparison, compare
from experiments._records import FORMAT, plain
from experiments._search._search import Search, search
from experiments._trials import loss_sign
from sim import Estimate
from sim.model import Count, ModelError, NonNegative, Positive, StandardPolicy, System, checked
from sim.runs import Confidence, check_engine

OWN = "scenario"
_HELD_AT_ZERO = (
    "The formula for this system holds only at a reorder point of 0, and a higher one may do "
    "better. A search tries those too: undershoot optimize --search."
)
_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("precision", "confidence"), Confidence),
    **dict.fromkeys(("horizon", "max_demands", "max_seconds"), Positive),
    **dict.fromkeys(("seed", "warmup"), NonNegative),
    "workers": Count,
}


@dataclass(frozen=True)
class Priced:
    """A policy's metrics, and how much worse than the best it does. Exact ones have no spread."""

    policy: StandardPolicy
    metrics: Mapping[str, Estimate]
    loss: Estimate


@dataclass(frozen=True)
class Choice:
    """``priced`` starts with the best policy. ``reason`` says why there was a search, if so."""

    system: System
    found: analytic.Optimum | Search
    reason: str
    objective: str
    targets: Mapping[str, float]
    priced: Mapping[str, Priced]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        found = self.found
        if isinstance(found, Search):
            own = found.result.to_dict() | found.to_dict() | {"method": "search"}
            del own["result"]
        else:
            own = found.to_dict()
        alternatives = [
            {
                "name": name,
                "policy": each.policy,
                "metrics": {metric: asdict(value) for metric, value in each.metrics.items()},
                "loss": asdict(each.loss),
            }
            for name, each in self.priced.items()
        ]
        shared = {
            "format": FORMAT,
            "exact": not isinstance(found, Search),
            "objective": self.objective,
            "targets": self.targets,
            "alternatives": alternatives,
            "warnings": self.warnings,
        }
        return dict(plain(own | shared))


def choose(
    system: System, targets: Mapping[str, float], *, exact: bool = True, **run: Any
) -> Choice:
    """The exact optimum where there is a formula, and otherwise the outcome of a search."""
    objective = "profit" if system.costs.price else "cost"
    for name, kind in _OPTIONS.items():  # an exact optimum would pass over a mistyped one
        checked(name, run.get(name), kind | None)
    check_engine(run.get("engine", "auto"), system, [])
    optimum, reason = None, "No formula was tried."
    try:
        optimum = analytic.optimize(system, **targets) if exact else None
    except analytic.NoFormula as refusal:
        reason = str(refusal).partition(" Use simulation")[0]
    found = optimum or search(system, **{**targets, **run})
    others = rivals(system, targets)
    if isinstance(found, Search):
        policies, notes = {"best found": found.policy} | others, found.warnings
        priced = {"best found": Priced(found.policy, found.result, _known(0.0))}
        if others:
            run["seed"] = found.seed
            compared = compare(system, policies, metric=objective, **run)
            priced, notes = _simulated(compared, policies), notes + compared.warnings
    else:
        priced, notes = _solved(system, {exact_name(system): found.policy} | others, objective)
        notes += (_HELD_AT_ZERO,) * _perishable.applies(system)
    system = system.replace(policy=found.policy)
    return Choice(system, found, reason, objective, targets, priced, tuple(dict.fromkeys(notes)))


def exact_name(system: System) -> str:
    """What the exact optimum may be called: the perishable formulas choose the quantity alone."""
    return "best at reorder point 0" if _perishable.applies(system) else "optimum"


def rivals(system: System, targets: Mapping[str, float]) -> dict[str, StandardPolicy]:
    """The heuristics' policies and the system's own, as far as they can be run."""
    policies = analytic.heuristics(system, **targets) if len(targets) < 2 else {}
    if isinstance(system.policy, StandardPolicy):
        policies[OWN] = system.policy
    return {name: policy for name, policy in policies.items() if is_runnable(system, policy)}


def is_runnable(system: System, policy: StandardPolicy) -> bool:
    try:
        system.replace(policy=policy).check_runnable()
    except ModelError:
        return False
    return True


def _known(value: float, error: float = 0.0) -> Estimate:
    return Estimate(value, 0.0, value - error, value + error)


def _solved(
    system: System, policies: Mapping[str, StandardPolicy], objective: str
) -> tuple[dict[str, Priced], tuple[str, ...]]:
    priced: dict[str, Priced] = {}
    notes = []
    for name, policy in policies.items():
        try:
            solved = analytic.evaluate(system.replace(policy=policy))
        except analytic.NoFormula as refusal:
            notes.append(f"The policy '{name}' is left out. {refusal}")
            continue
        metrics = {metric: _known(value, solved.error[metric]) for metric, value in solved.items()}
        best = next(iter(priced.values())).metrics if priced else metrics
        loss = loss_sign(objective) * (solved[objective] - best[objective].mean)
        error = solved.error[objective] + best[objective].half_width if priced else 0.0
        priced[name] = Priced(policy, metrics, _known(loss, error))
    return priced, tuple(notes)


def _simulated(compared: Comparison, policies: Mapping[str, StandardPolicy]) -> dict[str, Priced]:
    best, sign = next(iter(policies)), loss_sign(compared.metric)
    return {
        name: Priced(policy, compared.results[name], compared.difference(*(name, best)[::sign]))
        for name, policy in policies.items()
    }
