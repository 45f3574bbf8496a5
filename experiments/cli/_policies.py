"""The commands that choose among policies: optimize and compare."""

import dataclasses
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from experiments.cli._options import Confidence, Effort, Precision, Run, Scenario, precision_keyword
from experiments.cli._output import Answer, Output

if TYPE_CHECKING:
    import pandas as pd

    from experiments._search._choice import Choice
    from sim.model import StandardPolicy, System

_POLICY = re.compile(
    r"(?:(?P<name>[^=]+?)\s*=\s*)??(?:(?P<kind>[a-z][a-z_ -]*?)\s*[(:]|\(|(?=[-+.\d][^=]*$))"
    r"(?P<fields>[^()]*)\)?",
    re.IGNORECASE,
)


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
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Save the scenario with the best policy.")
    ] = None,
    search: Annotated[
        bool, Option("--search", help="Search by simulation even where a formula holds.")
    ] = False,
    precision: Annotated[
        float, Option(metavar="SHARE", help="How near to the least cost a search must come.")
    ] = 0.002,
    confidence: Confidence = 0.95,
) -> None:
    """Find the best policy, and price the heuristics.

    The best has the least cost, or the most profit where there is a price, among policies of the
    scenario's kind. It is exact where a formula holds. Otherwise it is searched for by simulation,
    which the options from --precision to --progress then steer.

    \b
    Example:
      undershoot optimize shop.toml --fill-rate 0.95 --save best.toml
    """
    import sim
    from experiments._search._choice import choose
    from experiments.cli._files import check_target
    from experiments.report._policies import choice_summary

    system = scenario.load(output)
    if save:
        check_target(save, "save", (".toml", ".json"), scenario.scenario)
        if output.out and save.resolve() == output.out.resolve():
            raise sim.ModelError(f"{save} is also given to --out", "save")
    given = {"fill_rate": fill_rate, "ready_rate": ready_rate}
    targets = {name: share for name, share in given.items() if share is not None}
    with run.keywords() as options:
        options |= {"precision": precision, "confidence": confidence}
        choice = choose(system, targets, exact=not search, **options)
    seed = getattr(choice.found, "seed", None)
    answer = Answer(
        "optimize",
        scenario.name,
        choice_summary(choice),
        choice.to_dict,
        lambda: _choice_frame(choice),
        lambda pictures: pictures.of_choice(choice, run.for_pictures(seed or run.seed or 0)),
        system,
        seed,
    )
    output.deliver(answer)
    if save:
        sim.save(choice.system, save)


def _choice_frame(choice: "Choice") -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for name, each in choice.priced.items():
        row = {"policy": name} | each.policy.to_dict()
        for metric, value in {"loss": each.loss, **each.metrics}.items():
            row |= {metric: value.mean, f"{metric}_low": value.low, f"{metric}_high": value.high}
        rows.append(row)
    return pd.DataFrame(rows)


def compare(
    scenario: Scenario,
    run: Run,
    output: Output,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            metavar="[NAME=]POLICY",
            help="min_max(s,S), fixed_quantity(r,Q) or base_stock(S), or just the levels for the "
            "scenario's kind. Repeatable.",
        ),
    ] = None,
    own: Annotated[bool, Option(help="Include the scenario's own policy.")] = True,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="What to rank by: cost, or profit given a price.")
    ] = None,
    precision: Precision = None,
    confidence: Confidence = 0.95,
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
    from experiments._search._choice import OWN
    from experiments.report._policies import comparison_summary

    system = scenario.load(output)
    named: dict[str, sim.Policy] = {}
    for name, policy in [_parsed(text, system) for text in policies or ()] or _usual(system):
        if name in named:
            raise sim.ModelError(f"{name} is given twice", "policies")
        named[name] = policy
    if own and system.policy is not None and system.policy not in named.values():
        named = {OWN: system.policy} | named
    if len(named) < 2:
        problem = "at least two different policies are needed; give them like --policy 20,100"
        raise sim.ModelError(problem, "policies")
    with run.keywords() as options:
        options |= precision_keyword(precision) | {"metric": metric, "confidence": confidence}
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


def _usual(system: "System") -> list[tuple[str, "StandardPolicy"]]:
    """The exact optimum if there is one, and the heuristics."""
    import analytic
    from experiments._search._choice import OWN, exact_name, rivals
    from sim.model import ModelError

    found = {}
    with suppress(analytic.NoFormula, ModelError):
        found[exact_name(system)] = analytic.optimize(system).policy
    return [(name, each) for name, each in (found | rivals(system, {})).items() if name != OWN]


def _parsed(text: str, system: "System") -> tuple[str, "StandardPolicy"]:
    """A policy and its name from text such as ``EOQ=-41,204`` or ``base_stock(90)``."""
    from experiments.report._digits import policy_text
    from sim.model import BaseStock, FixedQuantity, MinMax, ModelError, suggestion, word

    def refuse(problem: object) -> ModelError:
        return ModelError(f"{text!r}: {problem}", "policies")

    match = _POLICY.fullmatch(text.strip())
    if match is None:
        raise refuse("should look like 20,100 or min_max(20,100) or NAME=base_stock(90)")
    kinds: dict[str, type[StandardPolicy]] = {k.kind: k for k in (MinMax, FixedQuantity, BaseStock)}
    kind = word(match["kind"] or getattr(system.policy, "kind", MinMax.kind))
    if kind not in kinds:
        raise refuse(f"'{kind}' is no kind of policy; {suggestion(kind, kinds)}")
    names = [field.name for field in dataclasses.fields(kinds[kind])][:-1]
    fields: dict[str, object] = {}
    for place, part in enumerate(match["fields"].split(",")):
        key, _, value = (piece.strip() for piece in part.rpartition("="))
        if not key and place >= len(names):
            raise refuse(f"{kind} takes {' and '.join(names)}")
        key = word(key) if key else names[place]
        if key in fields:
            raise refuse(f"{key} is given twice")
        fields[key] = None if value.lower() == "none" else value
    fields.setdefault("review_period", getattr(system.policy, "review_period", None))
    try:
        policy = kinds[kind](**fields)  # type: ignore[arg-type]
    except ModelError as error:
        raise refuse(error) from None
    return match["name"] or policy_text(policy), policy
