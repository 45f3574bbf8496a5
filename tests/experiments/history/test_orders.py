"""What to order now, and the buyer's sheet."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from experiments.history import order_sheet, plan, read_history, save_order_sheet
from sim import ModelError

CODES = ["007", "=1+1", "B", "C", "D"]


@pytest.fixture(scope="module")
def history(totals):
    return totals(**{code: [8, 12] * 15 for code in CODES})


@pytest.fixture(scope="module")
def level(history):
    return plan(history, lead_time=2, replan=1)["order_up_to"][0]


def test_an_order_lifts_the_inventory_position_in_minimums_and_multiples(history, level):
    table = pd.DataFrame(
        {
            "SKU": CODES,
            "Stock": [level - 13, level - 1, level, -4, np.nan],
            "Owed": [3, 0, 0, 0, 0],
            "MOQ": [0, 20, 20, np.nan, 0],
            "Pack": [5, 6, 6, np.nan, 0],
        }
    )
    open_orders = pd.DataFrame({"PO": [1, 2], "SKU": "007", "Qty": [2, 3]})
    columns = {"stock": "Stock", "backorders": "Owed", "minimum": "MOQ", "multiple": "Pack"}
    planned = plan(history, lead_time=2, item_table=table, on_order=open_orders, **columns)
    assert planned["inventory_position"][0] == level - 11
    np.testing.assert_array_equal(planned["order"], [15, 24, 0, level + 4, np.nan])
    assert list(order_sheet(planned)["item"]) == ["C", "007", "=1+1"]
    assert "no figure for their stock, and so no order: 1" in " ".join(planned.attrs["notes"])


def test_min_max_waits_for_its_reorder_point(history):
    terms = {"lead_time": 2, "costs": {"order": 100, "holding": 0.2, "backorder": 4}}
    point, top = plan(history, replan=1, **terms).loc[0, ["reorder_point", "order_up_to"]]
    orders = [plan(history, stock=point + k, **terms)["order"][0] for k in (0, 1)]
    assert orders == [top - point, 0]


def test_stock_in_the_history_is_its_latest_figure(tmp_path):
    rows = [f"2024-03-{day:02},A,5,{200 - 5 * day}\n" for day in range(28, 0, -1)]
    (tmp_path / "log.csv").write_text("date,item,sold,stock\n" + "".join(rows))
    assert plan(tmp_path / "log.csv", lead_time=2, stock="stock")["stock"][0] == 60
    with pytest.raises(ModelError, match="as_of: .*file"):
        plan(tmp_path / "log.csv", lead_time=2, stock="stock", as_of="2024-03-20")


def test_two_files_may_both_call_their_column_quantity(history, tmp_path):
    (tmp_path / "stock.csv").write_text("Item;Quantity\n007;1,5\nB;4\nB;2\n")
    (tmp_path / "open.csv").write_text("Item,Quantity,Received,Left\n007,10,3,7\n")
    (tmp_path / "none.csv").write_text("Item,Quantity\n")
    terms = {"lead_time": 2, "stock": tmp_path / "stock.csv"}
    with pytest.raises(ModelError, match=r"on_order: .*FILE:COLUMN"):
        plan(history, on_order=tmp_path / "open.csv", **terms)
    planned = plan(history, on_order=f"{tmp_path / 'open.csv'}:Left", **terms)
    assert list(planned["inventory_position"].dropna()) == [8.5, 6]
    assert not plan(history, on_order=tmp_path / "none.csv", **terms)["on_order"].any()
    tables = [tmp_path / "stock.csv", tmp_path / "open.csv"]
    with pytest.raises(ModelError, match="several tables have a column 'Quantity'"):
        plan(history, lead_time=2, item_table=tables, stock="Quantity")


def test_a_workbook_keeps_codes_as_text_and_groups_by_supplier(history, level, tmp_path):
    table = pd.DataFrame({"item": CODES, "Supplier": ["Z", "Y", "Z", "X\x07", "Z"], "Price": 2.5})
    planned = plan(history, lead_time=2, stock=0, item_table=table, price="Price")
    save_order_sheet(planned, tmp_path / "orders.xlsx")
    head, *rows = openpyxl.load_workbook(tmp_path / "orders.xlsx")["Orders"].rows
    assert [cell.value for cell in head[:4]] == ["supplier", "item", "order", "order value"]
    assert [row[1].value for row in rows] == ["C", "=1+1", "007", "B", "D"]
    assert {row[1].data_type for row in rows} == {"s"}
    assert [cell.value for cell in rows[0][2:4]] == [level, 2.5 * level]
    save_order_sheet(planned, tmp_path / "orders.csv")
    assert "Y,'=1+1," in (tmp_path / "orders.csv").read_text(encoding="utf-8-sig")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"multiple": 6}, "stock: is needed with multiple"),
        ({"stock": "shelf"}, "stock: there is no column 'shelf'"),
        ({"stock": 1, "minimum": -1}, "minimum"),
        ({"stock": pd.DataFrame({"item": ["B"], "stock": ["n/a"]})}, "has 'n/a' for item 'B'"),
        ({"stock": pd.DataFrame({"item": [7], "stock": [1]})}, "none of its items"),
    ],
)
def test_bad_figures_name_their_field(history, terms, message):
    with pytest.raises(ModelError, match=message):
        plan(history, lead_time=2, **terms)


def test_the_options_that_a_refusal_names_also_settle_the_other_files(tmp_path):
    rows = "".join(f"2024-{month:02}-01,A,1000\n" for month in range(1, 7))
    (tmp_path / "log.csv").write_text("date,item,quantity\n" + rows)
    (tmp_path / "stock.csv").write_text("item;stock\nA;1,250\n")
    (tmp_path / "ahead.csv").write_text("item,date,forecast\nA,01/07/2024,30\nA,01/08/2024,40\n")
    terms = {"lead_time": 1, "stock": tmp_path / "stock.csv", "forecasts": tmp_path / "ahead.csv"}
    with pytest.raises(ModelError, match="--decimal"):
        plan(tmp_path / "log.csv", **terms)
    with pytest.raises(ModelError, match="--day-first"):
        plan(read_history(tmp_path / "log.csv", decimal="."), **terms)
    planned = plan(read_history(tmp_path / "log.csv", decimal=".", day_first=True), **terms)
    assert (planned["stock"][0], planned["forecast"][0]) == (1250, 70)
