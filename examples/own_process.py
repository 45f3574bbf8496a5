"""A SimPy process of your own, for what no field can say: a cold store that sometimes fails."""

import sim


def power_cuts(site):
    while True:
        yield site.env.timeout(site.rng.exponential(60))
        site.discard(site.state.on_hand / 2)


system = sim.System(
    demand=sim.CompoundPoisson(rate=1, size=sim.Exponential(mean=10)),
    policy=sim.MinMax(reorder_point=40, order_up_to=90),
    costs=sim.Costs(order=50, holding=1, backorder=9, waste=20),
    lead_time=2,
)

for name, processes in {"never fails": [], "with power cuts": [power_cuts]}.items():
    result = sim.simulate(system.replace(processes=processes), seed=1, precision=0.02)
    print(f"{name}: cost {result['cost']}, fill rate {result['fill_rate']} ({result.engine})")
