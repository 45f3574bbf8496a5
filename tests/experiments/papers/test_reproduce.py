import json

import pytest

import sim
from experiments.papers import Reproduction, Row, Table, reproduce


def interval(low, high):
    return sim.Estimate((low + high) / 2, (high - low) / 6.6, low, high)


@pytest.mark.parametrize(
    ("printed", "theory", "options", "mark"),
    [
        ("154.4", 154.449, {}, "matching"),
        ("154.4", 154.454, {}, "differing"),
        ("154.40", 154.449, {}, "differing"),
        ("154", 154.454, {}, "matching"),
        ("-37", -36.6, {}, "matching"),
        ("0.1", 0.15, {}, "matching"),
        ("0.4%", 0.44, {}, "matching"),
        ("9.2e-5", 9.24e-5, {}, "matching"),
        ("9.2e-5", 9.26e-5, {}, "differing"),
        ("154.4", 154.454, {"error": 0.01}, "unsettled"),
        ("154.4", 155, {"within": 1}, "matching"),
        ("154.4", 155, {"ambiguous": True}, "unsettled"),
        ("154.4", 154.4, {"ambiguous": True}, "matching"),
        ("154.4", 154.4, {"simulated": interval(160, 161)}, "unsettled"),
        ("154.4", 150, {"simulated": interval(154, 155)}, "unsettled"),
        ("154.4", None, {"simulated": interval(154, 155)}, "unsettled"),
        ("154.4", None, {"simulated": interval(160, 161)}, "differing"),
        ("154", None, {"simulated": interval(153.9, 154.2)}, "matching"),
        ("154", None, {}, "unsettled"),
        (None, 154, {}, None),
    ],
)
def test_marks_follow_the_printed_digits(printed, theory, options, mark):
    assert Row("case", "cost", printed, theory, **options).mark == mark


def test_a_difference_is_backed_only_if_the_interval_excludes_the_printed_figure():
    assert Row("case", "cost", "59.2", 710.2, interval(709, 711)).backed
    assert not Row("case", "cost", "710.0", 710.2, interval(709, 711)).backed
    assert not Row("case", "cost", "59.2", 710.2).backed


def test_every_form_of_output_keeps_digits_and_text():
    rows = [
        Row("<b>", "cost", "1.50", 1.501, interval(1.4, 1.6), "a & b"),
        Row(
            "other", "cost", None, None, sim.Estimate(1, float("inf"), -float("inf"), float("inf"))
        ),
    ]
    found = Reproduction("x", (Table("<i>", rows, paper="x"),), seed=1)
    data = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert data["format"] == 1
    assert data["counts"] == {"matching": 1, "differing": 0, "unsettled": 0}
    assert data["tables"][0]["rows"][0]["printed"] == "1.50"
    first = found.to_frame().iloc[0]
    assert (first.paper, first.table, first.printed, first.high) == ("x", "<i>", "1.50", 1.6)
    page = found._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page
    assert "1.4000 to 1.6000" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "azoury2021"}, "did you mean 'azoury201"),
        ({"name": None}, "name"),
        ({"name": "all", "seed": -1}, "seed"),
        ({"name": "all", "seed": 1.5}, "seed"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sim.ModelError, match=message):
        reproduce(**options)


def test_progress_stays_off_standard_output(capsys):
    found = reproduce("azoury2018", simulate=False, progress=True)
    assert capsys.readouterr().out == ""
    assert found.seed is None
    assert found.to_frame().simulated.isna().all()
