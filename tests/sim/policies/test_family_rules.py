"""What each built-in rule orders in a given state, and what it refuses. No engine runs here."""

import tomllib
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sim
from sim.policies import Bound, RuleState, parameters, starting_policy, with_parameters
from sim.policies._state import open_order

POISSON = sim.PerPeriod(sim.Poisson(5))
LOST = sim.System(POISSON, lead_time=2, shortage="lost", costs={"holding": 1, "shortage": 4})
TWO = sim.System(POISSON, suppliers=[{"lead_time": 3}, {"lead_time": 1}])
REGIMES = sim.Modulated([sim.Regime(sim.CompoundPoisson(rate, 1), 10) for rate in (1, 6)])
WEEK = sim.PerPeriod([sim.Poisson(4)] * 5 + [sim.Poisson(11)] * 2)


def orders(system, policy, net=0.0, due=(), batches=(), time=0.0, regime=0, up=(True, True)):
    """``due`` holds (age, quantity) or (age, quantity, supplier), oldest first."""
    system = system.replace(policy=policy)
    system.check_runnable()
    net += sum(quantity for _, quantity in batches)
    due = tuple(open_order(*(*each, 0)[:3]) for each in due)
    position = net + sum(each.quantity for each in due)
    held = tuple(sim.Batch(*each) for each in batches)
    seen = time, max(net, 0), max(-net, 0), position, due, held, regime
    found = Bound(system).asker()(RuleState(*seen, 0.0, 0.0, up, np.zeros(64)))
    return found[0] if len(found) == 1 else found


def test_caps_and_constant_orders():
    assert [orders(LOST, sim.CappedBaseStock(17, 5), net) for net in (0, 14, 17, 20)] == [
        5,
        3,
        0,
        0,
    ]
    policy = sim.CappedMinMax(17, 23, 7)
    assert [orders(LOST, policy, net) for net in (0, 16, 17, 18)] == [7, 7, 6, 0]
    assert orders(LOST, sim.ConstantOrder(4.23), 1000) == 4.23


def test_rounding_decides_no_order():
    assert orders(LOST, sim.CappedBaseStock(0.1 + 0.2, 5), 0.3) == 0
    assert orders(LOST, sim.CappedMinMax(0.3, 9, 5), 0.1 + 0.2) == 5


def test_dual_index_counts_only_what_is_due_within_the_expedited_lead_time():
    due = [(3, 1), (2, 2), (1, 4), (1, 1, 1)]  # the 4 is two periods away
    assert orders(TWO, sim.DualIndex(20, 9), -2, due) == [7, 7]
    assert orders(TWO, sim.DualIndex(20, 9, cap=3), -2, due) == [3, 7]
    three = TWO.replace(suppliers=[*TWO.suppliers, {}])
    assert orders(three, sim.DualIndex(20, 9), -2, due) == [7, 7, 0]


@pytest.mark.parametrize(
    ("terms", "up", "regular"),
    [({"capacity": 4}, True, 16), ({"minimum": 10, "multiple": 4}, True, 8), ({}, False, 20)],
)
def test_dual_index_lifts_the_position_from_what_was_really_expedited(terms, up, regular):
    system = TWO.replace(suppliers=[{"lead_time": 3}, terms])
    assert orders(system, sim.DualIndex(20, 9), up=(True, up)) == [regular, 9]


def left_by_enumeration(stock, steps):
    """``steps`` holds (delivery, law of the demand after it)."""
    law = {stock: 1.0}
    for delivery, demand in steps:
        after, chances = defaultdict(float), demand.pmf(np.arange(250))
        for level, chance in law.items():
            for units in range(int(level + delivery)):
                after[level + delivery - units] += chance * chances[units]
        after[0] += 1 - sum(after.values())
        law = after
    return sum(level * chance for level, chance in law.items())


def assert_projects(system, expected, within=1e-7, **state):
    """The order steps from 0 to 1 where the level is half a unit above the projection."""
    period = system.policy and system.policy.review_period
    below, above = (sim.ProjectedInventory(expected + 0.5 + by, period) for by in (-within, within))
    assert (orders(system, below, **state), orders(system, above, **state)) == (0, 1)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 40), st.lists(st.integers(0, 14), max_size=7), st.integers(0, 2))
def test_projection_is_the_expected_stock_left(stock, due, which):
    size, law = [
        (sim.Poisson(5), stats.poisson(5)),
        (sim.NegativeBinomial(5, 30**0.5), stats.nbinom(1, 1 / 6)),
        (sim.Discrete([3, 4, 5, 6]), stats.randint(3, 7)),
    ][which]
    system = LOST.replace(demand=sim.PerPeriod(size), lead_time=len(due))
    expected = left_by_enumeration(stock, [(each, law) for each in due])
    pipeline = [(len(due) - index, each) for index, each in enumerate(due) if each]
    assert_projects(system, expected, net=stock, due=pipeline)


