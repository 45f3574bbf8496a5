"""Simulated and exact figures over a grid, on one machine or many, with resumption."""

import json
import math
import time
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

import analytic
import sim
from experiments._files import write_whole
from experiments._grid import UnknownKey, axes, points, system_at
from experiments._options import checked_options
from experiments._progress import progress_bar
from experiments._records import plain
from experiments._spreadsheet import csv_text
from experiments._sweep._identity import Identity
from experiments._sweep._store import opened, writing
from experiments._sweep._table import Record, sweep_dict, table_of
from experiments._variants import Model, is_unstable
from experiments._version import version
from sim.model import ModelError, checked
from sim.runs import (
    Precision,
    Remote,
    WorkersLost,
    check_model,
    check_seed,
    connected,
)

_MOST_PENDING = 1024  # points handed to an executor at once
_MOST_STATES = 200_000  # of a Markov chain: a few seconds, as no time limit can cut a solver short
_GRACE = 60.0  # seconds beyond max_seconds, for a worker to compile kernels and solve a point
_SAME_CODE = (
    "The points were resumed because your Python code, and the values that it reads, look "
    "unchanged. If they are not, start again (resume=False)."
)
_UNSAVED = "are lost, as there was no file (out) to keep them in"


def sweep(
    system: Model,
    grid: Mapping[str, Any],
    *,
    out: str | PathLike[str] | None = None,
    resume: bool | None = None,
    seed: int | None = None,
    exact: bool = True,
    executor: Executor | None = None,
    scheduler: str | None = None,
    precision: float | Mapping[str, float] | None = None,
    absolute_precision: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    horizon: float | None = None,
    replications: int | None = None,
    warmup: float | None = None,
    engine: str = "auto",
    variance_reduction: bool = True,
    workers: int | None = None,
    max_demands: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate, and solve where a formula holds, every point of a grid: a row a point.

    Every point runs on the same seed, with the options of `sim.simulate` and budgets of its own.

    Parameters
    ----------
    system : System or Network
    grid : mapping
        Lists of values by dotted field, such as ``costs.order``, ``demand[1].size.mean``,
        ``policy.cap``, ``suppliers[0].capacity`` or ``nodes.north.policy.order_up_to``.
    out : path, optional
        Points are saved as they finish, and the same call resumes from them. A name that ends in
        .csv or .json receives the table, and the points are kept beside it.
    resume : bool, optional
        By default, saved points are kept if they are surely of this system, and otherwise the
        sweep stops and says why. True keeps them where it cannot tell, as when your code reads
        a file. False drops them.
    exact : bool
        Whether to add the figures of `analytic.evaluate`, where it has any. A Markov chain of more
        than 200,000 states is left out.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the points, with the same figures as a serial run.
    scheduler : str, optional
        The address of a Dask scheduler, in place of ``executor``.
    seed, precision, absolute_precision, confidence, horizon, replications, warmup
        As in `sim.simulate`.
    engine, variance_reduction, workers, max_demands, max_seconds, progress
        Likewise.

    Returns
    -------
    pandas.DataFrame
        The grid's keys, ``status``, each metric with its interval and exact value, and whether
        the point is ``trusted`` or ``unstable``. A point that fails has the status ``failed``
        and its ``error``. ``attrs`` has the seed, the warnings and the count of points resumed.

    Examples
    --------
    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> table = sweep(system, {"costs.order": [100, 200]}, seed=1, precision=0.02)
    >>> table["cost_exact"].round(2).tolist()
    [127.62, 183.69]
    """
    system = check_model(system)
    grid = axes(grid)
    settings = points(grid)
    systems = _systems(system, settings)
    if executor is not None and scheduler is not None:
        raise ModelError("give an executor or a scheduler, not both", "scheduler")
    resume, exact = checked("resume", resume, bool | None), checked("exact", exact, bool)
    # These decide the figures, and so whether saved points can be resumed.
    options = _widths(system, precision=precision, absolute_precision=absolute_precision)
    options |= checked_options(
        confidence=confidence,
        horizon=horizon,
        replications=replications,
        warmup=warmup,
        engine=engine,
        variance_reduction=variance_reduction,
        max_demands=max_demands,
    )
    limits = checked_options(seed=seed, workers=workers, max_seconds=max_seconds)
    seed, workers, max_seconds = limits.values()
    remote = None if executor is None else Remote(executor, max_seconds)

    with ExitStack() as stack:
        store = None if out is None else stack.enter_context(opened(_points_file(Path(out))))
        if seed is None:
            kept = store.header if store and resume is not False else None
            seed = kept["seed"] if kept else check_seed(None)
        records: dict[int, Record] = {}
        notes = []
        if store is not None:
            identity = Identity(system, grid, seed, options | {"exact": exact})
            store.begin(identity, resume)
            # A failure may have been the machine's and not the point's, so it is tried again.
            records = {i: saved for i, saved in store.points.items() if saved["status"] == "ok"}
            if records and identity.has_code and not resume:
                notes.append(_SAME_CODE)
        resumed = len(records)
        due = {i: each for i, each in enumerate(systems) if i not in records}
        if scheduler is not None and due:
            remote = Remote(stack.enter_context(connected(scheduler, max_seconds)), max_seconds)
        if remote is not None:
            workers = workers or 1  # the executor already fills its machines
        run = options | {"seed": seed, "workers": workers, "progress": False}
        run["max_seconds"] = max_seconds
        advance = stack.enter_context(progress_bar("Sweep", len(due), progress))
        try:
            for index, record in stack.enter_context(closing(_finished(due, run, exact, remote))):
                records[index] = record
                if store is not None and record["status"] != "timed_out":
                    store.add({"point": index} | record)
                advance()
        except WorkersLost as lost:
            finished = sum(record["status"] == "ok" for record in records.values())
            saved = f"are kept in {store.path}, and the same sweep resumes" if store else _UNSAVED
            problem = f"{lost.problem}. The {finished} finished of {len(systems)} points {saved}"
            raise WorkersLost(problem) from None

        table = table_of(settings, records, store.damaged if store else 0)
        if warmup == 0 and table["method"].ne("").any():
            notes.append("The exact values are long-run ones, but the runs had no warm-up.")
        table.attrs |= {"seed": seed, "resumed": resumed}
        table.attrs["warnings"] += notes
        if out is not None:
            _write_table(table, system, Path(out))
    return table


def _widths(system: Any, **given: Any) -> dict[str, Any]:
    """The precisions, checked. One that release 0.1.0 lacked is stored only where it is given."""
    wanted = Precision(system, **given)
    found: dict[str, Any] = {"precision": None}
    for (name, value), widths in zip(given.items(), (wanted.shares, wanted.widths), strict=True):
        if value is not None:
            # A plain number means cost at some points and stock at others, so it stays one.
            found[name] = widths if isinstance(value, Mapping) else next(iter(widths.values()))
    return found


def _points_file(out: Path) -> Path:
    if out.is_dir():
        return out / "points.jsonl"
    if out.suffix.lower() in (".csv", ".json"):
        return out.with_name(f"{out.name}.points.jsonl")
    return out


def _systems(system: Model, settings: list[dict[str, Any]]) -> list[Model | ModelError]:
    systems: list[Model | ModelError] = []
    for point in settings:
        try:
            systems.append(system_at(system, point))
        except ModelError as error:
            systems.append(error)
    unknown = [each for each in systems if isinstance(each, UnknownKey)]
    if unknown and not any(isinstance(each, Model) for each in systems):
        raise ModelError(unknown[0].problem, f"sweep.{unknown[0].field}")
    return systems


def _failure(error: BaseException) -> Record:
    text = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": text.removesuffix(": ")}


def _run_point(system: Model, run: dict[str, Any], exact: bool) -> Record:
    """One point's record. This is what runs on a worker."""
    try:
        result = sim.simulate(system, **run)
    except Exception as error:  # a user's own policy can raise anything
        refused = isinstance(error, ModelError) and str(error) == str(is_unstable(system))
        return _failure(error) | ({"unstable": True} if refused else {})
    record: Record = {
        "status": "timed_out" if result.timed_out else "ok",
        "version": version(),
        "simulated": {name: [e.mean, e.stderr, e.low, e.high] for name, e in result.items()},
        "demands": result.demands,
        "warmup": result.warmup,
        "precise": result.precise,
        "trusted": result.trusted,
        "unstable": result.unstable,
        "warnings": list(result.warnings),
    }
    if exact:
        try:
            solved = _solved(system)
            record |= {"exact": dict(solved), "method": solved.method}
        except analytic.NoFormula:
            pass
        except Exception as error:  # the simulated figures are still worth keeping
            record["warnings"].append(f"No exact values: {_failure(error)['error']}")
    return dict(plain(record))


def _solved(system: Model) -> analytic.Evaluation:
    if isinstance(system, sim.System) and analytic.exact_method(system) == "markov":
        return analytic.markov.price(system, max_states=_MOST_STATES, progress=False)
    return analytic.evaluate(system)


def _finished(
    due: Mapping[int, Model | ModelError], run: dict[str, Any], exact: bool, remote: Remote | None
) -> Generator[tuple[int, Record], None, None]:
    """The records of the points, in the order in which they finish."""
    queue = deque(due.items())
    waiting: dict[Future[Any], int] = {}
    longest = (run["max_seconds"] or math.inf) + _GRACE
    try:
        while queue or waiting:
            while queue and len(waiting) < _MOST_PENDING:
                index, system = queue.popleft()
                if isinstance(system, ModelError):
                    yield index, _failure(system)
                elif remote is None:
                    yield index, _run_point(system, run, exact)
                else:
                    try:
                        waiting[remote.submit(_run_point, system, run, exact)] = index
                    except WorkersLost:
                        raise
                    except ModelError as error:  # a system that cannot be sent
                        yield index, _failure(error)
            if remote and waiting:
                yield from _collected(remote, waiting, longest)
    finally:
        for future in waiting:
            future.cancel()


def _collected(
    remote: Remote, waiting: dict[Future[Any], int], longest: float
) -> Iterator[tuple[int, Record]]:
    """The next records to come back. All of them are handed on before a loss is raised."""
    done = remote.wait(waiting, time.monotonic() + longest)
    lost = None if done else WorkersLost(f"no point came back in {longest:g} s (max_seconds)")
    for future in done:
        try:
            record = remote.result(future)
        except WorkersLost as error:
            lost = error
            continue
        except Exception as error:  # such as a point that kills each worker that takes it
            record = _failure(error)
        yield waiting.pop(future), record
    if lost:
        raise lost


def _write_table(table: pd.DataFrame, system: Model, out: Path) -> None:
    if out.is_dir():
        return
    with writing(out):
        if out.suffix.lower() == ".csv":
            write_whole(out, csv_text(table))
        elif out.suffix.lower() == ".json":
            write_whole(out, json.dumps(sweep_dict(table, system), allow_nan=False) + "\n")
