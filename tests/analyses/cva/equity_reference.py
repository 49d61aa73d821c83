"""Trades on one lognormal price, valued by formula on simulated paths or on a quadrature grid."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

MODEL = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
MODEL["dividend_yield"] = 0.01
JUMPS = MODEL | {"type": "merton_jump", "jump_intensity": 0.8, "jump_mean": -0.15, "jump_std": 0.2}
FORWARD = {"type": "forward", "strike": 105, "maturity": 1}
CALL = FORWARD | {"type": "vanilla", "option": "call"}
GRID = np.array([0.15, 0.4, 0.65, 0.9])

NORMALS = np.linspace(-8, 8, 8001)
WEIGHTS = np.exp(-(NORMALS**2) / 2) / np.exp(-(NORMALS**2) / 2).sum()


def black(forward, strike, variance):
    edge = np.log(forward / strike) / variance**0.5
    return forward * ndtr(edge + variance**0.5 / 2) - strike * ndtr(edge - variance**0.5 / 2)


def discount(time, model=MODEL):
    return np.exp(-model["rate"] * time)


def growth(time, model=MODEL):
    return np.exp((model["rate"] - model["dividend_yield"]) * time)


def forward(price, time, model=MODEL, strike=105):
    return discount(1 - time, model) * (price * growth(1 - time, model) - strike)


def call(price, time, model=MODEL, strike=105, maturity=1):
    """Merton's series, which is Black and Scholes's formula if there are no jumps."""
    left, value = maturity - time, 0
    intensity, mean, std = (model.get(f"jump_{name}", 0) for name in ("intensity", "mean", "std"))
    factor = np.exp(mean + std**2 / 2)
    drifted = price * growth(left, model) * np.exp(-intensity * (factor - 1) * left)
    for count in range(14 if intensity else 1):
        variance = model["volatility"] ** 2 * left + count * std**2
        chance = poisson.pmf(count, intensity * left)
        value = value + chance * black(drifted * factor**count, strike, variance)
    return discount(left, model) * value


def forward_exposure(time, model=MODEL):
    """A forward's discounted expected exposure is a call that expires at that time."""
    strike = 105 / growth(1 - time, model)
    scale = discount(1 - time, model) * growth(1 - time, model)
    return scale * call(model["spot"], 0, model, strike, time)


def price_at(time, normal, model=MODEL):
    variance = model["volatility"] ** 2 * time
    return model["spot"] * growth(time, model) * np.exp(variance**0.5 * normal - variance / 2)


def simulate(times, model=MODEL, paths=2**16):
    """`[time, path]`, for times in any order."""
    random, (ordered, places) = np.random.default_rng(5), np.unique(times, return_inverse=True)
    steps = np.diff(ordered, prepend=0)[:, None]
    intensity, mean, std = (model.get(f"jump_{name}", 0) for name in ("intensity", "mean", "std"))
    counts = random.poisson(intensity * steps, (len(steps), paths))
    variances = model["volatility"] ** 2 * steps
    moves = (variances + counts * std**2) ** 0.5 * random.standard_normal(counts.shape)
    moves += counts * mean - variances / 2 - intensity * np.expm1(mean + std**2 / 2) * steps
    return (model["spot"] * growth(ordered[:, None], model) * np.exp(moves.cumsum(axis=0)))[places]
