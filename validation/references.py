"""Closed forms and quadratures. They share no code with the simulation."""

import numpy as np
from scipy import integrate, signal
from scipy.interpolate import CubicSpline
from scipy.stats import binom, norm


def black(sign: float, forward: float, strike: float, variance: float) -> float:
    """Undiscounted."""
    if variance == 0 or strike <= 0:
        return max(sign * (forward - strike), 0.0)
    high = np.log(forward / strike) / np.sqrt(variance) + 0.5 * np.sqrt(variance)
    low = high - np.sqrt(variance)
    return float(sign * (forward * norm.cdf(sign * high) - strike * norm.cdf(sign * low)))


def vanilla(
    sign: float, spot: float, strike: float, sigma: float, rate: float, time: float, q: float = 0.0
) -> float:
    forward = spot * np.exp((rate - q) * time)
    return float(np.exp(-rate * time) * black(sign, forward, strike, sigma**2 * time))


def digital_call(spot: float, strike: float, sigma: float, rate: float, time: float) -> float:
    low = (np.log(spot / strike) + (rate - 0.5 * sigma**2) * time) / (sigma * np.sqrt(time))
    return float(np.exp(-rate * time) * norm.cdf(low))


def down_and_out_call(
    spot: float, strike: float, barrier: float, sigma: float, rate: float, time: float
) -> float:
    """By reflection, for a barrier below the strike."""
    image = vanilla(1, barrier**2 / spot, strike, sigma, rate, time)
    scale = (barrier / spot) ** (2 * rate / sigma**2 - 1)
    return float(vanilla(1, spot, strike, sigma, rate, time) - scale * image)


def strike_switch_call(
    spot: float, sigma: float, rate: float, times: tuple[float, float], levels: tuple[float, ...]
) -> float:
    """`times` are the switch and the maturity; `levels` the level, then the two strikes."""
    (switch, maturity), (level, below, above) = times, levels
    drift, deviation = (rate - 0.5 * sigma**2) * switch, sigma * np.sqrt(switch)
    edge = (np.log(level / spot) - drift) / deviation

    def piece(strike: float, low: float, high: float) -> float:
        def value(z: float) -> float:
            price = spot * np.exp(drift + deviation * z)
            return float(vanilla(1, price, strike, sigma, rate, maturity - switch) * norm.pdf(z))

        return float(integrate.quad(value, low, high, epsabs=1e-13, epsrel=1e-13)[0])

    return float(np.exp(-rate * switch) * (piece(below, -12, edge) + piece(above, edge, 12)))


def arithmetic_asian_call(
    spot: float, strike: float, sigma: float, rate: float, time: float, fixings: int
) -> float:
    """Carverhill and Clewlow's recursion ln Σ = R + ln(1 + Σ'), on a grid. Good to about 1e-7."""
    step = time / fixings
    drift, deviation = (rate - 0.5 * sigma**2) * step, sigma * np.sqrt(step)
    reach = 10 * sigma * np.sqrt(time)
    grid, width = np.linspace(-reach, reach + np.log(fixings), 2**16, retstep=True)
    offsets = width * np.arange(-int(9 * deviation / width), int(9 * deviation / width) + 1)
    kernel = norm.pdf(offsets, -drift, deviation) * width
    # The value as a function of x = ln(R₁ + R₁R₂ + ...), taken back through one return at a time.
    value = np.maximum(spot * np.exp(grid) / fixings - strike, 0.0)
    for remaining in range(fixings):
        value = signal.fftconvolve(np.pad(value, len(offsets) // 2, mode="edge"), kernel, "valid")
        if remaining < fixings - 1:
            value = CubicSpline(grid, value)(np.logaddexp(0.0, grid))
    return float(np.exp(-rate * time) * CubicSpline(grid, value)(0.0))


def exchange_option(spots: list[float], sigmas: list[float], rho: float, time: float) -> float:
    """Margrabe: the first asset for the second."""
    variance = (sigmas[0] ** 2 + sigmas[1] ** 2 - 2 * rho * sigmas[0] * sigmas[1]) * time
    return black(1, spots[0], spots[1], variance)


def default_counts(names: int, probability: float, rho: float) -> np.ndarray:
    """The law of the number of defaults under a one-factor Gaussian copula."""
    factor, weights = np.polynomial.hermite_e.hermegauss(200)
    chances = norm.cdf((norm.ppf(probability) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return (
        binom.pmf(np.arange(names + 1)[:, None], names, chances.clip(1e-200))
        @ weights
        / weights.sum()
    )


def tranche_spread(
    names: int, hazard: float, rho: float, rate: float, years: int, low: float, high: float
) -> float:
    """At 40% recovery, with quarterly premiums that accrue up to a default."""
    times = np.linspace(0, years, 200 * years + 1)
    shares = (0.6 * np.arange(names + 1) / names - low).clip(0, high - low) / (high - low)
    losses = np.array(
        [0.0] + [default_counts(names, -np.expm1(-hazard * t), rho) @ shares for t in times[1:]]
    )
    middles = 0.5 * (times[1:] + times[:-1])
    paid = np.diff(losses) * np.exp(-rate * middles)
    coupons = 0.25 * np.exp(-rate * times[50::50]) @ (1 - losses[50::50])
    return float(paid.sum() / (coupons + paid @ (middles % 0.25)))
