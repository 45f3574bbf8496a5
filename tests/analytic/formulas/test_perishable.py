import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from analytic import NoFormula
from analytic.formulas import perishable as p
from sim import (
    CompoundPoisson,
    Costs,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    ModelError,
    Uniform,
)
from tests import perishable_oracles as oracles

COSTS = Costs(order=10, holding=0.1, shortage=2, waste=5)


def demand(high=Exponential(2), low=Exponential(1), period=Exponential(0.5), rates=(1.5, 1), hp=1):  # noqa: B008
    return p.two_regimes(
        high_rate=rates[0],
        high_size=high,
        mean_high_period=hp,
        low_rate=rates[1],
        low_size=low,
        low_period=period,
    )


def table_4(period):
    return demand(Exponential(6), Exponential(5), period, (5, 2), 10)


def covers(figure, truth, within=1e-6):
    assert abs(figure.value - truth) <= figure.error <= within * max(abs(truth), 1)


def all_covered(means, truths, within):
    for name, truth in truths.items():
        covers(p.Figure(getattr(means, name), means.error[name]), truth, within)


def test_the_worked_example():
    # Recomputed apart from the project, to the digits shown.
    means = p.cycle(p.EXAMPLE, quantity=30, shelf_life=20)
    found = [means.shortage_high, means.shortage_low, means.shortage_expired, means.expires_low]
    assert found == pytest.approx([1.55406, 0.18932, 0.01704, 0.03408], abs=5e-6)
    assert [means.held, means.stocked_time] == pytest.approx([214.334, 13.337], abs=5e-4)


@pytest.mark.parametrize(
    ("quantity", "figures", "held"),
    [
        (90, [3.7556, 0.6184, 12.0607, 0.0000], 174.160),
        (300, [12.5165, 0.7992, 13.4984, 2.7991], 1891.507),
        (500, [18.4870, 1.3302, 16.0976, 53.6957], 5064.640),
    ],
)
def test_table_4_as_recomputed_apart_from_the_project(quantity, figures, held):
    means = p.cycle(table_4(Exponential(5)), quantity=quantity, shelf_life=20)
    found = [means.stocked_time, means.wait, means.shortage, means.waste]
    assert found == pytest.approx(figures, abs=5e-5)
    assert means.held == pytest.approx(held, abs=5e-4)


def test_the_wait_with_gamma_low_periods_is_the_simulated_one():
    wait = p.cycle(table_4(Gamma(5, 0.4)), quantity=90, shelf_life=20).wait
    assert wait == pytest.approx(0.414, abs=0.0025)  # simulated apart: 0.414 ± 0.002


SIZES = {
    "gamma": (Gamma(3, 3**-0.5), Gamma(0.3, 0.3**-0.5), oracles.gamma_sums((3, 0.3), 1), 8),
    "by quadrature": (stats.gamma(3), stats.gamma(0.3), oracles.gamma_sums((3, 0.3), 1), 8),
    "nearly equal": (Gamma(1, 0.01), Gamma(1, 0.01), oracles.gamma_sums((1e4, 1e4), 1e-4), 5.02),
    "uniform": (Uniform(0, 3), Uniform(0, 3), oracles.uniform_sums(3), 7.5),
    "whole, tie": (3, 2, oracles.constant_sums(3, 2), 12),
    "whole, between": (3, 2, oracles.constant_sums(3, 2), 12.25),
    "tenths": (0.3, 0.2, oracles.constant_sums(0.3, 0.2), 1.2),
    "whole and continuous": (1, Exponential(1), oracles.gamma_sums((0, 1), 1, fixed=1), 7),
}


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("phases", [1, 3])
def test_errors_cover_a_markov_chain(sizes, phases):
    high, low, sums, quantity = SIZES[sizes]
    process = demand(high, low, Gamma(1.5, phases**-0.5), hp=2)
    truths = oracles.erlang_lows((1.5, 1), 2, 1.5, phases, 4, sums, quantity)
    # A staircase in level and a series in time together use up the allowance of work.
    within = 1e-3 if (sizes, phases) == ("nearly equal", 3) else 2e-6
    all_covered(p.cycle(process, quantity=quantity, shelf_life=4), truths, within)


