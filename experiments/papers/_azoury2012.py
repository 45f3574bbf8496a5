"""Azoury, Miyaoka and Udayabhanu (2012): Tables 1 to 6 and the figures given in the text."""

from collections.abc import Iterator
from itertools import permutations

from scipy.optimize import brentq

import sim
from analytic.formulas import eoq, level_crossing
from experiments.papers import _level_crossing_figures as printed
from experiments.papers._bench import Bench
from experiments.papers._paired import Paired, mixed_system
from experiments.papers._tables import Row, Table

Trial = dict[str, str]

_ORDER_COST = 50.0


def tables(bench: Bench) -> Iterator[Table]:
    def table(title: str, trials: list[Trial], note: str) -> Table:
        rows = [row for trial in bench.track(trials, title) for row in _rows(bench, trial)]
        return Table(title, rows, note)

    # The sub-trials share the holding cost of the trial that they start from.
    lumpiness = [trial | {"C/h": "5"} for trial in printed.JUMPS_TRIAL_25]
    mixed_lumpiness = [trial | {"C/h": "5"} for trial in printed.MIXED_TRIAL_17]
    yield table(
        "Table 1: compound Poisson demand",
        printed.JUMPS,
        "The order cost is 50. Where μ is printed as 0.17, the figures are those of 1/6.",
    )
    yield _directions("Table 2: what raises the EOQ's penalty", printed.JUMPS, ["C/h", "λ", "μ"])
    yield table("Table 3: sub-trials of trial 25", lumpiness, "Mean demand is 500 throughout.")
    yield table(
        "Table 4: constant demand plus jumps",
        printed.MIXED,
        "S* is optimal, Ŝ is the heuristic of (26), and Q* is the EOQ.",
    )
    yield _directions(
        "Table 5: what raises the EOQ's penalty", printed.MIXED, ["C/h", "λ", "μ", "κ"]
    )
    yield table(
        "Table 6: sub-trials of trial 17", mixed_lumpiness, "Mean demand is 510 throughout."
    )
    yield _text(bench)
    yield _equations(bench)


def _problem(trial: Trial) -> dict[str, float]:
    return {
        "constant_rate": float(trial.get("κ", 0)),
        "jump_rate": float(trial["λ"]),
        "mean_size": 6.0 if trial["μ"] == "0.17" else 1 / float(trial["μ"]),
        "order_cost": _ORDER_COST,
        "holding_cost": _ORDER_COST / float(trial["C/h"]),
    }


def _as_constant(problem: dict[str, float]) -> dict[str, float]:
    """The same costs and mean demand, as the EOQ sees them."""
    rate = problem["constant_rate"] + problem["jump_rate"] * problem["mean_size"]
    return {"demand_rate": rate, "order_cost": _ORDER_COST, "holding_cost": problem["holding_cost"]}


def _levels(trial: Trial) -> dict[str, float]:
    problem = _problem(trial)
    levels = {"S*": level_crossing.optimal_policy(**problem).order_up_to}
    if "Ŝ" in trial:
        levels["Ŝ"] = level_crossing.heuristic_policy(**problem).order_up_to
    return levels | {"Q*": eoq.order_quantity(**_as_constant(problem))}


def _rows(bench: Bench, trial: Trial) -> Iterator[Row]:
    problem, levels = _problem(trial), _levels(trial)
    case = f"trial {trial['trial']}" if "trial" in trial else f"λ = {trial['λ']}"
    costs = [level_crossing.cost(0, level, **problem) for level in levels.values()]
    run = Paired(bench, mixed_system(**problem), [sim.MinMax(0, x) for x in levels.values()])
    for name, level in levels.items():
        yield Row(case, name, trial[name], level)
    for index, name in enumerate(levels):
        column = f"ETC({name})" if index else "ETC*"
        yield Row(case, column, trial[column], costs[index], run.of(index))
    for index, name in list(enumerate(levels))[1:]:
        penalty = 100 * (costs[index] / costs[0] - 1)
        yield Row(case, f"penalty of {name}", trial[f"{name}%"], penalty, run.penalty(index))


