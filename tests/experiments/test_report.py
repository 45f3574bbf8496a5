"""Tables in Jupyter, and the digits that they show."""

import re
from html import unescape
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import analytic
import experiments
import sim
from experiments._digits import exact, plus_minus

EXAMPLES = Path(__file__).parents[2] / "examples"
EOQ = sim.System(sim.ConstantDemand(50), sim.MinMax(0, 100), sim.Costs(order=100, holding=1))
values = st.floats(-1e9, 1e9)
errors = st.floats(1e-9, 1e6)


def rows(result):
    found = re.findall(r"<tr>(.*?)</tr>", result._repr_html_(), re.DOTALL)
    cells = [list(map(unescape, re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row))) for row in found]
    return {row[0]: row[1:] for row in reversed(cells)}


@given(values, errors)
def test_an_exact_figure_is_as_near_as_its_error_allows(value, error):
    assert abs(float(exact(value, error)) - value) <= max(5 * error, 1e-7 * abs(value))


def test_an_exact_figure_shows_no_digit_that_its_error_reaches():
    assert [exact(1.23456789, error) for error in (0.02, 2e-4, 0)] == ["1.2", "1.235", "1.2345679"]


@given(values, errors, errors)
def test_plus_minus_covers_the_interval(mean, below, above):
    middle, _, reach = plus_minus(sim.Estimate(mean, 1, mean - below, mean + above)).partition("±")
    slack = 1e-7 * (abs(mean) + 100 * max(below, above))
    assert float(middle) - float(reach or 0) <= mean - below + slack
    assert float(middle) + float(reach or 0) >= mean + above - slack


def test_exact_results():
    assert rows(analytic.evaluate(EOQ))["cost"][0] == "100"
    best = analytic.optimize(EOQ.replace(costs=sim.Costs(order=200, holding=1, shortage=9)))
    assert float(rows(best)["cost"][0]) == pytest.approx(20000**0.5)
    assert "order_up_to = 141.42" in best._repr_html_()


def test_a_validation_and_its_distribution():
    validation = experiments.validate(EOQ, claims={"cost": 102}, distribution=True, seed=1)
    assert rows(validation)["cost"] == ["102", "±0.51", "100", "refuted"]
    table = rows(validation.distribution)
    del table["level"]
    assert len(table) == len(validation.distribution.levels)
    for level, (claim, *_) in table.items():
        assert float(claim) == pytest.approx(min(max(float(level) / 100, 0), 1), abs=1e-5)


def test_a_comparison_keeps_names_as_text():
    policies = {"<i>": sim.MinMax(0, 100), "half": sim.MinMax(0, 50)}
    compared = experiments.compare(EOQ, policies, seed=1)
    assert "<i>" not in compared._repr_html_()
    assert rows(compared)["<i>"] == ["100", "", "best"]
    assert rows(compared)["half"] == ["125", "25", "worse"]


def test_a_search():
    found = experiments.search(
        EOQ.replace(shortage="lost"), fill_rate=0.999, seed=1, precision=0.05
    )
    assert float(rows(found)["cost"][0]) == pytest.approx(100, rel=0.05)


def test_a_backtest():
    tested = experiments.backtest(EXAMPLES / "generated_history.csv", lead_time=2)
    reached = tested.summary.loc["textbook", "fill_rate"]
    assert rows(tested)["textbook"][:2] == ["0.950", f"{reached:.3f}"]


def test_tables_lead_with_the_main_metrics_and_show_profit_only_where_there_is_a_price():
    priced = EOQ.replace(costs=EOQ.costs.replace(price=9))
    for run in (analytic.evaluate, sim.simulate):
        assert "profit" not in repr(run(EOQ)) + run(EOQ)._repr_html_()
        names = [line.split()[0] for line in repr(run(priced)).splitlines()[1:] if line]
        assert [name for name in names if name != "metric"][:3] == ["profit", "cost", "fill_rate"]
