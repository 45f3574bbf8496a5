"""What the analyst asks for: lead times, costs and the fill rate, as numbers or as columns."""

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.history import _names
from experiments.history._periods import Rows
from sim.model import Costs, Floats, ModelError, NonNegative, Number, checked, suggestion

CostTerms = Costs | Mapping[str, float | str]
COST_NAMES = tuple(field.name for field in dataclasses.fields(Costs))

_USUAL_FILL_RATE = 0.95
_LONGEST_LEAD_TIME = 10_000


@dataclass(frozen=True)
class Terms:
    """Each item's lead time and costs, with NaN where the file leaves one blank."""

    lead_time: Floats
    fill_rate: float | None
    costs: dict[str, Floats]  # empty for a plan without costs

    def costs_of(self, item: int) -> Costs | None:
        """The item's costs, if they are enough to choose a policy by."""
        values = {name: float(column[item]) for name, column in self.costs.items()}
        if not values.get("holding", 0) > 0 or any(map(math.isnan, values.values())):
            return None
        lacks_penalty = not (values.get("backorder") or values.get("shortage"))
        return None if lacks_penalty and self.fill_rate is None else Costs(**values)

    @property
    def target(self) -> float:
        """The fill rate for an item that has no costs."""
        return self.fill_rate or _USUAL_FILL_RATE


def terms_of(
    rows: Rows,
    stop: int,
    lead_time: float | str,
    fill_rate: float | None,
    costs: CostTerms | None,
    notes: list[str],
) -> Terms:
    """Check the terms, and look up those that name a column in the rows before period `stop`."""
    if fill_rate is not None:
        fill_rate = checked("fill_rate", fill_rate, Number)
        if not 0 < fill_rate <= 0.9999:
            problem = f"should be a share above 0 and at most 0.9999, like 0.95, not {fill_rate:g}"
            raise ModelError(problem, "fill_rate")
    lead_times = _values(rows, stop, "lead_time", lead_time, notes)
    if np.any(lead_times > _LONGEST_LEAD_TIME):
        raise ModelError(f"should be at most {_LONGEST_LEAD_TIME:,} periods", "lead_time")
    if isinstance(costs, Costs):
        costs = dataclasses.asdict(costs)
    if not isinstance(costs, Mapping | None):
        raise ModelError("should be a sim.Costs, or a mapping with the same names", "costs")
    columns = {}
    for name, value in (costs or {}).items():
        if name not in COST_NAMES:
            raise ModelError(f"unknown key; {suggestion(name, COST_NAMES)}", f"costs.{name}")
        if np.any((values := _values(rows, stop, f"costs.{name}", value, notes)) != 0):
            columns[name] = values
    if columns and "holding" not in columns:
        problem = "is needed with other costs: without it, more stock is always better"
        raise ModelError(problem, "costs.holding")
    if fill_rate is None and not columns.keys() & {"backorder", "shortage"}:
        fill_rate = _USUAL_FILL_RATE
        notes.append(f"No fill rate or cost of running out was given, so the aim is {fill_rate}.")
    return Terms(lead_times, fill_rate, columns)


def _values(rows: Rows, stop: int, field: str, term: float | str, notes: list[str]) -> Floats:
    """A number, a column's name or "0.02 * column", as a value for each item."""
    if not isinstance(term, str) or re.fullmatch(r"\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*", term):
        return np.full(len(rows.items), checked(field, term, NonNegative))
    names = [str(name) for name in rows.frame.columns]
    factor = 1.0
    if "*" in term and term not in names:
        number, term = term.split("*", 1)
        factor = checked(field, number.strip(), NonNegative)
    position = _names.find(names, term, field)
    unit = re.search(r"(day|week|month|year)s\b", names[position].lower())
    if field == "lead_time" and factor == 1 and unit and rows.period not in (unit[1], "period"):
        raise ModelError(
            f"column {names[position]!r} is in {unit[0]}, and the history is in {rows.period}s; "
            f"convert it, as in 'NUMBER * {names[position]}', or choose --period {unit[1]}",
            field,
        )
    cells = rows.frame.iloc[:, position]
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    known = (rows.time < stop) & cells.notna().to_numpy()
    if (bad := known & ~((numbers >= 0) & (numbers < 1e15))).any():
        row = int(bad.argmax())
        raise ModelError(
            f"column {names[position]!r} has {str(cells.iloc[row])!r} for item "
            f"{rows.items[rows.item[row]]!r}; it should be a number, 0 or more",
            field,
        )
    if not known.any():
        raise ModelError(f"column {names[position]!r} holds no numbers", field)
    by_item = pd.Series(numbers[known]).groupby(rows.item[known])
    varies = " Where an item's rows differ, their median is used." * int(
        by_item.nunique().max() > 1
    )
    notes.append(
        f"{field} is from the column {names[position]!r}"
        + (f", times {factor:g}" if factor != 1 else "")
        + (f", taken to be in {rows.period}s." if field == "lead_time" else ".")
        + varies
    )
    return np.asarray(factor * by_item.median().reindex(range(len(rows.items))), np.float64)
