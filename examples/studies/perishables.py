"""When does waiting for the high period beat ordering at once, and what does a lead time change?

Each rule gets its own best min-max policy. The two are then measured on independent seeds, so the
half-width of their difference is the root of the sum of their squares.
"""

import math
from pathlib import Path

import pandas as pd

import experiments
import sim

SYSTEM = sim.load(Path(__file__).parents[1] / "perishable_waiting.toml")


def study(low_rates=(0.5, 2), shelf_lives=(2, 8), lead_times=(0, 2), precision=0.015):
    high, low = SYSTEM.demand.regimes
    rows = []
    for rate in low_rates:
        for shelf_life in shelf_lives:
            for lead_time in lead_times:
                costs = []
                for seed, ordering in enumerate((False, True)):
                    lull = low.replace(demand=low.demand.replace(rate=rate), ordering=ordering)
                    system = SYSTEM.replace(
                        demand=sim.Modulated([high, lull]),
                        shelf_life=shelf_life,
                        lead_time=lead_time,
                    )
                    found = experiments.search(system, seed=seed, precision=precision)
                    fresh = sim.simulate(found.system, seed=seed, precision=precision / 3)
                    costs.append(fresh["cost"])
                waiting, at_once = costs
                rows.append(
                    {"low rate": rate, "shelf life": shelf_life, "lead time": lead_time}
                    | {"waiting": waiting.mean, "at once": at_once.mean}
                    | {"waiting saves": at_once.mean - waiting.mean}
                    | {"±": math.hypot(waiting.half_width, at_once.half_width)}
                )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(study().round(2).to_string(index=False))
