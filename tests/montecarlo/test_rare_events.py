import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    codes,
    label,
    multi_black_scholes,
    option,
    portfolio,
    price,
)
from validation.references import digital_call, down_and_out_call, vanilla

MODEL = black_scholes()
SEEDS = range(3)
TARGET = {"relative_error": 0.001}


def european(sign, strike):
    return vanilla(sign, 100, strike, 0.25, RATE, 1)


def digital(strike):
    return digital_call(100, strike, 0.25, RATE, 1)


def warning(job, code):
    """The job's one warning with that code, which must be about the price."""
    (found,) = [w for w in job["diagnostics"]["warning_details"] if w["code"] == code]
    assert found["figure"] == "price"
    return found


def assert_same_order(size, truth):
    assert abs(truth) / 4 < size < 4 * abs(truth)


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
    found = warning(price(MODEL, book, ["importance"]), "missed_modes")
    assert "mixture" in found["message"]
    assert_same_order(found["size"], min(european(1, 400), european(-1, 27)))


def test_a_remote_knock_in():
    job = price(MODEL, option("barrier", barrier=60, direction="down", knock="in"))
    assert_price(job, european(1, 105) - down_and_out_call(100, 105, 60, 0.25, RATE, 1))


@pytest.mark.parametrize(
    ("assets", "rho", "sign", "strike"),
    [(2, 0.0, -1, 30), (5, 0.3, -1, 30), (10, 0.3, -1, 30), (20, 0.0, 1, 380), (40, 0.5, 1, 400)],
)
def test_a_far_option_on_the_extreme_of_many_assets_counts_each(assets, rho, sign, strike):
    """Given the common factor the assets are independent, so the extreme's tail is a quadrature."""
    common, weights = np.polynomial.hermite_e.hermegauss(120)

    def chance_beyond(level):
        edge = sign * (np.log(level / 100) - RATE + 0.25**2 / 2) / 0.25
        none_beyond = assets * norm.logcdf((edge - np.sqrt(rho) * common) / np.sqrt(1 - rho))
        return np.average(-np.expm1(none_beyond), weights=weights)

    levels = sorted([strike, strike * 5.0**sign])
    truth = np.exp(-RATE) * integrate.quad(chance_beyond, *levels, epsabs=0)[0]
    model = multi_black_scholes(spots=[100] * assets, volatilities=[0.25] * assets, correlation=rho)
    kind = {"option": "call", "of": "best"} if sign > 0 else {"option": "put", "of": "worst"}
    for seed in SEEDS:
        job = price(model, option("rainbow", strike=strike, **kind), seed=seed)
        assert_price(job, truth, precision=0.02)
        assert not codes(job)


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
    assert "no_variation" in codes(job)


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
    for seed in SEEDS:
        job = price(MODEL, book, seed=seed)
        assert_price(job, european(1, 105) + digital(500), precision=1e-3)
        assert_close(job["result"]["trades"][1], digital(500))
        assert job["result"]["trades"][1]["std_error"] < 0.02 * digital(500)
        assert not codes(job)


@pytest.mark.parametrize("technique", ["moment_matching", "weighted", "control_variates"])
def test_matching_the_forward_does_not_hide_an_unseen_kink(technique):
    job = price(MODEL, option("vanilla", strike=30), [technique])
    if technique == "control_variates":  # the forward is the payoff on every path, and is dropped
        assert_price(job, european(1, 30), precision=0.003)
    else:
        assert set(codes(job)) == {"reported_as_exact"}


def test_antithetic_pairs_that_always_cancel_are_not_called_exact_in_silence():
    rate = 0.25**2 / 2  # the median price stays at the spot
    job = price(black_scholes(rate=rate), option("digital", strike=100.0001), ["antithetic"])
    assert set(codes(job)) == {"reported_as_exact"}


@pytest.mark.parametrize("volatility", [1.5, 3])
@pytest.mark.parametrize(("kind", "puts"), [("straddle", 1), ("forward", -1)])
def test_value_that_lies_beyond_every_plain_path(kind, puts, volatility):
    call, put = (vanilla(sign, 100, 105, volatility, RATE, 10) for sign in (1, -1))
    model, product = black_scholes(volatility=volatility), option(kind, option=None, maturity=10)
    for seed in SEEDS:
        job = price(model, product, seed=seed)
        assert_price(job, call + puts * put, precision=0.003)
        assert not codes(job)


def test_plain_paths_that_miss_the_forward_say_by_how_much():
    job = price(black_scholes(volatility=3), option("forward", option=None, maturity=10), "none")
    missing = 100 - 105 * np.exp(-10 * RATE) - job["result"]["price"]["value"]
    assert warning(job, "missed_mean")["size"] == pytest.approx(missing, rel=0.01)


