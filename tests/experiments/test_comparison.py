import itertools
import json
import math

import pytest
from scipy import stats

import analytic
import sim
from experiments import compare
from tests.reference import CASES

SYSTEM = sim.System.from_dict(CASES["lumpy_high_service"]["scenario"])
POLICIES = {
    "low": sim.MinMax(350, 650),
    "middle": sim.MinMax(450, 750),
    "batches": sim.FixedQuantity(450, 300),
    "weekly": sim.BaseStock(900, review_period=3),
}
EXACT = {name: analytic.evaluate(SYSTEM.replace(policy=each)) for name, each in POLICIES.items()}


def test_differences_cover_the_exact_ones_and_reach_the_precision():
    outcome = compare(SYSTEM, POLICIES, seed=1, precision=0.01, confidence=0.999, workers=1)
    for first, second in itertools.permutations(POLICIES, 2):
        gap = outcome.difference(first, second)
        assert gap.low < EXACT[first]["cost"] - EXACT[second]["cost"] < gap.high
        assert gap.half_width < 0.0101 * max(EXACT[first]["cost"], EXACT[second]["cost"])
    assert min(EXACT, key=lambda name: EXACT[name]["cost"]) in outcome.contenders
    assert "weekly" not in outcome.contenders
    assert len(outcome.differences) == 6
    assert outcome.to_frame().loc[outcome.best, "difference"] == 0
    stored = json.loads(json.dumps(outcome.to_dict(), allow_nan=False))
    assert (stored["format"], stored["seed"], len(stored["policies"])) == (1, 1, 4)


def test_all_intervals_hold_together_at_the_stated_rate():
    runs, misses = 120, 0
    for seed in range(runs):
        options = {"horizon": 1000, "replications": 12, "variance_reduction": False}
        outcome = compare(SYSTEM, POLICIES, seed=seed, confidence=0.8, workers=1, **options)
        misses += any(
            not row.low <= EXACT[row.first]["cost"] - EXACT[row.second]["cost"] <= row.high
            for row in outcome.differences.itertuples()
        )
    # Six separate 80% intervals would miss in over half of the runs.
    assert 0.05 * runs < misses < stats.binom.isf(0.001, runs, 0.2)


def test_common_random_numbers_cancel_the_noise():
    policies = [sim.MinMax(450, 750), sim.MinMax(455, 755), sim.MinMax(450, 750)]
    outcome = compare(SYSTEM, policies, seed=2, precision=0.02, variance_reduction=False)
    first, second, _ = (result["cost"] for result in outcome.results.values())
    assert outcome.difference(0, policies[1]).stderr < 0.1 * math.hypot(first.stderr, second.stderr)
    assert outcome.difference(0, 2).half_width == pytest.approx(0, abs=1e-9)
    assert len({(each.horizon, each.warmup) for each in outcome.results.values()}) == 1


def test_a_tie_leaves_both_as_contenders():
    policies = {"a": sim.BaseStock(500), "b": sim.MinMax(500, 500), "c": sim.BaseStock(100)}
    assert set(compare(SYSTEM, policies, seed=3, precision=0.02).contenders) == {"a", "b"}


def test_more_is_better_for_profit_and_service():
    options = {"seed": 4, "precision": 0.02, "workers": 1}
    policies = {"lean": sim.MinMax(0, 300), "rich": sim.MinMax(600, 900)}
    assert compare(SYSTEM, policies, metric="fill_rate", **options).contenders == ("rich",)
    shop = SYSTEM.replace(shortage="lost", costs=sim.Costs(holding=1, unit=2, price=30))
    assert compare(shop, policies, **options).contenders == ("rich",)
    assert compare(shop, policies, metric="cost", **options).contenders == ("lean",)


