"""Prices under the stepped models, by finite differences. No code is shared with the simulation.

An option is extrapolated from two grids, and agrees with closed forms and QuantLib to 0.05%.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.sparse.linalg import splu

from validation.cell import Json

Array = NDArray[np.float64]
Payoff = Callable[[Array], Array]
_SMOOTHING_STEPS = 4  # implicit quarter steps, which damp the payoff's kink (Rannacher, 1984)


def option_value(model: Json, product: Json) -> float:
    """A `vanilla`, a continuous knock-out `barrier`, or a continuous `lookback` with a strike at
    or beyond the spot, under local volatility, CEV, Heston or SABR with a flat rate."""
    if shift := model.get("shift"):  # a shifted SABR is a plain one of the forward plus the shift
        model = model | {"forward": model["forward"] + shift}
        product = product | {n: product[n] + shift for n in ("strike", "barrier") if n in product}
    sign, maturity = 1.0 if product["option"] == "call" else -1.0, product["maturity"]
    if product["type"] == "lookback":
        return _lookback(model, sign, product["strike"], maturity)
    knock_out = (product["direction"], product["barrier"]) if "barrier" in product else None
    return _value(
        model, lambda s: np.maximum(sign * (s - product["strike"]), 0.0), maturity, knock_out
    )


def hyperbolic_bond(model: Json, maturity: float) -> float:
    """A zero-coupon bond under the `hyperbolic` short rate."""
    rates = model["r0"] + 7.0 * model["sigma"] * maturity**0.5 * np.linspace(-1.0, 1.0, 2001)
    (first, second), distances = _derivatives(rates), rates - model["theta"]
    drift = -model["kappa"] * distances / np.hypot(1.0, distances / model["scale"])
    change = sparse.diags(drift) @ first + 0.5 * model["sigma"] ** 2 * second - sparse.diags(rates)
    values = _roll_back(change, np.ones(len(rates)), _time_steps(maturity, 400))
    return float(values[len(rates) // 2])


def _lookback(model: Json, sign: float, strike: float, maturity: float) -> float:
    """The integral of the chance of touching each level beyond the strike."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    reach = 6.0 * _volatility(model) * maturity**0.5
    shares = 0.5 + 0.5 * nodes
    levels = strike * np.exp(sign * reach * shares**2)
    direction, discount = "up" if sign > 0 else "down", np.exp(-model["rate"] * maturity)
    touches = [discount - _value(model, np.ones_like, maturity, (direction, b)) for b in levels]
    return float(reach * (weights * shares * levels) @ touches)


def _spot(model: Json) -> float:
    return float(model.get("spot") or model["forward"])


def _volatility(model: Json) -> float:
    """A rough lognormal one, which sizes the grid."""
    match model["type"]:
        case "heston":
            return float(max(model["v0"], model["theta"]) ** 0.5)
        case "local_volatility":
            return float(np.mean(model["surface"]["volatilities"]))
    return float(model.get("alpha", model.get("sigma")) * _spot(model) ** (model["beta"] - 1.0))


def _value(
    model: Json, payoff: Payoff, maturity: float, knock_out: tuple[str, float] | None
) -> float:
    solve = _two_factors if model["type"] in ("heston", "sabr") else _one_factor
    spot, deviation = _spot(model), _volatility(model) * maturity**0.5
    levels = len(model["surface"]["levels"]) if "surface" in model else 0
    ends = [0.0, spot * np.exp(min(1.0 + 7.0 * deviation, 8.0))]
    if knock_out:
        ends[knock_out[0] == "up"] = knock_out[1]

    def on_grid(density: int) -> float:
        points = density * (70 if solve is _two_factors else 300 + 20 * levels)
        prices = _clustered(*ends, spot, spot * min(0.5 * deviation, 0.2), points)
        # The payoff's mean over each cell keeps the error regular, wherever the strike falls.
        cells = np.gradient(prices)[:, None] * np.linspace(-0.5, 0.5, 65)[1::2]
        values = payoff(prices[:, None] + cells).mean(axis=1)
        values[[0, -1]] = payoff(prices[[0, -1]])
        if knock_out:
            values[-1 if knock_out[0] == "up" else 0] = 0.0
        return float(CubicSpline(prices, solve(model, prices, values, maturity, density))(spot))

    return float(np.exp(-model["rate"] * maturity) * (4.0 * on_grid(2) - on_grid(1)) / 3.0)


def _clustered(low: float, high: float, centre: float, width: float, intervals: int) -> Array:
    """A grid that is finest within about a width of the centre."""
    ends = np.arcsinh((np.array([low, high]) - centre) / width)
    return np.maximum(centre + width * np.sinh(np.linspace(*ends, intervals + 1)), low)


