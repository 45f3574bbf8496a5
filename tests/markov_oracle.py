"""Small per-period systems with any mix of features, and their optima by plain enumeration.

The oracle reads a scenario's tables, follows every unit and every order, and folds nothing.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy import sparse

MOST_ORDER, MOST_POSITION, MOST_BACKLOG = 12, 12, 9


def random_scenario(seed):
    """Demand is at most 3 a period."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def law():
        values = pick([0, 1], [0, 1, 2], [1, 2], [0, 3], [0, 1, 3], [2])
        chances = rng.dirichlet(np.full(len(values), 4.0)).tolist()
        return {"kind": "discrete", "values": values, "probabilities": chances}

    def spell(*means):
        return {"kind": "geometric", "mean": pick(*means)}

    def periods(count):
        return {"kind": "per_period", "size": [law() for _ in range(count)]}

    def supplier(first):
        found = {"lead_time": pick(0, 1, 2), "unit_cost": pick(0, 1, 3)}
        terms = [
            {"order_cost": 3},
            {"minimum": 3},
            {"multiple": 2},
            {"capacity": 4 if first else 1},
            {"unit_cost": 3, "discounts": [[4, 1]]},
            {"up": spell(5, 10), "down": spell(1.25, 1.5)},
        ]
        for each in terms:
            found |= each if rng.random() < 0.2 else {}
        return found if found.get("capacity") != 1 else {"lead_time": 0, "capacity": 1}

    regimes = [{"demand": periods(1), "duration": spell(2, 5)} for _ in range(2)]
    scenario = {
        "demand": pick(
            periods(1), periods(1), periods(2), {"kind": "modulated", "regimes": regimes}
        ),
        "suppliers": [supplier(not index) for index in range(pick(1, 1, 2))],
        "shortage": pick("lost", "backorder"),
        "initial_stock": pick(0, 0, 3),
        "costs": {
            "order": pick(0, 0, 2),
            "holding": pick(1, 2),
            "backorder": pick(4, 9),
            "shortage": pick(0, 6, 12),
            "waste": pick(0, 2),
            "price": pick(0, 0, 7),
            "salvage": pick(0, 0, 0.5),
        },
    }
    if rng.random() < 0.4:
        scenario |= {"shelf_life": pick(1, 2, 3), "issue": pick("fifo", "lifo")}
    return scenario


