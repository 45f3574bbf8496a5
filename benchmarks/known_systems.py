"""Systems whose long-run figures are known without simulation, for the coverage study."""

import math

import numpy as np
from scipy import optimize, special, stats

import analytic
import sim
from analytic.formulas import supply
from sim import CompoundPoisson, Costs, Exponential, Gamma, MinMax, PerPeriod, Regime, System

METRICS = ("cost", "fill_rate")


@sim.policy
def steady(state, quantity: float):
    return quantity


@sim.policy
def capped(state, level: float, cap: float):
    return min(max(level - state.position, 0), cap)


@sim.policy
def proportional(state, level: float, gain: float):
    return max(5 + gain * (level - state.position), 0)


@sim.policy
def smoothing(state, weight: float):
    """Up to ten periods of an exponentially smoothed forecast, which starts at zero."""
    state.memory[0] += weight * (state.demanded - state.memory[1] - state.memory[0])
    state.memory[1] = state.demanded
    return max(20 + 10 * state.memory[0] - state.position, 0)


@sim.policy
def toggling(state, low: int, high: int, shock: int):
    """Up to one level or the other: each demand of at least ``shock`` swaps them."""
    if state.demanded - state.memory[1] >= shock:
        state.memory[0] = 1 - state.memory[0]
    state.memory[1] = state.demanded
    return max((high if state.memory[0] else low) - state.position, 0)


def solved(system):
    exact = analytic.evaluate(system)
    return system, {metric: exact[metric] for metric in METRICS if metric in exact}


def backordered(demand, policy, lead_time, order=200, backorder=10):
    return solved(System(demand, policy, Costs(order, 1, backorder), lead_time))


def erlang_loss(load=100, level=105, cv=None):
    """Lost sales under base stock is Erlang's loss system, whatever the lead time's law."""
    blocked = 1.0
    for servers in range(1, level + 1):
        blocked = load * blocked / (servers + load * blocked)
    system = System(
        CompoundPoisson(1, 1),
        sim.BaseStock(level),
        Costs(holding=1, shortage=100),
        lead_time=Gamma(load, cv) if cv else load,
        overtaking=True,
        shortage="lost",
    )
    return system, {"cost": level - load * (1 - blocked) + 100 * blocked, "fill_rate": 1 - blocked}


def slow_regimes(level=30, sizes=(5, 20)):
    """With no lead time each customer finds the full level, so the regimes simply average."""
    regimes = [Regime(CompoundPoisson(1, Exponential(size)), Exponential(1000)) for size in sizes]
    system = System(sim.Modulated(regimes), sim.BaseStock(level), Costs(holding=0.1, shortage=2))
    short = sum(size * math.exp(-level / size) for size in sizes)
    return system, {"cost": 0.1 * level + short, "fill_rate": 1 - short / sum(sizes)}


def two_regimes():
    high = Regime(CompoundPoisson(5, Exponential(6)), Exponential(10))
    low = Regime(CompoundPoisson(2, Exponential(5)), Gamma(5, 0.4), ordering=False)
    costs = Costs(order=10, holding=0.1, shortage=2, waste=5)
    demand = sim.Modulated([high, low])
    return solved(System(demand, MinMax(0, 300), costs, shortage="lost", shelf_life=20))


def long_outages(up, down, level, rate=1.0):
    """Base stock with no lead time: in an outage, the demand since it began is geometric."""
    supplier = sim.Supplier(up=Exponential(up), down=Exponential(down))
    costs = Costs(holding=1, backorder=5)
    system = System(CompoundPoisson(rate, 1), sim.BaseStock(level), costs, suppliers=[supplier])
    share, mean = down / (up + down), rate * down
    empty = share * (mean / (1 + mean)) ** level
    return system, {"cost": level - share * mean + 6 * empty * mean, "fill_rate": 1 - empty}


def serial():
    """Three stages under echelon base stock (Clark and Scarf 1960)."""

    def stage(level, holding, **more):
        costs = Costs(holding=holding, backorder=9 * ("demand" in more))
        return sim.Node(policy=sim.BaseStock(level), costs=costs, lead_time=1, echelon=True, **more)

    shop = stage(7, 3, source="depot", demand=CompoundPoisson(4, 1))
    depot, plant = stage(12, 2, source="plant"), stage(16, 1)
    return solved(sim.Network({"plant": plant, "depot": depot, "shop": shop}))


def warehouse():
    """A warehouse that orders batches, and two shops under base stock (Axsäter 1990)."""
    costs = Costs(holding=1, order=30)
    depot = sim.Node(policy=sim.FixedQuantity(10, 20), costs=costs, lead_time=4)
    costs = Costs(holding=2, backorder=20)
    shop = sim.Node(CompoundPoisson(2, 1), sim.BaseStock(5), costs, lead_time=1, source="depot")
    return solved(sim.Network({"depot": depot, "north": shop, "south": shop}))


