"""What do the EOQ and the closed-form heuristic cost, with other sizes and a lead time?

Both formulas know only the mean size and assume no lead time. They are applied as a planner would
apply them: with both levels raised by the mean demand in a lead time.
"""

from pathlib import Path

import pandas as pd

import analytic
import experiments
import sim
from analytic.formulas import eoq, level_crossing

SYSTEM = sim.load(Path(__file__).parents[1] / "heuristics_with_lead_time.toml")


def study(cvs=(0.5, 1, 2), lead_times=(0, 0.5, 2), precision=0.004):
    steady, jumps = SYSTEM.demand.parts
    rate = SYSTEM.demand.mean_rate
    costs = {
        "order_cost": SYSTEM.costs.order,
        "holding_cost": SYSTEM.costs.holding,
        "backorder_cost": SYSTEM.costs.backorder,
    }
    formulas = {
        "EOQ": eoq.optimal_policy(demand_rate=rate, **costs),
        "heuristic": level_crossing.heuristic_policy(
            constant_rate=steady.rate, jump_rate=jumps.rate, mean_size=jumps.size.mean, **costs
        ),
    }
    rows = []
    for cv in cvs:
        for lead_time in lead_times:
            demand = steady + jumps.replace(size=jumps.size.replace(cv=cv))
            system = SYSTEM.replace(demand=demand, lead_time=lead_time)
            best = analytic.optimize(system)
            least, shift = best.metrics["cost"], rate * lead_time
            policies = {
                name: sim.MinMax(levels.reorder_point + shift, levels.order_up_to + shift)
                for name, levels in formulas.items()
            }
            outcome = experiments.compare(
                system, policies | {"optimum": best.policy}, seed=1, precision=precision
            )
            row = {"cv": cv, "lead_time": lead_time, "least cost": least}
            for name, policy in policies.items():
                gap = outcome.difference(name, "optimum")
                exact = analytic.evaluate(system.replace(policy=policy))["cost"]
                row[f"{name} %"] = 100 * gap.mean / least
                row[f"{name} ±"] = 100 * gap.half_width / least
                row[f"{name} exact %"] = 100 * (exact / least - 1)
            rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(study().round(2).to_string(index=False))
