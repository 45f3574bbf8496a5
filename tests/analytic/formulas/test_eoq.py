import numpy as np
import pytest

from analytic.formulas import eoq
from sim.model import ModelError
from tests.reference import PUBLISHED

PROBLEM = {"demand_rate": 1300, "order_cost": 8, "holding_cost": 0.225, "backorder_cost": 5}


def test_the_textbook_optimum():
    known = PUBLISHED["snyder_shen_3_8"]
    best = eoq.optimal_policy(**PROBLEM)
    for level in ("reorder_point", "order_up_to"):
        assert getattr(best.policy, level) == pytest.approx(known["scenario"]["policy"][level])
    assert best.cost == pytest.approx(known["cost"])
    assert eoq.cost(best.reorder_point, best.order_up_to, **PROBLEM) == pytest.approx(known["cost"])


@pytest.mark.parametrize(("low", "top"), [(-20, 300), (10, 50), (-50, -10)])
def test_cost_is_the_average_over_a_sawtooth(low, top):
    stock = low + (top - low) * (np.arange(10_000) + 0.5) / 10_000
    average = np.maximum(0.225 * stock, -5 * stock).mean() + 8 * 1300 / (top - low)
    assert eoq.cost(low, top, **PROBLEM) == pytest.approx(average, rel=1e-6)


@pytest.mark.parametrize("name", PROBLEM)
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_bad_input_is_named(name, value):
    with pytest.raises(ModelError, match=name):
        eoq.optimal_policy(**PROBLEM | {name: value})
