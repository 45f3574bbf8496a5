"""`search` on policies and systems beyond the classic ones, against published or derived optima."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import analytic
import experiments
import sim
from experiments import plots, search

RUN = {"seed": 1, "workers": 1, "optimum": False}
DATA = Path(__file__).parents[1] / "data"
BEDS = {case["name"]: case for case in json.loads((DATA / "testbeds.json").read_text())}
NETWORKS = {case["name"]: case for case in json.loads((DATA / "networks.json").read_text())}
PERIODS = sim.System(sim.PerPeriod(sim.Poisson(5)), costs=sim.Costs(holding=1, backorder=9))


@sim.policy
def capped(state, level: int, cap: int):
    return min(max(level - state.position, 0), cap)


def bed(name, kind):
    case = BEDS[name]
    best = min(p["cost"] for p in case["policies"] if p["policy"]["kind"] == kind)
    return sim.System.from_dict(case["scenario"]), best


def test_a_users_rule_is_tuned_from_a_poor_start_and_set_against_the_optimum():
    name = "lost_sales/poisson/p4/L2"
    system, best = bed(name, "capped_base_stock")
    found = search(system, start=capped(level=90, cap=1), seed=1, workers=1)
    cost, optimal = analytic.evaluate(found.system)["cost"], BEDS[name]["optimal"]
    assert cost <= 1.002 * best
    assert found.precise
    assert found.regret <= 0.002 * found.result["cost"].high
    assert found.parameters == {"level": found.policy.level, "cap": found.policy.cap}
    assert found.optimum.mean == pytest.approx(optimal, abs=5e-4)
    assert abs(found.gap.mean - (cost / optimal - 1)) < 4 * found.gap.stderr + 2e-4
    assert "from the optimum" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("perishable/de_moor/m2/exp1", sim.WasteAdjusted(20, low_level=1, threshold=15)),
        ("dual_sourcing/u4/b95/lr3/ce10", sim.DualIndex(30, expedite_up_to=1, cap=8)),
    ],
)
def test_the_published_best_of_a_family_is_reached(name, start):
    system, best = bed(name, start.kind)
    assert analytic.evaluate(search(system, start=start, **RUN).system)["cost"] <= 1.002 * best


@pytest.mark.slow
def test_eight_parameters_are_tuned_over_a_finite_horizon():
    system, best = bed("horizon/rossi", "by_period")
    start = sim.ByPeriod([sim.MinMax(100, 200)] * 4)
    found = search(system, start=start, horizon=4, warmup=0, **RUN)
    assert len(found.parameters) == 8
    assert analytic.markov.price(found.system, horizon=4)["cost"] <= 1.002 * best


def test_unstable_candidates_are_passed_over():
    # With backorders, a cap of 5 or less never catches up with demand.
    found = search(PERIODS, start=capped(level=8, cap=2), **RUN)
    assert found.policy.level == stats.poisson.ppf(0.9, 5)
    assert found.policy.cap > 5
    assert "capped(level=8, cap=2)" in found.unstable
    assert found.result.trusted
    assert found.demands < 2e7


def test_a_search_among_unstable_policies_is_refused():
    with pytest.raises(sim.ModelError, match="no stable one was found"):
        search(PERIODS, start=capped(level=8, cap=4), over="level", **RUN)


@pytest.mark.parametrize("target", ["cycle_service", "ready_rate", "fill_rate"])
def test_with_a_target_and_no_costs_the_least_level_that_meets_it_wins(target):
    system = sim.System(PERIODS.demand, sim.BaseStock(60), lead_time=2)
    levels, demand = np.arange(60), np.arange(100)
    short = np.maximum(demand - levels[:, None], 0)
    service = stats.poisson.cdf(levels - (target == "ready_rate"), 15)  # ready: a unit is left
    if target == "fill_rate":
        service = 1 - short @ (stats.poisson.pmf(demand, 15) - stats.poisson.pmf(demand, 10)) / 5
    found = search(system, **{target: 0.9}, **RUN)
    assert found.objective == "on_hand"
    assert found.policy.order_up_to == np.argmax(service >= 0.9)


def test_over_moves_only_what_it_names_and_keeps_to_its_range():
    system = PERIODS.replace(policy=sim.FixedQuantity(30, 12), lead_time=1)
    costs = {
        level: analytic.evaluate(system.replace(policy=sim.FixedQuantity(level, 12)))["cost"]
        for level in range(20)
    }
    best = min(costs, key=costs.get)
    assert search(system, over="reorder_point", **RUN).policy == sim.FixedQuantity(best, 12)
    ranged = search(system, over={"reorder_point": (best + 2.5, 40)}, **RUN)
    assert ranged.parameters == {"reorder_point": best + 3}


def test_the_newsvendor_orders_four():
    costs = sim.Costs(unit=15, price=25, salvage=10)
    demand = sim.PerPeriod(sim.Discrete([1, 2, 3, 4, 5], [0.2] * 5))
    found = search(sim.System(demand, sim.BaseStock(20), costs, 0, "lost", shelf_life=1), **RUN)
    assert (found.objective, found.policy.order_up_to) == ("profit", 4)


@pytest.mark.parametrize(
    ("terms", "quantities"),
    [
        ({"discounts": [(300, 9.9), (1500, 8.2)]}, [100, 300, 1500]),  # a narrow, far valley
        ({"discounts": [(300, 9.2), (1500, 9.1)]}, [100, 300, 1500]),
        ({"multiple": 70}, [70, 140, 210]),
        ({"multiple": 70, "discounts": [(300, 9)]}, [70, 140, 350]),
    ],
)
def test_the_best_quantity_is_found_across_discounts_and_multiples(terms, quantities):
    def cost(quantity):  # the economic order quantity is 100
        prices = [price for least, price in terms.get("discounts", ()) if quantity >= least]
        return 500 * (10 / quantity + min([10, *prices])) + quantity / 2

    system = sim.System(
        sim.ConstantDemand(500),
        sim.FixedQuantity(0, 30),
        sim.Costs(order=10, holding=1),
        suppliers=[sim.Supplier(unit_cost=10, **terms)],
    )
    found = search(system, over="quantity", **RUN)
    assert found.result["order_size"].mean == pytest.approx(min(quantities, key=cost), rel=0.07)
    assert found.result["cost"].mean <= 1.0002 * min(map(cost, quantities))


def test_a_real_level_is_found_under_a_capacity():
    system, best = bed("supply/capacity/c1.667", "base_stock")
    found = search(system, start=sim.BaseStock(40), **RUN)
    level = found.policy.order_up_to
    # Shortfall plus demand is exponential, with the mean that the optimal level implies.
    mean = best / math.log(10)
    assert level - mean + 10 * mean * math.exp(-level / mean) <= 1.002 * best


def test_values_at_which_a_rule_fails_are_passed_over_with_a_warning():
    @sim.policy
    def fragile(state, level: int):
        return math.nan if level == 9 else max(level - state.position, 0)

    found = search(PERIODS, start=fragile(20), **RUN)
    assert found.parameters == {"level": 8}
    assert any("fragile(level=9)" in warning for warning in found.warnings)


def test_the_cost_curve_of_a_users_rule_is_the_newsvendors():
    policies = {"mine": capped(level=8, cap=100)}
    ax = plots.cost_curve(PERIODS, policies, along="level", seed=1, ax=Figure().subplots())
    levels, costs = ax.lines[0].get_data()
    left = np.arange(60) - levels[:, None]
    exact = np.maximum(9 * left, -left) @ stats.poisson.pmf(np.arange(60), 5)
    assert len(levels) > 4
    assert costs == pytest.approx(exact, rel=0.01)


def test_a_result_opens_again(tmp_path):
    found = search(PERIODS, start="base_stock", seed=1, workers=1)
    (tmp_path / "found.json").write_text(json.dumps(found.to_dict(), allow_nan=False))
    again = experiments.load(tmp_path / "found.json")
    assert (again.policy, again.gap, again.regret) == (found.policy, found.gap, found.regret)


@pytest.mark.parametrize("name", ["serial/example_6_1_poisson", "owmr/base_stock/1"])
@pytest.mark.slow
def test_a_network_is_tuned_from_levels_twice_too_high(name):
    network = sim.Network.from_dict(NETWORKS[name]["scenario"])
    start = {path: 2 * each.value for path, each in network.parameters().items()}
    found = search(network, start=start, **RUN)
    assert analytic.evaluate(found.system)["cost"] <= 1.005 * NETWORKS[name]["cost"]
    assert len(found.parameters) <= 3  # the ten stores share one
    assert network.with_parameters(found.parameters) == found.system


def two_shops():
    shop = sim.Node(sim.CompoundPoisson(2, 1), sim.BaseStock(12), lead_time=1, source="depot")
    depot = sim.Node(policy=sim.BaseStock(20), lead_time=2)
    return sim.Network({"depot": depot, "north": shop, "south": shop})


@pytest.mark.slow
def test_each_node_meets_its_own_target_with_the_least_stock():
    network, targets = two_shops(), {"north": 0.8, "south": 0.97}
    found = search(network, fill_rate=targets, precision=0.01, **RUN)

    def least(depot):
        levels = {"nodes.depot.policy.order_up_to": depot}
        for name, target in targets.items():
            for level in range(3, 16):
                levels[f"nodes.{name}.policy.order_up_to"] = level
                exact = analytic.evaluate(network.with_parameters(levels))
                if exact[f"{name}.fill_rate"] >= target:
                    break
        return exact["on_hand"]

    exact = analytic.evaluate(found.system)
    assert all(exact[f"{name}.fill_rate"] >= target for name, target in targets.items())
    assert exact["on_hand"] <= 1.01 * min(map(least, range(13)))


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (PERIODS, {"start": capped(8, 9), "over": "levle"}, "over: .*did you mean 'level'"),
        (PERIODS, {"start": capped(8, 9), "over": {"cap": (9, 3)}}, "over.cap"),
        (PERIODS, {"start": "capped_stock"}, "start.*capped_base_stock"),
        (PERIODS, {"fill_rate": {"north": 0.9}}, "fill_rate"),
        (two_shops(), {"fill_rate": {"depot": 0.9}}, "fill_rate.depot: has no customers"),
        (two_shops(), {"fill_rate": {"nort": 0.9}}, "did you mean 'north'"),
        (two_shops(), {"fill_rate": {"north": 90}}, "fill_rate.north"),
        (two_shops(), {}, r"nodes\.\*\.costs\.backorder"),
    ],
)
def test_bad_input_is_named(system, options, message):
    with pytest.raises(sim.ModelError, match=message):
        search(system, **options)


@pytest.mark.parametrize("penalty, lead, best", [(4, 4, (26, 5)), (9, 3, (24, 6))])
def test_a_cap_is_found_from_where_it_never_binds(penalty, lead, best):
    @sim.policy
    def with_cap(state, level: int, cap: int):
        return min(max(level - state.position, 0), cap)

    costs = sim.Costs(holding=1, shortage=penalty)
    system = sim.System(sim.PerPeriod(sim.Poisson(5)), None, costs, lead, "lost")
    found = experiments.search(system, start=with_cap(25, 63), seed=1, optimum=False)
    known = system.replace(policy=sim.CappedBaseStock(*best))
    assert analytic.evaluate(found.system)["cost"] < 1.002 * analytic.evaluate(known)["cost"]
