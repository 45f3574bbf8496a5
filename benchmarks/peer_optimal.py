"""DynaPlex and mdpax on the cases of ``optimal``, which runs this in an environment of their own.

Each is used through its public interface, at its default precision, and compiling is not timed.
"""

import json
import sys
import time


def lost_sales(law, shortage, lead_time):
    """Finding the states, and solving. What a tiny case takes to be found is taken as compiling."""
    import dynaplex
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models.lost_sales import LostSalesMDP

    def solver(*terms):
        start = time.perf_counter()
        found = dynaplex.ExactSolver(LostSalesMDP(*terms, getattr(DiscreteDist, law)(5.0)))
        return found, time.perf_counter() - start

    compiling = min(solver(4.0, 1.0, 2)[1] for _ in range(2))
    exact, finding = solver(float(shortage), 1.0, lead_time)
    exact.solve()  # compiles; the next starts afresh on the same code
    start = time.perf_counter()
    cost = exact.solve().cost
    seconds = time.perf_counter() - start + max(finding - compiling, 0.0)
    exact.close()
    return {"cost": cost, "seconds": seconds}


def perishable(shelf_life, lead_time, issue):
    """The first two passes compile. The rest are timed, and scaled up to all."""
    from mdpax.problems.perishable_inventory.de_moor_single_product import (
        DeMoorSingleProductPerishable,
    )
    from mdpax.solvers.relative_value_iteration import RelativeValueIteration

    problem = DeMoorSingleProductPerishable(
        max_useful_life=shelf_life, lead_time=lead_time, issue_policy=issue
    )
    solver = RelativeValueIteration(problem=problem, verbose=0)
    for _ in range(2):
        solver.solve(max_iterations=1).policy.block_until_ready()
    start = time.perf_counter()
    found = solver.solve()
    found.policy.block_until_ready()
    seconds, passes = time.perf_counter() - start, found.info.iteration
    return {"cost": -float(found.info.gain), "seconds": seconds * passes / (passes - 2)}


if __name__ == "__main__":
    family, *terms = json.loads(sys.argv[1])
    print(json.dumps({"lost_sales": lost_sales, "perishable": perishable}[family](*terms)))