def test_projection_follows_seasons_and_a_lead_time_between_reviews():
    poisson = stats.poisson
    expected = left_by_enumeration(9, [(6, poisson(4)), (12, poisson(11))])
    assert_projects(LOST.replace(demand=WEEK), expected, net=9, due=[(2, 6), (1, 12)], time=11)
    demand = sim.CompoundPoisson(2, 1) + sim.CompoundPoisson(1, 1)
    system = LOST.replace(demand=demand, lead_time=4.5, policy=sim.BaseStock(0, 2))
    expected = left_by_enumeration(2, [(0, poisson(1.5)), (7, poisson(6)), (5, poisson(6))])
    assert_projects(system, expected, net=2, due=[(4, 7), (2, 5)])


@pytest.mark.parametrize(
    ("demand", "draw"),
    [
        (sim.PerPeriod(sim.Gamma(5.5, sd=3)), stats.gamma(5.5**2 / 9, scale=9 / 5.5)),
        (sim.GammaProcess(5, 2) + sim.ConstantDemand(1), stats.gamma(12.5, loc=1, scale=0.4)),
        (sim.CompoundPoisson(3000, 0.002), None),
        (sim.PerPeriod(sim.Lognormal(5, cv=2)), stats.lognorm(np.log(5) ** 0.5, scale=5**0.5)),
    ],
)
def test_projection_of_continuous_demand(demand, draw):
    rng, shape = np.random.default_rng(1), (3, 400_000)
    sizes = draw.rvs(shape, rng) if draw else 0.002 * rng.poisson(3000, shape)
    stock = 1.3
    for delivery, size in zip((4.7, 6.1, 5.9), sizes, strict=True):
        stock = np.maximum(stock + delivery - size, 0)
    system, due = LOST.replace(demand=demand, lead_time=3), [(3, 4.7), (2, 6.1), (1, 5.9)]
    found = 20 - orders(system, sim.ProjectedInventory(20, 1), 1.3, due)
    assert abs(found - stock.mean()) < 0.005 * sizes.std() + 4 * stats.sem(stock)


def test_projection_under_backorders_is_a_base_stock_level():
    level = stats.poisson(10).expect(lambda demand: np.maximum(16 - demand, 0))
    system = LOST.replace(shortage="backorder")
    assert orders(system, sim.ProjectedInventory(level), -3, [(1, 7)]) == 12


@pytest.mark.parametrize(("issue", "order"), [("fifo", 6), ("lifo", 11)])
def test_waste_is_projected_by_the_rule_of_issue(issue, order):
    # FIFO: 1 of the 6 old units expires, and none of the rest. LIFO: all 6 expire, and none else.
    system = LOST.replace(shelf_life=2, issue=issue)
    due, batches = [(2, 5), (1, 4)], [(1, 6)]
    assert orders(system, sim.WasteAdjusted(20), due=due, batches=batches) == order


def test_waste_follows_seasons_and_serves_the_backlog_first():
    system = LOST.replace(demand=WEEK, shelf_life=2)
    for time, waste in ((0, 22), (4, 15), (5, 8), (13, 15)):
        assert orders(system, sim.WasteAdjusted(30), due=[(2, 30)], time=time) == waste
    waiting = system.replace(shortage="backorder")
    assert orders(waiting, sim.WasteAdjusted(27), -3, due=[(2, 30)]) == 19


def test_the_low_level_runs_up_to_the_threshold():
    policy = sim.WasteAdjusted(10, low_level=2, threshold=8)
    assert [orders(LOST, policy, net) for net in (0, 4, 8, 9)] == [2, 2, 2, 1]
    smooth = LOST.replace(demand=sim.PerPeriod(sim.Gamma(5, 1)))
    assert orders(smooth, sim.WasteAdjusted(10, 3, 8), 4) == 2.5


def test_switching_asks_the_policy_whose_turn_it_is():
    levels = [sim.BaseStock(level) for level in (3, 5, 8)]
    assert [orders(LOST, sim.ByPeriod(levels), time=t) for t in range(5)] == [3, 5, 8, 3, 5]
    assert [orders(LOST, sim.ByPeriod(levels, period=2), time=t) for t in (1, 2, 7)] == [3, 5, 3]
    tenths = sim.System(sim.PerPeriod(1, 0.1))
    assert orders(tenths, sim.ByPeriod(levels), time=0.3) == 3
    system = sim.System(REGIMES)
    assert [orders(system, sim.ByRegime(levels[:2]), regime=r) for r in (0, 1)] == [3, 5]


