"""The perishable test beds: De Moor, Gijsbrechts and Boute (2022), and Hendrix et al. (2019)."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import sim
from experiments.papers._bench import Bench
from experiments.papers._priced import optimum, parameters_of, priced_row, tuned
from experiments.papers._tables import Row, Table

# By shelf life and experiment, from Farrington et al. (2025), Table 3: the mean and the standard
# deviation of the simulated return of the optimal policy, and those of the best base stock.
_DE_MOOR = {
    (2, 1): (-1553, 61, -1565, 62),
    (2, 2): (-1457, 59, -1474, 56),
    (2, 3): (-1571, 61, -1581, 62),
    (2, 4): (-1463, 60, -1485, 61),
    (2, 5): (-1551, 62, -1590, 64),
    (2, 6): (-1461, 58, -1495, 60),
    (2, 7): (-1569, 61, -1606, 64),
    (2, 8): (-1469, 59, -1504, 60),
    (3, 1): (-1490, 58, -1500, 59),
    (3, 2): (-1424, 56, -1435, 52),
    (3, 3): (-1498, 61, -1512, 58),
    (3, 4): (-1425, 55, -1436, 52),
    (3, 5): (-1513, 61, -1533, 61),
    (3, 6): (-1435, 56, -1456, 58),
    (3, 7): (-1526, 60, -1544, 61),
    (3, 8): (-1437, 56, -1457, 58),
    (4, 1): (-1459, 56, -1476, 54),
    (4, 2): (-1422, 56, -1430, 52),
    (4, 3): (-1465, 56, -1481, 60),
    (4, 4): (-1422, 56, -1430, 52),
}
_RETURN = -(1 - 0.99**365) / (1 - 0.99)  # of a cost of 1 a day, over a year after a warm-up
_RUNS = 10_000  # of which each printed return is the mean
_STANDARD_ERRORS = 3.3  # 99.9%, as for our own intervals
_HENDRIX = {2: "2.22", 3: "2.40", 4: "2.47"}


def de_moor_system(shelf_life: int, lead_time: int, issue: str, waste: float = 7) -> sim.System:
    """Demand is a gamma law rounded to whole units. The paper charges no holding on waste."""
    below = stats.gamma(4).cdf(np.arange(100) + 0.5)
    size = sim.Discrete(range(101), np.diff(below, prepend=0.0, append=1.0))
    return sim.System(
        sim.PerPeriod(size),
        costs=sim.Costs(unit=3, holding=1, shortage=5, waste=waste - 1),
        suppliers=[sim.Supplier(lead_time, capacity=10)],
        shortage="lost",
        shelf_life=shelf_life,
        issue=issue,
    )


def tables(bench: Bench) -> Iterator[Table]:
    cases = [case for case in _DE_MOOR if not bench.quick or case[0] == 2]
    yield Table(
        "De Moor, Gijsbrechts and Boute (2022), as in Farrington et al. (2025), Table 3",
        [row for case in bench.track(cases, "De Moor") for row in _de_moor(bench, *case)],
        f"A printed return is a simulated year, discounted by 0.99 a day; ours is {_RETURN:.3f} "
        f"times the long-run cost. It matches within its rounding and {_STANDARD_ERRORS} standard "
        f"errors of a mean of {_RUNS:,} runs. m is the shelf life.",
    )
    yield Table(
        "Hendrix et al. (2019): one product",
        [_hendrix(bench, shelf_life) for shelf_life in _HENDRIX],
        "Poisson demand with a mean of 5, a price of 1, a unit cost of 0.5, and FIFO.",
    )


def _de_moor(bench: Bench, shelf_life: int, experiment: int) -> Iterator[Row]:
    bits, case = experiment - 1, f"m = {shelf_life}, experiment {experiment}"
    issue, waste = "fifo" if bits & 1 else "lifo", 10 if bits & 2 else 7
    system = de_moor_system(shelf_life, 1 + bits // 4, issue, waste)
    least, least_sd, base, base_sd = _DE_MOOR[shelf_life, experiment]
    base_stock = tuned(system, sim.BaseStock(0))
    for name, printed, sd, found, note in (
        ("optimal return", least, least_sd, optimum(bench, system), ""),
        ("base-stock return", base, base_sd, base_stock, parameters_of(base_stock[0])),
    ):
        within = 0.5 + _STANDARD_ERRORS * sd / _RUNS**0.5
        yield priced_row(
            bench, case, name, str(printed), *found, scale=_RETURN, within=within, note=note
        )


def _hendrix(bench: Bench, shelf_life: int) -> Row:
    system = sim.System(
        sim.PerPeriod(sim.Poisson(5)),
        costs=sim.Costs(unit=0.5, price=1),
        suppliers=[sim.Supplier(1, capacity=10)],
        shortage="lost",
        shelf_life=shelf_life,
    )
    case, found = f"m = {shelf_life}", optimum(bench, system)
    return priced_row(bench, case, "optimal profit", _HENDRIX[shelf_life], *found, metric="profit")
