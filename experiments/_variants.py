"""Variants of a system or a network, and what `compare` and `search` ask of either."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from experiments._grid import system_at
from sim.model import (
    ModelError,
    Network,
    Policy,
    Recorded,
    System,
    as_policy,
    check_stable,
    objective_metric,
    word,
)
from sim.policies import Bound
from sim.runs import Runner

Model = System | Network
Policies = Policy | Mapping[str, Policy]  # of a system, or of a network by node


def sites(model: Model) -> Mapping[str, System]:
    """Each stocking point as its policy sees it. A lone system's name is empty."""
    return model.systems if isinstance(model, Network) else {"": model}


def policies_of(model: Model) -> Policies:
    found = {name: system.policy for name, system in sites(model).items() if system.policy}
    return found.get("", found)


def replays_a_record(model: Model) -> bool:
    parts = (part for system in sites(model).values() for part in system.demand.parts)
    return any(isinstance(part, Recorded) for part in parts)


def objective(*models: Model) -> str:
    """Profit where anything is earned, stock on hand where nothing costs, and otherwise cost."""
    found = {objective_metric(system) for model in models for system in sites(model).values()}
    nodes = (
        node for model in models if isinstance(model, Network) for node in model.nodes.values()
    )
    if any(node.costs.transit for node in nodes):
        found.add("cost")
    return next(name for name in ("profit", "cost", "on_hand") if name in found)


def is_unstable(model: Model) -> ModelError | None:
    """The reason, where the description alone shows that there is no long run."""
    try:
        model.check_stable() if isinstance(model, Network) else check_stable(model)
    except ModelError as reason:
        return reason
    if isinstance(model, Network) and any(n.shortage == "lost" for n in model.nodes.values()):
        return None  # less than all of the demand then reaches the nodes above
    reasons = (Bound(system).instability for system in sites(model).values() if system.policy)
    return next((ModelError(str(reason)) for reason in reasons if reason), None)


def runner(variants: Sequence[Model], **options: Any) -> Runner:
    """A run of variants on common random numbers. Those of a system differ in policy alone."""
    each: Any = [one if isinstance(one, Network) else one.policy for one in variants]
    return Runner(variants[0], each, **options)


def variant(model: Model, entry: object) -> Model:
    """``model`` with a policy, policies by node, or values by dotted path; or a whole other."""
    if isinstance(entry, System | Network):
        return entry
    if is_settings(model, entry):
        assert isinstance(entry, Mapping)
        if isinstance(model, System):
            return system_at(model, {str(key): value for key, value in entry.items()})
        located = ((*model.locate(str(path)), value) for path, value in entry.items())
        each = {f"nodes.{name}.{rest}": value for names, rest, value in located for name in names}
        return system_at(model, each)
    if isinstance(model, System):
        return model.replace(policy=as_policy(entry))
    if not isinstance(entry, Mapping):
        example = f"nodes.{next(iter(model.nodes))}.policy.order_up_to"
        raise ModelError(
            f"should be a network, policies by node, or values by path, such as {{'{example}': 5}}"
        )
    changed = {name: policy for key, policy in entry.items() for name in model.matching(str(key))}
    return system_at(model, {f"nodes.{name}.policy": policy for name, policy in changed.items()})


def is_settings(model: Model, entry: object) -> bool:
    """Whether ``entry`` maps dotted paths to values, and is not the table of a policy."""
    if not isinstance(entry, Mapping):
        return False
    keys = [str(key) for key in entry]
    if isinstance(model, Network):
        return any("." in key for key in keys)
    heads = {word(re.split(r"[.\[]", key)[0]) for key in keys}
    return "kind" not in heads and (not heads or bool(heads & System.__dataclass_fields__.keys()))


def share_a_run(variants: Sequence[Model]) -> bool:
    """Whether `runner` takes them together."""

    def common(model: Model) -> object:
        if isinstance(model, Network):
            return {name: node.demand for name, node in model.nodes.items()}
        return model.replace(policy=None)

    return all(common(each) == common(variants[0]) for each in variants[1:])
