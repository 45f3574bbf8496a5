"""Roundy and Samorodnitsky (2001): Table 1, the worked examples, and then their study."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq, minimize_scalar

import sim
from analytic.formulas import levy, levy_policies
from experiments.papers import _roundy2001_figures as printed
from experiments.papers import _roundy2001_study as study
from experiments.papers._bench import Bench
from experiments.papers._paired import Paired
from experiments.papers._roundy2001_study import UNIT
from experiments.papers._tables import Row, Table


def tables(bench: Bench) -> Iterator[Table]:
    cycle = levy.passage_time(1, demand=UNIT)
    densities = [
        Row(f"x={x:g}", "θ'(x)/θ(1)", figure, levy.passage_slope(x, demand=UNIT) / cycle, within=w)
        for x, figure, w in printed.DENSITIES
    ]
    yield Table(
        "Table 1: the density of the position",
        [*densities, Row("x=1", "θ(x)", None, cycle, _simulated(bench, 1, "cycle_time"))],
    )
    yield Table("Sections 1, 2 and 5: worked examples", list(_examples(bench)))
    yield Table(
        "Section 4: the bound of Lemma 14",
        list(_bounds()),
        "B is a property of θ, not a figure of a policy, so nothing is simulated.",
    )
    yield Table("Section 5: a case between the grid's points", list(_spiky_case(bench)))
    yield from study.tables(bench)


def _simulated(bench: Bench, span: float, metric: str) -> sim.Estimate | None:
    system = sim.System(demand=UNIT, costs=sim.Costs(order=1, holding=1))
    return Paired(bench, system, [sim.MinMax(0, span)], metric).of(0)


def _examples(bench: Bench) -> Iterator[Row]:
    for shortage, figure in (10, "40"), (40, "760"):
        order = levy_policies.hadley_whitin_limit(
            sim.Uniform(0, 2), demand_rate=1, holding_cost=1, shortage_cost=shortage
        )
        yield Row(
            f"uniform demand, p̂={shortage}", "K from which (27) has no minimum", figure, order
        )

    two_sizes = sim.CompoundPoisson(rate=2 / 3, size=sim.Discrete([1, 2]))
    for case, quantity, fraction, value in (
        ("sizes 1 and 2", "ψ⁺ below 1", (2, 3), levy.tail(0.5, demand=two_sizes)),
        ("sizes 1 and 2", "ψ⁺ from 1 to 2", (1, 3), levy.tail(1, demand=two_sizes)),
        ("sizes 1 and 2", "P(J = 1)", (1, 3), levy.weighted_jump_cdf(1, demand=two_sizes)),
        ("gamma process", "limit of η", (1, 12), levy.excess_moment(50, demand=UNIT)),
    ):
        top, bottom = fraction
        yield Row(case, quantity, f"{top / bottom:.6f}", value, note=f"Printed as {top}/{bottom}.")
    overshoot, simulated = levy.mean_overshoot(demand=UNIT), _simulated(bench, 20, "undershoot")
    yield Row("gamma process", "E[V]", "0.500000", overshoot, simulated, "Printed as 1/2.")
    overshoot, simulated = (
        levy.mean_overshoot(0.3, demand=UNIT),
        _simulated(bench, 0.3, "undershoot"),
    )
    yield Row("gamma process", "θ(0.3) - 0.3", "0.4", overshoot, simulated)

    doubled = brentq(lambda x: levy.passage_time(x, demand=UNIT) - 2 * x, 0.1, 1)
    yield Row("application range", "Q at which θ(Q) = 2Q", "0.444", doubled)
    half = brentq(lambda x: levy.passage_time(x, demand=UNIT) - 0.5, 0.01, 1)
    yield Row("application range", "Q at which θ(Q) = 1/2", "0.134", half)


def _bounds() -> Iterator[Row]:
    def factor(span: float) -> float:
        return levy_policies.mass_uniform_bound(span, demand=UNIT, holding_cost=0, backorder_cost=1)

    peak = _peak(factor, 0.01, 0.1)
    yield Row("exact θ", "Q at which B is largest", "0.0307", peak)
    yield Row("exact θ", "largest B", "0.0527", factor(peak))
    yield Row("exact θ", "bound for p/h >= 2", "0.0791", 1.5 * factor(peak))
    yield Row("exact θ", "B(1)", "0.0235", factor(1))
    yield Row("exact θ", "bound for p/h >= 2 and Q >= 1", "0.0353", 1.5 * factor(1))
    # B is so flat that the fits' errors of 0.1% give it a second peak.
    fitted = _peak(_fitted_factor, 0.029, 0.035)
    yield Row("fits of Appendix 2", "Q at which B has a peak", "0.0307", fitted)
    yield Row("fits of Appendix 2", "B at that peak", "0.0527", _fitted_factor(fitted))


def _peak(function: Callable[[float], float], low: float, high: float) -> float:
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-8})
    return float(found.x)


def _fitted_factor(x: float) -> float:
    """B from the paper's polynomial fits, for 0.029 < x <= 0.035."""
    log = math.log(x)
    inverse = 1 / (1 - log)  # of the function h in (36)
    excess = polyval(-math.expm1(-3 * inverse) / 3, printed.SLOPE_FIT) * inverse**2 / x
    time = x - 1 / math.log(polyval(log, printed.TIME_FIT) * x / (1 + math.e**2 * x))
    moment = -polyval(log, printed.MOMENT_FIT) * math.expm1(-x)
    moment /= 11.93707 * (1 - (8 * x + 1) * math.exp(-8 * x)) + log**2
    return float((moment - x**2 * excess / 2) / (x * time))


def _spiky_case(bench: Bench) -> Iterator[Row]:
    case = study.Case.solve(0.125, 10, 0)
    held = sim.MinMax(0, case.span("HW-EOQ"))
    figures = {"HW-Cost": "40%", "HW-EOQ": "40%", "Zheng": "33%"}
    policies = [case.levels[name].policy for name in ("optimum", *figures)]
    run = Paired(bench, case.system(), [*policies, held], demands=6e6)
    yield Row(case.name, "Zheng's Q", "0.52", case.span("Zheng"))
    for index, (name, figure) in enumerate(figures.items(), start=1):
        excess = 100 * case.relative(name)
        yield Row(case.name, f"{name}, relative cost", figure, excess, run.penalty(index))
    yield Row(
        case.name,
        "either HW policy with s held at 0",
        "40%",
        100 * (levy.cost(0, held.top, **case.problem) / case.levels["optimum"].cost - 1),
        run.penalty(len(policies)),
        "Both then order the EOQ. Table 2 lets s fall below 0, as (28) asks.",
    )
