"""Price bounds from quotes, and the hedges that enforce them."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy.optimize import linprog

import sharpbound as sb
from sharpbound.samples import options

QUOTES = pd.read_csv(ROOT / "examples" / "quotes.csv")
PRICES = np.union1d(np.arange(0, 300, 0.25), [102 - 1e-9, 1e3, 1e6])
CLAIMS = {
    "max(s - 102, 0)": lambda s: np.maximum(s - 102, 0),
    "abs(s - 97) / 3": lambda s: abs(s - 97) / 3,
    "s >= 102": lambda s: 1.0 * (s >= 102),
    "max(100 - s, 0)^2": lambda s: np.maximum(100 - s, 0) ** 2,
}


def on_a_grid(quotes, claim, sign, discount=1):
    strike = quotes.strike.to_numpy()[:, None]
    paid = discount * np.vstack([np.maximum(PRICES - strike, 0), np.maximum(strike - PRICES, 0)])
    limits = np.concatenate([quotes.call_ask, quotes.put_ask, -quotes.call_bid, -quotes.put_bid])
    known = np.isfinite(limits)
    program = linprog(-sign * claim(PRICES), np.vstack([paid, -paid])[known], limits[known], [PRICES**0], [1])
    return -sign * discount * program.fun


def check(found, quotes, claim, discount=1):
    for end, sign in (("least", -1), ("greatest", 1)):
        result, hedge = getattr(found, end), found.hedges[end]
        assert result.status == "optimal"
        assert result.value == pytest.approx(on_a_grid(quotes, claim, sign, discount), rel=2e-4)
        assert (sign * (hedge.payoff(PRICES) - claim(PRICES)) >= -1e-12 * (100 + PRICES)).all()
        assert hedge.cost == pytest.approx(result.value, rel=1e-6)
        for position in hedge.positions:
            side = "ask" if sign * position["quantity"] > 0 else "bid"
            assert position["price"] == quotes.set_index("strike")[f"{position['type']}_{side}"][position["strike"]]


@pytest.mark.parametrize("payoff", CLAIMS)
def test_bounds_match_a_grid_and_hedges_stay_on_their_side(payoff):
    check(options(QUOTES, payoff, discount=0.995), QUOTES, CLAIMS[payoff], 0.995)


def test_an_empty_ask_cannot_be_bought():
    quotes = QUOTES.assign(call_ask=QUOTES.call_ask.mask(QUOTES.strike.isin([100, 110])))
    found = options(quotes, "s >= 102")
    check(found, quotes, CLAIMS["s >= 102"])
    assert "2 empty cells" in found.notes[0]


def test_one_row_an_option():
    rows = [QUOTES.rename(columns={f"{k}_bid": "Bid", f"{k}_ask": "Ask"}).assign(Type=k[0]) for k in ("call", "put")]
    check(options(pd.concat(rows)[["Type", "strike", "Bid", "Ask"]], "s >= 102"), QUOTES, CLAIMS["s >= 102"])


def test_a_forward_fixes_the_price_of_the_underlying():
    found = options(QUOTES, "s", forward=100.05)
    assert (found.least.value, found.greatest.value) == pytest.approx((100.05, 100.05))
    assert [hedge.cost for hedge in found.hedges.values()] == pytest.approx([100.05, 100.05])


def test_no_hedge_covers_a_payoff_that_grows_faster():
    found = options(QUOTES, "s^2")
    assert (found.greatest.status, found.hedges["greatest"], found.least.status) == ("unbounded", None, "optimal")
    assert options(QUOTES, "s^2", upper=200).hedges["greatest"].payoff(200) >= 200**2 - 1e-7


def test_an_arbitrage_is_shown_with_the_least_widening_that_removes_it():
    calls = {"strike": [90, 100, 110], "bid": [12, 8, 2], "ask": [12.2, 8.2, 2.2]}
    found = options(calls, "max(s - 105, 0)")
    assert found.least.status == found.greatest.status == "infeasible"
    assert [position["quantity"] for position in found.arbitrage.positions] == [0.5, -1, 0.5]
    assert found.arbitrage.cost == pytest.approx(-0.8)
    amount = float(re.search(r"--widen ([\d.]+)", found.least.message)[1])
    assert 0.4 <= amount < 0.41 and options(calls, "max(s - 105, 0)", widen=amount).least.status == "optimal"


def test_the_discount_that_parity_implies_is_suggested():
    quotes = QUOTES * 0.9
    found = options(quotes.assign(strike=QUOTES.strike), "s")
    assert float(re.search(r"--discount ([\d.]+)", found.least.message)[1]) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ({"strike": [1, 2], "bid": [3, 2], "ask": [4, 1]}, "row 1, column 'ask': the ask is below the bid"),
        ({"strike": [1], "call_bid": [3]}, "no column 'call_ask'"),
        ({"strike": [1], "volume": [3]}, "no quotes"),
        ({"strike": [1, 1], "call": [3, 4], "expiry": ["2025-01-01", "2025-02-01"]}, "one expiry"),
    ],
)
def test_bad_quotes(quotes, message):
    with pytest.raises(sb.ModelError, match=message):
        options(quotes, "s")
