"""From a history of demand to a policy for each item, and a test of what the policies promise."""

from experiments.history._backtest import Backtest, backtest
from experiments.history._order_sheet import order_sheet, save_order_sheet
from experiments.history._plan import plan
from experiments.history._read import read_history
from experiments.history._scenario import item_system, save_scenario

__all__ = [
    "Backtest",
    "backtest",
    "item_system",
    "order_sheet",
    "plan",
    "read_history",
    "save_order_sheet",
    "save_scenario",
]
