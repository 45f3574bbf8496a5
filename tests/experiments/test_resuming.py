"""A sweep resumes only the points of the same system."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import experiments
import sim
from experiments import sweep

DATA = Path(__file__).parents[1] / "data" / "released"
DEMO = sim.load(DATA / "shop.toml")
GRID = {"costs.order": [100]}
RUN = {"seed": 1, "horizon": 20, "replications": 3, "warmup": 0, "workers": 1, "exact": False}

OWN = """
import math, numpy as np, sim
LEVEL, TABLE = 200, np.array([1.0, 2.0])
def margin(extra=3):
    return extra
class Base(sim.CustomPolicy):
    review_period = 1
    slack = 4
class Own(Base):
    def __init__(self):
        self.notes = {"weight": 5}
    @property
    def safety(self):
        return 6
    def order(self, state):
        top = LEVEL + TABLE[1] + margin() + self.slack + self.notes["weight"] + self.safety
        return max(math.floor(top - state.position), 0)
policy = Own()
"""
RULE = """
import sim
CAP = 300
def limit(quantity):
    return min(quantity, CAP)
@sim.policy
def resumed_rule(state, level):
    return limit(max(level - state.position, 0))
policy = resumed_rule(level=200, review_period=1)
"""


def defined(code):
    names = {"__name__": "__main__"}
    exec(code, names)
    return DEMO.replace(policy=names["policy"])


@pytest.mark.parametrize(
    ("code", "old", "new"),
    [
        (OWN, "= 200", "= 201"),
        (OWN, "2.0]", "2.5]"),
        (OWN, "extra=3", "extra=4"),
        (OWN, "slack = 4", "slack = 5"),
        (OWN, '": 5', '": 6'),
        (OWN, "return 6", "return 7"),
        (OWN, "floor", "ceil"),
        (RULE, "CAP = 300", "CAP = 30"),
        (RULE, "min(q", "max(q"),
        (RULE, "level=200", "level=201"),
    ],
    ids=lambda text: text if len(text) < 20 else "",
)
def test_a_change_to_a_users_code_is_noticed(tmp_path, code, old, new):
    run = RUN | {"out": tmp_path, "engine": "simpy"}
    assert sweep(defined(code), GRID, **run).status[0] == "ok"
    again = sweep(defined(code), GRID, **run)
    assert again.attrs["resumed"] == 1
    assert "look unchanged" in again.attrs["warnings"][-1]
    changed = defined(code.replace(old, new))
    for resume in (None, True):
        with pytest.raises(sim.ModelError, match="different scenario"):
            sweep(changed, GRID, resume=resume, **run)
    assert sweep(changed, GRID, resume=False, **run).attrs["resumed"] == 0


def test_a_wider_histogram_is_another_system(tmp_path):
    def sized(width):
        law = stats.rv_histogram(([1, 2, 1], width * np.arange(4.0)), density=False)
        return DEMO.replace(demand=sim.CompoundPoisson(1, law))

    sweep(sized(10), GRID, out=tmp_path, **RUN)
    assert sweep(sized(10), GRID, out=tmp_path, **RUN).attrs["resumed"] == 1
    with pytest.raises(sim.ModelError, match="different scenario"):
        sweep(sized(100), GRID, out=tmp_path, **RUN)


def test_code_that_reads_a_file_leaves_the_choice_to_the_user(tmp_path):
    (tmp_path / "level").write_text("6")
    reading = f"return float(np.loadtxt({str(tmp_path / 'level')!r}))"
    system = defined(OWN.replace("return 6", reading))
    sweep(system, GRID, out=tmp_path, **RUN)
    with pytest.raises(sim.ModelError, match=r"cannot tell .* loadtxt\(\).*resume=True"):
        sweep(system, GRID, out=tmp_path, **RUN)
    assert sweep(system, GRID, out=tmp_path, resume=True, **RUN).attrs["resumed"] == 1


def test_the_first_releases_unfinished_sweep_resumes_with_its_points(tmp_path):
    points = shutil.copy(DATA / "unfinished.csv.points.jsonl", tmp_path)
    before = experiments.load(points)
    grid = {"costs.order": list(range(100, 451, 50)), "lead_time": [0, 1]}
    run = {"seed": 1, "horizon": 400_000, "replications": 8}
    table = sweep(DEMO, grid, out=tmp_path / "unfinished.csv", **run)
    assert (len(before), table.attrs["resumed"], len(table)) == (5, 5, 16)
    assert table.loc[before.index, "cost"].tolist() == before["cost"].tolist()
    assert ((table.cost - table.cost_exact).abs() < 6 * table.cost_stderr).all()
    assert "5 of 16 points were computed by undershoot 0.1.0" in " ".join(table.attrs["warnings"])
    assert experiments.load(points).equals(table)
