"""What is drawn is checked against figures worked out by hand."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import experiments
import sim
from experiments import plots

EXAMPLES = Path(__file__).parents[2] / "examples"
EOQ = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100), sim.Costs(order=100, holding=1))
LUMPY = sim.System(sim.CompoundPoisson(1, sim.Exponential(100)), sim.MinMax(0, 150))


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def points(ax, label):
    handle = drawn(ax, label)
    return getattr(handle, "lines", [handle])[0].get_xydata().astype(float)


def test_a_path_marks_orders_deliveries_and_expiry(ax):
    system = sim.System(
        sim.Recorded([1, 2], [3, 4], end=8), sim.MinMax(1, 5), lead_time=1, shelf_life=3.5
    )
    assert plots.sample_path(system, ax=ax) is ax
    assert points(ax, "order").tolist() == [[2, -2], [6.5, 0]]
    assert points(ax, "delivery").tolist() == [[3, 5], [7.5, 5]]
    assert points(ax, "expiry").tolist() == [[6.5, 5]]


@pytest.mark.parametrize(("shortage", "lowest"), [("lost", 0), ("backorder", -50)])
def test_a_path_drains_between_events(ax, shortage, lowest):
    plots.sample_path(
        EOQ.replace(lead_time=1, shortage=shortage, policy=sim.MinMax(25, 100)), ax=ax
    )
    times, stock = points(ax, "net stock").T
    assert np.interp([1, 1.75, 2.25], times, stock) == pytest.approx([50, 12.5, max(lowest, -12.5)])
    assert len(points(ax, "order")) >= 8


def test_the_distribution_shows_density_and_atom(ax):
    """With exponential sizes, stock rests at the top for 1 / (1 + 150 / 100) and is flat below."""
    plots.stock_distribution(LUMPY, seed=1, workers=1, ax=ax)
    for label, error in (("exact", 1e-6), ("simulated", 0.002)):
        shares, edges, _ = drawn(ax, label).get_data()
        inside = (edges[:-1] >= 0) & (edges[1:] < 151)
        assert shares[inside] == pytest.approx(0.004 * np.diff(edges)[inside], abs=error)
        assert shares.sum() == pytest.approx(0.6, abs=2 * error)
    for stems in ax.collections:
        assert stems.get_segments()[0][1] == pytest.approx([150, 0.4], abs=0.004)
    assert len(ax.collections) == 2


def test_whole_units_get_a_bin_each(ax):
    system = sim.System(sim.CompoundPoisson(1, 1), sim.BaseStock(4), lead_time=2)
    plots.stock_distribution(system, simulate=False, ax=ax)
    shares, edges, _ = drawn(ax, "exact").get_data()
    by_level = dict(zip(edges[:-1] + 0.5, shares, strict=True))
    for k in range(6):
        assert by_level[4 - k] == pytest.approx(math.exp(-2) * 2**k / math.factorial(k))


def test_the_cumulative_distribution_without_a_formula(ax):
    system = EOQ.replace(shelf_life=1)  # half of each batch expires
    plots.stock_distribution(system, cumulative=True, seed=1, ax=ax)
    levels, shares = points(ax, "simulated").T
    assert shares == pytest.approx(np.clip(levels / 50 - 1, 0, 1), abs=0.002)
    assert ax.get_legend_handles_labels()[1] == ["simulated"]


@pytest.mark.parametrize(("shelf_life", "label"), [(None, "exact"), (50, "simulated")])
def test_the_cost_curve_is_the_eoq_curve(ax, shelf_life, label):
    policies = {"best": sim.MinMax(0, 100), "small": sim.MinMax(10, 50)}
    plots.cost_curve(EOQ.replace(shelf_life=shelf_life), policies, along="span", seed=1, ax=ax)
    spans, costs = points(ax, label).T
    assert costs == pytest.approx(5000 / spans + spans / 2, rel=0.005)
    assert spans.min() <= 40 < 100 < spans.max()
    assert points(ax, "small")[0] == pytest.approx([40, 125 + 30], rel=0.005)


def test_the_cost_curve_marks_the_optimum_and_what_misses_the_target(ax):
    system = sim.load(EXAMPLES / "spare_parts.toml")
    plots.cost_curve(system, fill_rate=0.99, ax=ax)
    star = next(line for line in ax.lines if line.get_label().startswith("optimum"))
    levels, costs = points(ax, "exact").T
    assert star.get_xydata()[0].tolist() == [levels[np.nanargmin(costs)], np.nanmin(costs)]
    assert np.isnan(costs[levels < star.get_xdata()[0]]).all()
    assert drawn(ax, "scenario").get_markerfacecolor() == "none"


def test_claims_stand_on_the_scale_of_their_bands(ax):
    validation = experiments.validate(EOQ, claims={"cost": 100, "on_hand": 50.5}, seed=1)
    plots.claims(validation, ax=ax)
    assert points(ax, "confirmed")[0] == pytest.approx([0, 0], abs=1e-6)
    assert points(ax, "refuted")[0] == pytest.approx([-0.5 / (0.005 * 50.5), 1])


def test_differences_are_from_the_best(ax):
    policies = {"$a^$": sim.MinMax(0, 50), "best": sim.MinMax(0, 100), "_c": sim.MinMax(10, 110)}
    plots.differences(experiments.compare(EOQ, policies, seed=1), ax=ax)
    assert points(ax, "worse") == pytest.approx(np.array([[10, 1], [25, 2]]), rel=0.005)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["best", "_c", r"\$a^\$"]


def test_a_sweep_has_a_line_for_each_setting(ax, tmp_path):
    grid = {"costs.holding": [1, 2], "costs.order": [300, 100, 200]}
    experiments.sweep(EOQ, grid, seed=1, out=tmp_path / "grid.csv")
    plots.sweep(pd.read_csv(tmp_path / "grid.csv"), ax=ax)
    assert (ax.get_xlabel(), ax.get_legend().get_title().get_text()) == tuple(grid)[::-1]
    assert points(ax, "2") == pytest.approx(np.array([[100, 150], [200, 200], [300, 250]]))


def test_a_sweep_along_words(ax):
    table = experiments.sweep(EOQ, {"shortage": ["lost", "backorder", "neither"]}, seed=1)
    plots.sweep(table, "on_hand", ax=ax)
    assert points(ax, "simulated")[:, 1] == pytest.approx([50, 50, np.nan], nan_ok=True)
    with pytest.raises(sim.ModelError, match="did you mean 'shortage'"):
        plots.sweep(table, along="short")


def test_promised_against_reached(ax):
    tested = experiments.backtest(EXAMPLES / "generated_history.csv", lead_time=2, fill_rate=0.9)
    plots.service(tested, ax=ax)
    assert points(ax, "reached")[:, 0].tolist() == tested.summary["fill_rate"].tolist()
    assert points(ax, "promised")[1, 0] == 0.9


def test_a_new_figure_is_made_where_none_is_given():
    from matplotlib import pyplot

    planned = experiments.plan(EXAMPLES / "generated_history.csv", lead_time=2)
    ax = plots.stock_levels(planned)
    pyplot.close(ax.figure)
    shown = np.concatenate([dots.get_offsets()[:, 1] for dots in ax.collections])
    assert sorted(shown) == sorted(planned["order_up_to"])


def test_a_cost_curve_takes_the_options_of_compare_that_search_lacks(ax):
    options = {"horizon": 4, "warmup": 0, "replications": 2, "absolute_precision": 1, "seed": 1}
    steady = sim.System(sim.PerPeriod(4), sim.BaseStock(7), sim.Costs(holding=1, backorder=9))
    plots.cost_curve(steady.replace(initial_stock=0), ax=ax, **options)
    assert points(ax, "best found").tolist() == [[4, 0]]
