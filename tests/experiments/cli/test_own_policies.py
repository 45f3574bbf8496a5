"""--import, and any policy's parameters on the command line."""

import json
from pathlib import Path

import pytest

import experiments
import sim

RULES = """
import sim

@sim.policy
def limited(state, level: int, cap: int):
    return min(max(level - state.position, 0), cap)

@sim.policy
def by_day(state, S, s=1.0):
    return S[int(state.time) % len(S)] * s
"""
SHORT = "--seed 1 --horizon 200 --replications 8 --warmup 20"


@pytest.fixture
def rules(folder):
    Path("rules.py").write_text(RULES)
    text = Path("lost_sales_periods.toml").read_text()
    own = 'kind = "limited"\nlevel = 17\ncap = 5'
    Path("own.toml").write_text(text.replace('kind = "base_stock"\norder_up_to = 16', own))


def test_a_scenario_alone_runs_no_code(undershoot, rules):
    Path("own.toml").write_text(Path("own.toml").read_text().replace("limited", "never_imported"))
    assert "--import" in undershoot("simulate own.toml", status=2).err


def test_a_rule_gives_the_figures_of_its_built_in_twin(undershoot, rules):
    record = undershoot(f"simulate own.toml --import rules.py {SHORT} --json --out run.json").json
    twin = sim.load("lost_sales_periods.toml").replace(policy=sim.CappedBaseStock(17, 5))
    cost = sim.simulate(twin, seed=1, horizon=200, replications=8, warmup=20)["cost"]
    assert record["engine"] == "compiled"
    assert record["metrics"]["cost"]["mean"] in cost
    assert experiments.load("run.json").system == sim.load("own.toml")


def test_a_result_opens_without_its_rule(undershoot, rules):
    record = undershoot(f"compare own.toml --import rules.py --policy 16,6 {SHORT} --json").json
    Path("run.json").write_text(json.dumps(record).replace("limited", "not_imported"))
    opened = experiments.load("run.json")
    assert opened.policies["scenario"] == {"kind": "not_imported", "level": 17, "cap": 5}
    assert "not_imported" in opened._repr_html_()


@pytest.mark.parametrize(
    ("option", "name", "policy"),
    [
        ("--policy 16,6", "limited(16, 6)", {"level": 16, "cap": 6}),
        ("--policy (cap=6)", "limited(17, 6)", {"level": 17, "cap": 6}),
        ("--policy wide=(policy.cap=9)", "wide", {"level": 17, "cap": 9}),
        ("--vary policy.cap=5,6", "policy.cap=6", {"level": 17, "cap": 6}),
        ("--policy by_day([4,5],s=0.5)", "by_day([4, 5], s=0.5)", {"S": [4, 5], "s": 0.5}),
        ("--policy c=constant_order(4)", "c", {"kind": "constant_order", "quantity": 4}),
        ("--policy b=lost_sales_periods.toml", "b", {"kind": "base_stock", "order_up_to": 16}),
        ("--policy k=capped_base_stock", "k", {"kind": "capped_base_stock"}),
    ],
)
def test_compare_reads_any_policy(undershoot, rules, option, name, policy):
    line = f"compare own.toml --import rules.py {option} {SHORT} --engine simpy --json"
    given = undershoot(line).json["policies"][-1]
    assert given["name"] == name
    assert policy.items() <= given["policy"].items()


def test_a_sweep_moves_a_parameter_and_notices_an_edit(undershoot, rules):
    line = f"sweep own.toml --import rules.py --vary policy.cap=1,2 {SHORT} --out grid.csv"
    undershoot(f"{line} --no-exact")
    table = experiments.load("grid.csv")
    assert (table["order_rate"] * table["order_size"]).tolist() == pytest.approx([1, 2])
    assert "2 were taken" in undershoot(f"{line} --no-exact").out
    Path("rules.py").write_text(RULES.replace("0), cap)", "0), cap + 1)"))
    assert "(--restart)" in undershoot(f"{line} --no-exact", status=2).err
    undershoot(f"{line} --no-exact --restart")
    assert experiments.load("grid.csv")["order_size"].tolist() == pytest.approx([2, 3], rel=0.01)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (RULES, "--import absent.py", "absent.py: no such file"),
        ("def f(:", "", "SyntaxError"),
        ("x = 1", "", "no function under @sim.policy"),
        (RULES, "--policy limited", "level: is missing"),
        (RULES, "--policy (cpa=1)", "did you mean 'cap'"),
        (RULES, "--policy 1.5,2", "level"),
        (RULES, "--policy limted(1,2)", "did you mean 'limited'"),
        (RULES, "--vary policy.cpa=1", "--vary policy.cpa: unknown key"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input(undershoot, rules, text, options, cause):
    Path("rules.py").write_text(text)
    run = undershoot(f"compare own.toml --import rules.py {options}", status=2)
    assert (run.out, run.err.count("\n")) == ("", 1)
    assert cause in run.err
