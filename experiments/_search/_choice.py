"""The best policy by whichever method applies, beside what the heuristics would choose."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

import analytic
from experiments._comparison._compare import compare
from experiments._comparison._optimum import gap_to, optimum_of
from experiments._metrics import loss_sign
from experiments._options import checked_options
from experiments._records import FORMAT, plain
from experiments._search._goal import Goal, make_goal
from experiments._search._problem import known_parameters
from experiments._search._search import Search, search
from experiments._variants import Model, is_unstable, policies_of, sites, variant
from sim import Estimate
from sim.model import (
    ModelError,
    Over,
    Policy,
    System,
    checked,
    service_targets,
)
from sim.runs import Confidence, check_model

OWN = "scenario"
_OPTIMUM = "optimum"
_ROUNDING = 1e-9
_LEAST_SHARE = 0.1  # of a time limit that the search has used up, to price the other policies


@dataclass(frozen=True)
class Priced:
    """A policy's metrics, and how much worse than the best it does. Exact ones have no spread.

    ``meets`` is False where it misses a service target, so that its loss is no fair measure.
    """

    policy: Any
    metrics: Mapping[str, Estimate]
    loss: Estimate
    parameters: Mapping[str, float]
    meets: bool


@dataclass(frozen=True)
class Choice:
    """``priced`` starts with the best policy. ``reason`` says why there was a search, if so."""

    system: Any
    found: analytic.Optimum | Search
    reason: str
    objective: str
    targets: Mapping[str, float]
    priced: Mapping[str, Priced]
    warnings: tuple[str, ...]
    optimum: Estimate | None = None  # of any policy, as in `Search`
    gap: Estimate | None = None

    def to_frame(self) -> pd.DataFrame:
        rows = []
        for name, each in self.priced.items():
            row: dict[str, Any] = {"policy": name, "kind": getattr(each.policy, "kind", "")}
            if period := getattr(each.policy, "review_period", None):
                row["review_period"] = period
            row |= {**each.parameters, "meets": each.meets}
            for metric, own in {"loss": each.loss, **each.metrics}.items():
                row |= {metric: own.mean, f"{metric}_low": own.low, f"{metric}_high": own.high}
            rows.append(row)
        return pd.DataFrame(rows)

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
                "parameters": each.parameters,
                "meets": each.meets,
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
            "optimum": self.optimum and asdict(self.optimum),
            "gap": self.gap and asdict(self.gap),
        }
        return dict(plain(own | shared))


def choose(
    system: Model,
    targets: Mapping[str, float],
    *,
    exact: bool = True,
    over: Over | None = None,
    **run: Any,
) -> Choice:
    """The exact optimum where there is a formula, and otherwise the outcome of a search."""
    system, targets = check_model(system), service_targets(**targets)
    goal = make_goal(system, targets)
    run = checked_options(**run)  # an exact optimum would pass over a mistyped one
    checked("precision", run.get("precision"), Confidence | None)
    deadline = time.monotonic() + (run.get("max_seconds") or math.inf)
    optimum, reason = None, "No formula was tried."
    if run.get("horizon") is not None and run.get("warmup") is not None:
        reason = "The formulas are for the long run, and this is a finite horizon."
    elif exact and "start" not in run:
        try:
            optimum = analytic.optimize(system, over=over, **targets)
        except analytic.NoFormula as refusal:
            reason = refusal.reason
    found = optimum or search(system, over=over, **{**targets, **run})
    assert found.system is not None
    # A heuristic would move what over= holds still.
    others = {n: p for n, p in rivals(system, targets).items() if over is None or n == OWN}
    variants = {name: variant(found.system, policy) for name, policy in others.items()}
    if isinstance(found, Search):
        if run.get("max_seconds"):  # the limit is for the search and this comparison together
            run["max_seconds"] = max(deadline - time.monotonic(), _LEAST_SHARE * run["max_seconds"])
        priced, notes = _simulated(found, variants, goal, run)
        best, gap = found.optimum, found.gap
    else:
        priced, notes = _solved({exact_name(system): found.system} | variants, goal)
        if exact_name(system) != _OPTIMUM:  # other notes only say how the optimum was found
            notes += found.notes
        wanted = run.get("optimum", True) and not targets
        best = optimum_of([found.system], goal.objective, None, None) if wanted else None
        gap = gap_to(best, _known(found.metrics[goal.objective]), goal.objective)
    notes = tuple(dict.fromkeys(notes))
    return Choice(found.system, found, reason, goal.objective, targets, priced, notes, best, gap)


def exact_name(system: Model) -> str:
    """What an exact optimum may be called: the perishable formulas choose the quantity alone."""
    return "best at reorder point 0" if analytic.exact_method(system) == "perishable" else _OPTIMUM


def rivals(system: Model, targets: Mapping[str, float]) -> dict[str, Any]:
    """The heuristics' policies and the system's own, as far as they can be run."""
    policies: dict[str, Any] = {}
    if isinstance(system, System) and len(targets) < 2:
        with suppress(analytic.NoFormula):
            policies |= analytic.heuristics(system, **targets)
    if all(each.policy is not None for each in sites(system).values()):
        policies[OWN] = policies_of(system)
    return {name: policy for name, policy in policies.items() if is_runnable(system, policy)}


def is_runnable(system: Model, policy: Policy | Mapping[str, Policy]) -> bool:
    try:
        made = variant(system, policy)
        made.check_runnable()
    except ModelError:
        return False
    return is_unstable(made) is None


def _known(value: float, error: float = 0.0) -> Estimate:
    return Estimate(value, 0.0, value - error, value + error)


def _priced(model: Model, metrics: Mapping[str, Estimate], loss: Estimate, goal: Goal) -> Priced:
    values = {name: each.value for name, each in known_parameters(model).items()}
    known = {name: share for name, share in goal.targets.items() if name in metrics}
    meets = all(metrics[name].high >= share - _ROUNDING for name, share in known.items())
    return Priced(policies_of(model), metrics, loss, values, meets)


def _solved(variants: Mapping[str, Model], goal: Goal) -> tuple[dict[str, Priced], tuple[str, ...]]:
    priced: dict[str, Priced] = {}
    notes, objective = [], goal.objective
    for name, model in variants.items():
        try:
            solved = analytic.evaluate(model)
        except analytic.NoFormula as refusal:
            notes.append(f"The policy '{name}' is left out. {refusal}")
            continue
        metrics = {metric: _known(value, solved.error[metric]) for metric, value in solved.items()}
        best = next(iter(priced.values())).metrics if priced else metrics
        loss = loss_sign(objective) * (solved[objective] - best[objective].mean)
        error = solved.error[objective] + best[objective].half_width if priced else 0.0
        priced[name] = _priced(model, metrics, _known(loss, error), goal)
    return priced, tuple(notes)


def _simulated(
    found: Search, others: Mapping[str, Model], goal: Goal, run: Mapping[str, Any]
) -> tuple[dict[str, Priced], tuple[str, ...]]:
    best, sign = "best found", loss_sign(goal.objective)
    if not others:
        return {best: _priced(found.system, found.result, _known(0.0), goal)}, found.warnings
    variants = {best: found.system, **others}
    options = {key: value for key, value in run.items() if key != "start"}
    options |= {"seed": found.seed, "metric": goal.objective, "optimum": False}
    compared = compare(found.system, variants, **options)
    priced = {
        name: _priced(
            model, compared.results[name], compared.difference(*(name, best)[::sign]), goal
        )
        for name, model in variants.items()
        if name == best or name not in compared.unstable
    }
    return priced, found.warnings + compared.warnings
