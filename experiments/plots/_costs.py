"""Cost against the policy."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

import analytic
from experiments._comparison._compare import compare
from experiments._search._choice import choose, is_runnable
from experiments._search._goal import make_goal
from experiments._search._problem import known_parameters, make_problem, with_values
from experiments._variants import Model, policies_of, variant
from experiments.plots._style import BLUE, COLOURS, INK, MARKERS, SKY, axes, finish, literal
from sim import Estimate
from sim.model import (
    BaseStock,
    FixedQuantity,
    ModelError,
    StandardPolicy,
    System,
    demand_step,
    service_targets,
    suggestion,
    within,
)
from sim.runs import check_model

_POINTS = 21
_PRECISION = 0.005
_NOT_OF_SEARCH = ("replications", "absolute_precision", "metric")  # options of compare


class _Line(NamedTuple):
    """Variants of the first policy along one axis, and where any policy stands on that axis."""

    variants: list[Model]
    place: Callable[[Model], float | None]
    title: str
    label: str


def cost_curve(
    system: Model,
    policies: Mapping[str, Any] | None = None,
    *,
    along: str | None = None,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
    cycle_service: float | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Cost, or profit, as one parameter of a policy moves. Exact where there is a formula.

    Parameters
    ----------
    system : System or Network
    policies : mapping, optional
        Policies by name, each marked at its own cost. The curve runs through the first. By default
        they are the best policy, the heuristics' and the system's own. One that lacks the
        parameter is a level line.
    along : str, optional
        Any parameter, by its dotted path in a network; by default the first. For a classic policy,
        "reorder_point" keeps the span, and "span" keeps the reorder point.
    fill_rate, ready_rate, cycle_service : float, optional
        What misses a target is dotted or hollow.
    ax : Axes, optional
    **options
        Those of `experiments.compare`, such as ``seed``, for a curve that is simulated.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sim
    >>> ax = cost_curve(sim.load("examples/eoq.toml"), along="span")
    """
    system = check_model(system)
    targets = service_targets(
        fill_rate=fill_rate, ready_rate=ready_rate, cycle_service=cycle_service
    )
    goal, options = make_goal(system, targets), {"precision": _PRECISION} | options
    if policies is None:
        searching = {name: value for name, value in options.items() if name not in _NOT_OF_SEARCH}
        priced = choose(system, targets, **searching).priced
        policies = {name: each.policy for name, each in priced.items()}
    if not isinstance(policies, Mapping) or not policies:
        raise ModelError("should map names to policies", "policies")
    marked = {}
    for name, given in policies.items():
        with within(f"policies[{name}]"):
            marked[str(name)] = variant(system, given)
    line = _line(list(marked.values()), along)
    curve = [each for each in line.variants if is_runnable(each, policies_of(each))]
    metric = goal.objective
    figures, simulated = _figures([*curve, *marked.values()], {"metric": metric} | options)
    curve = [each for each in curve if each in figures]

    def meets(model: Model) -> bool:
        return all(
            figures[model][name].high >= share - 1e-9 for name, share in goal.targets.items()
        )

    ax = axes(ax)
    places = np.array([line.place(policy) for policy in curve], dtype=float)
    values = [figures[policy][metric] for policy in curve]
    means, met = np.array([each.mean for each in values]), np.array(list(map(meets, curve)))
    if simulated:
        lows, highs = [each.low for each in values], [each.high for each in values]
        ax.fill_between(places, lows, highs, color=SKY, alpha=0.5, linewidth=0)
    label = "simulated" if simulated else "exact"
    handles = ax.plot(places, np.where(met, means, np.nan), color=BLUE, label=label)
    if not met.all():
        handles += ax.plot(places, means, ":", color=BLUE, label="misses the target")
    for place, policy in enumerate(dict.fromkeys(m for m in marked.values() if m in figures)):
        name = ", ".join(name for name, other in marked.items() if other == policy)
        colour = COLOURS[1 + (place - 1) % 6] if place else INK
        x, y, name = line.place(policy), figures[policy][metric].mean, literal(name, 28, lines=3)
        if x is None:
            handles.append(ax.axhline(y, color=colour, linestyle="--", linewidth=1, label=name))
            continue
        handles += ax.plot(
            x,
            y,
            linestyle="",
            marker=MARKERS[(place - 1) % len(MARKERS)] if place else "*",
            markersize=6 if place else 17,
            color=colour,
            markerfacecolor=colour if meets(policy) else "none",
            zorder=4 if place else 3,
            label=name,
        )
    ax.grid(alpha=0.25)
    what = "stock on hand" if metric == "on_hand" else metric
    title = f"{what.capitalize()} against {line.title}"
    return finish(
        ax, title, line.label, what + " per unit time" * (what == metric), handles=handles
    )


