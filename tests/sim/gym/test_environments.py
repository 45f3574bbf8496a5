"""The Gymnasium environments, against the SimPy engine and sums by hand."""

import copy
import math
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

import sim
from sim.gym import InventoryEnv, VectorInventoryEnv

COSTS = sim.Costs(3, 1, 6, shortage=4, waste=2, unit=0.5, price=7, salvage=0.25)
DAILY = sim.PerPeriod(sim.Poisson(5))
LOST = sim.System(DAILY, sim.BaseStock(16), sim.Costs(holding=1, shortage=4), 2, "lost")
SPELLS = sim.Modulated(
    [
        sim.Regime(sim.CompoundPoisson(3, sim.Gamma(2, 1)), sim.Exponential(4)),
        sim.Regime(sim.ConstantDemand(1.5), sim.Uniform(1, 3), ordering=False),
    ]
)
SUPPLIERS = [
    sim.Supplier(3, 2, 1, [(8, 0.5)], multiple=2, delivered=sim.Uniform(0.6, 1)),
    sim.Supplier(sim.Discrete([0, 1]), 1, 4, capacity=6, up=sim.Geometric(6), down=2),
]


@sim.policy
def smoothed(state, weight: float):
    state.memory[0] += weight * (state.demanded - state.memory[1] - state.memory[0])
    state.memory[1] = state.demanded
    return max(4 * state.memory[0] - state.position, 0)


class EveryOther(sim.CustomPolicy):
    review_period, asked = 1.5, 0

    def order(self, state):
        self.asked += 1
        return self.asked % 2 * max(25 - state.position, 0)


SYSTEMS = {
    "lost sales": LOST,
    "perishable": sim.System(DAILY, sim.WasteAdjusted(19), COSTS, 1, "lost", 3, issue="lifo"),
    "newsvendor": sim.System(DAILY, sim.BaseStock(6), COSTS, 0, "lost", 1),
    "weekdays": sim.System(sim.PerPeriod([2, 9, sim.Poisson(4)]), sim.MinMax(8, 20, 2), COSTS, 1),
    "short life": sim.System(DAILY, sim.BaseStock(30, 2), COSTS, 1, "lost", 1),
    "two suppliers": sim.System(DAILY, sim.DualIndex(26, 9), COSTS, suppliers=SUPPLIERS),
    "one supplier": sim.System(DAILY, sim.BaseStock(14), COSTS, suppliers=[sim.Supplier(1, 2, 3)]),
    "regimes": sim.System(SPELLS, smoothed(0.3, review_period=0.7), COSTS, 1.1, shelf_life=2.5),
    "crossing": sim.System(DAILY, EveryOther(), COSTS, sim.Exponential(2), overtaking=True),
    "gamma": sim.System(sim.GammaProcess(4, 9), sim.FixedQuantity(6, 5, 0.1), COSTS, 0.3),
    "on the reviews": sim.System(sim.CompoundRenewal(1, 4), sim.BaseStock(3, 1), COSTS, 0, "lost"),
}
over_systems = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def play(env, seed=None, act=None):
    """The rewards of one episode, which by default follows the system's policy."""
    observation, _ = env.reset(seed=seed)
    rewards, truncated = [], False
    while not truncated:
        action = act(observation) if act else env.policy_action()
        observation, reward, terminated, truncated, _ = env.step(action)
        assert not terminated
        rewards.append(reward)
    return rewards


def simulated(system, metric="cost", replications=1, **options):
    options = {"engine": "simpy", "seed": 5, "variance_reduction": False} | options
    return sim.simulate(system, warmup=0, replications=replications, **options)[metric].mean


@over_systems
@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized)")
@pytest.mark.filterwarnings("error")
def test_passes_gymnasiums_checks(system):
    for discrete in (False, True):
        made = gymnasium.make("undershoot/Inventory-v0", system=system, discrete=discrete)
        check_env(made.unwrapped)


@over_systems
@pytest.mark.parametrize(("metric", "horizon"), [("cost", 84), ("profit", 50.45)])
def test_a_policy_costs_what_simulate_gives(system, metric, horizon):
    env = InventoryEnv(system, horizon=horizon, metric=metric)
    episodes = [play(env, 5), play(env), play(env)]
    assert len(episodes[0]) == math.ceil(horizon / system.review_period - 1e-9)
    expected = simulated(system, metric, 3, horizon=horizon) * (-1 if metric == "cost" else 1)
    assert np.sum(episodes) / 3 / horizon == pytest.approx(expected, rel=1e-9)


