import itertools
import json

import pytest

import analytic
import sim
from experiments import compare, search
from tests.reference import CASES, PUBLISHED

RUN = {"seed": 1, "workers": 1}
DEMO = sim.load("examples/constant_plus_jumps.toml")
UNITS = sim.System(
    sim.CompoundPoisson(2, sim.Geometric(2)), costs=sim.Costs(20, holding=1), lead_time=0.5
)


def case(name):
    return sim.System.from_dict((CASES | PUBLISHED)[name]["scenario"])


def exact(found):
    return analytic.evaluate(found.system)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("zheng_federgruen_23", sim.MinMax(17, 71)),  # a local optimum
        ("snyder_shen_5_8", sim.FixedQuantity(12, 1)),
        ("snyder_shen_3_8", sim.MinMax(200, 250)),
    ],
)
def test_published_optima_are_reached_from_a_poor_start(name, start):
    found = search(case(name), start=start, **RUN)
    assert exact(found)["cost"] <= 1.003 * PUBLISHED[name]["cost"]
    assert found.policy.kind == start.kind
    assert found.precise
    if name != "snyder_shen_3_8":
        assert found.policy.reorder_point.is_integer()
        assert found.policy.span.is_integer()


def test_the_winner_is_reported_from_fresh_random_numbers():
    found = search(DEMO.replace(policy=None), **RUN)
    assert found.start_method == "the exact optimum"
    assert exact(found)["cost"] <= 1.003 * 183.68635
    assert found.result.seed != found.seed
    assert sim.simulate(found.system, seed=found.result.seed)["cost"] == found.result["cost"]
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (stored["format"], stored["policy"]) == (1, found.policy.to_dict())


@pytest.mark.parametrize(
    ("system", "start", "target"),
    [
        (DEMO, sim.MinMax(0, 600), {"fill_rate": 0.8}),
        (UNITS, sim.MinMax(20, 22), {"ready_rate": 0.93}),
        (UNITS, sim.FixedQuantity(20, 3), {"cycle_service": 0.9}),
        (case("weekly_review"), sim.BaseStock(20, review_period=7), {"fill_rate": 0.9}),
    ],
)
@pytest.mark.slow
def test_a_service_target_is_met_at_nearly_the_least_cost(system, start, target):
    found = search(system, start=start, **target, **RUN)
    best = analytic.optimize(system.replace(policy=start), **target)
    assert all(exact(found)[name] >= share - 2e-4 for name, share in target.items())
    assert exact(found)["cost"] <= 1.003 * best.metrics["cost"]
    assert found.policy.review_period == start.review_period


def test_profit_is_maximised_under_lost_sales():
    shop = UNITS.replace(lead_time=0, shortage="lost", costs=sim.Costs(20, 1, unit=3, price=9))
    found = search(shop, start=sim.MinMax(15, 18), **RUN)
    assert found.objective == "profit"
    assert exact(found)["profit"] >= 0.997 * analytic.optimize(shop).metrics["profit"]


@pytest.mark.slow
def test_no_policy_on_a_grid_beats_the_winner_where_there_is_no_formula():
    system = sim.System(
        demand=sim.Modulated(
            [
                sim.Regime(sim.CompoundPoisson(3, 1), sim.Exponential(4)),
                sim.Regime(sim.CompoundPoisson(1, 1), 2, ordering=False),
            ]
        ),
        costs=sim.Costs(order=4, holding=0.3, shortage=5, waste=2),
        lead_time=sim.Uniform(0.5, 1.5),
        shortage="lost",
        shelf_life=4,
    )
    found = search(system, precision=0.01, **RUN)
    assert "a constant lead time, no shelf life, backorders" in found.start_method
    grid = [sim.MinMax(s, s + span) for s, span in itertools.product(range(1, 9), range(3, 10))]
    outcome = compare(system, [found.policy, *grid], seed=2, max_demands=100_000, workers=1)
    assert outcome.difference(0, outcome.best).mean < 0.01 * found.result["cost"].mean


@pytest.mark.slow
def test_an_optimum_on_the_brink_of_a_second_batch_is_found():
    system = case("perishable_lead")
    found = search(system, precision=0.01, **RUN)
    brinks = [sim.FixedQuantity(k * q - 0.01, q) for k in (1, 2) for q in range(14, 36, 2)]
    outcome = compare(system, [found.policy, *brinks], seed=2, max_demands=150_000, workers=1)
    assert outcome.difference(0, outcome.best).mean < 0.01 * found.result["cost"].mean


