"""Files in each shape, saved in many ways, read to the table that was written."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.history import _files, _text, read_history
from sim import ModelError

DAYS = [datetime.date(2024, 1, day) for day in (5, 13, 20)]
SALES = {"00123": [2, 0, 1250], "Café crème": [1.5, -1, 3]}
TRUTH = [
    (item, pd.Timestamp(day), float(quantity))
    for item, quantities in SALES.items()
    for day, quantity in zip(DAYS, quantities, strict=True)
]


def layout(shape, date=str, number=str):
    if shape == "transactions":
        rows = [[item, date(time.date()), number(quantity)] for item, time, quantity in TRUTH]
        return [["Item", "Date", "Quantity"], *rows]
    if shape == "items":
        rows = [[item, *map(number, quantities)] for item, quantities in SALES.items()]
        return [["Item", *map(date, DAYS)], *rows]
    rows = [[date(day), *(number(q[k]) for q in SALES.values())] for k, day in enumerate(DAYS)]
    return [["Date", *SALES], *rows]


def joined(rows, separator=","):
    quoted = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in rows]
    return "\n".join(separator.join(row) for row in quoted) + "\n"


def triples(frame):
    return list(frame[["item", "time", "quantity"]].itertuples(index=False, name=None))


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        path = tmp_path / "history.csv"
        path.write_bytes(text.encode(saved_as))
        return read_history(path, **options)

    return read


shapes = pytest.mark.parametrize("shape", ["transactions", "items", "periods"])


@shapes
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_encodings_separators_and_line_ends(read, shape, encoding, separator, end):
    assert triples(read(joined(layout(shape), separator).replace("\n", end), encoding)) == TRUTH


@shapes
@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y", "%Y-%m-%dT00:00Z"],
)
def test_date_spellings(read, shape, form):
    assert triples(read(joined(layout(shape, date=lambda day: day.strftime(form))))) == TRUTH


@shapes
@pytest.mark.parametrize("marks", [",.", ".,", "\u00a0,", "'."])
@pytest.mark.parametrize("separator", ",;")
def test_decimal_marks_and_thousands(read, shape, marks, separator):
    def number(value):
        return f"{value:,g}".translate(str.maketrans(",.", marks))

    assert triples(read(joined(layout(shape, number=number), separator))) == TRUTH


@shapes
def test_titles_units_totals_empty_rows_and_row_order(read, shape):
    header, *rows = layout(shape)
    pad = len(header) - 1
    rows = [
        ["Sales export"],
        ["Printed", "2024-02-01"],
        [],
        [header[0].upper(), *header[1:]],
        ["", *["(units)"] * pad],
        rows[-1],
        [""] * len(header),
        *rows[:-1],
        ["TOTAL", *[""] * (pad - 1), "1255.5"],
        ["End of report"],
    ]
    history = read(joined(rows))
    assert triples(history) == TRUTH
    assert "Left out" in " ".join(history.attrs["notes"])


@shapes
def test_workbooks_with_real_dates_and_numbers(tmp_path, shape):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Sales")
    for row in layout(shape, date=lambda day: day, number=float):
        sheet.append(row)
    book.save(tmp_path / "history.xlsx")
    assert triples(read_history(tmp_path / "history.xlsx")) == TRUTH
    with pytest.raises(ModelError, match="no sheet 'Costs'.*Sales"):
        read_history(tmp_path / "history.xlsx", sheet="Costs")


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ("Nov-98,Dec-98,Jan-99", ["1998-11-01", "1998-12-01", "1999-01-01"]),
        ("NOV02,DEC02,JAN03", ["2002-11-01", "2002-12-01", "2003-01-01"]),
        ("März 2024,Mai 2024,Okt 2024", ["2024-03-01", "2024-05-01", "2024-10-01"]),
        ("202411,202412,202501", ["2024-11-01", "2024-12-01", "2025-01-01"]),
        ("2024-W52,2025-W01,2025-W02", ["2024-12-23", "2024-12-30", "2025-01-06"]),
        ("Q4 2023,Q1 2024,Q2 2024", ["2023-10-01", "2024-01-01", "2024-04-01"]),
        ("45292,45299,45306", ["2024-01-01", "2024-01-08", "2024-01-15"]),
        ("week 51,week 52,Week 1", [1, 2, 3]),
        ("Nov,Dec,Jan", [1, 2, 3]),
        ("01-Jan,02-Jan,03-Jan", [1, 2, 3]),
        ("7,8,9", [7, 8, 9]),
    ],
)
def test_period_labels(read, labels, times):
    history = read(f"SKU,Lead time,{labels},Total\nA,4,1,,3,4\nB,2,5,0,0,5\n")
    first = history[history["item"] == "A"]
    assert list(first["time"]) == [pd.Timestamp(t) if isinstance(t, str) else t for t in times]
    np.testing.assert_array_equal(first["quantity"], [1, np.nan, 3])
    assert list(history["Lead time"]) == [4, 4, 4, 2, 2, 2]


def test_a_row_a_unit_with_the_time_apart(read):
    history = read("Date,Time,Transaction,Item\n30-10-2016,1:58 PM,1,Tea\n31-10-2016,09:05,2,Tea\n")
    assert triples(history) == [
        ("Tea", pd.Timestamp("2016-10-30 13:58"), 1),
        ("Tea", pd.Timestamp("2016-10-31 09:05"), 1),
    ]
    assert "each row is one unit" in " ".join(history.attrs["notes"])


def test_year_and_month_in_two_columns(read):
    history = read("Year,Month,Part,Qty\n2023,Dec,A,4\n2024,Jan,A,5\n")
    assert list(history["time"]) == [pd.Timestamp("2023-12-01"), pd.Timestamp("2024-01-01")]


def test_the_order_date_and_the_code_are_preferred(read):
    history = read(
        "Ship Date,Order Date,Product Name,Product ID,Sales,Quantity\n"
        "20/02/2024,01/02/2024,Desk,D-1,99.5,2\n"
    )
    assert triples(history) == [("D-1", pd.Timestamp("2024-02-01"), 2)]


def test_a_rare_row_without_a_date_is_left_out_and_reported(read):
    history = read("item,date,qty\nA,NA,7\n" + "A,2024-01-05,1\n" * 200)
    assert history["quantity"].sum() == 200
    assert "Left out rows with no date: row 2." in history.attrs["notes"]


def test_codes_stay_text(read):
    codes = ["007", "1e5", "7", "<b>", "=1+1", "NA", "Total", "Total Care"]
    history = read("item,date,qty\n" + "".join(f"{code},2024-01-05,1\n" for code in codes))
    assert sorted(history["item"]) == codes


def test_a_subtotal_is_told_from_an_item_by_its_sum(read):
    history = read("item,1,2,3\nA,1,2,3\nB,1,0,1\nBolts total,2,2,4\nTotal Care,5,0,0\n")
    assert list(history["item"].unique()) == ["A", "B", "Total Care"]


def test_only_a_rare_spelling_is_joined_to_the_usual_one(read):
    codes = ["Tea"] * 5 + ["TEA", "12a", "12A"]
    history = read("item,date\n" + "".join(f"{code},2024-01-05\n" for code in codes))
    assert history["item"].value_counts().to_dict() == {"Tea": 6, "12a": 1, "12A": 1}


@pytest.mark.parametrize(
    ("text", "option", "answer", "expected"),
    [
        ("item,date,qty\nA,01/02/2024,5", "--day-first", {"day_first": True}, ("2024-02-01", 5)),
        ("item,date,qty\nA,01/02/2024,5", "--month-first", {"day_first": False}, ("2024-01-02", 5)),
        ("item;date;qty\nA;2024-01-05;1.234", "--decimal", {"decimal": ","}, ("2024-01-05", 1234)),
        ("item,date,x,z\nA,2024-01-05,1,2", "--quantity", {"quantity": "Z"}, ("2024-01-05", 2)),
        ("item,date,till\nA,2024-01-05,4", None, {"quantity": "1"}, ("2024-01-05", 1)),
        (
            "item,date,qty ordered,qty shipped\nA,2024-01-05,3,2",
            "--quantity",
            {"quantity": "qty ordered"},
            ("2024-01-05", 3),
        ),
        ("item,a,b,qty\nA,2024-01-05,2024-01-09,1", "--time", {"time": "b"}, ("2024-01-09", 1)),
        ("a,b,date,qty\nX,A,2024-01-05,1", "--item", {"item": "b"}, ("2024-01-05", 1)),
    ],
)
def test_doubt_names_the_option_that_settles_it(read, text, option, answer, expected):
    if option:
        with pytest.raises(ModelError, match=option):
            read(text)
    assert triples(read(text, **answer)) == [("A", pd.Timestamp(expected[0]), expected[1])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("item,date,qty\n", "no rows"),
        ("A,2024-01-05,3\nA,2024-01-06,4\n", "no header"),
        ("item,date,qty\nA,2024-01-05,3\nA,2024-01-06,lots\n", "row 3, column 'qty': 'lots'"),
        ("item,date,qty\nA,2024-01-05,3\nA,2024-02-31,4\n", "row 3, column 'date': '2024-02-31'"),
        ("item,date,qty\nA,13/01/2024,3\nA,14/01/2024,3\nA,01/15/2024,4\n", "row 4"),
        ("item,date,qty\nA,2024-01-05,3\nA,2024-01-06,1,250\n", "row 3 has more fields"),
        ('item,date,qty\n"A,2024-01-05,3\nB,2024-01-06\n', "quotes"),
        ("item,Jan-24,Fbe-24,Mar-24,Apr-24\nA,1,2,3,4\n", "'Fbe-24' stands among the periods"),
        ("item,date,qty\nA,24-01-05,1\nA,24-01-06,1\nA,24-01-17,1\n", "start with the year"),
        ("item,date,qty\nA,05-Jan,1\nA,06-Jan,1\n", "no year"),
        ("item,date,qty\nA,2024-01-05,1\nB,,1\nC,,1\n", "row 3, column 'date'"),
    ],
)
def test_bad_files_are_refused_by_row(read, text, message):
    with pytest.raises(ModelError, match=message):
        read(text)


def test_an_unknown_column_gets_a_suggestion(read):
    with pytest.raises(ModelError, match="quantity: .*did you mean 'Quantity'"):
        read(joined(layout("transactions")), quantity="Quantty")


def test_files_past_the_limits_are_refused_unread(tmp_path, read, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_files.MAX_BYTES + 1)
    with pytest.raises(ModelError, match="past the limit of 500,000,000"):
        read_history(tmp_path / "huge.csv")
    with pytest.raises(ModelError, match="rows is past the limit"):
        read("item,date\n" + "\n" * _text.MAX_ROWS)
    monkeypatch.setattr(_files, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 100_000)
    with pytest.raises(ModelError, match="unpacked bytes is past the limit"):
        read_history(tmp_path / "packed.xlsx")


CELLS = ["item", "date", "qty", "A", "", "1", "2", "3", "1,5", "-", "Total", "2024-01-05", "Jan-24"]
CELLS += ["01/02/2024", "week 1", "week 2", "Year", "Month", "2024", "10:30", "1e999", "²", "Jan"]


@settings(max_examples=150, deadline=None)
@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=5), max_size=5))
def test_any_table_is_read_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(joined(rows, ";"), encoding="utf-8")
    try:
        history = read_history(path)
    except ModelError:
        return
    assert history["time"].notna().all()
    assert not np.isinf(history["quantity"]).any()
