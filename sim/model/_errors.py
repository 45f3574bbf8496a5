"""The one exception for bad input, and the wording of its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class ModelError(ValueError):
    """Bad input. The message starts with the field at fault, where there is one.

    Parameters
    ----------
    problem : str
        What is wrong.
    field : str, optional
        Where, as a dotted path. Both are also attributes.

    Examples
    --------
    >>> import sim
    >>> try:
    ...     sim.System(sim.ConstantDemand(1), costs={"holding": -1})
    ... except sim.ModelError as error:
    ...     print(error.field)
    costs.holding
    """

    def __init__(self, problem: str, field: str = "") -> None:
        super().__init__(problem, field)
        self.problem = problem
        self.field = field

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}" if self.field else self.problem


def dotted(outer: str, inner: str) -> str:
    joint = "." if outer and inner and not inner.startswith("[") else ""
    return outer + joint + inner


@contextmanager
def within(field: str) -> Iterator[None]:
    """Place any error of the block inside ``field``."""
    try:
        yield
    except ModelError as error:
        raise ModelError(error.problem, dotted(field, error.field)) from None


def suggestion(word: object, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else all of them."""
    names = list(known)
    nearest = get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(names)}"
