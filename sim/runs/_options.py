"""Checks of a run's options."""

import os
import secrets
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sim.model import ModelError, System, metric_names
from sim.model._description import Count, checked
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


def check_precision(precision: object, system: System) -> dict[str, float]:
    """The half-width wanted for each metric, as a share of its mean."""
    if not isinstance(precision, Mapping):
        metric = "cost" if system.has_costs else "on_hand"
        return {metric: checked("precision", precision, _Precision)}
    for metric in precision:
        if metric not in metric_names(system):
            problem = f"unknown metric; {suggestion(metric, metric_names(system))}"
            raise ModelError(problem, f"precision.{metric}")
    return {m: checked(f"precision.{m}", share, _Precision) for m, share in precision.items()}
