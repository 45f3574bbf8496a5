"""About every 30 days, the supplier takes no orders for 5. Is a second source worth its price?"""

import sim

regular = sim.Supplier(lead_time=2, up=sim.Exponential(30), down=5)
backup = sim.Supplier(lead_time=2, unit_cost=1)


@sim.policy
def fall_back(state, reorder_point, order_up_to):
    quantity = order_up_to - state.position if state.position <= reorder_point else 0.0
    return (quantity, 0.0) if state.up[0] else (0.0, quantity)


system = sim.System(
    demand=sim.CompoundPoisson(rate=1, size=sim.Exponential(mean=10)),
    policy=sim.MinMax(reorder_point=40, order_up_to=90),
    costs=sim.Costs(order=50, holding=1, backorder=9),
)
cases = {
    "reliable": system.replace(lead_time=2),
    "with outages": system.replace(suppliers=[regular]),
    "with a backup": system.replace(suppliers=[regular, backup], policy=fall_back(40, 90)),
}

for name, case in cases.items():
    result = sim.simulate(case, seed=1)
    print(f"{name}: cost {result['cost']}, fill rate {result['fill_rate']}")