def test_a_bounded_payoff_does_not_mind_a_missed_forward():
    job = price(black_scholes(volatility=1.5), option("vanilla", option="put", maturity=10), "none")
    assert_price(job, vanilla(-1, 100, 105, 1.5, RATE, 10), precision=0.002)
    assert not codes(job)


def hull_white(mean_reversion, sigma):
    return {"type": "hull_white", "rate": 0.03, "mean_reversion": mean_reversion, "sigma": sigma}


def payer_swap(fixed_rate, maturity, start=0):
    """With its value on a flat curve at 3%, whatever the model."""
    discounts = np.exp(-0.03 * np.arange(start, maturity + 1))
    terms = {"side": "payer", "fixed_rate": fixed_rate, "start": start, "maturity": maturity}
    return {"type": "swap"} | terms, discounts[0] - discounts[-1] - fixed_rate * discounts[1:].sum()


@pytest.mark.parametrize(
    ("mean_reversion", "sigma", "maturity", "fixed_rate"),
    [(0.046, 0.119, 25, 0.01), (0.01, 0.05, 40, 0.05), (0, 0.03, 50, 0.04)],
)
def test_a_long_swap_under_very_volatile_rates(mean_reversion, sigma, maturity, fixed_rate):
    swap, truth = payer_swap(fixed_rate, maturity)
    job = price(hull_white(mean_reversion, sigma), swap)
    assert_price(job, truth, precision=0.01)
    assert not codes(job)


def test_swaption_parity_under_very_volatile_rates():
    swap, truth = payer_swap(0.01, 30, start=10)
    payer = swap | {"type": "swaption"}
    book = portfolio((1, payer), (-1, payer | {"side": "receiver"}))
    assert_price(price(hull_white(0.03, 0.1), book), truth, precision=0.02)


def test_plain_paths_that_miss_a_discount_factor_say_by_how_much():
    swap, truth = payer_swap(0.01, 25)
    job = price(hull_white(0.046, 0.15), swap, "none")
    found = warning(job, "missed_mean")
    assert "discount factor" in found["message"]
    assert_same_order(found["size"], job["result"]["price"]["value"] - truth)


HUGE_TRADES = [(4e4, 1, 350, 1), (1e7, -1, 27, 1), (-1e9, 1, 165, 0.1)]


def with_huge_trade(quantity, sign, strike, maturity):
    """An ordinary call and a huge, remote option; and the value of the second."""
    far = option("vanilla", option="call" if sign > 0 else "put", strike=strike, maturity=maturity)
    value = quantity * vanilla(sign, 100, strike, 0.25, RATE, maturity)
    return portfolio((1, option("vanilla")), (quantity, far)), value


@pytest.mark.parametrize("trade", HUGE_TRADES, ids=str)
def test_a_huge_remote_trade_beside_an_ordinary_one(trade):
    book, far = with_huge_trade(*trade)
    job = price(MODEL, book, target=TARGET)
    assert_price(job, european(1, 105) + far, precision=0.0011)
    assert_close(job["result"]["trades"][1], far)
    assert job["result"]["trades"][1]["std_error"] < 0.02 * abs(far)
    assert not codes(job)


@pytest.mark.parametrize("trade", HUGE_TRADES, ids=str)
def test_a_huge_remote_payment_within_one_trade(trade):
    book, far = with_huge_trade(*trade)
    assert abs(far) > 0.01 * european(1, 105)
    job = price(MODEL, portfolio((1, book)), target=TARGET)
    assert_price(job, european(1, 105) + far, precision=0.0011)


def test_a_huge_remote_trade_among_many_rare_ones():
    small = [option("vanilla", strike=240 + strike) for strike in range(15)]
    model = multi_black_scholes(spots=[100] * 9, volatilities=[0.25] * 9)
    huge = option("vanilla", option="put", strike=65, maturity=0.1, asset=3)
    far = 1e8 * vanilla(-1, 100, 65, 0.25, RATE, 0.1)
    job = price(model, portfolio((1, option("vanilla")), (1e8, huge), *((1, p) for p in small)))
    truth = european(1, 105) + far + sum(european(1, p["strike"]) for p in small)
    assert far > 0.01 * truth
    assert_price(job, truth, precision=0.005)


def test_sobol_alone_warns_of_a_huge_remote_payment():
    book, far = with_huge_trade(*HUGE_TRADES[1])
    job = price(MODEL, portfolio((1, book)), ["sobol"])
    (found,) = job["diagnostics"]["warning_details"]
    assert found["code"] == "missed_mean"
    assert_same_order(found["size"], far)
