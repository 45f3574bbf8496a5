import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from tests.sim.systems import systems

RUN = {"seed": 3, "horizon": 40, "warmup": 0, "replications": 1}
STOCK = ("on_hand", "backlog", "position")
FLOWS = ("demand_rate", "shortage_rate", "waste_rate")
SHARES = ("fill_rate", "ready_rate", "cycle_service")


def rescaled(system, unit, clock):
    """The same system, with each quantity multiplied by ``unit`` and each time by ``clock``."""

    def law(table, factor):
        if not isinstance(table, dict):
            return table * factor
        scaled = {k: v * factor for k, v in table.items() if k in ("mean", "low", "high")}
        if "values" in table:
            scaled["values"] = [value * factor for value in table["values"]]
        return table | scaled

    def convert(table):
        if isinstance(table, list):
            return [convert(item) for item in table]
        factors = {
            "rate": (unit if table.get("kind") == "constant" else 1) / clock,
            "mean": unit / clock,
            "variance": unit**2 / clock,
            **dict.fromkeys(("size", "reorder_point", "order_up_to", "quantity"), unit),
            **dict.fromkeys(("interarrival", "duration", "review_period", "lead_time"), clock),
            "initial_stock": unit,
            "shelf_life": clock,
        }
        inner = {k: convert(v) for k, v in table.items() if k in ("demand", "regimes", "policy")}
        return table | inner | {k: law(v, factors[k]) for k, v in table.items() if k in factors}

    return sim.System.from_dict(convert(system.to_dict()))


@settings(max_examples=100)
@given(systems())
def test_units_are_conserved(system):
    result, log = sim.simulate(system, **RUN), sim.trace(system, horizon=40, seed=3)
    total = {name: 40 * result[name].mean for name in (*FLOWS, "purchase_cost")}
    first, last = log.iloc[0], log.iloc[-1]
    delivered = log.quantity[log.event == "delivery"].sum()
    lost = total["shortage_rate"] if system.shortage == "lost" else 0
    left = total["demand_rate"] - lost + total["waste_rate"]
    assert last.net_stock == pytest.approx(first.net_stock + delivered - left, abs=1e-6)
    ordered = total["purchase_cost"] / system.costs.unit
    assert last.position == pytest.approx(first.position + ordered - left, abs=1e-6)
    sold = 40 * (result["profit"].mean + result["cost"].mean) / system.costs.price
    on_hand = first.on_hand + delivered - sold - total["waste_rate"]
    assert last.on_hand == pytest.approx(on_hand, abs=1e-6)


@settings(max_examples=100)
@given(systems(), st.sampled_from([1e-3, 10, 3.7, 1e6]), st.sampled_from([1e-3, 10, 1 / 7, 86400]))
def test_units_of_stock_and_time_change_nothing(system, unit, clock):
    before = sim.simulate(system, **RUN)
    after = sim.simulate(rescaled(system, unit, clock), **RUN | {"horizon": 40 * clock})
    factors = {"order_rate": 1 / clock}
    factors |= dict.fromkeys(STOCK, unit) | dict.fromkeys(FLOWS, unit / clock)
    for metric, factor in (factors | dict.fromkeys(SHARES, 1)).items():
        assert after[metric].mean / factor == pytest.approx(before[metric].mean, abs=1e-6), metric


@pytest.mark.parametrize("engine, horizon", [("compiled", 3e6), ("simpy", 4e4)])
def test_decimals_behave_as_whole_numbers_however_long_the_run(engine, horizon):
    whole = sim.System(
        sim.CompoundRenewal(1, sim.Discrete([1, 2, 3])) + sim.CompoundRenewal(3, 1),
        sim.FixedQuantity(12, 10, review_period=7),
        lead_time=3,
    )
    options = {"seed": 1, "warmup": 0, "replications": 1, "engine": engine}
    expected = sim.simulate(whole, horizon=horizon, **options)
    found = sim.simulate(rescaled(whole, 0.1, 0.1), horizon=horizon / 10, **options)
    for metric in SHARES:
        assert found[metric].mean == pytest.approx(expected[metric].mean, abs=1e-9)
    assert found["order_rate"].mean == pytest.approx(10 * expected["order_rate"].mean, rel=1e-9)
