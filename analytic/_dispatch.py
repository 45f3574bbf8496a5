"""`evaluate` and `optimize`: the choice of an exact method."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from analytic._errors import SIMULATE, NoFormula, advising, cause, check_system, refusal
from analytic._hints import hints
from analytic._results import Evaluation, Optimum
from analytic.exact import _evaluation, _optimum, networks
from analytic.exact._assumptions import classic
from analytic.markov import _tuning
from analytic.markov._price import MAX_STATES, check_chain, price
from sim.model import (
    Network,
    Over,
    StandardPolicy,
    System,
    period_of,
    service_targets,
)

_SEARCH = "Use simulation: experiments.search(system)."


def evaluate(
    system: System | Network, *, horizon: float | None = None, max_states: int = MAX_STATES
) -> Evaluation:
    """The long-run figures of a system, exact to a numerical error that comes with each.

    A closed form or renewal theory is used where one holds, and otherwise the Markov chain of a
    per-period system. A network is solved by recursion over its nodes.

    Parameters
    ----------
    system : System or Network
    horizon : float, optional
        Gives the figures of the time from 0 to this, in place of those of the long run. Only a
        Markov chain can, so demand must be per-period and in whole units.
    max_states : int, default 4,000,000
        A Markov chain is refused past this many states, or 16 times as many moves.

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
    if horizon is not None:
        return price(system, horizon=horizon, max_states=max_states)
    if isinstance(system, Network):
        return networks.evaluate(system, partial(evaluate, max_states=max_states))
    check_system(system)
    system.check_runnable()
    with _advising(system, SIMULATE):
        if _method(system) == "markov":
            return price(system, max_states=max_states)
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
        with advising(_SEARCH):
            network = networks.optimize(system, targets, over, optimize)
            return Optimum(None, evaluate(network), network)
    check_system(system)
    with _advising(system, _SEARCH):
        if _method(system) == "markov":
            return _tuning.optimize(system, targets, over)
        best = _optimum.optimize(classic(system), targets, over)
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
            networks.check(system, _method)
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


def _advising(system: System, advice: str) -> AbstractContextManager[None]:
    return advising(advice, lambda: hints(system, has_exact_answer))
