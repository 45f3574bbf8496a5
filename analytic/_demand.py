"""Demand as theory reads it, whatever words describe it."""

import numpy as np

from sim.model import (
    CompoundPoisson,
    CompoundRenewal,
    Demand,
    Distribution,
    Exponential,
)


def is_exponential(law: Distribution) -> bool:
    """Whatever its name: a gamma or Weibull law with cv 1 is, and a lognormal one is not."""
    if isinstance(law, Exponential):
        return True
    if law.atoms is not None:
        return False
    points = np.geomspace(1e-3, 30, 40)
    return bool(np.allclose(law.sf(points * law.mean), np.exp(-points), rtol=1e-10, atol=1e-15))


def parts_of(demand: Demand) -> list[Demand]:
    """The parts that ask for anything, with exponential gaps recognised as Poisson arrivals."""
    parts: list[Demand] = []
    for part in demand.parts:
        if isinstance(part, CompoundRenewal) and is_exponential(part.interarrival):
            part = CompoundPoisson(1 / part.interarrival.mean, part.size)
        if part.mean_rate or part.kind == "recorded":
            parts.append(part)
    return parts
