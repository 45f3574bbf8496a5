import json
import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import analytic
import sim
from analytic.exact._assumptions import reviewed_demand
from analytic.exact._positions import Reorder
from analytic.exact._solver import solve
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
    GammaProcess,
    MinMax,
    System,
)
from tests.exact_oracles import gamma_sizes, ticking
from tests.reference import CASES, PUBLISHED

PHYSICAL = ("order_rate", "position", "on_hand", "backlog", "ready_rate", "fill_rate")


def assert_covered(exact, truth, *, within=1e-7, slack=1e-12):
    """The truth lies inside the stated error, and the answer is as close as promised."""
    for metric, value in truth.items():
        miss = abs(exact[metric] - value)
        assert miss <= exact.error[metric] + slack * max(abs(value), 1), metric
        assert miss <= within * max(abs(value), 1e-3), metric


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["solvable"]])
def test_reference_cases(name):
    exact = analytic.evaluate(System.from_dict(CASES[name]["scenario"]))
    for metric, known in CASES[name]["metrics"].items():
        allowed = 4.5 * known["stderr"] or 1e-5 * abs(known["value"])
        assert abs(exact[metric] - known["value"]) <= allowed, metric
        assert exact.error[metric] <= 1e-5 * max(abs(known["value"]), 1e-2)


@pytest.mark.parametrize("name", [name for name, case in PUBLISHED.items() if case["optimal"]])
def test_published_costs(name):
    case = PUBLISHED[name]
    cost = analytic.evaluate(System.from_dict(case["scenario"]))["cost"]
    assert cost == pytest.approx(case["cost"], abs=case["within"])


@pytest.mark.parametrize(
    ("drift", "low", "top"),
    [(25, -37, 106), (0, -33, 68), (0.01, 0, 300), (900, 40, 90), (25, -90, -10), (5, -4e4, 150)],
)
def test_general_solver_matches_the_closed_form(drift, low, top):
    system = System(ConstantDemand(drift) + CompoundPoisson(1, Exponential(100)), MinMax(low, top))
    closed = analytic.evaluate(system)
    assert "level crossing" in closed.method
    figures, _ = solve(reviewed_demand(system), Reorder.of(system.policy, None))
    for metric, figure in figures.items():
        assert abs(figure.value - closed[metric]) <= figure.error + closed.error[metric], metric
    for metric in PHYSICAL:
        assert figures[metric].value == pytest.approx(closed[metric], rel=1e-7, abs=1e-10), metric


@pytest.mark.parametrize(
    ("rate", "mean", "cv", "low", "top"),
    [
        (2, 1e-3, 0.5, 2e-3, 7e-3),
        (0.3, 1e6, 1.8, -5e5, 2e6),  # a singular density, and levels of both signs
        (30, 10, 0.2, 320, 320),
        (3000, 1, 0.7, 3020, 3045),
    ],
)
def test_error_covers_series_of_gamma_laws(rate, mean, cv, low, top):
    system = System(CompoundPoisson(rate, Gamma(mean, cv)), MinMax(low, top), lead_time=1)
    truth = gamma_sizes(rate=rate, mean=mean, cv=cv, lead_time=1, low=low, top=top)
    assert_covered(analytic.evaluate(system), truth, slack=1e-11)


@pytest.mark.parametrize("span", [0.001, 1.7, 40])
def test_gamma_process_against_mpmath(span):
    def reached(x):  # the mean time for demand to reach x
        marks = [0, 0.5, x + 1, 2 * x + 30, 4 * x + 90]
        return mpmath.quad(lambda t: mpmath.gammainc(t, 0, x, regularized=True), marks)

    top = span / 3
    exact = analytic.evaluate(System(GammaProcess(1, 1), MinMax(top - span, top)))
    time = reached(span)
    assert_covered(exact, {"order_rate": float(1 / time), "ready_rate": float(reached(top) / time)})


