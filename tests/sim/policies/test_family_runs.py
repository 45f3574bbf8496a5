"""The built-in policies in runs: the published test beds, and one engine against the other."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.paths._clock import event_rate
from sim.paths._plan import plan_demand
from sim.policies import starting_policy
from tests.sim import rules
from tests.sim.systems import JUMPS, PERIODS, TIMES, UNITS, modulated, open_systems, raw_totals

TESTBEDS = json.loads((Path(__file__).parents[2] / "data" / "testbeds.json").read_text())


@pytest.mark.parametrize(
    ("seed", "case", "entry"),
    [
        pytest.param(
            10 * number + index, case, entry, id=f"{case['name']}-{entry['policy']['kind']}"
        )
        for number, case in enumerate(TESTBEDS)
        for index, entry in enumerate(case["policies"])
    ],
)
@pytest.mark.slow
def test_published_costs(seed, case, entry):
    system = sim.System.from_dict(case["scenario"] | {"policy": entry["policy"]})
    run = {"precision": 0.001 if system.shelf_life else 0.002}  # to show a fault of 1%
    if "horizon" in case:
        run = {"horizon": case["horizon"], "warmup": 0, "replications": 4000}
    result = sim.simulate(system, seed=seed, workers=1, **run)
    cost = result["cost"]
    assert result.engine == "compiled"
    assert abs(cost.mean - entry["cost"]) <= 4 * math.hypot(cost.stderr, entry["within"] / 2)
    assert not any("time_scale" in warning for warning in result.warnings)


def assert_engines_agree(system):
    try:
        system.check_runnable()
    except sim.ModelError:
        assume(False)
    # A nearly steady gamma process has very many jumps, each of which SimPy takes in Python.
    horizon = min(60, math.ceil(2000 / (event_rate(plan_demand(system.demand)) or 1)))
    run = {"horizon": horizon, "warmup": 0}
    slow, fast = (raw_totals(system, engine=engine, **run) for engine in ("simpy", "compiled"))
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


LEVELS = st.builds(lambda count, unit: count * unit, st.integers(1, 6), UNITS)
PLAIN = {
    "capped_base_stock": st.builds(sim.CappedBaseStock, LEVELS, UNITS),
    "capped_min_max": st.builds(lambda s, cap: sim.CappedMinMax(s, 2 * s, cap), LEVELS, UNITS),
    "constant_order": st.builds(sim.ConstantOrder, UNITS),
    "waste_adjusted": st.builds(sim.WasteAdjusted, LEVELS)
    | st.builds(sim.WasteAdjusted, LEVELS, UNITS, LEVELS),
    "dual_index": st.builds(sim.DualIndex, LEVELS, UNITS, st.none() | UNITS),
}
INNER = st.one_of(
    PLAIN["capped_min_max"],
    PLAIN["waste_adjusted"],
    st.builds(sim.FixedQuantity, LEVELS, UNITS),
    st.builds(rules.remembers, LEVELS),
)
PLAIN["by_period"] = st.builds(sim.ByPeriod, st.lists(INNER, min_size=1, max_size=3))


@pytest.mark.parametrize("kind", PLAIN)
@settings(max_examples=15)
@given(system=open_systems(), data=st.data())
def test_engines_agree(kind, system, data):
    policy = data.draw(PLAIN[kind]).replace(review_period=system.policy.review_period)
    if kind == "dual_index":
        sources = [*system.sources, sim.Supplier(data.draw(TIMES))]
        system = system.replace(lead_time=0, suppliers=sources)
    assert_engines_agree(system.replace(policy=policy))


@settings(max_examples=15)
@given(open_systems(), modulated(JUMPS | PERIODS), st.data())
def test_engines_agree_by_regime(system, demand, data):
    policies = [data.draw(INNER) for _ in demand.regimes]
    policy = sim.ByRegime(policies, system.policy.review_period)
    assert_engines_agree(system.replace(demand=demand, policy=policy))


INDEPENDENT = st.one_of(
    PERIODS,
    st.builds(sim.CompoundPoisson, TIMES, st.sampled_from([1, sim.Gamma(1, 0.5)])),
    st.builds(sim.GammaProcess, UNITS, UNITS),
    st.builds(sim.ConstantDemand, UNITS),
)


@settings(max_examples=12)
@given(INDEPENDENT, LEVELS, st.sampled_from([1, 2]), st.just(0) | TIMES, st.booleans())
def test_engines_agree_on_projections(demand, level, period, lead_time, lost):
    policy, shortage = sim.ProjectedInventory(level, period), "lost" if lost else "backorder"
    assert_engines_agree(sim.System(demand, policy, lead_time=lead_time, shortage=shortage))


@pytest.mark.slow
@pytest.mark.parametrize("shortage", ["lost", "backorder"])
def test_stock_just_after_a_delivery_is_the_projected_level(shortage):
    demand = sim.PerPeriod([sim.Gamma(4, 0.8), sim.Gamma(6, 0.6)])
    system = sim.System(demand, sim.ProjectedInventory(9), lead_time=2, shortage=shortage)
    events = sim.trace(system, horizon=1500, seed=1)[30:]
    stock = events.on_hand.shift()[events.event == "demand"].dropna()
    means = stock.groupby(lambda row: row // 150).mean()  # of batches, which are independent
    assert abs(means.mean() - 9) < 4 * means.sem() < 1


def test_a_seasonal_start_beats_one_level_for_the_week():
    week = sim.PerPeriod([sim.Poisson(4)] * 5 + [sim.Poisson(20)] * 2)
    system = sim.System(week, costs={"holding": 1, "backorder": 5}, lead_time=1)
    flat, seasonal = (
        sim.simulate(system.replace(policy=starting_policy(kind, system)), seed=1, precision=0.01)
        for kind in ("base_stock", "by_period")
    )
    assert seasonal["cost"].high < flat["cost"].low / 2
