"""The commands that give a system's metrics: simulate, exact and validate."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from experiments.cli._options import Confidence, Precision, Run, Scenario, pairs, precision_keyword
from experiments.cli._output import Answer, Output
from experiments.cli._status import DONE, INCONCLUSIVE, REFUTED


def simulate(
    scenario: Scenario,
    run: Run,
    output: Output,
    precision: Precision = None,
    confidence: Confidence = 0.95,
) -> None:
    """Estimate every metric, with confidence intervals.

    The run goes on until the precision is reached or its budget ends.

    \b
    Example:
      undershoot simulate shop.toml --seed 1 --precision 0.001 --plot shop.png
    """
    import sim
    from experiments.report._metrics import result_summary
    from experiments.report._suppliers import supply_tables

    system = scenario.load(output)
    with run.keywords() as options:
        options |= precision_keyword(precision)
        result = sim.simulate(system, confidence=confidence, **options)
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
        lambda pictures: pictures.of_evaluation(system),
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
