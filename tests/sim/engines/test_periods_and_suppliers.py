"""Short runs in periods and with suppliers, worked out by hand, and what is refused."""

import pytest
from hypothesis import assume, given, settings

import sim
from sim import BaseStock, Costs, MinMax, PerPeriod, Supplier, System
from sim.engines import _rules as column
from sim.stats._metrics import supplier_column
from tests.sim.systems import open_systems, raw_totals


@pytest.fixture(params=["simpy", "compiled"])
def expect(request):
    def check(system, horizon, **expected):
        result = sim.simulate(system, horizon=horizon, warmup=0, engine=request.param)
        assert {metric: result[metric].mean for metric in expected} == pytest.approx(expected)

    return check


def test_a_period_pays_for_its_closing_stock(expect):
    expect(System(PerPeriod(4), BaseStock(10)), 5, on_hand=6, demand_rate=4, order_rate=0.8)


def test_an_order_first_serves_the_period_a_lead_time_later(expect):
    # Closing stock is 6, 2, -2, and then each delivery of 4 meets a demand of 4.
    system = System(PerPeriod(4), BaseStock(10), lead_time=2)
    expect(system, 5, on_hand=8 / 5, backlog=6 / 5, fill_rate=1 - 6 / 20)


def test_a_lead_time_between_periods_is_not_rounded(expect):
    # The order of time 1 arrives at 1.25, after that period's demand.
    system = System(PerPeriod(4), BaseStock(10), lead_time=0.25)
    expect(system, 2, on_hand=(6 + 2 * 0.25 + 6 * 0.75) / 2)


def test_a_shelf_life_between_periods_is_not_rounded(expect):
    system = System(PerPeriod(4), BaseStock(10), shelf_life=0.5, shortage="lost")
    expect(system, 3, on_hand=3, waste_rate=6, fill_rate=1)


def test_laws_take_turns_from_time_zero(expect):
    system = System(PerPeriod([1, 2, 6], period=2), BaseStock(10))
    expect(system, 8, demand_rate=10 / 8, on_hand=(9 + 8 + 4 + 9) / 4)


def test_the_newsvendor_salvages_what_is_left(expect):
    costs = Costs(unit=2, price=5, salvage=1)
    system = System(PerPeriod(4), BaseStock(10), costs, shortage="lost", shelf_life=1)
    # The first ten were there already, and the last six expire at the horizon.
    expect(system, 3, profit=(5 * 12 + 12 - 2 * 20) / 3, cost=40 / 3)


@pytest.mark.parametrize("issue, waste", [("fifo", 2), ("lifo", 6)])
def test_lifo_leaves_the_old_stock_to_expire(expect, issue, waste):
    system = System(PerPeriod(4), BaseStock(10), shortage="lost", shelf_life=2, issue=issue)
    expect(system, 3, waste_rate=waste / 3)


@pytest.mark.parametrize(
    "terms, size",
    [
        ({"minimum": 7}, 7),
        ({"multiple": 3}, 6),
        ({"minimum": 7, "multiple": 3}, 9),
        ({"capacity": 3.5}, 3.5),
        ({"minimum": 5, "multiple": 2, "capacity": 7}, 6),
        ({"multiple": 1.5, "capacity": 4}, 3),
    ],
)
def test_terms_shape_an_order(expect, terms, size):
    expect(System(PerPeriod(4), BaseStock(10), suppliers=[Supplier(**terms)]), 2, order_size=size)


@pytest.mark.parametrize("demand, price", [(4, 3), (5, 2), (9, 1)])
def test_a_discount_covers_all_units(expect, demand, price):
    supplier = Supplier(order_cost=7, unit_cost=3, discounts=[(8, 1), (5, 2)])
    system = System(PerPeriod(demand), BaseStock(10), Costs(1, unit=0.5), suppliers=[supplier])
    expect(system, 2, purchase_cost=demand * (price + 0.5) / 2, ordering_cost=4)


