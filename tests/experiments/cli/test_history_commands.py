"""plan and backtest, as a user runs them."""

import csv
from pathlib import Path

import pandas as pd
import pytest

import experiments

AWKWARD = ["=1+1", "<b>", "[red]", "../../x", "@A1", "+1", "$x^$", "007"]


def write_history(items, path="items.csv"):
    with open(path, "w", newline="", encoding="utf-8") as file:
        rows = [
            (item, f"2024-{month:02}-01", (month * month + k) % 7)
            for k, item in enumerate(items)
            for month in range(1, 13)
        ]
        csv.writer(file).writerows([("item", "date", "quantity"), *rows, ("idle", "2024-01-01", 0)])


def test_plan_gives_the_librarys_rows(undershoot):
    costs = "--order-cost 20 --holding-cost '0.002 * price'"
    run = undershoot(f"plan sales.csv --lead-time lead_time --fill-rate 0.9 {costs} --out plan.csv")
    expected = experiments.plan(
        "sales.csv",
        lead_time="lead_time",
        fill_rate=0.9,
        costs={"order": 20, "holding": "0.002 * price"},
    ).set_index("item")
    saved = pd.read_csv("plan.csv", dtype={"item": str}, index_col="item")
    columns = ["lead_time", "reorder_point", "order_up_to", "fill_rate", "on_hand", "cost"]
    pd.testing.assert_frame_equal(saved[columns], expected[columns])
    shown = list(map(float, run.row("00123")[2:8]))
    assert shown == pytest.approx(list(expected.loc["00123", columns]), rel=0.005)
    assert "Note: " in run.err
    assert "Note: " not in run.out


def test_a_saved_item_keeps_its_promise_under_exact(undershoot):
    run = undershoot("plan sales.csv --lead-time 2 --save 00123 --json")
    promised = next(row for row in run.json["items"] if row["item"] == "00123")["fill_rate"]
    assert "item-00123.toml" in run.err
    solved = undershoot("exact item-00123.toml --json").json["metrics"]["fill_rate"]["value"]
    assert solved == pytest.approx(promised, abs=2e-3)


def test_an_items_name_stays_text_everywhere(undershoot, folder):
    write_history(AWKWARD)
    before = set(folder.parent.iterdir())
    files = "--out plan.csv --report plan.html --scenarios saved"
    run = undershoot(f"plan items.csv --lead-time 1 {files}")
    assert all(run.row(item) for item in AWKWARD)
    assert run.row("idle")[-2:] == ["no", "demand"]
    with open("plan.csv", newline="") as file:
        names = {row["item"] for row in csv.DictReader(file)}
    assert names == {"'=1+1", "<b>", "[red]", "../../x", "'@A1", "'+1", "$x^$", "007", "idle"}
    page = Path("plan.html").read_text(encoding="utf-8")
    assert ">&lt;b&gt;</td>" in page
    assert "><b></td>" not in page
    assert len(list(Path("saved").iterdir())) == len(AWKWARD)
    assert set(folder.parent.iterdir()) == before
    items = undershoot("plan items.csv --lead-time 1 --json").json["items"]
    assert {row["item"] for row in items} == {*AWKWARD, "idle"}
    assert next(row for row in items if row["item"] == "idle")["fill_rate"] is None


def test_a_long_plan_is_shortened_only_when_it_is_saved(undershoot):
    write_history([f"P{k}" for k in range(25)])
    assert undershoot("plan items.csv --lead-time 1").row("P24")
    assert "The first 20 of 26 items" in undershoot("plan items.csv --lead-time 1 --out p.csv").out
    assert len(pd.read_csv("p.csv")) == 26


def test_the_flag_that_a_message_names_settles_the_file(undershoot):
    days = [(day, month) for month in range(1, 7) for day in (2, 5, 11)]
    rows = "".join(f"A;{day:02}/{month:02}/2024;{day},5\n" for day, month in days)
    Path("dates.csv").write_text("item;date;quantity\n" + rows)
    assert "--day-first" in undershoot("plan dates.csv --lead-time 1", status=2).err
    periods = [
        undershoot(f"plan dates.csv --lead-time 1 {flag} --json").json["items"][0]["periods"]
        for flag in ("--day-first", "--month-first")
    ]
    assert periods == [162, 280]  # 2 January to 11 June, and 1 February to 6 November


def test_backtest(undershoot):
    run = undershoot("backtest sales.csv --lead-time 2 --fill-rate 0.9 --items --out items.csv")
    tested = experiments.backtest("sales.csv", lead_time=2, fill_rate=0.9)
    for rule in ("plan", "textbook"):
        expected = list(tested.summary.loc[rule, ["promised", "fill_rate", "on_hand"]])
        assert list(map(float, run.row(rule)[:3])) == pytest.approx(expected, rel=1e-3)
    assert run.row("00123")
    assert len(pd.read_csv("items.csv")) == len(tested.items)
    summary = undershoot("backtest sales.csv --lead-time 2 --fill-rate 0.9 --json").json["summary"]
    assert summary["plan"]["fill_rate"] == tested.summary.loc["plan", "fill_rate"]
    assert summary["plan"]["z"] is None


def test_a_plan_names_compound_poisson_demand_in_full(undershoot):
    assert "compound" in undershoot("plan sales.csv --lead-time 2").row("00123")


def test_backtest_plans_again_and_its_curve_is_stored(undershoot):
    options = "--lead-time 2 --replan 30 --whole-range --price price"
    undershoot(f"backtest sales.csv {options} --out tested.json")
    tested = experiments.backtest(
        "sales.csv", lead_time=2, replan=30, whole_range=True, price="price"
    )
    stored = experiments.load("tested.json")
    pd.testing.assert_frame_equal(stored.curve, tested.curve)
    assert list(stored.summary["stock_value"]) == list(tested.summary["stock_value"])


def test_plan_writes_the_buyers_sheet_and_no_input_is_overwritten(undershoot):
    Path("stock.csv").write_text("SKU,On hand,Pack\n00123,1,25\nPUMP,99,1\n")
    line = "plan sales.csv --lead-time 2 --period week --stock stock.csv --multiple Pack"
    assert "Items to order now: 1" in " ".join(undershoot(f"{line} --orders o.csv").out.split())
    sheet = pd.read_csv("o.csv", dtype={"item": str})
    assert list(sheet["item"]) == ["00123"]
    assert sheet["order"][0] == -(-(sheet["order_up_to"][0] - 1) // 25) * 25
    for option in ("--orders", "--out"):
        assert "is the input" in undershoot(f"{line} {option} stock.csv", status=2).err
    assert "--stock: " in undershoot("plan sales.csv --lead-time 2 --orders o.csv", status=2).err