def test_a_hundred_thousand_units_in_the_lead_time():
    demand, positions = stats.poisson(1e5), np.arange(100_101, 100_601)
    stock = np.cumsum(demand.cdf(np.arange(96_000, 100_600)))[-500:]
    truth = {"on_hand": stock.mean(), "fill_rate": demand.cdf(positions - 1).mean()}
    system = System(CompoundPoisson(1e5, 1), FixedQuantity(100_100, 500), lead_time=1)
    assert_covered(analytic.evaluate(system), truth)


TICKS = [
    ({1: 1}, {0: 0.3, 2: 0.3, 4: 0.4}, {"low": 2, "top": 6, "lead_time": 1}),
    ({2: 1}, {1: 0.5, 3: 0.5}, {"low": -1, "top": 4, "lead_time": 2}),
    ({2: 1}, {1: 0.5, 3: 0.5}, {"low": 4, "top": 4, "lead_time": 1, "review": 4}),
    ({2: 1}, {2: 1}, {"low": 1, "top": 5, "lead_time": 3, "review": 1}),
    ({1: 1}, {1: 0.5, 3: 0.5}, {"low": 3, "top": 7, "lead_time": 1, "review": 2, "batches": True}),
    ({1: 0.5, 2: 0.5}, {2: 1}, {"low": -1, "top": 3, "lead_time": 0, "batches": True, "start": 8}),
    ({1: 0.5, 2: 0.5}, {2: 1}, {"low": 1, "top": 4, "lead_time": 2, "batches": True}),
    ({0: 0.05, 1: 0.55, 3: 0.4}, {1: 1}, {"low": 0, "top": 2, "lead_time": 1}),
    ({0: 0.05, 1: 0.95}, {1: 1}, {"low": 0, "top": 3, "lead_time": 0, "lost": True}),
    ({1: 1}, {0: 0.2, 3: 0.8}, {"low": 1, "top": 7, "lead_time": 0, "review": 2, "lost": True}),
]


def ticking_system(gaps, sizes, rules, unit=1.0, tick=1.0):
    def law(shares, scale):
        return Discrete([value * scale for value in shares], list(shares.values()))

    low, top = rules["low"] * unit, rules["top"] * unit
    period = rules["review"] * tick if "review" in rules else None
    batches = rules.get("batches")
    return System(
        CompoundRenewal(law(gaps, tick), law(sizes, unit)),
        FixedQuantity(low, top - low, period) if batches else MinMax(low, top, period),
        lead_time=rules["lead_time"] * tick,
        shortage="lost" if rules.get("lost") else "backorder",
        initial_stock=rules["start"] * unit if "start" in rules else None,
    )


@pytest.mark.parametrize(("gaps", "sizes", "rules"), TICKS)
def test_ties_match_a_chain_of_the_whole_state(gaps, sizes, rules):
    truth, atoms = ticking(gaps=gaps, sizes=sizes, **rules)
    for unit, tick in [(1, 1), (0.1, 0.1), (0.003, 7), (7e5, 0.3)]:
        system = ticking_system(gaps, sizes, rules, unit, tick)
        exact = analytic.evaluate(system)
        scales = dict.fromkeys(("position", "on_hand", "backlog", "undershoot"), unit)
        scales["order_rate"] = 1 / tick
        assert {*PHYSICAL, "undershoot"} <= set(exact)
        for metric in set(truth) & set(exact):
            scale = scales.get(metric, 1)
            assert abs(exact[metric] - truth[metric] * scale) <= 1e-10 * scale, metric
        law, levels = analytic.distribution(system), np.array(list(atoms)) * unit
        listed = {level: share for level, share in law.atoms.items() if share > 1e-11}
        assert list(listed) == pytest.approx(levels)
        assert list(listed.values()) == pytest.approx(list(atoms.values()), abs=1e-10)
        assert law.cdf(levels) == pytest.approx(np.cumsum(list(atoms.values())), abs=1e-9)


def test_sizes_with_no_common_step_keep_their_ties():
    # Depths 0 and 1 are visited, the second only if the first size is 1: a depth of 2 orders.
    exact = analytic.evaluate(System(CompoundPoisson(1, Discrete([1, math.pi])), MinMax(-1, 1)))
    assert_covered(exact, {"order_rate": 2 / 3, "ready_rate": 2 / 3, "on_hand": 2 / 3})


