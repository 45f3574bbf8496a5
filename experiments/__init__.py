"""What people do with simulation and theory together.

Each name is imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from experiments._comparison import Comparison, compare
    from experiments._search import Search, search
    from experiments._stock_law import DistributionCheck
    from experiments._sweep import sweep
    from experiments._validation import Validation, validate
    from experiments._verdicts import Check
    from experiments.history import Backtest, backtest, plan, read_history
    from experiments.papers import Reproduction, reproduce

__all__ = [
    "Backtest",
    "Check",
    "Comparison",
    "DistributionCheck",
    "Reproduction",
    "Search",
    "Validation",
    "backtest",
    "compare",
    "plan",
    "read_history",
    "reproduce",
    "search",
    "sweep",
    "validate",
]

_HOMES = {
    "_comparison": ("Comparison", "compare"),
    "_search": ("Search", "search"),
    "_stock_law": ("DistributionCheck",),
    "_sweep": ("sweep",),
    "_validation": ("Validation", "validate"),
    "_verdicts": ("Check",),
    "history": ("Backtest", "backtest", "plan", "read_history"),
    "papers": ("Reproduction", "reproduce"),
}

if not TYPE_CHECKING:  # so that a type checker still sees a misspelt name

    def __getattr__(name):
        if name == "plots":
            return import_module(f"{__name__}.plots")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
