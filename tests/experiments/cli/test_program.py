"""What all commands share: help, bad input, files, signals and exit status."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

import sim
from experiments.cli._app import app

PROGRAM = [sys.executable, "-m", "experiments.cli"]
COMMANDS = typer.main.get_command(app).commands
DOCS = Path(__file__).parents[3] / "docs"
MANUAL = (DOCS / "commands.md").read_text(encoding="utf-8")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")


def parse(line):
    """Check a command line against the parser, without running it."""
    name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)[1:]
    COMMANDS[name].make_context(name, arguments)
    return name


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(undershoot, name):
    lines = re.findall(r"^    (undershoot .*)", undershoot(f"{name} --help").out, re.MULTILINE)
    assert name in [parse(line) for line in lines]


def test_the_manual_covers_every_flag_and_its_examples_parse():
    flags = {flag for each in COMMANDS.values() for p in each.params for flag in p.opts}
    pages = MANUAL + (DOCS / "histories.md").read_text(encoding="utf-8")
    missing = {
        f for f in flags if f.startswith("--") and not re.search(f"--(no-)?{f[2:]}\\b", pages)
    }
    assert not missing
    lines = re.findall(r"^(?:\$ )?(undershoot [a-z].*)", MANUAL, re.MULTILINE)
    assert {parse(line) for line in lines} == set(COMMANDS)


def test_version_and_no_arguments(undershoot):
    assert undershoot("--version").out == f"undershoot {version('undershoot')}\n"
    assert all(name in undershoot("").out for name in COMMANDS)


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from experiments.cli import main; main(['sweep', '--help']); "
        "print({'numpy', 'pandas', 'numba', 'matplotlib', 'sim'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.endswith("set()\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rate = 25", "rate = -25", "demand[0].rate"),
        ("holding = 1", "holding = nan", "costs.holding"),
        ("reorder_point = -37", "reorder_point = 200", "policy.reorder_point"),
        ("holding", "holdng", "did you mean 'holding'"),
        ("[costs]", "[costs", "line 17"),
    ],
)
def test_a_bad_scenario_gets_one_message(undershoot, old, new, cause):
    Path("bad.toml").write_text(Path("shop.toml").read_text().replace(old, new))
    for command in ("simulate", "exact", "validate", "optimize", "compare", "sweep"):
        run = undershoot(f"{command} bad.toml --json", status=2)
        assert (run.out, run.err.count("\n")) == ("", 1)
        assert cause in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate absent.toml", "absent.toml: no such file"),
        ("simulate .", "cannot be read"),
        ("simulate sales.csv", "not a valid scenario"),
        ("simulate", "SCENARIO"),
        ("simulate shop.toml --sed 1", "--seed"),
        ("simulate shop.toml --seed one", "--seed"),
        ("simulate shop.toml --max-demands -1", "--max-demands: "),
        ("simulate shop.toml --precision nan", "--precision: "),
        ("simulate shop.toml --precision cst=0.1", "--precision cst: unknown metric"),
        ("simulate shop.toml --engine fast", "--engine: "),
        ("exact lost_sales_random_lead.toml", "undershoot simulate"),
        ("validate lost_sales_random_lead.toml", "--claim"),
        ("validate shop.toml --claim cost", "cost=185.9"),
        ("validate shop.toml --claim cost=much", "--claim cost: "),
        ("validate shop.toml --claim cost=1 --claim cost=2", "twice"),
        ("optimize shop.toml --fill-rate 95", "--fill-rate: "),
        ("optimize shop.toml --precision -1", "--precision: "),
        ("optimize shop.toml --save shop.toml", "is the input"),
        ("optimize shop.toml --save a.json --out a.json", "--out"),
        ("compare shop.toml --policy 5,1", "above order_up_to"),
        ("compare shop.toml --policy 1,2,3", "takes reorder_point and order_up_to"),
        ("compare shop.toml --policy minmax(1,2)", "did you mean 'min_max'"),
        ("compare shop.toml --policy best", "should look like"),
        ("compare shop.toml --policy -37,106", "two different policies"),
        ("compare shop.toml --policy a=1,2 --policy a=1,3", "twice"),
        ("sweep shop.toml", "no [sweep] table"),
        ("sweep shop.toml --vary costs.order=-1,-2", "every point failed"),
        ("sweep shop.toml --vary lead_time=1 --scheduler ''", "--scheduler: "),
        ("reproduce azoury", "did you mean"),
        ("plan sales.csv", "--lead-time"),
        ("plan sales.csv --lead-time weeks", "--lead-time: "),
        ("plan sales.csv --lead-time 1 --order-cost 5", "--holding-cost: "),
        ("plan sales.csv --lead-time 1 --save absent", "--save: "),
        ("plan sales.csv --lead-time 1 --scenarios shop.toml/x", "--scenarios: "),
        ("backtest absent.csv --lead-time 1", "absent.csv"),
        ("example lumpi", "did you mean 'lumpy'"),
    ],
)
def test_bad_input(undershoot, line, cause):
    run = undershoot(line, status=2)
    assert run.out == ""
    assert run.err.count("Error: ") == 1
    assert cause in run.err
    assert "Traceback" not in run.err


@pytest.mark.parametrize(
    "option",
    ["--out absent/a.csv", "--out a.xlsx", "--plot a.gif", "--report a.txt", "--out d.csv"],
)
def test_files_are_checked_before_the_run(undershoot, monkeypatch, option):
    Path("d.csv").mkdir()
    monkeypatch.setattr(sim, "simulate", lambda *_, **__: pytest.fail("the run began"))
    assert option.split()[0] in undershoot(f"simulate shop.toml {option}", status=2).err


@posix
def test_the_input_is_never_overwritten(undershoot):
    history = Path("sales.csv").read_bytes()
    os.symlink("sales.csv", "soft.csv")
    os.link("sales.csv", "hard.csv")
    for name in ("./sales.csv", "soft.csv", "hard.csv"):
        assert "is the input" in undershoot(f"plan sales.csv --lead-time 1 --out {name}", 2).err
    assert Path("sales.csv").read_bytes() == history


def test_a_full_disk_leaves_the_earlier_file(undershoot, monkeypatch, folder):
    def full(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("exact.csv").write_text("earlier")
    before = set(folder.iterdir())
    monkeypatch.setattr(Path, "write_bytes", full)
    run = undershoot("exact shop.toml --out exact.csv", status=2)
    assert "No space left" in run.err
    assert run.row("cost")
    assert (Path("exact.csv").read_text(), set(folder.iterdir())) == ("earlier", before)


def test_a_full_disk_leaves_the_earlier_scenario(undershoot, monkeypatch):
    def full(path, *_, **__):
        with path.open("w") as file:
            file.write("half")
        raise OSError(28, "No space left on device")

    Path("best.toml").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", full)
    monkeypatch.setattr(Path, "write_text", full)
    assert "No space left" in undershoot("optimize eoq.toml --save best.toml", status=2).err
    assert Path("best.toml").read_text() == "earlier"


@pytest.mark.slow
def test_the_readmes_commands_run_outside_the_checkout(undershoot):
    readme = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")
    Path("shop.toml").unlink(), Path("sales.csv").unlink()
    block = readme[readme.index("```sh\nundershoot") :].split("```")[1]
    for line in block.splitlines()[1:]:
        command, _, file = line.partition("#")[0].removeprefix("undershoot ").partition(">")
        printed = undershoot(command).out
        if file:
            Path(file.strip()).write_text(printed, encoding="utf-8")
    assert "Planned 12 of 12 items" in printed


@pytest.mark.parametrize("fault", [ZeroDivisionError, ValueError, EOFError, SystemExit(1)])
def test_a_crash_does_not_look_like_a_refutation(undershoot, monkeypatch, fault):
    def crash(*_):
        raise fault

    monkeypatch.setattr(sim, "load", crash)
    assert undershoot("validate shop.toml", status=70).out == ""


@posix
def test_ctrl_c(folder):
    options = ["--precision", "1e-7", "--max-demands", "1e12", "--out", "run.json", "--progress"]
    with subprocess.Popen(
        [*PROGRAM, "simulate", "shop.toml", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            seen = b""
            while b"Simulating" not in seen.partition(b"Sizing")[2]:
                chunk = process.stderr.read1()
                assert chunk, seen
                seen += chunk
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, b"")
    assert b"Traceback" not in err
    assert not Path("run.json").exists()


@posix
@pytest.mark.parametrize("line", ["--help", "example", "exact shop.toml --out exact.json"])
def test_a_closed_pipe_is_no_error(folder, line):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*PROGRAM, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"")
    assert Path("exact.json").exists() == ("--out" in line)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_run_with_numba_turned_off(undershoot, engine):
    line = f"simulate shop.toml --seed 1 --horizon 50 --replications 4 --engine {engine} --json"
    off = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([*PROGRAM, *line.split()], capture_output=True, env=off, check=True)
    cost = undershoot(line).json["metrics"]["cost"]
    assert json.loads(run.stdout)["metrics"]["cost"] == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("name", ["sim", "analytic"])
def test_a_users_module_that_hides_ours_is_named(folder, name):
    Path(f"{name}.py").write_text("print('my own')")
    run = subprocess.run([*PROGRAM, "exact", "shop.toml"], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert f"{name}.py hides undershoot's own package" in run.stderr
