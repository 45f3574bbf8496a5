"""Simulated figures of several policies on common random numbers, and their differences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

import sim
from experiments.papers._bench import Bench
from experiments.papers._tables import CONFIDENCE


def mixed_system(
    *,
    constant_rate: float,
    jump_rate: float,
    mean_size: float,
    order_cost: float,
    holding_cost: float,
    backorder_cost: float | None = None,
) -> sim.System:
    """The system, with no policy yet, that `analytic.formulas.level_crossing` describes so."""
    jumps = sim.CompoundPoisson(rate=jump_rate, size=sim.Exponential(mean=mean_size))
    return sim.System(
        demand=sim.ConstantDemand(constant_rate) + jumps if constant_rate else jumps,
        costs=sim.Costs(order=order_cost, holding=holding_cost, backorder=backorder_cost or 0.0),
    )


class Paired:
    """One metric of all the policies. Every estimate is None when simulation is switched off."""

    def __init__(
        self,
        bench: Bench,
        system: sim.System,
        policies: Sequence[sim.MinMax],
        metric: str = "cost",
        demands: float = 3e6,
    ) -> None:
        self._policies = list(policies)
        self._found = None
        if bench.simulating:
            from sim.runs import Runner  # here, as it loads numba

            runner = Runner(
                system.replace(policy=policies[0]),
                self._policies,
                seed=bench.seed(),
                variance_reduction=False,
                workers=bench.workers,
                max_demands=bench.budget(demands),
                progress=False,
            )
            sample = runner.run(lambda sample: 1e9)  # spend the whole budget
            self._found = sample.linearised(metric) if sample.trusted else None

    def of(self, index: int) -> sim.Estimate | None:
        return self.combination({index: 1.0})

    def penalty(self, index: int) -> sim.Estimate | None:
        """The cost of a policy over that of the first, in per cent, by the delta method."""
        best, other = self._policies[0], self._policies[index]
        apart = abs(other.top - best.top) + abs(other.reorder_point - best.reorder_point)
        # Policies this close order at different jumps too seldom for an interval to be trusted.
        if self._found is None or apart <= 1e-3 * best.span:
            return None
        base, cost = self._found[0][0], self._found[0][index]
        weights = {0: -100 * cost / base**2, index: 100 / base}
        return self.combination(weights, plus=100 * (cost / base - 1))

    def combination(self, weights: dict[int, float], plus: float = 0.0) -> sim.Estimate | None:
        """A weighted sum of the policies' figures."""
        if self._found is None:
            return None
        means, errors, freedom = self._found
        chosen, factors = list(weights), np.array(list(weights.values()))
        mean = float(means[chosen] @ factors + plus)
        stderr = float(np.linalg.norm(errors[:, chosen] @ factors))
        reach = stderr * float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
        return sim.Estimate(mean, stderr, mean - reach, mean + reach)
