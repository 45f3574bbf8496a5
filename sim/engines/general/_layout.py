"""The record that holds one site's whole state, so that any loop can be left and resumed.

It starts with the frame that a compiled rule reads. Its tables are reached by their addresses.
"""

import numpy as np

from sim.policies._frame import FRAME
from sim.policies._pointers import row_reader

# Why a loop returned.
FINISHED, WANTING, PAUSED, FAILED, STRANDED, SPINNING = range(6)
# Who decides an order: the levels of a classic policy, a compiled rule, or the caller.
LEVELS, RULE, CALLER = range(3)


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


SUPPLIER = np.dtype(
    [
        *_fields("f8", "lead_time share minimum multiple largest unit_cost last_due"),
        *_fields("i8", "discounts discount_count"),  # pairs of a quantity and a unit cost
        # Draws made ahead. With no address, the constants above stand.
        *_fields("i8", "leads leads_ready leads_used shares shares_ready shares_used"),
        *_fields("f8", "placed bought received spent"),
    ]
)

SITE = np.dtype(
    [
        *FRAME,
        # The system, as in Rules. `used` has a bit for each supplier that the policy may use.
        *_fields("f8", "top span trigger period shelf_life step instant"),
        *_fields("i8", "decider batched lost lifo overtaking crossing shelving uneventful used"),
        *_fields("i8", "terms order_room batch_room levels level_count bins"),
        # The block: its demands, those of its periods, and its regime changes and outages.
        *_fields("f8", "length limit switch_at"),
        *_fields("i8", "times sizes count event late_times late_sizes late_count late_event"),
        *_fields("i8", "switches switch_count switch"),
        # The state. `alarm` is when a steady drain takes the position to the reorder point.
        *_fields("f8", "deficit drift first_review review_at alarm due reviewed_at"),
        *_fields("i8", "reviews barred missed urgent answered dry spins"),
        # The block's totals.
        *_fields("f8", "demanded_before sold_before short waste placed ordered undershoot"),
        *_fields("f8", "deliveries failed on_hand backlog deficit_area empty"),
    ]
)

site_at, supplier_at = row_reader(SITE), row_reader(SUPPLIER)
