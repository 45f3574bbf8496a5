"""Programs written against a release keep working.

tests/data/public_interface.json records every public name with its parameters and attributes, and
every command with its options. To record new ones:

    python -m tests.test_public_interface

That refuses to drop or change what is recorded.
"""

import dataclasses
import dis
import inspect
import json
import sys
from pathlib import Path

import pytest
import typer

from experiments.cli._app import app
from tests.public import MODULES, constructed, ours, public_names

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "tests/data/public_interface.json"


def parameters(function):
    """A fact for each way in which a call may rely on a parameter."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield str(each.replace(annotation=each.empty))
            continue
        name = f"{each.name}@{place}" if each.kind is not each.KEYWORD_ONLY else each.name
        yield f"{name}!" if each.default is each.empty else name


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {each.name for each in fields}.union(*map(vars, filter(ours, kind.__mro__)))
    if inspect.isfunction(kind.__init__):
        steps = dis.get_instructions(kind.__init__)
        names |= {step.argval for step in steps if step.opname == "STORE_ATTR"}
    for name in sorted(names):
        if not name.startswith("_"):
            yield f".{name}"
            method = getattr(kind, name, None)
            if inspect.isfunction(method) or inspect.ismethod(method):
                yield from (f".{name}:{p}" for p in parameters(method) if p != "self@0!")
    if constructed(kind):
        constructor = kind.__new__ if issubclass(kind, tuple) else kind.__init__
        yield from list(parameters(constructor))[1:]
    if getattr(kind, "kind", ""):
        yield f"kind={kind.kind}"


def facts(value):
    if inspect.isclass(value):
        return members(value)
    if inspect.isfunction(value):
        return parameters(value)
    return value if isinstance(value, tuple) else ()


def interface():
    """Facts by name. ``x@1`` is a parameter that has a position, and ``x!`` one that is needed."""
    found = {name: " ".join(facts(value)) for name, value in public_names().items()}
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        found[f"undershoot {name}"] = " ".join(flag for flag in flags if flag.startswith("-"))
    return found


def breaks(recorded, current):
    """What a program written against the record would miss now."""
    for name, text in recorded.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        old, new = set(text.split()), set(current[name].split())
        for fact in sorted(old - new):
            if fact.removesuffix("!") not in new:
                yield f"{name} has lost or changed {fact}"
        for fact in sorted(new - old):
            method, _, _ = fact.rpartition(":")
            if fact.endswith("!") and (not method or method in old):
                yield f"{name} now needs {fact}"


def recorded():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def test_nothing_public_is_removed_or_changed():
    assert list(breaks(recorded(), interface())) == []


def test_everything_public_is_recorded():
    known = recorded()
    new = [name for name, text in interface().items() if known.get(name) != text]
    assert new == [], "run `python -m tests.test_public_interface`"


def test_the_reference_has_every_public_module():
    listed = (ROOT / "docs/api.rst").read_text(encoding="utf-8").split()
    reached = {*listed, *public_names()}  # a module in an `__all__` gets its page from there
    assert [name for name in MODULES if name not in reached and ".formulas." not in name] == []


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = {name.split(".")[2 if ".formulas." in name else -1] for name in public_names()}
    assert sorted(n for n in names if f"`{n}`" not in manual and f"`{n}(" not in manual) == []


@pytest.mark.parametrize(
    ("changed", "harmless"),
    [
        (lambda system, levels=None, *, seed=None, more=0: 0, True),
        (lambda system=None, levels=None, *, seed=None: 0, True),
        (lambda system, levels=None, *, rng=None: 0, False),
        (lambda system, more=0, levels=None, *, seed=None: 0, False),
        (lambda system, levels=None, *, seed: 0, False),
        (lambda system, levels=None, *, seed=None, more: 0, False),
    ],
)
def test_a_breaking_change_is_told_from_a_harmless_one(changed, harmless):
    before = {"f": " ".join(facts(lambda system, levels=None, *, seed=None: 0))}
    assert any(breaks(before, {"f": " ".join(facts(changed))})) is not harmless


if __name__ == "__main__":
    current = interface()
    if RECORD.exists() and (broken := list(breaks(recorded(), current))):
        sys.exit("\n".join(broken))
    RECORD.write_text(json.dumps(current, indent=1, sort_keys=True) + "\n", encoding="utf-8")
