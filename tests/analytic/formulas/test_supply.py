import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import analytic
import sim
from analytic.formulas import supply
from sim import BaseStock, ConstantDemand, Costs, FixedQuantity, MinMax, PerPeriod, Supplier, System

BEDS = json.loads((Path(__file__).parents[2] / "data" / "testbeds.json").read_text())
BEDS = [bed for bed in BEDS if bed["name"].startswith("supply/")]

STEADY = {"demand_rate": 30, "order_cost": 35, "holding_cost": 4}
PERIODS = {"holding_cost": 1, "backorder_cost": 19}
PROBLEMS = {
    "discount_eoq": STEADY | {"unit_cost": 9, "discounts": [(40, 8), (150, 7.5)]},
    "yield_eoq": STEADY | {"delivered": sim.Discrete([0, 0.6, 1], [0.1, 0.3, 0.6])},
    "disruption_eoq": STEADY | {"shortage_cost": 22, "mean_up": 2, "mean_down": 0.7},
    "disruption_base_stock": PERIODS | {"demand": 5, "mean_up": 12, "mean_down": 2.5},
    "capacitated_base_stock": PERIODS | {"mean_demand": 4, "capacity": 6},
}


def system_for(name, level):
    """The system that each docstring promises for PROBLEMS."""
    flow, costs = ConstantDemand(30), Costs(35, 4, shortage=22)
    match name:
        case "discount_eoq":
            source = Supplier(unit_cost=9, discounts=PROBLEMS[name]["discounts"])
        case "yield_eoq":
            source = Supplier(delivered=PROBLEMS[name]["delivered"])
        case "disruption_eoq":
            source = Supplier(up=sim.Exponential(2), down=sim.Exponential(0.7))
            return System(flow, MinMax(0, level), costs, shortage="lost", suppliers=[source])
        case "disruption_base_stock":
            source = Supplier(up=sim.Geometric(12), down=sim.Geometric(2.5))
            return System(PerPeriod(5), BaseStock(level), Costs(0, 1, 19), suppliers=[source])
        case "capacitated_base_stock":
            demand, source = PerPeriod(sim.Exponential(4)), Supplier(capacity=6)
            return System(demand, BaseStock(level), Costs(0, 1, 19), suppliers=[source])
    return System(flow, FixedQuantity(0, level), costs, suppliers=[source])


@pytest.mark.parametrize("share", [0.13, 1, 1.7])
@pytest.mark.parametrize("name", PROBLEMS)
def test_simulation_gives_the_same_cost(name, share):
    level = share * getattr(supply, name)(**PROBLEMS[name]).order_up_to
    cost = getattr(supply, f"{name}_cost")(level, **PROBLEMS[name])
    found = sim.simulate(system_for(name, level), seed=1, precision=0.003)["cost"]
    assert found.stderr < 0.003 * cost
    assert found.mean == pytest.approx(cost, abs=4.5 * found.stderr + 1e-9 * cost)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "disruption_base_stock"])
def test_a_refusal_names_the_formula_only_where_it_holds(name):
    system = system_for(name, 40)
    late = system.replace(suppliers=[system.suppliers[0].replace(lead_time=1)])
    for call in (analytic.evaluate, analytic.optimize):
        with pytest.raises(analytic.NoFormula, match=f"analytic.formulas.supply.{name} "):
            call(system)
        with pytest.raises(analytic.NoFormula) as error:
            call(late)
        assert "formulas" not in str(error.value)


def test_the_markov_chain_prices_base_stock_under_disruptions():
    cost = supply.disruption_base_stock_cost(12, **PROBLEMS["disruption_base_stock"])
    assert analytic.evaluate(system_for("disruption_base_stock", 12))["cost"] == pytest.approx(cost)


