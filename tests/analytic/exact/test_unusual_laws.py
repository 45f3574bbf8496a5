import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import analytic
import sim


@dataclass(frozen=True)
class Memoryless(sim.Distribution):
    scale: float
    cap: float = 1e40

    def cdf(self, x):
        return np.where(x >= self.cap, 1.0, -np.expm1(-np.maximum(x, 0) / self.scale))


def shop(size):
    return sim.System(sim.CompoundPoisson(2, size), sim.MinMax(40, 90), sim.Costs(20, 1, 9), 1.5)


@pytest.mark.parametrize(
    ("unusual", "usual"),
    [
        (stats.truncate(stats.Normal(mu=10, sigma=2), lb=0), stats.truncnorm(-5, math.inf, 10, 2)),
        (3 * stats.truncate(stats.Normal(), lb=1, ub=4), stats.truncnorm(1, 4, 0, 3)),
        (stats.make_distribution(stats.gamma)(a=0.3) * 20, sim.Gamma(6, 0.3**-0.5)),
        (Memoryless(10), sim.Exponential(10)),
    ],
    ids=["truncated", "scaled", "singular", "own"],
)
def test_one_law_in_two_forms(unusual, usual):
    assert dict(analytic.evaluate(shop(unusual))) == pytest.approx(
        dict(analytic.evaluate(shop(usual))), rel=1e-7
    )


def test_a_law_of_your_own_is_simulated():
    found = sim.simulate(shop(Memoryless(10)), horizon=3e3, seed=1)["cost"]
    expected = analytic.evaluate(shop(sim.Exponential(10)))["cost"]
    assert found.mean == pytest.approx(expected, abs=4.5 * found.stderr)


def test_a_mass_that_is_not_listed_is_refused():
    with pytest.raises(analytic.NoFormula, match="a mass at 10"):
        analytic.evaluate(shop(Memoryless(10, cap=10)))
