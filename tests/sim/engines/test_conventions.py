"""Short runs worked out by hand."""

import math

import pytest

import sim
from sim import BaseStock, ConstantDemand, FixedQuantity, MinMax, Recorded, Regime, System


@pytest.fixture(params=["simpy", "compiled"])
def expect(request):
    def check(system, horizon, **expected):
        result = sim.simulate(system, horizon=horizon, warmup=0, engine=request.param)
        assert {metric: result[metric].mean for metric in expected} == pytest.approx(expected)

    return check


def test_a_demand_is_short_even_with_no_lead_time(expect):
    system = System(Recorded([1], [8]), MinMax(0, 5))
    expect(system, 2, fill_rate=5 / 8, backlog=0, on_hand=5, undershoot=3, cycle_service=0)


def test_a_demand_comes_before_the_delivery_at_its_instant(expect):
    system = System(Recorded([1, 3], [5, 2]), MinMax(0, 5), lead_time=2)
    expect(system, 4, fill_rate=5 / 7, on_hand=(5 + 3) / 4, ready_rate=0.5, position=4.5)


def test_demands_at_one_instant_share_one_review(expect):
    system = System(Recorded([1, 1], [4, 4]), BaseStock(5))
    expect(system, 2, order_rate=0.5, fill_rate=5 / 8)


def test_a_fixed_quantity_order_is_the_fewest_batches_that_pass_the_point(expect):
    system = System(Recorded([1], [9]), FixedQuantity(2, 3), lead_time=5)
    expect(system, 2, order_rate=0.5, order_size=9, position=5, backlog=2)


def test_reviews_start_at_zero_and_the_horizon_is_left_out(expect):
    system = System(ConstantDemand(1), BaseStock(4, review_period=2), initial_stock=-1)
    expect(system, 4, order_rate=0.5, order_size=3.5, on_hand=3)


def test_a_run_ends_with_the_record_and_includes_its_last_demand(expect):
    expect(System(Recorded([4, 1], [2, 6]), MinMax(0, 9)), None, demand_rate=2, on_hand=4.5)
    expect(System(Recorded([4, 1], [2, 6], end=8), MinMax(0, 9)), None, demand_rate=1)


def test_a_steady_drain_loses_sales_while_the_shelf_is_empty(expect):
    system = System(ConstantDemand(2), MinMax(2, 10), lead_time=3, shortage="lost")
    # Ordered at 4, empty from 5, and 8 arrive at 7.
    expect(system, 8, fill_rate=0.75, ready_rate=0.75, on_hand=(25 + 7) / 8, backlog=0)


def test_stock_is_issued_oldest_first_and_expiry_can_order(expect):
    system = System(Recorded([1, 2], [3, 1]), BaseStock(5), shelf_life=2.5)
    # Of the first five, one is left at 2.5; its replacement is the third order.
    expect(system, 3, waste_rate=1 / 3, order_rate=1, on_hand=5)


def test_a_demand_comes_before_the_expiry_at_its_instant(expect):
    system = System(Recorded([2], [3]), MinMax(0, 5), lead_time=9, shelf_life=2, shortage="lost")
    expect(system, 4, fill_rate=1, waste_rate=0.5)


def test_a_barred_order_waits_and_is_sized_then(expect):
    regimes = [Regime(ConstantDemand(1), 1), Regime(ConstantDemand(2), 3, ordering=False)]
    expect(System(sim.Modulated(regimes), MinMax(2, 5)), 5, order_size=7, backlog=0.2)


def test_renewal_demand_starts_each_visit_with_a_full_gap(expect):
    regimes = [Regime(sim.CompoundRenewal(2, 1), 5), Regime(ConstantDemand(0), 5)]
    expect(System(sim.Modulated(regimes), MinMax(0, 99)), 20, demand_rate=4 / 20)


def test_a_backordered_unit_is_sold_when_served(expect):
    system = System(Recorded([1], [8]), MinMax(0, 5), sim.Costs(price=1), lead_time=2)
    expect(system, 2, profit=5 / 2)
    expect(system, 4, profit=8 / 4)


def test_min_max_with_equal_levels_is_base_stock():
    demand = sim.CompoundPoisson(1, sim.Poisson(1))
    one, other = (sim.simulate(System(demand, p), seed=1) for p in (MinMax(3, 3), BaseStock(3)))
    assert dict(one) == dict(other)
    orders = one["order_rate"]  # none for a demand of zero
    assert orders.mean == pytest.approx(1 - math.exp(-1), abs=4.5 * orders.stderr)


def test_the_tiniest_gaps_and_sizes_are_still_events_of_their_own():
    spiky = sim.Gamma(1, 4)
    result = sim.simulate(System(sim.CompoundRenewal(spiky, spiky), BaseStock(3)), seed=1)
    for metric, value in {"order_rate": 1, "fill_rate": 1 - spiky.excess(3)}.items():
        assert result[metric].mean == pytest.approx(value, abs=4.5 * result[metric].stderr)


@pytest.mark.parametrize("overtaking", [False, True])
def test_orders_arrive_in_turn_unless_they_may_overtake(overtaking):
    demand = sim.CompoundRenewal(1, sim.Uniform(1, 2))
    system = System(demand, BaseStock(5), lead_time=sim.Discrete([0.5, 3.2]), overtaking=overtaking)
    result = sim.simulate(system, seed=1)
    on_order = result["position"].mean - result["on_hand"].mean + result["backlog"].mean
    # In turn, a quick order waits for a slow one placed one or two days before.
    wait = 0.5 * 3.2 + 0.5 * (0.5 if overtaking else 0.5 * 2.2 + 0.25 * 1.2 + 0.25 * 0.5)
    noise = result["on_hand"].stderr + result["backlog"].stderr
    assert on_order == pytest.approx(1.5 * wait, abs=4.5 * noise)


def test_the_slowest_drain_is_still_a_shortage(expect):
    demand = ConstantDemand(1e-12) + sim.CompoundRenewal(1, 5)
    expect(System(demand, MinMax(-3, -2), lead_time=0.5), 4, cycle_service=0)
    demand = ConstantDemand(1e-12) + Recorded([1, 1.1], [5, 5], end=4)
    expect(System(demand, MinMax(-3, -2), lead_time=0.5), 4, cycle_service=0)


def test_rounding_places_no_order(expect):
    regimes = [Regime(ConstantDemand(10), 0.6), Regime(ConstantDemand(0), 0.4)]
    expect(System(sim.Modulated(regimes), BaseStock(40, 0.2), lead_time=0.7), 100, order_rate=3)
    expect(System(ConstantDemand(0.1), BaseStock(0.2, 1), initial_stock=0.3), 3, order_rate=1 / 3)


@pytest.mark.parametrize("issue", ["fifo", "lifo"])
@pytest.mark.parametrize(("engine", "cycles"), [("simpy", 20_000), ("compiled", 300_000)])
def test_expiries_stay_in_step_with_regular_demand(engine, cycles, issue):
    """One unit is sold and one expires at each instant, so every order is for two."""
    system = sim.System(sim.CompoundRenewal(0.3, 1), sim.MinMax(1, 2), shelf_life=0.3, issue=issue)
    result = sim.simulate(system, horizon=0.3 * cycles, warmup=3, engine=engine)
    assert result["order_size"].mean == pytest.approx(2, rel=1e-9)
