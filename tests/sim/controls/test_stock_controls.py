"""The controls that follow the stock: their means are zero, and they remove most variance."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import analytic
import experiments
import sim
from sim import CompoundPoisson, CompoundRenewal, ConstantDemand, Exponential, Gamma, MinMax, Regime
from sim.controls._cost_to_go import averager
from sim.controls._renewals import excess
from sim.controls._tables import CONTROLS
from sim.engines import _rules as column
from sim.engines._classic import ClassicEngine
from sim.paths import _clock
from sim.paths._plan import plan_demand
from sim.runs import Runner
from sim.stats._stage import Stage
from tests.reference import CASES
from tests.sim.systems import systems

LUMPS, BURSTS = CompoundPoisson(1, Exponential(3)), CompoundRenewal(Gamma(1, 2), Gamma(3, 0.5))
SEASONS = sim.Modulated(
    [
        Regime(CompoundPoisson(3, Exponential(2)) + ConstantDemand(1), Gamma(3, 0.5)),
        Regime(CompoundPoisson(0.5, sim.Uniform(2, 8)), 2, ordering=False),
        Regime(ConstantDemand(1), Exponential(1)),
    ]
)


def in_turn(busy, slack, ordering=True, **options):
    calm = CompoundPoisson(0.5, Gamma(2, 0.5))
    regimes = Regime(CompoundPoisson(3, Exponential(2)), busy), Regime(calm, slack, ordering)
    return sim.Modulated(regimes, **options)


BASE = sim.System(LUMPS, MinMax(5, 12), sim.Costs(5, 1, 4, 2, 3), lead_time=2)
KINDS = {
    "poisson": {},
    "drift and two classes": {"demand": LUMPS + CompoundPoisson(0.2, 4) + ConstantDemand(2)},
    "renewal": {"demand": BURSTS, "initial_stock": 0},
    "renewal over a drift": {"demand": BURSTS + ConstantDemand(2)},
    "renewal, periodic": {"demand": BURSTS, "policy": MinMax(5, 12, review_period=1.5)},
    "periodic batches": {"policy": sim.FixedQuantity(5, 4, review_period=2)},
    "on the clock": {
        "demand": CompoundRenewal(sim.Discrete([1, 2]), sim.Poisson(4)),
        "policy": sim.FixedQuantity(5, 6),
    },
    "base stock": {"policy": sim.BaseStock(8)},
    "random lead time": {"lead_time": sim.Lognormal(3, 0.7)},
    "overtaking": {"lead_time": sim.Discrete([0, 1, 6]), "overtaking": True},
    "perishable, lost": {"shelf_life": 2, "shortage": "lost"},
    "regimes": {"demand": SEASONS + CompoundPoisson(0.3, 1), "shelf_life": 4},
    "memoryless regimes, lost": {
        "demand": in_turn(Exponential(1), Exponential(2), ordering=False),
        "shortage": "lost",
        "shelf_life": 3,
    },
    "regimes on the clock": {
        "demand": in_turn(2, sim.Discrete([1, 3])),
        "policy": MinMax(5, 12, review_period=1),
    },
    "brief regimes, chosen by chance": {
        "demand": in_turn(Gamma(1, 3), Exponential(2), transitions=[[0.3, 0.7], [0.6, 0.4]]),
        "lead_time": Gamma(2, 0.5),
    },
    "regimes that outlast a block": {"demand": in_turn(Gamma(30, 0.4), sim.Uniform(0, 40))},
    "lost over a drift": {"demand": LUMPS + ConstantDemand(2), "shortage": "lost"},
    "gamma process": {"demand": sim.GammaProcess(3, 20)},
    "scipy law": {"demand": CompoundPoisson(1, stats.triang(0.2, scale=8))},
}


def case(name):
    return sim.System.from_dict(CASES[name]["scenario"])


def misses(job, count=500, horizon=25.0):
    """Each control's mean in standard errors, over short runs, where any fault at an end shows."""
    rows = job.replicate_all(Stage(0, count, 0.0, 0.0, horizon), range(count))
    controls = np.concatenate([row.controls for row in rows])[:, :CONTROLS]
    controls = controls[:, controls.any(axis=0)]
    return controls.mean(axis=0) / controls.std(axis=0) * math.sqrt(count)


