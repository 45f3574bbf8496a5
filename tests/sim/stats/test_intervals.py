import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import sim
from benchmarks.interval_coverage import METRICS, SLOW, SOUND, case, tally
from sim.stats._estimator import Estimator
from sim.stats._layout import Layout, Ratio
from sim.stats._regression import Regression
from tests.reference import CASES

LUMPY = sim.System.from_dict(CASES["lumpy"]["scenario"])


@pytest.mark.parametrize(
    "names, seeds",
    [
        (SOUND, range(1)),
        pytest.param(SOUND, range(1, 13), marks=pytest.mark.slow),
        pytest.param(SLOW, range(5), marks=pytest.mark.slow),
    ],
    ids=["sound", "more sound", "slow"],
)
def test_a_small_coverage_study(names, seeds):
    found = {name: tally(name, seeds) for name in names}
    whole = sum(found.values(), Counter())
    assert whole["runs"] - whole["trusted"] <= stats.binom.isf(1e-4, whole["runs"], 0.01)
    assert whole["wrong"] <= stats.binom.isf(1e-4, whole["runs"], 0.001) and not whole["unstable"]
    for metric in METRICS:
        known = {name: each for name, each in found.items() if metric in case(name)[1]}
        for name, each in known.items():
            assert each[metric] >= stats.binom.ppf(1e-5, each["trusted"], 0.95), name
        # Exact figures and bounds may cover more than 95%.
        known.pop("deterministic", None), known.pop("shortage seldom seen", None)
        pooled = sum(known.values(), Counter())
        low, high = stats.binom.interval(1 - 1e-4, pooled["trusted"], 0.95)
        assert low <= pooled[metric] <= high


def test_regression_is_unbiased_and_knows_its_error():
    rng, count = np.random.default_rng(1), 3000
    fits = []
    for _ in range(count):
        controls = rng.normal(size=(96, 6))
        bent = 0.3 * (controls**2).sum(axis=1) - 1.8  # what would bias a plain regression
        totals = 5 * controls[:, 0] + bent + rng.normal(size=96)
        (mean,), errors = Regression(controls).fit(totals[:, None])
        fits.append((mean, np.linalg.norm(errors)))
    means, stderrs = np.transpose(fits)
    assert abs(means.mean()) < 4.5 * means.std() / math.sqrt(count)
    assert np.mean(stderrs**2) == pytest.approx(means.var(), rel=4.5 * math.sqrt(2 / count))


def test_a_skewed_figure_gets_a_longer_interval_on_its_long_side():
    rng, count, plain = np.random.default_rng(3), 2000, Regression(np.empty((48, 0)))
    layout = Layout({"x": Ratio({1: 1.0})}, {}, {}, 0.0)
    misses = np.zeros(2)
    for _ in range(count):
        totals = np.column_stack((np.ones(48), rng.exponential(size=48)))
        estimator = Estimator(totals, plain, layout)
        misses += [estimator.estimates(0.95, skew)["x"].high < 1 for skew in (False, True)]
    most = stats.binom.isf(1e-4, count, 0.025)
    assert misses[1] <= most < misses[0]


def test_a_control_that_hangs_on_an_unseen_event_is_left_out():
    rng = np.random.default_rng(2)
    sound, noise = rng.normal(size=(64, 3)), rng.normal(size=(64, 1))
    totals = sound.sum(axis=1, keepdims=True) + noise
    # Its mean would be zero only with the rare, large value that did not turn up.
    lopsided = sound[:, :1] + 0.01 * (noise + 2)
    with_it, without = (Regression(each) for each in (np.hstack((sound, lopsided)), sound))
    assert with_it.degrees == without.degrees == 60
    assert with_it.fit(totals)[0] == pytest.approx(without.fit(totals)[0])


def test_variance_reduction_narrows_the_interval_and_can_be_turned_off():
    options = {"seed": 1, "horizon": 5000, "replications": 100}
    plain = sim.simulate(LUMPY, variance_reduction=False, **options)["cost"]
    reduced = sim.simulate(LUMPY, **options)["cost"]
    assert reduced.stderr < plain.stderr / 5
    for each in (plain, reduced):
        assert each.mean == pytest.approx(945.86769, abs=4.5 * each.stderr)


def test_a_shortage_never_seen_gets_a_bound_that_shrinks_with_the_run():
    safe = LUMPY.replace(policy=sim.MinMax(9000, 9300))
    short, long = (sim.simulate(safe, seed=1, horizon=h, replications=4) for h in (1e3, 1e5))
    for metric in ("fill_rate", "ready_rate", "cycle_service"):
        assert short[metric].low < long[metric].low < long[metric].mean == long[metric].high == 1
    assert long["backlog"].high > 0 == long["backlog"].mean
    assert "No shortage was seen" in long.warnings[0]
    assert long["waste_rate"] == sim.Estimate(0, 0, 0, 0)


@pytest.mark.parametrize(
    "demand", [sim.CompoundPoisson(1, stats.pareto(1.5)), sim.LevyDemand(lambda y: (1 + y) ** -2)]
)
def test_infinite_variance_is_warned_of(demand):
    heavy = LUMPY.replace(demand=demand)
    assert "infinite variance" in sim.simulate(heavy, seed=1, max_demands=1e5).warnings[0]


def test_rare_large_demands_are_not_missed():
    sizes = sim.Discrete([1, 5000], [0.9999, 0.0001])
    result = sim.simulate(sim.System(sim.CompoundPoisson(1, sizes), sim.BaseStock(9)), seed=1)
    fill = result["fill_rate"]
    assert fill.mean == pytest.approx(1 - 0.4991 / 1.4999, abs=4.5 * fill.stderr)
    assert fill.stderr < 0.02


def test_a_run_of_a_whole_number_of_cycles_is_avoided_or_warned_of():
    # 1000 demands take 500.025 cycles, so one replication in 40 would see an order more.
    demand = sim.ConstantDemand(20) + sim.CompoundPoisson(1, sim.Exponential(0.001))
    system = sim.System(demand, sim.FixedQuantity(5, 40))
    rates = [sim.simulate(system, seed=seed)["order_rate"] for seed in range(20)]
    squares = sum(((rate.mean - 20.001 / 40) / rate.stderr) ** 2 for rate in rates)
    assert stats.chi2.ppf(1e-5, 20) < squares < stats.chi2.isf(1e-5, 20)
    for horizon, warned in ((1000, True), (1001, False)):
        result = sim.simulate(system, seed=1, horizon=horizon, replications=64)
        assert any("whole number" in warning for warning in result.warnings) == warned


def test_a_run_in_which_nothing_happens_gives_no_nan():
    result = sim.simulate(LUMPY, seed=1, horizon=1e-9, warmup=0, replications=3)
    assert np.isfinite(result.to_frame()).all(axis=None)
    assert (result["fill_rate"].low, result["fill_rate"].high) == (0, 1)
    assert "cycle_time" not in result and "No order was placed" in result.warnings[-1]


def test_one_replication_gets_an_interval_from_its_batches():
    cost = sim.simulate(LUMPY, seed=1, horizon=1e6, replications=1)["cost"]
    assert cost.mean == pytest.approx(945.86769, abs=5 * cost.stderr)
    assert 0 < cost.stderr < 3
