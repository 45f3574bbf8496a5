"""The command that finds the best policy of any form."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from experiments.cli._options import Progress, Save, Scenario, Workers
from experiments.cli._output import Answer, Output


def solve(
    scenario: Scenario,
    output: Output,
    horizon: Annotated[
        float | None,
        Option(metavar="TIME", help="Plan for so long from the initial stock, not the long run."),
    ] = None,
    discount: Annotated[
        float | None, Option(metavar="FACTOR", help="What a cost counts for a period earlier.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="SHARE", help="How far apart the bounds may end.")
    ] = None,
    max_states: Annotated[
        int | None, Option(metavar="N", help="Refuse a system with more states.")
    ] = None,
    save: Save = None,
    workers: Workers = None,
    progress: Progress = None,
) -> None:
    """Find the best policy of any form, by dynamic programming.

    The answer is a table with the order for each state, and bounds on the least cost. Demand must
    come in periods and whole units. The scenario needs no policy; one that it has is priced too.

    \b
    Example:
      undershoot example lost_sales_periods > periods.toml
      undershoot solve periods.toml --save optimal.toml --plot orders.png
    """
    import analytic
    import sim
    from experiments._metrics import loss_sign
    from experiments.cli._files import save_scenario
    from experiments.report._solutions import gap_text, solution_summary

    system = scenario.load(output, save)
    limits: dict[str, Any] = {"tolerance": tolerance, "max_states": max_states}
    solution = analytic.solve(
        system,
        horizon=horizon,
        discount=discount,
        workers=workers,
        progress=progress,
        **{name: value for name, value in limits.items() if value is not None},
    )
    summary, own = solution_summary(solution), {}
    if system.policy and not discount:
        try:
            priced = analytic.markov.price(system, horizon=horizon, progress=progress)
        except (analytic.NoFormula, sim.ModelError) as refusal:
            summary = replace(summary, notes=[f"The scenario's policy is not priced. {refusal}"])
        else:
            objective, best = solution.objective, solution.metrics[solution.objective]
            gap = loss_sign(objective) * (priced[objective] - best) / abs(best) if best else None
            own = {"scenario": priced.to_dict() | {"gap": gap}}
            finding = f"{summary.finding} {gap_text(system.policy, priced, objective, gap)}"
            summary = replace(summary, finding=finding)
    answer = Answer(
        "solve",
        scenario.name,
        summary,
        lambda: solution.to_dict() | own,
        solution.to_frame,
        lambda pictures: pictures.of_solution(solution),
        system,
    )
    output.deliver(answer)
    if save:
        save_scenario(save, system.replace(policy=solution.policy))
