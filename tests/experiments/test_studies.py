"""A row of each study, at a coarse precision, bears out the finding in docs/studies.md."""

import runpy

import pytest


def study(name, **options):
    return runpy.run_path(f"examples/studies/{name}.py")["study"](**options)


def test_a_lead_time_reverses_the_order_of_the_heuristics():
    table = study("heuristics", cvs=[1], lead_times=[0, 2], precision=0.02)
    assert list(table["heuristic %"] < table["EOQ %"]) == [True, False]
    for row in table.to_dict("records"):
        assert row["EOQ %"] == pytest.approx(row["EOQ exact %"], abs=2 * row["EOQ ±"])


def test_a_random_lead_time_breaks_the_backorder_optimums_promise():
    table = study("lost_sales", cvs=[0.5], targets=[0.9], precision=0.05).set_index("policy")
    assert table["fill %"]["backorder optimum"] + table["fill ±"]["backorder optimum"] < 90
    assert table["fill %"]["PDF method"] > 90


def test_waiting_pays_when_the_lull_is_deep_and_the_shelf_life_short():
    table = study("perishables", low_rates=[0.5], shelf_lives=[2], lead_times=[0], precision=0.1)
    assert table["waiting saves"][0] > 2 * table["±"][0]
