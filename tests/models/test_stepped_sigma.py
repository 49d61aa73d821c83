"""Hull–White with a stepped σ(t), against a quadrature of its variance."""

import numpy as np
import pytest
from scipy.integrate import quad

import mcrisk
from tests.analyses.cva.support import cva, swap
from tests.models.catalogue import black, bond
from tests.support.pricing import assert_close, assert_price, price, request

KAPPA, RATE = 0.08, 0.03
TIMES, SIGMAS = [0.7, 2.2, 3.0], [0.02, 0.006, 0.013]
EXPIRY, STRIKE = 4.0, 0.035
SWAPTION = {"type": "swaption", "side": "payer", "fixed_rate": STRIKE, "start": 4, "maturity": 5}


def model(times=TIMES, sigmas=SIGMAS):
    sigma = {"times": times, "sigmas": sigmas}
    return {"type": "hull_white", "rate": RATE, "mean_reversion": KAPPA, "sigma": sigma}


def swaption(sigmas=SIGMAS, expiry=EXPIRY, elapsed=0.0):
    """Into one annual period, which is a put on a bond."""

    def rate(time):
        return (sigmas[np.searchsorted(TIMES[:-1], time)] * np.exp(-KAPPA * (expiry - time))) ** 2

    variance = quad(rate, elapsed, expiry, points=TIMES[:-1])[0]
    variance *= (np.expm1(-KAPPA) / KAPPA) ** 2
    return np.exp(-RATE * (expiry - elapsed)) * black(-1, (1 + STRIKE) / np.exp(RATE), 1, variance)


@pytest.mark.parametrize("techniques", [["sobol"], ["control_variates"]], ids=str)
def test_a_swaption(techniques):
    assert_price(price(model(), SWAPTION, techniques), swaption(), precision=0.01)


def test_times_may_be_in_any_order():
    job = price(model(TIMES[::-1], SIGMAS[::-1]), SWAPTION, ["sobol"])
    assert_price(job, swaption(), precision=0.002)


def test_the_discounted_bond_is_a_martingale():
    assert_price(price(model(), bond(30), ["sobol"]), np.exp(-30 * RATE), precision=0.001)


def test_each_sigma_has_its_sensitivity_and_theta_leaves_the_steps_on_their_dates():
    asked = request(model(), SWAPTION) | {"greeks": ["vega", "theta"], "sensitivities": True}
    result = mcrisk.run("greeks", asked)["result"]
    moves = 1e-6 * np.eye(3)
    slopes = [(swaption(SIGMAS + move) - swaption(SIGMAS - move)) / 2e-6 for move in moves]
    assert result["sensitivities"]["sigma"]["times"] == TIMES
    for found, slope in zip(result["sensitivities"]["sigma"]["sigmas"], slopes, strict=True):
        assert_close(found, slope)
        assert found["std_error"] < 0.02 * slope
    assert_close(result["greeks"]["vega"], sum(slopes))
    theta = (swaption(elapsed=1e-5) - swaption()) / 1e-5
    assert_close(result["greeks"]["theta"], theta, 1e-3 * abs(theta))


def test_exposure_is_a_swaption_and_a_swaption_s_is_its_price():
    forward = swap(start=4, maturity=5, fixed_rate=STRIKE, floating_per_year=1)
    for trade, time in ((forward, 4), (SWAPTION, 1.5)):
        profile = cva(model(), [(1, trade)], [time])["result"]["profile"]
        assert_close(profile["discounted_ee"][-1], swaption())
        assert profile["discounted_ee"][-1]["std_error"] < 0.02 * swaption()


def test_a_sigma_is_needed_for_each_time():
    with pytest.raises(mcrisk.RequestError, match=r"model\.sigma\.sigmas"):
        price(model(sigmas=[0.01]), bond(1))
