import _thread
import json
import math
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analytic
import sim
from analytic.markov import _progress
from tests.markov_oracle import Oracle, random_scenario

POISSON = sim.PerPeriod(sim.Poisson(5))
LOST = sim.System(POISSON, None, sim.Costs(holding=1, shortage=9), 2, "lost")
BACKORDERED = sim.System(POISSON, costs=sim.Costs(order=64, holding=1, backorder=9))


def holds(best, loss):
    low, high = best.bounds
    value = -loss if best.objective == "profit" else loss
    return low - 1e-9 <= value <= high + 1e-9 and high - low < 1e-4


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.slow if seed > 11 else ()) for seed in range(25)]
)
def test_any_mix_of_features_has_the_optimum_that_enumeration_finds(seed):
    scenario = random_scenario(seed)
    system, oracle = sim.System.from_dict(scenario), Oracle(scenario)
    assert holds(analytic.solve(system, horizon=4), oracle.total(4) / 4)
    assert holds(analytic.solve(system, horizon=3, discount=0.8), oracle.total(3, 0.8))
    steady = not any({"up", "capacity"} & each.keys() for each in scenario["suppliers"])
    if (steady or system.shortage == "lost") and (system.shelf_life or 0) < 3:
        assert holds(analytic.solve(system), oracle.endless())
        assert holds(analytic.solve(system, discount=0.9), oracle.endless(0.9))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.2, 25), st.just(0) | st.floats(0.001, 200), st.floats(1, 50), st.integers(0, 4))
def test_backorders_give_the_min_max_policy_of_the_renewal_solver(mean, order, backorder, lead):
    costs = sim.Costs(order=order, holding=1, backorder=backorder)
    system = sim.System(sim.PerPeriod(sim.Poisson(mean)), costs=costs, lead_time=lead)
    best, renewal = analytic.solve(system), analytic.optimize(system)
    assert analytic.exact_method(system) == "renewal"
    assert holds(best, renewal.metrics["cost"])
    ordering = best.to_frame().query("order > 0")
    (top,) = set(ordering.position + ordering.order)
    same = system.replace(policy=sim.MinMax(ordering.position.max(), top))
    assert analytic.evaluate(same)["cost"] == pytest.approx(renewal.metrics["cost"], rel=1e-7)


def test_steady_demand_makes_a_periodic_chain_that_converges():
    system = sim.System(sim.PerPeriod(5), None, sim.Costs(100, 1, shortage=19), 2, "lost")
    assert holds(analytic.solve(system), min(100 / n + 5 * (n - 1) / 2 for n in range(1, 20)))


def test_known_demand_over_a_horizon_is_wagner_and_whitins_problem():
    system = sim.System(sim.PerPeriod([90, 120, 80, 70]), costs=sim.Costs(500, 2, 1e4))
    best = analytic.solve(system, horizon=4)
    assert holds(best, 1380 / 4)  # Snyder and Shen, example 3.9
    assert list(best.to_frame().query("share > 0").order) == [210, 0, 150, 0]


def test_a_nearly_full_capacity_widens_the_cut_on_backlog():
    """The shortfall is a random walk that goes up or down by one, so its law is geometric."""
    demand = sim.PerPeriod(sim.Discrete([0, 2], [0.51, 0.49]))
    costs = sim.Costs(holding=1, backorder=9)
    best = analytic.solve(sim.System(demand, costs=costs, suppliers=[sim.Supplier(capacity=1)]))
    ratio, steps = 49 / 51, np.arange(3000)
    short = np.convolve((1 - ratio) * ratio**steps, [0.51, 0, 0.49])[:3000]
    assert holds(best, min(short @ np.maximum(s - steps, 9 * (steps - s)) for s in range(100)))
    assert best.iterations < 1000


def test_a_far_discount_is_found():
    cheap = sim.Supplier(unit_cost=30, discounts=[(300, 1)])
    best = analytic.solve(BACKORDERED.replace(suppliers=[cheap], costs=sim.Costs(0, 0.1, 9)))
    assert best.metrics["order_size"] == pytest.approx(300, abs=5)


