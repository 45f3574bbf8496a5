"""Exact figures and optima of networks, against published cases and independent sums."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import analytic
import sim
from analytic.formulas import networks as heuristics

CASES = json.loads((Path(__file__).parents[2] / "data" / "networks.json").read_text())
NAMED = {case["name"]: case for case in CASES}


def retailers_batch(case):
    nodes = case["scenario"]["nodes"].values()
    return any(node["policy"].get("quantity", 1) > 1 for node in nodes if "source" in node)


def cases(keep):
    return pytest.mark.parametrize("case", [*filter(keep, CASES)], ids=lambda case: case["name"])


def network_of(name):
    return sim.Network.from_dict(NAMED[name]["scenario"])


def tops(network):
    return [node.policy.top for node in network.nodes.values()]


def line(demand, levels, leads, holding=None, echelon=False, **customer_costs):
    """From the root down."""
    nodes, source = {}, None
    for index, (level, lead) in enumerate(zip(levels, leads, strict=True)):
        costs = {"holding": holding[index] if holding else index + 1}
        node = sim.Node(None, sim.BaseStock(level), costs, lead, source=source, echelon=echelon)
        nodes[source := f"s{index}"] = node
    nodes[source] = node.replace(demand=demand, costs=costs | customer_costs)
    return sim.Network(nodes)


def shop(rate, level, source="depot", lead=1, **costs):
    costs = {"holding": 1, "backorder": 10} | costs
    return sim.Node(sim.CompoundPoisson(rate, 1), sim.BaseStock(level), costs, lead, source=source)


DEPOT = sim.Node(None, sim.BaseStock(2), {"holding": 0.4}, 2)
SHOPS = sim.Network({"depot": DEPOT, "a": shop(1, 3), "b": shop(0.4, 1, lead=0.5, shortage=3)})
UNIT = sim.CompoundPoisson(2, 1)


@cases(lambda case: not retailers_batch(case))
def test_published_costs(case):
    exact = analytic.evaluate(sim.Network.from_dict(case["scenario"]))
    assert exact["cost"] == pytest.approx(case["cost"], abs=case["within"])


@cases(lambda case: case["optimal"])
def test_published_optima(case):
    network = sim.Network.from_dict(case["scenario"])
    best = analytic.optimize(network.replace_node("*", policy=None))
    assert best.metrics["cost"] == pytest.approx(case["cost"], abs=case["within"])
    assert tops(best.system) == pytest.approx(tops(network), abs=0.02)


def test_local_and_echelon_levels_describe_one_system():
    local = analytic.evaluate(line(UNIT, [3, -1, 5], [1, 2, 0.5], backorder=9))
    echelon = analytic.evaluate(line(UNIT, [7, 4, 5], [1, 2, 0.5], echelon=True, backorder=9))
    assert dict(local) == pytest.approx(dict(echelon))
    assert local["s1.on_hand"] == 0
    assert [local[f"s{index}.position"] for index in range(3)] == pytest.approx([3, -1, 5])


def test_a_retailer_against_the_delay_of_its_orders():
    """Axsäter's route: an order waits (L - Erlang(S))⁺, and then it is a single stock point."""
    erlang, exact = stats.gamma(2, scale=1 / 1.4), analytic.evaluate(SHOPS)

    def mixed(figure):
        delayed = integrate.quad(lambda t: erlang.pdf(t) * figure(1 + 2 - t), 0, 2)[0]
        return delayed + erlang.sf(2) * figure(1)

    held = mixed(lambda mean: stats.poisson(mean).cdf([0, 1, 2]).sum())
    assert exact["a.on_hand"] == pytest.approx(held, abs=1e-10)
    assert exact["a.fill_rate"] == pytest.approx(mixed(lambda m: stats.poisson(m).cdf(2)))
    assert exact["fill_rate"] * 1.4 == pytest.approx(
        exact["a.fill_rate"] + 0.4 * exact["b.fill_rate"]
    )
    assert exact["cost"] == pytest.approx(sum(exact[f"{name}.cost"] for name in SHOPS.nodes))


def test_continuous_demand_is_within_its_stated_error():
    """With exponential demand a period, the source owes nothing or an exponential amount."""
    exact = analytic.evaluate(line(sim.PerPeriod(sim.Exponential(1)), [0.7, 2.3], [1, 0]))
    short = np.exp(-0.7)
    backlog = (1 - short) * np.exp(-2.3) + short * (2 + 2.3) * np.exp(-2.3)
    ready = (1 - short) * stats.expon.cdf(2.3) + short * stats.gamma(2).cdf(2.3)
    for name, value in {"backlog": backlog, "ready_rate": ready, "s0.fill_rate": 1 - short}.items():
        assert abs(exact[name] - value) <= exact.error[name] < 1e-4


