"""Checks of a run's options."""

import os
import secrets
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from sim.model import METRICS, CustomPolicy, ModelError, Policy, System
from sim.model._description import Count, checked, word
from sim.model._errors import suggestion

Confidence = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False)]
_Precision = Annotated[float, Field(ge=1e-8, allow_inf_nan=False)]
_Seed = Annotated[int, Field(ge=0)]


def check_system(system: object) -> System:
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


def check_engine(engine: object, system: System, policies: Sequence[Policy]) -> str:
    engine = checked("engine", word(engine), Literal["auto", "simpy", "compiled"])
    own = system.processes or any(isinstance(policy, CustomPolicy) for policy in policies)
    if own and engine == "compiled":
        raise ModelError("a policy or process of your own runs on the SimPy engine alone", "engine")
    return "simpy" if own or engine == "simpy" else "compiled"


def check_precision(precision: object, system: System) -> dict[str, float]:
    """The half-width wanted for each metric, as a share of its mean."""
    if not isinstance(precision, Mapping):
        costs = system.costs.replace(price=0).to_dict()
        return {
            "cost" if any(costs.values()) else "on_hand": checked(
                "precision", precision, _Precision
            )
        }
    for metric in precision:
        if metric not in METRICS:
            problem = f"unknown metric; {suggestion(metric, METRICS)}"
            raise ModelError(problem, f"precision.{metric}")
    return {m: checked(f"precision.{m}", share, _Precision) for m, share in precision.items()}
