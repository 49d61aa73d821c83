"""Calibration set-ups for CVA and PFE. Each has one state, so quadrature gives the truth."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from validation.bermudan_cva import bermudan_cva_truths
from validation.cell import Cell, Json, cells_of

Floats = NDArray[np.float64]

_RATE, _HAZARD, _LOSS = 0.04, 0.02, 0.6
_NORMALS = np.linspace(-9, 9, 2**16 + 1)
_WEIGHTS = np.exp(-0.5 * _NORMALS**2) / np.exp(-0.5 * _NORMALS**2).sum()
_PFE_NORMALS = ndtri([0.975, 0.99])


def _default_chances(grid: Floats, correlation: float) -> Floats:
    """`[period, normal]`: the chance of default in each period, given the driver at its end."""
    thresholds = ndtri(-np.expm1(-_HAZARD * np.append(0, grid)))[:, None]
    edges = (thresholds + correlation * _NORMALS) / np.sqrt(1 - correlation**2)
    chances: Floats = np.diff(ndtr(edges), axis=0)
    return chances


def _cells(
    name: str, request: Json, grid: Floats, values: Floats, quantiles: Floats, correlation: float
) -> Iterator[Cell]:
    """`values` is `[date, normal]` under each date's own measure; `quantiles` `[date, level]`."""
    losses = _LOSS * np.exp(-_RATE * grid) @ (_default_chances(grid, correlation) * values.clip(0))
    truths = {"cva": losses @ _WEIGHTS}
    truths |= {"profile.pfe.0.2": quantiles[2, 0], "profile.pfe.1.3": quantiles[3, 1]}
    request = request | {"grid": grid.tolist(), "simulation": {"paths": 4000}}
    request["counterparty"] = {"hazard": _HAZARD, "recovery": 1 - _LOSS}
    return cells_of(f"{name}, auto, 4,000 paths", "cva", request, truths)


def _forward_cells(name: str, strike: float, correlation: float = 0.0) -> Iterator[Cell]:
    grid, volatility = np.array([0.2, 0.4, 0.6, 0.8]), 0.25

    def values(normals: Floats) -> Floats:
        times = grid[:, None]
        moves = (_RATE - 0.5 * volatility**2) * times + volatility * np.sqrt(times) * normals
        return 100 * np.exp(moves) - strike * np.exp(-_RATE * (1 - times))

    request = {
        "model": {"type": "black_scholes", "spot": 100, "volatility": volatility, "rate": _RATE},
        "trades": [{"product": {"type": "forward", "strike": strike, "maturity": 1}}],
        "wrong_way": {"correlation": correlation},
    }
    return _cells(name, request, grid, values(_NORMALS), values(_PFE_NORMALS), correlation)


def _swap_cells() -> Iterator[Cell]:
    """A swap under Hull–White, with the exposure taken on its payment dates."""
    grid, speed, sigma = np.arange(1.0, 5.0), 0.1, 0.01
    times, terms = grid[:, None], np.arange(1.0, 6.0)[:, None, None] - grid[:, None]
    variances = sigma**2 * -np.expm1(-2 * speed * times) / (2 * speed)

    def values(excess_rates: Floats) -> Floats:
        """From the short rate less today's forward rate."""
        slopes = -np.expm1(-speed * terms) / speed
        bonds = np.exp(-_RATE * terms - slopes * excess_rates - 0.5 * slopes**2 * variances)
        payer: Floats = 1 - bonds[-1] - 0.04 * (bonds * (terms > 0)).sum(axis=0)
        return payer

    risk_neutral_drift = 0.5 * (sigma * np.expm1(-speed * times) / speed) ** 2
    quantiles = values(risk_neutral_drift + np.sqrt(variances) * _PFE_NORMALS)
    swap = {"type": "swap", "side": "payer", "fixed_rate": 0.04, "maturity": 5}
    request = {
        "model": {"type": "hull_white", "rate": _RATE, "mean_reversion": speed, "sigma": sigma},
        "trades": [{"product": swap}],
    }
    return _cells("a swap", request, grid, values(np.sqrt(variances) * _NORMALS), quantiles, 0.0)


def _real_world_cells() -> Iterator[Cell]:
    """A forward struck at 0 is the asset, which grows at the rate plus the excess drift."""
    volatility, drift, time = 0.25, 0.06, 2.0
    request = {
        "model": {"type": "black_scholes", "spot": 100, "volatility": volatility, "rate": _RATE},
        "trades": [{"product": {"type": "forward", "strike": 0, "maturity": 3}}],
        "grid": [1.0, time],
        "counterparty": {"hazard": _HAZARD},
        "excess_drifts": [drift],
        "simulation": {"paths": 4000},
    }
    mean, deviation = 100 * np.exp((_RATE + drift) * time), volatility * time**0.5
    pfe = mean * np.exp(deviation * _PFE_NORMALS[0] - 0.5 * deviation**2)
    truths = {"profile.ee.1": mean, "profile.pfe.0.1": pfe}
    return cells_of("a real-world asset, auto, 4,000 paths", "cva", request, truths)


def _bermudan_cells(side: str, quantity: float) -> Iterator[Cell]:
    terms = {"type": "swaption", "side": side, "fixed_rate": 0.04, "start": 1, "maturity": 6}
    request = {
        "model": {"type": "hull_white", "rate": _RATE, "mean_reversion": 0.05, "sigma": 0.01},
        "trades": [{"product": terms | {"exercise": [1, 2, 4]}, "quantity": quantity}],
        "grid": (np.arange(1, 12) / 2).tolist(),
        "counterparty": {"hazard": _HAZARD, "recovery": 1 - _LOSS},
        "sensitivities": True,
        "simulation": {"paths": 8000},
    }
    name = f"a {'bought' if quantity > 0 else 'sold'} Bermudan {side}, auto, 8,000 paths"
    return cells_of(name, "cva", request, bermudan_cva_truths(request))


def counterparty_cells() -> Iterator[Cell]:
    yield from _bermudan_cells("payer", 1.0)
    yield from _bermudan_cells("straddle", -1.0)
    yield from _swap_cells()
    yield from _real_world_cells()
    yield from _forward_cells("a forward", 105)
    yield from _forward_cells("a far forward", 140)
    yield from _forward_cells("a wrong-way forward", 105, 0.5)
