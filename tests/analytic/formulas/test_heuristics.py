"""Which heuristics apply to a system, and that each is handed the system's own figures."""

import pytest

import sim
from analytic.formulas import pdf_method
from analytic.formulas._heuristics import heuristics
from tests.reference import CASES, PUBLISHED

EOQ = {"EOQ", "EOQ with backorders"}
HW = {"HW-Cost", "HW-EOQ"}
PDF = {"PDF method", "PDF method, EOQ span"}


def case(name):
    return sim.System.from_dict({**CASES, **PUBLISHED}[name]["scenario"])


@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("constant_plus_jumps", EOQ | HW | {"Level-crossing closed form", "Mass Uniform", "Zheng"}),
        ("gamma_process", EOQ | HW | {"Mass Uniform", "Zheng"}),
        ("fixed_quantity_whole_units", EOQ | HW | {"Zheng"}),
        ("renewal_bursty", EOQ | PDF),
        ("random_lead", EOQ | PDF),
        ("lost_sales_lead", {"EOQ"}),
        ("perishable", {"EOQ"}),
        ("weekly_review", set()),
    ],
)
def test_which_apply(name, names):
    system = case(name)
    chosen = heuristics(system)
    assert set(chosen) == names
    assert all(type(policy) is type(system.policy) for policy in chosen.values())


def test_the_eoq_reorders_at_the_demand_of_a_lead_time():
    system = sim.System(sim.ConstantDemand(500), costs=sim.Costs(order=50, holding=5), lead_time=2)
    assert heuristics(system) == {"EOQ": sim.MinMax(1000, 1100)}


def test_zhengs_policy_is_the_textbook_one_for_poisson_demand():
    system = case("snyder_shen_5_8")
    assert heuristics(system)["Zheng"] == system.policy


def test_a_shortage_cost_brings_in_hadley_whitin():
    # Exponential lead-time demand: n(s) = exp(-s), so (29) and (30) give Q = 4 and s = ln 5.
    prices = sim.Costs(order=4, holding=1, shortage=20)
    chosen = heuristics(sim.System(sim.GammaProcess(1, 1), costs=prices, lead_time=1))
    assert set(chosen) == {"EOQ", "Hadley-Whitin"}
    assert chosen["Hadley-Whitin"].reorder_point == pytest.approx(1.6094379)
    assert chosen["Hadley-Whitin"].span == pytest.approx(4)


@pytest.mark.parametrize("target", ["fill_rate", "ready_rate"])
@pytest.mark.parametrize("policy", [None, sim.BaseStock(1)])
def test_targets_reach_the_pdf_method(target, policy):
    system = case("renewal_bursty").replace(policy=policy)
    (chosen,) = heuristics(system, **{target: 0.9}).values()
    assert chosen.span == pytest.approx(0 if policy else 40)
    demand = {"interarrival": system.demand.interarrival, "size": system.demand.size}
    reached = getattr(pdf_method, target)(chosen.reorder_point, chosen.top, **demand, lead_time=2)
    assert reached == pytest.approx(0.9)


def test_whole_units_get_whole_levels():
    system = case("snyder_shen_5_8").replace(policy=None)
    for chosen in heuristics(system), heuristics(system, fill_rate=0.95):
        assert set(chosen) >= HW
        for policy in chosen.values():
            assert policy.reorder_point % 1 == policy.top % 1 == 0
            assert policy.span >= 1


@pytest.mark.parametrize(
    "changes",
    [
        {"costs": sim.Costs()},
        {"demand": sim.ConstantDemand(0)},
        {"demand": sim.CompoundPoisson(1, 0)},
        {"demand": sim.Recorded([1, 2], [0, 0])},
        {"policy": sim.BaseStock(5), "costs": sim.Costs(holding=1)},
    ],
)
def test_nothing_applies(changes):
    assert heuristics(case("lumpy").replace(**changes)) == {}


@pytest.mark.parametrize("targets", [{"fill_rate": 1}, {"fill_rate": 0.9, "ready_rate": 0.9}])
def test_bad_targets(targets):
    with pytest.raises(sim.ModelError, match="_rate"):
        heuristics(case("lumpy"), **targets)


@pytest.mark.parametrize("gaps", [sim.Exponential(2), sim.Gamma(2, 1), sim.Weibull(2, 1)])
def test_exponential_gaps_under_any_name_are_poisson_arrivals(gaps):
    size, costs = sim.Exponential(3), sim.Costs(50, 1, 9)
    poisson = heuristics(sim.System(sim.CompoundPoisson(0.5, size), costs=costs))
    renewal = heuristics(sim.System(sim.CompoundRenewal(gaps, size), costs=costs))
    assert list(renewal) == list(poisson)
    assert renewal["Zheng"].top == pytest.approx(poisson["Zheng"].top)
