"""Checks of a run's options."""

import os
import secrets
from typing import Annotated

from pydantic import Field

from sim.model import Count, ModelError, Network, System, checked

Confidence = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False)]
_Seed = Annotated[int, Field(ge=0)]


def check_model(system: object) -> System | Network:
    return system if isinstance(system, Network) else check_system(system)


def check_system(system: object) -> System:
    if isinstance(system, Network):
        raise ModelError("is a Network, and this takes a single sim.System", "system")
    if not isinstance(system, System):
        raise ModelError("should be a sim.System; read a scenario file with sim.load", "system")
    return system


def check_seed(seed: object) -> int:
    """The seed, or a fresh one that is short enough to type and exact in any JSON reader."""
    return secrets.randbits(48) if seed is None else int(checked("seed", seed, _Seed))


def check_workers(workers: object) -> int:
    if workers is not None:
        return min(int(checked("workers", workers, Count)), 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def systems_of(system: System | Network) -> list[System]:
    """The system itself, or each node of a network as its policy sees it."""
    return list(system.systems.values()) if isinstance(system, Network) else [system]


def main_metric(system: System | Network) -> str:
    """The metric that a lone precision is about: cost, or stock on hand where nothing costs."""
    costly = any(each.has_costs for each in systems_of(system))
    if isinstance(system, Network):
        costly |= any(node.costs.transit for node in system.nodes.values())
    return "cost" if costly else "on_hand"