class Oracle:
    """A state is (turn, regime, up, stock with the newest first, backlog, due), at a review."""

    def __init__(self, scenario):
        self.scenario, self.suppliers = scenario, scenario["suppliers"]
        self.costs, self.life = scenario["costs"], scenario.get("shelf_life")
        self.regimes = scenario["demand"].get("regimes", [{"demand": scenario["demand"]}])
        stock = (scenario["initial_stock"], *[0] * ((self.life or 1) - 1))
        due = (0,) * (max(each["lead_time"] for each in self.suppliers) + 1)
        self.start = 0, 0, (True,) * len(self.suppliers), stock, 0, due
        self.outcomes = cache(self._outcomes)

    def _offers(self, supplier, up):
        yield 0, 0.0
        most = supplier.get("capacity", MOST_ORDER) * up
        for size in range(supplier.get("minimum", 1), most + 1):
            if not size % supplier.get("multiple", 1):
                prices = [price for least, price in supplier.get("discounts", ()) if size >= least]
                price = prices[-1] if prices else supplier.get("unit_cost", 0)
                yield size, self.costs["order"] + supplier.get("order_cost", 0) + size * price

    def actions(self, state):
        """The state after each set of orders, and what they cost."""
        *_, up, stock, backlog, due = state
        room = max(MOST_POSITION - sum(stock) + backlog - sum(due), 0)
        for offers in itertools.product(*map(self._offers, self.suppliers, up)):
            if sum(size for size, _ in offers) <= room:
                more = list(due)
                for supplier, (size, _) in zip(self.suppliers, offers, strict=True):
                    more[supplier["lead_time"]] += size
                yield (*state[:-1], tuple(more)), sum(cost for _, cost in offers)

    def _worlds(self, regime, up):
        def flips(now, mean):
            return [(now, 1 - 1 / mean), (not now, 1 / mean)] if mean < math.inf else [(now, 1.0)]

        endless = {"mean": math.inf}
        spells = [self.regimes[regime].get("duration", endless)]
        spells += [
            s.get("up" if u else "down", endless) for s, u in zip(self.suppliers, up, strict=True)
        ]
        ways = (flips(now, law["mean"]) for now, law in zip((regime, *up), spells, strict=True))
        for way in itertools.product(*ways):
            kinds, chances = zip(*way, strict=True)
            yield int(kinds[0]), kinds[1:], math.prod(chances)

    def _outcomes(self, state):
        """Each chance, the period's cost less revenue, that of the next expiry, and the state."""
        turn, regime, up, before, owed, due = state
        laws, costs, found = self.regimes[regime]["demand"]["size"], self.costs, []
        for demand, chance in zip(laws[turn]["values"], laws[turn]["probabilities"], strict=True):
            served = min(owed, due[0])
            stock, short = [before[0] + due[0] - served, *before[1:]], demand
            for age in range(len(stock))[:: 1 if self.scenario.get("issue") == "lifo" else -1]:
                taken = min(stock[age], short)
                stock[age], short = stock[age] - taken, short - taken
            backlog = (owed - served + short) * (self.scenario["shortage"] != "lost")
            cost = costs["holding"] * sum(stock) + costs["backorder"] * backlog
            cost += costs["shortage"] * short - costs["price"] * (served + demand - short)
            expiry = (costs["waste"] - costs["salvage"]) * stock[-1] if self.life else 0.0
            stock = (0, *stock[:-1]) if self.life else tuple(stock)
            for *world, share in self._worlds(regime, up):
                after = (turn + 1) % len(laws), *world, stock, backlog, (*due[1:], 0)
                found.append((chance * share, cost, expiry, after))
        return found

    def total(self, horizon, discount=1.0):
        """The least expected total of cost less revenue, by backward induction."""

        @cache
        def expected(left, state):
            return sum(
                chance * (cost + (discount * (expiry + least(left - 1, after)) if left > 1 else 0))
                for chance, cost, expiry, after in self.outcomes(state)
            )

        @cache
        def least(left, state):
            return min(cost + expected(left, after) for after, cost in self.actions(state))

        return least(horizon, self.start)

    def endless(self, discount=1.0):
        """The least average, or discounted total. It holds where the backlog stays small."""
        states, numbers, posts = [self.start], {self.start: 0}, {}
        firsts, choices, charges, moves, stage = [], [], [], [], []
        for state in states:
            firsts.append(len(choices))
            for post, charge in self.actions(state):
                if post not in posts:
                    posts[post] = len(stage)
                    stage.append(0.0)
                    for chance, cost, expiry, after in self.outcomes(post):
                        after = (*after[:4], min(after[4], MOST_BACKLOG), after[5])
                        if numbers.setdefault(after, len(states)) == len(states):
                            states.append(after)
                        stage[-1] += chance * (cost + discount * expiry)
                        moves.append((chance, posts[post], numbers[after]))
                choices.append(posts[post])
                charges.append(charge)
        chances, rows, columns = zip(*moves, strict=True)
        matrix = sparse.csr_array((chances, (rows, columns)), (len(stage), len(states)))
        stage, charges, choices = map(np.array, (stage, charges, choices))
        values = np.zeros(len(states))
        for _ in range(20_000):
            worth = charges + (stage + discount * (matrix @ values))[choices]
            change = np.minimum.reduceat(worth, firsts) - values
            if np.ptp(change) < 1e-11:
                return change[0] if discount == 1 else values[0] + change[0] / (1 - discount)
            values += change / 2
        raise AssertionError("the oracle did not converge")
