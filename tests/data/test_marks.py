"""Rows and columns that look like sales or prices and are something else, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.data import sources
from sharpbound.data.questions import Unsettled
from sharpbound.data.reading import as_table
from sharpbound.data.sales.history import demand_history
from sharpbound.data.sales.survey import Choices
from sharpbound.errors import ModelError

RNG, DAYS = np.random.default_rng(3), pd.date_range("2024-01-01", periods=24, name="date")
WIDE = pd.DataFrame({name: 2 + RNG.poisson(mean, 24) for name, mean in [("rye", 20), ("bun", 45), ("tart", 6)]}, DAYS)
SALES = WIDE.rename_axis(columns="item").stack().rename("qty").reset_index()
BACK = SALES[::5].assign(qty=2)
NET = WIDE.sub(BACK.pivot(index="date", columns="item", values="qty"), fill_value=0)[WIDE.columns]
GROSS, WALK = 2 * WIDE - NET, np.cumprod(1 + RNG.normal(0, 0.01, (24, 3)), axis=0)
PRICES = pd.DataFrame((100 * WALK).round(2), DAYS, ["AAA", "BBB", "CCC"])


@pytest.fixture
def saved(tmp_path):
    def path_of(table):
        (path := tmp_path / "table.csv").write_text(
            table if isinstance(table, str) else table.to_csv(index=False), "utf-8"
        )
        return path

    return path_of


def demand(table, notes=None, **options):
    found = demand_history(as_table(table), Choices(**options), False, [] if notes is None else notes)
    return {own.name: own.values.tolist() for own in found.series}


def settled(table):
    """The demand under each reading that a refusal offers."""
    with pytest.raises(Unsettled) as caught:
        demand(table)
    return [demand(table, **way.options) for way in caught.value.readings]


def marked(name, of_sales, of_others):
    return pd.concat([SALES.assign(**{name: of_sales}), BACK.assign(**{name: of_others})]).sort_values("date")


def numbered(prefix, rows):
    return [f"{prefix}{5000 + k}" for k in rows.index]


MARKS = [
    ("type", "Sale", "Refund", NET),
    ("Belegart", "Rechnung", "Gutschrift", NET),
    ("aa", "", "Devolución", NET),
    ("区分", "売上", "返品", NET),
    ("is_refund", 0, 1, NET),
    ("amount", 2.5 * SALES.qty, -5, NET),
    ("aa", 2.5 * SALES.qty, -5, NET),
    ("unit price", "$2.50", "($2.50)", NET),
    ("InvoiceNo", numbered("", SALES), numbered("C", BACK), NET),
    ("invoice", numbered("INV-", SALES), numbered("CN-", BACK), NET),
    ("status", "Completed", "Cancelled", WIDE),
    ("Financial Status", "paid", "refunded", WIDE),
    ("voided", False, True, WIDE),
    ("Cancelled at", "", "2024-02-01 10:00", WIDE),
    ("customer type", "New", "Returning", GROSS),
    ("payment", "Cash", "Credit", GROSS),
    ("fare", "Single", "Return", GROSS),
    ("terms", "Refundable", "Not cancelled", GROSS),
    ("Total Profit", 2.5 * SALES.qty, -5, GROSS),
    ("aa", RNG.uniform(1, 9, len(SALES)).round(2), -0.37, GROSS),
    ("sales vs budget", RNG.uniform(1, 9, len(SALES)).round(2), -0.37, GROSS),
    ("invoice", numbered("NY-", SALES), numbered("NC-", BACK), GROSS),
    ("customer", numbered("", SALES), numbered("C", BACK), GROSS),
    ("receipt", numbered("A", SALES), numbered("C", BACK), GROSS),
]


@pytest.mark.parametrize("name, of_sales, of_others, expected", MARKS, ids=range(len(MARKS)))
@pytest.mark.parametrize("bulk", [False, True])
def test_marks(saved, monkeypatch, name, of_sales, of_others, expected, bulk):
    monkeypatch.setattr(sources, "BULK_ROWS", 1 if bulk else 10**6)
    assert demand(saved(marked(name, of_sales, of_others))) == expected.to_dict("list")


def test_a_row_with_several_marks_or_a_sign_is_taken_off_once():
    table, notes = marked("type", "Sale", "Refund"), []
    sign = np.where(table.type == "Sale", 1, -1)
    assert demand(
        table.assign(total=sign * 2.5, status=table.type.replace("Refund", "Refunded")), notes
    ) == NET.to_dict("list")
    assert f"Read {len(BACK)} rows with 'Refund' in 'type' as refunded." in notes
    assert demand(table.assign(qty=sign * table.qty)) == NET.to_dict("list")


def test_rows_that_are_chosen_or_in_doubt_count_in_full():
    assert demand(marked("status", "paid", "refunded"), where={"status": ["paid", "refunded"]}) == GROSS.to_dict("list")
    assert sum(map(sum, demand(marked("type", "Sale", "Refund"), where="type=Refund").values())) == BACK.qty.sum()
    for table in marked("status", "paid", "partially_refunded"), marked("units returned", 0, 2):
        assert demand(table, notes := []) == GROSS.to_dict("list")
        assert any(note.startswith(f"Warning: {len(BACK)} rows") for note in notes)


def test_purchases_and_other_figures_are_asked_about():
    assert settled(marked("aa", "Sale", "Purchase")) == [WIDE.to_dict("list"), GROSS.to_dict("list")]
    both = pd.concat({"Revenue": 3 * WIDE, "Units": WIDE}, axis=1, names=["aa", "item"])
    assert settled(both.stack([0, 1]).rename("value").reset_index())[0] == WIDE.to_dict("list")
    months = [
        f"Year {year} {month}"
        for year in (2022, 2023)
        for month in pd.date_range("2022", periods=12, freq="MS").month_name()
    ]
    assert settled(both.set_axis(months)[::-1].T.reset_index())[0] == WIDE.to_dict("list")


def test_a_department_is_no_figure_and_a_cancelled_row_needs_no_quantity():
    assert demand(SALES.assign(dept=np.where(SALES.item == "bun", "Orders", "Sales"))) == WIDE.to_dict("list")
    table = marked("status", "Shipped", "Cancelled")
    assert demand(table.assign(qty=table.qty.where(table.status == "Shipped"))) == WIDE.to_dict("list")


def test_rows_of_one_product_are_not_added_up_unasked():
    both = pd.concat({"x": WIDE, "y": NET}, axis=1, names=["aa", "item"]).set_axis(DAYS.strftime("%F")).T.reset_index()
    ways = settled(both)
    assert ways[0] == (WIDE + NET).to_dict("list") and ways[-1] == WIDE.to_dict("list")


@pytest.mark.parametrize(
    "values", [RNG.integers(2, size=24), 4711, RNG.uniform(2, 20, 24).round(1), RNG.integers(9000, 30000, 24)]
)
def test_a_column_unlike_the_counts_is_asked_about(values):
    without, every = settled(WIDE.assign(aa=values))
    assert without == WIDE.to_dict("list") and every == WIDE.assign(aa=values).to_dict("list")


def test_a_slow_seller_is_a_product_with_a_warning():
    table = WIDE.assign(aa=(np.arange(24) % 9 == 2) * 1)
    assert demand(table, notes := []) == table.to_dict("list") and "'aa' may be flags" in notes[0]


def test_goods_that_are_other_words_elsewhere():
    for names in ["jam", "cod", "lager"], ["smoked cod", "rye", "bun"]:
        assert demand(WIDE.set_axis(names, axis=1)) == WIDE.set_axis(names, axis=1).to_dict("list")
    hours = pd.concat([WIDE.assign(jam=9), NET.assign(jam=15)]).sort_index()
    assert demand(hours, layout="wide") == (WIDE + NET).to_dict("list")


def test_a_row_a_purchase_with_a_column_a_product(saved):
    table = SALES.join(SALES.pivot(columns="item", values="qty")).drop(columns=["item", "qty"])
    assert settled(saved(table.assign(place=RNG.choice(["Elm Road", "Quay"], len(table)))))[0] == WIDE.to_dict("list")


def test_numbered_categories_are_the_products():
    table = pd.DataFrame({"Datum": SALES.date, "Warengruppe": SALES.item.factorize()[0] + 1, "Umsatz": SALES.qty})
    assert settled(table)[0] == WIDE.set_axis(["1", "2", "3"], axis=1).to_dict("list")


def test_totals_under_any_name_and_codes_of_nines(saved):
    sums = ",".join(map(str, WIDE.sum()))
    assert demand(saved(WIDE.to_csv(index=False) + sums)) == WIDE.to_dict("list")
    assert sb.samples.read_table(saved(f"{WIDE.to_csv()}Kaikki,{sums}"))["rye"].tolist() == WIDE.rye.tolist()
    assert len(sb.samples.read_table(saved(f"{WIDE.to_csv()}2024-01-25,{sums}"))) == 25
    assert demand(WIDE.assign(rye=[99999, *WIDE.rye[1:]]))["rye"] == WIDE.rye[1:].tolist()


@given(
    st.sampled_from(["7", "007", "", " 7", "+7", "-7", "7.5", "x", "1" * 17, "1" * 25, "7,7"]),
    st.integers(0, 2),
    st.booleans(),
)
def test_many_columns_of_whole_numbers_are_read_as_any_others(cell, row, dated):
    rows = [[f"2024-01-0{k + 1}"] * dated + [str(k * j) for j in range(201)] for k in range(3)]
    rows[row][-2] = cell
    data = "\r\n".join(map(",".join, [["a"] * len(rows[0]), *rows])).encode()
    columns = sources.open_rows(data, None, ",", None, []).in_bulk(1, len(rows[0]))
    assert (columns is not None) == (cell == "7")
    assert columns is None or [own.texts(np.arange(3)) for own in columns] == list(map(list, zip(*rows)))


def assert_prices(found, prices):
    loss = -prices.pct_change().dropna() @ pd.Series(found.weights)
    assert found.worst_case_cvar == pytest.approx(loss.mean() + 19**0.5 * loss.std(ddof=0), rel=1e-6)


def test_assets_with_dates_of_their_own(saved):
    parts = {name: PRICES[name][2 * k :] for k, name in enumerate(PRICES)}
    beside = pd.concat([own.reset_index() for own in parts.values()], axis=1)
    under = "\n".join(f"{name}\n" + own.rename("Close").to_csv() for name, own in parts.items())
    for table in beside, under:
        assert_prices(sb.samples.portfolio(saved(table)), PRICES[4:])


def test_a_flag_is_no_asset_and_factors_are_no_prices():
    assert_prices(sb.samples.portfolio(PRICES.assign(aa=RNG.integers(1, 3, 24))), PRICES)
    assert any("scatter around 1" in line for line in sb.samples.portfolio(1 + PRICES.pct_change()).reading)
    with pytest.raises(ModelError, match="leave out --returns$"):
        sb.samples.portfolio(PRICES, returns=True)


def test_weekly_prices_whose_last_day_is_moved_by_a_holiday():
    fridays = pd.date_range("2024-01-05", periods=24, freq="7D") - pd.to_timedelta((np.arange(24) == 12) * 1, "D")
    assert "A period is a week" in sb.samples.portfolio(PRICES.set_axis(fridays)).reading[1]


def test_bounds_say_that_single_sales_are_not_added_up():
    assert any("each row is one observation" in line for line in sb.samples.bounds(SALES, "E[x]").reading)
