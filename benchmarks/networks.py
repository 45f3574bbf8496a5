"""Networks against stockpyl, and how an event's time and memory grow with the nodes.

python -m benchmarks.networks [--peers PYTHON]
"""

import argparse
import json
import math
import subprocess
import sys
import tracemalloc
from pathlib import Path

import analytic
import sim
from benchmarks.speed import ROOT, fastest, row, run

# stockpyl counts the period of the demand in a shop's lead time, so there it is one longer.
SERIAL = sim.load(ROOT / "examples/serial.toml")
IN_TRANSIT = 4 * 5  # what stockpyl charges for that period: the depot's holding cost on its demand
SHOP = sim.Node(
    sim.PerPeriod(sim.Poisson(5)), sim.BaseStock(14), sim.Costs(0, 2, 20), 1, source="warehouse"
)
# The warehouse is seldom short, since stockpyl then serves shops by number and not in proportion.
RETAILERS = sim.Network(
    {"warehouse": sim.Node(policy=sim.BaseStock(125), costs=sim.Costs(holding=1), lead_time=2)}
    | {f"shop{number}": SHOP for number in range(10)}
)
SIZES = 10, 100, 1000
DEMANDS = 8e6  # in the longer of two timed runs, whatever the network's size


def against_stockpyl(python):
    peers = None
    if python:
        script = Path(__file__).with_name("network_peers.py")
        peers = json.loads(subprocess.check_output([python, script]))
    print("| what | measured | ratio | target | |\n|---|---|---|---|---|")
    for name, what, network, horizon, extra in (
        ("serial", "three stages in series", SERIAL, 2e5, IN_TRANSIT),
        ("retailers", "ten retailers", RETAILERS, 5e4, 0),
    ):
        ((seconds, result),) = fastest(lambda n=network, h=horizon: run(n, h))
        rate = result.replications * horizon / seconds
        if not peers:
            print(f"| {what} | {rate:,.0f} periods/s | | | |")
            continue
        peer = peers[name]
        assert math.isclose(peer["cost"], result["cost"].mean + extra, rel_tol=0.05), "two systems"
        theirs = peer["periods"] / peer["seconds"]
        measured = f"{rate:,.0f} and {theirs:,.0f} periods/s"
        row(f"simulation against stockpyl, {what}", measured, rate / theirs, 3000)
    start = SERIAL.replace_node("*", policy=sim.BaseStock(40))
    ((seconds, best),) = fastest(lambda: analytic.optimize(start))
    if not peers:
        print(f"| serial optimum | {seconds * 1e3:.3g} ms | | | |")
        return
    peer = peers["optimum"]
    assert math.isclose(peer["cost"], best.metrics["cost"] + IN_TRANSIT, rel_tol=0.002)
    measured = f"{seconds * 1e3:.3g} ms and {peer['seconds']:.3g} s"
    row("serial optimum against stockpyl", measured, peer["seconds"] / seconds, 50)


def star(nodes, demand):
    """A warehouse that is sometimes short, and shops that each sell a unit in a unit of time."""
    shop = sim.Node(demand, sim.BaseStock(4), sim.Costs(0, 1, 9), 1, source="warehouse")
    warehouse = sim.Node(policy=sim.BaseStock(2 * nodes), lead_time=2)
    return sim.Network({"warehouse": warehouse} | {f"s{n}": shop for n in range(1, nodes)})


def costs(network):
    """Seconds for each further demand, seconds of set-up for each node, and peak bytes for each."""
    nodes = len(network.nodes)

    def task(demands):
        return lambda: run(network, demands / 2 / (nodes - 1), replications=2)

    (short, few), (long, many) = fastest(task(DEMANDS / 8), task(DEMANDS), rounds=3)
    each = (long - short) / (many.demands - few.demands)
    tracemalloc.start()
    task(DEMANDS * 1.5)()  # long enough for a full block at every size
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return each, max(short - each * few.demands, 0.0) / nodes, peak / nodes


def growth():
    columns = "demand", "nodes", "ns a demand", "ratio", "log's ratio", "set-up, ms a node"
    print(f"\n| {' | '.join(columns)} | peak kB a node |\n{'|---' * 7}|")
    demands = {"Poisson": sim.CompoundPoisson(1, 1), "per period": sim.PerPeriod(sim.Poisson(1))}
    for name, demand in demands.items():
        first = None
        for nodes in SIZES:
            each, set_up, peak = costs(star(nodes, demand))
            first = first or each
            times = f"{1e9 * each:.0f} | {each / first:.1f} | {math.log(nodes, SIZES[0]):.0f}"
            print(f"| {name} | {nodes:,} | {times} | {1e3 * set_up:.1f} | {peak / 1e3:.0f} |")
            sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has stockpyl 1.0.2")
    against_stockpyl(parser.parse_args().peers)
    growth()


if __name__ == "__main__":
    main()