@pytest.mark.parametrize(
    "demand",
    [sim.CompoundPoisson(1.5, sim.Geometric(3)), sim.CompoundPoisson(1.5, sim.Gamma(3, 1.5))],
)
def test_a_source_with_no_stock_only_adds_its_lead_time(demand):
    exact = analytic.evaluate(line(demand, [0, 12.5], [1.25, 0.5]))
    alone = analytic.evaluate(sim.System(demand, sim.BaseStock(12.5), lead_time=1.75))
    for name in ("on_hand", "backlog", "fill_rate", "ready_rate", "order_size"):
        within = exact.error[f"s1.{name}"] + alone.error[name]
        assert abs(exact[f"s1.{name}"] - alone[name]) <= within < 1e-3


def test_one_node_is_a_system():
    costs = {"order": 100, "holding": 20, "backorder": 150}
    system = sim.System(sim.CompoundPoisson(1.5, 1), sim.FixedQuantity(3, 5), costs, 2)
    network = sim.Network({"only": system}).replace_node("only", costs=costs | {"transit": 2})
    exact = analytic.evaluate(network)
    assert exact["cost"] == exact["only.cost"] == pytest.approx(107.923581 + 2 * 3)
    assert exact["cycle_time"] == pytest.approx(5 / 1.5)
    start = network.replace_node("only", policy=sim.FixedQuantity(0, 9))
    assert analytic.optimize(start).system == network
    held = analytic.optimize(start, over="nodes.only.policy.reorder_point").system
    assert held.nodes["only"].policy.quantity == 9


def least_by_trial(network, ranges, **targets):
    paths = [f"nodes.{name}.policy.order_up_to" for name in ranges]
    customers = [name for name, node in network.nodes.items() if node.demand]
    best = np.inf
    for levels in itertools.product(*ranges.values()):
        exact = analytic.evaluate(network.with_parameters(dict(zip(paths, levels, strict=True))))
        if all(exact[f"{n}.{m}"] >= share for n in customers for m, share in targets.items()):
            best = min(best, exact["cost"])
    return best


@pytest.mark.parametrize("targets", [{}, {"fill_rate": 0.93}])
def test_no_levels_beat_the_optimum_of_unlike_retailers(targets):
    ranges = {"depot": range(7), "a": range(2, 7), "b": range(1, 4)}
    best = analytic.optimize(SHOPS, **targets)
    assert best.metrics["cost"] == pytest.approx(least_by_trial(SHOPS, ranges, **targets))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 5)), min_size=2, max_size=3),
    st.sampled_from([UNIT, sim.PerPeriod(sim.Discrete([0, 2, 6])), sim.CompoundPoisson(1, 2)]),
)
def test_the_serial_recursion_and_the_enumeration_agree(stages, demand):
    leads, holding = zip(*stages, strict=True)
    network = line(demand, [0] * len(leads), leads, holding, backorder=12)
    recursion = analytic.optimize(network)
    enumeration = analytic.optimize(network, over=dict.fromkeys(network.parameters(), (0, 99)))
    assert recursion.metrics["cost"] == pytest.approx(enumeration.metrics["cost"])


@pytest.mark.parametrize(("moved", "levels"), [("s0", [0, 13, 9]), ("s1", [14, 0, 2])])
def test_over_moves_one_echelon_level(moved, levels):
    network = line(UNIT, levels, [1, 2, 0.5], echelon=True, backorder=9)
    best = analytic.optimize(network, over=[f"nodes.{moved}.policy.order_up_to"])
    assert best.metrics["cost"] == pytest.approx(least_by_trial(network, {moved: range(20)}))
    assert sum(a != b for a, b in zip(tops(best.system), levels, strict=True)) == 1


def test_over_takes_ranges_patterns_and_a_batching_root():
    network = network_of("owmr/base_stock/2")
    over = {"nodes.warehouse.policy.order_up_to": (0, 10), "nodes.store*.policy.order_up_to": None}
    best = analytic.optimize(network, over=over)
    assert best.system.nodes["warehouse"].policy.top == 10
    trials = {"warehouse": [10], "store*": range(3, 9)}
    assert best.metrics["cost"] == pytest.approx(least_by_trial(network, trials))
    case = NAMED["owmr/axsater1993/18/III"]  # the paper's optimum for its batch sizes
    start = network_of(case["name"]).with_parameters({"nodes.*.policy.reorder_point": 7})
    points = [f"nodes.{name}.policy.reorder_point" for name in start.nodes]
    assert analytic.optimize(start, over=points).system == network_of(case["name"])


