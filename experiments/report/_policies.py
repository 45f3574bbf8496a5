"""Summaries with a row a policy: comparisons, searches and optima."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from experiments._search._search import Search
from experiments.report._digits import (
    exact,
    figure,
    interval,
    level,
    plus_minus,
    policy_text,
    share,
)
from experiments.report._metrics import evaluation_tables, result_tables, run_text
from experiments.report._summary import Summary, Table
from sim import Estimate
from sim.model import StandardPolicy

if TYPE_CHECKING:
    from experiments import Comparison
    from experiments._search._choice import Choice


def comparison_summary(compared: "Comparison") -> Summary:
    metric, best = compared.metric, compared.best
    rows = [
        (
            name,
            plus_minus(result[metric]),
            "" if name == best else interval(compared.difference(name, best)),
            "best" if name == best else "tied" if name in compared.contenders else "worse",
        )
        for name, result in compared.results.items()
    ]
    ranks = Table(("policy", metric, "minus the best", "rank"), rows, words=["rank"])
    shown = [name for name in ("fill_rate", "on_hand", "order_rate") if name != metric]
    others = [
        (name, *(plus_minus(result[m]) if m in result else "" for m in shown))
        for name, result in compared.results.items()
    ]
    named = [
        f"{name}: {policy_text(policy, 7)}"
        for name, policy in compared.policies.items()
        if not name.startswith(f"{getattr(policy, 'kind', name)}(")
    ]
    tied = [name for name in compared.contenders if name != best]
    finding = f"Best by {metric}: {best}. " + (
        f"Cannot be told from it: {'; '.join(tied)}." if tied else "Every other policy is worse."
    )
    lead = [
        run_text(compared),
        "All policies met the same demands. The intervals of the differences hold together at "
        f"{share(compared.confidence)}.",
    ]
    tables = [ranks, Table(("policy", *shown), others, notes=named)]
    return Summary(lead, tables, finding, compared.warnings)


def _finding(label: str, policy: StandardPolicy, objective: str, value: str, digits: int) -> str:
    if policy.span:  # so that a span far smaller than the levels keeps its digits too
        digits += int(math.log10(max(abs(policy.top) / policy.span, 1)))
    fields = [f"{k} = {figure(v, digits)}" for k, v in policy.to_dict().items() if k != "kind"]
    return f"{label}: {policy.kind} with {', '.join(fields)}; {objective} {value}."


def search_summary(found: Search) -> Summary:
    lead = [
        f"Searched {found.candidates:,} policies by simulation, from {found.start_method}.",
        run_text(found),
    ]
    tables = result_tables(
        found.result, "The policy found, on random numbers that did not choose it"
    )
    value = plus_minus(found.result[found.objective])
    finding = _finding("Best found", found.policy, found.objective, value, 10)
    return Summary(lead, tables, finding, found.warnings)


def choice_summary(choice: "Choice") -> Summary:
    found, objective = choice.found, choice.objective
    aim = "Aim: " + ("most profit" if objective == "profit" else "least cost")
    aim += "".join(f", {name} at least {value:g}" for name, value in choice.targets.items()) + "."
    if isinstance(found, Search):
        summary = search_summary(found)
        summary = replace(summary, lead=[choice.reason, *summary.lead])
    else:
        solved = found.metrics
        value = exact(solved[objective], solved.error[objective])
        label = next(iter(choice.priced)).capitalize()
        # Under a target the levels must bear copying into a scenario without falling short.
        digits = 10 if choice.targets else 5
        summary = Summary(
            [f"Exact, by: {solved.method}."],
            evaluation_tables(solved, label),
            _finding(label, found.policy, objective, value, digits),
        )
    tables = [*summary.tables, *([_alternatives(choice)] if len(choice.priced) > 1 else [])]
    return replace(summary, lead=[aim, *summary.lead], tables=tables, warnings=choice.warnings)


def _alternatives(choice: "Choice") -> Table:
    simulated = isinstance(choice.found, Search)

    def text(value: Estimate, digits: int) -> str:
        return plus_minus(value) if simulated else exact(value.mean, value.half_width, digits)

    best = next(iter(choice.priced.values()))
    levels = [name for name in best.policy.to_dict() if name not in ("kind", "review_period")]
    services = list(choice.targets) or ["fill_rate"]
    # A share of a profit near zero would say nothing, so that loss stays in money.
    size = best.metrics["cost"].mean if choice.objective == "cost" else 0.0
    rows, missed = [], False
    for name, each in choice.priced.items():
        loss = text(each.loss, 4)
        if size:
            loss = f"{100 * each.loss.mean / size:z.2f}"
            noisy = simulated and each.loss.half_width > 1e-9 * size
            loss += f" ±{max(100 * each.loss.half_width / size, 0.01):.2f}%" if noisy else "%"
        misses = any(each.metrics[m].high < goal - 1e-9 for m, goal in choice.targets.items())
        missed |= misses
        rows.append(
            (
                name + " *" * misses,
                *(level(getattr(each.policy, field)) for field in levels),
                text(each.metrics[choice.objective], 6),
                "" if each is best else loss,
                *(text(each.metrics[m], 4) if m in each.metrics else "" for m in services),
            )
        )
    headings = ("policy", *(n.replace("_", " ") for n in levels), choice.objective, "worse by")
    notes = ["* Misses the target."] * missed
    notes += ["From one more run, in which all policies met the same demands."] * simulated
    return Table((*headings, *services), rows, "Beside other choices", notes)
