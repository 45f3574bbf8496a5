"""Cost against the policy."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

import analytic
from experiments._comparison._compare import compare
from experiments._search._choice import choose, is_runnable
from experiments._search._space import _demand_step
from experiments.plots._style import BLUE, COLOURS, INK, MARKERS, SKY, axes, finish, literal
from sim import Estimate
from sim.model import (
    BaseStock,
    FixedQuantity,
    MinMax,
    ModelError,
    StandardPolicy,
    System,
    as_policy,
    checked,
)
from sim.runs import check_system

_POINTS = 21
_PRECISION = 0.005


def cost_curve(
    system: System,
    policies: Mapping[str, StandardPolicy] | None = None,
    *,
    along: str = "reorder_point",
    fill_rate: float | None = None,
    ready_rate: float | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Cost, or profit where there is a price, as one level of a policy moves.

    The curve runs through the first of ``policies``, and all are marked at their own costs. By
    default they are the best policy, the heuristics' and the system's own. ``along`` is
    "reorder_point", which keeps the span, or "span", which keeps the reorder point. What misses a
    service target is dotted or hollow. With no formula the curve is simulated, and ``options``,
    such as ``seed``, are those of `experiments.compare`.
    """
    system = check_system(system)
    along = checked("along", along, Literal["reorder_point", "span"])
    given = {"fill_rate": fill_rate, "ready_rate": ready_rate}
    targets = {name: share for name, share in given.items() if share is not None}
    options = {"precision": _PRECISION} | options
    if policies is None:
        policies = {k: each.policy for k, each in choose(system, targets, **options).priced.items()}
    marked = _standard(policies)
    first = next(iter(marked.values()))
    if along == "span" and isinstance(first, BaseStock):
        raise ModelError("a base-stock policy has no span", "along")
    curve = _line(system, first, along, [getattr(policy, along) for policy in marked.values()])
    figures, simulated = _figures(system, [*curve, *marked.values()], options)
    metric = "profit" if system.costs.price else "cost"

    def meets(policy: StandardPolicy) -> bool:
        return all(figures[policy][name].high >= goal - 1e-9 for name, goal in targets.items())

    ax = axes(ax)
    places = [getattr(policy, along) for policy in curve]
    values = [figures[policy][metric] for policy in curve]
    means, met = np.array([each.mean for each in values]), np.array(list(map(meets, curve)))
    if simulated:
        lows, highs = [each.low for each in values], [each.high for each in values]
        ax.fill_between(places, lows, highs, color=SKY, alpha=0.5, linewidth=0)
    label = "simulated" if simulated else "exact"
    handles = ax.plot(places, np.where(met, means, np.nan), color=BLUE, label=label)
    if not met.all():
        handles += ax.plot(places, means, ":", color=BLUE, label="misses the target")
    for place, policy in enumerate(dict.fromkeys(marked.values())):
        name = ", ".join(name for name, other in marked.items() if other == policy)
        colour = COLOURS[1 + (place - 1) % 6] if place else INK
        handles += ax.plot(
            getattr(policy, along),
            figures[policy][metric].mean,
            linestyle="",
            marker=MARKERS[(place - 1) % len(MARKERS)] if place else "*",
            markersize=6 if place else 17,
            color=colour,
            markerfacecolor=colour if meets(policy) else "none",
            zorder=4 if place else 3,
            label=literal(name, 28, lines=3),
        )
    ax.grid(alpha=0.25)
    if isinstance(first, BaseStock):
        title, x = "the base-stock level", "order-up-to level"
    else:
        span = "quantity" if isinstance(first, FixedQuantity) else "span"
        title, x = f"the reorder point, at a {span} of {first.span:.5g}", "reorder point"
        if along == "span":
            title = f"the {span}, at a reorder point of {first.reorder_point:.5g}"
            x = "span: order-up-to level less reorder point" if span == "span" else span
    title = f"{metric.capitalize()} against {title}"
    return finish(ax, title, x, f"{metric} per unit time", handles=handles)


def _standard(policies: object) -> dict[str, StandardPolicy]:
    if not isinstance(policies, Mapping) or not policies:
        raise ModelError("should map names to policies", "policies")
    marked = {}
    for name, given in policies.items():
        if not isinstance(policy := as_policy(given), StandardPolicy):
            raise ModelError("has no levels to plot against", f"policies[{name}]")
        marked[str(name)] = policy
    return marked


def _line(
    system: System, first: StandardPolicy, along: str, marks: Sequence[float]
) -> list[StandardPolicy]:
    """Policies like the first, over a range that holds all the marks."""
    centre = getattr(first, along)
    wait = system.lead_time.mean + (first.review_period or 0)
    scale = first.span or min(abs(first.top), system.demand.mean_rate * wait or np.inf) or 1.0
    step = _demand_step(system)
    reach = max(scale / 2, 3 * (step or 0))
    low, high = min(centre - reach, min(marks)), max(centre + reach, max(marks))
    if along == "span":
        low, high = max(low, min(centre / 2, *marks)), max(high, 1.8 * centre)
    elif system.shortage == "lost":
        low = max(low, 0.0)
    places = np.linspace(low, high, _POINTS)
    if step:
        places = centre + step * np.round((places - centre) / step)
    line: list[StandardPolicy] = []
    for place in np.union1d(places, [centre]).tolist():
        level, span = (first.reorder_point, place) if along == "span" else (place, first.span)
        if place == centre:
            line.append(first)
        elif isinstance(first, BaseStock):
            line.append(first.replace(order_up_to=level))
        elif isinstance(first, MinMax) and span >= 0:
            line.append(first.replace(reorder_point=level, order_up_to=level + span))
        elif span > 0:
            line.append(first.replace(reorder_point=level, quantity=span))
    return [policy for policy in line if is_runnable(system, policy)]


def _figures(
    system: System, policies: Sequence[StandardPolicy], options: Mapping[str, Any]
) -> tuple[dict[StandardPolicy, Mapping[str, Estimate]], bool]:
    """Each policy's metrics, and whether they had to be simulated."""
    distinct = list(dict.fromkeys(policies))
    try:
        solved = [analytic.evaluate(system.replace(policy=policy)) for policy in distinct]
    except analytic.NoFormula:
        results = compare(system, distinct, **options).results.values()
        return dict(zip(distinct, results, strict=True)), True
    points = ({name: Estimate(x, 0.0, x, x) for name, x in each.items()} for each in solved)
    return dict(zip(distinct, points, strict=True)), False
