import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import sim
from analytic._errors import NoFormula
from analytic.formulas import level_crossing
from analytic.formulas import pdf_method as pdf
from tests.reference import CASES

BURSTY = {"interarrival": sim.Gamma(0.5, 1.5), "size": sim.Gamma(10, 0.6), "lead_time": 2}
REGULAR = {"interarrival": sim.Gamma(1, 0.5), "size": sim.Gamma(10, 0.5), "lead_time": 10}
POISSON = {"interarrival": sim.Exponential(1), "size": sim.Exponential(100), "lead_time": 2}
COSTS = {"order_cost": 40, "holding_cost": 1, "backorder_cost": 9}

pytestmark = pytest.mark.filterwarnings("error")


def gamma_law(mean, second):
    variance = second - mean**2
    return stats.gamma(mean**2 / variance, scale=variance / mean)


def raw(moments):
    return moments.mean, moments.variance + moments.mean**2


@pytest.mark.parametrize("span", [0, 60])
def test_fill_rate_is_the_gamma_fit_to_the_integrals_of_5_2(span):
    z1, z2 = raw(pdf.lead_time_demand(**BURSTY))
    u1, u2 = (10, 136) if span == 0 else (136 / 20, 136 * 17.2 / 30)
    spread = u2 / u1**2 - 1
    u3 = (1 + spread) * (1 + 2 * spread) * u1**3
    first = span + z1 + (u2 - span**2) / (2 * (span + u1))
    second = span**3 / 3 + (z1 + u1) * span**2 + (z2 + 2 * u1 * z1 + u2) * span
    second = (second + z2 * u1 + z1 * u2 + u3 / 3) / (span + u1)
    expected = gamma_law(first, second).cdf(90)
    assert pdf.fill_rate(90 - span, 90, **BURSTY) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("demand", "top"), [(BURSTY, 90), (REGULAR, 150)])
@pytest.mark.parametrize("span", [0, 60])
def test_ready_rate_and_backlog_follow_the_transforms_of_5_20_and_5_22(demand, top, span):
    lead, size = pdf.lead_time_demand(**demand), demand["size"]
    c = (demand["interarrival"].cv ** 2 - 1) / 2

    def gamma(mean, variance, t):
        return (1 + t * variance / mean) ** (-(mp.mpf(mean) ** 2) / variance)

    def transform(t):
        Z, D = gamma(lead.mean, lead.variance, t), gamma(10, size.variance, t)
        if span == 0:
            return Z * (1 + c * (1 - D))
        U, shift = (1 - D) / (10 * t), mp.exp(-t * span)
        order = span + (100 + mp.mpf(size.variance)) / 20
        return Z * 10 / order * (c * (1 - shift * U) + 1 / (1 - D) - shift / (10 * t))

    with mp.workdps(60):
        series = mp.taylor(transform, 0, 3, singular=True, h=mp.mpf(10) ** -15)
    m = [float((-1) ** k * math.factorial(k) * term) for k, term in enumerate(series)]
    ready = gamma_law(m[1], m[2]).cdf(top)
    owed = m[1] * gamma_law(m[2] / (2 * m[1]), m[3] / (3 * m[1])).sf(top)
    assert pdf.ready_rate(top - span, top, **demand) == pytest.approx(ready, rel=1e-8)
    assert pdf.backlog(top - span, top, **demand) == pytest.approx(owed, rel=1e-8)
    assert pdf.on_hand(top - span, top, **demand) == pytest.approx(top - m[1] + owed, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["renewal_bursty", "renewal_regular", "lumpy_high_service", "random_lead"]
)
def test_against_independent_values(name):
    system = sim.System.from_dict(CASES[name]["scenario"])
    known = {metric: entry["value"] for metric, entry in CASES[name]["metrics"].items()}
    gaps = getattr(system.demand, "interarrival", None) or sim.Exponential(1 / system.demand.rate)
    demand = {"interarrival": gaps, "size": system.demand.size}
    levels = system.policy.reorder_point, system.policy.order_up_to
    assert 1 / pdf.cycle_time(system.policy.span, **demand) == pytest.approx(
        known["order_rate"], rel=1e-3
    )
    demand["lead_time"] = system.lead_time
    # In the last case a late order holds up the next, which the method does not see.
    slack = 0.025 if name == "random_lead" else 0.01
    assert pdf.fill_rate(*levels, **demand) == pytest.approx(known["fill_rate"], abs=slack)
    assert pdf.ready_rate(*levels, **demand) == pytest.approx(known["ready_rate"], abs=slack)
    if name != "random_lead":
        net = known["on_hand"] - known["backlog"]
        assert pdf.net_stock(*levels, **demand) == pytest.approx(net, rel=1e-5)


@pytest.mark.parametrize("gap_cv", [0.5, 1.5])
def test_lead_time_demand_against_sampling(gap_cv):
    rng, runs, shape = np.random.default_rng(1), 40_000, gap_cv**-2
    lead = rng.uniform(15, 25, runs)
    arrivals = rng.gamma(shape, 1 / shape, (runs, 80)).cumsum(axis=1)
    totals = rng.gamma(4 * (arrivals <= lead[:, None]).sum(axis=1), 2.5)
    found = pdf.lead_time_demand(
        interarrival=sim.Gamma(1, gap_cv), size=sim.Gamma(10, 0.5), lead_time=sim.Uniform(15, 25)
    )
    squares = (totals - totals.mean()) ** 2
    assert found.mean == pytest.approx(totals.mean(), abs=4 * stats.sem(totals))
    assert found.variance == pytest.approx(squares.mean(), abs=4 * stats.sem(squares))


