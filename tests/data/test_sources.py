"""Every container gives the table that its plain CSV file gives."""

import bz2
import datetime
import gzip
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.data import sources
from sharpbound.data.arrow import ArrowCells
from sharpbound.data.dates import read_dates, written
from sharpbound.samples import newsvendor, portfolio, read_table

SALES, PRICES = ROOT / "tests" / "data" / "exports" / "long_timestamps.csv", ROOT / "examples" / "prices.csv"


def orders(data, **options):
    return {product.name: product.order for product in newsvendor(data, 1, 4, **options).products}


FRAMES = {
    "pandas": lambda path: pd.read_csv(path, parse_dates=["date"]),
    "pandas, indexed": lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date"),
    "pandas, in a zone": lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date").tz_localize(
        "Etc/GMT-13"
    ),
    "pandas on Arrow": lambda path: pd.read_csv(path, dtype_backend="pyarrow"),
    "pandas, categories": lambda path: pd.read_csv(path, dtype="category"),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True).reverse(),
    "polars, lazy": pl.scan_csv,
    "Arrow": lambda path: pl.read_csv(path, try_parse_dates=True).to_arrow(),
    "Arrow, a batch": lambda path: pa.RecordBatch.from_pandas(pd.read_csv(path)),
    "records": lambda path: pd.read_csv(path).to_dict("records"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_keeps_its_names_and_dates(kind):
    assert orders(FRAMES[kind](SALES)) == pytest.approx(orders(SALES))
    assert portfolio(FRAMES[kind](PRICES)).weights == pytest.approx(portfolio(PRICES).weights, abs=1e-6)


def test_a_series_is_a_column():
    for series in (pl.Series("loss", [1, None, 5]), pa.chunked_array([[1, None], [5]]), pa.array([1, None, 5])):
        assert sb.samples.bounds(series, "E[x]").sample == 3


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "zst", "zip", "parquet", "feather"])
def test_packed_files(tmp_path, kind):
    path, data, frame = tmp_path / "table", SALES.read_bytes(), pd.read_csv(SALES, parse_dates=["date"])
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("sales.csv", data)
    elif kind in ("parquet", "feather"):
        frame.set_index("date").to_parquet(path) if kind == "parquet" else frame.to_feather(path)
    else:
        packers = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
        path.write_bytes(packers[kind](data) if kind in packers else pa.compress(data, "zstd", asbytes=True))
    assert orders(path) == orders(SALES)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(sb.ModelError, match="cannot be read"):
        read_table(path)


def test_a_workbook_is_read_as_its_csv_file(tmp_path):
    days = [datetime.date(2024, 3, day) for day in range(11, 16)]
    rows = [
        [day if item == "bun" else None, item, day.day % 4 + len(item), 1] for day in days for item in ("bun", "tart")
    ]
    rows[3][2], rows[4][3], rows[5][3] = "#DIV/0!", 1e15, -1e300
    book = openpyxl.Workbook()
    for row in (["Sales in March"], ["date", "product", "quantity", "waited"], *rows):
        book.active.append(row)
    for cells in ("A1:D1", *(f"A{row}:A{row + 1}" for row in range(3, 13, 2))):
        book.active.merge_cells(cells)
    book.active["D7"].number_format = book.active["D8"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "book.xlsx")
    pd.DataFrame(rows, columns=["date", "product", "quantity", "waited"]).to_csv(tmp_path / "book.csv", index=False)
    for name in ("book.xlsx", "book.csv"):
        plan = newsvendor(tmp_path / name, 1, 4)
        assert [(p.mean, p.observations) for p in plan.products] == [(4.8, 5), (6.25, 4)]
        assert "1 error cell" in " ".join(plan.reading)


CELLS = [
    "",
    "",
    "1",
    "25",
    " 3 ",
    "-4",
    "1.5",
    "2,5",
    "1.234",
    "x",
    "é",
    "NA",
    "1e3",
    "inf",
    '"a;b"',
    '"c\nd"',
    "5%",
    ' "q"',
    " ",
]


@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), min_size=1, max_size=6),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["2024-01-02 10:11:12", "1/2/2024 9:05", "2 Jan 2024 09:05", "2024-01-02"]),
)
def test_reading_in_bulk_changes_nothing(tmp_path_factory, odd, end, day):
    lines = ["Title", "", "date;a;b", *(f"{day};{k % 7};{k % 5}" for k in range(70))]
    lines[65:65] = [";".join(row) for row in odd]
    (path := tmp_path_factory.getbasetemp() / "bulk.csv").write_bytes(end.join(lines).encode())

    def content(bulk_rows):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sources, "BULK_ROWS", bulk_rows)
            try:
                table = read_table(path)
            except sb.ModelError as error:
                return str(error)
        assert bulk_rows == 1 or not isinstance(table._columns[0], ArrowCells)
        days = [[" ".join(labels[k].split()) for k in codes] for labels, codes in (c.days for c in table._columns)]
        numbers = [np.nan_to_num(cells.numbers(mark), nan=-1).tolist() for cells in table._columns for mark in ".,"]
        return table.names, table.notes, table._rows.tolist(), days, numbers

    assert content(1) == content(10**9)


def test_a_large_file_is_read_in_bulk_and_a_small_one_imports_no_library_for_it(tmp_path):
    (path := tmp_path / "large.csv").write_text("a;b\n" + "1,5;2\n" * 30_000 + "Source: the till\n")
    table = read_table(path)
    assert isinstance(table._columns[0], ArrowCells) and table["a"].sum() == 45_000
    code = f"import sys, sharpbound as sb; sb.samples.newsvendor({str(SALES)!r}, 1, 4); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyarrow", "narwhals", "pandas"} & set(loaded)


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-18T23:59:00+09:00", "2024/3/18", "18.03.24", "3/18/2024 11:59 PM", "Mon Mar 18 2024", "18-Mar-24"),
        *("March 18th, 2024", "18. März 2024", "lundi 18 mars 2024", "18 de marzo de 2024", "18 марта 2024 г."),
        *("2024年3月18日(月)", "2024. 3. 18.", "2024년 3월 18일", "2024-W12", "18MAR2024", "2024-03-18 08:10:00 -0400"),
    ],
)
def test_dates_in_many_forms(text):
    assert written(read_dates([text], None).days[0]) == "2024-03-18"
