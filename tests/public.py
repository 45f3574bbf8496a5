"""The public names: those in ``__all__`` of these modules."""

from importlib import import_module

import analytic

MODULES = [
    "sim",
    "sim.gym",
    "analytic",
    *(f"analytic.formulas.{name}" for name in analytic.formulas.__all__),
    "experiments",
    "experiments.history",
    "experiments.plots",
]
# Besides the descriptions, users make these. Other classes are only handed to them.
_CONSTRUCTED = {"Batch", "Estimate", "ModelError", "OpenOrder", "State"}


def public_names():
    modules = map(import_module, MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def ours(kind):
    return kind.__module__.partition(".")[0] in MODULES


def constructed(kind):
    return hasattr(kind, "kind") or kind.__name__ in _CONSTRUCTED
