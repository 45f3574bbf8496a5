"""The system as a search takes it: with a policy everywhere, and a fixed initial stock."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from experiments._search._problem import Point, Problem, known_parameters
from experiments._variants import Model, sites, variant
from sim.model import (
    CustomPolicy,
    MinMax,
    ModelError,
    Network,
    System,
    as_policy,
    flows,
    within,
    word,
)
from sim.policies import starting_policy

GIVEN, OWN, RULES = "given", "the system's own policy", "the textbook's rules"


def started(model: Model, start: object, notes: list[str]) -> tuple[Model, str]:
    """``model`` with the policies to search from, and a phrase that says where they came from."""
    with within("start"):
        if isinstance(start, str | type):
            kind = word(start) if isinstance(start, str) else getattr(start, "kind", "")
            return _with(
                model, {n: starting_policy(kind, s) for n, s in sites(model).items()}
            ), RULES
        if isinstance(model, Network) and start is not None:
            return variant(model, start), GIVEN
        if start is not None:
            if isinstance(policy := as_policy(start), CustomPolicy):
                raise ModelError("is a CustomPolicy, which has no parameters; use @sim.policy")
            return model.replace(policy=policy), GIVEN
    if isinstance(model, System) and isinstance(model.policy, CustomPolicy):
        notes.append(
            "A CustomPolicy has no parameters to tune, so min-max was searched. "
            "A function under @sim.policy can be tuned."
        )
        model = model.replace(policy=MinMax(0, 1, model.policy.review_period))
        return model.replace(policy=starting_policy(MinMax, model)), RULES
    missing = {
        name: starting_policy(_usual_kind(system, lone=not name), system)
        for name, system in sites(model).items()
        if system.policy is None
    }
    return _with(model, missing), RULES if missing else OWN


def _usual_kind(system: System, *, lone: bool) -> str:
    batches = system.costs.order or system.sources[0].order_cost
    return "min_max" if lone or batches or flows(system.demand) else "base_stock"


def _with(model: Model, policies: Mapping[str, object]) -> Model:
    if isinstance(model, Network):
        return variant(model, policies)
    return model.replace(policy=policies[""]) if policies else model


def other_starts(problem: Problem) -> Iterator[Point]:
    """The start that each built-in policy would choose for itself, as a second opinion."""
    own = {}
    for name, system in sites(problem.model).items():
        with suppress(ModelError):
            own[name] = starting_policy(type(system.policy), system)  # type: ignore[arg-type]
    if own:
        known = known_parameters(_with(problem.model, own))
        values = [
            known[axis.paths[0]].value if axis.paths[0] in known else axis.start
            for axis in problem.axes.values()
        ]
        yield problem.snap(np.array(values))


def with_initial_stock(model: Model, notes: list[str]) -> Model:
    """Over a finite horizon the default initial stock is a gift, which grows with the levels."""
    unset = [name for name, system in sites(model).items() if system.initial_stock is None]
    bought = any(
        system.costs.unit or system.costs.salvage or any(s.price(0) for s in system.sources)
        for system in sites(model).values()
    )
    if not unset:
        return model
    if not bought:
        notes.append(
            "A candidate that has a top level starts with that stock, for which it placed no "
            "order. Give initial_stock to start all alike."
        )
        return model
    notes.append(
        "No initial_stock was given, so all candidates start with none: stock at their own top "
        "levels would have come free."
    )
    if isinstance(model, System):
        return model.replace(initial_stock=0.0)
    return model.replace(
        nodes=model.nodes | {n: model.nodes[n].replace(initial_stock=0.0) for n in unset}
    )
