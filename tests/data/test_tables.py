"""Tables as people save them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.data.cells import number_in
from sharpbound.data.questions import Unsettled
from sharpbound.data.reading import as_table
from sharpbound.data.sales.history import demand_history
from sharpbound.data.sales.survey import Choices
from sharpbound.samples import read_table

CLEAN = "date,Café,steak\n2024-01-30,6.5,1200\n2024-01-31,8,980.25\n2024-02-01,7,1500\n"
EXPECTED = {"café": [6.5, 8, 7], "steak": [1200, 980.25, 1500]}
GERMAN = "Datum;Café;steak\n30.01.2024;6,5;1.200\n31.01.2024;8;980,25\n01.02.2024;7;1.500\n"
HEADER, *LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def in_time(table):
    history = demand_history(table, Choices(), True, []).series
    if faults := [series.fault for series in history if series.fault]:
        raise sb.ModelError(faults[0])
    return {series.name.lower(): series.values[series.times.argsort()].tolist() for series in history}


FORMS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "spaces between thousands": GERMAN.replace("1.200", "1\u202f200").replace("1.500", "1\xa0500"),
    "commas between thousands": CLEAN.replace("1200", '"1,200"').replace("1500", '"$1,500.00"'),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Sales, by day\n\n" + CLEAN,
    "export details": "Rows,3\nExported,2024-02-02\n\n" + CLEAN,
    "group names": ",drinks,food\n" + CLEAN,
    "units": HEADER + ",(cups),kg\n" + "".join(LINES),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "stray spaces and capitals": CLEAN.upper().replace(",", " , "),
    "empty columns at both sides": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "row numbers": "," + HEADER + "".join(f"{k},{line}" for k, line in enumerate(LINES)),
    "totals and a remark": CLEAN + "Total,21.5,3680.25\n\nSource: the till\n",
    "a column of totals": HEADER.replace("\n", ",Total\n") + "".join(LINES).replace("\n", ",2000\n"),
    "newest first": HEADER + "".join(LINES[::-1]),
    "month first": CLEAN.replace("2024-01-30", "1/30/24")
    .replace("2024-01-31", "1/31/24")
    .replace("2024-02-01", "2/1/24"),
    "serial dates": CLEAN.replace("2024-01-30", "45321").replace("2024-01-31", "45322").replace("2024-02-01", "45323"),
    "long form": "Date,Product,Quantity\n1 Feb 2024,Café,7\n30 Jan 2024,café ,6.5\n31 Jan 2024,Café,8\n"
    "30 Jan 2024,steak,1000\n30 Jan 2024,steak,200\n31 Jan 2024,steak,980.25\n1 Feb 2024,steak,1500\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(saved, form):
    assert in_time(read_table(saved(FORMS[form]))) == EXPECTED


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Sales")
    for row in (["Sales"], [], [None, "date", "bread"], [None, datetime.date(2024, 1, 2), 1.234]):
        sheet.append(row)
    sheet.append([None, datetime.date(2024, 1, 1), 5])
    book.create_sheet("Other").append(["x"])
    book["Other"].append(["oops"])
    book.save(path := tmp_path / "book.xlsx")
    assert in_time(read_table(path)) == {"bread": [5, 1.234]}
    with pytest.raises(sb.ModelError, match="row 2, column 'x': 'oops'"):
        read_table(path, sheet="other")["x"]
    with pytest.raises(sb.ModelError, match="Did you mean 'Sales'"):
        read_table(path, sheet="Sale")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(sb.ModelError, match="workbook cannot be read"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "flag", "option", "expected"),
    [
        ("a;b\n1.234;2\n950;3\n", "--decimal", {"decimal": "comma"}, {"a": [1234, 950], "b": [2, 3]}),
        ("a\n1,234\n950\n", "--decimal", {"decimal": "point"}, {"a": [1234, 950]}),
        ("1001,1002\n5,6\n7,8\n", "--header-row", {"header_row": 1}, {"1001": [5, 7], "1002": [6, 8]}),
        ("date,a\n1/2/2024,1\n1/1/2024,2\n2/1/2024,3\n", "--dates", {"dates": "dmy"}, {"a": [2, 3, 1]}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(saved, content, flag, option, expected):
    path = saved(content)
    with pytest.raises(sb.ModelError, match=flag):
        in_time(read_table(path))
    assert in_time(read_table(path, **option)) == expected


CODE_PAGES = [
    ("cp1252", "Crème brûlée,pain"),
    ("cp1252", "Jamón,piña"),
    ("cp1252", "Käse,Brötchen"),
    ("cp1252", "smørrebrød,øl"),
    ("cp1250", "Żółć,chleb"),
    ("cp1250", "rohlík,koláč"),
    ("cp1250", "bułka,pączek"),
    ("cp1250", "túró,tejföl,szőlő"),
    ("cp1251", "хлеб,молоко"),
    ("cp1251", "чай,сыр"),
    ("koi8_r", "хлеб,молоко"),
    ("cp866", "хлеб,молоко"),
    ("cp1253", "ψωμί,γάλα"),
    ("cp1254", "poğaça,şeker"),
    ("cp1255", "לחם,חלב"),
    ("cp1256", "خبز,حليب"),
    ("cp1257", "sūris,kiaušiniai"),
    ("cp874", "ขนมปัง,นม"),
    ("cp932", "パン,牛乳"),
    ("cp932", "弁当,寿司"),
    ("gbk", "面包,牛奶"),
    ("cp950", "麵包,牛奶"),
    ("cp949", "빵,우유"),
    ("cp850", "Käse,Müsli"),
    ("mac_roman", "Käse,Müsli"),
]


@pytest.mark.parametrize(("page", "names"), CODE_PAGES)
def test_a_code_page_is_right_or_asked_for(saved, page, names):
    path = saved(f"date,{names}\n2024-01-01{',1' * len(names.split(','))}\n".encode(page))
    try:
        assert read_table(path).names[1:] == names.split(",")
    except Unsettled as question:
        assert names.split(",") in [read_table(path, **way.options).names[1:] for way in question.readings]


def test_a_usual_name_tells_the_code_page(saved):
    table = read_table(saved("дата,пшеничный хлеб,свежее молоко\n2024-01-01,1,2\n".encode("cp1251")))
    assert table.names[1] == "пшеничный хлеб" and "--encoding" in table.notes[0]


def test_a_doubt_about_the_code_page_matters_only_where_the_text_is_used(saved):
    text = "date,product,quantity,customer\n2024-01-01,{},1,Hélène\n2024-01-01,tea,2,Jo\n"
    assert in_time(read_table(saved(text.format("bun").encode("cp1252")))) == {"bun": [1], "tea": [2]}
    with pytest.raises(Unsettled, match="cp1250"):
        in_time(read_table(saved(text.format("crème").encode("cp1252"))))


@pytest.mark.parametrize("cell", ["abc", "12 kg", "1_000", "inf", "1e999", "-", "1.2.3", "5²"])
@pytest.mark.parametrize("row", [2, 4])
def test_a_cell_that_is_not_a_number_is_named(saved, cell, row):
    lines = ["a,b", "1,2", "3,4", "5,6", "7,8"]
    lines[row - 1] = f"0,{cell}"
    table = read_table(saved("Title\n\n" + "\n".join(lines)))
    assert len(table["a"]) == 4
    with pytest.raises(sb.ModelError, match=f"row {row + 2}, column 'b'"):
        table["B"]


def test_empty_cells_are_counted_and_never_zero(saved):
    notes = []
    a, b = demand_history(read_table(saved("a,b\n1,\n2,NA\n,4\n3\n")), Choices(), False, notes).series
    assert (a.values.tolist(), a.empty, b.values.tolist(), b.empty) == ([1, 2, 3], 1, [4], 3)
    assert "3 empty cells, the first in row 2, column 'b'" in notes[1]
    assert np.isnan(read_table(saved("a\n1\n\n2\n\n"))["a"]).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n1,234,5\n3,4\n", "row 3 has 3 cells"),
        ('a,b\n1,2\n"x,3\n4,5\n6,7\n8,9\n', "line 3 opens a quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"abc" * 99, "not a text table|--encoding"),
        ("Crème,b\n1,2\n".encode() + b"\xe9,3\n", "line 3 is not utf-8"),
    ],
)
def test_broken_files(saved, content, message):
    with pytest.raises(sb.ModelError, match=message):
        read_table(saved(content))


def test_names_that_are_numbers(saved):
    assert read_table(saved("date,1001,1002\n2024-01-01,5,6\n2024-01-02,7,8\n"))["1002"].tolist() == [6, 8]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_grouped_numbers(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert number_in(text, marks[1]) == cents / 100


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([*',;\t\n\n\n".- 019a\0é', "date", "product", "2024-01-02", "total", "qty"]), max_size=40)
)
def test_any_text_gives_numbers_or_our_own_error(tmp_path_factory, parts):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text("".join(parts), encoding="utf-8")
    try:
        history = demand_history(read_table(path), Choices(), len(parts) % 2, []).series
    except sb.ModelError as error:
        assert "any.csv" in str(error)
    else:
        assert all(series.fault or (series.values >= 0).all() for series in history)


def test_frames_and_arrays():
    frame = pd.DataFrame(EXPECTED, index=pd.date_range("2024-01-30", periods=3))
    assert in_time(as_table(frame[::-1])) == in_time(as_table(EXPECTED)) == EXPECTED
    assert in_time(as_table(frame.rename_axis("date").reset_index().melt("date", var_name="sku"))) == EXPECTED
    assert in_time(as_table(pd.Series([1, None, 3], dtype="Int64", name="a"))) == {"a": [1, 3]}
    assert in_time(as_table(np.arange(40.0)[:, None] * [1, 2]))["column 1"] == list(range(40))


def model_with(saved, entry):
    saved("date,a,b\n2024-01-01,1,5\n2024-01-02,2,\n2024-01-03,6,9\n", "past.csv")
    text = f'maximize = "E[w] + sum(p)"\n[random]\nw = [0, 1]\n[parameters]\np = {{ table = "past.csv", {entry} }}\n'
    return sb.load(saved(text, "model.toml"))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('column = "A"', [1, 2, 6]),
        ('column = "a", statistic = "mean"', 3),
        ('columns = ["b", "a"], empty = "skip"', [[5, 1], [9, 6]]),
        ('columns = ["b", "a"], empty = "skip", statistic = "covariance"', [[4, 5], [5, 6.25]]),
    ],
)
def test_parameter_from_a_table_beside_the_model(saved, entry, expected):
    assert model_with(saved, entry)._model.arrays["p"].tolist() == expected


@pytest.mark.parametrize(
    ("entry", "message"),
    [('column = "b"', "row 3, column 'b' is empty"), ('colum = "a"', "Did you mean 'column'"), ("column = 3", "text")],
)
def test_bad_table_parameters(saved, entry, message):
    with pytest.raises(sb.ModelError, match=f"parameters.p: .*{message}"):
        model_with(saved, entry)