@pytest.mark.slow
def test_a_kink_is_found_exactly():
    # Each order should arrive as stock runs out, and last exactly its shelf life.
    costs = sim.Costs(order=500, holding=0.1, shortage=40, waste=5)
    system = sim.System(sim.ConstantDemand(10), None, costs, 0.7, "lost", shelf_life=3)
    assert search(system, **RUN).result["cost"].mean <= 1.003 * (500 / 3 + 0.1 * 15)


def test_no_stock_is_kept_when_that_is_cheapest():
    system = UNITS.replace(shortage="lost", costs=sim.Costs(order=200, holding=1, shortage=1))
    found = search(system, precision=0.02, **RUN)
    assert found.policy == sim.MinMax(0, 0)
    assert "It pays best to keep no stock." in found.warnings


def test_a_record_is_searched_with_a_warning():
    record = sim.Recorded(times=range(1, 41), sizes=[4] * 40, end=40.5)
    found = search(sim.System(record, costs=sim.Costs(50, holding=1, backorder=1e3)), **RUN)
    assert found.result["order_size"].mean in (20, 24)  # the economic order quantity is 20
    assert any("same record" in warning for warning in found.warnings)


def test_a_small_budget_is_kept_and_owned_up_to():
    found = search(DEMO, precision=1e-4, max_demands=200_000, **RUN)
    assert found.demands <= 200_000
    assert not found.precise
    assert any("before it had settled" in warning for warning in found.warnings)
    again = search(DEMO, precision=1e-4, max_demands=200_000, seed=1, workers=3)
    assert again.to_dict() == found.to_dict()


def test_a_budget_too_small_for_one_round_gives_the_start():
    found = search(DEMO, start=sim.MinMax(0, 100), max_demands=50, **RUN)
    assert (found.policy, found.candidates, found.precise) == (sim.MinMax(0, 100), 0, False)


def test_over_a_finite_horizon_purchases_can_be_all_that_limits_stock():
    # The 16 units must be bought, and one order at time 0 avoids every other cost.
    costs = sim.Costs(order=10, unit=1, shortage=5)
    system = sim.System(sim.PerPeriod(4), costs=costs, shortage="lost")
    found = search(system, horizon=4, warmup=0, **RUN)
    assert found.result["cost"].mean == pytest.approx((10 + 16) / 4)


def test_a_target_that_a_small_budget_cannot_confirm_is_not_called_out_of_reach():
    with pytest.raises(sim.ModelError, match=r"A longer search may find one \(max_demands"):
        search(UNITS, start=sim.MinMax(-20, -10), fill_rate=0.999, max_demands=20_000, **RUN)


def test_the_gap_is_to_the_optimum_of_the_same_review_period():
    # With backorders and no order cost, base stock is optimal at any review period.
    policy, costs = sim.BaseStock(9, review_period=3), sim.Costs(holding=1, backorder=9)
    system = sim.System(sim.PerPeriod(sim.Poisson(5)), policy, costs, lead_time=1)
    found = search(system, **RUN)
    assert found.optimum.mean == pytest.approx(exact(found)["cost"], rel=1e-6)
    mixed = compare(system, [policy, sim.BaseStock(9, review_period=2)], precision=0.05, **RUN)
    daily = analytic.optimize(system.replace(policy=sim.BaseStock(9)))
    assert mixed.optimum.mean == pytest.approx(daily.metrics["cost"], rel=1e-6)


def test_a_target_out_of_reach_is_refused():
    # Stock expires in the long spells without ordering, however much is bought.
    lull = sim.Regime(sim.CompoundPoisson(1, 1), 10, ordering=False)
    system = sim.System(
        sim.Modulated([lull.replace(ordering=True), lull]),
        costs=sim.Costs(5, holding=1),
        shortage="lost",
        shelf_life=2,
    )
    with pytest.raises(sim.ModelError, match=r"fill_rate: no min_max policy .* was 0\.[56]"):
        search(system, fill_rate=0.95, **RUN)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (DEMO.replace(costs=sim.Costs(order=1, backorder=1)), {}, "costs.holding"),
        (UNITS, {}, "costs.backorder"),
        (UNITS.replace(shortage="lost"), {}, "costs.shortage"),
        (DEMO.replace(costs=sim.Costs(holding=1, backorder=1)), {}, "costs.order"),
        (
            DEMO.replace(costs=sim.Costs(holding=1, backorder=1)),
            {"over": ["reorder_point", "order_up_to"]},
            "costs.order",
        ),
        (DEMO.replace(policy=sim.BaseStock(1)), {}, "without pause"),
        (DEMO, {"fill_rate": 95}, "fill_rate"),
        (DEMO, {"start": {"kind": "min_max"}}, "start.reorder_point"),
    ],
)
def test_bad_input_is_named(system, options, message):
    with pytest.raises(sim.ModelError, match=message):
        search(system, **options)
