import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import analytic
import sim
from sim import BaseStock, Costs, Discrete, FixedQuantity, MinMax, PerPeriod, Poisson, System
from tests.period_oracle import long_run

NEWSVENDOR = System(
    PerPeriod(Discrete([1, 2, 3, 4, 5])),
    costs=Costs(unit=15, price=25, salvage=10),
    shortage="lost",
    shelf_life=1,
)


def test_what_the_newsvendor_has_left():
    best = analytic.optimize(NEWSVENDOR)
    assert analytic.distribution(best.system).atoms == pytest.approx(
        {0: 0.4, 1: 0.2, 2: 0.2, 3: 0.2}
    )


def _best_min_max_cost(mean):
    """Every (s, S) in a wide box, by the renewal formula of Veinott and Wagner (1965)."""
    demand, levels = np.arange(300), np.arange(-200, 200)
    masses = stats.poisson.pmf(demand, mean)
    net = levels[:, None] - demand
    period_cost = np.maximum(net, -9 * net) @ masses
    visits = np.zeros(200)
    for depth in range(200):
        visits[depth] = (depth == 0) + masses[1 : depth + 1] @ visits[:depth][::-1]
        visits[depth] /= 1 - masses[0]
    totals = np.cumsum([visits * period_cost[top : top - 200 : -1] for top in range(200, 400)], 1)
    return ((64 + totals) / np.cumsum(visits)).min()


@pytest.mark.parametrize("mean", [*range(10, 80, 5), 21, 22, 23, 24, 51, 52, 59, 61, 63, 64])
def test_the_cases_of_zheng_and_federgruen(mean):
    best = analytic.optimize(System(PerPeriod(Poisson(mean)), costs=Costs(64, 1, 9)))
    assert best.metrics["cost"] == pytest.approx(_best_min_max_cost(mean), rel=1e-10)
    printed = {10: 35.022, 22: 51.632, 23: 52.757, 63: 78.287}
    if mean in printed:
        assert best.metrics["cost"] == pytest.approx(printed[mean], abs=6e-4)


@st.composite
def small_systems(draw):
    size = draw(st.sampled_from([Discrete([0, 1, 3], [0.5, 0.3, 0.2]), Discrete([1, 2, 4])]))
    low, span = draw(st.integers(-4, 8)) / 2, draw(st.integers(1, 8)) / 2
    review = draw(st.sampled_from([None, 0.5, 2, 3]))
    policies = [MinMax(low, low + span, review), FixedQuantity(low, span, review)]
    policy = draw(st.sampled_from([*policies, BaseStock(low + span, review)]))
    system = System(PerPeriod(size), policy, lead_time=draw(st.integers(0, 6)) / 2)
    if low >= 0 and not isinstance(policy, FixedQuantity) and draw(st.integers(0, 3)) == 0:
        return system.replace(shortage="lost", lead_time=0)
    return system.replace(initial_stock=draw(st.sampled_from([None, 0.25])))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(small_systems())
def test_every_metric_is_that_of_the_whole_chain(system):
    exact, expected = analytic.evaluate(system), long_run(system)
    assert {name: exact[name] for name in expected} == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("lead_time", "review"), [(0, 1), (2, 1), (1.25, 1), (2.5, 3)])
def test_base_stock_under_gamma_demand(lead_time, review):
    level = 14 * (lead_time + review)
    system = System(PerPeriod(sim.Gamma(10, sd=5)), BaseStock(level, review), lead_time=lead_time)
    exact = analytic.evaluate(system)

    def cdf(periods, x=level):
        return stats.gamma.cdf(x, 4 * periods, scale=2.5) if periods else 1.0

    def left(periods):
        return integrate.quad(lambda x: cdf(periods, x), 0, level, epsabs=1e-11)[0]

    counts = np.floor(lead_time + (np.arange(4 * review) + 0.5) / 4) + 1
    first, last = math.ceil(lead_time), math.ceil(lead_time) + review
    expected = {
        "on_hand": np.mean([left(count) for count in counts]),
        "ready_rate": np.mean([cdf(count) for count in counts]),
        "fill_rate": (left(first) - left(last)) / (10 * review),
        "cycle_service": cdf(last),
    }
    for name, value in expected.items():
        assert abs(exact[name] - value) <= exact.error[name] < 1e-5, name


def test_the_period_is_only_a_unit_of_time():
    def figures(period):
        demand = PerPeriod(sim.NegativeBinomial(4, 3), period)
        return analytic.evaluate(System(demand, MinMax(9, 20, 2 * period), lead_time=3 * period))

    days, tenths = figures(1), figures(0.1)
    for name in ("on_hand", "position", "fill_rate", "cycle_service", "order_size"):
        assert tenths[name] == pytest.approx(days[name], rel=1e-10)


def test_a_normal_law_is_sometimes_zero():
    law = sim.Normal(1, 1.5)
    exact = analytic.evaluate(System(PerPeriod(law), BaseStock(3)))
    some = float(law.sf(0))
    assert exact["order_rate"] == pytest.approx(some) and some < 0.6
    assert exact["cycle_service"] == pytest.approx(1 - float(law.sf(3)) / some, abs=1e-7)


def test_the_newsvendors_critical_fractile():
    # Snyder and Shen, example 4.3, as quoted in stockpyl's manual.
    system = NEWSVENDOR.replace(
        demand=PerPeriod(sim.Normal(50, 8)), costs=Costs(holding=0.18, shortage=0.70)
    )
    best = analytic.optimize(system)
    assert best.policy.top == pytest.approx(56.603956, abs=1e-6)
    assert best.metrics["cost"] == pytest.approx(1.997605, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "asked", "level"),
    [
        ({}, {"cycle_service": 0.9}, 5),
        ({}, {"over": {"order_up_to": (0, 3)}}, 3),
        ({"costs": Costs()}, {"fill_rate": 0.8}, 3),
        ({"costs": Costs()}, {"ready_rate": 0.4}, 3),
        ({"costs": Costs(order=23, unit=15, price=25, salvage=10)}, {}, 0),
        ({"demand": PerPeriod([2, 6, 9, 1])}, {}, 6),
    ],
)
def test_the_newsvendor_under_other_demands(change, asked, level):
    system = NEWSVENDOR.replace(policy=BaseStock(1), **change)
    assert analytic.optimize(system, **asked).policy == BaseStock(level)


def test_a_salvage_above_the_cost_has_no_optimum():
    with pytest.raises(sim.ModelError) as error:
        analytic.optimize(NEWSVENDOR.replace(costs=Costs(unit=15, price=25, salvage=16)))
    assert error.value.field == "costs.salvage"