@over_systems
def test_observe_gives_the_observation_from_the_state(system):
    env = InventoryEnv(system, horizon=30)

    def act(observation):
        assert observation in env.observation_space
        assert observation == pytest.approx(env.observe(env.state), abs=1e-12)
        named = dict(zip(env.observation_names, observation, strict=True))
        on_order = sum(value for name, value in named.items() if "on_order" in name)
        assert named["on_hand"] - named["backlog"] + on_order == pytest.approx(named["position"])
        return env.policy_action()

    play(env, 2, act)


def test_an_episode_by_hand():
    costs = sim.Costs(order=10, holding=1, shortage=4, waste=3)
    system = sim.System(sim.PerPeriod([1, 2, 6]), None, costs, 1, "lost", 2, initial_stock=5)
    env = InventoryEnv(system, horizon=3)
    stock = "on_hand", "backlog", "position", "on_order[1]", "on_hand[0]", "on_hand[1]"
    assert env.observation_names == (*stock, "season")
    assert env.reset(seed=0)[0].tolist() == [5, 0, 5, 0, 5, 0, 0]
    steps = [env.step(action) for action in (3, [0], np.array([9], np.float32))]
    assert [step[0].tolist() for step in steps] == [
        [4, 0, 7, 3, 0, 4, 1],
        [3, 0, 3, 0, 0, 3, 2],
        [0, 0, 9, 9, 0, 0, 0],
    ]
    assert [step[1] for step in steps] == [-(10 + 4), -(5 + 3 * 2), -(10 + 4 * 3)]
    assert [step[3] for step in steps] == [False, False, True]
    assert steps[1][4] == {"demand": 2, "shortage": 0, "waste": 2}
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


@over_systems
def test_the_last_observation_is_that_of_a_longer_episode(system):
    def seventh(reviews):
        env = InventoryEnv(system, horizon=reviews * system.review_period)
        env.reset(seed=3)
        return [env.step(env.policy_action())[0] for _ in range(7)][-1]

    assert seventh(7) == pytest.approx(seventh(20))


@pytest.mark.parametrize("times", [[0, 1.5, 4], [0.5, 2, 4.5]])
def test_a_record_is_played_to_its_last_demand(times):
    system = sim.System(sim.Recorded(times, [7, 2, 9]), sim.BaseStock(5, 1), COSTS, 0.5)
    assert -sum(play(InventoryEnv(system))) == pytest.approx(simulated(system) * times[-1])


