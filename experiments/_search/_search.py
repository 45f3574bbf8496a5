"""The best parameters of any policy by simulation, for systems that no formula solves."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from experiments._comparison._optimum import gap_to, optimum_of
from experiments._display import Displayed
from experiments._progress import progress_bar
from experiments._records import FORMAT, label, plain
from experiments._search._goal import Goal, Target, check_bounded, checked_targets, make_goal
from experiments._search._rounds import Rounds
from experiments._search._routes import Outcome, by_ladders, by_tuning, takes_ladders
from experiments._search._start import started, with_initial_stock
from experiments._variants import policies_of, replays_a_record
from sim import Estimate, Result
from sim.model import Network, Over, Policy, System, checked
from sim.runs import Confidence, check_model, check_seed

_MOST_NAMED = 3  # candidates in one warning


@dataclass(frozen=True, eq=False)
class Search(Displayed):
    """What `search` found.

    Attributes
    ----------
    system : System or Network
        The one that was given, with the best policy in it.
    policy, start : Policy
        The best policy, and the first; for a network, a mapping from nodes to policies.
    parameters : mapping
        The best value of each parameter that could move.
    result : Result
        The winner's metrics, on random numbers that had no part in the choice.
    objective : {"cost", "profit", "on_hand"}
    targets : mapping
    regret : float or None
        By how much other values of the parameters may beat the winner, in the objective's units.
        It is a confidence bound over the valleys that were found. None if the search ended before
        it had one.
    optimum, gap : Estimate or None
        The objective of the best policy of any form, and the share of it by which the winner is
        worse, where `analytic.solve` is quick.
    start_method : str
        Where the start came from.
    candidates : int
        How many policies were run.
    unstable, untrusted : tuple of str
        The candidates that were found to have no long run, and those whose runs had not reached
        a steady state.
    precise : bool
        False when the search ended before it had settled.
    seed, engine, demands, warnings
        As in `sim.Result`, for the whole search.
    """

    system: Any
    policy: Any
    result: Result
    objective: str
    targets: Mapping[str, float]
    start: Any
    start_method: str
    candidates: int
    precise: bool
    seed: int
    engine: str
    demands: int
    warnings: tuple[str, ...]
    parameters: Mapping[str, float] = field(default_factory=dict)
    regret: float | None = None
    optimum: Estimate | None = None
    gap: Estimate | None = None
    unstable: tuple[str, ...] = ()
    untrusted: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The winner's metrics, a row each."""
        return self.result.to_frame()

    def to_dict(self) -> dict[str, Any]:
        """All of this, fit for strict JSON."""
        facts = {
            name: plain(vars(value) if isinstance(value, Estimate) else value)
            for name, value in vars(self).items()
            if name != "result"
        }
        return {"format": FORMAT, **facts, "result": self.result.to_dict()}

    def __repr__(self) -> str:
        best = label(self.parameters if isinstance(self.system, Network) else self.policy)
        text = f"Search: {best}, {self.objective} {self.result[self.objective]}"
        if self.gap:
            text += f", {self.gap.mean:.1%} ± {self.gap.half_width:.1%} from the optimum"
        return "\n".join([text, *(f"Warning: {warning}" for warning in self.warnings)])


