import pytest
from matplotlib.figure import Figure

import analytic
import sim
from experiments import plots
from tests.markov_oracle import random_scenario

LOST = sim.System(sim.PerPeriod(sim.Poisson(5)), None, sim.Costs(holding=1, shortage=4), 2, "lost")
MIN_MAX = sim.Table(["position"], states=[0, 1, 2, 3], orders=[6, 5, 0, 0])


@pytest.mark.parametrize("seed", range(8))
def test_a_saved_table_runs_alike_on_both_engines(seed, tmp_path):
    system = sim.System.from_dict(random_scenario(seed))
    system = system.replace(policy=analytic.solve(system).policy)
    sim.save(system, tmp_path / "best.toml")
    loaded = sim.load(tmp_path / "best.toml")
    assert loaded.policy == system.policy
    run = {"horizon": 150, "warmup": 0, "replications": 2, "seed": 1, "workers": 1}
    slow, fast = (sim.simulate(loaded, engine=name, **run) for name in ("simpy", "compiled"))
    assert slow["profit"].mean == pytest.approx(fast["profit"].mean)


@pytest.mark.parametrize(("stock", "order"), [(-10, 16), (0.5, 5.5), (1, 5), (2, 0), (50, 0)])
def test_outside_its_rows_it_orders_up_to_the_same_position(stock, order):
    system = sim.System(sim.PerPeriod(1), MIN_MAX, sim.Costs(unit=1), initial_stock=stock)
    assert sim.simulate(system, horizon=1, warmup=0, workers=1)["purchase_cost"].mean == order


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"columns": ["stock"]}, "columns: 'stock' is unknown"),
        ({"columns": ["position", "due_1"]}, "states: has rows of 1 values for 2 columns"),
        ({"columns": ["time"]}, "time_scale: is missing"),
        ({"states": [0, 1, 2, 1]}, r"states\[3\]: repeats states\[1\]"),
        ({"states": [[0], [1, 2], [2], [3]]}, "states: should be rows of numbers"),
        ({"orders": [1, 2]}, "orders: has 2 rows for 4 states"),
        ({"orders": [1, -2, 0, 0]}, r"orders\[1\]: should be 0 or more"),
        ({"orders": [1, float("nan"), 0, 0]}, "orders: should hold finite numbers"),
    ],
)
def test_a_bad_table_is_named(fields, message):
    with pytest.raises(sim.ModelError, match=message):
        MIN_MAX.replace(**fields)


def drawn(policy, **options):
    return plots.policy_table(policy, ax=Figure().subplots(), **options)


def test_the_heat_map_shows_each_order_at_its_state():
    best = analytic.solve(LOST)
    orders = best.to_frame().set_index(["net_stock", "due_1"]).order
    texts = drawn(best).texts
    assert len(texts) > 50
    assert all(int(text.get_text()) == orders[text.get_position()] for text in texts)
    (line,) = drawn(best.policy, where={"due_1": 2}).lines
    assert list(line.get_ydata()) == list(orders[:, 2])


@pytest.mark.parametrize("seed", range(8))
def test_any_table_can_be_drawn(seed):
    ax = drawn(analytic.solve(sim.System.from_dict(random_scenario(seed)), horizon=1 + seed % 3))
    ax.figure.draw_without_rendering()
    assert ax.collections or ax.lines


@pytest.mark.parametrize(
    "options", [{"x": "stock"}, {"supplier": 1}, {"where": {"position": 9}}], ids=str
)
def test_the_heat_map_names_a_bad_option(options):
    with pytest.raises(sim.ModelError, match=f"^{next(iter(options))}"):
        drawn(MIN_MAX, **options)