def packs(size, reorder_point, quantity, lead_time):
    """Hadley and Whitin's (1963, section 4-11) lost-sales formula, counted in whole packs.

    The first lost sale takes the stock to a multiple of ``size``, and there it stays.
    """
    policy, costs = sim.FixedQuantity(reorder_point, quantity), Costs(50, 1, shortage=20)
    system = System(CompoundPoisson(1, size), policy, costs, lead_time, shortage="lost")
    point, count = reorder_point // size, quantity // size
    lost = stats.poisson(lead_time).expect(lambda demand: np.maximum(demand - point, 0))
    held = count * ((count + 1) / 2 + point - lead_time + lost)
    cost = (50 + size * (held + 20 * lost)) / (count + lost)
    return system, {"cost": cost, "fill_rate": count / (count + lost)}


def one_for_one(rate, level, lead_time, shelf_life):
    """Perishable base stock, from the law of the oldest unit's age (Schmidt and Nahmias 1985).

    The initial stock is one batch, which breaks up slowly.
    """
    costs = Costs(10, 0.1, shortage=100, waste=5)
    demand, policy = CompoundPoisson(rate, 1), sim.BaseStock(level)
    system = System(demand, policy, costs, lead_time, shortage="lost", shelf_life=shelf_life)
    early, late = rate * lead_time, rate * (lead_time + shelf_life)
    empty = stats.poisson.pmf(level, early)
    whole = empty + special.gammainc(level, late) - special.gammainc(level, early)
    lost, waste = empty / whole, rate * stats.poisson.pmf(level - 1, late) / whole
    orders = rate * (1 - lost) + waste
    cost = 10 * orders + 0.1 * (level - lead_time * orders) + 100 * rate * lost + 5 * waste
    return system, {"cost": cost, "fill_rate": 1 - lost}


def constant_order(quantity):
    """Closing stock is the wait in an M/D/1 queue, by Pollaczek and Khinchine's formula."""
    costs = Costs(holding=1, shortage=9)
    system = System(PerPeriod(Exponential(1)), steady(quantity), costs, shortage="lost")
    cost = quantity**2 / (2 * (1 - quantity)) + 9 * (1 - quantity)
    return system, {"cost": cost, "fill_rate": quantity}


def capacitated(level, capacity):
    """The shortfall from the level is the time in a D/M/1 queue."""
    costs = Costs(holding=1, backorder=9)
    policy = capped(level, capacity)
    system = System(PerPeriod(Exponential(1)), policy, costs, initial_stock=level)
    if capacity <= 1:
        return system, None
    problem = {"mean_demand": 1, "capacity": capacity, "holding_cost": 1, "backorder_cost": 9}
    return system, {"cost": supply.capacitated_base_stock_cost(level, **problem)}


def supplier_capacity(level, capacity, start):
    """The same queue under the built-in policy, from another initial stock."""
    system, truth = capacitated(level, capacity)
    suppliers = [sim.Supplier(capacity=capacity)]
    changes = {"policy": sim.BaseStock(level), "suppliers": suppliers, "initial_stock": start}
    return system.replace(**changes), truth


def capacitated_plant(level, capacity):
    """A shop passes on each period's demand. The plant's shortfall is the wait in that queue."""
    plant = sim.Node(policy=capped(level, capacity), costs=Costs(holding=1), initial_stock=level)
    shop = sim.Node(PerPeriod(Exponential(1)), sim.BaseStock(0), source="plant")
    mean = optimize.brentq(lambda v: -v * math.expm1(-capacity / v) - 1, 1, 1e6)
    cost = level + (mean - 1) * math.expm1(-level / mean)
    return sim.Network({"plant": plant, "shop": shop}), {"cost": cost}


def whole_constant_order(mean, quantity):
    """Closing stock follows Lindley's recursion, whose mean is Spitzer's (1956) series."""
    policy, costs = sim.ConstantOrder(quantity), Costs(holding=1, shortage=9)
    system = System(PerPeriod(sim.Poisson(mean)), policy, costs, lead_time=4, shortage="lost")
    n = np.arange(1, 200_000)
    below = stats.poisson(n * mean).cdf
    held = np.sum(quantity * below(n * quantity) - mean * below(n * quantity - 1))
    return system, {"cost": held + 9 * (mean - quantity), "fill_rate": quantity / mean}


def autoregression(gain, start):
    """Closing stock is an AR(1) process around 400, and never near zero."""
    demand, policy = PerPeriod(sim.Poisson(5)), proportional(400, gain)
    return System(demand, policy, Costs(holding=1), initial_stock=start), {"cost": 400}


def forecasting(weight):
    """The forecast settles at the mean demand of 5, so closing stock settles at 20 + 50 - 5."""
    return System(PerPeriod(sim.Uniform(3, 7)), smoothing(weight), Costs(holding=1)), {"cost": 65}


def two_modes(low, high, shock):
    """Half of the periods are a newsvendor's at each level."""
    demand, sizes = stats.poisson(5), np.arange(60)
    short = np.mean([demand.pmf(sizes) @ np.maximum(sizes - level, 0) for level in (low, high)])
    system = System(PerPeriod(sim.Poisson(5)), toggling(low, high, shock), Costs(0, 1, 9))
    return system, {"cost": (low + high) / 2 - 5 + 10 * short, "fill_rate": 1 - short / 5}


def overstocked(quantity):
    """More is ordered than is asked for, so there is no long-run figure."""
    return System(PerPeriod(sim.Poisson(5)), steady(quantity), shortage="lost"), None
