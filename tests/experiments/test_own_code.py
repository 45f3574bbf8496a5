"""Systems that hold a policy or a process of the user's own, at the public entry points."""

import pytest

import analytic
import experiments
import sim

PLAIN = sim.System(
    sim.CompoundPoisson(1, sim.Exponential(4)), sim.MinMax(10, 30, 3), sim.Costs(20, 1, 5), 1
)


class TopUp(sim.CustomPolicy):
    review_period = 3

    def order(self, state):
        return 30 - state.position if state.position <= 10 else 0


def idle(site):
    yield site.env.timeout(1)


# Both behave as the plain system does, so its exact figures are theirs.
each_system = pytest.mark.parametrize(
    "system",
    [PLAIN.replace(policy=TopUp()), PLAIN.replace(processes=[idle])],
    ids=["policy", "process"],
)


@each_system
@pytest.mark.parametrize(
    "call", [analytic.evaluate, analytic.distribution, analytic.optimize, experiments.validate]
)
def test_theory_refuses(system, call):
    with pytest.raises(analytic.NoFormula, match="Use simulation"):
        call(system)


@each_system
def test_a_claim_needs_no_formula(system):
    claims = {"cost": analytic.evaluate(PLAIN)["cost"], "order_rate": 1}
    outcome = experiments.validate(system, claims=claims, tolerance=0.05, seed=1, workers=1)
    assert [outcome[name].verdict for name in claims] == ["confirmed", "refuted"]


def test_search_keeps_the_review_period_and_says_what_it_searched():
    found = experiments.search(PLAIN.replace(policy=TopUp()), precision=0.05, seed=1, workers=1)
    assert found.policy.review_period == 3
    assert any("min-max was searched" in warning for warning in found.warnings)
    least = analytic.optimize(PLAIN).metrics["cost"]
    assert analytic.evaluate(found.system)["cost"] < 1.05 * least
