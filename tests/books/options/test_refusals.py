"""Each fault in an option names the trade, the field and the cause."""

import pytest

import mcrisk
from tests.books.options.samples import FLAT, FX, barrier, exact_values, exchange, script, trade
from tests.books.samples import book_price, refusals, warning_codes
from tests.support.option_markets import day, market

OTHERS = {"equity/USD/Z": 10, "equity/EUR/E": 10, "vol/E": 0.2}
NOTE = {"option": None, "strike": None, "observations": 4, "initial_levels": [100], "coupon": 0.02}
NOTE |= {"coupon_barrier": 0.8, "knock_in_barrier": 0.6}
SWITCH = {"strike": None, "level": 1, "strike_below": 1, "strike_above": 1}


@pytest.mark.parametrize(
    ("faulty", "field", "words"),
    [
        (trade("vanilla", underlying="Z"), "", "needs the quote vol/Z"),
        (barrier(underlying="Q"), ".underlying", "equity/<currency>/Q"),
        (trade("vanilla", underlying="CHFUSD"), "", "vol/CHFUSD"),
        (barrier(model="heston"), "", "vol/X"),
        (trade("vanilla", maturity=1.5), ".maturity", "neither an ISO date"),
        (trade("vanilla", asset=0), ".asset", "unknown field"),
        (trade("vanilla", model="sabr"), ".model", "'local_volatility'"),
        (trade("vanilla", exercise=[day(366)]), ".exercise", f"{day(366)} is after the maturity"),
        (trade("asian", fixings=[day(9), day(9)]), ".fixings", "more than once"),
        (trade("asian", fixings=[day(-9), day(9)]), ".past_fixings", "has 0 prices"),
        (trade("asian", fixings=[]), ".fixings", "at least one fixing"),
        (trade("lookback", monitoring=[day(-9)]), ".running_extreme", "is required"),
        (trade("strike_switch", switch_time=day(-1), **SWITCH), ".switch_time", "has passed"),
        (trade("autocallable", underlyings=["X", "Y"], **NOTE), ".initial_levels", "2, not 1"),
        (trade("autocallable", underlying=None, **NOTE), ".underlyings", "either"),
        (exchange() | {"underlyings": ["X", "X"]}, ".underlyings", "X more than once"),
        (exchange() | {"underlyings": ["X", "E"]}, ".underlyings", "one currency"),
        (exchange() | {"weights": [1]}, ".weights", "2, not 1"),
        (script(events=[([day(-1)], "a = 1"), (1, "pay(spot('Y'))")]), ".events.1.code", "'Y'"),
        (script(events=[(1, "pay(1 +)")]), ".events.0.code", "line 1"),
    ],
)
def test_a_faulty_trade(faulty, field, words):
    trades = [trade("vanilla", "sound"), faulty | {"id": "bad"}]
    [(found, message)] = refusals(market(FLAT | FX | OTHERS), trades, currency="USD").items()
    assert found == f"trades.1{field}"
    assert message.startswith("trade 'bad': ")
    assert words in message


def test_a_pair_needs_its_spot_even_if_the_book_has_one_currency():
    quotes = {id: value for id, value in FX.items() if not id.startswith("fx/")}
    found = refusals(market(quotes), [trade("vanilla", underlying="EURUSD")])
    assert "trade 'vanilla': needs fx/EURUSD" in found["trades.0"]


def test_correlations_that_no_prices_can_have():
    quotes = FLAT | OTHERS | {"vol/Z": 0.2, "correlation/X/Z": 0.9, "correlation/Y/Z": -0.9}
    rainbow = trade("rainbow", underlyings=["X", "Y", "Z"], of="best")
    [(field, message)] = refusals(market(quotes), [rainbow]).items()
    assert field.startswith("market.quotes.correlation/")
    assert "not positive semidefinite" in message


def test_a_scheme_that_a_trades_model_lacks():
    found = refusals(market(FLAT), [barrier()], simulation={"scheme": "qe"})
    assert found["simulation.scheme"].startswith("trade 'barrier': black_scholes has no scheme")


@pytest.mark.parametrize(
    "option",
    [trade("vanilla"), trade("vanilla", exercise="american"), trade("forward", option=None)],
)
def test_dividends_beyond_the_price(option):
    quote = f"dividend/X/{day(200)}"
    assert list(refusals(market(FLAT | {quote: 500}), [option])) == [f"market.quotes.{quote}"]
    assert exact_values(FLAT | {quote: 500}, [option | {"maturity": day(199)}])


def test_an_option_that_has_ended_needs_no_underlying():
    ended = trade("vanilla", "old", underlying="NVIDIA", maturity=day(-3))
    job = book_price(market(FLAT), [ended, trade("vanilla")])
    assert job["result"]["trades"]["old"]["value"]["value"] == 0
    assert warning_codes(job) == ["trade_ended"]
    assert list(refusals(market(FLAT), [ended])) == ["currency"]
    live = trade("vanilla", underlying="NVIDIA")
    assert list(refusals(market(FLAT), [ended, live])) == ["trades.1.underlying"]


def test_a_script_that_fails_on_a_path_names_its_trade():
    trades = [script("bad", events=[(1, "pay(log(spot() - 100))")])]
    job = mcrisk.run("book-price", {"market": market(FLAT), "trades": trades})
    assert job["error"]["message"].startswith("trade 'bad': events.0.code: line 1")


def test_misspelt_quotes_that_have_defaults_are_warned_of():
    stray = {"dividend_yield/x": 0.1, "correlation/X/SOFR": 0.2, "recovery/ACME": 0.3}
    sound = {"correlation/X/USD": 0.1, "correlation/GBPEUR/Y": 0.1, "hazard/B": 0.01}
    quotes = FLAT | FX | stray | sound | {"recovery/B": 0.2}
    [warning] = book_price(market(quotes), [trade("vanilla")])["diagnostics"]["warnings"]
    assert warning.startswith(f"Not used: {', '.join(stray)}. ")
