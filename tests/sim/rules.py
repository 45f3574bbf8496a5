"""Rules that between them read every part of the state, for tests."""

import sim


@sim.policy
def min_max(state, reorder_point, order_up_to):
    return order_up_to - state.position if state.position <= reorder_point + 1e-7 else 0.0


@sim.policy
def ages(state, level):
    """Counts old stock for less, and orders that were just placed for more."""
    old = sum(batch.quantity for batch in state.batches if batch.age >= 0.95)
    recent = sum(quantity for age, quantity in state.open_orders if age < 0.45)
    return 2 * level if state.position - old / 2 + recent / 4 < level - 0.0123 else 0.0


@sim.policy
def remembers(state, level):
    """Replaces what was sold since it was last asked, and more in the second regime."""
    since, state.memory[0] = state.sold - state.memory[0], state.sold
    if state.on_hand - state.backlog < -level - 0.0123 or state.position < 0.0123:
        return level + state.regime + 0.5 * (state.demanded > 7.0123) + 0.5 * (state.time > 9.0123)
    return since if since > 0.0123 and state.position < 3 * level + 0.0123 else 0.0


@sim.policy
def two_sources(state, level):
    second = sum(order.quantity for order in state.open_orders if order.supplier == 1)
    urgent = state.on_hand + second < level / 2 - 0.0123 or not state.up[0]
    wanted = level if state.position < level + 0.0123 else 0.0
    return 2 * wanted, wanted if urgent else 0.0
