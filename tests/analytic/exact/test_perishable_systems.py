import numpy as np
import pytest
from scipy import stats

import analytic
import sim
from analytic import NoFormula
from analytic.exact import perishable
from sim import (
    BaseStock,
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    Costs,
    Discrete,
    Exponential,
    FixedQuantity,
    Gamma,
    Lognormal,
    MinMax,
    Modulated,
    Poisson,
    System,
    Uniform,
    Weibull,
)
from tests.reference import CASES

BASE = System.from_dict(CASES["perishable"]["scenario"])
HIGH, LOW = BASE.demand.regimes


def regimes(*each, transitions=None):
    return BASE.replace(demand=Modulated(each, transitions))


@pytest.mark.parametrize("name", ["perishable", "perishable_gamma_lows"])
def test_reference_cases(name):
    found = analytic.evaluate(System.from_dict(CASES[name]["scenario"]))
    for metric, known in CASES[name]["metrics"].items():
        assert abs(found[metric] - known["value"]) <= 4.5 * known["stderr"], metric
        assert found.error[metric] <= 1e-5 * known["value"]


HALF = HIGH.demand.replace(rate=0.75)


@pytest.mark.parametrize(
    "twin",
    [
        regimes(LOW, HIGH),
        regimes(HIGH.replace(duration=Gamma(1, 1)), LOW.replace(duration=Weibull(0.5, 1))),
        regimes(HIGH.replace(duration=stats.expon()), LOW),
        regimes(HIGH.replace(duration=Exponential(0.25)), LOW, transitions=[[0.75, 0.25], [1, 0]]),
        regimes(HIGH, LOW.replace(duration=Exponential(0.25)), transitions=[[0, 1], [0.5, 0.5]]),
        regimes(HIGH.replace(demand=HALF + HALF), LOW),
        regimes(HIGH.replace(demand=CompoundRenewal(Exponential(2 / 3), Exponential(2))), LOW),
        BASE.replace(policy=FixedQuantity(0, 30), initial_stock=3),
    ],
)
def test_the_same_system_in_other_words(twin):
    exact = analytic.evaluate(BASE)
    for metric, figure in perishable.evaluate(twin)[0].items():
        assert figure.value == pytest.approx(exact[metric], rel=1e-8), metric


@pytest.mark.parametrize(
    ("system", "assumption"),
    [
        (BASE.replace(shortage="backorder"), "lost sales"),
        (BASE.replace(lead_time=0.1), "lead time"),
        (BASE.replace(policy=MinMax(1, 30)), "reorder point of 0"),
        (BASE.replace(policy=MinMax(0, 30, review_period=1)), "continuous review"),
        (BASE.replace(policy=BaseStock(30)), "min-max"),
        (BASE.replace(demand=BASE.demand + ConstantDemand(1)), "compound Poisson"),
        (BASE.replace(demand=BASE.demand + BASE.demand), "one modulated"),
        (BASE.replace(demand=CompoundRenewal(Gamma(1, 0.5), 1)), "compound Poisson"),
        (regimes(HIGH.replace(duration=Gamma(1, 0.99)), LOW), "exponential duration"),
        (regimes(HIGH.replace(duration=Lognormal(1, 1)), LOW), "exponential duration"),
        (regimes(HIGH, LOW.replace(ordering=True)), "ordering = false"),
        (regimes(HIGH, LOW, LOW), "two regimes"),
        (regimes(HIGH, LOW.replace(duration=1), transitions=[[0, 1], [0.5, 0.5]]), "alternate"),
    ],
)
def test_a_broken_assumption_is_named(system, assumption):
    for solve in (analytic.evaluate, analytic.distribution):
        with pytest.raises(NoFormula, match=f"{assumption}.*simulate"):
            solve(system)


