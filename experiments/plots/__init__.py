"""Pictures of systems and results.

Each function draws on the matplotlib Axes given as ``ax``, or on a new figure, and returns it.

>>> import sim
>>> from matplotlib.figure import Figure
>>> system = sim.load("examples/constant_plus_jumps.toml")
>>> above, below = Figure().subplots(2)
>>> sample_path(system, seed=1, ax=above) is above
True
"""

from experiments.plots._costs import cost_curve
from experiments.plots._intervals import claims, differences, marks
from experiments.plots._networks import network
from experiments.plots._over_time import over_time, settling
from experiments.plots._paths import node_paths, sample_path
from experiments.plots._plans import exchange_curve, service, stock_levels
from experiments.plots._policy_table import policy_table
from experiments.plots._stock import stock_distribution
from experiments.plots._sweeps import sweep

__all__ = [
    "claims",
    "cost_curve",
    "differences",
    "exchange_curve",
    "marks",
    "network",
    "node_paths",
    "over_time",
    "policy_table",
    "sample_path",
    "service",
    "settling",
    "stock_distribution",
    "stock_levels",
    "sweep",
]
