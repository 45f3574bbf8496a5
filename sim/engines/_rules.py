"""What an engine is told about a system, and the totals that it returns for each block.

Engines follow the inventory position as its ``deficit`` below the policy's top level. That is
exactly zero after an order, so the smallest demand still registers.

Events at one instant go by rank: demand, expiry, regime change or outage, review, delivery, and a
period's demand. An event is taken at its time plus its rank times the time tolerance, and
accounted at its time. An expiry or a delivery takes the time of an earlier event of its instant,
and a regime change sets the clock, or else rounding would build up along a chain of orders.
"""

import math
from typing import NamedTuple

EXPIRY, SWITCH, REVIEW, DELIVERY, PERIOD_DEMAND = 1, 2, 3, 4, 5
LATER = 8  # a rank clear of the whole instant

MOST_SPINS = 100_000  # reviews at one instant, each called for by a short delivery
SPINNING = "keeps ordering at one instant, as each delivery comes short; give it a review_period"
STRANDED = (
    "order() left the position at or below reorder_point with nothing on order, "
    "so under constant demand it would never be asked again"
)

# Columns of the totals: units, counts, and integrals over time. Those of each of the system's
# suppliers follow, and then the time that net stock spent between any levels asked for.
(
    TIME,
    DEMAND,
    SHORT,
    SOLD,
    WASTE,
    ORDERS,
    ORDERED,
    UNDERSHOOT,
    DELIVERIES,
    FAILED,
    ON_HAND,
    BACKLOG,
    POSITION,
    EMPTY,
) = range(14)
COLUMNS = 14
PLACED, BOUGHT, RECEIVED, SPENT = range(4)  # orders, units, units, and what the units cost
PER_SUPPLIER = 4

# Columns of the journal, which has a row for each order and each periodic review: its time, the
# index of the next demand, whether a demand has just come, the deficit that it found, the quantity,
# the wait for delivery, the lead time drawn, the wait for the order before, and room for the units
# ordered before it in its block.
AT, NEXT, FRESH, FOUND, QUANTITY, WAIT, LEAD, BEHIND, PRIOR = range(9)


class Rules(NamedTuple):
    """One policy and the stock rules as plain numbers. Absent times are infinite."""

    top: float
    span: float
    trigger: float  # the deficit at which an order is due
    batched: bool
    period: float
    lost: bool
    lead_time: float  # -1 where it is drawn
    overtaking: bool
    shelf_life: float
    initial: float
    tolerance: float
    step: float  # of the lattice on which the deficit moves, or 0

    @property
    def simple(self) -> bool:
        """Whether net stock is just the position a lead time ago, less the demand since."""
        return not self.lost and self.lead_time >= 0 and self.shelf_life == math.inf