def test_a_short_order_is_paid_for_and_counted_until_it_arrives(expect):
    # Orders of 4, 4 and 6 at times 1, 2 and 3; half of the first two has come by the end.
    supplier = Supplier(lead_time=1, unit_cost=1, delivered=0.5)
    system = System(PerPeriod(4), BaseStock(20), suppliers=[supplier])
    expect(system, 4, purchase_cost=14 / 4, on_hand=(16 + 12 + 10 + 8) / 4)


def test_an_order_waits_out_an_outage_and_is_sized_then(expect):
    system = System(PerPeriod(4), BaseStock(20), suppliers=[Supplier(up=2, down=2)])
    expect(system, 5, order_rate=2 / 5, order_size=8, on_hand=(16 + 16 + 12 + 8 + 16) / 5)


def test_an_order_under_way_arrives_during_an_outage(expect):
    system = System(PerPeriod(4), BaseStock(20), suppliers=[Supplier(1, up=2, down=9)])
    expect(system, 3, on_hand=(16 + 12 + 12) / 3)


@settings(max_examples=120)
@given(open_systems())
def test_every_unit_ordered_is_delivered_or_lost_to_yield_or_still_open(system):
    """The compiled engine's totals, against the SimPy engine's trace of the same path."""
    assume(system.suppliers)
    try:
        log = sim.trace(system, horizon=40, seed=3)
    except sim.ModelError as error:
        assume("never be asked again" not in str(error))
        raise
    totals = raw_totals(system, seed=3, horizon=40, warmup=0, replications=1).sum(axis=(0, 1))
    arrivals, last = log[log.event == "delivery"], log.iloc[-1]
    still_open = last.position - last.net_stock
    accounted = arrivals.quantity.sum() + arrivals.short.sum() + still_open
    assert totals[column.ORDERED] == pytest.approx(accounted, abs=1e-6)
    received = [supplier_column(i, column.RECEIVED) for i in range(len(system.suppliers))]
    if len(totals) > column.COLUMNS:  # one plain supplier has no columns of its own
        assert totals[received].sum() == pytest.approx(arrivals.quantity.sum(), abs=1e-6)


@sim.policy
def three(state):
    return 1.0, 1.0, 1.0


def run(policy=None, demand=None, **fields):
    return sim.simulate(System(demand or PerPeriod(4), policy or MinMax(2, 9), **fields))


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: PerPeriod([]), "size"),
        (lambda: PerPeriod(4, period=0), "period"),
        (lambda: run(issue="random"), "issue"),
        (lambda: run(lead_time=1, suppliers=[Supplier()]), "lead_time: .*beside suppliers"),
        (lambda: Supplier(minimum=5, capacity=4), "minimum: .*above the capacity"),
        (lambda: Supplier(up=5), "down: is missing"),
        (lambda: Supplier(delivered=sim.Exponential(0.9)), "delivered: .*from 0 to 1"),
        (lambda: run(three(), suppliers=[{}, {}]), "policy: .*3 quantities for 2 suppliers"),
        (lambda: run(suppliers=[{"capacity": 4}]), r"suppliers\[0\].capacity: .*unstable"),
        (lambda: run(suppliers=[{"capacity": 5, "up": 3, "down": 1}]), "capacity: .*unstable"),
        (
            lambda: run(demand=sim.CompoundPoisson(1, 1), suppliers=[{"capacity": 9}]),
            r"suppliers\[0\].capacity: needs periodic review",
        ),
    ],
)
def test_a_fault_is_refused_by_its_field(attempt, message):
    with pytest.raises(sim.ModelError, match=message):
        attempt()


def test_renewal_demand_on_the_reviews_points_to_per_period():
    system = System(sim.CompoundRenewal(1, sim.Poisson(4)), BaseStock(9, review_period=1))
    assert any("per_period" in each for each in sim.simulate(system, seed=1).warnings)


@pytest.mark.parametrize("horizon, warned", [(1, True), (50, False)])
def test_one_period_of_the_newsvendor_says_that_its_stock_was_free(horizon, warned):
    system = System(PerPeriod(4), BaseStock(9), Costs(unit=2), shortage="lost", shelf_life=1)
    result = sim.simulate(system, horizon=horizon, warmup=0)
    assert any("not paid for" in each for each in result.warnings) == warned
