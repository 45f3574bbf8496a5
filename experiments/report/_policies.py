"""Summaries with a row a policy: comparisons, searches and optima."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from experiments._digits import (
    exact,
    figure,
    interval,
    level,
    percent,
    plus_minus,
    policy_text,
    share,
)
from experiments._search._search import Search
from experiments.report._metrics import evaluation_tables, result_tables, run_text, warmup_text
from experiments.report._summary import Summary, Table
from sim import Estimate

if TYPE_CHECKING:
    from experiments import Comparison
    from experiments._search._choice import Choice, Priced

_AIMS = {"profit": "most profit", "cost": "least cost", "on_hand": "least stock on hand"}
_MOST_COLUMNS = 4  # of parameters, in a table of policies
_NEARLY_PERFECT = 0.9999  # a service level that four digits would round to 1
_MOST_NAMED = 5  # candidates in a sentence


def _rank(compared: "Comparison", name: str) -> str:
    if name in compared.unstable:
        return "unstable"
    if not compared.results[name].trusted:
        return "untrusted"
    return "best" if name == compared.best else "tied" if name in compared.contenders else "worse"


def comparison_summary(compared: "Comparison") -> Summary:
    metric, best = compared.metric, compared.best
    stable = {name: r for name, r in compared.results.items() if name not in compared.unstable}
    rows = [
        (
            name,
            plus_minus(result[metric]) if name in stable else "",
            interval(compared.difference(name, best)) if name != best and name in stable else "",
            percent(compared.gaps[name]) if name in compared.gaps else "",
            _rank(compared, name),
        )
        for name, result in compared.results.items()
    ]
    headings = ("policy", metric, "minus the best", "gap to the optimum", "rank")
    ranks = Table(headings, rows, notes=_optimum_text(compared.optimum, metric), words=["rank"])
    shown = [name for name in ("fill_rate", "on_hand", "order_rate") if name != metric]
    others = [
        (name, *(plus_minus(result[m]) if m in result else "" for m in shown))
        for name, result in stable.items()
    ]
    texts = {policy_text(policy) for policy in compared.policies.values()}
    named = [
        f"{name}: {policy_text(policy, 7)}"
        for name, policy in compared.policies.items()
        if len(texts) > 1 and name != policy_text(policy) and not _is_by_node(policy)
    ]
    tied = [name for name in compared.contenders if name != best]
    if compared.results[best].trusted:
        finding = f"Best by {metric}: {best}. " + (
            f"Cannot be told from it: {'; '.join(tied)}."
            if tied
            else "Every other policy is worse."
        )
    else:
        finding = f"No policy is shown to be best: {best} leads by {metric}, but is not trusted."
    lead = [
        run_text(compared),
        *warmup_text(compared.results[best]),
        "All policies met the same demands. The intervals of the differences hold together at "
        f"{share(compared.confidence)}.",
    ]
    tables = [ranks.without_blank_columns(), Table(("policy", *shown), others, notes=named)]
    return Summary(lead, [*tables, *_by_node(compared.policies)], finding, compared.warnings)


def _optimum_text(optimum: Estimate | None, metric: str) -> list[str]:
    if optimum is None:
        return []
    value = exact(optimum.mean, optimum.half_width, 6)
    return [f"The best policy of any form has a {metric} of {value}, by dynamic programming."]


def _gap_text(gap: Estimate | None) -> str:
    return f" Gap to the best policy of any form: {percent(gap)}." if gap else ""


def _is_by_node(policy: Any) -> bool:
    return isinstance(policy, Mapping) and not isinstance(policy.get("kind"), str)


def _by_node(policies: Mapping[str, Any]) -> list[Table]:
    """For networks: a row a node, and a column for each set of policies."""
    nodes = [node for each in list(policies.values())[:1] if _is_by_node(each) for node in each]
    rows = [(node, *(policy_text(each[node], 7) for each in policies.values())) for node in nodes]
    return [Table(("node", *policies), rows, "Policies", words=list(policies))] if rows else []


def _finding(label: str, policy: Any, objective: str, value: str, digits: int) -> str:
    if isinstance(policy, Mapping):
        text = "the policies in the table" if _is_by_node(policy) else policy_text(policy)
        return f"{label}: {text}; {objective} {value}."
    table = policy.to_dict()
    if span := getattr(policy, "span", 0):  # which keeps its digits beside far larger levels
        digits += int(math.log10(max(abs(policy.top) / span, 1)))
    if any(isinstance(each, list | dict) for each in table.values()):
        return f"{label}: {policy_text(policy, digits)}; {objective} {value}."
    fields = [f"{name} = {figure(each, digits)}" for name, each in table.items() if name != "kind"]
    return f"{label}: {policy.kind} with {', '.join(fields)}; {objective} {value}."


def _passed_over(names: tuple[str, ...], reason: str) -> list[str]:
    listed = "; ".join(names[:_MOST_NAMED]) + "; ..." * (len(names) > _MOST_NAMED)
    return [f"Candidates {reason}: {len(names):,} ({listed})."] if names else []


def _search_summary(found: Search) -> Summary:
    objective = found.objective
    lead = [
        f"Searched {found.candidates:,} policies by simulation, from {found.start_method}.",
        run_text(found),
        *warmup_text(found.result),
        *_passed_over(found.unstable, "that were unstable"),
        *_passed_over(found.untrusted, "whose runs were not trusted"),
        *_optimum_text(found.optimum, objective),
    ]
    title = "The policy found, on random numbers that did not choose it"
    value = plus_minus(found.result[objective]) + ", not trusted" * (not found.result.trusted)
    finding = _finding("Best found", found.policy, objective, value, 10)
    if found.regret:
        finding += f" Other parameters may do better by up to {figure(found.regret, 2)}."
    finding += _gap_text(found.gap)
    return Summary(lead, result_tables(found.result, title, found.targets), finding, found.warnings)


def search_summary(found: Search) -> Summary:
    summary = _search_summary(found)
    return replace(summary, tables=[*summary.tables, *_by_node({"best found": found.policy})])


def choice_summary(choice: "Choice") -> Summary:
    found, objective = choice.found, choice.objective
    targets = "".join(f", {name} at least {value:g}" for name, value in choice.targets.items())
    if isinstance(found, Search):
        summary = _search_summary(found)
        summary = replace(summary, lead=[choice.reason, *summary.lead])
    else:
        solved, (label, best) = found.metrics, next(iter(choice.priced.items()))
        value = exact(solved[objective], solved.error[objective])
        # Under a target the levels must bear copying into a scenario without falling short.
        digits = 10 if choice.targets else 5
        notes = [note for note in found.notes if note not in choice.warnings]
        summary = Summary(
            [f"Exact, by: {solved.method}.", *notes, *_optimum_text(choice.optimum, objective)],
            evaluation_tables(solved, label.capitalize(), choice.targets),
            _finding(label.capitalize(), best.policy, objective, value, digits)
            + _gap_text(choice.gap),
        )
    tables = [
        *summary.tables,
        *([_alternatives(choice)] if len(choice.priced) > 1 else []),
        *_by_node({name: each.policy for name, each in choice.priced.items()}),
    ]
    lead = [f"Aim: {_AIMS[objective]}{targets}.", *summary.lead]
    return replace(summary, lead=lead, tables=tables, warnings=choice.warnings)


def _alternatives(choice: "Choice") -> Table:
    simulated, best = isinstance(choice.found, Search), next(iter(choice.priced.values()))

    def text(value: Estimate, digits: int) -> str:
        return plus_minus(value) if simulated else exact(value.mean, value.half_width, digits)

    def service(value: Estimate) -> str:
        return text(value, 7 if _NEARLY_PERFECT < value.mean < 1 else 4)

    def loss(each: "Priced") -> str:
        if each is best or not each.meets:  # to miss the target is no way to be cheaper
            return ""
        # A share of a profit near zero would say nothing, so that loss stays in money.
        size = 0.0 if choice.objective == "profit" else best.metrics[choice.objective].mean
        return percent(each.loss, size) if size else text(each.loss, 4)

    few = len(best.parameters) <= _MOST_COLUMNS and not _is_by_node(best.policy)
    levels, services = list(best.parameters) * few, list(choice.targets) or ["fill_rate"]
    rows, notes = [], []
    for name, each in choice.priced.items():
        alike = few and each.parameters.keys() == best.parameters.keys()
        if not (alike or _is_by_node(each.policy)):
            notes.append(f"{name}: {policy_text(each.policy, 7)}")
        rows.append(
            (
                name + " *" * (not each.meets),
                *(level(each.parameters[field]) if alike else "" for field in levels),
                text(each.metrics[choice.objective], 6),
                loss(each),
                *(service(each.metrics[m]) if m in each.metrics else "" for m in services),
            )
        )
    headings = ("policy", *(n.replace("_", " ") for n in levels), choice.objective, "worse by")
    notes += ["* Misses the target."] * (not all(each.meets for each in choice.priced.values()))
    notes += ["From one more run, in which all policies met the same demands."] * simulated
    table = Table((*headings, *services), rows, "Beside other choices", notes)
    return table.without_blank_columns()
