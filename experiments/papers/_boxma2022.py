"""Boxma, Perry, Stadje and Zacks (2022): Tables 1 to 5, the worked example, and formula (6.5)."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import integrate, optimize, special, stats

import sim
from analytic.formulas import perishable
from experiments.papers import _perishable_figures as printed
from experiments.papers._bench import Bench
from experiments.papers._logged_cycles import LoggedCycles, mean_of, median_of, share_of
from experiments.papers._paired import Paired, Weights
from experiments.papers._tables import Row, Table
from sim.model import Floats

_LIFE = 20
_ROUGH = "The paper integrates with an 8-point Gauss rule, (8.6), which may limit its last digits."
_DEMAND_RATE = 4  # demands per unit time in Tables 3 to 5
_QUANTITIES = tuple(printed.MEANS)
_FEWEST_EXPIRIES = 100  # in a run, for an interval of its waste
_WINDOW = 0.5  # cycles that run out this near to t stand for those that do so at t


def tables(bench: Bench) -> Iterator[Table]:
    steps = (_demand_law, _example, _demand_so_far, _by_quantity, _general_low_periods)
    for step in bench.track(steps, "tables"):
        yield from step(bench)


def _busy(low_period: sim.Distribution | None = None) -> sim.Modulated:
    """The demand of Tables 3 to 5."""
    return perishable.two_regimes(
        high_rate=5,
        high_size=sim.Exponential(6),
        mean_high_period=10,
        low_rate=2,
        low_size=sim.Exponential(5),
        low_period=low_period or sim.Exponential(5),
    )


def _system(demand: sim.Demand, quantity: float, life: float = _LIFE) -> sim.System:
    return sim.System(demand, sim.MinMax(0, quantity), shortage="lost", shelf_life=life)


def _logger(
    bench: Bench, system: sim.System, horizon: float
) -> Callable[[Callable[[LoggedCycles], sim.Estimate | None]], sim.Estimate | None]:
    """Log one run. The result applies an estimator to its cycles, if there is simulation."""
    if not bench.simulating:
        return lambda estimator: None
    cycles = LoggedCycles(system, horizon=bench.budget(horizon), seed=bench.seed())
    return lambda estimator: estimator(cycles)


def _row(
    case: str, name: str, text: str, figure: perishable.Figure, found: sim.Estimate | None
) -> Row:
    return Row(case, name, text, figure.value, found, error=figure.error)


def _of(means: perishable.Cycle, name: str) -> perishable.Figure:
    return perishable.Figure(getattr(means, name), means.error[name])


def _demand_law(bench: Bench) -> Iterator[Table]:
    # What is thrown away of 41 units after 10 units of time tells Q(10), up to 41.
    logged = _logger(bench, _system(perishable.EXAMPLE, 41, life=10), 8e4)

    def row(level: int, text: str) -> Row:
        figure = perishable.demand_cdf(perishable.EXAMPLE, level, time=10)
        found = logged(lambda c: share_of(41 - c.waste < level))
        return _row(f"y = {level}", "P(Q(10) < y)", text, figure, found)

    yield Table("Table 1: demand by time 10", [row(*x) for x in printed.DEMAND_CDF.items()], _ROUGH)


def _example(bench: Bench) -> Iterator[Table]:
    logged = _logger(bench, _system(perishable.EXAMPLE, 30), 2.5e5)

    def survival(time: float) -> perishable.Figure:
        return perishable.stocked_survival(perishable.EXAMPLE, time, quantity=30)

    def row(time: int, text: str) -> Row:
        found = logged(lambda c: share_of(c.expired | (c.stocked_time > time)))
        return _row(f"t = {time}", "P(τ* > t)", text, survival(time), found)

    yield Table(
        "Table 2: how long the stock lasts",
        [row(*x) for x in printed.SURVIVAL.items()],
        f"At t = 20 the figure is P(τ* = 20). {_ROUGH}",
    )

    means = perishable.cycle(perishable.EXAMPLE, quantity=30, shelf_life=_LIFE)
    figures: list[tuple[str, str, str, Callable[[LoggedCycles], sim.Estimate | None]]] = [
        ("E τ*", "13.31", "stocked_time", lambda c: mean_of(c.stocked_time)),
        ("P(τ* = t0)", "0.0968", "expires", lambda c: share_of(c.expired)),
        ("P(τ* = t0, low)", "0.03408", "expires_low", lambda c: share_of(c.expired & c.ends_low)),
        ("waste", "0.4554", "waste", lambda c: mean_of(c.waste)),
        ("Sh₁", "1.4432", "shortage_high", lambda c: mean_of(c.shortage * ~c.ends_low)),
        (
            "Sh₂",
            "0.36152",
            "shortage_low",
            lambda c: mean_of(c.shortage * (c.ends_low & ~c.expired)),
        ),
        ("Sh₃", "0.01704", "shortage_expired", lambda c: mean_of(c.shortage * c.expired)),
        ("held", "245.037", "held", lambda c: mean_of(c.held)),
    ]
    rows = [
        _row("q = 30", name, text, _of(means, field), logged(estimator))
        for name, text, field, estimator in figures
    ]
    median = optimize.brentq(lambda time: survival(time).value - 0.5, 1, _LIFE)
    found = logged(lambda c: median_of(c.stocked_time))
    rows.insert(1, Row("q = 30", "median of τ*", "13.26", median, found))
    yield Table("Section 8: the worked example", rows, "Means are per cycle.")


def _demand_so_far(bench: Bench) -> Iterator[Table]:
    demand = _busy()
    logged = _logger(bench, _system(demand, 350), 2e5)

    def row(time: int, text: str) -> Row:
        figure = perishable.mean_demand_given_run_out(demand, time, run_out=15, quantity=350)
        found = logged(lambda c: mean_of(c.used_by(time / 15)[abs(c.stocked_time - 15) < _WINDOW]))
        note = "Just before the last demand; with it, Q exceeds 350." if time == 15 else ""
        name = "E(Q(s) | τ* = 15)"
        return Row(f"s = {time}", name, text, figure.value, found, note, figure.error)

    yield Table(
        "Table 3: demand so far, given when the stock runs out",
        [row(*x) for x in printed.DEMAND_SO_FAR.items()],
        "Formula (5.4) conditions on Q(t) = q and starts a high period at s. The simulated cycles "
        f"are those that ran out within {_WINDOW} of t = 15, read at the share s/15 of τ*.",
    )


def _profit(quantity: int, costs: sim.Costs, sign: int = 1) -> Weights:
    """The weights of (8.11)."""
    at = _QUANTITIES.index(quantity)
    return {
        (at, "order_rate"): sign * (costs.price * quantity - costs.order),
        (at, "waste_rate"): -sign * (costs.price + costs.waste),
        (at, "shortage_rate"): -sign * costs.shortage,
        (at, "on_hand"): -sign * costs.holding,
    }


def _costs(price: float, holding: float) -> sim.Costs:
    """The paper's c_d = 10 includes the revenue that a discarded unit does not earn."""
    return sim.Costs(price=price, order=10, holding=holding, shortage=2, waste=10 - price)


