"""One line of progress on the terminal, for work that turns out to be long."""

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.status import Status

_PATIENCE = 1.0  # seconds of work before anything is shown


class Progress:
    """``wanted`` is True, False, or None to show it only on a terminal."""

    def __init__(self, wanted: bool | None = False) -> None:
        self._wanted = sys.stderr.isatty() if wanted is None else wanted
        self._due = time.monotonic() + _PATIENCE
        self._status: Status | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._status:
            self._status.stop()

    def show(self, text: str) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._status:
            self._status.update(text)
            return
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_terminal or console.is_jupyter:
            self._status = console.status(text)
            self._status.start()
        else:  # a log gets a line now and then
            print(text, file=sys.stderr)
            self._due = time.monotonic() + 10 * _PATIENCE
