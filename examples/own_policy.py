"""A policy of your own: replace stock that will expire before an order could arrive."""

import sim


@sim.policy
def look_ahead(state, level: float, old: float):
    doomed = sum(batch.quantity for batch in state.batches if batch.age >= old)
    return max(level - (state.position - doomed), 0)


system = sim.System(
    demand=sim.CompoundPoisson(rate=3, size=sim.Gamma(mean=3, cv=0.8)),
    costs=sim.Costs(holding=0.2, shortage=6, waste=3),
    lead_time=2,
    shelf_life=4,
    shortage="lost",
)

for policy in sim.BaseStock(45, review_period=1), look_ahead(level=45, old=3, review_period=1):
    result = sim.simulate(system.replace(policy=policy), seed=1)
    print(f"{policy}: cost {result['cost']}, fill rate {result['fill_rate']}")
