"""VaR of products with no closed form in the service, against independent values by quadrature."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from scipy.interpolate import CubicSpline

from mcrisk.schema.errors import RequestError
from tests.analyses.var.books import (
    HORIZON,
    RATE,
    SHARE,
    SPOT,
    VOLATILITY,
    Truth,
    assert_near,
    assert_shares_sum_to_es,
    held,
    market,
    return_grid,
    run,
    value,
)

LEVELS = [0.99, 0.9999]
GRID_BIAS = 2e-4
"""Of the quadrature's cells, and of the references."""
PUT = {"type": "vanilla", "option": "put", "strike": 105, "maturity": 180 / 360}
YEAR = {"days_per_year": 360, "horizon_days": 10}
"""With which QuantLib's dates are whole days."""


def position(product, quantity=1):
    return {"asset": "A", "quantity": quantity, "product": product}


def codes(job):
    return [warning["code"] for warning in job["diagnostics"]["warning_details"]]


def exercisable_put(spot, elapsed_days, exercise_days):
    today, days = ql.Date(1, 1, 2030), ql.Actual360()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = now = today + elapsed_days
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(now, RATE, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(now, ql.NullCalendar(), VOLATILITY, days)
            ),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, PUT["strike"])
        if exercise_days is None:
            option = ql.VanillaOption(payoff, ql.AmericanExercise(now, today + 180))
            option.setPricingEngine(ql.QdFpAmericanEngine(process))
            return option.NPV()
        dates = [today + day for day in exercise_days if day > elapsed_days]
        option = ql.VanillaOption(payoff, ql.BermudanExercise(dates))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 720, 800))
        return max(option.NPV(), payoff(spot) * (len(dates) < len(exercise_days)))


@pytest.mark.parametrize("quantity", [1, -1])
@pytest.mark.parametrize("days", [None, [5, 60, 120, 180]], ids=["american", "bermudan"])
def test_early_exercise(days, quantity):
    """The loss is monotone in the price, so its quantiles are the price's."""
    product = PUT | {"exercise": [day / 360 for day in days] if days else "american"}
    job = run(
        market(4), positions=[position(product, quantity)], levels=LEVELS, paths=2**18, **YEAR
    )
    moves = stats.t(4, scale=0.5**0.5).ppf(LEVELS) * VOLATILITY * (10 / 360) ** 0.5
    for found, spot in zip(job["result"]["var"], SPOT * np.exp(quantity * moves), strict=True):
        truth = exercisable_put(SPOT, 0, days) - exercisable_put(spot, 10, days)
        assert_near(found, quantity * truth, GRID_BIAS, precision=3e-3)


def test_a_hedged_american_keeps_its_small_loss():
    spots = SPOT * np.exp(np.linspace(-0.4, 0.4, 81))
    later = CubicSpline(spots, [exercisable_put(spot, 10, None) for spot in spots])
    returns, weights = return_grid(None)
    prices = SPOT * np.exp(returns * (252 / 360) ** 0.5)
    losses = np.array([later(prices) - exercisable_put(SPOT, 0, None), 0.53 * (prices - SPOT)])
    positions = [position(PUT | {"exercise": "american"}, -1), SHARE | {"quantity": -0.53}]
    result = run(market(), positions=positions, **YEAR)["result"]
    assert_near(result["var"][0], Truth(losses, weights).var(0.99), GRID_BIAS, precision=3e-3)
    assert_near(result["es"][0], Truth(losses, weights).es(0.99), GRID_BIAS, precision=3e-3)


def black_call(spot, strike, time):
    return value(held(1, "vanilla", strike, 0.5, "call"), spot, time)


def down_and_out(spot, time):
    """By the method of images."""
    image = (90 / spot) ** (2 * RATE / VOLATILITY**2 - 1) * black_call(90**2 / spot, 100, time)
    return np.where(spot > 90, black_call(spot, 100, time) - image, 0.0)


def geometric_asian(spot, time):
    """The log of the average is normal. Fixings up to `time` are at `spot`."""
    left = np.maximum(np.arange(1, 26) / 50 - time, 0.0)
    variance = VOLATILITY**2 * np.minimum.outer(left, left).mean()
    forward = spot * np.exp((RATE - VOLATILITY**2 / 2) * left.mean() + variance / 2)
    high = np.log(forward / 100) / variance**0.5 + variance**0.5 / 2
    call = forward * stats.norm.cdf(high) - 100 * stats.norm.cdf(high - variance**0.5)
    return call * np.exp(-RATE * left[-1])


def floating_lookback(spot, time):
    """Goldman, Sosin and Gatto's call, whose lowest price is today's or the scenario's."""
    lowest, left, ratio = np.minimum(spot, SPOT), 0.5 - time, 2 * RATE / VOLATILITY**2
    deviation = VOLATILITY * left**0.5
    high = (np.log(spot / lowest) + RATE * left) / deviation + deviation / 2
    reflected = (spot / lowest) ** -ratio * stats.norm.cdf(ratio * deviation - high)
    extra = np.exp(-RATE * left) * reflected - stats.norm.cdf(-high)
    return black_call(spot, lowest, time) + spot * extra / ratio


def struck_today(spot, time):
    """A call that is struck at today's price, and a coupon that falls within the horizon."""
    coupon = value(held(3, "digital", 95, 0.02, "call"), spot, time)
    return black_call(spot, SPOT, time) + coupon


