"""What an engine is told about a system, and the totals that it returns for each block.

Engines follow the position as its ``fall`` below the policy's top level. That is exactly zero
after an order, so the smallest demand still registers.

Events at one instant go by rank: demand, expiry, regime change, review, delivery. An event is
taken at its time plus its rank times the time tolerance, and accounted at its time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.model import CustomPolicy, Distribution, FixedQuantity, Policy, System, common_step
from sim.paths._plan import Arrivals, Layer, Replay

EXPIRY, SWITCH, REVIEW, DELIVERY = 1, 2, 3, 4
LATER = 8  # a rank clear of the whole instant

# Columns of the totals: units, counts, and integrals over time. Any further ones hold the time
# that net stock spent between the levels asked for.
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

# Columns of the journal, which has a row for each order and each periodic review: its time, the
# index of the next demand, whether a demand has just come, the fall that it found, the quantity,
# the wait for delivery, the lead time drawn, and the wait for the order before.
AT, NEXT, FRESH, FALLEN, QUANTITY, WAIT, LEAD, BEHIND = range(8)


class Rules(NamedTuple):
    """One policy and the stock rules as plain numbers. Absent times are infinite."""

    top: float
    span: float
    trigger: float  # the fall at which an order is due
    batched: bool
    period: float
    lost: bool
    lead_time: float  # -1 where it is drawn
    overtaking: bool
    shelf_life: float
    initial: float
    tolerance: float
    step: float  # of the lattice on which the fall moves, or 0

    @property
    def simple(self) -> bool:
        """Whether net stock is just the position a lead time ago, less the demand since."""
        return not self.lost and self.lead_time >= 0 and self.shelf_life == math.inf


def _size_steps(plan: Layer) -> list[float] | None:
    """Sizes of which all others are multiples, or None if some are continuous."""
    steps: list[float] = []
    for source, _ in plan.walk():
        if isinstance(source, Replay):
            steps += np.unique(source.sizes).tolist()
        elif isinstance(source, Arrivals):
            law = source.sizes
            if not isinstance(law, Distribution):
                return None
            if law.step:
                steps.append(law.step)
            elif law.atoms is not None:
                steps += law.atoms[0].tolist()
            else:
                return None
    return [step for step in steps if step]


def make_rules(
    system: System, policies: Sequence[Policy], plan: Layer, instant: float
) -> list[Rules]:
    sizes = _size_steps(plan)
    size_step = common_step(sizes or [])
    lead = system.lead_time
    rules = []
    for policy in policies:
        if isinstance(policy, CustomPolicy):
            top, span = float(policy.reorder_point or 0.0), 0.0
        else:
            top, span = policy.top, policy.span
        initial = top if system.initial_stock is None else system.initial_stock
        exposure = lead.mean + (policy.review_period or 0.0)
        largest = max(abs(top), abs(top - span), abs(initial), system.demand.mean_rate * exposure)
        largest = largest or max(sizes or [0.0])
        smallest = min([span or math.inf, *(sizes or [])])
        tolerance = max(min(1e-10 * largest, 1e-3 * smallest), 1e-15 * largest)
        tolerance = min(tolerance, 0.1 * span or math.inf)
        # A continuous size or a slow drain may be far below the tolerance, and still counts.
        least = 0.0 if sizes is None else tolerance
        if drift := plan.peak_drift:
            least = max(min(least, 1e-3 * drift * exposure), LATER * instant * drift)
        step = size_step and common_step([size_step, span, top - initial])
        rules.append(
            Rules(
                top=top,
                span=span,
                trigger=span - tolerance if span else max(least, 1e-300),
                batched=isinstance(policy, FixedQuantity),
                period=float(policy.review_period or math.inf),
                lost=system.shortage == "lost",
                lead_time=-1.0 if lead.variance else lead.mean,
                overtaking=system.overtaking and bool(lead.variance),
                shelf_life=system.shelf_life or math.inf,
                initial=initial,
                tolerance=tolerance,
                step=step or 0.0,
            )
        )
    return rules
