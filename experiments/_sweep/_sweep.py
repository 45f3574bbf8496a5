"""Simulated and exact figures over a grid, on one machine or many, with resumption."""

import json
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

import analytic
import sim
from experiments._records import FORMAT, label, plain
from experiments._spreadsheet import csv_text
from experiments._sweep._grid import UnknownKey, axes, points, system_at
from experiments._sweep._store import opened, replace_text
from experiments._trials import progress_bar
from experiments._version import version
from sim.model import METRICS, Count, ModelError, NonNegative, Positive, System, checked
from sim.runs import Confidence, check_precision, check_seed, check_system

Record = dict[str, Any]

_PATIENCE = 30  # seconds to wait for a cluster's first worker
_SUFFIXES = ("", "_stderr", "_low", "_high")


def sweep(
    system: System,
    grid: Mapping[str, Any],
    *,
    out: str | PathLike[str] | None = None,
    seed: int | None = None,
    exact: bool = True,
    executor: Executor | None = None,
    scheduler: str | None = None,
    precision: float | Mapping[str, float] | None = None,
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

    ``grid`` maps dotted fields, such as ``costs.order`` or ``demand[1].size.mean``, to lists of
    values. Every point runs on the same seed, with the options of `sim.simulate`. A point that
    fails gets the status ``failed`` and its message.

    With ``out``, points are saved as they finish and the same call resumes from them. A name that
    ends in .csv or .json receives the table, and the points are kept beside it. The points run on
    ``executor``, or on the Dask cluster at the address ``scheduler``, with the same figures.

    >>> system = sim.load("examples/constant_plus_jumps.toml")
    >>> table = sweep(system, {"costs.order": [100, 200]}, seed=1, precision=0.02)
    >>> table["cost_exact"].round(2).tolist()
    [127.62, 183.69]
    """
    system = check_system(system)
    grid = axes(grid)
    settings = points(grid)
    systems = _systems(system, settings)
    seed = None if seed is None else check_seed(seed)
    workers = checked("workers", workers, Count | None)
    if executor is not None and scheduler is not None:
        raise ModelError("give an executor or a scheduler, not both", "scheduler")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError("should be a concurrent.futures executor", "executor")
    options = {
        "precision": None if precision is None else _precision(precision, system),
        "confidence": checked("confidence", confidence, Confidence),
        "horizon": checked("horizon", horizon, Positive | None),
        "replications": checked("replications", replications, Count | None),
        "warmup": checked("warmup", warmup, NonNegative | None),
        "engine": checked("engine", engine, Literal["auto", "simpy", "compiled"]),
        "variance_reduction": checked("variance_reduction", variance_reduction, bool),
        "max_demands": checked("max_demands", max_demands, Positive | None),
    }
    limits = {"max_seconds": checked("max_seconds", max_seconds, Positive | None)}

    with ExitStack() as stack:
        store = None if out is None else stack.enter_context(opened(_points_file(Path(out))))
        if seed is None:
            seed = store.header["seed"] if store and store.header else check_seed(None)
        records: dict[int, Record] = {}
        if store is not None:
            identity = {
                "version": version(),
                "seed": seed,
                "scenario": system,
                "grid": list(grid.items()),
                "setting": options | {"exact": exact},
            }
            store.begin(plain(identity))
            # A failure may have been the machine's and not the point's, so it is tried again.
            records = {i: saved for i, saved in store.points.items() if saved["status"] == "ok"}
        resumed = len(records)
        due = {i: each for i, each in enumerate(systems) if i not in records}
        if scheduler is not None and due:
            executor = stack.enter_context(_cluster(scheduler))
        if executor is not None:
            workers = workers or 1  # the executor already fills its machines
        run = options | limits | {"seed": seed, "workers": workers, "progress": False}
        advance = stack.enter_context(progress_bar("Sweep", len(due), progress))
        for index, record in stack.enter_context(closing(_finished(due, run, exact, executor))):
            records[index] = record
            if store is not None and record["status"] != "timed_out":
                store.add({"point": index} | record)
            advance()

        table = _table(settings, [records[index] for index in range(len(settings))])
        notes = _warnings(table, store.damaged if store else 0)
        if warmup == 0 and table["method"].ne("").any():
            notes.append("The exact values are long-run ones, but the runs had no warm-up.")
        table.attrs = {"seed": seed, "keys": list(grid), "resumed": resumed, "warnings": notes}
        if out is not None:
            _write_table(table, Path(out))
    return table


def sweep_dict(table: pd.DataFrame) -> dict[str, Any]:
    """A sweep's table as strict JSON."""
    head = {name: table.attrs[name] for name in ("seed", "keys", "warnings")}
    return {"format": FORMAT, **head, "points": plain(table.to_dict("records"))}


def _precision(precision: object, system: System) -> float | dict[str, float]:
    shares = check_precision(precision, system)
    # A plain number means cost at some points and stock at others, so it is passed on as one.
    return shares if isinstance(precision, Mapping) else next(iter(shares.values()))


def _points_file(out: Path) -> Path:
    if out.is_dir():
        return out / "points.jsonl"
    if out.suffix.lower() in (".csv", ".json"):
        return out.with_name(f"{out.name}.points.jsonl")
    return out


def _systems(system: System, settings: list[dict[str, Any]]) -> list[System | ModelError]:
    systems: list[System | ModelError] = []
    for point in settings:
        try:
            systems.append(system_at(system, point))
        except ModelError as error:
            systems.append(error)
    unknown = [each for each in systems if isinstance(each, UnknownKey)]
    if unknown and not any(isinstance(each, System) for each in systems):
        raise ModelError(unknown[0].problem, f"sweep.{unknown[0].field}")
    return systems


def _failure(error: BaseException) -> Record:
    text = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": text.removesuffix(": ")}


def _run_point(system: System, run: dict[str, Any], exact: bool) -> tuple[str, Record]:
    """One point's record, and the version that made it. This is what runs on a worker."""
    try:
        result = sim.simulate(system, **run)
    except Exception as error:  # a user's own policy can raise anything
        return version(), _failure(error)
    record: Record = {
        "status": "timed_out" if result.timed_out else "ok",
        "simulated": {name: [e.mean, e.stderr, e.low, e.high] for name, e in result.items()},
        "demands": result.demands,
        "precise": result.precise,
        "warnings": list(result.warnings),
    }
    if exact:
        try:
            solved = analytic.evaluate(system)
            record |= {"exact": dict(solved), "method": solved.method}
        except analytic.NoFormula:
            pass
        except Exception as error:  # the simulated figures are still worth keeping
            record["warnings"].append(f"No exact values: {_failure(error)['error']}")
    return version(), plain(record)


def _finished(
    due: Mapping[int, System | ModelError],
    run: dict[str, Any],
    exact: bool,
    executor: Executor | None,
) -> Generator[tuple[int, Record], None, None]:
    """The records of the points, in the order in which they finish."""
    waiting: dict[Future[tuple[str, Record]], int] = {}
    try:
        for index, system in due.items():
            if isinstance(system, ModelError):
                yield index, _failure(system)
            elif executor is None:
                yield index, _run_point(system, run, exact)[1]
            else:
                try:
                    waiting[executor.submit(_run_point, system, run, exact)] = index
                except Exception as error:  # such as a system that cannot be pickled
                    yield index, _failure(error)
        ours = version()
        for future in as_completed(list(waiting)):
            try:
                theirs, record = future.result()
            except Exception as error:  # such as a worker that died on it again and again
                theirs, record = ours, _failure(error)
            if theirs != ours:
                problem = f"a worker runs undershoot {theirs}, but this is {ours}"
                raise ModelError(f"{problem}; their figures cannot be mixed", "executor")
            yield waiting.pop(future), record
    finally:
        for future in waiting:
            future.cancel()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("needs Dask: pip install 'undershoot[cluster]'", "scheduler") from None
    if not isinstance(address, str) or not address.strip():  # Dask would start its own cluster
        raise ModelError("should be an address, such as tcp://127.0.0.1:8786", "scheduler")
    try:
        client = Client(address, timeout=_PATIENCE / 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"no Dask scheduler answers at {address} ({error})", "scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            problem = f"{address} has no workers; start one with: dask worker {address}"
            raise ModelError(problem, "scheduler") from None
        yield client.get_executor(pure=False)


def _cell(value: object) -> object:
    value = plain(value)
    return label(value) if isinstance(value, dict | list) else value


def _table(settings: list[dict[str, Any]], records: list[Record]) -> pd.DataFrame:
    columns: dict[str, Any] = {
        key: [_cell(point[key]) for point in settings] for key in settings[0]
    }
    columns["status"] = [record["status"] for record in records]
    simulated = [record.get("simulated", {}) for record in records]
    solved = [record.get("exact", {}) for record in records]
    for metric in METRICS:
        for place, suffix in enumerate(_SUFFIXES):
            figures = [row[metric][place] if metric in row else None for row in simulated]
            columns[metric + suffix] = pd.Series(figures, dtype=float)
        columns[f"{metric}_exact"] = pd.Series([row.get(metric) for row in solved], dtype=float)
    for name, missing in (("method", ""), ("demands", 0), ("precise", False)):
        columns[name] = [record.get(name, missing) for record in records]
    columns["warnings"] = [" ".join(record.get("warnings", ())) for record in records]
    columns["error"] = [record.get("error", "") for record in records]
    return pd.DataFrame(columns)


def _warnings(table: pd.DataFrame, damaged: int) -> list[str]:
    counts = {
        "failed; the error column says why.": table["status"] == "failed",
        "ran out of time, and were not saved as finished.": table["status"] == "timed_out",
        "have a warning in the warnings column.": table["warnings"] != "",
    }
    notes = [
        f"{rows.sum()} of {len(table)} points {what}" for what, rows in counts.items() if rows.any()
    ]
    if damaged:
        notes.append(f"Damaged lines of the points file were passed over: {damaged}.")
    return notes


def _write_table(table: pd.DataFrame, out: Path) -> None:
    if out.is_dir():
        return
    if out.suffix.lower() == ".csv":
        replace_text(out, csv_text(table))
    elif out.suffix.lower() == ".json":
        replace_text(out, json.dumps(sweep_dict(table), allow_nan=False) + "\n")
