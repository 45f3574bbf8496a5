"""The commands that choose among policies: optimize and compare."""

from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from experiments.cli._options import (
    Confidence,
    Effort,
    Intervals,
    Run,
    Save,
    Scenario,
    grid_of,
)
from experiments.cli._output import Answer, Output
from experiments.cli._spelling import as_typed

Optimum = Annotated[
    bool, Option(help="Give the gap to the best policy of any form, where that is quick.")
]


def optimize(
    scenario: Scenario,
    run: Effort,
    output: Output,
    fill_rate: Annotated[
        float | None, Option(metavar="SHARE", help="The least share of demand served at once.")
    ] = None,
    ready_rate: Annotated[
        float | None, Option(metavar="SHARE", help="The least share of time with stock on hand.")
    ] = None,
    cycle_service: Annotated[
        float | None, Option(metavar="SHARE", help="The least share of cycles with no shortage.")
    ] = None,
    over: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW,HIGH]",
            help="Move only this parameter, within any range given. Repeatable.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            metavar="POLICY", help="Search from this policy, or among those of a built-in kind."
        ),
    ] = None,
    save: Save = None,
    search: Annotated[
        bool, Option("--search", help="Search by simulation even where a formula holds.")
    ] = False,
    optimum: Optimum = True,
    precision: Annotated[
        float, Option(metavar="SHARE", help="How near to the least cost a search must come.")
    ] = 0.002,
    confidence: Confidence = 0.95,
) -> None:
    """Find the best policy, and price the heuristics.

    The best has the least cost, the most profit where there is a price, or the least stock where
    nothing costs, among policies of the scenario's kind. It is exact where a formula holds.
    Otherwise it is searched for by simulation, which --precision and the options after it then
    steer.

    \b
    Example:
      undershoot optimize shop.toml --fill-rate 0.95 --save best.toml
      undershoot optimize shop.toml --cycle-service 0.9 --over reorder_point=0,100
    """
    from experiments._search._choice import choose
    from experiments.cli._candidates import ranges, start_of
    from experiments.cli._files import save_scenario
    from experiments.report._policies import choice_summary

    system = scenario.load(output, save)
    given = {"fill_rate": fill_rate, "ready_rate": ready_rate, "cycle_service": cycle_service}
    targets = {name: share for name, share in given.items() if share is not None}
    moving = ranges(over)
    with run.keywords() as options:
        options |= {"precision": precision, "confidence": confidence, "optimum": optimum}
        options |= {"start": start_of(start, system)} if start else {}
        choice = choose(system, targets, exact=not search, over=moving, **options)
    seed = getattr(choice.found, "seed", None)
    drawing = run.for_pictures(seed or run.seed or 0)
    answer = Answer(
        "optimize",
        scenario.name,
        choice_summary(replace(choice, reason=as_typed(choice.reason))),
        choice.to_dict,
        choice.to_frame,
        lambda pictures: pictures.of_choice(choice, drawing, list(moving or ())),
        system,
        seed,
    )
    output.deliver(answer)
    if save:
        save_scenario(save, choice.system)


def compare(
    scenario: Scenario,
    intervals: Intervals,
    run: Run,
    output: Output,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            metavar="[NAME=]POLICY",
            help="KIND(A,B,...), just the levels for the scenario's kind, (NAME=VALUE) to change "
            "some parameters, or a scenario file. Repeatable.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="FIELD=A,B,...", help="A candidate for each value of a field. Repeatable."),
    ] = None,
    own: Annotated[bool, Option(help="Include the scenario's own policy.")] = True,
    optimum: Optimum = True,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="What to rank by: cost, or profit given a price.")
    ] = None,
) -> None:
    """Rank policies on the same random demands.

    With no --policy, the scenario's own meets the heuristics and any exact optimum. A policy keeps
    the scenario's review period unless it says otherwise, as in base_stock(90,review_period=7).

    \b
    Example:
      undershoot compare shop.toml --policy EOQ=-41,204 --policy 0,150
      undershoot compare shop.toml --policy "fixed_quantity(-20,150)"
    """
    import experiments
    import sim
    from experiments._grid import points, system_at
    from experiments._search._choice import OWN
    from experiments._variants import sites
    from experiments.cli._candidates import candidate, changes_text
    from experiments.report._policies import comparison_summary
    from sim.model import within

    system = scenario.load(output)
    given = [candidate(text, system, "policies") for text in policies or ()]
    if vary:
        with within("vary"):
            given += [(changes_text(at), system_at(system, at)) for at in points(grid_of(vary))]
    named: dict[str, Any] = {}
    for name, each in given or _usual(system):
        if name in named:
            raise sim.ModelError(f"{name} is given twice", "policies")
        named[name] = each
    if own and all(each.policy for each in sites(system).values()) and system not in named.values():
        named = {OWN: system} | named
    if len(named) < 2:
        example = "best.toml" if isinstance(system, sim.Network) else '"min_max(20,100)"'
        problem = f"at least two different policies are needed; give them like --policy {example}"
        raise sim.ModelError(problem, "policies")
    with run.keywords() as options:
        options |= intervals.keywords() | {"metric": metric, "optimum": optimum}
        compared = experiments.compare(system, named, **options)
    answer = Answer(
        "compare",
        scenario.name,
        comparison_summary(compared),
        compared.to_dict,
        compared.to_frame,
        lambda pictures: pictures.of_comparison(compared),
        system,
        compared.seed,
    )
    output.deliver(answer)


def _usual(system: Any) -> list[tuple[str, Any]]:
    """The exact optimum if there is one, and the heuristics."""
    import analytic
    from experiments._search._choice import OWN, exact_name, rivals
    from experiments._variants import variant
    from sim.model import ModelError

    found = []
    with suppress(analytic.NoFormula, ModelError):
        found.append((exact_name(system), analytic.optimize(system).system))
    others = rivals(system, {}).items()
    return found + [(name, variant(system, policy)) for name, policy in others if name != OWN]
