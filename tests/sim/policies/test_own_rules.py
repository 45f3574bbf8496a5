"""`@sim.policy` as its users meet it: their mistakes, their edits, and where they run it."""

import copy
import math
import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from math import log
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core.event import install_recorder

import sim

COSTS = sim.Costs(order=2, holding=1, backorder=4)
# The first has the rule compiled into its loop, and the second calls it from the general kernel.
PERIODS = sim.System(sim.PerPeriod(sim.Poisson(5)), None, COSTS, 2, initial_stock=18)
EVENTS = PERIODS.replace(demand=sim.CompoundPoisson(2, sim.Geometric(2.5)))
RUN = {"seed": 1, "horizon": 60, "warmup": 0, "replications": 2}
LEVEL, LEVELS = 18, np.array([18.0])
by_name = {"ids": lambda each: getattr(each, "__name__", "")}


def run(policy, system=EVENTS, **options):
    return sim.simulate(system.replace(policy=policy), **RUN | options)


def cost(policy, system=EVENTS, **options):
    return pytest.approx(run(policy, system, **options)["cost"].mean, rel=1e-9)


def top_up(state, level):
    return max(level - state.position, 0)


def raises(state):
    if state.time >= 7:
        raise KeyError("too late")
    return 5


def divides(state):
    return min(9, 5 / (7 - state.time))


def answers(state, answer: float, scale: float):
    return 5 if state.time < 7 else (answer * np.float64(scale) ** 20) * (scale > 0 or np.nan)


def forgets_to_return(state):  # noqa: RET503
    if state.time < 7:
        return 5


def forgets_a_branch(state):
    if state.time < 7:
        quantity = 5
    return quantity


def hides_a_root(state):
    return max(0, math.sqrt(6 - state.time))


def hides_a_logarithm(state):
    return max(0, log(7 - state.time))


def hides_a_power(state):
    return max(0, (6 - state.time) ** 0.5)


def reads_past_a_table(state, table):
    return table[int(state.time)]


def reads_before_a_table(state, table):
    return table[-1 - int(state.time)]


def writes_past_memory(state):
    state.memory[57 + int(state.time)] = 1
    return 5


def reads_past_the_orders(state):
    return 5 if state.time < 7 else state.open_orders[2].quantity


@numba.njit
def unchecked(table, index):
    return table[index]


def reads_past_in_a_jitted_helper(state, table):
    return unchecked(table, int(state.time))


def two_for_one(state):
    return np.full(1 + (state.time >= 7), 5)


WEEK = [5, 5, 5, 5, 5, 5, 5]
FAULTS = [
    (raises, (), r"raised KeyError \('too late'\)"),
    (divides, (), "raised ZeroDivisionError"),
    (answers, (-1, 1), "should return a quantity of 0 or more, not -1"),
    (answers, (1, -1), "should return a quantity of 0 or more, not nan"),
    (answers, (1, 1e30), "should return a quantity of 0 or more, not inf"),
    (forgets_to_return, (), "should return a quantity of 0 or more, not None"),
    (forgets_a_branch, (), "raised UnboundLocalError"),
    (hides_a_root, (), "raised ValueError"),
    (hides_a_logarithm, (), "raised ValueError"),
    (hides_a_power, (), "raised TypeError"),
    (reads_past_a_table, (WEEK,), "raised IndexError"),
    (reads_before_a_table, (WEEK,), "raised IndexError"),
    (writes_past_memory, (), "raised IndexError"),
    (reads_past_the_orders, (), "raised IndexError"),
    (two_for_one, (), "returned 2 quantities for 1 supplier"),
]


