import itertools
import math
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import analytic
import sim
from sim import BaseStock, CompoundPoisson, Costs, Discrete, FixedQuantity, MinMax, System

DEMANDS = [
    sim.PerPeriod(Discrete([0, 1, 4], [0.4, 0.4, 0.2])),
    CompoundPoisson(0.5, Discrete([2, 4])),
]
LOWS, SPANS = range(-1, 10), range(9)


@cache
def figures(demand, policy):
    return analytic.evaluate(System(demand, policy, lead_time=1))


def rivals(kind, ranges):
    """All whole-number policies of a kind in the ranges."""
    for low, span in itertools.product(LOWS, SPANS):
        if (kind is BaseStock and span) or (kind is FixedQuantity and not span):
            continue
        values = {"reorder_point": low, "order_up_to": low + span, "quantity": span}
        if all(least <= values[name] <= most for name, (least, most) in ranges.items()):
            yield kind(**{name: values[name] for name in ranges})


@st.composite
def problems(draw):
    kind = draw(st.sampled_from([MinMax, FixedQuantity, BaseStock]))
    limits = {
        MinMax: {"reorder_point": (0, 6), "order_up_to": (6, 8)},
        FixedQuantity: {"reorder_point": (-1, 8), "quantity": (1, 7)},
        BaseStock: {"order_up_to": (-1, 9)},
    }[kind]
    ranges = {
        name: tuple(sorted(draw(st.lists(st.integers(*ends), min_size=2, max_size=2))))
        for name, ends in limits.items()
    }
    held = draw(st.sampled_from([None, *list(ranges)[: 2 * (len(ranges) - 1)]]))
    if held:
        ranges[held] = ranges[held][:1] * 2
    name = draw(st.sampled_from(sim.model.SERVICE_LEVELS))
    targets = draw(st.sampled_from([{}, {name: 0.55}, {name: 0.85}]))
    costs = [Costs(6, 1, 5), Costs(6, 1, shortage=4), Costs(6, 1), *[Costs()] * len(targets)]
    return draw(st.sampled_from(DEMANDS)), kind, ranges, held, targets, draw(st.sampled_from(costs))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(problems())
def test_no_policy_in_the_ranges_is_better(problem):
    demand, kind, ranges, held, targets, costs = problem
    system = System(demand, kind(*(low for low, _ in ranges.values())), costs, 1)
    over = {name: ends for name, ends in ranges.items() if name != held}
    weights = {
        "order_rate": costs.order,
        "on_hand": 1,
        "backlog": costs.backorder,
        "shortage_rate": costs.shortage,
    }
    values = {
        policy: sum(weight * found[name] for name, weight in weights.items())
        for policy in rivals(kind, ranges)
        if (found := figures(demand, policy))
        if all(found[name] >= share - 1e-11 for name, share in targets.items())
    }
    if not values:
        with pytest.raises(sim.ModelError, match="over: leaves no policy that meets"):
            analytic.optimize(system, over=over, **targets)
        return
    best = analytic.optimize(system, over=over, **targets)
    assert values[best.policy] == pytest.approx(min(values.values()), abs=1e-9)


@pytest.mark.parametrize("demand", DEMANDS, ids=["periods", "poisson"])
@pytest.mark.parametrize("policy", [MinMax(0, 1), FixedQuantity(0, 1), BaseStock(0)], ids=repr)
def test_a_cycle_service_target_with_every_level_free(demand, policy):
    best = analytic.optimize(System(demand, policy, Costs(5, 1), 1), cycle_service=0.85)
    everything = {name: (-99, 99) for name in policy.to_dict() if name != "kind"}
    found = (figures(demand, each) for each in rivals(type(policy), everything))
    costs = [5 * f["order_rate"] + f["on_hand"] for f in found if f["cycle_service"] >= 0.85]
    assert best.metrics["cost"] == pytest.approx(min(costs))


