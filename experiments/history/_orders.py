"""What to order now, from each item's policy and its inventory position."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.history._item_tables import Balance, ItemFigures
from sim.model import Floats, ModelError

_ROUNDING = 1e-9  # of a unit or a multiple, which must not be taken for a need
_LABELS = {
    "supplier": r"(?:supplier|vendor|lieferant|fournisseur|proveedor)(?: name)?",
    "description": r"(?:\w+ )?(?:description|desc|bezeichnung)|(?:(?:item|product|part) )?name",
}


@dataclass(frozen=True)
class Position:
    """Each item's balances and its supplier's terms, and the words that a buyer knows it by."""

    figures: dict[str, Floats]
    labels: dict[str, list[str]]


def position_of(source: ItemFigures, **terms: Balance | None) -> Position | None:
    """Look up `stock`, `on_order`, `backorders`, `minimum` and `multiple`, if stock is given."""
    figures = {name: source.balance(name, term) for name, term in terms.items() if term is not None}
    if "stock" not in figures:
        if figures:
            problem = f"is needed with {next(iter(figures))}, to say what to order now"
            raise ModelError(problem, "stock")
        return None
    if "on_order" not in figures:
        source.notes.append("No open orders were given (--on-order), so none are counted.")
    # An item that a list of open orders leaves out has none, but its stock cannot be guessed.
    figures = {k: each if k == "stock" else np.nan_to_num(each) for k, each in figures.items()}
    labels = {name: words for name, form in _LABELS.items() if (words := source.words(form))}
    return Position(figures, labels)


def with_orders(
    planned: pd.DataFrame, position: Position, price: Floats | None, notes: list[str]
) -> pd.DataFrame:
    """The plan with each item's inventory position and order."""
    given, none = position.figures, np.zeros(len(planned))
    minimum, multiple = given.get("minimum", none), given.get("multiple", none)
    level = given["stock"] + given.get("on_order", none) - given.get("backorders", none)
    point, top, demand = (
        planned[name].to_numpy(float) for name in ("reorder_point", "order_up_to", "mean_demand")
    )
    due = (level <= point + _ROUNDING) & (top - level > _ROUNDING)
    need = np.where(due, top - level, 0.0)
    order = np.where(due, np.maximum(need, minimum), 0.0)
    step = np.where(multiple > 0, multiple, 1.0)
    order = np.where(multiple > 0, step * np.ceil(order / step - _ROUNDING), order)
    order = np.where(np.isnan(level + top), np.nan, np.round(order, 9) + 0.0)
    if unknown := int(np.isnan(level).sum()):
        notes.append(f"Items with no figure for their stock, and so no order: {unknown:,}.")
    if raised := int(np.sum(order > need + _ROUNDING)):
        notes.append(
            f"Orders raised to a minimum or a multiple: {raised:,}. The predictions leave out the "
            "stock and the service that this adds."
        )
    cover = np.divide(level, demand, out=np.full(len(level), np.nan), where=demand > 0)
    value = {} if price is None else {"order_value": order * price}
    figures = given | {"inventory_position": level, "periods_of_cover": cover, "order": order}
    return planned.assign(**position.labels, **figures, **value)