def test_hundreds_of_empirical_values():
    values = np.random.default_rng(1).uniform(1, 4, 300)
    pairs, top = np.add.outer(values, values).ravel(), 2.9
    depths = np.concatenate([[0], values[values < top], pairs[pairs < top]])
    visits = np.concatenate([[1], np.full((values < top).sum(), 1 / 300)])
    visits = np.append(visits, np.full((pairs < top).sum(), 1 / 300**2))
    truth = {"order_rate": 1 / visits.sum(), "on_hand": top - visits @ depths / visits.sum()}
    system = System(CompoundPoisson(1, Discrete(values)), MinMax(0, top))
    assert_covered(analytic.evaluate(system), truth)


@pytest.mark.parametrize("drift", [1e-4, 0.5, 3])
def test_whole_units_with_a_drift(drift):
    # Demand is below 5 at time t if fewer than 5 - drift t units have come.
    arrivals = np.arange(5)
    time = stats.gamma.cdf((5 - arrivals) / drift, arrivals + 1, scale=1 / 2).sum() / 2
    system = System(ConstantDemand(drift) + CompoundPoisson(2, 1), MinMax(0, 5))
    assert_covered(analytic.evaluate(system), {"order_rate": 1 / time}, within=1e-6)


def test_periodic_review_of_constant_demand_lands_on_the_reorder_point():
    exact = analytic.evaluate(System(ConstantDemand(0.1), MinMax(0.1, 0.4, 1), lead_time=2))
    truth = {"order_rate": 1 / 3, "on_hand": 0.2 / 3, "backlog": 0.05 / 3, "fill_rate": 2 / 3}
    assert_covered(exact, truth)


def test_gaps_without_a_closed_form():
    def system(gap):
        return System(CompoundRenewal(gap, Gamma(10, 0.6)), MinMax(50, 110), lead_time=2)

    known = analytic.evaluate(system(Gamma(0.5, 1.5)))
    gridded = analytic.evaluate(system(stats.gamma(1 / 2.25, scale=0.5 * 2.25)))
    for metric in PHYSICAL:
        assert abs(gridded[metric] - known[metric]) <= gridded.error[metric] + known.error[metric]
        assert gridded[metric] == pytest.approx(known[metric], rel=1e-7)


def test_infinite_variance_does_no_harm():
    exact = analytic.evaluate(System(CompoundPoisson(1, stats.pareto(1.5)), BaseStock(4)))
    assert_covered(exact, {"fill_rate": (3 - 2 / math.sqrt(4)) / 3})


def test_what_the_grid_cannot_resolve_is_refused():
    # Five periods' demand is within a millionth of the span, and as often above it as below.
    with pytest.raises(analytic.NoFormula, match="cannot be computed"):
        analytic.evaluate(System(GammaProcess(10, 1e-10), MinMax(-50, 0, 1)))


def test_a_tiny_quantity_is_base_stock():
    system = System(CompoundPoisson(1, Gamma(3, 0.5)), BaseStock(10), lead_time=2)
    tiny = analytic.evaluate(system.replace(policy=FixedQuantity(10, 1e-9)))
    for metric, value in analytic.evaluate(system).items():
        if metric in PHYSICAL:
            assert tiny[metric] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    "system",
    [
        System(ConstantDemand(2) + CompoundPoisson(1, 3), MinMax(8, 14, 1), lead_time=1.5),
        System(ConstantDemand(1) + CompoundPoisson(1, 2), FixedQuantity(4, 6, 2), initial_stock=7),
        System(GammaProcess(2, 1) + ConstantDemand(1), BaseStock(9, 2), lead_time=0.5),
        System(GammaProcess(2, 3) + CompoundPoisson(1, 2), FixedQuantity(3, 5), lead_time=1),
        System(ConstantDemand(1) + CompoundPoisson(1, Gamma(2, 2)), MinMax(1, 7), shortage="lost"),
        System(CompoundPoisson(2, sim.Uniform(1, 2)), MinMax(2, 8, 1), shortage="lost"),
        System(CompoundRenewal(sim.Lognormal(1, 1), sim.Poisson(2)), MinMax(3, 9), lead_time=2),
    ],
)
def test_every_metric_agrees_with_simulation(system):
    system = system.replace(costs=Costs(5, 1, 4, shortage=2, unit=1, price=6))
    exact = analytic.evaluate(system)
    run = sim.simulate(system, seed=1, horizon=4000, replications=40, workers=1)
    for metric, value in exact.items():
        allowed = 5 * run[metric].stderr + exact.error[metric] + 1e-9
        assert abs(run[metric].mean - value) <= allowed, metric
    assert run["cost"].stderr < 0.002 * exact["cost"]


