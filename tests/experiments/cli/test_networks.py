"""The commands on a network whose names look like a number, a formula and markup."""

import csv
from pathlib import Path

import pytest
from scipy.stats import poisson

import analytic
import experiments
import sim

ODD = "=North, $^$ <b>"
RUN = "--seed 1 --precision 0.02"


@pytest.fixture
def network(folder):
    def shop(rate, level):
        costs = sim.Costs(holding=2, backorder=20)
        return sim.Node(sim.CompoundPoisson(rate, 1), sim.BaseStock(level), costs, 1, source="hub")

    hub = sim.Node(policy=sim.BaseStock(20), costs=sim.Costs(holding=1), lead_time=4)
    made = sim.Network({"hub": hub, ODD: shop(2, 8), "007": shop(1, 2)})
    sim.save(made, "net.toml")
    return made


def cells(path):
    return [cell for row in csv.reader(Path(path).read_text().splitlines()) for cell in row]


def test_simulate_has_a_row_a_node_and_keeps_names_as_text(undershoot, network):
    line = f"simulate net.toml --seed 1 --precision '{ODD}.cost=0.02'"
    run = undershoot(f"{line} --out a.json --runs runs.csv")
    opened = experiments.load("a.json")
    assert opened.system == network
    assert float(run.row("007")[0]) == pytest.approx(opened["007.cost"].mean, abs=0.05)
    # The hub meets Poisson(12) demand over its lead time.
    fill_rate = opened["hub.fill_rate"]
    assert abs(fill_rate.mean - poisson.cdf(19, 12)) < 4 * fill_rate.stderr
    undershoot(f"{line} --out a.csv")
    assert list(experiments.load("a.csv").index) == list(experiments.load("runs.csv"))[1:]
    assert list(experiments.load("a.csv").index) == list(opened)
    assert not [cell for cell in cells("a.csv") + cells("runs.csv") if cell.startswith("=")]


def test_optimize_saves_a_network_that_compare_takes(undershoot, network):
    undershoot("optimize net.toml --save best.toml --out best.json")
    best = analytic.optimize(network).system
    assert sim.load("best.toml") == experiments.load("best.json").system == best != network
    more = f"more=(nodes.{ODD}.policy.order_up_to=9)"
    undershoot(f"compare net.toml --policy best.toml --policy '{more}' {RUN} --out all.json")
    opened = experiments.load("all.json")
    assert opened.best == "best.toml"
    assert opened.results["more"].system == network.replace_node(ODD, policy=sim.BaseStock(9))
    assert "&lt;b&gt;" in opened._repr_html_()


def test_a_search_moves_only_the_nodes_named(undershoot, network):
    over = f"--over 'nodes.{ODD}.policy.order_up_to=6,7'"
    undershoot(f"optimize net.toml --search {over} {RUN} --out best.json")
    assert experiments.load("best.json").system == network.replace_node(
        ODD, policy=sim.BaseStock(6)
    )


def test_a_sweep_by_name_and_by_pattern(undershoot, network):
    vary = f"--vary 'nodes.{ODD}.lead_time=1,2' --vary nodes.h*.policy.order_up_to=14"
    line = f"sweep net.toml {vary} {RUN} --metric 007.fill_rate --out grid.csv"
    undershoot(line)
    table = experiments.load("grid.csv")
    assert table.attrs["keys"] == [f"nodes.{ODD}.lead_time", "nodes.h*.policy.order_up_to"]
    assert table["hub.fill_rate_exact"].tolist() == pytest.approx([poisson.cdf(13, 12)] * 2)
    assert (abs(table["cost"] - table["cost_exact"]) < 4 * table["cost_stderr"]).all()
    assert "2 were taken" in undershoot(line).out


@pytest.mark.parametrize(
    ("line", "pictures"),
    [
        (f"simulate net.toml {RUN}", 3),
        ("exact net.toml", 1),
        ("validate net.toml --seed 1 --tolerance 0.2", 1),
        ("optimize net.toml --over nodes.007.policy.order_up_to", 2),
        (f"over-time net.toml --horizon 4 --replications 20 --metric '{ODD}.on_hand'", 1),
    ],
)
def test_reports(undershoot, network, line, pictures):
    undershoot(f"{line} --report run.html")
    page = Path("run.html").read_text(encoding="utf-8")
    assert page.count("<img") == pictures
    assert ODD not in page
    assert "$^$ &lt;b&gt;" in page


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate net.toml --precision 07.cost=0.1", "007.cost"),
        ("compare net.toml --policy 3,4", "nodes.hub.policy.order_up_to=5"),
        ("compare net.toml --policy shop.toml", "the same nodes"),
        ("sweep net.toml --vary lead_time=1,2", "nodes.hub.lead_time"),
        ("sweep net.toml --vary nodes.hob.lead_time=1,2", "did you mean 'hub'"),
        ("solve net.toml", "Network"),
    ],
)
def test_bad_input(undershoot, network, line, cause):
    run = undershoot(line, status=2)
    assert (run.out, run.err.count("\n")) == ("", 1)
    assert cause in run.err
