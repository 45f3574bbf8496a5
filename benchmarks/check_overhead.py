"""The steady-state check's share of the time to ±0.1%: ``python -m benchmarks.check_overhead``."""

import statistics
import time

import sim
from sim.runs import Precision, Runner
from tests.reference import CASES

SEEDS = range(3)


def seconds(system, seed, check):
    wanted, started = Precision(system, 0.001), time.process_time()
    runner = Runner(system, seed=seed, workers=1, progress=False, check=check)
    runner.run(lambda sample: wanted.growth(sample.estimates(0.95)))
    return time.process_time() - started


def main():
    print("| case | seconds unchecked | checked | ratio |\n|---|---|---|---|")
    ratios = []
    for name, case in CASES.items():
        system = sim.System.from_dict(case["scenario"])
        seconds(system, 0, check=True)  # loads the kernels
        pairs = [(seconds(system, seed, False), seconds(system, seed, True)) for seed in SEEDS]
        without, with_it = map(statistics.mean, zip(*pairs, strict=True))
        ratios.append(with_it / without)
        print(f"| {name} | {without:.3f} | {with_it:.3f} | {ratios[-1]:.2f} |", flush=True)
    print(f"| geometric mean | | | {statistics.geometric_mean(ratios):.2f} |")


if __name__ == "__main__":
    main()