def _derivatives(grid: Array) -> tuple[sparse.spmatrix, sparse.spmatrix]:
    """The first and the second, by central differences. Both are 0 at the ends."""
    below, above = np.diff(grid)[:-1], np.diff(grid)[1:]
    span = below + above

    def matrix(lower: Array, upper: Array) -> sparse.spmatrix:
        bands = [np.append(lower, 0.0), np.pad(-lower - upper, 1), np.append(0.0, upper)]
        return sparse.diags(bands, [-1, 0, 1], format="csr")

    first = matrix(-above / (below * span), below / (above * span))
    return first, matrix(2.0 / (below * span), 2.0 / (above * span))


def _time_steps(maturity: float, count: int) -> list[tuple[float, float]]:
    """Each step's length and how implicit it is: Crank–Nicolson after the smoothing steps."""
    length = maturity / count
    smoothing = [(length / _SMOOTHING_STEPS, 1.0)] * _SMOOTHING_STEPS
    return smoothing + [(length, 0.5)] * (count - 1)


def _roll_back(change: sparse.spmatrix, values: Array, steps: list[tuple[float, float]]) -> Array:
    """Solve dV/dτ = change·V, where τ is the time to maturity."""
    unit = sparse.identity(len(values))
    factors = {step: splu((unit - step[0] * step[1] * change).tocsc()) for step in set(steps)}
    for length, implicit in steps:
        values = factors[length, implicit].solve(
            values + (1 - implicit) * length * (change @ values)
        )
    return values


def _drift(model: Json) -> float:
    return 0.0 if model["type"] == "sabr" else model["rate"] - model.get("dividend_yield", 0.0)


def _one_factor(model: Json, prices: Array, values: Array, maturity: float, density: int) -> Array:
    first, second = _derivatives(prices)
    times, rows = [0.0], [model.get("sigma", 0.0) * prices ** model.get("beta", 1.0)]
    if surface := model.get("surface"):
        times = surface["times"]
        rows = [prices * np.interp(prices, surface["levels"], r) for r in surface["volatilities"]]
    time = maturity
    for length, implicit in _time_steps(maturity, 50 * density):
        shares = [np.interp(time - 0.5 * length, times, unit) for unit in np.eye(len(times))]
        spread = 0.5 * (np.array(shares) @ rows) ** 2
        change = sparse.diags(spread) @ second + sparse.diags(_drift(model) * prices) @ first
        lower, middle, upper = (-implicit * length * change.diagonal(k) for k in (-1, 0, 1))
        bands = [np.append(0.0, upper), 1.0 + middle, np.append(lower, 0.0)]
        values = solve_banded((1, 1), bands, values + (1 - implicit) * length * (change @ values))
        time -= length
    return values


def _two_factors(model: Json, prices: Array, values: Array, maturity: float, density: int) -> Array:
    """The second state is Heston's variance, or the logarithm of SABR's α."""
    if model["type"] == "heston":
        start, level = model["v0"], max(model["v0"], model["theta"])
        memory = maturity / (1.0 + model["kappa"] * maturity)
        high = 5.0 * level + 8.0 * model["xi"] ** 2 * memory
        states = _clustered(0.0, high, 0.0, 0.1 * level, 28 * density)
        price_volatility = np.outer(np.sqrt(states), prices)
        volatility, drift = (
            model["xi"] * np.sqrt(states),
            model["kappa"] * (model["theta"] - states),
        )
    else:
        start, reach = np.log(model["alpha"]), 0.1 + 4.5 * model["nu"] * maturity**0.5
        states = _clustered(start - reach, start + reach, start, 0.3 * reach, 28 * density)
        price_volatility = np.outer(np.exp(states), prices ** model["beta"])
        volatility = np.full(len(states), model["nu"])
        drift = -0.5 * volatility**2
    (by_price, twice_by_price), (by_state, twice_by_state) = map(_derivatives, (prices, states))
    inward = by_state.tolil()
    if model["type"] == "heston":  # at either end the drift points inward, and nothing diffuses
        inward[0, :3] = np.gradient(np.eye(3), states[:3], axis=0, edge_order=2)[0]
        inward[-1, -2:] = np.array([-1.0, 1.0]) / (states[-1] - states[-2])
    same_state, inner = sparse.identity(len(states)), np.pad(np.ones(len(prices) - 2), 1)
    along_state = sparse.diags(drift) @ inward + sparse.diags(0.5 * volatility**2) @ twice_by_state
    covariance = model["rho"] * volatility[:, None] * price_volatility
    change = (
        sparse.diags(0.5 * price_volatility.ravel() ** 2) @ sparse.kron(same_state, twice_by_price)
        + sparse.kron(same_state, sparse.diags(_drift(model) * prices) @ by_price)
        + sparse.kron(along_state, sparse.diags(inner))
        + sparse.diags(covariance.ravel()) @ sparse.kron(by_state, by_price)
    ).tocsc()
    table = _roll_back(change, np.tile(values, len(states)), _time_steps(maturity, 24 * density))
    return np.asarray(CubicSpline(states, table.reshape(len(states), -1))(start))
