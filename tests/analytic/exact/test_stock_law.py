import math

import numpy as np
import pytest
from scipy import integrate, stats

import analytic
import sim
from sim import BaseStock, CompoundPoisson, ConstantDemand, FixedQuantity, MinMax, System
from tests.exact_oracles import gamma_sizes
from tests.reference import CASES


def test_against_series_of_gamma_laws():
    def above(level):  # net stock is above a level as often as a policy that much lower has stock
        figures = gamma_sizes(rate=1, mean=2, cv=0.5, lead_time=2, low=3 - level, top=9 - level)
        return figures["ready_rate"]

    system = System(CompoundPoisson(1, sim.Gamma(2, 0.5)), MinMax(3, 9), lead_time=2)
    law = analytic.distribution(system)
    for level in (-12, 2, 8.5):
        assert law.cdf(level) == pytest.approx(1 - above(level), abs=1e-7)
        slope = (above(level - 1e-3) - above(level + 1e-3)) / 2e-3
        assert law.pdf(level) == pytest.approx(slope, rel=1e-4)
    order_rate = analytic.evaluate(system)["order_rate"]
    assert law.atoms == pytest.approx({9: order_rate * math.exp(-2)})
    assert law.cdf([-np.inf, 9, 1e9]).tolist() == [0, 1, 1]


def test_general_solver_matches_the_closed_form():
    def law(size):
        demand = ConstantDemand(25) + CompoundPoisson(1, size)
        return analytic.distribution(System(demand, MinMax(-37, 106)))

    closed, solved = law(sim.Exponential(100)), law(sim.Weibull(100, 1))
    levels = np.array([[-50, -36, 0], [70, 105.9, 120]])
    assert solved.cdf(levels) == pytest.approx(closed.cdf(levels), abs=1e-7)
    assert solved.pdf(levels) == pytest.approx(closed.pdf(levels), rel=1e-4)
    assert solved.atoms == closed.atoms == {}


def test_atoms_and_density_add_up_to_the_reference_stock():
    case = CASES["weekly_review"]
    law = analytic.distribution(System.from_dict(case["scenario"]))
    levels, known = np.linspace(0, 170 - 1e-4, 69), case["metrics"]["on_hand"]
    density = law.pdf(levels)
    stock = integrate.simpson(levels * density, x=levels) + 170 * law.atoms[170]
    assert stock == pytest.approx(known["value"], abs=4.5 * known["stderr"])
    total = law.cdf(0) + integrate.simpson(density, x=levels) + law.atoms[170]
    assert total == pytest.approx(1, abs=1e-4)


def test_base_stock_with_unit_demand_is_poisson():
    law = analytic.distribution(System(CompoundPoisson(3, 1), BaseStock(5), lead_time=2))
    shares = stats.poisson.pmf(5 - np.array(list(law.atoms)), 6)
    assert list(law.atoms.values()) == pytest.approx(shares, abs=1e-12)
    assert sum(law.atoms.values()) == pytest.approx(1)
    assert law.pdf(2.5) == 0


def test_a_quantity_off_the_lattice_spreads_the_position():
    law = analytic.distribution(System(CompoundPoisson(1, 1), FixedQuantity(0, math.pi)))
    assert law.atoms == {}
    assert law.pdf(1) == pytest.approx(1 / math.pi) == law.cdf(1)


def test_lost_sales_rest_at_zero():
    system = System(CompoundPoisson(1, sim.Exponential(2)), BaseStock(3, 2), shortage="lost")
    law, exact = analytic.distribution(system), analytic.evaluate(system)
    assert law.cdf(-1e-9) == law.pdf(-1) == 0
    assert law.atoms == pytest.approx({0: 1 - exact["ready_rate"], 3: -math.expm1(-2) / 2})


def test_bad_levels():
    law = analytic.distribution(System(CompoundPoisson(1, 1), BaseStock(2)))
    for level in (math.nan, "high"):
        with pytest.raises(sim.ModelError, match="level"):
            law.cdf(level)
