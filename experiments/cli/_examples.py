"""The command that hands out the bundled scenarios."""

import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated

from typer import Argument

from experiments.cli._terminal import show, write
from experiments.report._summary import Summary, Table


def bundled() -> dict[str, Path]:
    """The examples by name. A wheel holds them in the package, and a checkout at its root."""
    package = Path(__file__).resolve().parent.parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {
        path.stem: path for kind in ("toml", "csv") for path in sorted(folder.glob(f"*.{kind}"))
    }


def _description(path: Path) -> str:
    """The first sentence of a scenario's opening comment."""
    if path.suffix == ".csv":
        return "A made-up log of sales, for plan and backtest."
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = " ".join(line[1:].strip() for line in takewhile(lambda s: s.startswith("#"), lines))
    first = comment.replace("al. ", "al.\0").partition(". ")[0]
    return first.replace("\0", " ").removesuffix(".") + "."


def example(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The one to print.", show_default=False)
    ] = None,
) -> None:
    """List the bundled scenarios, or print one to start from.

    \b
    Example:
      undershoot example
      undershoot example constant_plus_jumps > shop.toml
    """
    files = bundled()
    if name is None:
        rows = [(stem, _description(path)) for stem, path in files.items()]
        hint = "Start from one with: undershoot example NAME > shop.toml"
        show(Summary([], [Table(("name", "what it is"), rows, notes=[hint], words=["what it is"])]))
        return
    from sim.model import ModelError, suggestion, word

    stem = word(Path(name).stem)
    if stem not in files:
        raise ModelError(f"there is no example {name!r}; {suggestion(stem, files)}")
    write(files[stem].read_text(encoding="utf-8"), sys.stdout)
