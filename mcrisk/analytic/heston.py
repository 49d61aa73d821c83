"""Heston's model: its moments, European options, and the time at which a moment explodes.

Parameters are v0, kappa, theta, xi and rho, in that order, and X is the price over its forward.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from mcrisk.graph import Node, smooth_function
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 128  # of Gauss–Legendre quadrature; an ordinary call has converged long before
_NEGLIGIBLE = 1e-13  # the integral is cut off where its integrand has fallen to this
_TOLERANCE = 1e-9  # as a share of the call; twice the panels must agree within it

_LOG_PRECISION = 28.0
"""The trapezoid rule's errors are kept below exp(−this), as a share of Chernoff's bound."""
_POWERS = np.append(1.0 + 2.0 ** np.arange(-4.0, 17.0, 0.5), 1.0)
"""The moments E[Xᵖ] that bound the right tail, last the one that is always finite. 1 − p bounds
the left."""
_SMALL_PRICE = 1e-6
"""An option worth less than this share of √K gets a contour of its own, for relative precision."""
_MOST_NODES = 2**16
_OFF_AXIS = 1e-9  # keeps a real power clear of the one at which the formula is 0/0


@register_jitable
def _log_moment(z: Any, time: float, parameters: Floats) -> tuple[Any, Any]:
    """ln E[X^z] = κθ·A + v0·B, for a complex z or an array, in the form that never crosses the
    logarithm's branch cut (Albrecher and others, 2007); and the terms that its slopes need."""
    v0, kappa, theta, xi, rho = parameters
    q, beta = z * (z - 1.0), kappa - rho * xi * z
    d = np.sqrt(beta * beta - xi * xi * q)
    decay, gap = np.exp(-d * time), xi * xi * q / (beta + d)  # β − d, without the cancellation
    f = (1.0 - decay) / d
    w = 0.5 * gap * f
    log1p = 0.5 * np.log1p(w.real * (2 + w.real) + w.imag**2) + 1j * np.arctan2(w.imag, 1 + w.real)
    a, b = (gap * time - 2.0 * log1p) * (1.0 / (xi * xi)), 0.5 * q * f / (1.0 + w)
    return kappa * theta * a + v0 * b, (q, d, decay, gap, f, w, a, b)


@register_jitable
def _log_moment_slopes(z: complex, time: float, parameters: Floats, terms: Any) -> Any:
    """By the logarithms of v0, kappa, theta and xi, and by rho. A and B depend on them only through
    β = κ − ρξz and ξ²."""
    v0, kappa, theta, xi, rho = parameters
    q, d, decay, gap, f, w, a, b = terms
    over_d, over_n, level = 1.0 / d, 1.0 / (1.0 + w), kappa * theta / (xi * xi)
    by_w = -(2.0 * level + v0 * b) * over_n
    by_gap = level * time + 0.5 * f * by_w
    by_d = 0.5 * (gap * by_w + v0 * q * over_n) * (time * decay - f) * over_d
    by_beta = (by_d * (gap + d) - by_gap * gap) * over_d
    by_square = 0.5 * q * (by_gap - by_d) * over_d - level * a
    by_theta, by_rho = kappa * theta * a, -xi * z * by_beta
    by_xi = rho * by_rho + 2.0 * xi * xi * by_square
    return v0 * b, by_theta + kappa * by_beta, by_theta, by_xi, by_rho


def _characteristic(u: Floats, time: float, parameters: Floats) -> np.ndarray:
    return np.exp(_log_moment(0.5 + 1j * u, time, parameters)[0])


def _lewis_integral(
    forward: Floats, strike: float, time: float, parameters: Floats, panels: int
) -> Floats:
    """F − √(FK)/π·∫ Re[exp(iu·ln(F/K))·φ(u)]/(u² + ¼) du, over u > 0."""
    with np.errstate(all="ignore"):
        cut_offs = 2.0 ** np.arange(20, dtype=np.float64)
        matters = np.abs(_characteristic(cut_offs, time, parameters)) > _NEGLIGIBLE * cut_offs
        edges = 2.0 * cut_offs[matters].max(initial=1.0) * np.linspace(0.0, 1.0, panels + 1) ** 2
        halves = 0.5 * np.diff(edges)[:, None]
        u = edges[:-1, None] + halves * (1.0 + _NODES)
        waves = np.exp(1j * u * np.log(forward / strike)) * _characteristic(u, time, parameters)
        integral = (halves * _WEIGHTS * waves.real / (u * u + 0.25)).sum()
    return np.array(forward - np.sqrt(forward * strike) / np.pi * integral)


def heston_call(forward: Node, strike: float, time: float, parameters: Node) -> Node | None:
    """A call's undiscounted value by Lewis's (2001) integral, or None if that has not converged.

    `parameters` are v0, kappa, theta, xi and rho.
    """
    value = smooth_function(
        lambda f, numbers: _lewis_integral(f, strike, time, numbers, _PANELS), forward, parameters
    )
    finer = _lewis_integral(forward.value, strike, time, parameters.value, 2 * _PANELS)
    return value if abs(finer - value.value) < _TOLERANCE * value.value else None


@register_jitable
def explosion_time(power: float, kappa: float, xi: float, rho: float) -> float:
    """The time from which E[Xᵖ] is infinite, for p outside (0, 1). It may be never (Andersen and
    Piterbarg, 2007)."""
    drift = power * rho * xi - kappa
    discriminant = drift * drift - power * (power - 1.0) * xi**2
    if discriminant >= 0 and drift <= 0:
        return math.inf
    root = max(math.sqrt(abs(discriminant)), 1e-9)
    if discriminant < 0:
        return 2.0 / root * math.atan2(root, drift)
    return 2.0 / root * math.atanh(min(root / drift, 1.0 - 2.0**-53))