@pytest.mark.parametrize("sizes", ["whole, tie", "gamma"])
def test_low_periods_by_quadrature(sizes):
    high, low, sums, quantity = SIZES[sizes]
    process = demand(high, low, stats.gamma(3, scale=0.5), hp=2)
    truths = oracles.erlang_lows((1.5, 1), 2, 1.5, 3, 4, sums, quantity)
    all_covered(p.cycle(process, quantity=quantity, shelf_life=4), truths, 1e-7)


@pytest.mark.parametrize(("quantity", "within"), [(10, 1e-4), (2 + math.pi, 0.1)])
def test_errors_cover_ties_of_sizes_on_no_lattice(quantity, within):
    truths = oracles.erlang_lows(
        (1.5, 1), 1, 0.5, 1, 4, oracles.constant_sums(1, math.pi), quantity
    )
    all_covered(p.cycle(demand(1, math.pi), quantity=quantity, shelf_life=4), truths, within)


@pytest.mark.parametrize(("period", "within"), [(0.7, 1e-7), (4, 1e-3)])
def test_errors_cover_low_periods_of_one_length(period, within):
    process = demand(2, 2, period, hp=2)
    truths = oracles.constant_lows((1.5, 1), 2, period, 4, 1e12, 2e-12, 9)  # sizes of 2
    means = p.cycle(process, quantity=9, shelf_life=4)
    for name, truth in truths.items():
        assert abs(getattr(means, name) - truth) <= means.error[name] + 1e-11 < within


@pytest.mark.parametrize("quantity", [1, 12, 10**4, 10**6])
def test_unit_demand_without_low_periods_is_poisson(quantity):
    """The last case is too fine for the FFT."""
    rate, left = quantity / 2, np.arange(quantity, 0, -1)
    means = p.cycle(CompoundPoisson(rate, 1), quantity=quantity, shelf_life=2)
    visits = stats.poisson.sf(np.arange(quantity), quantity) / rate
    truths = {
        "length": visits.sum(),
        "held": visits @ left,
        "waste": stats.poisson.cdf(np.arange(quantity), quantity).sum(),
        "expires": stats.poisson.cdf(quantity - 1, quantity),
        "wait": 0,
    }
    all_covered(means, truths, 1e-5)


def test_without_a_shelf_life_exponential_sizes_overshoot_by_their_mean():
    means = p.cycle(
        demand(Exponential(2), Exponential(2), Lognormal(3, 2)), quantity=9, shelf_life=None
    )
    assert means.waste == means.expires == 0
    assert means.shortage_high == pytest.approx(2 * (1 - means.ends_low), abs=1e-8)
    assert means.shortage_low == pytest.approx(2 * means.ends_low + 2 * means.wait, abs=1e-8)


def low_time_parts(w, t, shape, scale):
    """(3.2), (3.8) and (3.9) summed as printed, for gamma low periods and μ = 1."""
    n = np.arange(1, 80)
    chance, sums = stats.poisson.pmf(n, w), stats.gamma(n * shape, scale=scale)
    return (
        math.exp(-w) + chance @ sums.cdf(t - w),
        math.exp(-w) + (chance - stats.poisson.pmf(n - 1, w)) @ sums.cdf(t - w),
        chance @ sums.pdf(t - w),
    )


@pytest.mark.parametrize("w", [0.3, 6, 9.5])
def test_law_of_high_time(w):
    process = demand(period=Gamma(0.5, 0.5))
    survival, low, high = low_time_parts(w, 10, 4, 0.125)
    covers(p.high_time_survival(process, w, time=10), survival)
    covers(p.high_time_density(process, w, time=10, regime="low"), low)
    covers(p.high_time_density(process, w, time=10, regime="high"), high)
    covers(p.high_time_density(process, w, time=10), low + high)


