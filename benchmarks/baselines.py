"""Two systems as one would write them without undershoot: ``lumpy``, and last a period model.

``lumpy`` has Poisson demand of rate 1 with exponential sizes of mean 100, a min-max policy (-33,
68), a lead time of 2, and costs of 200 an order, 1 for holding and 5 for backlog. Each model of it
keeps three statistics and returns the cost per unit time, which is 945.868.
"""

import random

import numba
import numpy as np
import simpy
from scipy import stats

RATE, MEAN_SIZE, REORDER_POINT, ORDER_UP_TO, LEAD_TIME = 1.0, 100.0, -33.0, 68.0, 2.0
ORDER, HOLDING, BACKORDER = 200.0, 1.0, 5.0


class Warehouse:
    def __init__(self, env, rng):
        self.env, self.rng = env, rng
        self.net = self.position = ORDER_UP_TO
        self.last_change = self.held = self.owed = 0.0
        self.orders = 0
        env.process(self.customers())

    def change_stock(self, amount):
        elapsed = self.env.now - self.last_change
        if self.net > 0:
            self.held += self.net * elapsed
        else:
            self.owed -= self.net * elapsed
        self.last_change = self.env.now
        self.net += amount

    def customers(self):
        while True:
            yield self.env.timeout(self.rng.expovariate(RATE))
            size = self.rng.expovariate(1 / MEAN_SIZE)
            self.change_stock(-size)
            self.position -= size
            if self.position <= REORDER_POINT:
                self.env.process(self.delivery(ORDER_UP_TO - self.position))
                self.position = ORDER_UP_TO
                self.orders += 1

    def delivery(self, quantity):
        yield self.env.timeout(LEAD_TIME)
        self.change_stock(quantity)


def plain_simpy(horizon, seed=1):
    env = simpy.Environment()
    warehouse = Warehouse(env, random.Random(seed))
    env.run(until=horizon)
    warehouse.change_stock(0)
    total = ORDER * warehouse.orders + HOLDING * warehouse.held + BACKORDER * warehouse.owed
    return total / horizon


@numba.njit
def _loop(rng, horizon):
    due, quantity = np.empty(1024), np.empty(1024)  # a ring, far longer than the queue gets
    first = last = 0
    net = position = ORDER_UP_TO
    now = arrival = held = owed = 0.0
    while now < horizon:
        arrival += rng.standard_exponential() / RATE
        while first < last and due[first & 1023] < arrival:
            elapsed = due[first & 1023] - now
            held += max(net, 0.0) * elapsed
            owed += max(-net, 0.0) * elapsed
            now = due[first & 1023]
            net += quantity[first & 1023]
            first += 1
        held += max(net, 0.0) * (arrival - now)
        owed += max(-net, 0.0) * (arrival - now)
        now = arrival
        size = MEAN_SIZE * rng.standard_exponential()
        net -= size
        position -= size
        if position <= REORDER_POINT:
            due[last & 1023], quantity[last & 1023] = now + LEAD_TIME, ORDER_UP_TO - position
            last += 1
            position = ORDER_UP_TO
    return (ORDER * last + HOLDING * held + BACKORDER * owed) / now


def bare_numba(horizon, seed=1):
    return _loop(np.random.default_rng(seed), horizon)


@numba.njit
def _periods(rng, periods, thresholds, aliases):
    pipeline = np.zeros(4)
    on_hand = position = 26.0
    cost = 0.0
    for period in range(periods):
        quantity = min(max(26 - position, 0.0), 5.0)
        on_hand += pipeline[period & 3]
        pipeline[period & 3] = quantity
        scaled = rng.random() * len(thresholds)
        atom = int(scaled)
        demand = aliases[atom, int(scaled - atom >= thresholds[atom])]
        sold = min(demand, on_hand)
        on_hand -= sold
        position += quantity - sold
        cost += on_hand + 4 * (demand - sold)
    return cost / periods


def bare_periods(periods, seed=1):
    """Capped base stock (26, 5) on Poisson(5) demand with lost sales and a lead time of 4.

    It keeps the cost alone, and draws demand from Walker's alias table, with no branch.
    """
    thresholds = 40 * stats.poisson.pmf(range(40), 5)
    aliases, waiting = np.repeat(np.arange(40.0), 2).reshape(40, 2), list(range(40))
    while len(waiting) > 1:
        waiting.sort(key=lambda atom: -thresholds[atom])
        light, heavy = waiting.pop(), waiting[0]
        aliases[light, 1] = heavy
        thresholds[heavy] -= 1 - thresholds[light]
    return _periods(np.random.default_rng(seed), periods, thresholds, aliases)
