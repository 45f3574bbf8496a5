"""No fast route takes a field that it would pass over: each agrees with SimPy, or stands aside."""

import dataclasses

import pytest
from numpy.testing import assert_allclose

import sim
from sim.model import beyond_classic
from sim.policies._interface import BUILT_IN
from sim.runs import Runner
from tests.sim import rules
from tests.sim.systems import raw_totals

SIZE = sim.Discrete([1, 2, 4])
JUMPS, PERIODS = sim.CompoundPoisson(1, SIZE), sim.PerPeriod(SIZE)


def thief(site):
    while True:
        yield site.env.timeout(2.5)
        site.discard(1)


# For every field, changes that make it matter. A new field fails the first test until it is here.
SYSTEM = {
    "demand": [JUMPS + sim.ConstantDemand(1), JUMPS + PERIODS, sim.PerPeriod([1, SIZE], 0.5)],
    "lead_time": [0, 0.5, sim.Discrete([1, 4])],
    "shortage": ["lost"],
    "shelf_life": [2],
    "initial_stock": [1],
    "processes": [[thief]],
}
TOGETHER = {
    "overtaking": {"overtaking": True, "lead_time": sim.Discrete([1, 6])},
    "issue": {"issue": "lifo", "shelf_life": 4},
    "suppliers": {"suppliers": [sim.Supplier(1), sim.Supplier(3)], "lead_time": 0},
}
SUPPLIER = {
    "lead_time": {},
    "order_cost": {"order_cost": 3},
    "unit_cost": {"unit_cost": 2},
    "discounts": {"unit_cost": 2, "discounts": [(4, 1)]},
    "minimum": {"minimum": 7},
    "multiple": {"multiple": 5},
    "capacity": {"capacity": 4},
    "delivered": {"delivered": 0.75},
    "up": {"up": 5, "down": 2},
    "down": {"up": 5, "down": sim.Geometric(2)},
}
CHANGES = [{name: value} for name, values in SYSTEM.items() for value in values]
CHANGES += TOGETHER.values()
CHANGES += [{"suppliers": [sim.Supplier(2, **own)], "lead_time": 0} for own in SUPPLIER.values()]


def names(description):
    return {field.name for field in dataclasses.fields(description)}


def test_every_field_is_tried():
    assert names(sim.System) == {*SYSTEM, *TOGETHER, "policy", "costs"}
    assert names(sim.Supplier) == {*SUPPLIER}


ROUTES = {
    "jumps": (JUMPS, [sim.MinMax(3, 9)]),
    "many policies": (JUMPS, [sim.MinMax(3, 6 + more) for more in range(6)]),
    "lockstep": (PERIODS, [rules.min_max(3, 9)]),
    "lockstep in lanes": (PERIODS, [rules.min_max(3, 6 + more) for more in range(6)]),
}


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: "-".join(change))
@pytest.mark.parametrize("route", ROUTES)
def test_a_route_honours_a_field_or_stands_aside(route, change):
    demand, policies = ROUTES[route]
    if change.get("suppliers", [sim.Supplier()])[0].capacity:
        policies = [each.replace(review_period=1) for each in policies]
    system = sim.System(demand, policies[0], lead_time=2).replace(**change)
    expected = raw_totals(system, policies, engine="simpy")
    assert_allclose(raw_totals(system, policies), expected, rtol=1e-9, atol=1e-6)


def test_the_routes_above_are_taken_where_nothing_is_changed():
    jobs = {
        route: Runner(sim.System(demand, policies[0], lead_time=2), policies).job
        for route, (demand, policies) in ROUTES.items()
    }
    assert jobs["jumps"].setups[0].classic
    assert jobs["many policies"].vectorised
    assert [family.width for family in jobs["lockstep"].families] == [1]
    assert [family.width > 1 for family in jobs["lockstep in lanes"].families] == [True]


def test_a_field_or_a_kind_that_nobody_has_taught_is_not_classic():
    @dataclasses.dataclass(frozen=True)
    class Taxed(sim.Costs):
        tax: float = 0.0

    system = sim.System(JUMPS, sim.MinMax(3, 9))
    assert beyond_classic(system) is None
    assert "costs" in beyond_classic(system.replace(costs=Taxed(tax=1)))
    assert beyond_classic(system.replace(costs=sim.Costs(salvage=1))) == "costs.salvage"
    assert "per_period" in beyond_classic(system.replace(demand=PERIODS))
    assert "policy" in beyond_classic(system.replace(policy=BUILT_IN["constant_order"](2, 1)))
