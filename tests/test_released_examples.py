"""The example programs of the first release run unchanged, and print what they printed then."""

import re
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "data" / "released_examples"
INTERVAL = re.compile(r"([\d.]+) \[([\d.]+), ([\d.]+)\]")


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.name)
def test_a_released_example_gives_its_released_figures(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    now, then = capsys.readouterr().out, path.with_suffix(".txt").read_text(encoding="utf-8")
    assert INTERVAL.sub("", now) == INTERVAL.sub("", then)
    for new, old in zip(INTERVAL.findall(now), INTERVAL.findall(then), strict=True):
        # The digits of a seed may change. This is at least 2.5 standard errors of the difference.
        within = sum(float(high) - float(low) for _, low, high in (new, old)) / 2
        assert float(new[0]) == pytest.approx(float(old[0]), abs=1.3 * within)
