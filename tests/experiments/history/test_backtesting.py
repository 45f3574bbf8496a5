"""The replay against sums by hand, the promise on generated data, and the real histories."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim
from experiments.history import backtest, plan, read_history

REAL = Path(__file__).parents[4] / "shared" / "histories"
real = pytest.mark.skipif(
    not REAL.is_dir(), reason="the real histories are not part of the project"
)


def by_hand(demand, level, lead_time, start=0):
    """Units short and mean stock from `start` on, with each period's demand at its middle."""
    pending = np.convolve(demand, np.ones(lead_time + 1))[: len(demand)] - demand
    opening, demand = np.maximum(level - pending, 0)[start:], demand[start:]
    closing = np.maximum(opening - demand, 0)
    return np.sum(demand - (opening - closing)), np.mean(opening + closing) / 2


@pytest.mark.parametrize("lead_time", [0, 2])
def test_the_replay_matches_sums_by_hand(generate, lead_time):
    history = generate("poisson", 8, 60)
    tested = backtest(history, lead_time=lead_time, fill_rate=0.9)
    for row in tested.items.itertuples():
        demand = history["quantity"][history["item"] == row.item].to_numpy()
        cover = lead_time + 1
        textbook = cover * demand[:40].mean() + 1.2815516 * cover**0.5 * demand[:40].std(ddof=1)
        assert row.textbook_order_up_to == np.ceil(textbook)
        assert (row.short, row.on_hand) == pytest.approx(
            by_hand(demand, row.order_up_to, lead_time, 40)
        )
        assert (row.textbook_short, row.textbook_on_hand) == pytest.approx(
            by_hand(demand, np.ceil(textbook), lead_time, 40)
        )
    figures = tested.summary.loc["plan"]
    later = history["quantity"][history["time"] >= 40].sum()
    assert figures["fill_rate"] == pytest.approx(1 - tested.items["short"].sum() / later)
    assert figures["on_hand"] == pytest.approx(tested.items["on_hand"].mean())


@pytest.mark.parametrize(("timed", "lead_time"), [(False, 2), (False, 1.5), (True, 1.5)])
def test_the_matched_rule_just_reaches_the_plans_fill_rate(generate, timed, lead_time):
    history = generate("poisson", 10, 90, timed=timed).eval("quantity = quantity * 0.37")
    reached = backtest(history, lead_time=lead_time, fill_rate=0.85).summary["fill_rate"]
    assert reached["textbook_matched"] == pytest.approx(reached["plan"], abs=1e-5)


def test_nothing_from_the_replayed_part_reaches_the_fit(generate):
    history = generate("poisson", 10, 60).assign(lead=2.0)
    history.loc[39, "quantity"] = 77
    changed = history.copy()
    later = changed["time"] >= 40
    changed.loc[later, ["quantity", "lead"]] *= 3.5
    changed.loc[40, "quantity"] = -77  # would cancel the last sale of the fitted part
    newcomer = pd.DataFrame({"item": "z", "time": [50, 51], "quantity": 1000.0, "lead": 1.0})
    tested = backtest(pd.concat([changed, newcomer]), lead_time="lead")
    planned = plan(history[~later], lead_time=2)
    assert list(tested.items["order_up_to"]) == [*planned["order_up_to"], 0]
    assert list(tested.items["promised"][:10]) == list(planned["fill_rate"])
    assert "later had 2,000 units" in " ".join(tested.notes)


def test_costs_are_replayed_too(totals):
    costs = sim.Costs(order=8, holding=1, backorder=50)
    tested = backtest(totals(a=[4.0] * 90), lead_time=1, costs=costs)
    assert tested.items["reorder_point"][0] < tested.items["order_up_to"][0]
    # The textbook holds 8: each period its stock falls from 4 to 0, and it orders once.
    assert tested.summary["cost"]["textbook"] == pytest.approx(2 + 8)


@pytest.mark.parametrize(
    ("quantities", "message"), [([1, 2], "3 periods"), ([1, 2, 3, 4, 0, 0], "no item has demand")]
)
def test_histories_that_cannot_be_tested(totals, quantities, message):
    with pytest.raises(sim.ModelError, match=message):
        backtest(totals(a=quantities), lead_time=1)


@pytest.mark.parametrize(("kind", "periods"), [("poisson", 24), ("regular", 60), ("gamma", 24)])
def test_the_promise_holds_on_generated_demand(generate, kind, periods):
    """A short fit, where estimation error matters, and a long future to keep the noise small."""
    history = generate(kind, 400, periods + 300)
    planned = plan(history[history["time"] < periods], lead_time=2).dropna(subset="fill_rate")
    future = history[history["time"] >= periods].groupby("item")["quantity"]
    short = demand = 0.0
    for row in planned.itertuples():
        quantities = future.get_group(row.item).to_numpy()
        short += by_hand(quantities, row.order_up_to, 2)[0]
        demand += quantities.sum()
    promised = np.average(planned["fill_rate"], weights=planned["mean_demand"])
    assert 1 - short / demand == pytest.approx(promised, abs=0.015)


def test_levels_that_wander_are_allowed_for(totals):
    rng = np.random.default_rng(0)
    rates = 20 * np.repeat(rng.gamma(4, 1 / 4, (60, 18)), 10, axis=1)
    history = totals(**{f"p{k}": rng.poisson(row) for k, row in enumerate(rates)})
    tested = backtest(history, lead_time=5, fill_rate=0.95)
    assert tested.summary["fill_rate"]["plan"] > 0.935
    assert tested.summary["fill_rate"]["textbook"] < 0.85
    assert "level of demand moves" in " ".join(tested.notes)


@real
@pytest.mark.parametrize(
    ("name", "items", "total"),
    [
        ("carparts.csv", 2674, 66_194),
        ("raf.xls", 5000, 605_764),
        ("man.xlsx", 3451, 1_344_666.226),
        ("online_retail.csv", 150, 290_403),
        ("breadbasket.csv", 95, 21_293),
        ("pharma_daily_semicolon.csv", 8, 127_595.504),
        ("superstore_semicolon.csv", 1862, 37_873),
        ("parts_newest_first.xls", 7024, 130_631),
        ("cdnow.txt", 1, 167_881),
        ("one_product.csv", 1, 84_830),
    ],
)
def test_real_histories_read_to_their_totals(name, items, total):
    history = read_history(REAL / name)
    assert history["item"].nunique() == items
    assert history["quantity"].sum() == pytest.approx(total, abs=1e-3)


@real
@pytest.mark.parametrize(
    ("name", "lead_time", "floor", "textbook"),
    [("carparts.csv", 2, 0.91, 0.786), ("online_retail.csv", 7, 0.80, 0.622)],
)
def test_real_histories_are_served_with_less_stock(name, lead_time, floor, textbook):
    summary = backtest(REAL / name, lead_time=lead_time, fill_rate=0.95).summary
    assert summary["fill_rate"]["plan"] >= floor
    assert summary["on_hand"]["plan"] <= summary["on_hand"]["textbook_matched"]
    assert summary["fill_rate"]["textbook"] == pytest.approx(textbook, abs=0.003)
