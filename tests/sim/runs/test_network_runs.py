"""`simulate`, `trace` and `over_time` on networks, against figures from elsewhere."""

import math
import pickle

import pytest

import analytic
import sim
from sim.runs import Runner
from tests.sim.networks import CASES

POISSON = sim.CompoundPoisson(1, 1)
COSTS = sim.Costs(holding=1, backorder=10)
DEPOT = sim.Node(policy=sim.BaseStock(2), lead_time=1, costs=sim.Costs(holding=1))
SHOP = sim.Node(POISSON, sim.BaseStock(3), COSTS, lead_time=1, source="depot")
NETWORK = sim.Network({"depot": DEPOT, "north": SHOP, "south": SHOP})
ERRORS = 4.5  # standard errors: one chance in 100,000 each


def near(estimate, value, within=0.0):
    return abs(estimate.mean - value) <= ERRORS * estimate.stderr + within


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_reference_costs(name):
    case = CASES[name]
    result = sim.simulate(sim.Network.from_dict(case["scenario"]), seed=1, precision=0.002)
    assert (result.trusted, result.precise, result.engine) == (True, True, "compiled")
    assert near(result["cost"], case["cost"], case["within"])


@pytest.mark.parametrize("name", ["serial/example_6_1", "serial/shang_song_1", "owmr/base_stock/2"])
def test_every_metric_has_its_exact_value(name):
    network = sim.Network.from_dict(CASES[name]["scenario"])
    result, exact = sim.simulate(network, seed=2), analytic.evaluate(network)
    assert list(result) == list(network.metrics)
    assert [m for m in exact if not near(result[m], exact[m], exact.error[m] + 1e-8)] == []


def test_the_engines_give_one_result():
    network = NETWORK.replace_node("depot", policy=sim.FixedQuantity(1, 4), demand=POISSON)
    network = network.replace_node("north", shortage="lost", lead_time=sim.Gamma(1, 0.5))
    options = {"seed": 3, "horizon": 40, "warmup": 0, "replications": 32}
    slow, fast = (sim.simulate(network, engine=e, **options) for e in ("simpy", "compiled"))
    assert fast.to_frame().to_numpy() == pytest.approx(slow.to_frame().to_numpy(), 1e-9, 1e-9)
    assert pickle.loads(pickle.dumps(fast)).to_dict() == fast.to_dict()


def test_one_node_has_the_figures_of_its_system():
    eoq = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100), sim.Costs(100, holding=1))
    assert sim.simulate(sim.Network({"a": eoq}), seed=1)["cost"].mean == pytest.approx(100, 1e-9)
    lumpy = sim.System(sim.CompoundPoisson(1, sim.Exponential(9)), sim.MinMax(9, 40), COSTS, 2)
    result, exact = sim.simulate(sim.Network({"a": lumpy}), seed=1), analytic.evaluate(lumpy)
    for metric, value in exact.items():
        assert near(result[metric], value, 1e-6), metric
        assert result[f"a.{metric}"].mean == pytest.approx(result[metric].mean)


def test_a_nested_policy_under_steady_demand_has_its_textbook_cost():
    shop = sim.Node(
        sim.ConstantDemand(2), sim.FixedQuantity(0, 10), sim.Costs(5, 3), source="depot"
    )
    depot = sim.Node(policy=sim.FixedQuantity(-10, 30), costs=sim.Costs(60, 1))
    cost = sim.simulate(sim.Network({"depot": depot, "shop": shop}), seed=1)["cost"]
    assert (cost.low, cost.high) == pytest.approx([5 / 5 + 3 * 5 + 60 / 15 + 10] * 2, 1e-8)


def test_shops_that_start_in_step_are_given_time_to_part():
    # With independent uniform phases the depot is empty while any of the shops' orders is open.
    size, shops, lead = 400, 6, 40
    shop = SHOP.replace(policy=sim.FixedQuantity(50, size))
    depot = DEPOT.replace(policy=sim.BaseStock(size), lead_time=lead)
    network = sim.Network({"depot": depot} | {f"shop{n}": shop for n in range(shops)})
    result = sim.simulate(network, seed=1, precision={"depot.on_hand": 0.02})
    assert near(result["depot.ready_rate"], (1 - lead / size) ** shops)


def demands(network, node):
    log = sim.trace(network, horizon=20, seed=5)
    return log[(log["node"] == node) & (log["event"] == "demand")]["time"].tolist()