@pytest.mark.parametrize("kind", KINDS)
def test_every_control_has_mean_zero(kind, monkeypatch):
    monkeypatch.setattr(_clock, "BLOCK_EVENTS", 32)
    found = misses(Runner(BASE.replace(**KINDS[kind]), seed=1).job)
    assert len(found) >= 5
    assert np.abs(found).max() < 4.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_control_has_mean_zero_over_runs_that_would_show_one_per_cent(kind):
    job = Runner(BASE.replace(**KINDS[kind]), seed=1).job
    assert np.abs(misses(job, count=200, horizon=10_000.0)).max() < 4.5


def test_tables_for_another_law_are_noticed():
    job = Runner(BASE, seed=1).job
    other = Runner(BASE.replace(demand=CompoundPoisson(1, Exponential(3.03)))).job
    assert np.abs(misses(replace(job, tables=other.tables), horizon=4000.0)).max() > 4.5


@pytest.mark.parametrize("law", [Gamma(2, 1.5), sim.Lognormal(5, 1), sim.Uniform(0, 0.1)])
@pytest.mark.parametrize("onward", [False, True])
def test_the_mean_of_a_tabled_function_is_exact(law, onward):
    cell, values = 0.7, np.array([3.0, -1.0, 4.0, 1.0, -5.0, 2.0])
    knots, slope = cell * np.arange(6), onward * (values[-1] - values[-2]) / cell

    def at(y, start):
        x = start + y
        return (np.interp(x, knots, values) + slope * max(x - knots[-1], 0)) * float(law.pdf(y))

    ends = [0, 0.1, *knots[1:], math.inf]
    expected = [
        sum(integrate.quad(at, a, b, (start,))[0] for a, b in itertools.pairwise(ends))
        for start in knots
    ]
    assert_allclose(averager(excess(law, cell, 6), 6, onward=onward) @ values, expected, atol=1e-7)


@pytest.mark.parametrize("demand", [sim.GammaProcess(1, 1), sim.LevyDemand(special.exp1)])
def test_the_excess_of_large_jumps(demand):
    (source,) = plan_demand(demand).sources
    for x in (0.0, source.cut / 2, 0.3, 4.0):
        low = max(x, source.cut)
        beyond = integrate.quad(lambda y, x=x: (y - x) * math.exp(-y) / y, low, math.inf)[0]
        expected = beyond / special.exp1(source.cut)
        assert source.sizes.excess(np.array([x]))[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "name, least",
    [
        ("lumpy_high_service", 200),
        ("constant_plus_jumps", 200),
        ("lognormal_sizes", 200),
        ("renewal_bursty", 100),
        ("weekly_review", 50),
        ("random_lead", 10),
        ("lost_sales_lead", 15),
        ("perishable", 30),
        ("perishable_gamma_lows", 30),
        ("perishable_lead", 10),
    ],
)
@pytest.mark.slow
def test_the_variance_of_cost_falls(name, least):
    options = {"seed": 1, "horizon": 4000, "replications": 200, "precision": 0.1}
    plain = sim.simulate(case(name), variance_reduction=False, **options)["cost"]
    reduced, known = sim.simulate(case(name), **options)["cost"], CASES[name]["metrics"]["cost"]
    assert (plain.stderr / reduced.stderr) ** 2 > least
    noise = math.hypot(reduced.stderr, known["stderr"])
    assert reduced.mean == pytest.approx(known["value"], abs=4.5 * noise)


def test_a_fixed_length_gets_the_costly_controls_only_with_a_precision():
    system, options = case("lumpy_high_service"), {"seed": 1, "horizon": 4000, "replications": 64}
    quick, sharp = (sim.simulate(system, precision=each, **options) for each in (None, 0.01))
    assert quick.demands == sharp.demands
    assert sharp["cost"].stderr < quick["cost"].stderr / 5


def test_a_fault_in_the_engine_is_not_hidden(monkeypatch):
    run = ClassicEngine.run

    def faulty(engine, block):
        totals = run(engine, block)
        totals[column.BACKLOG] *= 1.01
        return totals

    monkeypatch.setattr(ClassicEngine, "run", faulty)
    found = sim.simulate(case("lumpy_high_service"), seed=1, precision={"backlog": 0.002})
    known = CASES["lumpy_high_service"]["metrics"]["backlog"]["value"]
    assert found["backlog"].mean == pytest.approx(1.01 * known, abs=4.5 * found["backlog"].stderr)
    assert known not in found["backlog"]


