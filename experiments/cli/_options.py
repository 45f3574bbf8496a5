"""Options that several commands share. Their values are checked by the library."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_PICTURE_DEMANDS = 3e6

Scenario = Annotated[
    Path,
    Argument(metavar="SCENARIO", help="A scenario file, in TOML or JSON.", show_default=False),
]
Seed = Annotated[
    int | None, Option(metavar="N", help="Repeats a run. Drawn and shown if left out.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Threads. By default, one a core.")]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="A bar on standard error. By default, on a terminal."),
]
Precision = Annotated[
    list[str] | None,
    Option(
        metavar="[METRIC=]SHARE",
        help="The interval's half-width as a share of the mean; 0.002 of cost by default. "
        "Repeat it for several metrics.",
    ),
]
Confidence = Annotated[float, Option(metavar="SHARE", help="Of each interval.")]


@dataclass(frozen=True)
class Effort:
    """How a simulation is run."""

    seed: Seed = None
    horizon: Annotated[
        float | None, Option(metavar="TIME", help="Time measured in each replication.")
    ] = None
    warmup: Annotated[
        float | None,
        Option(metavar="TIME", help="Time before measuring starts. By default, from the system."),
    ] = None
    engine: Annotated[str, Option(metavar="NAME", help="auto, compiled or simpy.")] = "auto"
    variance_reduction: Annotated[bool, Option(help="Use control variates.")] = True
    workers: Workers = None
    max_demands: Annotated[
        float | None, Option(metavar="N", help="The budget in events, such as 1e7.")
    ] = None
    max_seconds: Annotated[
        float | None, Option(metavar="SECONDS", help="A time limit. A run cut short is flagged.")
    ] = None
    progress: Progress = None

    def keywords(self) -> dict[str, Any]:
        return asdict(self)

    def for_pictures(self, seed: int) -> dict[str, Any]:
        """The same run, on a budget that suits the eye."""
        budget = min(self.max_demands or _PICTURE_DEMANDS, _PICTURE_DEMANDS)
        return asdict(self) | {"seed": seed, "engine": "auto", "max_demands": budget}


@dataclass(frozen=True)
class Run(Effort):
    replications: Annotated[
        int | None, Option(metavar="N", help="With --horizon, fixes the length of the run.")
    ] = None


def pairs(texts: Iterable[str], field: str, example: str) -> dict[str, str]:
    """NAME=VALUE options by name."""
    from sim.model import ModelError

    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise ModelError(f"should look like {example}, not {text!r}", field)
        if name in found:
            raise ModelError(f"{name} is given twice", field)
        found[name] = value
    return found


def precision_keyword(texts: list[str] | None) -> dict[str, Any]:
    """The library's ``precision`` keyword, or nothing where its default should hold."""
    if not texts:
        return {}
    from sim.model import Positive, checked, word

    if len(texts) == 1 and "=" not in texts[0]:
        return {"precision": checked("precision", texts[0], Positive)}
    shares = pairs(texts, "precision", "0.01 alone, or cost=0.01").items()
    return {"precision": {word(m): checked(f"precision.{m}", s, Positive) for m, s in shares}}
