"""VaR from synthetic histories whose laws are known."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from mcrisk.schema.errors import RequestError
from tests.analyses.var import books
from tests.analyses.var.books import SHARE, Truth, assert_near, assert_shares_sum_to_es, warned

SCALES, RHO, NU = np.array([0.01, 0.02]), 0.6, 5
BOOK = [SHARE, {"asset": "B", "quantity": 2}]


def draw(days, nu=None, seed=0):
    """`[day, asset]` of normal or t returns."""
    generator = np.random.default_rng(seed)
    normals = generator.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], days)
    return SCALES * normals / (np.sqrt(generator.chisquare(nu, (days, 1)) / nu) if nu else 1)


def prices_from(returns):
    """They end at 100."""
    logs = np.vstack([[0, 0], returns.cumsum(axis=0)])
    return 100 * np.exp(logs - logs[-1])


def losses(returns):
    return -100 * np.array([[1], [2]]) * np.expm1(returns.T)


def exactly(returns):
    return Truth(losses(returns), np.full(len(returns), 1 / len(returns)))


def run(prices, copula="empirical", marginals="empirical", **fields):
    rows = [f"{date(2000, 1, 1) + timedelta(i)},{a},{b}" for i, (a, b) in enumerate(prices)]
    market = {"type": "history", "history": "h", "copula": copula, "marginals": marginals}
    files = {"h": "\n".join(["Date,A,B", *rows]).encode()}
    return books.run(market, files=files, **{"positions": BOOK, "horizon_days": 1} | fields)


@pytest.mark.parametrize("level", [0.99, 0.9755])
def test_one_day_takes_each_day_once(level):
    returns = draw(1000)
    job = run(prices_from(returns), paths=None, levels=[level], loss_thresholds=[5])
    result, truth = job["result"], exactly(returns)
    assert job["diagnostics"]["paths"] == 1000
    assert result["var"][0]["value"] == pytest.approx(truth.var(level))
    assert result["es"][0]["value"] == pytest.approx(truth.es(level))
    assert [c["value"] for c in result["contributions"]] == pytest.approx(
        truth.contributions(level)
    )
    chance, (found,) = truth.tail(5), result["tail_probabilities"]
    assert found["value"] == pytest.approx(chance)
    assert found["std_error"] == pytest.approx(np.sqrt(chance * (1 - chance) / 999))


def test_two_days_are_every_pair_of_days():
    returns = draw(300)
    truth = exactly((returns[:, None] + returns).reshape(-1, 2))
    result = run(prices_from(returns), horizon_days=2, paths=2**17, levels=[0.95])["result"]
    # Four errors of 2¹⁷ paths come to 1.5%; the reported error is the days', and far wider.
    assert result["var"][0]["value"] == pytest.approx(truth.var(0.95), rel=0.02)
    assert result["es"][0]["value"] == pytest.approx(truth.es(0.95), rel=0.02)
    assert_shares_sum_to_es(result)


@pytest.mark.parametrize("days", [1, 5])
def test_the_error_is_the_scatter_over_histories(days):
    truth = exactly(draw(400_000, seed=99) * np.sqrt(days))
    fields = {"horizon_days": days, "levels": [0.95], "paths": 2**14}
    results = [run(prices_from(draw(500, seed=s)), **fields)["result"] for s in range(30)]
    for name, expected in (("var", truth.var(0.95)), ("es", truth.es(0.95))):
        scores = [(r[name][0]["value"] - expected) / r[name][0]["std_error"] for r in results]
        assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.parametrize("marginals", ["empirical", "normal", "student_t"])
@pytest.mark.parametrize("copula", ["empirical", "gaussian", "student_t"])
def test_each_fit_recovers_a_normal_market(copula, marginals):
    truth = exactly(draw(400_000, seed=99))
    result = run(prices_from(draw(4000)), copula, marginals, levels=[0.95])["result"]
    # With 4,000 days the fitted quantile has an error of 2%.
    assert result["var"][0]["value"] == pytest.approx(truth.var(0.95), rel=0.08)
    assert result["es"][0]["value"] == pytest.approx(truth.es(0.95), rel=0.08)
    assert_shares_sum_to_es(result)


@pytest.mark.parametrize("days", [1, 4])
def test_a_t_market_is_fitted_and_then_simulated_as_reported(days):
    job = run(prices_from(draw(4000, NU)), "student_t", "student_t", horizon_days=days)
    fit = job["diagnostics"]["fit"]
    assert fit["correlation"][0][1] == pytest.approx(RHO, abs=0.05)
    for fitted in (fit, *fit["marginals"]):  # 1/ν has an error of about 0.02
        assert 1 / fitted["degrees_of_freedom"] == pytest.approx(1 / NU, abs=0.08)
    assert [m["scale"] for m in fit["marginals"]] == pytest.approx(SCALES, rel=0.08)
    nu, count = fit["degrees_of_freedom"], 200_000
    draws = stats.multivariate_t(shape=fit["correlation"], df=nu, seed=1).rvs(count * days)
    returns = [
        stats.t.ppf(stats.t.cdf(row, nu), m["degrees_of_freedom"], m["location"], m["scale"])
        for row, m in zip(draws.T, fit["marginals"], strict=True)
    ]
    truth = exactly(np.transpose(returns).reshape(count, days, 2).sum(axis=1))
    # The reference has an error of 0.7% itself.
    assert_near(job["result"]["var"][0], truth.var(0.99), bias=0.03)
    assert_near(job["result"]["es"][0], truth.es(0.99), bias=0.03)


def test_returns_span_the_gaps_of_assets_that_are_held():
    prices = prices_from(draw(400))
    prices[[0, 1, 50, 400], 1] = np.nan
    kept = np.delete(prices, [0, 1, 50, 400], axis=0)
    parts = losses(np.diff(np.log(kept), axis=0)) * kept[-1][:, None] / 100
    job = run(prices, paths=None, levels=[0.9])
    truth = Truth(parts, np.full(396, 1 / 396))
    assert job["result"]["es"][0]["value"] == pytest.approx(truth.es(0.9))
    assert warned(job, "4 dates lack a price")
    assert run(prices, positions=[SHARE])["diagnostics"]["paths"] == 400


def test_a_price_below_zero_names_its_date_if_the_asset_is_held():
    prices = prices_from(draw(50))
    prices[20, 1] = -37.63
    with pytest.raises(RequestError, match="2000-01-21"):
        run(prices)
    assert warned(run(prices, positions=[SHARE]), "too few to resolve")


def test_a_t_marginal_does_not_collapse_onto_unchanged_prices():
    returns = draw(500)
    returns[:400] = 0
    try:
        job = run(prices_from(returns), "gaussian", "student_t")
    except RequestError:
        return
    if not job["diagnostics"]["warnings"]:
        assert job["result"]["var"][0]["value"] > 0.1 * exactly(returns).var(0.99)


def test_a_hedges_share_has_the_error_of_its_scatter_over_histories():
    book = [SHARE, {"asset": "B", "quantity": -0.15}]
    fields = {"positions": book, "horizon_days": 5, "levels": [0.95], "paths": 2**14}
    jobs = [run(prices_from(draw(400, seed=s)), **fields) for s in range(25)]
    shares = [job["result"]["contributions"][1] for job in jobs]
    scatter = np.std([share["value"] for share in shares], ddof=1)
    assert 0.5 < scatter / np.mean([share["std_error"] for share in shares]) < 1.6
