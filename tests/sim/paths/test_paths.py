import math

import numpy as np
import pytest
from scipy import special, stats

import sim
from sim.paths._clock import choose_clock
from sim.paths._controls import PER_SOURCE, tally, tally_periods
from sim.paths._path import Path
from sim.paths._plan import plan_demand
from sim.paths._samplers import to_exponentials
from sim.paths._streams import Streams
from tests.reference import CASES


def within_noise(values, expected):
    noise = np.std(values) / math.sqrt(len(values))
    return np.mean(values) == pytest.approx(expected, abs=4.5 * noise)


@pytest.mark.parametrize(
    "demand, tail",
    [
        (sim.GammaProcess(6, 12), lambda y: 3 * special.exp1(y / 2)),
        (sim.LevyDemand(lambda y: math.exp(-y) / y**0.25), lambda y: math.exp(-y) / y**0.25),
        (sim.LevyDemand(lambda y: 2.0 * (y < 1) + (y < 4)), lambda y: 2.0 * (y < 1) + (y < 4)),
    ],
)
def test_jumps_come_at_the_rate_of_the_tail(demand, tail):
    horizon = 40_000
    sizes = sim.demand_events(demand, horizon=horizon, seed=1)["size"]
    for level in (0.03, 0.3, 0.999, 1.9, 3, 6):
        expected = horizon * tail(level)
        assert (sizes > level).sum() == pytest.approx(expected, abs=4.5 * math.sqrt(expected))


def test_the_cut_keeps_the_mean_and_lies_far_below_the_levels():
    plan = plan_demand(sim.GammaProcess(5000, 250_000))
    (jumps,) = plan.sources
    assert plan.drift + jumps.rate * jumps.size_moments[1] == pytest.approx(5000, rel=1e-12)
    assert jumps.rate * jumps.size_moments[2] == pytest.approx(250_000, rel=1e-6)
    system = sim.System(sim.GammaProcess(1, 1), sim.MinMax(-0.01, 0.04))
    assert sim.simulate(system, horizon=9, replications=2).jump_cuts == pytest.approx((1e-5,))


def test_gamma_values_on_a_grid_are_gamma():
    values = sim.cumulative_demand(sim.GammaProcess(6, 12), [2, 0.1, 0], seed=1, paths=100_000)
    assert stats.kstest(values[:, 0] - values[:, 1], stats.gamma(5.7, scale=2).cdf).pvalue > 1e-4
    assert not values[:, 2].any()


def test_cumulative_demand_adds_up_the_events():
    demand = sim.CompoundPoisson(3, sim.Gamma(2, 1)) + sim.ConstantDemand(0.5)
    events = sim.demand_events(demand, horizon=30_000, seed=4)
    times = [0, 7.5, 29_000]
    expected = [events["size"][events.time <= t].sum() + 0.5 * t for t in times]
    assert sim.cumulative_demand(demand, times, seed=4)[0] == pytest.approx(expected)


def test_regimes_share_time_by_their_chain():
    regimes = [
        sim.Regime(sim.ConstantDemand(1), sim.Gamma(2, 0.5)),
        sim.Regime(sim.CompoundPoisson(2, 5) + sim.ConstantDemand(3), 1),
        sim.Regime(sim.Recorded([0, 1, 9], [7, 7, 7]), sim.Uniform(2, 4)),
    ]
    demand = sim.Modulated(regimes, [[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]])
    rate = (2 * 1 + 0.25 * 13 + 0.75 * 14) / (2 + 0.25 + 0.75 * 3)
    totals = sim.cumulative_demand(demand, [100, 20_100], seed=1, paths=40)
    assert within_noise(np.diff(totals).ravel() / 20_000, rate)


@pytest.mark.parametrize("name", ["two_customer_classes", "renewal_bursty", "perishable"])
def test_every_control_has_mean_zero(name):
    plan = plan_demand(sim.System.from_dict(CASES[name]["scenario"]).demand)
    rows = []
    for index in range(600):
        path = Path(plan, choose_clock(plan), Streams(1, (index,)), fading=0.5)
        assert sum(block.span for block in path.blocks(200, tallying=True)) == 200
        rows.append(path.controls())
    used = [column for column in np.transpose(rows) if column.any()]
    assert len(used) >= 8
    assert all(within_noise(column, 0) for column in used)


