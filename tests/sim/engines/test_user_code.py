import pytest

import sim
from tests.reference import CASES


class OwnMinMax(sim.CustomPolicy):
    def __init__(self, policy):
        self.reorder_point, self.top = policy.reorder_point, policy.order_up_to
        self.review_period = policy.review_period

    def order(self, state):
        return self.top - state.position if state.position <= self.reorder_point else 0


@pytest.mark.parametrize("name", ["lumpy", "lost_sales_lead", "weekly_review", "perishable"])
def test_a_policy_of_ones_own_can_repeat_a_built_in_one(name):
    system = sim.System.from_dict(CASES[name]["scenario"])
    own = system.replace(policy=OwnMinMax(system.policy), initial_stock=system.policy.top)
    options = {"seed": 1, "horizon": 300, "warmup": 5, "replications": 2}
    expected, found = sim.simulate(system, **options), sim.simulate(own, **options)
    assert (expected.engine, found.engine) == ("compiled", "simpy")
    assert found.to_frame()["mean"].to_dict() == pytest.approx(
        expected.to_frame()["mean"].to_dict()
    )


def test_a_policy_of_ones_own_finds_its_time_scale_under_constant_demand():
    system = sim.System(sim.ConstantDemand(3), OwnMinMax(sim.MinMax(0, 5e4)))
    assert sim.simulate(system, seed=1)["on_hand"].mean == pytest.approx(2.5e4, rel=1e-9)


def test_a_policy_sees_orders_batches_and_regime():
    seen = {}

    class Steady(sim.CustomPolicy):
        review_period = 1

        def order(self, state):
            seen[state.time] = state
            return 2

    regimes = [sim.Regime(sim.ConstantDemand(rate), 4) for rate in (1, 0)]
    sim.trace(sim.System(sim.Modulated(regimes), Steady(), lead_time=1.5), horizon=5)
    assert seen[1] == sim.State(1, 0, 1, 1, (sim.OpenOrder(1, 2),), (), 0)
    assert seen[4] == sim.State(4, 2, 0, 4, (sim.OpenOrder(1, 2),), (sim.Batch(0.5, 2),), 1)


@pytest.mark.parametrize("answer", [-1, None, float("nan")])
def test_a_bad_quantity_is_refused(answer):
    class Broken(sim.CustomPolicy):
        def order(self, state):
            return answer

    with pytest.raises(sim.ModelError, match=r"policy: Broken.order\(\) should return"):
        sim.simulate(sim.System(sim.CompoundPoisson(1, 1), Broken()))
    with pytest.raises(sim.ModelError, match="SimPy engine alone"):
        sim.simulate(sim.System(sim.CompoundPoisson(1, 1), Broken()), engine="compiled")


def test_an_outage_process_matches_a_regime_that_bars_ordering():
    def outage(site):
        while True:
            yield site.env.timeout(site.rng.exponential(12))
            site.ordering = False
            yield site.env.timeout(4)
            site.ordering = True

    demand = sim.CompoundPoisson(1, sim.Exponential(4)) + sim.ConstantDemand(1)
    system = sim.System(demand, sim.MinMax(8, 25), lead_time=1)
    regimes = [sim.Regime(demand, sim.Exponential(12)), sim.Regime(demand, 4, ordering=False)]
    expected = sim.simulate(system.replace(demand=sim.Modulated(regimes)), seed=1)
    found = sim.simulate(system.replace(processes=[outage]), seed=2, precision=0.01)
    for metric in ("fill_rate", "on_hand", "order_rate"):
        noise = found[metric].stderr + expected[metric].stderr
        assert found[metric].mean == pytest.approx(expected[metric].mean, abs=4.5 * noise)


def test_a_process_can_hold_deliveries_demand_and_discard():
    def mishaps(site):
        site.delivering = False
        yield site.env.timeout(1)
        assert site.discard(2) == 2
        yield site.env.timeout(1)
        assert site.demand(4) == 1
        yield site.env.timeout(3)
        site.delivering = True

    system = sim.System(sim.ConstantDemand(0), sim.BaseStock(5), lead_time=1, processes=[mishaps])
    log = sim.trace(system, horizon=9).query("event == 'delivery'")
    assert log[["time", "quantity", "net_stock"]].to_numpy().tolist() == [[5, 6, 5]]


def test_user_code_that_would_never_end_is_refused_or_cut():
    def waking(every):
        def process(site):
            while True:
                yield site.env.timeout(every)

        return process

    class Timid(sim.CustomPolicy):
        reorder_point = 0

        def order(self, state):
            return 0

    system = sim.System(sim.CompoundPoisson(0.001, 1), sim.BaseStock(1))
    options = {"horizon": 1e9, "warmup": 0, "replications": 2, "max_demands": 1e4}
    assert "budget" in sim.simulate(system.replace(processes=[waking(1)]), **options).warnings[0]
    with pytest.raises(sim.ModelError, match="never passes"):
        sim.simulate(system.replace(processes=[waking(0)]))
    with pytest.raises(sim.ModelError, match="one argument"):
        sim.simulate(system.replace(processes=[lambda: None]))
    with pytest.raises(sim.ModelError, match="never be asked again"):
        sim.simulate(sim.System(sim.ConstantDemand(1), Timid()))
