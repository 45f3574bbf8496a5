"""The search for a classic policy: a ladder of reorder points for each span, and a race of spans.

The general tuner is as good at least cost. Along a service target it takes longer and ends further
from the optimum, as it does not know that service rises with the reorder point.
"""
