"""Exports that are easy to misread: ledgers, balances, keys of several columns, archives."""

import bz2
import gzip
import lzma
import zipfile

import pandas as pd
import pytest

from experiments.history import _files, plan, read_history
from sim import ModelError

LOG = "date,item,quantity\n2024-03-01,007,2\n2024-03-02,007,1.5\n2024-03-02,B,4\n"
STORES = (
    "date,store,item,quantity\n2024-03-01,N,A,2\n2024-03-01,S,A,30\n"
    "2024-03-02,N,A,1\n2024-03-02,S,A,25\n"
)


def daily(header, *rows):
    return f"Date,{header}\n" + "".join(f"2024-03-{k:02},{row}\n" for k, row in enumerate(rows, 1))


def units(history):
    return history.groupby("item")["quantity"].sum().to_dict()


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "export.csv").write_text(text)
        return read_history(tmp_path / "export.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (daily("Sales,Stock,Price", "4,500,2.5", "6,494,2.5"), {"Sales": 10}, "one item"),
        (daily("Bolts,Bolts stock,Nuts", "4,50,1", "6,44,2"), {"Bolts": 10, "Nuts": 3}, "Not tak"),
        (daily("Bolts,Left", "4,50", "6,44", "3,41", "5,36", "2,34"), {"Bolts": 20}, "balance"),
        (daily("Item,Sold,Closing Qty", "A,4,496", "A,6,490"), {"A": 10}, "quantity is 'Sold'"),
        (daily("Item,Qty on hand,Qty", "A,96,4", "A,90,6"), {"A": 10}, "quantity is 'Qty'"),
        (daily("Item,Number", "A,40", "A,60", "B,20"), {"A": 100, "B": 20}, "is 'Number'"),
        (daily("Item,Invoice", "A,40", "A,41"), {"A": 2}, "not taken as demand: 'Invoice'"),
        (
            daily("Material,Movement,Quantity", "A,Receipt,500", "A,Issue,-4", "A,Issue,-6"),
            {"A": 10},
            "is no demand ('Receipt')",
        ),
        (daily("Item,Type,Qty", "A,IN,500", "A,OUT,4", "A,OUT,6"), {"A": 10}, "no demand"),
        (daily("Item,Qty", "A,50", "A,-4", "A,-6", "A,-1"), {"A": 11}, "as receipts"),
        (daily("SKU,Status,Qty", "A,Shipped,2", "A,Cancelled,90"), {"A": 2}, "1 (90 units)"),
        (daily("SKU,Voided,Qty", "A,N,2", "A,Y,90", "A,N,1"), {"A": 3}, "1 (90 units)"),
        (STORES, {"A": 58}, '--item "store,item"'),
        (daily("customer_id,quantity", "17,2", "18,1", "17,4"), {"quantity": 7}, "one item"),
        ("item,2024 01,2024 02,2024 03\nA,1,0,3\nB,0,5,0\n", {"A": 4, "B": 5}, "3 periods"),
        (" item  date  quantity\n A  20240301  2\n B  20240302  4\n", {"A": 2, "B": 4}, "Read 2"),
        ("unique_id,ds,y,promo\nA,2024-03-01,3,0\nA,2024-03-02,5,1\n", {"A": 8}, "is 'y'"),
    ],
)
def test_the_demand_is_told_from_what_stands_beside_it(read, text, expected, note):
    history = read(text)
    assert units(history) == expected
    assert note in " ".join(history.attrs["notes"])


@pytest.mark.parametrize(
    ("text", "advice", "option", "expected"),
    [
        (
            daily("Item,Qty", "A,9", "A,-4", "A,-6", "A,7", "A,-5"),
            "--sign",
            {"sign": "negative"},
            15,
        ),
        (daily("Item,Stock", "A,9", "A,8"), "--quantity 1", {"quantity": "1"}, 2),
        (daily("Item,Weight,Note", "A,9,x", "A,8,y"), "--quantity", {"quantity": "Weight"}, 17),
        (
            daily("Item,Type,Qty", "A,Issue,9", "A,Receipt,50", "A,Loan,2"),
            '--where "Type=Issue"',
            {"where": {"Type": "Issue"}},
            9,
        ),
        (daily("Colour,Size,Qty", "red,S,9", "blue,M,8"), "--item 1", {"item": "1"}, 17),
        ("item,M-1,M-2,M-3\nA,1,2,3\n", "--newest-first", {"newest_first": True}, 6),
        ("item,aa,bb,cc\nA,1,2,3\n", "--oldest-first", {"newest_first": False}, 6),
    ],
)
def test_the_advice_in_a_refusal_gives_the_right_result(read, text, advice, option, expected):
    with pytest.raises(ModelError, match=advice):
        read(text)
    assert list(units(read(text, **option)).values()) == [expected]