CALL = {"option": "call", "maturity": 0.5}
SCRIPT = {
    "type": "script",
    "maturity": 0.5,
    "variables": {"strike": 0},
    "events": [
        {"times": [0], "code": "strike = spot()"},
        {"times": [0.02], "code": "if spot() > 95:\n    pay(3)"},
        {"times": [0.5], "code": "pay(max(spot() - strike, 0))"},
    ],
}
BARRIER = CALL | {"type": "barrier", "strike": 100, "barrier": 90}
BARRIER |= {"direction": "down", "knock": "out"}
ASIAN = CALL | {"type": "asian", "strike": 100, "fixings": 25, "average": "geometric"}
PATH_DEPENDENT = {
    "barrier": (BARRIER, down_and_out),
    "asian": (ASIAN, geometric_asian),
    "lookback": (CALL | {"type": "lookback"}, floating_lookback),
    "script": (SCRIPT, struck_today),
}


def truth_of(reference, quantity, shares=0.0, nu=None):
    returns, weights = return_grid(nu)
    prices = SPOT * np.exp(returns)
    losses = quantity * (reference(np.array(SPOT), 0.0) - reference(prices, HORIZON))
    return Truth(np.array([losses, shares * (SPOT - prices)]), weights)


@pytest.mark.parametrize(("quantity", "shares"), [(1, 0.0), (-1, 0.5)], ids=["bought", "hedged"])
@pytest.mark.parametrize("name", PATH_DEPENDENT)
def test_a_path_dependent_product(name, quantity, shares):
    product, reference = PATH_DEPENDENT[name]
    truth = truth_of(reference, quantity, shares, nu=5)
    positions = [position(product, quantity), SHARE | {"quantity": shares}]
    fields = {"levels": LEVELS, "loss_thresholds": [0.8 * truth.var(0.99)], "inner_paths": 8192}
    job = run(market(5), paths=2**18, positions=positions, **fields)
    result = job["result"]
    for place, level in enumerate(LEVELS):
        assert_near(result["var"][place], truth.var(level), GRID_BIAS, precision=0.02)
        assert_near(result["es"][place], truth.es(level), GRID_BIAS, precision=0.02)
    assert_near(result["tail_probabilities"][0], truth.tail(*fields["loss_thresholds"]), 1e-3, 0.03)
    assert_near(result["contributions"][0], truth.contributions(0.99)[0], GRID_BIAS, 0.05)
    assert_shares_sum_to_es(result)
    today = quantity * reference(np.array(SPOT), 0.0) + shares * SPOT
    assert_near(result["value"], today, precision=0.003)
    assert "observed_within_horizon" in codes(job)


def test_the_inner_paths_error_is_in_the_interval():
    """Over seeds, the VaR spreads as its standard error says, though the scenarios' is far less."""
    truth, scores = truth_of(geometric_asian, 1).var(0.99), []
    for seed in range(12):
        simulation = {"seed": seed, "paths": 2**15}
        job = run(market(), positions=[position(ASIAN)], inner_paths=4096, simulation=simulation)
        (found,) = job["result"]["var"]
        scores.append((found["value"] - truth) / found["std_error"])
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.8  # χ with 12 degrees, to 0.1%


def test_delta_and_gamma_of_a_script_are_those_of_the_option_that_it_pays():
    script = SCRIPT | {"events": SCRIPT["events"][::2]}
    found, closed = (
        run(market(), positions=[own], valuation="delta_gamma")["result"]["var"][0]
        for own in (position(script, -1), held(-1, "vanilla", 100, 0.5, "call"))
    )
    assert_near(found, closed["value"], 2e-3, 2e-3)  # the differences' bias, and theta's change


def test_historical_simulation_revalues_on_each_day():
    returns = np.random.default_rng(3).normal(0, 0.02, 400)
    prices = SPOT * np.exp(np.append(0, np.cumsum(returns)) - returns.sum())
    days = np.datetime64("2024-01-01") + np.arange(len(prices))
    file = "date,A\n" + "".join(f"{d},{p}\n" for d, p in zip(days, prices, strict=True))
    history = {"type": "history", "history": "h", "volatilities": [VOLATILITY], "rate": RATE}
    far = position(BARRIER, -1)
    job = run(history, paths=None, files={"h": file.encode()}, positions=[far, far], horizon_days=1)
    losses = 2 * (down_and_out(SPOT * np.exp(returns), 1 / 252) - down_and_out(np.array(SPOT), 0))
    assert job["result"]["es"][0]["value"] == pytest.approx(np.sort(losses)[-4:].mean(), rel=1e-3)
    assert [job["result"][end] for end in ("first_date", "last_date")] == [
        *days[[0, -1]].astype(str)
    ]
    assert "observed_within_horizon" not in codes(job)


@pytest.mark.parametrize(
    ("product", "fields", "words"),
    [
        (CALL | {"type": "basket", "strike": 1, "weights": [1]}, {}, "product: .* book-var"),
        ({"type": "zero_coupon_bond", "maturity": 1}, {}, "product: .* book-var"),
        (SCRIPT | {"events": [{"times": 1, "code": "pay(spot(1))"}]}, {}, "events.0.code: "),
        (ASIAN | {"fixings": 5000}, {}, "positions.0.product: .* fewer dates"),
        (ASIAN, {"inner_paths": 5000}, "inner_paths: must be a power of two"),
        (PUT, {"inner_paths": 4096}, "inner_paths: has no use"),
    ],
)
def test_what_cannot_be_revalued_is_refused(product, fields, words):
    with pytest.raises(RequestError, match=words):
        run(market(), positions=[position(product)], **fields)