def test_validation_does_not_lean_on_the_mean_excess(monkeypatch):
    system, options = case("lumpy_high_service"), {"seed": 1, "claims": {"cost": 647.809}}

    def estimates():
        checked = experiments.validate(system, distribution=False, **options)["cost"].estimate
        return checked, sim.simulate(system, seed=1)["cost"]

    before, true = estimates(), Exponential.excess
    monkeypatch.setattr(Exponential, "excess", lambda law, x: 1.001 * true(law, x))
    after = estimates()
    assert after[0] == before[0] and after[1] != before[1]


def test_an_order_at_nearly_every_review_keeps_the_intervals_honest():
    # Only a review that orders nothing moves the count of orders, and none is seen.
    system = sim.System(
        CompoundPoisson(33, sim.Poisson(2.6)), MinMax(233, 256, 1), sim.Costs(9, 1, 3), 2.1
    )
    exact = analytic.evaluate(system)["position"]
    runs = [sim.simulate(system, seed=k, horizon=400, precision=0.1) for k in range(20)]
    scores = np.array([(run["position"].mean - exact) / run["position"].stderr for run in runs])
    assert scores @ scores < stats.chi2.isf(1e-5, len(runs))


def test_a_short_start_that_is_unlike_the_long_run_fits_no_slopes():
    # Demand is steady until about time 6, so only a few replications see a jump.
    demand = sim.Modulated([Regime(ConstantDemand(1), Gamma(6, 0.1)), Regime(LUMPS, 5)])
    options = {"seed": 9, "horizon": 5, "warmup": 0, "replications": 300, "precision": 1}
    plain = sim.simulate(BASE.replace(demand=demand), variance_reduction=False, **options)
    assert sim.simulate(BASE.replace(demand=demand), **options)["on_hand"] == plain["on_hand"]


@pytest.mark.parametrize(
    "fields",
    [
        {"lead_time": 0.1 + 0.2 - 0.3},
        {"lead_time": Exponential(1e-13)},
        {"policy": MinMax(0, 1e-9), "shelf_life": 2},
        {"policy": MinMax(1e12, 1e12 + 5)},
        {"policy": MinMax(-1e9, 5)},
    ],
)
def test_scales_far_apart_agree_with_plain_means(fields):
    options = {"seed": 1, "horizon": 500, "warmup": 50, "replications": 40, "precision": 1}
    plain = sim.simulate(BASE.replace(**fields), variance_reduction=False, **options)["cost"]
    reduced = sim.simulate(BASE.replace(**fields), **options)["cost"]
    assert reduced.mean == pytest.approx(plain.mean, abs=4.5 * plain.stderr)
    assert reduced.stderr < 1.5 * plain.stderr


def test_paired_differences_keep_their_coverage():
    system, policies = case("lumpy_high_service"), [MinMax(450, 750), MinMax(460, 790)]
    first, second = (analytic.evaluate(system.replace(policy=each))["cost"] for each in policies)
    options = {"horizon": 2000, "precision": 0.1, "workers": 1}
    gaps = [
        experiments.compare(system, policies, seed=seed, **options).difference(0, 1)
        for seed in range(30)
    ]
    squares = sum(((gap.mean - first + second) / gap.stderr) ** 2 for gap in gaps)
    assert stats.chi2.ppf(1e-5, 30) < squares < stats.chi2.isf(1e-5, 30)


@pytest.mark.parametrize("stock, time", [(1e-6, 1e5), (1e7, 1e-4)])
def test_units_change_no_control(stock, time):
    def fill_rate(stock, time):
        demand = CompoundPoisson(1 / time, Gamma(3 * stock, 0.5)) + ConstantDemand(stock / time)
        system = sim.System(demand, MinMax(5 * stock, 12 * stock), lead_time=Gamma(2 * time, 0.4))
        options = {"horizon": 300 * time, "warmup": 20 * time, "replications": 64}
        found = sim.simulate(system, seed=1, precision=1, **options)["fill_rate"]
        return found.mean, found.stderr

    assert fill_rate(stock, time) == pytest.approx(fill_rate(1, 1), rel=1e-5)


@settings(max_examples=150)
@given(systems())
def test_any_system_has_finite_controls_that_both_engines_share(system):
    jobs = [Runner(system, seed=1, engine=engine).job for engine in ("simpy", "compiled")]
    stage = Stage(0, 32, 3.0, 0.0, 60.0)
    slow, fast = (pickle.loads(pickle.dumps(job)).replicate(stage, 0) for job in jobs)
    assert np.isfinite(fast.controls).all()
    assert_allclose(slow.controls, fast.controls, rtol=1e-9, atol=1e-9)
