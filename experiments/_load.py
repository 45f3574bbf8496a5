"""Stored results, opened as the objects and tables that the calls gave."""

import io
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

import analytic
from experiments import _rebuild
from experiments._grid import points
from experiments._records import FORMAT
from experiments._spreadsheet import as_written
from experiments._sweep._store import OPENING, Store
from experiments._sweep._table import table_of
from sim.model import ModelError
from sim.model import load as load_scenario

# A key that only this kind of result has, for a `to_dict()` that was saved without its command.
_READERS: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "points": _rebuild.sweep,
    "stretches": _rebuild.over_time,
    "bounds": analytic.Solution.from_dict,
    "tables": _rebuild.reproduction,
    "summary": _rebuild.backtest,
    "items": _rebuild.plan,
    "differences": _rebuild.comparison,
    "verdict": _rebuild.validation,
    "start_method": _rebuild.search,
    "replications": _rebuild.result,
    "method": _rebuild.exact,
}
_OWN_COLUMNS = {
    "status",
    "metric",
    "policy",
    "paper",
    "share",
    "cost",
}  # each table has one of them
_TEXT_COLUMNS = {"item", "status", "model", "fit", "pattern", "policy", "method", "warnings"}
_TEXT_COLUMNS |= {"case", "quantity", "printed", "note", "supplier", "description"}


def load(path: str | PathLike[str]) -> Any:
    """Open a result that this release, or an earlier one, has saved.

    Parameters
    ----------
    path : path
        A command's JSON or CSV, a sweep's points file or its folder, or a scenario.

    Returns
    -------
    object
        For JSON, what the call behind the command gave: a `sim.Result`, `Validation`,
        `Comparison`, `Search`, `Backtest` or `Reproduction`, an `analytic.Evaluation`,
        `analytic.Optimum` or `analytic.Solution`, or a DataFrame. A points file gives the table
        of its finished points, a CSV file a DataFrame, and a scenario its system. Python code,
        which no file holds, stands as a mapping with its name.

    Examples
    --------
    >>> round(load("tests/data/released/exact.json")["cost"], 3)
    183.686
    """
    path = Path(path, "points.jsonl") if Path(path).is_dir() else Path(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror})") from None
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    try:
        if text.startswith(OPENING.decode()):
            return _points(Store(path, io.BytesIO(text.rstrip().encode() + b"\n")))
        if path.suffix.lower() == ".csv":
            return _csv(text)
        if path.suffix.lower() == ".toml":
            return load_scenario(path)
        return _json(json.loads(text), path)
    except ModelError as error:
        raise ModelError(error.problem if error.field == "out" else f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ModelError(f"{path}: is damaged, or no result of undershoot ({cause})") from None


def _json(record: Mapping[str, Any], path: Path) -> Any:
    if record.get("format", FORMAT) != FORMAT:
        raise ModelError(f"has format {record['format']!r}, but this version reads format {FORMAT}")
    if "command" not in record and ("demand" in record or "nodes" in record):
        return load_scenario(path)
    for key, read in _READERS.items():
        if key in record:
            return read(record)
    raise ModelError("holds no result of undershoot")


def _points(store: Store) -> pd.DataFrame:
    header: Any = store.header
    settings = points(dict(header["grid"]))
    table = table_of(settings, store.points, store.damaged)
    table.attrs |= {"seed": header["seed"], "resumed": 0}
    if len(table) < len(settings):
        unfinished = f"The sweep is unfinished: it has {len(table)} of {len(settings)} points."
        table.attrs["warnings"].insert(0, unfinished)
    return table


def _csv(text: str) -> pd.DataFrame:
    cells = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    if not _OWN_COLUMNS & {*cells.columns}:
        problem = "is no table as undershoot writes one, with commas and a first row of names"
        raise ModelError(f"{problem}; read a history with read_history")
    table = pd.DataFrame({as_written(k): _column(k, cells[k].tolist()) for k in cells.columns})
    if "status" in table and "item" not in table:
        table.attrs["keys"] = list(table.columns[: list(table.columns).index("status")])
    if "metric" in table and "start" not in table:
        return table.set_index("metric")
    return table.set_index("policy") if "contender" in table else table


def _column(name: str, cells: list[str]) -> list[Any]:
    """Flags, whole numbers, numbers or text, as the cells allow. No digit is lost."""
    if name not in _TEXT_COLUMNS and (name != "error" or any(cells)):
        flags = [cell.strip().lower() for cell in cells]  # a spreadsheet saves TRUE
        if {*flags} <= {"true", "false"}:
            return [flag == "true" for flag in flags]
        for number in (int, float):
            with suppress(ValueError):
                return [number(cell or "nan") for cell in cells]
    return [as_written(cell) for cell in cells]
