"""VaR under normal and t factors, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats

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
    unit_law,
    value,
    warned,
)
from tests.support.pricing import assert_close, label

GRID_BIAS = 5e-4
LEVELS = [0.99, 0.95]
TECHNIQUES = ["auto", "none", ["importance"], ["sobol"], ["stratified"], ["antithetic"]]
TECHNIQUES += [["importance", "stratified"], ["importance", "antithetic"]]
BOOKS = {
    "short options": [held(-10, "vanilla", 105, 0.5, "call"), held(-5, "vanilla", 95, 1, "put")],
    "delta-hedged": [held(-10, "vanilla", 100, 0.25, "call"), SHARE | {"quantity": 5.5}],
    "long gamma": [held(10, "straddle", 100, 0.25), held(-1, "forward", 90, 2)],
    "expiring": [held(-10, "vanilla", 98, 0.01, "put"), SHARE],
    "digital and share": [held(-20, "digital", 90, 0.02, "put"), SHARE],
    "wings": [held(-100, "vanilla", 112, 0.02, "call"), SHARE],
}


def linear_book(nu):
    """A market, positions, and each position's covariance with the loss."""
    spots, volatilities = np.array([100, 50, 20]), np.array([0.2, 0.4, 0.3])
    correlation, quantities = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]), [10, -5, 30]
    sizes = spots * volatilities * quantities * np.sqrt(HORIZON)
    fields = {"spots": spots, "volatilities": volatilities, "correlation": correlation}
    return (
        market(
            nu, names=list("ABC"), shocks="linear", **{k: v.tolist() for k, v in fields.items()}
        ),
        [{"asset": name, "quantity": q} for name, q in zip("ABC", quantities, strict=True)],
        sizes * (correlation @ sizes),
    )


@pytest.mark.parametrize("techniques", TECHNIQUES, ids=label)
@pytest.mark.parametrize("nu", [None, 5])
def test_a_linear_book_has_its_closed_form(nu, techniques):
    (factors, positions, covariances), distribution = linear_book(nu), unit_law(nu)
    deviation = np.sqrt(covariances.sum())
    fields = {"positions": positions, "levels": LEVELS, "loss_thresholds": [2.5 * deviation, 0]}
    result = run(factors, techniques, **fields)["result"]
    shortfalls = [
        deviation * distribution.expect(lb=distribution.ppf(q), conditional=True) for q in LEVELS
    ]
    for i, level in enumerate(LEVELS):
        assert_near(result["var"][i], deviation * distribution.ppf(level))
        assert_near(result["es"][i], shortfalls[i])
    assert_near(result["tail_probabilities"][0], distribution.sf(2.5))
    assert_near(result["tail_probabilities"][1], 0.5, bias=1e-4)
    for share, covariance in zip(result["contributions"], covariances, strict=True):
        assert_close(share, shortfalls[0] * covariance / deviation**2)
    assert_shares_sum_to_es(result)
    # The end bins are open. Forty checks at once need a fifth standard error, and a bin of gains
    # may hold only a path or two, of weight up to 7.
    below = distribution.cdf(np.array(result["histogram"]["edges"][1:-1]) / deviation)
    masses = np.diff([0, *below, 1])
    for found, mass in zip(result["histogram"]["probabilities"], masses, strict=True):
        assert_close(found, mass, found["std_error"] + 14 / 2**15)


@pytest.mark.parametrize("techniques", ["auto", "none", ["importance", "stratified"]], ids=label)
@pytest.mark.parametrize("nu", [None, 5])
@pytest.mark.parametrize("book", BOOKS)
def test_full_revaluation_agrees_with_quadrature(book, nu, techniques):
    positions, (returns, weights) = BOOKS[book], return_grid(nu)
    parts = [value(p, SPOT, 0) - value(p, SPOT * np.exp(returns), HORIZON) for p in positions]
    truth = Truth(np.array(parts), weights)
    threshold = truth.var(0.98)
    fields = {"positions": positions, "levels": LEVELS, "loss_thresholds": [threshold]}
    result = run(market(nu), techniques, **fields)["result"]
    for i, level in enumerate(LEVELS):
        assert_near(result["var"][i], truth.var(level), GRID_BIAS, precision=0.2)
        assert_near(result["es"][i], truth.es(level), GRID_BIAS, precision=0.2)
    assert_near(result["tail_probabilities"][0], truth.tail(threshold), 4 * GRID_BIAS)
    for share, expected in zip(result["contributions"], truth.contributions(0.99), strict=True):
        assert_close(share, expected, GRID_BIAS * truth.es(0.99))
    assert_shares_sum_to_es(result)