def test_an_episode_of_many_blocks_and_many_open_orders():
    system = sim.System(sim.CompoundPoisson(100, 1), sim.BaseStock(31_000, 1), COSTS)
    system = system.replace(lead_time=sim.Uniform(290, 310))
    rewards = play(InventoryEnv(system), 5, lambda observation: 31_000 - observation[2])
    assert -np.mean(rewards) == pytest.approx(simulated(system, horizon=1000, engine="auto"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["perishable", "two suppliers", "weekdays"])
def test_an_agents_weights_come_back_as_a_compiled_policy(name):
    system = SYSTEMS[name].replace(policy=None, initial_stock=10)
    env, rng = InventoryEnv(system, horizon=200), np.random.default_rng(0)
    hidden = rng.normal(0, 0.03, (8, len(env.observation_names)))
    output, observe = rng.normal(0, 1, (len(system.sources), 8)), env.observe

    def network(observation, hidden, output):
        return np.maximum(4 + output @ np.tanh(hidden @ observation), 0)

    @sim.policy
    def agent(state, hidden, output):
        return network(observe(state), hidden, output)

    rewards = play(env, 5, lambda observation: network(observation, hidden, output))
    trained = system.replace(policy=pickle.loads(pickle.dumps(agent(hidden, output))))
    expected = simulated(trained, horizon=200, engine="compiled")
    assert -np.mean(rewards) == pytest.approx(expected, rel=1e-9)


@over_systems
def test_the_vector_form_plays_the_single_ones_episodes_in_turn(system):
    single = InventoryEnv(system, horizon=70 * system.review_period)
    envs = VectorInventoryEnv(system, 3, horizon=single.horizon)

    def act(observations):
        shortfall = np.maximum(20 - observations[..., 2:3], 0)
        return shortfall / np.arange(1, len(system.sources) + 1)

    observations, info = envs.reset(seed=9)
    for first in (0, 3):
        assert info["replication"].tolist() == [first, first + 1, first + 2]
        steps = []
        for _ in range(71):  # the last one resets them
            observations, rewards, _, truncated, info = envs.step(act(observations))
            assert observations in envs.observation_space
            steps.append((rewards, truncated))
        rewards, truncated = np.transpose(steps, (1, 2, 0))
        expected = [[*play(single, None if first + k else 9, act), 0] for k in range(3)]
        assert rewards.tolist() == expected
        assert truncated.tolist() == [[0] * 69 + [1, 0]] * 3


def test_the_vector_form_takes_gymnasiums_wrappers():
    envs = gymnasium.make_vec("undershoot/Inventory-v0", 4, system=LOST, horizon=25, discrete=True)
    assert isinstance(envs, VectorInventoryEnv)
    envs = DictInfoToList(RecordEpisodeStatistics(envs))
    observations, _ = envs.reset(seed=5)
    for _ in range(25):
        observations, *_, infos = envs.step((16 - observations[:, 2]).astype(int))
    returns = [info["episode"]["r"] for info in infos]
    assert -np.mean(returns) / 25 == pytest.approx(simulated(LOST, replications=4, horizon=25))


def test_an_unseeded_episode_can_be_repeated():
    env, other = InventoryEnv(LOST, horizon=40), InventoryEnv(LOST, horizon=40)
    rewards = play(env)
    assert play(other) != rewards == play(other, env.np_random_seed)


def test_the_action_space_holds_what_suppliers_take():
    system = SYSTEMS["two suppliers"]
    assert InventoryEnv(system).action_space.high[1] == 6
    assert InventoryEnv(system, max_order=9, discrete=True).action_space.nvec.tolist() == [10, 10]
    bulk = system.replace(policy=None, suppliers=[sim.Supplier(1, minimum=500)])
    assert InventoryEnv(bulk).action_space.high.tolist() == [500]


@pytest.mark.parametrize("action", [-1, math.nan, math.inf, None, "much", [1, 2], [[1], []]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = InventoryEnv(LOST, horizon=10)

    def act(observation):
        with pytest.raises(sim.ModelError, match=r"^action: should"):
            env.step(action)
        return env.policy_action()

    assert play(env, 1, act) == play(env, 1)


def test_a_bad_action_names_its_copy():
    envs = VectorInventoryEnv(SYSTEMS["two suppliers"], 3)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.ones((3, 2)))
    envs.reset(seed=1)
    with pytest.raises(sim.ModelError, match=r"action\[2\]: should be .* not -4"):
        envs.step([[1, 1], [1, 1], [1, -4]])
    with pytest.raises(sim.ModelError, match=r"shape \(3, 2\)"):
        envs.step(np.ones((2, 3)))


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (sim.System(SPELLS, sim.MinMax(1, 5), COSTS), {}, "review_period"),
        (sim.System(SPELLS, None, COSTS), {}, "review_period: is missing"),
        (LOST, {"review_period": 2}, "review_period: differs"),
        (LOST.replace(costs={}), {}, "costs: are all zero"),
        (LOST.replace(processes=[lambda site: iter(())]), {}, "processes: run on the SimPy"),
        (sim.Network({"shop": LOST}), {}, "system: should be a sim.System of one site"),
        (LOST, {"metric": "fill_rate"}, "metric: should be 'cost' or 'profit'"),
        (LOST, {"horizon": 0}, "horizon: should be greater than 0"),
        (LOST, {"max_order": -3}, "max_order: should be greater than 0"),
    ],
)
def test_what_cannot_be_stepped_is_refused_by_name(system, options, message):
    for kind in (InventoryEnv, VectorInventoryEnv):
        with pytest.raises(sim.ModelError, match=message):
            kind(system, **options)


def test_a_copy_never_shares_an_episode():
    env = InventoryEnv(LOST, horizon=20)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert play(copies[0], 4) == play(copies[1], 4) == play(env, 4)
    with pytest.raises(TypeError, match="once it has been reset"):
        copy.deepcopy(env)


def test_without_gymnasium_the_message_says_what_to_install():
    code = "import sys; sys.modules['gymnasium'] = None; import sim; import sim.gym"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "sim.gym needs Gymnasium: pip install gymnasium" in ran.stderr
