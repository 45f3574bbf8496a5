"""The sheet that tells a buyer what to order, as a table and as a file."""

import io
import os
from pathlib import Path

import pandas as pd

from experiments._spreadsheet import csv_text
from sim.model import ModelError

SHEET_ENDINGS = (".xlsx", ".csv")

_SHEET = (
    *("supplier", "item", "description", "order", "order_value", "stock", "on_order", "backorders"),
    *("inventory_position", "order_up_to", "periods_of_cover", "lead_time", "minimum", "multiple"),
)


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
