"""The manual's examples run, its command lines parse, and its links lead somewhere."""

import doctest
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest import mock

import pytest
import typer
from matplotlib import pyplot

import sim
from experiments.cli._app import app
from sim.policies import BUILT_IN, OWN

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
INDEX = ROOT / "docs/index.md"
CONTENTS = [*(page for page in PAGES[1:] if page != INDEX), *ROOT.glob("notebooks/*.ipynb")]
FENCE = re.compile(r"^```([\w{}]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def over(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def blocks(path, *languages):
    """The fenced blocks of a page in these languages, each with the count of lines before it."""
    text = path.read_text(encoding="utf-8")
    found = (match for match in FENCE.finditer(text) if match[1] in languages)
    return [(text.count("\n", 0, match.start(2)), match[2]) for match in found]


def prose(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return FENCE.sub("", text)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A folder to work in that has the examples, so that no page writes into the checkout."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    with mock.patch.dict(BUILT_IN), mock.patch.dict(OWN):  # which a page's policies enter
        yield tmp_path
    pyplot.close("all")


@over([page for page in PAGES if blocks(page, "python", "pycon")])
def test_python_examples_run(path, scratch):
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    for line, code in blocks(path, "python", "pycon"):
        if ">>>" in code:
            session = doctest.DocTestParser().get_doctest(code, names, path.name, str(path), line)
            report = []
            failed = runner.run(session, out=report.append, clear_globs=False).failed
            assert not failed, "".join(report)
            names = session.globs
        else:
            exec(compile("\n" * line + code, str(path), "exec"), names)


@over([page for page in PAGES if blocks(page, "toml")])
def test_scenarios_load(path, scratch):
    for _, text in blocks(path, "toml"):
        if text.startswith("[sweep]"):  # to be added to a scenario
            text = (scratch / "examples/lumpy.toml").read_text(encoding="utf-8") + text
        (scratch / "block.toml").write_text(text, encoding="utf-8")
        assert sim.load("block.toml").to_dict()


def command_lines(path):
    """The arguments of each `undershoot` line in a shell block, up to any pipe or redirection."""
    for _, text in blocks(path, "sh", "bash", "console"):
        for line in text.replace("\\\n", " ").splitlines():
            if found := re.match(r"(?:\$ |\.venv/bin/)?undershoot (.*?)(?: [>|] .*)?$", line):
                yield shlex.split(found[1], comments=True)


def parse(name, *arguments):
    return typer.main.get_command(app).commands[name].make_context(name, list(arguments)).params


@over([page for page in PAGES if any(command_lines(page))])
def test_command_lines_parse(path):
    for arguments in command_lines(path):
        assert parse(*arguments)
        for argument in arguments:
            assert not argument.startswith("examples/") or (ROOT / argument).exists()


def test_an_unknown_option_does_not_parse():
    with pytest.raises(Exception, match="No such option"):
        parse("simulate", "shop.toml", "--sede", "1")


def anchors(path):
    headings = re.findall(r"^#+ (.*)$", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@over([*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))])
def test_links_resolve(path):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(path))):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_readme_lists_every_page_and_notebook():
    listed = prose(ROOT / "README.md")
    assert [p.name for p in CONTENTS if f"({p.relative_to(ROOT).as_posix()}" not in listed] == []


def test_the_sites_navigation_has_every_page_and_notebook_once():
    trees = "\n".join(text for _, text in blocks(INDEX, "{toctree}"))
    entries = re.findall(r"^(?:.* <)?([\w./*]+)>?$", trees, re.MULTILINE)
    found = [path.resolve() for entry in entries for path in INDEX.parent.glob(f"{entry}.*")]
    assert len(found) == len(entries)
    assert sorted(found) == sorted([*CONTENTS, ROOT / "README.md", ROOT / "docs/api.rst"])


@over(sorted(ROOT.glob("examples/*.py")))
def test_example_scripts_run(path, scratch, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)
