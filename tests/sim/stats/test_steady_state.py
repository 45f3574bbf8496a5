"""The run's check of its own steady state. True values are from formulas and Markov chains."""

import numpy as np
import pytest

import sim
from benchmarks import known_systems as known
from sim import BaseStock, CompoundPoisson, CompoundRenewal, Costs, PerPeriod, Poisson, System
from sim.runs import Runner

SLOW, SLOW_TRUTH = known.one_for_one(0.1, 20, 10, 3)
UNSTABLE_PLANT = known.capacitated_plant(20, 2)[0].with_parameters({"nodes.plant.policy.cap": 0.9})


def renewal_capacity(mean, cap, policy=known.capped):
    demand = CompoundRenewal(1, Poisson(mean))
    policy = policy(40, cap, review_period=1)
    return System(demand, policy, Costs(0, 1, 9), lead_time=2, initial_stock=40)


class Capped(sim.CustomPolicy):
    def __init__(self, level, cap, review_period):
        self.level, self.cap, self.review_period = level, cap, review_period

    def order(self, state):
        return min(max(self.level - state.position, 0), self.cap)


def assert_near(estimate, truth, rounding=0.0):
    assert estimate.mean == pytest.approx(truth, abs=4.5 * estimate.stderr + rounding)


@pytest.mark.parametrize(
    "case, published",
    [
        (known.packs(12, 58, 120, 1), 107.110),
        (known.one_for_one(0.1, 20, 10, 3), 23.1765),
        pytest.param(known.one_for_one(0.5, 200, 2, 12), 228.967, marks=pytest.mark.slow),
    ],
)
def test_a_start_that_still_shows_lengthens_the_warm_up(case, published):
    system, truth = case
    assert truth["cost"] == pytest.approx(published, abs=5e-4)
    result = sim.simulate(system, seed=1)
    assert result.trusted and result.precise
    assert result.warmup_reason.startswith("Lengthened from")
    assert_near(result["cost"], truth["cost"])


def test_a_constant_order_near_the_demand_is_waited_for():
    demand, policy = CompoundRenewal(1, sim.Exponential(1)), known.steady(0.98, review_period=1)
    result = sim.simulate(System(demand, policy, shortage="lost"), seed=1, precision=0.05)
    assert result.trusted
    assert_near(result["on_hand"], 0.98 + 0.98**2 / (2 * 0.02))


def test_a_capacity_near_the_demand_is_waited_for():
    result = sim.simulate(renewal_capacity(9.9, 10), seed=1, precision=0.2)
    assert result.trusted
    assert_near(result["cost"], 292.60)


def test_a_memory_too_long_to_show_as_a_drift_shows_as_a_correlation():
    system, truth = known.two_modes(8, 12, 15)
    results = [sim.simulate(system, seed=seed, precision=0.03) for seed in range(2)]
    for result in results:
        assert result.trusted and result.warmup_reason.startswith("Lengthened")
        assert_near(result["cost"], truth["cost"])


@pytest.mark.parametrize(
    "system, options",
    [
        (renewal_capacity(10, 9), {}),
        (renewal_capacity(10, 9), {"horizon": 2000, "replications": 10, "max_demands": 1e6}),
        (renewal_capacity(10, 9), {"warmup": 100}),
        (renewal_capacity(10, 9, Capped), {"max_demands": 6e4}),
        (System(PerPeriod(5), known.steady(5.1)), {"max_demands": 1e6}),  # nothing is random
        (UNSTABLE_PLANT, {"max_demands": 1e6}),
        (known.overstocked(5.1)[0], {"precision": 0.05}),
        (known.capacitated(30, 1)[0], {"max_demands": 1e7}),  # a random walk
    ],
)
def test_growth_without_end_is_called_unstable(system, options):
    result = sim.simulate(system, seed=1, **options)
    assert result.unstable and not result.trusted and not result.precise
    assert any("unstable" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options, remedy",
    [
        ({"warmup": 100}, "Give a longer warmup"),
        ({"warmup": 100, "horizon": 500, "replications": 4}, "Give a longer warmup"),
        ({"max_demands": 2e5}, "raise max_demands"),
    ],
)
def test_a_warm_up_that_cannot_grow_is_not_trusted_and_says_what_moved(options, remedy):
    result = sim.simulate(SLOW, seed=1, **options)
    assert not result.trusted and not result.unstable
    assert any("moved from" in each and remedy in each for each in result.warnings)


def test_a_long_warm_up_set_by_hand_is_kept_and_trusted():
    result = sim.simulate(SLOW, seed=1, warmup=20_000, horizon=5000, replications=40)
    assert result.trusted and (result.warmup, result.warmup_reason) == (20_000, "As given.")
    assert_near(result["cost"], SLOW_TRUTH["cost"])


