"""A policy of your own: replace stock that will expire before an order could arrive."""

import sim


class LookAhead(sim.CustomPolicy):
    review_period = 1

    def order(self, state):
        doomed = sum(batch.quantity for batch in state.batches if batch.age >= 3)
        return max(45 - (state.position - doomed), 0)


system = sim.System(
    demand=sim.CompoundPoisson(rate=3, size=sim.Gamma(mean=3, cv=0.8)),
    costs=sim.Costs(holding=0.2, shortage=6, waste=3),
    lead_time=2,
    shelf_life=4,
    shortage="lost",
    initial_stock=45,
)

for name, policy in {"base stock": sim.BaseStock(45, 1), "look ahead": LookAhead()}.items():
    result = sim.simulate(system.replace(policy=policy), seed=1, precision=0.02)
    print(f"{name}: cost {result['cost']}, fill rate {result['fill_rate']} ({result.engine})")
