"""Long-run figures of a per-period system, from the Markov chain of its whole state.

It follows the manual's order of events on a clock of half periods, and shares nothing with the
renewal solver. Times are whole numbers of half periods, and demand has a few values.
"""

import math
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sim


def _order(policy, position):
    if isinstance(policy, sim.FixedQuantity):
        return max(math.floor((policy.top - position) / policy.quantity), 0) * policy.quantity
    return policy.top - position if position <= policy.reorder_point else 0


def _tick(system, state):
    """Each next state, with its chance and what it adds to the totals."""
    clock, net, pipeline, missed = state
    review, totals = round(2 * system.review_period), Counter()
    position = net + sum(pipeline)
    quantity = _order(system.policy, position) if clock % review == 0 else 0
    if quantity:
        totals.update(orders=1, undershoot=system.policy.reorder_point - position)
    arriving, *pipeline = (*pipeline, quantity)
    if arriving:
        totals.update(good=int(not missed))
        net, missed = net + arriving, False
    sizes = zip(*system.demand.size.atoms, strict=True) if clock % 2 == 0 else [(0, 1)]
    for size, chance in sizes:
        short = max(size - max(net, 0), 0)
        left = max(net - size, 0) if system.shortage == "lost" else net - size
        stock = {"on_hand": max(left, 0), "backlog": max(-left, 0), "ready": left > 0}
        found = {**totals, **stock, "short": short, "position": left + sum(pipeline)}
        following = ((clock + 1) % max(review, 2), left, tuple(pipeline), missed or short > 0)
        yield following, chance, found


def long_run(system):
    stock = system.policy.top if system.initial_stock is None else system.initial_stock
    states = [(0, stock, (0,) * round(2 * system.lead_time.mean), False)]
    index, moves = {states[0]: 0}, []
    for origin, state in enumerate(states):
        for following, chance, found in _tick(system, state):
            if following not in index:
                index[following] = len(states)
                states.append(following)
            moves.append((origin, index[following], chance, found))
    rows, columns, chances, _ = zip(*moves, strict=True)
    balance = sparse.coo_array((chances, (columns, rows)), shape=(len(states),) * 2)
    balance = (balance - sparse.eye_array(len(states))).tolil()
    balance[0] = 1
    shares = spsolve(balance.tocsc(), np.eye(1, len(states))[0])
    mean = Counter()
    for origin, _, chance, found in moves:
        mean.update({name: shares[origin] * chance * value for name, value in found.items()})
    return {
        **{name: mean[name] for name in ("on_hand", "backlog", "position")},
        "ready_rate": mean["ready"],
        "order_rate": 2 * mean["orders"],
        "fill_rate": 1 - 2 * mean["short"] / system.demand.mean_rate,
        "cycle_service": mean["good"] / mean["orders"],
        "undershoot": mean["undershoot"] / mean["orders"],
    }
