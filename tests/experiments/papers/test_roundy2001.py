"""The paper's printed figures are the expected values; simulation witnesses what differs."""

import pytest

from experiments.papers import _roundy2001, reproduce
from experiments.papers import _roundy2001_study as study
from experiments.papers._bench import Bench


@pytest.fixture(scope="module")
def figures():
    return reproduce("roundy2001", simulate=False).to_frame()


def marks(figures, table):
    return figures[figures.table.str.startswith(table)].dropna(subset="mark")


@pytest.mark.parametrize(
    ("table", "matching", "count"),
    [
        ("Table 1", 7, 7),
        ("Sections 1, 2 and 5", 10, 10),
        ("Section 5: the study", 7, 8),
        ("Table 3: where HW-Cost has no", 99, 100),
        ("Table 3: where HW-Cost is", 28, 29),
        ("Table 4: where HW-EOQ has no", 100, 100),
        ("Table 4: where HW-EOQ is", 18, 19),
        ("Tables 3 to 5", 115, 120),
    ],
)
@pytest.mark.slow
def test_tables_that_hold_all_but_throughout(figures, table, matching, count):
    rows = marks(figures, table)
    assert ((rows.mark == "matching").sum(), len(rows)) == (matching, count)


def test_table_2(figures):
    rows = marks(figures, "Table 2")
    assert len(rows) == 38
    whole = rows.quantity.str.startswith("HW-EOQ") | (
        (rows.case == "all cases") & rows.quantity.str.contains("Mass Uniform|mean")
    )
    assert set(rows[whole].mark) == {"matching"}
    off = rows[rows.mark != "matching"]
    assert (off.theory / off.printed.astype(float)).between(0.93, 1.04).all()


def test_table_5_has_its_two_patterns_interchanged(figures):
    cells = marks(figures, "Table 5").set_index("case")
    for order in "0.0625", "0.25":
        low, high = cells.loc[f"K={order}, p=2"], cells.loc[f"K={order}, p=64"]
        assert (low.theory, high.theory) == (float(high.printed), float(low.printed))


def test_the_papers_fits_explain_its_largest_b(figures):
    rows = marks(figures, "Section 4").set_index("quantity")
    assert rows.mark["B at that peak"] == "matching"
    assert rows.theory["Q at which B has a peak"] == pytest.approx(0.0307, abs=5e-4)
    assert rows.mark["Q at which B is largest"] == "differing"


def test_simulation_bears_out_the_theory():
    bench = Bench("roundy2001", root_seed=1, quick=True, workers=1)
    # The full budget: a quick run's interval is nearly as wide as the gap from 36.8% to 40%.
    spiky = list(_roundy2001._spiky_case(Bench("roundy2001", root_seed=1, workers=1)))
    assert [row.backed for row in spiky] == [False, True, True, False, False]
    assert spiky[-1].mark == "matching"  # the printed 40% is that of s = 0
    for row in [*spiky[1:], *study._sampled(bench, (0.0625, 2, 0.0625))]:
        assert row.simulated.low <= row.theory <= row.simulated.high
    worst = study.Case.solve(0.0625, 1, 0)
    found = worst.simulated_relative(bench, "HW-Cost")
    assert found.low <= worst.relative("HW-Cost") <= found.high < 1.82
