"""Policies set side by side on common random numbers.

All policies meet the same demands, so most of the noise cancels from their differences. The
intervals of all the pairs hold together, by Bonferroni's inequality, which needs no assumption
about the pairs' variances.
"""

import itertools
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from experiments._comparison._optimum import gap_to, optimum_of
from experiments._comparison._paired import Paired, run_paired
from experiments._display import Displayed
from experiments._metrics import checked_metric, loss_sign
from experiments._records import FORMAT, label, plain
from experiments._variants import (
    Model,
    is_settings,
    objective,
    policies_of,
    share_a_run,
    variant,
)
from sim import Estimate, Result
from sim.model import (
    Floats,
    ModelError,
    Network,
    Policy,
    System,
    checked,
    listed,
    suggestion,
    within,
)
from sim.runs import Confidence, Precision, check_model, check_seed

Entry = Policy | System | Network | Mapping[str, Any]
Wanted = float | Mapping[str, float] | None

_PRECISION = 0.002
_ROUNDING = 1e-9
_FIGURES = ("mean", "stderr", "low", "high")


@dataclass(frozen=True, eq=False)
class Comparison(Displayed):
    """What `compare` found.

    Attributes
    ----------
    system : System or Network
    metric : str
        What the policies are ranked by.
    policies : mapping
        Each policy by name; for a network, a mapping from nodes to policies.
    results : mapping
        Each one's `sim.Result`, whose ``system`` is the whole of what was run.
    best : str
        The name with the best mean, among those that are not unstable.
    contenders : tuple of str
        Those that no other is shown to beat, best first. The truly best is among them, at the
        stated confidence. A run that is not trusted neither beats another nor is beaten.
    unstable, untrusted : tuple of str
        Those that have no long run, and the others whose figures are not trusted.
    optimum : Estimate or None
        The ``metric`` of the best policy of any form, where `analytic.solve` is quick.
    gaps : mapping
        The share of that optimum by which each policy is worse.
    confidence, seed, engine, demands, warnings
        As in `sim.Result`.
    """

    system: Any
    metric: str
    policies: Mapping[str, Any]
    results: Mapping[str, Result]
    best: str
    contenders: tuple[str, ...]
    confidence: float
    seed: int
    engine: str
    demands: int
    warnings: tuple[str, ...]
    _gaps: Floats  # [figure, first, second]
    unstable: tuple[str, ...] = ()
    untrusted: tuple[str, ...] = ()
    optimum: Estimate | None = None
    gaps: Mapping[str, Estimate] = field(default_factory=dict)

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
        """A row a policy: its interval, its difference from the best, and any optimality gap."""
        rows = []
        for name, result in self.results.items():
            gap = self.difference(name, self.best)
            rows.append(
                {figure: getattr(result[self.metric], figure) for figure in _FIGURES}
                | {"difference": gap.mean, "difference_low": gap.low, "difference_high": gap.high}
                | {"contender": name in self.contenders, "trusted": result.trusted}
            )
            if share := self.gaps.get(name):
                rows[-1] |= {"gap": share.mean, "gap_low": share.low, "gap_high": share.high}
        return pd.DataFrame(rows, index=pd.Index(list(self.results), name="policy"))

    def to_dict(self) -> dict[str, Any]:
        """All of this, fit for strict JSON."""
        facts = ["metric", "best", "contenders", "confidence", "seed", "engine", "demands"]
        facts += ["warnings", "system", "unstable", "untrusted"]
        policies = [
            {"name": name, "policy": self.policies[name], **result.to_dict()}
            | ({} if _differ_in_policy(result.system, self.system) else {"system": result.system})
            for name, result in self.results.items()
        ]
        return {
            "format": FORMAT,
            **{name: plain(getattr(self, name)) for name in facts},
            "policies": plain(policies),
            "differences": plain(self.differences.to_dict("records")),
            "optimum": plain(self.optimum and vars(self.optimum)),
            "gaps": plain({name: vars(share) for name, share in self.gaps.items()}),
        }

    def __repr__(self) -> str:
        lines = [f"Comparison by {self.metric} (seed {self.seed})", self.to_frame().to_string()]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def _differ_in_policy(first: object, second: object) -> bool:
    """Whether both are systems that differ in nothing else."""
    return isinstance(first, System) and isinstance(second, System) and share_a_run([first, second])


