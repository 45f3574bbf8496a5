"""Runs on process pools and on Dask, and how they end when the workers are lost.

Each cluster is started by its test, with the manual's options: on 127.0.0.1, with no dashboard.
"""

import json
import multiprocessing
import os
import re
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import experiments
import sim
from experiments.cli import main

distributed = pytest.importorskip("distributed")

ROOT = Path(__file__).parents[2]
SCENARIO = str(ROOT / "examples/constant_plus_jumps.toml")
DEMO = sim.load(SCENARIO)
GRID = {"costs.order": [100, 200, 300]}
RUN = {"seed": 1, "horizon": 500, "replications": 10, "workers": 1}
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LONG = {"costs.order": list(range(100, 130))}, RUN | {"horizon": 50_000}


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, file = folder, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        text = until(lambda: file.exists() and file.read_text().rstrip().endswith("}") and file)
        self.address = json.loads(text.read_text())["address"]

    def _start(self, role, *options, first="pass"):
        code = f"import sys; {first}; from distributed.cli.dask_{role} import main; main()"
        process = subprocess.Popen(
            [sys.executable, "-c", code, *LOCAL, *options],
            cwd=ROOT,
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def worker(self, first="pass"):
        with self.client() as client:
            count = len(client.nthreads())
            options = ["--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
            process = self._start("worker", self.address, *options, first=first)
            until(lambda: len(client.nthreads()) > count)
        return process


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def manned(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.worker()
        yield started


def saved(points):
    return max(points.read_bytes().count(b"\n") - 1, 0) if points.exists() else 0


@contextmanager
def killed_after_two_points(process, points):
    killer = threading.Thread(target=lambda: until(lambda: saved(points) >= 2) and process.kill())
    killer.start()
    yield
    killer.join()


def command(capsys, *arguments):
    return main([str(each) for each in arguments]), *capsys.readouterr()


def program(*arguments):
    """As `command`, but apart from pytest, which would hide what Dask logs."""
    line = [sys.executable, "-m", "experiments.cli", *map(str, arguments)]
    run = subprocess.run(line, capture_output=True, text=True, cwd=ROOT, timeout=300)
    return run.returncode, run.stdout, run.stderr


@pytest.mark.slow
def test_a_client_serves_as_any_executor(manned):
    policies = [DEMO.policy, sim.MinMax(0, 150)]
    with manned.client() as client:
        table = experiments.sweep(DEMO, GRID, executor=client, **RUN)
        result = sim.simulate(DEMO, executor=client, **RUN)
        compared = experiments.compare(DEMO, policies, executor=client, **RUN)
    assert_frame_equal(table, experiments.sweep(DEMO, GRID, **RUN), check_exact=True)
    assert dict(result) == dict(sim.simulate(DEMO, **RUN))
    assert compared.to_dict() == experiments.compare(DEMO, policies, **RUN).to_dict()


@pytest.mark.parametrize(
    "line",
    [
        "simulate --precision 0.02",
        "over-time --horizon 5 --replications 20",
        "validate --claim cost=183.7 --tolerance 0.05",
        "compare --policy 0,150 --precision 0.02",
        "optimize --search --precision 0.1",
        "sweep --vary costs.order=100,200 --precision 0.02",
    ],
)
@pytest.mark.slow
def test_each_command_runs_on_a_scheduler(manned, capsys, line):
    def tasks_run():
        with manned.client() as client:
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    arguments = [*line.split(), SCENARIO, "--seed", 1, "--json"]
    before, here = tasks_run(), command(capsys, *arguments)
    there = command(capsys, *arguments, "--scheduler", manned.address)
    assert there[:2] == (0, here[1])
    assert tasks_run() > before


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["scheduler", "worker"])
def test_a_lost_cluster_ends_a_sweep_with_its_points_kept(cluster, capsys, tmp_path, victim):
    worker, points = cluster.worker(), tmp_path / "grid.csv.points.jsonl"
    values = ",".join(map(str, LONG[0]["costs.order"]))
    arguments = ["sweep", SCENARIO, "--vary", f"costs.order={values}", "--seed", 1]
    arguments += ["--horizon", 50_000, "--replications", 10, "--out", tmp_path / "grid.csv"]
    with killed_after_two_points(worker if victim == "worker" else cluster.scheduler, points):
        status, out, err = program(*arguments, "--scheduler", cluster.address, "--max-seconds", 8)
    kept = saved(points)
    assert (status, out, err.count("Error")) == (2, "", 1)
    assert "Traceback" not in err
    assert ("has no workers" if victim == "worker" else "the Dask scheduler") in err
    assert f"The {kept} finished of 30 points are kept" in err
    assert set(experiments.load(points)["status"]) == {"ok"}
    assert f"{kept} were taken from the earlier run" in command(capsys, *arguments)[1]


@pytest.mark.slow
def test_the_points_of_a_dead_worker_run_on_another(cluster, tmp_path):
    (grid, run), points = LONG, tmp_path / "points"
    cluster.worker()
    with killed_after_two_points(cluster.worker(), points):
        table = experiments.sweep(DEMO, grid, out=points, scheduler=cluster.address, **run)
    assert_frame_equal(table, experiments.sweep(DEMO, grid, **run), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("sys.modules['sim'] = None", "a worker cannot load its task .*needs undershoot"),
        ("import sim._version as v; v.version = lambda: '9'", "a worker runs undershoot 9"),
    ],
)
def test_a_worker_without_this_release_says_so(cluster, first, message):
    cluster.worker(first)
    status, _, err = program("simulate", SCENARIO, "--scheduler", cluster.address)
    assert (status, err.count("\n")) == (2, 1)
    assert re.search(message, err)
    with cluster.client() as client, pytest.raises(sim.ModelError, match=message):
        experiments.sweep(DEMO, GRID, executor=client, **RUN)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["simulate", "sweep --vary lead_time=0,1"])
