"""Dynamic programming against DynaPlex and mdpax, on Zipkin's test bed, and as the states grow."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import analytic
from experiments.papers._lost_sales import lost_sales_system
from experiments.papers._perishables import de_moor_system

SYSTEMS = {"lost_sales": lost_sales_system, "perishable": de_moor_system}
# All FIFO: under LIFO the best orders can alternate, and mdpax then does not converge.
AGAINST_PEERS = (
    ("DynaPlex", "lost_sales", "poisson", 9, 3),
    ("DynaPlex", "lost_sales", "poisson", 9, 4),
    ("DynaPlex", "lost_sales", "poisson", 39, 4),
    ("DynaPlex", "lost_sales", "geometric", 9, 4),
    ("mdpax", "perishable", 2, 1, "fifo"),
    ("mdpax", "perishable", 3, 1, "fifo"),
    ("mdpax", "perishable", 3, 2, "fifo"),
    ("mdpax", "perishable", 4, 1, "fifo"),
)
AGREEMENT = 2e-3  # mdpax stops when its bounds are 1e-3 apart
GROWING = ("poisson", 4, 5), ("poisson", 4, 6), ("poisson", 4, 7)


def timed(system, repeats=1):
    """The least seconds of a whole `solve` with its defaults, and the solution."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        best = analytic.solve(system, progress=False)
        times.append(time.perf_counter() - start)
    return min(times), best


def compile_kernels():
    for lead_time in (1, 2):
        timed(lost_sales_system("poisson", 4, lead_time))


def peers(python):
    if not python:
        print("No --peers were given, so DynaPlex and mdpax are left out.")
        return
    script = Path(__file__).with_name("peer_optimal.py")
    print("| case | states | peer | its seconds | ours | ratio |\n|---|---|---|---|---|---|")
    for peer, family, *terms in AGAINST_PEERS:
        command = [python, script, json.dumps([family, *terms])]
        settings = os.environ | {"JAX_PLATFORMS": "cpu"}
        ran = subprocess.run(command, env=settings, stdout=subprocess.PIPE, text=True, check=True)
        theirs = json.loads(ran.stdout.splitlines()[-1])
        seconds, best = timed(SYSTEMS[family](*terms), repeats=3)
        if abs(theirs["cost"] - best.metrics["cost"]) > AGREEMENT:
            sys.exit(f"{peer} finds {theirs['cost']} for {terms}, and we find {best.bounds}")
        case = f"{family.replace('_', ' ')}: {', '.join(map(str, terms))}"
        figures = f"{theirs['seconds']:.2f} | {seconds:.3f} | {theirs['seconds'] / seconds:.0f}"
        print(f"| {case} | {best.states:,} | {peer} | {figures} |", flush=True)


def zipkin(python):
    cases = list(product(("poisson", "geometric"), (4, 9, 19, 39), (1, 2, 3, 4)))
    seconds = sum(timed(lost_sales_system(*case))[0] for case in cases)
    print(f"Zipkin's {len(cases)} cases take {seconds:.1f} s together.", flush=True)


def measure(case):
    """States, seconds, and the whole process's peak memory in MB."""
    compile_kernels()
    seconds, best = timed(lost_sales_system(*case))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return best.states, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def growth(python):
    print("| lead time | states | ratio | seconds | ratio | peak MB | ratio |\n" + "|---" * 7 + "|")
    before = None
    for case in GROWING:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            now = fresh.submit(measure, case).result()
        cells = zip(now, before or now, (",.0f", ".1f", ",.0f"), strict=True)
        figures = " | ".join(f"{new:{style}} | {new / old:.1f}" for new, old, style in cells)
        print(f"| {case[-1]} | {figures} |", flush=True)
        before = now


PARTS = {"peers": peers, "zipkin": zipkin, "growth": growth}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has dynaplex and mdpax")
    options = parser.parse_args()
    compile_kernels()
    for part in options.parts:
        PARTS[part](options.peers)
        print()


if __name__ == "__main__":
    main()
