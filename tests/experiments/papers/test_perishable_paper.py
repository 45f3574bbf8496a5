from functools import cache

import numpy as np
import pytest

from experiments.papers import reproduce
from experiments.papers._boxma2022 import wait_as_printed
from experiments.papers._logged_cycles import share_of


@cache
def figures():
    return reproduce("boxma2022", seed=1, quick=True, workers=1).to_frame()


def table(title):
    return figures()[figures().table.str.startswith(title)]


def test_every_printed_figure_is_there_and_settled():
    assert [len(table(f"Table {number}")) for number in range(1, 6)] == [10, 5, 8, 60, 72]
    assert "unsettled" not in set(figures().mark)


def test_simulation_bears_out_the_theory():
    rows = figures().dropna(subset="simulated")
    assert len(rows) > 150
    assert rows.theory.between(rows.low, rows.high).mean() > 0.97
    profits = table("Table 5")
    assert ((profits.high - profits.low) / 2 / profits.theory).median() < 0.03


@pytest.mark.parametrize("title", ["Table 1", "Table 2"])
def test_the_laws_hold_to_three_digits(title):
    rows = table(title)
    assert (rows.theory - rows.printed.astype(float)).abs().max() < 0.0007


def test_the_large_differences_are_backed_by_simulation():
    example = table("Section 8: the worked example").set_index("quantity")
    assert example.backed[["Sh₂", "held"]].all()
    assert example.mark["Sh₃"] == "matching"
    means = table("Table 4")
    assert means[means.quantity == "shortage"].backed.all()


def test_table_3_is_what_was_simulated_apart_from_the_project():
    theory = table("Table 3").set_index("case").theory
    assert list(theory[["s = 2", "s = 4", "s = 14"]]) == pytest.approx([52.4, 99.8, 320.1], abs=0.3)


def test_the_printed_wait_is_right_for_exponential_low_periods_only():
    assert wait_as_printed(1, 5, 90) == pytest.approx(0.6184, abs=5e-5)
    assert wait_as_printed(6.25, 0.8, 90) == pytest.approx(0.460, abs=5e-4)


def test_a_share_never_seen_still_has_an_interval():
    assert share_of(np.zeros(100, dtype=bool)).high == pytest.approx(1 - 0.0005 ** (1 / 100))
