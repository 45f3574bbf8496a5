"""A kernel on disk is used only while it is the one that the source describes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sim

PROGRAM = "from analytic.price import price; print(price(2.0))"
PRICE = """
from sim._jit import kernel
from .middle import RATE

@kernel
def price(x):
    return RATE * x
"""


@pytest.fixture
def project(tmp_path):
    """A project of one kernel, whose constant lies two imports away."""
    for package in "sim", "analytic":
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    for name in "_jit.py", "_cache.py", "_version.py":
        shutil.copy(Path(sim.__file__).with_name(name), tmp_path / "sim")
    (tmp_path / "analytic/price.py").write_text(PRICE)
    (tmp_path / "analytic/middle.py").write_text("from sim import rates\nRATE = rates.RATE")
    (tmp_path / "sim/rates.py").write_text("RATE = 3.0")
    return tmp_path


def run(folder):
    """The kernel's answer, and whether it had to be compiled."""
    environment = {**os.environ, "PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kept")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return float(done.stdout), "Compiling" in done.stderr


def test_only_a_change_to_what_a_kernel_uses_recompiles_it(project):
    assert run(project) == (6, True)
    (project / "sim/unrelated.py").write_text("RATE = 4.0")
    assert run(project) == (6, False)
    (project / "sim/rates.py").write_text("RATE = 5.0")
    assert run(project) == (10, True)


@pytest.mark.slow
def test_another_version_recompiles(project):
    run(project)
    (project / "undershoot-99.dist-info").mkdir()
    (project / "undershoot-99.dist-info/METADATA").write_text("Name: undershoot\nVersion: 99\n")
    assert run(project) == (6, True)


@pytest.mark.slow
def test_a_damaged_or_stale_file_is_replaced(project):
    run(project)
    (index,), (data,) = project.rglob("*.nbi"), project.rglob("*.nbc")
    old = data.read_bytes()
    (project / "sim/rates.py").write_text("RATE = 5.0")
    run(project)
    flipped = bytearray(data.read_bytes())
    flipped[len(flipped) // 3] ^= 1
    for file, content in (index, b""), (data, b""), (data, flipped), (data, old):
        file.write_bytes(content)
        assert run(project) == (10, True)
    assert run(project) == (10, False)