def _by_quantity(bench: Bench) -> Iterator[Table]:
    demand, policies = _busy(), [sim.MinMax(0, quantity) for quantity in _QUANTITIES]
    run = Paired(bench, _system(demand, _QUANTITIES[0]), policies, demands=1.5e7)
    columns: list[tuple[str, str, dict[str, float]]] = [
        ("E τ*", "stocked_time", {"cycle_time": 1, "stockout_per_cycle": -1}),
        ("wait", "wait", {"stockout_per_cycle": 1}),
        ("shortage", "shortage", {"shortage_per_cycle": 1}),
        ("waste", "waste", {"waste_per_cycle": 1}),
        ("held", "held", {"held_per_cycle": 1}),
    ]
    rows = []
    for at, (quantity, texts) in enumerate(printed.MEANS.items()):
        means = perishable.cycle(demand, quantity=quantity, shelf_life=_LIFE)
        expiries = run.demands / _DEMAND_RATE / means.length * means.expires
        for (name, field, weights), text in zip(columns, texts, strict=True):
            too_rare = field == "waste" and expiries < _FEWEST_EXPIRIES
            found = None if too_rare else run.total({(at, k): w for k, w in weights.items()})
            rows.append(_row(f"q = {quantity}", name, text, _of(means, field), found))
    yield Table(
        "Table 4: means per cycle",
        rows,
        "The shelf life, which is not stated again, is taken as 20. Waste has no interval where "
        "too few batches expire.",
    )
    yield from _profits(bench, run)


