"""The notebooks run, and can be read as they are stored."""

import re

import nbformat
import pytest

from notebooks.run import NOTEBOOKS, executed

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
MACHINE = re.compile(r"site-packages|/(home|Users|tmp)/|[A-Z]:\\| at 0x|━")


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def kinds_of_output(notebook):
    return [
        sorted(kind for output in cell.outputs for kind in output.get("data", ["printed"]))
        for cell in code_cells(notebook)
    ]


def check_outputs(notebook, root):
    for cell in code_cells(notebook):
        for output in cell.outputs:
            assert output.output_type != "error", output
            assert output.get("name") != "stderr", output.text
            text = output.get("text") or output.data.get("text/plain", "")
            assert not MACHINE.search(text), text
            assert f"{root}/" not in text


@each_notebook
def test_stored_notebook_shows_its_results(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run `make notebooks`"
    assert any("image/png" in kinds for kinds in kinds_of_output(notebook))
    assert path.stat().st_size < 200_000
    check_outputs(notebook, path.parents[1])


@pytest.mark.slow
@each_notebook
def test_notebook_runs_and_shows_what_is_stored(path):
    fresh, stored = executed(path), nbformat.read(path, as_version=4)
    check_outputs(fresh, path.parents[1])
    # Figures may differ in their last digits between machines. Verdicts may not.
    assert kinds_of_output(fresh) == kinds_of_output(stored)
    assert verdicts(fresh) == verdicts(stored)


def verdicts(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    text = " ".join(output.get("data", {}).get("text/plain", "") for output in outputs)
    return re.findall("confirmed|refuted|inconclusive", text)