def test_laws_of_demand_and_of_its_passage_time():
    """With equal regimes Q is compound Poisson, although the code is not told so."""
    process = demand(Exponential(2), Exponential(2), Gamma(1, 0.7), (1.5, 1.5))
    n = np.arange(1, 200)
    chance = stats.poisson.pmf(n, 6)

    def cdf(y):
        return math.exp(-6) + chance @ special.gammainc(n, y / 2)

    covers(p.demand_cdf(process, 9, time=4), cdf(9))
    covers(p.demand_cdf(process, 0, time=4), math.exp(-6))
    covers(p.stocked_survival(process, 4, quantity=9), cdf(9))
    covers(p.demand_density(process, 9, time=4), chance @ stats.gamma.pdf(9, n, scale=2))
    needed = stats.poisson.pmf(n - 1, 4.5)  # the number of demands that reach 9
    covers(p.stocked_density(process, 4, quantity=9), needed @ stats.gamma.pdf(4, n, scale=2 / 3))
    for order in (1, 3):
        part = integrate.quad(lambda y, m=order: m * y ** (m - 1) * cdf(y), 0, 9)[0]
        covers(p.demand_moment(process, order, time=4, quantity=9), 9**order - part)


def test_whole_demand_counts_its_atom_and_the_stock_does_not():
    process = CompoundPoisson(2, 1)
    covers(p.demand_cdf(process, 5, time=3), stats.poisson.cdf(5, 6))
    covers(p.stocked_survival(process, 3, quantity=5), stats.poisson.cdf(4, 6))
    assert p.demand_density(process, 5, time=3).value == 0
    assert p.stocked_survival(process, 3, quantity=5, shelf_life=3).value == 0
    counts = np.arange(80)
    truth = stats.poisson.pmf(counts, 6) @ np.minimum(counts, 5) ** 2
    covers(p.demand_moment(process, 2, time=3, quantity=5), truth)


@pytest.mark.parametrize("life", [2, 500])
def test_moments_of_the_stocked_time(life):
    erlang = stats.gamma(5, scale=0.5)
    truth = 7.5 * stats.gamma.cdf(life, 7, scale=0.5) + life**2 * erlang.sf(life)
    figure = p.stocked_moment(CompoundPoisson(2, 1), 2, quantity=5, shelf_life=life)
    covers(figure, truth, 1e-4)


@pytest.mark.parametrize("phases", [1, 2])
def test_conditional_means_match_a_markov_chain(phases):
    """Sizes of 2 and 1, so that (demand so far, phase) is a small chain."""
    from scipy.linalg import expm

    count, early, late = 7, 1.0, 3.0
    leave = np.array([0.5] + [phases / 1.5] * phases)
    moves = np.diag(leave) @ (np.roll(np.eye(phases + 1), 1, axis=1) - np.eye(phases + 1))
    high = np.diag([1.0] + [0.0] * phases)
    chain = (
        np.kron(np.eye(count), moves)
        + np.kron(3 * (np.eye(count, k=2) - np.eye(count)), high)
        + np.kron(np.eye(count, k=1) - np.eye(count), np.eye(phases + 1) - high)
    )
    level = np.repeat(np.arange(count), phases + 1)
    process = demand(2, 1, Gamma(1.5, phases**-0.5), (3, 1), hp=2)
    for ending, figure in [
        (-chain.sum(axis=1), p.mean_demand_given_run_out(process, early, run_out=late, quantity=7)),
        (level == 5, p.mean_demand_given_total(process, early, total=5, until=late)),
    ]:
        weights = expm(chain * early)[0] * (expm(chain * (late - early)) @ ending)
        covers(figure, weights @ level / weights.sum(), 1e-5)


@pytest.mark.parametrize("size", [Exponential(2), Lognormal(2, 0.5)])
def test_one_regime_spreads_a_known_total_evenly(size):
    covers(p.mean_demand_given_total(CompoundPoisson(2, size), 1, total=14, until=4), 3.5)


def test_an_impossible_condition_is_refused():
    with pytest.raises(NoFormula, match="too unlikely"):
        p.mean_demand_given_total(CompoundPoisson(2, 2), 1, total=5, until=4)


@pytest.mark.parametrize("salvage", [0, 2, 3.9])
def test_a_salvage_value_is_earned(salvage):
    """With Poisson demand of size 1, the stock is q - k while k < q customers have come."""
    costs = Costs(order=4, holding=0.5, shortage=1, unit=3, price=6, salvage=salvage)

    def profit(quantity):
        come = np.arange(quantity)
        times = stats.poisson.sf(come, 5 * 2) / 5
        waste = (quantity - come) @ stats.poisson.pmf(come, 5 * 2)
        earned = costs.price * (quantity - waste) + salvage * waste
        return (earned - 4 - 3 * quantity - 0.5 * (quantity - come) @ times) / times.sum()

    shop = {"demand": CompoundPoisson(5, 1), "shelf_life": 2, "costs": costs}
    covers(p.profit(**shop, quantity=12), profit(12))
    assert p.optimal_quantity(**shop) == max(range(1, 99), key=profit)