@pytest.mark.parametrize("bed", BEDS, ids=lambda bed: bed["name"])
def test_the_optima_of_the_test_beds(bed):
    system, known = System.from_dict(bed["scenario"]), bed["policies"][0]
    source, costs, rate = system.suppliers[0], system.costs, system.demand.mean_rate
    periods = {"holding_cost": costs.holding, "backorder_cost": costs.backorder}
    steady = {"demand_rate": rate, "order_cost": costs.order, "holding_cost": costs.holding}
    spells = source.up and {"mean_up": source.up.mean, "mean_down": source.down.mean}
    if source.capacity:
        best = supply.capacitated_base_stock(mean_demand=rate, capacity=source.capacity, **periods)
    elif not spells:
        best = supply.yield_eoq(delivered=source.delivered, **steady)
    elif system.shortage == "lost":
        best = supply.disruption_eoq(shortage_cost=costs.shortage, **steady, **spells)
    else:
        best = supply.disruption_base_stock(demand=rate, **periods, **spells)
    assert best.cost == pytest.approx(known["cost"], abs=known["within"])
    assert best.order_up_to == pytest.approx(
        system.replace(policy=known["policy"]).policy.top, 2e-5
    )


def test_snyders_approximation():
    printed = next(bed["printed"] for bed in BEDS if bed["name"].endswith("example_9_1"))
    costs = {"order_cost": 8, "holding_cost": 0.225, "shortage_cost": 5}
    near = supply.disruption_eoq(
        demand_rate=1300, mean_up=1 / 1.5, mean_down=1 / 14, approximate=True, **costs
    )
    assert near.quantity == pytest.approx(printed["approximate_Q"], abs=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
@given(data=st.data())
def test_no_level_beats_the_optimum(name, data):
    kept = ("unit_cost", "discounts", "delivered", "capacity", "mean_demand")
    factors = st.sampled_from([1, 3, 40, 1000])
    problem = {k: v if k in kept else v * data.draw(factors) for k, v in PROBLEMS[name].items()}
    if name == "discount_eoq":
        problem["carrying_rate"] = data.draw(st.sampled_from([0, 0.3, 50]))
    if name == "disruption_eoq":
        problem["shortage_cost"] *= math.sqrt(problem["order_cost"] * problem["holding_cost"] / 140)
    best, cost = getattr(supply, name)(**problem), getattr(supply, f"{name}_cost")
    assert cost(best.order_up_to, **problem) == pytest.approx(best.cost, rel=1e-12)
    rivals = [40, 150, *best.order_up_to * np.geomspace(0.01, 100, 40), 1.001 * best.order_up_to]
    assert min(cost(level, **problem) for level in rivals) >= best.cost * (1 - 1e-12)


@pytest.mark.parametrize("mean_down", [1, 2.5])
@pytest.mark.parametrize("level", [-3, 0, 5, 12.5, 40])
def test_base_stock_under_disruptions_is_the_textbooks_sum(level, mean_down):
    down = mean_down / (12 + mean_down)
    chances = np.append(1 - down, down * stats.geom.pmf(np.arange(1, 200), 1 / mean_down))
    net = level - 5 * np.arange(1, 201)
    problem = PROBLEMS["disruption_base_stock"] | {"mean_down": mean_down}
    assert supply.disruption_base_stock_cost(level, **problem) == pytest.approx(
        chances @ np.maximum(net, -19 * net)
    )


@pytest.mark.parametrize("value", [-1, math.nan, "many"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_bad_input_is_named(name, value):
    for field in PROBLEMS[name]:
        with pytest.raises(sim.ModelError, match=f"^{field}"):
            getattr(supply, name)(**PROBLEMS[name] | {field: value})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("discount_eoq", {"discounts": [(40, 10)]}),
        ("discount_eoq", {"holding_cost": 0}),
        ("yield_eoq", {"delivered": 1.2}),
        ("disruption_eoq", {"shortage_cost": 3}),
        ("disruption_base_stock", {"mean_down": 0.5}),
        ("capacitated_base_stock", {"capacity": 4}),
    ],
)
def test_a_problem_with_no_optimum_is_named(name, change):
    with pytest.raises(sim.ModelError) as error:
        getattr(supply, name)(**PROBLEMS[name] | change)
    assert error.value.field in change
