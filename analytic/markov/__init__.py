"""Dynamic programming, and the exact price of any policy, for whole units in periods."""

from analytic.markov._price import price
from analytic.markov._solution import Solution
from analytic.markov._solve import Effort, effort, solve

__all__ = ["Effort", "Solution", "effort", "price", "solve"]
