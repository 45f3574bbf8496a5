from functools import cache

import pytest

from experiments.papers import reproduce
from tests.reference import CASES


@cache
def figures():
    return reproduce("pdf_method", seed=1, quick=True, workers=1).to_frame()


def table(title):
    return figures()[figures().table.str.startswith(title)]


def test_simulation_bears_out_the_exact_values():
    frame = figures()
    assert "unsettled" not in set(frame.mark)
    assert frame.theory.between(frame.low, frame.high).mean() > 0.95


def test_the_reorder_points_come_close_to_their_fill_rate():
    fill = table("Fill rate")
    assert set(fill.printed) == {"0.9000", "0.9900"}
    assert (fill.theory - fill.printed.astype(float)).abs().max() < 0.01


def test_the_backlog_at_high_service_is_too_large():
    row, refusal = (row for _, row in table("Where the method").iterrows())
    known = CASES["renewal_regular"]["metrics"]["backlog"]["value"]
    assert row.theory == pytest.approx(known, rel=1e-5)
    assert row.backed and float(row.printed) > 7 * known
    assert "refuses" in refusal.note


def test_the_moments_used_hold_and_the_misprinted_ones_do_not():
    moments = table("Moment formulas")
    off = moments[moments.mark == "differing"]
    assert [case.split()[0] for case in off.case] == ["(5.8)", "(5.11)", "(5.24),", "(5.48)"]
    assert off.case.str.endswith("as printed").all()


def test_no_choice_of_the_method_beats_the_exact_optimum():
    assert table("Cost optimum").theory.between(0, 5).all()
