"""The dual-sourcing test bed of Veeraraghavan and Scheller-Wolf (2008).

The optima are those logged for Böttcher, Asikis and Fragkos (2023).
"""

from collections.abc import Iterator

import sim
from experiments.papers._bench import Bench
from experiments.papers._priced import optimum, priced_row
from experiments.papers._tables import Row, Table

_PREMIUMS = 5, 10, 20
# By the largest demand, the holding and backorder costs, and the regular lead time: the optimal
# cost at each premium.
_OPTIMA = {
    (4, 5, 495, 2): "16.7720 19.7356 23.0738",
    (4, 5, 495, 3): "16.8792 20.3436 24.3383",
    (4, 5, 95, 2): "16.771 19.734 22.825",
    (4, 5, 95, 3): "16.878 20.343 24.297",
    (4, 5, 95, 4): "16.895 20.614 25.024",
    (4, 15, 85, 2): "39.446 43.977 49.327",
    (4, 15, 85, 3): "39.481 44.575 50.886",
    (8, 5, 495, 2): "32.870 38.062 43.775",
    (8, 5, 495, 3): "33.512 39.177 46.362",
    (8, 5, 495, 4): "34.038 39.715 47.845",
    (8, 5, 95, 2): "32.373 37.255 41.766",
    (8, 5, 95, 3): "32.737 38.641 44.462",
    (8, 5, 95, 4): "32.911 39.302 46.066",
    (8, 15, 85, 2): "71.012 80.550 90.958",
    (8, 15, 85, 3): "71.197 81.390 93.688",
}
_WITHIN = 0.005  # the logs have more digits than their value iteration had settled


def tables(bench: Bench) -> Iterator[Table]:
    cases = [case for case in _OPTIMA if not bench.quick or case[-1] == 2]
    yield Table(
        "Böttcher, Asikis and Fragkos (2023): optimal costs",
        [row for case in bench.track(cases, "optima") for row in _rows(bench, *case)],
        "Demand is uniform on whole numbers. The expedited supplier delivers at once, at a premium "
        "of c a unit; L is the regular lead time. The figures are from the authors' logs of value "
        f"iteration, and match within {_WITHIN}.",
    )


def _rows(bench: Bench, most: int, holding: int, backorder: int, lead_time: int) -> Iterator[Row]:
    printed = _OPTIMA[most, holding, backorder, lead_time].split()
    for premium, least in zip(_PREMIUMS, printed, strict=True):
        system = sim.System(
            sim.PerPeriod(sim.Discrete(range(most + 1))),
            costs=sim.Costs(holding=holding, backorder=backorder),
            suppliers=[sim.Supplier(lead_time), sim.Supplier(0, unit_cost=premium)],
        )
        case = f"0 to {most}, h = {holding}, b = {backorder}, L = {lead_time}, c = {premium}"
        yield priced_row(
            bench, case, "optimal cost", least, *optimum(bench, system), within=_WITHIN
        )