@kernel
def _real_log_moments(powers: Floats, times: Floats, parameters: Floats) -> Floats:
    """`[time, power]`."""
    found = np.full((len(times), len(powers)), np.inf)
    for i, power in enumerate(powers):
        if power == 0.0 or power == 1.0:
            found[:, i] = 0.0
            continue
        end = explosion_time(power, parameters[1], parameters[3], parameters[4])
        for j, time in enumerate(times):
            if time < end:
                found[j, i] = _log_moment(complex(power, _OFF_AXIS), time, parameters)[0].real
    return found


def affine_exponents(z: np.ndarray, times: Floats, parameters: Floats) -> tuple[Any, Any]:
    """`[time, z]`: A and B in ln E[X^z] = A + B·v, for X over each time from a variance v."""
    *_, a, b = _log_moment(z, times[:, None], parameters)[1]
    return parameters[1] * parameters[2] * a, b


def tail_reach(time: float, parameters: Floats, log_precision: float) -> float:
    """The |ln X| beyond which E[√X] has at most exp(−log_precision) left, by Chernoff's bound."""
    powers = np.append(_POWERS, 1.0 - _POWERS)
    moments = _real_log_moments(powers, np.array([time]), parameters).reshape(2, -1)
    return float(((moments + log_precision) / (_POWERS - 0.5)).min(axis=1).max())


@kernel
def _contour_sums(
    power: float, period: float, log_moneyness: Floats, time: float, parameters: Floats
) -> Floats:
    """`[6, option]`: (1/π)·∫ Re[K^(1 − z)·E[X^z] / (z·(z − 1))] du on the line z = power + iu, and
    its five slopes, by the midpoint rule. NaN if the integrand does not die away."""
    step, count = 2.0 * math.pi / period, len(log_moneyness)
    turns, phases = np.empty(count, np.complex128), np.empty(count, np.complex128)
    sums = np.zeros((6, count))
    peak = _log_moment(complex(power, _OFF_AXIS), time, parameters)[0].real
    for i in range(count):
        half = 0.5 * step * log_moneyness[i]
        size = math.exp(peak + (1.0 - power) * log_moneyness[i]) * step / math.pi
        turn = complex(math.cos(half), -math.sin(half))
        turns[i], phases[i] = turn * turn, turn * size
    for node in range(_MOST_NODES):
        z = complex(power, (node + 0.5) * step)
        exponent, terms = _log_moment(z, time, parameters)
        value = np.exp(exponent - peak) / terms[0]
        slopes = _log_moment_slopes(z, time, parameters, terms)
        for i in range(count):
            term = phases[i] * value
            phases[i] *= turns[i]
            sums[0, i] += term.real
            for row in range(5):
                sums[1 + row, i] += term.real * slopes[row].real - term.imag * slopes[row].imag
        if exponent.real - peak + _LOG_PRECISION < 0.5 * math.log1p(
            (z.imag / (abs(power) + 1.0)) ** 2
        ):
            return sums
    return sums * np.nan


def heston_prices(log_moneyness: Floats, times: Floats, parameters: Floats) -> Floats:
    """`[6, option]`: out-of-the-money options' prices, on a forward of 1, and their slopes
    by the logarithms of v0, kappa, theta and xi, and by rho. `times` are in order.

    A sum with step 2π/L gives the price plus damped prices at k ± L, k ± 2L and so on. Chernoff's
    bound, price ≤ K^(1 − p)·E[Xᵖ], says how long L must be. One contour, at ½ (Lewis, 2001),
    serves all the strikes of an expiry.
    """
    found, powers = np.empty((6, len(times))), np.array([_POWERS, 1.0 - _POWERS])
    expiries, firsts, which = np.unique(times, return_index=True, return_inverse=True)
    moments = _real_log_moments(powers.ravel(), expiries, parameters).reshape(-1, *powers.shape)
    distances, root_strikes = np.abs(log_moneyness), np.exp(0.5 * log_moneyness)
    tails = ((moments + _LOG_PRECISION) / (_POWERS - 0.5)).min(axis=2).max(axis=1)
    periods = np.maximum.reduceat(distances, firsts) + tails
    for time, period, own in zip(
        expiries, periods, map(slice, firsts, [*firsts[1:], None]), strict=True
    ):
        found[:, own] = _contour_sums(0.5, period, log_moneyness[own], time, parameters)
    # On this contour, each of the damped prices has a known part, min(1, K).
    quarters = periods[which] / 4
    found[0] += root_strikes * np.sinh(quarters - distances / 2) / np.cosh(quarters)
    for i in np.flatnonzero(found[0] < _SMALL_PRICE * root_strikes):
        k, side = log_moneyness[i : i + 1], int(log_moneyness[i] < 0)
        if contour := _saddle_contour(powers[side], moments[which[i], side], k[0]):
            found[:, i] = _contour_sums(*contour, k, times[i], parameters)[:, 0]
    return found


def _saddle_contour(powers: Floats, log_moments: Floats, k: float) -> tuple[float, float] | None:
    """The power at which Chernoff's bound is least, short of the last finite moment, and the period
    that it needs. None if no moment on that side is finite enough."""
    bounds = log_moments + (1.0 - powers) * k
    if (finite := int(np.isfinite(bounds[:-1]).sum())) < 2:
        return None
    best = int(bounds[: finite - 1].argmin())
    with np.errstate(divide="ignore"):
        periods = (bounds - bounds[best] + _LOG_PRECISION) / np.abs(powers - powers[best])
    inward, outward = min(periods[-1], periods[: best + 1].min()), periods[best + 1 : -1].min()
    return powers[best], max(inward, outward)
