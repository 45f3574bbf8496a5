"""How often the 95% intervals hold the true value: ``python -m benchmarks.interval_coverage``.

Each run stops at a precision and has variance reduction on, as a user's would.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import analytic
import sim
from sim import CompoundPoisson, CompoundRenewal, Costs, Exponential, Gamma, MinMax, Regime, System

METRICS = ("cost", "fill_rate")
PARTS = 8  # of the seeds, to share among processes
LUMPS = CompoundPoisson(1, Exponential(100))


def solved(system):
    exact = analytic.evaluate(system)
    return system, {metric: exact[metric] for metric in METRICS}


def erlang_loss(load=100, level=105, cv=None):
    """Lost sales under base stock is Erlang's loss system, whatever the lead time's law."""
    blocked = 1.0
    for servers in range(1, level + 1):
        blocked = load * blocked / (servers + load * blocked)
    system = System(
        CompoundPoisson(1, 1),
        sim.BaseStock(level),
        Costs(holding=1, shortage=100),
        lead_time=Gamma(load, cv) if cv else load,
        overtaking=True,
        shortage="lost",
    )
    return system, {"cost": level - load * (1 - blocked) + 100 * blocked, "fill_rate": 1 - blocked}


def slow_regimes(level=30, sizes=(5, 20)):
    """With no lead time each customer finds the full level, so the regimes simply average."""
    regimes = [Regime(CompoundPoisson(1, Exponential(size)), Exponential(1000)) for size in sizes]
    system = System(sim.Modulated(regimes), sim.BaseStock(level), Costs(holding=0.1, shortage=2))
    short = sum(size * math.exp(-level / size) for size in sizes)
    return system, {"cost": 0.1 * level + short, "fill_rate": 1 - short / sum(sizes)}


def perishable():
    high = Regime(CompoundPoisson(5, Exponential(6)), Exponential(10))
    low = Regime(CompoundPoisson(2, Exponential(5)), Gamma(5, 0.4), ordering=False)
    costs = Costs(order=10, holding=0.1, shortage=2, waste=5)
    demand = sim.Modulated([high, low])
    return solved(System(demand, MinMax(0, 300), costs, shortage="lost", shelf_life=20))


def backordered(demand, policy, lead_time, order=200, backorder=10):
    return lambda: solved(System(demand, policy, Costs(order, 1, backorder), lead_time))


# Each is a system with its true values, and a precision.
STUDY = {
    "lumpy": (backordered(LUMPS, MinMax(-33, 68), 2, backorder=5), 0.001),
    "high service": (backordered(LUMPS, MinMax(450, 750), 2, backorder=20), 0.0005),
    "lognormal sizes": (
        backordered(CompoundPoisson(3, sim.Lognormal(10, 1.5)), MinMax(70, 150), 2, 60, 12),
        0.001,
    ),
    "gamma process": (backordered(sim.GammaProcess(1, 1), MinMax(-0.2, 1.5), 0.5625, 1, 4), 0.001),
    "bursty arrivals": (
        backordered(CompoundRenewal(Gamma(0.5, 1.5), Gamma(10, 0.6)), MinMax(50, 110), 2, 40, 9),
        0.005,
    ),
    "weekly review": (
        backordered(CompoundPoisson(0.8, Gamma(12, 0.7)), MinMax(90, 170, 7), 4, 400, 15),
        0.001,
    ),
    "perishable, two regimes": (perishable, 0.01),
    "lead time of 100 cycles": (backordered(LUMPS, MinMax(21_500, 21_600), 200), 0.03),
    "lost sales, 100 open orders": (erlang_loss, 0.02),
    "lost sales, random lead times": (lambda: erlang_loss(4, 6, 0.7), 0.005),
    "regimes of 1,000 demands": (slow_regimes, 0.01),
    "nearly deterministic": (
        backordered(CompoundRenewal(Gamma(1, 0.01), 1), MinMax(2, 22), 4.5),
        0.002,
    ),
    "nearly steady": (
        backordered(
            sim.ConstantDemand(20) + CompoundPoisson(1, Exponential(0.001)), MinMax(5, 45), 1
        ),
        0.002,
    ),
    "deterministic": (backordered(sim.ConstantDemand(50), MinMax(30, 170), 0.9), 0.002),
    "shortage seldom seen": (backordered(LUMPS, MinMax(1700, 2000), 2), 0.002),
}


def coverage(name, seeds):
    """The share of ``seeds`` whose interval covers, for each metric, and that were warned."""
    build, precision = STUDY[name]
    system, truth = build()
    runs = [sim.simulate(system, seed=seed, precision=precision, workers=1) for seed in seeds]
    shares = {m: sum(truth[m] in run[m] for run in runs) / len(runs) for m in METRICS}
    return shares | {"warned": sum(bool(run.warnings) for run in runs) / len(runs)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(STUDY))
    parser.add_argument("--seeds", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    parts = [range(first, options.seeds, PARTS) for first in range(min(PARTS, options.seeds))]
    print("| system | precision | cost | fill rate | runs warned |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        for name in options.names:
            found = list(pool.map(coverage, [name] * len(parts), parts))
            shares = np.average([[*each.values()] for each in found], 0, list(map(len, parts)))
            cells = " | ".join(f"{share:.1%}" for share in shares)
            print(f"| {name} | {100 * STUDY[name][1]:g}% | {cells} |", flush=True)


if __name__ == "__main__":
    main()
