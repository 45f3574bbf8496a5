"""Policies set side by side on common random numbers.

All policies meet the same demands, so most of the noise cancels from their differences. The
intervals of all the pairs hold together, by Bonferroni's inequality, which needs no assumption
about the pairs' variances.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments._records import FORMAT, label, plain
from experiments._trials import checked_metric, loss_sign, objective, unseen
from sim import Estimate, Result
from sim.model import (
    Floats,
    ModelError,
    Policy,
    System,
    as_policy,
    checked,
    listed,
    suggestion,
    within,
)
from sim.runs import Confidence, Runner, Sample, check_precision, check_system

PolicyLike = Policy | Mapping[str, Any]

_ROUNDING = 1e-9
_FIGURES = ("mean", "stderr", "low", "high")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each policy's `sim.Result` by name, and their paired differences in ``metric``.

    ``best`` has the best mean. ``contenders`` are those that no other policy is shown to beat,
    best first: the truly best policy is among them, at the stated confidence.
    """

    system: System
    metric: str
    policies: Mapping[str, Policy]
    results: Mapping[str, Result]
    best: str
    contenders: tuple[str, ...]
    confidence: float
    seed: int
    engine: str
    demands: int
    warnings: tuple[str, ...]
    _gaps: Floats  # [figure, first, second]

    def difference(self, first: str | int | Policy, second: str | int | Policy) -> Estimate:
        """The first policy's metric minus the second's. Give names, places or the policies."""
        return Estimate(*self._gaps[:, self._place(first), self._place(second)].tolist())

    def _place(self, policy: str | int | Policy) -> int:
        for place, known in enumerate(self.policies.items()):
            if policy in (place, *known):
                return place
        raise ModelError(f"{policy!r} was not compared; {suggestion(policy, self.policies)}")

    @property
    def differences(self) -> pd.DataFrame:
        """A row for each pair of policies: first minus second."""
        names = list(self.policies)
        rows = [
            (names[i], names[j], *self._gaps[:, i, j])
            for i, j in itertools.combinations(range(len(names)), 2)
        ]
        return pd.DataFrame(rows, columns=["first", "second", *_FIGURES])

    def to_frame(self) -> pd.DataFrame:
        """A row a policy: its own interval, and its difference from the best."""
        rows = []
        for name, result in self.results.items():
            gap = self.difference(name, self.best)
            rows.append(
                {figure: getattr(result[self.metric], figure) for figure in _FIGURES}
                | {"difference": gap.mean, "difference_low": gap.low, "difference_high": gap.high}
                | {"contender": name in self.contenders}
            )
        return pd.DataFrame(rows, index=pd.Index(list(self.results), name="policy"))

    def to_dict(self) -> dict[str, Any]:
        facts = ("metric", "best", "contenders", "confidence", "seed", "engine", "demands")
        policies = [
            {
                "name": name,
                "policy": self.policies[name],
                "metrics": {m: {f: getattr(e, f) for f in _FIGURES} for m, e in result.items()},
            }
            for name, result in self.results.items()
        ]
        return {
            "format": FORMAT,
            **{name: plain(getattr(self, name)) for name in (*facts, "warnings", "system")},
            "policies": plain(policies),
            "differences": plain(self.differences.to_dict("records")),
        }

    def _repr_html_(self) -> str:
        from experiments.report._page import fragment
        from experiments.report._policies import comparison_summary

        return fragment(comparison_summary(self))

    def __repr__(self) -> str:
        return f"Comparison by {self.metric} (seed {self.seed})\n{self.to_frame().to_string()}"


