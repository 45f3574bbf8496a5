"""The lost-sales test bed: Zipkin (2008), and Bijvank, Bhulai and Huh (2015) with a fixed cost."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

import analytic
import sim
from experiments.papers._bench import Bench
from experiments.papers._priced import optimum, parameters_of, priced_row, tuned
from experiments.papers._tables import Row, Table

_LAWS = {"poisson": sim.Poisson(5), "geometric": sim.NegativeBinomial(5, math.sqrt(30))}

# By law and penalty: the optimal cost and the best base stock's for lead times of 1 to 4, and the
# best constant order's, which does not depend on the lead time.
_ZIPKIN = {
    ("poisson", 4): ("4.04 4.40 4.60 4.73", "4.16 4.64 4.98 5.20", "5.27"),
    ("poisson", 9): ("5.44 6.09 6.53 6.84", "5.55 6.32 6.86 7.27", "10.27"),
    ("poisson", 19): ("6.68 7.66 8.36 8.89", "6.73 7.84 8.60 9.23", "15.78"),
    ("poisson", 39): ("7.84 9.11 10.04 10.79", "7.86 9.19 10.22 11.06", "18.21"),
    ("geometric", 4): ("9.82 10.24 10.47 10.61", "10.04 10.70 11.13 11.44", "11.00"),
    ("geometric", 9): ("14.51 15.50 16.14 16.58", "14.73 15.99 16.87 17.54", "18.19"),
    ("geometric", 19): ("19.22 20.89 22.06 22.95", "19.40 21.31 22.73 23.85", "28.60"),
    ("geometric", 39): ("23.87 26.21 27.96 29.36", "24.00 26.55 28.51 30.12", "36.73"),
}
_LARGEST, _TERMS = 4.8, 10_000  # a constant order; terms that give each optimum to 1e-12
_BIJVANK = {
    "(s, S)": (sim.MinMax(17, 23), "11.62"),
    "(s, nQ)": (sim.FixedQuantity(17, 7), "11.56"),
    "(s, S, q)": (sim.CappedMinMax(17, 23, 7), "11.50"),
}


def lost_sales_system(law: str, penalty: float, lead_time: int) -> sim.System:
    costs = sim.Costs(holding=1, shortage=penalty)
    return sim.System(sim.PerPeriod(_LAWS[law]), None, costs, lead_time, "lost")


def tables(bench: Bench) -> Iterator[Table]:
    cases = [case for case in _ZIPKIN if not bench.quick or case[1] == 4]
    yield Table(
        "Zipkin (2008), Tables 1 to 4: the optimum and the best base stock",
        [row for case in bench.track(cases, "optima") for row in _optima(bench, *case)],
        "Mean demand is 5 and the holding cost 1; p is the cost of a lost sale, L the lead time.",
    )
    yield Table(
        "Zipkin (2008), Tables 1 to 4: the best constant order",
        [_constant(bench, *case) for case in bench.track(cases, "constant orders")],
        "Ours is the best whole size. The note gives the best of all real sizes.",
    )
    yield Table(
        "Bijvank, Bhulai and Huh (2015), Table 1",
        list(_fixed_cost(bench)),
        "Poisson demand with a mean of 5, L = 2, p = 14, a holding cost of 1 and 5 an order.",
    )


def _optima(bench: Bench, law: str, penalty: int) -> Iterator[Row]:
    printed = zip(*(figures.split() for figures in _ZIPKIN[law, penalty][:2]), strict=True)
    for lead_time, (least, base_stock) in enumerate(printed, 1):
        system = lost_sales_system(law, penalty, lead_time)
        case = f"{law}, p = {penalty}, L = {lead_time}"
        yield priced_row(bench, case, "optimal cost", least, *optimum(bench, system))
        best = tuned(system, sim.BaseStock(0))
        note = parameters_of(best[0])
        yield priced_row(bench, case, "base-stock cost", base_stock, *best, note=note)


def _constant(bench: Bench, law: str, penalty: int) -> Row:
    system = lost_sales_system(law, penalty, 1)
    sizes = [system.replace(policy=sim.ConstantOrder(size)) for size in range(1, 5)]
    best = min(((each, analytic.evaluate(each)) for each in sizes), key=lambda p: p[1]["cost"])
    size, least = _best_real_size(law, penalty)
    note = f"{parameters_of(best[0])}; the best real size, {size:.3f}, costs {least:.3f}"
    case, printed = f"{law}, p = {penalty}", _ZIPKIN[law, penalty][2]
    return priced_row(bench, case, "constant-order cost", printed, *best, note=note)


def _best_real_size(law: str, penalty: int) -> tuple[float, float]:
    """It and its cost. Closing stock is the wait in a D/G/1 queue, whose mean is Spitzer's sum.

    That is the sum over n of E[max(n q - D_n, 0)] / n, with D_n the demand of n periods.
    """
    periods = np.arange(1, _TERMS + 1)

    def cost(size: float) -> float:
        level = np.floor(periods * size)
        if law == "poisson":
            below, biased = (special.pdtr(top, 5 * periods) for top in (level, level - 1))
        else:
            below = special.betainc(periods, level + 1, 1 / 6)
            biased = special.betainc(periods + 1, level, 1 / 6)
        return float(np.sum(size * below - 5 * biased)) + penalty * (5 - size)

    best = optimize.minimize_scalar(cost, bounds=(1, _LARGEST), options={"xatol": 1e-6})
    return float(best.x), float(best.fun)


def _fixed_cost(bench: Bench) -> Iterator[Row]:
    system = lost_sales_system("poisson", 14, 2)
    system = system.replace(costs=system.costs.replace(order=5))
    yield priced_row(bench, "any policy", "optimal cost", "11.46", *optimum(bench, system))
    for case, (policy, printed) in _BIJVANK.items():
        best = tuned(system, policy)
        yield priced_row(bench, case, "least cost", printed, *best, note=parameters_of(best[0]))
