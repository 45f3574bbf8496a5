"""Each kind of result, rebuilt from its JSON. A field that a file lacks takes its default."""

import dataclasses
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import numpy as np
import pandas as pd

import analytic
import sim
from experiments import papers
from experiments._comparison._compare import Comparison
from experiments._search._search import Search
from experiments._validation._stock_law import DistributionCheck
from experiments._validation._validate import Validation
from experiments._validation._verdicts import Check
from experiments._variants import variant
from experiments.history import Backtest
from sim.model import ModelError, as_policy, from_scenario
from sim.runs import check_model

Record = Mapping[str, Any]
_T = TypeVar("_T")

_FIGURES = ("mean", "stderr", "low", "high")
_ENVELOPE = ("format", "command", "version", "system", "stretches")


def _filled(kind: type[_T], record: Record, **given: Any) -> _T:
    """A dataclass with the fields given, and the others from the record's keys of their names."""
    fields: Any = dataclasses.fields(kind)  # type: ignore[arg-type]
    for field in fields:
        if field.name not in given and field.name in record and field.init:
            given[field.name] = _typed(record[field.name], _annotation(kind, field.type))
    return kind(**given)


def _annotation(kind: type, annotation: Any) -> Any:
    with suppress(NameError, TypeError):  # a name that its module imports only for type checkers
        return eval(annotation, {"pd": pd} | vars(sys.modules[kind.__module__]))
    return annotation


def _typed(value: Any, annotation: Any) -> Any:
    origin, inner = get_origin(annotation), get_args(annotation)
    if value is None:
        return math.nan if annotation is float else None
    if origin in (Union, UnionType) and len(inner) == 2 and type(None) in inner:
        return _typed(value, inner[0])
    if annotation is pd.DataFrame:
        return _frame(value)
    if isinstance(value, list) and origin is not list:
        return tuple(_typed(item, inner[0] if inner else Any) for item in value)
    if isinstance(value, dict) and isinstance(annotation, type):
        return _filled(annotation, value) if dataclasses.is_dataclass(annotation) else value
    if isinstance(value, dict) and origin in (dict, Mapping):
        return {key: _typed(item, inner[1]) for key, item in value.items()}
    return value


def _frame(rows: Any, index: list[str] | None = None) -> pd.DataFrame:
    table = pd.DataFrame(rows, index=index)
    return table.astype({name: float for name in table if table[name].isna().all()})


class _Tables(dict[str, Any]):
    """Stands for a system or a policy that needs Python code which has not been imported."""

    def to_dict(self) -> dict[str, Any]:
        return dict(self)


def _system(record: Record) -> Any:
    """The record's system, or its tables as they are if they stand for Python code."""
    with suppress(ModelError):
        return from_scenario(record.get("system") or {})
    return record.get("system") and _Tables(record["system"])


def _policy(table: Any) -> Any:
    """A policy, or a network's by node."""
    if isinstance(table, dict) and all(isinstance(each, dict) for each in table.values()):
        return {node: _policy(each) for node, each in table.items()}
    with suppress(ModelError):
        return as_policy(table)
    return table and _Tables(table)


def _estimate(figures: Record) -> sim.Estimate:
    # Strict JSON has no infinity, so an end without bound is stored as null.
    missing = math.nan, math.inf, -math.inf, math.inf
    found = zip((figures[name] for name in _FIGURES), missing, strict=True)
    return sim.Estimate(*(blank if value is None else value for value, blank in found))


def result(record: Record, system: Any = None) -> sim.Result:
    estimates = {name: _estimate(figures) for name, figures in record["metrics"].items()}
    return _filled(sim.Result, record, _estimates=estimates, system=system or _system(record))


def _with_policy(system: Any, policy: Any) -> Any:
    with suppress(ModelError):
        return variant(check_model(system), policy)
    return system


def _with_choice(found: _T, record: Record) -> _T:
    """Add what `undershoot optimize` says beyond the call: the other policies that it priced."""
    if "alternatives" in record:
        rows = [
            {"policy": each["name"], **each.get("parameters", each["policy"])}
            | {"kind": each["policy"].get("kind", ""), "meets": each.get("meets")}
            | {
                metric + suffix: figures[end]
                for metric, figures in ({"loss": each["loss"]} | each["metrics"]).items()
                for suffix, end in (("", "mean"), ("_low", "low"), ("_high", "high"))
            }
            for each in record["alternatives"]
        ]
        extras = {name: record[name] for name in ("objective", "targets")}
        extras |= {"alternatives": _frame(rows), "warnings": tuple(record["warnings"])}
        extras |= {
            name: record.get(name) and _estimate(record[name]) for name in ("optimum", "gap")
        }
        vars(found).update(extras)
    return found