def _directions(title: str, trials: list[Trial], factors: list[str]) -> Table:
    def penalty(trial: Trial) -> float:
        levels, problem = _levels(trial), _problem(trial)
        best, textbook = (level_crossing.cost(0, levels[name], **problem) for name in ("S*", "Q*"))
        return textbook / best

    penalties = {trial["trial"]: penalty(trial) for trial in trials}
    rows = []
    for factor in factors:
        others = [other for other in factors if other != factor]
        pairs = [
            (low, high)
            for low, high in permutations(trials, 2)
            if float(low[factor]) < float(high[factor]) and all(low[o] == high[o] for o in others)
        ]
        exceptions = [
            f" Trial {low['trial']} has a smaller penalty than trial {high['trial']}."
            for low, high in pairs
            if penalties[low["trial"]] <= penalties[high["trial"]]
        ]
        note = f"{len(pairs)} pairs of trials differ in {factor} alone." + "".join(exceptions)
        rows.append(Row(f"{factor} falls", "exceptions", "0", len(exceptions), note=note))
    return Table(title, rows, "Each printed arrow is read as a rule with no exceptions.")


def _text(bench: Bench) -> Table:
    def crossing(trial: Trial, case: str, figure: str) -> Iterator[Row]:
        problem = _problem(trial)
        constant = _as_constant(problem)
        level = brentq(
            lambda x: level_crossing.cost(0, x, **problem) - eoq.cost(0, x, **constant), 25, 300
        )
        yield Row(case, "where ETC and TC cross", figure, level)
        run = Paired(bench, mixed_system(**problem), [sim.MinMax(0, level)])
        yield Row(case, "cost there", None, eoq.cost(0, level, **constant), run.of(0))

    trial_16, trial_10 = printed.JUMPS[15], printed.MIXED[9]
    return Table(
        "Figures 2 and 5: the exact cost against the EOQ's cost",
        [*crossing(trial_16, "Figure 2", trial_16["Q*"]), *crossing(trial_10, "Figure 5", "95.3")],
        "Figure 2 is trial 16 of Table 1, where they cross at Q*. Figure 5 is trial 10 of Table 4.",
    )


def _equations(bench: Bench) -> Table:
    return Table(
        "Formulas and parameters as printed in the copy used",
        [_rounded_rate(bench), _slope(bench), _stray_term(bench)],
        "The printed figure is what the printed formula or parameter gives, unless noted.",
    )


def _rounded_rate(bench: Bench) -> Row:
    trial = printed.JUMPS[23]
    problem = _problem(trial) | {"mean_size": 1 / 0.17}
    best = level_crossing.optimal_policy(**problem)
    return Row(
        "Table 1, trial 24",
        "ETC* with μ = 0.17 taken literally",
        trial["ETC*"],
        best.cost,
        Paired(bench, mixed_system(**problem), [best.policy], demands=2e7).of(0),
        "The figure in the table is that of μ = 1/6.",
    )


def _slope(bench: Bench) -> Row:
    problem, level = _problem(printed.JUMPS[15]), 100.0
    h, lam, mu = problem["holding_cost"], problem["jump_rate"], 1 / problem["mean_size"]
    as_printed = h * (mu * level) ** 2 / 2 + h * mu * level + h - _ORDER_COST * lam * mu
    ends = (level - 1, level + 1)
    below, above = (level_crossing.cost(0, end, **problem) for end in ends)
    run = Paired(bench, mixed_system(**problem), [sim.MinMax(0, end) for end in ends])
    return Row(
        "(10), trial 16 of Table 1",
        "slope of ETC from S = 99 to 101",
        f"{as_printed:.2f}",
        (above - below) / 2,
        run.combination({0: -0.5, 1: 0.5}),
        "(10) lacks the denominator (1 + μS)². Its root, and so (13), is unaffected.",
    )


def _stray_term(bench: Bench) -> Row:
    problem = _problem(printed.MIXED[20])
    near = level_crossing.heuristic_policy(**problem)
    approximate = level_crossing.approximate_cost(0, near.order_up_to, **problem)
    return Row(
        "(24), trial 21 of Table 4",
        "ETC(Ŝ)",
        f"{approximate + problem['holding_cost']:.1f}",  # the term hW/W
        near.cost,
        Paired(bench, mixed_system(**problem), [near.policy]).of(0),
        "The numerator of (24) has an extra hW. (A12) is right, and (26) is unaffected.",
    )
