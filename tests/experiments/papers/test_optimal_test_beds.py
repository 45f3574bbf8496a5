"""The marks of the test beds, against what independent code found of their printed figures."""

import pytest

from experiments.papers import reproduce
from experiments.papers._lost_sales import _best_real_size


def differing(name, **options):
    figures = reproduce(name, **{"simulate": False} | options).to_frame()
    assert "unsettled" not in set(figures.mark)
    return len(figures), figures[figures.mark == "differing"]


def test_the_perishable_figures_hold_by_theory_and_simulation():
    count, others = differing("perishables", quick=True, simulate=True, seed=1, workers=1)
    assert (count, len(others)) == (19, 0)


def test_logged_dual_sourcing_optima_are_too_high_for_wide_demand_and_cheap_holding():
    count, others = differing("dual_sourcing", quick=True)
    assert (count, len(others)) == (18, 6)
    assert others.case.str.startswith("0 to 8, h = 5,").all()
    assert (others.printed.astype(float) / others.theory).between(1, 1.045).all()


@pytest.mark.slow
def test_zipkins_optima_hold_and_five_constant_orders_do_not():
    count, others = differing("lost_sales")
    assert count == 76
    assert others.quantity.value_counts().to_dict() == {
        "constant-order cost": 5,
        "base-stock cost": 3,
    }


@pytest.mark.parametrize(
    ("law", "penalty", "size", "cost"),
    [
        ("poisson", 39, 4.75, 18.3547),
        ("geometric", 39, 4.38, 43.2013),
        ("geometric", 4, 3.17, 10.9469),
    ],
)
def test_spitzers_sum_gives_the_best_constant_order(law, penalty, size, cost):
    found = _best_real_size(law, penalty)
    assert round(found[0], 2) == size
    assert cost - 2e-3 < found[1] <= cost + 1e-4
