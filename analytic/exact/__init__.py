"""Exact solvers. The names below serve the project's other packages, and may change."""

from analytic._digits import known_digits as known_digits
