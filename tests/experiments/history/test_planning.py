"""What a plan says about a history, and whether theory and simulation bear its figures out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analytic
import sim
from experiments.history import item_system, plan, save_scenario

COSTS = sim.Costs(order=20, holding=0.2, backorder=4)
TERMS = [
    {"lead_time": 2, "fill_rate": 0.95},
    {"lead_time": 0.5, "costs": COSTS.replace(shortage=1, unit=2)},
    {"lead_time": 0, "fill_rate": 0.9, "costs": COSTS.replace(backorder=0)},
]


@pytest.fixture(scope="module")
def kinds(generate):
    """Whole sizes, large whole sizes, fractional sizes and gamma demand."""
    history = pd.concat([generate("poisson", 3, 60), generate("gamma", 1, 60)])
    scale = history["item"].map({"poisson1": 30, "poisson2": 0.37}).fillna(1)
    return history.assign(quantity=history["quantity"] * scale)


@pytest.mark.parametrize("terms", TERMS)
def test_predictions_are_the_exact_figures_of_the_saved_scenario(kinds, terms, tmp_path):
    planned = plan(kinds, **terms)
    assert list(planned["model"]) == ["gamma_process", *["compound_poisson"] * 3]
    for row in planned.itertuples():
        exact = analytic.evaluate(sim.load(save_scenario(planned, row.item, tmp_path)))
        assert row.fill_rate == pytest.approx(exact["fill_rate"], abs=2e-4)
        assert row.on_hand == pytest.approx(exact["on_hand"], rel=1e-3)
        assert row.mean_demand == pytest.approx(exact["demand_rate"], rel=1e-5)
        if "costs" in terms:
            assert row.cost == pytest.approx(exact["cost"], rel=1e-3)


@pytest.mark.parametrize("terms", TERMS[1:])
@pytest.mark.parametrize("item", ["poisson0", "poisson2"])
def test_min_max_costs_no_more_than_the_exact_optimum(kinds, terms, item):
    planned = plan(kinds, **terms)
    best = analytic.optimize(item_system(planned, item), fill_rate=terms.get("fill_rate"))
    row = planned.set_index("item").loc[item]
    assert row["cost"] == pytest.approx(best.metrics["cost"], rel=2e-3)
    assert row["fill_rate"] >= terms.get("fill_rate", 0)


def test_a_base_stock_level_is_the_lowest_that_serves(kinds):
    planned = plan(kinds, lead_time=2, fill_rate=0.95)
    for item in ("poisson0", "poisson1"):
        system = item_system(planned, item)
        lower = system.policy.replace(order_up_to=system.policy.order_up_to - 1)
        assert system.policy.order_up_to % 1 == 0
        assert analytic.evaluate(system.replace(policy=lower))["fill_rate"] < 0.95


@pytest.mark.parametrize("kind", ["regular", "bursty"])
@pytest.mark.parametrize("costs", [None, COSTS])
def test_renewal_predictions_agree_with_simulation(generate, kind, costs):
    planned = plan(generate(kind, 1, 600, timed=True), lead_time=3, fill_rate=0.9, costs=costs)
    row = planned.iloc[0]
    assert row["model"] == "compound_renewal"
    system = item_system(planned, row["item"])
    result = sim.simulate(system, seed=1, horizon=50_000, replications=20, workers=1)
    for metric in ("fill_rate", "on_hand"):
        # Min-max figures treat periods as independent, which the manual puts at 1% or less.
        allowed = 4 * result[metric].stderr + (0.01 * row[metric] if costs else 0)
        assert abs(row[metric] - result[metric].mean) < allowed


@pytest.mark.parametrize(
    ("kind", "timed", "family", "gap_cv"),
    [
        ("poisson", True, "compound_poisson", 1),
        ("poisson", False, "compound_poisson", 1),
        ("regular", True, "compound_renewal", 8**-0.5),
        ("bursty", True, "compound_renewal", 0.3**-0.5),
        ("gamma", False, "gamma_process", np.nan),
    ],
)
def test_the_generating_model_is_found(generate, kind, timed, family, gap_cv):
    planned = plan(generate(kind, 40, 500, timed=timed), lead_time=1)
    assert (planned["model"] == family).mean() >= 0.9
    assert (planned["fit"] == "good").mean() >= 0.8
    assert planned["gap_cv"].median() == pytest.approx(gap_cv, rel=0.1, nan_ok=True)
    assert (planned["pattern"] == "").mean() >= (0.7 if kind == "bursty" else 0.95)


def test_regular_demand_is_found_in_totals_and_needs_less_stock(totals):
    every_fifth = np.tile([0, 0, 4, 0, 0], 20)
    shuffled = np.random.default_rng(0).permutation(every_fifth)
    planned = plan(totals(a=every_fifth, b=shuffled, c=[3] * 100), lead_time=10)
    assert list(planned["model"]) == ["compound_renewal", "compound_poisson", "compound_renewal"]
    assert planned["order_up_to"][0] < planned["order_up_to"][1]
    assert 31 <= planned["order_up_to"][2] <= 35  # eleven periods take 33


def test_a_law_that_no_model_holds_is_a_poor_fit(totals):
    two_sizes = np.random.default_rng(0).choice([0, 1, 100], 300)
    assert plan(totals(a=two_sizes), lead_time=1)["fit"][0] == "poor"


def test_patterns_are_flagged(totals):
    rng, month = np.random.default_rng(0), np.arange(60)
    history = totals(
        ended=np.where(month < 40, rng.poisson(5, 60), np.nan),
        flat=rng.poisson(5, 60),
        new=rng.poisson(5, 60) * (month >= 40),
        season=rng.poisson(6 + 5 * np.sin(2 * np.pi * month / 12)),
        trend=rng.poisson(1 + month / 5),
    )
    history["time"] = pd.date_range("2019-01-31", periods=60, freq="ME")[history["time"]]
    planned = plan(history, lead_time=1).set_index("item")
    assert list(planned["pattern"]) == ["ended", "", "new", "season", "trend"]
    assert "60 months" in planned.attrs["notes"][0]
    # Neither blanks nor the time before a launch dilute demand, and a trend leans on its late part.
    assert planned["mean_demand"][["ended", "new"]].to_numpy() == pytest.approx(5, abs=1.5)
    assert planned["mean_demand"]["trend"] > 8


def test_a_short_record_is_given_more_room(totals):
    pattern = [0, 3, 0, 0, 9, 1, 0, 4, 0, 2]
    short, long = (plan(totals(a=pattern * repeats), lead_time=3).iloc[0] for repeats in (1, 50))
    assert short["widening"] > 1.3
    assert 1 <= long["widening"] < 1.05
    assert short["order_up_to"] > long["order_up_to"]


def test_thin_items_are_marked_and_borrow_from_the_rest(generate, totals):
    thin = totals(none=[0] * 40, one=[0] * 20 + [3] + [0] * 19)
    levels = []
    for scale in (1, 20):
        others = generate("poisson", 60, 40).eval(f"quantity = quantity * {scale}")
        planned = plan(pd.concat([thin, others]), lead_time=2).set_index("item")
        assert list(planned["status"][["none", "one"]]) == ["no demand", "one sale"]
        assert planned["order_up_to"]["none"] == 0
        levels.append(planned["order_up_to"]["one"])
    assert 3 < levels[0] < levels[1]


@pytest.mark.parametrize("replan", [0, 1])
def test_pooling_leaves_a_bulk_item_and_a_long_record_to_themselves(totals, replan):
    rng = np.random.default_rng(0)
    small = {f"p{k}": rng.permutation([1, 2, 2] + [0] * 33) for k in range(60)}
    bulk = np.zeros(36)
    bulk[[2, 7, 11, 15, 20, 24, 29, 34]] = 400, 100, 600, 300, 50, 500, 200, 450
    for record in (bulk, rng.permutation([1, 2, 3] * 10 + [0] * 6)):
        among, alone = (
            plan(totals(a=record, **others), lead_time=2, replan=replan).iloc[0]
            for others in (small, {})
        )
        assert among["mean_demand"] == pytest.approx(record.mean(), rel=0.1)
        assert among["order_up_to"] == pytest.approx(alone["order_up_to"], rel=0.15)


@pytest.mark.parametrize("replan", [0, 1])
@pytest.mark.parametrize("sales", [[50_000], [50_000, 300], [9_000, 40, 50_000]])
def test_a_few_huge_orders_are_not_stocked_many_times_over(totals, sales, replan):
    rng = np.random.default_rng(0)
    small = {f"p{k}": (rng.random(100) < 0.2) * rng.lognormal(2, 1.5, 100) for k in range(40)}
    huge = rng.permutation(sales + [0] * (100 - len(sales)))
    planned = plan(totals(a=huge, **small), lead_time=2, replan=replan)
    assert planned["order_up_to"][0] < 10 * max(sales)


def log(*rows):
    history = pd.DataFrame(rows, columns=["time", "quantity"]).assign(item="A")
    return history.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(history["time"], "D"))


def test_cancellations_returns_and_blanks_follow_the_stated_rule():
    sales = [(day + 0.5, 1 + day % 4) for day in range(0, 100, 3)]
    noise = [(10.4, 900), (10.6, -900), (20.5, -7), (22.5, np.nan)]
    clean, planned = plan(log(*sales), lead_time=2), plan(log(*noise, *sales), lead_time=2)
    pd.testing.assert_frame_equal(clean, planned)
    notes = " ".join(planned.attrs["notes"])
    assert "within 31 days: 1 (900 units)" in notes
    assert "add to stock: 1 (7 units)" in notes
    assert "taken as no sale: 1" in notes
    late = plan(log(*sales, (10.4, 900), (60.6, -900)), lead_time=2)
    assert late["sales"][0] == len(sales) + 1


def test_blanks_are_zeros_only_where_zeros_are_not_written(totals):
    written = np.tile([0, 4, 0, 0, 2.0], 10)
    zeros = plan(totals(a=written), lead_time=1)
    pivot = plan(totals(a=np.where(written == 0, np.nan, written)), lead_time=1)
    assert pivot["order_up_to"][0] == zeros["order_up_to"][0]
    written[[5, 10]] = np.nan
    assert plan(totals(a=written), lead_time=1)["periods"][0] == 48


def test_longer_periods_leave_out_a_part_week():
    planned = plan(log(*[(day, 2.5) for day in range(72)]), lead_time=1, period="week")
    assert planned["periods"][0] == 10
    assert planned["mean_demand"][0] == pytest.approx(17.5, rel=0.05)


def test_terms_may_name_columns(generate):
    history = generate("poisson", 4, 50)
    history["Lead (weeks)"] = history["item"].str[-1].map({"0": 1, "1": 6, "2": 1})
    history["Price"] = history["item"].str[-1].map({"0": 10, "1": 10, "2": 0, "3": 10})
    costs = {"order": "20", "holding": "0.02 * price", "backorder": 4}
    planned = plan(history, lead_time="lead", costs=costs)
    assert list(planned["status"]) == ["ok", "ok", "no costs", "no lead time"]
    assert list(planned["policy"]) == ["min_max", "min_max", "base_stock", ""]
    for place, lead_time in enumerate((1, 6)):
        direct = plan(history, lead_time=lead_time, costs=COSTS)
        assert item_system(planned, f"poisson{place}") == item_system(direct, f"poisson{place}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lead_time": -1}, "lead_time"),
        ({"lead_time": "leed"}, "lead_time: there is no column 'leed'"),
        ({"lead_time": "lead weeks"}, "is in weeks, and the history is in days"),
        ({"lead_time": "item"}, "has 'A' for item 'A'"),
        ({"fill_rate": 95}, "fill_rate: .*like 0.95"),
        ({"fill_rate": 1}, "fill_rate"),
        ({"costs": {"order": 5}}, "costs.holding"),
        ({"costs": {"holdng": 5}}, "did you mean 'holding'"),
        ({"period": "hour"}, "period: choose from"),
        ({"history": log((0, 1)).drop(columns="time")}, "column 'time'"),
        ({"history": log((0, 1), (1, "x"))}, "row 1: the quantity, x,"),
        ({"history": log((0, 1), (1, np.inf))}, "row 1: the quantity"),
        ({"history": log((0, 1), (60_000, 1))}, "limit of 50,000 periods"),
        ({"history": log((-3650, 1), *[(day, 1) for day in range(50)])}, "no rows between"),
        ({"history": "absent.csv"}, "no file"),
    ],
)
def test_bad_input_names_its_field(change, message):
    history = log((0, 1), (1, 2)).assign(**{"lead weeks": 2})
    with pytest.raises(sim.ModelError, match=message):
        plan(**{"history": history, "lead_time": 1} | change)


def test_no_code_steers_its_file_or_takes_anothers(totals, tmp_path):
    codes = ["=1+1", "<b>", "../up", "..\\up", "a/b", "a_b", "A_B", "..", "NUL", "x" * 300, "é\n"]
    planned = plan(totals(**{code: [k + 1, 0, 2] for k, code in enumerate(codes)}), lead_time=1)
    folder = tmp_path / "inner" / "scenarios"
    paths = [save_scenario(planned, code, folder) for code in codes]
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(paths)
    assert {path.parent for path in paths} == {folder}
    assert len({path.name.lower() for path in paths}) == len(codes)
    assert [sim.load(path) for path in paths] == [item_system(planned, code) for code in codes]


def test_items_without_a_model_have_no_scenario(totals):
    planned = plan(totals(a=[0, 0, 0]), lead_time=1)
    with pytest.raises(sim.ModelError, match="has no demand"):
        item_system(planned, "a")
    with pytest.raises(sim.ModelError, match="no rows for 'b'"):
        item_system(planned, "b")


def test_progress_runs_to_the_total(generate):
    seen = []
    plan(generate("poisson", 60, 10), lead_time=1, progress=lambda *step: seen.append(step))
    assert seen == sorted(seen)
    assert len(seen) > 2
    assert seen[-1] == (60, 60)


@settings(max_examples=25, deadline=None)
@given(
    st.lists(st.sampled_from([0, 0, 1, 2, 0.25, 40, 1e6, -1, np.nan]), min_size=1, max_size=20),
    st.sampled_from([0, 0.5, 3, 40]),
)
def test_any_record_gets_a_level_that_rises_with_the_aim(totals, quantities, lead_time):
    history = totals(a=[1, *quantities], b=[2, 0, 1])
    low, high = (plan(history, lead_time=lead_time, fill_rate=aim) for aim in (0.8, 0.99))
    assert (high["fill_rate"].dropna() >= 0.99).all()
    assert (high["order_up_to"] >= low["order_up_to"]).all()
    pd.testing.assert_frame_equal(low, plan(history[::-1], lead_time=lead_time, fill_rate=0.8))


@pytest.mark.parametrize(("step", "form"), [("D", "%Y%m%d"), ("MS", "%Y%m"), ("W", "%G%V")])
@pytest.mark.parametrize("kind", [int, str])
def test_dates_packed_into_numbers_are_not_counted_as_periods(step, form, kind):
    times = pd.date_range("2023-01-01", periods=70, freq=step).strftime(form).astype(kind)
    with pytest.raises(sim.ModelError, match="look like dates"):
        plan(pd.DataFrame({"item": "A", "time": times, "quantity": 10}), lead_time=1)


@pytest.mark.parametrize("precision", ["minutes", "seconds", "microseconds"])
def test_times_in_a_table_are_read_as_the_clock_showed_them(precision):
    days = pd.date_range("2024-03-01", periods=60, tz="Europe/Berlin")  # over the change of clocks
    times = [day.isoformat(timespec=precision) for day in days]
    planned = plan(pd.DataFrame({"item": "A", "time": times, "quantity": 10}), lead_time=1)
    assert (planned["periods"][0], planned["sales"][0]) == (60, 60)


@pytest.mark.parametrize("term", ["0.5 * weeks", "weeks * 0.5", "weeks*.5"])
def test_a_factor_stands_on_either_side_of_its_column(totals, term):
    assert plan(totals(A=[3, 5, 4]).assign(weeks=6), lead_time=term)["lead_time"][0] == 3