def test_a_new_node_leaves_the_demand_of_the_others_as_it_was():
    larger = sim.Network({"east": SHOP} | dict(NETWORK.nodes))
    assert demands(larger, "north") == pytest.approx(demands(NETWORK, "north"), abs=1e-12)
    assert demands(larger, "north") != demands(larger, "south")


def test_a_trace_is_the_first_replication():
    result = sim.simulate(NETWORK, seed=5, horizon=20, warmup=0, replications=2)
    assert 20 * result.runs["north.demand_rate"][0] == pytest.approx(len(demands(NETWORK, "north")))


def test_scarce_stock_is_shared_in_proportion_and_the_rest_follows():
    shop = sim.Node(policy=sim.BaseStock(10), source="depot", lead_time=1)
    nodes = {name: shop.replace(demand=sim.Recorded([1], [n])) for name, n in (("a", 6), ("b", 3))}
    network = sim.Network({"depot": sim.Node(policy=sim.BaseStock(4), lead_time=2)} | nodes)
    log = sim.trace(network, horizon=9, seed=1).query("event == 'delivery'")
    assert sorted(log[["time", "node", "quantity"]].itertuples(index=False, name=None)) == [
        *[(2, "a", 3), (2, "b", 1), (3, "depot", 9), (4, "a", 3), (4, "b", 2)]
    ]


def test_over_time_follows_a_depot_that_starts_full():
    table = sim.over_time(NETWORK, horizon=1, step=1, seed=1).set_index("metric")
    row = table.loc["depot.on_hand"]  # the mean over t < 1 of E(2 - Poisson(2t))+
    assert abs(row["mean"] - (3 - 5 * math.exp(-2)) / 2) < ERRORS * row["stderr"]


def test_a_rare_large_order_widens_the_intervals_above_it():
    size = sim.Discrete([1, 5000], [1 - 1e-7, 1e-7])
    network = NETWORK.replace_node("north", demand=sim.CompoundPoisson(1, size))
    result = sim.simulate(network, seed=1, horizon=1000, replications=32)
    assert any("a demand of about 5e+03 at north" in each for each in result.warnings)
    # That order alone leaves about 5,000 owed for a lead time.
    usual = analytic.evaluate(NETWORK)
    assert usual["depot.backlog"] + 5000e-7 in result["depot.backlog"]
    assert result["depot.demand_rate"].stderr > 1.1 * math.sqrt(2 / 32_000)


def test_a_root_that_cannot_keep_up_is_refused_or_named():
    network = NETWORK.replace_node("*th", demand=sim.PerPeriod(sim.Poisson(2)))
    tight = network.replace_node("depot", lead_time=0, suppliers=[{"capacity": 3}])
    with pytest.raises(sim.ModelError, match=r"nodes\.depot\.suppliers\[0\]\.capacity"):
        sim.simulate(tight)
    ample = tight.replace_node("depot", suppliers=[{"capacity": 9}])
    sample = Runner(ample, [ample, tight], seed=1, max_demands=1e6).run(lambda sample: 0.0)
    assert (sample.unstable(0), sample.unstable(1)) == (False, True)
    starved = network.replace_node("depot", policy=sim.ConstantOrder(3))
    result = sim.simulate(starved, seed=1, max_demands=1e6)
    assert result.unstable
    assert not result.trusted


def test_an_echelon_that_starts_far_above_its_level_is_warmed_up_past_that():
    chain = sim.Network({"depot": DEPOT.replace(echelon=True), "shop": SHOP})
    chain = chain.replace_node("shop", policy=sim.BaseStock(3000))
    assert near(sim.simulate(chain, seed=1, precision=0.02)["position"], 2)


class Topping(sim.CustomPolicy):
    def order(self, state):
        return 3 - state.position


def test_a_policy_class_runs_at_a_node_and_a_fault_names_the_node():
    options = {"seed": 1, "horizon": 30, "warmup": 0, "replications": 4}
    own = NETWORK.replace_node("north", policy=Topping(), initial_stock=3)
    found, usual = (sim.simulate(each, **options) for each in (own, NETWORK))
    assert (found.engine, found["cost"].mean) == ("simpy", pytest.approx(usual["cost"].mean))
    with pytest.raises(sim.ModelError, match="at node 'north'"):
        sim.simulate(own, engine="compiled")

    @sim.policy
    def broken(state):
        return -1.0 if state.demanded > 2 else 0.0

    for engine in ("simpy", "compiled"):
        with pytest.raises(sim.ModelError, match=r"nodes\.south\.policy"):
            sim.simulate(NETWORK.replace_node("south", policy=broken()), engine=engine, **options)