def test_one_regime_of_unit_demand():
    system = BASE.replace(demand=CompoundPoisson(2, 1), policy=MinMax(0.5, 10), shelf_life=5)
    visits = stats.poisson.sf(np.arange(10), 10)[::-1] / 2  # the time at 1, 2, ..., 10
    found, law = analytic.evaluate(system), analytic.distribution(system)
    assert found["cycle_time"] == pytest.approx(visits.sum(), rel=1e-10)
    assert [found["fill_rate"], found["cycle_service"]] == pytest.approx([1, 1], rel=1e-10)
    assert law.atoms == pytest.approx(dict(enumerate(visits / visits.sum(), 1)), rel=1e-9)
    assert law.cdf(np.arange(1, 11)) == pytest.approx(np.cumsum(visits) / visits.sum(), rel=1e-9)
    assert law.cdf(0.99) == pytest.approx(0, abs=1e-10)
    assert law.pdf(3) == 0


def test_the_law_of_stock_agrees_with_the_metrics():
    law, found = analytic.distribution(BASE), analytic.evaluate(BASE)
    points, weights = np.polynomial.legendre.leggauss(40)
    levels, weights = 15 * (1 + points), 15 * weights
    assert set(law.atoms) == {0, 30}
    assert law.atoms[0] == pytest.approx(1 - found["ready_rate"], rel=1e-7)
    assert weights @ law.pdf(levels) + sum(law.atoms.values()) == pytest.approx(1, rel=1e-8)
    assert weights @ (1 - law.cdf(levels)) == pytest.approx(found["on_hand"], rel=1e-8)
    assert law.cdf([[-1e-3, 0], [30, np.inf]]) == pytest.approx(
        np.array([[0, law.atoms[0]], [1, 1]])
    )


def test_sizes_on_no_lattice_have_a_cdf_but_no_list_of_atoms():
    sizes = Discrete(np.random.default_rng(1).exponential(2, 100))
    system = regimes(HIGH.replace(demand=CompoundPoisson(1.5, sizes)), LOW)
    law = analytic.distribution(system)
    assert law.cdf(0) == pytest.approx(1 - analytic.evaluate(system)["ready_rate"], abs=1e-6)
    assert "cycle_service" not in analytic.evaluate(system)
    with pytest.raises(NoFormula, match="atoms"):
        _ = law.atoms


@pytest.mark.parametrize(("metric", "target"), [("fill_rate", 0.95), ("ready_rate", 0.9935)])
def test_a_binding_target_is_just_met(metric, target):
    best = analytic.optimize(BASE.replace(policy=None), **{metric: target})
    assert target <= best.metrics[metric] < target + 1e-6
    assert best.policy.order_up_to > analytic.optimize(BASE).policy.order_up_to


def test_whole_optimum_under_a_target_by_enumeration():
    system = BASE.replace(
        demand=CompoundPoisson(2, Poisson(3)),
        costs=Costs(order=10, holding=0.2, unit=1, price=1.5),
        shelf_life=6,
    )
    every = {q: analytic.evaluate(system.replace(policy=MinMax(0, q))) for q in range(1, 70)}
    allowed = [q for q, found in every.items() if found["fill_rate"] >= 0.96]
    best = max(allowed, key=lambda q: every[q]["profit"])
    assert analytic.optimize(system, fill_rate=0.96).policy == MinMax(0, best)
    assert analytic.optimize(system).policy.order_up_to == max(
        every, key=lambda q: every[q]["profit"]
    )


@pytest.mark.parametrize(
    ("high", "low", "period", "life"),
    [
        (Poisson(1.5), Discrete([1, 3]), Uniform(0.5, 3), 4),
        (Gamma(2, 0.5), Lognormal(1, 1), Discrete([0.7, 1.5]), 4),
        (Discrete([1, 2]), 1, Weibull(2, 1.5), None),
    ],
)
def test_every_metric_agrees_with_simulation(high, low, period, life):
    system = regimes(
        LOW.replace(demand=CompoundPoisson(0.8, low), duration=period),
        HIGH.replace(demand=CompoundPoisson(2, high)),
    ).replace(policy=MinMax(0, 8), shelf_life=life)
    result = sim.simulate(system, seed=1, horizon=2e4, replications=32, workers=1)
    found = analytic.evaluate(system)
    assert "cycle_service" in found
    for metric, value in found.items():
        slack = 4.5 * result[metric].stderr + found.error[metric] + 1e-12
        assert abs(result[metric].mean - value) <= slack, metric
