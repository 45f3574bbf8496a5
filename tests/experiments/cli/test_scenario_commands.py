"""The commands that take a scenario or a name, as a user runs them."""

import json
import math
import re
from pathlib import Path

import pandas as pd
import pytest

import analytic
import sim
from experiments.cli._examples import bundled

COST = 183.68635  # of shop.toml: Azoury and Miyaoka (2018), Table 2, trial 5, to more digits


def test_simulate_gives_the_librarys_figures(undershoot):
    options = "--seed 3 --horizon 200 --replications 8 --warmup 5 --confidence 0.9"
    record = undershoot(f"simulate shop.toml {options} --no-variance-reduction --json").json
    result = sim.simulate(
        sim.load("shop.toml"),
        seed=3,
        horizon=200,
        replications=8,
        warmup=5,
        confidence=0.9,
        variance_reduction=False,
    )
    assert record["metrics"] == result.to_dict()["metrics"]
    assert sim.System.from_dict(record["system"]) == result.system
    assert (record["command"], record["seed"], record["engine"]) == ("simulate", 3, "compiled")


def test_the_table_the_csv_and_the_seed_shown_agree(undershoot):
    first = undershoot("simulate shop.toml --precision 0.02 --out run.csv")
    saved = pd.read_csv("run.csv", index_col="metric").loc["cost"]
    mean, low, high = map(float, first.row("cost"))
    assert low <= saved["low"] < mean < saved["high"] <= high
    assert high - low < 1.2 * (saved["high"] - saved["low"])
    seed = re.search(r"seed (\d+)", first.out)[1]
    assert undershoot(f"simulate shop.toml --precision 0.02 --seed {seed}").out == first.out


def test_precision_by_metric_and_the_other_engine(undershoot):
    line = "simulate shop.toml --seed 1 --json"
    backlog = undershoot(f"{line} --precision backlog=0.005").json["metrics"]["backlog"]
    assert backlog["high"] - backlog["mean"] <= 0.005 * backlog["mean"]
    assert (
        undershoot(f"{line} --engine simpy --horizon 20 --replications 3").json["engine"] == "simpy"
    )


def test_warnings_and_progress_stay_off_standard_output(undershoot):
    run = undershoot("simulate shop.toml --seed 1 --max-demands 2e4 --progress --json")
    assert not run.json["precise"]
    assert "Warning: " in run.err
    assert "--max-demands" in run.err


def test_exact(undershoot):
    assert float(undershoot("exact shop.toml --out exact.json").row("cost")[0]) == pytest.approx(
        COST, abs=1e-5
    )
    saved = json.loads(Path("exact.json").read_text())
    assert saved == undershoot("exact shop.toml --json").json
    assert saved["metrics"]["cost"]["value"] == pytest.approx(COST, abs=1e-5)


def test_validate_confirms_the_theory(undershoot):
    run = undershoot("validate shop.toml --seed 1")
    claim, band, low, _, high, verdict = run.row("cost")
    assert float(claim) == pytest.approx(COST, abs=2e-5)
    assert band == "±0.92"
    assert COST - 0.92 < float(low) < float(high) < COST + 0.92
    assert verdict == run.row("distribution")[-1] == "confirmed"
    assert "compiled engine" in run.out
    assert [metric for metric in sim.METRICS if metric not in run.out] == ["profit"]


def test_validate_has_a_status_for_each_verdict(undershoot):
    line = "validate shop.toml --seed 1 --claim"
    assert undershoot(f"{line} cost={COST}").row("cost")[-1] == "confirmed"
    mixed = undershoot(f"{line} cost=185.9 --claim demand_rate=125", status=1)
    assert [mixed.row(m)[-1] for m in ("cost", "demand_rate")] == ["refuted", "confirmed"]
    assert undershoot(f"{line} cost=185.9 --tolerance 0.05 --json").json["verdict"] == "confirmed"
    unsettled = undershoot(f"{line} cost={COST} --tolerance 1e-5 --max-demands 1e5", status=3)
    assert "Not settled: cost" in unsettled.err


def test_optimize_prices_the_heuristics(undershoot):
    run = undershoot("optimize shop.toml --save best.toml --out choices.csv")
    best = sim.load("best.toml").policy
    assert (round(best.reorder_point), round(best.order_up_to)) == (-37, 106)
    low, high, cost, loss, _ = run.row("EOQ with backorders")
    quantity = math.sqrt(2 * 200 * 125 * 6 / 5)
    assert [float(low), float(high)] == pytest.approx([-quantity / 6, quantity * 5 / 6], abs=1e-3)
    priced = analytic.evaluate(sim.load("shop.toml").replace(policy=sim.MinMax(low, high)))["cost"]
    assert float(cost) == pytest.approx(priced, abs=2e-3)
    assert float(loss.rstrip("%")) == pytest.approx(100 * (priced / COST - 1), abs=0.01)
    saved = pd.read_csv("choices.csv", index_col="policy")
    assert list(saved.index) == ["optimum", *analytic.heuristics(sim.load("shop.toml")), "scenario"]


def test_optimize_flags_what_misses_the_target(undershoot):
    run = undershoot("optimize spare_parts.toml --fill-rate 0.99")
    assert float(run.row("optimum")[-1]) >= 0.99 > float(run.row("scenario *")[-1])
    assert "* Misses the target" in run.out


