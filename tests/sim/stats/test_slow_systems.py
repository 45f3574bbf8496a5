"""Systems in which a short run looks settled and is not. True values are worked by hand."""

import pytest

import sim
from sim import BaseStock, CompoundPoisson, CompoundRenewal, ConstantDemand, FixedQuantity, System

TENS = CompoundPoisson(1, 10)
SELDOM = sim.Modulated([sim.Regime(CompoundRenewal(5, sim.Exponential(1)), sim.Exponential(1))])


@pytest.mark.parametrize(
    "demand, policy, position",
    [
        # After a review the position is uniform on the hundredths of (200, 300].
        (ConstantDemand(33.33), FixedQuantity(200, 100, 3), 250.005 - 49.995),
        # Half a period's demand has gone on average, less the 1 in 10,000 that meet a review.
        (CompoundRenewal(0.3333, 10), BaseStock(40, 1), 40 - 5 / 0.3333 * (1 - 1e-4)),
        (TENS + CompoundPoisson(1, sim.Exponential(0.004)), FixedQuantity(0, 10), 5),
        (TENS + ConstantDemand(0.002), FixedQuantity(0, 10), 5),
        (CompoundPoisson(1, sim.Gamma(5, 0.02)), FixedQuantity(0, 10), 5),
        (CompoundPoisson(1, sim.Poisson(2)), FixedQuantity(0, 3.001), 1.501),
        # An atom at the top with weight 1, and a uniform part with weight 20.
        (SELDOM, sim.MinMax(0, 20), 220 / 21),
    ],
)
@pytest.mark.slow
def test_a_slow_drift_is_waited_for(demand, policy, position):
    result = sim.simulate(System(demand, policy), seed=1, precision=0.05)
    assert result.trusted
    found = result["position"]
    assert found.mean == pytest.approx(position, abs=4.5 * found.stderr + 1e-6)


def test_a_drift_too_slow_for_the_budget_is_not_trusted():
    system = System(TENS + ConstantDemand(1e-9), FixedQuantity(0, 10))
    result = sim.simulate(system, seed=1, max_demands=1e6)
    assert not result.trusted and "too small" in result.warnings[0]


def test_rare_long_lead_times_are_waited_for():
    lead = sim.Discrete([0, 100], [0.9995, 0.0005])
    system = System(CompoundPoisson(1, 1), BaseStock(0), lead_time=lead, overtaking=True)
    backlog = sim.simulate(system, seed=1)["backlog"]
    assert backlog.mean == pytest.approx(lead.mean, abs=4.5 * backlog.stderr)  # Little's law
    assert backlog.stderr < 0.15 * lead.mean


def test_a_fixed_run_too_short_for_rare_values_says_so():
    system = System(CompoundRenewal(1, sim.Discrete([1, 1000], [0.999, 0.001])), sim.MinMax(5, 20))
    result = sim.simulate(system, seed=2, horizon=5, warmup=0, replications=100)
    assert not result.trusted and "rare, large values" in result.warnings[0]


@pytest.mark.slow
def test_a_policy_with_a_calendar_declares_it_or_is_warned_of():
    class Seasonal(sim.CustomPolicy):
        review_period = 1

        def order(self, state):
            return max((50 if state.time % 40 < 30 else 0) - state.position, 0)

    policy = Seasonal()
    system = System(ConstantDemand(1), policy)
    assert "reads the time" in sim.simulate(system, seed=1, max_demands=3e4).warnings[0]
    policy.time_scale = 40
    result = sim.simulate(system, seed=1, replications=2)
    assert not result.warnings
    assert result["position"].mean == pytest.approx((30 * 49.5 + 10 * 44) / 40)
