"""What to order now, from each item's policy and its inventory position."""

import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from experiments._spreadsheet import csv_text
from experiments.history._item_tables import Balance, ItemFigures
from sim.model import Floats, ModelError

SHEET_ENDINGS = (".xlsx", ".csv")

_ROUNDING = 1e-9  # of a unit or a multiple, which must not be taken for a need
_LABELS = {
    "supplier": r"(?:supplier|vendor|lieferant|fournisseur|proveedor)(?: name)?",
    "description": r"(?:\w+ )?(?:description|desc|bezeichnung)|(?:(?:item|product|part) )?name",
}
_SHEET = (
    *("supplier", "item", "description", "order", "order_value", "stock", "on_order", "backorders"),
    *("inventory_position", "order_up_to", "periods_of_cover", "lead_time", "minimum", "multiple"),
)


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


def order_sheet(planned: pd.DataFrame) -> pd.DataFrame:
    """List what a plan says to order now, for a buyer.

    Parameters
    ----------
    planned : pandas.DataFrame
        A plan that was given the current `stock`.

    Returns
    -------
    pandas.DataFrame
        A row for each item to order, with the figures that lead to its quantity. Rows are grouped
        by supplier, where a column names one, and the items that run out soonest come first.

    Examples
    --------
    >>> import pandas as pd
    >>> from experiments.history import plan
    >>> history = pd.DataFrame({"item": "A", "time": range(30), "quantity": [4, 6] * 15})
    >>> planned = plan(history, lead_time=2, stock=3, multiple=12)
    >>> order_sheet(planned)[["item", "order"]]
      item  order
    0    A   24.0
    """
    if "order" not in planned:
        raise ModelError("is needed to say what to order; give it to plan", "stock")
    sheet = planned.loc[planned["order"] > 0, [name for name in _SHEET if name in planned]]
    sheet = sheet.assign(slack=sheet["periods_of_cover"].fillna(0) - sheet["lead_time"])
    sheet = sheet.sort_values([name for name in ("supplier", "slack") if name in sheet])
    sheet = sheet.round({"periods_of_cover": 1, "order_value": 2})
    return sheet.drop(columns="slack").reset_index(drop=True)


def save_order_sheet(planned: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a plan's `order_sheet` to a file.

    Parameters
    ----------
    planned : pandas.DataFrame
        A plan that was given the current `stock`.
    path : str or path
        It ends in ``.xlsx`` or ``.csv``. Only a workbook keeps a code such as 00123 as text in a
        spreadsheet, and it has the plan's notes on a second sheet.

    Examples
    --------
    >>> import tempfile
    >>> from experiments.history import plan
    >>> planned = plan("examples/generated_history.csv", lead_time=2, stock=5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_order_sheet(planned, f"{folder}/orders.xlsx")
    """
    try:
        Path(path).write_bytes(sheet_file(planned, Path(path).suffix))
    except OSError as error:
        raise ModelError(f"{path} cannot be written ({error.strerror})", "path") from None


def sheet_file(planned: pd.DataFrame, ending: str) -> bytes:
    if ending.lower() not in SHEET_ENDINGS:
        raise ModelError(f"should end in {' or '.join(SHEET_ENDINGS)}", "path")
    sheet = order_sheet(planned)
    if ending.lower() == ".csv":  # the mark tells a spreadsheet that the text is UTF-8
        return csv_text(sheet).encode("utf-8-sig", errors="backslashreplace")
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book, file = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    notes = pd.DataFrame({"notes": planned.attrs.get("notes", [])})
    for title, table in (("Orders", sheet), ("Notes", notes)):
        page = book.create_sheet(title)
        for column, (name, values) in enumerate(table.items(), 1):
            cells = [str(name).replace("_", " "), *values.tolist()]
            for row, value in enumerate(cells, 1):
                if isinstance(value, str):
                    # Text is marked as such, so that none of it is run as a formula.
                    page.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
                elif pd.notna(value):
                    page.cell(row, column, value)
            head = page.cell(1, column)
            head.font = Font(bold=True)
            width = max(len(str(value)) for value in cells) + 4
            page.column_dimensions[head.column_letter].width = min(width, 120)
        page.freeze_panes, page.auto_filter.ref = "A2", page.dimensions
    book.save(file)
    return file.getvalue()
