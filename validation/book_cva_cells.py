"""Calibration set-ups for `book-cva`: an FX forward and a foreign share under random rates.

The reference uses no code of the product. It integrates the model's variances by quadrature, fits
the volatilities by root finding, and takes the drifts from Brigo and Mercurio (2006, §14.2).
"""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from validation.cell import Cell, Json, cells_of

Floats = NDArray[np.float64]
Quotes = dict[str, float]

_TODAY = date(2027, 1, 4)
_GRID = np.array([1.0, 2.0, 3.0, 4.0])
_MATURITY, _STRIKE, _NOTIONAL = 5.0, 1.25, 1e6
_SPOT_TIME = 2 / 365
_RATES = {"USD": (0.05, 0.012), "EUR": (0.15, 0.009)}  # mean reversion and sigma
QUOTES = {
    "zero/USD-SOFR/10Y": 0.04,
    "zero/EUR-ESTR/10Y": 0.02,
    "fx/EURUSD": 1.17,
    "vol/EURUSD": 0.11,
    "equity/EUR/SX5E": 5000.0,
    "vol/SX5E": 0.2,
    "correlation/USD/EUR": 0.5,
    "correlation/USD/EURUSD": -0.3,
    "correlation/EUR/EURUSD": 0.2,
    "correlation/SX5E/EUR": 0.25,
    "correlation/SX5E/EURUSD": -0.4,
    "hazard/ACME": 0.02,
    "recovery/ACME": 0.35,
}
_DRIVERS = ["USD", "EUR", "EURUSD", "SX5E"]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TIMES = (np.arange(len(_GRID))[:, None] + 0.5 + 0.5 * _NODES).ravel()
_LENGTHS = np.tile(0.5 * _WEIGHTS, len(_GRID))


class _Model:
    """A volatility is `[driver, time]`: the loadings on each Brownian motion, at `_TIMES`."""

    def __init__(self, quotes: Quotes) -> None:
        self.correlation = np.eye(len(_DRIVERS))
        for id, value in quotes.items():
            if id.startswith("correlation/"):
                one, other = map(_DRIVERS.index, id.split("/")[1:])
                self.correlation[one, other] = self.correlation[other, one] = value
        self.usd, self.eur = quotes["zero/USD-SOFR/10Y"], quotes["zero/EUR-ESTR/10Y"]
        self.spot = quotes["fx/EURUSD"] * np.exp((self.eur - self.usd) * _SPOT_TIME)
        self.fx = self._fitted("EURUSD", quotes["vol/EURUSD"], self.fx_rates)
        self.share = self._fitted("SX5E", quotes["vol/SX5E"], lambda t: -self.bond("EUR", t))

    def covariance(self, one: Floats, other: Floats, until: float) -> float:
        return float(((self.correlation @ one) * other).sum(axis=0) @ (_LENGTHS * (until > _TIMES)))

    def bond(self, currency: str, maturity: float) -> Floats:
        speed, sigma = _RATES[currency]
        return self.of(currency, sigma * np.expm1(-speed * (maturity - _TIMES)) / speed)

    def fx_rates(self, maturity: float) -> Floats:
        """What the short rates add to the volatility of a forward FX rate."""
        return self.bond("EUR", maturity) - self.bond("USD", maturity)

    @staticmethod
    def of(driver: str, loadings: Floats) -> Floats:
        return np.outer(np.array(_DRIVERS) == driver, loadings)

    def _fitted(self, driver: str, quoted: float, of_rates: Callable[[float], Floats]) -> Floats:
        sigmas = np.zeros(len(_TIMES))

        def excess(sigma: float, time: float) -> float:
            sigmas[time - 1 < _TIMES] = sigma
            whole = self.of(driver, sigmas) + of_rates(time)
            return self.covariance(whole, whole, time) - quoted**2 * time

        for time in _GRID:
            excess(brentq(excess, 0.02, 1.0, (time,), xtol=1e-15), time)
        return self.of(driver, sigmas)


def _losses(quotes: Quotes) -> Floats:
    survival = np.exp(-quotes["hazard/ACME"] * np.append(0, _GRID))
    losses: Floats = (quotes["recovery/ACME"] - 1) * np.diff(survival)
    return losses


