import math
import pickle
import subprocess
import sys
import tomllib

import pytest
from hypothesis import given
from scipy import stats

import sim
from tests.sim.systems import systems

TEXT = """# Café
lead_time = 2
overtaking = true
[demand]
kind = "compound_poisson"
rate = 1.5
size = { kind = "exponential", mean = 100 }
[policy]
kind = "min_max"
reorder_point = -3
order_up_to = 50
"""
SYSTEM = sim.System(
    sim.CompoundPoisson(1.5, sim.Exponential(100)), sim.MinMax(-3, 50), lead_time=2, overtaking=True
)
BARRED = sim.Regime(sim.ConstantDemand(1), 1, ordering=False)


@given(systems())
def test_a_system_survives_storage(system):
    assert sim.System.from_dict(tomllib.loads(system.to_toml())) == system
    assert hash(pickle.loads(pickle.dumps(system))) == hash(system)


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_a_named_scipy_law_is_stored(tmp_path, name):
    system = SYSTEM.replace(lead_time=stats.pareto(3, scale=2))
    sim.save(system, tmp_path / name)
    assert sim.load(tmp_path / name) == system
    assert sim.load(tmp_path / name).lead_time.mean == pytest.approx(3)


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_an_own_policy_is_stored_whatever_its_parameters_are_called_and_hold(tmp_path, name):
    @sim.policy
    def awkward(state, demand: float, β, costs, suppliers, limits):
        return demand

    policy = awkward(2.5, [[1.0, 2.0]], [1, 2], [], [3.0, math.inf, -math.inf])
    alone, nested = (SYSTEM.replace(policy=each) for each in (policy, sim.ByPeriod([policy])))
    for system in (alone, nested, sim.Network({"shop": alone})):
        sim.save(system, tmp_path / name)
        assert sim.load(tmp_path / name) == system


def test_json_never_drops_one_of_two_values(tmp_path):
    (tmp_path / "s.json").write_text('{"demand": {"kind": "constant", "rate": 1, "rate": 2}}')
    with pytest.raises(sim.ModelError, match="'rate' is given twice"):
        sim.load(tmp_path / "s.json")


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.upper().encode(),
        f"format = 1.0\n{TEXT}".encode(),
        TEXT.replace("1.5", '"1.5"').replace("-3", "' -3 '").encode(),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(tmp_path, raw):
    (tmp_path / "s.toml").write_bytes(raw)
    assert sim.load(tmp_path / "s.toml") == SYSTEM


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("1.5", "-1", "demand.rate: should be greater than or equal to 0, not -1"),
        ("100", "nan", "demand.size.mean: should be a finite number"),
        ("100", "true", "demand.size.mean: should be a number"),
        ("1.5", '"1,5"', "demand.rate: should be a valid number, not '1,5'"),
        ("-3", "60", "policy.reorder_point: 60 is above order_up_to"),
        ("lead_time", "leadtime", "leadtime: unknown key; did you mean 'lead_time'"),
        ("min_max", "minmax", "policy.kind: .* did you mean 'min_max'"),
        ("rate = 1.5", "", "demand.rate: is missing"),
        ("rate = 1.5", "rate = 1\nRate = 2", "demand.rate: is given twice"),
        ("= 2\n", "= 2\nformat = 2\n", "format: is 2"),
        ("[policy]", "[policy", "line 8"),
    ],
)
def test_a_bad_scenario_names_its_fault(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(sim.ModelError, match=message):
        sim.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: sim.load("absent.toml"), "absent.toml: no such file"),
        (lambda: sim.CompoundRenewal(sim.Discrete([0, 0]), 1), "interarrival: the gaps are all"),
        (lambda: sim.CompoundPoisson(1, stats.norm(5)), "size: should lie on"),
        (lambda: sim.CompoundPoisson(1, stats.pareto(0.5)), "size: should have a finite mean"),
        (lambda: sim.CompoundPoisson(1, stats.gamma), "size: .* parameters given"),
        (lambda: sim.Discrete([1, 2], [0.5, 0.6]), "probabilities: should add up to 1"),
        (lambda: sim.Recorded([1, math.nan], [1, 1]), r"times\[1\]"),
        (lambda: sim.Modulated([BARRED], [[0.5]]), r"transitions\[0\]"),
        (lambda: sim.LevyDemand(lambda y: 1 / y), "tail: should have a finite integral"),
        (lambda: SYSTEM.replace(processes=[print]).to_dict(), "processes: .* Python code"),
    ],
)
def test_a_bad_description_names_its_fault(build, message):
    with pytest.raises(sim.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"shortage": "lost"}, "reorder_point: is below zero"),
        ({"demand": sim.ConstantDemand(1), "policy": sim.BaseStock(3)}, "without pause"),
        ({"demand": sim.GammaProcess(1, 1), "policy": sim.MinMax(3, 3)}, "without pause"),
        ({"demand": sim.Modulated([BARRED])}, "no regime that recurs allows ordering"),
        (
            {"demand": sim.Modulated([BARRED.replace(ordering=True), BARRED], [[0, 1], [0, 1]])},
            "no regime that recurs allows ordering",
        ),
        ({"demand": sim.ConstantDemand(0)}, "demand: is zero"),
        ({"policy": None}, "policy: is missing"),
    ],
)
def test_a_system_that_cannot_run_is_refused(fields, message):
    with pytest.raises(sim.ModelError, match=message):
        sim.simulate(SYSTEM.replace(**fields))


def test_importing_loads_neither_numba_nor_matplotlib():
    code = "import sim, analytic, sys; print({'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