SMOOTH = System(sim.PerPeriod(sim.Gamma(10, 0.5)), costs=Costs(40, 1, 9), lead_time=1.5)


@pytest.mark.parametrize(
    ("policy", "name", "ends"),
    [
        (MinMax(17.3, 90), "order_up_to", (30, 70)),
        (MinMax(0, 61.7), "reorder_point", (5, 40)),
        (FixedQuantity(0, 33.3), "reorder_point", (5, 40)),
        (FixedQuantity(31.1, 5), "quantity", (10, 50)),
    ],
)
def test_one_level_of_a_continuous_system(policy, name, ends):
    def cost(value):
        return analytic.evaluate(SMOOTH.replace(policy=policy.replace(**{name: value})))["cost"]

    best = analytic.optimize(SMOOTH.replace(policy=policy), over=name)
    expected = optimize.minimize_scalar(cost, bounds=ends, options={"xatol": 1e-3})
    assert best.policy == policy.replace(**{name: getattr(best.policy, name)})
    assert best.metrics["cost"] == pytest.approx(expected.fun, rel=1e-7)


def test_a_range_that_binds_gives_its_end():
    over = {"reorder_point": None, "order_up_to": (None, 35.5)}
    assert analytic.optimize(SMOOTH, over=over).policy.order_up_to == 35.5


def test_safety_stock_for_a_cycle_service_under_normal_demand():
    system = System(sim.PerPeriod(sim.Normal(100, 10)), BaseStock(0, 4), lead_time=5)
    best = analytic.optimize(system, cycle_service=0.95)
    assert best.policy.top == pytest.approx(stats.norm.ppf(0.95, 900, 30), abs=1e-3)


@pytest.mark.parametrize(
    ("asked", "policy"),
    [
        ({"over": "quantity"}, FixedQuantity(1000, 100)),
        ({"over": {"quantity": (120, 200)}}, FixedQuantity(1000, 120)),
        ({"cycle_service": 0.9}, FixedQuantity(1000, 100)),
        ({"cycle_service": 0.9, "over": "reorder_point"}, FixedQuantity(1000, 7)),
    ],
)
def test_the_economic_order_quantity_needs_no_cost_of_shortage(asked, policy):
    system = System(sim.ConstantDemand(500), FixedQuantity(1000, 7), Costs(50, 5), 2)
    assert analytic.optimize(system, **asked).policy == policy


@pytest.mark.parametrize(
    ("over", "field"),
    [
        (["reorder_pint"], "over"),
        ([], "over"),
        (3, "over"),
        ({"reorder_point": (5, 1)}, "over.reorder_point"),
        ({"reorder_point": 5}, "over.reorder_point"),
        ({"reorder_point": (0, math.nan)}, "over.reorder_point"),
        ({"reorder_point": (70, 80)}, "over"),
    ],
)
def test_a_bad_over_is_named(over, field):
    with pytest.raises(sim.ModelError) as error:
        analytic.optimize(SMOOTH.replace(policy=MinMax(20, 60)), over=over)
    assert error.value.field == field


@pytest.mark.parametrize(
    "system",
    [
        System(CompoundPoisson(0.5, 1), BaseStock(1), lead_time=3),
        System(CompoundPoisson(1, Discrete([1, 3])), FixedQuantity(1, 2), lead_time=2),
        System(CompoundPoisson(0.7, Discrete([1, 3])), MinMax(1, 3, 1), lead_time=2.5),
        System(sim.ConstantDemand(2) + CompoundPoisson(1, 2), FixedQuantity(5, 3), lead_time=1.1),
    ],
    ids=range(4),
)
def test_cycle_service_in_continuous_time_is_that_of_simulation(system):
    found = sim.simulate(system, horizon=2e5, seed=1)["cycle_service"]
    assert analytic.evaluate(system)["cycle_service"] == pytest.approx(
        found.mean, abs=4.5 * found.stderr
    )
