"""Hold the exact solver against the simulator on random solvable systems.

    python -m benchmarks.random_systems [--count 200] [--seed 1] [--workers N]

The exit status is 1 if any claim is refuted, or if fewer than 90% are confirmed.
"""

import argparse
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

import experiments
import sim

FAMILIES = (
    "poisson",
    "poisson + constant",
    "two classes",
    "gamma",
    "gamma + others",
    "renewal",
    "lost sales",
    "perishable",
)
WANTED = 0.9


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly spread over orders of magnitude."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def continuous_law(rng: np.random.Generator, mean: float) -> sim.Distribution:
    laws = (
        sim.Exponential(mean),
        sim.Gamma(mean, between(rng, 0.2, 2)),
        sim.Lognormal(mean, between(rng, 0.2, 1.5)),
        sim.Weibull(mean, between(rng, 0.3, 1.5)),
        sim.Uniform(mean * (low := rng.uniform(0, 0.9)), mean * (2 - low)),
    )
    return laws[rng.integers(len(laws))]


def size_law(rng: np.random.Generator, mean: float, whole: bool) -> sim.Distribution:
    if not whole:
        sample = sim.Discrete(rng.gamma(2, mean / 2, rng.integers(5, 400)))
        return sample if rng.random() < 0.2 else continuous_law(rng, mean)
    laws = (
        sim.Constant(round(mean)),
        sim.Poisson(mean),
        sim.Geometric(mean),
        sim.Discrete(np.round(rng.gamma(2, mean / 2, 200))),
    )
    return laws[rng.integers(len(laws))]


def demand_of(
    rng: np.random.Generator, family: str, rate: float, mean: float, whole: bool
) -> tuple[sim.Demand, float]:
    """About `rate` customers per unit time of size `mean`; and its variance per unit time."""
    size = size_law(rng, mean, whole)
    if family == "renewal":
        gaps = (
            continuous_law(rng, 1 / rate),
            continuous_law(rng, 1 / rate),
            sim.Constant(1 / rate),
            sim.Discrete(np.array([0, 1, 2, 5]) / rate / 2),
        )
        gap = gaps[rng.integers(len(gaps))]
        variance = rate * (size.variance + (size.mean * rate) ** 2 * gap.variance)
        return sim.CompoundRenewal(gap, size), variance
    jumps = sim.CompoundPoisson(rate, size)
    steady = sim.ConstantDemand(rate * mean * between(rng, 0.05, 5))
    gamma = sim.GammaProcess(rate * mean, rate * mean**2)
    rare = sim.CompoundPoisson(rate / 10, size_law(rng, 5 * mean, whole))
    parts = {
        "poisson + constant": [jumps, steady],
        "two classes": [jumps, rare],
        "gamma": [gamma],
        "gamma + others": [gamma, *[[jumps], [steady], [jumps, steady]][rng.integers(3)]],
        "lost sales": [[jumps], [jumps, steady], [gamma]][rng.integers(3)],
    }.get(family, [jumps])
    variance = gamma.variance * (gamma in parts)
    variance += sum(part.rate * part.size.moment(2) for part in (jumps, rare) if part in parts)
    return sum(parts[1:], parts[0]), variance


def perishable(rng: np.random.Generator, rate: float, mean: float, whole: bool) -> sim.System:
    spell = between(rng, 1, 10) / rate
    high = sim.CompoundPoisson(rate, size_law(rng, mean, whole))
    low = sim.CompoundPoisson(rate * rng.uniform(0.2, 0.8), size_law(rng, mean, whole))
    regimes = [
        sim.Regime(high, sim.Exponential(spell)),
        sim.Regime(low, continuous_law(rng, spell * rng.uniform(0.2, 1)), ordering=False),
    ]
    demand, quantity = sim.Modulated(regimes), mean * between(rng, 3, 40)
    return sim.System(
        demand,
        sim.MinMax(0, round(quantity) if whole else quantity),
        sim.Costs(order=quantity, holding=rate / 20, shortage=2, waste=3, unit=1, price=4),
        shortage="lost",
        shelf_life=quantity / demand.mean_rate * rng.uniform(0.7, 1.6),
    )