def test_the_long_run_needs_no_finer_lattice_for_an_odd_initial_stock():
    plain, odd = (analytic.solve(BACKORDERED.replace(initial_stock=s)) for s in (None, 2.37))
    assert odd.states == plain.states
    assert holds(odd, plain.metrics["cost"])


def test_threads_do_not_change_the_answer():
    system = LOST.replace(lead_time=4, costs=sim.Costs(holding=1, shortage=19))
    one, two = (analytic.solve(system, workers=count, tolerance=1e-3) for count in (1, 2))
    assert (one.policy, one.bounds) == (two.policy, two.bounds)
    assert round(one.bounds[0], 4) <= 8.8872 <= round(one.bounds[1], 4)  # Zipkin's 8.89


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lead_time": 10}, r"needs 26,501,141,492 states.*experiments.search"),
        ({"shelf_life": 30}, "states"),
        ({"lead_time": 1.5}, "lead_time is 1.5"),
        ({"lead_time": sim.Poisson(2)}, "constant lead_time"),
        ({"demand": sim.CompoundPoisson(1, 1)}, "per_period"),
        ({"demand": sim.PerPeriod(sim.Normal(5, 1))}, "whole units"),
        ({"demand": sim.PerPeriod(sim.Poisson(1e6))}, "larger units"),
        ({"lead_time": 0, "suppliers": [{"delivered": sim.Uniform(0.5, 1)}]}, "delivered"),
        ({"lead_time": 0, "suppliers": [{"up": sim.Discrete([2, 5]), "down": 2}]}, "can see"),
    ],
)
def test_what_cannot_be_solved_is_named(changes, message):
    for call in (analytic.solve, analytic.markov.effort):
        with pytest.raises(analytic.NoFormula, match=message):
            call(LOST.replace(**changes))


@pytest.mark.parametrize(
    ("system", "options", "field"),
    [
        (LOST, {"horizon": 2.5}, "horizon"),
        (LOST, {"horizon": 0}, "horizon"),
        (LOST, {"discount": 1}, "discount"),
        (LOST, {"discount": math.nan}, "discount"),
        (LOST, {"tolerance": 1}, "tolerance"),
        (LOST, {"workers": 0}, "workers"),
        ("scenario.toml", {}, "system"),
        (LOST.replace(costs=sim.Costs()), {}, "costs"),
        (LOST.replace(costs=sim.Costs(shortage=1)), {}, "costs.holding"),
        (LOST.replace(shelf_life=2, costs=sim.Costs(unit=1, salvage=2)), {}, "costs.salvage"),
        (BACKORDERED.replace(costs=sim.Costs(holding=1)), {}, "costs.backorder"),
        (BACKORDERED.replace(suppliers=[{"capacity": 5}]), {}, r"suppliers\[0\].capacity"),
    ],
)
def test_bad_input_is_named(system, options, field):
    with pytest.raises(sim.ModelError, match=f"^{field}"):
        analytic.solve(system, **options)


def test_a_long_solve_shows_its_bounds_and_can_be_interrupted(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    analytic.solve(LOST, progress=True)
    shown = capsys.readouterr()
    assert "175 states: pass 1, between" in shown.err
    assert not shown.out
    threads = threading.active_count()
    monkeypatch.setattr(_progress.Progress, "show", lambda *_: _thread.interrupt_main())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            analytic.solve(LOST.replace(lead_time=5), workers=2)
    finally:
        signal.signal(signal.SIGINT, before)
    assert threading.active_count() <= threads


def test_a_solution_is_stored_whole():
    best = analytic.solve(LOST)
    again = analytic.Solution.from_dict(json.loads(json.dumps(best.to_dict(), allow_nan=False)))
    assert (again.policy, again.bounds, again.states) == (best.policy, best.bounds, best.states)
    assert again.to_frame().equals(best.to_frame())
    assert best.to_frame().share.sum() == pytest.approx(1)
