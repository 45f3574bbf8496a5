"""How far the policy that `search` finds is from the exact optimum, from a deliberately poor start.

python -m benchmarks.search_accuracy [--fill-rate 0.9] [CASE ...]
"""

import argparse

import analytic
import experiments
import sim
from tests.reference import CASES, PUBLISHED

# The perishable cases are left out: theory gives their best quantity at reorder point 0 alone.
SYSTEMS = {
    name: sim.System.from_dict(case["scenario"])
    for name, case in (CASES | PUBLISHED).items()
    if (case.get("solvable") or case.get("optimal")) and "shelf_life" not in case["scenario"]
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(SYSTEMS))
    parser.add_argument("--fill-rate", type=float)
    options = parser.parse_args()
    for name in options.cases:
        system = SYSTEMS[name]
        if options.fill_rate:  # or the target would seldom bind
            system = system.replace(costs=system.costs.replace(backorder=0))
        best = analytic.optimize(system, fill_rate=options.fill_rate)
        level, span = 0.3 * best.policy.reorder_point, 3 * best.policy.span
        if isinstance(best.policy, sim.FixedQuantity):
            start = best.policy.replace(reorder_point=level, quantity=span)
        else:
            start = best.policy.replace(reorder_point=level, order_up_to=level + span)
        found = experiments.search(system, fill_rate=options.fill_rate, start=start, seed=1)
        exact = analytic.evaluate(found.system)
        print(
            f"{name:28} {100 * (exact['cost'] / best.metrics['cost'] - 1):6.3f}% dearer,"
            f" fill rate {exact['fill_rate']:.5f}, {found.candidates} policies,"
            f" {found.demands:.1e} demands{'' if found.precise else ', not settled'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
