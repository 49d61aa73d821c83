"""With default settings, hard models and near barriers come out right."""

import numpy as np
import pytest

from tests.models.catalogue import (
    EQUITY_MODELS,
    RATE,
    YIELD,
    cev_call,
    heston_call,
    model,
    sabr_call,
)
from tests.support.pricing import assert_close, assert_price, codes, option, portfolio, price
from validation.finite_differences import option_value

WILD_HESTON = model("heston", v0=0.04, kappa=0.5, theta=0.04, xi=1.0, rho=-0.9, dividend_yield=0)
LONG_SABR = model("sabr", forward=0.05, alpha=0.4, beta=0.3, nu=0.6, rho=0, rate=0)


def alternating(spacing, low=0.15, high=0.25):
    levels = np.arange(50, 200.01, spacing).tolist()
    row = [(low, high)[i % 2] for i in range(len(levels))]
    surface = {"times": [1], "levels": levels, "volatilities": [row]}
    return model("local_volatility", surface=surface, rate=0.02, dividend_yield=0)


def knock_out(barrier, **fields):
    direction = "up" if barrier > 100 else "down"
    return option("barrier", barrier=barrier, direction=direction, knock="out", **fields)


@pytest.mark.parametrize(
    ("m", "product", "truth"),
    [
        (model("cev"), option("vanilla"), cev_call(model("cev"), 105, 1)),
        (model("heston"), option("vanilla"), heston_call(model("heston"), 105, 1)),
        (model("sabr"), option("vanilla"), sabr_call(model("sabr"), 105, 1)),
        (LONG_SABR, option("vanilla", strike=0.05, maturity=10), 0.04551134),
        (WILD_HESTON | {"rate": 0.02}, knock_out(99.5, strike=100), 0.65564304),
        (alternating(1), option("vanilla", strike=100), 8.6659638),
    ],
    ids=["cev", "heston", "sabr", "long sabr", "heston barrier", "rough surface"],
)
def test_the_finite_difference_reference_against_other_values(m, product, truth):
    """The numbers are from Antonov, Konikov and Spector's integral, QuantLib's PDE engine, and
    another Crank–Nicolson solver."""
    assert option_value(m, product) == pytest.approx(truth, rel=5e-4)


@pytest.mark.parametrize(
    "m", [alternating(1), alternating(0.5, 0.1, 0.4), alternating(5)], ids=["1", "0.5", "5"]
)
def test_a_local_volatility_that_alternates_from_level_to_level(m):
    call = option("vanilla", strike=100)
    truth = option_value(m, call)
    assert_price(price(m, call, paths=2**13), truth, 0.003 * truth, 0.003)


def test_ripples_that_are_too_long_to_average_get_shorter_steps_or_a_warning():
    m, call = alternating(5), option("vanilla", strike=100)
    truth = option_value(m, call)
    chosen, given = (price(m, call, ["sobol"], steps_per_year=n) for n in (None, 160))
    assert given["result"]["price"]["value"] > 1.004 * truth
    assert codes(given) == ["discretisation_bias"]
    assert chosen["diagnostics"]["steps"] > 1000


def test_a_barrier_under_an_alternating_local_volatility():
    m, product = alternating(1), knock_out(90)
    truth = option_value(m, product)
    assert_price(price(m, product), truth, 0.002 * truth, 0.005)


def test_a_heston_call_just_above_its_barrier():
    job = price(WILD_HESTON | {"rate": 0.02}, knock_out(99.5, strike=100), paths=2**17)
    assert_price(job, 0.65564304, 0.003, 0.01)


@pytest.mark.parametrize(
    "m", [WILD_HESTON, model("sabr", nu=1.2, rho=-0.7)], ids=lambda m: m["type"]
)
def test_a_call_struck_at_its_near_barrier_is_worth_the_spot_less_the_barrier(m):
    """With no rates the stopped price is a martingale."""
    assert_price(price(m | {"rate": 0}, knock_out(99, strike=99), paths=2**16), 1.0, 0.004, 0.012)


@pytest.mark.parametrize("kind", EQUITY_MODELS)
@pytest.mark.parametrize("barrier", [130, 90])
def test_a_continuous_barrier(kind, barrier):
    truth = option_value(model(kind), knock_out(barrier))
    assert_price(price(model(kind), knock_out(barrier)), truth, 0.002 * truth, 0.01)


@pytest.mark.parametrize(("kind", "side"), [("heston", "call"), ("cev", "put")])
def test_a_continuous_lookback(kind, side):
    product = option("lookback", option=side, strike=100)
    truth = option_value(model(kind), product)
    assert_price(price(model(kind), product), truth, 0.002 * truth, 0.002)


def test_a_short_trade_beside_a_long_one_has_steps_of_its_own():
    week = option("vanilla", strike=103, maturity=6 / 360)
    job = price(WILD_HESTON, portfolio((1, week), (1, option("vanilla"))), "none", paths=2**17)
    truth = heston_call(WILD_HESTON, 103, 6 / 360)
    assert_close(job["result"]["trades"][0], truth, 0.02 * truth)
    assert job["diagnostics"]["steps"] == 8 + 50


def test_a_long_sabr_call_whose_forward_is_mostly_absorbed():
    job = price(LONG_SABR, option("vanilla", strike=0.05, maturity=10))
    assert_price(job, 0.04551134, 0.002 * 0.0455, 0.02)


class TestHeavyTails:
    """The price's second moment is infinite within a year (Andersen and Piterbarg, 2007)."""

    heston = model("heston", rho=0.9, xi=2, kappa=0.5)
    call = option("vanilla", maturity=5)
    truth = heston_call(heston, 105, 5)

    def test_a_put_is_right_and_not_warned_of(self):
        job = price(self.heston, self.call | {"option": "put"})
        put = self.truth - 100 * np.exp(-5 * YIELD) + 105 * np.exp(-5 * RATE)
        assert_price(job, put, 0.002 * put, 0.02)
        assert job["diagnostics"]["warnings"] == []

    @pytest.mark.parametrize("techniques", ["auto", ["conditional"]], ids=str)
    def test_a_call_is_a_put_plus_the_forward(self, techniques):
        job = price(self.heston, self.call, techniques)
        assert_price(job, self.truth, 0.002 * self.truth, 0.01)
        assert job["diagnostics"]["warnings"] == []

    def test_a_plain_call_is_told_roughly_what_it_misses(self):
        job = price(self.heston, self.call, "none")
        (warning,) = [w for w in job["diagnostics"]["warning_details"] if w["code"] == "heavy_tail"]
        assert warning["figure"] == "price"
        assert 0.5 < warning["size"] / (self.truth - job["result"]["price"]["value"]) < 3

    def test_a_call_on_a_forward_that_loses_its_mean_is_warned_of(self):
        """Lognormal SABR with a positive correlation is a strict local martingale."""
        job = price(model("sabr", alpha=0.3, beta=1, nu=0.8, rho=0.5), self.call, paths=2**13)
        assert "heavy_tail" in [w["code"] for w in job["diagnostics"]["warning_details"]]