def exact(record: Record) -> analytic.Evaluation | analytic.Optimum:
    figures = record["metrics"].items()
    solved = _filled(
        analytic.Evaluation,
        record,
        _values={name: each["value"] for name, each in figures},
        error={name: each["error"] for name, each in figures},
    )
    if "policy" not in record:
        return solved
    policy, system = _policy(record["policy"]), _system(record)
    # The command stores the scenario that it was given, and the best policies first among others.
    best = _policy(record["alternatives"][0]["policy"]) if "alternatives" in record else policy
    system = _with_policy(system, best) if best else system
    return _with_choice(
        _filled(analytic.Optimum, record, policy=policy, metrics=solved, system=system), record
    )


def search(record: Record) -> Search:
    policy = _policy(record["policy"])
    system = _with_policy(_system(record), policy)
    given = {"system": system, "policy": policy, "start": _policy(record["start"])}
    found = _filled(Search, record, result=result(record.get("result", record), system), **given)
    return _with_choice(found, record)


def comparison(record: Record) -> Comparison:
    system = _system(record)
    entries = {each["name"]: each for each in record["policies"]}
    policies = {name: _policy(each["policy"]) for name, each in entries.items()}
    # Release 0.1.0 kept only each policy's figures. It warned of every run that it doubted.
    sound = not record["warnings"]
    run = {"replications": 0, "horizon": math.nan, "warmup": math.nan, "jump_cuts": []}
    run |= {"precise": sound, "trusted": sound, "timed_out": False}
    run |= {name: record[name] for name in ("seed", "engine", "confidence", "demands", "warnings")}
    results = {
        name: result(run | each, _system(each) or _with_policy(system, policies[name]))
        for name, each in entries.items()
    }
    names, gaps = list(entries), np.zeros((len(_FIGURES), len(entries), len(entries)))
    for each in record["differences"]:
        first, second, gap = (
            names.index(each["first"]),
            names.index(each["second"]),
            _estimate(each),
        )
        gaps[:, first, second] = gap.mean, gap.stderr, gap.low, gap.high
        gaps[:, second, first] = -gap.mean, gap.stderr, -gap.high, -gap.low
    return _filled(
        Comparison, record, system=system, policies=policies, results=results, _gaps=gaps
    )


def _check(row: Record) -> Check:
    estimate = None if row["mean"] is None else _estimate(row)
    return _filled(Check, row, estimate=estimate, band=(row["band_low"], row["band_high"]))


def validation(record: Record) -> Validation:
    law = None
    if record["distribution"]:
        rows = record["distribution"]["levels"]
        law = DistributionCheck(tuple(row["level"] for row in rows), tuple(map(_check, rows)))
    checks = {name: _check(row) for name, row in record["metrics"].items()}
    return _filled(Validation, record, system=_system(record), checks=checks, distribution=law)


def sweep(record: Record) -> pd.DataFrame:
    table = _frame(record["points"]).copy()
    if "trusted" not in table:  # as in `table_of`
        place = list(table.columns).index("warnings")
        table.insert(place, "trusted", table["precise"])
        table.insert(place + 1, "unstable", False)
        table.insert(place - 1, "warmup", math.nan)
    table.attrs = {name: record[name] for name in ("seed", "keys", "warnings")} | {"resumed": 0}
    return table


def over_time(record: Record) -> pd.DataFrame:
    table = _frame(record["stretches"])
    table.attrs = {name: value for name, value in record.items() if name not in _ENVELOPE}
    return table


def plan(record: Record) -> pd.DataFrame:
    table = _frame(record["items"])
    table.attrs["notes"] = record["notes"]
    return table


def backtest(record: Record) -> Backtest:
    summary = _frame(list(record["summary"].values()), list(record["summary"]))
    return _filled(Backtest, record, summary=summary)


@dataclasses.dataclass(frozen=True)
class _MarkedRow(papers.Row):
    """A row with its stored mark, as files do not hold the errors that the mark came from."""

    stored: Record = dataclasses.field(default_factory=dict)

    @property
    def mark(self) -> Any:
        return self.stored["mark"]

    @property
    def backed(self) -> bool:
        return bool(self.stored["backed"])

    def _full_note(self) -> str:
        return self.note


def reproduction(record: Record) -> papers.Reproduction:
    def row(each: Record) -> papers.Row:
        figures = {**each, "mean": each["simulated"], "stderr": math.nan}
        simulated = None if each["simulated"] is None else _estimate(figures)
        return _filled(_MarkedRow, each, simulated=simulated, stored=each)

    tables = (
        _filled(papers.Table, each, rows=[row(figure) for figure in each["rows"]])
        for each in record["tables"]
    )
    return _filled(papers.Reproduction, record, tables=tuple(tables))
