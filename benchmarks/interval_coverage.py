"""How often the 95% intervals hold the true value: ``python -m benchmarks.interval_coverage``.

Each run stops at a precision and has every other option at its default, as a user's would.
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import sim
from benchmarks import known_systems as known
from benchmarks.known_systems import METRICS, backordered, solved
from sim import (
    CompoundPoisson,
    CompoundRenewal,
    Costs,
    Exponential,
    Gamma,
    MinMax,
    PerPeriod,
    Poisson,
    System,
)

PARTS = 8  # of the seeds, to share among processes
FAR = 2  # half-widths: a sound interval misses by so much about once in 4,000 runs
LUMPS = CompoundPoisson(1, Exponential(100))
WEEK = PerPeriod([Poisson(mean) for mean in (2, 2, 3, 4, 6, 9, 1)])
LOSING = Costs(holding=1, shortage=9)

# Each is a precision, then what gives a system and its true values, then its arguments.
SOUND = {
    "lumpy": (0.001, backordered, LUMPS, MinMax(-33, 68), 2, 200, 5),
    "high service": (0.0005, backordered, LUMPS, MinMax(450, 750), 2, 200, 20),
    "lognormal sizes": (
        0.001,
        backordered,
        *(CompoundPoisson(3, sim.Lognormal(10, 1.5)), MinMax(70, 150), 2, 60, 12),
    ),
    "gamma process": (0.001, backordered, sim.GammaProcess(1, 1), MinMax(-0.2, 1.5), 0.5625, 1, 4),
    "bursty arrivals": (
        0.005,
        backordered,
        *(CompoundRenewal(Gamma(0.5, 1.5), Gamma(10, 0.6)), MinMax(50, 110), 2, 40, 9),
    ),
    "weekly review": (
        0.001,
        backordered,
        *(CompoundPoisson(0.8, Gamma(12, 0.7)), MinMax(90, 170, 7), 4, 400, 15),
    ),
    "perishable, two regimes": (0.01, known.two_regimes),
    "lead time of 100 cycles": (0.03, backordered, LUMPS, MinMax(21_500, 21_600), 200),
    "lost sales, 100 open orders": (0.02, known.erlang_loss),
    "lost sales, random lead times": (0.005, known.erlang_loss, 4, 6, 0.7),
    "regimes of 1,000 demands": (0.01, known.slow_regimes),
    "nearly deterministic": (
        0.002,
        backordered,
        *(CompoundRenewal(Gamma(1, 0.01), 1), MinMax(2, 22), 4.5),
    ),
    "nearly steady": (
        0.002,
        backordered,
        *(sim.ConstantDemand(20) + CompoundPoisson(1, Exponential(0.001)), MinMax(5, 45), 1),
    ),
    "deterministic": (0.002, backordered, sim.ConstantDemand(50), MinMax(30, 170), 0.9),
    "shortage seldom seen": (0.002, backordered, LUMPS, MinMax(1700, 2000), 2),
    "periods, (s, S)": (0.002, backordered, PerPeriod(Poisson(10)), MinMax(6, 40), 0, 64, 9),
    "periods, lost sales": (
        0.002,
        solved,
        System(PerPeriod(Poisson(5)), sim.BaseStock(19), LOSING, 2, shortage="lost"),
    ),
    "periods, perishable, weekdays": (
        0.005,
        solved,
        System(WEEK, sim.BaseStock(12), LOSING.replace(waste=4), 1, shortage="lost", shelf_life=2),
    ),
    "own policy, lost sales": (
        0.002,
        solved,
        System(PerPeriod(Poisson(5)), known.capped(24, 6), LOSING, 3, shortage="lost"),
    ),
    "rare, long outages": (0.05, known.long_outages, 5000, 100, 10),
    "three stages in series": (0.005, known.serial),
    "a warehouse and two shops": (0.005, known.warehouse),
}
SLOW = {
    "packs that lose a remainder": (0.002, known.packs, 12, 58, 120, 1),
    "one batch that breaks up": (0.002, known.one_for_one, 0.1, 20, 10, 3),
    "constant order, 98% of demand": (0.05, known.constant_order, 0.98),
    "constant order, 95%, rough": (0.2, known.constant_order, 0.95),
    "capacity 2% above demand, rough": (0.2, known.capacitated, 30, 1.02),
    "capacity 10% above demand": (0.02, known.capacitated, 12, 1.1),
    "supplier 5% above demand": (0.1, known.supplier_capacity, 25, 1.05, 25),
    "two modes, 4,400 periods each": (0.03, known.two_modes, 8, 12, 15),
}
# The check was not tuned to these. One that leads to a change in it moves to the list above.
FRESH = {
    "packs of 7": (0.005, known.packs, 7, 45, 84, 2),
    "a batch of 60 that breaks up": (0.005, known.one_for_one, 1, 60, 4, 6),
    "lost sales, 400 open orders": (0.02, known.erlang_loss, 400, 380),
    "supplier 4% above demand": (0.08, known.supplier_capacity, 15, 1.04, 40),
    "a backlog of 3,000 to clear": (0.02, known.supplier_capacity, 8, 1.2, -3000),
    "a stock of 2,000 to build": (0.002, known.supplier_capacity, 2000, 1.3, 0),
    "a plant 5% above demand": (0.05, known.capacitated_plant, 20, 1.05),
    "whole constant order, 98%": (0.1, known.whole_constant_order, 5.1, 5),
    "proportional control, gain 0.002": (0.005, known.autoregression, 0.002, 380),
    "a forecast with weight 0.0005": (0.002, known.forecasting, 0.0005),
    "two modes, 14,500 periods each": (0.03, known.two_modes, 11, 7, 16),
}
UNSTABLE = {
    "capacity 10% below demand": (0.002, known.capacitated, 30, 0.9),
    "capacity 1% below demand": (0.2, known.capacitated, 30, 0.99),
    "orders 2% above demand": (0.05, known.overstocked, 5.1),
}
GROUPS = {"sound": SOUND, "slow": SLOW, "fresh": FRESH, "unstable": UNSTABLE}
STUDY = {name: case for group in GROUPS.values() for name, case in group.items()}


@cache
def case(name):
    """The system, its true values or None, and the precision."""
    precision, build, *arguments = STUDY[name]
    return *build(*arguments), precision


def tally(name, seeds, max_demands=None):
    """Counts of runs: trusted, called unstable, covering each metric, and sure and wrong."""
    system, truth, precision = case(name)
    options = {"max_demands": max_demands, "workers": 1, "progress": False}
    counts = Counter(runs=len(seeds))
    for seed in seeds:
        started = time.process_time()
        run = sim.simulate(system, seed=seed, precision=precision, **options)
        counts.update(trusted=+run.trusted, unstable=+run.unstable)
        counts.update(seconds=time.process_time() - started)
        if run.trusted:
            values = (truth or {}).items()
            counts.update({metric: +(value in run[metric]) for metric, value in values})
            counts.update((metric, "known") for metric, _ in values)
            far = (abs(run[m].mean - value) > FAR * run[m].half_width for m, value in values)
            counts.update(wrong=+(truth is None or any(far)))
    return counts


def row(name, counts):
    runs = counts["runs"]
    shares = (
        f"{counts[m] / counts[m, 'known']:.1%}" if counts[m, "known"] else "" for m in METRICS
    )
    cells = name, str(runs), f"{counts['trusted'] / runs:.1%}", *shares, str(counts["wrong"])
    return f"| {' | '.join(cells)} | {counts['seconds'] / runs:.2f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(GROUPS), help="groups or systems")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--max-demands", type=float)
    options = parser.parse_args()
    parts = [range(first, options.seeds, PARTS) for first in range(min(PARTS, options.seeds))]
    print("| systems | runs | trusted | cost | fill rate | sure and wrong | seconds a run |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor(options.workers) as pool:
        for group in options.names:
            whole = Counter()
            for name in GROUPS.get(group, [group]):
                each = partial(tally, name, max_demands=options.max_demands)
                counts = sum(pool.map(each, parts), Counter())
                whole += counts
                print(row(name, counts), flush=True)
            if group in GROUPS:
                print(row(f"**{group}**", whole), flush=True)


if __name__ == "__main__":
    main()
