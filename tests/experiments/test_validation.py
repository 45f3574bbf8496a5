import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import analytic
import sim
from benchmarks.interval_coverage import case as study_case
from benchmarks.known_systems import packs
from experiments import validate
from experiments._validation._stock_law import levels_to_test
from experiments._validation._verdicts import allowance, judged
from tests.reference import CASES

DEMO = sim.load("examples/constant_plus_jumps.toml")
COST = 183.68635  # Azoury and Miyaoka (2018), Table 2, trial 5


def case(name):
    return sim.System.from_dict(CASES[name]["scenario"])


def interval(low, high):
    return sim.Estimate((low + high) / 2, (high - low) / 8, low, high)


def test_the_demo_is_confirmed_in_every_metric_and_in_its_distribution():
    outcome = validate(DEMO, seed=1, workers=1)
    assert outcome.verdict == outcome.distribution.verdict == "confirmed"
    assert outcome["cost"].claim == pytest.approx(COST, abs=1e-5)
    assert set(outcome) == set(analytic.evaluate(DEMO))
    assert outcome.engine == "compiled"
    assert outcome.demands < 30_000_000
    assert not outcome.warnings
    stored = json.loads(json.dumps(outcome.to_dict(), allow_nan=False))
    assert stored["format"] == 1
    assert stored["metrics"]["cost"]["low"] == outcome.to_frame().loc["cost", "low"]
    assert sim.System.from_dict(stored["system"]) == DEMO


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [(1, "confirmed"), (1.003, "confirmed"), (1.012, "refuted"), (0.992, "refuted")],
)
def test_a_cost_is_judged_by_its_distance_from_the_truth(factor, verdict):
    outcome = validate(DEMO, claims={"cost": factor * COST}, seed=2, workers=1)
    assert list(outcome) == ["cost"]
    assert outcome.distribution is None
    assert outcome.verdict == outcome["cost"].verdict == verdict
    assert outcome["cost"].band == pytest.approx((0.995 * factor * COST, 1.005 * factor * COST))


def test_a_claim_on_the_edge_of_its_band_runs_to_the_budget_and_is_inconclusive():
    outcome = validate(DEMO, claims={"cost": COST / 1.005}, seed=3, workers=1, max_demands=10**6)
    assert outcome.verdict == "inconclusive"
    assert outcome.demands > 500_000
    assert any("Not settled: cost" in warning for warning in outcome.warnings)


def test_a_wild_claim_is_refuted_by_a_short_run():
    assert validate(DEMO, claims={"cost": 2 * COST}, seed=4, workers=1).demands < 500_000


def test_claims_may_be_functions_and_need_no_formula():
    system = case("lost_sales_lead")
    with pytest.raises(analytic.NoFormula):
        validate(system)
    known = CASES["lost_sales_lead"]["metrics"]
    claims = {
        "cost": known["cost"]["value"],
        "demand_rate": lambda each: each.demand.mean_rate,
        "order_rate": lambda each: each.demand.mean_rate / each.policy.span,  # no undershoot
    }
    outcome = validate(system, claims=claims, seed=5, workers=1)
    assert {metric: check.verdict for metric, check in outcome.items()} == {
        "cost": "confirmed",
        "demand_rate": "confirmed",
        "order_rate": "refuted",
    }


@pytest.mark.parametrize(
    "name", ["fixed_quantity_whole_units", "gamma_process_spiky", "perishable"]
)
def test_the_distribution_is_confirmed_with_atoms_and_near_singular_densities(name):
    outcome = validate(case(name), claims={}, distribution=True, tolerance=0.02, seed=6, workers=1)
    assert outcome.verdict == "confirmed"
    assert np.ptp(outcome.distribution.to_frame()["claim"]) > 0.99


def test_a_distribution_that_is_shifted_by_a_hundredth_of_the_span_is_refuted():
    law = analytic.distribution(DEMO)
    outcome = validate(DEMO, distribution=lambda level: law.cdf(level - 1.43), seed=7, workers=1)
    assert outcome.verdict == "refuted"


def test_levels_resolve_a_law_that_is_narrow_and_far_below_the_top():
    system = sim.System(sim.ConstantDemand(1000), sim.MinMax(99_000, 99_100), lead_time=100)
    levels, claims = levels_to_test(system, analytic.distribution(system).cdf)
    assert claims == pytest.approx(np.clip((levels + 1000) / 100, 0, 1), abs=1e-6)
    assert np.diff(claims).max() < 0.12


def test_a_scalar_cdf_is_tested_on_a_deterministic_system():
    system = sim.System(sim.ConstantDemand(3), sim.MinMax(-2, 8))
    uniform = validate(system, distribution=lambda x: min(max((x + 2) / 10, 0), 1), seed=1)
    assert uniform.verdict == "confirmed"


def test_intervals_widen_with_the_number_of_claims():
    run = {"seed": 8, "horizon": 2000, "replications": 200, "workers": 1}
    for claims, tail in (({"cost": COST}, 3.29), ({"cost": COST, "on_hand": 56}, 3.48)):
        estimate = validate(DEMO, claims=claims, **run)["cost"].estimate
        assert estimate.half_width / estimate.stderr == pytest.approx(tail, rel=0.025)
    sequential = validate(DEMO, claims={"cost": COST}, seed=8, workers=1)["cost"].estimate
    assert sequential.half_width / sequential.stderr > 3.48  # a look gets half the risk at most


