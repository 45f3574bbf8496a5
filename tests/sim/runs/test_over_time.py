"""Figures by replication and by stretch of time, and their pictures."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sim
from benchmarks.known_systems import one_for_one, overstocked
from experiments import plots
from sim import BaseStock, CompoundPoisson, PerPeriod, Poisson, System

SEASONS = System(PerPeriod([Poisson(2), Poisson(9), Poisson(5)]), BaseStock(12))


def rows(table, metric):
    return table[table["metric"] == metric]


def test_each_period_has_its_own_mean_and_percentiles():
    table = sim.over_time(SEASONS, horizon=6, replications=600, seed=1)
    demand, means = rows(table, "demand_rate"), np.array([2, 9, 5] * 2)
    assert list(zip(demand["start"], demand["end"], strict=True)) == [(k, k + 1) for k in range(6)]
    assert (abs(demand["mean"] - means) < 4.5 * np.sqrt(means / 600)).all()
    for percent in (5, 50, 95):
        share, found = percent / 100, demand[f"p{percent}"].to_numpy()
        error = 4.5 * np.sqrt(share * (1 - share) / 600)
        assert (stats.poisson.cdf(np.ceil(found), means) > share - error).all()
        assert (stats.poisson.cdf(found - 1, means) < share + error).all()
    assert table.attrs["trusted"] and np.isfinite(table.drop(columns="metric")).all(axis=None)


def test_the_pipeline_fills_as_in_an_infinite_server_queue():
    system = System(CompoundPoisson(2, 1), BaseStock(60), lead_time=6)
    table = sim.over_time(system, horizon=9, step=2, replications=300, seed=2)
    stock = rows(table, "on_hand")
    assert stock["end"].tolist() == [2, 4, 6, 8, 9]
    assert (abs(stock["mean"] - [58, 54, 50, 48, 48]) < 4.5 * stock["stderr"]).all()


def test_a_step_that_binary_cannot_hold_still_has_one_demand_a_period():
    system = System(PerPeriod([1, 3], period=0.1), BaseStock(5))
    demand = rows(sim.over_time(system, horizon=5.7), "demand_rate")
    assert demand["mean"].tolist() == pytest.approx([10, 30] * 28 + [10])


def test_the_engines_and_simulate_agree_with_the_table():
    options = {"horizon": 6, "replications": 20, "seed": 3}
    fast, slow = (sim.over_time(SEASONS, engine=e, **options) for e in ("compiled", "simpy"))
    assert np.allclose(fast.drop(columns="metric"), slow.drop(columns="metric"), atol=1e-9)
    runs = sim.simulate(SEASONS, warmup=0, **options).runs
    assert runs["on_hand"].mean() == pytest.approx(rows(fast, "on_hand")["mean"].mean())


def test_runs_are_raw_figures_by_replication():
    result = sim.simulate(SEASONS, horizon=3, warmup=0, replications=500, seed=4)
    demands = 3 * result.runs["demand_rate"]
    assert list(result.runs) == list(result) and len(demands) == 500
    assert np.allclose(demands, demands.round())
    assert demands.var() == pytest.approx(16, rel=4.5 * np.sqrt(2 / 500))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"horizon": 0}, "horizon"),
        ({"step": -1}, "step"),
        ({"step": 1e-9}, "step: .* too many"),
        ({"replications": 1}, "replications: should be at least 2"),
        ({"percentiles": [5, 120]}, "percentiles"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sim.ModelError, match=message):
        sim.over_time(SEASONS, **{"horizon": 6} | options)


def test_the_picture_shows_the_table():
    table = sim.over_time(SEASONS, horizon=6, replications=30, seed=1)
    ax = plots.over_time(table, "backlog", ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[::3].tolist() == rows(table, "backlog")["mean"].tolist()
    assert ax.get_legend_handles_labels()[1][:2] == ["percentiles 5 to 95", "percentiles 25 to 75"]
    with pytest.raises(sim.ModelError, match="did you mean 'cost'"):
        plots.over_time(table, "cots")


def test_a_metric_is_seen_to_settle_before_the_warm_up_ends():
    system, truth = one_for_one(0.1, 20, 10, 3)
    result = sim.simulate(system, seed=1)
    curve, estimate, warmup = plots.settling(result, ax=Figure().subplots()).lines
    times, costs = curve.get_data()
    assert warmup.get_xdata()[0] == result.warmup and estimate.get_ydata()[0] == result["cost"].mean
    assert costs[0] < 0.8 * truth["cost"]
    assert costs[times > result.warmup] == pytest.approx(truth["cost"], rel=0.02)


def test_an_unstable_system_is_seen_to_grow():
    result = sim.simulate(overstocked(6)[0], seed=1, max_demands=1e6)
    ax = plots.settling(result, ax=Figure().subplots())
    assert "estimate, not trusted" in ax.get_legend_handles_labels()[1]
    assert (np.diff(ax.lines[0].get_ydata()[::3]) > 0).all()
