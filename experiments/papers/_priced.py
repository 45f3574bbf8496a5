"""A printed cost beside that of a policy's Markov chain, and a simulation of that policy."""

import analytic
import sim
from experiments.papers._bench import Bench
from experiments.papers._paired import scaled
from experiments.papers._tables import Row
from sim.policies import Rule

_DEMANDS = 1e6


def priced_row(
    bench: Bench,
    case: str,
    quantity: str,
    printed: str | None,
    system: sim.System,
    exact: analytic.Evaluation,
    *,
    metric: str = "cost",
    scale: float = 1.0,
    within: float | None = None,
    note: str = "",
) -> Row:
    """``scale`` turns the metric into the source's units."""
    run = bench.simulate(system, demands=_DEMANDS)
    found = scaled(run[metric] if run else None, scale)
    error = abs(scale) * exact.error[metric]
    return Row(case, quantity, printed, scale * exact[metric], found, note, error, within)


def optimum(bench: Bench, system: sim.System) -> tuple[sim.System, analytic.Evaluation]:
    """The system under its optimal policy, and its figures."""
    best = analytic.solve(system, workers=bench.workers, progress=False)
    return system.replace(policy=best.policy), best.metrics


def tuned(system: sim.System, policy: sim.Policy) -> tuple[sim.System, analytic.Evaluation]:
    """The system under the best policy of that kind, and its figures."""
    best = analytic.optimize(system.replace(policy=policy))
    return system.replace(policy=best.policy), best.metrics


def parameters_of(system: sim.System) -> str:
    assert isinstance(system.policy, Rule)
    fields = system.policy.to_dict().items()
    return ", ".join(f"{name} = {value:g}" for name, value in fields if name != "kind")
