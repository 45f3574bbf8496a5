"""The published closed forms and heuristics, a module a method."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytic.formulas import (
        eoq,
        level_crossing,
        levy,
        levy_policies,
        networks,
        pdf_method,
        perishable,
        supply,
    )

__all__ = [
    "eoq",
    "level_crossing",
    "levy",
    "levy_policies",
    "networks",
    "pdf_method",
    "perishable",
    "supply",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return _import_module(f"{__name__}.{name}")

    def __dir__():
        return __all__