def test_optimize_searches_where_there_is_no_formula_and_says_so(undershoot):
    system = sim.load("fixed_quantity.toml").replace(lead_time=sim.Uniform(1.99, 2.01))
    sim.save(system, "random.toml")
    run = undershoot("optimize random.toml --seed 1 --precision 0.02 --out found.json")
    assert "No exact answer: the lead time is random" in run.out
    assert "by simulation" in run.out
    found = json.loads(Path("found.json").read_text())
    assert (found["exact"], found["method"]) == (False, "search")
    solvable = sim.load("fixed_quantity.toml")
    cost = analytic.evaluate(solvable.replace(policy=found["policy"]))["cost"]
    assert cost < 1.03 * analytic.optimize(solvable).metrics["cost"]
    best, *others = found["alternatives"]
    for other in others:
        gap = other["metrics"]["cost"]["mean"] - best["metrics"]["cost"]["mean"]
        assert other["loss"]["mean"] == pytest.approx(gap, abs=1e-9)
    assert "EOQ" in [other["name"] for other in others]


def test_a_perishable_optimum_owns_up_to_its_reorder_point(undershoot):
    system = sim.load("lumpy.toml").replace(
        shortage="lost", shelf_life=8, costs=sim.Costs(order=200, holding=1, shortage=20)
    )
    sim.save(system, "milk.toml")
    held = undershoot("optimize milk.toml")
    assert "Optimum" not in held.out
    assert "--search" in held.err
    freed = undershoot("optimize milk.toml --search --seed 1 --precision 0.05 --json").json
    assert freed["policy"]["reorder_point"] > 0
    assert freed["metrics"]["cost"]["high"] < float(held.row("cost")[0])


@pytest.mark.parametrize(
    ("text", "name", "policy"),
    [
        ("-5,90", "min_max(-5, 90, review_period=7)", sim.MinMax(-5, 90, 7)),
        ("plan B=5, 90", "plan B", sim.MinMax(5, 90, 7)),
        ("2=(5,90,review_period=none)", "2", sim.MinMax(5, 90)),
        ("x=Base-Stock:90", "x", sim.BaseStock(90, 7)),
        ("q=fixed_quantity(quantity=4, reorder_point=1)", "q", sim.FixedQuantity(1, 4, 7)),
        ("base_stock(90,review_period=1)", "base_stock(90, review_period=1)", sim.BaseStock(90, 1)),
    ],
)
def test_compare_reads_policies(undershoot, text, name, policy):
    line = f"compare periodic_review.toml --policy '{text}' --horizon 50 --replications 4 --json"
    own, given = undershoot(line).json["policies"]
    assert own["name"] == "scenario"
    assert (given["name"], given["policy"]) == (name, policy.to_dict())


def test_compare_ranks(undershoot):
    run = undershoot("compare shop.toml --seed 1 --precision 0.01")
    assert run.row("EOQ")[-1] == "worse"
    assert run.row("optimum")[-1] in ("best", "tied")
    line = "compare shop.toml --no-own --policy low=0,100 --policy high=90,190 --precision 0.02"
    record = undershoot(f"{line} --seed 1 --metric fill_rate --json").json
    assert (record["best"], len(record["policies"])) == ("high", 2)


def test_sweep_reads_the_table_and_resumes(undershoot):
    with open("eoq.toml", "a") as file:
        file.write("[sweep]\ncosts.order = [100, 300]\n")
    first = undershoot("sweep eoq.toml --out grid.csv")
    assert [float(first.row(order)[0]) for order in ("100", "300")] == pytest.approx([100, 200])
    table = Path("grid.csv").read_bytes()
    again = undershoot("sweep eoq.toml --out grid.csv --metric on_hand")
    assert "2 were taken from the earlier run" in again.out
    assert float(again.row("100")[-1]) == pytest.approx(50)
    assert Path("grid.csv").read_bytes() == table
    assert "seed" in undershoot("sweep eoq.toml --out grid.csv --seed 1", status=2).err


def test_sweep_keeps_the_points_that_work(undershoot):
    line = "sweep eoq.toml --vary shortage=lost,backorder --vary policy.reorder_point=-10,0"
    run = undershoot(f"{line} --json")
    assert [point["status"] for point in run.json["points"]] == ["failed", "ok", "ok", "ok"]
    assert "1 of 4 points failed" in run.err
    assert "is below zero" in undershoot(line).out


def test_reproduce(undershoot):
    line = "reproduce azoury2018 --no-simulate"
    counts = undershoot(f"{line} --json --out figures.csv").json["counts"]
    marks = pd.read_csv("figures.csv")["mark"].value_counts()
    assert marks.to_dict() == {mark: count for mark, count in counts.items() if count}
    whole, disputed = undershoot(line).out, undershoot(f"{line} --no-matching").out
    for text, matching in ((whole, counts["matching"]), (disputed, 0)):
        rows = text.partition("\nMarks\n")[0]
        assert len(re.findall(r"  matching", rows)) == matching
        assert len(re.findall(r"  differing", rows)) == counts["differing"]


def test_example_lists_every_file(undershoot):
    listing = undershoot("example")
    assert all(listing.row(name) for name in bundled())
    assert undershoot("example lumpy.toml").out == Path("lumpy.toml").read_text()


@pytest.mark.parametrize("name", [n for n, path in bundled().items() if path.suffix == ".toml"])
def test_each_example_runs(undershoot, name):
    Path("mine.toml").write_text(undershoot(f"example {name}").out)
    assert float(undershoot("simulate mine.toml --seed 1 --precision 0.1").row("cost")[0]) > 0
