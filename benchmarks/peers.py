"""cimba and stockpyl on our cases. Run by ``speed`` in an environment of their own."""

import json
import time

import cimba as cb
from cimba import inputs
from stockpyl.rq import r_q_poisson_exact
from stockpyl.ss import s_s_discrete_exact

HORIZON = 1e7


class Lumpy(cb.Model):
    """The model of ``baselines``, with orders on their way kept in a ring."""

    gap: cb.Input[float] = inputs.dist.exponential(mean=1)
    size: cb.Input[float] = inputs.dist.exponential(mean=100)
    on_order: cb.Array[float] = cb.Array(256)
    placed: int = 0
    delivered: int = 0
    net: float = 68.0
    last_change: float = 0.0
    held: float = 0.0
    owed: float = 0.0
    cost: cb.Output[float]

    @cb.function
    def change_stock(self, amount: float) -> None:
        now = cb.now()
        self.held += max(self.net, 0.0) * (now - self.last_change)
        self.owed += max(-self.net, 0.0) * (now - self.last_change)
        self.last_change = now
        self.net += amount

    @cb.process
    def customers(self):
        position = 68.0
        while True:
            cb.hold(self.gap.next())
            size = self.size.next()
            self.change_stock(-size)
            position -= size
            if position <= -33.0:
                self.on_order[self.placed % 256] = 68.0 - position
                self.placed += 1
                position = 68.0
                cb.schedule(self.delivery, 2.0)

    @cb.event
    def delivery(self):
        self.change_stock(self.on_order[self.delivered % 256])
        self.delivered += 1

    @cb.on_end
    def measure(self):
        self.cost = (200 * self.placed + self.held + 5 * self.owed) / cb.now()


def run_cimba(horizon):
    model = Lumpy()
    experiment = cb.Experiment(model, replications=1, window=cb.Window(duration=horizon), seed=1)
    return float(experiment.run(workers=1)[model].cost.values.ravel()[0])


def timed(function):
    start = time.perf_counter()
    cost = function()
    return {"cost": float(cost), "seconds": time.perf_counter() - start}


if __name__ == "__main__":
    run_cimba(10.0)  # compiles
    cimba = min((timed(lambda: run_cimba(HORIZON)) for _ in range(3)), key=lambda t: t["seconds"])
    found = {
        "cimba": cimba | {"demands": HORIZON},
        "min_max": timed(lambda: s_s_discrete_exact(1, 9, 640, True, 100)[2]),
        "fixed_quantity": timed(lambda: r_q_poisson_exact(10, 25, 1000, 500, 1)[2]),
    }
    print(json.dumps(found))
