"""European payoffs off the surface, against Black's formula on forwards worked out here."""

import numpy as np
import pytest

from tests.books.options.samples import FLAT, FX, exact_values, skewed_variance, smile, trade
from tests.books.samples import book_price, warning_codes
from tests.support.option_markets import RATE, SPOT, YIELD, day, forward, market
from validation.references import black, digital_call

DISCOUNT = np.exp(-RATE)


@pytest.mark.parametrize("strike", [-5, 0, 60, 105, 400])
def test_each_european_payoff_at_a_flat_volatility(strike):
    found = exact_values(
        FLAT,
        [
            trade("vanilla", "call", strike=strike, quantity=-3),
            trade("vanilla", "put", strike=strike, option="put"),
            trade("straddle", strike=strike, option=None),
            trade("forward", strike=strike, option=None),
            trade("digital", "above", strike=strike, cash=7),
            trade("digital", "below", strike=strike, option="put"),
        ],
    )
    call, put = (DISCOUNT * black(sign, forward(1), strike, 0.25**2) for sign in (1, -1))
    above = digital_call(SPOT * np.exp(-YIELD), strike, 0.25, RATE, 1) if strike > 0 else DISCOUNT
    expected = {"call": -3 * call, "put": put, "straddle": call + put, "forward": call - put}
    assert found == pytest.approx(expected | {"above": 7 * above, "below": DISCOUNT - above})


def test_cash_dividends_up_to_and_on_the_maturity_lower_the_forward():
    dividends = {f"dividend/X/{day(days)}": 2.0 for days in (0, 146, 365, 366)}
    left = SPOT - 2.0 * (np.exp(-RATE * 0.4) + DISCOUNT)
    expected = DISCOUNT * black(1, left * np.exp(RATE - YIELD), 105, 0.25**2)
    assert exact_values(FLAT | dividends, [trade("vanilla")])["vanilla"] == pytest.approx(expected)


def test_a_pair_its_inverse_and_a_cross():
    trades = [
        trade("vanilla", "quoted", underlying="EURUSD", strike=1.25),
        trade("vanilla", "inverse", underlying="USDEUR", strike=0.8, option="put", quantity=1.25),
        trade("vanilla", "cross", underlying="EURGBP", strike=0.9),
    ]
    found, lag = exact_values(FX, trades, currency="USD"), 2 / 365
    euro, pound = 1.2 * np.exp((0.02 - RATE) * lag), 1.35 * np.exp((0.05 - RATE) * lag)
    quoted = DISCOUNT * black(1, euro * np.exp(RATE - 0.02), 1.25, 0.08**2)
    cross = pound * np.exp(-0.05) * black(1, euro / pound * np.exp(0.03), 0.9, 0.06**2)
    assert found == pytest.approx({"quoted": quoted, "inverse": quoted, "cross": cross})


def test_a_digital_is_the_slope_of_the_vanillas_on_a_smile():
    calls = [trade("vanilla", f"{k}", strike=k, maturity=day(300)) for k in (97.99, 98.01)]
    found = exact_values(smile(), [trade("digital", strike=98, maturity=day(300)), *calls])
    assert found["digital"] == pytest.approx((found["97.99"] - found["98.01"]) / 0.02, abs=1e-4)
    time = 300 / 365
    low, high = (black(1, forward(time), k, skewed_variance(time, k)) for k in (97.99, 98.01))
    # The skew adds 0.09; the bias is that of a surface between its quoted expiries.
    assert found["digital"] == pytest.approx(np.exp(-RATE * time) * (low - high) / 0.02, abs=0.004)


def test_a_forward_or_an_expired_option_needs_no_volatility():
    trades = [trade("forward", option=None), trade("vanilla", maturity=day(0))]
    job = book_price(market({}), trades)
    assert job["result"]["value"]["value"] == pytest.approx(DISCOUNT * (forward(1) - 105))
    assert warning_codes(job) == ["trade_ended"]


def test_a_model_that_has_no_effect_is_warned_of():
    job = book_price(market(FLAT), [trade("vanilla", model="heston")])
    assert warning_codes(job) == ["option_not_used"]
    assert job["diagnostics"]["valuations"] == ["closed_form"]
