"""Exact figures and optima of serial systems, and of trees under Poisson demand."""

from analytic.exact.networks._evaluation import check, evaluate
from analytic.exact.networks._optimum import optimize

__all__ = ["check", "evaluate", "optimize"]
