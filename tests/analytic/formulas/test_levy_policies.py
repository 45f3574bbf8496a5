"""Each policy against the conditions that define it, worked out apart from the code under test."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize

import analytic
import sim
from analytic.formulas import level_crossing, levy
from analytic.formulas import levy_policies as policies
from analytic.formulas._levy_problem import Problem

UNIT = sim.GammaProcess(mean=1, variance=1)
SHOP = {"demand": sim.GammaProcess(mean=40, variance=900), "lead_time": 3}
LEAD = stats.gamma(3 * 40 / 22.5, scale=22.5)


def costs(order, backorder, holding=1):
    return {"order_cost": order, "holding_cost": holding, "backorder_cost": backorder}


def levels(found):
    return found.reorder_point, found.order_up_to


def short(level):
    return quad(LEAD.sf, level, 2000)[0]


@pytest.mark.parametrize(
    ("order", "backorder", "lead_time"), [(0.06, 1, 0), (1, 9, 0.06), (50, 500, 30)]
)
def test_the_optimum_is_what_a_direct_search_finds(order, backorder, lead_time):
    problem = {"demand": UNIT, "lead_time": lead_time, **costs(order, backorder)}
    best = policies.optimal_policy(**problem)
    direct = minimize(
        lambda x: levy.cost(x[0] - math.exp(x[1]), x[0], **problem),
        [lead_time + 1, 0],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-12},
    )
    assert best.cost == pytest.approx(direct.fun, rel=1e-9)
    ready = levy.ready_rate(*levels(best), demand=UNIT, lead_time=lead_time)
    assert ready == pytest.approx(backorder / (backorder + 1), abs=1e-9)  # Lemma 10


@pytest.mark.parametrize("lead_time", [0, 0.01, 2])
@pytest.mark.parametrize("start", [(-1e12, 1e12), (-1e-9, 1e9), (-1e6, 1e-9), (50, 51), (3, 3)])
def test_any_start_will_do(start, lead_time):
    problem = {"demand": UNIT, "lead_time": lead_time, **costs(0.1, 4)}
    found, best = (
        policies.optimal_policy(**problem, start=start),
        policies.optimal_policy(**problem),
    )
    assert levels(found) == pytest.approx(levels(best), abs=1e-7)


def test_newtons_steps_converge_quadratically():
    problem, calls = Problem.of(UNIT, 2, 4, 1, 9), []

    def counted(span, kink):
        calls.append(span)
        return problem.passage.rule(span, kink)

    low, top = problem.optimum()
    assert problem.newton(low - 0.1, top + 0.1, counted) == pytest.approx((low, top), rel=1e-9)
    assert len(calls) <= 3 * 5  # from an error of 0.1 to one of 1e-8, at three integrals a round


@pytest.mark.parametrize(("drift", "order"), [(25, 200), (0, 200), (0, 60)])
def test_exponential_sizes_against_level_crossing(drift, order):
    demand = sim.ConstantDemand(drift) + sim.CompoundPoisson(1, sim.Exponential(100))
    known = level_crossing.optimal_policy(
        constant_rate=drift, jump_rate=1, mean_size=100, **costs(order, 5)
    )
    # With no drift θ is one mass and a constant slope, so Mass Uniform is exact as well.
    for method in [policies.optimal_policy] + [policies.mass_uniform_policy] * (drift == 0):
        found = method(demand=demand, **costs(order, 5))
        assert levels(found) == pytest.approx(levels(known), abs=1e-4)


def test_the_best_of_several_minima():
    demand = sim.CompoundPoisson(1, sim.Gamma(mean=10, cv=0.08))
    known = analytic.optimize(sim.System(demand, costs=sim.Costs(order=30, holding=1, backorder=9)))
    problem = Problem.of(demand, 0, 30, 1, 9)
    assert (
        problem.cost(*problem.solve(problem.passage.rule, (-3, 41))) > 1.01 * known.metrics["cost"]
    )
    found = policies.optimal_policy(demand=demand, **costs(30, 9), start=(-3, 41))
    assert found.cost == pytest.approx(known.metrics["cost"], rel=1e-6)


def test_zhengs_conditions():
    def rate(position):
        return position - 120 + 17 * short(position)

    low, top = levels(policies.zheng_policy(**SHOP, **costs(150, 16)))
    assert rate(low) == pytest.approx(rate(top), rel=1e-8)
    stock = (top - low) * ((top + low) / 2 - 120)
    stock += 17 * quad(lambda y: (min(y, top) - low) * LEAD.sf(y), low, 2000, points=[top])[0]
    assert rate(low) == pytest.approx((150 * 40 + stock) / (top - low), rel=1e-8)


def test_mass_uniform_minimises_34_at_its_own_span():
    low, top = levels(policies.mass_uniform_policy(demand=UNIT, **costs(0.25, 2)))
    span = top - low
    slope = levy.passage_slope(span, demand=UNIT)
    mass = levy.passage_time(span, demand=UNIT) - span * slope
    place = (levy.excess_moment(span, demand=UNIT) - span**2 * (slope - 1) / 2) / mass

    def surrogate(x):
        at_mass = max(x[1] - place, 2 * (place - x[1]))
        spread = x[1] ** 2 / 2 + x[0] ** 2
        return (0.25 + mass * at_mass + slope * spread) / (mass + slope * (x[1] - x[0]))

    direct = minimize(surrogate, [-0.3, 0.3], method="Nelder-Mead", tol=1e-12)
    assert (low, top) == pytest.approx(direct.x, abs=1e-6)


def test_hadley_whitin_conditions():
    fixed = policies.hadley_whitin_eoq_policy(**SHOP, **costs(150, 16))
    low, top = levels(fixed)
    assert top - low == pytest.approx(math.sqrt(2 * 150 * 40))
    assert short(low) / (top - low) == pytest.approx(1 / 17)  # (28)

    found = policies.hadley_whitin_cost_policy(
        **SHOP, order_cost=150, holding_cost=1, fill_rate=0.97
    )
    low, top = levels(found)
    assert short(low) / (top - low) == pytest.approx(0.03)
    imputed = (top - low) / (40 * LEAD.sf(low))  # (29)
    assert (top - low) ** 2 == pytest.approx(2 * (150 + imputed * short(low)) * 40)  # (30)
    assert not found.fails
    local = policies.hadley_whitin_minimum(
        **SHOP, order_cost=150, holding_cost=1, shortage_cost=imputed
    )
    assert levels(local) == pytest.approx((low, top))
    prices = sim.Costs(order=150, holding=1, shortage=imputed)
    known = analytic.evaluate(sim.System(**SHOP, policy=local.policy, costs=prices))["cost"]
    assert local.cost == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize(("order", "fails"), [(16, False), (64, True)])
def test_failure_flags_as_in_tables_3_and_4(order, fails):
    for method in policies.hadley_whitin_cost_policy, policies.hadley_whitin_eoq_policy:
        assert method(demand=UNIT, lead_time=1, **costs(order, 8)).fails is fails


@settings(max_examples=25)
@given(st.floats(-3, 4), st.floats(-0.5, 3), st.sampled_from([0, 0.02, 0.5, 8]))
def test_the_bounds_hold(order_power, backorder_power, lead_time):
    prices = costs(10**order_power, 10**backorder_power)
    problem = {"demand": sim.GammaProcess(mean=3, variance=20), "lead_time": lead_time, **prices}
    best = policies.optimal_policy(**problem).cost
    assert (
        -1e-9 <= policies.zheng_policy(**problem).cost / best - 1 <= policies.zheng_bound(**problem)
    )
    near = policies.mass_uniform_policy(**problem)
    del prices["order_cost"]
    bound = policies.mass_uniform_bound(near.policy.span, demand=problem["demand"], **prices)
    assert -1e-9 <= near.cost / best - 1 <= bound


def test_the_bounds_limits_in_other_units():
    # For a long span θ - Q is 1/2 and η is 1/12, in the unit of stock variance/mean, here 22.5.
    span = policies.optimal_policy(**SHOP, **costs(1e5, 4)).policy.span / 22.5
    assert policies.zheng_bound(**SHOP, **costs(1e5, 4)) == pytest.approx(1.25 / (3 * span**2))
    found = policies.mass_uniform_bound(
        2250, demand=SHOP["demand"], holding_cost=1, backorder_cost=4
    )
    assert found == pytest.approx(1.25 / (12 * 100 * 100.5))


def test_the_first_bound_of_lemma_13():
    # With a lead time of 1, demand is exponential, and G(y₀) is ln(1 + p).
    problem = {"demand": UNIT, "lead_time": 1, **costs(0.001, 1)}
    span = policies.optimal_policy(**problem).policy.span
    known = levy.mean_overshoot(span, demand=UNIT) / (span + math.log(2))
    assert policies.zheng_bound(**problem) == pytest.approx(known)


def test_refusals():
    whole, regular = sim.CompoundPoisson(1, 2), sim.CompoundPoisson(1, sim.Gamma(10, 0.5))
    for method, demand, backorder, words in (
        (policies.optimal_policy, whole, 4, "analytic.optimize"),
        (policies.mass_uniform_policy, whole, 4, "whole steps"),
        (policies.zheng_bound, regular, 4, "Property 2"),
        (policies.hadley_whitin_cost_policy, UNIT, 1, "one half"),
    ):
        with pytest.raises(analytic.NoFormula, match=words):
            method(demand=demand, **costs(1, backorder))
    with pytest.raises(analytic.NoFormula, match="no local minimum"):
        policies.hadley_whitin_minimum(**SHOP, order_cost=150, holding_cost=1, shortage_cost=2)
    for method, options, field in (
        (policies.optimal_policy, costs(0, 1), "order_cost"),
        (policies.optimal_policy, {**costs(1, 1), "start": 3}, "start"),
        (policies.zheng_policy, costs(1, 0), "backorder_cost"),
        (policies.hadley_whitin_eoq_policy, costs(1, 0), "fill_rate"),
        (policies.hadley_whitin_eoq_policy, {**costs(1, 0), "fill_rate": 1}, "fill_rate"),
    ):
        with pytest.raises(sim.ModelError, match=field):
            method(demand=UNIT, **options)
