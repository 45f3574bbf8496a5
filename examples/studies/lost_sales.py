"""What do the backorder optimum and the PDF method lose, with lost sales and random lead times?

Each plans for a fill rate. The backorder optimum takes the lead time as constant. The PDF method
keeps that optimum's span, and sets the reorder point from the lead time's mean and variance.
"""

from pathlib import Path

import pandas as pd

import analytic
import experiments
import sim
from analytic.formulas import pdf_method

SYSTEM = sim.load(Path(__file__).parents[1] / "lost_sales_random_lead.toml")


def study(cvs=(0, 0.5, 1), targets=(0.9, 0.98), precision=0.006):
    mean, demand = SYSTEM.lead_time.mean, SYSTEM.demand
    rows = []
    for target in targets:
        textbook = SYSTEM.replace(shortage="backorder", lead_time=mean)
        optimum = analytic.optimize(textbook, fill_rate=target).policy
        for cv in cvs:
            system = SYSTEM.replace(lead_time=sim.Gamma(mean, cv) if cv else mean)
            level = pdf_method.reorder_point(
                optimum.span,
                interarrival=sim.Exponential(1 / demand.rate),
                size=demand.size,
                lead_time=system.lead_time,
                fill_rate=target,
            )
            found = experiments.search(system, fill_rate=target, seed=1, precision=precision)
            policies = {
                "search": found.policy,
                "backorder optimum": optimum,
                "PDF method": sim.MinMax(level, level + optimum.span),
            }
            outcome = experiments.compare(system, policies, seed=2, precision=precision / 2)
            least = outcome.results["search"]["cost"].mean
            for name, policy in policies.items():
                gap, fill = outcome.difference(name, "search"), outcome.results[name]["fill_rate"]
                rows.append(
                    {"target %": 100 * target, "cv": cv, "policy": name}
                    | {"s": policy.reorder_point, "S": policy.order_up_to}
                    | {"fill %": 100 * fill.mean, "fill ±": 100 * fill.half_width}
                    | {"extra cost %": 100 * gap.mean / least}
                    | {"extra ±": 100 * gap.half_width / least}
                )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(study().round(2).to_string(index=False))
