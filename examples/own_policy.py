"""A policy of your own for perishable stock, tuned and held against the best base stock."""

import experiments
import sim


@sim.policy
def look_ahead(state, level: float, weight: float):
    """Count for less the stock that will expire before an order could arrive."""
    old = sum(batch.quantity for batch in state.batches if batch.age >= 2)
    return max(level - (state.position - weight * old), 0)


system = sim.System(
    demand=sim.CompoundPoisson(rate=3, size=sim.Gamma(mean=3, cv=0.8)),
    costs=sim.Costs(holding=0.2, shortage=6, waste=3),
    lead_time=2,
    shelf_life=4,
    shortage="lost",
)

starts = {
    "base stock": sim.BaseStock(45, review_period=1),
    "look ahead": look_ahead(level=45, weight=1, review_period=1),
}
tuned = {name: experiments.search(system, start=p, seed=1).policy for name, p in starts.items()}
print(*tuned.values(), sep="\n")
both = experiments.compare(system, tuned, seed=2)
print("base stock costs more by", both.difference("base stock", "look ahead"))
