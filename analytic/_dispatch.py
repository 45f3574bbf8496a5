"""`evaluate` and `optimize`: the choice of an exact method, and the advice where none holds."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

from analytic._errors import SIMULATE, NoFormula, cause, refusal
from analytic.exact import _best_levels, _evaluation, networks
from analytic.exact._assumptions import check_system, classic
from analytic.exact._metrics import Evaluation
from analytic.exact._optimum import Optimum
from analytic.markov import _tuning
from analytic.markov._price import check_chain, price
from sim.model import (
    MinMax,
    ModelError,
    Network,
    Over,
    StandardPolicy,
    System,
    period_of,
    service_targets,
)

_SEARCH = "Use simulation: experiments.search(system)."
_MOST_CHANGES = 3  # a system that needs more is hardly near


def evaluate(system: System | Network) -> Evaluation:
    """The long-run figures of a system, exact to a numerical error that comes with each.

    A closed form or renewal theory is used where one holds, and otherwise the Markov chain of a
    per-period system. A network is solved by recursion over its nodes.

    Parameters
    ----------
    system : System or Network

    Returns
    -------
    Evaluation
        A mapping from metrics to numbers. A metric that has no exact answer is left out.

    Raises
    ------
    NoFormula
        It names the assumption that fails, and any nearby system that has an exact answer.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(
    ...     demand=sim.CompoundPoisson(rate=1.5, size=1),
    ...     policy=sim.FixedQuantity(reorder_point=3, quantity=5),
    ...     costs=sim.Costs(order=100, holding=20, backorder=150),
    ...     lead_time=2,
    ... )
    >>> exact = evaluate(system)
    >>> round(exact["cost"], 6), exact.error["cost"] < 1e-7
    (107.923581, True)
    """
    if isinstance(system, Network):
        return networks.evaluate(system)
    check_system(system)
    system.check_runnable()
    with _advised(system, SIMULATE):
        if _method(system) == "markov":
            return price(system)
        return _evaluation.evaluate(classic(system))


def optimize(
    system: System | Network,
    *,
    fill_rate: float | None = None,
    ready_rate: float | None = None,
    cycle_service: float | None = None,
    over: Over | None = None,
) -> Optimum:
    """The best parameters for the system's kind of policy, found exactly.

    Best means most profit where there is a price or a salvage value, least stock on hand where
    there is a target and nothing costs anything, and otherwise least cost.

    Parameters
    ----------
    system : System or Network
        Its policy keeps its kind and review period. With none, it is min-max, or base stock for
        the newsvendor. Levels are whole numbers for whole-unit demand.
    fill_rate, ready_rate, cycle_service : float, optional
        Service levels that must be reached, each between 0 and 1.
    over : str, sequence of str or mapping, optional
        The names of the parameters that may move, or a mapping from names to (low, high), where
        None leaves an end open. The rest stay as they are. By default all move.

    Returns
    -------
    Optimum
        With ``policy``, ``metrics``, and the ``system`` that holds that policy.

    Raises
    ------
    NoFormula
        Where `evaluate` would. `experiments.search` takes the same arguments.
    sim.ModelError
        Where there is no optimum. It names the cost that is missing.

    References
    ----------
    Zheng and Federgruen (1991), Operations Research 39(4), for the first example.

    Examples
    --------
    >>> import sim
    >>> costs = sim.Costs(order=64, holding=1, backorder=9)
    >>> best = optimize(sim.System(sim.PerPeriod(sim.Poisson(10)), costs=costs))
    >>> best.policy.reorder_point, best.policy.order_up_to, round(best.metrics["cost"], 3)
    (6.0, 40.0, 35.022)

    The least reorder point for a cycle service of 95%:

    >>> system = sim.System(sim.CompoundPoisson(5, 1), sim.FixedQuantity(0, 20), lead_time=2)
    >>> optimize(system, cycle_service=0.95, over="reorder_point").policy.reorder_point
    15.0
    """
    targets = service_targets(
        fill_rate=fill_rate, ready_rate=ready_rate, cycle_service=cycle_service
    )
    if isinstance(system, Network):
        try:
            network = networks.optimize(system, targets, over)
            return Optimum(None, networks.evaluate(network), network)
        except NoFormula as error:
            raise refusal(cause(error), _SEARCH) from None
    check_system(system)
    with _advised(system, _SEARCH):
        if _method(system) == "markov":
            return _tuning.optimize(system, targets, over)
        best = _best_levels.optimize(classic(system), targets, over)
    return replace(best, system=system.replace(policy=best.policy))


def exact_method(system: System | Network) -> str | None:
    """The method by which `evaluate` would solve a system, told without solving it.

    Parameters
    ----------
    system : System or Network
        It need not have a policy.

    Returns
    -------
    {"renewal", "newsvendor", "perishable", "markov", "network"} or None
        None where there is no exact answer. A method may still refuse a system that proves too
        large, or too sensitive to be computed to 0.1%.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.CompoundPoisson(5, 1), sim.BaseStock(14), lead_time=2)
    >>> exact_method(system), exact_method(system.replace(lead_time=sim.Uniform(1, 3)))
    ('renewal', None)
    """
    try:
        if isinstance(system, Network):
            networks.check(system)
            return "network"
        check_system(system)
        return _method(system)
    except NoFormula:
        return None


def _method(system: System) -> str:
    """The first method that covers a system, or NoFormula with the reasons."""
    try:
        return _evaluation.method_of(classic(system))
    except NoFormula as first:
        if system.processes or not period_of(system.demand):
            raise
        try:
            check_chain(system)
        except NoFormula as second:
            if not isinstance(system.policy, StandardPolicy | None):
                raise
            raise refusal(f"{cause(first)}; {cause(second)}") from None
    return "markov"


def has_exact_answer(system: System | Network) -> bool:
    """Whether `exact_method` finds a method for a system. It takes about a millisecond.

    Parameters
    ----------
    system : System or Network

    Returns
    -------
    bool

    Examples
    --------
    >>> import sim
    >>> has_exact_answer(sim.System(sim.PerPeriod(sim.Normal(100, 20)), lead_time=2.5))
    True
    """
    return exact_method(system) is not None


@contextmanager
def _advised(system: System, advice: str) -> Iterator[None]:
    """Let any refusal say what to do next."""
    try:
        yield
    except NoFormula as error:
        nearest = None if has_exact_answer(system) else _nearest(system)
        hint = f"There is one with {nearest}. " if nearest else ""
        raise refusal(cause(error), hint + advice) from None


def _nearest(system: System) -> str | None:
    """The fewest changes that lead to an exact answer, in words."""
    changes = dict(_simplifications(system))
    for count in range(_MOST_CHANGES):
        for texts in combinations(changes, count + 1):
            fields = {name: value for text in texts for name, value in changes[text].items()}
            if len(fields) < sum(len(changes[text]) for text in texts):
                continue  # two values for one field
            with suppress(ModelError):  # a policy may need what was taken away
                nearby = system.replace(**fields)
                if nearby.policy:
                    nearby.check_runnable()
                if has_exact_answer(nearby):
                    return ", ".join(texts)
    return None


def _simplifications(system: System) -> Iterator[tuple[str, dict[str, Any]]]:
    """Changes that could help, as text and as fields, with the mildest first."""
    lead_time, period = system.sources[0].lead_time, period_of(system.demand)
    mean = float(f"{lead_time.mean:.6g}")
    whole = float(f"{round(mean / period) * period:.12g}") if period else mean
    lead_times = [each for each in (mean, whole) if each != lead_time.mean or lead_time.variance]
    if system.suppliers:
        for each in (mean, whole):
            yield f"suppliers=[], lead_time={each:.12g}", {"suppliers": (), "lead_time": each}
    else:
        yield from ((f"lead_time={each:.12g}", {"lead_time": each}) for each in lead_times)
    if system.shortage == "lost":
        yield 'shortage="backorder"', {"shortage": "backorder"}
    elif system.shelf_life:
        yield 'shortage="lost"', {"shortage": "lost"}
    if system.shelf_life:
        yield "shelf_life=None", {"shelf_life": None}
    if system.processes:
        yield "processes=[]", {"processes": ()}
    if not isinstance(system.policy, StandardPolicy | None):
        yield "a min-max policy", {"policy": MinMax(0, system.demand.mean_rate)}
    elif system.policy and system.policy.review_period:
        unreviewed = system.policy.replace(review_period=None)
        yield "no review_period", {"policy": unreviewed}
