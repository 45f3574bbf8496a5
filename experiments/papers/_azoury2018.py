"""Azoury and Miyaoka (2018): Tables 1 and 2, the figures in the text, and two formulas."""

import math
from collections.abc import Iterator

from scipy.optimize import minimize_scalar

import sim
from analytic.formulas import eoq, level_crossing
from experiments.papers._bench import Bench
from experiments.papers._level_crossing_figures import BACKORDERS
from experiments.papers._paired import Paired, mixed_system
from experiments.papers._tables import Row, Table

Trial = dict[str, str]

_HEURISTIC, _EOQ = "error of the heuristic", "error of the EOQ"


def tables(bench: Bench) -> Iterator[Table]:
    yield _settings(bench)
    rows = [row for trial in bench.track(BACKORDERS, "Table 2") for row in _rows(bench, trial)]
    yield Table(
        "Table 2: the optimum and the heuristic",
        rows,
        "The holding cost is 1. The paper prints neither the optimal cost nor each trial's error "
        "of the EOQ.",
    )
    yield _summary(rows)
    yield Table(
        "Formulas as printed in the copy used",
        [_squared_level(bench), *_lumpy_corner(bench)],
        "The printed figure is what the printed formula gives.",
    )


def _problem(trial: Trial) -> dict[str, float]:
    return {
        "constant_rate": float(trial["D"]),
        "jump_rate": float(trial["λ"]),
        "mean_size": 1 / float(trial["μ"]),
        "order_cost": float(trial["K"]),
        "holding_cost": 1.0,
        "backorder_cost": float(trial["b"]),
    }


def _rows(bench: Bench, trial: Trial) -> Iterator[Row]:
    problem, case = _problem(trial), f"trial {trial['trial']}"
    best = level_crossing.optimal_policy(**problem)
    near = level_crossing.heuristic_policy(**problem)
    textbook = eoq.optimal_policy(
        demand_rate=problem["constant_rate"] + problem["jump_rate"] * problem["mean_size"],
        order_cost=problem["order_cost"],
        holding_cost=problem["holding_cost"],
        backorder_cost=problem["backorder_cost"],
    )
    textbook_cost = level_crossing.cost(textbook.reorder_point, textbook.order_up_to, **problem)
    run = Paired(bench, mixed_system(**problem), [best.policy, near.policy, textbook.policy])
    yield Row(case, "s*", trial["s*"], best.reorder_point)
    yield Row(case, "S*", trial["S*"], best.order_up_to)
    yield Row(case, "ŝ", trial["ŝ"], near.reorder_point)
    yield Row(case, "Ŝ", trial["Ŝ"], near.order_up_to)
    yield Row(case, "optimal cost", None, best.cost, run.of(0))
    yield Row(case, _HEURISTIC, trial["error"], 100 * (near.cost / best.cost - 1), run.penalty(1))
    yield Row(case, f"{_EOQ}, %", None, 100 * (textbook_cost / best.cost - 1), run.penalty(2))


def _summary(rows: list[Row]) -> Table:
    def worst(quantity: str, figure: str) -> Row:
        errors = [row for row in rows if row.quantity.startswith(quantity)]
        row = max(errors, key=lambda row: row.theory or 0.0)
        return Row(row.case, f"worst {quantity}", figure, row.theory, row.simulated)

    whole = {(row.case, row.quantity): round(row.theory or 0.0) for row in rows}
    identical = sum(
        whole[case, "s*"] == whole[case, "ŝ"] and whole[case, "S*"] == whole[case, "Ŝ"]
        for case in {row.case for row in rows}
    )
    return Table(
        "Section VI: the study in summary",
        [
            Row("all trials", "heuristic is optimal, to whole units", "30", identical),
            worst(_HEURISTIC, "0.007%"),
            worst(_EOQ, "13.7%"),
        ],
    )


def _settings(bench: Bench) -> Table:
    high = [trial for trial in BACKORDERS if trial["D"] == "25"]

    def misfit(rate: float) -> float:
        total = 0.0
        for trial in high:
            near = level_crossing.heuristic_policy(**_problem(trial) | {"constant_rate": rate})
            total += (near.order_up_to - float(trial["Ŝ"])) ** 2
        return total

    implied = minimize_scalar(misfit, bounds=(10, 40), method="bounded").x
    trial = BACKORDERS[21]
    problem = _problem(trial) | {"constant_rate": 20.0}
    best = level_crossing.optimal_policy(**problem)
    levels = float(trial["s*"]), float(trial["S*"])
    run = Paired(bench, mixed_system(**problem), [best.policy, sim.MinMax(*levels)])
    return Table(
        "Table 1: parameter settings",
        [
            Row(
                "high setting",
                "D",
                "20",
                float(implied),
                note="Ours is the rate that best fits the levels of Table 2, which lists 25.",
            ),
            Row(
                "trial 22 with D = 20",
                "error of the printed optimum",
                "0.000%",
                100 * (level_crossing.cost(*levels, **problem) / best.cost - 1),
                run.penalty(1),
                "It would be 0 if Table 2 had used D = 20.",
            ),
        ],
    )


def _squared_level(bench: Bench) -> Row:
    problem = _problem(BACKORDERS[1])
    near = level_crossing.heuristic_policy(**problem)
    # As printed, (15) adds b (S² - s²)/2 to the cost of a cycle.
    low, top = near.reorder_point, near.order_up_to
    demand = {name: problem[name] for name in ("constant_rate", "jump_rate", "mean_size")}
    quantity = level_crossing.stationary(low, top, **demand).order_size
    extra = problem["backorder_cost"] * (top**2 - low**2) / (2 * quantity)
    return Row(
        "(15), trial 2",
        "cost of the heuristic",
        f"{level_crossing.approximate_cost(low, top, **problem) + extra:.1f}",
        near.cost,
        Paired(bench, mixed_system(**problem), [near.policy]).of(0),
        "The backorder term of (15) has S² for s². (18) and (20) are right.",
    )


def _lumpy_corner(bench: Bench) -> Iterator[Row]:
    trial = {"D": "0", "λ": "1", "μ": "0.01", "K": "60", "b": "5"}
    problem, case = _problem(trial), "(26), K = 60, b = 5, λ = 1, μ = 0.01"
    order, b, size = problem["order_cost"], problem["backorder_cost"], problem["mean_size"]
    setup = order * problem["jump_rate"] * size
    quantity = math.sqrt((1 + b) / b * (2 * setup - size**2))
    low = -quantity / (1 + b)
    promised = (setup - size**2 / 2 + (1 + b) * low**2 / 2) / quantity + quantity / 2 + low  # (25)
    best = level_crossing.optimal_policy(**problem)
    run = Paired(bench, mixed_system(**problem), [best.policy])
    note = "(26) holds while it gives S >= 0. Beyond that, the optimum keeps no stock."
    yield Row(case, "s*", f"{low:.1f}", best.reorder_point)
    yield Row(case, "S*", f"{quantity + low - size:.1f}", best.order_up_to, note=note)
    yield Row(case, "optimal cost", f"{promised:.1f}", best.cost, run.of(0))
