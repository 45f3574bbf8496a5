"""The commands that run many systems: sweep and reproduce."""

from dataclasses import asdict, replace
from typing import Annotated

from typer import Argument, Option

from experiments.cli._options import (
    Intervals,
    Metrics,
    Progress,
    Run,
    Scenario,
    Seed,
    Workers,
    grid_of,
)
from experiments.cli._output import Answer, Output
from experiments.cli._spelling import as_typed


def sweep(
    scenario: Scenario,
    intervals: Intervals,
    run: Run,
    output: Output,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=A,B,...",
            help="A field and its values, in place of the [sweep] table. Repeatable.",
        ),
    ] = None,
    metric: Metrics = None,
    exact: Annotated[bool, Option(help="Add exact values where a formula holds.")] = True,
    resume: Annotated[
        bool | None,
        Option(
            "--resume/--restart",
            help="Keep the points saved for --out even where it cannot be told that they are of "
            "this system, or drop them.",
        ),
    ] = None,
) -> None:
    """Simulate and solve every point of a grid.

    The grid is the scenario's [sweep] table of dotted keys. With --out, points are saved as they
    finish, and the same command resumes a broken run. Each point has the budgets to itself.

    \b
    Example:
      undershoot sweep shop.toml --vary costs.order=100,200,400 --out grid.csv
    """
    import experiments
    from experiments._metrics import checked_metric
    from experiments._sweep._table import sweep_dict
    from experiments._variants import objective
    from experiments.report._studies import sweep_summary
    from sim.model import ModelError, read_scenario

    system = scenario.load(output)
    grid = grid_of(vary) if vary else read_scenario(scenario.scenario).get("sweep")
    if grid is None:
        advice = "add one, or give --vary lead_time=1,2"
        raise ModelError(f"{scenario.scenario} has no [sweep] table; {advice}")
    metrics = [checked_metric(name, "metric", system) for name in metric or [objective(system)]]
    options = asdict(run) | intervals.keywords()
    table = experiments.sweep(system, grid, out=output.out, resume=resume, exact=exact, **options)
    if (table["status"] == "failed").all():
        raise ModelError(f"every point failed; the first with: {table['error'].iloc[0]}", "sweep")
    shown = table.copy()
    shown[["error", "warnings"]] = table[["error", "warnings"]].map(as_typed)
    answer = Answer(
        "sweep",
        scenario.name,
        sweep_summary(shown, metrics, intervals.confidence),
        lambda: sweep_dict(table, system),
        lambda: table,
        lambda pictures: pictures.of_sweep(table, metrics),
        system,
        table.attrs["seed"],
    )
    replace(output, out=None).deliver(answer)  # the sweep has written its own table


def reproduce(
    name: Annotated[
        str,
        Argument(
            metavar="NAME",
            help="azoury2012, azoury2018, roundy2001, pdf_method, boxma2022; the test beds "
            "lost_sales, perishables, dual_sourcing; or all.",
            show_default=False,
        ),
    ],
    output: Output,
    simulate: Annotated[bool, Option(help="Simulate as well as compute.")] = True,
    quick: Annotated[bool, Option("--quick", help="Shorter runs, and thinner studies.")] = False,
    matching: Annotated[bool, Option(help="Show the figures that match, too.")] = True,
    seed: Seed = None,
    workers: Workers = None,
    progress: Progress = None,
) -> None:
    """Recompute a paper's tables, and mark each figure.

    A printed figure is matching, differing or unsettled, by its own digits. The marks do not
    change the exit status.

    \b
    Example:
      undershoot reproduce azoury2018 --no-matching --report azoury.html
    """
    import experiments
    from experiments.report._studies import reproduction_summary
    from sim.model import word

    output.check(None)
    found = experiments.reproduce(
        word(name), seed=seed, simulate=simulate, quick=quick, workers=workers, progress=progress
    )
    answer = Answer(
        "reproduce",
        found.name,
        reproduction_summary(found, matching=matching),
        found.to_dict,
        found.to_frame,
        lambda pictures: pictures.of_reproduction(found),
        seed=found.seed,
    )
    output.deliver(answer)
