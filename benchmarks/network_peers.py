"""stockpyl on two networks. Run by ``networks`` in an environment of its own."""

import json
import time

import numpy as np
from stockpyl import helpers, ssm_serial
from stockpyl.instances import load_instance
from stockpyl.sim import simulation
from stockpyl.supply_chain_network import network_from_edges

SHOPS = range(1, 11)


def find_nearest(array, value, *arguments, **options):
    """stockpyl's own, which under NumPy 2 must be given an array and must not return one."""
    found = helpers.find_nearest(array, np.array(value, ndmin=1), *arguments, **options)
    return found[0] if len(found) == 1 else found


if np.lib.NumpyVersion(np.__version__) >= "2.0.0":
    ssm_serial.find_nearest = find_nearest


def serial():
    return load_instance("example_6_1")


def retailers():
    def each(warehouse, shop):
        return {0: warehouse} | dict.fromkeys(SHOPS, shop)

    return network_from_edges(  # owmr_system leaves its last retailer without demand
        [(0, shop) for shop in SHOPS],
        local_holding_cost=each(1, 2),
        in_transit_holding_cost=each(0, 0),
        stockout_cost=each(0, 20),
        shipment_lead_time=each(2, 2),
        demand_type=each(None, "P"),
        mean=each(None, 5),
        policy_type="BS",
        base_stock_level=each(125, 14),
    )


def fastest(function):
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        cost = function()
        runs.append({"cost": float(cost), "seconds": time.perf_counter() - start})
    return min(runs, key=lambda run: run["seconds"])


def simulated(make, periods):
    options = {"rand_seed": 1, "progress_bar": False, "consistency_checks": "N"}
    return fastest(lambda: simulation(make(), periods, **options) / periods) | {"periods": periods}


if __name__ == "__main__":
    found = {
        "serial": simulated(serial, 2000),
        "retailers": simulated(retailers, 1000),
        "optimum": fastest(lambda: ssm_serial.optimize_base_stock_levels(network=serial())[1]),
    }
    print(json.dumps(found))
