"""Prices under a fitted exercise rule, against finite differences and published values."""

import math
import tracemalloc

import pytest
import QuantLib as ql

from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.request import PriceRequest
from tests.support.catalogue import assert_greeks, greeks
from tests.support.pricing import multi_black_scholes, option, portfolio, request
from tests.valuation.exercise.support import (
    DIVIDENDS,
    MODEL,
    american,
    assert_value,
    heston,
    market,
    put,
    value,
)
from validation.american import reference_price

SPLINE_LOSS = 2e-3  # the share of the value that a rule on several variables may lose


@pytest.mark.parametrize("maturity", [1, 2])
@pytest.mark.parametrize("volatility", [0.2, 0.4])
@pytest.mark.parametrize("spot", [36, 40, 44])
def test_the_table_of_longstaff_and_schwartz(spot, volatility, maturity):
    model = MODEL | {"spot": spot, "volatility": volatility}
    product = put(50 * maturity, maturity=maturity)
    assert_value(value(model, product)["price"], reference_price(model, product))


def test_regression_paths_are_rounded_up_to_a_power_of_two():
    found = [value(MODEL, put(24), paths=2**10, regression_paths=n) for n in (300, 512, 256)]
    assert found[0] == found[1] != found[2]


def test_a_larger_job_fits_its_rule_on_more_paths_in_the_same_memory():
    def fit(paths, **fields):
        body = request(MODEL, put(50), paths=paths) | {"early_exercise": fields}
        parsed = PriceRequest.parse(body)
        tracemalloc.start()
        try:
            ((rule,),) = fit_rules(parsed)
            return rule, tracemalloc.get_traced_memory()[1] / 2**20
        finally:
            tracemalloc.stop()

    fit(2**10)  # compiles
    (_, usual), (rule, larger) = fit(2**10), fit(2**22)
    held_whole, most = fit(2**10, regression_paths=2**16)
    assert rule.model_dump_json() == held_whole.model_dump_json()
    assert larger < 2 * usual < most  # one date's regression still grows


CASES = {
    "american_put": (MODEL, put("american")),
    "call_with_a_yield": (
        MODEL | {"spot": 42, "dividend_yield": 0.1},
        put("american", option="call"),
    ),
    "call_never_exercised": (MODEL, put("american", option="call")),
    "call_with_dividends": (
        MODEL | {"spot": 42, "dividends": DIVIDENDS},
        put("american", option="call"),
    ),
    "put_with_dividends": (MODEL | {"dividends": DIVIDENDS}, put("american")),
    "large_spot": (MODEL | {"spot": 50_000}, put("american", strike=52_000)),
    "exercised_today": (MODEL | {"spot": 25}, put("american")),
    "near_the_boundary": (MODEL | {"spot": 33.3}, put("american")),
    "negative_rate": (MODEL | {"rate": -0.03}, put("american", option="call", strike=33)),
    "two_boundaries": (market(100, 0.1, -0.01, -0.03), american("put", 115, 3)),
    "thirty_years": (market(100, 0.2, 0.05), american("put", 100, 30)),
    "high_volatility": (market(100, 0.9, 0.08), american("put", 100, 5)),
    "call_under_a_strong_drift": (market(100, 0.06, 0.0, 0.12), american("call", 100, 2)),
    "drift_into_the_money": (market(100, 0.02, 0.03, 0.09), american("put", 100, 25)),
}


@pytest.mark.parametrize("case", CASES)
def test_against_finite_differences(case):
    assert_value(value(*CASES[case], paths=2**15)["price"], reference_price(*CASES[case]))


# From QuantLib's finite differences on fine grids, by `validation.american.two_factor_price`.
TWO_FACTORS = {
    "heston_near_the_boundary": (
        heston(88, 0.04, 1.5, 0.04, 0.5, -0.7, 0.06),
        american("put", 100),
        12.0374,
    ),
    "basket": (
        multi_black_scholes(spots=[88, 88], volatilities=[0.2, 0.3], correlation=0.3, rate=0.06),
        american("put", 100) | {"type": "basket", "weights": [0.5, 0.5]},
        12.7954,
    ),
}


@pytest.mark.parametrize("case", TWO_FACTORS)
def test_an_american_on_two_factors(case):
    model, product, truth = TWO_FACTORS[case]
    assert_value(value(model, product, paths=2**15)["price"], truth, SPLINE_LOSS, precision=0.003)


@pytest.mark.parametrize(
    ("spot", "volatility", "rate", "jumps", "maturity", "truth"),
    [
        (85, 0.2, 0.06, (1, -0.1, 0.15), 1, 16.1877),
        (100, 0.15, 0.05, (0.1, -0.9, 0.45), 0.25, 3.2412),
    ],
)
def test_an_american_put_under_jumps(spot, volatility, rate, jumps, maturity, truth):
    """The true values are from backward convolution with Merton's density, on 400 and 800 dates,
    extrapolated. A bin of regression paths sees hardly any jump in one step."""
    fields = dict(zip(("jump_intensity", "jump_mean", "jump_std"), jumps, strict=True))
    model = market(spot, volatility, rate, type="merton_jump", **fields)
    found = value(model, american("put", 100, maturity), paths=2**15)
    assert_value(found["price"], truth, loss=4e-3)


