import itertools

import numpy as np
import pytest

import analytic
import sim
from analytic.markov import price
from tests.markov_oracle import random_scenario

POISSON = sim.PerPeriod(sim.Poisson(5))
LOST = sim.System(POISSON, None, sim.Costs(holding=1, shortage=4), 2, "lost")
BACKORDERED = sim.System(POISSON, costs=sim.Costs(order=64, holding=1, backorder=9), lead_time=3)
POLICIES = (
    sim.MinMax(2, 6),
    sim.BaseStock(4, review_period=2),
    sim.CappedBaseStock(5.5, 4),
    sim.FixedQuantity(1, 4),
    None,  # the optimal table
)


@sim.policy
def capped(state, level: int, cap: int):
    return min(max(level - state.position, 0), cap)


@sim.policy
def echo(state):
    return state.demanded - state.sold + 5


@sim.policy
def dice(state):
    return np.random.default_rng().integers(9) if state.position < 20 else 0


class TopUp(sim.CustomPolicy):
    def order(self, state):
        return max(16 - state.position, 0)


class Counting(TopUp):
    asked = 0

    def order(self, state):
        self.asked += 1
        return super().order(state)


class Steady(sim.CustomPolicy):
    def order(self, state):
        return 6


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=pytest.mark.slow if s >= 28 else ()) for s in range(20, 35)]
)
def test_every_metric_agrees_with_simulation(seed, horizon):
    system = sim.System.from_dict(random_scenario(seed))
    policy = POLICIES[seed % len(POLICIES)] or analytic.solve(system, horizon=horizon).policy
    system = system.replace(policy=policy)
    run = {"horizon": 40_000, "warmup": 300, "replications": 40}
    if horizon:
        run = {"horizon": horizon, "warmup": 0, "replications": 600}
    exact = price(system, horizon=horizon)
    found = sim.simulate(system, seed=seed, workers=1, variance_reduction=False, **run)
    for name, value in exact.items():
        # An event that no run has seen has no standard error, and a cycle is cut by a run's end.
        assert abs(found[name].mean - value) <= 4.5 * found[name].stderr + 3e-3, name


@pytest.mark.parametrize(
    "policy", [sim.MinMax(17, 44), sim.FixedQuantity(-3, 7), sim.BaseStock(25)]
)
def test_every_metric_agrees_with_renewal_theory(policy):
    system = BACKORDERED.replace(policy=policy)
    chain, renewal = price(system), analytic.evaluate(system)
    assert "Markov" not in renewal.method
    assert set(chain) == set(sim.METRICS)
    for name, value in renewal.items():
        assert abs(chain[name] - value) <= chain.error[name] + renewal.error[name], name


@pytest.mark.parametrize(
    ("policy", "cost"), [(capped(level=16, cap=99), 4.6387), (TopUp(), 4.6387)], ids=type
)
def test_a_policy_of_ones_own_is_priced(policy, cost):
    system = LOST.replace(policy=policy)
    assert analytic.exact_method(system) == "markov"
    assert analytic.evaluate(system)["cost"] == pytest.approx(cost, abs=1e-4)  # Zipkin's 4.64


@pytest.mark.parametrize(("start", "on_hand"), [(4, 3), (5, 4)])
def test_several_closed_classes_are_priced_from_the_initial_stock(start, on_hand):
    """Pairs come and go, so after a review the position stays at 4 or at 5."""
    demand = sim.PerPeriod(sim.Discrete([0, 2]))
    system = sim.System(demand, sim.FixedQuantity(3, 2), initial_stock=start)
    assert price(system)["on_hand"] == pytest.approx(on_hand)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (LOST.replace(policy=echo()), "reads state.demanded"),
        (LOST.replace(policy=dice()), "two answers in one state"),
        (LOST.replace(policy=Counting()), "keeps notes"),
        (LOST.replace(policy=Steady()), "stock grows without end"),
        (BACKORDERED.replace(policy=capped(level=9, cap=4)), "backlog grows without end"),
        (LOST.replace(policy=sim.BaseStock(55), lead_time=10), r"some 2e\+11 states"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_has_no_finite_chain_is_refused(system, message):
    with pytest.raises(analytic.NoFormula, match=message):
        analytic.evaluate(system)


@pytest.mark.parametrize("targets", [{}, {"fill_rate": 0.97}, {"cycle_service": 0.9}], ids=str)
def test_tuning_finds_the_best_of_a_whole_grid(targets):
    system = LOST.replace(demand=sim.PerPeriod(sim.Poisson(1.5)), costs=sim.Costs(9, 1, 0, 7))
    pairs = itertools.combinations(range(16), 2)
    grid = (price(system.replace(policy=sim.MinMax(*pair))) for pair in pairs)
    least = min(e["cost"] for e in grid if all(e[k] >= v for k, v in targets.items()))
    assert analytic.optimize(system, **targets).metrics["cost"] == pytest.approx(least, rel=1e-9)


def test_tuning_keeps_to_what_may_move():
    system = LOST.replace(policy=capped(level=20, cap=6))
    best = analytic.optimize(system, over={"cap": (1, 3)})
    assert best.system == system.replace(policy=capped(level=20, cap=3))
    with pytest.raises(sim.ModelError, match="over: leaves no policy.*most found is 0.6$"):
        analytic.optimize(best.system, over="level", fill_rate=0.9)


def test_tuning_sees_that_no_stock_can_be_best():
    best = analytic.optimize(LOST.replace(costs=sim.Costs(order=300, holding=1, shortage=3)))
    assert best.metrics["cost"] == pytest.approx(15)


@pytest.mark.parametrize(
    ("costs", "field"),
    [({}, "costs"), ({"shortage": 1}, "costs.holding"), ({"holding": 1}, "costs.shortage")],
)
def test_tuning_names_a_missing_cost(costs, field):
    with pytest.raises(sim.ModelError, match=f"^{field}"):
        analytic.optimize(LOST.replace(costs=costs))
