"""Tasks on a user's executor or Dask client, and a clear end when its workers are lost."""

import logging
import math
import pickle
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import partial
from types import FunctionType
from typing import Any

from sim._version import version
from sim.model import ModelError

_PATIENCE = 30.0  # seconds without a worker: time enough for Dask to start or restart one
_CONNECTING = 10.0  # seconds for a scheduler to take a new client
_ROLL_CALL = 1.0  # seconds between counts of the workers, and for the scheduler to answer one
_GLANCE = 0.1  # seconds of waiting at a stretch, so that Ctrl-C and deadlines are heard


class WorkersLost(ModelError):
    """The executor can run no task, as against one task that failed."""

    def __init__(self, problem: str, field: str = "executor") -> None:
        super().__init__(problem, field)


def _in_version(wanted: str, task: Callable[[], Any]) -> Any:
    if version() != wanted:
        problem = f"a worker runs undershoot {version()}, but this is {wanted}"
        raise WorkersLost(f"{problem}; their figures cannot be mixed")
    return task()


def _unpack_and_run(packed: bytes) -> Any:
    """The task's result, or the reason why the worker cannot load it. Uses no global."""
    import pickle

    try:
        task = pickle.loads(packed)
    except Exception as error:
        return f"{type(error).__name__}: {error}", None
    return "", task()


def _packed(task: Callable[[], Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))  # which can send a notebook's functions too
    except Exception as error:  # any object can refuse, in any way
        with suppress(Exception):
            return pickle.dumps(task)
        raise ModelError(f"cannot be sent this system ({error})", "executor") from None


class Remote:
    """A ``concurrent.futures`` executor or a Dask ``Client``, behind one interface.

    ``max_seconds`` shortens the wait for a worker.
    """

    def __init__(self, executor: Any, max_seconds: float | None = None) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise ModelError("should be a concurrent.futures executor or a Dask Client", "executor")
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)  # or Dask merges tasks that look alike
        self._executor = executor
        dask = type(executor).__module__.startswith("distributed.")
        self._client = executor._client if dask else None
        self._unpack: Callable[[bytes], Any] | None = None
        if dask:  # this copy travels as code, so a worker that lacks undershoot lives to say so
            self._unpack = FunctionType(_unpack_and_run.__code__, {})
        elif isinstance(executor, ProcessPoolExecutor):
            self._unpack = _unpack_and_run
        self._patience = min(_PATIENCE, max_seconds or math.inf)
        self._counted = self._manned = time.monotonic()
        self._seen = self._warned = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """A future, to be read with `result`."""
        task = partial(_in_version, version(), partial(function, *arguments))
        call = (self._unpack, _packed(task)) if self._unpack else (task,)
        try:
            future: Future[Any] = self._executor.submit(*call)
        except Exception as error:  # each kind of executor has its own way to say it has closed
            raise WorkersLost(f"takes no more tasks ({error})") from None
        return future

    def result(self, future: Future[Any]) -> Any:
        try:
            outcome = future.result()
        except CancelledError:
            cause = "the Dask scheduler was lost" if self._client else "it was shut down"
            raise WorkersLost(f"{cause}, or its tasks were cancelled") from None
        except BrokenExecutor:
            raise WorkersLost("a worker died, and the pool with it") from None
        except Exception as error:
            if type(error).__name__ == "KilledWorker":
                raise ModelError("every worker that took this task died", "executor") from None
            raise
        if self._unpack is None:
            return outcome
        if outcome[0]:
            raise WorkersLost(
                f"a worker cannot load its task ({outcome[0]}); every worker needs undershoot "
                f"{version()}, and any module of your own that the system uses"
            )
        return outcome[1]

    def wait(self, futures: Collection[Future[Any]], deadline: float) -> list[Future[Any]]:
        """The futures that are done, as soon as one is; none if ``deadline`` comes first."""
        while True:
            if done := [future for future in futures if future.done()]:
                self._counted = self._manned = time.monotonic()
                return done
            late = time.monotonic() > deadline
            if self._client and (late or time.monotonic() > self._counted + _ROLL_CALL):
                self._count_workers()
            if late:
                return []
            wait(futures, _GLANCE, FIRST_COMPLETED)

    def _count_workers(self) -> None:
        client: Any = self._client
        if client.status in ("closing", "closed"):
            raise WorkersLost("the Dask scheduler was lost")
        try:
            workers = client.sync(client.scheduler.ncores, callback_timeout=_ROLL_CALL)
            address = client.scheduler.address
            problem = f"{address} has no workers; start one with: dask worker {address}"
        except Exception:  # the link may be in any state
            workers, problem = {}, "the Dask scheduler does not answer"
        self._counted = time.monotonic()
        self._seen |= bool(workers)
        # A cluster that manages its own workers may have them waiting in a batch queue.
        queued = not self._seen and getattr(client.cluster, "plan", None)
        if workers or queued or getattr(client.cluster, "_adaptive", None):
            self._manned = self._counted
        elif self._counted > self._manned + self._patience:
            raise WorkersLost(problem)
        if not (workers or self._warned):
            self._warned = True
            logging.getLogger("undershoot").warning("Waiting for a Dask worker.")


def _drop(record: logging.LogRecord) -> bool:
    return False


@contextmanager
def connected(address: str, max_seconds: float | None = None) -> Iterator[Any]:
    """A Dask client of the scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("needs Dask: pip install 'undershoot[cluster]'", "scheduler") from None
    if not isinstance(address, str) or not address.strip():  # Dask would start its own cluster
        raise ModelError("should be an address, such as tcp://127.0.0.1:8786", "scheduler")
    timeout = min(_CONNECTING, max(max_seconds or math.inf, 2 * _ROLL_CALL))
    # Dask logs a traceback for each failure that is told here in one line.
    loggers = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for logger in loggers:
        logger.addFilter(_drop)
    try:
        try:
            client = Client(address, timeout=timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            problem = f"no Dask scheduler answers at {address} ({error})"
            raise ModelError(problem, "scheduler") from None
        try:
            yield client
        except WorkersLost as lost:
            raise WorkersLost(lost.problem, "scheduler") from None
        finally:
            with suppress(OSError):
                client.close(timeout=_ROLL_CALL)
    finally:
        for logger in loggers:
            logger.removeFilter(_drop)