def test_a_budget_too_small_for_the_system_gives_no_verdict():
    slow = sim.System(sim.CompoundPoisson(1, sim.Exponential(1)), sim.MinMax(0, 1e7))
    outcome = validate(slow, claims={"on_hand": 5e6}, seed=9, workers=1, max_demands=10**5)
    assert outcome.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("claim", "verdict"), [(1.0, "refuted"), (0.9993, "refuted"), (0.999688, "confirmed")]
)
def test_high_service_is_judged_by_the_shortage_that_it_implies(claim, verdict):
    system = sim.System(sim.CompoundPoisson(5, 1), sim.FixedQuantity(19, 20), lead_time=2)
    assert validate(system, claims={"fill_rate": claim}, seed=1).verdict == verdict


def test_a_shortage_too_rare_to_meet_is_confirmed_by_its_bound():
    system = sim.System(sim.CompoundPoisson(5, 1), sim.FixedQuantity(45, 20), lead_time=2)
    outcome = validate(system, distribution=False, seed=1)
    assert outcome.verdict == "confirmed" and outcome["fill_rate"].band[0] >= 0.99998


def test_a_published_formula_is_upheld_on_a_system_that_settles_slowly():
    system, truth = packs(12, 58, 120, 1)
    assert validate(system, claims={"cost": truth["cost"]}, seed=1).verdict == "confirmed"
    for claim in (truth["cost"], 2 * truth["cost"]):
        outcome = validate(system, claims={"cost": claim}, seed=1, warmup=100)
        assert outcome.verdict == "inconclusive" and not outcome.trusted
        assert "not reached its steady state" in outcome.warnings[0]


def test_a_finite_horizon_judges_given_claims_but_not_the_exact_long_run_ones():
    system = sim.System(sim.PerPeriod(sim.Poisson(5)), sim.BaseStock(40), lead_time=5)
    options = {"horizon": 3, "warmup": 0, "replications": 400, "seed": 1, "tolerance": 0.05}
    assert validate(system, claims={"on_hand": 30}, **options).verdict == "confirmed"
    assert validate(system, **options).verdict == "inconclusive"


@pytest.mark.parametrize(
    "name", ["periods, lost sales", "own policy, lost sales", "a warehouse and two shops"]
)
def test_periods_and_networks_are_confirmed_against_their_exact_figures(name):
    outcome = validate(study_case(name)[0], seed=1, tolerance=0.02)
    assert outcome.verdict == "confirmed" and {"cost", "fill_rate"} <= set(outcome)
    assert not outcome.warnings


def test_a_claim_may_name_a_node():
    network = study_case("a warehouse and two shops")[0]
    outcome = validate(network, claims={"north.demand_rate": 2, "depot.order_rate": 0.3}, seed=1)
    assert outcome["north.demand_rate"].verdict == "confirmed"
    assert outcome["depot.order_rate"].verdict == "refuted"  # it is 4 / 20
    with pytest.raises(sim.ModelError, match="distribution"):
        validate(network, distribution=True)


def test_the_seed_fixes_the_outcome_on_any_number_of_workers():
    first = validate(DEMO, claims={"cost": COST}, workers=1)
    again = validate(DEMO, claims={"cost": COST}, seed=first.seed, workers=3)
    assert again.to_dict() == first.to_dict()


@pytest.mark.parametrize(
    ("metric", "claim", "allowed"),
    [
        ("cost", 200, 1.0),
        ("waste_cost", 0, 0.1),
        ("profit", -400, 2.0),
        ("fill_rate", 0.4, 0.002),
        ("fill_rate", 0.8, 0.001),
        ("ready_rate", 0.9999, 0.00001),
        ("north.fill_rate", 0.9999, 0.00001),
        ("backlog", 0.01, 0.001),
        ("shortage_rate", 0, 0),
        ("suppliers[1].share", 0, 0.0005),
        ("suppliers[1].order_rate", 0, 0.0000005),
        ("order_rate", 0.001, 0.000005),
    ],
)
def test_the_band(metric, claim, allowed):
    means = {"cost": 200, "on_hand": 50, "backlog": 10, "demand_rate": 100, "order_rate": 0.001}
    estimates = {name: interval(mean, mean) for name, mean in means.items()}
    assert allowance(metric, claim, 0.005, estimates) == pytest.approx(allowed)


@given(st.lists(st.integers(-30, 30), min_size=2, max_size=2).map(sorted))
def test_a_verdict_is_given_only_when_the_whole_interval_agrees(ends):
    inside = {abs(value) <= 10 for value in range(ends[0], ends[1] + 1)}
    expected = "inconclusive" if len(inside) == 2 else "confirmed" if all(inside) else "refuted"
    assert judged(0, 10, interval(*ends), trusted=True).verdict == expected
    assert judged(0, 10, interval(*ends), trusted=False).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claims": {"cots": 1}}, "did you mean 'cost'"),
        ({"claims": {"cost": math.nan}}, "claims.cost"),
        ({"claims": {"cost": lambda system: None}}, "claims.cost"),
        ({"claims": {}}, "nothing to test"),
        ({"claims": 185.9}, "claims: should map"),
        ({"tolerance": 0}, "tolerance"),
        ({"distribution": lambda level: 0.5}, "rises from 0 to 1"),
        ({"distribution": lambda level: level}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sim.ModelError, match=message):
        validate(DEMO, **options)