@pytest.mark.parametrize("nu", [None, 5])
def test_delta_gamma_valuation_uses_the_options_greeks(nu):
    high = (np.log(SPOT / 105) + RATE * 0.5) / (VOLATILITY * 0.5**0.5) + VOLATILITY * 0.5**1.5
    delta, gamma = stats.norm.cdf(high), stats.norm.pdf(high) / (SPOT * VOLATILITY * 0.5**0.5)
    sold = held(-1, "vanilla", 105, 0.5, "call")
    theta = -RATE * (value(sold, SPOT, 0) + delta * SPOT) - 0.5 * (VOLATILITY * SPOT) ** 2 * gamma
    returns, weights = return_grid(nu)
    moves = SPOT * np.expm1(returns)
    truth = Truth((theta * HORIZON + delta * moves + 0.5 * gamma * moves**2)[None], weights)
    bare = {"theta": -theta, "delta": [-delta], "gamma": [[-gamma]]}
    for book in ({"positions": [sold], "valuation": "delta_gamma"}, {"delta_gamma": bare}):
        result = run(market(nu), **book)["result"]
        assert_near(result["var"][0], truth.var(0.99), GRID_BIAS)
        assert_near(result["es"][0], truth.es(0.99), GRID_BIAS)


@pytest.mark.parametrize("techniques", ["auto", "none", ["importance", "stratified"]], ids=label)
@pytest.mark.parametrize("nu", [None, 8])
def test_a_book_of_pure_gamma_loses_a_chi_square_or_an_f(nu, techniques):
    assets = {"names": list("ABCD"), "spots": [SPOT] * 4, "volatilities": [VOLATILITY] * 4}
    book = {"theta": 50, "delta": [0] * 4, "gamma": (-2 * np.eye(4)).tolist()}
    unit = (SPOT * VOLATILITY) ** 2 * HORIZON
    distribution = stats.f(4, nu, scale=4 * (nu - 2) / nu) if nu else stats.chi2(4)
    result = run(market(nu, shocks="linear", **assets), techniques, delta_gamma=book)["result"]
    es = unit * distribution.expect(lb=distribution.ppf(0.99), conditional=True) - 50 * HORIZON
    assert_near(result["var"][0], unit * distribution.ppf(0.99) - 50 * HORIZON)
    assert_near(result["es"][0], es)
    for share in result["contributions"]:
        assert_near(share, es / 4)


@pytest.mark.parametrize("techniques", ["auto", "none"])
def test_a_loss_with_atoms(techniques):
    sold = held(-1, "digital", 90, 0.02, "put")
    premium = -value(sold, SPOT, 0)
    chance = stats.norm.cdf(np.log(0.9) / (VOLATILITY * np.sqrt(HORIZON)))
    fields = {"positions": [sold], "levels": [0.9, 0.99], "loss_thresholds": [0.5]}
    result = run(market(), techniques, **fields)["result"]
    assert_near(result["var"][0], -premium)
    assert_near(result["var"][1], 1 - premium)
    assert_near(result["es"][0], chance / 0.1 - premium)
    assert_near(result["es"][1], 1 - premium)
    assert_near(result["tail_probabilities"][0], chance)
    assert_shares_sum_to_es(result)


@pytest.mark.parametrize("techniques", ["auto", "none"])
@pytest.mark.parametrize(("volatility", "quantity"), [(0, 1), (0.3, 0)])
def test_a_book_with_no_risk_loses_nothing(volatility, quantity, techniques):
    fields = {"positions": [SHARE | {"quantity": quantity}], "loss_thresholds": [0, 1]}
    result = run(market(volatilities=[volatility]), techniques, **fields)["result"]
    figures = result["var"] + result["es"] + result["contributions"] + result["tail_probabilities"]
    assert [figure["value"] for figure in figures] == pytest.approx([0, 0, 0, 1, 0], abs=1e-12)


def test_a_far_level_is_resolved_by_importance_or_warned_of():
    fields = {"positions": [SHARE], "levels": [1 - 1e-8]}
    assert warned(run(market(), "none", **fields), "too few to resolve")
    job = run(market(), **fields)
    truth = -SPOT * np.expm1(stats.norm.ppf(1e-8) * VOLATILITY * np.sqrt(HORIZON))
    assert_near(job["result"]["var"][0], truth, 1e-5, precision=0.01)
    assert not job["diagnostics"]["warnings"]


