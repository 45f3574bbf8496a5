"""Theory: exact long-run figures and optima, and the published formulas."""

from analytic import formulas
from analytic._errors import NoFormula
from analytic.exact._evaluation import evaluate
from analytic.exact._metrics import Evaluation
from analytic.exact._optimum import Optimum, optimize
from analytic.exact._stock_law import StockLaw, distribution
from analytic.formulas._heuristics import heuristics

__all__ = [
    "Evaluation",
    "NoFormula",
    "Optimum",
    "StockLaw",
    "distribution",
    "evaluate",
    "formulas",
    "heuristics",
    "optimize",
]
