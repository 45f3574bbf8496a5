"""Perishable stock under high and low periods of demand: Boxma, Perry, Stadje and Zacks (2022).

`analytic.formulas.perishable` gives the paper's own quantities from the same code.
"""

from analytic.exact.perishable._stock import PerishableStock
from analytic.exact.perishable._systems import applies, best_order, check, evaluate

__all__ = ["PerishableStock", "applies", "best_order", "check", "evaluate"]
