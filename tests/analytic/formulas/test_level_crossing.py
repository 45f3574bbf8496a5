"""The rearranged formulas against the papers' own expressions, in 400-digit arithmetic."""

import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from analytic._errors import NoFormula
from analytic.formulas import eoq
from analytic.formulas import level_crossing as lc
from sim.model import ModelError
from tests.reference import CASES

TRIAL_5 = {"constant_rate": 25, "jump_rate": 1, "mean_size": 100}
COSTS = {"order_cost": 200, "holding_cost": 1, "backorder_cost": 5}


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


problems = st.fixed_dictionaries(
    {
        "constant_rate": st.just(0.0) | decades(-12, 4),
        "jump_rate": decades(-2, 3),
        "mean_size": decades(-2, 4),
        "order_cost": decades(-2, 4),
        "holding_cost": decades(-2, 2),
        "backorder_cost": st.none() | decades(-2, 4),
    }
)


def printed_cost(s, S, D, lam, size, K, h, b):
    """(12) and (14) of 2018, term by term."""
    s, S, D, lam, size, K, h, b = map(mp.mpf, (s, S, D, lam, size, K, h, b))
    mu = 1 / size
    R = mu + lam / D
    far = mp.exp(-R * (S - s))
    top = R / (mu * (S - s) + lam / (D * R) * (1 - far))
    return top * (
        K * D
        + h * (mu / (2 * R) * S**2 + lam / (D * R**2) * S - lam / (D * R**3))
        + b * (mu / (2 * R) * s**2 + lam / (D * R**2) * s * far - lam / (D * R**3) * far)
        + (h + b) * lam / (D * R**3) * mp.exp(-R * S)
    )


@pytest.mark.parametrize("constant_rate", [1e-300, 1e-30, 1e-9, 0.01, 25, 1e6, 1e15])
@pytest.mark.parametrize("levels", [(-37, 106), (-1e-7, 1e-7), (-1e9, 1e9), (-1e-6, 500), (-9, 0)])
@pytest.mark.parametrize("costs", [(200, 1, 5), (0, 1, 0), (0, 0, 1)])
def test_cost_keeps_its_digits_at_every_scale(constant_rate, levels, costs):
    ours = lc.cost(
        *levels,
        **TRIAL_5 | {"constant_rate": constant_rate},
        **dict(zip(COSTS, costs, strict=True)),
    )
    with mp.workdps(400):
        printed = float(printed_cost(*levels, constant_rate, 1, 100, *costs))
    assert ours == pytest.approx(printed, rel=1e-13, abs=1e-320)


@pytest.mark.parametrize("constant_rate", [0, 5e-324, 1e-200, 1e-14])
def test_a_vanishing_constant_rate_gives_the_pure_jump_formulas(constant_rate):
    demand = TRIAL_5 | {"constant_rate": constant_rate}
    pure = (200 + 68**2 / 200 + 68 + 5 * 33**2 / 200) / (1 + 101 / 100)  # (24)
    assert lc.cost(-33, 68, **demand, **COSTS) == pytest.approx(pure, rel=1e-12)
    best = lc.optimal_policy(**demand, **COSTS)
    quantity = math.sqrt(1.2 * (40000 - 10000))  # (26)
    assert best.reorder_point == pytest.approx(-quantity / 6, rel=1e-11)
    assert best.order_up_to == pytest.approx(quantity * 5 / 6 - 100, rel=1e-11)


@pytest.mark.parametrize("constant_rate", [0, 1e-300, 1e-12])
def test_the_very_lumpy_corner(constant_rate):
    demand = TRIAL_5 | {"constant_rate": constant_rate}
    best = lc.optimal_policy(**demand, **COSTS | {"order_cost": 60})
    assert best.reorder_point == pytest.approx(100 - math.sqrt(12400), rel=1e-9)
    assert 0 <= best.order_up_to < 1e-9
    assert best.cost == pytest.approx(56.776, abs=5e-4)
    without = lc.optimal_policy(**demand, order_cost=60, holding_cost=1)
    assert (without.order_up_to, without.cost) == pytest.approx((0, 60), abs=1e-9)


def test_the_optimum_is_the_stationary_point_of_the_printed_cost():
    best = lc.optimal_policy(**TRIAL_5, **COSTS)
    with mp.workdps(40):

        def gradient(s, S):
            def total(s, S):
                return printed_cost(s, S, 25, 1, 100, 200, 1, 5)

            return mp.diff(total, (s, S), (1, 0)), mp.diff(total, (s, S), (0, 1))

        root = [float(level) for level in mp.findroot(gradient, (-37, 106))]
    assert [best.reorder_point, best.order_up_to] == pytest.approx(root, rel=1e-12)