def test_switching_takes_over_a_review_period_and_moves_inner_parameters():
    policy = sim.ByRegime([sim.MinMax(1, 4, review_period=2), sim.BaseStock(9)])
    assert policy.review_period == 2
    assert policy.replace(review_period=3).review_period == 3
    moved = with_parameters(policy, {"policies[0].reorder_point": 6, "policies[0].order_up_to": 7})
    assert moved == sim.ByRegime([sim.MinMax(6, 7), sim.BaseStock(9)], 2)
    with pytest.raises(sim.ModelError, match=r"policies\[0\].reorder_point: 6 is above"):
        with_parameters(policy, {"policies[0].reorder_point": 6})


@pytest.mark.parametrize(
    ("kind", "system"),
    [
        ("capped_base_stock", LOST),
        ("capped_min_max", LOST),
        ("constant_order", LOST),
        ("projected_inventory", LOST),
        ("waste_adjusted", LOST.replace(shelf_life=2)),
        ("dual_index", TWO),
        ("by_regime", sim.System(REGIMES)),
        ("by_period", LOST.replace(demand=WEEK)),
    ],
)
def test_a_start_runs_is_saved_and_can_be_moved(kind, system):
    system = system.replace(policy=starting_policy(kind, system))
    system.check_runnable()
    assert system.policy.kind == kind
    assert sim.System.from_dict(tomllib.loads(system.to_toml())) == system
    found = parameters(system.policy, system)
    assert found
    assert all(each.low <= each.value <= each.high for each in found.values())
    moved = with_parameters(system.policy, {name: each.value + 1 for name, each in found.items()})
    assert [p.value for p in parameters(moved, system).values()] == [
        each.value + 1 for each in found.values()
    ]


class Own(sim.CustomPolicy):
    def order(self, state):
        return 0


PROJECTED = {"kind": "projected_inventory", "level": 5, "review_period": 1}
ONE = {"kind": "base_stock", "order_up_to": 5}
CAPPED = {"kind": "capped_base_stock", "order_up_to": 5, "cap": 2}


@pytest.mark.parametrize(
    ("fields", "policy", "message"),
    [
        ({"shelf_life": 2}, PROJECTED, "shelf_life: projected_inventory .* try waste_adjusted"),
        ({"lead_time": sim.Uniform(1, 2)}, PROJECTED, "lead_time: projected_inventory cannot"),
        ({"demand": REGIMES}, PROJECTED, "demand: .* under modulated demand"),
        ({"lead_time": 0, "suppliers": [{"delivered": 0.5}]}, PROJECTED, r"suppliers\[0\].deliv"),
        ({}, {"kind": "dual_index", "order_up_to": 5, "expedite_up_to": 1}, "suppliers: should"),
        ({}, {"kind": "waste_adjusted", "order_up_to": 5, "threshold": 1}, "policy.low_level: is"),
        ({}, CAPPED | {"kind": "capped_min_max", "reorder_point": 6}, "reorder_point: 6 is above"),
        ({}, CAPPED | {"order_up_to": -1}, "policy.order_up_to: is below zero"),
        ({"demand": sim.ConstantDemand(1)}, CAPPED, "policy.review_period: is missing"),
        ({"demand": REGIMES}, {"kind": "constant_order", "quantity": 1}, "review_period: is"),
        ({}, {"kind": "by_regime", "policies": [ONE]}, "demand: has no regimes"),
        ({"demand": REGIMES}, {"kind": "by_regime", "policies": [ONE]}, "demand has 2 regimes"),
        ({}, {"kind": "by_period", "policies": []}, "policy.policies: should hold"),
        ({}, {"kind": "by_period", "policies": [ONE, Own()]}, r"policies\[1\]: cannot be a Custom"),
        ({}, {"kind": "by_period", "policies": [ONE] * 7, "review_period": 7}, "never be asked"),
        ({}, {"kind": "by_period", "policies": [PROJECTED], "review_period": 2}, "differs from 2"),
        (
            {},
            {"kind": "by_period", "policies": [ONE | {"order_up_to": -1}]},
            r"policy.policies\[0\].order_up_to: is below zero",
        ),
    ],
)
def test_refusals_name_the_field(fields, policy, message):
    with pytest.raises(sim.ModelError, match=message):
        LOST.replace(policy=policy, **fields).check_runnable()
