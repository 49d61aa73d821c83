"""Implied volatility, and the prices and slopes that calibrations use."""

import numpy as np
import pytest

from mcrisk.analytic.heston import heston_prices
from mcrisk.analytic.implied_volatility import implied_deviations
from mcrisk.calibration.smile_models import HestonFit, MertonFit, SabrFit
from tests.support import smiles


def test_black_is_inverted_from_the_money_to_the_far_wings():
    deviations, distances = np.meshgrid(np.geomspace(1e-3, 5, 15), np.linspace(-25, 25, 51))
    k = (deviations * distances).clip(-20, 20)
    found = implied_deviations(smiles.black(k, deviations), k)[0]
    assert found == pytest.approx(deviations, rel=1e-9)


@pytest.mark.parametrize(
    ("numbers", "days"),
    [
        ((0.19, 15, 0.07, 3.3, -0.5), 13),
        ((0.04, 0.3, 0.04, 1.5, 0.8), 3650),
        ((0.04, 1, 0.04, 0.01, 0), 30),
    ],
)
def test_heston_agrees_with_quantlib(numbers, days):
    k, time = np.linspace(-0.5, 0.5, 7) * (days / 365) ** 0.5, days / 365
    prices = heston_prices(k, np.full(7, time), np.array(numbers, float))[0]
    assert smiles.implied(time, k, prices) == pytest.approx(
        smiles.heston(*numbers)(time, k), abs=1e-7
    )


def test_heston_keeps_its_relative_precision_in_the_far_wings():
    """With all but no volatility of variance it is Black's, even at prices of 1e-50."""
    k = np.array([-0.9, -0.5, 0.5, 0.9])
    prices = heston_prices(k, np.full(4, 0.1), np.array([0.04, 1, 0.04, 1e-5, 0]))[0]
    assert prices == pytest.approx(smiles.black(k, 0.004**0.5), rel=1e-5, abs=0)


TIMES = np.repeat([0.05, 2.0], 5)


@pytest.mark.parametrize(
    ("fit", "x"),
    [
        (HestonFit(TIMES), [-3.5, 0.6, -3.1, -0.5, -0.7]),
        (MertonFit(TIMES), [-1.8, 0.2, -0.15, -2.0]),
        (SabrFit(np.ones(10), 0.6), [-1.5, -0.3, -0.4]),
    ],
    ids=["heston", "merton", "sabr"],
)
def test_slopes_agree_with_differences(fit, x):
    k = np.tile([-0.6, -0.1, 0.0, 0.1, 0.4], 2)
    moved = [
        [fit.volatilities(x + s * step, k)[0] for s in (1, -1)] for step in 1e-4 * np.eye(len(x))
    ]
    slopes = [(up - down) / 2e-4 for up, down in moved]
    assert fit.volatilities(np.array(x), k)[1] == pytest.approx(np.array(slopes), abs=1e-6)
