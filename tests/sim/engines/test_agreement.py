"""The stock logic stands in each engine and kernel, and each checks the others."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.paths import _clock
from sim.runs import Runner
from tests.reference import CASES, PUBLISHED
from tests.sim.systems import (
    JUMPS,
    PERIODS,
    TIMES,
    open_systems,
    policies,
    raw_totals,
    sums,
    systems,
)

LEVELS = [-3.0, -0.5, 0.0, 0.3, 1.0, 2.5, 6.0]


@pytest.mark.parametrize("case", [*CASES.values(), *PUBLISHED.values()], ids=lambda c: c["name"])
def test_engines_agree_on_every_metric(case):
    system = sim.System.from_dict(case["scenario"])
    options = {"seed": 7, "horizon": 200, "replications": 3}
    slow, fast = (sim.simulate(system, engine=e, **options) for e in ("simpy", "compiled"))
    assert (slow.engine, fast.engine) == ("simpy", "compiled")
    assert slow.demands == fast.demands
    for metric in sim.METRICS:
        assert fast[metric].mean == pytest.approx(slow[metric].mean, rel=1e-9, abs=1e-9)


def test_engines_stop_at_the_same_place():
    system = sim.System.from_dict(CASES["constant_plus_jumps"]["scenario"])
    slow, fast = (sim.simulate(system, seed=2, engine=e) for e in ("simpy", "compiled"))
    assert_allclose(fast.to_frame(), slow.to_frame(), rtol=1e-9, atol=1e-9)


def on_both(system, block, levels):
    """The totals of each engine, or the refusal of each."""
    found = []
    with pytest.MonkeyPatch.context() as patch:
        # A slow drain turns a level's rounding into much time, so an instant must not shrink too.
        patch.setattr(_clock, "INSTANT", _clock.INSTANT * (1 if block > 16 else 100))
        patch.setattr(_clock, "BLOCK_EVENTS", block)
        for engine in ("simpy", "compiled"):
            try:
                found.append(raw_totals(system, engine=engine, levels=levels))
            except sim.ModelError as error:
                found.append(str(error))
    return found


# Levels turn off the quicker loops, so each route is reached both with them and as users reach it.
ROUTES = st.sampled_from([16, _clock.BLOCK_EVENTS]), st.sampled_from([(), (), LEVELS])


@settings(max_examples=250)
@given(systems(), *ROUTES)
def test_engines_agree_on_random_systems(system, block, levels):
    slow, fast = on_both(system, block, levels)
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


@settings(max_examples=250)
@given(open_systems(), *ROUTES)
def test_engines_agree_with_periods_suppliers_and_rules(system, block, levels):
    slow, fast = on_both(system, block, levels)
    if isinstance(slow, str):  # a rule that a steady drain would never wake again
        assert "never be asked again" in slow
        assert fast == slow
    else:
        assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


@settings(max_examples=80)
@given(sums(JUMPS), policies(steady=False), TIMES, st.none() | st.integers(-3, 9))
def test_the_kernel_for_jumps_agrees_from_time_zero(demand, policy, lead_time, initial):
    policy = policy.replace(review_period=None)
    system = sim.System(demand, policy, lead_time=lead_time, initial_stock=initial)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", 16)
        slow, fast = (raw_totals(system, engine=e, warmup=0) for e in ("simpy", "compiled"))
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


@settings(max_examples=100)
@given(systems())
def test_the_length_of_a_block_changes_nothing(system):
    whole = raw_totals(system)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", 16)
        assert_allclose(raw_totals(system), whole, rtol=1e-7, atol=1e-5)


@settings(max_examples=80)
@given(sums(JUMPS), policies(steady=False), st.just(0) | TIMES, st.none() | st.integers(-3, 9))
def test_many_policies_at_once_give_the_totals_of_separate_runs(demand, policy, lead_time, initial):
    system = sim.System(demand, policy, lead_time=lead_time, initial_stock=initial)
    shifted = ("reorder_point", "order_up_to")
    many = [
        policy.replace(**{k: v + step for k, v in policy.to_dict().items() if k in shifted})
        for step in range(-3, 3)
    ]
    assert Runner(system, many).job.vectorised
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", 32)
        together = raw_totals(system, many)
        for index, each in enumerate(many):
            alone = raw_totals(system, [each], engine="simpy" if index % 2 else "compiled")
            assert_allclose(together[:, index], alone[:, 0], rtol=1e-9, atol=1e-6)


def test_several_tiles_keep_their_policies_apart():
    system = sim.System.from_dict(CASES["lumpy"]["scenario"])
    many = [sim.MinMax(s, s + span) for s in range(0, 500, 10) for span in (0, 90, 300)]
    together = raw_totals(system, many, horizon=500)
    for index in (0, 63, 64, 149):
        assert_allclose(together[:, index], raw_totals(system, [many[index]], horizon=500)[:, 0])


@pytest.mark.parametrize("overtaking", [False, True])
def test_queues_grow_past_their_first_size(overtaking):
    system = sim.System(
        sim.CompoundPoisson(100, 1),
        sim.BaseStock(3500),
        lead_time=sim.Uniform(20, 30),
        shelf_life=4,
        overtaking=overtaking,
    )
    slow, fast = (raw_totals(system, engine=e) for e in ("simpy", "compiled"))
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


@sim.policy
def reads_the_scalars(state, level: int, share: float):
    """Each attribute that the lockstep route offers changes the order."""
    late = (state.time % 4 >= 1.95) + (state.demanded - state.sold > 2.0123) + state.regime
    wanted = level + late + share * state.backlog - state.position
    return wanted if wanted > 0.0123 and state.on_hand < level - 0.0123 else 0


@settings(max_examples=80)
@given(PERIODS, st.integers(0, 4), st.booleans(), st.sampled_from([1, 3, 70]), *ROUTES[:1])
def test_policies_in_lockstep_give_the_totals_of_simpy(demand, lead, lost, count, block):
    rules = [reads_the_scalars(2 + index % 9, index / 128) for index in range(count)]
    mixed = [sim.MinMax(1, 4), *rules] if count == 3 else rules
    shortage = "lost" if lost else "backorder"
    system = sim.System(demand, lead_time=lead * demand.period, shortage=shortage, initial_stock=3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", block)
        together = raw_totals(system, mixed, horizon=30.05)
        for index in {0, len(mixed) - 1}:
            alone = raw_totals(system, [mixed[index]], horizon=30.05, engine="simpy")
            assert_allclose(together[0, index], alone[0, 0], rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("kind", [sim.MinMax, sim.FixedQuantity])
def test_many_classic_policies_run_in_lockstep(kind):
    system = sim.System(sim.PerPeriod(sim.Poisson(3)), lead_time=2, shortage="lost")
    many = [kind(level, 12 + level % 3) for level in range(9)] * 2
    assert Runner(system, many).job.families
    assert_allclose(raw_totals(system, many), raw_totals(system, many, engine="simpy"))
