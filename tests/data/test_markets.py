"""Tables of prices, returns and option quotes in every layout."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import sharpbound as sb
from sharpbound.data.questions import Unsettled
from sharpbound.data.quotes import read_quotes
from sharpbound.data.reading import as_table
from sharpbound.samples import portfolio, read_table

RNG = np.random.default_rng(0)
DAYS = pd.bdate_range("2024-01-15", periods=40, name="Date")
PRICES = pd.DataFrame(100 * np.cumprod(1 + RNG.normal(0, 0.015, (40, 2)), axis=0), DAYS, ["AAA", "LOW"]).round(2)
RETURNS = PRICES.pct_change().dropna()
FIELDS = {"Open": PRICES.shift().bfill() * 1.1, "Close": PRICES * 1.1 - RNG.uniform(0, 0.3, (40, 2))}
FIELDS |= {"High": np.maximum(*FIELDS.values()) + RNG.uniform(0, 1, (40, 2)), "Low": np.minimum(*FIELDS.values()) - 0.5}
FIELDS |= {"Adj Close": PRICES, "Volume": 0 * PRICES + RNG.integers(10**5, 10**6, (40, 2))}
LEVELS = pd.concat(FIELDS, axis=1, names=["Price", "Ticker"])
HOLIDAY = PRICES.reindex(DAYS.union(pd.DatetimeIndex(["2024-01-20"])))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return save


def returns_of(data, **options):
    found = portfolio(data, **options)
    return pd.DataFrame(found._returns, columns=list(found.weights))


FORMS = {
    "fields over tickers": LEVELS.to_csv(),
    "tickers over fields": LEVELS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "merged tickers": "Date,AAA,,LOW,\n,Adj Close,Volume,Adj Close,Volume\n"
    + LEVELS[[(field, name) for name in PRICES for field in ("Adj Close", "Volume")]].to_csv(header=False),
    "flat names": LEVELS.set_axis([f"{name}.{field}" for field, name in LEVELS], axis=1).to_csv(),
    "long": LEVELS.stack().sample(frac=1, random_state=0).to_csv(),
    "long, no known name": PRICES.stack().rename_axis(["aa", "bb"]).rename("cc").to_csv(),
    "a row an asset": PRICES.T.rename_axis("fund").to_csv(),
    "a volume without a name": PRICES.assign(xx=FIELDS["Volume"].AAA).to_csv(),
    **{f"holidays as {code!r}": HOLIDAY.to_csv(na_rep=code) for code in ("", ".", "-99.99", "-", "#N/A", "ND")},
    "a second table": PRICES.to_csv() + "\nVolumes\n" + FIELDS["Volume"].assign(more=1).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_returns(saved, form):
    assert returns_of(saved(FORMS[form]))[["AAA", "LOW"]].to_numpy() == pytest.approx(RETURNS.to_numpy())


def test_a_field_or_an_asset_can_be_chosen():
    close = FIELDS["Close"].pct_change().dropna().to_numpy()
    for table in (LEVELS, LEVELS.stack()):
        assert returns_of(table, columns=["close"]).to_numpy() == pytest.approx(close)
        assert returns_of(table, columns=["LOW"]).LOW.tolist() == pytest.approx(RETURNS.LOW.tolist())


def test_highs_and_lows_without_their_names_are_no_assets():
    table = LEVELS.xs("AAA", axis=1, level=1)[["Open", "High", "Low", "Close", "Volume"]].set_axis(
        list("abcde"), axis=1
    )
    with pytest.raises(Unsettled, match="the high and the low") as caught:
        portfolio(table)
    assert caught.value.readings[0].options == {"columns": ["d"]}


def test_returns_of_a_week():
    weekly = PRICES.resample("W").last().pct_change().dropna().to_numpy()
    assert returns_of(PRICES, period="week").to_numpy() == pytest.approx(weekly)
    assert returns_of(RETURNS[4:], returns=True, period="week").to_numpy() == pytest.approx(weekly)


@pytest.mark.parametrize("scale", [100, 20])
def test_returns_in_percent_are_asked_about(scale):
    with pytest.raises(Unsettled) as caught:
        portfolio(scale * RETURNS, returns=True)
    found = returns_of(scale * RETURNS, **caught.value.readings[0].options)
    assert found.to_numpy() == pytest.approx(scale / 100 * RETURNS.to_numpy())


def test_a_percent_sign_counts_once_and_no_loss_passes_100_percent():
    signed = (100 * RETURNS).round(8).astype(str) + "%"
    for percent in (None, True):
        assert returns_of(signed, returns=True, percent=percent).to_numpy() == pytest.approx(RETURNS.to_numpy())
    assert len(returns_of(20 * RETURNS, returns=True, percent=False)) == 39
    with pytest.raises(sb.ModelError, match="-120 would be a loss of more than 100%"):
        portfolio({"a": [1, -120, 3]}, percent=True)


def test_the_second_of_two_tables_can_be_chosen(saved):
    path = saved("Value weighted\n" + PRICES.to_csv() + "\nEqual weighted\n" + FIELDS["Close"].to_csv())
    assert "--header-row: 45 ('Equal weighted')" in " ".join(portfolio(path).reading)
    assert read_table(path, header_row=45)["AAA"] == pytest.approx(FIELDS["Close"].AAA.to_numpy())


QUOTES = pd.read_csv(ROOT / "examples" / "quotes.csv")
SIDES = {
    k: QUOTES[["strike", f"{k}_bid", f"{k}_ask"]].set_axis(["strike", "bid", "ask"], axis=1) for k in ("call", "put")
}


def by_symbol(day="240419", root="ZZZ"):
    return pd.concat(
        own.assign(symbol=[f"{root}{day}{k[0].upper()}{1000 * s:08}" for s in own.strike]) for k, own in SIDES.items()
    )


def quotes_of(table, expiry=None, type=None, where=None):
    found, _ = read_quotes(as_table(table), expiry, type, where, [])
    return {q.kind: np.column_stack([q.strike, q.bid, q.ask]).tolist() for q in found}


BOTH = {kind: own.to_numpy().tolist() for kind, own in SIDES.items()}
ACROSS = QUOTES[["put_bid", "put_ask", "strike", "call_bid", "call_ask"]].to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "text",
    [
        "Bid,Ask,Strike,Bid,Ask\n" + ACROSS,
        "Bid,Ask,Strike,Bid.1,Ask.1\n" + ACROSS,
        "PUTS,,,CALLS,\nBid,Ask,Strike,Bid,Ask\n" + ACROSS,
        "[P_BID], [P_ASK], [STRIKE], [C_BID], [C_ASK]\n" + ACROSS,
        by_symbol().to_csv(index=False),
        by_symbol().drop(columns="strike").to_csv(index=False),
    ],
)
def test_calls_and_puts_are_told_apart(saved, text):
    assert quotes_of(saved(text)) == BOTH


def test_puts_without_a_type_are_not_taken_for_calls():
    with pytest.raises(Unsettled) as caught:
        quotes_of(SIDES["put"])
    assert quotes_of(SIDES["put"], **caught.value.readings[0].options) == {"put": BOTH["put"]}
    assert quotes_of(QUOTES, type="call") == {"call": BOTH["call"]}


def test_one_of_several_expiries_and_roots():
    table = pd.concat([by_symbol(), by_symbol(root="ZZZW").assign(bid=0), by_symbol("240517")])
    with pytest.raises(Unsettled, match="2024-04-19, 2024-05-17") as caught:
        quotes_of(table)
    assert quotes_of(table, **caught.value.readings[0].options) == quotes_of(table, "17 May 2024") == BOTH
    with pytest.raises(Unsettled, match="'ZZZ', 'ZZZW'"):
        quotes_of(table, "4/19/2024")


def test_an_ask_of_zero_is_no_offer():
    assert quotes_of({"strike": [1, 2, 3], "call_bid": [2, 1, 0], "call_ask": [3, 0, 0]}) == {
        "call": [[1, 2, 3], [2, 1, np.inf]]
    }
