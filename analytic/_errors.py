"""The refusals that the exact methods share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sim.model import ModelError, System

SIMULATE = "Use simulation: sim.simulate(system)."
_OPENING = "No exact answer: "


class NoFormula(Exception):
    """No exact answer is known for this system.

    The message names the assumption that fails, and says what to do next.

    Examples
    --------
    >>> import analytic, sim
    >>> system = sim.System(sim.ConstantDemand(1), sim.MinMax(2, 9), lead_time=sim.Uniform(1, 3))
    >>> try:
    ...     analytic.evaluate(system)
    ... except analytic.NoFormula as refusal:
    ...     print(refusal.reason)
    No exact answer: the lead time is random, and the theory needs a constant one.
    """

    __module__ = "analytic"
    _advice = ""

    @property
    def reason(self) -> str:
        """The message without its advice."""
        return str(self).removesuffix(self._advice).rstrip()


def refusal(reason: str, advice: str = SIMULATE) -> NoFormula:
    error = NoFormula(f"{_OPENING}{reason}. {advice}")
    error._advice = advice
    return error


def cause(error: NoFormula) -> str:
    """What `refusal` was given as the reason."""
    return error.reason.removeprefix(_OPENING).removesuffix(".")


@contextmanager
def advising(advice: str, hint: Callable[[], str] = str) -> Iterator[None]:
    """Let any refusal of the block end with this advice, after a hint that is costly to find."""
    try:
        yield
    except NoFormula as error:
        raise refusal(cause(error), hint() + advice) from None


@contextmanager
def at_node(name: str) -> Iterator[None]:
    try:
        yield
    except NoFormula as error:
        raise refusal(f"at node '{name}', {cause(error)}", error._advice) from None


def check_system(system: object) -> None:
    if not isinstance(system, System):
        problem = f"should be a sim.System, not {type(system).__name__}; sim.load reads a file"
        raise ModelError(problem, "system")


def no_demand(field: str = "demand") -> ModelError:
    return ModelError("is zero, so nothing would ever happen", field)


def free_stock(field: str = "costs.holding", remedy: str = "") -> ModelError:
    return ModelError(f"is 0, so more stock is never worse and there is no optimum{remedy}", field)


def free_waste() -> ModelError:
    problem = "repays all that a unit costs to buy and keep, so there is no optimum"
    return ModelError(problem, "costs.salvage")


def free_shortage(field: str, remedy: str = "a service target") -> ModelError:
    problem = f"is needed for an optimum, as running out costs nothing on balance; or give {remedy}"
    return ModelError(problem, field)