def compare(
    system: System,
    policies: Iterable[PolicyLike] | Mapping[str, PolicyLike],
    *,
    metric: str | None = None,
    seed: int | None = None,
    precision: float | Mapping[str, float] = 0.002,
    confidence: float = 0.95,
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
) -> Comparison:
    """Run several policies on the same demands, warm-up and horizon, and rank them.

    ``policies`` is a list, or a mapping from names. ``metric`` is cost, or profit where there is a
    price. More is better for profit and service levels, and less for all else. The run goes on
    until each policy's interval and each difference is within ``precision`` of the policies' means.

    >>> import sim
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> policies = {"optimal": sim.MinMax(-37, 106), "EOQ": sim.MinMax(-41, 204)}
    >>> compare(system, policies, seed=1, precision=0.01).contenders
    ('optimal',)
    """
    system = check_system(system)
    named = _named(system, policies)
    ranked = objective(system) if metric is None else checked_metric(metric, "metric")
    wishes = precision if isinstance(precision, Mapping) else {ranked: precision}
    check_precision(precision, system)
    shares = check_precision(wishes, system)
    confidence = checked("confidence", confidence, Confidence)

    def shortfall(sample: Sample) -> float:
        results = [sample.estimates(confidence, place) for place in range(len(named))]
        ratios = [0.0]
        for name, share in shares.items():
            if all(name in result for result in results):
                wanted = share * np.array([_size(result, name) for result in results])
                ratios.append(_excess([result[name].half_width for result in results], wanted))
                if name == ranked:
                    gap, _, _, high = _gaps(sample, ranked, confidence)
                    ratios.append(_excess(high - gap, np.maximum.outer(wanted, wanted)))
        return max(ratios) ** 2

    sample = Runner(
        system,
        list(named.values()),
        seed=seed,
        horizon=horizon,
        replications=replications,
        warmup=warmup,
        engine=engine,
        variance_reduction=variance_reduction,
        workers=workers,
        executor=executor,
        max_demands=max_demands,
        max_seconds=max_seconds,
        progress=progress,
    ).run(shortfall)
    names = list(named)
    results = {name: sample.result(confidence, place) for place, name in enumerate(names)}
    for name, result in results.items():
        if ranked not in result:
            raise ModelError(f"the run gave no {ranked} for the policy {name}", "metric")
    gaps = _gaps(sample, ranked, confidence)
    losses = np.array([loss_sign(ranked) * result[ranked].mean for result in results.values()])
    surely_worse = gaps[2] if loss_sign(ranked) > 0 else -gaps[3]
    beaten = np.any(surely_worse > _ROUNDING * np.abs(losses), axis=1) & sample.trusted
    order = np.argsort(losses, kind="stable")
    own = [f"{n}: {w}" for n, r in results.items() for w in r.warnings if w not in sample.notes]
    return Comparison(
        system=system,
        metric=ranked,
        policies=named,
        results=results,
        best=names[order[0]],
        contenders=tuple(names[place] for place in order if not beaten[place]),
        confidence=confidence,
        seed=sample.seed,
        engine=sample.engine,
        demands=sample.demands,
        warnings=(*sample.notes, *own),
        _gaps=gaps,
    )


def _named(system: System, policies: object) -> dict[str, Policy]:
    with within("policies"):
        given = list(policies.items() if isinstance(policies, Mapping) else [])
        if not isinstance(policies, Mapping):
            given = [(None, policy) for policy in listed(policies)]
        if len(given) < 2:
            raise ModelError(f"should hold at least two policies, not {len(given)}")
    named: dict[str, Policy] = {}
    for place, (name, entry) in enumerate(given):
        try:
            policy = as_policy(entry)
            system.replace(policy=policy).check_runnable()
        except ModelError as error:
            if error.field.startswith(("demand", "initial_stock")):
                raise
            with within(f"policies[{place if name is None else name}]"):
                field = error.field.removeprefix("policy").lstrip(".")
                raise ModelError(error.problem, field) from None
        text = label(policy) if name is None else str(name)
        named[f"{text} #{place + 1}" if text in named else text] = policy
    return named


def _size(estimates: Mapping[str, Estimate], metric: str) -> float:
    """What precision is a share of. Profit can be near zero, which no run could match."""
    size = abs(estimates[metric].mean)
    return max(size, estimates["cost"].mean) if metric == "profit" else size


def _excess(half_widths: Any, wanted: Floats) -> float:
    ratios = np.divide(half_widths, wanted, out=np.zeros_like(wanted), where=wanted > 0)
    return float(ratios.max())


def _gaps(sample: Sample, metric: str, confidence: float) -> Floats:
    """The mean, standard error and simultaneous interval of every difference."""
    means, errors, freedom = sample.linearised(metric)
    gap = np.subtract.outer(means, means)
    # Not from the covariance matrix, whose terms cancel when two policies are nearly alike.
    stderr = np.array([np.linalg.norm(errors - own[:, None], axis=0) for own in errors.T])
    tail = (1 - confidence) / 2 / math.comb(len(means), 2)
    reach = -stdtrit(freedom, tail) * stderr
    down, up = unseen(sample, metric, tail)
    rare = np.add.outer(up, down) * (1 - np.eye(len(means)))
    return np.array([gap, stderr, gap - reach - rare.T, gap + reach + rare])
