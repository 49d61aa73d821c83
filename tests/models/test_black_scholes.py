import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import mcrisk
from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    label,
    multi_black_scholes,
    option,
    portfolio,
    price,
    request,
)
from validation.references import black, down_and_out_call, exchange_option, vanilla

both_ways = pytest.mark.parametrize("techniques", ["none", "auto"])
DISCOUNT = np.exp(-RATE)
DOWN_AND_OUT = option("barrier", barrier=90, direction="down", knock="out")


def expect(function, low=-9.0, high=9.0):
    """Over a standard normal."""
    return integrate.quad(lambda z: function(z) * norm.pdf(z), low, high, epsabs=1e-8)[0]


def half_year_price(z):
    return 100 * np.exp(0.5 * (RATE - 0.25**2 / 2) + 0.25 * np.sqrt(0.5) * z)


@both_ways
@pytest.mark.parametrize(("rate", "dividend_yield"), [(-0.02, 0), (0.03, 0.08), (0, -0.01)])
def test_rates_and_yields_of_either_sign(rate, dividend_yield, techniques):
    model = black_scholes(rate=rate, dividend_yield=dividend_yield)
    job = price(model, option("vanilla", maturity=3), techniques)
    assert_price(job, vanilla(1, 100, 105, 0.25, rate, 3, dividend_yield))


@pytest.mark.parametrize(
    ("maturity", "rate_integral", "variance"),
    [(0.5, 0.005, 0.02), (1.5, 0.045, 0.11), (3, 0.15, 0.32)],
    ids=["before the first point", "between points", "beyond the last"],
)
def test_curves_given_out_of_order(maturity, rate_integral, variance):
    model = black_scholes(
        rate={"times": [2, 1], "zero_rates": [0.04, 0.01]},
        volatility={"times": [2, 1], "volatilities": [0.3, 0.2]},
    )
    growth = np.exp(rate_integral)
    job = price(model, option("vanilla", maturity=maturity))
    assert_price(job, black(1, 100 * growth, 105, variance) / growth, precision=0.005)


@both_ways
@pytest.mark.parametrize(
    ("fields", "drop", "later"),
    [
        ({"dividends": [{"time": 0.5, "amount": 6}]}, 6, (0.25, RATE)),
        ({"rate": {"times": [0.5, 1], "zero_rates": [RATE, -0.08]}}, 0, (0.25, -0.2)),
        (
            {"volatility": {"times": [0.5, 1], "volatilities": [0.25, 0.625]}},
            0,
            (0.71875**0.5, RATE),
        ),
    ],
    ids=["dividend", "rate curve", "volatility curve"],
)
def test_continuous_barrier_across_a_change_at_half_time(fields, drop, later, techniques):
    def value(z):
        midway = half_year_price(z)
        survival = -np.expm1(-2 * np.log(100 / 90) * np.log(midway / 90) / (0.5 * 0.25**2))
        return survival * down_and_out_call(midway - drop, 105, 90, *later, 0.5)

    edge = np.log((90 + drop) / half_year_price(0)) / (0.25 * np.sqrt(0.5))
    job = price(black_scholes(**fields), DOWN_AND_OUT, techniques)
    assert_price(job, np.sqrt(DISCOUNT) * expect(value, edge))


@pytest.mark.parametrize(
    "techniques", ["none", "auto", ["control_variates"], ["conditional"]], ids=label
)
@pytest.mark.parametrize("amount", [5, 90])
def test_a_cash_dividend_drops_the_price_but_never_below_zero(amount, techniques):
    def value(z):
        return vanilla(-1, max(half_year_price(z) - amount, 1e-12), 105, 0.25, RATE, 0.5)

    model = black_scholes(dividends=[{"time": 2, "amount": 9}, {"time": 0.5, "amount": amount}])
    job = price(model, option("vanilla", option="put"), techniques)
    assert_price(job, np.sqrt(DISCOUNT) * expect(value), bias=1e-6)


@both_ways
def test_a_dividend_at_maturity_is_paid_first(techniques):
    model = black_scholes(dividends=[{"time": 1, "amount": 5}])
    assert_price(price(model, option("vanilla"), techniques), vanilla(1, 100, 110, 0.25, RATE, 1))


