"""Options that several commands share. Their values are checked by the library."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from experiments.cli._output import Output

NODE_PATH = r"nodes\.[^.]+\."  # a node's name may hold any mark but a dot
_PICTURE_DEMANDS = 3e6

Seed = Annotated[
    int | None, Option(metavar="N", help="Repeats a run. Drawn and shown if left out.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Threads. By default, one a core.")]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="A bar on standard error. By default, on a terminal."),
]
Metrics = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="What to show and plot; files hold all metrics. Repeatable."),
]
Save = Annotated[
    Path | None, Option(metavar="FILE", help="Save the scenario with the best policy.")
]
Confidence = Annotated[float, Option(metavar="SHARE", help="Of each interval.")]


@dataclass(frozen=True)
class Scenario:
    """The file that describes the system, and those that define its policies."""

    scenario: Annotated[
        Path,
        Argument(metavar="SCENARIO", help="A scenario file, in TOML or JSON.", show_default=False),
    ]
    imports: Annotated[
        list[Path] | None,
        Option(
            "--import",
            metavar="FILE",
            help="Run this Python file, to name its @sim.policy functions. Repeatable.",
        ),
    ] = None

    def load(self, output: Output, save: Path | None = None) -> Any:
        """The system or network, once ``output`` and ``save`` are known to be writable."""
        import sim

        output.check(self.scenario)
        if save:
            output.check_other(save, "save", (".toml", ".json"), self.scenario)
        for path in self.imports or ():
            sim.import_policies(path)
        return sim.load(self.scenario)

    @property
    def name(self) -> str:
        return self.scenario.name


@dataclass(frozen=True)
class Machine:
    """Where a simulation is run, and what it may spend."""

    seed: Seed = None
    engine: Annotated[str, Option(metavar="NAME", help="auto, compiled or simpy.")] = "auto"
    workers: Workers = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None
    max_demands: Annotated[
        float | None, Option(metavar="N", help="The budget in events, such as 1e7.")
    ] = None
    max_seconds: Annotated[
        float | None, Option(metavar="SECONDS", help="A time limit. A run cut short is flagged.")
    ] = None
    progress: Progress = None

    @contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        """The library's keywords, which hold a link to the cluster while the block lasts."""
        from sim.runs import connected

        options = asdict(self)
        if options.pop("scheduler") is None:
            yield options
        else:
            with connected(str(self.scheduler), self.max_seconds) as client:
                yield options | {"executor": client}

    def for_pictures(self, seed: int) -> dict[str, Any]:
        """The same run, on this machine and a budget that suits the eye."""
        budget = min(self.max_demands or _PICTURE_DEMANDS, _PICTURE_DEMANDS)
        options = {name: value for name, value in asdict(self).items() if name != "scheduler"}
        return options | {"seed": seed, "engine": "auto", "max_demands": budget}


@dataclass(frozen=True)
class Effort(Machine):
    """And what it measures."""

    horizon: Annotated[
        float | None, Option(metavar="TIME", help="Time measured in each replication.")
    ] = None
    warmup: Annotated[
        float | None,
        Option(metavar="TIME", help="Time before measuring starts. By default, the run finds it."),
    ] = None
    variance_reduction: Annotated[bool, Option(help="Use control variates.")] = True


@dataclass(frozen=True)
class Run(Effort):
    replications: Annotated[
        int | None, Option(metavar="N", help="With --horizon, fixes the length of the run.")
    ] = None


@dataclass(frozen=True)
class Intervals:
    """How narrow the intervals should be, and how sure."""

    precision: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]SHARE",
            help="The interval's half-width as a share of the mean; 0.002 of cost by default. "
            "Repeat it for several metrics.",
        ),
    ] = None
    absolute_precision: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]WIDTH",
            help="A half-width in the metric's own units, for one near zero. Repeatable.",
        ),
    ] = None
    confidence: Confidence = 0.95

    def keywords(self) -> dict[str, Any]:
        """The library's keywords, but for those whose default should hold."""
        wanted = {"precision": self.precision, "absolute_precision": self.absolute_precision}
        widths = {field: _by_metric(texts, field) for field, texts in wanted.items() if texts}
        return {"confidence": self.confidence, **widths}


def split_path(text: str) -> tuple[str, str, str]:
    """A dotted path, the equals sign if there is one, and what follows."""
    node = re.match(rf"\s*{NODE_PATH}|", text)
    assert node is not None
    path, sign, value = text[node.end() :].partition("=")
    return node[0] + path, sign, value


def pairs(texts: Iterable[str], field: str, example: str, paths: bool = False) -> dict[str, str]:
    """NAME=VALUE options by name: figures by metric, or anything by dotted path."""
    from sim.model import ModelError

    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = map(str.strip, split_path(text) if paths else text.rpartition("="))
        if not (name and sign and value):
            raise ModelError(f"should look like {example}, not {text!r}", field)
        if name in found:
            raise ModelError(f"{name} is given twice", field)
        found[name] = value
    return found


def grid_of(texts: Iterable[str]) -> dict[str, list[Any]]:
    """The values of each --vary, by its field."""
    varied = pairs(texts, "vary", "costs.order=100,200", paths=True)
    return {key: _values(text) for key, text in varied.items()}


def _values(text: str) -> list[Any]:
    """Values as a scenario file spells them, or else bare numbers and words between commas."""
    # Brackets around the whole are the list's own, but [1, 2], [3, 4] is a list of two lists.
    for listing in [text] * text.startswith("[") + [f"[{text}]"]:
        with suppress(tomllib.TOMLDecodeError):
            return list(tomllib.loads(f"values = {listing}")["values"])
    return [_number_or_word(part.strip()) for part in text.split(",")]


def _number_or_word(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return None if text.lower() == "none" else text


def _by_metric(texts: list[str], field: str) -> float | dict[str, float]:
    from sim.model import Positive, checked

    if len(texts) == 1 and "=" not in texts[0]:
        return float(checked(field, texts[0], Positive))
    given = pairs(texts, field, "0.01 alone, or cost=0.01").items()
    return {_metric(name): checked(f"{field}.{name}", text, Positive) for name, text in given}


def _metric(name: str) -> str:
    """A metric, however it was capitalised or spaced. A node's name stays as it is."""
    from sim.model import word

    node, dot, metric = name.rpartition(".")
    return node + dot + word(metric)
