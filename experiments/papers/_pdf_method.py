"""The chapter "The (s,S)-model". It prints no table, so its method is graded on a grid."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import analytic
import sim
from analytic.formulas import pdf_method
from experiments.papers._bench import Bench
from experiments.papers._paired import Paired
from experiments.papers._pdf_method_moments import moment_table
from experiments.papers._tables import Row, Table

_MEAN_SIZE = 10.0
_SPAN = 60.0
_SHORTFALL_SLACK = 0.2
_STOCK_SLACK = 0.05
_PENALTY_SLACK = 1.0

_GRID = (
    "Gaps (mean 1) and sizes (mean 10) are gamma distributed with the cv shown, L is the lead "
    "time, and the method sets the reorder point for the fill rate shown. In place of a printed "
    "figure stands the method's. "
)


def tables(bench: Bench) -> Iterator[Table]:
    demands = [
        {"interarrival": sim.Gamma(1, gap), "size": sim.Gamma(_MEAN_SIZE, size), "lead_time": lead}
        for gap, size, lead in product((0.5, 1, 1.5), (0.5, 1.5), (2, 10))
    ]
    if bench.quick:
        demands = [demands[1], demands[-2]]
    yield from _measures(bench, demands)
    yield _policies(bench, demands[:1] if bench.quick else demands)
    yield _limits(bench)
    yield moment_table(bench)


def _system(demand: dict[str, Any], **fields: Any) -> sim.System:
    return sim.System(
        demand=sim.CompoundRenewal(interarrival=demand["interarrival"], size=demand["size"]),
        lead_time=demand["lead_time"],
        **fields,
    )


def _name(demand: dict[str, Any]) -> str:
    return f"cv {demand['interarrival'].cv:g} and {demand['size'].cv:g}, L = {demand['lead_time']}"


def _grade(
    bench: Bench, case: str, demand: dict[str, Any], low: float, top: float
) -> dict[str, Row]:
    """The method's four measures of one policy against the exact and the simulated ones."""
    system = _system(demand, policy=sim.MinMax(low, top))
    exact, run = analytic.evaluate(system), bench.simulate(system, demands=2e6)
    rows = {}
    for metric in ("fill_rate", "ready_rate", "on_hand", "backlog"):
        try:
            figure, note = f"{getattr(pdf_method, metric)(low, top, **demand):#.4g}", ""
        except analytic.NoFormula:
            figure, note = None, "The method refuses: no distribution has its moments."
        rows[metric] = Row(
            case,
            metric.replace("_", " "),
            figure,
            exact[metric],
            None if run is None else run[metric],
            note,
            error=exact.error[metric],
            within=_slack(metric, exact[metric]),
        )
    return rows


def _slack(metric: str, exact: float) -> float:
    return _SHORTFALL_SLACK * (1 - exact) if metric.endswith("rate") else _STOCK_SLACK * exact


def _measures(bench: Bench, demands: list[dict[str, Any]]) -> Iterator[Table]:
    graded = []
    for demand, span, target in bench.track(product(demands, (0, _SPAN), (0.9, 0.99)), "grid"):
        low = pdf_method.reorder_point(span, **demand, fill_rate=target)
        case = f"{_name(demand)}, Δ = {span:g}, {target:.0%}"
        graded.append(_grade(bench, case, demand, low, low + span))
    service = (
        f"{_GRID}It matches when its gap to 1 is within {_SHORTFALL_SLACK:.0%} of the exact gap."
    )
    stock = f"{_GRID}It matches when it is within {_STOCK_SLACK:.0%} of the exact value."
    for metric, title, note in (
        ("fill_rate", "Fill rate, (5.10) to (5.12)", service),
        ("ready_rate", "Ready rate, (5.23) and (5.24)", service),
        ("on_hand", "Stock on hand, (5.45)", stock),
        ("backlog", "Backlog, (5.46)", stock),
    ):
        yield Table(title, [rows[metric] for rows in graded], note)


def _policies(bench: Bench, demands: list[dict[str, Any]]) -> Table:
    costs = {"order_cost": 200.0, "holding_cost": 1.0, "backorder_cost": 19.0}
    rows = []
    for demand in bench.track(demands, "optima"):
        system = _system(demand, costs=sim.Costs(order=200, holding=1, backorder=19))
        best = analytic.optimize(system)
        assert isinstance(best.policy, sim.MinMax)
        with warnings.catch_warnings(action="ignore", category=pdf_method.ShortSpanWarning):
            chosen = {
                "the method's optimum": pdf_method.optimal_policy(**demand, **costs).policy,
                "the EOQ short cut": pdf_method.eoq_policy(**demand, **costs).policy,
            }
        run = Paired(bench, system, [best.policy, *chosen.values()])
        for index, (name, policy) in enumerate(chosen.items(), start=1):
            cost = analytic.evaluate(system.replace(policy=policy))["cost"]
            penalty = 100 * (cost / best.metrics["cost"] - 1)
            rows.append(
                Row(
                    _name(demand),
                    f"penalty of {name}",
                    "0.0%",
                    penalty,
                    run.penalty(index),
                    within=_PENALTY_SLACK,
                )
            )
    return Table(
        "Cost optimum, (5.53) to (5.55)",
        rows,
        "Exact cost over that of the exact optimum, with K = 200, h = 1 and p = 19. A policy "
        f"matches the optimum when it costs at most {_PENALTY_SLACK:g}% more.",
    )


def _limits(bench: Bench) -> Table:
    regular = {"interarrival": sim.Gamma(1, 0.5), "size": sim.Gamma(10, 0.5), "lead_time": 10}
    bursty = {"interarrival": sim.Gamma(1, 3), "size": sim.Gamma(10, 0.5), "lead_time": 0.5}
    return Table(
        "Where the method reaches its limits",
        [
            _grade(bench, f"{_name(regular)}, s = 130, S = 180", regular, 130, 180)["backlog"],
            _grade(bench, f"{_name(bursty)}, s = 30, S = 90", bursty, 30, 90)["fill_rate"],
        ],
        "High service, and bursty arrivals with a short lead time.",
    )