def test_a_policy_of_ones_own_meets_the_same_demands():
    class Copy(sim.CustomPolicy):
        def order(self, state):
            return 750 - state.position if state.position <= 450 else 0

    outcome = compare(SYSTEM, [Copy(), SYSTEM.policy], seed=5, horizon=200, replications=10)
    assert outcome.difference("Copy", 1).mean == pytest.approx(0, abs=1e-6)
    assert len(outcome.contenders) == 2
    assert json.dumps(outcome.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ([SYSTEM.policy], {}, "at least two"),
        (SYSTEM.policy, {}, "policies: should be a list"),
        ([SYSTEM.policy, {"kind": "base_stock"}], {}, r"policies\[1\].order_up_to"),
        (POLICIES, {"metric": "fill"}, "did you mean 'fill_rate'"),
        (POLICIES, {"confidence": 95}, "confidence"),
        (POLICIES, {"precision": -1}, "precision"),
    ],
)
def test_bad_input_is_named(policies, options, message):
    with pytest.raises(sim.ModelError, match=message):
        compare(SYSTEM, policies, **options)


PERIODS = sim.System(sim.PerPeriod(sim.Poisson(5)), costs=sim.Costs(holding=1, backorder=9))


def newsvendor_cost(level, mean):
    return stats.poisson(mean).expect(lambda d: abs(level - d) * (1 + 8 * (d > level)))


def test_an_unstable_policy_is_named_and_never_chosen():
    # Its stock on hand is the least, as its backlog grows without end.
    policies = {"starved": sim.CappedBaseStock(8, 4), "sound": sim.BaseStock(8)}
    outcome = compare(PERIODS, policies, metric="on_hand", seed=1, precision=0.01, workers=1)
    assert (outcome.unstable, outcome.contenders) == (("starved",), ("sound",))
    assert any(warning.startswith("starved: ") for warning in outcome.warnings)
    with pytest.raises(sim.ModelError, match="unstable"):
        compare(PERIODS, [sim.CappedBaseStock(8, 3), sim.CappedBaseStock(8, 4)], seed=1)


def test_an_untrusted_run_beats_nothing():
    policies = [sim.BaseStock(8), sim.BaseStock(30)]
    outcome = compare(PERIODS.replace(lead_time=50), policies, seed=1, max_demands=200)
    assert len(outcome.untrusted) == len(outcome.contenders) == 2


def test_gaps_to_the_optimum_hold_the_true_ones():
    levels = {"best": 8, "high": 12}
    policies = {name: sim.BaseStock(level) for name, level in levels.items()}
    outcome = compare(PERIODS, policies, seed=1, confidence=0.999, workers=1)
    assert outcome.optimum.mean == pytest.approx(newsvendor_cost(8, 5), abs=5e-4)
    for name, level in levels.items():
        assert newsvendor_cost(level, 5) / newsvendor_cost(8, 5) - 1 in outcome.gaps[name]
    assert not compare(PERIODS, policies, seed=1, precision=0.05, optimum=False).gaps


def test_settings_other_than_the_policy_are_paired():
    system, settings = PERIODS.replace(policy=sim.BaseStock(14)), [{"lead_time": n} for n in (1, 2)]
    outcome = compare(system, settings, seed=1, precision=0.01, confidence=0.999, workers=1)
    gap = outcome.difference("lead_time=2", "lead_time=1")
    assert newsvendor_cost(14, 15) - newsvendor_cost(14, 10) in gap
    assert gap.half_width <= 0.0101 * newsvendor_cost(14, 15)


def test_variants_of_a_network_differ_as_they_do_exactly():
    shop = sim.Node(sim.CompoundPoisson(2, 1), sim.BaseStock(4), PERIODS.costs, 1, source="depot")
    depot = sim.Node(policy=sim.BaseStock(8), costs=sim.Costs(holding=0.5), lead_time=2)
    network = sim.Network({"depot": depot, "shop1": shop, "shop2": shop})
    change = {"nodes.shop*.policy.order_up_to": 7}
    variants = {"now": network, "shops": change, "depot": {"depot": sim.BaseStock(2)}}
    outcome = compare(network, variants, seed=1, precision=0.02, confidence=0.999, workers=1)
    assert outcome.results["shops"].system == network.with_parameters(change)
    exact = {name: analytic.evaluate(each.system)["cost"] for name, each in outcome.results.items()}
    for first, second in itertools.combinations(variants, 2):
        assert exact[first] - exact[second] in outcome.difference(first, second)