def test_a_cluster_without_workers_is_waited_for_no_longer_than_asked(cluster, capsys, line):
    options = ["--scheduler", cluster.address, "--max-seconds", 2]
    status, out, err = command(capsys, *line.split(), SCENARIO, *options)
    assert (status, out) == (2, "")
    assert f"--scheduler: {cluster.address} has no workers" in err


def test_an_address_without_a_scheduler(capsys):
    with socket.socket() as held:  # bound, so the port is this test's, but never listening
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        options = ["--scheduler", address, "--max-seconds", 1]
        status, _, err = command(capsys, "simulate", SCENARIO, *options)
    assert (status, err.count("\n")) == (2, 1)
    assert "no Dask scheduler answers" in err


def test_a_pool_that_is_shut_down_or_broken():
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(sim.ModelError, match="takes no more tasks"):
        experiments.sweep(DEMO, GRID, executor=closed, **RUN)
    spawn = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, initializer=os._exit, initargs=(1,)) as dying,
        pytest.raises(sim.ModelError, match="a worker died|takes no more tasks"),
    ):
        sim.simulate(DEMO, executor=dying, **RUN)


def test_the_time_limit_holds_on_an_executor_that_never_answers():
    release = threading.Event()
    with ThreadPoolExecutor(1) as busy:
        busy.submit(release.wait, 120)
        result = sim.simulate(DEMO, executor=busy, max_seconds=0.3, **RUN)
        release.set()
    assert result.timed_out


@pytest.mark.slow
def test_an_imported_rule_and_its_neighbour_travel_to_workers(manned, tmp_path):
    (tmp_path / "neighbour_of_rules.py").write_text("def cut(x):\n    return min(max(x, 0), 400)")
    (tmp_path / "rules.py").write_text(
        "import sim, neighbour_of_rules as near\n"
        "@sim.policy\n"
        "def travelling(state, level):\n"
        "    return near.cut(level - state.position)"
    )
    rule = sim.import_policies(tmp_path / "rules.py")["travelling"]
    system, grid = DEMO.replace(policy=rule(300, review_period=1)), {"policy.level": [200, 300]}
    result, table = sim.simulate(system, **RUN), experiments.sweep(system, grid, **RUN)
    spawn = multiprocessing.get_context("spawn")
    with manned.client() as client, ProcessPoolExecutor(1, spawn) as pool:
        for executor in (client, pool):
            assert dict(sim.simulate(system, executor=executor, **RUN)) == dict(result)
            assert experiments.sweep(system, grid, executor=executor, **RUN).equals(table)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["warehouse", "two_suppliers"])
def test_networks_and_suppliers_travel_to_workers(manned, capsys, name):
    arguments = ["simulate", ROOT / f"examples/{name}.toml", "--seed", 1, "--precision", 0.05]
    here = command(capsys, *arguments, "--json")
    assert command(capsys, *arguments, "--json", "--scheduler", manned.address)[:2] == (0, here[1])