@given(problems)
def test_no_policy_beats_the_optimum(problem):
    best = lc.optimal_policy(**problem)
    assert lc.cost(best.reorder_point, best.order_up_to, **problem) == pytest.approx(best.cost)
    scale = best.order_up_to - best.reorder_point or problem["mean_size"]
    moves = scale * np.array([-3, -0.5, -1e-3, 0, 1e-3, 0.5, 3, 100])
    lows = [0.0] if problem["backorder_cost"] is None else best.reorder_point + moves
    for low in lows:
        for top in best.order_up_to + moves:
            if top > low:
                assert lc.cost(low, top, **problem) >= best.cost * (1 - 1e-12)


@given(problems)
def test_the_heuristic_and_its_cost_bracket_the_optimum(problem):
    if not lc.heuristic_conditions(**problem).stocked:
        with pytest.raises(NoFormula, match="too lumpy"):
            lc.heuristic_policy(**problem)
        return
    near, best = lc.heuristic_policy(**problem), lc.optimal_policy(**problem)
    bound = lc.approximate_cost(near.reorder_point, near.order_up_to, **problem)
    assert bound * (1 - 1e-12) <= best.cost <= near.cost * (1 + 1e-12)


@given(decades(-1, 2), decades(-1, 2), decades(0, 3), decades(0, 3))
def test_conditions_are_the_printed_inequalities(kappa, lam, size, order):
    mu, M = 1 / size, lam / kappa + 1 / size
    found = lc.heuristic_conditions(
        constant_rate=kappa, jump_rate=lam, mean_size=size, order_cost=order, holding_cost=1.7
    )
    shift = lam / (kappa * mu * M)
    assert found.convex == (order * kappa * M / mu - 1.7 * shift / M - 1.7 / 2 * shift**2 > 0)
    assert found.stocked == ((1 + mu * kappa / lam) ** 2 * lam * order / 1.7 > size)


@pytest.mark.parametrize("constant_rate", [0, 25])
@pytest.mark.parametrize("levels", [(-37, 106), (20, 90), (-80, -15), (0, 40), (-40, 0)])
def test_averages_are_integrals_of_the_law(constant_rate, levels):
    law = lc.stationary(*levels, **TRIAL_5 | {"constant_rate": constant_rate})

    def mean(function):
        smooth = quad(lambda x: function(x) * law.pdf(x), *levels, points=[0, sum(levels) / 2])[0]
        return smooth + law.atom * function(levels[1])

    def served(x):
        return constant_rate - 100 * math.expm1(-x / 100) if x > 0 else 0

    assert mean(lambda x: 1) == pytest.approx(1)
    assert law.on_hand == pytest.approx(mean(lambda x: max(x, 0)))
    assert law.backlog == pytest.approx(mean(lambda x: max(-x, 0)))
    assert law.ready_rate == pytest.approx(mean(lambda x: x > 0))
    assert law.fill_rate == pytest.approx(mean(served) / (constant_rate + 100))
    assert law.cdf(sum(levels) / 2) == pytest.approx(mean(lambda x: x <= sum(levels) / 2))
    assert list(law.cdf([-np.inf, *levels, np.inf])) == [0, 0, 1, 1]
    assert list(law.pdf([-np.inf, levels[1] + 1e9])) == [0, 0]


def test_independent_simulation_agrees():
    law = lc.stationary(-37, 106, **TRIAL_5)
    for name in ("order_rate", "on_hand", "backlog", "fill_rate", "ready_rate"):
        known = CASES["constant_plus_jumps"]["metrics"][name]
        assert getattr(law, name) == pytest.approx(known["value"], abs=4.5 * known["stderr"])


def test_base_stock_orders_at_every_jump():
    law = lc.stationary(30, 30, jump_rate=2, mean_size=10)
    assert (law.atom, law.order_rate, law.on_hand) == (1, 2, 30)
    assert law.fill_rate == pytest.approx(1 - math.exp(-3))


@pytest.mark.parametrize("backorder_cost", [None, 5])
def test_without_jumps_it_is_the_eoq(backorder_cost):
    costs = COSTS | {"backorder_cost": backorder_cost}
    ours = lc.optimal_policy(constant_rate=25, jump_rate=0, mean_size=100, **costs)
    assert vars(ours) == pytest.approx(vars(eoq.optimal_policy(demand_rate=25, **costs)))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"jump_rate": -1}, "jump_rate"),
        ({"mean_size": 0}, "mean_size"),
        ({"constant_rate": math.nan}, "constant_rate"),
        ({"constant_rate": 0, "jump_rate": 0}, "at least one"),
        ({"holding_cost": "1"}, "holding_cost"),
        ({"backorder_cost": None}, "backorder_cost"),
        ({"reorder_point": 200}, "reorder_point"),
        ({"reorder_point": 106}, "order_up_to"),
        ({"order_up_to": 1e200}, "too large"),
    ],
)
def test_bad_input_is_named(change, named):
    with pytest.raises(ModelError, match=named):
        lc.cost(**{"reorder_point": -37, "order_up_to": 106} | TRIAL_5 | COSTS | change)


@pytest.mark.parametrize("name", COSTS)
def test_there_is_no_optimum_without_each_cost(name):
    with pytest.raises(ModelError, match=name):
        lc.optimal_policy(**TRIAL_5, **COSTS | {name: 0})