def test_with_a_target_and_no_costs_the_least_stock_is_best():
    best = analytic.optimize(SHOPS.replace_node("*", costs={}), ready_rate=0.9)
    priced = SHOPS.replace_node("*", costs={"holding": 1})
    trials = {"depot": range(5), "a": range(3, 7), "b": range(1, 4)}
    assert best.metrics["on_hand"] == pytest.approx(least_by_trial(priced, trials, ready_rate=0.9))


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [
        ("a", {"shortage": "lost"}, "'a' loses sales"),
        ("a", {"policy": sim.FixedQuantity(1, 4)}, "'a' orders in batches"),
        ("a", {"policy": sim.CappedBaseStock(3, 1)}, "'a' has policy .capped_base_stock"),
        ("a", {"policy": sim.BaseStock(3, 1)}, "'a' is not reviewed at every demand"),
        ("a", {"policy": sim.BaseStock(2.5)}, "'a' has a level that is not a whole"),
        ("a", {"lead_time": sim.Uniform(0, 2)}, "'a' has a random lead time"),
        ("a", {"demand": sim.CompoundPoisson(1, 2)}, "'depot' shares out its stock"),
        ("a", {"demand": sim.CompoundRenewal(1, 1)}, "'a' has compound_renewal demand"),
        ("depot", {"lead_time": sim.Uniform(0, 2)}, "'depot' has a random lead time"),
        ("depot", {"lead_time": 0, "suppliers": [{"minimum": 5}]}, "'depot' has suppliers"),
    ],
)
def test_what_is_not_solved_is_refused_by_name(name, fields, message):
    for call in (analytic.evaluate, analytic.optimize):
        with pytest.raises(analytic.NoFormula, match=message):
            call(SHOPS.replace_node(name, **fields))


def test_an_optimum_needs_its_costs_and_a_reachable_target():
    with pytest.raises(sim.ModelError, match=r"nodes.depot.costs.holding: is 0"):
        analytic.optimize(SHOPS.replace_node("depot", costs={}))
    with pytest.raises(sim.ModelError, match=r"nodes.a.costs.backorder: is needed"):
        analytic.optimize(SHOPS.replace_node("a", costs={"holding": 1}))
    with pytest.raises(sim.ModelError, match="over: leaves no levels"):
        analytic.optimize(SHOPS, fill_rate=0.99, over="nodes.depot.policy.order_up_to")
    with pytest.raises(analytic.NoFormula, match="asks for one level"):
        analytic.optimize(SHOPS, over="nodes.?.policy.order_up_to")


@cases(lambda case: "shang_song" in case["name"])
def test_shang_and_song_as_printed(case):
    network = sim.Network.from_dict(case["scenario"])
    bounds = heuristics.shang_song(network, round_up=network.nodes["stage1"].costs.backorder > 39)
    assert tops(bounds.system)[::-1] == case["printed"]["heuristic_S"]
    cost = analytic.evaluate(bounds.system)["cost"]
    assert cost == pytest.approx(case["printed"]["newsvendor_heuristic"], abs=5e-4)


@cases(lambda case: case["name"].startswith("serial"))
def test_the_bounds_hold_the_optimum(case):
    network = sim.Network.from_dict(case["scenario"])
    bounds = heuristics.shang_song(network)
    assert bounds.cost[0] < case["cost"] < bounds.cost[1] == bounds.claims["cost"]
    for name, (low, high) in bounds.levels.items():
        assert low - 0.02 <= network.nodes[name].policy.top <= high + 0.02


def test_metric_takes_outstanding_orders_to_be_poisson():
    def backlog(mean, level):
        return stats.poisson(mean).expect(lambda count: np.maximum(count - level, 0))

    claims = heuristics.metric(SHOPS.replace_node("a", lead_time=sim.Uniform(0, 2)))
    assert claims["a.backlog"] == pytest.approx(backlog(1 + backlog(2.8, 2) / 1.4, 3))
    assert claims["a.backlog"] < analytic.evaluate(SHOPS)["a.backlog"]


def test_shang_and_song_give_a_lone_node_the_newsvendors_level():
    node = sim.Node(sim.CompoundPoisson(4, 1), None, sim.Costs(0, 1, 9), lead_time=1)
    level = stats.poisson.ppf(0.9, 4)
    assert heuristics.shang_song(sim.Network({"shop": node})).levels == {"shop": (level, level)}