def _profits(bench: Bench, run: Paired) -> Iterator[Table]:
    demand, rows, best = _busy(), [], []
    for column, (price, holding) in enumerate(printed.PRICES):
        costs, setting = _costs(price, holding), f"c_p = {price}, c_h = {holding:g}"
        profits = {}
        for quantity, texts in printed.PROFITS.items():
            figure = perishable.profit(demand, quantity=quantity, shelf_life=_LIFE, costs=costs)
            found = run.total(_profit(quantity, costs))
            rows.append(_row(f"q = {quantity}, {setting}", "profit", texts[column], figure, found))
            profits[quantity] = figure.value
        peak = max(printed.PROFITS, key=lambda quantity: float(printed.PROFITS[quantity][column]))
        ours = max(profits, key=profits.__getitem__)
        best.append(Row(setting, "best q in Table 5", str(peak), ours))
        if ours != peak:
            gain = run.total(_profit(ours, costs) | _profit(peak, costs, -1))
            name = f"gain from q = {ours} over {peak}"
            best.append(Row(setting, name, None, profits[ours] - profits[peak], gain))
        if holding or costs.waste:
            optimum = perishable.optimal_quantity(demand, shelf_life=_LIFE, costs=costs)
            top = perishable.profit(demand, quantity=optimum, shelf_life=_LIFE, costs=costs)
            result = bench.simulate(_system(demand, optimum).replace(costs=costs), demands=2e6)
            best.append(Row(setting, "best q", None, optimum))
            found = None if result is None else result["profit"]
            best.append(Row(setting, "its profit", None, top.value, found))
    yield Table("Table 5: profit per unit time", rows, "It follows from Table 4, by (8.11).")
    yield Table(
        "Section 8: the best order quantity",
        best,
        "The text reads 300 and 150 from the first two columns, and leaves the optimum open. With "
        "c_p = 10 and c_h = 0, unsold stock costs nothing.",
    )


def wait_as_printed(shape: float, scale: float, quantity: float) -> float:
    """(6.8) with the residual time of (6.5), for Table 4's system with gamma low periods.

    (6.5) sees the low time u = t - W(t) as a renewal process observed at a fixed instant. Expiry
    is left out, so the quantity must be too small to last.
    """
    points, weights = special.roots_legendre(48)
    times, weights = _LIFE * ((1 + points) / 2) ** 2, _LIFE * (1 + points) / 2 * weights
    n = np.arange(100)[:, None]

    def poisson(means: Floats | float) -> Floats:
        return np.asarray(stats.poisson.pmf(n, means))

    # P(the n-th low period is over by u), and Wald's identity for the time left of the current one.
    over = np.where(n > 0, special.gammainc(np.maximum(n, 1) * shape, times / scale), 1.0)
    left = shape * scale * over.sum(axis=0) - times
    in_low = 0.1 * poisson(0.1 * times)[:-1].T @ -np.diff(over, axis=0)  # (3.8) at w, u

    def crossing(level: float) -> Floats:
        """The density of (6.7) at [w, u] that is due to the high periods' demand being `level`."""
        high = poisson(5 * times)[1:].T @ stats.gamma.pdf(level, n[1:, 0], scale=6)
        return np.outer(high, low_crossing(quantity - level))

    def low_crossing(room: float) -> Floats:
        return np.asarray(2 * poisson(room / 5)[:, 0] @ poisson(2 * times))

    density = integrate.quad_vec(crossing, 0, quantity, epsrel=1e-6)[0]
    density += np.outer(np.exp(-5 * times), low_crossing(quantity))
    return float(weights @ (density * in_low * left) @ weights)


def _general_low_periods(bench: Bench) -> Iterator[Table]:
    demand = _busy(sim.Gamma(5, 0.4))
    means = perishable.cycle(demand, quantity=90, shelf_life=_LIFE)
    result = bench.simulate(_system(demand, 90), demands=6e6)
    text = f"{wait_as_printed(6.25, 0.8, 90):.3f}"
    found = None if result is None else result["stockout_per_cycle"]
    yield Table(
        "Formula (6.5) as printed in the copy used",
        [_row("q = 90, gamma low periods of cv 0.4", "wait", text, _of(means, "wait"), found)],
        "The printed figure is what the printed formula gives for Table 4's system. The formula "
        "is exact for exponential low periods, which are the only ones in the paper's tables.",
    )
