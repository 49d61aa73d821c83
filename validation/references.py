"""Closed forms and quadratures. They share no code with the simulation."""

from itertools import pairwise

import numpy as np
from scipy import integrate, signal
from scipy.interpolate import CubicSpline
from scipy.special import comb, log_ndtr, ndtr, ndtri
from scipy.stats import ncx2, norm, poisson


def black(sign: float, forward: float, strike: float, variance: float) -> float:
    """Black's formula for a call (sign 1) or a put, undiscounted."""
    if variance == 0 or strike <= 0:
        return max(sign * (forward - strike), 0.0)
    high = np.log(forward / strike) / np.sqrt(variance) + 0.5 * np.sqrt(variance)
    low = high - np.sqrt(variance)
    return float(sign * (forward * ndtr(sign * high) - strike * ndtr(sign * low)))


def vanilla(
    sign: float, spot: float, strike: float, sigma: float, rate: float, time: float, q: float = 0.0
) -> float:
    forward = spot * np.exp((rate - q) * time)
    return float(np.exp(-rate * time) * black(sign, forward, strike, sigma**2 * time))


def digital_call(spot: float, strike: float, sigma: float, rate: float, time: float) -> float:
    low = (np.log(spot / strike) + (rate - 0.5 * sigma**2) * time) / (sigma * np.sqrt(time))
    return float(np.exp(-rate * time) * ndtr(low))


def down_and_out_call(
    spot: float, strike: float, barrier: float, sigma: float, rate: float, time: float
) -> float:
    """A continuous down-and-out call whose barrier is below its strike, by reflection."""
    image = vanilla(1, barrier**2 / spot, strike, sigma, rate, time)
    scale = (barrier / spot) ** (2 * rate / sigma**2 - 1)
    return float(vanilla(1, spot, strike, sigma, rate, time) - scale * image)


def discrete_knock_out(
    sign: float,
    spot: float,
    strike: float,
    barrier: float,
    sigma: float,
    rate: float,
    time: float,
    dates: int,
    rebate: float = 0.0,
) -> float:
    """An option that ends on any of some evenly spaced dates if the price has crossed the barrier.
    Each date is a convolution by the midpoint rule, on cells that start at the barrier."""
    deviation, side = sigma * np.sqrt(time / dates), np.sign(barrier - spot)
    drift, start = -side * (rate * time / dates - deviation**2 / 2), abs(np.log(barrier / spot))
    width = min(deviation / 100, 5e-4)
    distances = width * np.arange(0.5, (start + 8 * sigma * np.sqrt(time)) / width)
    values = np.maximum(sign * (barrier * np.exp(-side * distances) - strike), 0.0) - rebate
    reach = int(9 * deviation / width)
    weights = width * norm.pdf(width * np.arange(reach, -reach - 1, -1), drift, deviation)
    for _ in range(dates - 1):
        values = signal.fftconvolve(values, weights, "same")
    today = width * norm.pdf(distances, start + drift, deviation) @ values
    return float(np.exp(-rate * time) * (rebate + today))