def test_profit_is_equation_2_7():
    means = p.cycle(p.EXAMPLE, quantity=30, shelf_life=20)
    printed = 5 * 30 - 10 - 10 * means.waste - 2 * means.shortage - 0.1 * means.held
    profit = p.profit(p.EXAMPLE, quantity=30, shelf_life=20, costs=COSTS.replace(price=5))
    assert float(profit) == pytest.approx(printed / means.length, rel=1e-9)


@pytest.mark.parametrize(
    ("process", "grid"),
    [
        (p.EXAMPLE, np.linspace(1, 60, 60)),
        (demand(Gamma(6, 0.03), Gamma(6, 0.03)), np.linspace(30, 50, 31)),  # a peak each demand
        (demand(Discrete([4, 7]), Geometric(2)), range(1, 90)),
        (demand(6, 6), range(1, 90)),
    ],
)
def test_no_quantity_beats_the_optimum(process, grid):
    def profit(quantity):
        return p.profit(process, quantity=quantity, shelf_life=20, costs=COSTS).value

    best = p.optimal_quantity(process, shelf_life=20, costs=COSTS)
    if isinstance(grid, range):
        assert best == round(best)
    else:
        grid = [*grid, best * 0.999, best * 1.001]
    assert profit(best) >= max(map(profit, grid)) - 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": Costs(order=1, shortage=1)}, "costs.holding"),
        ({"costs": Costs(holding=0.1, unit=1, price=4, salvage=3)}, "costs.salvage"),
        ({"costs": Costs(holding=0.1, unit=0.3, price=4, salvage=2.3)}, "costs.salvage"),
        ({"costs": Costs(holding=1)}, "costs.shortage"),
        ({"costs": COSTS, "fill_rate": 0.999}, "fill_rate: no order quantity"),
        ({"costs": COSTS, "ready_rate": 1}, "ready_rate"),
        ({"costs": {"order": 1}}, "costs"),
    ],
)
def test_a_missing_optimum_is_explained(options, message):
    with pytest.raises(ModelError, match=message):
        p.optimal_quantity(p.EXAMPLE, shelf_life=20, **options)


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: p.cycle(p.EXAMPLE, quantity=0, shelf_life=1), "quantity"),
        (lambda: p.cycle(p.EXAMPLE, quantity=1, shelf_life=math.nan), "shelf_life"),
        (lambda: p.cycle(3, quantity=1, shelf_life=1), "demand"),
        (lambda: p.demand_moment(p.EXAMPLE, 1.5, time=1, quantity=1), "order"),
        (lambda: p.high_time_density(p.EXAMPLE, 1, time=2, regime="HD"), "regime"),
        (lambda: p.mean_demand_given_run_out(p.EXAMPLE, 3, run_out=2, quantity=9), "time"),
    ],
)
def test_bad_arguments_are_named(call, field):
    with pytest.raises(ModelError, match=f"^{field}"):
        call()


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@given(
    spread(0.01, 1e4), spread(0.01, 100), spread(0.01, 100), spread(1e-3, 1e6), spread(1e-3, 1e3)
)
def test_units_balance_and_do_not_matter(quantity, life, period, unit, clock):
    def means(unit, clock):
        sizes = Gamma(2 * unit, 0.6), Exponential(unit)
        process = demand(*sizes, Exponential(period * clock), (9 / clock, 2 / clock), clock)
        return p.cycle(process, quantity=quantity * unit, shelf_life=life * clock)

    plain, scaled = means(1, 1), means(unit, clock)
    assert abs(plain.sold + plain.waste - quantity) <= plain.error["sold"] + plain.error["waste"]
    assert plain.held <= quantity * plain.stocked_time + plain.error["held"]
    assert plain.expires_low <= min(plain.expires, plain.ends_low) + 1e-9
    assert abs(plain.wait - period * plain.ends_low) <= plain.error["wait"] + period * 1e-9
    assert scaled.held / unit / clock == pytest.approx(plain.held, rel=1e-8)
