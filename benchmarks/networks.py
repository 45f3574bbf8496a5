"""Networks against stockpyl, and how an event's time and memory grow with the nodes.

python -m benchmarks.networks [--peers PYTHON]
"""

import argparse
import json
import math
import subprocess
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
DEMANDS = 8e6  # in each timed run, whatever its size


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


def cost_of_an_event(network):
    """Nanoseconds for each demand, all set-up included, and peak kilobytes for each node."""
    nodes = len(network.nodes)

    def task():
        return run(network, DEMANDS / 2 / (nodes - 1), replications=2)

    ((seconds, result),) = fastest(task, rounds=3)
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e9 * seconds / result.demands, peak / 1e3 / nodes


def growth():
    print(
        "\n| demand | nodes | ns a demand | ratio | peak kB a node | ratio | ratio of log(nodes) |"
    )
    print("|---|---|---|---|---|---|---|")
    demands = {"Poisson": sim.CompoundPoisson(1, 1), "per period": sim.PerPeriod(sim.Poisson(1))}
    for name, demand in demands.items():
        first = None
        for nodes in SIZES:
            time, memory = cost_of_an_event(star(nodes, demand))
            first = first or (time, memory)
            figures = f"{time:.0f} | {time / first[0]:.2f} | {memory:.0f} | {memory / first[1]:.2f}"
            print(
                f"| {name} | {nodes:,} | {figures} | {math.log(nodes, SIZES[0]):.0f} |", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has stockpyl 1.0.2")
    against_stockpyl(parser.parse_args().peers)
    growth()


if __name__ == "__main__":
    main()
