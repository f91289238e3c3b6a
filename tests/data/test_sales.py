"""Tables of sales in every layout, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.data.questions import FILE_OPTIONS, Unsettled
from sharpbound.data.reading import as_table
from sharpbound.data.sales.history import demand_history
from sharpbound.data.sales.survey import Choices
from sharpbound.samples import read_table

PRICES = {"bun": 1.15, "loaf": 3.4, "tart": 12.9}


def till(seed=0, rows=150):
    """Four weeks of single sales, from a Monday on."""
    rng = np.random.default_rng(seed)
    moments = pd.Timestamp("2024-03-04") + pd.to_timedelta(np.sort(rng.integers(28 * 1440, size=rows)), "min")
    frame = pd.DataFrame(
        {"at": moments, "day": moments.normalize(), "item": rng.choice(list(PRICES), rows, p=[0.6, 0.3, 0.1])}
    )
    frame["n"], frame["price"] = rng.geometric(0.5, rows), frame.item.map(PRICES)
    frame["paid"], frame["receipt"] = (frame.n * frame.price).round(2), 7001 + rng.integers(2, size=rows).cumsum()
    frame["member"], frame["stars"] = rng.integers(1000, 5000, rows), rng.integers(1, 6, rows)
    return frame.assign(shop=rng.choice(["North", "South"], rows), one=1, clock=moments.strftime("%H:%M"))


TILL = till()
WIDE, COUNTS = (TILL.pivot_table(name, "day", "item", "sum", fill_value=0) for name in ("n", "one"))
DAILY = WIDE.stack().rename("n").reset_index().assign(price=lambda f: f.item.map(PRICES), paid=lambda f: f.n * f.price)
DAYS, RNG = WIDE.reset_index(), np.random.default_rng(1)


def picked(frame, **names):
    return frame[list(names)].rename(columns=names)


@pytest.fixture
def read(tmp_path):
    def history(table, notes=None, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (path := tmp_path / "sales.csv").write_text(text, encoding="utf-8")
        of_file = {name: options.pop(name) for name in FILE_OPTIONS if name in options}
        found = demand_history(read_table(path, **of_file), Choices(**options), True, [] if notes is None else notes)
        return {(s.name if s.group is None else (s.name, s.group)): s.fault or s.values.tolist() for s in found.series}

    return history


CLEAR = {
    "English": picked(
        TILL, receipt="Order ID", item="Product", n="Quantity Ordered", price="Price Each", at="Order Date"
    ),
    "German": picked(
        TILL, at="Belegdatum", receipt="Bonnummer", item="Artikelbezeichnung", n="Verkaufsmenge", paid="Umsatz"
    ),
    "Portuguese": picked(TILL, day="Data", item="Produto", n="Qtde", price="PrecoUnitario", stars="Avaliação"),
    "Russian": picked(TILL, day="Дата", item="Товар", n="Кол-во", paid="Сумма"),
    "Japanese": picked(TILL, at="販売日時", receipt="伝票番号", item="商品名", n="数量", paid="売上金額"),
    "run together": picked(
        TILL, receipt="ORDERNUMBER", n="QUANTITYORDERED", paid="SALES", at="ORDERDATE", item="PRODUCTCODE"
    ),
    "no known name": picked(TILL, at="aa", receipt="bb", item="cc", price="dd", n="ee", paid="ff"),
    "no known name, daily": picked(DAILY, day="aa", item="bb", price="cc", n="dd"),
    "a later date too": picked(
        TILL.assign(later=TILL.day + pd.to_timedelta(TILL.stars, "D")),
        later="Ship Date",
        day="Order Date",
        item="sku",
        n="units",
    ),
    "year, month and day": DAILY.assign(year=2024, month=DAILY.day.dt.month, day=DAILY.day.dt.day)[
        ["year", "month", "day", "item", "n"]
    ],
    "dates as numbers": picked(TILL.assign(day=TILL.day.dt.strftime("%Y%m%d")), day="aa", item="item", n="qty"),
    "Unix time": picked(
        TILL.assign(at=TILL["at"].astype("datetime64[s]").astype(int)), at="timestamp", item="item", n="qty"
    ),
    "dates written once": picked(
        DAILY.assign(day=DAILY.day.mask(DAILY.day.duplicated())), day="date", item="item", n="qty"
    ),
    "subtotals": "date,item,qty\n"
    + "".join(
        part[["day", "item", "n"]].to_csv(header=False, index=False) + f"Subtotal,,{part.n.sum()}\n"
        for _, part in DAILY.groupby("day")
    ),
    "files joined": "".join(
        picked(part, at="date", item="item", n="qty").to_csv(index=False) for _, part in TILL.groupby("shop")
    ),
    "a table a week": "\n".join(
        f"Week {week}\n" + part.to_csv(index=False) for week, part in DAYS.groupby(DAYS.index // 7)
    ),
    "calendar parts": DAYS.assign(
        aa=2024, bb=3, cc=DAYS.day.dt.day, dd=DAYS.day.dt.day_of_week, ee=DAYS.day.dt.day_name()
    ),
    "takings and totals": DAYS.assign(
        aa=(WIDE @ pd.Series(PRICES)).round(2).to_numpy(), bb=WIDE.sum(axis=1).to_numpy()
    ),
    "weather and prices": DAYS.assign(
        Temperatur=RNG.integers(20, size=28), **{"bun price": 2, "weather": ["wet", "dry"] * 14}
    ),
    "numbered reports": DAYS.assign(aa=5120 + 3 * np.arange(28)),
    "a row a product": WIDE.T.assign(Total=WIDE.sum(), Price=3).reset_index(),
    "a row a product, numbered weeks": WIDE.T.set_axis([f"KW {k}" for k in range(1, 29)], axis=1).reset_index(),
    "days by name": WIDE.set_axis([f"Day {k}" for k in range(1, 29)]).reset_index(names="aa"),
    "takings in whole yen": DAYS.assign(aa=250 * DAYS.bun),
    "hours": WIDE.asfreq("12h", fill_value=0).reset_index(),
}


@pytest.mark.parametrize("form", CLEAR)
def test_tables_with_one_sensible_reading(read, form):
    assert read(CLEAR[form]) == WIDE.to_dict("list")


@pytest.mark.parametrize("names", [("Date", "Time", "Transaction", "Item"), ("aa", "bb", "cc", "dd")])
def test_rows_are_counted_beside_receipt_numbers(read, names):
    assert read(TILL[["day", "clock", "receipt", "item"]].set_axis(names, axis=1)) == COUNTS.to_dict("list")


DOUBTFUL = {
    "members": (picked(TILL, member="aa", day="bb", item="cc"), COUNTS),
    "only prices": (picked(TILL, at="datetime", price="money", item="coffee_name"), COUNTS),
    "prices in whole yen": (
        picked(TILL.assign(price=(100 * TILL.price).round()), at="date", item="item", price="amount"),
        COUNTS,
    ),
    "a quantity or a rating": (picked(TILL, day="aa", item="bb", stars="cc", n="dd"), WIDE),
    "stores": (picked(TILL, day="date", shop="store", item="item", n="qty"), WIDE),
    "a code and a name": (
        picked(TILL.assign(text=TILL.item + "!"), day="date", item="StockCode", text="Description", n="qty"),
        WIDE,
    ),
    "a rating beside products": (DAYS.assign(aa=RNG.integers(38, 50, 28) / 10), WIDE),
    "periods without a name": (WIDE.T.set_axis([f"x{k}y" for k in range(28)], axis=1).reset_index(names="aa"), WIDE),
}


@pytest.mark.parametrize("form", DOUBTFUL)
def test_a_doubt_is_refused_and_its_first_reading_is_right(read, form):
    table, expected = DOUBTFUL[form]
    with pytest.raises(Unsettled) as caught:
        read(table)
    assert read(table, **caught.value.readings[0].options) == expected.to_dict("list")
    assert all(read(table, **way.options) for way in caught.value.readings)


@pytest.mark.parametrize(
    "table",
    [
        picked(DAILY, day="date", item="product", paid="Sales"),
        picked(DAILY, day="aa", item="bb", paid="cc"),
        picked(DAILY.assign(paid=DAILY.n * 250), day="date", item="product", paid="revenue"),
        picked(DAYS.assign(bun="$" + DAYS.bun.astype(str)), day="date", bun="bun"),
        picked(TILL, day="date", item="product", stars="rating"),
        picked(DAILY.assign(item=DAILY.item.map({"bun": 11, "loaf": 12, "tart": 13})), day="aa", item="bb", n="cc"),
        picked(TILL, receipt="invoice", item="product", n="quantity"),
    ],
)
def test_what_may_not_be_demand_is_never_taken_for_it(read, table):
    with pytest.raises(Unsettled):
        read(table)


def test_products_may_be_called_as_other_columns_are(read):
    names = {"bun": "table", "loaf": "chicken stock", "tart": "Item 3"}
    assert read(DAYS.rename(columns=names)) == WIDE.rename(columns=names).to_dict("list")


@given(st.integers(0, 1000), st.sampled_from(["day", "week"]), st.sampled_from(["zero", "missing", "since-first"]))
def test_periods_absent_rows_and_refunds_against_pandas(seed, period, absent):
    frame = till(seed, 60).assign(n=lambda f: f.n.where(f.stars > 1, -f.n))
    frame = pd.concat(
        [frame, pd.DataFrame({"at": pd.to_datetime(["2024-03-04", "2024-03-31"]), "item": "bun", "n": 1})]
    )
    table = as_table(picked(frame, at="date", item="product", n="quantity"))
    expected = frame.groupby([frame["at"].dt.to_period(period[0].upper()), "item"]).n.sum().unstack().clip(lower=0)
    expected = {"zero": expected.fillna(0), "missing": expected}.get(
        absent, expected.fillna(0).where(expected.notna().cummax())
    )
    found = demand_history(table, Choices(period=period, absent=absent), True, []).series
    assert {s.name: s.values.tolist() for s in found} == {name: own.dropna().tolist() for name, own in expected.items()}


def test_a_week_that_is_covered_in_part_is_left_out(read):
    notes, weeks = [], WIDE.groupby(np.arange(len(WIDE)) // 7).sum()
    assert read(DAYS[3:], notes, period="week") == weeks[1:].to_dict("list") and "week from 2024-03-04" in notes[0]
    assert len(read(DAYS[DAYS.day.dt.day_of_week < 5], period="week")["bun"]) == 4
    with pytest.raises(sb.ModelError, match="a week apart"):
        read(DAYS[::7], period="day")


def test_stores_each_on_their_own(read):
    table = picked(TILL, day="date", shop="store", item="item", n="qty")
    each = {shop: part.pivot_table("n", "day", "item", "sum", fill_value=0) for shop, part in TILL.groupby("shop")}
    assert read(table, where={"Store": "north"}) == each["North"].to_dict("list")
    assert read(table, by="store") == {(name, shop): own[name].tolist() for shop, own in each.items() for name in own}
    assert read(table, where=["store=North", "store=South"]) == WIDE.to_dict("list")
    with pytest.raises(sb.ModelError, match="Did you mean 'North'"):
        read(table, where="store=Nort")


def test_choosing_a_product_keeps_its_days_without_a_sale(read):
    assert read(CLEAR["English"], where="Product=tart") == {"tart": WIDE.tart.tolist()}


def test_a_promotion_makes_no_day_without_a_sale(read):
    table = picked(
        DAILY.assign(promo=RNG.integers(2, size=len(DAILY))), day="date", item="item", n="qty", promo="promo"
    )
    expected = {(name, str(promo)): own.qty.tolist() for (name, promo), own in table.groupby(["item", "promo"])}
    assert read(table, by="promo") == expected
    assert read(table, where={"promo": 1}) == {name: own for (name, promo), own in expected.items() if promo == "1"}


def test_names_that_are_nearly_the_same_get_a_warning(read):
    notes, names = [], ["Tea", "tea", "Ｔｅａ", "Bun", "Bun.", "Pie"]
    found = read("date,product,quantity\n" + "".join(f"2024-03-04,{name},1\n" for name in names), notes)
    assert found == {"Tea": [2], "Ｔｅａ": [1], "Bun": [1], "Bun.": [1], "Pie": [1]}
    assert "'Tea' and 'tea'" in notes[0] and "'Tea' and 'Ｔｅａ'; 'Bun' and 'Bun.'" in notes[1]


def test_a_mistyped_date_is_named(read):
    with pytest.raises(sb.ModelError, match="row 3, column 'date': '2024-02-30' is not a date"):
        read("date,product,quantity\n2024-02-28,a,1\n2024-02-30,a,1\n2024-03-01,a,1\n")


def test_the_reading_that_keeps_the_dates_in_order_is_taken(read):
    assert read("date,a\n1/11/2024,1\n1/12/2024,2\n2/1/2024,3\n", period="day") == {"a": [1, 2, 3]}


def test_weeks_that_come_round_again_are_periods_of_their_own(read):
    assert read(WIDE.assign(week=np.arange(28) % 10 + 1)) == WIDE.to_dict("list")
