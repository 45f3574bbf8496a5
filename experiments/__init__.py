"""What people do with simulation and theory together.

Each name is imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from experiments._display import Displayed as _Displayed

if TYPE_CHECKING:
    from experiments._comparison._compare import Comparison, compare
    from experiments._load import load
    from experiments._search._search import Search, search
    from experiments._sweep._sweep import sweep
    from experiments._validation._stock_law import DistributionCheck
    from experiments._validation._validate import Validation, validate
    from experiments._validation._verdicts import Check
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
    "load",
    "plan",
    "read_history",
    "reproduce",
    "search",
    "sweep",
    "validate",
]

_HOMES = {
    "_comparison._compare": ("Comparison", "compare"),
    "_load": ("load",),
    "_search._search": ("Search", "search"),
    "_validation._stock_law": ("DistributionCheck",),
    "_sweep._sweep": ("sweep",),
    "_validation._validate": ("Validation", "validate"),
    "_validation._verdicts": ("Check",),
    "history": ("Backtest", "backtest", "plan", "read_history"),
    "papers": ("Reproduction", "reproduce"),
}


def _render(result: object) -> str:
    from experiments.report._jupyter import html

    return html(result)


_Displayed._render = _render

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
