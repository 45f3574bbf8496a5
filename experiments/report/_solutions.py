"""The summary of an optimal policy."""

from typing import TYPE_CHECKING

from experiments._digits import exact, figure, fixed, policy_text
from experiments.report._metrics import evaluation_tables
from experiments.report._summary import Summary, Table

if TYPE_CHECKING:
    from analytic import Evaluation, Solution
    from sim import Policy

_SHOWN = 15  # states


def solution_summary(solution: "Solution") -> Summary:
    (low, high), objective = solution.bounds, solution.objective
    what = f"discounted {objective}" if solution.discount else f"{objective} per unit time"
    what += f" over a horizon of {figure(solution.horizon)}" * bool(solution.horizon)
    what += " from the initial stock" * bool(solution.horizon or solution.discount)
    best = "Greatest" if objective == "profit" else "Least"
    ends = dict.fromkeys(figure(end, 9) for end in (low, high))
    finding = f"{best} {what}, of any policy: {'between ' * (len(ends) > 1)}{' and '.join(ends)}."
    states = solution.to_frame()
    common = states.nlargest(_SHOWN, "share").sort_index()
    rows = [
        (*(figure(cell, 6) for cell in cells), fixed(share, 4))
        for *cells, share in common.itertuples(index=False)
    ]
    note = f"The share is of reviews. A CSV or JSON file holds all {len(states):,} rows."
    orders = Table(list(states.columns), rows, "Orders in the most common states", [note])
    lead = [f"Solved {solution.states:,} states by dynamic programming."]
    title = "The optimal policy" + ", undiscounted" * bool(solution.discount)
    return Summary(lead, [*evaluation_tables(solution.metrics, title), orders], finding)


def gap_text(policy: "Policy", priced: "Evaluation", objective: str, gap: float | None) -> str:
    value = exact(priced[objective], priced.error[objective], 6)
    worse = "" if gap is None else f": a gap of {gap:z.2%} to the optimum"
    return f"The scenario's {policy_text(policy, 7)} gives {value}{worse}."