def test_the_rule_follows_the_asset_that_the_option_is_on():
    model = multi_black_scholes(spots=[50, 36], volatilities=[0.5, 0.2], rate=0.06)
    found = value(model, put("american", asset=1), ["control_variates"])["price"]
    assert_value(found, reference_price(MODEL, put("american")), precision=1e-3)


def test_an_american_swaption_is_the_limit_of_bermudans():
    """A Bermudan loses in proportion to its spacing, so two of them extrapolate to the limit."""
    model = {"type": "hull_white", "rate": 0.03, "mean_reversion": 0.03, "sigma": 0.01}
    terms = {"type": "swaption", "side": "straddle", "fixed_rate": 0.025, "maturity": 2}
    limit, fine, coarse = (
        value(model, terms | {"exercise": dates}, paths=2**15)["price"]
        for dates in ("american", 32, 16)
    )
    difference = limit["value"] - (2 * fine["value"] - coarse["value"])
    error = math.hypot(limit["std_error"], 2 * fine["std_error"], coarse["std_error"])
    assert abs(difference) <= 4 * error <= 0.02 * limit["value"]


def test_tsitsiklis_and_van_roy():
    found = value(MODEL, put(12), method="tsitsiklis_van_roy")
    assert_value(found["price"], reference_price(MODEL, put(12)))


@pytest.mark.parametrize(
    "technique",
    ["antithetic", "control_variates", "moment_matching", "stratified", "sobol", "importance"],
)
def test_techniques(technique):
    found = value(MODEL, put(4), [technique], paths=2**16)
    assert_value(found["price"], reference_price(MODEL, put(4)))


@pytest.mark.parametrize(("exercise", "dates"), [(4, 4), ("american", 10_000)])
def test_with_no_volatility_the_best_date_is_taken(exercise, dates):
    """The yield makes an inner date the best. The bias allowed is the grid's."""
    model = MODEL | {"volatility": 0, "spot": 60, "rate": 0.2, "dividend_yield": 0.1}
    times = [8 * (i + 1) / dates for i in range(dates)]
    best = max(60 * math.exp(-0.1 * t) - 40 * math.exp(-0.2 * t) for t in times)
    assert_value(value(model, put(exercise, option="call", maturity=8))["price"], best, 1e-5)


def test_a_basket_of_one_asset_is_a_vanilla():
    model = multi_black_scholes(spots=[50, 18], rate=0.06)
    product = put(12, type="basket", weights=[0, 2])
    assert_value(value(model, product)["price"], reference_price(MODEL, put(12)))


def test_the_call_on_the_best_of_two_assets():
    """Andersen and Broadie (2004) give 13.902 from a lattice."""
    assets = {"spots": [100, 100], "volatilities": [0.2, 0.2], "dividend_yields": [0.1, 0.1]}
    model = multi_black_scholes(**assets, correlation=0, rate=0.05)
    product = option("rainbow", of="best", strike=100, maturity=3, exercise=9)
    assert_value(value(model, product)["price"], 13.902, SPLINE_LOSS)


def test_the_rule_for_the_best_of_unlike_assets_knows_which_one_leads():
    spots, volatilities, today, count = (100, 96), (0.3, 0.15), ql.Date(4, 1, 2027), ql.Actual360()
    ql.Settings.instance().evaluationDate = today

    def by_pde(*moves):
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, count))
        processes = [
            ql.BlackScholesProcess(
                ql.makeQuoteHandle(spot + move),
                curve,
                ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), v, count)),
            )
            for spot, move, v in zip(spots, moves, volatilities, strict=True)
        ]
        payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 105))
        held = ql.BasketOption(payoff, ql.BermudanExercise([today + 90 * i for i in (1, 2, 3, 4)]))
        held.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*processes, 0.4, 150, 150, 40))
        return held.NPV()

    model = {"type": "multi_black_scholes", "spots": spots, "volatilities": volatilities}
    model |= {"correlation": 0.4, "rate": 0.04}
    product = option("rainbow", option="put", of="best", strike=105, exercise=4)
    job = greeks(model, product, ["delta"], simulation={"paths": 2**16})
    assert_value(job["result"]["price"], by_pde(0, 0), SPLINE_LOSS)
    deltas = [(by_pde(1, 0) - by_pde(-1, 0)) / 2, (by_pde(0, 1) - by_pde(0, -1)) / 2]
    assert_greeks(job, {"delta": deltas}, bias=0.02)  # the rule's error enters at first order


def test_each_trade_of_a_portfolio_follows_its_own_rule():
    trades = [(2, put(4)), (-3, put("american", maturity=0.5)), (1, put(1))]
    found = value(MODEL, portfolio(*trades))
    for estimate, (quantity, product) in zip(found["trades"], trades, strict=True):
        assert_value(estimate, quantity * reference_price(MODEL, product))


def test_a_bermudan_is_exercised_today_though_few_paths_would_be_on_its_next_date():
    assert value(MODEL | {"spot": 35}, put([0, 3, 6], maturity=6))["price"]["value"] == 5.0
