"""How time and memory grow with the horizon, the open orders and the policies."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import sim
from sim.runs import Runner

BASE = {"demands": 1e7, "open_orders": 1, "policies": 1}
STEPS = {
    "demands": (1e7, 1e8, 1e9),
    "open_orders": (1e3, 1e4, 1e5),
    "policies": (64, 640, 6400),
}


def measure(demands, open_orders, policies):
    """Seconds, and the whole process's peak memory in MB. Half of all demands place an order."""
    system = sim.System(sim.CompoundPoisson(1, sim.Exponential(100)), lead_time=2 * open_orders)
    grid = [sim.MinMax(200 * open_orders + k, 200 * open_orders + k + 100) for k in range(policies)]

    def run(horizon):
        options = {"horizon": horizon, "warmup": 0, "replications": 2, "workers": 1}
        Runner(system, grid, seed=1, max_demands=1e10, **options).run(lambda sample: 0.0)

    run(10)
    start = time.perf_counter()
    run(demands / 2 / (10 if policies > 1 else 1))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    print("| what grows | to | seconds | ratio | peak MB | ratio |\n|---|---|---|---|---|---|")
    for name, sizes in STEPS.items():
        first = None
        for size in sizes:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                seconds, peak = fresh.submit(measure, **BASE | {name: size}).result()
            first = first or (seconds, peak)
            figures = (
                f"{seconds:.2f} | {seconds / first[0]:.1f} | {peak:.0f} | {peak / first[1]:.2f}"
            )
            print(f"| {name.replace('_', ' ')} | {size:,.0f} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