def test_lead_time_variance_against_the_exact_renewal_count():
    count = np.arange(1, 200)
    at_least = stats.gamma.cdf(10, 4 * count, scale=0.25)
    mean = at_least.sum()
    variance = ((2 * count - 1) * at_least).sum() - mean**2
    found = pdf.lead_time_demand(**REGULAR)
    assert (found.mean, found.variance) == pytest.approx((10 * mean, 25 * mean + 100 * variance))


def test_undershoot_is_the_residual_life_or_the_size():
    size = sim.Uniform(2, 10)
    residual = [quad(lambda x, k=k: x**k * size.sf(x) / 6, 0, 10, points=[2])[0] for k in (1, 2)]
    assert raw(pdf.undershoot(30, size=size)) == pytest.approx(residual)
    assert raw(pdf.undershoot(0, size=size)) == pytest.approx((6, 36 + 64 / 12))


def test_with_no_lead_time_and_exponential_sizes_the_means_are_exact():
    law = level_crossing.stationary(-50, 200, jump_rate=1, mean_size=100)
    demand = POISSON | {"lead_time": 0}
    assert pdf.net_stock(-50, 200, **demand) == pytest.approx(law.on_hand - law.backlog)
    assert pdf.fill_rate(70, 70, **demand) == pytest.approx(1 - math.exp(-0.7))
    assert pdf.ready_rate(70, 70, **demand) == 1
    assert (pdf.on_hand(70, 70, **demand), pdf.backlog(-5, -5, **demand)) == (70, 5)


def test_with_no_stock_the_backlog_is_what_is_on_order():
    assert pdf.backlog(0, 0, **BURSTY) == pytest.approx(40)
    assert pdf.backlog(-7, -7, **BURSTY) == pytest.approx(47)
    assert pdf.on_hand(-70, -7, **BURSTY) == pdf.fill_rate(-70, -7, **BURSTY) == 0


@given(
    st.sampled_from(["fill_rate", "ready_rate"]),
    st.floats(0.01, 0.9999),
    st.just(0.0) | st.floats(11, 1e4),
    st.floats(2, 1e6),
    st.sampled_from([1e-6, 1.0, 1e9]),
)
def test_the_reorder_point_meets_its_target_in_any_units(name, target, span, lead_time, unit):
    demand = BURSTY | {"lead_time": lead_time}
    low = pdf.reorder_point(span, **demand, **{name: target})
    scaled = demand | {"size": sim.Gamma(10 * unit, 0.6)}
    found = getattr(pdf, name)(low * unit, (low + span) * unit, **scaled)
    assert found == pytest.approx(target, abs=1e-8)


@pytest.mark.parametrize("order_cost", [40, 4000])
def test_the_optimum_is_the_best_span_at_the_balanced_ready_rate(order_cost):
    costs = COSTS | {"order_cost": order_cost}
    best, near = pdf.optimal_policy(**BURSTY, **costs), pdf.eoq_policy(**BURSTY, **costs)
    assert near.policy.span == pytest.approx(math.sqrt(2 * order_cost * 20))
    for choice in (best, near):
        assert pdf.ready_rate(choice.reorder_point, choice.order_up_to, **BURSTY) == pytest.approx(
            0.9
        )
    for span in [0, near.policy.span, *(best.policy.span * np.array([0.3, 0.999, 1.001, 3]))]:
        low = pdf.reorder_point(span, **BURSTY, ready_rate=0.9)
        assert pdf.cost(low, low + span, **BURSTY, **costs) > best.cost


def test_free_orders_give_base_stock():
    assert pdf.optimal_policy(**BURSTY, **COSTS | {"order_cost": 0}).policy.span == 0


@pytest.mark.parametrize(("cv", "bound"), [(0.5, 10), (1, 10), (2, 60)])
def test_a_short_span_warns(cv, bound):
    demand = POISSON | {"size": sim.Gamma(10, cv)}
    with pytest.warns(pdf.ShortSpanWarning, match="5.4") as caught:
        pdf.fill_rate(0, bound * 0.99, **demand)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        pdf.fill_rate(0, bound * 1.01, **demand)


@pytest.mark.parametrize(("gap_cv", "lead_time"), [(3, 0.1), (0.2, 0.1)])
def test_impossible_moments_are_refused(gap_cv, lead_time):
    demand = REGULAR | {"interarrival": sim.Gamma(1, gap_cv), "lead_time": lead_time}
    for formula in (pdf.fill_rate, pdf.ready_rate, pdf.backlog, pdf.on_hand):
        with pytest.raises(NoFormula, match="no gamma law"):
            formula(10, 60, **demand)
    with pytest.raises(NoFormula, match="no gamma law"):
        pdf.optimal_policy(**demand, **COSTS)


def test_sizes_without_a_third_moment_are_refused():
    with pytest.raises(NoFormula, match="size"):
        pdf.fill_rate(10, 600, **POISSON | {"size": stats.pareto(2.5)})


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"span": -1}, "span"),
        ({"size": 0}, "size"),
        ({"interarrival": 0}, "interarrival"),
        ({"lead_time": math.nan}, "lead_time"),
        ({"fill_rate": 1}, "fill_rate"),
        ({"fill_rate": None}, "one target"),
        ({"ready_rate": 0.9}, "one target"),
    ],
)
def test_bad_input_is_named(change, named):
    with pytest.raises(sim.ModelError, match=named):
        pdf.reorder_point(**{"span": 50, "fill_rate": 0.9} | BURSTY | change)