def test_a_brief_fixed_run_is_left_unchecked_and_untrusted_where_the_check_would_dwarf_it():
    system = System(CompoundPoisson(500, 1), sim.MinMax(900, 2000), lead_time=2, shortage="lost")
    result = sim.simulate(system, seed=1, warmup=1, horizon=1, replications=2, engine="simpy")
    assert result.demands < 3000
    assert not result.trusted and "too short to check" in result.warnings[0]


def test_a_run_of_fixed_length_lengthens_its_warm_up_too():
    result = sim.simulate(SLOW, seed=1, horizon=1000, replications=10)
    assert result.trusted and (result.horizon, result.replications) == (1000, 10)
    assert_near(result["cost"], SLOW_TRUTH["cost"])


@pytest.mark.parametrize("system", [SLOW, renewal_capacity(10, 9)])
def test_a_finite_horizon_needs_no_steady_state(system):
    result = sim.simulate(system, seed=1, warmup=0, horizon=500, replications=50)
    assert result.trusted and not result.unstable and "finite horizon" in result.warmup_reason


def test_the_check_gives_the_same_figures_on_any_number_of_workers():
    system = known.packs(12, 58, 120, 1)[0]
    one, three = (sim.simulate(system, seed=2, workers=each).to_dict() for each in (1, 3))
    assert one == three


@pytest.mark.parametrize("lengthen", [True, False])
def test_each_policy_of_a_shared_run_is_judged_by_itself(lengthen):
    system = known.capacitated(5, 2)[0]
    policies = [known.capped(5, 2), known.capped(5, 0.9), known.capped(6, 3)]
    sample = Runner(system, policies, seed=1, lengthen=lengthen).run(lambda sample: 0.0)
    assert [sample.trusted_for(each) for each in range(3)] == [True, False, True]
    assert [sample.unstable(each) for each in range(3)] == [False, True, False]


def test_seasons_are_not_taken_for_a_drift():
    demand = PerPeriod([Poisson(mean) for mean in np.linspace(1, 20, 52)])
    system = System(demand, BaseStock(30), lead_time=1, shortage="lost")
    for options in ({}, {"warmup": 520, "horizon": 52 * 21, "replications": 100}):
        result = sim.simulate(system, seed=1, **options)
        assert result.trusted
        assert_near(result["demand_rate"], 10.5)


def outsized(size, chance):
    sizes = sim.Discrete([1, size], [1 - chance, chance])
    return System(CompoundPoisson(5, sizes), sim.MinMax(11, 25), lead_time=2)


def test_a_size_that_the_run_seldom_meets_widens_the_interval():
    for seed in range(5):
        result = sim.simulate(outsized(30, 1e-5), seed=seed, precision=0.02)
        assert any("seldom meets a demand of about 30" in each for each in result.warnings)
        assert_near(result["undershoot"], 0.00315)
        assert result["undershoot"].high > 0


def test_no_control_variate_is_fitted_to_a_handful_of_events():
    for seed in (83, *range(6)):
        result = sim.simulate(outsized(20, 1e-4), seed=seed, precision=0.01)
        assert_near(result["undershoot"], 0.01749, rounding=5e-6)


def test_a_regime_that_the_run_seldom_meets_is_not_passed_over():
    calm = sim.Regime(CompoundPoisson(1, 1), sim.Exponential(1e6))
    rush = sim.Regime(CompoundPoisson(100, 1), sim.Exponential(1e3))
    system = System(sim.Modulated([calm, rush]), BaseStock(5), lead_time=1)
    result = sim.simulate(system, seed=1, max_demands=1e6)
    assert not result.trusted and result.warnings


def test_a_finite_run_in_which_few_replications_see_a_jump_is_widened():
    demand = sim.ConstantDemand(1) + CompoundPoisson(0.001, sim.Exponential(500))
    system = System(demand, sim.MinMax(0, 20))
    for seed in range(12):
        result = sim.simulate(system, seed=seed, horizon=10, warmup=0, replications=100)
        assert result.warnings
        assert_near(result["demand_rate"], 1.5)


def test_a_profit_near_zero_is_told_to_ask_for_an_absolute_precision():
    # The position is uniform on 1..20, so stock costs 10.5, and 5 orders of 20 cost 5.
    costs = Costs(order=20, holding=1, price=3.1)
    system = System(CompoundPoisson(5, 1), sim.FixedQuantity(0, 20), costs)
    options = {"seed": 1, "variance_reduction": False, "max_demands": 1e8}
    result = sim.simulate(system, precision={"profit": 0.01}, **options)
    assert not result.precise and "absolute_precision" in result.warnings[0]
    assert result.demands < 1e7
    result = sim.simulate(system, absolute_precision={"profit": 0.01}, **options)
    assert result.precise and 0.01 / 2 < result["profit"].half_width <= 0.01
    assert_near(result["profit"], 0)
