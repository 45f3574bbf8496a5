import pytest

import analytic
import sim
from sim import MinMax, PerPeriod, Supplier, System

COSTS = sim.Costs(10, 1, 9, 5)
LUMPY = System(sim.CompoundPoisson(2, sim.Exponential(3)), MinMax(5, 20), COSTS, 2)
DAILY = LUMPY.replace(demand=PerPeriod(sim.Normal(10, 3)))
TWO = {"lead_time": 0, "suppliers": [Supplier(2), Supplier(0, unit_cost=3)]}
CASES = [
    (LUMPY.replace(lead_time=sim.Uniform(1, 3)), "lead_time=2"),
    (LUMPY.replace(shortage="lost"), 'shortage="backorder"'),
    (LUMPY.replace(shelf_life=5, lead_time=sim.Uniform(1, 2)), "lead_time=1.5, shelf_life=None"),
    (LUMPY.replace(policy=sim.CappedBaseStock(20, 9, 1)), "a min-max policy"),
    (
        LUMPY.replace(demand=sim.CompoundRenewal(sim.Gamma(1, 0.5), 3), policy=MinMax(5, 20, 1)),
        "no review_period",
    ),
    (DAILY.replace(policy=sim.BaseStock(12), lead_time=0, shelf_life=1), 'shortage="lost"'),
    (
        DAILY.replace(demand=PerPeriod(sim.Poisson(4)), shortage="lost", lead_time=1.8),
        "lead_time=2",
    ),
    (
        DAILY.replace(policy=sim.DualIndex(40, 12), **TWO),
        "suppliers=[], lead_time=2, a min-max policy",
    ),
]


@pytest.mark.parametrize(("system", "nearest"), CASES, ids=range(len(CASES)))
def test_a_refusal_names_the_nearest_exact_system_and_the_call_that_simulates(system, nearest):
    for call, advice in (
        (analytic.evaluate, f"There is one with {nearest}. Use simulation: sim.simulate(system)."),
        (analytic.optimize, "Use simulation: experiments.search(system)."),
        (analytic.distribution, "sim.stock_distribution(system) simulates the law."),
    ):
        with pytest.raises(analytic.NoFormula) as error:
            call(system)
        assert str(error.value).endswith(advice)
        assert "simulation" not in error.value.reason


def test_no_system_is_called_near_where_the_demand_is_the_obstacle():
    regimes = [sim.Regime(LUMPY.demand, 3), sim.Regime(sim.ConstantDemand(1), 2)]
    with pytest.raises(analytic.NoFormula, match="demand in regimes") as error:
        analytic.evaluate(LUMPY.replace(demand=sim.Modulated(regimes)))
    assert "There is one" not in str(error.value)


def test_a_network_has_an_exact_answer_only_if_each_lone_node_has():
    node = sim.Node(LUMPY.demand, LUMPY.policy, COSTS, sim.Uniform(1, 3))
    network = sim.Network({"shop": node.replace(lead_time=2), "kiosk": node})
    assert analytic.exact_method(network) is None
    with pytest.raises(
        analytic.NoFormula, match="at node 'kiosk', the lead time is random"
    ) as error:
        analytic.evaluate(network)
    assert "There is one with lead_time=2" in str(error.value).removeprefix(error.value.reason)


def test_a_horizon_or_a_limit_on_states_is_never_passed_over():
    with pytest.raises(analytic.NoFormula, match="per_period"):
        analytic.evaluate(LUMPY, horizon=10)
    steady = System(PerPeriod(2), MinMax(0, 6), initial_stock=5)
    assert analytic.evaluate(steady, horizon=2)["on_hand"] == pytest.approx((3 + 1) / 2)
    lost = DAILY.replace(demand=PerPeriod(sim.Poisson(4)), shortage="lost")
    with pytest.raises(analytic.NoFormula, match="raise max_states in analytic.evaluate"):
        analytic.evaluate(lost, max_states=10)


def test_bad_input_is_named_where_nothing_is_solved():
    idle = sim.Node(sim.CompoundPoisson(0, 1), source="depot")
    with pytest.raises(sim.ModelError, match=r"^nodes\.shop\.demand: is zero"):
        analytic.exact_method(sim.Network({"depot": sim.Node(), "shop": idle}))
    with pytest.raises(sim.ModelError, match=r"^system: .*sim\.load"):
        analytic.heuristics("shop.toml")
