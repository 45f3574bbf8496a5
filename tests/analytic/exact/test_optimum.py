import itertools
import math

import pytest
from scipy import stats

import analytic
import sim
from analytic.exact import _scan
from sim import (
    BaseStock,
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    Costs,
    Discrete,
    FixedQuantity,
    MinMax,
    System,
)
from tests.reference import CASES, PUBLISHED

COSTS = Costs(order=12, holding=1, backorder=6)


@pytest.mark.parametrize("name", [name for name, case in PUBLISHED.items() if case["optimal"]])
def test_published_optima(name):
    case = PUBLISHED[name]
    system = System.from_dict(case["scenario"])
    best = analytic.optimize(system)
    assert best.metrics["cost"] == pytest.approx(case["cost"], abs=case["within"])
    assert best.policy.kind == system.policy.kind


@pytest.mark.parametrize(
    ("demand", "policy", "costs", "cost"),
    [  # costs from stockpyl
        (CompoundRenewal(1, sim.Poisson(100)), None, Costs(640, 1, 9), 329.2098),
        (CompoundPoisson(500, 1), FixedQuantity(0, 1), Costs(1000, 10, 25), 2695.8886),
    ],
)
@pytest.mark.parametrize("pairs", [_scan._ALL_PAIRS, 0], ids=["whole", "zoomed"])
def test_large_lattices(demand, policy, costs, cost, pairs, monkeypatch):
    monkeypatch.setattr(_scan, "_ALL_PAIRS", pairs)
    monkeypatch.setattr(_scan, "_COARSE", 128)
    best = analytic.optimize(System(demand, policy, costs, lead_time=1))
    assert best.metrics["cost"] == pytest.approx(cost, abs=5e-5)
    assert best.policy.top.is_integer() and best.policy.span.is_integer()


EVEN = CompoundPoisson(0.5, Discrete([2, 6]))
LUMPY = CompoundPoisson(1, Discrete([1, 7], [0.8, 0.2]))


@pytest.mark.parametrize(
    ("system", "target"),
    [
        (System(LUMPY, MinMax(0, 1, 2), COSTS.replace(shortage=4), 1), {}),
        (System(LUMPY, None, Costs(6, 1, shortage=9), 1), {}),
        (System(LUMPY, None, Costs(6, 1, unit=2, price=9), shortage="lost"), {}),
        (System(LUMPY, None, Costs(6, 1, unit=2), shortage="lost"), {"fill_rate": 0.8}),
        (System(EVEN, None, Costs(9, 1), 1), {"ready_rate": 0.9, "fill_rate": 0.7}),
        (System(EVEN, FixedQuantity(0, 1), COSTS, 1), {"fill_rate": 0.85}),
        (System(EVEN, FixedQuantity(0, 1), COSTS, 1, initial_stock=7), {}),
        (System(EVEN, BaseStock(0, 2), COSTS, 1), {"ready_rate": 0.9}),
    ],
)
def test_no_whole_number_policy_is_better(system, target):
    best, given = analytic.optimize(system, **target), system.policy or MinMax(0, 1)
    assert (best.policy.kind, best.policy.review_period) == (given.kind, given.review_period)
    lows, period = range(0 if system.shortage == "lost" else -2, 15), given.review_period
    pairs = list(itertools.product(lows, range(1, 14)))
    rivals = {
        "min_max": [MinMax(low, low + span, period) for low, span in pairs],
        "fixed_quantity": [FixedQuantity(low, span, period) for low, span in pairs],
        "base_stock": [BaseStock(low, period) for low in lows],
    }[given.kind]
    figures = [analytic.evaluate(system.replace(policy=policy)) for policy in rivals]
    meeting = [each for each in figures if all(each[name] >= target[name] for name in target)]
    assert best.metrics["profit"] == pytest.approx(max(each["profit"] for each in meeting))
    assert best.policy in rivals
    assert all(best.metrics[name] >= share for name, share in target.items())


@pytest.mark.parametrize(("drift", "order"), [(25, 200), (0, 200), (0, 60)])
def test_search_matches_the_closed_form(drift, order):
    def best(size):
        demand = ConstantDemand(drift) + CompoundPoisson(1, size)
        return analytic.optimize(System(demand, None, Costs(order, 1, 5)))

    closed, searched = best(sim.Exponential(100)), best(sim.Weibull(100, 1))
    assert "closed form" in closed.metrics.method and "closed" not in searched.metrics.method
    assert searched.metrics["cost"] == pytest.approx(closed.metrics["cost"], rel=1e-7)
    assert searched.policy.top == pytest.approx(closed.policy.top, abs=0.02)


def test_gamma_process_optimum_of_roundy_and_samorodnitsky():
    system = System.from_dict(CASES["gamma_process_spiky"]["scenario"])
    policy = analytic.optimize(system).policy
    assert (policy.reorder_point, policy.top) == pytest.approx((-0.0334, 0.1283), abs=1e-4)


def test_fill_rate_target_under_constant_demand():
    # On hand is (f Q)^2 / 2Q for a fill rate f, so this is the EOQ with a holding cost of f^2 h.
    best = analytic.optimize(System(ConstantDemand(50), None, Costs(9, 1), 2), fill_rate=0.9)
    assert best.metrics["cost"] == pytest.approx(0.9 * 30, rel=1e-7)
    assert best.policy.span == pytest.approx(30 / 0.9, rel=1e-4)
    assert 0.9 <= best.metrics["fill_rate"] < 0.9 + 1e-6


