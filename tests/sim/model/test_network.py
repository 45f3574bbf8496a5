import json
import pickle
from pathlib import Path

import pytest

import sim
from sim.model import MOST_NODES

CASES = json.loads((Path(__file__).parents[2] / "data/networks.json").read_text())
DEPOT = sim.Node(policy=sim.FixedQuantity(10, 20), lead_time=4, costs=sim.Costs(holding=1))
SHOP = sim.Node(sim.CompoundPoisson(2, 1), sim.BaseStock(5), lead_time=1, source="depot")
NETWORK = sim.Network({"depot": DEPOT, "shop1": SHOP, "shop2": SHOP})


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_networks_survive_their_files_with_their_names_to_the_letter(tmp_path, suffix):
    names = ["North", "north", "O’Hare “A”", "=1+1", "a = True", "倉庫 🚚", 'x"]\\', "$x$", "7"]
    odd = sim.Network({names[2]: DEPOT} | {n: SHOP.replace(source=names[2]) for n in names[3:]})
    odd = odd.replace(nodes=odd.nodes | dict.fromkeys(names[:2], SHOP.replace(source="7")))
    odd = odd.replace_node(names[2], lead_time=0, suppliers=[sim.Supplier(2, up=3, down=1)])
    for network in (odd, *(sim.Network.from_dict(case["scenario"]) for case in CASES)):
        sim.save(network, path := tmp_path / f"network.{suffix}")
        again = sim.load(path)
        assert again == network == pickle.loads(pickle.dumps(network))
        assert (hash(again), list(again.nodes)) == (hash(network), list(network.nodes))
        again.check_runnable()


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ({"depot": DEPOT.replace(source="shop1")}, r"nodes.depot.source: makes a cycle \(depot o"),
        ({"shop1": SHOP.replace(source="shop1")}, "nodes.shop1.source: makes a cycle"),
        ({"shop1": SHOP.replace(source="Depo")}, "nodes.shop1.source: .*'Depo'; did you mean 'dep"),
        ({"idle": DEPOT}, "nodes.idle: has neither customers nor nodes below"),
        ({"st.paul": SHOP}, "'st.paul' has a dot"),
        ({"st": {"paul": SHOP.to_dict()}}, "nodes.st.paul: .* has a dot"),
        ({" ": SHOP}, "is blank"),
        ({"shop2": SHOP.replace(shelf_life=3)}, "nodes.shop2.shelf_life: "),
        ({"shop2": SHOP.replace(processes=[print])}, "nodes.shop2.processes: "),
        ({"shop2": SHOP.replace(lead_time=0, suppliers=[{}])}, "nodes.shop2.suppliers: "),
        ({"shop2": {"source": ["depot", "shop1"]}}, "nodes.shop2.source: .* of one node"),
        ({"shop2": {"costs": {"transt": 1}}}, "nodes.shop2.costs.transt: .*'transit'"),
        ({"depot": DEPOT.replace(initial_stock=-1)}, "nodes.depot.initial_stock: "),
        ({"depot": DEPOT.replace(policy=None)}, "nodes.depot.policy: is missing"),
        ({"shop1": SHOP.replace(demand=sim.ConstantDemand(1))}, "nodes.shop1.policy: .* pause"),
        (dict.fromkeys(map(str, range(MOST_NODES)), "unread"), "the limit is 4,000"),
    ],
)
def test_a_refusal_names_the_node(nodes, message):
    with pytest.raises(sim.ModelError, match=message):
        sim.Network(NETWORK.nodes | nodes).check_runnable()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(f"[nodes.n{i}]\n!\n" for i in range(MOST_NODES + 1)), "the limit is 4,000"),
        ('{"nodes": {"a": {}, "a": {}}}', "'a' is given twice"),
        ("lead_time = 1\n[nodes.a]", "lead_time: cannot stand beside nodes"),
        ("[[nodes]]\nlead_time = 1", "nodes: should be a table of nodes by name"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(sim.ModelError, match=message):
        sim.load(tmp_path / "bad")


def test_parameters_are_listed_and_set_by_dotted_path():
    assert list(NETWORK.parameters())[1:3] == [
        "nodes.depot.policy.quantity",
        "nodes.shop1.policy.order_up_to",
    ]
    changed = NETWORK.with_parameters({"nodes.shop*.policy.order_up_to": 8})
    assert [each.value for each in changed.parameters().values()] == [10, 20, 8, 8]
    with pytest.raises(sim.ModelError, match=r"nodes\.depot\.policy\.quantity: "):
        NETWORK.with_parameters({"nodes.depot.policy.quantity": -1})


def test_an_echelon_starts_at_its_top_level_and_owes_no_one():
    assert NETWORK.replace_node("depot", echelon=True).initial_stocks["depot"] == 30 - 5 - 5
    low = NETWORK.replace_node("depot", echelon=True, policy=sim.BaseStock(7))
    assert low.initial_stocks["depot"] == 0
    assert (
        NETWORK.replace_node("depot", policy=sim.FixedQuantity(-7, 4)).initial_stocks["depot"] == 1
    )


def test_a_drain_below_reaches_a_local_policy_only_as_orders():
    network = NETWORK.replace_node("shop*", demand=sim.ConstantDemand(1), policy=sim.MinMax(1, 5))
    network = network.replace_node("depot", policy=sim.BaseStock(9))
    network.check_runnable()
    with pytest.raises(sim.ModelError, match=r"nodes\.depot\.policy: .* without pause"):
        network.replace_node("depot", echelon=True).check_runnable()


def test_a_root_must_keep_up_with_the_demand_that_waits():
    network = NETWORK.replace_node("shop*", demand=sim.PerPeriod(sim.Poisson(2)))
    network = network.replace_node("depot", lead_time=0, suppliers=[{"capacity": 3}])
    with pytest.raises(sim.ModelError, match=r"nodes\.depot\.suppliers\[0\]\.capacity: "):
        network.check_stable()
    network.replace_node("shop1", shortage="lost").check_stable()
