"""The lattice, against binomial trees written here and against regression on simulated paths."""

import numpy as np
import pytest

from tests.books.options.samples import FLAT, exact_values, priced, smile, trade, values
from tests.support.option_markets import RATE, SPOT, YIELD, day, forward
from tests.support.pricing import assert_close


def binomial(sign, strike, volatility, years, dividend_yield, dividend=(0.0, 0.0), steps=2001):
    """The price is its forward times a martingale. It is good to about 3e-4 of the value."""
    paid_at, amount = dividend

    def payoffs(step):
        time = years * step / steps
        left = SPOT - amount * np.exp(-RATE * paid_at) * (time >= paid_at)
        prices = left * np.exp((RATE - dividend_yield) * time) * up ** np.arange(-step, step + 1, 2)
        return np.maximum(sign * (prices - strike), 0.0)

    up = np.exp(volatility * np.sqrt(years / steps))
    chance, discount, value = 1 / (1 + up), np.exp(-RATE * years / steps), payoffs(steps)
    for step in range(steps - 1, -1, -1):
        waiting = discount * (chance * value[1:] + (1 - chance) * value[:-1])
        value = np.maximum(waiting, payoffs(step))
    return value[0]


@pytest.mark.parametrize(
    ("option", "strike", "days", "dividend_yield", "dividend"),
    [
        ("put", 105, 547, YIELD, None),
        ("put", 100, 7, YIELD, None),
        ("put", 110, 3650, 0.0, None),
        ("call", 90, 730, 0.08, None),
        ("call", 95, 365, 0.0, (300, 4.0)),
        ("call", 95, 365, 0.0, (365, 4.0)),
        ("put", 100, 365, 0.0, (100, 4.0)),
    ],
)
def test_against_a_binomial_tree(option, strike, days, dividend_yield, dividend):
    quotes = FLAT | {"dividend_yield/X": dividend_yield}
    quotes |= {f"dividend/X/{day(dividend[0])}": dividend[1]} if dividend else {}
    fields = {"option": option, "strike": strike, "maturity": day(days), "exercise": "american"}
    paid = (dividend[0] / 365, dividend[1]) if dividend else (0.0, 0.0)
    expected = binomial(
        1 if option == "call" else -1, strike, 0.25, days / 365, dividend_yield, paid
    )
    found = exact_values(quotes, [trade("vanilla", **fields)])["vanilla"]
    assert found == pytest.approx(expected, rel=1e-3)


def test_the_cases_with_a_known_answer():
    trades = [
        trade("vanilla", "never", exercise="american"),
        trade("vanilla", "european"),
        trade("vanilla", "at_once", exercise="american", option="put", strike=200),
    ]
    found = exact_values(smile() | {"dividend_yield/X": 0.0}, trades)
    assert found["never"] == pytest.approx(found["european"], rel=1e-9)
    assert found["at_once"] == pytest.approx(100, abs=1e-3)


def test_with_no_volatility_the_best_date_is_known():
    put = trade("vanilla", exercise="american", option="put", strike=105)
    assert exact_values({"vol/X": 0.0}, [put])["vanilla"] == pytest.approx(105 - forward(0))


def test_on_a_smile_it_agrees_with_regression_on_local_volatility_paths():
    terms = {"exercise": "american", "option": "put", "strike": 100}
    trades = [
        trade("vanilla", "lattice", **terms),
        trade("vanilla", "flat", model="black_scholes", **terms),
        trade("basket", underlyings=["X"], weights=[1], **terms),
    ]
    job = priced(smile(), trades)
    assert job["diagnostics"]["valuations"] == ["lattice", "lattice", "monte_carlo"]
    found = values(job)
    assert_close(found["basket"], found["lattice"]["value"], bias=0.02)  # rule, dates and steps
    assert abs(found["flat"]["value"] - found["lattice"]["value"]) > 0.15


def test_a_simulated_call_is_exercised_before_a_cash_dividend():
    terms = {"exercise": "american", "strike": 85}
    trades = [trade("vanilla", **terms), trade("basket", underlyings=["X"], weights=[1], **terms)]
    found = values(priced(FLAT | {f"dividend/X/{day(40)}": 12.0}, trades))
    assert_close(found["basket"], found["vanilla"]["value"], bias=0.01)  # a day's interest
