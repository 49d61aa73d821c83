"""VaR from synthetic histories whose distributions are known."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from mcrisk.analyses.var.copula_fit import fit_copula
from mcrisk.schema.errors import RequestError
from tests.analyses.var import books
from tests.analyses.var.books import SHARE, Truth, assert_near, assert_shares_sum_to_es

NAMES = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
SCALES, RHO, NU = np.array([0.01, 0.02]), 0.6, 5
BOOK = [SHARE, {"asset": "B", "quantity": 2}]


def draw(days, nu=None, seed=0):
    """`[day, asset]` of normal or t returns."""
    generator = np.random.default_rng(seed)
    normals = generator.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], days)
    return SCALES * normals / (np.sqrt(generator.chisquare(nu, (days, 1)) / nu) if nu else 1)


def prices_from(returns):
    """They end at 100."""
    logs = np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)])
    return 100 * np.exp(logs - logs[-1])


def losses(returns):
    return -100 * np.array([[1], [2]]) * np.expm1(returns.T)


def exactly(returns):
    return Truth(losses(returns), np.full(len(returns), 1 / len(returns)))


def run(prices, copula="empirical", marginals="empirical", **fields):
    rows = [",".join(map(str, [date(2000, 1, 1) + timedelta(i), *p])) for i, p in enumerate(prices)]
    market = {"type": "history", "history": "h", "copula": copula, "marginals": marginals}
    files = {"h": "\n".join([",".join(["Date", *NAMES[: prices.shape[1]]]), *rows]).encode()}
    return books.run(market, files=files, **{"positions": BOOK, "horizon_days": 1} | fields)


def warnings_of(job):
    return {warning["code"]: warning for warning in job["diagnostics"]["warning_details"]}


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
    job = run(prices_from(draw(4000)), copula, marginals, levels=[0.95])
    result = job["result"]
    assert warnings_of(job).keys() == ({"paths_ignored"} if copula == "empirical" else set())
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
    assert "4 dates lack a price" in warnings_of(job)["missing_prices"]["message"]
    assert run(prices, positions=[SHARE])["diagnostics"]["paths"] == 400


def test_a_price_below_zero_names_its_date_if_the_asset_is_held():
    prices = prices_from(draw(50))
    prices[20, 1] = -37.63
    with pytest.raises(RequestError, match="2000-01-21"):
        run(prices)
    assert warnings_of(run(prices, positions=[SHARE]))["short_history"]["figure"] == "es.0"


def test_a_t_marginal_that_would_collapse_onto_unchanged_prices_is_refused():
    returns = draw(500)
    returns[:400] = 0
    with pytest.raises(RequestError, match=r"market\.marginals.*unchanged on 80% of days"):
        run(prices_from(returns), "gaussian", "student_t")


def test_a_hedges_share_has_the_error_of_its_scatter_over_histories():
    book = [SHARE, {"asset": "B", "quantity": -0.15}]
    fields = {"positions": book, "horizon_days": 5, "levels": [0.95], "paths": 2**14}
    jobs = [run(prices_from(draw(400, seed=s)), **fields) for s in range(25)]
    shares = [job["result"]["contributions"][1] for job in jobs]
    scatter = np.std([share["value"] for share in shares], ddof=1)
    assert 0.5 < scatter / np.mean([share["std_error"] for share in shares]) < 1.6


def test_only_a_target_brings_a_warning_of_the_days_own_error():
    fields = {"horizon_days": 5, "levels": [0.95]}
    assert not warnings_of(run(prices_from(draw(400)), **fields))
    simulation = {"seed": 1, "target": {"relative_error": 0.02}}
    assert warnings_of(run(prices_from(draw(400)), simulation=simulation, **fields)).keys() == {
        "short_history"
    }


def index_and_stocks(stocks, days, tracking, nu=None):
    """Returns of stocks and of their index, and the quantities that hedge the one with the rest."""
    generator = np.random.default_rng(stocks)
    moves = 0.011 * generator.normal(size=(days, 1)) + 0.012 * generator.normal(size=(days, stocks))
    moves = np.column_stack([moves, moves.mean(axis=1) + tracking * generator.normal(size=days)])
    moves /= np.sqrt(generator.chisquare(nu, (days, 1)) / nu) if nu else 1
    return moves, np.append(np.full(stocks, -100 / stocks), 100)


def run_hedge(returns, quantities, copula, marginals):
    positions = [
        {"asset": a, "quantity": q} for a, q in zip(NAMES, quantities.tolist(), strict=False)
    ]
    return run(prices_from(returns), copula, marginals, positions=positions)


@pytest.mark.parametrize(
    ("copula", "stocks", "days", "tracking", "nu"),
    [
        ("gaussian", 8, 500, 2e-4, None),
        ("gaussian", 20, 250, 1e-5, None),
        ("gaussian", 3, 1000, 2e-4, 4),
        ("gaussian", 25, 20, 0, None),
        ("student_t", 8, 500, 2e-4, None),
        ("student_t", 20, 250, 1e-4, None),
    ],
)
def test_an_index_hedged_with_its_stocks_keeps_its_small_risk(copula, stocks, days, tracking, nu):
    """Against normal draws with the sample covariance, whose quantile has an error of 0.5%."""
    returns, quantities = index_and_stocks(stocks, days, tracking, nu)
    draws = np.random.default_rng(1).multivariate_normal(
        returns.mean(axis=0), np.cov(returns.T), 100_000, method="eigh"
    )
    truth = np.quantile(-100 * np.expm1(draws) @ quantities, 0.99)
    job = run_hedge(returns, quantities, copula, "normal")
    # A t copula's tails are a little heavier even at the most degrees of freedom.
    assert_near(job["result"]["var"][0], truth, 0.02 if copula == "gaussian" else 0.06, 0.02)
    assert not warnings_of(job)


@pytest.mark.parametrize(("days", "nu"), [(2000, 4), (1000, 6), (1000, None)])
def test_a_t_copula_with_t_marginals_keeps_a_hedge(days, nu):
    """Against the market that made the history. The fit's quantile has an error of 4%."""
    returns, quantities = index_and_stocks(8, days, 2e-4, nu)
    truth = np.quantile(
        -100 * np.expm1(index_and_stocks(8, 200_000, 2e-4, nu)[0]) @ quantities, 0.99
    )
    job = run_hedge(returns, quantities, "student_t", "student_t")
    assert_near(job["result"]["var"][0], truth, bias=0.12, precision=0.02)
    assert not warnings_of(job)


