"""The network's two engines check each other, and the engines for one site check both."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.engines import _rules as column
from sim.engines._simpy import SimpyEngine
from sim.engines.network import _setup as extra
from sim.engines.network._setup import node_streams
from sim.paths import _clock
from sim.paths._path import Path
from sim.paths._streams import Streams
from sim.runs import _network_job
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
        patch.setattr(_network_job, "BLOCK_EVENTS", block)
        slow, fast = (outcome(node_totals, network, engine) for engine in ("simpy", "compiled"))
    assert_allclose(fast, slow, rtol=1e-9, atol=1e-6)


BLOCKS = st.sampled_from([16, _clock.BLOCK_EVENTS])


@settings(max_examples=40)
@given(networks(), BLOCKS)
def test_engines_agree_on_random_networks(network, block):
    engines_agree(network, block)


@pytest.mark.slow
@settings(max_examples=150)
@given(networks(), BLOCKS)
def test_engines_agree_on_many_random_networks(network, block):
    engines_agree(network, block)


@settings(max_examples=40)
@given(networks())
def test_units_are_conserved(network):
    """At each node and over the whole, the log's flows explain the stocks of the kernel."""
    totals = outcome(node_totals, network, "compiled", [20])
    assume(totals.size > 1)
    log = sim.trace(network, horizon=20, seed=1)
    books = dict(zip(network.nodes, totals[0, 1:], strict=True))
    flows = log.groupby(["node", "event"])[["quantity", "short"]].sum()
    starts, ends = (log[log["event"] == each].set_index("node") for each in ("start", "end"))
    unit = pytest.approx(0, abs=1e-6 * (1 + totals[0, 0, column.ORDERED]))

    def flow(name, event, part="quantity"):
        return flows[part].get((name, event), 0.0)

    entered = 0.0
    for name, node in network.nodes.items():
        own, below = books[name], network.below[name]
        received, missing = flow(name, "delivery"), flow(name, "delivery", "short")
        sent = sum(flow(each, "shipment") for each in below)
        left = sent + own[extra.OWN_SOLD] + own[column.WASTE]
        assert starts["on_hand"][name] + received - left - ends["on_hand"][name] == unit
        asked = sum(books[each][column.ORDERED] for each in below)
        assert own[column.DEMAND] - own[extra.OWN_DEMAND] - asked == unit
        assert own[column.SOLD] - own[extra.OWN_SOLD] - sent == unit
        shipped = flow(name, "shipment") if node.source else own[column.ORDERED] - missing
        assert shipped - received - ends["in_transit"][name] == unit
        entered += 0.0 if node.source else shipped
        # What the nodes below wait for is what this one owes them, at every moment.
        waited = sum(
            b[column.POSITION] - b[column.ON_HAND] + b[column.BACKLOG] - b[extra.TRANSIT]
            for b in map(books.get, below)
        )
        assert (own[column.BACKLOG] - own[extra.OWN_BACKLOG] - waited) / 20 == unit
    held = (ends["on_hand"] + ends["in_transit"] - starts["on_hand"]).sum()
    assert entered - held - totals[0, 0, column.SOLD] - totals[0, 0, column.WASTE] == unit


def lone_site(network):
    """The totals of the engine for one site, on the node's own streams."""
    work = _network_job.network_job([network], seed=1, horizon=43, warmup=0, steady=False)
    setup, streams = work.setups[0].setups["only"], node_streams(Streams(1, (0, 0)), "only")
    engine, path = (
        SimpyEngine(setup, streams, 43, np.empty(0)),
        Path(setup.plan, work.clock, streams),
    )
    return np.array([sum(map(engine.run, path.blocks(length))) for length in (3, 40)])


@settings(max_examples=40)
@given(systems() | open_systems(), st.sampled_from(["simpy", "compiled"]))
def test_a_network_of_one_node_has_the_totals_of_the_system(system, engine):
    network = sim.Network({"only": system})
    alone, found = outcome(lone_site, network), outcome(node_totals, network, engine)
    if found.size > 1:
        found = found[:, 1, : alone.shape[-1]]
    assert_allclose(found, alone, rtol=1e-9, atol=1e-6)


def test_batches_of_one_age_expire_before_the_review():
    system = sim.System(
        sim.CompoundPoisson(0.1, 0.1), sim.MinMax(1, 1.1), shelf_life=0.1, initial_stock=1
    )
    network = sim.Network({"only": system})
    for engine in ("simpy", "compiled"):
        assert node_totals(network, engine)[0, 1, column.ORDERS] == 30