def search(
    system: System | Network,
    *,
    fill_rate: Target = None,
    ready_rate: Target = None,
    cycle_service: Target = None,
    over: Over | None = None,
    start: Policy | Network | Mapping[str, Any] | str | None = None,
    optimum: bool = True,
    seed: int | None = None,
    precision: float = 0.002,
    confidence: float = 0.95,
    horizon: float | None = None,
    warmup: float | None = None,
    engine: str = "auto",
    variance_reduction: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    max_demands: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Search:
    """Tune a policy, or all those of a network, by simulation on common random numbers.

    The best has the least cost; the most profit, given a price or a salvage; or with a target and
    no costs, the least stock on hand. Whole parameters stay whole. The search finds local optima
    from many starts, and is no proof that there is no better one.

    Parameters
    ----------
    system : System or Network
        Its policy gives the kind to tune. Without one, min-max is tuned; or base stock, at a node
        that has no order cost.
    fill_rate, ready_rate, cycle_service : float or mapping, optional
        Service targets, which the winner meets by two standard errors. In a network they hold at
        each node that has customers; or map nodes, or patterns of them, to their own targets.
    over : str, list or mapping, optional
        The parameters that may move, or a mapping from them to (low, high). By default all move.
        In a network they are dotted paths, and one with a pattern, such as
        ``nodes.store*.policy.order_up_to``, is one value for all the nodes that fit. By default,
        retailers that are alike in every field and target share theirs.
    start : Policy, mapping or str, optional
        A policy to tune in place of the system's, or the name of a built-in kind. For a network,
        policies by node or values by dotted path.
    optimum : bool, default True
        Whether to give the gap to the best policy of any form, where that takes a few seconds.
    precision : float, default 0.002
        The search ends when no rival can be better by more than this share of the cost,
        purchases aside.
    horizon, warmup : float, optional
        With ``warmup=0``, the best policy over that horizon from the initial stock.
    max_demands, max_seconds : float, optional
        Limits for all runs together.
    seed, confidence, engine, variance_reduction, workers, executor, progress
        As for `sim.simulate`.

    Returns
    -------
    Search

    Raises
    ------
    sim.ModelError
        If the costs leave no policy best, or no policy reaches a target.

    References
    ----------
    Hooke and Jeeves (1961), J. ACM 8(2), for the pattern search. Hsu (1984), Ann. Statist. 12(3),
    for multiple comparisons with the best.

    Examples
    --------
    >>> import sim
    >>> demand, costs = sim.PerPeriod(sim.Poisson(5)), sim.Costs(holding=1, shortage=4)
    >>> shop = sim.System(demand, costs=costs, lead_time=1, shortage="lost")
    >>> search(shop, start="base_stock", seed=1, optimum=False).policy
    BaseStock(order_up_to=12.0, review_period=None)
    """
    model, notes = check_model(system), list[str]()
    targets = checked_targets(
        model, fill_rate=fill_rate, ready_rate=ready_rate, cycle_service=cycle_service
    )
    precision = checked("precision", precision, Confidence)
    goal = make_goal(model, targets, precision, checked("confidence", confidence, Confidence))
    seed, optimum = check_seed(seed), checked("optimum", optimum, bool)
    model, method = started(model, start, notes)
    recorded = replays_a_record(model)
    finite = recorded or (horizon is not None and warmup is not None)
    if horizon is not None and warmup == 0:
        model = with_initial_stock(model, notes)
    if isinstance(over, Iterator):
        over = list(over)
    laddered = isinstance(model, System) and takes_ladders(model, goal, over)
    if over is None or laddered:
        check_bounded(model, targeted=bool(targets), finite=finite)
    options = {
        "horizon": horizon,
        "warmup": warmup,
        "engine": engine,
        "variance_reduction": variance_reduction,
        "workers": workers,
        "executor": executor,
        "progress": False,
    }
    with progress_bar("Searching", None, progress) as advance:
        rounds = Rounds(seed, options, max_demands, max_seconds, advance)
        if laddered and isinstance(model, System):
            found = by_ladders(model, goal, rounds, method)
        else:
            found = by_tuning(model, goal, rounds, method, over, finite=finite)
    result = found.result
    notes += _cautions(found, goal)
    if recorded:
        notes.append("The policy was chosen and measured on the same record, which flatters it.")
    comparable = optimum and not targets
    best = optimum_of([result.system], goal.objective, horizon, warmup) if comparable else None
    return Search(
        system=result.system,
        policy=policies_of(result.system),
        result=result,
        objective=goal.objective,
        targets=targets,
        start=policies_of(found.start),
        start_method=found.start_method,
        candidates=found.candidates,
        precise=found.settled,
        seed=seed,
        engine=result.engine,
        demands=rounds.demands,
        warnings=(*notes, *result.warnings),
        parameters=found.parameters,
        regret=found.regret,
        optimum=best,
        gap=gap_to(best, result[goal.objective], goal.objective),
        unstable=tuple(found.unstable),
        untrusted=tuple(found.untrusted),
    )


def _cautions(found: Outcome, goal: Goal) -> Iterator[str]:
    yield from found.notes
    if not found.settled:
        yield (
            "The search ended before it had settled, so a better policy may exist. "
            "Allow a longer run, or a coarser precision."
        )
    if found.untrusted:
        yield f"The runs of these candidates were not trusted: {_some(found.untrusted)}."
    for name, target in goal.targets.items():
        if found.result[name].high < target - 1e-9:
            yield f"On fresh random numbers the {name} fell short of {target:g}."


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")
