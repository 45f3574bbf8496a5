"""Six textbook models, written as a teacher would, by theory and by simulation."""

import pytest
from scipy import integrate, special, stats

import analytic
import sim
from sim import BaseStock, Costs, FixedQuantity, MinMax, PerPeriod, Poisson, System

OPTIMA = {
    "base stock": (
        System(PerPeriod(Poisson(50)), BaseStock(0), Costs(holding=0.18, backorder=0.70)),
        BaseStock(56),
        {"cost": (1.797235, 5e-7)},
    ),
    "Zheng and Federgruen": (
        System(PerPeriod(Poisson(10)), costs=Costs(order=64, holding=1, backorder=9)),
        MinMax(6, 40),
        {"cost": (35.0216, 5e-5), "fill_rate": (0.9722, 5e-5)},
    ),
    "Zipkin": (
        System(PerPeriod(Poisson(5)), BaseStock(0), Costs(holding=1, shortage=4), 2, "lost"),
        BaseStock(16),
        {"cost": (4.6387, 3e-4)},
    ),
    "newsvendor": (
        System(
            PerPeriod(sim.Discrete([1, 2, 3, 4, 5])),
            costs=Costs(unit=15, price=25, salvage=10),
            shortage="lost",
            shelf_life=1,
        ),
        BaseStock(4),
        {"profit": (22, 1e-12), "waste_rate": (1.2, 1e-12)},
    ),
}


@pytest.mark.parametrize(("system", "policy", "figures"), OPTIMA.values(), ids=OPTIMA)
def test_the_optimum(system, policy, figures):
    best = analytic.optimize(system)
    assert best.policy == policy
    found = sim.simulate(best.system, seed=1)
    for name, (value, within) in figures.items():
        assert best.metrics[name] == pytest.approx(value, abs=within)
        assert found[name].mean == pytest.approx(value, abs=within + 4.5 * found[name].stderr)


def test_a_horizon_holds_as_many_demands_as_periods():
    system = System(PerPeriod(Poisson(10)), BaseStock(20))
    found = sim.simulate(system, horizon=12, warmup=0, replications=4000, seed=1)["demand_rate"]
    assert found.mean == pytest.approx(10, abs=4.5 * (10 / 12 / 4000) ** 0.5)


def test_a_reorder_point_for_a_cycle_service():
    system = System(sim.GammaProcess(30, 25), FixedQuantity(0, 300), lead_time=10)
    best = analytic.optimize(system, cycle_service=0.95, over=["reorder_point"])
    assert best.policy.quantity == 300
    assert round(best.policy.reorder_point) == 327

    def covered(undershoot):  # in units of the process's scale, where its density is E1
        left = best.policy.reorder_point * 30 / 25 - undershoot
        return special.exp1(undershoot) * stats.gamma.cdf(left, 360)

    assert integrate.quad(covered, 0, 50)[0] == pytest.approx(0.95, abs=1e-6)
    found = sim.simulate(best.system, precision={"cycle_service": 0.02}, seed=1)["cycle_service"]
    assert found.mean == pytest.approx(0.95, abs=4.5 * found.stderr)
