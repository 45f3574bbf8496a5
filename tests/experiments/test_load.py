"""What release 0.1.0 stored opens whole."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import analytic
import experiments
import sim
from experiments._records import plain

DATA = Path(__file__).parents[1] / "data" / "released"
SHOP = sim.load(DATA / "shop.toml")

pytestmark = pytest.mark.filterwarnings("error")


def written(name):
    return json.loads((DATA / name).read_text())


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, (*path, key)).items()}


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("simulate", sim.Result),
        ("exact", analytic.Evaluation),
        ("validate", experiments.Validation),
        ("compare", experiments.Comparison),
        ("reproduce", experiments.Reproduction),
    ],
)
def test_a_result_keeps_every_figure(name, kind):
    opened, record = experiments.load(DATA / f"{name}.json"), written(f"{name}.json")
    assert isinstance(opened, kind)
    for key in ("command", "version", "system"):
        record.pop(key, None)
    assert leaves(record).items() <= leaves(plain(opened.to_dict())).items()
    assert getattr(opened, "system", SHOP) == SHOP
    assert repr(opened)
    assert "<table" in opened._repr_html_()


@pytest.mark.parametrize("name", ["simulate", "exact", "validate", "compare"])
def test_the_json_and_the_csv_give_one_table(name):
    table = experiments.load(DATA / f"{name}.csv")
    assert_frame_equal(experiments.load(DATA / f"{name}.json").to_frame()[table.columns], table)


def test_an_optimum_keeps_its_alternatives():
    best, table = (experiments.load(DATA / f"optimize.{end}") for end in ("json", "csv"))
    assert isinstance(best, analytic.Optimum)
    assert best.policy == sim.load(DATA / "best.toml").policy
    assert best.metrics["cost"] == written("optimize.json")["metrics"]["cost"]["value"]
    assert best.targets == {"fill_rate": 0.95}
    assert_frame_equal(best.alternatives[table.columns], table, check_dtype=False)


@pytest.mark.parametrize(
    "name", ["sweep.json", "sweep_stdout.json", "sweep.csv.points.jsonl", "sweep.json.points.jsonl"]
)
def test_each_form_of_a_sweep_gives_its_table(name):
    table, csv = experiments.load(DATA / name), experiments.load(DATA / "sweep.csv")
    assert_frame_equal(table[csv.columns], csv, check_exact=True)
    assert table["cost_exact"].round(2).tolist() == [127.62, 183.69]
    assert (table.attrs["seed"], table.attrs["keys"]) == (1, ["costs.order"])


def test_an_unfinished_sweep_says_so():
    table = experiments.load(DATA / "unfinished.csv.points.jsonl")
    assert "5 of 16" in table.attrs["warnings"][0]


def test_a_plan_still_gives_its_scenarios():
    from experiments.history import item_system

    planned = experiments.load(DATA / "plan.json")
    assert_frame_equal(planned, experiments.load(DATA / "plan.csv"), check_dtype=False)
    assert planned.attrs["notes"] == written("plan.json")["notes"]
    system, then = item_system(planned, "00123"), sim.load(DATA / "item-00123.toml")
    assert (system.policy, system.lead_time) == (then.policy, then.lead_time)
    assert system.demand.mean_rate == pytest.approx(then.demand.mean_rate, rel=1e-4)


def test_a_backtest():
    tested = experiments.load(DATA / "backtest.json")
    assert tested.summary.loc["textbook", "fill_rate"] == 0.9453125
    assert_frame_equal(tested.items, experiments.load(DATA / "backtest.csv"), check_dtype=False)
    assert "0.945" in tested._repr_html_()


@pytest.mark.parametrize("opener", [sim.load, experiments.load])
def test_scenarios(opener):
    assert opener(DATA / "saved.toml") == opener(DATA / "saved.json") == SHOP.replace(lead_time=2)
    assert opener(DATA / "best.toml") == opener(DATA / "best.json")
    assert opener(DATA / "item-00123.toml").policy.order_up_to == 68


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["sweep.json", "sweep.csv", "sweep.csv.points.jsonl"])
def test_a_file_that_went_through_windows(tmp_path, name, encoding):
    (tmp_path / name).write_text((DATA / name).read_text(), encoding, newline="\r\n")
    assert_frame_equal(experiments.load(tmp_path / name), experiments.load(DATA / name))


def test_flags_that_went_through_a_spreadsheet(tmp_path):
    text = (DATA / "compare.csv").read_text().replace("True", "TRUE").replace("False", "FALSE")
    (tmp_path / "a.csv").write_text(text)
    assert_frame_equal(experiments.load(tmp_path / "a.csv"), experiments.load(DATA / "compare.csv"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", "", "is damaged"),
        ("a.json", "[1]", "is damaged"),
        ("a.json", '{"format": 2}', "has format 2"),
        ("a.json", '{"name": "mine"}', "holds no result"),
        ("a.json", '{"replications": 3}', "it lacks 'metrics'"),
        ("a.csv", pd.DataFrame({"date": [1], "units": [2]}).to_csv(), "read_history"),
        ("absent.json", None, "cannot be read"),
    ],
)
def test_any_other_file_gets_one_message(tmp_path, name, text, message):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(sim.ModelError, match=f"{name}.*{message}"):
        experiments.load(tmp_path / name)
