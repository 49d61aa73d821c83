import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    assert_right_or_warned,
    black_scholes,
    label,
    multi_black_scholes,
    option,
    portfolio,
    price,
)
from validation.references import digital_call, down_and_out_call, vanilla

MODEL = black_scholes()
SEEDS = range(5)


def european(sign, strike):
    return vanilla(sign, 100, strike, 0.25, RATE, 1)


def digital(strike):
    return digital_call(100, strike, 0.25, RATE, 1)


@pytest.mark.parametrize(
    "techniques", ["auto", ["importance"], ["importance", "stratified"]], ids=label
)
@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (option("vanilla", strike=10_000), european(1, 10_000)),
        (option("vanilla", option="put", strike=20), european(-1, 20)),
        (option("digital", strike=1000), digital(1000)),
    ],
    ids=["call", "put", "digital"],
)
def test_importance_finds_what_no_plain_path_reaches(product, truth, techniques):
    job = price(MODEL, product, techniques)
    assert_price(job, truth)
    assert 100 < job["diagnostics"]["effective_sample_size"] <= job["diagnostics"]["paths"]


@pytest.mark.parametrize(
    "techniques", ["auto", [{"type": "importance", "family": "mixture"}]], ids=label
)
def test_both_wings_of_a_far_strangle(techniques):
    book = portfolio(
        (1, option("vanilla", strike=400)), (1, option("vanilla", option="put", strike=27))
    )
    job = price(MODEL, book, techniques)
    assert_price(job, european(1, 400) + european(-1, 27))
    assert_close(job["result"]["trades"][1], european(-1, 27))


def test_a_single_drift_warns_of_the_wing_that_it_leaves_out():
    book = portfolio(
        (1, option("vanilla", strike=400)), (1, option("vanilla", option="put", strike=27))
    )
    warnings = price(MODEL, book, ["importance"])["diagnostics"]["warnings"]
    assert any("mixture" in warning for warning in warnings)


def test_a_remote_knock_in():
    job = price(MODEL, option("barrier", barrier=60, direction="down", knock="in"))
    assert_price(job, european(1, 105) - down_and_out_call(100, 105, 60, 0.25, RATE, 1))


@pytest.mark.parametrize(("assets", "rho"), [(2, 0.0), (5, 0.3), (10, 0.0), (10, 0.3)])
def test_a_far_worst_of_put_counts_every_asset(assets, rho):
    common, weights = np.polynomial.hermite_e.hermegauss(120)

    def chance_below(level):
        edge = (np.log(level / 100) - RATE + 0.25**2 / 2) / 0.25
        none_below = assets * norm.logsf((edge - np.sqrt(rho) * common) / np.sqrt(1 - rho))
        return np.average(-np.expm1(none_below), weights=weights)

    truth = np.exp(-RATE) * integrate.quad(chance_below, 1, 30, epsabs=0)[0]
    model = multi_black_scholes(spots=[100] * assets, volatilities=[0.25] * assets, correlation=rho)
    for seed in SEEDS:
        job = price(model, option("rainbow", option="put", of="worst", strike=30), seed=seed)
        assert_right_or_warned(job, truth)


@pytest.mark.parametrize("techniques", ["none", ["sobol"], ["control_variates"]], ids=label)
@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (option("vanilla", strike=500), european(1, 500)),
        (option("digital", strike=20), digital(20)),
        (
            portfolio(
                (1, option("digital", strike=100)), (-1, option("digital", strike=100.00001))
            ),
            digital(100) - digital(100.00001),
        ),
    ],
    ids=["far call", "almost certain digital", "narrow corridor"],
)
def test_an_event_never_seen_has_a_bound_and_a_warning(product, truth, techniques):
    job = price(MODEL, product, techniques, paths=4096)
    low, high = job["result"]["price"]["ci"]
    assert low <= truth <= high
    assert job["diagnostics"]["warnings"]


def test_a_knock_out_that_no_path_survives_is_not_exactly_worthless():
    product = option("barrier", strike=100, barrier=100.2, direction="up", knock="out")
    assert price(MODEL, product, "none", paths=4096)["result"]["price"]["ci"][1] > 0


def test_a_total_allows_for_a_trade_whose_event_was_never_seen():
    book = portfolio((1, option("vanilla")), (1e8, option("digital", strike=400)))
    assert_close(
        price(MODEL, book, "none")["result"]["price"], european(1, 105) + 1e8 * digital(400)
    )


def test_a_rare_trade_beside_a_common_one():
    book = portfolio((1, option("vanilla")), (1, option("digital", strike=500)))
    for seed in range(20):
        job = price(MODEL, book, seed=seed)
        if not job["diagnostics"]["warnings"]:
            assert_close(job["result"]["trades"][1], digital(500))


@pytest.mark.parametrize("technique", ["moment_matching", "weighted", "control_variates"])
def test_matching_the_forward_does_not_hide_an_unseen_kink(technique):
    job = price(MODEL, option("vanilla", strike=30), [technique])
    assert_right_or_warned(job, european(1, 30))


def test_antithetic_pairs_that_always_cancel_are_not_exact():
    rate = 0.25**2 / 2  # the median price stays at the spot
    job = price(black_scholes(rate=rate), option("digital", strike=100.0001), ["antithetic"])
    assert_right_or_warned(job, digital_call(100, 100.0001, 0.25, rate, 1))


@pytest.mark.parametrize("volatility", [1.5, 3])
@pytest.mark.parametrize(("kind", "puts"), [("straddle", 1), ("forward", -1)])
def test_value_that_lies_beyond_every_path(kind, puts, volatility):
    call, put = (vanilla(sign, 100, 105, volatility, RATE, 10) for sign in (1, -1))
    model, product = black_scholes(volatility=volatility), option(kind, option=None, maturity=10)
    for seed in range(20):
        assert_right_or_warned(price(model, product, seed=seed), call + puts * put)
