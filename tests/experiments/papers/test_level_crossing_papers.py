"""The papers' printed figures are the expected values; simulation witnesses each difference."""

from functools import cache

import pytest

from experiments.papers import reproduce


@cache
def figures(name):
    return reproduce(name, seed=1, quick=True, workers=1).to_frame()


def marked(name, table, mark):
    frame = figures(name)
    return frame[frame.table.str.startswith(table) & (frame.mark == mark)]


@pytest.mark.parametrize("name", ["azoury2012", "azoury2018"])
@pytest.mark.slow
def test_simulation_bears_out_the_theory(name):
    frame = figures(name)
    assert "unsettled" not in set(frame.mark)
    simulated = frame.dropna(subset="simulated")
    assert len(simulated) > 60
    assert simulated.theory.between(simulated.low, simulated.high).mean() > 0.97
    costs = simulated[simulated.quantity.isin(["ETC*", "optimal cost"])]
    assert ((costs.high - costs.low) / 2 / costs.theory).median() < 0.01


def test_2012_table_1_differs_only_in_five_last_digits():
    off = marked("azoury2012", "Table 1", "differing")
    assert list(off.case) == [f"trial {trial}" for trial in (5, 6, 14, 15, 23)]
    assert (off.theory - off.printed.astype(float)).between(0.05, 0.1).all()


def test_2012_table_4_differs_in_one_whole_column():
    off = marked("azoury2012", "Table 4", "differing")
    assert list(off.quantity) == ["ETC(Q*)"] * 24
    assert off.backed.all()
    assert round(off.theory.iloc[16], 1) == 710.2  # as Table 6 has it


@pytest.mark.parametrize(
    ("name", "table", "count"),
    [
        ("azoury2012", "Table 2", 3),
        ("azoury2012", "Table 3", 11 * 5),
        ("azoury2012", "Table 6", 11 * 8),
        ("azoury2012", "Figures", 2),
        ("azoury2018", "Table 2", 32 * 5),
        ("azoury2018", "Section VI", 3),
    ],
)
def test_tables_that_hold_throughout(name, table, count):
    assert len(marked(name, table, "matching")) == count


@pytest.mark.parametrize(("name", "count"), [("azoury2012", 3), ("azoury2018", 2)])
def test_misprinted_formulas_are_refuted_by_simulation(name, count):
    assert marked(name, "Formulas", "differing").backed.sum() == count


def test_table_2_of_2018_implies_a_constant_rate_of_25():
    assert marked("azoury2018", "Table 1", "differing").theory.iloc[0] == pytest.approx(25, abs=0.1)


def test_a_seed_gives_the_same_figures_on_more_workers():
    again = reproduce("azoury2018", seed=1, quick=True, workers=2).to_frame()
    assert again.equals(figures("azoury2018"))
