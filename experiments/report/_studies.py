"""Summaries of sweeps, of runs through time, and of papers' tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments._digits import ends, figure, share
from experiments.report._metrics import NOT_TRUSTED
from experiments.report._summary import Summary, Table
from sim import Estimate

if TYPE_CHECKING:
    from experiments import papers


def sweep_summary(table: pd.DataFrame, metrics: Sequence[str], confidence: float) -> Summary:
    keys = table.attrs["keys"]
    points: list[dict[Any, Any]] = table.to_dict("records")
    settings = [[_setting(point[key]) for key in keys] for point in points]
    headings = (f"{share(confidence)} low", f"{share(confidence)} high", "exact", "status")
    tables = []
    for metric in metrics:
        rows = [
            (*values, *_cells(point, metric), _status(point))
            for values, point in zip(settings, points, strict=True)
        ]
        grid = Table((*keys, metric, *headings), rows, words=["status"], keys=len(keys))
        tables.append(grid.without_blank_columns())
    troubles = [
        (*values, point["error"] or point["warnings"])
        for values, point in zip(settings, points, strict=True)
        if point["error"] or point["warnings"]
    ]
    if troubles:
        title = "Errors and warnings"
        tables.append(Table((*keys, "message"), troubles, title, words=["message"], keys=len(keys)))
    lead = f"Swept {len(table):,} points on seed {table.attrs['seed']}"
    if resumed := table.attrs["resumed"]:
        lead += f"; {resumed:,} were taken from the earlier run"
    return Summary([f"{lead}."], tables, warnings=table.attrs["warnings"])


def over_time_summary(table: pd.DataFrame, metrics: Sequence[str]) -> Summary:
    run = table.attrs
    confidence = run["confidence"]
    percentiles = list(table.columns[list(table.columns).index("high") + 1 :])
    ends_named = (f"{share(confidence)} low", f"{share(confidence)} high")
    tables = []
    for metric in metrics:
        stretches: list[dict[Any, Any]] = table[table["metric"] == metric].to_dict("records")
        rows = [
            (
                figure(each["start"], 6),
                figure(each["end"], 6),
                *ends(Estimate(*(each[part] for part in ("mean", "stderr", "low", "high")))),
                *(figure(each[name]) for name in percentiles),
            )
            for each in stretches
            if not pd.isna(each["mean"])
        ]
        tables.append(
            Table(("from", "to", "mean", *ends_named, *percentiles), rows, metric, keys=2)
        )
    lead = [
        f"{run['replications']:,} replications on the {run['engine']} engine, seed {run['seed']}.",
        "The intervals are of the mean, and the percentiles of single replications.",
    ]
    return Summary(lead, tables, NOT_TRUSTED * (not run["trusted"]), run["warnings"])


def _status(point: dict[str, Any]) -> str:
    if point["unstable"]:
        return "unstable"
    return str(point["status"]) if point["status"] != "ok" else "untrusted" * (not point["trusted"])


def _setting(value: object) -> str:
    return figure(value, 12) if isinstance(value, float) else str(value)


def _cells(point: dict[str, Any], metric: str) -> tuple[str, ...]:
    solved = figure(point[f"{metric}_exact"], 6)
    if pd.isna(point[metric]):
        return "", "", "", solved
    estimate = Estimate(*(point[metric + part] for part in ("", "_stderr", "_low", "_high")))
    return *ends(estimate), solved


def reproduction_summary(reproduced: "papers.Reproduction", *, matching: bool = True) -> Summary:
    """Every table, then the count of each mark. Without ``matching``, only the rows in dispute."""
    tables = [_paper_table(table, matching) for table in reproduced.tables]
    counts = [
        (table.paper, table.title, *map(str, table.counts.values())) for table in reproduced.tables
    ]
    overview = Table(("paper", "table", *reproduced.counts), counts, "Marks", words=["table"])
    lead = ["Each printed figure is marked by whether ours rounds to its digits."]
    if reproduced.seed is not None:
        confidence = share(reproduced.confidence)
        lead.append(f"Each simulated interval holds at {confidence}; seed {reproduced.seed}.")
    tally = ", ".join(f"{count} {mark}" for mark, count in reproduced.counts.items())
    tables = [*(table for table in tables if table.rows), overview]
    return Summary(lead, tables, f"Printed figures: {tally}.")


def _paper_table(table: "papers.Table", matching: bool) -> Table:
    footnotes: dict[str, str] = {}
    rows = []
    for row in table.rows:
        if matching or row.mark not in (None, "matching"):
            *cells, mark, note = row.cells()
            sign = footnotes.setdefault(note, f"[{len(footnotes) + 1}]") if note else ""
            rows.append((*cells, mark + sign))
    notes = [table.note] * bool(table.note) + [f"{sign} {n}" for n, sign in footnotes.items()]
    title = f"{table.paper}, {table.title}"
    full = Table(table.headings[:-1], rows, title, notes, words=["quantity", "mark"], keys=2)
    return full.without_blank_columns()
