"""The refusal that every exact method shares."""


class NoFormula(Exception):
    """No exact answer is known for this system. The message names the assumption that fails."""

    __module__ = "analytic"