def strike_switch_call(
    spot: float, sigma: float, rate: float, times: tuple[float, float], levels: tuple[float, ...]
) -> float:
    """A `strike_switch` call, by quadrature. `times` are the switch and the maturity; `levels` the
    level, then the two strikes."""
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
    """The distribution of the number of defaults under a one-factor Gaussian copula."""
    factor, counts = np.linspace(-9, 9, 145), np.arange(names + 1)[:, None]
    weights = np.exp(-0.5 * factor**2)
    edge = (ndtri(probability) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
    logs = counts * log_ndtr(edge) + (names - counts) * log_ndtr(-edge)
    return comb(names, counts) * np.exp(logs) @ weights / weights.sum()


def _par_spread(shares: np.ndarray, hazard: float, rho: float, rate: float, years: int) -> float:
    """A credit contract's par spread, where `shares[k]` is written down after k defaults. Quarterly
    premiums accrue up to a default."""
    times, names = np.linspace(0, years, 200 * years + 1), len(shares) - 1
    losses = np.array(
        [0.0] + [default_counts(names, -np.expm1(-hazard * t), rho) @ shares for t in times[1:]]
    )
    middles = 0.5 * (times[1:] + times[:-1])
    paid = np.diff(losses) * np.exp(-rate * middles)
    coupons = 0.25 * np.exp(-rate * times[50::50]) @ (1 - losses[50::50])
    return float(paid.sum() / (coupons + paid @ (middles % 0.25)))


def tranche_spread(
    names: int, hazard: float, rho: float, rate: float, years: int, low: float, high: float
) -> float:
    """The par spread of a tranche of a homogeneous pool, at 40% recovery."""
    shares = (0.6 * np.arange(names + 1) / names - low).clip(0, high - low) / (high - low)
    return _par_spread(shares, hazard, rho, rate, years)


def basket_spread(
    names: int, hazard: float, rho: float, rate: float, years: int, rank: int
) -> float:
    """The par spread for the default of that rank in a homogeneous basket, at 40% recovery."""
    return 0.6 * _par_spread(1.0 * (np.arange(names + 1) >= rank), hazard, rho, rate, years)


def cds_spread(hazard: float, rate: float) -> float:
    """A CDS's par spread at 40% recovery. Every quarter is like the first, so the maturity does not
    matter."""
    decay = hazard + rate
    annuity = integrate.quad(lambda t: np.exp(-decay * t) * (1 - rate * t), 0, 0.25)[0]
    return float(0.6 * hazard * -np.expm1(-0.25 * decay) / decay / annuity)


def merton_call(
    spot: float, strike: float, sigma: float, rate: float, time: float, jumps: tuple[float, ...]
) -> float:
    """Merton's series for a call. `jumps` are the intensity, and the log jump's mean and
    deviation."""
    intensity, mean, std = jumps
    growth = mean + 0.5 * std**2
    forward = spot * np.exp((rate - intensity * np.expm1(growth)) * time)
    terms = [
        poisson.pmf(n, intensity * time)
        * black(1, forward * np.exp(n * growth), strike, sigma**2 * time + n * std**2)
        for n in range(40)
    ]
    return float(np.exp(-rate * time) * sum(terms))


def hull_white_caplet(
    rate: float, reversion: float, sigma: float, strike: float, start: float, end: float
) -> float:
    """A caplet under Hull–White on a flat curve, as a put on the bond from `start` to `end`."""
    reach = -np.expm1(-reversion * (end - start)) / reversion
    variance = (sigma * reach) ** 2 * -np.expm1(-2 * reversion * start) / (2 * reversion)
    repaid = (1 + strike * (end - start)) * np.exp(-rate * (end - start))
    return float(np.exp(-rate * start) * black(-1, repaid, 1.0, variance))


def _cir_bond_terms(kappa: float, theta: float, sigma: float, term: float) -> tuple[float, float]:
    """A and B in the bond's price A·exp(−B·r) (Cox, Ingersoll and Ross, 1985)."""
    root = np.sqrt(kappa**2 + 2 * sigma**2)
    denominator = 2 * root + (kappa + root) * np.expm1(root * term)
    base = 2 * root * np.exp((kappa + root) * term / 2) / denominator
    return base ** (2 * kappa * theta / sigma**2), 2 * np.expm1(root * term) / denominator


def cir_bond(rate: float, kappa: float, theta: float, sigma: float, term: float) -> float:
    """The price of a zero-coupon bond under CIR, at a short rate."""
    level, slope = _cir_bond_terms(kappa, theta, sigma, term)
    return float(level * np.exp(-slope * rate))


def cir_caplet(
    rate: float, kappa: float, theta: float, sigma: float, strike: float, start: float, end: float
) -> float:
    """A put on the bond from `start` to `end`, by Cox, Ingersoll and Ross's chi-square formula."""
    root, repaid = np.sqrt(kappa**2 + 2 * sigma**2), 1 + strike * (end - start)
    level, slope = _cir_bond_terms(kappa, theta, sigma, end - start)
    critical_rate = np.log(level * repaid) / slope
    phi, psi = 2 * root / (sigma**2 * np.expm1(root * start)), (kappa + root) / sigma**2

    def if_exercised(maturity: float, scale: float) -> float:
        noncentrality = 2 * phi**2 * rate * np.exp(root * start) / scale
        chance = ncx2.sf(2 * critical_rate * scale, 4 * kappa * theta / sigma**2, noncentrality)
        return float(cir_bond(rate, kappa, theta, sigma, maturity) * chance)

    return if_exercised(start, phi + psi) - repaid * if_exercised(end, phi + psi + slope)


def autocallable(
    level: float, sigma: float, rate: float, coupon: float, barriers: tuple[float, ...]
) -> float:
    """An autocallable per unit of notional, with memory, observed after one year and two. `level`
    is today's performance, and `barriers` are the autocall's, the coupon's and the knock-in's,
    falling."""
    autocall, earning, knock_in = barriers
    drift = rate - 0.5 * sigma**2

    def after_a_year(z: float) -> float:
        then = level * np.exp(drift + sigma * z)
        if then >= autocall:
            return float((1 + coupon) * norm.pdf(z))
        paid, owed = (coupon, coupon) if then >= earning else (0.0, 2 * coupon)
        intact = digital_call(then, knock_in, sigma, rate, 1)
        shares = then - vanilla(1, then, knock_in, sigma, rate, 1) - knock_in * intact
        later = owed * digital_call(then, earning, sigma, rate, 1) + intact + shares
        return float((paid + later) * norm.pdf(z))

    edges = [-10, *((np.log(b / level) - drift) / sigma for b in (earning, autocall)), 10]
    pieces = [integrate.quad(after_a_year, *ends, epsabs=1e-13)[0] for ends in pairwise(edges)]
    return float(np.exp(-rate) * sum(pieces))


def hedging_error(spot: float, strike: float, sigma: float, rate: float, periods: int) -> float:
    """The deviation of a one-year call's delta hedge. The periods' errors are uncorrelated, so it
    takes a double integral for each. Amounts are discounted. Good to about 1e-6."""
    strike, step, variance = strike * np.exp(-rate), sigma**2 / periods, 0.0
    outer, inner = np.linspace(-8, 8, 161)[:, None], np.linspace(-8, 8, 4001)
    weights = norm.pdf(outer) * norm.pdf(inner)

    def value_and_delta(prices: np.ndarray, left: float) -> tuple[np.ndarray, np.ndarray]:
        deviation = np.sqrt(max(left, 1e-30))
        high = np.log(prices / strike) / deviation + 0.5 * deviation
        return prices * ndtr(high) - strike * ndtr(high - deviation), ndtr(high)

    for period in range(periods):
        before = spot * np.exp(np.sqrt(period * step) * outer - 0.5 * period * step)
        after = before * np.exp(np.sqrt(step) * inner - 0.5 * step)
        value, delta = value_and_delta(before, (periods - period) * step)
        later, _ = value_and_delta(after, (periods - period - 1) * step)
        variance += (weights * (delta * (after - before) - (later - value)) ** 2).sum()
    return float(np.sqrt(variance / weights.sum()))