@pytest.mark.parametrize("key", ["store,item", ["store", "item"]])
def test_several_columns_make_the_key(read, key):
    assert units(read(STORES, item=key)) == {"N / A": 3, "S / A": 55}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",latest,last -1,last -2\nP,9,7,4\n", {}),
        ("item,t-2,t-1,t\nP,4,7,9\n", {}),
        ("item,aa,bb,cc\nP,9,7,4\n", {"newest_first": True}),
        ("item,1,2,3\nP,9,7,4\n", {"newest_first": True}),
    ],
)
def test_undated_columns_run_either_way(read, text, options):
    assert list(read(text, **options)["quantity"]) == [4, 7, 9]


def test_blanks_can_be_said_to_be_zeros(read):
    text = "item,1,2,3,4,5,6,7,8\nA,0,2,0,0,,,,\nB,1,0,0,2,0,0,5,0\n"
    unknown, zero = (plan(read(text, blanks=each), lead_time=1) for each in (None, "zero"))
    assert "--blanks zero" in " ".join(unknown.attrs["notes"])
    assert (list(unknown["periods"]), list(zero["periods"])) == ([4, 8], [8, 8])


def zipped(path, **files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_archives_and_parquet_read_as_the_text_does(read, tmp_path):
    expected, path = read(LOG), tmp_path / "export.dat"
    for module in (gzip, bz2, lzma):
        path.write_bytes(module.compress(LOG.encode()))
        pd.testing.assert_frame_equal(read_history(path), expected)
    pd.testing.assert_frame_equal(read_history(zipped(path, sales=LOG)), expected)
    with pytest.raises(ModelError, match="name one with --sheet"):
        read_history(zipped(path, sales=LOG, stores=STORES))
    pd.testing.assert_frame_equal(read_history(path, sheet="sales"), expected)
    expected.to_parquet(path)
    pd.testing.assert_frame_equal(read_history(path), expected)


@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_an_archive_is_refused_when_it_is_too_large_or_damaged(tmp_path, monkeypatch, kind):
    path = zipped(tmp_path / "export", sales=LOG * 1000)
    if kind == "gzip":
        path.write_bytes(gzip.compress(LOG.encode() * 1000))
    with monkeypatch.context() as patch, pytest.raises(ModelError, match="unpacked bytes"):
        patch.setattr(_files, "MAX_BYTES", 10_000)
        read_history(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ModelError, match="damaged"):
        read_history(path)


def test_a_long_log_reads_as_pandas_reads_it(tmp_path):
    """Past a few hundred kilobytes the text goes through Arrow, and not the csv module."""
    count = 40_000
    moments = pd.Timestamp("2024-01-01") + pd.to_timedelta(range(0, 97 * count, 97), "s")
    log = pd.DataFrame({"date": moments, "item": [f"{k % 311:04}" for k in range(count)]})
    log["quantity"] = [k % 13 + 0.5 for k in range(count)]
    log.to_csv(tmp_path / "long.csv", index=False)
    history, expected = read_history(tmp_path / "long.csv"), log.sort_values(["item", "date"])
    assert history.to_numpy().tolist() == expected[["item", "date", "quantity"]].to_numpy().tolist()


def test_a_long_log_whose_times_and_quantities_all_differ_is_read(tmp_path):
    rows = pd.RangeIndex(1, 120_001)
    log = pd.DataFrame({"time": rows / 16, "item": rows % 3, "quantity": 1 + rows / 1024})
    log.to_csv(tmp_path / "log.csv", index=False)
    history = read_history(tmp_path / "log.csv")
    assert history["quantity"].sum() == pytest.approx(log["quantity"].sum())
    assert history["time"].nunique() == len(log)
