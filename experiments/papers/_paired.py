"""Simulated figures of several policies on common random numbers, and their differences."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

import sim
from experiments.papers._bench import Bench
from experiments.papers._tables import CONFIDENCE
from sim.runs import Runner

Weights = dict[tuple[int, str], float]  # by a policy's place in the run, and a metric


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


def scaled(found: sim.Estimate | None, factor: float) -> sim.Estimate | None:
    if found is None:
        return None
    low, high = sorted((factor * found.low, factor * found.high))
    return sim.Estimate(factor * found.mean, abs(factor) * found.stderr, low, high)


class Paired:
    """One run of all the policies. With none, or none that is trusted, every estimate is None."""

    def __init__(
        self,
        bench: Bench,
        system: sim.System,
        policies: Sequence[sim.MinMax],
        metric: str = "cost",
        demands: float = 3e6,
    ) -> None:
        self._policies, self._metric = list(policies), metric
        self._sample, self.demands = None, 0
        if bench.simulating:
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
            self._sample, self.demands = sample if sample.trusted else None, sample.demands

    def of(self, index: int) -> sim.Estimate | None:
        return self.combination({index: 1.0})

    def penalty(self, index: int) -> sim.Estimate | None:
        """The cost of a policy over that of the first, in per cent, by the delta method."""
        best, other = self._policies[0], self._policies[index]
        apart = abs(other.top - best.top) + abs(other.reorder_point - best.reorder_point)
        # Policies this close order at different jumps too seldom for an interval to be trusted.
        if self._sample is None or apart <= 1e-3 * best.span:
            return None
        base, cost = self._sample.linearised(self._metric)[0][[0, index]]
        weights = {0: -100 * cost / base**2, index: 100 / base}
        return self.combination(weights, plus=100 * (cost / base - 1))

    def combination(self, weights: Mapping[int, float], plus: float = 0.0) -> sim.Estimate | None:
        """A weighted sum of the policies' figures."""
        return self.total({(at, self._metric): weight for at, weight in weights.items()}, plus)

    def total(self, weights: Weights, plus: float = 0.0) -> sim.Estimate | None:
        """A weighted sum of any metrics."""
        if self._sample is None:
            return None
        mean, spread = float(plus), np.zeros(1)
        for (at, metric), weight in weights.items():
            means, errors, freedom = self._sample.linearised(metric)
            mean, spread = mean + float(weight * means[at]), spread + weight * errors[:, at]
        stderr = float(np.linalg.norm(spread))
        reach = stderr * float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
        return sim.Estimate(mean, stderr, mean - reach, mean + reach)
