"""Early exercise against QuantLib's finite differences and published values."""

import math
import tracemalloc

import pytest
import QuantLib as ql

import mcrisk
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.request import PriceRequest
from tests.support.catalogue import assert_greeks, differences, greeks
from tests.support.pricing import (
    assert_close,
    black_scholes,
    multi_black_scholes,
    option,
    portfolio,
    request,
)
from validation.catalogue import MODELS, PRODUCTS

MODEL = black_scholes(spot=36, volatility=0.2, rate=0.06)
RULE_LOSS = 2e-3  # the share of the value that a fitted rule may lose
DAYS = 360


def put(exercise, **fields):
    return option("vanilla", option="put", strike=40, exercise=exercise) | fields


def value(model, product, techniques="auto", paths=2**14, **early_exercise):
    body = request(model, product, techniques, paths=paths)
    job = mcrisk.run("price", body | {"early_exercise": early_exercise})
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def pde(model, product, elapsed=0.0):
    """Bermudan dates are rounded to days."""
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual360()

    def date(years):
        return today + round(DAYS * (years - elapsed))

    rate, carry = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.get(name, 0.0), basis))
        for name in ("rate", "dividend_yield")
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(model["spot"]))
    if model["type"] == "heston":
        numbers = [model[name] for name in ("v0", "kappa", "theta", "xi", "rho")]
        heston = ql.HestonModel(ql.HestonProcess(rate, carry, spot, *numbers))
        engine = ql.FdHestonVanillaEngine(heston, 100, 150, 40)
    else:
        flat = ql.BlackConstantVol(today, ql.NullCalendar(), model["volatility"], basis)
        process = ql.BlackScholesMertonProcess(
            spot, carry, rate, ql.BlackVolTermStructureHandle(flat)
        )
        paid = model.get("dividends", [])
        dividends = ql.DividendVector([date(d["time"]) for d in paid], [d["amount"] for d in paid])
        engine = ql.FdBlackScholesVanillaEngine(process, dividends, 1500, 600)
    maturity, count = product["maturity"], product["exercise"]
    exercise = (
        ql.AmericanExercise(today, date(maturity))
        if count == "american"
        else ql.BermudanExercise([date(maturity * (i + 1) / count) for i in range(count)])
    )
    side = ql.Option.Put if product["option"] == "put" else ql.Option.Call
    held = ql.VanillaOption(ql.PlainVanillaPayoff(side, product["strike"]), exercise)
    held.setPricingEngine(engine)
    return held.NPV()


def assert_value(estimate, truth, loss=RULE_LOSS):
    assert_close(estimate, truth, loss * abs(truth))
    assert estimate["std_error"] <= 0.01 * abs(truth)


def assert_bracketed(result, truth, gap, rounding=1e-4):
    low, high = result["lower_bound"], result["upper_bound"]
    assert low["value"] - 4 * low["std_error"] <= truth * (1 + rounding)
    assert high["value"] + 4 * high["std_error"] >= truth * (1 - rounding)
    assert high["value"] - low["value"] <= gap * truth


@pytest.mark.parametrize("maturity", [1, 2])
@pytest.mark.parametrize("volatility", [0.2, 0.4])
@pytest.mark.parametrize("spot", [36, 40, 44])
def test_the_table_of_longstaff_and_schwartz(spot, volatility, maturity):
    model = MODEL | {"spot": spot, "volatility": volatility}
    product = put(50 * maturity, maturity=maturity)
    assert_value(value(model, product)["price"], pde(model, product))


def test_a_rule_fitted_on_few_paths_is_warned_of():
    body = request(MODEL, put(24), paths=2**17)
    usual, few = (
        mcrisk.run("price", body | {"early_exercise": fields})["diagnostics"]["warnings"]
        for fields in ({}, {"regression_paths": 256})
    )
    assert not usual
    assert any("limited sample" in warning for warning in few)


def test_regression_paths_are_rounded_up_and_a_shortfall_is_warned_of():
    def run(dates, paths):
        body = request(MODEL, put(dates), paths=2**10)
        return mcrisk.run("price", body | {"early_exercise": {"regression_paths": paths}})

    assert run(24, 300).result == run(24, 512).result != run(24, 256).result
    assert not any("regression_paths" in warning for warning in run(24, 2**15).warnings)
    assert any("of the 100,000 regression_paths" in w for w in run(400, 100_000).warnings)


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


DIVIDENDS = [{"time": 0.25, "amount": 1.5}, {"time": 0.75, "amount": 2}]
HESTON = MODELS["heston"] | {"spot": 38, "xi": 0.5}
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
    "heston": (HESTON, put(12)),
}


@pytest.mark.parametrize("case", CASES)
def test_against_finite_differences(case):
    assert_value(value(*CASES[case])["price"], pde(*CASES[case]))


def test_tsitsiklis_and_van_roy():
    found = value(MODEL, put(12), method="tsitsiklis_van_roy")
    assert_value(found["price"], pde(MODEL, put(12)))


@pytest.mark.parametrize(
    "technique",
    ["antithetic", "control_variates", "moment_matching", "stratified", "sobol", "importance"],
)
def test_techniques(technique):
    found = value(MODEL, put(4), [technique], paths=2**16)
    assert_value(found["price"], pde(MODEL, put(4)))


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
    assert_value(value(model, product)["price"], pde(MODEL, put(12)))


