"""Heston, Merton and SABR as fits: their numbers, bounds, volatilities and starting points."""

from itertools import product
from typing import ClassVar

import numpy as np

from mcrisk.analytic.heston import heston_prices
from mcrisk.analytic.merton import merton_prices
from mcrisk.analytic.sabr import sabr_volatilities
from mcrisk.calibration.least_squares import Parameter, VolatilityFit
from mcrisk.numerics.arrays import Floats

_COMPLEX_STEP = 1e-30


class HestonFit(VolatilityFit):
    """Feller's condition is not imposed."""

    model: ClassVar = "heston"
    parameters: ClassVar = (
        Parameter("v0", 1e-5, 0.04, 16.0),
        Parameter("kappa", 0.01, 1.5, 50.0),
        Parameter("theta", 1e-5, 0.04, 16.0),
        Parameter("xi", 0.01, 0.01, 10.0),
        Parameter("rho", -0.99, 0.0, 0.99),  # nearer ±1, the Fourier integral barely converges
    )

    def volatilities(self, x: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        prices = heston_prices(log_moneyness, self.times, self.numbers(x))
        return self.implied(prices, log_moneyness)

    def starts(self, short: float, long: float) -> list[tuple[float, ...]]:
        return [
            (short**2, kappa, long**2, (short + long) * kappa**0.5, rho)
            for kappa, rho in product((1.0, 6.0), (-0.6, 0.2))
        ]


class MertonFit(VolatilityFit):
    """Rare large jumps and frequent small ones are separate minima, so it searches from several."""

    model: ClassVar = "merton_jump"
    parameters: ClassVar = (
        Parameter("volatility", 0.001, 0.2, 4.0),
        Parameter("jump_intensity", 0.001, 0.001, 50.0),
        Parameter("jump_mean", -2.0, 0.0, 1.0),
        Parameter("jump_std", 0.001, 0.1, 1.5),
    )
    searches: ClassVar = 4

    def volatilities(self, x: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        prices = [
            merton_prices(log_moneyness[self.times == time], time, self.numbers(x))
            for time in np.unique(self.times)
        ]
        return self.implied(np.hstack(prices), log_moneyness)

    def starts(self, short: float, long: float) -> list[tuple[float, ...]]:
        starts: list[tuple[float, ...]] = []
        for intensity, share, angle in product((0.1, 0.6, 4.0), (0.25, 0.6), (-1.1, -0.3, 0.7)):
            size = (
                long * (share / intensity) ** 0.5
            )  # so that jumps give that share of the variance
            diffusion = long * (1.0 - share) ** 0.5
            starts.append((diffusion, intensity, size * np.sin(angle), size * np.cos(angle)))
        return starts


class SabrFit(VolatilityFit):
    """To one expiry, at a given β. Its `alpha` is α·F^(β − 1), which is a Black volatility."""

    model: ClassVar = "sabr"
    parameters: ClassVar = (
        Parameter("alpha", 1e-4, 0.2, 10.0),
        Parameter("nu", 0.001, 0.001, 30.0),
        Parameter("rho", -0.999, 0.0, 0.999),
    )

    def __init__(self, times: Floats, beta: float) -> None:
        super().__init__(times)
        self._beta = beta

    def volatilities(self, x: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        log_level, log_nu, rho = (x[:, None] + 1j * _COMPLEX_STEP * np.eye(len(x)))[..., None]
        level, nu = np.exp(log_level), np.exp(log_nu)
        found = sabr_volatilities(log_moneyness, self.times[0], level, self._beta, nu, rho)
        return found[0].real, found.imag / _COMPLEX_STEP

    def starts(self, short: float, long: float) -> list[tuple[float, ...]]:
        scale = self.times[0] ** -0.5
        return [(short, nu * scale, rho) for nu, rho in product((0.3, 1.0), (-0.6, 0.0, 0.6))]
