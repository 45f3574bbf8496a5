"""A network's pictures show the figures that they were given."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import analytic
import sim
from experiments import plots

SHOP = sim.Node(sim.CompoundPoisson(1, 1), sim.BaseStock(3), lead_time=1, source="depot")
DEPOT = sim.Node(policy=sim.BaseStock(4), lead_time=1)


def drawn(function, *arguments, **options):
    ax = function(*arguments, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def test_the_map_gives_each_node_its_figures_and_keeps_names_as_text():
    network = sim.Network({"depot": DEPOT, r"$\oops$": SHOP, "_b": SHOP})
    exact, result = analytic.evaluate(network), sim.simulate(network, seed=1, precision=0.02)
    depot, odd, plain = drawn(plots.network, network, exact).texts
    assert plain.get_text() == (
        f"_b\n{exact['_b.on_hand']:.3g} on hand\nfill rate {exact['_b.fill_rate']:.1%}"
    )
    assert [each.get_position() for each in (depot, odd, plain)] == [(0, 0.5), (1, 0), (1, 1)]
    assert (
        f"{result['depot.fill_rate'].mean:.1%}" in drawn(plots.network, result).texts[0].get_text()
    )
    assert drawn(plots.network, network).texts[0].get_text() == "depot\nlead time 1"
    assert len(drawn(plots.sample_path, network, seed=1).get_yticklabels()) == 3
    with pytest.raises(sim.ModelError, match="result: "):
        plots.network(network.replace(nodes=network.nodes | {"new": SHOP}), exact)


def test_a_large_network_is_drawn_as_dots_and_its_first_strips():
    network = sim.Network({"depot": DEPOT} | {f"shop{n}": SHOP for n in range(40)})
    exact = analytic.evaluate(network)
    dots = drawn(plots.network, network, exact).collections[-1]
    assert list(dots.get_array()) == [exact[f"{name}.fill_rate"] for name in network.nodes]
    assert "12 of 41 nodes" in drawn(plots.sample_path, network, seed=1).get_title("left")
    assert len(drawn(plots.node_paths, network, "shop3?", horizon=5, seed=1).get_yticks()) == 10


def test_a_strip_is_the_trace_of_its_node_to_scale():
    network = sim.Network({"depot": DEPOT.replace(policy=sim.BaseStock(0)), "shop": SHOP})
    ax = drawn(plots.node_paths, network, "shop", horizon=30, seed=2)
    log = sim.trace(network, horizon=30, seed=2).query("node == 'shop'")
    log = log.groupby("time").last()
    zero, net, _ = (np.asarray(line.get_ydata()) for line in ax.lines)
    assert log["net_stock"].min() < 0
    assert 3 * (net[::3] - zero[0]) / (net[0] - zero[0]) == pytest.approx(
        log["net_stock"].to_numpy()
    )
