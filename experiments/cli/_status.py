"""Exit statuses."""

DONE = 0
REFUTED = 1
BAD_INPUT = 2
INCONCLUSIVE = 3
CRASHED = 70  # EX_SOFTWARE
INTERRUPTED = 130


class Finished(Exception):
    """Carries a command's status past the parser, which has its own uses for status 1."""

    def __init__(self, status: int) -> None:
        self.status = status