@pytest.mark.parametrize(("rule", "values", "problem"), FAULTS, **by_name)
@pytest.mark.parametrize("system", [EVENTS, pytest.param(PERIODS, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_fault_gives_one_message_with_the_name_the_time_and_the_state(
    rule, values, problem, system
):
    state = r"at time 7 with [\d.]+ on hand, a backlog of [\d.]+, a position of -?\d.* open orders"
    messages = set()
    for engine in ("auto" if rule is forgets_a_branch else "compiled", "simpy"):
        with pytest.raises(sim.ModelError) as raised:
            run(sim.policy(rule)(*values, review_period=1), system, engine=engine)
        messages.add(str(raised.value))
    (message,) = messages
    assert re.fullmatch(f"policy: {rule.__name__} {problem}.*, {state}", message)


def test_indices_are_checked_in_a_jitted_function_that_a_rule_calls():
    with pytest.raises(sim.ModelError, match=r"index out of range in a jitted .* at time 7 with"):
        run(sim.policy(reads_past_in_a_jitted_helper)(WEEK, review_period=1))


def overflows(state, way: int):
    """From time 7 on, each way passes 2**63, where a wrapped number would be cut off at 0."""
    big = 2**62 if state.time >= 7 else 2
    if way == 0:
        big += big
    elif way == 1:
        big = big - -big
    elif way == 2:
        big = big * 3
    elif way == 3:
        big = big**2
    else:
        big = big << 1
    return min(max(big, 0), 4)


@pytest.mark.parametrize("way", range(5))
@pytest.mark.parametrize("system", [EVENTS, pytest.param(PERIODS, marks=pytest.mark.slow)])
def test_a_whole_number_past_64_bits_is_never_wrapped_round(way, system):
    policy, constant = sim.policy(overflows)(way, review_period=1), sim.ConstantOrder(4, 1)
    assert run(policy, system, engine="simpy")["cost"].mean == cost(constant, system)
    assert run(policy, system, horizon=6)["cost"].mean == cost(constant, system, horizon=6)
    with pytest.raises(sim.ModelError, match=r"overflows fails when compiled, .* at time 7 with"):
        run(policy, system)


def test_a_fault_is_told_in_the_same_way_with_the_defaults():
    with pytest.raises(sim.ModelError, match=r"policy: raises raised KeyError .* at time 7 with"):
        sim.simulate(PERIODS.replace(policy=sim.policy(raises)()))


def halves(state):
    return top_up(state, 14 + 20 * 2 ** -len(state.open_orders) + pow(2, -len(state.batches)))


def squares(state):
    notes, level = state.memory[:2], 2
    notes[:] = 3
    notes **= 2
    level **= -len(state.open_orders)
    older = [order.age for order in state.open_orders] + [order.age for order in state.open_orders]
    table = notes if state.position < 9 else state.memory
    level += table.size % 5
    for _ in range(2):
        level += sum([order.quantity for order in state.open_orders]) / 100
    return top_up(state, state.memory.sum() + level + len(older))


def clips(state):
    return np.clip(math.sqrt(max(state.position, 0)) + 14 - state.position, 0, 3**2)


def waits(state):
    fresh = any(order.age < 2 for order in state.open_orders)
    return 0 if fresh and all(each.quantity > 1 for each in state.batches) else top_up(state, 25)


@pytest.mark.parametrize("rule", [halves, squares, clips, waits], **by_name)
def test_everyday_python_compiles_and_means_the_same(rule):
    policy = sim.policy(rule)(review_period=1)
    assert run(policy, engine="compiled")["cost"].mean == cost(policy, engine="simpy")


def looks_up(state):
    gap = -state.position
    gap += SETTINGS["level"]
    return max(gap, 0)


def set_in_step(state):
    if state.position < 18:
        gap = 18 - state.position
    return gap if state.position < 18 else 0


SETTINGS = {"level": 18}


@pytest.mark.parametrize(
    ("rule", "line", "reason"),
    [(looks_up, 2, "SETTINGS"), (set_in_step, 3, "'gap' may be read before it is set")],
    **by_name,
)
def test_a_rule_that_cannot_compile_runs_on_simpy_and_says_where(rule, line, reason):
    policy = sim.policy(rule)(review_period=1)
    result, place = run(policy), f"line {rule.__code__.co_firstlineno + line} of test_own_rules.py"
    assert (result.engine, result["cost"].mean) == ("simpy", cost(sim.BaseStock(18, 1)))
    assert re.search(
        f"{rule.__name__} cannot be compiled, at {place}.*: .*{reason}", result.warnings[0]
    )
    with pytest.raises(sim.ModelError, match=place):
        run(policy, engine="compiled")


def test_new_parameters_compile_nothing():
    rule = sim.policy(top_up)
    for system in (EVENTS, PERIODS):
        run(rule(18.0, review_period=1), system)
        with install_recorder("numba:compile") as compiled:
            assert run(rule(21.0, review_period=1), system).engine == "compiled"
        assert not compiled.buffer


@pytest.mark.parametrize("system", [EVENTS, pytest.param(PERIODS, marks=pytest.mark.slow)])
def test_a_changed_global_never_leaves_old_code_in_use(monkeypatch, system):
    settings, added = ModuleType("settings"), 0
    settings.added, levels = 0, LEVELS.copy()
    monkeypatch.setitem(globals(), "LEVELS", levels)

    @sim.policy
    def rule(state):
        return top_up(state, LEVEL + LEVELS[0] - 18 + settings.added + added)

    def orders_up_to(level):
        found = run(policy, system, engine="compiled")["cost"].mean
        return found == cost(sim.BaseStock(level, 1), system)

    policy = rule(review_period=1)
    assert orders_up_to(18)
    monkeypatch.setitem(globals(), "LEVEL", 19)
    assert orders_up_to(19)
    levels[0] += 1
    assert orders_up_to(20)
    settings.added = 1
    assert orders_up_to(21)
    added = 1
    assert orders_up_to(22)
    monkeypatch.setitem(globals(), "top_up", lambda state, at: max(at + 1 - state.position, 0))
    assert orders_up_to(23)


def test_copies_of_a_rule_that_read_other_globals_are_other_policies():
    def copy_with(level):
        names = {"__name__": "rules", "sim": sim, "LEVEL": level}
        exec("@sim.policy\ndef rule(state): return max(LEVEL - state.position, 0)", names)
        return sim.System(sim.PerPeriod(5), names["rule"](), initial_stock=10)

    assert copy_with(10) == copy_with(10) != copy_with(30)
    result = sim.simulate(sim.Network({"low": copy_with(10), "high": copy_with(30)}), **RUN)
    assert (result["low.on_hand"].mean, result["high.on_hand"].mean) == (10 - 5, 30 - 5)


def test_a_policy_is_an_immutable_value():
    @sim.policy
    def tabled(state, table, cap: int = 9):
        return min(top_up(state, table[0]), cap)

    table = np.array([18.0])
    policy = tabled(table, review_period=1)
    table[0] = 0
    assert (policy.table.tolist(), policy.cap, policy.replace(cap=4).cap) == ([18], 9, 4)
    assert policy == copy.deepcopy(policy) == tabled([18.0], 9, review_period=1)
    assert pickle.loads(pickle.dumps(policy)).to_dict() == policy.to_dict()
    with pytest.raises(AttributeError):
        policy.cap = 3
    for fields, message in [
        ({"cap": 2.5}, "cap: should be a valid integer"),
        ({"table": [math.nan]}, "table: should be a number or an array"),
        ({"review_period": 0}, "review_period: should be greater than 0"),
        ({"capp": 2}, "capp: unknown key.*cap"),
    ]:
        with pytest.raises(sim.ModelError, match=message):
            policy.replace(**fields)


@pytest.mark.slow
def test_threads_may_compile_and_run_one_rule_at_once():
    @sim.policy
    def counts(state, level: float):
        state.memory[0] += 1
        return top_up(state, level + state.memory[0] % 2)

    policies = [counts(level, review_period=1) for level in range(16, 20)]
    with ThreadPoolExecutor(4) as threads:
        found = [each["cost"].mean for each in threads.map(run, policies)]
    assert found == [cost(each, engine="simpy") for each in policies]
    long = {"horizon": 20_000, "replications": 6}
    assert dict(run(policies[0], workers=3, **long)) == dict(run(policies[0], workers=1, **long))


@pytest.fixture(params=["spawn", "fork", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
        with (
            distributed.LocalCluster(**local, threads_per_worker=2) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
    elif request.param not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {request.param}")
    else:
        with ProcessPoolExecutor(1, multiprocessing.get_context(request.param)) as pool:
            yield pool


CELLS = [
    "import sim\nLEVEL = 18\ndef gap(state):\n    return max(LEVEL - state.position, 0)",
    "@sim.policy\ndef typed_in(state, late: float):\n"
    "    assert state.time < late, 'too late'\n"
    "    return gap(state) + sum(0 * order.age for order in state.open_orders)",
]


@pytest.mark.slow
def test_a_rule_with_no_file_travels_with_its_globals_and_its_faults(executor):
    names = {"__name__": "__main__"}
    exec("\n".join(CELLS).partition(" + sum")[0], names)
    for level in (18, 20):
        names["LEVEL"] = level
        result = run(names["typed_in"](99, review_period=1), executor=executor, engine="compiled")
        assert result["cost"].mean == cost(sim.BaseStock(level, 1))
    with pytest.raises(sim.ModelError, match=r"typed_in raised AssertionError .* at time 7 with"):
        run(names["typed_in"](7, review_period=1), PERIODS, executor=executor)


@pytest.mark.slow
def test_a_rule_in_a_notebook_compiles_travels_and_follows_its_cells(tmp_path):
    import nbformat

    from notebooks.run import executed

    setup = (
        "from concurrent.futures import ProcessPoolExecutor\nimport multiprocessing\n"
        f"system = sim.System.from_dict({EVENTS.to_dict()})\n"
        "def show(**options):\n"
        "    policy = typed_in(99, review_period=1)\n"
        f"    result = sim.simulate(system.replace(policy=policy), **{RUN}, **options)\n"
        "    print(result.engine, result['cost'].mean)"
    )
    pooled = "with ProcessPoolExecutor(1, multiprocessing.get_context('spawn')) as pool:\n"
    edited = CELLS[1].replace("gap(state)", "gap(state) * 0 + max(22 - state.position, 0)")
    cells = [*CELLS, setup, "show()", "LEVEL = 20\nshow()", pooled + "    show(executor=pool)"]
    cells = [nbformat.v4.new_code_cell(text) for text in (*cells, edited, "show()")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "own.ipynb")
    printed = [o.text.split() for cell in executed(path).cells for o in cell.outputs]
    expected = [("compiled", cost(sim.BaseStock(level, 1))) for level in (18, 20, 20, 22)]
    assert [(engine, float(mean)) for engine, mean in printed] == expected
