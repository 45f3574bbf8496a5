"""Claims about a system, held against its simulation.

The run is looked at again and again until every claim is settled. So that looking does not raise
the chance of a wrong verdict, look k may spend 1/(k(k+1)) of that chance, which sums to 1, and
shares it equally among the claims.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

import analytic
from experiments._display import Displayed
from experiments._metrics import checked_metric
from experiments._records import FORMAT, plain
from experiments._validation._stock_law import DistributionCheck, levels_to_test
from experiments._validation._verdicts import Check, Verdict, allowance, growth, judged, overall
from sim.model import (
    SERVICE_LEVELS,
    Finite,
    ModelError,
    Network,
    System,
    checked,
    not_a_flag,
    within,
)
from sim.runs import Confidence, Runner, Sample, check_model, check_system

Claims = Mapping[str, float | Callable[[Any], float]]

CONFIDENCE = 0.999


@dataclass(frozen=True, eq=False)
class Validation(Mapping[str, Check], Displayed):
    """A `Check` for each claimed metric, by name.

    Attributes
    ----------
    system : System or Network
    checks : mapping of str to Check
    distribution : DistributionCheck or None
        The check of net stock's distribution, if there was one.
    method : str
        Where the claims came from: an exact method, or "given".
    tolerance : float
    confidence : float
        That of all the intervals together.
    seed, engine, demands, warnings, trusted
        As on a `sim.Result`. A run that is not trusted neither confirms nor refutes.
    """

    system: System | Network
    checks: Mapping[str, Check]
    distribution: DistributionCheck | None
    method: str
    tolerance: float
    confidence: float
    seed: int
    engine: str
    demands: int
    warnings: tuple[str, ...]
    trusted: bool = True

    def __getitem__(self, metric: str) -> Check:
        return self.checks[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __repr__(self) -> str:
        table = self.to_frame()[["claim", "low", "high", "verdict"]].to_string()
        notes = "".join(f"\nWarning: {each}" for each in self.warnings)
        return f"Validation: {self.verdict} (seed {self.seed})\n{table}{notes}"

    @property
    def verdict(self) -> Verdict:
        """Refuted if any claim is, confirmed if all are, and otherwise inconclusive."""
        checks = [*self.values(), *(self.distribution.checks if self.distribution else ())]
        return overall({check.verdict for check in checks})

    def to_frame(self) -> pd.DataFrame:
        """A row a metric: the claim, its band, the simulated interval and the verdict."""
        columns = ["claim", "band_low", "band_high", "mean", "stderr", "low", "high", "verdict"]
        rows = [check.to_dict() for check in self.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="metric"), columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """The verdicts and the run's particulars, fit for strict JSON."""
        facts = ("verdict", "method", "tolerance", "confidence", "seed", "engine", "demands")
        return {
            "format": FORMAT,
            **{
                name: plain(getattr(self, name))
                for name in (*facts, "trusted", "warnings", "system")
            },
            "metrics": {metric: plain(check.to_dict()) for metric, check in self.items()},
            "distribution": self.distribution and self.distribution.to_dict(),
        }


