"""The refusal that every exact method shares."""


class NoFormula(Exception):
    """No exact answer is known for this system. The message names the assumption that fails."""

    __module__ = "analytic"


def refusal(reason: str) -> NoFormula:
    return NoFormula(f"No exact answer: {reason}. Use simulation: sim.simulate(system).")