def forward_cva(quotes: Quotes) -> float:
    """Each date's exposure is an option to exchange a dollar bond for a euro one."""
    model = _Model(quotes)
    euros = model.spot * np.exp(-model.eur * _MATURITY)
    dollars, whole = _STRIKE * np.exp(-model.usd * _MATURITY), model.fx + model.fx_rates(_MATURITY)
    deviations = np.sqrt([model.covariance(whole, whole, time) for time in _GRID])
    d1 = np.log(euros / dollars) / deviations + 0.5 * deviations
    return float(_NOTIONAL * _losses(quotes) @ (euros * ndtr(d1) - dollars * ndtr(d1 - deviations)))


def share_pfe(quotes: Quotes, time: float, level: float) -> float:
    """In dollars the share grows at the dollar's short rate, and is lognormal."""
    model = _Model(quotes)
    traded, integral = model.share + model.fx, -model.bond("USD", time)
    variance = partial(model.covariance, until=time)
    mean = model.usd * time + 0.5 * variance(integral, integral) - 0.5 * variance(traded, traded)
    deviation = variance(traded + integral, traded + integral) ** 0.5
    return float(quotes["equity/EUR/SX5E"] * model.spot * np.exp(mean + deviation * ndtri(level)))


def wrong_way_share_cva(quotes: Quotes, correlation: float) -> float:
    """Weighting the paths by the deflated share shifts the copula's driver by their covariance."""
    model, chances = _Model(quotes), []
    thresholds = ndtri(-np.expm1(-quotes["hazard/ACME"] * np.append(0, _GRID)))
    for period, time in enumerate(_GRID):
        motion = model.of("SX5E", np.full(len(_TIMES), time**-0.5))
        shift = correlation * model.covariance(model.share + model.fx, motion, time)
        chances.append(np.diff(ndtr(thresholds[period : period + 2] + shift))[0])
    return float(
        (1 - quotes["recovery/ACME"]) * quotes["equity/EUR/SX5E"] * model.spot * sum(chances)
    )


def _risks(cva: Callable[[Quotes], float], ids: list[str]) -> dict[str, float]:
    """Central differences, whose own error is about 10⁻⁹ of each."""
    step = 1e-6
    return {
        f"risk.{id}": (
            cva(QUOTES | {id: QUOTES[id] + step}) - cva(QUOTES | {id: QUOTES[id] - step})
        )
        / (2 * step)
        for id in ids
    }


def _request(trade: Json, **terms: Json) -> Json:
    return {
        "market": {"as_of": str(_TODAY), "quotes": QUOTES},
        "trades": [{"id": "trade"} | trade],
        "currency": "USD",
        "models": {name: {"mean_reversion": a, "sigma": s} for name, (a, s) in _RATES.items()},
        "netting_sets": {"main": {"counterparty": "ACME"} | terms},
        "grid": [f"{365 * time:.0f}D" for time in _GRID],
        "risk": True,
        "simulation": {"paths": 4000},
    }


def book_cva_cells() -> Iterator[Cell]:
    maturity = str(_TODAY + timedelta(365 * _MATURITY))
    terms = {"pair": "EURUSD", "notional": _NOTIONAL, "strike": _STRIKE, "maturity": maturity}
    ids = ["zero/USD-SOFR/10Y", "fx/EURUSD", "vol/EURUSD", "correlation/USD/EURUSD", "hazard/ACME"]
    truths = {"cva": forward_cva(QUOTES)} | _risks(forward_cva, ids)
    request = _request({"type": "fx_forward"} | terms)
    yield from cells_of("an FX forward, auto, 4,000 paths", "book-cva", request, truths)

    cva = partial(wrong_way_share_cva, correlation=0.4)
    truths = {"cva": cva(QUOTES)} | _risks(
        cva, ["vol/SX5E", "correlation/SX5E/EURUSD", "hazard/ACME"]
    )
    truths["netting_sets.main.profile.pfe.0.1"] = share_pfe(QUOTES, 2.0, 0.975)
    truths["netting_sets.main.profile.pfe.1.3"] = share_pfe(QUOTES, 4.0, 0.99)
    share = {"type": "equity", "underlying": "SX5E"}
    request = _request(share, wrong_way={"correlation": 0.4, "asset": "SX5E"})
    yield from cells_of("a wrong-way foreign share, auto, 4,000 paths", "book-cva", request, truths)
