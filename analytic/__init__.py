"""Theory: exact long-run figures and optima, and the published formulas."""

from analytic._errors import NoFormula

__all__ = ["NoFormula"]