def test_the_cap_is_warned_of_only_where_it_moves_a_figure():
    short = [SHARE | {"quantity": -1}]
    capped = run(market(3, max_log_return=0.1), positions=short)
    assert_near(capped["result"]["var"][0], SPOT * np.expm1(0.1))
    assert warned(capped, "capped")
    assert not warned(run(market(30), positions=short), "capped")


@pytest.mark.parametrize("techniques", ["auto", "none"])
def test_the_errors_match_the_scatter_over_seeds(techniques):
    (factors, positions, covariances), distribution = linear_book(6), unit_law(6)
    truths = {
        "var": distribution.ppf(0.99),
        "es": distribution.expect(lb=distribution.ppf(0.99), conditional=True),
    }
    scores = {name: [] for name in truths}
    for seed in range(30):
        simulation = {"seed": seed, "paths": 2**13, "variance_reduction": techniques}
        result = run(factors, positions=positions, simulation=simulation)["result"]
        for name, truth in truths.items():
            (found,) = result[name]
            miss = found["value"] - truth * np.sqrt(covariances.sum())
            scores[name].append(miss / found["std_error"])
    for found in scores.values():  # the root mean square of 30 normals has the error 0.13
        assert 0.5 < np.sqrt(np.mean(np.square(found))) < 1.6


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"positions": [SHARE | {"asset": "B"}]}, "no asset"),
        ({"positions": [SHARE], "levels": [99]}, "0.99"),
        ({"positions": [SHARE], "delta_gamma": {"delta": [1]}}, "one of the two"),
        ({"delta_gamma": {"delta": [1, 2]}}, "delta"),
        ({"positions": [SHARE], "techniques": ["control_variates"]}, "control_variates"),
    ],
)
def test_what_cannot_be_served_is_refused(fields, words):
    with pytest.raises(RequestError, match=words):
        run(market(), **fields)


@pytest.mark.parametrize(
    "positions",
    [[held(-1e6, "vanilla", 75, 0.02, "put")], [SHARE, held(-1e5, "vanilla", 130, 0.02, "call")]],
    ids=["alone", "against the delta"],
)
@pytest.mark.parametrize("nu", [None, 20])
def test_options_sold_far_from_the_money_are_in_the_es(positions, nu):
    returns, weights = return_grid(nu)
    parts = [value(p, SPOT, 0) - value(p, SPOT * np.exp(returns), HORIZON) for p in positions]
    job = run(market(nu), paths=2**16, positions=positions)
    truth = Truth(np.array(parts), weights).es(0.99)
    assert_near(job["result"]["es"][0], truth, GRID_BIAS, precision=0.01)
    assert not job["diagnostics"]["warnings"]


def test_far_options_on_many_assets_are_all_in_the_es():
    """Each put loses with a chance of 1e-6, far inside the tail, so the ES is their mean loss."""
    put, names = held(-1e6, "vanilla", 75, 0.02, "put"), [f"A{i}" for i in range(30)]
    returns, weights = return_grid(None)
    each = weights @ (value(put, SPOT, 0) - value(put, SPOT * np.exp(returns), HORIZON)).clip(0)
    assets = {"names": names, "spots": [SPOT] * 30, "volatilities": [VOLATILITY] * 30}
    job = run(
        market(correlation=0.3, **assets),
        paths=2**16,
        positions=[put | {"asset": n} for n in names],
    )
    assert_near(job["result"]["es"][0], 30 * each / 0.01, GRID_BIAS)
    assert not job["diagnostics"]["warnings"]


def test_the_cap_is_warned_of_on_a_book_with_no_delta():
    book = {"delta": [0], "gamma": [[-1]]}
    assert warned(run(market(3, max_log_return=0.1), delta_gamma=book), "capped")


def test_a_linear_book_is_sampled_alike_when_shocks_can_pass_minus_one():
    def es(scale):
        assets = {"names": ["A", "B"], "spots": [100, 100], "shocks": "linear", "rate": 0}
        factors = market(volatilities=[0.06 * scale, 0.08 * scale], **assets)
        shares = [{"asset": name, "quantity": 1} for name in "AB"]
        return run(factors, paths=4000, positions=shares, horizon_days=252).result["es"][0]

    calm, wild = es(1), es(10)
    assert abs(wild["value"] - 266.521) < 4 * wild["std_error"]  # 100·φ(z)/0.01
    assert wild["std_error"] < 1.5 * 10 * calm["std_error"]
