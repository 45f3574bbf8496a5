"""A SimPy process of your own: about every 30 days, the supplier ships nothing for 5."""

import sim


def outages(site):
    while True:
        yield site.env.timeout(site.rng.exponential(30))
        site.delivering = False
        yield site.env.timeout(5)
        site.delivering = True


system = sim.System(
    demand=sim.CompoundPoisson(rate=1, size=sim.Exponential(mean=10)),
    policy=sim.MinMax(reorder_point=40, order_up_to=90),
    costs=sim.Costs(order=50, holding=1, backorder=9),
    lead_time=2,
)

for name, processes in {"reliable": [], "with outages": [outages]}.items():
    result = sim.simulate(system.replace(processes=processes), seed=1, precision=0.02)
    print(f"{name}: cost {result['cost']}, fill rate {result['fill_rate']} ({result.engine})")
