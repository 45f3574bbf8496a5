"""Every public name has a readable signature, and a docstring in SciPy's form.

pytest runs the examples themselves, as doctests. To list what is missing, by module:

    python -m tests.test_docstrings
"""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

from tests.public import constructed, ours, public_names

NAMES = {
    name: value
    for name, value in public_names().items()
    if inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value))
}
SECTIONS = (
    *("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"),
    *("Warnings", "See Also", "Notes", "References", "Examples"),
)


def sections(doc):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(doc), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(*texts):
    """The names that the sections describe, as in ``holding, backorder : float``."""
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", "\n".join(texts), re.MULTILINE)
    return {name.strip("*\\ ") for head in heads for name in head.split(",")}


def signature_faults(value, found):
    signature = inspect.signature(value)
    if re.search(r"Annotated\[| at 0x|\*values|\*args|<factory>", str(signature)):
        yield f"has an unreadable signature: {signature}"
    described = entries(found.get("Parameters", ""), found.get("Other Parameters", ""))
    if inspect.isclass(value):
        described |= entries(found.get("Attributes", "")) & set(signature.parameters)
    if missing := [name for name in signature.parameters if name not in described]:
        yield f"lacks under Parameters: {', '.join(missing)}"
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    if (extra := described - set(signature.parameters)) and not takes_any:
        yield f"describes parameters that it does not take: {', '.join(sorted(extra))}"


def member_faults(kind, found):
    described = entries(found.get("Attributes", ""), found.get("Parameters", ""))
    fields = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        fields = [each.name for each in dataclasses.fields(kind)]
    missing = [name for name in fields if name not in described and not name.startswith("_")]
    if missing and not constructed(kind):
        yield f"lacks under Attributes: {', '.join(missing)}"
    bare = {
        name
        for base in filter(ours, kind.__mro__)
        for name, member in vars(base).items()
        if not (name.startswith("_") or name in described)
        and (inspect.isroutine(member) or isinstance(member, property | cached_property))
        and not any(vars(each)[name].__doc__ for each in kind.__mro__ if name in vars(each))
    }
    if bare:
        yield f"has members with no docstring: {', '.join(sorted(bare))}"


def faults(name, value):
    doc = value.__doc__ or ""
    if not doc or doc.startswith(f"{value.__name__}("):  # as a dataclass writes for itself
        yield "has no docstring"
        return
    found = sections(doc)
    if unknown := set(found) - set(SECTIONS):
        yield f"has unknown sections: {', '.join(sorted(unknown))}"
    is_class = inspect.isclass(value)
    called = not is_class or (constructed(value) and not inspect.isabstract(value))
    if called:
        yield from signature_faults(value, found)
    wants_example = called and (not is_class or hasattr(value, "kind"))
    if wants_example and ">>>" not in found.get("Examples", ""):
        yield "lacks Examples"
    if is_class:
        yield from member_faults(value, found)
        return
    gives = inspect.signature(value).return_annotation not in (None, "None")
    if gives and not {"Returns", "Yields"} & set(found):
        yield "lacks Returns"
    if name.startswith("analytic.formulas.") and "References" not in found:
        yield "lacks References, for its equation's source"


@pytest.mark.parametrize("name", NAMES)
def test_docstring_is_in_scipy_form(name):
    assert list(faults(name, NAMES[name])) == []


def test_a_thin_docstring_is_caught():
    def cost(rate, *, holding):
        """The cost.

        Parameters
        ----------
        rate, price : float
        """

    assert list(faults("analytic.formulas.eoq.cost", cost)) == [
        "lacks under Parameters: holding",
        "describes parameters that it does not take: price",
        "lacks Examples",
        "lacks Returns",
        "lacks References, for its equation's source",
    ]


if __name__ == "__main__":
    for name, value in NAMES.items():
        if found := "; ".join(faults(name, value)):
            print(f"{value.__module__}: {name} {found}")
