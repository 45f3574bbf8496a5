"""A sweep's records as a table, a row a point."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments._records import label, plain, stored
from experiments._version import version
from sim.model import METRICS

Record = dict[str, Any]

_SUFFIXES = ("", "_stderr", "_low", "_high")


def _cell(value: object) -> object:
    value = plain(value)
    return label(value) if isinstance(value, dict | list) else value


def table_of(
    settings: Sequence[Mapping[str, Any]], records: Mapping[int, Record], damaged: int
) -> pd.DataFrame:
    """The rows of the points that have a record, each under its number in the grid."""
    places = sorted(records)
    rows = [records[place] for place in places]
    columns: dict[str, Any] = {
        key: [_cell(settings[place][key]) for place in places] for key in settings[0]
    }
    columns["status"] = [row["status"] for row in rows]
    # An unstable point's figures only say how long it ran, and must not pass for the least.
    simulated: list[Record] = [
        {} if row.get("unstable") else row.get("simulated", {}) for row in rows
    ]
    solved = [row.get("exact", {}) for row in rows]
    for metric in dict.fromkeys([*METRICS, *(name for row in simulated for name in row)]):
        for place, suffix in enumerate(_SUFFIXES):
            figures = [row[metric][place] if metric in row else None for row in simulated]
            columns[metric + suffix] = np.array(figures, dtype=float)
        columns[f"{metric}_exact"] = np.array([row.get(metric) for row in solved], dtype=float)
    for name, missing in (("method", ""), ("demands", 0), ("warmup", np.nan), ("precise", False)):
        columns[name] = [row.get(name, missing) for row in rows]
    # Release 0.1.0 kept no `trusted`, but called no run precise that it did not trust.
    columns["trusted"] = [row.get("trusted", row.get("precise", False)) for row in rows]
    columns["unstable"] = [row.get("unstable", False) for row in rows]
    columns["warnings"] = [" ".join(row.get("warnings", ())) for row in rows]
    columns["error"] = [row.get("error", "") for row in rows]
    table = pd.DataFrame(columns)
    if len(places) < len(settings):
        table.index = pd.Index(places, dtype=int)
    notes = _warnings(table, rows)
    if damaged:
        notes.append(f"Damaged lines of the points file were passed over: {damaged}.")
    table.attrs = {"keys": list(settings[0]), "warnings": notes}
    return table


def _warnings(table: pd.DataFrame, rows: Sequence[Record]) -> list[str]:
    if table.empty:
        return []
    failed = table["status"] == "failed"
    doubted = ~failed & ~table["trusted"] & ~table["unstable"]
    counts = {
        "failed; the error column says why.": failed & ~table["unstable"],
        "ran out of time, and were not saved as finished.": table["status"] == "timed_out",
        "are unstable, and have no long-run figures; see the unstable column.": table["unstable"],
        "are not trusted, and their intervals may miss; see the trusted column.": doubted,
        "have a warning in the warnings column.": table["warnings"] != "",
    }
    notes = [f"{at.sum()} of {len(table)} points {what}" for what, at in counts.items() if at.any()]
    for maker, count in Counter(row["version"] for row in rows if "version" in row).items():
        if maker != version():
            notes.append(
                f"{count} of {len(table)} points were computed by undershoot {maker}"
                + (", which did not check their steady state." if maker == "0.1.0" else ".")
            )
    return notes


def sweep_dict(table: pd.DataFrame, system: object) -> dict[str, Any]:
    """A sweep's table as strict JSON."""
    head = {name: table.attrs[name] for name in ("seed", "keys", "warnings")}
    return stored("sweep", {**head, "points": table.to_dict("records")}, system)
