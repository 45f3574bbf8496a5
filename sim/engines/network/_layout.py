"""The records that hold a network's whole state, so that a loop can be left and resumed.

Each node has the general kernel's SITE, whose ``deficit`` is that of the position which its policy
sees, and a NODE that links it to the others. An order that its source has not shipped yet is a row
of the site's orders that is due at infinity, and a REQUEST in the source's queue.
"""

import numpy as np

from sim.policies._pointers import row_reader


def _record(floats: str, integers: str) -> np.dtype[np.void]:
    kinds = (
        (name, kind) for kind, names in (("f8", floats), ("i8", integers)) for name in names.split()
    )
    return np.dtype(list(kinds))


# The first request of those made together also holds their `count` and `total`, and what is owed
# to the source's own customers `ahead` of them. `rest` is room for the sharing of whole units.
REQUEST = _record("quantity total ahead rest", "receiver count")

NODE = _record(
    # Handed over within an instant: orders from below, consumption below an echelon and the change
    # in its rate, stock that is free for the queue, and the part of an order shipped to this node.
    "fresh consumed drain_change free part "
    # The state. `drain_below` is the steady drain below an echelon, `outflow` that with the node's
    # own, `when` the time of its next event, `fixed` that of its next demand, review or regime
    # change, and `dry_at` when a drain empties a shelf of lost sales.
    "owed transit waiting drain_below outflow when fixed dry_at own_owed "
    # The block's totals, and the sums over the nodes below that close them.
    "carried waited passed passed_short lower kept kept_now",
    # Its place, as in Station.
    "site source echelon_above regime_from receivers echelon customers suppliers "
    # Its queue, the requests that have just joined it, and the count of scarce stock shared out.
    "queue first last room joined turns "
    # Its own orders that wait, and how many of them have just been shipped whole.
    "open filled listed wanting",
)

NETWORK = _record(
    "now instant limit",
    # `times` is a tournament tree of the nodes' next events. `rising` has a bit for each node that
    # this instant has reached, and `risen` a bit for each of its words that is not zero.
    "nodes count timekeeper times leaves rising risen stack wanting culprit",
)

request_at, node_at, network_at = row_reader(REQUEST), row_reader(NODE), row_reader(NETWORK)
word_at = row_reader(_record("", "value"))
