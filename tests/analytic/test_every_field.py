"""No exact method passes over a field: it refuses the system, or it agrees with simulation."""

import dataclasses

import pytest

import analytic
import sim
from sim import Costs, Discrete, MinMax, PerPeriod, Supplier, System

SIZE = Discrete([1, 2, 5])
COSTS = Costs(order=3, holding=1, backorder=4, shortage=2)
BASES = {
    "renewal": System(sim.CompoundPoisson(1, SIZE), MinMax(2, 8), COSTS, lead_time=1),
    "periods": System(PerPeriod(SIZE), MinMax(2, 8), COSTS, lead_time=1),
    "newsvendor": System(PerPeriod(SIZE), MinMax(0, 4), COSTS, shortage="lost", shelf_life=1),
    "perishable": System(
        sim.CompoundPoisson(1, SIZE), MinMax(0, 8), COSTS, shortage="lost", shelf_life=3
    ),
}


def idle(site):
    yield site.env.timeout(1)


SPELLS = {"up": sim.Geometric(4), "down": sim.Geometric(2)}
# Values that change the figures wherever the field can. A new field needs a line here.
CHANGES = {
    System: {
        "lead_time": [2, 0.5, Discrete([0, 3])],
        "shortage": ["lost", "backorder"],
        "shelf_life": [2, 0.5],
        "initial_stock": [2.5],
        "overtaking": [True],
        "processes": [[idle]],
        "issue": ["lifo"],
    },
    Costs: {
        name: [7]
        for name in ["order", "holding", "backorder", "shortage", "waste", "unit", "price"]
    }
    | {"salvage": [7], "transit": [7]},
    Supplier: {
        "lead_time": [2, Discrete([0, 3])],
        "order_cost": [7],
        "unit_cost": [7],
        "discounts": [[(4, 3)]],
        "minimum": [11],
        "multiple": [5],
        "capacity": [3],
        "delivered": [0.5],
        "up": [sim.Geometric(4)],
        "down": [sim.Geometric(2)],
    },
    MinMax: {"reorder_point": [1], "order_up_to": [6], "review_period": [2, 0.5]},
    PerPeriod: {"size": [[SIZE, 7]], "period": [2]},
}


def changed(base, kind, name, value):
    if kind is System:
        return base.replace(**{name: value})
    if kind is Supplier:
        fields = {"lead_time": base.lead_time} | (SPELLS if name in SPELLS else {})
        return base.replace(lead_time=0, suppliers=[Supplier(**fields | {name: value})])
    part = {Costs: "costs", MinMax: "policy", PerPeriod: "demand"}[kind]
    return base.replace(**{part: getattr(base, part).replace(**{name: value})})


@pytest.mark.parametrize("kind", CHANGES, ids=lambda kind: kind.__name__)
def test_every_field_has_a_change(kind):
    nested = {"demand", "policy", "costs", "suppliers"}
    assert {field.name for field in dataclasses.fields(kind)} - nested == set(CHANGES[kind])


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("kind", CHANGES, ids=lambda kind: kind.__name__)
def test_a_field_is_honoured_or_refused(kind, base):
    if kind is PerPeriod and not isinstance(BASES[base].demand, PerPeriod):
        return
    solved = 0
    for name, values in CHANGES[kind].items():
        for value in values:
            try:
                system = changed(BASES[base], kind, name, value)
                exact = analytic.evaluate(system)
            except (analytic.NoFormula, sim.ModelError):
                continue
            solved += 1
            found = sim.simulate(
                system, horizon=5e3, replications=48, seed=1, variance_reduction=False
            )
            for metric in ("cost", "profit", "on_hand", "order_rate", "fill_rate", "waste_rate"):
                margin = 5 * found[metric].stderr + 1e-4 * abs(exact[metric]) + 1e-9
                assert abs(found[metric].mean - exact[metric]) < margin, (name, value, metric)
    assert solved


def test_a_field_that_no_method_knows_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Taxed(Costs):
        tax: float = 0.0

    for base in BASES.values():
        system = base.replace(costs=Taxed(holding=1, backorder=4, tax=2))
        for call in (analytic.evaluate, analytic.optimize, analytic.distribution):
            with pytest.raises(analytic.NoFormula, match="costs"):
                call(system)
        assert analytic.heuristics(system) == {}
