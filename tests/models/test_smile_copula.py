"""Options on smiles joined by a copula, against Black's formula, Margrabe's and quadrature."""

import numpy as np
import pytest
from scipy import optimize, stats

import mcrisk

SPOTS, RATE, CORRELATION = np.array([100.0, 96.0]), 0.04, 0.4
FORWARDS, DISCOUNT = SPOTS * np.exp(RATE), np.exp(-RATE)
MIXTURES = [
    [(0.3, 0.86, 0.38), (0.7, 1.06, 0.17)],
    [(0.5, 1.05, 0.3), (0.5, 0.95, 0.15)],
]
"""Each asset's true distribution: lognormals, with their weights, means and volatilities."""
STRIKES = [35, 50, 65, 80, 90, 100, 110, 125, 145, 175, 220]
FIT_BIAS = 1e-3
"""Of a price: the smiles are fitted to about 0.02 of a volatility point."""


def black(forward, strike, volatility):
    high = np.log(forward / strike) / volatility + volatility / 2
    return forward * stats.norm.cdf(high) - strike * stats.norm.cdf(high - volatility)


def call(asset, strike):
    return sum(w * black(FORWARDS[asset] * mean, strike, s) for w, mean, s in MIXTURES[asset])


def implied(asset, strike):
    target = call(asset, strike)
    return optimize.brentq(lambda s: black(FORWARDS[asset], strike, s) - target, 0.01, 2)


def model(**fields):
    smiles = [[implied(asset, strike) for strike in STRIKES] for asset in (0, 1)]
    numbers = {"spots": SPOTS.tolist(), "rate": RATE, "correlation": CORRELATION}
    return {
        "type": "smile_copula",
        "strikes": [STRIKES] * 2,
        "volatilities": smiles,
        **numbers,
    } | fields


def basket(weights, strike, **fields):
    return {
        "type": "basket",
        "option": "call",
        "maturity": 1,
        "weights": weights,
        "strike": strike,
    } | fields


def run(model, product, kind="price", **fields):
    request = {"model": model, "product": product, "simulation": {"seed": 1, "paths": 2**17}}
    return mcrisk.run(kind, request | fields, workers=1)


def assert_near(estimate, truth, bias):
    assert abs(estimate["value"] - truth) <= 4 * estimate["std_error"] + bias * abs(truth)
    assert estimate["std_error"] < 0.01 * abs(truth)


def by_quadrature(weights, strike, nu):
    """The copula's density on a grid of normal scores, times the payoff at the true quantiles."""
    scores = np.linspace(-6, 6, 801)
    uniforms, prices, logs = stats.norm.cdf(scores), [], np.linspace(-4, 4, 40_001)
    for forward, mixture in zip(FORWARDS, MIXTURES, strict=True):
        below = sum(w * stats.norm.cdf(logs, np.log(m) - s * s / 2, s) for w, m, s in mixture)
        prices.append(forward * np.exp(np.interp(uniforms, below, logs)))
    matrix = [[1, CORRELATION], [CORRELATION, 1]]
    own = stats.t(nu) if nu else stats.norm()
    joint = (
        stats.multivariate_t(shape=matrix, df=nu) if nu else stats.multivariate_normal(cov=matrix)
    )
    points = own.ppf(uniforms)
    cells = stats.norm.pdf(scores) * (scores[1] - scores[0]) / own.pdf(points)
    density = joint.pdf(np.dstack(np.meshgrid(points, points, indexing="ij")))
    payoffs = np.maximum(np.add.outer(weights[0] * prices[0], weights[1] * prices[1]) - strike, 0)
    return DISCOUNT * cells @ (density * payoffs) @ cells


@pytest.mark.parametrize("nu", [None, 3])
@pytest.mark.parametrize(("weights", "strike"), [([1, -1], 10), ([0.5, 0.5], 110)])
def test_a_spread_and_a_basket(weights, strike, nu):
    job = run(model(degrees_of_freedom=nu), basket(weights, strike))
    assert_near(job.result["price"], by_quadrature(weights, strike, nu), FIT_BIAS)
    assert not job["diagnostics"]["warnings"]


@pytest.mark.parametrize("strike", [60, 105, 140])
def test_each_assets_own_options_are_on_its_smile(strike):
    found = run(model(degrees_of_freedom=3), basket([1, 0], strike)).result["price"]
    assert_near(found, DISCOUNT * call(0, strike), FIT_BIAS)


def test_with_no_smiles_it_is_margrabes_option():
    flat = model(strikes=[[100], [100]], volatilities=[[0.3], [0.2]])
    result = run(flat, basket([1, -1], 0), "greeks", greeks=["delta", "vega", "theta"]).result
    volatility = np.sqrt(0.3**2 + 0.2**2 - 2 * CORRELATION * 0.3 * 0.2)
    high = np.log(SPOTS[0] / SPOTS[1]) / volatility + volatility / 2
    vega = SPOTS[0] * stats.norm.pdf(high)
    assert_near(result["price"], black(*SPOTS, volatility), 1e-5)
    assert_near(result["greeks"]["delta"][0], stats.norm.cdf(high), 1e-5)
    assert_near(result["greeks"]["vega"][0], vega * (0.3 - CORRELATION * 0.2) / volatility, 1e-5)
    assert_near(result["greeks"]["theta"], -vega * volatility / 2, 1e-3)


def test_a_quote_that_is_an_arbitrage_is_named():
    smiles = model()
    smiles["volatilities"][1][4] += 0.1
    (warning,) = run(smiles, basket([1, -1], 0))["diagnostics"]["warning_details"]
    assert warning["code"] == "quotes_missed"
    assert "asset 1" in warning["message"] and "strike 90" in warning["message"]


@pytest.mark.parametrize(
    ("fields", "exercise", "words"),
    [
        ({}, [0.5], "one date alone"),
        ({"strikes": [STRIKES, STRIKES[1:]]}, "european", "volatilities.1: needs one entry"),
        ({"strikes": [STRIKES, [90, 100]]}, "european", "strikes.1: two do not"),
    ],
)
def test_refusals(fields, exercise, words):
    with pytest.raises(mcrisk.RequestError, match=words):
        run(model(**fields), basket([1, -1], 5, exercise=exercise))
