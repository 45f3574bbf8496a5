"""Seeds, workers, budgets and interruptions."""

import io
import json
import multiprocessing
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import pytest

import sim
from tests.reference import CASES

LUMPY = sim.System.from_dict(CASES["lumpy_high_service"]["scenario"])


def test_a_seed_gives_the_same_figures_on_any_workers():
    def run(**options):
        return sim.simulate(LUMPY, seed=3, precision=0.001, **options).to_dict()

    serial = run(workers=1)
    assert run(workers=2) == run(workers=5) == serial
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert run(executor=executor) == serial
    assert json.loads(json.dumps(serial, allow_nan=False)) == serial


def test_a_missing_seed_is_drawn_and_recorded():
    first, second = (sim.simulate(LUMPY, precision=0.05) for _ in range(2))
    assert first["cost"] != second["cost"]
    assert sim.simulate(LUMPY, precision=0.05, seed=first.seed)["cost"] == first["cost"]


@pytest.mark.parametrize("fixed", [{}, {"horizon": 500}, {"replications": 10}])
def test_a_run_goes_on_until_each_precision_is_reached(fixed):
    result = sim.simulate(LUMPY, seed=1, precision={"backlog": 0.03, "fill_rate": 0.002}, **fixed)
    assert result["backlog"].half_width <= 0.03 * result["backlog"].mean
    assert result["fill_rate"].half_width <= 0.002 * result["fill_rate"].mean
    assert all(getattr(result, name) == value for name, value in fixed.items())


@pytest.mark.parametrize("budget", [3e3, 1e5, 2e6])
def test_a_budget_is_kept_and_its_end_is_told(budget):
    result = sim.simulate(LUMPY, seed=1, precision=1e-6, max_demands=budget)
    assert budget / 2 < result.demands < budget + 4.5 * budget**0.5
    assert not result.precise and "budget" in result.warnings[0]


@pytest.mark.parametrize(
    "system",
    [
        sim.System(sim.ConstantDemand(1e9), sim.MinMax(0, 1e-3), lead_time=1),
        sim.System(sim.CompoundPoisson(1e9, 1), sim.MinMax(0, 1e13)),
        sim.System(sim.CompoundPoisson(1, 1), sim.MinMax(0, 5, review_period=1e-9)),
        sim.System(sim.CompoundPoisson(1, 1), sim.MinMax(0, 5), shelf_life=1e-9),
    ],
)
@pytest.mark.parametrize("fixed", [{}, {"horizon": 1e6, "replications": 9}])
def test_a_system_that_would_run_for_days_ends_at_its_budget(system, fixed):
    result = sim.simulate(system, seed=1, max_demands=3e5, **fixed)
    assert not result.precise and "too small for this system" in result.warnings[0]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("fixed", [{}, {"horizon": 1e9, "replications": 2}])
def test_a_run_cut_by_the_clock_is_flagged(fixed):
    result = sim.simulate(LUMPY, seed=1, precision=1e-7, max_seconds=0.2, **fixed)
    assert result.timed_out and "max_seconds" in result.warnings[0]
    assert result["cost"].mean == pytest.approx(647.8091, abs=6 * result["cost"].stderr)


def test_memory_does_not_grow_with_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        sim.simulate(LUMPY, seed=1, horizon=horizon, replications=2, workers=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(5e6) < 1.3 * peak(2e5)


def test_ctrl_c_stops_the_worker_threads():
    code = (
        f"import sim; system = sim.System.from_dict({LUMPY.to_dict()})\n"
        "import signal, threading\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sim.simulate(system, horizon=9, replications=2)\n"
        "threading.Timer(0.3, lambda: print(flush=True)).start()\n"
        "sim.simulate(system, horizon=1e12, replications=2, workers=2, max_demands=1e13)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    sim.simulate(LUMPY, seed=1, precision=0.05)
    assert ("Simulating" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    "option",
    [
        {"seed": -1},
        {"precision": 0},
        {"precision": {"fill": 0.1}},
        {"confidence": 95},
        {"horizon": float("nan")},
        {"replications": 2.5},
        {"warmup": -1},
        {"engine": "fast"},
        {"workers": 0},
        {"executor": 4},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(sim.ModelError, match=f"^{next(iter(option))}"):
        sim.simulate(LUMPY, **option)