def test_the_call_on_the_best_of_two_assets():
    """Andersen and Broadie (2004) give 13.902 from a lattice."""
    assets = {"spots": [100, 100], "volatilities": [0.2, 0.2], "dividend_yields": [0.1, 0.1]}
    model = multi_black_scholes(**assets, correlation=0, rate=0.05)
    product = option("rainbow", of="best", strike=100, maturity=3, exercise=9)
    found = value(model, product, upper_bound="additive_dual", outer_paths=200)
    assert_value(found["price"], 13.902)
    assert_bracketed(found, 13.902, gap=0.01)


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
    assert_value(job["result"]["price"], by_pde(0, 0))
    deltas = [(by_pde(1, 0) - by_pde(-1, 0)) / 2, (by_pde(0, 1) - by_pde(0, -1)) / 2]
    assert_greeks(job, {"delta": deltas}, bias=0.02)  # the rule's error enters at first order


def test_each_trade_of_a_portfolio_follows_its_own_rule():
    trades = [(2, put(4)), (-3, put("american", maturity=0.5)), (1, put(1))]
    found = value(MODEL, portfolio(*trades))
    for estimate, (quantity, product) in zip(found["trades"], trades, strict=True):
        assert_value(estimate, quantity * pde(MODEL, product))


@pytest.mark.parametrize(
    ("options", "paths", "gap"),
    [
        ({"upper_bound": "additive_dual", "outer_paths": 500}, 2**14, 0.005),
        ({"upper_bound": "multiplicative_dual", "outer_paths": 2000}, 2**14, 0.02),
        ({"upper_bound": "additive_dual", "regression_paths": 256}, 2**14, 0.05),
        ({"method": "random_tree", "branches": 20}, 500, 0.05),
        ({"method": "stochastic_mesh", "mesh_size": 256}, 2**14, 0.05),
    ],
    ids=str,
)
def test_bounds_hold_the_truth(options, paths, gap):
    found = value(MODEL, put(3), paths=paths, **options)
    assert_bracketed(found, pde(MODEL, put(3)), gap)


@pytest.mark.parametrize("case", ["american_put", "call_with_dividends", "heston"])
def test_the_dual_holds_the_truth_in_harder_cases(case):
    """The slack is for the error of the finite differences."""
    found = value(*CASES[case], upper_bound="additive_dual", outer_paths=64, inner_paths=256)
    assert_bracketed(found, pde(*CASES[case]), gap=0.03, rounding=5e-4)


def test_an_lmm_bermudan_is_between_its_bounds_and_above_its_europeans():
    model = MODELS["lmm"] | {"forwards": [0.04] * 8, "volatilities": 0.25}
    swaption, dates = PRODUCTS["swaption"] | {"maturity": 4, "notional": 100}, [1, 2, 3]
    found = value(
        model, swaption | {"exercise": dates}, upper_bound="additive_dual", outer_paths=200
    )
    assert_bracketed(found, found["price"]["value"], gap=0.02)
    europeans = [value(model, swaption | {"start": date})["price"]["value"] for date in dates]
    assert max(europeans) < found["lower_bound"]["ci"][0]
    assert found["upper_bound"]["ci"][1] < sum(europeans)


@pytest.mark.parametrize("method", ["auto", "finite_difference", "likelihood_ratio"])
@pytest.mark.parametrize("exercise", [4, "american"])
def test_greeks(exercise, method):
    """A rule's error is of first order in a Greek, so 2% is allowed."""
    model, product = MODEL | {"spot": 38}, put(exercise)

    def shifted(spot, volatility, rate, elapsed):
        fields = {"spot": 38 + spot, "volatility": 0.2 + volatility, "rate": 0.06 + rate}
        return pde(model | fields, product, elapsed)

    names = ("delta", "gamma", "vega", "rho", "theta")
    job = greeks(model, product, names, method=method)
    expected = differences(shifted, names, 0.3, 0.005, 1 / DAYS)
    assert_greeks(job, expected, bias=0.02, precision=2 if method == "likelihood_ratio" else 0.3)


@pytest.mark.parametrize("spot", [33.3, 33.5])
def test_greeks_just_outside_the_exercise_region_are_right_or_warned(spot):
    """The American option is kept here, but one grid of dates or both exercise at once."""
    names, product = ["delta", "gamma"], put("american")
    job = greeks(MODEL | {"spot": spot}, product, names)
    expected = differences(lambda s, *_: pde(MODEL | {"spot": spot + s}, product), names, 0.1)
    if not any("boundary" in warning for warning in job["diagnostics"]["warnings"]):
        assert_greeks(job, expected, bias=0.02)


@pytest.mark.parametrize(
    ("model", "exercise", "method"),
    [
        (MODEL, 50, "random_tree"),
        (MODEL, "american", "stochastic_mesh"),
        (HESTON, 3, "stochastic_mesh"),
        (MODEL | {"dividends": DIVIDENDS}, 3, "stochastic_mesh"),
        (MODEL | {"volatility": 0}, 3, "stochastic_mesh"),
    ],
)
def test_a_tree_or_mesh_that_cannot_serve_says_what_can(model, exercise, method):
    with pytest.raises(mcrisk.RequestError, match=r"early_exercise\.method.*longstaff_schwartz"):
        value(model, put(exercise), method=method)
