"""The commands that give a system's metrics: simulate, over-time, exact and validate."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from experiments.cli._options import Confidence, Intervals, Machine, Metrics, Run, Scenario, pairs
from experiments.cli._output import Answer, Output
from experiments.cli._status import DONE, INCONCLUSIVE, REFUTED


def simulate(
    scenario: Scenario,
    intervals: Intervals,
    run: Run,
    output: Output,
    runs: Annotated[
        Path | None, Option(metavar="FILE", help="Save each replication's figures as .csv.")
    ] = None,
) -> None:
    """Estimate every metric, with confidence intervals.

    The run goes on until the precision is reached or its budget ends.

    \b
    Example:
      undershoot simulate shop.toml --seed 1 --precision 0.001 --plot shop.png
    """
    import sim
    from experiments._spreadsheet import csv_text
    from experiments.cli._files import save
    from experiments.report._metrics import result_summary
    from experiments.report._suppliers import supply_tables

    system = scenario.load(output)
    if runs:
        output.check_other(runs, "runs", (".csv",), scenario.scenario)
    with run.keywords() as options:
        result = sim.simulate(system, **options, **intervals.keywords())
    summary = result_summary(result)
    answer = Answer(
        "simulate",
        scenario.name,
        summary,
        result.to_dict,
        result.to_frame,
        lambda pictures: pictures.of_simulation(result, run.for_pictures(result.seed)),
        system,
        result.seed,
        lambda: replace(summary, tables=[*summary.tables, *supply_tables(result)]),
    )
    output.deliver(answer)
    if runs:
        save(runs, csv_text(result.runs))


def over_time(
    scenario: Scenario,
    machine: Machine,
    output: Output,
    horizon: Annotated[float, Option(metavar="TIME", help="How long to follow each replication.")],
    step: Annotated[
        float | None,
        Option(
            metavar="TIME", help="Of each stretch; by default a period, or 1/20 of the horizon."
        ),
    ] = None,
    replications: Annotated[int | None, Option(metavar="N", help="1,000 by default.")] = None,
    percentiles: Annotated[
        str, Option(metavar="A,B,...", help="Over the replications.")
    ] = "5,25,50,75,95",
    metric: Metrics = None,
    confidence: Confidence = 0.95,
) -> None:
    """Follow each metric through time, from the initial stock.

    Gives the mean of each stretch of time with its interval, and percentiles over the replications.
    There is no warm-up, and the system need not be stable.

    \b
    Example:
      undershoot over-time shop.toml --horizon 20 --step 2 --plot stock.png
    """
    import sim
    from experiments._metrics import checked_metric
    from experiments._records import plain
    from experiments.report._studies import over_time_summary

    system = scenario.load(output)
    metrics = [
        checked_metric(name, "metric", system) for name in metric or ("on_hand", "fill_rate")
    ]
    percents: Any = percentiles.split(",")
    with machine.keywords() as options:
        options |= {"replications": replications, "percentiles": percents, "confidence": confidence}
        table = sim.over_time(system, horizon=horizon, step=step, **options)
    answer = Answer(
        "over-time",
        scenario.name,
        over_time_summary(table, metrics),
        lambda: plain(table.attrs) | {"stretches": table.to_dict("records")},
        lambda: table,
        lambda pictures: pictures.of_over_time(table, metrics),
        system,
        table.attrs["seed"],
    )
    output.deliver(answer)


def exact(scenario: Scenario, output: Output) -> None:
    """Compute the exact long-run metrics.

    Where no formula holds, the message names the assumption that fails.

    \b
    Example:
      undershoot exact shop.toml --json
    """
    import analytic
    from experiments.report._metrics import evaluation_summary

    system = scenario.load(output)
    solved = analytic.evaluate(system)
    answer = Answer(
        "exact",
        scenario.name,
        evaluation_summary(solved),
        solved.to_dict,
        solved.to_frame,
        lambda pictures: pictures.of_evaluation(system, solved, Machine().for_pictures(0)),
        system,
    )
    output.deliver(answer)


def validate(
    scenario: Scenario,
    run: Run,
    output: Output,
    claims: Annotated[
        list[str] | None,
        Option("--claim", metavar="METRIC=VALUE", help="A figure of your own to test. Repeatable."),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="The band's half-width as a share of the claim.")
    ] = 0.005,
    distribution: Annotated[
        bool | None,
        Option(
            "--distribution/--no-distribution",
            help="Test the exact law of net stock too. By default, unless there is a --claim.",
        ),
    ] = None,
) -> int:
    """Test exact values, or your own, by simulation.

    Exit status: 0 all confirmed, 1 a claim refuted, 3 inconclusive.

    \b
    Example:
      undershoot validate shop.toml
      undershoot validate shop.toml --claim cost=185.9 --claim fill_rate=0.5
    """
    import experiments
    from experiments.report._metrics import validation_summary

    system = scenario.load(output)
    given: Any = pairs(claims, "claims", "cost=185.9") if claims else None
    with run.keywords() as options:
        validation = experiments.validate(
            system, claims=given, tolerance=tolerance, distribution=distribution, **options
        )
    answer = Answer(
        "validate",
        scenario.name,
        validation_summary(validation),
        validation.to_dict,
        validation.to_frame,
        lambda pictures: pictures.of_validation(validation, run.for_pictures(validation.seed)),
        system,
        validation.seed,
    )
    output.deliver(answer)
    return {"confirmed": DONE, "refuted": REFUTED}.get(validation.verdict, INCONCLUSIVE)