@given(
    size=st.sampled_from([sim.Poisson(2), sim.Geometric(3), Discrete([0, 2, 7])]),
    low=st.integers(-10, 30),
    span=st.integers(1, 25),
    lead_time=st.floats(0.01, 5),
    period=st.sampled_from([None, 0.5, 3]),
    batches=st.booleans(),
)
def test_higher_levels_give_better_service(size, low, span, lead_time, period, batches):
    def at(low):
        policy = FixedQuantity(low, span, period) if batches else MinMax(low, low + span, period)
        return analytic.evaluate(System(CompoundPoisson(1.5, size), policy, lead_time=lead_time))

    lower, higher = at(low), at(low + 1)
    assert higher["order_rate"] == pytest.approx(lower["order_rate"])
    assert higher["fill_rate"] >= lower["fill_rate"] - 1e-10
    # One unit more is on hand exactly when there is stock, and is otherwise one less owed.
    assert higher["on_hand"] - lower["on_hand"] == pytest.approx(higher["ready_rate"], abs=1e-9)
    assert lower["backlog"] - higher["backlog"] == pytest.approx(1 - higher["ready_rate"], abs=1e-9)


class Idle(sim.CustomPolicy):
    def order(self, state):
        return 0


RENEWAL = CompoundRenewal(Gamma(1, 0.5), 1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"lead_time": Gamma(1, 0.5)}, "lead time is random"),
        ({"lead_time": 1, "shortage": "lost"}, "no lead time"),
        ({"policy": FixedQuantity(1, 4), "shortage": "lost"}, "min-max and base-stock"),
        ({"policy": Idle()}, "policy"),
        ({"demand": RENEWAL + ConstantDemand(1)}, "alone"),
        ({"demand": RENEWAL, "policy": MinMax(1, 5, 2)}, "continuous review"),
        ({"demand": CompoundRenewal(2, 1), "policy": MinMax(1, 5, 3)}, "keep step"),
        ({"demand": sim.Recorded([1, 2], [1, 1])}, "recorded"),
        ({"demand": sim.LevyDemand(lambda y: np.exp(-y))}, "Lévy"),
        ({"processes": [print]}, "processes"),
        ({"shelf_life": 3, "lead_time": 1}, "perishable"),
    ],
)
@pytest.mark.parametrize("call", [analytic.evaluate, analytic.distribution, analytic.optimize])
def test_refusals_name_the_assumption(call, change, reason):
    system = System(CompoundPoisson(1, 1), MinMax(1, 5), Costs(1, 1, 1)).replace(**change)
    with pytest.raises(analytic.NoFormula, match=f"{reason}.*simulat"):
        call(system)


def test_bad_input():
    with pytest.raises(sim.ModelError, match="policy"):
        analytic.evaluate(System(CompoundPoisson(1, 1)))
    with pytest.raises(sim.ModelError, match="system"):
        analytic.evaluate("scenario.toml")


def test_an_evaluation_is_plain_data():
    exact = analytic.evaluate(System.from_dict(CASES["fixed_quantity_whole_units"]["scenario"]))
    stored = json.loads(json.dumps(exact.to_dict(), allow_nan=False))
    assert stored["metrics"]["cost"] == {"value": exact["cost"], "error": exact.error["cost"]}
    assert exact.to_frame()["value"].to_dict() == dict(pickle.loads(pickle.dumps(exact)))