def test_each_source_of_chance_has_its_own_stream():
    system = sim.System(sim.CompoundPoisson(1, sim.Exponential(5)), sim.MinMax(0, 9))
    other = system.replace(
        demand=sim.CompoundPoisson(1, sim.Gamma(5, 2)), lead_time=sim.Gamma(1, 1)
    )
    logs = [
        sim.trace(each, horizon=50, seed=2).query("event == 'demand'") for each in (system, other)
    ]
    assert list(logs[0].time) == list(logs[1].time)
    assert list(logs[0].time) == list(sim.demand_events(system.demand, horizon=50, seed=2).time)


@pytest.mark.parametrize("cv", [0.05, 0.6, 1, 1.5, 5])
def test_gamma_sizes_are_gamma(cv):
    demand = sim.CompoundRenewal(1, sim.Gamma(3, cv))
    sizes = sim.demand_events(demand, horizon=300_000, seed=1)["size"]
    assert stats.kstest(sizes, stats.gamma(cv**-2, scale=3 * cv**2).cdf).pvalue > 1e-4
    assert within_noise(sizes, 3)


def test_lognormal_sizes_are_lognormal():
    demand = sim.CompoundRenewal(1, sim.Lognormal(10, 1.5))
    sizes = sim.demand_events(demand, horizon=300_000, seed=1)["size"]
    law = stats.lognorm(math.sqrt(math.log(3.25)), scale=10 / math.sqrt(3.25))
    assert stats.kstest(sizes, law.cdf).pvalue > 1e-4


def test_the_logarithm_behind_exponential_draws_is_good_to_rounding():
    uniforms = np.concatenate(([0, 1 - 2**-53], np.geomspace(2**-53, 0.999999, 100_001)))
    draws = uniforms.copy()
    to_exponentials(draws, 3.0)
    assert draws == pytest.approx(-3 * np.log(uniforms + 2**-54), rel=2e-15, abs=0)


@pytest.mark.parametrize("seed", [0, 1, 2**32, 2**48 + 5, 2**128, 3**200])
def test_a_stream_is_numpys_child_of_the_seed(seed):
    child = np.random.SeedSequence(seed, spawn_key=(2**31, 7, 0))
    expected = np.random.Generator(np.random.SFC64(child)).random(3)
    assert list(Streams(seed, (2**31, 7, 0)).generator().random(3)) == list(expected)


@pytest.mark.parametrize("count", [0, 1, 2, 1025, 2500])
def test_the_controls_of_periods_are_those_of_equal_gaps(count):
    sizes, moments = np.random.default_rng(count).poisson(5, count) * 1.0, (1.0, 5.0, 30.0)
    general, periods = np.zeros((2, PER_SOURCE))
    last = tally(np.ones(count), sizes, (1.0, 1.0, 1.0), moments, 0.25, 3.0, general)
    assert tally_periods(sizes, moments, 0.75, 3.0, periods) == pytest.approx(last)
    assert periods == pytest.approx(general)


def test_periods_draw_from_their_own_laws():
    laws = [sim.Poisson(2), sim.Discrete([0, 7, 40], [0.5, 0.49, 0.01]), sim.Geometric(6)]
    events = sim.demand_events(sim.PerPeriod(laws), horizon=300_000, seed=1)
    sizes = np.zeros(300_000)
    sizes[events["time"].round().astype(int)] = events["size"]
    for turn, law in enumerate(laws):
        for level in (0, 1, 3, 7, 20):
            chance, seen = float(law.sf(level)), (sizes[turn::3] > level).mean()
            assert seen == pytest.approx(chance, abs=4 * (chance * (1 - chance) / 1e5) ** 0.5)


def test_policies_on_one_seed_meet_the_same_outages_and_demand():
    supplier = sim.Supplier(1, up=sim.Exponential(9), down=sim.Exponential(3), delivered=0.9)
    system = sim.System(sim.CompoundPoisson(1, 1), suppliers=[supplier])
    logs = [
        sim.trace(system.replace(policy=policy), horizon=200, seed=4)
        for policy in (sim.MinMax(2, 9), sim.FixedQuantity(5, 30))
    ]
    for event in ("outage", "recovery", "demand"):
        first, second = (log.time[log.event == event].tolist() for log in logs)
        assert len(first) > 5
        assert first == pytest.approx(second)
