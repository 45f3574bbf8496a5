"""Replications run in this thread, on threads or on an executor, and gathered in index order."""

import math
import sys
import time
from collections import deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pickle import PicklingError
from typing import TYPE_CHECKING, Self

from sim.model import ModelError
from sim.runs._job import Job, Rows
from sim.stats._stopping import Stage

if TYPE_CHECKING:
    from rich.progress import Progress

_TASK_EVENTS = 200_000
_MOST_PENDING = 1024
_LEAST_FOR_THREADS = 10_000  # events in a replication; in a shorter one Python holds the GIL


class _StoppedError(Exception):
    pass


def _outcome(future: Future[list[Rows]]) -> list[Rows]:
    try:
        return future.result() if future.done() else []
    except (PicklingError, AttributeError) as error:
        if "pickle" not in str(error) and "local object" not in str(error):
            raise
        problem = (
            f"cannot be sent this system; define its functions at a module's top level ({error})"
        )
        raise ModelError(problem, "executor") from None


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
        self._job, self._workers, self._executor = job, workers, executor
        self._threads: ThreadPoolExecutor | None = None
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

    def _chunk(self, stage: Stage, indices: range) -> list[Rows]:
        done: list[Rows] = []
        with suppress(_StoppedError):
            for index in indices:
                done.append(self._job.replicate(stage, index, self._report))
        return done

    def _own_threads(self) -> Executor:
        if self._threads is None:
            # Compile here, where Ctrl-C is heard.
            self._job.replicate(Stage(0, 2, 0.0, 0.0, self._job.clock.span / 1000), 0)
            self._threads = self.enter_context(ThreadPoolExecutor(self._workers))
            self.callback(self._stop)
        return self._threads

    def run(self, stage: Stage, first: int, events: float, label: str) -> list[Rows]:
        """Replications from ``first`` on, of about ``events`` each; fewer if time runs out."""
        indices = range(first, stage.replications)
        if self._bar:
            self._bar.reset(self._task, total=len(indices) * stage.length, description=label)
        threads = self._workers > 1 and self._job.engine == "compiled" and len(indices) > 1
        if not self._executor and not (threads and events >= _LEAST_FOR_THREADS):
            return self._chunk(stage, indices)

        size = max(1, min(int(_TASK_EVENTS / events), len(indices) // (8 * self._workers)))
        chunks = deque(indices[start : start + size] for start in range(0, len(indices), size))
        executor = self._executor or self._own_threads()
        task = self._job.replicate_all if self._executor else self._chunk
        pending: deque[tuple[range, Future[list[Rows]]]] = deque()
        done: list[Rows] = []
        try:
            while chunks or pending:
                while chunks and len(pending) < _MOST_PENDING:
                    pending.append((chunks[0], executor.submit(task, stage, chunks.popleft())))
                chunk, future = pending[0]
                while not future.done() and time.monotonic() <= self._deadline:
                    wait([future], timeout=0.1)
                rows = _outcome(future)
                done += rows
                if len(rows) < len(chunk):
                    break
                pending.popleft()
                if self._executor and self._bar:
                    self._bar.advance(self._task, len(rows) * stage.length)
        finally:
            for _, future in pending:
                future.cancel()
        return done