def random_system(rng: np.random.Generator, family: str) -> sim.System:
    """Mean sizes run from 0.001 to a million, or from 1 to 1,000 in whole units.

    A lead time holds 0.1 to 100 customers. In one system of ten it holds 100 or more, up to 1e5
    customers or whole units; a simulation needs many lead times, so these settle few claims.
    """
    whole = family != "gamma" and rng.random() < 0.35
    mean = between(rng, 1.2, 1000) if whole else between(rng, 1e-3, 1e6)
    rate = between(rng, 1e-3, 1e3)
    if family == "perishable":
        return perishable(rng, rate, mean, whole)
    demand, variance = demand_of(rng, family, rate, mean, whole)
    lost = family == "lost sales"
    customers = (100, 1e5 / mean if whole else 1e5) if rng.random() < 0.1 else (0.1, 100)
    lead_time = 0 if lost or rng.random() < 0.15 else between(rng, *customers) / rate
    period = None
    if family != "renewal" and rng.random() < 0.35:
        period = (1 / rate + math.sqrt(lead_time / rate)) * between(rng, 0.3, 10)
    cover = lead_time + (period or 0)
    spread = math.sqrt(variance * cover) + mean
    span = spread * between(rng, 0.3, 10)
    low = demand.mean_rate * cover + spread * rng.uniform(-1.5, 2) - span * rng.uniform(0, 0.5)
    low = max(low, 0) if lost else low
    if whole:
        low, span = round(low), math.ceil(span)
    policies: list[sim.Policy] = [sim.MinMax(low, low + span, period)] * 2
    if not lost:
        policies.append(sim.FixedQuantity(low, span, period))
    if period or all(part.kind.startswith("compound") for part in demand.parts):
        policies.append(sim.BaseStock(low + (span + 1) // 2 if whole else low + span / 2, period))
    holding = between(rng, 1e-3, 1e3)
    unit = holding * span / demand.mean_rate
    costs = sim.Costs(
        order=unit * span / 2,
        holding=holding,
        backorder=holding * between(rng, 1, 30),
        shortage=unit * rng.integers(3),
        unit=unit * rng.integers(2),
        price=10 * unit * rng.integers(2),
    )
    policy = policies[rng.integers(len(policies))]
    return sim.System(demand, policy, costs, lead_time, "lost" if lost else "backorder")


def study(
    numbers: range, seed: int, **options: object
) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each system's number and family, and the verdict on each claim about it."""
    for number in numbers:
        family = FAMILIES[number % len(FAMILIES)]
        system = random_system(np.random.default_rng([seed, number]), family)
        outcome = experiments.validate(system, seed=1000 * seed + number, progress=False, **options)
        verdicts = {metric: check.verdict for metric, check in outcome.items()}
        if outcome.distribution is not None:
            verdicts["distribution"] = outcome.distribution.verdict
        yield number, family, verdicts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="number of the first system")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--max-demands", type=float, help="budget a system; default: validate's")
    given = parser.parse_args()
    numbers, total = range(given.first, given.first + given.count), Counter[str]()
    options = {"workers": given.workers, "max_demands": given.max_demands}
    before = time.process_time()
    for number, family, verdicts in study(numbers, given.seed, **options):
        counts = Counter(verdicts.values())
        total += counts
        refuted = [metric for metric, verdict in verdicts.items() if verdict == "refuted"]
        before, seconds = time.process_time(), time.process_time() - before
        line = f"{number:4} {family:19} {counts['confirmed']:2} of {len(verdicts)} {seconds:6.1f} s"
        print(line, *(["REFUTED:", *refuted] if refuted else []), flush=True)
    share = total["confirmed"] / total.total()
    print(
        f"{given.count} systems, {total.total()} claims: {total['confirmed']} confirmed "
        f"({share:.1%}), {total['inconclusive']} inconclusive, {total['refuted']} refuted"
    )
    return int(total["refuted"] > 0 or share < WANTED)


if __name__ == "__main__":
    sys.exit(main())
