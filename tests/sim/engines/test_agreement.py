"""The stock logic stands in each engine and kernel, and each checks the others."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.paths import _clock
from sim.runs import Runner
from tests.reference import CASES, PUBLISHED
from tests.sim.systems import JUMPS, TIMES, open_systems, policies, raw_totals, sums, systems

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
def test_a_bank_gives_the_totals_of_separate_runs(demand, policy, lead_time, initial):
    system = sim.System(demand, policy, lead_time=lead_time, initial_stock=initial)
    shifted = ("reorder_point", "order_up_to")
    bank = [
        policy.replace(**{k: v + step for k, v in policy.to_dict().items() if k in shifted})
        for step in range(-3, 3)
    ]
    assert Runner(system, bank).job.banked
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", 32)
        together = raw_totals(system, bank)
        for index, each in enumerate(bank):
            alone = raw_totals(system, [each], engine="simpy" if index % 2 else "compiled")
            assert_allclose(together[:, index], alone[:, 0], rtol=1e-9, atol=1e-6)


def test_a_bank_of_several_tiles_keeps_its_policies_apart():
    system = sim.System.from_dict(CASES["lumpy"]["scenario"])
    bank = [sim.MinMax(s, s + span) for s in range(0, 500, 10) for span in (0, 90, 300)]
    together = raw_totals(system, bank, horizon=500)
    for index in (0, 63, 64, 149):
        assert_allclose(together[:, index], raw_totals(system, [bank[index]], horizon=500)[:, 0])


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
