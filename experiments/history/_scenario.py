"""A planned item as a system, and as a scenario file."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.history._models import Model
from experiments.history._terms import COST_NAMES
from sim.model import BaseStock, Costs, MinMax, ModelError, System, save


def item_system(planned: pd.DataFrame, item: str) -> System:
    """The system behind one row of a plan: its figures are the row's predictions.

    Parameters
    ----------
    planned : pandas.DataFrame
        The result of `plan`.
    item : str
        The item's code.

    Returns
    -------
    sim.System
        Time is in the history's periods. Demand is the fitted model, widened for estimation error.
        For a plan that follows a forecast, it is a gamma process that stays at today's forecast.

    Examples
    --------
    >>> from experiments.history import plan
    >>> planned = plan("examples/generated_history.csv", lead_time=2)
    >>> item_system(planned, "00123").policy.kind
    'base_stock'
    """
    found = planned[planned["item"] == str(item)]
    if len(found) != 1:
        raise ModelError(f"the plan has {len(found) or 'no'} rows for {str(item)!r}", "item")
    row = found.iloc[0]
    if not isinstance(row["model"], str) or not row["model"]:
        raise ModelError(f"{str(item)!r} has no scenario, as it has {row['status']}", "item")
    numbers = (
        float(row[name]) for name in ("mean_demand", "variance", "rate", "gap_cv", "size_cv")
    )
    mean, variance, rate, gap_cv, size_cv = numbers
    model = Model(row["model"], mean, variance, rate, gap_cv, size_cv, bool(row["whole_sizes"]))
    return System(model.demand(), _policy_of(row), _costs_of(row), float(row["lead_time"]))


def _policy_of(row: Any) -> BaseStock | MinMax:
    if row["policy"] == "min_max":
        return MinMax(float(row["reorder_point"]), float(row["order_up_to"]), review_period=1)
    return BaseStock(float(row["order_up_to"]), review_period=1)


def _costs_of(row: Any) -> Costs:
    names = COST_NAMES if row["policy"] == "min_max" else ()
    return Costs(**{name: float(row.get(f"costs.{name}", 0.0)) for name in names})


def save_scenario(planned: pd.DataFrame, item: str, folder: str | os.PathLike[str]) -> Path:
    """Write one item's scenario file into `folder`, which is made if need be, and return its path.

    The file is `item-CODE.toml`. A code with anything but capitals, digits, `-` and `_` is reduced
    to harmless characters and given a digest, so it can neither leave the folder nor take another
    item's file, even where file names ignore letter case.

    Parameters
    ----------
    planned, item
        As in `item_system`.
    folder : str or path
        Where the file goes.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import tempfile
    >>> from experiments.history import plan
    >>> planned = plan("examples/generated_history.csv", lead_time=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_scenario(planned, "00123", folder).name
    'item-00123.toml'
    """
    system = item_system(planned, item)
    name = str(item)
    if not re.fullmatch(r"[A-Z0-9_-]{1,60}", name):
        digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()[:12]
        name = re.sub(r"[^A-Za-z0-9-]+", "_", name)[:60] + "." + digest
    path = Path(folder) / f"item-{name}.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ModelError(f"{folder}: cannot be made a folder ({error.strerror})") from None
    save(system, path)
    return path
