"""The chapter's moment formulas, as printed and as used here, against exact integrals."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_legendre

import analytic
import sim
from analytic.formulas import pdf_method
from experiments.papers._bench import Bench
from experiments.papers._paired import Paired, scaled
from experiments.papers._tables import Row, Table

_GAPS, _SIZES, _LEAD = sim.Gamma(0.5, 1.5), sim.Gamma(10, 0.6), 4.0
_SYSTEM = sim.System(demand=sim.CompoundRenewal(interarrival=_GAPS, size=_SIZES), lead_time=_LEAD)
_SPAN = 60.0
_HIGHEST_LEVEL = 500.0  # beyond it, shortages are too rare to add to the integrals
_SLACK = 0.02


def moment_table(bench: Bench) -> Table:
    rows = list(_lead_time_demand(bench))
    for equation, metric, span, printed in bench.track(_second_moments(), "moments"):
        rows += _curve_rows(bench, equation, metric, span, printed)
    return Table(
        "Moment formulas as printed in the copy used",
        rows,
        "Gaps have mean 0.5 and cv 1.5, sizes mean 10 and cv 0.6, and the lead time is 4. In "
        "place of a printed figure stands what the formula gives. It matches when it is within "
        f"{_SLACK:.0%} of ours, which for a curve is 2∫x·tail(x)dx over order-up-to levels x. "
        "The tail is the backlog, or 1 less the service level.",
    )


def _pair(
    case: str,
    quantity: str,
    printed: float | None,
    used: float,
    exact: float,
    simulated: "sim.Estimate | None",
) -> Iterator[Row]:
    for form, figure in (("as printed", printed), ("as used here", used)):
        if figure is not None:
            label = f"{case} {form}"
            yield Row(label, quantity, f"{figure:.1f}", exact, simulated, within=_SLACK * exact)


def _lead_time_demand(bench: Bench) -> Iterator[Row]:
    used = pdf_method.lead_time_demand(interarrival=_GAPS, size=_SIZES, lead_time=_LEAD).mean
    # The n-th arrival comes after a sum of n gamma gaps.
    arrivals = (sim.Gamma(n * _GAPS.mean, _GAPS.cv / n**0.5).cdf(_LEAD) for n in range(1, 200))
    exact = _SIZES.mean * float(sum(arrivals))
    run = bench.simulate(
        _SYSTEM.replace(policy=sim.BaseStock(0)),
        horizon=_LEAD,
        warmup=0,
        replications=1000 if bench.quick else 10_000,
    )
    simulated = scaled(run["demand_rate"] if run else None, _LEAD)
    yield from _pair("(5.8)", "mean lead-time demand", used + _SIZES.mean, used, exact, simulated)


def _second_moments() -> list[tuple[str, str, float, float | None]]:
    """Each formula's curve and span, and its value read literally, where it can be read."""
    lead = pdf_method.lead_time_demand(interarrival=_GAPS, size=_SIZES, lead_time=_LEAD)
    z1, z2, z3 = map(sim.Gamma(lead.mean, lead.variance**0.5 / lead.mean).moment, (1, 2, 3))
    d1, d2, d3, d4 = map(_SIZES.moment, (1, 2, 3, 4))
    u1, u2, u3 = d2 / (2 * d1), d3 / (3 * d1), d4 / (4 * d1)
    span, order, c = _SPAN, _SPAN + u1, (_GAPS.cv**2 - 1) / 2
    fill = span**2 / 3 + (z1 + u1) * span**2 + (z2 + 2 * u1 * z1 + u2) * span
    fill = (fill + z2 * u1 + z1 * u2 + u3 / 3) / order
    ready = (
        z2
        + (span**3 / 3 + (span**2 + u2 - 2 * u1**2) * z1 + u3 / 3 - u1 * u2 + u1**3) / order
        - _GAPS.cv**2 / 2 * (d1**2 * z1 + (span**2 + 2 * span * u1 + 2 * u2) * d1 / order)
    )
    return [
        ("(5.11)", "fill_rate", span, fill),
        ("(5.24), Δ = 60,", "ready_rate", span, ready),
        ("(5.24), Δ = 0,", "ready_rate", 0.0, z2 - c * (d2 + 2 * d1 * z1)),
        ("(5.40) to (5.43)", "backlog", span, None),
        # Times the mean amount on order, by which (5.48) divides.
        ("(5.48)", "backlog", 0.0, z3 / 3 - c * (d3 / 3 + z1 * d2 / 2 + z2 * d1 / 2)),
    ]


def _curve_rows(
    bench: Bench, equation: str, metric: str, span: float, printed: float | None
) -> Iterator[Row]:
    # The curves have a kink where the reorder point passes 0, so each side has its own rule.
    pieces = [(0.0, span, 4)] * (span > 0) + [(span, _HIGHEST_LEVEL, 12)]
    tops, widths = np.hstack([_gauss_rule(*piece) for piece in pieces])
    policies = [sim.MinMax(top - span, top) for top in tops]
    weights, offset = 2 * tops * widths, 0.0
    if metric != "backlog":  # the tail of a service level is 1 less the level
        weights, offset = -weights, float(weights.sum())
    exact = [_exact(policy)[metric] for policy in policies]
    used = [
        getattr(pdf_method, metric)(
            top - span, top, interarrival=_GAPS, size=_SIZES, lead_time=_LEAD
        )
        for top in tops
    ]
    run = Paired(bench, _SYSTEM, policies, metric, demands=1e6)
    return _pair(
        equation,
        f"second moment of the {metric.replace('_', ' ')} curve",
        printed,
        offset + float(weights @ used),
        offset + float(weights @ exact),
        run.combination(dict(enumerate(weights)), plus=offset),
    )


@cache
def _exact(policy: sim.MinMax) -> dict[str, float]:
    return dict(analytic.evaluate(_SYSTEM.replace(policy=policy)))


def _gauss_rule(low: float, high: float, count: int) -> NDArray[np.float64]:
    nodes, weights = roots_legendre(count)
    return np.array([(low + high + nodes * (high - low)) / 2, weights * (high - low) / 2])
