"""Lévy demand against mpmath, closed forms for exponential and unit sizes, and reference cases."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import exp1, zeta

import sim
from analytic import NoFormula
from analytic.formulas import level_crossing, levy
from tests.reference import CASES

UNIT = sim.GammaProcess(mean=1, variance=1)
AS_TAIL = sim.LevyDemand(exp1)  # the same process, with no closed form to fall back on
COSTS = {"order_cost": 9, "holding_cost": 1, "backorder_cost": 5}
TIMES = [0, 0.1, 1, 5, 20, 80]


def over_time(function):
    return float(mpmath.quad(function, TIMES, method="gauss-legendre"))


def below(time, level):
    return mpmath.gammainc(time, 0, level, regularized=True)


@pytest.mark.parametrize("level", [1e-9, 0.03, 1, 7])
def test_gamma_clock_against_integrals_over_time(level):
    time = over_time(lambda t: below(t, level))
    slope = over_time(lambda t: mpmath.mpf(level) ** (t - 1) * mpmath.rgamma(t)) * math.exp(-level)
    moment = level * (over_time(lambda t: t * below(t + 1, level) / level) - level / 2)
    for demand, rel in (UNIT, 1e-9), (AS_TAIL, 1e-6):
        assert levy.passage_time(level, demand=demand) == pytest.approx(time, rel=rel, abs=0)
        assert levy.passage_slope(level, demand=demand) == pytest.approx(slope, rel=rel, abs=0)
        assert levy.excess_moment(level, demand=demand) == pytest.approx(moment, rel=rel, abs=0)


def test_a_tail_that_takes_no_arrays_and_has_no_variance_near_zero():
    # The inverse Gaussian process, whose Laplace exponent is 2(sqrt(1 + t) - 1).
    demand = sim.LevyDemand(
        lambda y: 2 * math.exp(-y) / math.sqrt(math.pi * y) - 2 * math.erfc(math.sqrt(y)), drift=0.5
    )

    def exponent(t):
        return t / 2 + 2 * (mpmath.sqrt(1 + t) - 1)

    time = mpmath.invertlaplace(lambda t: 1 / (t * exponent(t)), 2)
    assert levy.passage_time(2, demand=demand) == pytest.approx(float(time), rel=1e-6)
    held = stats.invgauss(1 / 2, scale=2).expect(lambda y: 1.5 - y, ub=1.5)
    found = levy.cost_rate(2, demand=demand, lead_time=1, holding_cost=1, backorder_cost=0)
    assert found == pytest.approx(held, rel=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "gamma_process",
        "gamma_process_spiky",
        "gamma_process_units",
        "lumpy",
        "constant_plus_jumps_lead",
        "two_customer_classes",
        "lognormal_sizes",
    ],
)
def test_reference_cases(name):
    system = sim.System.from_dict(CASES[name]["scenario"])
    levels = system.policy.reorder_point, system.policy.order_up_to
    setting = {"demand": system.demand, "lead_time": system.lead_time}
    found = {
        "order_rate": 1 / levy.passage_time(system.policy.span, demand=system.demand),
        "on_hand": levy.cost(*levels, **setting, order_cost=0, holding_cost=1, backorder_cost=0),
        "backlog": levy.cost(*levels, **setting, order_cost=0, holding_cost=0, backorder_cost=1),
        "ready_rate": levy.ready_rate(*levels, **setting),
        "fill_rate": levy.fill_rate(*levels, **setting),
    }
    for metric, value in found.items():
        known = CASES[name]["metrics"][metric]
        assert value == pytest.approx(known["value"], rel=2e-6, abs=4.5 * known["stderr"]), metric


@pytest.mark.parametrize("drift", [0, 0.01, 25])
@pytest.mark.parametrize("levels", [(-37, 106), (5, 6), (-5, 0), (10, 1e5)])
def test_exponential_sizes_against_level_crossing(drift, levels):
    demand = sim.ConstantDemand(drift) + sim.CompoundPoisson(1, sim.Exponential(100))
    setting = {"constant_rate": drift, "jump_rate": 1, "mean_size": 100}
    known = level_crossing.stationary(*levels, **setting)
    assert levy.fill_rate(*levels, demand=demand) == pytest.approx(known.fill_rate, abs=1e-7)
    assert levy.ready_rate(*levels, demand=demand) == pytest.approx(known.ready_rate, abs=1e-7)
    cost = level_crossing.cost(*levels, **setting, **COSTS)
    assert levy.cost(*levels, demand=demand, **COSTS) == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("step", [1, 0.1])
@pytest.mark.parametrize(("rate", "low", "top"), [(3, 3, 8), (3, 7, 7), (5e4, 100100, 100500)])
def test_unit_sizes_against_poisson_sums(step, rate, low, top):
    setting = {"demand": sim.CompoundPoisson(rate, step), "lead_time": 2}
    positions, lead = np.arange(min(low + 1, top), top + 1), stats.poisson(2 * rate)
    levels = low * step, top * step
    ready = lead.cdf(positions - 1).mean()
    assert levy.ready_rate(*levels, **setting) == pytest.approx(ready, abs=1e-8)
    assert levy.fill_rate(*levels, **setting) == pytest.approx(ready, abs=1e-8)
    held = np.cumsum(lead.cdf(np.arange(top)))[positions - 1].mean() * step
    found = levy.cost(*levels, **setting, order_cost=1, holding_cost=1, backorder_cost=0)
    assert found == pytest.approx(held + rate / positions.size, rel=1e-8)


@pytest.mark.parametrize(("lead_time", "low", "top"), [(0.0625, -0.1, 0.3), (400, 410, 450)])
def test_a_users_tail_gives_the_gamma_figures(lead_time, low, top):
    for function, costs in (levy.cost, COSTS), (levy.ready_rate, {}), (levy.fill_rate, {}):
        known, found = (
            function(low, top, demand=demand, lead_time=lead_time, **costs)
            for demand in (UNIT, AS_TAIL)
        )
        assert found == pytest.approx(known, rel=2e-6)


def test_jump_laws_of_the_gamma_process():
    demand, sizes = sim.GammaProcess(mean=40, variance=900), np.array([0.5, 20, 90])
    reduced = sizes / 22.5
    assert levy.tail(sizes, demand=demand) == pytest.approx(40 / 22.5 * exp1(reduced))
    weighted = -np.expm1(-reduced)
    assert levy.weighted_jump_cdf(sizes, demand=demand) == pytest.approx(weighted, rel=1e-8)
    limit = weighted + reduced * exp1(reduced)
    assert levy.overshoot_cdf(sizes, demand=demand) == pytest.approx(limit, rel=1e-8)
    assert levy.overshoot_cdf(sizes, demand=demand, level=2000) == pytest.approx(limit, rel=1e-8)


@pytest.mark.parametrize("demand", [UNIT, UNIT + sim.ConstantDemand(0.5)])
def test_the_overshoot_law_has_the_mean_of_lemma_2(demand):
    logs = np.linspace(-14, 3.5, 50)
    above = 1 - levy.overshoot_cdf(np.exp(logs), demand=demand, level=0.4)
    mean = np.trapezoid(above * np.exp(logs), logs)
    assert mean == pytest.approx(levy.mean_overshoot(0.4, demand=demand), rel=1e-5)


def test_overshoots_with_atoms():
    threes = sim.CompoundPoisson(1, 3)
    assert levy.overshoot_cdf([1.9, 2], demand=threes, level=4) == pytest.approx([0, 1], abs=1e-9)
    # A drift of 1 lands on the level x if no jump is astride it: 1/2 + exp(-2x)/2.
    mixed = sim.ConstantDemand(1) + sim.CompoundPoisson(1, sim.Exponential(1))
    landing = (1 + math.exp(-1)) / 2
    found = levy.overshoot_cdf([0, 1], demand=mixed, level=0.5)
    assert found == pytest.approx([landing, 1 - (1 - landing) / math.e], rel=1e-6)
    assert levy.overshoot_cdf(0, demand=mixed) == levy.weighted_jump_cdf(0, demand=mixed) == 0.5


def test_heavy_tails():
    assert levy.mean_overshoot(demand=sim.LevyDemand(lambda y: (1 + y) ** -1.5)) == math.inf
    finite = levy.mean_overshoot(demand=sim.LevyDemand(lambda y: (1 + y) ** -2.5))
    assert finite == pytest.approx(2, rel=1e-6)


@settings(max_examples=10)
@given(st.floats(-3, 6), st.floats(-3, 3), st.floats(-2, 3), st.floats(0.01, 5), st.floats(0, 4))
def test_units_change_nothing(stock_power, time_power, low, span, lead_time):
    stock, time = 10**stock_power, 10**time_power
    demand = sim.GammaProcess(mean=stock / time, variance=stock**2 / time)
    plain = {"demand": UNIT, "lead_time": lead_time}
    scaled = {"demand": demand, "lead_time": lead_time * time}
    levels = low * stock, (low + span) * stock
    rate = 1 / (stock * time)
    cost = levy.cost(*levels, **scaled, order_cost=9, holding_cost=rate, backorder_cost=5 * rate)
    assert cost * time == pytest.approx(levy.cost(low, low + span, **plain, **COSTS), rel=1e-8)
    fill = levy.fill_rate(*levels, **scaled)
    assert fill == pytest.approx(levy.fill_rate(low, low + span, **plain), abs=2e-6)
    assert fill <= levy.ready_rate(*levels, **scaled) + 1e-6


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: levy.tail(0, demand=UNIT), sim.ModelError, "size"),
        (lambda: levy.passage_time([1, math.nan], demand=UNIT), sim.ModelError, "level"),
        (lambda: levy.passage_time("1", demand=UNIT), sim.ModelError, "level"),
        (lambda: levy.passage_time(1, demand=3), sim.ModelError, "demand"),
        (lambda: levy.passage_time(1, demand=sim.ConstantDemand(0)), sim.ModelError, "demand"),
        (lambda: levy.fill_rate(1, 1, demand=UNIT), sim.ModelError, "never pauses"),
        (lambda: levy.fill_rate(2, 1, demand=UNIT), sim.ModelError, "reorder_point"),
        (lambda: levy.fill_rate(0, 1, demand=UNIT, lead_time=-1), sim.ModelError, "lead_time"),
        (lambda: levy.fill_rate(0, 1, demand=UNIT, lead_time=sim.Uniform(1, 2)), NoFormula, "rand"),
        (lambda: levy.tail(1, demand=sim.CompoundRenewal(1, 1)), NoFormula, "no Lévy process"),
        (lambda: levy.passage_slope(1, demand=sim.CompoundPoisson(1, 1)), NoFormula, "staircase"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("power", [2.5, 3.2])
def test_the_mean_overshoot_counts_all_of_a_heavy_tail_of_whole_sizes(power):
    second = zeta(power - 2) if power > 3 else math.inf
    found = levy.mean_overshoot(demand=sim.CompoundPoisson(2, stats.zipf(power)))
    assert found == pytest.approx(second / zeta(power - 1) / 2, rel=1e-6)