def _line(marked: Sequence[Model], along: str | None) -> _Line:
    first = marked[0]
    classic = along in (None, "reorder_point", "span")
    if classic and isinstance(first, System) and isinstance(first.policy, StandardPolicy):
        return _classic_line(first, first.policy, along or "reorder_point", marked)
    if not (known := known_parameters(first)):
        raise ModelError("the first has no parameters to plot against", "policies")
    if along is not None and along not in known and "*" not in str(along):
        raise ModelError(f"'{along}' is no parameter; {suggestion(along, known)}", "along")
    name = along or next(iter(known))
    problem = make_problem(first, [name], {}, finite=False)
    axis = problem.axes[name]

    def place(model: Model) -> float | None:
        own = known_parameters(model).get(axis.paths[0])
        return own and own.value

    marks = [mark for mark in map(place, marked) if mark is not None]
    reach = max(abs(axis.start) / 3 or axis.small, 3 * axis.step)
    places = np.linspace(min(axis.start - reach, *marks), max(axis.start + reach, *marks), _POINTS)
    points = sorted({problem.start, *(problem.snap(np.array([each])) for each in places)})
    return _Line([made for point in points if (made := problem.at(point))], place, name, name)


def _classic_line(
    system: System, first: StandardPolicy, along: str, marked: Sequence[Model]
) -> _Line:
    """Along a classic policy's reorder point at a fixed span, or its span at a fixed point."""
    if along == "span" and isinstance(first, BaseStock):
        raise ModelError("a base-stock policy has no span", "along")

    def place(model: Model) -> float | None:
        policy = policies_of(model)
        return getattr(policy, along) if isinstance(policy, StandardPolicy) else None

    centre, marks = getattr(first, along), [mark for mark in map(place, marked) if mark is not None]
    wait = system.sources[0].lead_time.mean + (system.review_period or 0)
    scale = first.span or min(abs(first.top), system.demand.mean_rate * wait or np.inf) or 1.0
    step = demand_step(system.demand)
    reach = max(scale / 2, 3 * (step or 0))
    low, high = min(centre - reach, min(marks)), max(centre + reach, max(marks))
    if along == "span":
        low, high = max(low, min(centre / 2, *marks)), max(high, 1.8 * centre)
    elif system.shortage == "lost":
        low = max(low, 0.0)
    places = np.linspace(low, high, _POINTS)
    if step:
        places = centre + step * np.round((places - centre) / step)
    variants = []
    for x in np.union1d(places, [centre]).tolist():
        level, span = (first.reorder_point, x) if along == "span" else (x, first.span)
        levels = {"reorder_point": level, "order_up_to": level + span, "quantity": span}
        with suppress(ModelError):
            own = {name: levels[name] for name in known_parameters(system)}
            variants.append(system if x == centre else with_values(system, own))
    name = "quantity" if isinstance(first, FixedQuantity) else "span"
    if isinstance(first, BaseStock):
        return _Line(variants, place, "the base-stock level", "order-up-to level")
    if along == "span":
        label = "span: order-up-to level less reorder point" if name == "span" else name
        return _Line(
            variants, place, f"the {name}, at a reorder point of {first.reorder_point:.5g}", label
        )
    return _Line(
        variants, place, f"the reorder point, at a {name} of {first.span:.5g}", "reorder point"
    )


def _figures(
    variants: Sequence[Model], options: Mapping[str, Any]
) -> tuple[dict[Model, Mapping[str, Estimate]], bool]:
    """The metrics of each that is stable, and whether they had to be simulated."""
    distinct = list(dict.fromkeys(variants))
    if options.get("horizon") is None or options.get("warmup") is None:
        with suppress(analytic.NoFormula):
            solved = [analytic.evaluate(each) for each in distinct]
            points = ({name: Estimate(x, 0.0, x, x) for name, x in each.items()} for each in solved)
            return dict(zip(distinct, points, strict=True)), False
    results = compare(distinct[0], distinct, **{**options, "optimum": False}).results.values()
    return {
        each: own for each, own in zip(distinct, results, strict=True) if not own.unstable
    }, True
