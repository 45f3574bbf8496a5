import json
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from experiments.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        record = json.loads(self.out, parse_constant=refuse)
        assert record["format"] == 1
        return record

    def row(self, name):
        """The cells that follow a name at the start of a line."""
        line = next(line for line in self.out.splitlines() if line.startswith(name + "  "))
        return line.removeprefix(name).split()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An 80-column session in a folder that holds the examples."""
    for path in (*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.csv")):
        shutil.copy(path, tmp_path)
    shutil.copy(EXAMPLES / "constant_plus_jumps.toml", tmp_path / "shop.toml")
    shutil.copy(EXAMPLES / "generated_history.csv", tmp_path / "sales.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    return tmp_path


@pytest.fixture
def undershoot(folder, capsys):
    def run(line, status=0):
        outcome = Outcome(main(shlex.split(line)), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        if "--json" not in line and not line.startswith("example "):
            assert max(map(len, outcome.out.splitlines()), default=0) <= 80
        return outcome

    return run
