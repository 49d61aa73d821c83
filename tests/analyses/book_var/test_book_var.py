"""`book-var` against scenarios that are made by hand and valued by QuantLib or in closed form."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import mcrisk
from mcrisk import runner
from mcrisk.analyses.book_stress import revaluation
from mcrisk.tables.results import result_tables
from tests.analyses.book_stress.jobs import succeeded
from tests.analyses.book_var.histories import (
    as_csv,
    inline,
    random_levels,
    scenario_quotes,
    weekdays,
)
from tests.books import samples
from tests.books.credit_samples import cds, credit_market
from tests.books.options.samples import FLAT, FX, barrier, trade
from tests.books.quantlib_book import quantlib_market
from tests.books.samples import AS_OF, book_price, swap, warning_codes
from tests.support.option_markets import RATE, market
from validation import references

var = partial(succeeded, "book-var")
SHARES = {"id": "shares", "type": "equity", "underlying": "X", "quantity": 10}
PRICES = random_levels(market({}), 160, ids=["equity/USD/X"])["equity/USD/X"]
RETURNS = np.diff(np.log(PRICES))
HISTORY = inline(AS_OF, {"X": PRICES})


def quantile(losses, level):
    return np.quantile(losses, level, method="inverted_cdf")


def filtered(changes, decay):
    variances = [np.mean(changes**2)]
    for change in changes:
        variances.append(decay * variances[-1] + (1 - decay) * change**2)
    return changes * np.sqrt(variances[-1] / np.array(variances[:-1]))


def assert_figures(result, losses, level, tolerance):
    """`losses` is `[trade, scenario]`, with a whole number of scenarios in the tail."""
    totals = losses.sum(axis=0)
    tail = np.argsort(-totals)[: round(len(totals) * (1 - level))]
    expected = [quantile(totals, level), totals[tail].mean(), *losses[:, tail].mean(axis=1)]
    found = [result["var"][0], result["es"][0], *result["contributions"].values()]
    assert [estimate.value for estimate in found] == pytest.approx(expected, abs=tolerance)


def test_overlapping_changes_of_negative_rates_and_a_pair_against_quantlib():
    quotes = samples.market(tenors=["3M", "2Y", "10Y"], fixing_days=0)
    ids = [id for id in quotes["quotes"] if "SOFR" in id or "CHF" in id]
    levels = random_levels(quotes, 42, ids=ids)
    forward = {"type": "fx_forward", "pair": "USDCHF", "notional": 1e6, "strike": 0.78}
    trades = [
        swap(),
        swap("b", index="CHF-SARON", side="receiver"),
        forward | {"id": "c", "maturity": "1Y"},
    ]
    history = mcrisk.File(as_csv(AS_OF, levels))
    job = var(
        quotes, trades, currency="USD", history=history, window=40, horizon_days=3, levels=[0.9]
    )

    def values(moved):
        with quantlib_market(quotes | {"quotes": moved}) as reference:
            return np.array([reference.figures(one)["value"] for one in trades])

    today = values(quotes["quotes"])
    losses = np.array(
        [today - values(scenario_quotes(quotes, levels, i, i + 3)) for i in range(40)]
    ).T
    assert_figures(job.result, losses, 0.9, 1e-3)
    worst, days = losses.sum(axis=0).argmax(), weekdays(AS_OF, 43)
    first = job.result["worst_days"][0]
    assert (first["start_date"], first["date"]) == (str(days[worst]), str(days[worst + 3]))
    assert first["loss"].value == pytest.approx(losses.sum(axis=0).max())
    assert sum(e.value for e in job.result["histogram"]["probabilities"]) == pytest.approx(1)
    assert job.result["quotes_without_history"] == []
    assert (job.result["first_date"], job.result["last_date"]) == (str(days[0]), str(days[-1]))
    assert job.result["value"].value == pytest.approx(today.sum())


def test_spreads_and_normal_volatilities_move_by_differences_and_the_rest_by_ratios():
    options = {"vol/USD-SOFR/1Y/5Y": 0.009, "equity/USD/X": 100, "vol/X": 0.25}
    quotes = credit_market(changes=options)
    swaption = swap("swaption", type="swaption", exercise="2027-12-21")
    trades = [cds(), cds("b", name="FLAT"), swaption, trade("vanilla", quantity=1e4)]
    ids = [*options, "cds/ACME/5Y", "hazard/FLAT", "recovery/FLAT"]
    # At twice today's levels, a difference and a ratio are far apart.
    levels = {id: 2 * row for id, row in random_levels(quotes, 4, ids=ids).items()}
    job = var(quotes, trades, history=inline(AS_OF, levels), window=4, levels=[0.5])

    def values(moved):
        found = book_price(quotes | {"quotes": moved}, trades).result["trades"]
        return np.array([figures["value"].value for figures in found.values()])

    after = np.array([values(scenario_quotes(quotes, levels, i, i + 1)) for i in range(4)])
    assert_figures(job.result, (values(quotes["quotes"]) - after).T, 0.5, 1e-4)
    assert {"cds/ACME/1Y", "rate/USD-SOFR/5Y"} < set(job.result["quotes_without_history"])
    assert "cds/SHAKY/1Y" not in job.result["quotes_without_history"]
    assert "quotes_without_history" in warning_codes(job)


def test_columns_by_name_by_mapping_and_the_other_way_round():
    quotes = market(FX)
    levels = random_levels(quotes, 30, ids=["equity/USD/X", "fx/EURUSD", "zero/USD-SOFR/1Y"])
    price, pair, rate = levels.values()
    trades, fields = [SHARES, swap()], {"currency": "EUR", "window": 30, "levels": [0.9]}
    expected = var(quotes, trades, history=inline(AS_OF, levels), **fields).result["es"][0].value
    columns = {
        "1 Yr": {"quote": "zero/USD-SOFR/12M", "scale": 0.01},
        "Adj": {"quote": "X"},
        "2 Mo": {"quote": "zero/USD-SOFR/2M"},
    }
    others = {"X": pair, "2 Mo": rate, "GBPUSD": np.full(31, np.nan), "a/b": -price}
    history = inline(AS_OF, {"1 Yr": 100 * rate, "USD/EUR": 1 / pair, "Adj": price} | others)
    job = var(quotes, trades, history=history, columns=columns, **fields)
    assert job.result["es"][0].value == pytest.approx(expected)
    assert job["diagnostics"]["fit"]["columns"] == {
        "1 Yr": "zero/USD-SOFR/1Y",
        "Adj": "equity/USD/X",
        "USD/EUR": "fx/EURUSD",
    }
    assert any("zero/USD-SOFR/2M" in warning for warning in job.warnings)


def test_gaps_are_spanned_and_rows_after_as_of_are_left_out():
    prices = PRICES.copy()
    prices[[130, 131]] = np.nan
    history = inline(weekdays("2026-12-28", 1)[0], {"X": prices})
    job = var(market({}), [SHARES], history=history, window=40, levels=[0.9])
    kept = prices[:-5][~np.isnan(prices[:-5])][-41:]
    assert_figures(job.result, 1000 * (1 - kept[None, 1:] / kept[:-1]), 0.9, 1e-9)
    assert warning_codes(job) == ["missing_prices"]
    old = var(market({}), [SHARES], history=inline("2026-06-01", {"X": PRICES}), window=160)
    assert warning_codes(old) == ["history_ends_early", "short_history"]
    assert old.result["var"][0].ci[1] > old.result["worst_days"][0]["loss"].value


def test_filtered_changes_are_summed_over_the_horizon():
    fields = {
        "method": "filtered",
        "decay": 0.9,
        "horizon_days": 2,
        "window": 100,
        "levels": [0.95],
    }
    scaled = filtered(RETURNS[-101:], 0.9)
    job = var(market({}), [SHARES], history=HISTORY, **fields)
    assert_figures(job.result, -1000 * np.expm1(scaled[None, 1:] + scaled[:-1]), 0.95, 1e-9)


@pytest.mark.parametrize(
    ("method", "horizon"),
    [("historical", 1), ("historical", 5), ("filtered", 1), ("monte_carlo", 1)],
)
def test_a_backtest_repeats_the_one_day_var_from_the_window_before(method, horizon):
    fields = {"method": method, "horizon_days": horizon, "window": 50, "backtest_days": 12}
    if method == "monte_carlo":
        fields |= {"marginals": "normal", "simulation": {"paths": 2048, "seed": 1}}
    job = var(market({}), [SHARES], history=HISTORY, levels=[0.9], **fields)
    found, windows = job.result["backtest"], [RETURNS[end - 50 : end] for end in range(148, 160)]
    worst = {
        "historical": lambda x: -quantile(-x, 0.9),
        "filtered": lambda x: -quantile(-filtered(x, 0.94), 0.9),
        "monte_carlo": lambda x: stats.norm.ppf(0.1, x.mean(), x.std(ddof=1)),
    }[method]
    expected, losses = -1000 * np.expm1(list(map(worst, windows))), -1000 * np.expm1(RETURNS[-12:])
    # A 10% quantile of 1,024 normal draws has an error of 0.053 deviations.
    noise = 4 * 0.053 * 1000 * RETURNS.std() if method == "monte_carlo" else 1e-9
    assert found["var"] == pytest.approx(expected, abs=noise)
    assert found["loss"] == pytest.approx(losses) and found["dates"] == HISTORY["dates"][-12:]
    assert found["exceptions"] == (losses > found["var"]).sum()
    tables = result_tables(job)
    assert tables["backtest"].columns[:3] == ["dates", "var", "loss"]
    assert {"field": "Traffic light", "value": found["traffic_light"]} in tables[
        "backtest_statistics"
    ].rows


def test_monte_carlo_on_a_sold_put_against_its_closed_form():
    put = trade("vanilla", option="put", quantity=-1)
    fields = {"method": "monte_carlo", "marginals": "normal", "horizon_days": 4, "window": 157}
    job = var(market(FLAT), [put, SHARES], history=HISTORY, simulation={"seed": 1}, **fields)
    law = stats.norm(4 * RETURNS.mean(), 2 * RETURNS.std(ddof=1))

    def put_loss(x):
        value = partial(references.vanilla, -1, strike=105, sigma=0.25, rate=RATE, time=1, q=0.01)
        return value(100 * math.exp(x)) - value(100)

    edge = law.ppf(0.01)
    parts = [
        law.expect(f, lb=-1, ub=edge) / 0.01 for f in (put_loss, lambda x: -1000 * math.expm1(x))
    ]
    expected = [put_loss(edge) - 1000 * math.expm1(edge), sum(parts), *parts]
    found = [job.result["var"][0], job.result["es"][0], *job.result["contributions"].values()]
    for estimate, truth in zip(found, expected, strict=True):
        assert abs(estimate.value - truth) < 4 * estimate.std_error < 0.005 * truth
    assert job["diagnostics"]["techniques"] == ["importance", "sobol"]
    assert len(job.result["worst_days"]) == 10


def test_monte_carlo_keeps_the_correlation_of_a_hedge():
    random = np.random.default_rng(1)
    changes = 0.01 * np.linalg.cholesky([[1, 0.9], [0.9, 1]]) @ random.standard_normal((2, 200))
    history = inline(AS_OF, dict(zip("XY", np.exp(np.cumsum(changes, axis=1)), strict=True)))
    hedge = [SHARES, SHARES | {"id": "short", "underlying": "Y", "quantity": -1000 / 96}]
    fields = {"method": "monte_carlo", "marginals": "normal", "simulation": {"seed": 1}}
    [found] = var(market(FLAT), hedge, history=history, window=199, **fields).result["var"]
    losses = 1000 * (changes[1, 1:] - changes[0, 1:])
    # The linear loss leaves out the exponential's curvature, which is under 0.2% here.
    assert found.value == pytest.approx(
        stats.norm.ppf(0.99, losses.mean(), losses.std(ddof=1)), rel=0.006
    )


def test_a_simulated_trade_against_its_closed_form_with_the_error_of_its_paths():
    quotes = market(FLAT | {"dividend_yield/X": 0})
    value = partial(
        references.down_and_out_call, strike=105, barrier=85, sigma=0.25, rate=RATE, time=1
    )
    losses = np.array([[value(100) - value(100 * math.exp(x)) for x in RETURNS[-20:]]])

    def run(paths, **more):
        simulation = {"paths": paths, "seed": 1} | more
        return var(
            quotes, [barrier()], history=HISTORY, window=20, levels=[0.8], simulation=simulation
        )

    fine, rough = run(2**14).result, run(64, variance_reduction="none").result
    error = fine["worst_days"][0]["loss"].std_error
    assert 0 < error < 0.003
    assert_figures(fine, losses, 0.8, 4 * error)
    own = rough["worst_days"][0]["loss"].std_error
    assert own > 20 * error
    for name in ("var", "es"):
        assert rough[name][0].std_error > rough["worst_days"][4]["loss"].std_error


def test_a_target_applies_to_the_error_of_the_simulated_trades():
    simulation = {"target": {"std_error": 5e-4}, "seed": 1, "variance_reduction": "none"}
    fields = {"history": HISTORY, "window": 20, "levels": [0.8], "simulation": simulation}
    job = var(market(FLAT), [trade("asian", fixings=2)], **fields)
    assert 0 < job.result["worst_days"][4]["loss"].std_error < 5e-4
    assert warning_codes(job) == ["quotes_without_history"]
    simulation["target"]["max_paths"] = 4096
    capped = var(market(FLAT), [trade("asian", fixings=2)], **fields)
    assert "target_not_reached" in warning_codes(capped)


def test_monte_carlo_with_a_simulated_trade_counts_the_inner_paths_error():
    quotes = market(FLAT | {"dividend_yield/X": 0})
    fields = {"method": "monte_carlo", "marginals": "normal", "window": 20, "levels": [0.9]}
    fields |= {
        "inner_paths": 256,
        "simulation": {"paths": 256, "seed": 1, "variance_reduction": ["sobol"]},
    }
    job = var(quotes, [barrier()], history=HISTORY, **fields)
    edge = stats.norm.ppf(0.1, RETURNS[-20:].mean(), RETURNS[-20:].std(ddof=1))
    value = partial(
        references.down_and_out_call, strike=105, barrier=85, sigma=0.25, rate=RATE, time=1
    )
    [found] = job.result["var"]
    assert abs(found.value - (value(100) - value(100 * math.exp(edge)))) < 4 * found.std_error
    assert job.result["worst_days"][2]["loss"].std_error < found.std_error < 0.15 * found.value


@pytest.mark.parametrize("method", ["historical", "filtered", "monte_carlo"])
def test_chunks_and_workers_do_not_change_the_result(monkeypatch, bits, method):
    quotes = samples.small_market(equity__USD__X=100, rate__USD_SOFR__2Y=0.039)
    fields = {"history": inline(AS_OF, random_levels(quotes, 60)), "method": method, "window": 40}
    fields |= {"levels": [0.9], "backtest_days": 3, "simulation": {"seed": 1}}
    if method == "monte_carlo":
        fields["simulation"]["paths"] = 8192
    trades = [swap(), SHARES | {"quantity": 1e4}]
    whole = var(quotes, trades, **fields)
    monkeypatch.setattr(revaluation, "MAX_PNL_NUMBERS", 1024 if method == "monte_carlo" else 14)
    monkeypatch.setattr(runner, "_SERIAL_SECONDS", 0.0)
    split = var(quotes, trades, **fields)
    assert bits(var(quotes, trades, workers=2, **fields)) == bits(split)
    for (_, one), (_, other) in zip(split.figures(), whole.figures(), strict=True):
        assert (one.value, one.std_error) == pytest.approx((other.value, other.std_error))
    assert split.result["backtest"]["var"] == pytest.approx(whole.result["backtest"]["var"])


def test_a_history_that_never_moves_has_no_risk():
    for method in ("historical", "filtered", "monte_carlo"):
        fields = {"history": inline(AS_OF, {"X": np.full(21, 7.0)}), "window": 20, "method": method}
        result = var(market({}), [SHARES], **fields).result
        assert [result["es"][0].value, result["contributions"]["shares"].value] == [0, 0]


def test_options_without_effect_are_warned_of():
    fields = {"history": HISTORY, "window": 100, "levels": [0.9]}
    assert not var(market({}), [SHARES], simulation={"confidence": 0.9}, **fields).warnings
    idle = {"decay": 0.9, "copula": "student_t", "inner_paths": 64, "simulation": {"paths": 64}}
    assert warning_codes(var(market({}), [SHARES], **idle, **fields)) == ["option_not_used"] * 4


def test_history_alone_draws_no_paths_so_none_is_reported():
    job = var(market({}), [SHARES], history=HISTORY, window=100)
    assert job["diagnostics"]["paths"] == 0
    assert str(job).splitlines()[0] == "book-var: succeeded"
