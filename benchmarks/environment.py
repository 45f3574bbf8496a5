"""Steps a second of the Gymnasium environments, resets included, beside one in plain NumPy.

python -m benchmarks.environment
"""

import time

import gymnasium
import numpy as np

import sim
from sim.gym import InventoryEnv, VectorInventoryEnv

SECONDS = 1.0  # of each of three timings, of which the best counts
LEVEL, LEAD_TIME, MEAN = 16, 2, 5
LOST_SALES = sim.System(
    sim.PerPeriod(sim.Poisson(MEAN)),
    costs=sim.Costs(holding=1, shortage=4),
    lead_time=LEAD_TIME,
    shortage="lost",
    initial_stock=LEVEL,
)
SYSTEMS = {
    "lost sales": LOST_SALES,
    "shelf life of 3": LOST_SALES.replace(shelf_life=3),
    "random lead time": LOST_SALES.replace(lead_time=sim.Discrete([1, 2, 3])),
}


class ByHand(gymnasium.Env):
    """The lost-sales system as one would write it for a single study."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock, self.pipeline, self.period = float(LEVEL), np.zeros(LEAD_TIME), 0
        return self.observation(), {}

    def observation(self):
        return np.array([self.stock, 0.0, self.stock + self.pipeline.sum(), *self.pipeline])

    def step(self, action):
        self.stock += self.pipeline[-1]
        self.pipeline = np.append(action, self.pipeline[:-1])
        demand = self.np_random.poisson(MEAN)
        lost, self.stock = max(demand - self.stock, 0), max(self.stock - demand, 0)
        self.period += 1
        return self.observation(), -self.stock - 4 * lost, False, self.period == 1000, {}


def episode(env):
    """Play base stock to the end. Returns the steps taken, and their total reward."""
    observations, _ = env.reset()
    steps, total, count = 0, 0.0, getattr(env, "num_envs", 0)
    while True:
        observations, rewards, _, truncated, _ = env.step(LEVEL - observations[..., 2])
        steps, total = steps + (count or 1), total + rewards
        if truncated[0] if count else truncated:
            return steps, np.sum(total)


def measure(env):
    """Steps a second, and the mean cost of a step, which shows that the work was done."""
    env.reset(seed=1)
    episode(env)  # compiles
    best = 0.0
    for _ in range(3):
        steps, reward, start = 0, 0.0, time.process_time()
        while (elapsed := time.process_time() - start) < SECONDS:
            steps, reward = np.add((steps, reward), episode(env))
        best = max(best, steps / elapsed)
    return best, -reward / steps


def main():
    rows = [("plain NumPy", "lost sales", 1000, ByHand())]
    rows += [("`InventoryEnv`", "lost sales", 1000, InventoryEnv(LOST_SALES))]
    cases = [(64, "lost sales", 1000), *((1024, name, 1000) for name in SYSTEMS)]
    for copies, name, horizon in [*cases, (1024, "lost sales", 100)]:
        envs = VectorInventoryEnv(SYSTEMS[name], copies, horizon=horizon)
        rows.append((f"`VectorInventoryEnv`, {copies:,} copies", name, horizon, envs))
    print("| environment | system | steps an episode | steps a second | against NumPy | cost |")
    print("|---|---|---|---|---|---|")
    baseline = None
    for kind, name, horizon, env in rows:
        rate, cost = measure(env)
        baseline = baseline or rate
        figures = f"{float(f'{rate:.2g}'):,.0f} | {rate / baseline:.1f} | {cost:.2f}"
        print(f"| {kind} | {name} | {horizon:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
