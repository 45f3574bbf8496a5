"""Theory: exact long-run figures and optima, and the published formulas."""

from analytic import formulas
from analytic._dispatch import evaluate, exact_method, has_exact_answer, optimize
from analytic._errors import NoFormula
from analytic._results import Evaluation, Optimum
from analytic.exact._stock_law import StockLaw, distribution
from analytic.formulas._heuristics import heuristics
from analytic.markov import Solution, solve

__all__ = [
    "Evaluation",
    "NoFormula",
    "Optimum",
    "Solution",
    "StockLaw",
    "distribution",
    "evaluate",
    "exact_method",
    "formulas",
    "has_exact_answer",
    "heuristics",
    "optimize",
    "solve",
]
