"""Where a command's answer goes: the terminal, JSON, CSV, a picture or a report."""

import json
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from experiments._version import version
from experiments.cli._spelling import as_typed
from experiments.cli._terminal import say, show, write
from experiments.report._summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from experiments.report._pictures import Picture
    from sim.model import Network, System


@dataclass(frozen=True)
class Answer:
    """A result in each of its forms. The costly ones are made only when they are asked for."""

    command: str
    source: str
    summary: Summary
    record: Callable[[], Mapping[str, Any]]
    frame: "Callable[[], pd.DataFrame]"
    pictures: "Callable[[ModuleType], Sequence[Picture]]"  # given the module that draws them
    system: "System | Network | None" = None
    seed: int | None = None
    full_summary: Callable[[], Summary] | None = None  # for a report, where there is more room

    def csv(self) -> str:
        from experiments._spreadsheet import csv_text

        return csv_text(self.frame())

    def json(self) -> str:
        from experiments._records import stored

        record = stored(self.command, self.record(), self.system)
        return json.dumps(record, indent=2, allow_nan=False) + "\n"


@dataclass(frozen=True)
class Output:
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of tables.")] = False
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the result as .json or .csv.")
    ] = None
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save pictures as .png, .svg or .pdf.")
    ] = None
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Save a self-contained .html page.")
    ] = None

    def check(self, source: Path | None) -> None:
        """Refuse now what could not be saved after the run."""
        from experiments.cli._files import check_target

        for field, endings in (
            ("out", (".json", ".csv")),
            ("plot", (".png", ".svg", ".pdf")),
            ("report", (".html", ".htm")),
        ):
            if (path := getattr(self, field)) is not None:
                check_target(path, field, endings, source)

    def check_other(self, path: Path, field: str, endings: Sequence[str], source: Path) -> None:
        """The same for a further file of the command's."""
        from experiments.cli._files import check_target
        from sim.model import ModelError

        check_target(path, field, endings, source)
        if self.out and path.resolve() == self.out.resolve():
            raise ModelError(f"{path} is also given to --out", field)

    def deliver(self, answer: Answer) -> None:
        from experiments.cli._files import save

        for note in answer.summary.notes:
            say(f"Note: {note}")
        if self.as_json:
            write(answer.json(), sys.stdout)
        else:
            show(answer.summary)
        for warning in answer.summary.warnings:
            say(f"Warning: {warning}")
        if self.out:
            save(self.out, answer.csv() if self.out.suffix.lower() == ".csv" else answer.json())
        if self.plot:
            save(self.plot, _plot(answer, self.plot.suffix.lower()[1:]))
        if self.report:
            save(self.report, _report(answer))


def _plot(answer: Answer, kind: str) -> bytes:
    from experiments.report import _pictures
    from sim.model import ModelError

    image, failures = _pictures.drawn(answer.pictures(_pictures), kind)
    if image is None:
        raise ModelError(" ".join(failures), "plot")
    for failure in failures:
        say(f"Warning: {failure}")
    return image


def _report(answer: Answer) -> str:
    from experiments.report import _pictures
    from experiments.report._page import page

    summary = answer.full_summary() if answer.full_summary else answer.summary
    images = []
    for picture in answer.pictures(_pictures):
        image, failures = _pictures.drawn([picture], "png")
        summary = replace(summary, warnings=[*summary.warnings, *failures])
        if image:
            images.append((picture.caption, image))
    summary = replace(summary, warnings=list(map(as_typed, summary.warnings)))
    facts: dict[str, object] = {"Version": f"undershoot {version()}"}
    if answer.seed is not None:
        facts["Seed"] = answer.seed
    if answer.command in sys.argv[1:2]:
        facts["Command"] = shlex.join(["undershoot", *sys.argv[1:]])
    scenario = answer.system.to_toml() if answer.system else ""
    title = f"undershoot {answer.command}: {answer.source}"
    return page(summary, title=title, facts=facts, scenario=scenario, pictures=images)