def test_shortages_are_planned_only_where_they_are_cheap():
    system = System(ConstantDemand(50), None, Costs(100, 1, backorder=1, shortage=2.1), 2)
    assert analytic.optimize(system).policy == MinMax(100, 200)
    cheaper = analytic.optimize(system.replace(costs=system.costs.replace(shortage=1.9)))
    assert cheaper.policy.reorder_point < 100 and cheaper.metrics["cost"] < 100


@pytest.mark.parametrize("shortage", ["backorder", "lost"])
def test_the_economic_order_quantity_is_exact(shortage):
    system = sim.load("examples/eoq.toml").replace(shortage=shortage)
    assert analytic.optimize(system).policy == MinMax(0, 100)


@pytest.mark.parametrize("policy", [None, FixedQuantity(0, 1)])
@pytest.mark.parametrize("lead_time", [0, 2])
@pytest.mark.parametrize("shortage", [0, 0.3, 1.9])
def test_planned_shortages_under_constant_demand(policy, lead_time, shortage):
    # The textbook's lot size with a cost per unit short and another per unit and time.
    rate, order, holding, backorder = 50, 100, 1, 3
    both = holding + backorder
    square = 2 * order * rate / holding - (shortage * rate) ** 2 / (holding * both)
    quantity = math.sqrt(both / backorder * square)
    depth = (holding * quantity - shortage * rate) / both
    costs = Costs(order, holding, backorder, shortage)
    best = analytic.optimize(System(ConstantDemand(rate), policy, costs, lead_time)).policy
    assert isinstance(best, FixedQuantity if policy else MinMax)
    assert best.span == pytest.approx(quantity, rel=1e-13)
    assert best.reorder_point == pytest.approx(rate * lead_time - depth, rel=1e-12)


@pytest.mark.parametrize(
    ("policy", "shown"),
    [
        (MinMax(264.4543955123, 579.9912497123), "reorder_point = 264.45, order_up_to = 579.99."),
        (MinMax(1e6 + 1 / 3, 1e6 + 20), "reorder_point = 1000000.333, order_up_to = 1000020."),
        (MinMax(-1e-7 / 3, 123456.5), "reorder_point = 0, order_up_to = 123456.5."),
        (BaseStock(1 / 300, 1 / 7), "order_up_to = 0.0033333, review_period = 0.14286."),
    ],
)
def test_the_display_has_only_the_digits_that_a_scan_resolves(policy, shown):
    metrics = analytic.evaluate(System(ConstantDemand(1), policy, COSTS))
    assert shown in analytic.Optimum(policy, metrics)._repr_html_()


def test_newsvendor():
    demand = CompoundRenewal(1, sim.Gamma(1e6, 0.5))
    best = analytic.optimize(System(demand, BaseStock(0), Costs(holding=1, backorder=9), 1))
    assert best.policy.top == pytest.approx(stats.gamma.ppf(0.9, 4, scale=2.5e5), rel=1e-5)


def test_a_quantity_in_step_with_the_reviews():
    system = System(ConstantDemand(7), FixedQuantity(0, 1, 1), Costs(20, 1, 9), 1.5)
    best = analytic.optimize(system)
    assert best.policy.quantity == 21
    assert best.metrics["cost"] == pytest.approx(20 / 3 + 21 * 0.9 / 2, rel=1e-8)


def test_units_do_not_matter():
    def best(unit):
        demand = CompoundPoisson(2, Discrete([unit, 3 * unit]))
        costs = Costs(12, 1 / unit, 6 / unit)
        return analytic.optimize(System(demand, None, costs, 1), fill_rate=0.9)

    whole, tenths = best(1), best(0.1)
    assert tenths.policy == MinMax(whole.policy.reorder_point / 10, whole.policy.top / 10)
    assert tenths.metrics["cost"] == pytest.approx(whole.metrics["cost"])


def test_lost_sales_that_do_not_pay_are_not_stocked():
    best = analytic.optimize(System(LUMPY, None, Costs(60, 1, shortage=0.1), shortage="lost"))
    assert best.policy == MinMax(0, 0)
    assert best.metrics["cost"] == pytest.approx(0.1 * 2.2)


def test_perishable_stock_keeps_its_kind_of_policy():
    system = System.from_dict(CASES["perishable"]["scenario"])
    best = analytic.optimize(system.replace(policy=FixedQuantity(0, 30)))
    assert best.policy.kind == "fixed_quantity"
    assert best.metrics["cost"] < CASES["perishable"]["metrics"]["cost"]["value"]


@pytest.mark.parametrize(
    ("system", "target", "field"),
    [
        (System(LUMPY, None, Costs(5, 0, 5)), {}, "costs.holding"),
        (System(LUMPY, None, Costs(5, 1)), {}, "costs.backorder"),
        (System(LUMPY, None, Costs(50, 1, shortage=0.1)), {}, "costs.backorder"),
        (System(LUMPY, None, COSTS, shortage="lost"), {}, "costs.shortage"),
        (System(ConstantDemand(1), None, Costs(0, 1, 5)), {}, "costs.order"),
        (System(ConstantDemand(1), BaseStock(1), COSTS), {}, "policy"),
        (System(ConstantDemand(0), None, COSTS), {}, "demand"),
        (System(LUMPY, None, COSTS), {"fill_rate": 95}, "fill_rate"),
        (System(LUMPY, None, COSTS), {"fill_rate": 1}, "fill_rate"),
        (System(LUMPY, None, COSTS), {"ready_rate": math.nan}, "ready_rate"),
    ],
)
def test_no_optimum_names_the_field(system, target, field):
    with pytest.raises(sim.ModelError) as error:
        analytic.optimize(system, **target)
    assert error.value.field == field
