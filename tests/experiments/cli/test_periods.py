"""The commands on period models and suppliers, and their results opened again."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import analytic
import experiments
import sim

# Zipkin (2008), Poisson demand, a lead time of 2 and a penalty of 4: printed to two decimals.
ZIPKIN, OPTIMAL, BASE_STOCK = "lost_sales_periods.toml", 4.40, 4.64
GAP = pytest.approx(BASE_STOCK / OPTIMAL - 1, abs=0.003)


def test_solve_gives_a_table_that_other_commands_take(undershoot):
    record = undershoot(f"solve {ZIPKIN} --json --save best.toml --out orders.csv").json
    assert record["bounds"] == pytest.approx([OPTIMAL] * 2, abs=0.005)
    assert record["scenario"]["gap"] == GAP
    priced = undershoot("exact best.toml --json").json["metrics"]["cost"]["value"]
    assert priced == pytest.approx(record["bounds"][0], rel=1e-6)
    run = undershoot("validate best.toml --seed 1 --tolerance 0.02 --no-distribution --json")
    assert (run.json["verdict"], run.json["warnings"]) == ("confirmed", [])

    assert "a gap of 5.5" in undershoot(f"solve {ZIPKIN} --out best.json").out
    opened = experiments.load("best.json")
    assert isinstance(opened, analytic.Solution)
    assert opened.policy == sim.load("best.toml").policy
    assert_frame_equal(opened.to_frame(), experiments.load("orders.csv"), check_dtype=False)


def test_solve_needs_no_policy_and_takes_a_horizon(undershoot):
    # Demand of 3 a period for two periods: one order of 6 holds 3 units once, and costs 10 + 3.
    sim.save(sim.System(sim.PerPeriod(3), costs=sim.Costs(10, holding=1, backorder=20)), "a.toml")
    record = undershoot("solve a.toml --horizon 2 --json").json
    assert record["bounds"] == pytest.approx([13 / 2] * 2)
    assert "scenario" not in record


def test_optimize_and_compare_show_the_gap_and_pass_over_the_unstable(undershoot):
    assert undershoot(f"optimize {ZIPKIN} --json --out best.json").json["gap"]["mean"] == GAP
    assert experiments.load("best.json").gap.mean == GAP
    assert undershoot(f"optimize {ZIPKIN} --no-optimum --json").json["gap"] is None
    run = undershoot(f"compare {ZIPKIN} --policy six=constant_order(6) --seed 1 --out both.json")
    assert run.row("six") == ["unstable"]
    assert "with --warmup 0" in run.err
    opened = experiments.load("both.json")
    assert (opened.best, opened.unstable) == ("scenario", ("six",))
    assert opened.gaps["scenario"].mean == pytest.approx(GAP.expected, abs=0.006)


def test_a_target_with_one_parameter_free(undershoot):
    # Lead-time demand is Poisson(10), whose 95% quantile is 15.
    system = sim.System(sim.CompoundPoisson(5, 1), sim.FixedQuantity(0, 20), lead_time=2)
    sim.save(system, "a.toml")
    run = undershoot("optimize a.toml --cycle-service 0.95 --over reorder_point=0, --save b.toml")
    assert sim.load("b.toml").policy == sim.FixedQuantity(15, 20)
    assert "scenario *" in run.out
    assert "worse by" not in run.out


def test_over_time(undershoot):
    sim.save(sim.System(sim.PerPeriod([2, 5, 1]), sim.MinMax(0, 10)), "a.toml")
    line = "over-time a.toml --horizon 3 --percentiles 10,90"
    record = undershoot(f"{line} --json --out a.json").json
    stock = [each for each in record["stretches"] if each["metric"] == "on_hand"]
    assert [each[key] for each in stock for key in ("mean", "p90")] == [8, 8, 3, 3, 2, 2]
    assert undershoot(f"{line} --out a.csv").row("1")[:2] == ["2", "3"]
    assert_frame_equal(experiments.load("a.json"), experiments.load("a.csv"), check_dtype=False)
    assert experiments.load("a.json").attrs["seed"] == record["seed"]


def test_the_replications_are_saved(undershoot):
    line = f"simulate {ZIPKIN} --warmup 0 --horizon 12 --replications 30 --seed 1 --runs runs.csv"
    record = undershoot(f"{line} --no-variance-reduction --json").json
    runs = pd.read_csv("runs.csv")
    assert len(runs) == 30
    assert runs["cost"].mean() == pytest.approx(record["metrics"]["cost"]["mean"])


def test_a_profit_near_zero_names_the_flag_that_serves(undershoot):
    costs = sim.Costs(holding=1, price=0.2)  # which earns 1 a period, and holds 1 on average
    sim.save(sim.System(sim.PerPeriod(sim.Uniform(4, 6)), sim.BaseStock(6), costs), "a.toml")
    line = "simulate a.toml --seed 1 --no-variance-reduction --max-demands 1e6"
    assert "--absolute-precision profit=" in undershoot(f"{line} --precision profit=0.01").err
    record = undershoot(f"{line} --absolute-precision profit=0.01 --json").json
    assert record["precise"]
    assert record["metrics"]["profit"]["high"] - record["metrics"]["profit"]["low"] <= 0.02


def test_an_unstable_system_is_flagged_everywhere(undershoot):
    costs, supplier = sim.Costs(holding=1, backorder=9), sim.Supplier(2, capacity=12)
    demand = sim.PerPeriod(sim.Poisson(10))
    system = sim.System(demand, sim.BaseStock(40), costs, suppliers=[supplier])
    sim.save(system, "a.toml")
    line = "sweep a.toml --vary suppliers[0].capacity=9,12 --precision 0.05 --seed 1 --out a.csv"
    assert undershoot(line).row("9") == ["unstable"]
    table = experiments.load("a.csv")
    assert table[["unstable", "trusted"]].to_numpy().tolist() == [[True, False], [False, True]]
    assert table["cost"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve shop.toml", "per_period"),
        (f"solve {ZIPKIN} --max-states 10", "(--max-states)"),
        (f"solve {ZIPKIN} --discount 2", "--discount: "),
        (f"over-time {ZIPKIN} --horizon 0", "--horizon: "),
        (f"over-time {ZIPKIN} --horizon 5 --percentiles 5,lots", "--percentiles: "),
        (f"over-time {ZIPKIN} --horizon 5 --metric stock", "--metric: "),
        (f"optimize {ZIPKIN} --over order_upto", "did you mean 'order_up_to'"),
        (f"optimize {ZIPKIN} --over order_up_to=5", "--over: should look like"),
        (f"optimize {ZIPKIN} --over order_up_to=9,5", "--over order_up_to: "),
        (f"optimize {ZIPKIN} --start capped_stock", "--start: "),
        (f"simulate {ZIPKIN} --absolute-precision -1", "--absolute-precision: "),
        (f"simulate {ZIPKIN} --runs a.csv --out a.csv", "also given to --out"),
    ],
)
def test_bad_input(undershoot, line, cause):
    run = undershoot(line, status=2)
    assert (run.out, run.err.count("\n")) == ("", 1)
    assert cause in run.err


def test_how_an_exact_optimum_was_found_is_no_warning(undershoot):
    run = undershoot(f"optimize {ZIPKIN} --no-optimum --out best.json")
    assert "each priced exactly" in " ".join(run.out.split())
    assert "Warning" not in run.err
    assert experiments.load("best.json").warnings == ()
