"""Section 5 of Roundy and Samorodnitsky (2001): 1,000 cases by five policies, Tables 2 to 5.

Demand is the unit gamma process and the holding cost is 1.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import sim
from analytic.formulas import levy_policies
from analytic.formulas.eoq import Levels
from analytic.formulas.levy_policies import HadleyWhitinLevels
from experiments.papers import _roundy2001_figures as printed
from experiments.papers._bench import Bench
from experiments.papers._paired import Paired, scaled
from experiments.papers._tables import Row, Table

UNIT = sim.GammaProcess(mean=1, variance=1)
HEURISTICS = ("HW-Cost", "HW-EOQ", "Zheng", "Mass Uniform")

_LEAST_FOR_HW_COST = 1.2  # the method needs p > h, so the paper runs it at this in place of 1
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    "mean": statistics.fmean,
    "deviation": statistics.stdev,
    "minimum": min,
    "maximum": max,
}
# (K, p, L): the cells of Table 5 that are in question, then cases from all over the grid.
_SAMPLE = (
    (0.0625, 2, 0.0625),
    (0.0625, 512, 0.0625),
    (0.25, 1, 0),
    (0.25, 512, 0),
    (0.0625, 8, 5.0625),
    (1, 4, 0.5625),
    (4, 64, 2.25),
    (16, 2, 1),
    (256, 16, 4),
    (16384, 128, 0.25),
)


@dataclass(frozen=True)
class Case:
    """One problem, and the levels of each of the five policies."""

    order: float
    backorder: float
    lead_time: float
    levels: dict[str, Levels]

    @classmethod
    def solve(cls, order: float, backorder: float, lead_time: float) -> Case:
        problem = _problem(order, backorder, lead_time)
        dearer = _problem(order, max(backorder, _LEAST_FOR_HW_COST), lead_time)
        near = levy_policies.mass_uniform_policy(**problem)
        start = near.reorder_point, near.order_up_to
        levels = {
            "optimum": levy_policies.optimal_policy(**problem, start=start),
            "HW-Cost": levy_policies.hadley_whitin_cost_policy(**dearer),
            "HW-EOQ": levy_policies.hadley_whitin_eoq_policy(**problem),
            "Zheng": levy_policies.zheng_policy(**problem),
            "Mass Uniform": near,
        }
        return cls(order, backorder, lead_time, levels)

    @property
    def name(self) -> str:
        return f"K={self.order:g}, p={self.backorder:g}, L={self.lead_time:g}"

    @property
    def problem(self) -> dict[str, Any]:
        return _problem(self.order, self.backorder, self.lead_time)

    @property
    def in_range(self) -> bool:
        return self.backorder >= 3 and self.span("Zheng") >= 0.444

    def span(self, policy: str) -> float:
        return self.levels[policy].order_up_to - self.levels[policy].reorder_point

    def relative(self, policy: str) -> float:
        return self.levels[policy].cost / self.levels["optimum"].cost - 1

    def fails(self, policy: str) -> bool:
        levels = self.levels[policy]
        return isinstance(levels, HadleyWhitinLevels) and levels.fails

    def substituted(self, policy: str) -> bool:
        return policy == "HW-Cost" and self.backorder < _LEAST_FOR_HW_COST

    def system(self, backorder: float | None = None) -> sim.System:
        costs = sim.Costs(order=self.order, holding=1, backorder=backorder or self.backorder)
        return sim.System(demand=UNIT, costs=costs, lead_time=self.lead_time)

    def simulated_relative(self, bench: Bench, policy: str) -> sim.Estimate | None:
        best, other = self.levels["optimum"].policy, self.levels[policy].policy
        if not self.substituted(policy):
            return scaled(Paired(bench, self.system(), [best, other], demands=6e6).penalty(1), 0.01)
        base = Paired(bench, self.system(), [best]).of(0)
        cost = Paired(bench, self.system(_LEAST_FOR_HW_COST), [other]).of(0)
        if base is None or cost is None:
            return None
        ratio = cost.mean / base.mean  # of two independent runs
        stderr = math.hypot(cost.stderr, ratio * base.stderr) / base.mean
        reach = math.hypot(cost.half_width, ratio * base.half_width) / base.mean
        return sim.Estimate(ratio - 1, stderr, ratio - 1 - reach, ratio - 1 + reach)


def _problem(order: float, backorder: float, lead_time: float) -> dict[str, Any]:
    costs = {"order_cost": order, "holding_cost": 1.0, "backorder_cost": backorder}
    return {"demand": UNIT, "lead_time": lead_time, **costs}


def tables(bench: Bench) -> Iterator[Table]:
    orders = printed.ORDER_COSTS[:2] if bench.quick else printed.ORDER_COSTS
    grid = product(orders, printed.BACKORDER_COSTS, printed.LEAD_TIMES)
    cases = [Case.solve(*key) for key in bench.track(grid, "the study")]
    yield _relative_costs(bench, cases, whole=not bench.quick)
    if not bench.quick:
        yield _in_the_text(cases)
    for number, policy in (3, "HW-Cost"), (4, "HW-EOQ"), (5, "Zheng"):
        if policy in printed.FAILURES:
            yield Table(
                f"Table {number}: where {policy} has no local minimum",
                list(_failures(cases, policy)),
                "The lead time up to which every case fails. The paper's 'All' is 5.06.",
            )
        yield Table(
            f"Table {number}: where {policy} is more than 20% from the optimum",
            list(_costly(cases, policy)),
            "How many of the ten lead times. Cells with none on both sides are only counted.",
        )
    yield Table(
        "Tables 3 to 5: order quantities",
        list(_quantities(cases)),
        "HW-Cost's figures are those of p = 1 itself, with s held at 0 or above as in the note "
        "under Table 3. Table 6 gives computing times on a machine of its day, and is left out.",
    )
    sample = _SAMPLE[:4] if bench.quick else _SAMPLE
    yield Table(
        "A sample of the study, simulated",
        [row for key in bench.track(sample, "simulation") for row in _sampled(bench, key)],
        "The paper prints none of these one by one. The first four cases bear on Table 5.",
    )


def _cell(cases: Sequence[Case], order: float, backorder: float) -> list[Case]:
    return [case for case in cases if (case.order, case.backorder) == (order, backorder)]


def _relative_costs(bench: Bench, cases: Sequence[Case], *, whole: bool) -> Table:
    groups: dict[str, Callable[[Case, str], bool]] = {
        "all cases": lambda case, policy: True,
        "application range": lambda case, policy: case.in_range,
        "Q >= 1 and p >= 3": lambda case, policy: case.backorder >= 3 and case.span(policy) >= 1,
        "where it does not fail": lambda case, policy: not case.fails(policy),
    }
    rows = []
    for group, lines in printed.RELATIVE_COSTS.items():
        for statistic, line in lines.items():
            # The two lowest order costs hold the worst case of every group but this one.
            if not whole and (statistic != "maximum" or group.startswith("Q")):
                continue
            for policy, figure in zip(HEURISTICS, line.split(), strict=False):
                members = [case for case in cases if groups[group](case, policy)]
                worst = max(members, key=lambda case: case.relative(policy))
                note, simulated = "", None
                if statistic == "share that fails":
                    value = statistics.fmean(case.fails(policy) for case in members)
                else:
                    value = _STATISTICS[statistic]([case.relative(policy) for case in members])
                if statistic == "maximum":
                    note, simulated = f"At {worst.name}.", worst.simulated_relative(bench, policy)
                unclear = any(case.substituted(policy) for case in members)
                quantity = f"{policy}, {statistic}"
                rows.append(Row(group, quantity, figure, value, simulated, note, ambiguous=unclear))
    return Table(
        "Table 2: relative costs",
        rows,
        "The paper runs HW-Cost at p = 1.2 in place of 1, and does not say how it is then scored. "
        "Here its cost at 1.2 is set against the optimum at 1, which gives the printed mean. Q is "
        "each policy's own.",
    )


def _in_the_text(cases: Sequence[Case]) -> Table:
    def count(quantity: str, figure: str, test: Callable[[Case], bool]) -> Row:
        return Row("all cases", quantity, figure, sum(map(test, cases)))

    def lemma_14(case: Case) -> float:
        return levy_policies.mass_uniform_bound(
            case.span("Mass Uniform"), demand=UNIT, holding_cost=1, backorder_cost=case.backorder
        )

    bounds = [(lemma_14(case), case.relative("Mass Uniform")) for case in cases]
    bare = max(
        bound * case.backorder / (1 + case.backorder) - relative
        for case, (bound, relative) in zip(cases, bounds, strict=True)
    )
    slack = max(
        levy_policies.zheng_bound(**case.problem) - case.relative("Zheng")
        for case in cases
        if case.order == 16  # the bound falls as K grows
    )
    rows = [
        count("in the application range", "792", lambda case: case.in_range),
        count("p below 3", "200", lambda case: case.backorder < 3),
        count("Zheng's Q below 0.444", "9", lambda case: case.span("Zheng") < 0.444),
        count("both", "1", lambda case: case.backorder < 3 and case.span("Zheng") < 0.444),
        Row("all cases", "Lemma 14 is within 6 times", "2", sum(b < 6 * r for b, r in bounds)),
        Row("all cases", "most slack in Lemma 14", "5.2%", 100 * max(b - r for b, r in bounds)),
        Row("all cases", "the same without the factor (h + p)/p", "5.2%", 100 * bare),
        Row("K=16", "most slack in Lemma 13", "1%", 100 * slack),
    ]
    return Table("Section 5: the study in the text", rows)


def _failures(cases: Sequence[Case], policy: str) -> Iterator[Row]:
    lines = printed.FAILURES[policy].strip().splitlines()
    for backorder, line in zip(printed.BACKORDER_COSTS, lines, strict=True):
        for order, figure in zip(printed.ORDER_COSTS, line.split(), strict=True):
            if cell := _cell(cases, order, backorder):
                flags = [case.fails(policy) for case in cell]
                run = [*flags, False].index(False)  # at least 1: with no lead time both fail
                later = [case.lead_time for case in cell[run:] if case.fails(policy)]
                yield Row(
                    f"K={order:g}, p={backorder:g}",
                    "fails up to L",
                    "5.06" if figure == "All" else figure,
                    cell[run - 1].lead_time,
                    note=f"It fails again at {_listed(later)}." if later else "",
                    # A printed 0, 1 or 4 is a lead time of the grid, not a rounded figure.
                    within=0.05 if figure.isdigit() else None,
                )


def _costly(cases: Sequence[Case], policy: str) -> Iterator[Row]:
    empty = printed_empty = 0
    for backorder, line in zip(printed.BACKORDER_COSTS, printed.COSTLY[policy], strict=True):
        for order, code in zip(printed.ORDER_COSTS, [*line.split(), *"-" * 10], strict=False):
            if not (cell := _cell(cases, order, backorder)):
                continue
            theirs = [printed.LEAD_TIMES[int(place)] for place in code.strip("-?")]
            ours = [case.lead_time for case in cell if case.relative(policy) > 0.2]
            empty, printed_empty = empty + (not ours), printed_empty + (not theirs)
            if ours or theirs:
                note = f"Printed: {_listed(theirs)}. Found: {_listed(ours)}."
                yield Row(
                    f"K={order:g}, p={backorder:g}",
                    "lead times",
                    str(len(theirs)),
                    len(ours),
                    note="" if ours == theirs else note,
                    ambiguous="?" in code,
                )
    yield Row("all cells", "cells with none", str(printed_empty), empty)


def _listed(lead_times: Sequence[float]) -> str:
    return ", ".join(f"{time:g}" for time in lead_times) or "none"


def _quantities(cases: Sequence[Case]) -> Iterator[Row]:
    for policy, lines in printed.QUANTITIES.items():
        for column, order in enumerate(printed.ORDER_COSTS):
            members = [case for case in cases if case.order == order]
            spans = [_held(c) if policy == "HW-Cost" else c.span(policy) for c in members]
            for statistic, line in lines.items() if members else ():
                value = _STATISTICS[statistic](spans)
                yield Row(f"K={order:g}", f"{policy}, {statistic}", line.split()[column], value)


def _held(case: Case) -> float:
    """HW-Cost's Q where s may not fall below 0: there n(s) is L and P(D > s) is 1 in (29), (30)."""
    if case.substituted("HW-Cost") or case.levels["HW-Cost"].reorder_point < 0:
        return case.lead_time + math.sqrt(2 * case.order + case.lead_time**2)
    return case.span("HW-Cost")


def _sampled(bench: Bench, key: tuple[float, float, float]) -> Iterator[Row]:
    case = Case.solve(*key)
    names = [name for name in case.levels if not case.substituted(name)]
    run = Paired(bench, case.system(), [case.levels[name].policy for name in names], demands=6e6)
    yield Row(case.name, "optimal cost", None, case.levels["optimum"].cost, run.of(0))
    for index, name in enumerate(names[1:], start=1):
        excess = 100 * case.relative(name)
        yield Row(case.name, f"{name}, relative cost in %", None, excess, run.penalty(index))
