"""The network's two engines check each other, and the engines for one site check both."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.engines._simpy import SimpyEngine
from sim.engines.network._setup import node_streams
from sim.paths import _clock
from sim.paths._path import Path
from sim.paths._streams import Streams
from sim.runs import _network
from tests.sim.networks import networks, node_totals
from tests.sim.systems import open_systems, systems


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except sim.ModelError as error:
        assert "never be asked again" in str(error)
        return np.zeros(1)


def engines_agree(network, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "BLOCK_EVENTS", block)
        patch.setattr(_network, "BLOCK_EVENTS", block)
        slow, fast = (outcome(node_totals, network, engine) for engine in ("simpy", "compiled"))
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


BLOCKS = st.sampled_from([16, _clock.BLOCK_EVENTS])


@settings(max_examples=120)
@given(networks(), BLOCKS)
def test_engines_agree_on_random_networks(network, block):
    engines_agree(network, block)


def lone_site(network):
    """The totals of the engine for one site, on the node's own streams."""
    work = _network.network_work([network], seed=1, horizon=43, warmup=0, steady=False)
    setup, streams = work.setups[0].setups["only"], node_streams(Streams(1, (0, 0)), "only")
    engine, path = (
        SimpyEngine(setup, streams, 43, np.empty(0)),
        Path(setup.plan, work.clock, streams),
    )
    return np.array([sum(map(engine.run, path.blocks(length))) for length in (3, 40)])


@settings(max_examples=100)
@given(systems() | open_systems(), st.sampled_from(["simpy", "compiled"]))
def test_a_network_of_one_node_has_the_totals_of_the_system(system, engine):
    network = sim.Network({"only": system})
    alone, found = outcome(lone_site, network), outcome(node_totals, network, engine)
    if found.size > 1:
        found = found[:, 1, : alone.shape[-1]]
    assert_allclose(found, alone, rtol=1e-9, atol=1e-6)