@both_ways
@pytest.mark.parametrize(
    ("product", "payoff"),
    [
        (option("vanilla", strike=80), (100 * np.exp(0.02) - 13) * np.exp(0.02) - 80),
        (option("lookback", strike=100), 100 * np.exp(0.02) - 100),
        (option("lookback", option="put"), 105 - (100 * np.exp(0.02) - 13)),
        (DOWN_AND_OUT | {"strike": 80, "rebate": 2}, 2),
        (option("barrier", strike=80, barrier=102, direction="up", knock="out", rebate=2), 2),
    ],
    ids=["vanilla", "highest", "lowest", "knocked out by the drop", "knocked out just before it"],
)
def test_monitoring_sees_both_sides_of_a_dividend(product, payoff, techniques):
    model = black_scholes(volatility=0, dividends=[{"time": 0.5, "amount": 13}])
    assert_price(price(model, product, techniques), DISCOUNT * payoff, precision=1e-3)


@both_ways
def test_without_volatility_a_lookback_is_exact(techniques):
    model = black_scholes(volatility=0, dividends=[{"time": 0.5, "amount": 13}])
    job = price(model, option("lookback", strike=100), techniques)
    assert_price(job, DISCOUNT * 100 * np.expm1(0.02), precision=1e-12)


@pytest.mark.parametrize("techniques", ["none", "auto", ["conditional"]], ids=label)
def test_without_volatility_a_digital_at_the_forward_pays_nothing(techniques):
    job = price(black_scholes(volatility=0, rate=0), option("digital", strike=100), techniques)
    assert_close(job["result"]["price"], 0.0)


@pytest.mark.parametrize("techniques", ["none", "auto", ["conditional"]], ids=label)
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_prices_scale_with_the_currency(scale, techniques):
    product = DOWN_AND_OUT | {"strike": 105 * scale, "barrier": 90 * scale}
    job = price(black_scholes(spot=100 * scale), product, techniques)
    assert_price(job, scale * down_and_out_call(100, 105, 90, 0.25, RATE, 1))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_an_absurd_scale_is_priced_or_refused(scale):
    product = DOWN_AND_OUT | {"strike": 105 * scale, "barrier": 90 * scale}
    try:
        job = price(black_scholes(spot=100 * scale), product)
    except mcrisk.RequestError as error:
        assert "model.spot" in [cause.field for cause in error.errors]
    else:
        assert_price(job, scale * down_and_out_call(100, 105, 90, 0.25, RATE, 1))


@both_ways
def test_an_overflow_fails_the_job(techniques):
    job = mcrisk.run("price", request(black_scholes(rate=900), option("vanilla"), techniques))
    assert (job["status"], job["result"]) == ("failed", None)
    assert "overflow" in job["error"]["message"]


def test_dates_count_actual_days_over_365():
    body = request(black_scholes(), option("vanilla", maturity="2029-01-01"), paths=2**20)
    job = mcrisk.run("price", body | {"valuation_date": "2028-01-01"})
    assert_price(job, vanilla(1, 100, 105, 0.25, RATE, 366 / 365), precision=2e-4)


def test_extra_steps_add_no_bias():
    job = price(black_scholes(), DOWN_AND_OUT, steps_per_year=12, estimate_bias=True)
    assert_price(job, down_and_out_call(100, 105, 90, 0.25, RATE, 1))
    assert (job["diagnostics"]["steps"], job["diagnostics"]["bias"]["value"]) == (12, 0)


@both_ways
@pytest.mark.parametrize("rho", [-1, 0.4, 1])
def test_correlation_up_to_singular(rho, techniques):
    product = option("basket", strike=0, weights=[1, -1])
    job = price(multi_black_scholes(correlation=rho), product, techniques)
    assert_price(job, exchange_option([100, 96], [0.3, 0.2], rho, 1))


@both_ways
def test_each_asset_keeps_its_own_terms(techniques):
    terms = {
        "spots": [100, 96, 120],
        "volatilities": [0.3, 0.2, 0],
        "dividend_yields": [0, 0.05, 0.01],
    }
    correlation = [[1, 0.6, 0.8], [0.6, 1, 0], [0.8, 0, 1]]  # of rank 2
    book = portfolio(*[(1, option("vanilla", asset=asset)) for asset in range(3)])
    job = price(multi_black_scholes(correlation=correlation, **terms), book, techniques)
    for estimate, spot, sigma, q in zip(job["result"]["trades"], *terms.values(), strict=True):
        assert_close(estimate, vanilla(1, spot, 105, sigma, RATE, 1, q))
