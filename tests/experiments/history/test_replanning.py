"""Plans that follow a forecast: what they may know, and what they reach."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import analytic
import sim
from experiments.history import backtest, item_system, plan
from experiments.history._gamma import ProtectionDemand, loss

COSTS = {"order": 20, "holding": 0.2, "backorder": 4}


def stepped(demand, tops, points, lead_time, cut):
    """Units short and mean stock from `cut` on, a period at a time."""
    stock, due, short, held = tops[0], [0.0] * lead_time, 0.0, []
    start = len(demand) - len(tops)
    for now, sold in enumerate(demand):
        top, point = tops[max(now - start, 0)], points[max(now - start, 0)]
        position = stock + sum(due)
        due.append(max(top - position, 0) if position <= point else 0.0)
        stock += due.pop(0)
        if now >= cut:
            short += sold - min(max(stock, 0), sold)
            held.append((max(stock, 0) + max(stock - sold, 0)) / 2)
        stock -= sold
    return short, np.mean(held)


@pytest.mark.parametrize("costs", [None, COSTS])
def test_changing_levels_are_replayed_as_a_stock_clerk_would(generate, costs):
    history = generate("poisson", 6, 60)
    tested = backtest(history, lead_time=2, replan=1, costs=costs)
    for row in tested.items.itertuples():
        levels = tested.levels[tested.levels["item"] == row.item]
        demand = history["quantity"][history["item"] == row.item]
        tops, points = levels["order_up_to"].tolist(), levels["reorder_point"].tolist()
        assert (row.short, row.on_hand) == pytest.approx(stepped(demand, tops, points, 2, 40))


@pytest.mark.parametrize(("timed", "lead_time"), [(True, 1.5), (True, 0), (False, 3)])
def test_the_replay_agrees_with_the_engine(generate, timed, lead_time):
    history = generate("poisson", 3, 90, timed=timed)
    history = pd.concat([history, history[:2].assign(time=[0, 89], quantity=0.0)])
    costs = sim.Costs(order=20, holding=0.2, backorder=4, shortage=1)
    for row in backtest(history, lead_time=lead_time, costs=costs).items.itertuples():
        sales = history[(history["item"] == row.item) & (history["quantity"] > 0)]
        demand = sim.Recorded(sales["time"].to_numpy() + 0.5 * (not timed), sales["quantity"], 90)
        policy = sim.MinMax(row.reorder_point, row.order_up_to, review_period=1)
        system = sim.System(demand, policy, costs, lead_time)
        run = sim.simulate(system, warmup=60, horizon=30, replications=1, engine="simpy", workers=1)
        expected = [30 * run["shortage_rate"].mean, run["on_hand"].mean, run["cost"].mean]
        assert [row.short, row.on_hand, row.cost] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "terms", [{"replan": 1}, {"replan": 4, "whole_range": True}, {"replan": 3, "costs": COSTS}]
)
def test_each_step_is_the_plan_of_that_day(generate, terms):
    """With a late item, a blank, and cancellations that reach back across the day of a plan."""
    history = generate("poisson", 5, 36)
    history.loc[[23, 26, 60], "quantity"] = 70, 50, np.nan
    extra = {"item": ["poisson0"] * 2 + ["late"] * 2, "time": [24, 27, 29, 31]}
    history = pd.concat([history, pd.DataFrame(extra).assign(quantity=[-70, -50, 9, 4])])
    levels = backtest(history, lead_time=1.5, **terms).levels
    assert list(levels["time"].unique()) == list(
        range(24 - max(2, terms["replan"]), 36, terms["replan"])
    )
    for day, step in levels.groupby("time"):
        planned = plan(history[history["time"] < day], lead_time=1.5, **terms).set_index("item")
        names = ["reorder_point", "order_up_to"]
        expected = planned[names].reindex(step["item"].astype(str), fill_value=0)
        assert step[names].to_numpy().tolist() == expected.to_numpy().tolist()
    on_the_day = plan(history, lead_time=1.5, as_of=day, **terms)
    assert list(on_the_day["order_up_to"]) == list(planned["order_up_to"])


def test_the_textbook_rule_is_smoothed_and_made_again(totals):
    demand = np.random.default_rng(0).poisson(np.linspace(10, 40, 60)).astype(float)
    means = [demand[:t].mean() for t in range(1, 11)]
    for sold in demand[10:]:
        means.append(0.9 * means[-1] + 0.1 * sold)
    errors = np.array([demand[t : t + 3].sum() - 3 * means[t - 1] for t in range(1, 58)])
    deviations = [np.sqrt(np.mean(errors[: t - 3] ** 2)) for t in range(38, 60)]
    levels = np.ceil(3 * np.array(means[37:59]) + 1.6448536 * np.array(deviations))
    row = backtest(totals(a=demand), lead_time=2, replan=1).items.iloc[0]
    expected = stepped(demand, levels, levels, 2, 40)
    assert (row["textbook_short"], row["textbook_on_hand"]) == pytest.approx(expected)


def changing(kind, items=150, periods=72):
    rng, month = np.random.default_rng(1), np.arange(periods)
    shape = {
        "steady": 1 + 0 * month,
        "trending": 1 + month / 15,
        "seasonal": 1 + 0.8 * np.sin(2 * np.pi * month / 12),
        "dying": np.clip((66 - month) / 30, 0, 1),
    }[kind]
    counts = rng.poisson(rng.lognormal(1, 0.8, (items, 1)) * shape)
    return pd.DataFrame(
        {
            "item": np.repeat(np.arange(items), periods),
            "time": np.tile(pd.date_range("2018-01-01", periods=periods, freq="MS"), items),
            "quantity": (counts + rng.poisson(2 * counts)).ravel(),
        }
    )


@pytest.mark.parametrize("whole_range", [False, True])
@pytest.mark.parametrize("kind", ["steady", "trending", "seasonal"])
def test_the_target_is_met_on_changing_demand(kind, whole_range):
    summary = backtest(changing(kind), lead_time=2, replan=1, whole_range=whole_range).summary
    assert summary["fill_rate"]["plan"] == pytest.approx(0.95, abs=0.015)
    assert summary["promised"]["plan"] == pytest.approx(0.95, abs=0.01)
    if kind == "seasonal":
        assert summary["on_hand"]["plan"] < 0.8 * summary["on_hand"]["textbook_matched"]


def test_rounding_up_to_whole_units_is_not_promised_twice(totals):
    rng = np.random.default_rng(0)
    history = totals(**{f"p{k}": rng.poisson(rng.lognormal(-1, 0.8), 60) for k in range(300)})
    tested = backtest(history, lead_time=2, replan=1)
    gaps = tested.items["short"] - (1 - tested.summary["promised"]["plan"]) * tested.items["demand"]
    assert abs(gaps.sum()) < 3 * np.sqrt((gaps**2).sum())


def test_dying_items_are_served_with_less_stock_than_a_fixed_plan_holds():
    once, again = (
        backtest(changing("dying"), lead_time=2, replan=n).summary.loc["plan"] for n in (0, 1)
    )
    assert again["fill_rate"] > 0.94
    assert again["on_hand"] < 0.7 * once["on_hand"]


def test_weekdays_are_forecast_and_a_stopped_item_is_not_stocked(totals):
    rng, week = np.random.default_rng(0), np.array([10, 10, 10, 10, 10, 80, 10])
    history = totals(
        a=rng.poisson(np.tile(week, 20)), b=rng.poisson(5, 140) * (np.arange(140) < 50)
    )
    history["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(history["time"], "D")
    for day, mean in (("2024-05-17", 10), ("2024-05-18", 80)):
        planned = plan(history, lead_time=0, replan=1, as_of=day)
        assert planned["forecast"][0] == pytest.approx(mean, abs=3 * np.sqrt(mean / 19))
        assert (planned["status"][1], planned["order_up_to"][1]) == ("stopped", 0)
        assert day in " ".join(planned.attrs["notes"])


def test_the_whole_range_needs_less_stock_and_prices_move_it_to_cheap_items(generate):
    history = generate("poisson", 200, 90)
    history["price"] = np.where(history["item"].str[-1] < "5", 1.0, 50.0)
    each, units, value = (
        backtest(history, lead_time=2, replan=1, **terms)
        for terms in (
            {"price": "price"},
            {"whole_range": True},
            {"whole_range": True, "price": "price"},
        )
    )
    curve = each.curve[each.curve["rule"] == "plan"]
    assert curve["fill_rate"].is_monotonic_increasing
    for tested, stock, most in ((units, "on_hand", 0.97), (value, "stock_value", 0.85)):
        reached = tested.summary.loc["plan"]
        gaps = tested.items["short"] - 0.05 * tested.items["demand"]
        assert abs(gaps.sum()) < 3 * np.linalg.norm(gaps)
        assert reached[stock] < most * np.interp(
            reached["fill_rate"], curve["fill_rate"], curve[stock]
        )
    cheap = value.items["item"].str[-1] < "5"
    assert value.items["promised"][cheap].min() > value.items["promised"][~cheap].median()


def test_a_forecast_row_is_a_scenario_with_the_same_figures(generate):
    planned = plan(generate("poisson", 3, 80), lead_time=2, replan=1)
    for row in planned.itertuples():
        exact = analytic.evaluate(item_system(planned, row.item))
        assert row.fill_rate == pytest.approx(exact["fill_rate"], abs=1e-3)
        assert row.on_hand == pytest.approx(exact["on_hand"], rel=0.02)


@pytest.mark.parametrize(
    "terms", [{"costs": COSTS}, {"costs": {"order": 50, "holding": 0.2}, "fill_rate": 0.9}]
)
@pytest.mark.slow
def test_min_max_from_a_forecast_is_near_the_exact_optimum(generate, terms):
    history = pd.concat([generate("poisson", 2, 80), generate("gamma", 1, 80)])
    planned = plan(history.eval("quantity = quantity * 1.1"), lead_time=2, replan=1, **terms)
    for row in planned.itertuples():
        system = item_system(planned, row.item)
        exact = analytic.evaluate(system)
        best = analytic.optimize(system, fill_rate=terms.get("fill_rate"))
        assert exact["cost"] < 1.03 * best.metrics["cost"]
        assert row.cost == pytest.approx(exact["cost"], rel=0.03)
        assert row.fill_rate == pytest.approx(exact["fill_rate"], abs=0.005)


@pytest.mark.parametrize(("level", "mean", "scale"), [(7, 5, 2), (-2, 5, 2), (3, 0.2, 4)])
def test_the_loss_functions_are_scipys_integrals(level, mean, scale):
    law = stats.gamma(mean / scale, scale=scale)
    moments = (law.expect(lambda x, k=k: (x - level) ** k / k, lb=max(level, 0)) for k in (1, 2))
    assert loss(np.array(level), np.array(mean), scale) == pytest.approx((law.sf(level), *moments))


def test_the_table_of_levels_gives_the_fill_rate_asked_for():
    rng = np.random.default_rng(0)
    mean = rng.lognormal(0, 3, 500)
    demand = ProtectionDemand(mean, mean**2 * rng.lognormal(0, 2.5, 500), rng.uniform(0.02, 1, 500))
    assert demand.fill_rate(demand.level(np.log(19), False)) == pytest.approx(0.95, abs=0.004)


def test_own_forecasts_take_the_place_of_ours(totals):
    rng = np.random.default_rng(0)
    means = rng.choice([20, 200], (10, 93))  # promotions, which no history foretells
    history = totals(**{f"p{k}": rng.poisson(row[:90]) for k, row in enumerate(means)})
    known = totals(**{f"p{k}": row for k, row in enumerate(means)})
    known = known.rename(columns={"quantity": "forecast"})
    planned = plan(history, lead_time=2, forecasts=known)
    assert list(planned["forecast"]) == pytest.approx(means[:, 90:].sum(axis=1))
    ours, theirs = (
        backtest(history, lead_time=2, replan=1, forecasts=each).summary.loc["plan"]
        for each in (None, known)
    )
    assert theirs["fill_rate"] == pytest.approx(0.95, abs=0.02)
    assert theirs["on_hand"] < 0.6 * ours["on_hand"]
    # A forecast that is made after the day of a plan is not seen by it.
    late = backtest(history, lead_time=2, replan=1, forecasts=known.assign(cutoff=known["time"]))
    assert late.summary.loc["plan"].equals(ours)


def test_forecasts_that_ran_low_are_made_up_for_by_safety_stock(totals):
    rng = np.random.default_rng(0)
    history = totals(**{f"p{k}": rng.poisson(50, 90) for k in range(20)})
    low = totals(**{f"p{k}": [35] * 93 for k in range(20)}).rename(columns={"quantity": "forecast"})
    summary = backtest(history, lead_time=2, replan=1, forecasts=low).summary
    assert summary["fill_rate"]["plan"] > 0.93


FORECAST = pd.DataFrame({"item": "a", "time": [6, 7], "forecast": 3.0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replan": -1}, "replan: should be a whole number"),
        ({"replan": 1.5}, "replan: should be a whole number"),
        ({"replan": 0, "whole_range": True}, "replan: should be 1 or more"),
        ({"whole_range": True, "costs": COSTS}, "whole_range: cannot go with costs"),
        ({"price": 0}, "price: should be above 0"),
        ({"as_of": "2024-01-01"}, "as_of: should be a period's number"),
        ({"forecasts": FORECAST.assign(item="z")}, "forecasts: none of its items"),
        ({"forecasts": FORECAST.assign(time=6)}, "forecasts: item 'a' has several"),
        ({"forecasts": FORECAST.assign(forecast="x")}, "forecasts: column 'forecast' has 'x'"),
        ({"forecasts": FORECAST.drop(columns="time")}, "forecasts: cannot tell the time"),
        ({"forecasts": "absent.csv"}, "forecasts: .*absent.csv"),
    ],
)
def test_bad_terms_name_their_field(totals, change, message):
    with pytest.raises(sim.ModelError, match=message):
        plan(totals(a=[1, 2, 3, 0, 2, 1]), lead_time=1, **change)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([0, 0, 1, 2, 0.25, 40, 1e6, -1, np.nan]), min_size=1, max_size=20),
    st.sampled_from([0, 0.5, 3, 40]),
    st.sampled_from([{}, {"whole_range": True}, {"costs": COSTS}, {"replan": 5}]),
)
@pytest.mark.filterwarnings("error")
def test_any_record_gets_figures_that_are_numbers(totals, quantities, lead_time, terms):
    history, terms = totals(a=[1, *quantities], b=[2, 0, 1]), {"replan": 1} | terms
    planned = plan(history, lead_time=lead_time, **terms)
    stocked = planned[planned["model"] != ""]
    assert np.isfinite(stocked[["reorder_point", "order_up_to", "on_hand", "variance"]]).all(
        axis=None
    )
    assert stocked["fill_rate"].between(0, 1).all()
    assert (planned["reorder_point"] <= planned["order_up_to"]).all()
    pd.testing.assert_frame_equal(planned, plan(history[::-1], lead_time=lead_time, **terms))


@pytest.mark.parametrize(("units", "level"), [(5, 15), (10, 30), (30, 89)])
def test_a_standing_order_is_not_left_a_unit_short_of_its_aim(totals, units, level):
    """Three periods' demand less k units serves 1 - k / units, so 95% allows k = units // 20."""
    history = totals(A=[units] * 120)
    assert plan(history, lead_time=2, replan=1)["order_up_to"][0] == level
    assert backtest(history, lead_time=2, replan=1).summary["fill_rate"]["plan"] >= 0.95
