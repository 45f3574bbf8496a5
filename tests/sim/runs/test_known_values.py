import math

import pytest
from scipy import special, stats

import analytic
import sim
from tests.reference import CASES, PUBLISHED

FIRST = ("lumpy", "lumpy_high_service", "constant_plus_jumps", "constant_plus_jumps_lead")


def assert_holds(result, metrics):
    for metric, known in metrics.items():
        noise = math.hypot(result[metric].stderr, known["stderr"])
        allowed = 4.5 * noise + 1e-6 * abs(known["value"])
        assert result[metric].mean == pytest.approx(known["value"], abs=allowed), metric


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    result = sim.simulate(sim.System.from_dict(CASES[name]["scenario"]), seed=1)
    assert result.precise and not result.warnings
    assert result["cost"].half_width <= 0.002 * result["cost"].mean
    assert_holds(result, CASES[name]["metrics"])


@pytest.mark.parametrize("name", FIRST)
def test_reference_case_on_simpy(name):
    system = sim.System.from_dict(CASES[name]["scenario"])
    result = sim.simulate(system, seed=5, engine="simpy", precision=0.01)
    assert_holds(result, CASES[name]["metrics"])


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_cost(name):
    case = PUBLISHED[name]
    system = sim.System.from_dict(case["scenario"])
    cost = sim.simulate(system, seed=1, precision=0.001, **case.get("run", {}))["cost"]
    assert cost.mean == pytest.approx(case["cost"], abs=case["within"] + 4.5 * cost.stderr)


def test_a_tail_function_gives_the_gamma_process():
    case = CASES["gamma_process"]
    system = sim.System.from_dict(case["scenario"]).replace(demand=sim.LevyDemand(special.exp1))
    assert_holds(sim.simulate(system, seed=1), case["metrics"])


def test_smooth_gamma_demand_keeps_its_variance():
    # Under periodic base stock, net stock u after a review is the level less a gamma variate.
    system = sim.System(sim.GammaProcess(5000, 250_000), sim.BaseStock(10_500, 1), lead_time=1)
    spans = [1 + (k + 0.5) / 400 for k in range(400)]
    ready = sum(stats.gamma.cdf(10_500, 100 * span, scale=50) for span in spans) / 400
    backlog = sum(sim.Gamma(5000 * u, (100 * u) ** -0.5).excess(10_500) for u in spans) / 400
    result = sim.simulate(system, seed=1, precision={"backlog": 0.04})
    known = {"ready_rate": ready, "backlog": backlog}
    assert_holds(result, {name: {"value": value, "stderr": 0} for name, value in known.items()})


def test_figures_per_cycle_and_the_stock_distribution():
    # Exponential sizes undershoot by their own law, and the position is uniform below an atom.
    system = sim.System(sim.CompoundPoisson(2, sim.Exponential(10)), sim.MinMax(0, 30))
    known = {"undershoot": 10, "order_size": 40, "cycle_time": 2, "shortage_per_cycle": 10}
    known |= {"held_per_cycle": (30 + 3 * 15) / 2}
    result = sim.simulate(system, seed=1)
    assert_holds(result, {name: {"value": value, "stderr": 0} for name, value in known.items()})
    law = sim.stock_distribution(system, seed=1)
    assert law.level.iloc[0] <= 1 and 30 <= law.level.iloc[-1] < 35
    expected = (law.level / 40).clip(0).where(law.level < 30, 1)
    assert ((law.cdf - expected).abs() <= 4.5 * law.stderr + 1e-9).all()


@pytest.mark.parametrize(
    "system, cost",
    [
        (sim.System(sim.ConstantDemand(7), sim.MinMax(0, 30)), 7 / 30 + 15),
        (sim.System(sim.ConstantDemand(7), sim.MinMax(7000, 7030), lead_time=1000), 7 / 30 + 15),
        # Stock runs 10, 7, 4, 1, 8, 5, 2, 9, 6, 3, with three orders.
        (sim.System(sim.CompoundRenewal(1, 3), sim.FixedQuantity(0, 10)), 0.3 + 5.5),
    ],
)
def test_deterministic_systems_give_their_exact_cost(system, cost):
    result = sim.simulate(system.replace(costs=sim.Costs(order=1, holding=1, backorder=9)), seed=1)
    assert result["cost"].mean == pytest.approx(cost, rel=1e-9)
    assert cost in result["cost"] and not result.warnings


def test_customers_with_no_gap_between_them_are_one_demand():
    # A normal gap is zero with a chance of its own, though its law lists no atoms.
    demand = sim.CompoundRenewal(sim.Normal(2, 2.5), sim.Poisson(2))
    system = sim.System(demand, sim.MinMax(3, 9), sim.Costs(5, 1, 4), lead_time=2)
    exact = analytic.evaluate(system)
    known = {name: {"value": exact[name], "stderr": 0} for name in ("undershoot", "cost")}
    assert_holds(sim.simulate(system, seed=1), known)
