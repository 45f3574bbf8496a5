"""Telling the user how far a long job has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[int, int], None]


@contextmanager
def reporter(progress: Progress, total: int) -> Iterator[Callable[[int], None]]:
    """A function to tell how many of the steps are done."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress:
        import rich.console
        import rich.progress

        with rich.progress.Progress(console=rich.console.Console(stderr=True)) as bar:
            task = bar.add_task("Planning", total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield lambda done: None
