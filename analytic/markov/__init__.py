"""Dynamic programming, and the exact price of any policy, for whole units in periods.

`effort` and `price` serve the project's other packages, and may change.
"""

from analytic.markov._price import price as price
from analytic.markov._solution import Solution as Solution
from analytic.markov._solve import effort as effort
from analytic.markov._solve import solve as solve
