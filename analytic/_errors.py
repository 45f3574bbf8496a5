"""The refusal that every exact method shares."""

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

    @property
    def reason(self) -> str:
        """The message without its advice."""
        return str(self).partition(" There is one with ")[0].partition(" Use simulation")[0]


def refusal(reason: str, advice: str = SIMULATE) -> NoFormula:
    return NoFormula(f"{_OPENING}{reason}. {advice}")


def cause(error: NoFormula) -> str:
    """What `refusal` was given as the reason."""
    return error.reason.removeprefix(_OPENING).removesuffix(".")
