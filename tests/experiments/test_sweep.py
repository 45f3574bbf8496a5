import json
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import sim
from experiments import sweep
from experiments._grid import axes, points, system_at
from experiments._records import plain
from experiments._sweep import _identity

SCENARIO = "examples/constant_plus_jumps.toml"
DEMO = sim.load(SCENARIO)
GRID = {"costs.order": [100, 200, 300], "policy.order_up_to": [106, 150, 200, 250]}
RUN = {"seed": 1, "horizon": 500, "replications": 10, "workers": 1}
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses signals and resource limits")


@pytest.fixture(scope="module")
def unbroken():
    return sweep(DEMO, GRID, **RUN)


def same(table, other):
    assert_frame_equal(table, other, check_exact=True)


def in_a_process(out, preparation):
    lines = [
        "import os, resource, signal, sim, experiments",
        preparation,
        f"experiments.sweep(sim.load({SCENARIO!r}), {GRID}, out={str(out)!r}, **{RUN})",
    ]
    command = [sys.executable, "-c", "\n".join(lines)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_a_row_holds_what_simulate_and_theory_give(unbroken):
    row = unbroken.set_index(list(GRID)).loc[200, 106]
    alone = sim.simulate(DEMO, **RUN)["cost"]
    assert (row["cost"], row["cost_low"], row["cost_high"]) == (alone.mean, alone.low, alone.high)
    assert row["cost_exact"] == pytest.approx(183.68635, abs=1e-5)
    assert list(unbroken["costs.order"]) == [100] * 4 + [200] * 4 + [300] * 4
    assert ((unbroken.cost - unbroken.cost_exact).abs() < 6 * unbroken.cost_stderr).all()


def test_bad_points_are_recorded_and_lose_no_others(tmp_path):
    grid = {"policy.reorder_point": [-37, 10, 500], "shelf_life": [None, 3]}
    table = sweep(DEMO, grid, out=tmp_path / "table.json", **RUN)
    assert list(table.status) == ["ok"] * 4 + ["failed"] * 2
    assert "policy.reorder_point: 500 is above" in table.error[4]
    assert list(table.cost.notna()) == [True] * 4 + [False] * 2
    assert list(table.cost_exact.notna()) == [True, False, True, False, False, False]
    assert table.attrs["warnings"][0].startswith("2 of 6 points failed")
    stored = json.loads((tmp_path / "table.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format"], stored["points"][5]["cost"]) == (1, None)
    assert (stored["command"], stored["version"]) == ("sweep", version("undershoot"))
    assert sim.System.from_dict(stored["system"]) == DEMO
    same(sweep(DEMO, grid, out=tmp_path / "table.json", **RUN), table)


def test_scipy_laws_are_named_by_their_parameters():
    table = sweep(DEMO, {"lead_time": [stats.gamma(2), stats.gamma(3), stats.norm()]}, **RUN)
    assert list(table.lead_time[:2]) == ["scipy(name=gamma, a=2)", "scipy(name=gamma, a=3)"]
    assert list(table.status) == ["ok", "ok", "failed"]


def test_an_error_in_a_users_policy_fails_only_its_point():
    class Faulty(sim.CustomPolicy):
        review_period = 1

        def order(self, state):
            return 1 / 0

    table = sweep(DEMO, {"policy": [Faulty(), DEMO.policy]}, **RUN)
    assert list(table.status) == ["failed", "ok"]
    assert "division by zero" in table.error[0]


@posix
def test_a_killed_sweep_resumes(tmp_path, unbroken):
    dies_in_the_fifth_point = (
        "real, calls = sim.simulate, iter(range(4))\n"
        "sim.simulate = lambda *a, **k: "
        "os.kill(os.getpid(), 9) if next(calls, None) is None else real(*a, **k)"
    )
    out = tmp_path / "table.csv"
    assert in_a_process(out, dies_in_the_fifth_point).returncode == -signal.SIGKILL
    assert not out.exists()
    table = sweep(DEMO, GRID, out=out, **RUN)
    assert table.attrs["resumed"] == 4
    same(table, unbroken)
    assert list(pd.read_csv(out).cost) == pytest.approx(list(unbroken.cost), rel=1e-12)


@posix
def test_a_sweep_resumes_after_the_disk_was_full(tmp_path, unbroken):
    out = tmp_path / "points"
    ended = in_a_process(out, "resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))")
    assert "ModelError: out:" in ended.stderr
    assert out.stat().st_size == 12_000  # in the middle of a line
    table = sweep(DEMO, GRID, out=out, **RUN)
    assert 0 < table.attrs["resumed"] < 12
    same(table, unbroken)
    assert sweep(DEMO, GRID, out=out, **RUN).attrs["resumed"] == 12


def test_a_file_cut_or_damaged_anywhere_gives_the_same_table(tmp_path, unbroken):
    out = tmp_path / "points"
    sweep(DEMO, GRID, out=out, **RUN)
    whole = out.read_bytes()
    header = whole.index(b"\n")
    for cut in (0, 5, header, header + 1, len(whole) // 2, len(whole) - 1):
        out.write_bytes(whole[:cut])
        same(sweep(DEMO, GRID, out=out, **RUN), unbroken)
        assert out.read_bytes() == whole
    out.write_bytes(whole.replace(b'"cost": [1', b'"cost": [7', 1))
    table = sweep(DEMO, GRID, out=out, **RUN)
    same(table, unbroken)
    assert table.attrs["resumed"] == 11


def test_a_drawn_seed_is_kept_for_resuming(tmp_path):
    run = RUN | {"seed": None, "out": tmp_path}
    first, again = (sweep(DEMO, {"lead_time": [0]}, **run) for _ in range(2))
    assert (again.attrs["seed"], again.attrs["resumed"]) == (first.attrs["seed"], 1)


def test_results_of_another_sweep_are_never_mixed_in(tmp_path, monkeypatch):
    out, grid = tmp_path / "points", {"costs.order": [100]}
    sweep(DEMO, grid, out=out, **RUN)
    saved = out.read_bytes()
    for system, values, changes, message in [
        (DEMO.replace(lead_time=1), grid, {}, "different scenario .lead_time was 0.0"),
        (DEMO, {"costs.order": [101]}, {}, "different grid"),
        (DEMO, grid, {"seed": 2}, "different seed"),
        (DEMO, grid, {"horizon": 501}, "different setting .horizon"),
    ]:
        with pytest.raises(sim.ModelError, match=message):
            sweep(system, values, out=out, **RUN | changes)
    monkeypatch.setattr(_identity, "version", lambda: "99")
    with pytest.raises(sim.ModelError, match="different version"):
        sweep(DEMO, grid, out=out, **RUN)
    assert out.read_bytes() == saved
    for text, message in [
        (saved.replace(b'"format": 1', b'"format": 2'), "has format 2"),
        (b"my notes", "not the points file"),
    ]:
        out.write_bytes(text)
        with pytest.raises(sim.ModelError, match=message):
            sweep(DEMO, grid, out=out, **RUN)
        assert out.read_bytes() == text


def test_python_code_is_told_apart_by_what_it_does():
    def policy(level, note=0):
        class Own(sim.CustomPolicy):
            def order(self, state):
                return level - state.position

        made = Own()
        made.note = note
        return plain(DEMO.replace(policy=made))

    assert policy(5) == policy(5)
    assert policy(6) != policy(5) != policy(5, note=1)


def test_a_point_cut_short_by_the_clock_is_not_saved(tmp_path):
    run = {"seed": 1, "precision": 1e-7, "max_seconds": 0.2, "workers": 1}
    table = sweep(DEMO, {"lead_time": [0]}, out=tmp_path / "points", **run)
    assert list(table.status) == ["timed_out"]
    assert len((tmp_path / "points").read_text().splitlines()) == 1


def test_any_executor_gives_the_serial_figures(unbroken):
    with ThreadPoolExecutor(3) as pool:
        same(sweep(DEMO, GRID, executor=pool, **RUN), unbroken)


def test_keys_reach_any_field_and_are_set_together():
    text = """
    policy.reorder_point = [200]
    "policy.order_up_to" = [300]
    "demand[1].size.mean" = [5, 6]
    demand.0.rate = [7]
    lead_time = [{ kind = "gamma", mean = 2, cv = 1 }]
    "lead_time.cv" = [0.5]
    """
    first, second = (system_at(DEMO, point) for point in points(axes(tomllib.loads(text))))
    assert first == DEMO.replace(
        demand=sim.ConstantDemand(7) + sim.CompoundPoisson(1, sim.Exponential(5)),
        policy=sim.MinMax(200, 300),
        lead_time=sim.Gamma(2, 0.5),
    )
    assert second.demand.parts[1].size.mean == 6
    assert system_at(first, {"lead_time.kind": "weibull"}).lead_time == sim.Weibull(2, 0.5)
    regimes = DEMO.replace(demand=sim.Modulated([sim.Regime(sim.ConstantDemand(1), 2)]))
    assert system_at(regimes, {"demand.regimes[0].demand.rate": 9}).demand.mean_rate == 9


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"costs.ordr": [1]}, {}, "sweep.costs.ordr: unknown key; did you mean 'order'"),
        ({"demand.rate": [1]}, {}, r"demand\[0\] to demand\[1\]"),
        ({"shelf_life.mean": [1]}, {}, "shelf_life is not set"),
        ({"costs.order": 5}, {}, "sweep.costs.order: should be a list"),
        ({"costs.order": []}, {}, "has no values"),
        ({}, {}, "sweep: should map"),
        (GRID, {"precision": 0}, "precision"),
        (GRID, {"engine": "fast"}, "engine"),
        (GRID, {"executor": 4}, "executor"),
        (GRID, {"scheduler": ""}, "scheduler"),
    ],
)
def test_bad_input_is_named(grid, options, message):
    with pytest.raises(sim.ModelError, match=message):
        sweep(DEMO, grid, **options)


@posix
def test_a_table_is_written_through_a_link_and_options_are_read_as_simulate_reads_them(tmp_path):
    (tmp_path / "grid.csv").symlink_to(tmp_path / "kept.csv")
    sweep(DEMO, {"costs.order": [100]}, out=tmp_path / "grid.csv", engine="Compiled", **RUN)
    assert pd.read_csv(tmp_path / "kept.csv")["costs.order"].tolist() == [100]
