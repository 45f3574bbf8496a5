"""`price`: the exact figures of any policy without memory."""

from analytic._results import Evaluation
from analytic.markov._model import Model, model_of
from analytic.markov._policy import MarkovPolicy
from analytic.markov._progress import Progress
from sim.model import Count, Network, System, check_stable, checked

MAX_STATES = 4_000_000  # of a policy's chain: about 2 GB at its peak


def price(
    system: System | Network,
    *,
    horizon: float | None = None,
    max_states: int = MAX_STATES,
    progress: bool | None = None,
) -> Evaluation:
    """Every metric of the system's policy, from the Markov chain of the states that it reaches."""
    model = model_of(system, horizon)
    with Progress(progress) as shown:
        return priced(model, checked("max_states", max_states, Count), shown)[0]


def check_chain(system: System) -> None:
    """Refuse, without building anything, a system or a policy that makes no finite chain."""
    model = model_of(system)
    if system.policy:
        MarkovPolicy(model)


def priced(
    model: Model, max_states: int, progress: Progress | None = None
) -> tuple[Evaluation, int]:
    """The figures, and the number of moves that it took to find them."""
    model.system.check_runnable()
    if not model.horizon:
        check_stable(model.system)
    from analytic.markov._metrics import evaluation  # these load numba
    from analytic.markov._totals import totals_of

    totals, states, moves = totals_of(model, max_states, progress or Progress())
    span = f", over {model.horizon:,} periods" if model.horizon else ""
    return evaluation(model, totals, f"the policy's Markov chain of {states:,} states{span}"), moves