def compare(
    system: System | Network,
    policies: Iterable[Entry] | Mapping[str, Entry],
    *,
    metric: str | None = None,
    optimum: bool = True,
    seed: int | None = None,
    precision: Wanted = None,
    absolute_precision: Wanted = None,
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
    """Run several policies or settings on common random numbers, and rank them.

    Parameters
    ----------
    system : System or Network
    policies : list, or mapping from names
        Each is a policy of any kind; or values by dotted path, such as ``{"lead_time": 3}``; or a
        whole system or network. For a network it may also be a mapping from nodes to policies.
    metric : str, optional
        What to rank by. By default cost; profit, given a price or a salvage; or stock on hand,
        with no costs. More is better for profit and service levels, and less for all else.
    optimum : bool, default True
        Whether to give each gap to the best policy of any form, where that takes a few seconds.
    precision, absolute_precision : float or mapping, optional
        The run goes on until each policy's interval, and each difference, is within this share of
        the policies' means (by default 0.002), or within this half-width.
    seed, confidence, horizon, replications, warmup, engine, variance_reduction
        As for `sim.simulate`.
    workers, executor, max_demands, max_seconds, progress
        Likewise.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import sim
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> policies = {"optimal": sim.MinMax(-37, 106), "EOQ": sim.MinMax(-41, 204)}
    >>> compare(system, policies, seed=1, precision=0.01).contenders
    ('optimal',)
    """
    system = check_model(system)
    named = _named(system, policies)
    names, variants = list(named), list(named.values())
    ranked = (
        objective(*variants) if metric is None else checked_metric(metric, "metric", variants[0])
    )
    confidence = checked("confidence", confidence, Confidence)
    if precision is None and absolute_precision is None:
        precision = _PRECISION
    Precision(variants[0], precision, absolute_precision)  # so that an error names what was given
    wishes = (
        w if w is None or isinstance(w, Mapping) else {ranked: w}
        for w in (precision, absolute_precision)
    )
    wanted, optimum = Precision(variants[0], *wishes), checked("optimum", optimum, bool)

    def shortfall(paired: Paired) -> float:
        live = [place for place in range(len(names)) if not paired.unstable(place)]
        results, ratios = [paired.estimates(confidence, place) for place in live], [0.0]
        for name in wanted.shares | wanted.widths:
            if live and all(name in result for result in results):
                sizes = np.array([_size(result, name) for result in results])
                widths = np.maximum(
                    wanted.shares.get(name, 0.0) * sizes, wanted.widths.get(name, 0.0)
                )
                ratios.append(_excess([result[name].half_width for result in results], widths))
                if name == ranked:
                    gap, _, _, high = paired.differences(ranked, confidence)
                    reach = (high - gap)[np.ix_(live, live)]
                    ratios.append(_excess(reach, np.maximum.outer(widths, widths)))
        return max(ratios) ** 2

    paired = run_paired(
        variants,
        shortfall,
        seed=check_seed(seed),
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
    )
    results = {name: paired.result(confidence, place) for place, name in enumerate(names)}
    for name, result in results.items():
        if ranked not in result:
            raise ModelError(f"the run gave no {ranked} for the policy {name}", "metric")
    differences = paired.differences(ranked, confidence)
    contenders = _contenders(results, ranked, differences)
    shared = optimum and share_a_run(variants)
    best = optimum_of(variants, ranked, horizon, warmup) if shared else None
    gaps = {n: gap_to(best, r[ranked], ranked) for n, r in results.items() if not r.unstable}
    common = [w for w in results[names[0]].warnings if w in paired.notes]
    own = [f"{n}: {w}" for n, r in results.items() for w in r.warnings if w not in common]
    first = results[names[0]]
    return Comparison(
        system=system,
        metric=ranked,
        policies={name: policies_of(each) for name, each in named.items()},
        results=results,
        best=contenders[0],
        contenders=contenders,
        confidence=confidence,
        seed=first.seed,
        engine=first.engine,
        demands=paired.demands,
        warnings=(*common, *own),
        _gaps=differences,
        unstable=tuple(name for name, result in results.items() if result.unstable),
        untrusted=tuple(
            n for n, result in results.items() if not (result.trusted or result.unstable)
        ),
        optimum=best,
        gaps={name: gap for name, gap in gaps.items() if gap},
    )


def _contenders(results: Mapping[str, Result], metric: str, differences: Floats) -> tuple[str, ...]:
    sign, names = loss_sign(metric), list(results)
    losses = np.array([sign * result[metric].mean for result in results.values()])
    trusted = np.array([result.trusted for result in results.values()])
    surely_worse = differences[2] if sign > 0 else -differences[3]
    beaten = np.any((surely_worse > _ROUNDING * np.abs(losses)) & trusted, axis=1) & trusted
    order = (names[place] for place in np.argsort(losses, kind="stable") if not beaten[place])
    if stable := tuple(name for name in order if not results[name].unstable):
        return stable
    raise ModelError(
        "are all unstable: under each, stock or backlog grows without end. Compare others, or "
        "ask about a finite horizon with warmup=0",
        "policies",
    )


def _named(system: Model, policies: object) -> dict[str, Model]:
    with within("policies"):
        given = list(policies.items() if isinstance(policies, Mapping) else [])
        if not isinstance(policies, Mapping):
            given = [(None, policy) for policy in listed(policies)]
        if len(given) < 2:
            raise ModelError(f"should hold at least two policies, not {len(given)}")
    named: dict[str, Model] = {}
    for place, (name, entry) in enumerate(given):
        whole = isinstance(system, Network) or isinstance(entry, System | Network)
        whole = whole or is_settings(system, entry)
        try:
            each = variant(system, entry)
            each.check_runnable()
        except ModelError as error:
            if not whole and error.field.startswith(("demand", "initial_stock")):
                raise
            with within(f"policies[{place if name is None else name}]"):
                where = error.field if whole else error.field.removeprefix("policy").lstrip(".")
                raise ModelError(error.problem, where) from None
        text = _label(system, entry, each) if name is None else str(name)
        named[f"{text} #{place + 1}" if text in named else text] = each
    return named


def _label(system: Model, entry: object, made: Model) -> str:
    if isinstance(entry, Mapping) and (isinstance(system, Network) or is_settings(system, entry)):
        return ", ".join(f"{key}={label(value)}" for key, value in entry.items()) or "as given"
    return "network" if isinstance(made, Network) else label(made.policy)


def _size(estimates: Mapping[str, Estimate], metric: str) -> float:
    """What precision is a share of. Profit can be near zero, which no run could match."""
    size = abs(estimates[metric].mean)
    return max(size, estimates["cost"].mean) if metric == "profit" else size


def _excess(half_widths: Any, wanted: Floats) -> float:
    ratios = np.divide(half_widths, wanted, out=np.zeros_like(wanted), where=wanted > 0)
    return float(ratios.max())
