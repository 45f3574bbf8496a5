"""The commands gathered into one program, and bad input turned into one message."""

import dataclasses
import functools
import inspect
import re
import sys
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from experiments._version import version
from experiments.cli import _examples, _histories, _metrics, _policies, _solve, _studies
from experiments.cli._shadows import check_imports
from experiments.cli._status import BAD_INPUT, DONE, Finished
from experiments.cli._terminal import say, write

_COMMANDS: tuple[Callable[..., int | None], ...] = (
    _metrics.simulate,
    _metrics.over_time,
    _metrics.exact,
    _metrics.validate,
    _policies.optimize,
    _solve.solve,
    _policies.compare,
    _studies.sweep,
    _studies.reproduce,
    _histories.plan,
    _histories.backtest,
    _examples.example,
)
# The library's names for what a flag gives, where the two differ.
_FLAGS = {"claims": "claim", "policies": "policy"}

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        write(f"undershoot {version()}\n", sys.stdout)
        raise Finished(DONE)


@app.callback()
def _program(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate an inventory system or network, tune its policy, and check both against theory.

    \b
    Example:
      undershoot example constant_plus_jumps > shop.toml
      undershoot validate shop.toml

    Exit status: 0 done, 1 a claim refuted, 2 bad input, 3 inconclusive.
    """


def _message(error: Exception, options: Collection[str]) -> str | None:
    """What to tell the user, or None if the error is not of their making."""
    from sim.model import ModelError

    if not isinstance(error, ModelError):
        from analytic import NoFormula

        if not isinstance(error, NoFormula):
            return None
        claim = "sim.simulate(system), or give a --claim"
        return (
            str(error).replace("sim.simulate(system)", claim) if "claims" in options else str(error)
        )
    field = re.sub(r"^costs\.(\w+)$", r"\1_cost", error.field)
    field = "scheduler" if field == "executor" else field
    name = re.split(r"[.\[]", field)[0]
    if name not in options or name in ("scenario", "history", "name"):
        return str(error)
    detail = re.sub(r"^\[(.*)\]\.?|^\.", r" \1 ", field.removeprefix(name))
    detail = " ".join(["", *detail.split()])
    return f"--{_FLAGS.get(name, name).replace('_', '-')}{detail}: {error.problem}"


def _command(function: Callable[..., int | None]) -> Callable[..., None]:
    """Spread each dataclass among a function's parameters into options of their own."""
    groups: dict[str, Any] = {}
    options: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[name] = group
        else:
            options[name] = parameter
    for group in groups.values():
        options |= inspect.signature(group).parameters

    @functools.wraps(function)
    def run(**given: Any) -> None:
        check_imports()
        try:
            for name, group in groups.items():
                given[name] = group(*[given.pop(each.name) for each in dataclasses.fields(group)])
            status = function(**given) or DONE
        except Exception as error:
            if (message := _message(error, options)) is None:
                raise
            say(f"Error: {message}")
            status = BAD_INPUT
        raise Finished(status)

    flat = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in options.values()]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {name: each.annotation for name, each in options.items()}
    return run


for _function in _COMMANDS:
    app.command()(_command(_function))
