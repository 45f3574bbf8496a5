"""Replications run in this thread, on threads or on an executor, and gathered in index order."""

import math
import sys
import time
from collections import deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Self

from sim.runs._executors import Remote
from sim.runs._job import Job, Report, Rows
from sim.stats._stage import Stage

if TYPE_CHECKING:
    from rich.progress import Progress

_TASK_EVENTS = 200_000
_MOST_PENDING = 1024
_LEAST_FOR_THREADS = 10_000  # events in a replication; in a shorter one Python holds the GIL


class _StoppedError(Exception):
    pass


def _replicate(job: Job, stage: Stage, indices: range, report: Report) -> list[Rows]:
    done: list[Rows] = []
    with suppress(_StoppedError):
        for index in indices:
            done.append(job.replicate(stage, index, report))
    return done


def _replicate_within(seconds: float, job: Job, stage: Stage, indices: range) -> list[Rows]:
    """A task for another process, which has its own clock and cannot be told to stop."""
    deadline = time.monotonic() + seconds

    def report(simulated: float) -> None:
        if time.monotonic() > deadline:
            raise _StoppedError

    return _replicate(job, stage, indices, report)


class Pool(ExitStack):
    def __init__(
        self,
        job: Job,
        workers: int,
        executor: Executor | None,
        seconds: float | None,
        progress: bool | None,
    ) -> None:
        super().__init__()
        self._job, self._workers = job, workers
        self._remote = None if executor is None else Remote(executor, seconds)
        self._threads: Remote | None = None
        self._deadline = time.monotonic() + (seconds or math.inf)
        self._shown = sys.stderr.isatty() if progress is None else progress
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        if self._shown:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar = self.enter_context(bar)
            self._task = bar.add_task("Simulating", total=None)
        return self

    def _report(self, simulated: float) -> None:
        if time.monotonic() > self._deadline:
            raise _StoppedError
        if self._bar:
            self._bar.advance(self._task, simulated)

    def _stop(self) -> None:
        self._deadline = -math.inf

    def _own_threads(self) -> Remote:
        if self._threads is None:
            # Compile here, where Ctrl-C is heard.
            self._job.replicate(Stage(0, 2, 0.0, 0.0, self._job.clock.span / 1000), 0)
            self._threads = Remote(self.enter_context(ThreadPoolExecutor(self._workers)))
            self.callback(self._stop)
        return self._threads

    def _submit(self, stage: Stage, indices: range) -> Future[Any]:
        if self._remote:
            left = self._deadline - time.monotonic()
            return self._remote.submit(_replicate_within, left, self._job, stage, indices)
        return self._own_threads().submit(_replicate, self._job, stage, indices, self._report)

    def run(self, stage: Stage, first: int, events: float, label: str) -> list[Rows]:
        """Replications from ``first`` on, of about ``events`` each; fewer if time runs out."""
        indices = range(first, stage.replications)
        if self._bar:
            self._bar.reset(self._task, total=len(indices) * stage.length, description=label)
        threads = self._workers > 1 and self._job.engine == "compiled" and len(indices) > 1
        if not self._remote and not (threads and events >= _LEAST_FOR_THREADS):
            return _replicate(self._job, stage, indices, self._report)

        size = max(1, min(int(_TASK_EVENTS / events), len(indices) // (8 * self._workers)))
        chunks = deque(indices[start : start + size] for start in range(0, len(indices), size))
        executor = self._remote or self._own_threads()
        pending: deque[tuple[range, Future[Any]]] = deque()
        done: list[Rows] = []
        try:
            while chunks or pending:
                while chunks and len(pending) < _MOST_PENDING:
                    pending.append((chunks[0], self._submit(stage, chunks.popleft())))
                chunk, future = pending[0]
                rows = executor.result(future) if executor.wait([future], self._deadline) else []
                done += rows
                if len(rows) < len(chunk):
                    break
                pending.popleft()
                if self._remote and self._bar:
                    self._bar.advance(self._task, len(rows) * stage.length)
        finally:
            for _, future in pending:
                future.cancel()
        return done
