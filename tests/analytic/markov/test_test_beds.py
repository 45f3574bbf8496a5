"""The optima and policy costs of the literature's test beds, as independent code found them."""

import json
import re
from pathlib import Path

import pytest
from scipy import stats

import analytic
import sim
from sim.policies import parameters, with_parameters

BEDS = json.loads((Path(__file__).parents[2] / "data" / "testbeds.json").read_text())
SOLVED = [bed for bed in BEDS if bed["optimal"] is not None]
LARGE = re.compile(r"/L4|u8/.*/lr4")
TUNED = re.compile(r"p4/L1$|p19/L2|fixed_cost|m2/exp2|hendrix/m2|u4/b495/lr3/ce20|disruption")


def each(beds):
    slow = {True: pytest.mark.slow, False: ()}
    cases = [pytest.param(b, id=b["name"], marks=slow[bool(LARGE.search(b["name"]))]) for b in beds]
    return pytest.mark.parametrize("bed", cases)


def under(bed, policy):
    system = sim.System.from_dict(bed["scenario"] | {"policy": policy})
    if policy["kind"] != "projected_inventory":
        return system
    # The reference keeps these orders within Morton's bound, one period's newsvendor level.
    law = stats.poisson(5) if "poisson" in bed["name"] else stats.nbinom(1, 1 / 6)
    bound = law.ppf(system.costs.shortage / (system.costs.shortage + 1))
    return system.replace(lead_time=0, suppliers=[sim.Supplier(system.lead_time, capacity=bound)])


@each(SOLVED)
def test_optimum_and_policy_costs(bed):
    horizon = bed.get("horizon")
    best = analytic.solve(sim.System.from_dict(bed["scenario"]), horizon=horizon)
    low, high = best.bounds
    assert low <= best.metrics["cost"] <= high <= low * (1 + 1e-6)
    assert high == pytest.approx(bed["optimal"], abs=3e-4)
    for known in bed["policies"]:
        if known["policy"]["kind"] != "constant_order":
            system = under(bed, known["policy"])
            exact = analytic.markov.price(system, horizon=horizon)
            assert exact["cost"] == pytest.approx(known["cost"], abs=known["within"])
            assert exact["cost"] >= low


@pytest.mark.slow
@each([bed for bed in SOLVED if bed["name"].endswith("/L1")])
def test_constant_orders_in_hundredths(bed):
    (known,) = (p for p in bed["policies"] if p["policy"]["kind"] == "constant_order")
    exact = analytic.evaluate(under(bed, known["policy"]))
    assert exact["cost"] == pytest.approx(known["cost"], abs=known["within"])


@each([bed for bed in SOLVED if TUNED.search(bed["name"])])
def test_tuning_from_far_off_finds_the_best_parameters(bed):
    for known in bed["policies"]:
        if known["policy"]["kind"] != "constant_order":
            system = under(bed, known["policy"])
            far = {
                name: 3 * round(p.value) for name, p in parameters(system.policy, system).items()
            }
            found = analytic.optimize(system.replace(policy=with_parameters(system.policy, far)))
            assert found.metrics["cost"] <= known["cost"] + known["within"]
            assert found.metrics["cost"] >= bed["optimal"] - 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("bed", SOLVED, ids=lambda bed: bed["name"])
def test_each_optimal_table_simulates_to_its_cost(bed):
    system, horizon = sim.System.from_dict(bed["scenario"]), bed.get("horizon")
    table = analytic.solve(system, horizon=horizon).policy
    run = {"precision": 0.002}  # to show a fault of 1%
    if horizon:
        run = {"horizon": horizon, "warmup": 0, "replications": 4000}
    cost = sim.simulate(system.replace(policy=table), seed=1, workers=1, **run)["cost"]
    assert abs(cost.mean - bed["optimal"]) <= 4.5 * cost.stderr + 3e-4