def test_assets_with_unlike_tails_keep_their_own_degrees_of_freedom():
    uniforms = stats.norm.cdf(draw(4000) / SCALES)
    fit = fit_copula(["A", "B"], stats.t.ppf(uniforms, [3, 20]).T, "student_t", "student_t")
    inverses = [1 / marginal.degrees_of_freedom for marginal in fit.marginals]
    assert inverses == pytest.approx([1 / 3, 1 / 20], abs=0.06)  # each has an error of 0.017


@pytest.mark.parametrize("copula", ["gaussian", "empirical"])
def test_marginals_that_break_a_hedge_are_warned_of_with_the_size(copula):
    returns, quantities = index_and_stocks(8, 1500, 1e-4)
    job = run_hedge(returns, quantities, copula, "empirical" if copula == "gaussian" else "normal")
    historical = np.quantile(-100 * np.expm1(returns) @ quantities, 0.99)
    excess = job["result"]["var"][0]["value"] - historical
    assert excess > historical
    assert warnings_of(job)["fit_misses_portfolio"]["size"] == pytest.approx(excess, rel=0.25)


@pytest.mark.parametrize("marginals", ["empirical", "normal", "student_t"])
@pytest.mark.parametrize("copula", ["gaussian", "student_t"])
def test_a_repeated_asset_and_a_still_one_leave_the_fit_alone(copula, marginals):
    returns = draw(1000, NU)
    alone = run(prices_from(returns), copula, marginals)["diagnostics"]["fit"]
    padded = np.column_stack([returns, returns[:, 0], np.zeros(1000)])
    job = run_hedge(padded, np.array([5.0, 0, -5, 1]), copula, marginals)
    fit = job["diagnostics"]["fit"]
    assert fit["correlation"][0] == pytest.approx([1, alone["correlation"][0][1], 1, 0], abs=5e-3)
    assert fit.get("degrees_of_freedom", 0) == pytest.approx(
        alone.get("degrees_of_freedom", 0), 0.01
    )
    assert job["result"]["var"][0]["value"] == pytest.approx(0, abs=1e-6)


def test_the_copula_of_a_t_market_with_many_assets_is_recovered():
    """Over 2,000 days 1/ν has an error of 0.007, and the smallest eigenvalue one of 4%."""
    returns, _ = index_and_stocks(10, 2000, 3e-3, nu=6)
    fit = fit_copula(list(NAMES[:11]), returns.T, "student_t", "student_t")
    loadings = np.vstack([np.eye(10), np.full(10, 0.1)])
    covariance = 0.011**2 + 0.012**2 * loadings @ loadings.T + np.diag([0] * 10 + [3e-3**2])
    truth = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert 1 / fit.degrees_of_freedom == pytest.approx(1 / 6, abs=0.028)
    smallest = np.linalg.eigvalsh([fit.correlation, truth])[:, 0]
    assert smallest[0] == pytest.approx(smallest[1], rel=0.16)