def validate(
    system: System | Network,
    *,
    claims: Claims | Callable[[Any], Claims] | None = None,
    distribution: bool | Callable[[Any], Any] | None = None,
    tolerance: float = 0.005,
    seed: int | None = None,
    horizon: float | None = None,
    replications: int | None = None,
    warmup: float | None = None,
    engine: str = "auto",
    variance_reduction: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    max_demands: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Validation:
    """Simulate until each claim is confirmed or refuted, or the budget ends.

    A claim is confirmed when its interval lies within a band around it, which is an equivalence
    test, and refuted when the interval lies wholly outside. All the intervals together hold at
    99.9%. A run that is not trusted gives no verdict.

    Parameters
    ----------
    system : System or Network
    claims : mapping or callable, optional
        From metrics to numbers or to functions of the system, or a function that gives such a
        mapping. By default, all that `analytic.evaluate` gives, and the distribution of net stock
        where that is known.
    distribution : bool or callable, optional
        Switches the check of net stock's distribution on or off, or gives a cdf of your own.
    tolerance : float, default 0.005
        The band's half-width as a share of the claim, or for a service level, of the shortage that
        it implies. The band of a claim near zero is wider.
    seed, horizon, replications, warmup, engine, variance_reduction, workers, executor
        As in `sim.simulate`.
    max_demands, max_seconds, progress
        Likewise.

    Returns
    -------
    Validation

    Examples
    --------
    >>> import sim
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> validate(system, claims={"cost": 185.9}, seed=1)["cost"].verdict
    'refuted'
    """
    system = check_model(system)
    system.check_runnable()
    tolerance = checked("tolerance", tolerance, Confidence)
    cdf = getattr(distribution, "cdf", distribution)
    if claims is None and not callable(cdf):
        solved = analytic.evaluate(system)
        numbers, method, errors = dict(solved), solved.method, dict(solved.error)
    else:
        numbers, method, errors = _numbers({} if claims is None else claims, system), "given", {}
    cdf = _claimed_cdf(system, cdf, by_default=claims is None)
    levels, shares = ((), ()) if cdf is None else levels_to_test(check_system(system), cdf)
    if not numbers and cdf is None:
        raise ModelError("is empty, so there is nothing to test", "claims")
    one_look = horizon is not None and replications is not None

    def checks(sample: Sample, trusted: bool) -> tuple[dict[str, Check], list[Check]]:
        look = max(sample.look, 1)
        share = 1 if one_look else 1 / (look * (look + 1))
        confidence = 1 - (1 - CONFIDENCE) * share / (len(numbers) + len(levels))
        estimates = sample.estimates(confidence)
        by_metric = {}
        for metric, claim in numbers.items():
            allowed = allowance(metric, claim, tolerance, estimates)
            # A claim whose own numerical error fills the band can be neither upheld nor faulted.
            sound = trusted and errors.get(metric, 0.0) <= allowed
            by_metric[metric] = judged(claim, allowed, estimates.get(metric), sound)
        pairs = zip(shares, sample.stock_cdf(confidence) if len(levels) else (), strict=True)
        return by_metric, [judged(float(p), tolerance / 2, e, trusted) for p, e in pairs]

    def shortfall(sample: Sample) -> float:
        by_metric, by_level = checks(sample, trusted=True)  # more of the same earns no trust
        open_ended = [
            check
            for metric, check in by_metric.items()
            if errors.get(metric, 0.0) <= check.band[1] - check.claim
        ]
        return max(map(growth, open_ended + by_level), default=0.0)

    runner = Runner(
        system,
        seed=seed,
        horizon=horizon,
        replications=replications,
        warmup=warmup,
        engine=engine,
        variance_reduction=variance_reduction,
        stock_controls=False,  # its tables rest on each law's mean excess, as the exact solver does
        workers=workers,
        executor=executor,
        max_demands=max_demands,
        max_seconds=max_seconds,
        progress=progress,
        levels=tuple(map(float, levels)),
        long_run=method != "given",
    )
    measured = runner.job.layout(0).ratios
    if method == "given" and (missing := [each for each in numbers if each not in measured]):
        raise ModelError("is not measured under this policy", f"claims.{missing[0]}")
    numbers = {metric: numbers[metric] for metric in measured if metric in numbers}
    sample = runner.run(shortfall)
    by_metric, by_level = checks(sample, sample.trusted)
    notes = [*sample.notes, *(each.warning for each in sample.findings.values())]
    law = DistributionCheck(tuple(map(float, levels)), tuple(by_level)) if by_level else None
    return Validation(
        system=system,
        checks=by_metric,
        distribution=law,
        method=method,
        tolerance=tolerance,
        confidence=CONFIDENCE,
        seed=sample.seed,
        engine=sample.engine,
        demands=sample.demands,
        warnings=(*notes, *_advice(by_metric, law, sample.trusted)),
        trusted=sample.trusted,
    )


def _numbers(
    claims: Claims | Callable[[Any], Claims], system: System | Network
) -> dict[str, float]:
    given = claims(system) if callable(claims) else claims
    if not isinstance(given, Mapping):
        raise ModelError("should map metrics to numbers, such as {'cost': 185.9}", "claims")
    numbers = {}
    for name, claim in given.items():
        metric = checked_metric(name, "claims", system)
        value = claim(system) if callable(claim) else claim
        with within(f"claims.{metric}"):
            if metric in numbers:
                raise ModelError("is given twice")
            numbers[metric] = checked("", not_a_flag(value), Finite)
    return numbers


def _claimed_cdf(
    system: System | Network, wanted: object, *, by_default: bool
) -> Callable[[Any], Any] | None:
    if not (wanted is None or isinstance(wanted, bool) or callable(wanted)):
        raise ModelError("should be true, false or a cdf of net stock", "distribution")
    if isinstance(system, Network):
        if wanted:
            raise ModelError("is for a System: a Network has no one net stock", "distribution")
        return None
    if callable(wanted):
        return wanted
    if not (by_default if wanted is None else wanted):
        return None
    try:
        return analytic.distribution(system).cdf
    except analytic.NoFormula:
        if wanted:
            raise
        return None


def _advice(
    checks: Mapping[str, Check], law: DistributionCheck | None, trusted: bool
) -> Iterator[str]:
    for metric, check in checks.items():
        if metric.endswith(SERVICE_LEVELS) and not 0 <= check.claim <= 1 + 1e-9:
            yield f"The claim for {metric} is no share between 0 and 1."
    unsettled = [metric for metric, check in checks.items() if check.verdict == "inconclusive"]
    if law is not None and law.verdict == "inconclusive":
        unsettled.append("the distribution")
    if not trusted:
        yield "The run is not trusted, so it neither confirms nor refutes."
    elif unsettled:
        yield f"Not settled: {', '.join(unsettled)}. Allow a longer run, or a wider tolerance."
